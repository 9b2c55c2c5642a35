"""The beta-points of several limit states at the same ages."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from ..algebra.implicit import Check
from ..algebra.program import Program
from ..algebra.state import State
from ..algebra.variables import time
from ..reliability.beta_points import BetaPoints, Indices
from ..reliability.limit_state import LimitState


@dataclass(frozen=True, eq=False)
class Modes:
    """Immutable, with the methods of an implicit."""

    points: tuple[BetaPoints, ...]

    @classmethod
    def of(cls, limit_states: Sequence[LimitState]) -> Modes:
        return cls(tuple(BetaPoints(mode) for mode in limit_states))

    def at(self, ages: np.ndarray) -> Modes:
        return Modes(tuple(own.moved({time: ages}) for own in self.points))

    def settled(self, state: State, thorough: bool) -> Modes:
        points = [own.copy() for own in self.points]
        BetaPoints.settle_all(points, state, thorough)
        return Modes(tuple(points))

    def adopted(self, unknowns: np.ndarray) -> Modes:
        points = [own.copy() for own in self.points]
        ends = np.cumsum([len(own.start()) for own in points], dtype=int)
        for own, part in zip(points, np.split(unknowns, ends), strict=False):
            own.adopt(part)
        return Modes(tuple(points))

    def layout(self) -> Hashable:
        return tuple(own.layout() for own in self.points)

    def lower(self, program: Program) -> list[Indices]:
        return [own.lower(program) for own in self.points]

    def start(self) -> np.ndarray:
        return np.concatenate([np.empty(0), *(own.start() for own in self.points)])

    def data(self) -> np.ndarray:
        return np.concatenate([np.empty(0), *(own.data() for own in self.points)])

    def checks(self, state: State) -> list[Check]:
        return [check for own in self.points for check in own.report(state).checks]

"""The times of a plan.

They are given, or are made from designs in such a way that bounds alone keep them in order.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..algebra.adjoint import Cornered
from ..algebra.annotations import non_negative
from ..algebra.expression import Constant, Expression, apply, walk
from ..algebra.functions import minimum
from ..algebra.variables import Design, Input
from ..errors import ModelError
from ..numerics.floors import TINY
from . import inputs
from .markov.formulas import FormulaReader
from .markov.whole_steps import ROUNDED, SETTLED


@dataclass(frozen=True, eq=False)
class ScheduleSpecification:
    """The times and the lifetime that the user gives. None leaves them to the optimizer."""

    count: int
    times: list[Expression] | None
    lifetime: Expression | None

    @classmethod
    def read(cls, count: int, times: list[Any] | None, lifetime: Any) -> ScheduleSpecification:
        if times is not None:
            times = [
                inputs.certain(x, f"the time of intervention {j + 1}") for j, x in enumerate(times)
            ]
        if lifetime is not None:
            lifetime = non_negative(inputs.certain(lifetime, "the lifetime"), "the lifetime")
        specification = cls(count, times if count else [], lifetime)
        edges = [Constant(0.0), *(times or [None] * count), lifetime]
        check_order(np.array([x.value if isinstance(x, Constant) else np.nan for x in edges]))
        return specification

    def expressions(self) -> list[Expression]:
        return [*(self.times or []), *([] if self.lifetime is None else [self.lifetime])]

    @property
    def is_open(self) -> bool:
        return self.times is None or self.lifetime is None

    def coordinates(self, edges: np.ndarray) -> np.ndarray:
        """The values of the designs that give these edges."""
        lengths = np.diff(edges)
        if self.lifetime is None:
            return lengths if self.times is None else lengths[-1:]
        left = np.maximum(edges[-1] - edges[:-2], TINY)
        return lengths[:-1] / left if self.times is None else np.empty(0)


class FirstGuess(NamedTuple):
    """The times at which the designs start, their net benefit, and the `values` of the inputs for
    which they were found.
    """

    edges: np.ndarray
    gain: float
    values: Mapping[Input, float]


@dataclass(frozen=True, eq=False)
class Timetable:
    """`edges` are time zero, the times of the interventions, and the lifetime."""

    specification: ScheduleSpecification
    edges: list[Expression]
    designs: list[Design] = field(default_factory=list)
    first: FirstGuess | None = None

    @classmethod
    def given(cls, specification: ScheduleSpecification) -> Timetable:
        return cls(specification, [Constant(0.0), *specification.expressions()])

    @classmethod
    def open(
        cls, specification: ScheduleSpecification, name: str, first: FirstGuess, longest: float
    ) -> Timetable:
        """With a free lifetime the designs are the intervals. With a given one, each is the
        share of the remaining life that passes before the next intervention."""
        starts = specification.coordinates(first.edges).tolist()
        edges: list[Expression] = [Constant(0.0), *(specification.times or [])]
        kind, upper = ("interval", longest) if specification.lifetime is None else ("share", 1.0)
        designs = [
            Design(f"{name}.{kind}[{index}]", 0, upper, min(max(start, 0), upper))
            for index, start in enumerate(starts, len(edges) - 1)
        ]
        for design in designs:
            left = 1.0 if specification.lifetime is None else specification.lifetime - edges[-1]
            edges.append(edges[-1] + design * left)
        edges += [] if specification.lifetime is None else [specification.lifetime]
        return cls(specification, edges, designs, first)

    def design(self, edges: np.ndarray) -> dict[Design, float]:
        pairs = zip(self.designs, self._coordinates(edges).tolist(), strict=True)
        return {design: min(max(value, 0.0), design.upper) for design, value in pairs}

    def held(self, read: FormulaReader) -> dict[Design, float]:
        """The designs that a solver must leave alone, with their values."""
        return {}

    def _coordinates(self, edges: np.ndarray) -> np.ndarray:
        return self.specification.coordinates(edges)


@dataclass(frozen=True, eq=False)
class SteppedTimetable(Timetable):
    """The times of a plan whose chain is a transition matrix for the time `period`.

    The plan's own designs are intervals of whole periods. A given lifetime cuts them off.
    """

    period: float = 1.0

    @classmethod
    def like(cls, plain: Timetable, name: str, period: float, horizon: float) -> SteppedTimetable:
        specification = plain.specification
        cause = (
            f"it moves a time of '{name}', and the probabilities of a transition matrix have a "
            "corner at each whole step"
        )

        def settled(time: Expression) -> Expression:
            if not any(isinstance(node, Design) for node in walk([time])):
                return time
            return Cornered(period * apply(SETTLED, time / period), cause)

        edges: list[Expression] = [Constant(0.0), *map(settled, specification.times or [])]
        last = [] if specification.lifetime is None else [settled(specification.lifetime)]
        timetable = cls(specification, edges, [], plain.first, period)
        if plain.first and plain.designs:
            upper = float(last[0]) if last and isinstance(last[0], Constant) else horizon
            upper = period * math.ceil((upper if last else plain.designs[0].upper) / period)
            for start in timetable.intervals(plain.first.edges).tolist():
                label = f"{name}.interval[{len(edges) - 1}]"
                timetable.designs.append(own := Design(label, 0, upper, min(max(start, 0), upper)))
                end = edges[-1] + Cornered(period * apply(ROUNDED, own / period), cause)
                edges.append(minimum(end, *last) if last else end)
        edges += last
        return timetable

    def intervals(self, edges: np.ndarray) -> np.ndarray:
        """The values of the designs that come nearest to the edges, which are on the last axis."""
        specification = self.specification
        steps = edges[..., len(specification.times or ()) :] / self.period
        steps = steps - steps[..., :1]
        if specification.lifetime is not None:
            steps = np.where(steps >= steps[..., -1:], np.ceil(steps[..., -1:]), steps)[..., :-1]
        return self.period * np.diff(np.maximum.accumulate(steps.round(), axis=-1))

    _coordinates = intervals

    def held(self, read: FormulaReader) -> dict[Design, float]:
        """The own intervals, and those of the user's designs whose times all lie in corners.

        A solver sees no slope there, so the search among whole steps moves them.
        """
        whole = self.period * ROUNDED.numeric(read(self.designs)[0] / self.period)
        given = self.specification.expressions()
        offsets: dict[Design, float] = {}
        for time, value in zip(given, read(given)[0] / self.period, strict=True):
            for design in (node for node in walk([time]) if isinstance(node, Design)):
                offsets[design] = max(abs(value - np.round(value)), offsets.get(design, 0.0))
        resting = {x: read.state.values[x] for x, offset in offsets.items() if offset < 1e-7}
        return resting | dict(zip(self.designs, whole.tolist(), strict=True))


def check_order(edges: np.ndarray) -> None:
    """Raise a ModelError unless the times are in order. Those that are NaN are not known yet."""
    labels = ["the start", *(f"intervention {j}" for j in range(1, len(edges) - 1)), "the lifetime"]
    slack = 1e-7 * np.nanmax(np.abs(edges))
    for early, late in itertools.pairwise(np.flatnonzero(~np.isnan(edges))):
        if edges[late] < edges[early] - slack:
            raise ModelError(
                f"The plan has {labels[late]} at {edges[late]:.6g}, before {labels[early]} at "
                f"{edges[early]:.6g}. Give times that rise from zero to the lifetime; where they "
                "are designs, keep them in that order by bounds or constraints."
            )

"""The times of a plan.

They are given, or are made from designs in such a way that bounds alone keep them in order.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..algebra.annotations import non_negative
from ..algebra.expression import Constant, Expression
from ..algebra.variables import Design, Input
from ..errors import ModelError
from ..numerics.floors import TINY
from . import inputs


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
        pairs = zip(self.designs, self.specification.coordinates(edges).tolist(), strict=True)
        return {design: min(max(value, 0.0), design.upper) for design, value in pairs}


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

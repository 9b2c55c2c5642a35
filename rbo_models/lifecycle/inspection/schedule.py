"""When the inspections take place, and what follows a failure."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...algebra.expression import ZERO, Expression
from ...algebra.state import State, evaluate
from ...errors import ModelError

MOST_VISITS, MOST_ENDLESS_VISITS = 60, 500
_DEPTH = 12.0  # an endless service is followed until the discount factor is exp(-12)
_COINCIDENT = 3e-6  # a visit this close to the end, as a share of the life, does not take place
_CLEARANCE = 1e-5


@dataclass(frozen=True, eq=False)
class VisitDates:
    """A schedule in numbers. `times` and `end` count from today, and `age` is that of today."""

    times: np.ndarray
    end: float
    rate: float
    age: float

    @property
    def edges(self) -> np.ndarray:
        """The ends of the spans between two inspections."""
        return np.concatenate([[0.0], self.times, [self.end]])


@dataclass(frozen=True, eq=False)
class InspectionSchedule:
    """Inspections at the `times` or after each `interval`, up to the `life` if there is one.

    Within a service life they keep to the calendar. Without one, each renewal starts them again.
    """

    times: Sequence[Expression]
    interval: Expression | None
    life: Expression | None
    discount: Expression
    age: Expression | None
    rebuild: bool

    @property
    def is_endless(self) -> bool:
        return self.life is None

    @property
    def present_age(self) -> Expression:
        return ZERO if self.age is None else self.age

    @property
    def terms(self) -> list[Expression]:
        """The discount rate, the end of service, and then the times or the interval."""
        end = _DEPTH / self.discount if self.life is None else self.life
        return [self.discount, end, *(self.times if self.interval is None else [self.interval])]

    def count(self, state: State) -> int:
        """The number of inspections."""
        if self.interval is None:
            return len(self.times)
        _, end, interval = map(float, evaluate(self.terms, {}, state))
        most = MOST_ENDLESS_VISITS if self.is_endless else MOST_VISITS
        if not 0 < end * (1 - _COINCIDENT) <= (most + 1) * interval:
            raise ModelError(
                f"At the interval {interval:.4g}, more than {most} inspections count up to the "
                f"time {end:.4g}, which is the limit. Keep the interval above "
                f"{end / most:.3g}, or give a shorter service_life."
            )
        return math.ceil(end / interval * (1 - _COINCIDENT)) - 1

    def times_of(self, terms: Sequence[Any], count: int) -> list[Any]:
        """The times, from numbers or symbols for the `terms`."""
        if self.interval is None:
            return list(terms[2:])
        return [terms[2] * number for number in range(1, count + 1)]

    def numbers(self, state: State) -> np.ndarray:
        """The values of the `terms`, with the times in order and within the service."""
        values = np.array(evaluate(self.terms, {}, state), dtype=float)
        if self.interval is None:
            values[2:] = np.sort(values[2:]).clip(0, values[1])
        return values

    def dates(self, state: State, count: int) -> VisitDates:
        values = self.numbers(state).tolist()
        times = np.minimum(self.times_of(values, count), values[1])
        return VisitDates(times, values[1], values[0], float(state.value(self.present_age)))

    def overshoots(self, terms: Sequence[Any], count: int) -> list[Any]:
        """Values that are negative while the inspections keep their order and their number."""
        if self.is_endless:
            return []
        end, times = terms[1], self.times_of(terms, count)
        if self.interval is None:
            return [
                (own - later) / end for own, later in zip(times, [*times[1:], end], strict=False)
            ]
        step = terms[2] / end
        return [count * step - 1 + _CLEARANCE, 1 - (count + 1) * step]

    def peak_groups(self, count: int) -> list[list[int]]:
        """The spans that each peak of the yearly probability is taken over.

        The number of peaks must not depend on the number of inspections.
        """
        if self.is_endless:
            return []
        if self.interval is None:
            return [[span] for span in range(count + 1)]
        return [[0], list(range(1, count)) or [0], [count]]

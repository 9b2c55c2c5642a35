"""The law of a lifetime for each date of construction, where it depends on the calendar."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ...algebra.expression import walk
from ...algebra.graph import sources_by_depth
from ...algebra.implicit import Check
from ...algebra.state import State, failed_checks
from ...algebra.variables import Parameter
from ...errors import ModelError
from ...numerics.floors import NEGLIGIBLE
from ...reliability.corrections.correction import Correction
from ..timegrid.along import values_along
from ..timegrid.clock import built_at, has_calendar
from .law import Law

_FINE = 2**15  # so many times of a table allow linear interpolation between them


class DatedLaw:
    """The logarithm of survival, with a parameter for the date of construction."""

    def __init__(self, law: Law) -> None:
        self.date = Parameter("date of construction", 0.0)
        self.formula = built_at(law.log_survival, [law.log_survival], self.date)
        nodes = walk([self.formula])
        self.layers = sources_by_depth(nodes)
        self.is_noisy = any(isinstance(node, Correction) for node in nodes)


@dataclass(frozen=True, eq=False)
class CohortTable:
    """A dated law, solved for some `dates`. Between those it is interpolated."""

    law: DatedLaw
    dates: np.ndarray = field(default_factory=lambda: np.empty(0))
    states: tuple[State, ...] = ()

    def solved(self, state: State, dates: np.ndarray, global_search: bool) -> CohortTable:
        """At the state's design. Each date starts from the nearest one that is known."""
        states: list[State] = []
        for date in dates:
            values = {**state.values, self.law.date: date}
            if self.states:
                own = self.states[int(np.argmin(np.abs(self.dates - date)))].copy(values)
            else:
                own = states[-1].copy(values) if states else State(values)
            own.inner_solve(self.law.layers, global_search)
            states.append(own)
        return CohortTable(self.law, dates, tuple(states))

    def thinned(self) -> CohortTable:
        """With every other date, which shows the error of the interpolation."""
        return CohortTable(self.law, self.dates[::2], self.states[::2])

    def at(self, ages: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The function from dates to the logarithms of survival, with a row for each date."""
        from scipy.interpolate import CubicSpline

        hazards = -np.array([values_along(x, [self.law.formula], ages)[0] for x in self.states])
        hazards = np.maximum.accumulate(np.clip(hazards, 0.0, 1e3), axis=1)
        # Below the floor, a table has no digits that could be interpolated.
        floors = 1e-9 * np.minimum(hazards[:, -1:], 1.0) + NEGLIGIBLE
        spline = CubicSpline(self.dates, np.log(hazards + floors))
        return lambda dates: -np.exp(spline(np.clip(dates, self.dates[0], self.dates[-1])))

    def failed_checks(self) -> list[Check]:
        """The first one, if there is any."""
        for date, state in zip(self.dates, self.states, strict=True):
            try:
                failed = failed_checks(state)
            except ModelError as error:
                failed = [Check("cohorts", False, str(error))]
            for check in failed:
                detail = (
                    f"For a structure built at the time {date:.4g}: {check.detail} The lifetime "
                    "must be defined up to twice the service life on the calendar."
                )
                return [replace(check, detail=detail)]
        return []


def cohort_dates(horizon: float, count: int, is_endless: bool) -> np.ndarray:
    """Dates up to the horizon. Without an end of service, the early ones count most."""
    scale = horizon / 8 if is_endless else 10 * horizon
    return scale * np.expm1(np.linspace(0, math.log1p(horizon / scale), count))


def log_survival_by_date(
    law: Law, table: CohortTable | None, state: State, ages: np.ndarray
) -> Callable[[np.ndarray], np.ndarray]:
    """The function from dates of construction to rows of logarithms of survival at the ages."""
    if table is not None:
        return table.at(ages)

    def at(dates: np.ndarray) -> np.ndarray:
        if not law.is_memoryless:
            return values_along(state, [law.log_survival], ages)
        times = dates[:, None] + np.append(0.0, ages)
        if times.size < 2 * _FINE:
            (values,) = values_along(state, [law.log_survival], times)
        else:
            known = np.linspace(0, times.max(), _FINE)
            values = np.interp(times, known, values_along(state, [law.log_survival], known)[0])
        return values[:, 1:] - values[:, :1]

    return at


def needs_cohorts(law: Law) -> bool:
    return not law.is_memoryless and has_calendar([law.log_survival])

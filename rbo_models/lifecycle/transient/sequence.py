"""The cycles that follow each other in a stretch of the calendar, from the outcomes of one.

A structure is new either at an exact date, after a chain of events at fixed ages, or somewhere in a
cell of the lattice. Exact dates are followed one by one, so that it is certain which visits take
place before the end. The error of the cells goes with the square of the step.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...algebra.state import State
from ...numerics.floors import TINY
from ...numerics.quadrature import lagrange_weights
from ..cycle import CashFlow, Cycle
from ..lifetimes.cohorts import CohortTable
from ..lifetimes.law import Law
from ..renewal_equation.discretization import convolved, deconvolved
from ..timegrid.along import values_along
from ..timegrid.terms import COINCIDENT
from .outcomes import FAILED, FLOWS, REACHED, REPAIRED, CycleOnLattice, Outcomes

_LEAST_MASS, _MOST_DATES = 1e-12, 3000  # other exact dates are put into their cells
MOST_CELLS, MOST_DATED_CELLS = 2**17, 2**11


@dataclass(frozen=True)
class Payments:
    """The expected amount of each flow: `spread` over cells, and `fixed` at exact `times`.

    Fixed events after the end are listed too, but are not `paid`. `periods` says how many intervals
    of the policy their times hold, and `reached` how likely they are.
    """

    step: float
    spread: np.ndarray
    times: np.ndarray
    fixed: np.ndarray
    paid: np.ndarray
    periods: np.ndarray
    reached: np.ndarray


class _NextStart(NamedTuple):
    """When the next structure is new, counted from the start of a cycle."""

    spread: np.ndarray
    ages: np.ndarray
    periods: np.ndarray
    fixed: np.ndarray


@dataclass(frozen=True, eq=False)
class CycleSequence:
    """`is_dated` says whether the outcomes of a cycle depend on the date at which it begins."""

    cycle: Cycle
    first: Cycle | None
    flows: Sequence[CashFlow]
    rebuild: bool
    pause: Law | None
    is_dated: bool

    def lattice(
        self, state: State, length: float, fineness: int, is_endless: bool
    ) -> tuple[float, np.ndarray]:
        """The step, and the share of each cell that counts.

        Visits fall on the lattice. The end need not, so the total there is interpolated.
        """
        periods = [
            x.period for x in (self.cycle.schedule, *(y.steps for y in self.cycle.laws)) if x
        ]
        unit = min(float(state.value(periods[0])), length) if periods else length
        units = math.ceil(length / unit * (1 - COINCIDENT))
        cells = fineness * max(2 ** math.ceil(math.log2(32 / units)), 1 if is_endless else 4)
        if is_endless or units == 1:
            return unit / cells, np.ones(units * cells)
        end = length / unit * cells
        first = min(max(math.floor(end) - 1, (units - 1) * cells), units * cells - 3)
        weights = lagrange_weights(first + np.arange(4.0), end)
        return unit / cells, np.append(np.ones(first), np.cumsum(weights[::-1])[::-1][1:])

    def payments(
        self,
        state: State,
        start: float,
        length: float,
        fineness: int,
        tables: Mapping[int, CohortTable],
        is_endless: bool = False,
    ) -> Payments:
        """From a structure that is new at `start`, or from the `first` one if that is zero."""
        step, shares = self.lattice(state, length, fineness, is_endless)
        flow = _RenewalStream(self, state, step, len(shares), tables)
        fixed = flow.follow_exact_dates(start, length, is_endless)
        flow.follow_cells(start)
        return Payments(step, flow.paid * shares, *fixed)


class _RenewalStream:
    """The structures that are new in each cell, and the amounts that are paid in each."""

    def __init__(
        self,
        sequence: CycleSequence,
        state: State,
        step: float,
        count: int,
        tables: Mapping[int, CohortTable],
    ) -> None:
        self._sequence, self._state, self._step, self._count = sequence, state, step, count
        self._later = CycleOnLattice(sequence.cycle, sequence.flows, state, step, count, tables)
        self.new, self.paid = np.zeros(count), np.zeros((len(sequence.flows), count))

    @cached_property
    def _undated(self) -> tuple[Outcomes, _NextStart]:
        return self._outcomes(self._later, np.zeros(1))

    def _outcomes(self, cycle: CycleOnLattice, dates: np.ndarray) -> tuple[Outcomes, _NextStart]:
        found, pause = cycle.outcomes(dates), self._sequence.pause
        spread, failed = (self._sequence.rebuild * x[FAILED] for x in (found.spread, found.fixed))
        repaired, ages, periods = found.fixed[REPAIRED], cycle.ages, cycle.periods
        if pause is None:
            return found, _NextStart(spread, ages, periods, failed + repaired)
        if pause.end is not None:
            wait = float(self._state.value(pause.end))
            spread, both = _shifted(spread, wait / self._step), np.hstack([failed, repaired])
            return found, _NextStart(
                spread, np.append(ages + wait, ages), np.tile(periods, 2), both
            )
        (waited,) = values_along(
            self._state, [pause.cdf], self._step * np.arange(1, self._count + 1)
        )
        spread = convolved(self._from_cell(spread, ages, failed), np.diff(waited, prepend=0.0))
        return found, _NextStart(spread, ages, periods, repaired)

    def _from_cell(self, spread: np.ndarray, ages: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        """What falls into each later cell, if the cycle begins anywhere in the first one."""
        return _shifted(spread, 0.5) + _deposited(fixed, ages / self._step, self._count)

    def follow_exact_dates(self, start: float, length: float, is_endless: bool) -> list[np.ndarray]:
        """Adds what these structures spread over the cells, and returns their fixed events."""
        sequence, rows, nodes = self._sequence, [], np.zeros(self._count)
        waiting = _Dates(length, 0 if is_endless else _MOST_DATES)
        present = sequence.first if start == 0 else None
        date, periods, mass = 0.0, 0, 1.0
        while mass:
            cycle, is_new = self._later, present is None
            if present is not None:
                cycle = CycleOnLattice(
                    present, sequence.flows, self._state, self._step, self._count, {}
                )
            is_own = sequence.is_dated or not is_new
            found, renewals = (
                self._outcomes(cycle, np.array([start + date])) if is_own else self._undated
            )
            again = (renewals.ages == 0) & is_new  # one that fails on completion is built again
            mass /= max(1 - renewals.fixed[0, again].sum(), TINY)
            if is_own:
                self.new += mass * _shifted(renewals.spread[0], date / self._step)
                self.paid += mass * _shifted(found.spread[FLOWS, 0], date / self._step)
            else:
                nodes += _deposited(np.array([mass]), np.array([date / self._step]), self._count)
            times = date + cycle.ages
            # Nothing is renewed by plan at the very end, but a load that comes then counts.
            is_spared = cycle.is_planned if sequence.rebuild else cycle.is_visit
            paid = times < length * (1 + np.where(is_spared, -COINCIDENT, COINCIDENT))
            fixed = mass * found.fixed[:, 0]
            rows.append((times, fixed[FLOWS], paid, periods + cycle.periods, fixed[REACHED]))
            waiting.add(
                date + renewals.ages, periods + renewals.periods, mass * renewals.fixed[0] * ~again
            )
            (date, periods, mass), present = waiting.next(), None
        if nodes.any():
            self.new += convolved(nodes, self._undated[1].spread[0])
            self.paid += convolved(self._undated[0].spread[FLOWS, 0], nodes)
        dates, masses = waiting.left_over()
        self.new += _deposited(masses, np.maximum(dates / self._step - 0.5, 0.0), self._count)
        return [np.concatenate(column, axis=-1) for column in zip(*rows, strict=True)]

    def follow_cells(self, start: float) -> None:
        """Adds all that follows from the structures that are new in the cells."""
        if not self.new.any():
            return
        count, dates = self._count, start + self._step * (np.arange(self._count) + 0.5)
        is_dated = self._sequence.is_dated
        found, renewals = self._outcomes(self._later, dates) if is_dated else self._undated
        shares = self._from_cell(renewals.spread, renewals.ages, renewals.fixed)
        amounts = self._from_cell(found.spread[FLOWS], self._later.ages, found.fixed[FLOWS])
        if not is_dated:
            self.paid += convolved(amounts[:, 0], deconvolved(self.new, shares[0]))
            return
        new = self.new.copy()
        for cell in range(count):
            mass = new[cell] / max(1 - shares[cell, 0], TINY)
            new[cell + 1 :] += mass * shares[cell, 1 : count - cell]
            self.paid[:, cell:] += mass * amounts[:, cell, : count - cell]


class _Dates:
    """The exact dates before the end at which a structure may be new, the earliest first."""

    def __init__(self, end: float, most: int) -> None:
        self._end, self._room = end, most
        self._masses: dict[tuple[int, int], float] = {}
        self._queue: list[tuple[int, int, float]] = []
        self._others: list[np.ndarray] = [np.empty((2, 0))]

    def add(self, dates: np.ndarray, periods: np.ndarray, masses: np.ndarray) -> None:
        is_due = (dates < self._end * (1 - COINCIDENT)) & (masses > 0)
        is_exact = is_due & (masses > _LEAST_MASS) & (self._room > 0)
        self._others.append(np.array([dates, masses])[:, is_due & ~is_exact])
        for date, count, mass in zip(
            *(x[is_exact].tolist() for x in (dates, periods, masses)), strict=True
        ):
            key = round(date / self._end * 1e10 + 0.25), count
            if key not in self._masses:
                heapq.heappush(self._queue, (*key, date))
                self._room -= 1
            self._masses[key] = self._masses.get(key, 0.0) + mass

    def next(self) -> tuple[float, int, float]:
        """A date, its number of intervals and its probability, which is zero if none is left."""
        if not self._queue:
            return 0.0, 0, 0.0
        rounded, periods, date = heapq.heappop(self._queue)
        return date, periods, self._masses.pop((rounded, periods))

    def left_over(self) -> np.ndarray:
        """The dates that were not followed one by one, and their probabilities."""
        return np.hstack(self._others)


def _shifted(cells: np.ndarray, by: float) -> np.ndarray:
    """The contents of the cells along the last axis, moved on by a fractional number of cells."""
    whole, count, moved = math.floor(by), cells.shape[-1], np.zeros(cells.shape)
    for offset, share in ((whole, 1 + whole - by), (whole + 1, by - whole)):
        if offset < count:
            moved[..., offset:] += share * cells[..., : count - offset]
    return moved


def _deposited(masses: np.ndarray, places: np.ndarray, count: int) -> np.ndarray:
    """Each mass along the last axis, shared between the two whole places next to its own."""
    cells, whole = np.zeros((count + 1, *masses.shape[:-1])), np.floor(places).astype(int)
    for offset, share in ((whole, 1 + whole - places), (whole + 1, places - whole)):
        np.add.at(cells, np.minimum(offset, count), np.moveaxis(masses * share, -1, 0))
    return np.moveaxis(cells[:count], 0, -1)

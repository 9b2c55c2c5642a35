"""The present values of a schedule, from the cycles that begin today and at each renewal."""

from __future__ import annotations

import itertools
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...algebra.checkpoint import checkpoint
from .schedule import InspectionSchedule, VisitDates
from .tables import LifeTables, annuity

_WINDOWS = np.linspace(0, 1, 13)  # the starts of the years that are compared within a span
_AROUND_VISIT = np.array([0.0, 0.25, 0.5, 0.75])
_FINEST_STEP, _MOST_STEPS = 0.5, 400  # of further starts, so that no narrow peak is missed
_ZOOM = np.linspace(-1, 1, 9)
_FIRST_VISITS, _LEFT = 12, 1e-4  # in an endless service; what is left, as a share of the failures
_INSTANT = 1e-9


class ValuePlaces(NamedTuple):
    """Where each figure stands among the `present_values`. The failures have one for each loss."""

    failures: slice
    visits: int
    repairs: int
    lost_time: int
    peaks: slice

    @classmethod
    def of(cls, losses: int) -> ValuePlaces:
        return cls(slice(losses), losses, losses + 1, losses + 2, slice(losses + 3, None))


class InspectedCycle:
    """One structure from its `start` until it fails or is repaired, with inspections at the `ages`.

    For each inspection, it `reaches` it and is `found` with these probabilities.
    """

    def __init__(self, tables: LifeTables, start: float, ages: np.ndarray, last: float) -> None:
        checkpoint()
        self.start, self.ages, self._tables = start, ages, tables
        keys = tuple(float(f"{age:.12g}") for age in ages)
        self._unseen = [tables.unseen(keys[:count]) for count in range(len(ages) + 1)]
        edges = np.concatenate([[-1.0], ages, [last]])
        spans = [edges[index : index + 2] for index in range(len(ages) + 1)]
        ends = np.array(
            [
                tables.read(np.vstack([x.failed, x.years, x.discounted]), span)
                for x, span in zip(self._unseen, spans, strict=True)
            ]
        )
        self._before, after = ends[:, 0, 0], ends[:, 0, 1]
        totals = np.array([x.total for x in self._unseen])
        self.reaches = (totals - after)[:-1]
        self.found = self.reaches - (totals - self._before)[1:]
        self._failed = np.append(0.0, np.cumsum(after - self._before))
        sums = (ends[..., 1] - ends[..., 0]).sum(axis=0)
        self.failures, self.years, self.discounted = sums[0], sums[1], sums[2:]

    def failed_by(self, times: np.ndarray) -> np.ndarray:
        """The probability that the cycle has ended in a failure by each time."""
        ages = times - self.start
        spans, values = np.searchsorted(self.ages, ages), np.empty(len(ages))
        for span in np.unique(spans):
            own = self._tables.read(self._unseen[span].failed, ages[spans == span])
            values[spans == span] = self._failed[span] + own - self._before[span]
        return values

    def flows(self, rate: float, end: float) -> np.ndarray:
        """The failures of each loss, the inspections, the repairs, and the time from a failure to
        the `end`, all discounted to the start of the cycle.
        """
        factors = np.exp(-rate * self.ages)
        lost = annuity(rate, end - self.start) * self.failures - self.years
        return np.append(self.discounted, [factors @ self.reaches, factors @ self.found, lost])


def present_values(
    schedule: InspectionSchedule, dates: VisitDates, first: LifeTables, new: LifeTables, cells: int
) -> np.ndarray:
    """The flows of the whole service, and then the peaks of the yearly failure probability."""
    if schedule.is_endless:
        return _endless(dates, first, new, schedule.rebuild)
    calendar = Calendar(dates, first, new, cells * schedule.rebuild)
    peaks = calendar.peaks()
    groups = schedule.peak_groups(len(dates.times))
    return np.append(calendar.flows(), [peaks[group].max() for group in groups])


def _endless(dates: VisitDates, first: LifeTables, new: LifeTables, rebuild: bool) -> np.ndarray:
    flows = {x: _endless_cycle(x, dates).flows(dates.rate, np.inf) for x in {first, new}}
    today, later = flows[first], flows[new]
    at = ValuePlaces.of(first.loss_count)
    renewed, again = (x[at.repairs] + rebuild * x[at.failures].sum() for x in (today, later))
    return today + renewed * later / max(1 - again, 1e-9)


def _endless_cycle(tables: LifeTables, dates: VisitDates) -> InspectedCycle:
    """The cycle, with inspections for as long as the structures that are left count."""
    count = _FIRST_VISITS
    while True:
        cycle = InspectedCycle(tables, 0.0, dates.times[:count], dates.end)
        if count >= len(dates.times):
            return cycle
        left = (cycle.reaches - cycle.found)[-1] * np.exp(-dates.rate * cycle.ages[-1])
        if left < _LEFT * cycle.discounted.sum() + 1e-14:
            return cycle
        count += count // 2


class Calendar:
    """The cycles of a finite service, with the expected number of `starts` of each.

    Each span between two inspections has so many `cells`, and a structure that fails in one is
    rebuilt at its middle. With no cells, a failure ends the service.
    """

    def __init__(self, dates: VisitDates, first: LifeTables, new: LifeTables, cells: int) -> None:
        self._dates, self._rebuilds, times = dates, cells > 0, dates.times
        shares = np.arange(cells) / max(cells, 1)
        spans = itertools.pairwise(dates.edges)
        edges = np.append([low + (high - low) * shares for low, high in spans], dates.end)
        middles = (edges[1:] + edges[:-1]) / 2
        self._cell_edges = np.append(-1.0, edges[1:])
        origins = [(first, 0.0, 0), *((new, x, index + 1) for index, x in enumerate(times))]
        origins += [(new, x, index // cells) for index, x in enumerate(middles)]
        self.cycles = [
            InspectedCycle(tables, start, times[done:] - start, dates.end - start)
            for tables, start, done in origins
        ]

    @cached_property
    def starts(self) -> np.ndarray:
        size, count = len(self.cycles), len(self._dates.times)
        follows = np.zeros((size, size))
        for row, cycle in zip(follows, self.cycles, strict=True):
            row[count + 1 - len(cycle.found) : count + 1] = cycle.found
            if self._rebuilds:
                row[count + 1 :] = np.diff(cycle.failed_by(self._cell_edges))
        # A structure that always fails at once would be rebuilt without end.
        return np.linalg.solve(np.eye(size) - (1 - 1e-9) * follows.T, np.eye(size)[0])

    def flows(self) -> np.ndarray:
        rate, end = self._dates.rate, self._dates.end
        factors = np.exp(-rate * np.array([cycle.start for cycle in self.cycles]))
        return (self.starts * factors) @ np.array([x.flows(rate, end) for x in self.cycles])

    def failures_by(self, times: np.ndarray) -> np.ndarray:
        """The expected number of failures up to each time."""
        return self.starts @ np.array([cycle.failed_by(times) for cycle in self.cycles])

    def yearly(self, starts: np.ndarray) -> np.ndarray:
        """The probability of a failure within one unit of time, given service at its start."""
        ends = np.minimum(starts + 1 + _INSTANT, self._dates.end)
        before, after = np.split(self.failures_by(np.append(starts - _INSTANT, ends)), 2)
        return (after - before) / (1.0 if self._rebuilds else np.maximum(1 - before, 1e-9))

    def peaks(self) -> np.ndarray:
        """For each span, the greatest probability of the years that begin in it."""
        edges, last = self._dates.edges, max(self._dates.end - 1, 0.0)
        step, spans = max(_FINEST_STEP, last / _MOST_STEPS), list(itertools.pairwise(edges))
        candidates = [
            np.concatenate(
                [
                    low + (high - 1 - low) * _WINDOWS,
                    high - 1 + _AROUND_VISIT,
                    np.arange(low, high, step),
                ]
            )
            for low, high in spans
        ]
        candidates = [
            np.minimum(x.clip(*span), last) for x, span in zip(candidates, spans, strict=True)
        ]
        ends = np.cumsum([len(x) for x in candidates])[:-1]
        values = np.split(self.yearly(np.concatenate(candidates)), ends)
        best = np.array([x[y.argmax()] for x, y in zip(candidates, values, strict=True)])
        near = (best[:, None] + step * _ZOOM).clip(edges[:-1, None], edges[1:, None])
        return self.yearly(np.minimum(near, last).ravel()).reshape(near.shape).max(axis=1)

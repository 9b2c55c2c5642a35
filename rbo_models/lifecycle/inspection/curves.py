"""The yearly failure probability over time, for a picture."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .measurement import MeasuredValues, ScheduleEvaluator
from .renewals import InspectedCycle

_POINTS = 300
_SHOWN_VISITS = 6  # of an endless service


class YearlyCurves(NamedTuple):
    """The probability of failure in the year that ends at each of the `times`."""

    times: np.ndarray
    inspected: np.ndarray
    left_alone: np.ndarray
    visits: np.ndarray


def yearly_curves(measured: MeasuredValues, until: float | None) -> YearlyCurves:
    """In an endless service, they are those of the present structure until it is renewed."""
    evaluator, dates = (
        replace(measured.largest, smoothing=measured.evaluator.smoothing),
        measured.dates,
    )
    if until is None and evaluator.schedule.is_endless:
        until = dates.edges[: _SHOWN_VISITS + 2][-1]
    last = min(until or dates.end, dates.end)
    visits = dates.times[dates.times <= last]
    times = np.concatenate([np.linspace(min(1.0, last), last, _POINTS), visits, visits + 1])
    times = np.unique(times.clip(min(1.0, last), last))
    cells = evaluator.cells * (len(dates.times) + 1)
    alone = replace(evaluator, dates=replace(dates, times=np.empty(0)), cells=max(cells, 16))
    starts = np.maximum(times - 1, 0.0)
    return YearlyCurves(times, _yearly(evaluator, starts), _yearly(alone, starts), visits)


def _yearly(evaluator: ScheduleEvaluator, starts: np.ndarray) -> np.ndarray:
    if not evaluator.schedule.is_endless:
        return evaluator.calendar().yearly(starts)
    dates = evaluator.dates
    visits = dates.times[dates.times <= starts[-1] + 1]
    cycle = InspectedCycle(evaluator.tables[0], 0.0, visits, dates.end)
    before = cycle.failed_by(starts - 1e-9)
    repaired = (visits < starts[:, None]) @ cycle.found
    return (cycle.failed_by(starts + 1) - before) / np.maximum(1 - before - repaired, 1e-9)

"""Other starts for the times of the inspections, which a gradient does not lead to."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...algebra.graph import unwrapped
from ...algebra.variables import Design
from .measurement import NEGLECTED, MeasuredValues

Start = dict[Design, float]

_OF_NO_USE = 0.3  # each of n inspections should prevent this share of the failures, divided by n
_EARLIER = 0.92  # an inspection must come before the failures that it is to prevent


def without_idle_visit(measured: MeasuredValues) -> Iterator[Start]:
    """The times with an inspection that prevents nothing moved to where the failures are."""
    designs = [unwrapped(x) for x in measured.subject.schedule.times]
    evaluator, dates, count = measured.evaluator, measured.dates, len(measured.subject.model.losses)
    failures = evaluator.values[:count].sum()
    most = failures * (1 + _OF_NO_USE / max(len(designs), 1))
    for place in range(len(designs)) if failures > NEGLECTED else ():
        others = np.delete(dates.times, place)
        if evaluator.at(replace(dates, times=others))[:count].sum() < most:
            grid = np.linspace(0, dates.end, 200)
            failed = evaluator.calendar().failures_by(grid)
            middle = grid[np.argmax(failed > (failed[0] + failed[-1]) / 2)]
            pairs = zip(designs, np.sort([*others, _EARLIER * middle]), strict=True)
            yield {
                x: float(np.clip(y, x.lower, x.upper)) for x, y in pairs if isinstance(x, Design)
            }
            return

"""The best repair levels at given times, by backward induction."""

from __future__ import annotations

import numpy as np

from ..evaluation.trajectory import Course, Passage, Totals


def money(passage: Passage) -> Totals:
    """The worth of each of the totals in the net benefit."""
    visits = np.ones(len(passage.mesh.cuts) - 1)
    intervals = np.ones(len(visits) + 1)
    return Totals(intervals, -passage.loss[0] * intervals, -visits, -visits, 0 * intervals)


def induced(course: Course, worth: Totals) -> tuple[Course, float]:
    """One plan with the levels that give its totals the most worth.

    The number is what a rule that repaired any set of states would gain over the levels.
    """
    for _ in range(10):
        levels, forgone = _sweep(course, worth)
        if np.array_equal(levels, course.levels):
            break
        course = Course(course.passage, levels)
    return course, forgone


@np.errstate(all="ignore")
def _sweep(course: Course, worth: Totals) -> tuple[np.ndarray, float]:
    passage, levels, forgone = course.passage, course.levels.copy(), 0.0
    mesh, size = passage.mesh, passage.terms.size
    # The worth of all that is still to come, by cohort and state.
    value = np.full(course.masses[-1].shape[1:], worth.survival[-1])
    for step in reversed(range(len(mesh.interval))):
        interval, maps = mesh.interval[step], passage.map(step)[0]
        value = (value[:, None] @ maps[:, :size])[:, 0]
        value += worth.benefit[interval] * maps[:, -2] + worth.failure[interval] * maps[:, -1]
        if interval == 0 or mesh.low[step] > 0:
            continue
        visit, new = interval - 1, value[-1, 0]
        value = value[:-1] if passage.has_cohorts else value
        gains = value @ passage.moved[0] + new * passage.renewed[0] - value
        gains += worth.repair[visit] * passage.repair_costs[0, visit]
        gains *= passage.detection[0, visit]
        if passage.terms.levels[visit] is None:
            expected = ((np.maximum(course.found[visit][0], 0) + 1e-200) * gains).sum(axis=0)
            levels[visit] = _threshold(expected)
            forgone += np.maximum(expected, 0).sum() - expected[levels[visit] - 1 :].sum()
        value = value + gains * (np.arange(1, size + 1) >= levels[visit])
        value += worth.inspection[visit] * passage.inspection_cost[0, visit] + worth.survival[visit]
    return levels, forgone


def _threshold(gains: np.ndarray) -> int:
    """The state from which on repairs gain most; one beyond the last for no repair."""
    first = int(np.append(gains > 0, True).argmax())
    if not np.any(gains[first:] < 0):
        return first + 1
    return len(gains) + 1 - int(np.cumsum(np.append(0.0, gains[::-1])).argmax())

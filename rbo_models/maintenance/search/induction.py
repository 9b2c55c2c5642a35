"""The best repair levels at given times, by backward induction."""

from __future__ import annotations

import numpy as np

from ..evaluation.trajectory import Totals, Trajectory, TransitionMaps


def money(transitions: TransitionMaps) -> Totals:
    """The value of one unit of each of the totals in the net benefit."""
    visits = np.ones(len(transitions.mesh.cuts) - 1)
    intervals = np.ones(len(visits) + 1)
    return Totals(intervals, -transitions.loss[0] * intervals, -visits, -visits, 0 * intervals)


def induced(trajectory: Trajectory, unit_values: Totals) -> tuple[Trajectory, float]:
    """The trajectory with the levels that maximize the weighted sum of its totals.

    The second result is how much more could be gained if any set of states could be repaired, and
    not only all from a level on.
    """
    for _ in range(10):
        levels, forgone = _sweep(trajectory, unit_values)
        if np.array_equal(levels, trajectory.levels):
            break
        trajectory = Trajectory(trajectory.transitions, levels)
    return trajectory, forgone


@np.errstate(all="ignore")
def _sweep(trajectory: Trajectory, unit_values: Totals) -> tuple[np.ndarray, float]:
    transitions, levels, forgone = trajectory.transitions, trajectory.levels.copy(), 0.0
    mesh, size = transitions.mesh, transitions.terms.size
    layers = transitions.terms.chain.generator.layers
    # The value of the whole future, by cohort or layer and by state.
    value = np.full(trajectory.step_probabilities[-1].shape[1:], unit_values.survival[-1])
    for step in reversed(range(len(mesh.interval))):
        interval, maps = mesh.interval[step], transitions.map(step)[0]
        value = (transitions.stacked(value)[:, None] @ maps[:, :-2])[:, 0]
        value += (
            unit_values.benefit[interval] * maps[:, -2]
            + unit_values.failure[interval] * maps[:, -1]
        )
        value = value.reshape(-1, size)
        if interval == 0 or mesh.low[step] > 0:
            continue
        visit, new = interval - 1, value[-layers:, :1]
        value = value[:-1] if transitions.has_cohorts else value
        gains = value @ transitions.moved[0] + new * transitions.renewed[0] - value
        gains += unit_values.repair[visit] * transitions.repair_costs[0, visit]
        gains *= transitions.detection[0, visit]
        if transitions.terms.levels[visit] is None:
            # Only the sum of the layers is a probability; a single one may be negative.
            found = np.maximum(trajectory.found[visit][0], 0 if layers == 1 else -np.inf)
            expected = ((found + 1e-200) * gains).sum(axis=0)
            levels[visit] = _threshold(expected)
            forgone += np.maximum(expected, 0).sum() - expected[levels[visit] - 1 :].sum()
        value = value + gains * (np.arange(1, size + 1) >= levels[visit])
        value += (
            unit_values.inspection[visit] * transitions.inspection_cost[0, visit]
            + unit_values.survival[visit]
        )
    return levels, forgone


def _threshold(gains: np.ndarray) -> int:
    """The state from which on repairs gain most; one beyond the last for no repair."""
    first = int(np.append(gains > 0, True).argmax())
    if not np.any(gains[first:] < 0):
        return first + 1
    return len(gains) + 1 - int(np.cumsum(np.append(0.0, gains[::-1])).argmax())

"""A problem's objective and constraints for many plans at once, with no program."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...algebra.expression import Constraint, Expression, sides_of, walk
from ...algebra.graph import formula_inputs
from ...algebra.roles import ProblemView
from ...algebra.state import State, evaluate
from ...algebra.variables import Design, bounds_of
from ..evaluation.extremes import greatest
from ..evaluation.mesh import Mesh
from ..evaluation.trajectory import Totals, Trajectory, TransitionMaps
from ..markov.formulas import FormulaReader

if TYPE_CHECKING:
    from ..source import PlanSource


@np.errstate(all="ignore")
def violations(
    constraints: Sequence[Constraint], left: np.ndarray, right: np.ndarray
) -> np.ndarray:
    """How far each constraint is broken, relative to its right side, in a column for each plan."""
    senses = np.array([x.sense for x in constraints], dtype=str)[:, None]
    excess = (left - right) / np.where(right == 0, 1, np.abs(right))
    return np.maximum(excess * (senses != ">="), -excess * (senses != "<=")).clip(0)


class Population:
    """Evaluates many plans at once. It varies the `designs` that enter only formulas and the plan.

    The `held` designs also enter another part of the model, such as a limit state, and stay fixed.
    """

    def __init__(
        self,
        source: PlanSource,
        state: State,
        problem: ProblemView,
        constraints: Sequence[Constraint],
    ) -> None:
        self.source, self.state = source, state
        self.sign = 1.0 if problem.maximize else -1.0
        self._roots = [problem.objective, *sides_of(constraints)]
        peaks = [source.peak_failure_rate, source.peak_net_loss_rate]
        leaves = dict.fromkeys(formula_inputs(self._roots))
        self._peaks = [peak for peak in peaks if peak in leaves]

        own = {source, *(peak.source for peak in peaks)}
        others = [x for x in state.implicits if x not in own]
        feeding = set(walk(others))
        movable = [x for x in problem.designs.values() if x.lower < x.upper]
        self.designs = [design for design in movable if design not in feeding]
        self.held = [design for design in movable if design in feeding]
        self.centre = np.array([state.values[design] for design in self.designs])
        self.lower, self.upper = bounds_of(self.designs)
        self._fixed = dict(zip(leaves, evaluate(list(leaves), {}, state), strict=True))

    def transitions(self, designs: np.ndarray, mesh: Mesh) -> TransitionMaps:
        """`designs` has a row for each plan."""
        read = FormulaReader(
            self.state, dict(zip(self.designs, designs.T, strict=True)), len(designs)
        )
        return TransitionMaps(self.source.terms, read, read(self.source.timetable.edges), mesh)

    def judge(self, trajectory: Trajectory, totals: Totals | None = None) -> tuple[np.ndarray, ...]:
        """The objective, signed so that more is better, and the constraints' two sides."""
        source, totals = self.source, trajectory.totals if totals is None else totals
        known: dict[Expression, Any] = {**self._fixed, **trajectory.transitions.read.population}
        for nodes, values in zip(
            (*source.totals, source.levels), (*totals, trajectory.levels), strict=True
        ):
            known |= dict(zip(nodes, np.moveaxis(values, -1, 0), strict=True))
        known |= {peak: greatest(trajectory, peak.measure)[0] for peak in self._peaks}
        shape = totals.survival.shape[:-1]
        sides = evaluate(self._roots, known, self.state)
        values = np.array([np.broadcast_to(side, shape) for side in sides])
        return self.sign * values[0], values[1::2], values[2::2]

    def named(self, designs: np.ndarray) -> Mapping[Design, float]:
        return dict(zip(self.designs, designs.tolist(), strict=True))

"""Sequential approximate optimization, which saves runs of black boxes.

The solver works on local models of the black boxes, within move limits. The black boxes are then
run at the design points that it has reached, and the models are fitted again. This proves nothing:
the design at which it comes to rest is verified by runs, like that of any other method.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from ...algebra.expression import walk
from ...algebra.roles import has_role
from ...algebra.state import State
from ...errors import ModelError
from ...reliability.black_box.approximation import Agreement, renew_local_models
from ...reliability.black_box.function import in_mode
from ...reliability.black_box.margins import black_boxes_in
from ...reliability.form.limit_state import BetaPoint
from ...reliability.form.nodes import FollowsAges
from ...reliability.inverse_form.spheres import Formulation
from ...reliability.risk.expectation import Expectation
from ...solvers.nlp import Solution
from ..formulation.linearization import Linearization
from ..formulation.model import Model
from .analyzer import Analyzer
from .method import Method, Run, total_of
from .move_limits import design_units, narrowed, touches
from .outcome import LIMITS, Outcome, Status

_FIRST_LIMIT, _LEAST_LIMIT, _MOST_LIMIT = 0.5, 1e-5, 2.0  # as shares of a design's size
_MOST_STEPS, _MOST_REFUSALS = 50, 6
_POOR = 1.0  # a miss of the models, in standard deviations, that calls for shorter steps


def suits_local_models(model: Model) -> bool:
    """Whether there are black boxes, and none of them is in a parallel system.

    The margins that meet at a corner are searched apart, so they would get models that disagree.
    """
    for source in (x for x in model.sources if isinstance(x, BetaPoint)):
        surface = source.limit_state.surface()
        numbers = np.nan_to_num(surface.numbers, nan=1.0)  # most designs are positive
        if surface.template.is_expensive and 1.0 in surface.template.senses(numbers):
            return False
    return bool(model.black_boxes)


@dataclass(frozen=True)
class OnLocalModels(Method):
    formulation: Formulation = Formulation.SPHERE_FOR_ALL

    def suits(self, analyzer: Analyzer, state: State) -> bool:
        """False if black boxes without noise are evaluated on a grid over ages or hazards.

        Its design points lie so close together that each may be given its neighbour's model. That
        is slow, and pays only if noise would stall a solver that works on the runs.
        """
        model = analyzer.model
        grids = [
            x
            for x in model.sources
            if isinstance(x, Expectation) or has_role(x.begin(), FollowsAges)
        ]
        if not (on_grids := black_boxes_in(walk(grids))):
            return True
        analyzer.inner_solve(state.copy())
        return any(function.differences.has_met_noise for function in on_grids)

    @contextmanager
    def evaluating(self) -> Iterator[None]:
        with in_mode(uses_local_models=True):
            yield

    def run(self, analyzer: Analyzer, at: Linearization, sizes: np.ndarray, warm: bool) -> Run:
        with self.evaluating():
            return self._descend(analyzer, at, _FIRST_LIMIT / (4 if warm else 1))

    def explained(self, outcome: Outcome, last: Solution) -> Outcome:
        # A solver that runs the black boxes itself would spend thousands of runs to find the same.
        is_infeasible = outcome.status is Status.INFEASIBLE and last.status == "infeasible"
        return replace(outcome, is_settled=is_infeasible or outcome.verification.is_stationary)

    def _descend(self, analyzer: Analyzer, at: Linearization, first_limit: float) -> Run:
        model, refusals, is_strict, has_converged = analyzer.model, 0, True, False
        runs: list[Run] = []
        renew_local_models(at.held_points())
        at = Linearization(model, at.state)
        limits, last = np.full(len(model.designs), first_limit), np.zeros(len(model.designs))
        while not has_converged and len(runs) < _MOST_STEPS and limits.max() >= _LEAST_LIMIT:
            units = design_units(at)
            within = narrowed(at, units, limits)
            runs.append(run := super().run(analyzer, within, units, warm=False))
            # A shorter step does not help if it is the design point that has moved too far.
            if (agreement := _renewed(analyzer, run.state, is_strict)) is None:
                limits, refusals, is_strict = limits / 3, refusals + 1, False
            else:
                step, is_cut = (
                    run.design - at.x[: len(units)],
                    touches(within, at, run.design, units),
                )
                before, at, is_strict = at, Linearization(model, run.state), True
                has_converged = not is_cut.any() and _has_converged(analyzer, agreement, before, at)
                limits, last = _next_limits(limits, step, last, is_cut, agreement), step
            if refusals >= _MOST_REFUSALS or run.solution.status in LIMITS:
                break
        # After lost runs, the design at which they were met tells the verification most.
        state = runs[-1].state if refusals >= _MOST_REFUSALS else at.state
        return Run(state.copy(), model.design_of(state), None, _summed(runs, has_converged))


def _renewed(analyzer: Analyzer, state: State, is_strict: bool) -> Agreement | None:
    try:
        if not analyzer.is_usable(state, analyzer.inner_solve(state)):
            return None
    except ModelError as error:
        if error.__cause__ is not None:  # the user's function has raised it
            raise
        return None  # the fault lies with the models, as when they seem to recover with age
    return renew_local_models(analyzer.linearize(state).held_points(), is_strict)


def _summed(runs: Sequence[Run], has_converged: bool) -> Solution:
    solution = total_of(runs)
    if has_converged or solution.status in LIMITS:
        return solution
    message = "the local models of the black boxes did not come to agree with their runs"
    return replace(solution, status="failed", message=message)


def _has_converged(
    analyzer: Analyzer, agreement: Agreement, before: Linearization, after: Linearization
) -> bool:
    """Whether the runs agree with the models, and new gradients would hardly change the design."""
    if agreement.miss > analyzer.tolerance / 10 + 3 * agreement.noise:
        return False
    is_level = abs(after.cost - before.cost) <= 1e-3 * analyzer.tolerance * abs(after.cost)
    return is_level or not agreement.has_moved


def _next_limits(
    limits: np.ndarray, step: np.ndarray, last: np.ndarray, is_cut: np.ndarray, found: Agreement
) -> np.ndarray:
    """A limit widens while it holds its design back, and narrows when the design turns round."""
    widened = limits * np.where(is_cut, 1.0 if found.miss > _POOR else 1.6, 1.0)
    return np.fmin(np.where(step * last < 0, 0.5 * limits, widened), _MOST_LIMIT)

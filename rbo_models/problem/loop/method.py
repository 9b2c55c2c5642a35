"""One run of a solver on one formulation of a problem."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ... import solvers
from ...algebra.state import State
from ...reliability.black_box.function import current_mode
from ...reliability.inverse_form.spheres import Formulation
from ...solvers.nlp import Settings, Solution
from ..formulation.linearization import Linearization
from ..formulation.scaling import Scaled
from .analyzer import Analyzer
from .outcome import Outcome


class Run(NamedTuple):
    """The state that a solver has reached, which is not yet analysed, and how it got there."""

    state: State
    design: np.ndarray
    """As the solver left it, before any design was put on a bound."""
    multipliers: np.ndarray | None
    solution: Solution


def total_of(runs: Sequence[Run]) -> Solution:
    """The solution of the last run, with the work of all."""
    return replace(
        runs[-1].solution,
        iterations=sum(x.solution.iterations for x in runs),
        evaluations=sum(x.solution.evaluations for x in runs),
    )


@dataclass(frozen=True)
class Method:
    """A solver of nonlinear programs on one formulation. Attempts are listed under the `name`."""

    name: str
    solver: str
    formulation: Formulation = Formulation.SPHERE
    options: Mapping[str, Any] = field(default_factory=dict)
    is_cautious: bool = False
    """Whether it begins with short steps, which keep it in the basin where it starts."""

    def suits(self, analyzer: Analyzer, state: State) -> bool:
        """Whether it is worth trying from this start."""
        return True

    def prepare(self, analyzer: Analyzer, state: State) -> None:
        """Make the state one of this method. It then needs its inner solve."""
        points = analyzer.model.sphere_points(state)
        points.formulation, points.runs = self.formulation, 0

    def evaluating(self) -> AbstractContextManager[None]:
        """The context in which the model is evaluated as the solver of this method sees it."""
        return nullcontext()

    def run(self, analyzer: Analyzer, at: Linearization, sizes: np.ndarray, warm: bool) -> Run:
        scaled = Scaled(at, sizes, warm)
        try:
            solution = solvers.solve(self.solver, scaled.nlp, self._settings(analyzer))
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            message = f"{self.solver} broke down with '{error}'"
            solution = Solution("failed", message, scaled.nlp.start, None, 0, 0)
        x = scaled.variables(solution.x)
        found = scaled.multipliers(solution.multipliers)
        multipliers = None if found is None else found / at.row_scales
        state = scaled.state(x)
        analyzer.model.sphere_points(state).runs += 1
        return Run(state, x[: len(sizes)], multipliers, solution)

    def explained(self, outcome: Outcome, last: Solution) -> Outcome:
        """The outcome, with what this method knows about the cause of a failure."""
        return outcome

    def _settings(self, analyzer: Analyzer) -> Settings:
        options = self.options
        makes_runs = analyzer.model.black_boxes and not current_mode().uses_local_models
        if self.solver == "joint5" and makes_runs:
            options = {
                "hessian": "frozen",
                "tolerance": max(analyzer.tolerance / 10, analyzer.noise),
                **options,
            }
        return replace(analyzer.settings, options=options, time_limit=analyzer.time_limit)

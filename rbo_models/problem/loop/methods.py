"""What each name of a solver stands for: methods to try in turn, and one run of each."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ... import solvers
from ...algebra.state import State
from ...errors import ModelError
from ...reliability.inverse_form.spheres import Formulation
from ...solvers.nlp import Settings, Solution
from ..formulation.linearization import Linearization
from ..formulation.model import Model
from ..formulation.scaling import Scaled
from .analyzer import Analyzer
from .nested import solve_nested
from .outcome import Outcome, Status

_LARGE = 100_000
"""If the limit states have more second derivatives than this, SORA is faster than one program."""


class Run(NamedTuple):
    """The state that a solver has reached, which is not yet analysed, and how it got there."""

    state: State
    design: np.ndarray
    """As the solver left it, before any design was put on a bound."""
    multipliers: np.ndarray | None
    solution: Solution


@dataclass(frozen=True)
class Method:
    """A solver of nonlinear programs on one formulation. Attempts are listed under the `name`."""

    name: str
    solver: str
    formulation: Formulation = Formulation.SPHERE
    options: Mapping[str, Any] = field(default_factory=dict)
    is_cautious: bool = False
    """Whether it begins with short steps, which keep it in the basin where it starts."""

    def prepare(self, analyzer: Analyzer, state: State) -> None:
        """Make the state one of this method. It then needs its inner solve."""
        points = analyzer.model.sphere_points(state)
        points.formulation, points.runs = self.formulation, 0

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
        if self.solver == "joint5" and analyzer.model.black_boxes:
            options = {"hessian": "frozen", "tolerance": analyzer.tolerance / 10, **options}
        return replace(analyzer.settings, options=options, time_limit=analyzer.time_limit)


class Sora(Method):
    """Sequential optimization and reliability assessment.

    Each round of an attempt is one of its cycles: a deterministic optimization with g at fixed
    points, and then an inverse FORM analysis that moves those points.
    """

    def explained(self, outcome: Outcome, last: Solution) -> Outcome:
        is_decoupled = bool(
            outcome.verification.model.sphere_points(outcome.verification.state).spheres
        )
        if (
            outcome.status is not Status.INFEASIBLE
            or last.status != "converged"
            or not is_decoupled
        ):
            return outcome
        message = (
            "The cycles of SORA did not converge, since the design points move too much with the "
            f"design. Use solver='ipopt', which moves both together. {outcome.attempt.message}"
        )
        return outcome.restated(Status.FAILED, message)


class Nested(Method):
    def prepare(self, analyzer: Analyzer, state: State) -> None:
        super().prepare(analyzer, state)
        analyzer.need_all_sources()

    def run(self, analyzer: Analyzer, at: Linearization, sizes: np.ndarray, warm: bool) -> Run:
        state, solution = solve_nested(at, sizes, self._settings(analyzer), analyzer.inner_solve)
        return Run(state, analyzer.model.design_of(state), None, solution)


@dataclass(frozen=True)
class Portfolio:
    """The `methods` are tried in turn from each start, until one of them gives an optimum."""

    methods: tuple[Method, ...]
    explorer: Method
    """The method for a start whose own basin is to be explored."""
    recovers: bool = False
    """Whether other starts are tried after a failure."""

    @property
    def cautious(self) -> Method:
        return replace(self.explorer, is_cautious=True)


def portfolio(name: str, model: Model, options: Mapping[str, Any]) -> Portfolio:
    """The user's `options` go to every method that runs the first method's solver."""
    if name == "auto":
        methods = _with_options(_default_methods(model), options)
        # An SQP method takes short steps from the outset, but is slow on large problems.
        explorer = next((x for x in methods if x.solver == "joint5"), methods[0])
        return Portfolio(methods, explorer, recovers=True)
    if isinstance(name, str) and name in model.searchers:
        # The options belong to that search. A gradient solver only goes on from its result.
        methods = _with_options(_default_methods(model), {})
    else:
        methods = _with_options(_named(name, model), options)
    return Portfolio(methods, methods[0])


def nearest_point_portfolio(model: Model) -> Portfolio:
    """The methods on the program that exports hold.

    Further starts are tried only where that is cheap.
    """
    methods = tuple(Method(x, x, Formulation.NEAREST_POINT) for x in ("ipopt", "joint5"))
    insists = not model.spheres.second_derivatives
    return Portfolio(methods if insists else methods[:1], methods[1], recovers=insists)


def is_large(model: Model) -> bool:
    return model.spheres.second_derivatives > _LARGE and not model.black_boxes


def _with_options(methods: list[Method], options: Mapping[str, Any]) -> tuple[Method, ...]:
    first = methods[0].solver
    return tuple(replace(x, options=options) if x.solver == first else x for x in methods)


def _default_methods(model: Model) -> list[Method]:
    # IPOPT asks for second derivatives at every step, which a black box makes expensive.
    names = ["joint5", "ipopt"] if model.black_boxes else ["ipopt", "joint5"]
    joint = [Method(name, name) for name in names]
    sora = [_sora(model)] if model.index_limits and not model.black_boxes else []
    first = sora + joint[:1] if is_large(model) else joint + sora
    return first + _on_nearest_points(joint, model)


def _named(name: Any, model: Model) -> list[Method]:
    is_pyomo = isinstance(name, str) and name.startswith("pyomo:")
    if not is_pyomo and name not in model.solver_names:
        names = ", ".join(model.solver_names)
        raise ModelError(f"This problem has no solver {name!r}. Choose {names} or pyomo:NAME.")
    if name == "sora":
        model.require_index_limits_only("The solver 'sora'")
        return [_sora(model)]
    if name == "nested":
        return [Nested(name, name, Formulation.NEAREST_POINT)]
    solvers.require(name)
    if is_pyomo:
        model.refuse_black_boxes()
    return [Method(name, name), *_on_nearest_points([Method(name, name)], model)]


def _sora(model: Model) -> Method:
    return Sora("sora", "joint5" if model.black_boxes else "ipopt", Formulation.DECOUPLED)


def _on_nearest_points(methods: list[Method], model: Model) -> list[Method]:
    """The methods with the nearest failure points. A strongly curved g can be harder to follow than
    its index, so the nested method is tried too.

    It is left out for linear systems, where it would take minutes and fail on the remote failure
    points.
    """
    if not model.index_limits or model.has_linear_systems:
        return []
    return [replace(method, formulation=Formulation.NEAREST_POINT) for method in methods]

"""What each name of a solver stands for: the methods to try in turn."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ... import solvers
from ...algebra.state import State
from ...errors import ModelError
from ...reliability.inverse_form.spheres import Formulation
from ...solvers.nlp import Solution
from ..formulation.linearization import Linearization
from ..formulation.model import Model
from .analyzer import Analyzer
from .approximation import OnLocalModels, suits_local_models
from .method import Method, Run
from .move_limits import MoveLimited
from .nested import solve_nested
from .outcome import Outcome, Status

_LARGE = 100_000
"""If the limit states have more second derivatives than this, SORA is faster than one program."""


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
    if name == "auto" and model.surrogates and not model.black_boxes:
        # Short steps keep a solver near the runs, where the surrogates can be trusted.
        short = Method("joint5", "joint5", is_cautious=True)
        return Portfolio(_with_options([short, Method("ipopt", "ipopt")], options), short)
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


def local_method(portfolio: Portfolio, model: Model) -> Method:
    """The method that explores the basin of a start. A black box cannot afford move limits."""
    inner = portfolio.cautious
    if model.black_boxes:
        return inner
    return MoveLimited(inner.name, inner.solver, inner.formulation, is_cautious=True, inner=inner)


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
    return _on_local_models("joint5", model) + first + _on_nearest_points(joint, model)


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
    direct = [Method(name, name)]
    return [*_on_local_models(name, model), *direct, *_on_nearest_points(direct, model)]


def _on_local_models(solver: str, model: Model) -> list[Method]:
    return [OnLocalModels(solver, solver)] if suits_local_models(model) else []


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

"""What a solve has found, and what was checked."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..algebra.annotations import Assumed
from ..algebra.expression import Alias, Expression, as_expression, is_formula, walk
from ..algebra.graph import of_kind
from ..algebra.implicit import Check, Source
from ..algebra.state import State
from ..arguments import numbered
from ..cautions import cautions_first
from ..errors import ModelError
from ..numerics.accuracy import NOTICEABLE_NOISE
from ..plain import plain
from ..reliability.black_box.margins import black_boxes_in
from ..reliability.inverse_form.spheres import TargetSpheres
from .breakdown import breakdown
from .display.html import as_fragment
from .display.text import as_text
from .formulation.model import Model
from .loop.analyzer import Analyzer
from .loop.outcome import Outcome, Status, is_same_optimum
from .loop.search import Search
from .records import ActiveConstraint, Attempt, LocalOptimum
from .verification.input_errors import notes_on_mistakes
from .verification.prices import active_constraints, by_cost
from .verification.verification import Verification

if TYPE_CHECKING:
    from .problem import Problem

FORMAT = 1


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """`result[expression]` reads any expression at the design.

    `status` is "optimal" only if every one of `checks` has passed.
    """

    status: str
    message: str
    objective: float
    design: Mapping[str, float]
    parameters: Mapping[str, float]
    solver: str
    seconds: float
    attempts: Sequence[Attempt]
    checks: Sequence[Check]
    notes: Sequence[str]
    details: Mapping[str, Mapping[str, Any]]
    """What each limit state, lifetime or plan reports, by its name."""
    active: Sequence[ActiveConstraint]
    problem: Problem
    state: State
    _verification: Verification | None = field(default=None)
    _multipliers: np.ndarray | None = field(default=None)
    starts: int = 0
    """From how many starts a solver has set out."""
    screened: int = 0
    """How many designs were rated in the search for those starts."""
    other_optima: Sequence[LocalOptimum] = ()
    """The other local optima that were found, the best first."""

    @property
    def iterations(self) -> int:
        return sum(attempt.iterations for attempt in self.attempts)

    @property
    def evaluations(self) -> int:
        """How often the solvers have evaluated the whole program."""
        return sum(attempt.evaluations for attempt in self.attempts)

    @property
    def betas(self) -> dict[str, float]:
        """The reliability index of each limit state and system."""
        return {name: own["beta"] for name, own in self.details.items() if "beta" in own}

    @cached_property
    def breakdown(self) -> dict[str, float]:
        """The parts of the objective."""
        if math.isnan(self.objective):
            return {}
        return breakdown(self.problem.objective, self.state)

    @cached_property
    def sensitivities(self) -> dict[str, float]:
        """The derivative of the optimal objective by each parameter."""
        verification = self._verification
        if verification is None or verification.optimality is None:
            return {}
        derivatives = dict.fromkeys(self.parameters, 0.0)
        derivatives |= verification.at.by_parameters(verification.optimality.multipliers)
        return {
            name: derivative * by_cost(verification) + 0.0
            for name, derivative in derivatives.items()
        }

    def __getitem__(self, expression: Any) -> Any:
        """An expression, the name of a design or parameter, or a list or array of them."""
        if isinstance(expression, str):
            values = {**self.design, **self.parameters}
            if expression not in values:
                raise ModelError(
                    f"The problem has no design or parameter named {expression!r}. "
                    f"It has: {', '.join(list(values)[:20])}."
                )
            return values[expression]
        if isinstance(expression, list | tuple | np.ndarray):
            return np.array([self[entry] for entry in expression])
        node: Expression = as_expression(expression, "what is read from a result")
        return self.state.read(node)

    __iter__ = None

    def check(self, **options: Any) -> Any:
        """Check the first-order values by sampling. The options are those of `rbo.sample`."""
        from .sampling_check.audit import audit

        return audit(self, **options)

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, with None for a number that is not finite."""
        names = ["status", "message", "objective", "design", "parameters", "solver", "seconds"]
        names += ["iterations", "evaluations", "betas", "breakdown", "sensitivities", "notes"]
        names += ["starts", "screened"]
        data = {"format": FORMAT} | {name: getattr(self, name) for name in names}
        for name in ("active", "checks", "attempts", "other_optima"):
            data[name] = [asdict(record) for record in getattr(self, name)]
        return plain(data | {"details": self.details})

    def __getstate__(self) -> dict[str, Any]:
        # The built program is not pickled, so the values that need it are computed now.
        return vars(self) | {"sensitivities": self.sensitivities, "_verification": None}

    def __repr__(self) -> str:
        return f"Result(status={self.status!r}, objective={self.objective:.9g})"

    def __str__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_fragment(self)


def result_of(search: Search, outcome: Outcome, solver: str, seconds: float) -> Result:
    verification = outcome.verification
    model, state = verification.model, verification.state.copy()
    # Target spheres belong to a solve. What a user reads comes from the nearest failure points.
    state.implicits = {x: y for x, y in state.implicits.items() if not isinstance(x, TargetSpheres)}
    notes = [*_notes_of_model(verification), *_on_noise(outcome), *search.notes]
    notes += notes_on_mistakes(verification)
    return Result(
        outcome.attempt.status,
        outcome.attempt.message + _on_lost_runs(outcome, search.analyzer),
        verification.values.objective,
        _design(model, state),
        {parameter.name: state.values[parameter] for parameter in model.parameters},
        solver,
        seconds,
        tuple(search.attempts),
        tuple(verification.checks),
        cautions_first(notes),
        _details(verification, search.analyzer),
        active_constraints(verification) if outcome.is_optimal else (),
        search.problem,
        state,
        verification if outcome.is_optimal else None,
        verification.optimality.multipliers
        if outcome.is_optimal and verification.optimality
        else None,
        search.start_count,
        search.screened,
        tuple(
            LocalOptimum(x.verification.values.objective, _design(model, x.verification.state))
            for x in sorted(search.optima, key=lambda optimum: optimum.cost)
            if not is_same_optimum(x, outcome)
        ),
    )


def _details(verification: Verification, analyzer: Analyzer) -> dict[str, Mapping[str, Any]]:
    details: dict[str, Mapping[str, Any]] = {}
    for source, report in verification.reports.items():
        if report.details:
            details[numbered(source.name, details)] = report.details
    for name, calls in analyzer.calls().items():
        details[name] = {**details.get(name, {}), **calls}
    return details


def _notes_of_model(verification: Verification) -> list[str]:
    """What the sources and the named values of the problem have to say at this design."""
    aliases = of_kind(Alias, walk(verification.model.roots, is_formula))
    notes = [
        note
        for report in verification.reports.values()
        for note in (*report.cautions, *report.notes)
    ]
    notes += [x for node in of_kind(Assumed, verification.model.nodes) for x in node.assumptions]
    return notes + [note for alias in aliases for note in alias.notes(verification.state)]


def _on_lost_runs(outcome: Outcome, analyzer: Analyzer) -> str:
    if outcome.is_optimal:
        return ""
    return "".join(
        f" In {own['lost_runs']} of the {own['calls']} runs of the black box '{name}', an output "
        "had no value (NaN, an infinity or None), which can stop a solver."
        for name, own in analyzer.calls().items()
        if own.get("lost_runs")
    )


def _on_noise(outcome: Outcome) -> list[str]:
    verification = outcome.verification
    if not outcome.is_optimal or verification.noise <= NOTICEABLE_NOISE:
        return []
    cause = "the noise of the black boxes" if verification.model.functions else "sampling"
    if any(function.undefined == "failure" for function in verification.model.functions):
        cause += ", or the bisection for their runs without a value"
    return [
        f"Because of {cause}, the objective is accurate to about "
        f"{verification.objective_accuracy:.1g}, and an index may miss its limit by about "
        f"{verification.index_tolerance:.1g}."
    ]


def unanalysed_result(
    problem: Problem, analyzer: Analyzer, reached: State, solver: str, seconds: float
) -> Result:
    """The result of a solve whose time ran out before it had verified any design."""
    model = analyzer.model
    state, nodes = State(reached.values), walk([model.objective])
    is_costly = any(isinstance(x, Source) for x in nodes) or black_boxes_in(nodes)
    message = (
        "The solve stopped at its limit before it had analysed a design, so this design may break "
        "the constraints. Raise time_limit."
    )
    return Result(
        Status.TIME_LIMIT.value,
        message,
        math.nan if is_costly else float(state.value(model.objective)),
        _design(model, state),
        {parameter.name: state.values[parameter] for parameter in model.parameters},
        solver,
        seconds,
        (),
        (Check("verification", False, message),),
        (),
        analyzer.calls(),
        (),
        problem,
        state,
    )


def _design(model: Model, state: State) -> dict[str, float]:
    return {design.name: float(state.values[design]) for design in model.designs}

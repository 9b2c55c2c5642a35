"""The acceptance criterion of the life quality index."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from ..algebra.annotations import Itemized, non_negative, positive
from ..algebra.entry import Entry
from ..algebra.expression import (
    Constraint,
    Expression,
    Operand,
    as_expression,
    as_name,
    sides_of,
    walk,
)
from ..algebra.gradient import log_scaled_gradient
from ..algebra.variables import Design, Parameter
from ..arguments import one_of
from ..errors import ModelError
from ..lifecycle.lifetimes.input_errors import refuse_index
from ..problem.problem import Problem
from ..problem.result import Result
from ..studies.study import Study
from ..studies.sweep import sweep as run
from .measures import Margin, SafetyMeasures
from .society import Society
from .steps import RestartProposer
from .tradeoff import Tradeoff

FORMS = ("each", "norm")


class Acceptance:
    """A design is acceptable when more safety would cost more than society can pay for it.

    `rate` is the failure rate, or anything that has one, and `fatalities` is the mean number of
    deaths in a failure. `cost` and `willingness_to_pay` must be in the same money. The safety
    measures are `designs`: by default, all that the rate depends on.

    The `"each"` form applies the criterion to every safety measure that is not at its bound. The
    `"norm"` form compares the lengths of the two gradients, and so depends on the units of the
    designs.
    """

    def __init__(
        self,
        cost: Operand,
        rate: Any,
        *,
        willingness_to_pay: Operand | Society,
        fatalities: Operand = 1.0,
        designs: Iterable[Design] | None = None,
        form: str = "each",
        name: str = "acceptance",
    ) -> None:
        self.name = as_name(name, "criterion")
        self.form = one_of(form, FORMS, f"'{name}' has no form")
        self.cost = as_expression(cost, f"the cost in '{name}'")
        self.rate = _rate_of(rate, name)
        self.fatalities = as_expression(fatalities, f"the fatalities in '{name}'")
        if isinstance(willingness_to_pay, Society):
            willingness_to_pay = willingness_to_pay.willingness_to_pay
        price = positive(willingness_to_pay, f"the willingness to pay in '{name}'")
        deaths = non_negative(self.fatalities, f"the number of fatalities in '{name}'")
        risk = price * deaths * self.rate
        self.designs = _measures(designs, self.cost, risk, name)
        self.tradeoff = Tradeoff(self.cost, risk, self.designs, name)

        rows, labels = (
            SafetyMeasures(self),
            [x.name for x in self.designs] if form == "each" else ["norm"],
        )
        self.constraints: list[Constraint] = [
            Entry(rows, index, f"{name}[{label}]") >= 0 for index, label in enumerate(labels)
        ]
        self.margin: Expression = Margin(self)
        derivatives = log_scaled_gradient(self.rate, self.designs, f"{name} rate")
        self.rate_slopes = {
            x.name: derivative for x, derivative in zip(self.designs, derivatives, strict=True)
        }
        parts = {"cost": self.cost, "risk to life": risk}
        total = self.cost + risk + Entry(RestartProposer(self.tradeoff, self.name))
        self.societal_cost: Expression = Itemized(total, "societal cost", parts)

    def limit(self, subject_to: Iterable[Constraint] = (), **solve: Any) -> Result:
        """The acceptability limit: the design of least `societal_cost`.

        Further keywords go to `Problem.solve`.
        """
        return self._limit_problem(subject_to).solve(**solve)

    def against_fatalities(
        self, problem: Problem, values: Iterable[float], subject_to: Any = (), **sweep: Any
    ) -> Study:
        """The failure rate at the acceptability limit and at the optimum of `problem`.

        There is one row for each number of fatalities. `subject_to` holds at the limit, and
        further keywords go to `rbo.sweep`.
        """
        if not isinstance(self.fatalities, Parameter):
            raise ModelError(
                f"To vary the fatalities of '{self.name}', make them an rbo.Parameter, and use "
                "that in the problem's loss too."
            )
        parameters = problem.parameters if isinstance(problem, Problem) else {}
        if parameters.get(self.fatalities.name) is not self.fatalities:
            raise ModelError(
                f"The problem does not hold the parameter '{self.fatalities.name}' of "
                f"'{self.name}'. Give a Problem whose loss has their life-saving cost."
            )
        if not isinstance(values, Iterable):
            raise ModelError(f"Give a list of fatalities, such as [1, 10, 100], not {values!r}.")
        axis, outputs = {self.fatalities.name: list(values)}, {"failure rate": self.rate}
        limits = run(self._limit_problem(subject_to), axis, outputs=outputs, **sweep)
        optima = Study() if limits.interrupted else run(problem, axis, outputs=outputs, **sweep)
        rows = map(_curve_row, axis[self.fatalities.name], limits, optima)
        return Study(rows, ["fatalities"], limits.interrupted or optima.interrupted)

    def _limit_problem(self, subject_to: Iterable[Constraint]) -> Problem:
        problem = Problem(minimize=self.societal_cost, subject_to=subject_to)
        sides = sides_of(problem.constraints)
        priced_or_held = set(walk([self.cost, *sides]))
        for design in problem.designs.values():
            if design.lower < design.upper and design not in priced_or_held:
                raise ModelError(
                    f"'{design.name}' costs nothing in '{self.name}', so the limit would push it "
                    f"to its safest value. Hold it, as in subject_to=[{design.name} == ...]."
                )
        return problem

    def __repr__(self) -> str:
        return f"Acceptance({self.name!r}, designs={list(self.designs)})"


def criteria_in(constraints: Sequence[Constraint]) -> list[Acceptance]:
    """The criteria that the constraints come from."""
    nodes = walk(sides_of(constraints))
    return [node.criterion for node in nodes if isinstance(node, SafetyMeasures)]


def _curve_row(fatalities: float, limit: dict[str, Any], optimum: dict[str, Any]) -> dict[str, Any]:
    sides = {"acceptable": limit, "optimal": optimum}
    row: dict[str, Any] = {"fatalities": fatalities}
    row |= {f"{side}_rate": own.get("failure rate") for side, own in sides.items()}
    for side, own in sides.items():
        designs = [key for key in own if key.startswith("design.")]
        row |= {side + key.removeprefix("design"): own[key] for key in designs}
    worst = optimum if limit["status"] == "optimal" else limit
    return row | {"status": worst["status"], "message": worst["message"]}


def _rate_of(value: Any, name: str) -> Expression:
    if isinstance(value, Expression):
        refuse_index(value, "a failure rate")
        return value
    for attribute in "mean_failure_rate", "failure_rate", "rate":
        if isinstance(rate := getattr(value, attribute, None), Expression):
            return rate
    raise ModelError(
        f"'{name}' needs a failure rate that depends on the design, not '{value}'. Give a life "
        "cycle, a lifetime, crossings or an expression, such as the yearly limit_state.probability "
        "or plan.failure_probability / plan.lifetime."
    )


def _measures(
    given: Iterable[Design] | None, cost: Expression, risk: Expression, name: str
) -> tuple[Design, ...]:
    found = [x for x in walk([risk]) if isinstance(x, Design) and x.lower < x.upper]
    if given is not None:
        listed = list(given) if isinstance(given, Iterable) else [given]
        for design in listed:
            if not isinstance(design, Design) or design not in set(found):
                raise ModelError(
                    f"'{design}' is no safety measure in '{name}': it is not a free design that "
                    "the failure rate depends on. Leave it out of designs=."
                )
        found = list(dict.fromkeys(listed))
    if not found:
        raise ModelError(
            f"The failure rate in '{name}' depends on no free design, so there is no safety to "
            "buy. Make the resistance, or another safety measure, an rbo.Design."
        )
    priced = set(walk([cost]))
    for design in found:
        if design not in priced:
            raise ModelError(
                f"In '{name}', '{design.name}' changes the failure rate but not the cost, so its "
                "safety would be free. Add its cost, or list the safety measures in designs=."
            )
    return tuple(found)

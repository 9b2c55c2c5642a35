"""What a result says, as tables. `most` limits the rows of those that grow with the model."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from ...algebra.expression import Expression, is_formula, walk
from ...algebra.implicit import Check
from ...algebra.state import evaluate
from ...reliability.form.diagnostics import tail
from ...reliability.outcrossing.crossings import Rate
from .tables import Table, cell, number

if TYPE_CHECKING:
    from ..result import Result
    from ..sampling_check.audit import Audit

_OF_DESIGN_POINTS = {"beta", "probability", "point", "alphas"}
_TOLD_BY_CHECKS = {"nodes", "panels", "visits", "last_age", "error"}
_LONGEST_LIST = 24
_MOST_LIKE_CHECKS = 2
_MOST_NAMES = 12
_MOST_DESIGNS = 6


def headline(result: Result) -> str:
    if result.status == "optimal":
        sense = "Maximum" if result.problem.maximize else "Minimum"
        return f"{sense} of {goal(result)}: {number(result.objective, 7)} (optimal, verified)"
    return f"Not solved ({result.status.replace('_', ' ')}): {cell(result.message)}"


def goal(result: Result) -> str:
    """The objective's name or formula, if that is short."""
    text = cell(result.problem.objective)
    return text if len(text) <= 40 else "the objective"


def effort(result: Result) -> str:
    starts = f" from {result.starts} start{'s' * (result.starts > 1)}" if result.starts else ""
    screened = (
        f" {result.screened} designs were screened for other optima." if result.screened else ""
    )
    work = f"{result.iterations} iterations{starts}, {result.seconds:.2f} s"
    return f"Solver {result.solver}: {work}.{screened}"


def findings(result: Result, most: int | None = None) -> list[Table]:
    """The design, and all that follows from it."""
    tables = [
        design(result),
        breakdown(result).shortened(most),
        limit_states(result).shortened(most, ", all with a higher beta"),
        *details(result, most),
        active(result).shortened(most),
        parameters(result).shortened(most),
        other_optima(result).shortened(most),
    ]
    return [table for table in tables if table.rows]


def design(result: Result) -> Table:
    designs = result.problem.designs
    rows = [
        (name, value, _finite(designs[name].lower), _finite(designs[name].upper))
        for name, value in result.design.items()
    ]
    header = ["variable", "value", "lower", "upper"]
    if result.status == "optimal":
        return Table("Design", header, rows)
    caption = f"This is no verified optimum. The objective here is {cell(result.objective)}."
    return Table("Last design reached", header, rows, caption)


def other_optima(result: Result) -> Table:
    """The other local optima, each with the designs in which it differs most from the answer."""

    def difference(entry: tuple[str, float]) -> float:
        value, own = entry[1], result.design[entry[0]]
        return abs(value - own) / (abs(value) + abs(own) or 1.0)

    rows = []
    for optimum in result.other_optima:
        shown = sorted(optimum.design.items(), key=difference, reverse=True)[:_MOST_DESIGNS]
        listed = ", ".join(f"{name} = {number(value)}" for name, value in shown)
        rows.append((optimum.objective, listed + ", ..." * (len(optimum.design) > len(shown))))
    return Table("Other local optima", ["objective", "design"], rows)


def breakdown(result: Result) -> Table:
    rows = list(result.breakdown.items())
    if rows:
        total = math.fsum(result.breakdown.values())
        # An objective may hold a total in a formula, and is then not the sum of its parts.
        if math.isclose(total, result.objective, rel_tol=1e-6):
            rows.append(("total", result.objective))
    return Table("Cost breakdown", ["part", "value"], rows)


def limit_states(result: Result) -> Table:
    betas = sorted(result.betas.items(), key=lambda item: item[1])
    rates = _crossing_rates(result)
    rows = [(name, beta, tail(beta), rates.get(name)) for name, beta in betas]
    header = ["limit state", "beta", "probability", "crossing rate"]
    return Table("Reliability", header, rows).without_empty_columns()


def expressions(result: Result) -> list[Expression]:
    """The objective, and the two sides of each constraint."""
    problem = result.problem
    return [problem.objective, *(x for own in problem.constraints for x in (own.left, own.right))]


def _crossing_rates(result: Result) -> dict[str, float]:
    """The crossing rates that have one value, unlike a rate that changes with age or with
    a hazard.
    """
    rates = [x for x in walk(expressions(result), is_formula) if isinstance(x, Rate)]
    values = evaluate(rates, {}, result.state)
    return {rate.event.name: float(value) for rate, value in zip(rates, values, strict=True)}


def design_points(result: Result) -> dict[str, Mapping[str, Any]]:
    """The details of the limit states that have a design point, with the least beta first."""
    found = [(name, own) for name, own in result.details.items() if "alphas" in own]
    return dict(sorted(found, key=lambda item: item[1]["beta"]))


def active(result: Result) -> Table:
    rows = [(x.text, x.value, x.limit, x.shadow_price) for x in result.active]
    caption = "A shadow price is the change of the optimum per unit increase of the limit."
    header = ["constraint", "value", "limit", "shadow price"]
    return Table("Active constraints", header, rows, caption)


def parameters(result: Result) -> Table:
    derivatives = result.sensitivities
    rows = [(name, value, derivatives.get(name)) for name, value in result.parameters.items()]
    caption = "A sensitivity is the change of the optimum per unit increase of the parameter."
    header = ["parameter", "value", "sensitivity"]
    return Table("Parameters", header, rows, caption if derivatives else "").without_empty_columns()


def details(result: Result, most: int | None) -> Iterator[Table]:
    """What plans, grids and corrections tell of themselves."""
    facts = []
    for source, own in result.details.items():
        for key, value in own.items():
            label = key.replace("_", " ")
            if key in _TOLD_BY_CHECKS or (key in _OF_DESIGN_POINTS and source in result.betas):
                continue
            if _is_records(value):
                header = [name.replace("_", " ") for name in value[0]]
                rows = [[row.get(name) for name in value[0]] for row in value]
                yield Table(f"{label.capitalize()} of {source}", header, rows)
            elif not isinstance(value, list | tuple) or 0 < len(value) <= _LONGEST_LIST:
                facts.append((f"{source}: {label}", value))
    yield Table("Details", [], facts).shortened(most)


def checks(result: Result) -> Table:
    failed_first = sorted(result.checks, key=lambda check: check.passed)
    rows = [("passed" if x.passed else "FAILED", x.name, x.detail) for x in failed_first]
    return Table("Checks", [], rows)


def brief_checks(result: Result) -> Table:
    """The checks, with one row for all passed checks of a kind, such as those of the
    limit states.
    """
    rows = [("FAILED", x.name, x.detail) for x in result.checks if not x.passed]
    kinds: dict[str, list[Check]] = defaultdict(list)
    for check in result.checks:
        if check.passed:
            kinds[check.name.partition("'")[0]].append(check)
    for kind, own in kinds.items():
        if len(own) <= _MOST_LIKE_CHECKS:
            rows += [("passed", x.name, x.detail) for x in own]
        else:
            names = [x.name.removeprefix(kind) for x in own]
            listed = ", ".join(names if len(names) <= _MOST_NAMES else [names[0], "...", names[-1]])
            rows.append(("passed", f"{kind}each of {len(own)}", listed))
    return Table("Checks", [], rows)


def sampling(audit: Audit) -> Table:
    rows = [
        (
            x.name,
            x.quantity,
            *(float(f"{value:.4g}") for value in (x.used, x.sampled)),
            " to ".join(number(end, 4) for end in x.interval),
            x.samples,
            "OFF" if x.is_off else "",
        )
        for x in sorted(audit.rows, key=lambda row: not row.is_off)
    ]
    interval = f"{100 * audit.confidence:g} % interval"
    header = ["event", "quantity", "used", "sampled", interval, "samples", ""]
    caption = ""
    if audit.objective is not None:
        caption = f"With the sampled figures, the objective is {number(audit.objective)}."
    return Table("Check by sampling", header, rows, caption)


def attempts(result: Result) -> Table:
    """The attempts, without a message that the headline has already given."""
    rows = []
    for x in result.attempts:
        message = None if x.message == result.message else x.message
        rows.append(
            (x.solver, x.start, x.status, x.objective, x.iterations, round(x.seconds, 2), message)
        )
    header = ["solver", "start", "status", "objective", "iterations", "seconds", "message"]
    return Table("Attempts", header, rows).without_empty_columns()


def _is_records(value: Any) -> bool:
    return isinstance(value, list | tuple) and bool(value) and isinstance(value[0], Mapping)


def _finite(bound: float) -> float | None:
    return bound if math.isfinite(bound) else None

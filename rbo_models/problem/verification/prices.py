"""Shadow prices: the multipliers of an optimum, in the user's sense and units."""

from __future__ import annotations

from collections.abc import Iterator

from ...algebra.roles import Binding
from ..formulation.canonical import Row
from ..records import ActiveConstraint
from .verification import Verdict


def by_cost(verdict: Verdict) -> float:
    """The derivative of the user's objective by the cost that was made least."""
    statement = verdict.model.statement
    return statement.sign * (verdict.values.objective if statement.is_logarithmic else 1.0)


def bindings(verdict: Verdict) -> list[Binding]:
    return [
        Binding(row.constraint, price if row.limit is row.constraint.right else -price)
        for row, _, _, price in _priced_rows(verdict)
    ]


def active_constraints(verdict: Verdict) -> tuple[ActiveConstraint, ...]:
    rows = [ActiveConstraint(str(row.constraint), *rest) for row, *rest in _priced_rows(verdict)]
    return (*rows, *_priced_bounds(verdict))


def _priced_rows(verdict: Verdict) -> Iterator[tuple[Row, float, float, float]]:
    for index in verdict.active:
        row = verdict.model.statement.rows[index]
        value, limit = float(verdict.values.values[index]), float(verdict.values.limits[index])
        multiplier = float(verdict.multipliers[index])
        yield row, value, limit, 0.0 - multiplier * row.by_limit(limit) * by_cost(verdict)


def _priced_bounds(verdict: Verdict) -> Iterator[ActiveConstraint]:
    assert verdict.optimality is not None
    at, forces = verdict.at, verdict.optimality.bound_multipliers.tolist()
    for design, force, lower, upper in zip(
        at.model.designs, forces, at.lower, at.upper, strict=False
    ):
        value = float(verdict.state.values[design])
        for sense, bound in ((">=", design.lower), ("<=", design.upper)):
            size = min(abs(value), upper - lower)
            if lower < upper and abs(value - bound) <= 1e-6 * size:
                text = f"{design.name} {sense} {bound:.10g}"
                yield ActiveConstraint(text, value, bound, force * by_cost(verdict) + 0.0)

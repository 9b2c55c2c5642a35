"""Shadow prices: the multipliers of an optimum, in the user's sense and units."""

from __future__ import annotations

from collections.abc import Iterator

from ...algebra.roles import Binding
from ..formulation.canonical import Row
from ..records import ActiveConstraint
from .verification import Verification


def by_cost(verification: Verification) -> float:
    """The derivative of the user's objective by the cost of the canonical form."""
    canonical = verification.model.canonical
    return canonical.sign * (verification.values.objective if canonical.is_logarithmic else 1.0)


def bindings(verification: Verification) -> list[Binding]:
    return [
        Binding(row.constraint, price if row.limit is row.constraint.right else -price)
        for row, _, _, price in _priced_rows(verification)
    ]


def active_constraints(verification: Verification) -> tuple[ActiveConstraint, ...]:
    rows = [
        ActiveConstraint(str(row.constraint), *rest) for row, *rest in _priced_rows(verification)
    ]
    return (*rows, *_priced_bounds(verification))


def _priced_rows(verification: Verification) -> Iterator[tuple[Row, float, float, float]]:
    for index in verification.active:
        row = verification.model.canonical.rows[index]
        value, limit = (
            float(verification.values.values[index]),
            float(verification.values.limits[index]),
        )
        multiplier = float(verification.multipliers[index])
        yield row, value, limit, 0.0 - multiplier * row.by_limit(limit) * by_cost(verification)


def _priced_bounds(verification: Verification) -> Iterator[ActiveConstraint]:
    assert verification.optimality is not None
    at, forces = verification.at, verification.optimality.bound_multipliers.tolist()
    for design, force, lower, upper in zip(
        at.model.designs, forces, at.lower, at.upper, strict=False
    ):
        value = float(verification.state.values[design])
        for sense, bound in ((">=", design.lower), ("<=", design.upper)):
            size = min(abs(value), upper - lower)
            if lower < upper and abs(value - bound) <= 1e-6 * size:
                text = f"{design.name} {sense} {bound:.10g}"
                yield ActiveConstraint(text, value, bound, force * by_cost(verification) + 0.0)

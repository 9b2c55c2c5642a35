"""Ageing limit states without the poles that a lost section puts into their denominators.

Where a denominator passes through zero with age, g goes to minus infinity and comes back positive.
The structure has failed by then, and must not count as safe again.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping

from ...algebra import operation as op
from ...algebra.expression import ONE, Apply, Expression, is_formula, walk
from ...algebra.graph import dependents, operation_of
from ...algebra.variables import time
from ...reliability.event import Event, modes_of, on_modes
from ...reliability.form.limit_state import LimitState
from ...stochastic.variable import RandomVariable
from ..timegrid.chebyshev import NEARLY_ZERO
from ..timegrid.clock import at_age, varies

Fraction = tuple[Expression, Expression]


def without_poles(event: Event) -> Event:
    """An event with the same first failure, in which g stays negative beyond such a pole."""
    modes = modes_of(event)
    cleared = [_cleared(mode.g) for mode in modes]
    if all(g is mode.g for g, mode in zip(cleared, modes, strict=True)):
        return event
    return on_modes(event, [LimitState(x.name, g) for x, g in zip(modes, cleared, strict=True)])


def _cleared(g: Expression) -> Expression:
    """g times its denominator, over that of the new structure so that its sign and size stay."""
    nodes = walk([g], lambda x: is_formula(x) and not isinstance(x, RandomVariable))
    aged = dependents(walk([g], is_formula), [time])
    wearing = dependents(nodes, [x for x in nodes if x in aged and operation_of(x) is op.SUBTRACT])
    fractions: dict[Expression, Fraction] = {}
    for node in nodes:
        if isinstance(node, Apply) and (found := _fraction(node, fractions, wearing)) is not None:
            fractions[node] = found
    if g not in fractions:
        return g
    numerator, denominator = fractions[g]
    return numerator / at_age(denominator, NEARLY_ZERO)


def _fraction(
    node: Apply, fractions: Mapping[Expression, Fraction], wearing: Collection[Expression]
) -> Fraction | None:
    """The node as a fraction whose denominator may wear away, or None if it is no such thing."""
    operation, parts = node.operation, [fractions.get(x, (x, ONE)) for x in node.operands]
    is_pole = (
        operation is op.DIVIDE
        and node.operands[1] in wearing
        and _is_product_of_sums(node.operands[1])
    )
    if not is_pole and not any(x in fractions for x in node.operands):
        return None
    (a, b), (c, d) = parts[0], parts[-1]
    if operation is op.NEGATE:
        return -a, b
    if operation in (op.ADD, op.SUBTRACT):
        return Apply(operation, (a * d, c * b)), b * d
    if operation is op.MULTIPLY:
        return a * c, b * d
    if operation is op.DIVIDE:
        return (a * d, b * c) if is_pole else (a * d / c, b)
    return None


def _is_product_of_sums(node: Expression) -> bool:
    """Whether the value changes its sign at a zero, and is no fraction or power itself."""
    factors = walk([node], lambda x: operation_of(x) is op.MULTIPLY)
    return any(operation_of(x) is op.SUBTRACT and varies(x) for x in factors)

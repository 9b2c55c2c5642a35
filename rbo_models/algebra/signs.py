"""The signs that formulas have at all designs and for all values of the random variables."""

from __future__ import annotations

from collections.abc import Sequence

from . import operation as op
from .expression import Alias, Constant, Expression
from .graph import operation_of
from .variables import Design


def known_signs(nodes: Sequence[Expression]) -> dict[Expression, float]:
    """For each node of a walk: 1 if it is never negative, -1 if never positive, and otherwise 0."""
    signs: dict[Expression, float] = {}
    for node in nodes:
        signs[node] = _sign(node, [signs.get(x, 0.0) for x in node.operands])
    return signs


def _sign(node: Expression, own: Sequence[float]) -> float:
    if isinstance(node, Constant):
        return 1.0 if node.value >= 0 else -1.0
    if isinstance(node, Design):
        return 1.0 if node.lower >= 0 else -float(node.upper <= 0)
    operation = operation_of(node)
    if operation in (op.EXP, op.SQRT, op.ABSOLUTE) or (operation is op.POWER and own[0] > 0):
        return 1.0
    if operation in (op.MULTIPLY, op.DIVIDE):
        return own[0] * own[1]
    if isinstance(node, Alias) or operation in (op.ADD, op.MINIMUM, op.MAXIMUM):
        return own[0] * (own[0] == own[-1])
    return -own[0] if operation is op.NEGATE else 0.0

"""Expressions as the user would write them."""

from __future__ import annotations

from . import operation as op
from .expression import Alias, Apply, Constant, Expression, is_formula, walk

_PRECEDENCE: dict[op.BaseOperation, int] = {
    op.ADD: 1,
    op.SUBTRACT: 1,
    op.MULTIPLY: 2,
    op.DIVIDE: 2,
    op.POWER: 4,
}
_SIGN, _ATOM = 3, 5


def text(root: Expression, width: int = 120) -> str:
    """The formula, cut short with '...' beyond `width` characters."""
    known: dict[Expression, tuple[str, int]] = {}
    for node in walk([root], lambda node: is_formula(node) and not getattr(node, "name", None)):
        written, precedence = _write(node, known)
        # Cutting at every node keeps shared subexpressions from growing exponentially.
        known[node] = (written if len(written) <= width else written[:width] + "...", precedence)
    return known[root][0]


def _write(node: Expression, known: dict[Expression, tuple[str, int]]) -> tuple[str, int]:
    def operand(index: int, least: int) -> str:
        written, precedence = known[node.operands[index]]
        return written if precedence >= least else f"({written})"

    if name := getattr(node, "name", None):
        return name, _ATOM
    if isinstance(node, Constant):
        return f"{node.value:.10g}", _ATOM if node.value >= 0 else _SIGN
    if isinstance(node, Alias):
        return known[node.operands[0]]
    if not isinstance(node, Apply):
        return type(node).__name__, _ATOM
    if node.operation is op.NEGATE:
        return "-" + operand(0, _SIGN), _SIGN
    precedence = _PRECEDENCE.get(node.operation, 0)
    if not precedence:
        arguments = ", ".join(operand(index, 0) for index in range(len(node.operands)))
        return f"{node.operation.name}({arguments})", _ATOM
    sign = f" {node.operation.name} " if precedence == 1 else node.operation.name
    left = operand(0, precedence + (node.operation is op.POWER))
    return left + sign + operand(1, precedence + 1), precedence

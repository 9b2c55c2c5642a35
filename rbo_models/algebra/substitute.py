"""Formulas with some of their nodes replaced."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

from .expression import Apply, Expression, as_expression, is_formula, walk


def substitute(root: Expression, replacements: Mapping[Any, Any]) -> Expression:
    """A copy of the formula. Parts that hold no replaced node are shared with the original."""
    new = {node: as_expression(value) for node, value in replacements.items()}
    for node in walk([root], lambda node: is_formula(node) and node not in replacements):
        if node in new or not is_formula(node) or new.keys().isdisjoint(node.operands):
            continue
        operands = tuple(new.get(operand, operand) for operand in node.operands)
        new[node] = Apply(node.operation, ()) if isinstance(node, Apply) else copy.copy(node)
        new[node].operands = operands
    return new.get(root, root)

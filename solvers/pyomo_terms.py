"""Named expressions for Pyomo that nest deeply.

Pyomo evaluates and prints a named expression anew at each use. Written out in that way, the
conditions of one design point can have billions of operations.
"""

from __future__ import annotations

from typing import Any, TextIO

import pyomo.environ as pyo
from pyomo.core.base.expression import ExpressionData, IndexedExpression
from pyomo.core.expr.visitor import ExpressionValueVisitor


class SharedTerm(ExpressionData):
    """`value(term)` computes each term beneath it once."""

    __slots__ = ()

    def __call__(self, exception: Any = True) -> Any:
        return _TermEvaluation().dfs_postorder_stack(self)


class SharedTerms(IndexedExpression):
    _ComponentDataClass = SharedTerm

    def append(self, formula: Any) -> SharedTerm:
        self[len(self)] = formula
        return self[len(self) - 1]

    def pprint(self, ostream: TextIO | None = None, *style: Any, **more: Any) -> None:
        print(f"{self.local_name} : Size={len(self)}, shared parts of the formulas", file=ostream)


class _TermEvaluation(ExpressionValueVisitor):
    def __init__(self) -> None:
        self._known: dict[int, Any] = {}

    def visit(self, node: Any, values: list[Any]) -> Any:
        value = node._apply_operation(values)
        if isinstance(node, SharedTerm):
            self._known[id(node)] = value
        return value

    def visiting_potential_leaf(self, node: Any) -> tuple[bool, Any]:
        if id(node) in self._known:
            return True, self._known[id(node)]
        if isinstance(node, float | int) or not node.is_expression_type():
            return True, pyo.value(node)
        return False, None

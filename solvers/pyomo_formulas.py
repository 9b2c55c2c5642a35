"""An SX function as Pyomo expressions."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import casadi
import pyomo.environ as pyo

from .graph import FUNCTIONS, graph_of
from .pyomo_terms import SharedTerms

_LONGEST = 500
"""A formula with more operations than this, once written out, is shown by the name of a term."""


def formulas(function: casadi.Function, variables: Sequence[Any], model: Any) -> list[Any]:
    """The entries of the function's outputs, in order, as expressions of `variables`.

    Each value that is used twice joins the new component `model.term`.
    """
    model.term = terms = SharedTerms(pyo.NonNegativeIntegers)
    graph = graph_of(function)
    values: list[Any] = []
    lengths: list[int] = []
    for index, (operation, operands, datum) in enumerate(graph.nodes):
        if operands:
            value = _OPERATIONS[operation](*[values[operand] for operand in operands])
        else:
            value = variables[datum] if operation == "variable" else datum
        is_term = index in graph.terms and not pyo.is_constant(value)
        values.append(terms.append(value) if is_term else value)
        lengths.append(min(1 + sum(lengths[operand] for operand in operands), _LONGEST))
    return [terms.append(values[i]) if lengths[i] == _LONGEST else values[i] for i in graph.outputs]


def limits(lower: float, upper: float) -> tuple[float | None, float | None]:
    """Limits as Pyomo takes them."""
    least = None if lower == -math.inf else float(lower)
    return least, None if upper == math.inf else float(upper)


def relation(body: Any, lower: float, upper: float) -> Any:
    """A row, as a Pyomo constraint takes it."""
    least, most = limits(lower, upper)
    if least is None and most is None:
        return pyo.Constraint.Skip
    if pyo.is_constant(body):
        return pyo.Constraint.Skip if lower <= body <= upper else pyo.Constraint.Infeasible
    return (body, least) if least == most else (least, body, most)


def _if(condition: Any, then: Any, otherwise: Any) -> Any:
    if isinstance(condition, bool):  # Pyomo's NL writer takes the wrong branch of False.
        return then if condition else otherwise
    return pyo.Expr_if(condition, then, otherwise)


_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(pyo, name) for name in FUNCTIONS.split()},
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "pow")},
    "div": operator.truediv,
    "fabs": abs,
    "if_lt": lambda x, y, *branches: _if(x < y, *branches),
    "if_le": lambda x, y, *branches: _if(x <= y, *branches),
    "if_eq": lambda x, y, *branches: _if(x == y, *branches),
}

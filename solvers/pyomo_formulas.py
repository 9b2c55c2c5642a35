"""An SX function as Pyomo expressions."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import casadi
import numpy as np
import pyomo.environ as pyo

from .graph import FUNCTIONS, Graph, graph_of

_MOST_REPEATED = 2000
"""Operations that the further uses of one term may add to the formulas, once written out."""
_SHORTEST_STAGE = 50
_NEARBY = 1e-3


def formulas(function: casadi.Function, variables: Sequence[Any], model: Any) -> list[Any]:
    """The entries of the function's outputs, in order, as expressions of `variables`.

    A value that is used twice joins `model.term`. Pyomo evaluates and prints a term anew at each
    use, which takes hours where terms nest deeply. So a few large ones are stages instead: the
    variable `model.stage[i]`, which starts at 1, with the equation `model.stage_definition[i]`.
    """
    model.term = pyo.Expression(pyo.NonNegativeIntegers)
    model.stage = pyo.Var(pyo.NonNegativeIntegers, dense=False)
    model.stage_definition = pyo.Constraint(pyo.NonNegativeIntegers)
    graph = graph_of(function)
    stages = _stages(graph, np.array([variable.value for variable in variables]))
    values: list[Any] = []
    for index, node in enumerate(graph.nodes):
        if not node.operands:
            values.append(variables[node.datum] if node.operation == "variable" else node.datum)
            continue
        value = _SYMBOLIC[node.operation](*[values[operand] for operand in node.operands])
        if index in stages:
            unit, number = stages[index], len(model.stage)
            model.stage[number] = 1.0
            model.stage_definition[number] = model.stage[number] == value / unit
            value = unit * model.stage[number]
        elif index in graph.terms and not pyo.is_constant(value):
            model.term[len(model.term)] = value
            value = model.term[len(model.term) - 1]
        values.append(value)
    return [values[index] for index in graph.outputs]


def limits(lower: float, upper: float) -> tuple[float | None, float | None]:
    """Limits as Pyomo takes them."""
    least = None if lower == -math.inf else float(lower)
    return least, None if upper == math.inf else float(upper)


def relation(body: Any, lower: float, upper: float) -> Any:
    """A row, as the rule of a Pyomo constraint gives it."""
    least, most = limits(lower, upper)
    if least is None and most is None:
        return pyo.Constraint.Skip
    if pyo.is_constant(body):
        return pyo.Constraint.Skip if lower <= body <= upper else pyo.Constraint.Infeasible
    return (body, least) if least == most else (least, body, most)


def _stages(graph: Graph, start: np.ndarray) -> dict[int, float]:
    """The start value of each node that becomes a variable."""
    stages, lengths = {}, []
    values: list[Any] = []
    for index, node in enumerate(graph.nodes):
        length = 1 + sum(lengths[operand] for operand in node.operands)
        if length > _SHORTEST_STAGE and length * (graph.uses[index] - 1) > _MOST_REPEATED:
            values = values or _values_near(graph, start)
            value, *others = np.broadcast_to(values[index], 3).tolist()
            # A variable that moves by factors, as a tail probability does, would stall a solver.
            if all(abs(other - value) < 30 * _NEARBY * abs(value) for other in others):
                stages[index] = value
                length = 1
        lengths.append(length)
    return stages


def _values_near(graph: Graph, start: np.ndarray) -> list[Any]:
    """Each node's values at the start and at two points beside it."""
    shifts = np.random.default_rng(0).uniform(-_NEARBY, _NEARBY, (len(start), 3)) * [0, 1, 1]
    points = start[:, None] * (1 + shifts)
    values: list[Any] = []
    with np.errstate(all="ignore"):
        for operation, operands, datum in graph.nodes:
            if operands:
                values.append(_NUMERIC[operation](*[values[operand] for operand in operands]))
            else:
                values.append(points[datum] if operation == "variable" else np.float64(datum))
    return values


def _operations(function: Callable[[str], Any], choose: Callable[..., Any]) -> dict[str, Any]:
    return {name: function(name) for name in FUNCTIONS.split()} | {
        **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "pow")},
        "div": operator.truediv,
        "fabs": abs,
        "if_lt": lambda x, y, *branches: choose(x < y, *branches),
        "if_le": lambda x, y, *branches: choose(x <= y, *branches),
        "if_eq": lambda x, y, *branches: choose(x == y, *branches),
    }


def _if(condition: Any, then: Any, otherwise: Any) -> Any:
    if isinstance(condition, bool):  # Pyomo's NL writer takes the wrong branch of False.
        return then if condition else otherwise
    return pyo.Expr_if(condition, then, otherwise)


_SYMBOLIC = _operations(lambda name: getattr(pyo, name), _if)
_NUMERIC = _operations(
    lambda name: getattr(np, name, None) or getattr(np, f"arc{name[1:]}"), np.where
)

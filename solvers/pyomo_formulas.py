"""An SX function as Pyomo expressions, in the operations that an NL file has."""

from __future__ import annotations

import math
import operator
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import casadi
import pyomo.environ as pyo

from .nlp import SolverSetupError

_DEEPEST = 40
"""Readers of NL files recurse, so a longer chain of operations is cut into named terms."""


def _if(condition: Any, then: Any, otherwise: Any) -> Any:
    if isinstance(condition, bool):  # Pyomo's NL writer takes the wrong branch of False.
        return then if condition else otherwise
    return pyo.Expr_if(condition, then, otherwise)


def _log1p(x: Any) -> Any:
    # The identity with asinh is no way out: Debian's ASL computes asinh from a logarithm.
    series = x * (1 - x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x / 5))))
    return _if(x**2 <= 1e-6, series, pyo.log(1 + x))


def _expm1(x: Any) -> Any:
    return pyo.tanh(x / 2) * (pyo.exp(x) + 1)


def _truth(condition: Any) -> Any:
    return _if(condition, 1, 0)


_NAMED_ALIKE = "exp log sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh floor ceil"
_OPERATIONS: dict[int, Callable[..., Any]] = {
    **{getattr(casadi, f"OP_{name.upper()}"): getattr(pyo, name) for name in _NAMED_ALIKE.split()},
    casadi.OP_ASSIGN: lambda x: x,
    casadi.OP_ADD: operator.add,
    casadi.OP_SUB: operator.sub,
    casadi.OP_MUL: operator.mul,
    casadi.OP_DIV: operator.truediv,
    casadi.OP_NEG: operator.neg,
    casadi.OP_POW: operator.pow,
    casadi.OP_CONSTPOW: operator.pow,
    casadi.OP_FABS: abs,
    casadi.OP_SQ: lambda x: x**2,
    casadi.OP_TWICE: lambda x: 2 * x,
    casadi.OP_INV: lambda x: 1 / x,
    casadi.OP_HYPOT: lambda x, y: pyo.sqrt(x**2 + y**2),
    casadi.OP_LT: lambda x, y: _truth(x < y),
    casadi.OP_LE: lambda x, y: _truth(x <= y),
    casadi.OP_EQ: lambda x, y: _truth(x == y),
    casadi.OP_NE: lambda x, y: 1 - _truth(x == y),
    casadi.OP_NOT: lambda x: _truth(x == 0),
    casadi.OP_AND: lambda x, y: _if(x == 0, 0, 1 - _truth(y == 0)),
    casadi.OP_OR: lambda x, y: _if(x == 0, 1 - _truth(y == 0), 1),
    casadi.OP_IF_ELSE_ZERO: lambda condition, x: _if(condition == 0, 0, x),
}
_REPEATING: dict[int, Callable[..., Any]] = {
    casadi.OP_LOG1P: _log1p,
    casadi.OP_EXPM1: _expm1,
    casadi.OP_FMIN: lambda x, y: _if(x <= y, x, y),
    casadi.OP_FMAX: lambda x, y: _if(x <= y, y, x),
    casadi.OP_SIGN: lambda x: _truth(x > 0) - _truth(x < 0),
    casadi.OP_COPYSIGN: lambda x, y: abs(x) * _if(y < 0, -1, 1),
}
"""Operations whose formulas may use an operand more than once."""


class _Node(NamedTuple):
    operation: int
    operands: list[int]
    datum: Any = None
    """A constant's value, or a variable's index."""


def formulas(function: casadi.Function, variables: Sequence[Any], terms: Any) -> list[Any]:
    """The entries of the function's outputs, in order, as expressions of `variables`.

    Each value that is used twice joins `terms`, an indexed `Expression`. Written out instead,
    the formulas would grow exponentially.
    """
    nodes, outputs = _graph(_dense(function))
    uses = Counter(outputs)
    for node in nodes:
        uses.update(node.operands * (2 if node.operation in _REPEATING else 1))

    values: list[Any] = []
    depths: list[int] = []
    for index, node in enumerate(nodes):
        if node.operands:
            value = _apply(node.operation, [values[operand] for operand in node.operands])
            depth = 1 + max(depths[operand] for operand in node.operands)
            if (uses[index] > 1 or depth >= _DEEPEST) and not pyo.is_constant(value):
                terms[len(terms)] = value
                value, depth = terms[len(terms) - 1], 0
        else:
            is_variable = node.operation == casadi.OP_INPUT
            value, depth = variables[node.datum] if is_variable else node.datum, 0
        values.append(value)
        depths.append(depth)
    return [values[index] for index in outputs]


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


def _apply(operation: int, operands: list[Any]) -> Any:
    formula = _OPERATIONS.get(operation) or _REPEATING.get(operation)
    if formula is None:
        names = (name for name in dir(casadi) if name.startswith("OP_"))
        name = next(name for name in names if getattr(casadi, name) == operation)
        raise SolverSetupError(f"Pyomo and NL files have no operation '{name[3:].lower()}'.")
    return formula(*operands)


def _dense(function: casadi.Function) -> casadi.Function:
    """The function with its zeros written out, and equal subexpressions merged."""
    inputs = function.sx_in()
    outputs = [casadi.densify(output) for output in function.call(inputs)]
    return casadi.Function("dense", inputs, outputs, {"cse": True})


def _graph(function: casadi.Function) -> tuple[list[_Node], list[int]]:
    """The instructions with their reused registers resolved, and the node of each output."""
    nodes: list[_Node] = []
    registers: dict[int, int] = {}
    outputs: dict[tuple[int, ...], int] = {}
    for index in range(function.n_instructions()):
        operation = function.instruction_id(index)
        sources, targets = function.instruction_input(index), function.instruction_output(index)
        if operation == casadi.OP_OUTPUT:
            outputs[tuple(targets)] = registers[sources[0]]
            continue
        if operation == casadi.OP_CONST:
            nodes.append(_Node(operation, [], function.instruction_constant(index)))
        elif operation == casadi.OP_INPUT:
            nodes.append(_Node(operation, [], sources[1]))
        else:
            nodes.append(_Node(operation, [registers[source] for source in sources]))
        registers.update(dict.fromkeys(targets, len(nodes) - 1))
    return nodes, [outputs[key] for key in sorted(outputs)]

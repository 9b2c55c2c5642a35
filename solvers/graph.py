"""An SX function as a graph of the few operations that both Pyomo and NL files have."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import casadi

from .nlp import SolverSetupError

FUNCTIONS = "exp log sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh floor ceil"
_DEEPEST = 40
"""Readers of formulas recurse, so a longer chain of operations is cut into terms."""


class Node(NamedTuple):
    """A choice, such as "if_lt", has the operands: left, right, then, otherwise."""

    operation: str
    operands: tuple[int, ...] = ()
    datum: Any = None
    """A constant's value, or a variable's index."""


@dataclass(frozen=True)
class Graph:
    """Operands come before their uses, and equal nodes are merged."""

    nodes: list[Node]
    outputs: list[int]

    @cached_property
    def uses(self) -> list[int]:
        uses = [0] * len(self.nodes)
        for operands in [self.outputs, *(node.operands for node in self.nodes)]:
            for operand in operands:
                uses[operand] += 1
        return uses

    @cached_property
    def terms(self) -> set[int]:
        """The nodes that need a name. Written out instead, formulas would grow exponentially."""
        terms, depths = set(), [0] * len(self.nodes)
        for index, node in enumerate(self.nodes):
            if node.operands:
                depth = 1 + max(depths[operand] for operand in node.operands)
                if self.uses[index] > 1 or depth >= _DEEPEST:
                    terms.add(index)
                else:
                    depths[index] = depth
        return terms

    def beneath(self, roots: Iterable[int]) -> set[int]:
        """The roots, and all that they are computed from."""
        found = set(roots)
        for index in range(max(found, default=-1), -1, -1):
            if index in found:
                found.update(self.nodes[index].operands)
        return found


def graph_of(function: casadi.Function) -> Graph:
    """The graph of a function of one column.

    Its outputs are the entries of the function's outputs, in order.
    """
    places: dict[Node, int] = {}

    def place(node: Node) -> int:
        return places.setdefault(node, len(places))

    def expand(formula: Any) -> int:
        if isinstance(formula, tuple):
            return place(Node(formula[0], tuple(map(expand, formula[1:]))))
        return place(Node("constant", (), formula)) if isinstance(formula, float) else formula

    registers: dict[int, int] = {}
    entries: dict[tuple[int, ...], int] = {}
    for index in range(function.n_instructions()):
        operation = function.instruction_id(index)
        sources, targets = function.instruction_input(index), function.instruction_output(index)
        if operation == casadi.OP_OUTPUT:
            entries[tuple(targets)] = registers[sources[0]]
        elif operation == casadi.OP_CONST:
            registers[targets[0]] = expand(function.instruction_constant(index))
        elif operation == casadi.OP_INPUT:
            registers[targets[0]] = place(Node("variable", (), sources[1]))
        elif operation in _ALIKE:
            operands = tuple([registers[source] for source in sources])
            registers[targets[0]] = place(Node(_ALIKE[operation], operands))
        else:
            registers[targets[0]] = expand(_formula(operation)(*map(registers.get, sources)))

    outputs = []
    for output in range(function.n_out()):
        nonzero = {at: number for number, at in enumerate(function.sparsity_out(output).find())}
        for at in range(function.numel_out(output)):
            outputs.append(entries[output, nonzero[at]] if at in nonzero else expand(0.0))
    return Graph(list(places), outputs)


def _formula(operation: int) -> Callable[..., Any]:
    if operation not in _FORMULAS:
        names = (name for name in dir(casadi) if name.startswith("OP_"))
        name = next(name for name in names if getattr(casadi, name) == operation)
        raise SolverSetupError(f"Pyomo and NL files have no operation '{name[3:].lower()}'.")
    return _FORMULAS[operation]


def _log1p(x: int) -> Any:
    # The identity with asinh does not help, since Debian's ASL computes asinh from a logarithm.
    series: Any = 1 / 5
    for coefficient in (1 / 4, 1 / 3, 1 / 2, 1.0):
        series = ("sub", coefficient, ("mul", x, series))
    return "if_le", ("pow", x, 2.0), 1e-6, ("mul", x, series), ("log", ("add", 1.0, x))


_ALIKE = {
    getattr(casadi, f"OP_{name.upper()}"): name
    for name in f"add sub mul div neg pow fabs {FUNCTIONS}".split()
} | {casadi.OP_CONSTPOW: "pow"}

# In a formula, a tuple is an operation, a float a constant, and an int the place of a node.
_FORMULAS: dict[int, Callable[..., Any]] = {
    casadi.OP_ASSIGN: lambda x: x,
    casadi.OP_SQ: lambda x: ("pow", x, 2.0),
    casadi.OP_TWICE: lambda x: ("mul", 2.0, x),
    casadi.OP_INV: lambda x: ("div", 1.0, x),
    casadi.OP_HYPOT: lambda x, y: ("sqrt", ("add", ("pow", x, 2.0), ("pow", y, 2.0))),
    casadi.OP_LOG1P: _log1p,
    casadi.OP_EXPM1: lambda x: ("mul", ("tanh", ("div", x, 2.0)), ("add", ("exp", x), 1.0)),
    casadi.OP_LT: lambda x, y: ("if_lt", x, y, 1.0, 0.0),
    casadi.OP_LE: lambda x, y: ("if_le", x, y, 1.0, 0.0),
    casadi.OP_EQ: lambda x, y: ("if_eq", x, y, 1.0, 0.0),
    casadi.OP_NE: lambda x, y: ("if_eq", x, y, 0.0, 1.0),
    casadi.OP_NOT: lambda x: ("if_eq", x, 0.0, 1.0, 0.0),
    casadi.OP_AND: lambda x, y: ("if_eq", x, 0.0, 0.0, ("if_eq", y, 0.0, 0.0, 1.0)),
    casadi.OP_OR: lambda x, y: ("if_eq", x, 0.0, ("if_eq", y, 0.0, 0.0, 1.0), 1.0),
    casadi.OP_IF_ELSE_ZERO: lambda condition, x: ("if_eq", condition, 0.0, 0.0, x),
    casadi.OP_FMIN: lambda x, y: ("if_le", x, y, x, y),
    casadi.OP_FMAX: lambda x, y: ("if_le", x, y, y, x),
    casadi.OP_SIGN: lambda x: ("if_lt", x, 0.0, -1.0, ("if_lt", 0.0, x, 1.0, 0.0)),
    casadi.OP_COPYSIGN: lambda x, y: ("mul", ("fabs", x), ("if_lt", y, 0.0, -1.0, 1.0)),
}

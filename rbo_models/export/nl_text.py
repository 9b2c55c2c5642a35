"""The text of an NL file.

Pyomo's writer keeps for each term the set of all terms beneath it, which takes gigabytes for a
risk integral. This one takes time and memory in proportion to the program.
"""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import casadi
import numpy as np

from ..solvers.graph import Graph, graph_of
from .names import distinct_lines
from .program import FlatProgram

_CODES = {
    "add": 0, "sub": 1, "mul": 2, "div": 3, "pow": 5, "floor": 13, "ceil": 14, "fabs": 15,
    "neg": 16, "tanh": 37, "tan": 38, "sqrt": 39, "sinh": 40, "sin": 41, "log": 43, "exp": 44,
    "cosh": 45, "cos": 46, "atanh": 47, "atan": 49, "asinh": 50, "asin": 51, "acosh": 52,
    "acos": 53, "if_lt": "35\no22", "if_le": "35\no23", "if_eq": "35\no24",
}  # fmt: skip


class NlFile:
    """A flat program in the NL format.

    The format puts nonlinear rows and variables first. `rows` and `columns` list the positions in
    the flat program in the order of the file. A variable that no formula uses is left out.
    """

    def __init__(self, flat: FlatProgram) -> None:
        self._flat = flat
        self._graph = graph = graph_of(flat.function)
        self._objective, *self._bodies = graph.outputs
        self._affine = _affine_nodes(graph)
        self.rows = sorted(range(len(self._bodies)), key=lambda i: self._bodies[i] in self._affine)
        self._curved = [body for body in self._bodies if body not in self._affine]
        in_rows = graph.beneath(self._curved)
        in_objective = graph.beneath({self._objective} - self._affine)
        kinds = in_rows & in_objective, in_rows - in_objective, in_objective - in_rows
        self._number_nodes(kinds)

        names = distinct_lines(["objective", *flat.row_names])
        self.row_names = [names[1 + row] for row in self.rows] + names[:1]
        names = distinct_lines(flat.variable_names)
        self.column_names = [names[column] for column in self.columns]

    def _number_nodes(self, kinds: Sequence[set[int]]) -> None:
        """Number the variables and the shared terms, in the order of these kinds of
        nonlinear use.
        """
        graph = self._graph

        variables = {i: node.datum for i, node in enumerate(graph.nodes) if node[0] == "variable"}
        self._variables = [sorted(variables[i] for i in kind & variables.keys()) for kind in kinds]
        linear = sorted(variables[i] for i in variables.keys() - set().union(*kinds))
        self.columns = [column for kind in [*self._variables, linear] for column in kind]
        self._place = {column: place for place, column in enumerate(self.columns)}
        self._terms = [sorted(kind & graph.terms) for kind in kinds]
        terms = (term for kind in self._terms for term in kind)
        self._numbers = {term: number for number, term in enumerate(terms, len(self.columns))}

    def text(self) -> str:
        parts = [self._linear_part(*pair) for pair in self._outputs()]
        coefficients, constants = [part[0] for part in parts], [part[1] for part in parts]
        lines = self._header(coefficients) + self._nonlinear_segments(constants[-1])
        lines += self._bound_segments(constants) + self._linear_segments(coefficients)
        return "\n".join(lines) + "\n"

    def _nonlinear_segments(self, objective_constant: float) -> list[str]:
        lines = []
        for term, number in self._numbers.items():
            lines += [f"V{number} 0 0", *self._formula(term, is_definition=True)]
        for place, row in enumerate(self.rows):
            body = self._bodies[row]
            lines += [f"C{place}", *(["n0"] if body in self._affine else self._formula(body))]
        lines.append(f"O0 {int(self._flat.maximize)}")
        if self._objective in self._affine:
            return [*lines, f"n{objective_constant!r}"]
        return lines + self._formula(self._objective)

    def _bound_segments(self, constants: list[float]) -> list[str]:
        """The start values, the limits of the rows, and the bounds of the variables."""
        flat, lines = self._flat, [f"x{len(self.columns)}"]
        lines += [f"{place} {float(flat.start[i])!r}" for place, i in enumerate(self.columns)]
        lines += ["r"] * bool(self.rows)
        for row, constant in zip(self.rows, constants, strict=False):
            lines.append(_limits(flat.row_lower[row] - constant, flat.row_upper[row] - constant))
        return [*lines, "b", *(_limits(flat.lower[i], flat.upper[i]) for i in self.columns)]

    def _linear_segments(self, coefficients: list[dict[int, float]]) -> list[str]:
        counts = np.bincount(
            [i for row in coefficients[:-1] for i in row], minlength=len(self.columns)
        )
        lines = [f"k{len(counts) - 1}", *map(str, np.cumsum(counts[:-1]))] if self.rows else []
        labels = [*(f"J{place}" for place in range(len(self.rows))), "G0"]
        for label, row in zip(labels, coefficients, strict=True):
            lines += [f"{label} {len(row)}"] * bool(row)
            lines += [f"{place} {value!r}" for place, value in sorted(row.items())]
        return lines

    def _header(self, coefficients: list[dict[int, float]]) -> list[str]:
        lower, upper = self._flat.row_lower, self._flat.row_upper
        ranges = np.count_nonzero(np.isfinite(lower) & np.isfinite(upper) & (lower != upper))
        sizes = f"{len(self.columns)} {len(self.rows)} 1 {ranges} {np.sum(lower == upper)}"
        both, in_rows, in_objective = map(len, self._variables)
        # The format counts leading variables, so the count for the objective may have to include
        # those of the rows.
        spanned = both + (in_rows + in_objective if in_objective else 0)
        return [
            "g3 1 1 0\t# problem rbo",
            f" {sizes}\t# variables, constraints, objectives, ranges, equations",
            f" {len(self._curved)} {int(self._objective not in self._affine)}\t# nonlinear ones",
            " 0 0\t# network constraints",
            f" {both + in_rows} {spanned} {both}\t# nonlinear variables",
            " 0 0 0 1\t# network variables, functions, arithmetic, flags",
            " 0 0 0 0 0\t# discrete variables",
            f" {sum(map(len, coefficients[:-1]))} {len(coefficients[-1])}\t# nonzeros",
            f" {_longest(self.row_names)} {_longest(self.column_names)}\t# longest names",
            " {} {} {} 0 0\t# common expressions".format(*map(len, self._terms)),
        ]

    def _outputs(self) -> Iterator[tuple[int, list[int]]]:
        """The rows in order and then the objective, each with the variables that it uses."""
        objective, rows = self._flat.function.call(x := self._flat.function.sx_in())
        starts, used = casadi.jacobian_sparsity(casadi.vertcat(rows, objective), x[0]).get_crs()
        nodes = [*self._bodies, self._objective]
        for row in [*self.rows, len(self.rows)]:
            yield nodes[row], used[starts[row] : starts[row + 1]]

    def _linear_part(self, output: int, used: list[int]) -> tuple[dict[int, float], float]:
        """Coefficients by column, and a constant. A nonlinear output lists its variables only."""
        if output not in self._affine:
            return {self._place[column]: 0 for column in used}, 0.0
        coefficients, constant = _coefficients(self._graph, output)
        return {self._place[column]: value for column, value in coefficients.items()}, constant

    def _formula(self, root: int, is_definition: bool = False) -> list[str]:
        """The lines of one formula, in prefix notation."""
        lines, waiting = [], [root]
        while waiting:
            index = waiting.pop()
            operation, operands, datum = self._graph.nodes[index]
            if index in self._numbers and not (is_definition and index == root):
                lines.append(f"v{self._numbers[index]}")
            elif operands:
                lines.append(f"o{_CODES[operation]}")
                waiting += reversed(operands)
            else:
                lines.append(f"v{self._place[datum]}" if operation == "variable" else f"n{datum!r}")
        return lines


def _affine_nodes(graph: Graph) -> set[int]:
    affine: set[int] = set()
    for index, (operation, operands, _) in enumerate(graph.nodes):
        if affine.issuperset(operands):
            fixed = [graph.nodes[operand].operation == "constant" for operand in operands]
            is_scaled = (operation == "mul" and any(fixed)) or (operation == "div" and fixed[1])
            if not operands or operation in ("add", "sub", "neg") or is_scaled:
                affine.add(index)
    return affine


def _coefficients(graph: Graph, root: int) -> tuple[dict[int, float], float]:
    """The coefficients of an affine node by variable, and its constant."""
    coefficients, constant = {}, 0.0
    weights, waiting = defaultdict(float, {root: 1.0}), [-root]
    while waiting:
        index = -heapq.heappop(waiting)
        (operation, operands, datum), weight = graph.nodes[index], weights[index]
        if operation == "variable":
            coefficients[datum] = weight
        elif operation == "constant":
            constant += weight * datum
        for operand, share in _shares(graph, operation, operands):
            if operand not in weights:
                heapq.heappush(waiting, -operand)
            weights[operand] += weight * share
    return coefficients, constant


def _shares(graph: Graph, operation: str, operands: tuple[int, ...]) -> Iterable[tuple[int, float]]:
    if operation == "div":
        return [(operands[0], 1 / graph.nodes[operands[1]].datum)]
    if operation == "mul":
        factor, other = sorted(operands, key=lambda i: graph.nodes[i].operation != "constant")
        return [(other, graph.nodes[factor].datum)]
    signs = {"add": (1, 1), "sub": (1, -1), "neg": (-1,)}.get(operation, ())
    return zip(operands, signs, strict=True)


def _limits(lower: float, upper: float) -> str:
    lower, upper = float(lower), float(upper)
    if lower == upper:
        return f"4 {lower!r}"
    if lower == -math.inf:
        return "3" if upper == math.inf else f"1 {upper!r}"
    return f"2 {lower!r}" if upper == math.inf else f"0 {lower!r} {upper!r}"


def _longest(names: Iterable[str]) -> int:
    return max((len(name.encode()) for name in names), default=0)

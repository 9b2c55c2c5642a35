"""A limit state function, split into its random structure and the values that fill it."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from ....algebra import operation as op
from ....algebra.expression import Alias, Apply, Constant, Expression, is_formula, walk
from ....algebra.graph import dependents, of_kind
from ....algebra.state import State, evaluate
from ....algebra.variables import BoundVariable, UVariable
from .structure import Structure
from .template import compiled


class Surface:
    """g as a function of its free u-variables. The `held` ones count as deterministic inputs."""

    def __init__(self, g: Expression, held: Collection[Expression] = frozenset()) -> None:
        nodes = walk([g], is_formula)
        self.u_variables = tuple(x for x in of_kind(UVariable, nodes) if x not in held)
        random = dependents(nodes, self.u_variables, is_formula)
        random_nodes = [node for node in nodes if node in random]
        steps = of_kind(Apply, random_nodes)
        operands = [x for node in steps for x in _variable_operands(node) if x not in random]
        self.moving, fixed = _split_by_design(operands if g in random else [g], nodes)
        self.deterministic = self.moving + fixed
        self.numbers = np.array(
            [x.value if isinstance(x, Constant) else np.nan for x in self.deterministic]
        )
        """The deterministic inputs, with NaN for those that are not constants."""
        self._formulas = {
            i: x for i, x in enumerate(self.deterministic) if not isinstance(x, Constant)
        }
        self.registers: list[Expression] = [*self.u_variables, *self.deterministic, *steps]
        self.template = compiled(self._structure(g, steps, random_nodes))

    def _structure(
        self, g: Expression, steps: Sequence[Apply], random: Sequence[Expression]
    ) -> Structure:
        register = {node: index for index, node in enumerate(self.registers)}
        for node in random:
            if isinstance(node, Alias):
                register[node] = register[node.operands[0]]
        formula = tuple((node.operation, _operands(node, register)) for node in steps)
        return Structure(
            len(self.u_variables), len(self.moving), len(self.deterministic), formula, register[g]
        )

    def __getstate__(self) -> dict[str, Any]:
        # A copy in another process only needs the template and the deterministic inputs.
        return vars(self) | {"registers": []}

    def deterministic_values(
        self, state: State, nodes: Mapping[Any, np.ndarray], count: int
    ) -> np.ndarray:
        """The values of the deterministic inputs, in a row for each node."""
        values = np.empty((count, len(self.deterministic)))
        values[:] = self.numbers
        found = evaluate(list(self._formulas.values()), nodes, state)
        for column, value in zip(self._formulas, found, strict=True):
            values[:, column] = value
        return values


def _split_by_design(
    inputs: Sequence[Expression], nodes: Sequence[Expression]
) -> tuple[list[Expression], list[Expression]]:
    """The distinct inputs that can change during a solve, and those that cannot."""
    seeds = [x for x in nodes if not (is_formula(x) or isinstance(x, Constant | BoundVariable))]
    moving, distinct = dependents(nodes, seeds, is_formula), dict.fromkeys(inputs)
    return [x for x in distinct if x in moving], [x for x in distinct if x not in moving]


def _variable_operands(node: Apply) -> tuple[Expression, ...]:
    # A constant exponent stays in the formula: x**2 has derivatives where x**y has none.
    if node.operation is op.POWER and isinstance(node.operands[1], Constant):
        return node.operands[:1]
    return node.operands


def _operands(node: Apply, register: Mapping[Expression, int]) -> tuple[int | float, ...]:
    variable = _variable_operands(node)
    exponents = [_Exponent(x) for x in node.operands[len(variable) :]]
    return (*[register[x] for x in variable], *exponents)


class _Exponent(float):
    """A number that never equals a register, as 2.0 would equal 2."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Exponent) and float(self) == float(other)

    __hash__ = float.__hash__

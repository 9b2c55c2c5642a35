"""Users' formulas on arrays, and the factors that they have in common."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...algebra import operation as op
from ...algebra.expression import ONE, Apply, Constant, Expression, walk
from ...algebra.state import State, evaluate
from ...algebra.variables import time


@dataclass(frozen=True)
class FormulaReader:
    """Evaluates formulas in a state, with some designs replaced by a population's values.

    Arrays start with an axis for the plans of the population, of length 1 if there is none.
    """

    state: State
    population: Mapping[Expression, np.ndarray] = field(default_factory=dict)
    size: int = 1

    def __call__(
        self,
        formulas: Sequence[Expression],
        times: np.ndarray | None = None,
        more: Mapping[Expression, np.ndarray] | None = None,
    ) -> np.ndarray:
        """An array of the shape of `times`, with one more axis for the formulas."""
        shape = (self.size,) if times is None else times.shape
        column = (-1,) + (1,) * (len(shape) - 1)
        known = {design: values.reshape(column) for design, values in self.population.items()}
        known |= {} if times is None else {time: times}
        table = np.empty((*shape, len(formulas)))
        numbers = [x.value if isinstance(x, Constant) else None for x in formulas]
        table[...] = [number or 0.0 for number in numbers]
        others = [index for index, number in enumerate(numbers) if number is None]
        if others:
            found = evaluate([formulas[i] for i in others], {**known, **(more or {})}, self.state)
            for index, values in zip(others, found, strict=True):
                table[..., index] = values
        return table


def without_zeros(formula: Expression) -> Expression:
    """The number that the formula is, if all else in it is multiplied by zero; or the formula.

    Arithmetic on whole arrays makes such entries, as `0 / design`.
    """
    numbers: dict[Expression, float] = {}
    for node in walk([formula], lambda node: isinstance(node, Apply)):
        if type(node) is Constant:
            numbers[node] = node.value
        elif isinstance(node, Apply):
            values = [numbers.get(operand) for operand in node.operands]
            if (node.operation is op.MULTIPLY and 0 in values) or (
                node.operation is op.DIVIDE and values[0] == 0
            ):
                numbers[node] = 0.0
            elif None not in values and isinstance(node.operation, op.Operation):
                numbers[node] = float(node.operation.numeric(*values))
    return Constant(numbers[formula]) if formula in numbers else formula


def factored(formulas: Sequence[Expression]) -> tuple[list[Expression], np.ndarray]:
    """Each formula as a number times a profile: the few distinct profiles, and those numbers.

    The numbers form a matrix with a row for each profile and a column for each formula.
    """
    factoring = _Factoring()
    for node in walk(formulas, lambda node: isinstance(node, Apply)):
        factoring.add(node)
    pairs = [factoring.split[formula] for formula in formulas]
    profiles = {factoring.kind_of[x]: x for factor, x in pairs if factor} or {-1: ONE}
    factors = [
        [factor * (factoring.kind_of[x] == kind) for factor, x in pairs] for kind in profiles
    ]
    return list(profiles.values()), np.array(factors)


class _Factoring:
    """Splits each node into a number and a profile.

    Profiles that were written twice are of one kind.
    """

    def __init__(self) -> None:
        self.split: dict[Expression, tuple[float, Expression]] = {}
        self.kind_of: dict[Expression, int] = {ONE: -1}
        self._kinds: dict[Hashable, int] = {}

    def add(self, node: Expression) -> None:
        """Its operands must have been added."""
        if isinstance(node, Constant):
            self.split[node] = node.value, ONE
        elif not isinstance(node, Apply):
            self.split[node] = 1.0, self._profile(node, id(node))
        elif node.operation in (op.MULTIPLY, op.DIVIDE) and self.split[node.operands[1]][0]:
            self.split[node] = self._product(node)
        else:
            operands = [self.split[operand] for operand in node.operands]
            key = (node.operation, *((factor, self.kind_of[x]) for factor, x in operands))
            self.split[node] = 1.0, self._profile(node, key)

    def _product(self, node: Apply) -> tuple[float, Expression]:
        (first, left), (second, right) = (self.split[operand] for operand in node.operands)
        factor = float(node.operation.numeric(first, second))
        if right is ONE:
            return factor, left
        if left is ONE and node.operation is op.MULTIPLY:
            return factor, right
        key = (node.operation, self.kind_of[left], self.kind_of[right])
        return factor, self._profile(Apply(node.operation, (left, right)), key)

    def _profile(self, profile: Expression, key: Hashable) -> Expression:
        self.kind_of[profile] = self._kinds.setdefault(key, len(self._kinds))
        return profile

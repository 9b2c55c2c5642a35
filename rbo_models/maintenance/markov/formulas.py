"""Users' formulas on arrays, and the factors that they have in common."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...algebra import operation as op
from ...algebra.expression import Apply, Constant, Expression, walk
from ...algebra.state import State, evaluate
from ...algebra.variables import time


@dataclass(frozen=True)
class Reader:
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


def factored(formulas: Sequence[Expression]) -> tuple[list[Expression], np.ndarray]:
    """Few profiles, and a matrix (profiles x formulas) of the numbers that multiply them."""
    one = Constant(1.0)
    kinds: dict[Hashable, int] = {}
    split: dict[Expression, tuple[float, Expression]] = {}
    kind_of: dict[Expression, int] = {one: -1}

    def known(profile: Expression, key: Hashable) -> Expression:
        # Formulas that are written twice, as in a loop over states, are one profile.
        kind_of[profile] = kinds.setdefault(key, len(kinds))
        return profile

    def written(node: Expression) -> tuple[float, int]:
        return split[node][0], kind_of[split[node][1]]

    for node in walk(formulas, lambda node: isinstance(node, Apply)):
        if isinstance(node, Constant):
            split[node] = node.value, one
        elif not isinstance(node, Apply):
            split[node] = 1.0, known(node, id(node))
        elif node.operation in (op.MULTIPLY, op.DIVIDE) and split[node.operands[1]][0]:
            (first, left), (second, right) = (split[operand] for operand in node.operands)
            if right is one or (left is one and node.operation is op.MULTIPLY):
                profile = left if right is one else right
            else:
                key = (node.operation, kind_of[left], kind_of[right])
                profile = known(Apply(node.operation, (left, right)), key)
            split[node] = float(node.operation.numeric(first, second)), profile
        else:
            split[node] = 1.0, known(node, (node.operation, *map(written, node.operands)))

    profiles = {kind_of[split[x][1]]: split[x][1] for x in formulas if split[x][0]} or {-1: one}
    factors = [[size * (own == kind) for size, own in map(written, formulas)] for kind in profiles]
    return list(profiles.values()), np.array(factors)

"""Reliability measures at many given values of some of their random variables."""

from __future__ import annotations

import copy
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any, Self

import casadi
import numpy as np

from ..algebra.expression import Expression, is_formula, walk
from ..algebra.implicit import Check
from ..algebra.program import Program
from ..algebra.state import State
from ..errors import ModelError
from ..stochastic.processes import processes_in
from .beta_points import BetaPoints
from .limit_state import BetaPoint, LimitState


class Conditional:
    """Indices and alphas, given the `held` leaves. Immutable; `at` gives the values at nodes."""

    def __init__(self, quantities: Sequence[Expression], held: Collection[Any]) -> None:
        self._readings = {quantity: _reading(quantity, held) for quantity in quantities}
        self.limit_states = list(dict.fromkeys(own for own, _ in self._readings.values()))
        self._found: dict[LimitState, BetaPoints] = {}
        for limit_state in self.limit_states:
            if all(leaf in held for leaf in limit_state.leaves):
                raise ModelError(
                    f"The expectation runs over every random variable of '{limit_state.name}', "
                    "which leaves its fragility a step. Give the resistance some scatter, or use "
                    ".probability outside the expectation."
                )

    def at(self, nodes: Mapping[Any, np.ndarray], state: State, thorough: bool) -> Self:
        """Each node starts from the nearest one that is known."""
        twin = copy.copy(self)
        twin._found = {}
        for own in self.limit_states:
            given = {leaf: nodes[leaf] for leaf in own.leaves if leaf in nodes}
            before = self._found.get(own)
            twin._found[own] = before.moved(given) if before else BetaPoints(own, given)
        return twin._settled(state, thorough)

    def again(self, state: State, thorough: bool) -> Self:
        """At the same nodes, for the state's design."""
        return self._copy()._settled(state, thorough)

    def _copy(self) -> Self:
        twin = copy.copy(self)
        twin._found = {own: found.copy() for own, found in self._found.items()}
        return twin

    def _settled(self, state: State, thorough: bool) -> Self:
        BetaPoints.settle_all(list(self._found.values()), state, thorough)
        return self

    def values(self) -> dict[Expression, Any]:
        columns = {own: (found.beta, found.alphas) for own, found in self._found.items()}
        return self._read(columns)

    def lower(self, program: Program) -> dict[Expression, casadi.SX]:
        parts = {own: found.lower(program) for own, found in self._found.items()}
        return self._read({own: (part.beta, part.alphas.T) for own, part in parts.items()})

    def _read(self, columns: Mapping[LimitState, tuple[Any, Any]]) -> dict[Expression, Any]:
        values = {}
        for quantity, (own, leaf) in self._readings.items():
            beta, alphas = columns[own]
            places = {x: place for place, x in enumerate(self._found[own].leaves)}
            if leaf is None:
                values[quantity] = beta
            else:
                values[quantity] = alphas[:, places[leaf]] if leaf in places else 0 * alphas[:, 0]
        return values

    def layout(self) -> Hashable:
        return tuple(found.layout() for found in self._found.values())

    def start(self) -> np.ndarray:
        return np.concatenate([np.empty(0), *(found.start() for found in self._found.values())])

    def data(self) -> np.ndarray:
        return np.concatenate([np.empty(0), *(found.data() for found in self._found.values())])

    def adopted(self, unknowns: np.ndarray) -> Self:
        twin = self._copy()
        for found in twin._found.values():
            own, unknowns = np.split(unknowns, [len(found.start())])
            found.adopt(own)
        return twin

    def is_lost(self) -> bool:
        """Whether a limit state is so sure to fail at every node that no design is told apart."""
        return any(np.all(~x.in_reach & (x.beta < 0)) for x in self._found.values())

    def is_saturated(self, weights: np.ndarray) -> bool:
        """Whether a limit state is likely to fail at most of the nodes, by their weights."""
        return any(weights[found.beta < 1].sum() > 0.5 for found in self._found.values())

    def checks(self, state: State) -> list[Check]:
        return [check for found in self._found.values() for check in found.report(state).checks]


def _reading(quantity: Expression, held: Collection[Any]) -> tuple[LimitState, Any]:
    """The limit state, and the leaf if the quantity is an alpha."""
    source = quantity.operands[0]
    if not isinstance(source, BetaPoint):
        raise unsupported(quantity)
    limit_state = source.limit_state
    if quantity is limit_state.beta:
        return limit_state, None
    for process in processes_in([limit_state.g]):
        if process.variable.leaf in held:
            raise ModelError(
                f"The expectation holds the process '{process.name}' fixed, so it has no "
                "crossings. Run over variables that do not change in time; in rbo.correlated, "
                "list those before the processes' variables."
            )
    return limit_state, next(x for x in limit_state.leaves if limit_state.alpha(x) is quantity)


def unsupported(quantity: Expression) -> ModelError:
    return ModelError(
        f"'{quantity}' depends on a variable of the expectation, but cannot be taken at given "
        "values of it. An expectation holds formulas, and the first-order probabilities and rates "
        "of limit states and series systems. For nested ones, list all variables in one call."
    )


def inner_quantities(limit_state: LimitState) -> list[Expression]:
    return [x for x in walk([limit_state.g], is_formula) if x.operands and not is_formula(x)]

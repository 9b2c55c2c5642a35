"""Reliability measures at many given values of some of their random variables."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Self

import casadi
import numpy as np

from ...algebra.expression import Expression
from ...algebra.implicit import Check, Source
from ...algebra.program import Program
from ...algebra.state import State
from ..event import modes_of
from ..form.beta_points import BetaPoints
from ..form.limit_state import BetaPoint, LimitState
from ..systems.series import SeriesSystem
from ..systems.unions import Union, union_of

_LIKELY = 0.5
_MOST_NODES, _MOST_DESIGN_POINTS = 100_000, 6_000


class Conditional:
    """First-order indices and alphas at nodes. It is immutable, and has no nodes at first."""

    def __init__(self, quantities: Sequence[Expression]) -> None:
        self._readings = {quantity: _reading(quantity) for quantity in quantities}
        events = list(dict.fromkeys(event for event, _ in self._readings.values()))
        self._systems = [event for event in events if isinstance(event, SeriesSystem)]
        self.limit_states = list(dict.fromkeys(x for event in events for x in modes_of(event)))
        self.operands = self.formulas = [limit_state.g for limit_state in self.limit_states]
        self.is_lifted = bool(quantities)
        self.most_nodes = _MOST_DESIGN_POINTS // len(self.formulas) if quantities else _MOST_NODES
        self._found: dict[LimitState, BetaPoints] = {}
        self._unions: dict[SeriesSystem, Union] = {}

    def at(self, nodes: Mapping[Any, np.ndarray], state: State) -> Self:
        """At other nodes, each of which starts from the nearest one that is known."""
        twin = copy.copy(self)
        twin._found, twin._unions = {}, {}
        for own in self.limit_states:
            given = {leaf: nodes[leaf] for leaf in own.leaves if leaf in nodes} or nodes
            before = self._found.get(own)
            twin._found[own] = before.moved(given) if before else BetaPoints(own, given)
        twin._settle(state, thorough=False)
        # Values can be compared between lattices only if they come from the same bound.
        for system, union in self._unions.items():
            twin._unions[system].pairs = union.pairs
        return twin

    def again(self, state: State, thorough: bool) -> Self:
        """At the same nodes, for the state's design."""
        twin = self._copy()
        twin._settle(state, thorough)
        return twin

    def _copy(self) -> Self:
        twin = copy.copy(self)
        twin._found = {own: found.copy() for own, found in self._found.items()}
        twin._unions = dict(self._unions)
        return twin

    def _settle(self, state: State, thorough: bool) -> None:
        BetaPoints.settle_all(list(self._found.values()), state, thorough)
        for system in self._systems:
            modes = [self._found[mode] for mode in system.modes]
            leaves = [mode.leaves for mode in modes]
            union = self._unions.get(system) or union_of(system.dependence, leaves, system.name)
            betas, alphas = [mode.beta for mode in modes], [mode.alphas for mode in modes]
            self._unions[system] = union.settled(betas, alphas, thorough)

    def values(self) -> dict[Expression, Any]:
        betas = {event: own.beta for event, own in (self._found | self._unions).items()}
        return self._read(betas, {own: found.alphas for own, found in self._found.items()})

    def lower(self, program: Program, owner: Source) -> dict[Expression, casadi.SX]:
        parts = {own: found.lower(program) for own, found in self._found.items()}
        betas: dict[Any, casadi.SX] = {own: part.beta for own, part in parts.items()}
        for system, union in self._unions.items():
            modes = [parts[mode] for mode in system.modes]
            betas[system] = union.lower(program, [x.beta for x in modes], [x.alphas for x in modes])
        return self._read(betas, {own: part.alphas.T for own, part in parts.items()})

    def _read(self, betas: Mapping[Any, Any], alphas: Mapping[Any, Any]) -> dict[Expression, Any]:
        values = {}
        for quantity, (event, leaf) in self._readings.items():
            values[quantity] = betas[event]
            if leaf is not None:
                places = [i for i, own in enumerate(self._found[event].leaves) if own is leaf]
                values[quantity] = alphas[event][:, places[0]] if places else 0 * betas[event]
        return values

    def layout(self) -> Hashable:
        return tuple(own.layout() for own in (self._found | self._unions).values())

    def start(self) -> np.ndarray:
        return np.concatenate([np.empty(0), *(found.start() for found in self._found.values())])

    def data(self) -> np.ndarray:
        parts = (self._found | self._unions).values()
        return np.concatenate([np.empty(0), *(own.data() for own in parts)])

    def frozen(self) -> list[str]:
        return [text for union in self._unions.values() for text in union.frozen()]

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
        return any(weights[found.beta < _LIKELY].sum() > 0.5 for found in self._found.values())

    def checks(self, state: State) -> list[Check]:
        return [check for found in self._found.values() for check in found.report(state).checks]


def is_first_order(quantity: Expression) -> bool:
    """Whether it is the index or an alpha of a limit state, or the index of a plain system."""
    source = quantity.operands[0]
    system = getattr(source, "system", None)
    if isinstance(system, SeriesSystem):
        return source is system.source and not system.is_corrected
    return isinstance(source, BetaPoint)


def _reading(quantity: Expression) -> tuple[Any, Any]:
    """The limit state or system, and the leaf if the quantity is an alpha."""
    source: Any = quantity.operands[0]
    if not isinstance(source, BetaPoint):
        return source.system, None
    limit_state = source.limit_state
    if quantity is limit_state.beta:
        return limit_state, None
    return limit_state, next(x for x in limit_state.leaves if limit_state.alpha(x) is quantity)

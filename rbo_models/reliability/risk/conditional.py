"""Reliability measures at many given values of some of their random variables."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Protocol, Self

import casadi
import numpy as np

from ...algebra.blocks import Blocks, SolvedBlocks
from ...algebra.entry import Entry
from ...algebra.expression import Expression
from ...algebra.implicit import Check
from ...algebra.program import Program
from ...algebra.state import State
from ...numerics.beta_ranges import SATURATED_BETA
from ..event import modes_of
from ..form.beta_points import BetaPoints
from ..form.limit_state import FirstOrderAlpha, FirstOrderMeasure, LimitState
from ..form.nodes import NodalPoints
from ..systems.series import SeriesSystem, SystemIndex
from ..systems.unions import Union, union_of

_MOST_NODES, _MOST_DESIGN_POINTS = 100_000, 6_000


class ConditionalMeasures(Protocol):
    """Quantities at the nodes of a risk integral. It is immutable, and has no nodes at first."""

    operands: Sequence[Expression]
    formulas: Sequence[Expression]
    limit_states: Sequence[LimitState]
    has_unknowns: bool
    most_nodes: int

    @property
    def noise(self) -> float:
        """See `NodalPoints.noise`."""
        return 0.0

    def at(self, nodes: Mapping[Any, np.ndarray], state: State) -> Self:
        """The measures at other nodes, for the state's design."""

    def again(self, state: State, global_search: bool) -> Self:
        """The measures at the same nodes, for the state's design."""

    def values(self) -> dict[Expression, Any]:
        """An array over the nodes for each quantity."""

    def lower(self, program: Program, name: str) -> dict[Expression, casadi.SX]:
        """A column over the nodes for each quantity."""

    def is_saturated(self, weights: np.ndarray) -> bool:
        """Whether failure is likely at most of the nodes, by their weights."""

    def always_fails(self) -> bool:
        """Whether a limit state is so sure to fail at every node that it has no gradient."""

    def layout(self) -> Hashable: ...

    def blocks(self) -> Blocks: ...

    def adopted(self, solved: SolvedBlocks) -> Self: ...

    def frozen(self) -> list[str]: ...

    def checks(self, state: State) -> list[Check]: ...


class Conditional(ConditionalMeasures):
    """First-order indices and alphas, which are found for all nodes at once."""

    def __init__(self, quantities: Sequence[Expression]) -> None:
        self._events = {quantity: first_order_event(quantity) for quantity in quantities}
        events = [event for event in dict.fromkeys(self._events.values()) if event is not None]
        self._systems = [event for event in events if isinstance(event, SeriesSystem)]
        self.limit_states = list(dict.fromkeys(x for event in events for x in modes_of(event)))
        self.operands = self.formulas = [limit_state.g for limit_state in self.limit_states]
        self.has_unknowns = bool(quantities)
        self.most_nodes = _MOST_DESIGN_POINTS // len(self.formulas) if quantities else _MOST_NODES
        self._points = NodalPoints.of(self.limit_states)
        self._unions: dict[SeriesSystem, Union] = {}

    @property
    def _found(self) -> dict[LimitState, BetaPoints]:
        return dict(zip(self.limit_states, self._points.by_mode, strict=True))

    def at(self, nodes: Mapping[Any, np.ndarray], state: State) -> Self:
        moved = copy.copy(self)
        moved._points, moved._unions = self._points.at(nodes), {}
        twin = moved.again(state, global_search=False)
        # Values on different lattices can be compared only if they come from the same bound of the
        # system.
        for system, union in self._unions.items():
            twin._unions[system].pairs = union.pairs
        return twin

    def again(self, state: State, global_search: bool) -> Self:
        twin = copy.copy(self)
        twin._points, twin._unions = self._points.searched(state, global_search), {}
        found = twin._found
        for system in self._systems:
            modes = [found[mode] for mode in system.modes]
            u_variables = [mode.u_variables for mode in modes]
            union = self._unions.get(system) or union_of(
                system.dependence, u_variables, system.name
            )
            betas, alphas = [mode.beta for mode in modes], [mode.alphas for mode in modes]
            twin._unions[system] = union.with_modes(betas, alphas, global_search)
        return twin

    def values(self) -> dict[Expression, Any]:
        betas = {event: own.beta for event, own in (self._found | self._unions).items()}
        return self._read(betas, {own: found.alphas for own, found in self._found.items()})

    def lower(self, program: Program, name: str) -> dict[Expression, casadi.SX]:
        parts = dict(zip(self.limit_states, self._points.lower(program), strict=True))
        betas: dict[Any, casadi.SX] = {own: part.beta for own, part in parts.items()}
        for system, union in self._unions.items():
            modes = [parts[mode] for mode in system.modes]
            with program.group(system):
                betas[system] = union.lower(
                    program, [x.beta for x in modes], [x.alphas for x in modes]
                )
        return self._read(betas, {own: part.alphas.T for own, part in parts.items()})

    def _read(self, betas: Mapping[Any, Any], alphas: Mapping[Any, Any]) -> dict[Expression, Any]:
        values, found = {}, self._found
        for quantity, event in self._events.items():
            values[quantity] = betas[event]
            if isinstance(quantity, FirstOrderAlpha):
                u_variables = found[quantity.limit_state].u_variables
                places = [place for place, x in enumerate(u_variables) if x is quantity.u_variable]
                values[quantity] = alphas[event][:, places[0]] if places else 0 * betas[event]
        return values

    def layout(self) -> Hashable:
        return self._points.layout(), *(union.layout() for union in self._unions.values())

    def blocks(self) -> Blocks:
        unions: dict[Hashable, Blocks] = {x: union.blocks() for x, union in self._unions.items()}
        return {"points": self._points.blocks(), **unions}

    def frozen(self) -> list[str]:
        return [text for union in self._unions.values() for text in union.frozen()]

    def adopted(self, solved: SolvedBlocks) -> Self:
        twin = copy.copy(self)
        twin._points = self._points.adopted(solved)
        return twin

    def always_fails(self) -> bool:
        return any(np.all(~x.in_range & (x.beta < 0)) for x in self._points.points)

    def is_saturated(self, weights: np.ndarray) -> bool:
        return any(weights[x.beta < SATURATED_BETA].sum() > 0.5 for x in self._points.points)

    @property
    def noise(self) -> float:
        return self._points.noise

    def checks(self, state: State) -> list[Check]:
        return self._points.checks(state)


def first_order_event(quantity: Expression) -> LimitState | SeriesSystem | None:
    """The limit state or the uncorrected system whose index, or alpha, the quantity is."""
    if isinstance(quantity, FirstOrderMeasure):
        return quantity.limit_state
    if isinstance(quantity, Entry) and isinstance(quantity.source, SystemIndex):
        return None if quantity.source.system.is_corrected else quantity.source.system
    return None

"""Any measure at given values of some of its random variables, with a whole model for each node.

This is the slow and general way. `Conditional` takes first-order measures at all nodes at once.
"""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import casadi
import numpy as np

from ...algebra.blocks import Blocks, SolvedBlocks
from ...algebra.expression import Constant, Expression, is_formula, walk
from ...algebra.graph import sources_by_depth
from ...algebra.implicit import Check, Implicit, Source
from ...algebra.program import Program
from ...algebra.roles import GuidesRestarts, has_role
from ...algebra.state import State, evaluate
from ...algebra.substitute import substitute
from ...algebra.variables import BoundVariable, Design, Input, Parameter, UVariable, time
from ...errors import ModelError
from ...stochastic.variable import RandomVariable
from ..form.limit_state import BetaPoint
from .conditional import ConditionalMeasures

_MOST_NODES = 400


class _IdleVariable(UVariable):
    """Keeps a variable's place among the alphas, while a parameter gives its value."""

    def compute(self, state: State) -> Any:
        return 0.0

    def symbolic(self, program: Program) -> Any:
        return casadi.SX(0.0)


class Replicas(ConditionalMeasures):
    """Any quantities, with a copy of the model for each node."""

    has_unknowns = True
    most_nodes = _MOST_NODES

    def __init__(self, quantities: Sequence[Expression], held: Sequence[UVariable]) -> None:
        nodes = walk(quantities)
        self._quantities = quantities
        self._inputs = [node for node in nodes if isinstance(node, Input)]
        random = [node for node in nodes if isinstance(node, UVariable | RandomVariable)]
        self.operands = [*self._inputs, *(x for x in random if time not in set(walk([x])))]
        self.formulas = [x for node in nodes if not is_formula(node) for x in node.operands]
        self.limit_states = [node.limit_state for node in nodes if isinstance(node, BetaPoint)]
        self._levels = {x: Parameter(x.name, 0.0) for x in held}
        self._twins = _held_copies(quantities, self._levels)
        self._layers = sources_by_depth(walk(self._twins))
        self._points = np.empty((0, len(held)))
        self._states: list[State] = []

    def at(self, nodes: Mapping[Any, np.ndarray], state: State) -> Self:
        """The copies at other nodes.

        A new node starts afresh, since no source expects its data to change.
        """
        twin = copy.copy(self)
        twin._points = np.column_stack([nodes[x] for x in self._levels])
        known = dict(zip(map(tuple, self._points.tolist()), self._states, strict=True))
        twin._states = [
            known.get(point) or State(dict(zip(self._levels.values(), point, strict=True)))
            for point in map(tuple, twin._points.tolist())
        ]
        # Corrections and discrete choices are updated only in a global search, and all nodes must
        # be treated alike.
        return twin.again(state, global_search=True)

    def again(self, state: State, global_search: bool) -> Self:
        twin = copy.copy(self)
        twin._states = [
            own.copy({x: state.values[x] for x in self._inputs}) for own in self._states
        ]
        if twin._states:
            twin._states[0].check_guards(walk(self._twins), unknown=(BoundVariable, Source, Design))
        for own in twin._states:
            own.inner_solve(self._layers, global_search)
        return twin

    def values(self) -> dict[Expression, Any]:
        rows = np.array([evaluate(self._twins, {}, own) for own in self._states], dtype=float)
        return dict(zip(self._quantities, rows.T, strict=True))

    def lower(self, program: Program, name: str) -> dict[Expression, casadi.SX]:
        rows, shared = [], {x: program.symbol(x) for x in self._inputs}
        for node, own in enumerate(self._states):
            with program.group(node):
                levels = casadi.vertsplit(program.constants("levels"))
                symbols = shared | dict(zip(self._levels.values(), levels, strict=True))
                with program.submodel(own, symbols, f"{name}[{node}].") as inner:
                    for source in _in_use(own):
                        inner.part(source)
                    rows.append(casadi.hcat(inner.lower_all(self._twins)))
        return dict(zip(self._quantities, casadi.horzsplit(casadi.vcat(rows)), strict=True))

    def _implicits(self) -> Iterator[Implicit]:
        return (implicit for own in self._states for implicit in own.implicits.values())

    def layout(self) -> Hashable:
        return tuple((x, own.implicit(x).layout()) for own in self._states for x in _in_use(own))

    def blocks(self) -> Blocks:
        blocks: dict[int, dict[Hashable, Any]] = {}
        for node, (point, own) in enumerate(zip(self._points, self._states, strict=True)):
            blocks[node] = {x: own.implicit(x).blocks() for x in _in_use(own)}
            blocks[node]["levels"] = point
        return blocks

    def frozen(self) -> list[str]:
        return list({text: None for implicit in self._implicits() for text in implicit.frozen()})

    def adopted(self, solved: SolvedBlocks) -> Self:
        twin = copy.copy(self)
        twin._states = [own.copy() for own in self._states]
        for node, own in enumerate(twin._states):
            for source, implicit in own.implicits.items():
                if unknowns := solved.group(node, source):
                    implicit.adopt(unknowns)
        return twin

    def always_fails(self) -> bool:
        return False

    def is_saturated(self, weights: np.ndarray) -> bool:
        flags = [
            any(has_role(x, GuidesRestarts) and x.is_saturated() for x in own.implicits.values())
            for own in self._states
        ]
        return bool(weights[flags].sum() > 0.5)

    def checks(self, state: State) -> list[Check]:
        """Each kind of check once: its first failure, if there is one."""
        found: dict[str, Check] = {}
        try:
            self._states[len(self._states) // 2].check_guards(walk(self._twins))
        except ModelError as error:
            return [Check("valid ranges", False, str(error))]
        for point, own in zip(self._points, self._states, strict=True):
            pairs = zip(self._levels, point, strict=True)
            where = ", ".join(f"'{u_variable.name}' at u = {u:.3g}" for u_variable, u in pairs)
            for check in (x for part in own.implicits.values() for x in part.report(own).checks):
                if check.name not in found or (found[check.name].passed and not check.passed):
                    detail = "at every node" if check.passed else f"With {where}: {check.detail}"
                    found[check.name] = replace(check, detail=detail)
        return list(found.values())


def _in_use(state: State) -> list[Source]:
    return [source for source, implicit in state.implicits.items() if not implicit.is_idle]


def _held_copies(
    quantities: Sequence[Expression], levels: Mapping[UVariable, Parameter]
) -> list[Expression]:
    """Copies of the quantities, in which a parameter stands for each held u-variable."""
    kept = (x for x in walk(quantities) if isinstance(x, Input | BoundVariable | Constant))
    idle: dict[Any, Expression] = {x: _IdleVariable(x.name) for x in levels}
    twins = copy.deepcopy(list(quantities), {id(x): idle.get(x, x) for x in kept})
    variables = [node for node in walk(twins) if isinstance(node, RandomVariable)]
    given = {idle[x]: level + 0.0 * idle[x] for x, level in levels.items()}
    # Only random variables hold u-variables, and nothing but these copies has seen them yet.
    for variable in variables:
        variable.operands = (substitute(variable.operands[0], given | {x: x for x in variables}),)
    return twins

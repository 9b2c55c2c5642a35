"""The beta-points of a limit state during a solve: one, or one for each node of a grid."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import casadi
import numpy as np

from ...algebra.implicit import Implicit, Report
from ...algebra.program import Program
from ...algebra.special import NORMAL_REACH
from ...algebra.state import State
from .corner_kkt import MarginBlocks
from .diagnostics import describe
from .function.template import Template
from .kkt import Blocks
from .search.cuts import DEPTH, Cut
from .search.design_point import DesignPoint
from .search.search import REACH, find
from .search.search_state import Target
from .selection import Form, Holding

if TYPE_CHECKING:
    from .limit_state import LimitState

_PLATEAU = 0.5


@dataclass(frozen=True)
class Indices:
    """A column of betas, and a column of alphas for each of them."""

    beta: casadi.SX
    alphas: casadi.SX


class BetaPoints(Implicit):
    """`nodes` gives time, or random leaves that are held fixed, one value for each node.

    Once settled, `beta`, `points`, `alphas` and `in_reach` have one entry for each node.
    """

    def __init__(
        self, limit_state: LimitState, nodes: Mapping[Any, np.ndarray] | None = None
    ) -> None:
        self.limit_state = limit_state
        self.nodes = {leaf: np.asarray(x, dtype=float) for leaf, x in (nodes or {}).items()}
        self.count = max(map(len, self.nodes.values()), default=1)
        self.surface = limit_state.surface(frozenset(self.nodes))
        self.leaves = self.surface.leaves
        self.targets: Sequence[Target] = ()
        self._guesses: Sequence[Sequence[Any]] = [()] * self.count
        self._blocks: Sequence[Blocks] = ()
        self._slots: np.ndarray | None = None
        self._is_thorough = False
        self._form = Form.WEIGHTS
        self._held: Sequence[Holding] = [Holding()] * self.count
        self._is_whole = False  # whether every node is in the program, needed or not

    @property
    def others(self) -> list[list[np.ndarray]]:
        """The farther design points that were found, for each node."""
        return [[point.u for point in target.points[1:]] for target in self.targets]

    def hessians(self) -> np.ndarray:
        """The Hessian of g over the length of its gradient, at each node's point."""
        none = np.zeros((len(self.leaves),) * 2)
        return np.array([x.points[0].bending if x.points else none for x in self.targets])

    def moved(self, nodes: Mapping[Any, np.ndarray]) -> BetaPoints:
        """The same limit state at other nodes, each started from the nearest of these."""
        twin = BetaPoints(self.limit_state, nodes)
        twin.needed = self.needed
        if self.nodes and self.nodes.keys() == twin.nodes.keys():
            apart = sum(np.abs(twin.nodes[x][:, None] - self.nodes[x]) for x in self.nodes)
            twin._guesses = [self._guesses[index] for index in np.argmin(apart, axis=1)]
        return twin

    def start_from(self, guesses: Sequence[tuple[Template, np.ndarray]]) -> None:
        """Begin the next search at these points, each on g or on one of its smooth pieces."""
        self._guesses, self._slots = [guesses], None

    def use(self, form: Form) -> None:
        if form is not self._form:
            self._form, self._slots = form, None

    def settle(self, state: State, thorough: bool) -> None:
        self.settle_all([self], state, thorough)

    @classmethod
    def settle_all(cls, implicits: Sequence[Self], state: State, thorough: bool) -> None:
        waiting = [own for own in implicits if own._prepare(state, thorough)]
        find([target for own in waiting for target in own.targets], thorough)
        for own in waiting:
            own._choose()
        searched = set(waiting)
        for own in implicits:
            if own in searched or not own._is_whole:
                own._attach(keep=own._is_thorough)

    def _prepare(self, state: State, thorough: bool) -> bool:
        """Whether there is anything new to search for."""
        slots = self.surface.slot_values(state, self.nodes, self.count)
        is_known = self._slots is not None and np.array_equal(slots, self._slots)
        if is_known and (self._is_thorough or not thorough):
            return False
        template = self.surface.template
        self._slots, self._is_thorough = slots, thorough
        rows = zip(slots, self._guesses, strict=True)
        wants_rivals = self._form is Form.RIVALS and template.is_small
        self.targets = [Target(template, *row, wants_rivals=wants_rivals) for row in rows]
        return True

    def _choose(self) -> None:
        pairs = zip(self._held, self.targets, strict=True)
        self._held = [held.after(target, self._form, bool(self.nodes)) for held, target in pairs]
        self._guesses = [[(x.template, x.u) for x in held.points] for held in self._held]

    @property
    def _cuts(self) -> Sequence[Cut]:
        return self._held[0].cuts if self._blocks else ()

    def _attach(self, keep: bool) -> None:
        attached = {node for blocks in self._blocks for node in blocks.nodes} if keep else set()
        reach = math.inf if self.needed and not self.nodes else REACH
        kinds: dict[tuple[Any, ...], list[tuple[int, DesignPoint]]] = {}
        self.in_reach = np.zeros(self.count, dtype=bool)
        self.points = np.zeros((self.count, len(self.leaves)))
        self.alphas = np.zeros_like(self.points)
        self.true_beta = np.empty(self.count)
        for node, (target, held) in enumerate(zip(self.targets, self._held, strict=True)):
            chosen = held.points
            side = -1.0 if math.isnan(target.side) else target.side
            distance = target.distance if target.is_resolved else target.crossing
            self.true_beta[node] = side * distance + 0.0
            if chosen:
                self.points[node], self.alphas[node] = chosen[0].u, chosen[0].alpha
                self.in_reach[node] = target.distance <= reach or node in attached
            for point in chosen if self.in_reach[node] else ():
                kinds.setdefault(self._kind_of(point), []).append((node, point))
        self._blocks = [kind[0](*zip(*pairs, strict=True)) for kind, pairs in kinds.items()]
        self._is_whole = bool(np.all(np.abs(self.true_beta) <= REACH) and self.in_reach.all())
        self.beta = self.true_beta.copy()
        if not self._is_whole:
            self.beta[~self.in_reach] = self.beta[~self.in_reach].clip(-NORMAL_REACH, NORMAL_REACH)

    def _kind_of(self, point: DesignPoint) -> tuple[type[Blocks], Template, int]:
        if not self.nodes and point.corner is not None:
            return MarginBlocks, point.template, len(point.corner.shares)
        return Blocks, point.template, point.weights is None

    def layout(self) -> Hashable:
        return self.count, *(x.layout() for x in self._blocks), *(x.template for x in self._cuts)

    def lower(self, program: Program) -> Indices:
        name = self.limit_state.name
        places: list[list[int]] = [[] for _ in range(self.count)]
        betas, alphas, taken = [], [], 0
        for blocks in self._blocks:
            labels = []
            for node in blocks.nodes:
                label = f"{name}[{node}]" if self.nodes else name
                labels.append(f"{label}#{len(places[node]) + 1}" if places[node] else label)
                places[node].append(taken)
                taken += 1
            surfaces = [self.surface] * len(labels)
            beta, alpha = blocks.lower(program, surfaces, list(self.nodes), labels)
            betas.append(beta)
            alphas.append(alpha)
        if len(betas) == 1 and taken == self.count and all(places) and not self._cuts:
            return Indices(betas[0].T, alphas[0])
        left_out = [own for own in places if not own]
        if left_out:
            height = len(self.leaves) + 1
            constants = program.constants(height * len(left_out)).reshape((height, len(left_out)))
            betas.append(constants[0, :])
            alphas.append(constants[1:, :])
        for place, own in enumerate(left_out, start=taken):
            own.append(place)
        beta, first = casadi.hcat(betas).T, [own[0] for own in places]
        beta = casadi.vertcat(beta, *(self._bound(program, x, beta[0]) for x in self._cuts))
        several = len(first) == 1 and beta.numel() > 1
        least = program.least(f"{name}.least_beta", beta) if several else beta[first]
        return Indices(least, casadi.hcat(alphas)[:, first])

    def _bound(self, program: Program, cut: Cut, beta: casadi.SX) -> casadi.SX:
        """About the distance of failure along the cut. It exceeds `beta` while the cut is safe."""
        size, moving = len(self.leaves), program.lower_all(self.surface.moving)
        constants = program.constants(size + 1 + len(self.surface.slots) - len(moving))
        direction, scale, fixed = casadi.vertsplit(
            constants, [0, size, size + 1, constants.numel()]
        )
        inputs = casadi.vertcat(DEPTH * beta * direction, *moving, fixed)
        return beta + program.call(cut.template.kernel, inputs)[0] / scale

    def kind(self) -> Hashable:
        is_single = not (self.nodes or self._cuts) and [len(x.points) for x in self._blocks] == [1]
        return (self.surface.template, self.layout()) if is_single else None

    @classmethod
    def lower_many(cls, implicits: Sequence[Self], program: Program) -> list[Indices]:
        points = [own._blocks[0].points[0] for own in implicits]
        blocks = type(implicits[0]._blocks[0])([0] * len(implicits), points)
        surfaces = [own.surface for own in implicits]
        found = blocks.lower(program, surfaces, (), [own.limit_state.name for own in implicits])
        return list(map(Indices, *map(casadi.horzsplit, found)))

    def start(self) -> np.ndarray:
        return np.concatenate([np.empty(0), *(blocks.start() for blocks in self._blocks)])

    def data(self) -> np.ndarray:
        assert self._slots is not None
        given = self._slots[:, len(self.surface.moving) :]
        if self.nodes:
            given = np.column_stack([given, *self.nodes.values()])
        parts = [blocks.data(given) for blocks in self._blocks]
        if not self._is_whole:
            parts.append(np.column_stack([self.beta, self.alphas])[~self.in_reach].ravel())
        parts += [np.concatenate([x.direction, [x.scale], given[0]]) for x in self._cuts]
        return np.concatenate(parts)

    def adopt(self, unknowns: np.ndarray) -> None:
        guesses = [[] if own else x for x, own in zip(self._guesses, self.in_reach, strict=True)]
        for blocks in self._blocks:
            end = blocks.width * len(blocks.nodes)
            own, unknowns = unknowns[:end], unknowns[end:]
            points = own.reshape(-1, blocks.width)[:, blocks.weight_count : -1]
            for node, point, u in zip(blocks.nodes, blocks.points, points, strict=True):
                guesses[node] = [*guesses[node], (point.template, u)]
        self._guesses = guesses

    def is_lost(self) -> bool:
        return self.needed and bool(np.all(~self.in_reach & (self.beta < 0)))

    def is_saturated(self) -> bool:
        return bool(np.all(self.beta < _PLATEAU))

    def has_branches(self) -> bool:
        template = self.surface.template
        if not (self.needed and template.has_pieces):
            return False
        # Any kink may hide another optimum. Where starts are dear, only a parallel system counts.
        return template.is_small or any(
            not x.points or x.points[0].weights is not None or x.may_act(in_parallel=True)
            for x in self.targets
        )

    def report(self, state: State) -> Report:
        return describe(self, state)

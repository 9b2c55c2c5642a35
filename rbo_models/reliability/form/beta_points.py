"""The design points of a limit state during a solve: one, or one for each node of a grid."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import casadi
import numpy as np

from ...algebra.blocks import Blocks, SolvedBlocks
from ...algebra.implicit import Implicit, Report
from ...algebra.program import Program
from ...algebra.roles import GuidesRestarts, LowersTogether
from ...algebra.state import State
from ...numerics.beta_ranges import MAX_BETA, REMOTE_BETA, SATURATED_BETA, UNDERFLOW_BETA
from .corner_kkt import CornerKktGroup
from .diagnostics import describe
from .function.template import Template
from .kkt import KktGroup
from .search.cuts import DEPTH, Cut
from .search.design_point import DesignPoint
from .search.search import find
from .search.search_state import SearchState
from .selection import CornerForm, HeldPoints

if TYPE_CHECKING:
    from .limit_state import LimitState


@dataclass(frozen=True)
class Indices:
    """A column of betas, and a column of alphas for each of them."""

    beta: casadi.SX
    alphas: casadi.SX


class BetaPoints(Implicit[Indices], GuidesRestarts, LowersTogether):
    """The design points of one limit state. `nodes` gives time, or u-variables that are held fixed,
    a value at each node.

    After the inner solve, `beta`, `points`, `alphas` and `in_range` have one entry for each node.
    """

    def __init__(
        self, limit_state: LimitState, nodes: Mapping[Any, np.ndarray] | None = None
    ) -> None:
        self.limit_state = limit_state
        self.nodes = {
            u_variable: np.asarray(x, dtype=float) for u_variable, x in (nodes or {}).items()
        }
        self.count = max(map(len, self.nodes.values()), default=1)
        self.surface = limit_state.surface(frozenset(self.nodes))
        self.u_variables = self.surface.u_variables
        self.searches: Sequence[SearchState] = ()
        self._guesses: Sequence[Sequence[Any]] = [()] * self.count
        self._groups: Sequence[KktGroup] = ()
        self._deterministic: np.ndarray | None = None
        self._is_global = False
        self._rough_beyond = REMOTE_BETA
        self._form = CornerForm.WEIGHTS
        self._held: Sequence[HeldPoints] = [HeldPoints()] * self.count
        self._is_whole = False  # whether every node is in the program, needed or not

    def moved(self, nodes: Mapping[Any, np.ndarray]) -> BetaPoints:
        """The same limit state at other nodes, each started from the nearest of these."""
        twin = BetaPoints(self.limit_state, nodes)
        twin.needed = self.needed
        if self.nodes and self.nodes.keys() == twin.nodes.keys():
            apart = sum(np.abs(twin.nodes[x][:, None] - self.nodes[x]) for x in self.nodes)
            twin._guesses = [self._guesses[index] for index in np.argmin(apart, axis=1)]
        return twin

    def start_from(
        self,
        guesses: Sequence[Sequence[tuple[Template, np.ndarray]]],
        rough_beyond: float = REMOTE_BETA,
    ) -> None:
        """Begin each node's next search at these points, each on g or on one of its smooth pieces.

        See `SearchState` for `rough_beyond`.
        """
        self._guesses, self._deterministic, self._rough_beyond = guesses, None, rough_beyond

    def use(self, form: CornerForm) -> None:
        if form is not self._form:
            self._form, self._deterministic = form, None

    def inner_solve(self, state: State, global_search: bool) -> None:
        self.inner_solve_all([self], state, global_search)

    @classmethod
    def inner_solve_all(cls, implicits: Sequence[Self], state: State, global_search: bool) -> None:
        waiting = [own for own in implicits if own._prepare(state, global_search)]
        find([search for own in waiting for search in own.searches], global_search)
        for own in waiting:
            own._choose()
        searched = set(waiting)
        for own in implicits:
            if own in searched or not own._is_whole:
                own._attach(keep=own._is_global)

    def _prepare(self, state: State, global_search: bool) -> bool:
        """Whether there is anything new to search for."""
        deterministic = self.surface.deterministic_values(state, self.nodes, self.count)
        is_known = self._deterministic is not None and np.array_equal(
            deterministic, self._deterministic
        )
        if is_known and (self._is_global or not global_search):
            return False
        template = self.surface.template
        self._deterministic, self._is_global = deterministic, global_search
        rows = zip(deterministic, self._guesses, strict=True)
        wants_rivals = self._form is CornerForm.RIVALS and template.is_small
        self.searches = [
            SearchState(template, *row, wants_rivals, self._rough_beyond) for row in rows
        ]
        self._rough_beyond = REMOTE_BETA
        return True

    def _choose(self) -> None:
        pairs = zip(self._held, self.searches, strict=True)
        self._held = [held.after(search, self._form, bool(self.nodes)) for held, search in pairs]
        self._guesses = [[(x.template, x.u) for x in held.points] for held in self._held]

    @property
    def _cuts(self) -> Sequence[Cut]:
        return self._held[0].cuts if self._groups else ()

    def _attach(self, keep: bool) -> None:
        """Read the nearest points, and decide which nodes get their conditions in the program."""
        attached = {node for group in self._groups for node in group.nodes} if keep else set()
        reach = math.inf if self.needed and not self.nodes else MAX_BETA
        self.in_range = np.zeros(self.count, dtype=bool)
        self.points = np.zeros((self.count, len(self.u_variables)))
        self.alphas = np.zeros_like(self.points)
        self.true_beta = np.array([search.beta for search in self.searches])
        for node, (search, held) in enumerate(zip(self.searches, self._held, strict=True)):
            if held.points:
                self.points[node], self.alphas[node] = held.points[0].u, held.points[0].alpha
                self.in_range[node] = search.distance <= reach or node in attached
        self._groups = self._grouped()
        self._is_whole = bool(np.all(np.abs(self.true_beta) <= MAX_BETA) and self.in_range.all())
        self.beta = self.true_beta.copy()
        if not self._is_whole:
            self.beta[~self.in_range] = self.beta[~self.in_range].clip(
                -UNDERFLOW_BETA, UNDERFLOW_BETA
            )

    def _grouped(self) -> list[KktGroup]:
        kinds: dict[tuple[type[KktGroup], Template, int], list[tuple[int, DesignPoint]]] = {}
        for node in self.in_range.nonzero()[0].tolist():
            for point in self._held[node].points:
                kinds.setdefault(self._kind_of(point), []).append((node, point))
        return [kind[0](*zip(*pairs, strict=True)) for kind, pairs in kinds.items()]

    def _kind_of(self, point: DesignPoint) -> tuple[type[KktGroup], Template, int]:
        if not self.nodes and point.corner is not None:
            return CornerKktGroup, point.template, len(point.corner.shares)
        return KktGroup, point.template, point.weights is None

    def layout(self) -> Hashable:
        return self.count, *(x.layout() for x in self._groups), *(x.template for x in self._cuts)

    def lower(self, program: Program) -> Indices:
        labels, places = self._labels()
        parts = []
        for index, (group, own) in enumerate(zip(self._groups, labels, strict=True)):
            with program.group("group", index):
                parts.append(group.lower(program, [self.surface] * len(own), list(self.nodes), own))
        if len(parts) == 1 and places == list(range(len(labels[0]))) and not self._cuts:
            return Indices(parts[0][0].T, parts[0][1])
        if not self.in_range.all():
            remote = program.constants("out of range")
            parts.append((remote[0, :], remote[1:, :]))
        betas, alphas = (casadi.hcat(side) for side in zip(*parts, strict=True))
        cuts = [self._bound(program, index, betas[0]) for index in range(len(self._cuts))]
        beta = casadi.vertcat(betas.T, *cuts)
        if self.count == 1 and beta.numel() > 1:
            least = program.epigraph_variable(f"{self.limit_state.name}.least_beta", beta)
            return Indices(least, alphas[:, places])
        return Indices(beta[places], alphas[:, places])

    def _labels(self) -> tuple[list[list[str]], list[int]]:
        """The names of each group's points, and the place of each node's first point among all.

        The nodes that are out of range come after all groups.
        """
        name, counts = self.limit_state.name, [0] * self.count
        labels: list[list[str]] = []
        for group in self._groups:
            labels.append([])
            for node in group.nodes:
                label, counts[node] = f"{name}[{node}]" if self.nodes else name, counts[node] + 1
                labels[-1].append(label if counts[node] == 1 else f"{label}#{counts[node]}")
        order = [node for group in self._groups for node in group.nodes]
        order += np.flatnonzero(~self.in_range).tolist()
        return labels, np.unique(order, return_index=True)[1].tolist()

    def _bound(self, program: Program, index: int, beta: casadi.SX) -> casadi.SX:
        """An estimate of the distance to failure along a cut.

        It exceeds `beta` as long as the cut is safe.
        """
        moving = program.lower_all(self.surface.moving)
        with program.group("cut", index):
            direction, scale, fixed = map(program.constants, ("direction", "scale", "fixed inputs"))
        inputs = casadi.vertcat(DEPTH * beta * direction, *moving, fixed)
        return beta + program.call(self._cuts[index].template.kernel, inputs)[0] / scale

    def lowering_key(self) -> Hashable:
        is_single = not (self.nodes or self._cuts) and [len(x.points) for x in self._groups] == [1]
        return (self.surface.template, self.layout()) if is_single else None

    @classmethod
    def lower_many(cls, implicits: Sequence[Self], program: Program) -> list[Indices]:
        points = [own._groups[0].points[0] for own in implicits]
        group = type(implicits[0]._groups[0])([0] * len(implicits), points)
        surfaces = [own.surface for own in implicits]
        with program.group("group", 0):
            found = group.lower(program, surfaces, (), [own.limit_state.name for own in implicits])
        return list(map(Indices, *map(casadi.horzsplit, found)))

    def blocks(self) -> Blocks:
        assert self._deterministic is not None
        fixed, nodes = self._deterministic[:, len(self.surface.moving) :], list(self.nodes.values())
        blocks: dict[str, Any] = {
            "group": {
                index: group.blocks(fixed, nodes) for index, group in enumerate(self._groups)
            },
            "cut": {
                index: {"direction": cut.direction, "scale": cut.scale, "fixed inputs": fixed[0]}
                for index, cut in enumerate(self._cuts)
            },
        }
        if not self._is_whole:
            blocks["out of range"] = np.column_stack([self.beta, self.alphas])[~self.in_range].T
        return blocks

    def adopt(self, solved: SolvedBlocks) -> None:
        guesses = [[] if own else x for x, own in zip(self._guesses, self.in_range, strict=True)]
        for index, group in enumerate(self._groups):
            points = group.solved_points(solved.group("group", index))
            for node, point, u in zip(group.nodes, group.points, points, strict=True):
                guesses[node] = [*guesses[node], (point.template, u)]
        self._guesses = guesses

    def lacks_gradient(self) -> bool:
        return self.needed and bool(np.all(~self.in_range & (self.beta < 0)))

    def is_saturated(self) -> bool:
        return bool(np.all(self.beta < SATURATED_BETA))

    def has_branches(self) -> bool:
        template = self.surface.template
        if not (self.needed and template.has_pieces):
            return False
        # Any kink may hide another optimum. If starts are expensive, only a parallel system counts.
        return template.is_small or any(
            not x.points or x.points[0].weights is not None or x.may_act(in_parallel=True)
            for x in self.searches
        )

    def report(self, state: State) -> Report:
        return describe(self, state)

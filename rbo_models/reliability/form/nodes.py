"""The design points of several limit states at the same nodes.

A node gives values to some of the variables of g: an age of a time grid, or the hazards of a risk
integral. The search and the Kuhn-Tucker conditions then cover the other variables.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from ...algebra.blocks import Blocks, SolvedBlocks
from ...algebra.expression import Expression
from ...algebra.graph import equivalence_classes
from ...algebra.implicit import Check
from ...algebra.program import Program
from ...algebra.state import State
from ...numerics.beta_ranges import REMOTE_BETA
from .beta_points import BetaPoints, Indices
from .limit_state import LimitState
from .search.search import find
from .search.search_state import SearchState

_ERROR_OF_LOCAL_MODELS = 0.3  # so large that grids are refined only when real runs verify them


class FollowsAges(Protocol):
    """The role of an implicit that follows limit states over age."""

    @abstractmethod
    def last_ages(self) -> Mapping[LimitState, float]:
        """The greatest age at which each limit state is looked at."""


@dataclass(frozen=True, eq=False)
class NodalPoints:
    """The design points of several limit states.

    It is immutable, and has the methods of an implicit, so that an implicit can hold it as a group.
    `places` says which of the `points` belong to each limit state.
    """

    points: tuple[BetaPoints, ...]
    places: tuple[int, ...]

    @classmethod
    def of(cls, limit_states: Sequence[LimitState], *, share: bool = False) -> NodalPoints:
        """The points of limit states, still without nodes.

        With `share`, limit states that differ only in the names of their random variables share
        their points, which is valid only if the nodes fix none of those.
        """
        numbers: dict[Hashable, int] = {}
        keys = [_shape(x, numbers) if share else x for x in limit_states]
        first: dict[Hashable, LimitState] = {}
        for key, limit_state in zip(keys, limit_states, strict=True):
            first.setdefault(key, limit_state)
        order = {key: place for place, key in enumerate(first)}
        return cls(tuple(map(BetaPoints, first.values())), tuple(order[key] for key in keys))

    @property
    def by_mode(self) -> list[BetaPoints]:
        """The points of each limit state, in the order in which those were given."""
        return [self.points[place] for place in self.places]

    def at(self, nodes: Mapping[Any, np.ndarray]) -> NodalPoints:
        """At other nodes, each of which starts from the nearest one that is known."""

        def moved(own: BetaPoints) -> BetaPoints:
            return own.moved(
                {x: nodes[x] for x in own.limit_state.u_variables if x in nodes} or nodes
            )

        return replace(self, points=tuple(map(moved, self.points)))

    def searched(self, state: State, global_search: bool) -> NodalPoints:
        points = tuple(own.copy() for own in self.points)
        BetaPoints.inner_solve_all(points, state, global_search)
        return replace(self, points=points)

    def searched_in_sequence(self, state: State, global_search: bool) -> NodalPoints:
        """For nodes that follow each other, as ages do. Neighbours then correct each other."""
        points = self.searched(state, global_search).points
        return replace(self, points=tuple(_continuous(own, state, global_search) for own in points))

    @property
    def noise(self) -> float:
        """The relative error that noise, or the local models of black boxes, cause in a probability
        at a node.

        No grid can be refined below it.
        """
        if any(own.surface.template.is_provisional for own in self.points):
            return _ERROR_OF_LOCAL_MODELS
        searches = (
            x for own in self.points if own.surface.template.is_expensive for x in own.searches
        )
        points = [x.points[0] for x in searches if x.points and not x.points[0].is_rough]
        noisy = (x for x in points if x.noise > 1e-9 and x.accuracy < 0.1)
        return max((x.accuracy * (1 + abs(x.beta)) for x in noisy), default=0.0)

    def layout(self) -> Hashable:
        return tuple(own.layout() for own in self.points)

    def blocks(self) -> Blocks:
        return {index: own.blocks() for index, own in enumerate(self.points)}

    def lower(self, program: Program) -> list[Indices]:
        """The indices of each limit state. The holder must give `blocks` as its group "points"."""
        parts = []
        for index, own in enumerate(self.points):
            with program.group("points", index):
                parts.append(own.lower(program))
        return [parts[place] for place in self.places]

    def adopted(
        self, solved: SolvedBlocks, nodes: Mapping[Any, np.ndarray] | None = None
    ) -> NodalPoints:
        """With a solver's points.

        If the solver has moved the `nodes` too, give their new values.
        """
        points = tuple(own.copy() for own in self.points)
        for index, own in enumerate(points):
            own.adopt(solved.group("points", index))
            own.nodes = dict(nodes or own.nodes)
        return replace(self, points=points)

    def checks(self, state: State) -> list[Check]:
        return [check for own in self.points for check in own.report(state).checks]


def _shape(limit_state: LimitState, numbers: dict[Hashable, int]) -> int:
    """A number that two limit states share if g is the same function of their random variables."""
    labels: dict[Expression, Hashable] = {
        x: place for place, x in enumerate(limit_state.u_variables)
    }
    return equivalence_classes([limit_state.g], numbers, labels)[limit_state.g]


def _continuous(own: BetaPoints, state: State, global_search: bool) -> BetaPoints:
    """Where the design point jumps between two nodes, search again.

    Otherwise the index would jump there too, since a search may miss a point that is only slightly
    nearer.
    """
    flat = _in_flat_stretch(own)
    starts: dict[int, list[np.ndarray]] = _starts_at_jumps(own) | {node: [] for node in flat}
    if not starts:
        return own
    template = own.surface.template
    rivals = {
        node: SearchState(
            template, own.searches[node].deterministic, [(template, u) for u in given]
        )
        for node, given in starts.items()
    }
    find([x for node, x in rivals.items() if node not in flat], global_search=False)
    find([rivals[node] for node in flat], global_search=True)
    nearer = {i: x for i, x in rivals.items() if x.distance < own.searches[i].distance - 1e-8}
    if not nearer:
        return own
    best = [nearer.get(node, search) for node, search in enumerate(own.searches)]
    twin = BetaPoints(own.limit_state, own.nodes)
    twin.start_from([[(x.template, x.u) for x in search.points[:1]] for search in best])
    twin.inner_solve(state, global_search)
    return twin


def _starts_at_jumps(own: BetaPoints) -> dict[int, list[np.ndarray]]:
    """For each node that is to be searched again, the points on both sides of the nearest jumps."""
    turns = np.linalg.norm(np.diff(own.alphas, axis=0), axis=1)
    padded = np.pad(turns, 1)
    is_break = turns > 0.05 + 4 * np.minimum(padded[:-2], padded[2:])
    (breaks,) = np.nonzero(is_break & own.in_range[1:] & own.in_range[:-1])
    sides = np.union1d(breaks, breaks + 1)
    return {
        node: list(own.points[sides[np.argsort(np.abs(sides - node))[:4]]])
        for node in range(own.count if len(breaks) else 0)
    }


def _in_flat_stretch(own: BetaPoints) -> list[int]:
    """The nodes of a failed structure whose point may lie where a strength is held at zero.

    A local search cannot leave that stretch. Its point is remote, or the same at several ages.
    """
    if not own.surface.template.kink_count or own.surface.template.is_expensive:
        return []
    is_same = np.pad(np.abs(np.diff(own.beta)) < 1e-9, 1)
    is_suspect = (own.beta < -REMOTE_BETA) | is_same[:-1] | is_same[1:]
    return np.flatnonzero(is_suspect & (own.beta < 0) & own.alphas.any(axis=1)).tolist()

"""The first-order probability of a union of cut sets, which may lie on measured values.

Each joint design point stands for the polyhedron of the tangent planes near it. Where polyhedra
overlap, a point is shared among them in proportion to its depth in each. So the sum is exact for
plane surfaces, and changes smoothly with the design.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...algebra.special import from_scipy
from ...algebra.state import State
from ...algebra.variables import UVariable
from ...numerics.floors import TINY
from ..form.diagnostics import is_stuck
from ..form.limit_state import LimitState
from ..polyhedra import MOST_POINTS, Polyhedron
from .cut_sets import CutSet
from .joint_point import StateFunction, linearized, nearest_point

_ALL_POINTS, _FEWEST_POINTS = 2**15, 2**8
_LOG_NEGLIGIBLE = math.log(1e-7)
_SAME_POINT = 0.05


@dataclass(frozen=True)
class JointPoint:
    """A joint design point `u`, with its polyhedron and the size of the rule for that."""

    cut_set: CutSet
    u: np.ndarray
    polyhedron: Polyhedron
    points: int = _FEWEST_POINTS

    def log_probability(self) -> float:
        probability = self.polyhedron.probability(self.points)
        return math.log(probability) + self.polyhedron.log_density if probability else -math.inf


@dataclass(frozen=True)
class CutSetIntegral:
    """The integral over the polyhedra of some joint design points, the likeliest first."""

    u_variables: Sequence[UVariable]
    joint_points: Sequence[JointPoint] = ()
    missing: Sequence[CutSet] = ()
    """The cut sets for which no joint design point was found."""

    def found(
        self, starts: Sequence[tuple[CutSet, Sequence[np.ndarray]]], state: State
    ) -> CutSetIntegral:
        """The integral for the joint design points that are reached from each cut set's starts."""
        margins, found, missing = _StateFunctions(self.u_variables, state), [], []
        for cut_set, own in starts:
            points = self._distinct_points(cut_set, own, margins)
            found += points
            missing += [] if points else [cut_set]
        logs = np.array([point.log_probability() for point in found])
        total = from_scipy("logsumexp")(logs) if found else 0.0
        kept = [
            replace(point, points=_points_for(math.exp(log - total)))
            for point, log in sorted(zip(found, logs, strict=True), key=lambda pair: -pair[1])
            if log > total + _LOG_NEGLIGIBLE
        ]
        return replace(self, joint_points=kept, missing=missing)

    def followed(self, state: State) -> CutSetIntegral | None:
        """The same integral at a design close by, or None if a joint design point is lost."""
        margins, found = _StateFunctions(self.u_variables, state), []
        for point in self.joint_points:
            moved = self._distinct_points(point.cut_set, [point.u], margins)
            if not moved:
                return None
            found.append(replace(moved[0], points=point.points))
        return replace(self, joint_points=found)

    def _distinct_points(
        self, cut_set: CutSet, starts: Sequence[np.ndarray], margins: _StateFunctions
    ) -> list[JointPoint]:
        failed, measured = margins.of(cut_set.members), margins.of(cut_set.measurements)
        found: list[JointPoint] = []
        for start in starts:
            u = nearest_point(failed, measured, start)
            if u is not None and all(np.linalg.norm(u - x.u) > _SAME_POINT for x in found):
                found.append(JointPoint(cut_set, u, linearized(failed, measured, u)))
        return found

    def log_probability(self) -> float:
        """With measurements, it includes the logarithm of their density."""
        if len(self.joint_points) == 1:
            return self.joint_points[0].log_probability()
        logs = [from_scipy("logsumexp")(logs) for _, logs in self.samples()]
        return float(from_scipy("logsumexp")(logs)) if logs else -math.inf

    def samples(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each polyhedron, points inside and the logarithms of their parts of the integral."""
        polyhedra = [point.polyhedron for point in self.joint_points]
        for place, point in enumerate(self.joint_points):
            u, weights = point.polyhedron.sample(point.points)
            depths = np.array([_depths(polyhedron, u) for polyhedron in polyhedra])
            own = depths[place] + TINY**0.5
            with np.errstate(divide="ignore"):
                logs = np.log(weights * own / (depths.sum(axis=0) + TINY**0.5) / point.points)
            yield u, logs + point.polyhedron.log_density


def _depths(polyhedron: Polyhedron, u: np.ndarray) -> np.ndarray:
    """The distance of each point to the nearest face, up to 1, or zero if it lies outside."""
    distances = polyhedron.limits[:, None] - polyhedron.normals @ u.T
    return np.maximum(distances.min(axis=0, initial=1.0), 0.0)


def _points_for(share: float) -> int:
    """A power of two, since Sobol points are balanced only in such numbers."""
    return min(2 ** math.ceil(math.log2(max(_ALL_POINTS * share, _FEWEST_POINTS))), MOST_POINTS)


class _StateFunctions:
    """The limit state functions at one design, each prepared once."""

    def __init__(self, u_variables: Sequence[UVariable], state: State) -> None:
        self._u_variables, self._state = u_variables, state
        self._known: dict[LimitState, StateFunction] = {}

    def of(self, limit_states: Sequence[LimitState]) -> list[StateFunction]:
        for own in limit_states:
            if own not in self._known:
                self._known[own] = StateFunction(own, self._u_variables, self._state)
        return [self._known[own] for own in limit_states]


def design_points(
    limit_state: LimitState, u_variables: Sequence[UVariable], state: State
) -> list[np.ndarray]:
    """The design points of a limit state that the state has solved, in more u-variables.

    If the limit state fails at the origin, that is its only likeliest point. The origin also stands
    in for a point that the search has seen signs of, but has not found.
    """
    found, place = state.implicit(limit_state.source), {x: k for k, x in enumerate(u_variables)}
    search = found.searches[0]
    if search.origin_sign < 0 or (not search.points and is_stuck(search)):
        return [np.zeros(len(place))]
    points = np.zeros((len(search.points), len(place)))
    for row, point in zip(points, search.points, strict=True):
        row[[place[x] for x in found.u_variables]] = point.u
    return list(points)

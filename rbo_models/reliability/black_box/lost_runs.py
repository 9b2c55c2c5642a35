"""The search for the nearest point at which a black box has no value.

The boundary of that region is searched like a limit state of its own. If lost runs count as
failure, its design points are design points of the limit state.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...numerics.beta_ranges import MAX_BETA
from ...numerics.bracketing import bisect
from ..form.function.batch import length, unit
from ..form.function.template import Template, compiled
from ..form.search.design_point import DesignPoint
from ..form.search.search import local_design_point
from ..form.search.search_state import SearchState
from .boundary import Boundary, Outputs, is_lost
from .calls import OutputCall
from .derivatives.expansion import Need, Request
from .derivatives.scattered import ScatteredLosses
from .function import BlackBoxFunction, current_mode
from .template import BlackBoxCall, BlackBoxTemplate

_MOST_STARTS = 3
_HALVINGS = 10
_INSIDE = 0.03  # standard deviations before the boundary, where its direction is tested
_RADII = (1.0, 2.0, 4.0, 6.0, 9.0)


@dataclass
class LostRegion:
    """The runs without a value of one black box in one search."""

    template: BlackBoxTemplate
    search: SearchState
    calls: list[OutputCall]
    """All calls of the function with the same arguments."""
    nearest: float = math.inf
    """The least distance at which the boundary of the region is known to be crossed."""
    points: tuple[DesignPoint, ...] = ()
    holds_origin: bool = False

    @property
    def function(self) -> BlackBoxFunction:
        return self.calls[0].function

    @property
    def outputs(self) -> tuple[int, ...]:
        return tuple(sorted({call.output for call in self.calls}))

    @property
    def is_resolved(self) -> bool:
        """Whether the nearest crossing belongs to a smooth boundary with a design point."""
        return any(abs(x.beta) <= self.nearest + 0.02 for x in self.points)

    def _request(self, u: np.ndarray) -> Request:
        rows = np.hstack([u, np.tile(self.search.deterministic, (len(u), 1))])
        answers = self.template.evaluation(rows, Need.VALUE).answers
        return next(x.request for x in answers if x.call is self.calls[0])

    def _is_lost(self, u: np.ndarray) -> np.ndarray:
        return is_lost(self.function.evaluator, self.outputs, self._request(u).x)

    def _boundary(self, outputs: Outputs, argument: int, direction: int) -> Template:
        structure, register = self.template.structure, self.calls[0].register
        index = register - structure.first_step
        function = self.function.boundary(outputs, argument, direction)
        step = BlackBoxCall(function), structure.steps[index][1]
        return compiled(replace(structure, steps=(*structure.steps[:index], step), output=register))

    def _owns(self, template: Template) -> bool:
        structure = template.structure
        if structure.output != self.calls[0].register or template is self.template:
            return False
        operation = structure.steps[-1][0]
        return isinstance(operation, BlackBoxCall) and isinstance(
            operation.function.evaluator, Boundary
        )

    def follow(self) -> None:
        """Move the boundary's design points of the last design on."""
        for template, u in self.search.guesses:
            if self._owns(template):
                self._search_from(template, u)

    def explore(self) -> None:
        """Search from the lost runs that have been met, unless a known point explains them."""
        origin = np.zeros((1, self.template.u_count))
        self.holds_origin = bool(self._is_lost(origin)[0])
        across = self._defined_points() if self.holds_origin else self._probed_points()
        side = -1 if self.holds_origin else 1
        for _ in range(_MOST_STARTS):
            for point in self.points:
                across = across[side * (across @ point.alpha - point.beta) < -0.05]
            if not len(across):
                return
            ends = bisect(
                lambda u: (self._is_lost(u) == self.holds_origin)[:, None],
                origin,
                across[:1],
                _HALVINGS,
            )
            crossing = (ends[0][0] + ends[1][0]) / 2
            self.nearest = min(self.nearest, float(length(crossing)))
            across = across[across @ crossing < 0.9 * length(across) * length(crossing)]
            is_near = length(crossing) < min(2 * self.search.distance + 2, 1.5 * MAX_BETA)
            if is_near and self.function.undefined != "safe":
                self._search_at(crossing, side)

    def lost_points(self) -> np.ndarray:
        """Those of the lost runs met so far that are lost at this design too, the nearest first."""
        points = self.template.lost_points()
        return points[self._is_lost(points)] if len(points) else points

    def _probed_points(self) -> np.ndarray:
        """As `lost_points`, with further probes if the user or a run has shown that
        there are such.
        """
        if self.function.undefined == "safe" or not (
            self.function.undefined or len(self.template.lost_points())
        ):
            return self.lost_points()
        size, distance = self.template.u_count, math.ceil(min(self.search.distance, 4.0))
        axes = np.concatenate([np.eye(size), -np.eye(size)])
        oblique = unit(np.random.default_rng(size).standard_normal((4 * size, size)))
        probes = np.concatenate([distance / 2 * axes, (distance + 2) * oblique])
        points = np.concatenate([self.lost_points(), probes[self._is_lost(probes)]])
        return points[np.argsort(length(points), kind="stable")]

    @property
    def scattered(self) -> ScatteredLosses:
        return ScatteredLosses.of(self.function.evaluator)

    def _defined_points(self) -> np.ndarray:
        axes = np.eye(self.template.u_count)
        for radius in _RADII:
            points = radius * np.concatenate([axes, -axes])
            if len(points := points[~self._is_lost(points)]):
                break
        return points

    def _search_at(self, crossing: np.ndarray, side: int) -> None:
        """Describe the boundary by the argument that reaches it soonest from just before it."""
        inside = crossing * (1 - side * _INSIDE / max(float(length(crossing)), _INSIDE))
        request = self._request(inside[None])
        (arguments,) = request.random.nonzero()
        axes = (np.eye(len(request.random)) * request.scales[0])[arguments]
        for share in 2.0 ** np.arange(-3, 5):
            points = request.x + share * _INSIDE * np.concatenate([axes, -axes])
            if (found := is_lost(self.function.evaluator, self.outputs, points)).any():
                way, place = divmod(first := int(found.argmax()), len(arguments))
                # If the whole run is lost, all limit states can share one boundary.
                is_whole = is_lost(self.function.evaluator, None, points[[first]])[0]
                outputs = None if is_whole else self.outputs
                boundary = self._boundary(outputs, int(arguments[place]), 1 - 2 * way)
                return self._search_from(boundary, crossing)

    def _search_from(self, boundary: Template, u: np.ndarray) -> None:
        # For a warning alone, the distance need not be exact.
        rough_beyond = self.search.rough_beyond if self.function.undefined else 0.0
        point = local_design_point(boundary, self.search.deterministic, u, rough_beyond)
        if point is not None and not any(known.is_at(point) for known in self.points):
            self.points += (point,)
            self.nearest = min(self.nearest, abs(point.beta))
            self.holds_origin |= point.beta < 0


def lost_regions(
    template: BlackBoxTemplate, search: SearchState, global_search: bool
) -> Iterator[LostRegion]:
    """Search the regions without a value, and add those that count as failure to the search."""
    groups: dict[object, list[OutputCall]] = {}
    for register, call in template.calls.items():
        operands = template.structure.steps[register - template.structure.first_step][1]
        groups.setdefault((call.function, operands), []).append(call)
    for calls in groups.values():
        region, meaning = LostRegion(template, search, calls), calls[0].function.undefined
        if region.function.surrogate or not (global_search or meaning == "failure"):
            continue
        region.follow()
        followed = region.points
        if not current_mode().uses_local_models and (global_search or not search.points):
            region.explore()
        if meaning == "failure":
            _count_as_failure(region, followed)
        yield region


def _count_as_failure(region: LostRegion, followed: tuple[DesignPoint, ...]) -> None:
    search = region.search
    if region.holds_origin and not search.origin_sign < 0:
        search.origin_sign, search.points, search.followed = -1.0, [], []
        search.sign_change = search.blocked = math.inf
    elif search.origin_sign < 0 and search.points:
        # The medians fail in any case, and the nearest point that is safe has a value.
        return
    # A program may stop converging exactly at failure, where g then has no derivatives.
    search.points = [x for x in search.points if not _lies_on_boundary(region, x)]
    search.followed = [x for x in search.followed if x in search.points]
    for point in region.points:
        _add_boundary_point(region, point, is_followed=point in followed)
    if not region.is_resolved:
        search.sign_change = min(search.sign_change, region.nearest)


def _add_boundary_point(region: LostRegion, point: DesignPoint, is_followed: bool) -> None:
    search = region.search
    if any(x.is_at(point) for x in search.points):
        return  # g itself fails a little before the boundary
    known = search.add(_where_safe(region, point) if region.holds_origin else point)
    search.followed += [known] if is_followed else []
    if not (region.holds_origin or current_mode().uses_local_models):
        _search_before(region, point)


def _lies_on_boundary(region: LostRegion, point: DesignPoint) -> bool:
    return any(x.is_at(point) and x.beta < point.beta + 3 * x.accuracy for x in region.points)


def _search_before(region: LostRegion, point: DesignPoint) -> None:
    """A response may grow so steeply that g fails in a thin layer before the runs are lost."""
    template, search = region.template, region.search

    def is_safe(distance: np.ndarray | float) -> np.ndarray:
        row = np.concatenate([distance * point.alpha, search.deterministic])
        return ~(template.values(row[None])[0][0, 0] <= 0)

    inside = point.beta - 3 * point.accuracy
    if search.points[0] is not point or is_safe(inside):
        return
    before, behind = bisect(is_safe, 0.0, inside, 2 * _HALVINGS)
    search.sign_change = min(search.sign_change, float(behind))
    if found := local_design_point(template, search.deterministic, before * point.alpha, math.inf):
        search.points = [x for x in search.points if not x.is_at(found)]
        search.followed = [x for x in search.followed if x in search.points]
        search.add(found)


def _where_safe(region: LostRegion, point: DesignPoint) -> DesignPoint:
    """The point, or that of g behind it if g fails where the runs begin to have values."""
    template, deterministic = region.template, region.search.deterministic
    u = point.u - _INSIDE * point.alpha
    if template.values(np.concatenate([u, deterministic])[None])[0][0, 0] > 0:
        return point
    behind = local_design_point(template, deterministic, u, math.inf)
    return behind if behind is not None and behind.beta < point.beta else point

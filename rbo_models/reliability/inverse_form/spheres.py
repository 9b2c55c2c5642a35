"""Limits `beta >= target`, stated on the spheres of their targets during a solve.

The nearest failure point of a safe member may be remote, or may not exist. The least value of g on
the target sphere always exists, and gives the same optimum. So the solvers work with that value,
and the nearest failure points are searched for only to verify an answer.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from enum import Enum, auto
from functools import cached_property

import casadi
import numpy as np

from ...algebra.blocks import Blocks, SolvedBlocks
from ...algebra.expression import Expression
from ...algebra.implicit import Implicit, Source
from ...algebra.program import Program
from ...algebra.state import State, evaluate
from ...numerics.beta_ranges import MAX_BETA, REMOTE_BETA
from ..form.function.batch import unit
from ..form.function.template import Template
from ..form.limit_state import LimitState
from ..form.selection import CornerForm
from .sphere_kkt import Member, PointGroup, grouped
from .sphere_search import Sphere, SpherePoint, search_spheres

_NEARLY_ACTIVE = 0.3  # a point gets its conditions once its margin is below this
_MOST_FIXED_RUNS = 3
_MOST_SECOND_DERIVATIVES = 6_000_000  # more would take gigabytes, so all points stay fixed
_GOOD_GUESS = 2.0  # up to this margin, a point is a good start for the nearest failure point
_FAR_FROM_ACTIVE = 1.0
_TIE = 1e-4


class Formulation(Enum):
    """How a program states the limits on reliability indices."""

    SPHERE = auto()
    """By the Kuhn-Tucker conditions of the least value of g on the target sphere."""
    SPHERE_FOR_ALL = auto()
    """The same, also for black boxes. That pays only if a solver works on local models of them."""
    DECOUPLED = auto()
    """By g at points of that sphere which stay fixed during each run of a solver (SORA)."""
    NEAREST_POINT = auto()
    """By the Kuhn-Tucker conditions of the nearest failure point, as every other index is."""


class TargetSpheres(Source["SpherePoints"]):
    """`radii` has the target index of each limit state that a problem uses in its limit alone.

    `others` has the form in which a solve holds the nearest points of further limit states.
    """

    name = "target spheres"

    def __init__(
        self,
        radii: Mapping[LimitState, Expression],
        others: Mapping[LimitState, CornerForm] | None = None,
    ) -> None:
        self.radii, self.others = radii, others or {}

    def begin(self) -> SpherePoints:
        return SpherePoints(self)

    @cached_property
    def second_derivatives(self) -> int:
        """The number of second derivatives that the conditions of all large limit states would
        hold, as a measure of size.
        """
        return sum(_second_derivatives(x) for x in self.radii if not x.surface().template.is_small)


class SpherePoints(Implicit[dict[LimitState, list[casadi.SX]]]):
    """After the inner solve, `spheres` has the limit states that are stated on their spheres.

    The others keep their nearest failure points: those whose target is not positive, and the
    `unsuited` ones, whose g has a pole or is least on a corner, or which fail inside the sphere.
    """

    def __init__(self, source: TargetSpheres) -> None:
        self.source = source
        self.formulation = Formulation.NEAREST_POINT
        self.runs = 0
        """How often a solver has run since the start of the attempt."""
        self.spheres: Mapping[LimitState, Sphere] = {}
        self.unsuited: frozenset[LimitState] = frozenset()
        self._groups: list[PointGroup] = []
        self._searched: Mapping[LimitState, bool] = {}  # whether the last search was global

    @property
    def _has_conditions(self) -> bool:
        return self.formulation in (Formulation.SPHERE, Formulation.SPHERE_FOR_ALL)

    def inner_solve(self, state: State, global_search: bool) -> None:
        spheres, waiting = {}, {}
        for limit_state, radius in self._radii(state).items():
            surface, known = limit_state.surface(), self.spheres.get(limit_state)
            deterministic = surface.deterministic_values(state, {}, 1)[0]
            if self._is_parallel_system(surface.template, deterministic):
                self.unsuited |= {limit_state}
                continue
            is_same = (
                known
                and known.radius == radius
                and np.array_equal(known.deterministic, deterministic)
            )
            if known and is_same and self._searched.get(limit_state, -1) >= global_search:
                spheres[limit_state] = known
            else:
                before = known or Sphere(surface.template, deterministic, radius)
                sphere = replace(before, deterministic=deterministic, radius=radius)
                spheres[limit_state] = waiting[limit_state] = sphere
        search_spheres(list(waiting.values()), global_search)
        self._searched = {**self._searched, **dict.fromkeys(waiting, global_search)}
        self.unsuited |= {x for x, sphere in waiting.items() if not _is_suited(sphere)}
        self.spheres = self._arranged({x: y for x, y in spheres.items() if x not in self.unsuited})
        self._groups = grouped(
            Member(limit_state, self.source.radii[limit_state], sphere, point)
            for limit_state, sphere in self.spheres.items()
            for point in sphere.held
        )
        self.assign_forms(dict.fromkeys(self.source.radii, CornerForm.RIVALS), state)

    def assign_forms(self, forms: Mapping[LimitState, CornerForm], state: State) -> None:
        """Set the form in which the design points of limit states are held.

        Call it before their inner solve.
        """
        for limit_state, form in forms.items():
            is_plain = self.formulation is Formulation.NEAREST_POINT or limit_state in self.spheres
            if not is_plain or limit_state.source in state.implicits:
                state.begun(limit_state.source).use(CornerForm.WEIGHTS if is_plain else form)

    def _radii(self, state: State) -> dict[LimitState, float]:
        if self.formulation is Formulation.NEAREST_POINT:
            return {}
        radii = self.source.radii
        values = map(float, evaluate(list(radii.values()), {}, state))
        return {
            limit_state: radius
            for limit_state, radius in zip(radii, values, strict=True)
            if 0 < radius < math.inf and self._is_candidate(limit_state)
        }

    def _is_candidate(self, limit_state: LimitState) -> bool:
        """Whether the limit state depends on the design, and has not proved to be unsuited."""
        surface = limit_state.surface()
        is_dear = surface.template.is_expensive and self.formulation is Formulation.SPHERE
        return bool(surface.moving) and not is_dear and limit_state not in self.unsuited

    def _is_parallel_system(self, template: Template, deterministic: np.ndarray) -> bool:
        """Whether g is a parallel system, whose least value on the sphere soon lies on a corner.

        If nearest points are expensive, the sphere is used until that happens.
        """
        is_cheap = self._has_conditions and not template.has_linear_systems
        return is_cheap and 1.0 in template.senses(deterministic)

    def _arranged(self, spheres: Mapping[LimitState, Sphere]) -> dict[LimitState, Sphere]:
        """The spheres, with conditions for the points that need them.

        The other points stay fixed.
        """
        wanted = self._with_conditions(spheres) if self._has_conditions else set()
        return {
            limit_state: replace(sphere, points=[x.holding(x in wanted) for x in sphere.points])
            for limit_state, sphere in spheres.items()
        }

    def _with_conditions(self, spheres: Mapping[LimitState, Sphere]) -> set[SpherePoint]:
        """The points that get conditions: those that are nearly active, and at first all those of
        small limit states, since they cost less than building a second program.
        """
        is_close, small, active, size = self._is_close(spheres.values()), set(), set(), 0
        for limit_state, sphere in spheres.items():
            for point in (x for x in sphere.points if x.is_stationary and not x.is_flat):
                if sphere.template.is_small and self.runs <= 1 and not sphere.cuts:
                    small.add(point)
                elif _matters(point, is_close):
                    active.add(point)
                    size += _second_derivatives(limit_state)
        return small | active if size <= _MOST_SECOND_DERIVATIVES else small

    def _is_close(self, spheres: Iterable[Sphere]) -> bool:
        """Whether the design is near enough to an optimum for the conditions to help.

        Far from it, a solver gets on more safely with fixed points, as in a cycle of SORA.
        """
        worst = min(map(_margin, spheres), default=0.0)
        return self.runs >= _MOST_FIXED_RUNS or (self.runs > 0 and worst > -_NEARLY_ACTIVE)

    def estimates(self) -> dict[Expression, float]:
        """The index of each limit state to first order. It is exact where it equals the target."""
        return {x.beta: sphere.radius + _margin(sphere) for x, sphere in self.spheres.items()}

    def layout(self) -> Hashable:
        return tuple(group.layout() for group in self._groups)

    def lower(self, program: Program) -> dict[LimitState, list[casadi.SX]]:
        """The margins of each limit state's points, all of which must be zero or more."""
        margins: dict[LimitState, list[casadi.SX]] = {x: [] for x in self.spheres}
        for index, group in enumerate(self._groups):
            with program.group(index):
                values = casadi.horzsplit(group.lower(program))
            for member, margin in zip(group.members, values, strict=True):
                margins[member.limit_state].append(margin)
        return margins

    def scales(self) -> dict[LimitState, list[float]]:
        """The number that g is divided by in each of those margins."""
        scales: dict[LimitState, list[float]] = {x: [] for x in self.spheres}
        for member in (member for group in self._groups for member in group.members):
            scales[member.limit_state].append(member.point.scale)
        return scales

    def blocks(self) -> Blocks:
        return {index: group.blocks() for index, group in enumerate(self._groups)}

    def adopt(self, solved: SolvedBlocks) -> None:
        moved: dict[SpherePoint, SpherePoint] = {}
        for index, group in enumerate(self._groups):
            moved |= group.solved_points(solved.group(index))
        self.spheres = {
            limit_state: replace(sphere, points=[moved.get(x, x) for x in sphere.points])
            for limit_state, sphere in self.spheres.items()
        }
        self._searched = {}

    def find_nearest_points(self, state: State) -> None:
        """Search for the true indices of the limit states that are stated on their spheres."""
        for limit_state, sphere in self.spheres.items():
            own, least = state.begun(limit_state.source), _margin(sphere)
            ties = [x for x in sphere.points if x.margin < least + _TIE]
            if abs(least) < _GOOD_GUESS or (sphere.template.is_expensive and least > 0):
                distance = min(sphere.radius + least, max(sphere.radius + _GOOD_GUESS, REMOTE_BETA))
                aside = _aside(sphere) if least > _FAR_FROM_ACTIVE else 0.0
                guesses = [(x.template, distance * x.direction + aside) for x in ties]
                own.start_from([guesses], rough_beyond=sphere.radius + _FAR_FROM_ACTIVE)
        state.inner_solve(
            [[limit_state.source for limit_state in self.spheres]], global_search=True
        )

    def take_up_missed_failures(self, state: State) -> bool:
        """Whether a nearest point shows a failure that its sphere did not. If so, the inner solve
        must be repeated.

        A limit state becomes unsuited if a search from that point does not show it either.
        """
        if missed := self._missed(state):
            self.spheres = {**self.spheres, **{x: self._with_nearest(x, state) for x in missed}}
            self._searched = {x: done for x, done in self._searched.items() if x not in missed}
            self.inner_solve(state, global_search=True)
            self.unsuited |= self._missed(state)
        return bool(missed)

    def _missed(self, state: State) -> set[LimitState]:
        """The limit states that hold on their spheres, although their index is too low."""
        missed = set()
        for limit_state, sphere in self.spheres.items():
            margin, excess = _margin(sphere), state.value(limit_state.beta) - sphere.radius
            tolerance, noise = 1e-7 + 10 * sphere.template.tolerance, _noise(sphere)
            if margin > -100 * tolerance - noise and excess < min(margin, 0.0) - tolerance - noise:
                missed.add(limit_state)
        return missed

    def _with_nearest(self, limit_state: LimitState, state: State) -> Sphere:
        sphere, (target,) = self.spheres[limit_state], state.implicit(limit_state.source).searches
        if not target.points:
            return sphere
        template, direction = sphere.template, target.points[0].alpha
        if template.has_pieces:
            template = template.piece_at(sphere.radius * direction, sphere.deterministic)
        return replace(sphere, points=[*sphere.points, SpherePoint(template, direction)])

    def contradictions(self, state: State) -> dict[Expression, float]:
        """Estimated indices, wherever g fails on the sphere but the true index seems high enough.

        The search for the nearest point has then missed a failure, so the estimate must count.
        """
        return {
            limit_state.beta: sphere.radius + _margin(sphere)
            for limit_state, sphere in self.spheres.items()
            if _margin(sphere) < -1e-5 - _noise(sphere)
            and state.value(limit_state.beta) > sphere.radius - 1e-6
        }


def _margin(sphere: Sphere) -> float:
    return min(point.margin for point in sphere.points)


def _aside(sphere: Sphere) -> np.ndarray | float:
    """An oblique move of a start, for a black box whose Hessian will not be known.

    A search that starts on a plane of symmetry would stay on it, and could end at a saddle.
    """
    if not sphere.template.is_expensive:
        return 0.0
    return 0.5 * unit(np.random.default_rng(0).standard_normal(sphere.template.u_count))


def _noise(sphere: Sphere) -> float:
    """By how much two noisy estimates of the margin can differ."""
    return 10 * min(sphere.points, key=lambda point: point.margin).noise


def _is_suited(sphere: Sphere) -> bool:
    """Whether the least value is a smooth minimum, or too far from failure to matter.

    A g with a pole is unsuited: it is positive again behind the pole, so its value cannot keep a
    solver from crossing it.
    """
    lowest = min(sphere.points, key=lambda point: point.margin, default=None)
    if lowest is None or sphere.meets_pole:
        return False
    return lowest.is_stationary or lowest.margin > MAX_BETA


def _matters(point: SpherePoint, is_close: bool) -> bool:
    """Whether a point is near enough to failure to need its conditions.

    It keeps them a little longer, so that the program does not change back and forth.
    """
    if point.has_conditions:
        return point.margin < 2 * _NEARLY_ACTIVE
    return is_close and point.margin < _NEARLY_ACTIVE


def _second_derivatives(limit_state: LimitState) -> int:
    """About how many second derivatives the conditions of one point hold.

    With a linear system, none of them is zero.
    """
    surface = limit_state.surface()
    inputs = len(surface.u_variables) + len(surface.moving)
    return inputs * (inputs if surface.template.has_linear_systems else len(surface.u_variables))

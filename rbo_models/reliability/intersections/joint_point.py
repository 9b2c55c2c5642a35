"""The joint design point of several limit states, and their tangent planes near it.

Limit states that are zero at the joint design point are linearized there (Hohenbichler & Rackwitz).
Each other one is linearized at the point of its surface that is nearest to the joint design point.
So the planes do not jump where a limit state becomes active, and do not depend on how g is written.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...algebra.checkpoint import checkpoint
from ...algebra.state import State
from ...algebra.variables import UVariable
from ...numerics.beta_ranges import UNDERFLOW_BETA
from ...numerics.bracketing import bisect
from ..form.limit_state import LimitState
from ..polyhedra import Polyhedron

_ON_SURFACE = 1e-3  # standard deviations; the planes are right to its square
_STATIONARY = 0.02  # the share of the distance that the multipliers may leave unexplained
_REACH = 9  # a surface that is so far from the joint design point cuts nothing off
_HUGE = 1e6
_DEPTHS = np.geomspace(1e-4, 5, 24)


class StateFunction:
    """A limit state function at one design, as a function of more u-variables than its own."""

    def __init__(
        self, limit_state: LimitState, u_variables: Sequence[UVariable], state: State
    ) -> None:
        surface, place = limit_state.surface(), {x: k for k, x in enumerate(u_variables)}
        self._template, self._places = surface.template, [place[x] for x in surface.u_variables]
        self._deterministic = surface.deterministic_values(state, {}, 1)[0]
        self._last: tuple[bytes, tuple[float, np.ndarray]] | None = None
        self.tolerance, self.is_expensive = self._template.tolerance, self._template.is_expensive

    def __call__(self, u: np.ndarray) -> tuple[float, np.ndarray]:
        """The value and the gradient."""
        own = u[self._places]
        if self._last is None or self._last[0] != own.tobytes():
            values, gradients = self.rows(u[None])
            self._last = own.tobytes(), (float(values[0]), gradients[0])
        return self._last[1]

    def rows(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same for many points."""
        values, own = self._template.first_order(self._inputs(points))
        gradients = np.zeros(points.shape)
        gradients[:, self._places] = own
        return values[:, 0], gradients

    def _inputs(self, points: np.ndarray) -> np.ndarray:
        given = np.broadcast_to(self._deterministic, (len(points), len(self._deterministic)))
        return np.concatenate([points[:, self._places], given], axis=1)

    def far_side(self, u: np.ndarray, direction: np.ndarray) -> np.ndarray | None:
        """Where a ray from `u` through the failure region leaves it by a smooth zero of g."""
        if self.is_expensive:
            return None

        def is_failed(depths: np.ndarray) -> np.ndarray:
            rows = self._inputs(u + np.outer(depths, direction))
            return ~(self._template.values(rows)[0][:, 0] > 0)

        failed = is_failed(_DEPTHS)
        if failed.all() or not failed[0]:
            return None
        low, high = _DEPTHS[failed.argmin() - 1 : failed.argmin() + 1, None]
        point = u + bisect(is_failed, low, high, 40)[1] * direction
        # At a pole, the distance to the tangent plane is small too, but g rises the other way.
        distance, normal = self.plane(point)
        return point if abs(distance) < _ON_SURFACE and normal @ direction > 0 else None

    def plane(self, u: np.ndarray) -> tuple[float, np.ndarray]:
        """The signed distance to the tangent plane, and its unit normal, which points to safety."""
        value, gradient = self(u)
        size = math.hypot(*gradient)
        if not 0 < size < math.inf:
            return -math.inf if value <= 0 else math.inf, np.zeros(len(u))
        return value / size, gradient / size


def nearest_point(
    failed: Sequence[StateFunction],
    measured: Sequence[StateFunction],
    start: np.ndarray,
    centre: np.ndarray | None = None,
) -> np.ndarray | None:
    """The point nearest to the `centre` or the origin at which the `failed` margins are zero or
    less, and the `measured` ones are zero. It is None if the search from `start` finds none.
    """
    centre = np.zeros(len(start)) if centre is None else centre
    if not measured and all(margin(centre)[0] <= 0 for margin in failed):
        return centre
    u = start
    # The margins are scaled by their gradients, which can change by orders of magnitude on the way.
    for _ in range(4):
        u = _descend(failed, measured, u, centre)
        if _is_stationary(failed, measured, u, centre):
            return u
    return None


def _descend(
    failed: Sequence[StateFunction],
    measured: Sequence[StateFunction],
    start: np.ndarray,
    centre: np.ndarray,
) -> np.ndarray:
    from scipy.optimize import minimize

    checkpoint()
    kinds = [("ineq", failed), ("eq", measured)]
    tolerance = max((margin.tolerance for margin in (*failed, *measured)), default=1e-10)
    found = minimize(
        lambda u: ((u - centre) @ (u - centre) / 2, u - centre),
        start,
        jac=True,
        method="SLSQP",
        constraints=[_constraint(kind, margins, start) for kind, margins in kinds if margins],
        options={"ftol": tolerance, "maxiter": 60},
    )
    return found.x if np.abs(found.x).max() < 2 * UNDERFLOW_BETA else start


def _constraint(
    kind: str, margins: Sequence[StateFunction], start: np.ndarray
) -> dict[str, object]:
    sizes = np.array([max(math.hypot(*x(start)[1]), abs(x(start)[0]) / 10) for x in margins])
    sizes[~((sizes > 0) & (sizes < math.inf))] = 1.0

    def values(u: np.ndarray) -> np.ndarray:
        found = np.array([margin(u)[0] for margin in margins]) / sizes
        return -np.nan_to_num(found, nan=_HUGE).clip(-_HUGE, _HUGE)

    def gradients(u: np.ndarray) -> np.ndarray:
        found = np.array([margin(u)[1] for margin in margins]) / sizes[:, None]
        return -np.nan_to_num(found).clip(-_HUGE, _HUGE)

    return {"type": kind, "fun": values, "jac": gradients}


def _is_stationary(
    failed: Sequence[StateFunction],
    measured: Sequence[StateFunction],
    u: np.ndarray,
    centre: np.ndarray,
) -> bool:
    """Whether the Kuhn-Tucker conditions hold."""
    from scipy.optimize import nnls

    sides, surfaces = ([margin.plane(u) for margin in own] for own in (failed, measured))
    misses = [distance for distance, _ in sides] + [abs(distance) for distance, _ in surfaces]
    if not all(miss < _ON_SURFACE for miss in misses):
        return False
    normals = [normal for distance, normal in sides if distance > -_ON_SURFACE]
    normals += [sign * normal for _, normal in surfaces for sign in (1, -1)]
    distance = float(np.linalg.norm(u - centre))
    rest = nnls(np.transpose(normals), centre - u)[1] if normals else distance
    return rest < _STATIONARY * (1 + distance)


def linearized(
    failed: Sequence[StateFunction], measured: Sequence[StateFunction], u: np.ndarray
) -> Polyhedron:
    """The polyhedron of the tangent planes at and near the joint design point `u`."""
    normals, limits = [], []
    for margin in failed:
        is_active = margin.plane(u)[0] > -_ON_SURFACE
        if (near := u if is_active else _on_surface(margin, measured, u)) is None:
            continue
        # The failure region may be a band, as for the evidence that a value lies near another.
        distance, normal = margin.plane(near)
        far = margin.far_side(near - distance * normal, -normal)
        for point in [near] if far is None else [near, far]:
            distance, normal = margin.plane(point)
            normals.append(normal)
            limits.append(normal @ point - distance)
    gradients = np.reshape([margin(u)[1] for margin in measured], (-1, len(u)))
    levels = gradients @ u - [margin(u)[0] for margin in measured]
    return Polyhedron(np.reshape(normals, (-1, len(u))), np.array(limits), gradients, levels)


def _on_surface(
    margin: StateFunction, measured: Sequence[StateFunction], u: np.ndarray
) -> np.ndarray | None:
    """The nearest point at which a margin that fails at `u` is zero, if there is one in reach."""
    # A step of Newton's method would overshoot by far where g grows exponentially.
    point, step, way = u, 1.0, 0.0
    while way < _REACH and step > _ON_SURFACE:
        distance, normal = margin.plane(point)
        if not normal.any():
            return None
        ahead = point + min(step, -distance) * normal
        ahead_distance = margin.plane(ahead)[0]
        if ahead_distance > 1 or math.isnan(ahead_distance):
            step = min(step, -distance) / 2
        elif ahead_distance > -0.1:
            found = nearest_point([], [margin, *measured], ahead, u)
            return ahead if found is None else found
        else:
            point, way = ahead, way + min(step, -distance)
    return point if step <= _ON_SURFACE else None

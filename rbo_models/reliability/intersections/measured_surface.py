"""The surface on which some measurements hold, and whether it is a single sheet.

A reading such as `abs(x) + error == 25` can be explained in separate ways. One tangent plane, or
one root on each line, would leave some of them out. So points all over the surface are looked at.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...algebra.state import State
from ...algebra.variables import UVariable
from ..form.limit_state import LimitState
from ..gates import random_kinks
from .joint_point import StateFunction, nearest_point

_POINTS, _WIDE = 128, 2.5  # so many starts from the prior, and as many with this deviation
_STEPS, _LONGEST_STEP = 30, 2.0
_SLIDES, _SLIDE = 14, 0.25  # moves along the surface, each by this share of the way to the origin
# By so much the squared distance of a point may exceed the least one, for the point to be likely,
# and for it to count at all. The ratios of the densities are 7e-3 and 3e-7.
_LIKELY, _POSSIBLE = 10.0, 30.0
_LEAST_COSINE = 0.25
_DEPENDENT = 1e-6  # the least singular value of the measurements' unit normals


class MeasuredSurface:
    """`centre` is its likeliest point, or None if no point was found."""

    def __init__(
        self, measurements: Sequence[LimitState], u_variables: Sequence[UVariable], state: State
    ) -> None:
        self._margins = [StateFunction(own, u_variables, state) for own in measurements]
        origin = np.zeros(len(u_variables))
        self._points, self._normals = self._explored(len(origin))
        starts = [origin, *sorted(self._points, key=np.linalg.norm)[:1]]
        found = [nearest_point([], self._margins, start) for start in starts]
        # At a kink the search may not converge, but any likely point serves to sample from.
        reached = [u for u in found if u is not None] or starts[1:]
        # Rounded, so that the choice between two searches for one point is the same at all designs.
        self.centre = min(reached, key=lambda u: round(u @ u, 3)) if reached else None

    @property
    def _normals_at_centre(self) -> np.ndarray:
        assert self.centre is not None
        return np.array([margin.plane(self.centre)[1] for margin in self._margins])

    @property
    def is_repeated(self) -> bool:
        """Whether the measurements fix one quantity twice."""
        return np.linalg.matrix_rank(self._normals_at_centre, _DEPENDENT) < len(self._margins)

    def axes_across(self) -> np.ndarray | None:
        """Orthonormal rows across the surface at its centre, if it is one sheet that faces them."""
        axes = np.linalg.qr(self._normals_at_centre.T)[0].T
        u, normals = self._points, self._normals
        # Most of a point's distance is along the surface, so a suspect is moved towards the origin.
        for _ in range(_SLIDES):
            if not len(u):
                break
            own = np.linalg.qr(normals.transpose(0, 2, 1))[0]
            across = (own @ (u[:, None] @ own).transpose(0, 2, 1))[..., 0]
            allowed = self._allowed_squares(normals, own, axes)
            if np.any(np.sum(u**2, axis=1) < allowed):
                return None
            suspects = np.sum(across**2, axis=1) < allowed
            u, normals = self._projected((u - _SLIDE * (u - across))[suspects])
        return axes

    def _allowed_squares(
        self, normals: np.ndarray, own: np.ndarray, axes: np.ndarray
    ) -> np.ndarray:
        """For each point, the squared distance within which its direction rules the axes out."""
        assert self.centre is not None
        is_steep = np.linalg.svd(axes @ own, compute_uv=False)[:, -1] < _LEAST_COSINE
        signs = np.linalg.slogdet(normals @ axes.T)[0]
        is_folded = signs != np.linalg.slogdet(self._normals_at_centre @ axes.T)[0]
        return self.centre @ self.centre + np.select(
            [is_folded, is_steep], [_POSSIBLE, _LIKELY], -np.inf
        )

    def error_axes(self) -> np.ndarray | None:
        """For each measurement, the axis of a variable that it alone holds and is monotone in."""
        is_used = np.any(self._normals != 0, axis=0)
        is_monotone = np.all(self._normals > 0, axis=0) | np.all(self._normals < 0, axis=0)
        sizes = np.abs(self._normals).min(axis=0) * (is_monotone & (is_used.sum(axis=0) == 1))
        return np.eye(sizes.shape[1])[sizes.argmax(axis=1)] if sizes.any(axis=1).all() else None

    def _explored(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        is_expensive = any(margin.is_expensive for margin in self._margins)
        return self._projected(np.empty((0, size)) if is_expensive else _starts(size))

    def _projected(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points of the surface that are reached from these, and the unit normals at each."""
        distances, normals = np.empty((0, len(self._margins))), np.empty((0, 0, u.shape[1]))
        for _ in range(_STEPS if len(u) else 0):
            distances, normals = self._planes(u)
            if not np.any(np.abs(distances) > 1e-6):
                break
            steps = (np.linalg.pinv(normals) @ np.nan_to_num(distances)[..., None])[..., 0]
            lengths = np.linalg.norm(steps, axis=1, keepdims=True)
            u = u - steps * _LONGEST_STEP / np.maximum(lengths, _LONGEST_STEP)
        is_on = np.all(np.abs(distances) < 1e-3, axis=1)
        return u[is_on], normals[is_on]

    def _planes(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each point and measurement, the distance to the tangent plane and its normal."""
        values, gradients = (
            np.stack(x, axis=1) for x in zip(*(m.rows(u) for m in self._margins), strict=True)
        )
        with np.errstate(all="ignore"):
            sizes = np.linalg.norm(gradients, axis=2)
            distances, normals = values / sizes, gradients / sizes[..., None]
        is_finite = np.isfinite(distances) & np.isfinite(normals).all(axis=2)
        return np.where(is_finite, distances, np.nan), np.where(is_finite[..., None], normals, 0.0)


def point_mass_refusal(
    measurements: Sequence[LimitState], u_variables: Sequence[UVariable], state: State
) -> str | None:
    """An error message, if a whole range of structures gives a reading exactly.

    Such a reading has a probability, which a density on a surface would leave out.
    """
    for own in (x for x in measurements if random_kinks(x.g, x, any)):
        function = StateFunction(own, u_variables, state)
        if not function.is_expensive and np.any(function.rows(_starts(len(u_variables)))[0] == 0):
            return (
                f"The measurement '{own.name}' holds for a whole range of structures, as the zero "
                "or the end of a scale does. State it as an inequality, with <= or >=."
            )
    return None


def _starts(size: int) -> np.ndarray:
    u = np.random.default_rng(0).normal(size=(2 * _POINTS, size))
    u[_POINTS:] *= _WIDE
    return u

"""From many starts at once to local design points: Newton's method in a trust region.

A point counts only if it is a minimum of the distance. A saddle is left along the direction
in which the surface bends towards the origin.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....numerics.beta_ranges import MAX_BETA
from ..function.batch import FunctionBatch, dot, length
from ..function.template import Precision

_MAX_STEPS, _FEW_STEPS = 120, 8
_SADDLE = -1e-6  # the least curvature of the distance that still passes as a minimum
_FARTHEST = 1e7
_ARRIVED = 1e-3
_ROUGH, _ROUGH_STEPS = 3e-3, 15


class LocalExpansion(NamedTuple):
    """g near each point u.

    `offset` is g, and `scaled_hessian` its Hessian, over its `gradient_norm`.
    """

    u: np.ndarray
    offset: np.ndarray
    gradient_norm: np.ndarray
    normal: np.ndarray
    scaled_hessian: np.ndarray
    depth: np.ndarray
    """The component of u against the normal. At a design point, it is beta."""
    error: np.ndarray
    """The relative residual of the Kuhn-Tucker conditions; NaN where g is not smooth."""
    flattest: np.ndarray
    """The least curvature of the distance along the surface, once a step has been worked out."""
    noise: np.ndarray
    """The errors that noise causes. See `Template.errors`."""
    is_rough: np.ndarray
    """Whether the Hessian is only an estimate from earlier gradients."""
    has_met_gap: np.ndarray
    """Whether a step from here or before has ended where g is not a number."""

    @property
    def attainable(self) -> np.ndarray:
        """The least `error` that can be told from zero."""
        return np.fmax(3 * (self.noise[:, 0] + self.noise[:, 1]), _ROUGH * self.is_rough)

    @property
    def estimate(self) -> np.ndarray:
        """About how far from the origin the surface lies."""
        return length(self.u) + np.abs(self.offset)

    def is_cut_off(self, rough_beyond: np.ndarray | float) -> np.ndarray:
        """Whether the surface lies far away, behind places where g is not a number."""
        return self.has_met_gap & (self.depth + self.offset > rough_beyond)

    def rows(self, index: np.ndarray) -> LocalExpansion:
        return LocalExpansion(*[array[index] for array in self])


def _measure(
    functions: FunctionBatch, which: np.ndarray, u: np.ndarray, precision: Precision
) -> LocalExpansion:
    g, gradient, hessian = functions.second_order(which, u, precision)
    largest = np.abs(gradient).max(axis=1)
    gradient_norm = largest * length(gradient / largest[:, None])
    normal, scaled_hessian = (
        gradient / gradient_norm[:, None],
        hessian / gradient_norm[:, None, None],
    )
    offset, depth = g / gradient_norm, -dot(u, normal)
    error = (np.abs(offset) + length(u + depth[:, None] * normal)) / (1 + np.abs(depth))
    # The products of a step must not overflow either.
    error[~(error + np.abs(scaled_hessian).sum(axis=(1, 2)) < 1e100)] = np.nan
    noise = functions.errors(which, u, precision)
    is_rough = np.full(len(u), precision is Precision.ROUGH)
    return LocalExpansion(
        u,
        offset,
        gradient_norm,
        normal,
        scaled_hessian,
        depth,
        error,
        np.ones(len(u)),
        noise,
        is_rough,
        np.zeros(len(u), dtype=bool),
    )


def descend(
    functions: FunctionBatch,
    which: np.ndarray,
    starts: np.ndarray,
    known: np.ndarray | None = None,
    is_brief: np.ndarray | bool = False,
    rough_beyond: np.ndarray | float = np.inf,
) -> tuple[LocalExpansion, np.ndarray]:
    """Where each start ended, and whether that is a design point.

    A start is given up once it has almost arrived at its row of `known`, which may be NaN. One that
    `is_brief` is given up after a few steps. Call it with NumPy's floating-point warnings off:
    trial points may be undefined.

    An expensive function is searched with rough derivatives first. Better ones follow, unless the
    search has ended farther away than `rough_beyond`.
    """
    known = np.full(starts.shape, np.nan) if known is None else known
    steps = np.where(is_brief, _FEW_STEPS, np.full(len(which), _MAX_STEPS))
    if not functions.is_expensive:
        return _descend(functions, which, starts, known, steps, Precision.NEARBY)
    few = np.fmin(steps, _ROUGH_STEPS)
    ends, converged = _descend(functions, which, starts, known, few, Precision.ROUGH)

    def go_on(chosen: np.ndarray, precision: Precision) -> None:
        if len(rows := np.flatnonzero(chosen)):
            better, converged[rows] = _descend(
                functions, which[rows], ends.u[rows], known[rows], steps[rows], precision
            )
            for array, new in zip(ends, better, strict=True):
                array[rows] = new

    is_hopeless = ends.is_cut_off(rough_beyond) | ~(length(ends.u) < MAX_BETA)
    go_on(~converged & np.isfinite(ends.error) & ~is_hopeless, Precision.NEARBY)
    go_on(converged & (length(ends.u) < rough_beyond), Precision.EXACT)
    return ends, converged


def _descend(
    functions: FunctionBatch,
    which: np.ndarray,
    starts: np.ndarray,
    known: np.ndarray,
    steps: np.ndarray,
    precision: Precision,
) -> tuple[LocalExpansion, np.ndarray]:
    ends = _measure(functions, which, starts.copy(), precision)
    converged = np.zeros(len(which), dtype=bool)
    (live,) = np.isfinite(ends.error).nonzero()
    radius = np.maximum(2.0, 0.5 * length(starts[live]))
    for count in range(_MAX_STEPS):
        at, tolerance = ends.rows(live), functions.tolerance[which[live]]
        saddle = _SADDLE - 1e3 * tolerance - _curvature_error(at)
        step, flattest, penalty = _step(at, radius, saddle)
        ends.flattest[live], minimal = flattest, (flattest > saddle) | at.is_rough
        size = 1 + np.abs(at.depth)
        stalled = radius < (1e-3 * at.error if functions.is_expensive else 1e-11) * size
        # If rounding stops the progress, the error of the distance is still only the square of the
        # residual.
        wanted = np.where(stalled, 1e-6 + 100 * tolerance, tolerance)
        done = minimal & (at.error < np.fmax(wanted, at.attainable * (1 + stalled)))
        converged[live[done]] = True
        arrived = minimal & (length(at.u + step - known[live]) < _ARRIVED * size)
        going = ~(done | stalled | arrived | (size > _FARTHEST)) & (count < steps[live])
        if not going.any():
            break
        noise = (1e-3 * tolerance * size**2 + 4 * at.noise[:, 0] * size)[going]
        if not going.all():
            live, radius, step, penalty = live[going], radius[going], step[going], penalty[going]
            at = at.rows(going)
        trial = _measure(functions, which[live], at.u + step, precision)
        change = _merit_change(at, trial, step, penalty)
        better = (change < -noise) | ((change < noise) & (trial.error < 0.9 * at.error))
        better &= np.isfinite(trial.error)
        ends.has_met_gap[live] = trial.has_met_gap[:] = at.has_met_gap | np.isnan(trial.offset)
        reach = length(step)
        radius = np.where(better, np.maximum(radius, 2 * reach), np.minimum(radius, reach) / 4)
        for array, new in zip(ends, trial, strict=True):
            array[live[better]] = new[better]
    return ends, converged


def _curvature_error(at: LocalExpansion) -> np.ndarray:
    """How far noise can lower the least curvature of the distance."""
    return 3 * np.sqrt(at.u.shape[1]) * np.abs(at.depth) * at.noise[:, 2]


def _step(at: LocalExpansion, radius: np.ndarray, saddle: np.ndarray) -> tuple[np.ndarray, ...]:
    """The step, the least curvature of the distance on the surface, and a suitable penalty."""
    identity = np.eye(at.u.shape[1])
    curved = identity + at.depth[:, None, None] * at.scaled_hessian
    across = at.normal[:, :, None] * at.normal[:, None, :]
    tangent = identity - across
    curvatures, axes = np.linalg.eigh(tangent @ curved @ tangent + across)
    minimal, size = curvatures[:, 0] > saddle, 1 + np.abs(at.depth)

    pulled = _times(curved, at.normal)
    force = _times(tangent, at.offset[:, None] * pulled - at.u)
    along = (force[:, None, :] @ axes)[:, 0] / np.maximum(np.abs(curvatures), 1e-8)
    escape = np.copysign(np.maximum(np.abs(along[:, 0]), 0.2 * size), along[:, 0])
    along[:, 0] = np.where(minimal | (np.abs(at.offset) > 0.1), along[:, 0], escape)
    along *= np.minimum(1, np.minimum(size, radius) / length(along))[:, None]
    step = _times(axes, along) - at.offset[:, None] * at.normal
    reach = length(step)
    step *= np.minimum(1, radius / reach)[:, None]
    limit = np.minimum(radius, reach) / 2
    sag = np.minimum(np.maximum(dot(step, _times(at.scaled_hessian, step)) / 2, -limit), limit)
    penalty = 10 + 2 * np.abs(dot(at.normal, pulled))
    return step - sag[:, None] * at.normal, curvatures[:, 0], penalty


def _merit_change(
    at: LocalExpansion, trial: LocalExpansion, step: np.ndarray, penalty: np.ndarray
) -> np.ndarray:
    """The change of the augmented Lagrangian.

    Unlike a plain penalty, it accepts Newton's steps on a curved surface.
    """
    left = trial.offset * trial.gradient_norm / at.gradient_norm
    shortened = dot(step, at.u + step / 2)
    return shortened + at.depth * (left - at.offset) + penalty / 2 * (left**2 - at.offset**2)


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.vecdot(matrices, vectors[:, None, :])

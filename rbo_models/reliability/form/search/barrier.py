"""A descent to a design point that never leaves the failure region.

Newton's method on the surface can step out of a narrow failure region and lose it. This slower
method minimizes the distance with a logarithmic barrier, from a point that is known to fail.
"""

from __future__ import annotations

import numpy as np

from ..function.batch import FunctionBatch, dot

_WEIGHTS = 10.0 ** -np.arange(1, 7)
_MOST_STEPS = 40  # for each weight
_STEP_LENGTHS = 0.5 ** np.arange(24)
_STRETCHES = 1 + np.append(0, np.geomspace(1e-5, 3e-2, 12))


def descend_inside(
    functions: FunctionBatch, index: int, origin_sign: float, near: np.ndarray
) -> np.ndarray | None:
    """A failing point close to a design point. None if nothing fails at or just beyond `near`."""

    def depths(points: np.ndarray) -> np.ndarray:
        return np.nan_to_num(
            -origin_sign * functions.values(np.full(len(points), index), points)[0]
        )

    def merits(points: np.ndarray, weight: float) -> np.ndarray:
        return dot(points, points) / 2 - weight * np.log(np.fmax(depths(points), 0))

    (failing,) = np.nonzero(depths(beyond := np.outer(_STRETCHES, near)) > 0)
    if not len(failing):
        return None
    u = beyond[failing[0]]
    for weight in _WEIGHTS:
        for _ in range(_MOST_STEPS):
            step = _newton_step(functions, index, u, weight)
            trials = np.vstack([u, u + np.outer(_STEP_LENGTHS, step)])
            values = merits(trials, weight)
            u = trials[np.nanargmin(values)]
            if not values[0] - np.nanmin(values) > 1e-3 * weight:
                break
    return u


def _newton_step(functions: FunctionBatch, index: int, u: np.ndarray, weight: float) -> np.ndarray:
    """Newton's step, with negative curvatures mirrored so that it leads downhill."""
    g, gradient, hessian = (x[0] for x in functions.second_order(np.array([index]), u[None]))
    log_gradient = gradient / g
    curved = np.eye(len(u)) + weight * (np.outer(log_gradient, log_gradient) - hessian / g)
    if not np.isfinite(curved).all():
        return np.zeros(len(u))
    curvatures, axes = np.linalg.eigh(curved)
    return axes @ ((weight * log_gradient - u) @ axes / np.fmax(np.abs(curvatures), 1e-8))

"""The standard normal probability of a polyhedron, by Genz's separation of variables."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...algebra.checkpoint import checkpoint
from ...numerics.floors import TINY

POINTS = 2**12
_SLACK = 6.5  # a face that is this much farther away than the nearest cuts nothing off
_RANK = 1e-5  # a unit normal this close to the span of earlier ones adds no dimension


@dataclass(frozen=True)
class PolyhedronIntegral:
    """P(U in the polyhedron), and the integral of U over it."""

    probability: float
    moment: np.ndarray


def polyhedron(normals: np.ndarray, limits: np.ndarray, points: int = POINTS) -> PolyhedronIntegral:
    """The probability of `normals @ U <= limits`, and its first moments.

    The rows may have any length and any rank.
    """
    from scipy.special import ndtr, ndtri

    checkpoint()
    lengths = np.maximum(np.linalg.norm(normals, axis=1), 1e-12)
    distances = limits / lengths
    near = distances < _SLACK - distances.min(initial=0.0)
    if not near.any():
        return PolyhedronIntegral(1.0, np.zeros(normals.shape[1]))
    normals, distances = normals[near] / lengths[near, None], distances[near]
    basis, factor, steps = _triangular(normals, distances)
    uniform = _sobol(len(basis), points)
    weights, draws = np.ones(points), np.zeros((len(basis), points))
    for step in range(len(basis)):
        rows = steps == step
        own = factor[rows, step]
        bounds = (distances[rows, None] - factor[rows, :step] @ draws[:step]) / own[:, None]
        below = ndtr(bounds[own < 0].max(axis=0)) if (own < 0).any() else 0.0
        inside = np.maximum(ndtr(bounds[own > 0].min(axis=0)) - below, 0.0)
        weights *= inside
        draws[step] = ndtri(np.clip(below + uniform[step] * inside, TINY, 1 - 1e-16))
    return PolyhedronIntegral(float(weights.mean()), basis.T @ (draws @ weights) / points)


def beside(
    normals: np.ndarray, limits: np.ndarray, normal: np.ndarray, level: float
) -> PolyhedronIntegral:
    """The probability and the first moments of the polyhedron, given that `normal @ U = level` for
    a unit `normal`.
    """
    cosines = normals @ normal
    return polyhedron(normals - np.outer(cosines, normal), limits - cosines * level)


def _triangular(
    normals: np.ndarray, distances: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Orthonormal axes, the normals in them, and the last axis that each normal uses.

    The face that cuts off most comes first, which leaves least to the random part.
    """
    from scipy.special import erfcx

    rest, margins = normals.copy(), distances.copy()
    steps = np.full(len(normals), -1)
    basis: list[np.ndarray] = []
    while (waiting := np.flatnonzero(steps < 0)).size:
        lengths = np.linalg.norm(rest[waiting], axis=1)
        bounds = margins[waiting] / lengths
        # Rounded, so that the order of like faces does not depend on their last digits.
        best = np.argmin(bounds.round(2))
        axis = rest[waiting[best]] / lengths[best]
        along = rest @ axis
        rest -= np.outer(along, axis)
        mean = -np.sqrt(2 / np.pi) / erfcx(-min(bounds[best], _SLACK) / np.sqrt(2))
        margins -= along * mean
        steps[waiting[np.linalg.norm(rest[waiting], axis=1) < _RANK]] = len(basis)
        basis.append(axis)
    axes = np.array(basis)
    return axes, normals @ axes.T, steps


def _sobol(dimension: int, points: int) -> np.ndarray:
    # Always the same leading rows, so that a probability does not jump with the dimension.
    return _sobol_table(64 * (1 + dimension // 64), points)[:dimension]


@lru_cache(maxsize=4)
def _sobol_table(dimension: int, points: int) -> np.ndarray:
    from scipy.stats import qmc

    return np.ascontiguousarray(qmc.Sobol(dimension, seed=0).random(points).T)

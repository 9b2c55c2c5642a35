"""The standard normal probability of a polyhedron, by Genz's separation of variables."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ..algebra.checkpoint import checkpoint
from ..numerics.floors import TINY

POINTS, MOST_POINTS = 2**12, 2**14
_STEEPEST = 15.0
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
    basis, draws, weights = _separated(normals, limits, points, tilted=False)
    return PolyhedronIntegral(float(weights.mean()), basis.T @ (draws @ weights) / points)


@dataclass(frozen=True)
class Polyhedron:
    """The points with `normals @ u <= limits` for unit normals, and `gradients @ u == levels`.

    If there are such equations, its measure is a probability times the density of the levels.
    """

    normals: np.ndarray
    limits: np.ndarray
    gradients: np.ndarray
    levels: np.ndarray

    @cached_property
    def _subspace(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Orthonormal rows across the equations, their nearest point, and its log-density."""
        axes, factor = np.linalg.qr(self.gradients.T)
        along = np.linalg.solve(factor.T, self.levels)
        log_scale = np.log(np.abs(np.diag(factor)) * math.sqrt(2 * math.pi)).sum()
        return axes.T, axes @ along, float(-along @ along / 2 - log_scale)

    @property
    def log_density(self) -> float:
        return self._subspace[2]

    @property
    def distance(self) -> float:
        """That of the equations from the origin."""
        return float(np.linalg.norm(self._subspace[1]))

    def probability(self, points: int = POINTS) -> float:
        """The probability of the inequalities, given the equations."""
        return float(self._draws(points)[2].mean())

    def sample(self, points: int) -> tuple[np.ndarray, np.ndarray]:
        """Points inside as rows, and weights whose mean is the `probability`."""
        (axes, nearest, _), (basis, draws, weights) = self._subspace, self._draws(points)
        taken = np.vstack([axes, basis])
        free = _normal_sobol(len(basis) + len(nearest))[len(basis) :, :points].T
        return nearest + draws.T @ basis + free - free @ taken.T @ taken, weights

    def _draws(self, points: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        axes, nearest, _ = self._subspace
        normals = self.normals - self.normals @ axes.T @ axes
        limits = self.limits - self.normals @ nearest
        is_free = np.linalg.norm(normals, axis=1) > _RANK  # the equations decide the other faces
        basis, draws, weights = _separated(normals[is_free], limits[is_free], points, tilted=True)
        return basis, draws, weights * np.all(limits[~is_free] >= 0)


def _separated(
    normals: np.ndarray, limits: np.ndarray, points: int, tilted: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Orthonormal axes, a row of coordinates inside the polyhedron for each axis, and weights.

    If `tilted`, each coordinate is drawn towards the faces that come later (Botev, 2017).
    """
    from scipy.special import ndtr, ndtri

    checkpoint()
    lengths = np.maximum(np.linalg.norm(normals, axis=1), 1e-12)
    distances, weights = limits / lengths, np.ones(points)
    normals = normals / lengths[:, None]
    multipliers = _multipliers(normals, distances) if tilted else np.zeros(len(normals))
    depth = max(-distances.min(initial=0.0), float(np.linalg.norm(multipliers @ normals)))
    near = distances < _SLACK + depth
    if not near.any():
        return np.empty((0, normals.shape[1])), np.empty((0, points)), weights
    distances, multipliers = distances[near], multipliers[near]
    basis, factor, steps = _triangular(normals[near], distances)
    uniform, draws = _sobol(len(basis), points), np.zeros((len(basis), points))
    for step in range(len(basis)):
        rows, later = steps == step, steps > step
        own, mean = factor[rows, step], -multipliers[later] @ factor[later, step]
        bounds = (distances[rows, None] - factor[rows, :step] @ draws[:step]) / own[:, None] - mean
        below = ndtr(bounds[own < 0].max(axis=0)) if (own < 0).any() else 0.0
        inside = np.maximum(ndtr(bounds[own > 0].min(axis=0)) - below, 0.0)
        draws[step] = mean + ndtri(np.clip(below + uniform[step] * inside, TINY, 1 - 1e-16))
        weights *= inside * np.exp(np.minimum(mean * (mean / 2 - draws[step]), 700.0))
    return basis, draws, weights


def _multipliers(normals: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Those of the faces at the nearest point, by Lawson and Hanson's least-distance method."""
    from scipy.optimize import nnls

    if len(normals) < 2:
        return np.zeros(len(normals))
    target = np.append(np.zeros(normals.shape[1]), 1.0)
    shares, rest = nnls(-np.vstack([normals.T, distances]), target, maxiter=100 * len(normals))
    found = shares / max(rest**2, TINY)
    # In a thin wedge they are huge and nearly cancel, and an empty polyhedron has none.
    return found if found.max() < _STEEPEST else np.zeros(len(normals))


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
    return _sobol_table(_padded(dimension))[:dimension, :points]


def _normal_sobol(dimension: int) -> np.ndarray:
    return _normal_table(_padded(dimension))[:dimension]


def _padded(dimension: int) -> int:
    return 64 * (1 + dimension // 64)


@lru_cache(maxsize=2)
def _normal_table(dimension: int) -> np.ndarray:
    from scipy.special import ndtri

    return ndtri(np.maximum(_sobol_table(dimension), TINY))


@lru_cache(maxsize=2)
def _sobol_table(dimension: int) -> np.ndarray:
    from scipy.stats import qmc

    return np.ascontiguousarray(qmc.Sobol(dimension, seed=0).random(MOST_POINTS).T)

"""Second derivatives that cost no runs, from the gradients that are known at other points."""

from __future__ import annotations

import numpy as np

_KEPT_JACOBIANS, _MOST_SECANTS = 120, 40
_TYPICAL_CURVATURE = 0.1  # the change of a gradient over one unit, as a share of its length
_UNITS_OF_CONSTANT_CURVATURE = 10.0


class KnownJacobians:
    """The latest derivatives of all outputs. They are kept in arrays, which are quick to search."""

    def __init__(self, width: int) -> None:
        self._x = np.full((_KEPT_JACOBIANS, width), np.nan)
        self._wanted = np.zeros(self._x.shape, dtype=bool)
        self._errors = np.zeros(_KEPT_JACOBIANS)
        self._jacobians: list[np.ndarray] = [np.empty(0)] * _KEPT_JACOBIANS
        self._count = 0

    def add(self, x: np.ndarray, jacobian: np.ndarray, wanted: np.ndarray, error: float) -> None:
        """`error` is that of a gradient by the `wanted` arguments, as a share of its length."""
        if not np.any((self._x == x).all(axis=1) & self._wanted[:, wanted].all(axis=1)):
            row, self._count = self._count % _KEPT_JACOBIANS, self._count + 1
            self._x[row], self._wanted[row], self._errors[row] = x, wanted, error
            self._jacobians[row] = jacobian

    def gradients(
        self, output: int, wanted: np.ndarray, centre: np.ndarray, reach: np.ndarray | float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The points within reach, the output's derivatives by `wanted` there, and their errors."""
        is_near = (np.abs(self._x - centre) <= reach).all(axis=1)
        rows = np.flatnonzero(is_near & self._wanted[:, wanted].all(axis=1))
        found = np.reshape([self._jacobians[x][output] for x in rows.tolist()], (-1, len(wanted)))
        is_finite = np.isfinite(found[:, wanted]).all(axis=1)
        return self._x[rows[is_finite]], found[is_finite][:, wanted], self._errors[rows[is_finite]]


def secant_hessian(
    gradient: np.ndarray, moves: np.ndarray, changes: np.ndarray, errors: np.ndarray
) -> np.ndarray:
    """The least symmetric matrix that explains the `changes` of the gradient over the `moves`.

    It is a weighted least-squares fit. A move counts little if it is long or changes the gradient
    much, since the curvature then changes on the way. A very short one counts little since the
    gradients have relative `errors`.
    """
    squares = np.sum(moves**2, axis=1)
    nearest = np.argsort(squares)[:_MOST_SECANTS]
    shares = np.sum(changes**2, axis=1) / max(gradient @ gradient, 1e-300)
    misses = np.hypot(errors, np.fmin(shares, 1e100) / 2) / _TYPICAL_CURVATURE
    variances = (squares / _UNITS_OF_CONSTANT_CURVATURE) ** 2 + misses**2
    weighted = moves[nearest] / np.fmax(variances[nearest, None], 1e-14)
    spread, axes = np.linalg.eigh(weighted.T @ moves[nearest] + np.eye(moves.shape[1]))
    product = axes.T @ changes[nearest].T @ weighted @ axes
    return axes @ ((product + product.T) / (spread[:, None] + spread)) @ axes.T

"""Second derivatives that cost no runs, from the gradients that are known at other points."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_MOST_SECANTS = 40
_TYPICAL_CURVATURE = 0.1  # the change of a gradient over one unit, as a share of its length
_UNITS_OF_CONSTANT_CURVATURE = 10.0


class KnownJacobian(NamedTuple):
    """The derivatives of all outputs by the `wanted` arguments at `x`.

    `error` is that of a gradient, as a share of its length.
    """

    x: np.ndarray
    jacobian: np.ndarray
    wanted: np.ndarray
    error: float


def usable(known: Sequence[KnownJacobian], output: int, wanted: np.ndarray) -> list[KnownJacobian]:
    return [
        x for x in known if x.wanted[wanted].all() and np.isfinite(x.jacobian[output, wanted]).all()
    ]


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

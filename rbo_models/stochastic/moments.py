"""Moments of a function of one standard normal variable."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..numerics.beta_ranges import UNDERFLOW_BETA
from ..numerics.quadrature import gauss_legendre


def normal_rule(corners: Sequence[float] | np.ndarray = ()) -> tuple[np.ndarray, np.ndarray]:
    """Ascending nodes and weights that also integrate heavy tails, and corners at given places."""
    edges = np.unique(np.r_[np.arange(-UNDERFLOW_BETA, UNDERFLOW_BETA + 0.1, 0.5), corners])
    nodes, weights = gauss_legendre(12)
    u = (edges[:-1, None] + np.outer(np.diff(edges), nodes)).ravel()
    density = np.exp(-u * u / 2) / math.sqrt(2 * math.pi)
    return u, np.outer(np.diff(edges), weights).ravel() * density


def moments_by_rule(values: np.ndarray, weights: np.ndarray) -> tuple[float | None, float | None]:
    """The mean and the deviation; None for one whose integral has not died out in the tails."""
    is_far = weights < 1e-60

    def converges(terms: np.ndarray) -> bool:
        return bool(np.abs(terms[is_far]).sum() < 1e-3 * np.abs(terms).sum() < math.inf)

    with np.errstate(all="ignore"):
        if not converges(weights * values):
            return None, None
        mean = float(weights @ values)
        squares = (np.sqrt(weights) * (values - mean)) ** 2
        return mean, math.sqrt(squares.sum()) if converges(squares) else None

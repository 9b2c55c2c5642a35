"""The probability that at least one of several plane failure surfaces is passed.

Mode k fails where `alphas[k] @ U > betas[k]`. Everything here works on numbers.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ...algebra.checkpoint import checkpoint
from ..polyhedra import POINTS, beside, polyhedron

# Where two modes are parallel, the probability has a corner at equal indices. Shrinking every
# correlation by this part rounds the corner over a width of 1e-4 in the indices.
RIDGE = 1e-8

_NEGLIGIBLE = math.log(1e-9)
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_LEAST_SURVIVAL = 1e-280
_EDGE_SAMPLES = 512


@dataclass(frozen=True)
class Odds:
    """log(P(failure) / P(survival)), and its derivatives by the indices and the alphas."""

    logit: float
    by_beta: np.ndarray
    by_alpha: np.ndarray


def union_odds(betas: np.ndarray, alphas: np.ndarray) -> Odds | None:
    """The odds of the union, or None where nothing survives. `alphas` has a row for each mode."""
    from scipy.special import log_ndtr

    sizes = log_ndtr(-betas)
    kept = np.flatnonzero(sizes > sizes.max() + _NEGLIGIBLE)
    loadings = _one_factor(alphas[kept] @ alphas[kept].T)
    if loadings is None:
        odds = _by_separation(betas[kept], alphas[kept])
    else:
        odds = _by_quadrature(betas[kept], alphas[kept], loadings)
    if odds is None:
        return None
    by_beta, by_alpha = np.zeros_like(betas), np.zeros_like(alphas)
    by_beta[kept], by_alpha[kept] = odds.by_beta, odds.by_alpha
    return Odds(odds.logit, by_beta, by_alpha)


def union_curvature(betas: np.ndarray, alphas: np.ndarray, odds: Odds) -> np.ndarray:
    """The second derivatives of the logit by the indices, roughly: they only steer a solver."""
    normals = unit_normals(alphas)
    correlation = normals @ normals.T
    log_variance = -np.logaddexp(0, odds.logit) - np.logaddexp(0, -odds.logit)
    margins = normals @ np.random.default_rng(0).normal(size=(normals.shape[1], _EDGE_SAMPLES))
    margins -= betas[:, None]
    # Two surfaces are coupled through the part of their common edge where no other mode fails.
    edges = np.zeros_like(correlation)
    for pair in map(list, combinations(range(len(betas)), 2)):
        checkpoint()
        block = correlation[np.ix_(pair, pair)]
        inverse = np.linalg.inv(block)
        on_edge = margins - correlation[:, pair] @ inverse @ margins[pair]
        exposed = np.mean(np.all(np.delete(on_edge, pair, axis=0) < 0, axis=0))
        density = np.exp(-betas[pair] @ inverse @ betas[pair] / 2 - log_variance)
        edges[pair, pair[::-1]] = exposed * density / (2 * math.pi * np.linalg.det(block) ** 0.5)
    own = np.sum(correlation * edges, axis=1) - betas * odds.by_beta
    return np.diag(own) - edges + math.tanh(odds.logit / 2) * np.outer(odds.by_beta, odds.by_beta)


def unit_normals(alphas: np.ndarray, ridge: float = RIDGE) -> np.ndarray:
    """The alphas, each filled up to unit length along an axis of its own."""
    shrunk = alphas * math.sqrt(1 - ridge)
    missing = 1 - np.sum(shrunk**2, axis=1)
    return np.hstack([shrunk, np.diag(np.sqrt(np.where(missing > 1e-12, missing, 0.0)))])


def _one_factor(correlation: np.ndarray) -> np.ndarray | None:
    """Loadings whose products are the correlations, if there are any. Like members have them."""
    off = correlation - np.diag(np.diag(correlation))
    i, j = np.unravel_index(np.argmax(np.abs(off)), off.shape)
    if abs(off[i, j]) < 1e-9:
        return np.zeros(len(off))
    k = np.argmax(np.abs(off[i] * off[j]))
    square = off[i, j] * off[i, k] / off[j, k] if abs(off[j, k]) > 1e-9 else abs(off[i, j])
    if square <= 1e-9:
        return None
    loadings = off[i] / math.sqrt(square)
    loadings[i] = math.sqrt(square)
    misfit = np.outer(loadings, loadings) - np.diag(loadings**2) - off
    return loadings if np.abs(misfit).max() < 1e-7 and np.abs(loadings).max() < 0.9998 else None


def _by_quadrature(betas: np.ndarray, alphas: np.ndarray, loadings: np.ndarray) -> Odds:
    """Given their one common factor, the modes are independent."""
    from scipy.special import log_ndtr, logsumexp

    spread = np.sqrt(1 - loadings**2)
    step = spread.min() / 4
    factor = np.arange(-45, 45, step)
    weights = math.log(step) - factor**2 / 2 - _LOG_ROOT_TWO_PI
    margins = (betas - np.outer(factor, loadings)) / spread
    each_safe = log_ndtr(margins)
    all_safe = each_safe.sum(axis=1)
    log_survival = logsumexp(weights + all_safe)
    log_failure = logsumexp(weights, b=-np.expm1(all_safe))
    hazards = np.exp(-(margins**2) / 2 - _LOG_ROOT_TWO_PI - each_safe) / spread
    # Half of the scale goes on each side of the product, since the whole may overflow.
    root = np.exp((weights + all_safe - log_survival - log_failure) / 2)
    scaled = hazards * root[:, None]
    by_correlation = -scaled.T @ scaled
    np.fill_diagonal(by_correlation, 0.0)
    return Odds(float(log_failure - log_survival), -root @ scaled, by_correlation @ alphas)


def _by_separation(betas: np.ndarray, alphas: np.ndarray) -> Odds | None:
    logs = _log_probabilities(betas, unit_normals(alphas, ridge=0.0))
    if logs is None:
        return None
    normals = unit_normals(alphas)
    by_beta, by_alpha = np.zeros_like(betas), np.zeros_like(alphas)
    for mode, beta in enumerate(betas):
        # If a surface moves, the probability changes by the volume that its uncovered part sweeps.
        others = np.arange(len(betas)) != mode
        exposed = beside(normals[others], betas[others], normals[mode], beta)
        density = math.exp(-(beta**2) / 2 - _LOG_ROOT_TWO_PI - sum(logs))
        by_beta[mode] = -density * exposed.probability
        by_alpha[mode] = density * exposed.moment[: alphas.shape[1]]
    return Odds(logs[0] - logs[1], by_beta, by_alpha)


def _log_probabilities(betas: np.ndarray, normals: np.ndarray) -> tuple[float, float] | None:
    """The logarithms of the probabilities of failure and of survival.

    The smaller one is integrated, to keep its relative accuracy.
    """
    order = np.argsort(betas.round(2), kind="stable")
    betas, normals = betas[order], normals[order]
    points = 4 * POINTS
    failure = 1.0 if betas[0] < 0 else 0.0
    for count in range(1, len(betas) + 1):
        if failure > 0.9:
            break
        # This mode fails, and none before it does.
        signs = np.append(np.ones(count - 1), -1.0)
        first = polyhedron(signs[:, None] * normals[:count], signs * betas[:count], points)
        failure += first.probability
    if failure <= 0.9:
        return math.log(failure), math.log1p(-failure)
    survival = polyhedron(normals, betas, points).probability
    return (math.log1p(-survival), math.log(survival)) if survival > _LEAST_SURVIVAL else None

"""Quadrature rules."""

from __future__ import annotations

import math
from functools import cache

import numpy as np


@cache
def gauss_legendre(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


@cache
def gauss_hermite(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for the expectation over a standard normal variable."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


def lagrange_weights(nodes: np.ndarray, places: np.ndarray | float) -> np.ndarray:
    """The weight of each node, along the first axis, in the polynomial through them at
    the places.
    """
    others = [np.delete(nodes, index, axis=0) for index in range(len(nodes))]
    return np.array(
        [np.prod((places - x) / (own - x), axis=0) for own, x in zip(nodes, others, strict=True)]
    )


def normal_lattice(count: int, shifts: np.ndarray) -> np.ndarray:
    """For each row of `shifts`, so many standard normal points from Richtmyer's lattice.

    The first coordinate is evenly spaced in probability. SciPy's Sobol points would serve too, but
    importing them takes longer than most solves that need these.
    """
    from scipy.special import ndtri

    steps = np.append(1 / count, np.sqrt(_primes(shifts.shape[1] - 1)))
    uniform = (np.arange(count)[:, None] * steps + shifts[:, None]) % 1
    return ndtri(np.clip(uniform, 1e-12, 1 - 1e-12))


def _primes(count: int) -> np.ndarray:
    is_prime = np.ones(20 + 12 * count, dtype=bool)
    for factor in range(2, math.isqrt(len(is_prime)) + 1):
        is_prime[2 * factor :: factor] = False
    return np.flatnonzero(is_prime)[2 : 2 + count]

"""Randomly shifted lattices of normal points around some centres."""

from __future__ import annotations

import math

import numpy as np

from ...numerics.quadrature import normal_lattice

SHIFTS = 8  # independent copies of the lattice, whose scatter gives the error


def frame_along(direction: np.ndarray) -> np.ndarray:
    """Orthonormal rows, of which the first is along the direction. It is continuous in that."""
    length = np.linalg.norm(direction)
    mirror = np.eye(len(direction))[0] + (direction / length if length else 0.0) * (
        math.copysign(1.0, direction[0])
    )
    return np.eye(len(direction)) - 2 * np.outer(mirror, mirror) / (mirror @ mirror)


def lattices_around(centres: np.ndarray, points: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Points from an even mixture of normal densities, and their weights; a row for each shift."""
    random, (count, dimension) = np.random.default_rng(seed), centres.shape
    size = max(points // (SHIFTS * count), 16)
    # A wider density keeps the weights even where the surface curves. It costs in many dimensions.
    spread = 1 + min(0.35, 4 / dimension**2)
    lattices = [spread * normal_lattice(size, random.random((SHIFTS, dimension))) for _ in centres]
    u = np.hstack([x + own @ frame_along(x) for x, own in zip(centres, lattices, strict=True)])
    squares = np.sum(u**2, axis=2, keepdims=True)
    distances = squares - 2 * u @ centres.T + np.sum(centres**2, axis=1)
    exponents = np.minimum((squares - distances / spread**2) / 2, 700.0)
    return u, spread**dimension / np.exp(exponents).mean(axis=2)

"""Expectations over standard normal variables by the trapezoidal rule, inside a ball.

For a smooth integrand its error falls faster than any power of the step. Unlike Gauss's rule it is
as dense in the tails, where risks come from, as in the middle. Along an axis on which the integrand
almost jumps at known places, Gauss rules between those take its place.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...numerics.floors import NEGLIGIBLE
from ...numerics.quadrature import gauss_legendre

LARGEST_RADIUS = 20.0
_MOST_ORDER = 16
_SCAN_NODES, _SCAN_BEYOND = 20_000, 5.0
# two shifted lattices, since one could have the same error as the rule by chance
_SHIFTS = (1 / 3, 2 / 3)

Integrand = Callable[[np.ndarray], np.ndarray]
"""From rows of points to values, which are NaN where it is not defined."""


@dataclass(frozen=True, eq=False)
class Errors:
    """Relative to the expectation of the absolute value, which is `size`."""

    size: float
    steps: np.ndarray
    tail: float
    undefined: float
    compression: float = 0.0

    @property
    def total(self) -> float:
        return float(self.steps.sum() + self.tail + self.undefined + self.compression)

    @property
    def is_blind(self) -> bool:
        """Whether the integrand is zero at every node."""
        return self.size < 2 * NEGLIGIBLE


@dataclass(frozen=True, eq=False)
class Lattice:
    steps: np.ndarray
    radius: float
    corners: Sequence[np.ndarray]
    """For each axis, the places that its rule must not step across."""

    @classmethod
    def coarse(cls, corners: Sequence[np.ndarray]) -> Lattice:
        return cls(np.ones(len(corners)), 6.0, corners)

    @property
    def count(self) -> float:
        """About how many nodes it has."""
        half = len(self.steps) / 2
        count = (math.pi * self.radius**2) ** half / math.gamma(half + 1) / self.steps.prod()
        for step, corners in zip(self.steps, self.corners, strict=True):
            if len(corners):
                count *= len(_panels(corners, step, self.radius, 0.0)[0]) * step / (2 * self.radius)
        return count

    def rule(self, offsets: np.ndarray | None = None, more: float = 0.0) -> tuple[np.ndarray, ...]:
        """Points and weights; shifted by `offsets` steps, and out to `more` beyond the radius."""
        reach, points, cells = self.radius + more, np.empty((1, 0)), np.ones(1)
        for axis, (step, corners) in enumerate(zip(self.steps, self.corners, strict=True)):
            offset = 0.0 if offsets is None else offsets[axis]
            if len(corners):
                line, widths = _panels(corners, step, reach, offset)
            else:
                last = math.ceil(reach / step) + 1
                line, widths = (
                    step * (np.arange(-last, last + 1) + offset),
                    np.full(2 * last + 1, step),
                )
            rows, places = np.nonzero(np.sum(points**2, axis=1)[:, None] + line**2 <= reach**2)
            points = np.column_stack([points[rows], line[places]])
            cells = cells[rows] * (widths[places] / math.sqrt(2 * math.pi))
        return points, cells * np.exp(-np.sum(points**2, axis=1) / 2)

    def errors(self, values: np.ndarray, wider: np.ndarray, integrand: Integrand) -> Errors:
        """The estimated errors.

        They come from the `values` at the lattice's own points, from the same with a `wider`
        smoothing, and from shifted lattices that reach farther.
        """
        points, weights = self.rule()
        known = np.nan_to_num(values)
        total, size = weights @ known, weights @ np.abs(known)
        steps, tail = np.zeros(len(self.steps)), 0.0
        for axis, direction in enumerate(np.eye(len(self.steps))):
            for shift in _SHIFTS:
                probes, shares = self.rule(shift * direction, more=1.0)
                terms = shares * np.nan_to_num(integrand(probes))
                is_inside = np.sum(probes**2, axis=1) <= self.radius**2
                steps[axis] = max(steps[axis], abs(terms[is_inside].sum() - total))
                tail = max(tail, np.abs(terms[~is_inside]).sum())
                size = max(size, np.abs(terms).sum())
        steps += abs(weights @ np.nan_to_num(wider - values)) / len(steps)
        size += NEGLIGIBLE
        return Errors(size, steps / size, tail / size, _left_out(points, weights, values) / size)

    def scanned(self, errors: Errors, values: np.ndarray, integrand: Integrand) -> Errors:
        """The errors, with what a far finer and wider lattice shows: narrow peaks, remote risks."""
        wide = replace(self, radius=self.radius + _SCAN_BEYOND)
        factor = (wide.count / _SCAN_NODES) ** (1 / len(self.steps))
        probes, shares = replace(wide, steps=factor * self.steps).rule()
        terms = shares * np.nan_to_num(integrand(probes))
        is_inside = np.sum(probes**2, axis=1) <= self.radius**2
        missed = abs(terms[is_inside].sum() - self.rule()[1] @ np.nan_to_num(values))
        size = max(errors.size, np.abs(terms).sum())
        least = missed / size / len(self.steps) if factor < 0.7 else 0.0
        tail = max(errors.tail, np.abs(terms[~is_inside]).sum() / size)
        return replace(errors, size=size, steps=np.maximum(errors.steps, least), tail=tail)

    def refined(self, errors: Errors, goal: float) -> Lattice:
        """The next lattice.

        It is wider if the tails count, and otherwise finer along the axes that need it most.
        """
        if errors.tail > max(goal / 4, errors.steps.max() / 10) or errors.is_blind:
            is_near = errors.tail < 100 * goal and not errors.is_blind
            return replace(self, radius=self.radius + (0.5 if is_near else 1.0))
        factors = np.where(errors.steps > 1e-2, 0.5, math.sqrt(0.5))
        is_coarse = errors.steps >= max(goal / (2 * len(self.steps)), errors.steps.max() / 100)
        is_coarse[np.argmax(errors.steps)] = True
        return replace(self, steps=self.steps * np.where(is_coarse, factors, 1.0))


def _panels(
    corners: np.ndarray, step: float, reach: float, offset: float
) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights of Gauss rules between the corners. An offset raises their orders."""
    last = math.ceil(reach)
    edges = np.union1d(corners[np.abs(corners) < last], np.arange(-last, last + 1))
    nodes, weights = [], []
    for start, length in zip(edges, np.diff(edges), strict=False):
        count = 2 * math.sqrt(length) / step  # by the root, so that short panels are refined too
        parts = math.ceil(count / _MOST_ORDER)
        places, shares = gauss_legendre(math.ceil(count / parts) + round(3 * offset))
        nodes.append(start + length / parts * np.add.outer(np.arange(parts), places).ravel())
        weights.append(length / parts * np.tile(shares, parts))
    return np.concatenate(nodes), np.concatenate(weights)


def _left_out(points: np.ndarray, weights: np.ndarray, values: np.ndarray) -> float:
    """What the undefined nodes would add, if each had the value of the nearest defined one."""
    is_missing = np.isnan(values)
    if not is_missing.any():
        return 0.0
    if is_missing.all():
        return math.inf
    from scipy.spatial import KDTree

    _, nearest = KDTree(points[~is_missing]).query(points[is_missing])
    return float(weights[is_missing] @ np.abs(values[~is_missing][nearest]))

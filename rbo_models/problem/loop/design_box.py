"""The box of the designs as a unit cube, and the designs in it that a solve screens."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

import numpy as np

from ...algebra.variables import Design
from .starts import latin_hypercube, ranges

_WIDE = 30.0
_MINOR = 0.05  # of the cost
_ON_LINES = np.arange(1, 7) / 6


class DesignBox:
    """Maps the unit cube to designs. Between bounds that are missing or very wide, the spacing is
    logarithmic.

    `near` is the best design so far, and gives a scale where the bounds do not. For a design that
    costs little there, `by_cost` gives the scale: it is the size at which that design would double
    the cost.
    """

    def __init__(self, designs: Sequence[Design], near: np.ndarray, by_cost: np.ndarray) -> None:
        lower, upper, centre, size = ranges(designs)
        self._lower, self._upper, self._pivot = lower, upper, np.clip(0.0, lower, upper)
        significant = np.fmin(_MINOR * by_cost, (upper - lower) / 2)
        is_minor = np.abs(near - self._pivot) < significant
        moved = np.clip(self._pivot + np.copysign(significant, centre), lower, upper)
        usual = np.where(is_minor, moved, near)
        scales = np.abs([usual, centre, self._pivot])
        scales = np.where(scales > 1e-9 * size, scales, size)
        least, most = scales.min(axis=0), scales.max(axis=0)
        is_wide = upper - lower > _WIDE * np.where(self._pivot == 0, least, 3 * least)
        least = np.where(is_minor, np.fmax(least, significant / 5), least)
        self._linear = np.where(is_wide, least / 10, 1e3 * (upper - lower) + (lower == upper))
        low = np.where(np.isfinite(lower), lower, self._pivot - _WIDE * most)
        high = np.where(np.isfinite(upper), upper, self._pivot + _WIDE * most)
        self._low, self._high = self._stretched(low), self._stretched(high)
        self._near, self._usual = self.shares(near), self.shares(usual)
        self._reach = np.where(is_wide, (2 + is_minor) / np.fmax(self._high - self._low, 4), np.inf)

    def _stretched(self, designs: np.ndarray) -> np.ndarray:
        return np.arcsinh((designs - self._pivot) / self._linear)

    def shares(self, designs: np.ndarray) -> np.ndarray:
        """The places of designs in the unit cube."""
        span = self._high - self._low
        return (self._stretched(designs) - self._low) / np.where(span > 0, span, 1.0)

    def designs(self, shares: np.ndarray) -> np.ndarray:
        stretched = self._low + shares * (self._high - self._low)
        return np.clip(self._pivot + self._linear * np.sinh(stretched), self._lower, self._upper)

    def sample(self, count: int, seed: int = 0) -> np.ndarray:
        """Shares of about `count` designs: corners, and a Latin hypercube."""
        size = len(self._near)
        corners = _corners(size, max(count // 3, 2))
        filling = latin_hypercube(max(count - len(corners), 1), size, seed)
        # If the bounds span many decades, half of the rows lie near the best design so far.
        has_both_signs = (self._lower < 0) & (self._upper > 0)
        mirrored = np.where(has_both_signs, self.shares(-self.designs(self._usual)), self._usual)
        low = np.fmax(np.fmin(self._usual, mirrored) - self._reach, 0)
        high = np.fmin(np.fmax(self._usual, mirrored) + self._reach, 1)
        if np.isfinite(self._reach).any():
            filling[::2] = low + (high - low) * latin_hypercube(len(filling[::2]), size, seed + 1)
        return np.vstack([corners, filling])

    def lines(self) -> np.ndarray:
        """Shares of designs that differ from `near` in one design each, up to both its bounds."""
        size = len(self._near)
        steps = np.outer(np.concatenate([-self._near, 1 - self._near]), _ON_LINES)
        moves = np.tile(np.eye(size), (2, 1))[:, None, :] * steps[:, :, None]
        return self._near + moves[np.abs(steps) > 1e-4]


def _corners(size: int, most: int) -> np.ndarray:
    """All corners, or else the lowest, the highest, and those next to these two."""
    if size < 20 and 2**size <= most:
        return np.array(list(product((0.0, 1.0), repeat=size)))
    single = np.eye(min(size, most), size)
    return np.vstack([np.zeros(size), np.ones(size), single, 1 - single])[:most]

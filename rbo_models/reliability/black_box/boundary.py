"""The boundary of the region in which a black box has no value, as a function of its own."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...scope import current_scope
from .derivatives.noise import OutputNoise
from .runs.runner import PointFunction
from .runs.signature import Signature

_RESOLUTION = 1e-4  # in standard deviations of the argument
_GROWTH, _FARTHEST = 4, 2**19  # of a bracket, in cells of that size
_KEPT_CROSSINGS = 2000

Outputs = tuple[int, ...] | None
"""The outputs of which one must be lost, or None if the whole run must be."""


@dataclass(frozen=True)
class Boundary:
    """How far one argument can move in one `direction` before one of the `outputs` is lost.

    The distance is negative beyond the boundary, and NaN if there is none within about 30 standard
    deviations. A run tells only on which side it lies, so each value takes a bisection. Its runs
    lie on a fixed grid, so that the value does not depend on where the bisection begins.
    """

    evaluator: PointFunction
    outputs: Outputs
    argument: int
    direction: int

    has_gradient = False

    @cached_property
    def signature(self) -> Signature:
        own = self.evaluator.signature
        return Signature(own.name, own.arguments)

    @cached_property
    def _cell(self) -> float:
        scatter = self.signature.scatter[self.argument]
        return self.direction * 2.0 ** math.floor(math.log2(_RESOLUTION * scatter))

    @property
    def known_noise(self) -> OutputNoise:
        scatter = self.signature.scatter[self.argument]
        return OutputNoise(
            abs(self._cell) / math.sqrt(12), slope=scatter, size=_FARTHEST * abs(self._cell)
        )

    def jacobians(self, points: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def values(self, points: np.ndarray) -> np.ndarray:
        defined, lost = self._bracket(points, np.floor([self._guess(x) for x in points]))
        while len(rows := np.flatnonzero(lost - defined > 1)):
            middle = np.floor((defined[rows] + lost[rows]) / 2)
            is_lost = self._is_lost(points[rows], middle)
            lost[rows[is_lost]], defined[rows[~is_lost]] = middle[is_lost], middle[~is_lost]
        crossings = points.copy()
        crossings[:, self.argument] = (defined + lost) / 2 * self._cell
        self._crossings.update({self._key(x): x for x in crossings if np.isfinite(x).all()})
        return (crossings - points)[:, [self.argument]] * self.direction

    @property
    def _crossings(self) -> dict[bytes, np.ndarray]:
        """The known points of this boundary and of similar ones, which serve as guesses."""
        key = Boundary, self.evaluator, self.argument, self.direction
        return current_scope().part(key, dict)

    def _key(self, x: np.ndarray) -> bytes:
        return np.delete(x, self.argument).tobytes()

    def _guess(self, x: np.ndarray) -> float:
        """The cell of the boundary, from a plane through the nearest known points of it."""
        if (same := self._crossings.get(self._key(x))) is not None:
            return same[self.argument] / self._cell
        known = np.array(deque(self._crossings.values(), _KEPT_CROSSINGS))
        if not (len(known) and np.isfinite(x).all()):
            return x[self.argument] / self._cell
        moves = np.delete((known - x) / self.signature.scatter, self.argument, axis=1)
        nearest = np.argsort(np.sum(moves**2, axis=1), kind="stable")[: 4 * len(x)]
        first, cells = nearest[0], known[:, self.argument] / self._cell
        slopes = np.linalg.lstsq(moves[nearest] - moves[first], cells[nearest] - cells[first], 1e-3)
        return cells[first] - np.clip(moves[first] @ slopes[0], -_FARTHEST / 16, _FARTHEST / 16)

    def _bracket(self, points: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Cells before and behind the boundary, or NaN."""
        began_lost = self._is_lost(points, start)
        ends = np.array([start, np.full(len(start), np.nan)])
        rows, reach = np.flatnonzero(np.isfinite(points).all(axis=1)), 1
        while len(rows) and reach <= _FARTHEST:
            trial = start[rows] + np.where(began_lost[rows], -reach, reach)
            is_across = self._is_lost(points[rows], trial) != began_lost[rows]
            ends[is_across.astype(int), rows] = trial
            rows, reach = rows[~is_across], reach * _GROWTH
        return np.where(began_lost, ends[1], ends[0]), np.where(began_lost, ends[0], ends[1])

    def _is_lost(self, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
        moved = points.copy()
        moved[:, self.argument] = cells * self._cell
        return is_lost(self.evaluator, self.outputs, moved)


def is_lost(evaluator: PointFunction, outputs: Outputs, points: np.ndarray) -> np.ndarray:
    """For each point, whether the run lacks one of the outputs although it has all arguments."""
    is_missing = np.isnan(evaluator.values(points))
    lacks_value = is_missing.all(axis=1) if outputs is None else is_missing[:, outputs].any(axis=1)
    return lacks_value & np.isfinite(points).all(axis=1)

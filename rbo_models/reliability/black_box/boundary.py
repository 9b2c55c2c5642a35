"""The boundary of the region in which a black box has no value, as a function of its own."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .runs.runner import Evaluator
from .runs.signature import Signature

_RESOLUTION = 1e-5  # in standard deviations of the argument
_FIRST_REACH, _GROWTH, _FARTHEST = 2**11, 4, 2**21  # in units of the resolution


@dataclass(frozen=True)
class Boundary:
    """How far one argument can move in one `direction` before one of the `outputs` is lost.

    The distance is negative beyond the boundary, and NaN if there is none within 20 standard
    deviations. A run tells only on which side it lies, so each value takes a bisection. Its runs
    lie on a fixed grid, which lets neighbouring values share them.
    """

    evaluator: Evaluator
    outputs: tuple[int, ...]
    argument: int
    direction: int

    has_gradient = False

    @property
    def signature(self) -> Signature:
        own = self.evaluator.signature
        return Signature(own.name, own.arguments)

    def jacobians(self, points: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def values(self, points: np.ndarray) -> np.ndarray:
        scatter = self.evaluator.signature.scatter[self.argument]
        cell = self.direction * 2.0 ** math.floor(math.log2(_RESOLUTION * scatter))
        here = points[:, self.argument] / cell
        defined, lost = self._bracket(points, np.round(here / _FIRST_REACH) * _FIRST_REACH, cell)
        while len(rows := np.flatnonzero(lost - defined > 1)):
            middle = np.floor((defined[rows] + lost[rows]) / 2)
            is_lost = self._is_lost(points[rows], middle * cell)
            lost[rows[is_lost]], defined[rows[~is_lost]] = middle[is_lost], middle[~is_lost]
        return (((defined + lost) / 2 - here) * abs(cell))[:, None]

    def _bracket(
        self, points: np.ndarray, start: np.ndarray, cell: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Places on the grid before and behind the boundary, or NaN."""
        began_lost = self._is_lost(points, start * cell)
        ends = np.array([start, np.full(len(start), np.nan)])
        rows, reach = np.flatnonzero(np.isfinite(points).all(axis=1)), _FIRST_REACH
        while len(rows) and reach <= _FARTHEST:
            trial = start[rows] + np.where(began_lost[rows], -reach, reach)
            is_across = self._is_lost(points[rows], trial * cell) != began_lost[rows]
            ends[is_across.astype(int), rows] = trial
            rows, reach = rows[~is_across], reach * _GROWTH
        return np.where(began_lost, ends[1], ends[0]), np.where(began_lost, ends[0], ends[1])

    def _is_lost(self, points: np.ndarray, places: np.ndarray) -> np.ndarray:
        moved = points.copy()
        moved[:, self.argument] = places
        return is_lost(self.evaluator, self.outputs, moved)


def is_lost(evaluator: Evaluator, outputs: tuple[int, ...], points: np.ndarray) -> np.ndarray:
    """For each point, whether the run lacks one of the outputs although it has all arguments."""
    lacks_value = np.isnan(evaluator.values(points)[:, outputs]).any(axis=1)
    return lacks_value & np.isfinite(points).all(axis=1)

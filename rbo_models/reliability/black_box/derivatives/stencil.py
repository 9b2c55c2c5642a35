"""Finite differences of all outputs at one site, around runs that have no value."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..runs.runner import PointFunction
from .expansion import Site
from .scattered import ScatteredLosses

_SHORTER = 0.6


@dataclass(frozen=True)
class Stencil:
    """Differences over `step` units of the site. `output` is the one that must have values."""

    evaluator: PointFunction
    site: Site
    step: float
    output: int

    def _offsets(self) -> np.ndarray:
        """Moves of each argument in the order of preference, with NaN for those out of bounds."""
        x, (lower, upper) = self.site.x, self.evaluator.signature.bounds
        span = np.where(upper > lower, upper - lower, np.inf)
        steps = np.fmin(self.step * self.site.scales, span / 4)
        ends = x + np.outer([1, -1, 2, -2, _SHORTER, -_SHORTER], steps)
        # A design that lies on or beyond both of its bounds cannot be kept within them.
        is_free = (lower == upper) | (x < lower) | (x > upper)
        return np.where(((lower <= ends) & (ends <= upper)) | is_free, ends - x, np.nan)

    def _moved(self, columns: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        points = np.tile(self.site.x, (len(columns), 1))
        points[np.arange(len(columns)), columns] += offsets
        return points

    def _values(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """All outputs at the points, and whether the one that matters is lost there."""
        values = self.evaluator.values(points)
        is_lost = np.isnan(values[:, self.output])
        ScatteredLosses.of(self.evaluator).note(self.site.x, points, is_lost, self.output)
        return values, is_lost

    def _gradients(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gradients = self.evaluator.jacobians(points)[:, self.output]
        return gradients, np.isnan(gradients).any(axis=1)

    def _beside(
        self, columns: np.ndarray, count: int, of_gradient: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each argument, `count` moves whose runs are not lost, and the changes they cause."""
        function = self._gradients if of_gradient else self._values
        waiting = [[x for x in own if x == x] for own in self._offsets()[:, columns].T.tolist()]
        here = function(self.site.x[None])[0][0]
        offsets = np.full((count, len(columns)), np.nan)
        changes = np.full((*offsets.shape, len(here)), np.nan)
        while True:
            places = [
                (side, index, waiting[index].pop(0))
                for side, index in np.argwhere(np.isnan(offsets)).tolist()
                if waiting[index]
            ]
            if not places:
                return offsets, changes
            sides, indices, moves = map(np.array, zip(*places, strict=True))
            found, is_lost = function(self._moved(columns[indices], moves))
            changes[sides, indices] = found - here
            offsets[sides, indices] = np.where(is_lost, np.nan, moves)

    def jacobian(self, wanted: np.ndarray, is_central: bool) -> np.ndarray:
        """The derivatives by output and argument. Those that are not `wanted` are zero."""
        (columns,) = wanted.nonzero()
        slopes = _derivatives(*self._beside(columns, 1 + is_central))[0]
        jacobian = np.zeros((slopes.shape[1], len(wanted)))
        jacobian[:, columns] = slopes.T
        return jacobian

    def diagonal(self, wanted: np.ndarray) -> np.ndarray:
        """The second derivative of the output by each of the `wanted` arguments alone."""
        return _derivatives(*self._beside(wanted.nonzero()[0], 2))[1][:, self.output]

    def hessian(self, pairs: np.ndarray, is_central: bool) -> np.ndarray:
        """The second derivatives of the output that the symmetric matrix `pairs` marks."""
        columns = np.flatnonzero(pairs.any(axis=0))
        offsets, changes = self._beside(columns, 2)
        first, second = np.triu(pairs[np.ix_(columns, columns)], 1).nonzero()
        here = self.evaluator.values(self.site.x[None])[0, self.output]
        alone = changes[..., self.output]

        def mixed(sides: tuple[int, int], which: np.ndarray) -> np.ndarray:
            one, other = (sides[0], first[which]), (sides[1], second[which])
            points = self._moved(columns[one[1]], offsets[one])
            points[np.arange(len(points)), columns[other[1]]] += offsets[other]
            both = self._values(points)[0][:, self.output] - here
            return (both - alone[one] - alone[other]) / (offsets[one] * offsets[other])

        found = mixed((0, 0), np.arange(len(first)))
        if is_central:
            found = (found + mixed((1, 1), np.arange(len(first)))) / 2
        for sides in ((0, 0), (1, 1), (0, 1), (1, 0)):
            if (is_lost := np.isnan(found)).any():
                found[is_lost] = mixed(sides, is_lost)
        hessian = np.zeros(pairs.shape)
        hessian[columns[first], columns[second]] = hessian[columns[second], columns[first]] = found
        hessian[columns, columns] = _derivatives(offsets, changes)[1][:, self.output]
        return hessian * pairs

    def hessian_from_gradients(self, rows: np.ndarray, is_central: bool) -> np.ndarray:
        """The output's second derivatives by the marked arguments and all others."""
        (columns,) = rows.nonzero()
        hessian = np.zeros((len(rows), len(rows)))
        hessian[columns] = _derivatives(*self._beside(columns, 1 + is_central, of_gradient=True))[0]
        return (hessian + hessian.T) / np.where(np.outer(rows, rows), 2, 1)


def _derivatives(offsets: np.ndarray, changes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and second derivatives of a line through one move, or of a parabola through two."""
    moves = offsets[..., None]
    slopes = changes / moves
    if len(moves) == 1:
        return slopes[0], np.zeros_like(slopes[0])
    half = (slopes[1] - slopes[0]) / (moves[1] - moves[0])
    return slopes[0] - half * moves[0], 2 * half

"""Factorization of many sparse matrices that share one pattern.

The unknowns are renumbered for a narrow band (reverse Cuthill-McKee). The matrices are then placed
along the diagonal of one band matrix, so that one call of LAPACK factorizes them all.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgbtrf, dgbtrs
from scipy.sparse.csgraph import reverse_cuthill_mckee

SINGULAR_CONDITION = 1e13
"""From this condition number on, after scaling, a solution has hardly any correct digit."""

SMALL_PIVOT = 1e-6
"""Only a matrix with a smaller pivot, after scaling, is examined for singularity."""

_TINY_PIVOT = 1e-20  # replaces a pivot of zero in the estimate of a condition number
_FEW_UNKNOWNS = 40


class Band:
    """The symmetric sparsity pattern of the matrices.

    Its entries are sorted by row, and include the diagonal.
    """

    def __init__(self, size: int, rows: np.ndarray, columns: np.ndarray) -> None:
        self.size, self.rows, self.columns = size, rows, columns
        graph = sparse.csr_matrix((np.ones(len(rows)), (rows, columns)), shape=(size, size))
        orders = [np.arange(size), reverse_cuthill_mckee(graph)]
        widths = [int(np.abs(at[rows] - at[columns]).max()) for at in map(np.argsort, orders)]
        self.width = min(widths)
        self.order = orders[widths.index(self.width)]
        self.place = np.argsort(self.order)
        self.height = 3 * self.width + 1  # row exchanges need room above the band
        row, column = self.place[rows], self.place[columns]
        self.positions = column * self.height + 2 * self.width + row - column
        """Where LAPACK's storage for LU factors has each entry."""
        (self.lower,) = (row >= column).nonzero()
        self.lower_positions = (column * (self.width + 1) + row - column)[self.lower]
        """Where LAPACK's storage for Cholesky factors has each entry of the `lower` triangle."""
        self.row_starts = np.searchsorted(rows, np.arange(size))
        self.mirrored = np.lexsort((rows, columns))
        """The order of the entries that gives the transposed matrix."""

    @property
    def storage(self) -> int:
        """How many numbers the LU factors of one matrix take."""
        return self.size * self.height


class Factors:
    """The factors of several matrices.

    A matrix that is singular or not finite gives NaN as its solution, and disturbs no other.
    """

    def __init__(self, band: Band, count: int) -> None:
        self._band, self._count = band, count

    @property
    def signatures(self) -> np.ndarray:
        """A whole number for each matrix, which changes only on passing a singular matrix."""
        raise NotImplementedError

    def solve(self, right: np.ndarray, transposed: bool = False) -> np.ndarray:
        """`right` is indexed by right side, matrix and unknown, and so is the solution."""
        size = self._band.size
        if len(right) > 1.5 * size > _FEW_UNKNOWNS:
            # For so many right sides, a product with the inverse is faster.
            units = np.broadcast_to(np.eye(size)[:, None], (size, *right.shape[1:]))
            inverses = self._solve(units, transposed).transpose(1, 0, 2)
            return (right.transpose(1, 0, 2) @ inverses).transpose(1, 0, 2)
        return self._solve(right, transposed)

    def _solve(self, right: np.ndarray, transposed: bool) -> np.ndarray:
        raise NotImplementedError

    def _substitute(self, columns: np.ndarray, own: slice, transposed: bool) -> np.ndarray:
        """LAPACK's solution with the part `own` of the stacked factors."""
        raise NotImplementedError

    def _in_band_order(self, right: np.ndarray, transposed: bool) -> np.ndarray:
        given = right.take(self._band.order, axis=2)
        if math.isfinite(given.sum()):
            return self._stacked(given, transposed).take(self._band.place, axis=2)
        is_void = ~np.isfinite(given).all(axis=2)
        given[is_void] = 0.0
        found = self._stacked(given, transposed).take(self._band.place, axis=2)
        found[is_void] = np.nan
        return found

    def _stacked(self, right: np.ndarray, transposed: bool, first: int = 0) -> np.ndarray:
        """Solve with the matrices from `first` on, as many as `right` has."""
        size, count = self._band.size, right.shape[1]
        own = slice(first * size, (first + count) * size)
        found = self._substitute(right.reshape(len(right), -1).T, own, transposed)
        if count == 1 or math.isfinite(found.sum()):
            return found.T.reshape(right.shape)
        # An overflow in one matrix has spread to its neighbours, so they are solved separately.
        halves = [(right[:, : count // 2], first), (right[:, count // 2 :], first + count // 2)]
        return np.concatenate([self._stacked(x, transposed, at) for x, at in halves], axis=1)


class BandFactors(Factors):
    """LU factors with row exchanges, of one matrix for each row of `entries`.

    With `examine`, or if a pivot is small, `conditions` holds estimates of the condition numbers.
    """

    def __init__(self, band: Band, entries: np.ndarray, examine: bool = False) -> None:
        super().__init__(band, len(entries))
        self._row_scales = _reciprocal_sums(np.abs(entries), band)
        scaled = entries * self._row_scales.take(band.rows, axis=1)
        self.is_singular = self._is_void = np.zeros(self._count, dtype=bool)
        self._factorize(scaled)
        if examine or not np.abs(self._pivots).min() > SMALL_PIVOT:
            self._set_aside_singular(scaled)

    def _factorize(self, scaled: np.ndarray) -> None:
        band = self._band
        stacked = np.zeros((self._count, band.storage))
        stacked[:, band.positions] = scaled
        stacked = stacked.reshape(-1, band.height).T
        self._lu, self._exchanges, _ = dgbtrf(stacked, band.width, band.width, overwrite_ab=True)
        self._pivots = self._lu[2 * band.width]

    def _set_aside_singular(self, scaled: np.ndarray) -> None:
        """Find the singular matrices by their response to an arbitrary right side."""
        band = self._band
        identity, is_finite = band.rows == band.columns, np.isfinite(scaled).all(axis=1)
        if not np.isfinite(self._lu).all():
            # A NaN, or the overflow from a subnormal pivot, has spread to the next matrices.
            scaled = np.where(is_finite[:, None], scaled * (np.abs(scaled) > 1e-100), identity)
            self._factorize(scaled)
        self._pivots[self._pivots == 0] = _TINY_PIVOT
        probe = np.broadcast_to(np.sin(np.arange(band.size) ** 2 + 1), (1, self._count, band.size))
        response = self._in_band_order(probe, False)[0]
        self._growth = np.abs(response) / _reciprocal_sums(np.abs(scaled[:, band.mirrored]), band)
        self.conditions = np.where(is_finite, self._growth.max(axis=1), np.nan)
        self.is_singular = is_finite & ~(self.conditions < SINGULAR_CONDITION)
        self._is_void = self.is_singular | ~is_finite
        if self.is_singular.any():
            self._factorize(np.where(self._is_void[:, None], identity, scaled))

    @property
    def signatures(self) -> np.ndarray:
        """1 where the determinant is negative, and otherwise 0."""
        turns = (self._pivots < 0) ^ (self._exchanges != np.arange(len(self._exchanges)))
        return turns.reshape(self._count, -1).sum(axis=1) % 2

    def undetermined(self, matrix: int) -> int:
        """An unknown that a singular matrix leaves free: the largest entry of its null vector."""
        return int(np.argmax(self._growth[matrix]))

    def _solve(self, right: np.ndarray, transposed: bool) -> np.ndarray:
        found = self._in_band_order(right if transposed else right * self._row_scales, transposed)
        found[:, self._is_void] = np.nan
        return found * self._row_scales if transposed else found

    def _substitute(self, columns: np.ndarray, own: slice, transposed: bool) -> np.ndarray:
        width, exchanges = self._band.width, self._exchanges[own] - own.start
        return dgbtrs(self._lu[:, own], width, width, columns, exchanges, int(transposed))[0]


def _reciprocal_sums(magnitudes: np.ndarray, band: Band) -> np.ndarray:
    """One over the sum of each row of each matrix, or one for a row of zeros."""
    sums = np.add.reduceat(magnitudes, band.row_starts, axis=1)
    return 1 / (sums + (sums == 0))

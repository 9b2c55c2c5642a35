"""Linear algebra on CasADi's sparse matrices: NumPy where they are small, SciPy where not."""

from __future__ import annotations

from typing import Any

import casadi
import numpy as np

from ..solvers.buffered import dense

_DENSE_ENTRIES = 20_000
_CHUNK = 64


class Sparse:
    """`matrix` can be sliced, transposed and multiplied, whichever library holds it."""

    def __init__(self, pattern: casadi.Sparsity, nonzeros: np.ndarray) -> None:
        self.nonzeros = nonzeros
        self.rows, self.columns = (np.array(part, dtype=int) for part in pattern.get_triplet())
        self._factors: dict[int, Any] = {}
        self.matrix: Any
        if pattern.numel() <= _DENSE_ENTRIES:
            self.matrix = np.zeros(pattern.shape)
            self.matrix[self.rows, self.columns] = nonzeros
        else:
            import scipy.sparse

            entries = (nonzeros, (self.rows, self.columns))
            self.matrix = scipy.sparse.csc_array(entries, shape=pattern.shape)

    def row_norms(self, column_sizes: np.ndarray) -> np.ndarray:
        """The largest entry of each row, with the columns scaled."""
        norms = np.zeros(self.matrix.shape[0])
        np.fmax.at(norms, self.rows, np.abs(self.nonzeros) * column_sizes[self.columns])
        return norms

    def row_sums(self, column_sizes: np.ndarray) -> np.ndarray:
        """The sum of the magnitudes in each row, with the columns scaled."""
        terms = np.abs(self.nonzeros) * column_sizes[self.columns]
        return np.bincount(self.rows, terms, self.matrix.shape[0])

    def tangents(self, free: int) -> Any:
        """The derivatives of all variables by the first `free` ones, if the last rows are to stay
        constant.
        """
        count = self.matrix.shape[1] - free
        coupling = self.matrix[self.matrix.shape[0] - count :, :free]
        if isinstance(coupling, np.ndarray) or free <= _CHUNK:
            return np.vstack([np.eye(free), -self.solve_corner(dense(coupling))])
        from scipy.sparse import csc_array, eye_array, hstack, vstack

        chunks = (coupling[:, first : first + _CHUNK] for first in range(0, free, _CHUNK))
        moves = hstack([csc_array(-self.solve_corner(chunk.toarray())) for chunk in chunks])
        return vstack([eye_array(free), moves], format="csc")

    def solve_corner(self, right: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Solve with the last rows and columns, as many as `right` has rows."""
        count = len(right)
        if not count:
            return right
        if not np.isfinite(self.nonzeros).all():
            return np.full(right.shape, np.nan)
        if isinstance(self.matrix, np.ndarray):
            corner = self.matrix[-count:, -count:]
            corner = corner.T if transposed else corner
            try:
                return np.linalg.solve(corner, right)
            except np.linalg.LinAlgError:
                # A limit-state surface that is a sphere about the origin has no unique design
                # point.
                return np.linalg.lstsq(corner, right, rcond=None)[0]
        if count not in self._factors:
            from scipy.sparse import eye_array
            from scipy.sparse.linalg import splu

            corner = self.matrix[-count:, -count:]
            try:
                self._factors[count] = splu(corner)
            except RuntimeError:
                self._factors[count] = splu(corner + 1e-12 * eye_array(count, format="csc"))
        return self._factors[count].solve(right, "T" if transposed else "N")

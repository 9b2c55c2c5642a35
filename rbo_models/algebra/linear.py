"""Linear algebra on CasADi's sparse matrices: NumPy where they are small, SciPy where not."""

from __future__ import annotations

from typing import Any

import casadi
import numpy as np

_DENSE_ENTRIES = 20_000


class Sparse:
    """`matrix` can be sliced, transposed and multiplied, whichever library holds it."""

    def __init__(self, pattern: casadi.Sparsity, nonzeros: np.ndarray) -> None:
        self.nonzeros = nonzeros
        self.rows, self.columns = (np.array(part, dtype=int) for part in pattern.get_triplet())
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

    def solve_corner(self, right: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Solve with the last rows and columns, as many as `right` has rows."""
        count = len(right)
        if not count:
            return right
        corner = self.matrix[-count:, -count:]
        corner = corner.T if transposed else corner
        try:
            if isinstance(corner, np.ndarray):
                return np.linalg.solve(corner, right)
            import scipy.sparse.linalg

            return scipy.sparse.linalg.splu(corner.tocsc()).solve(right)
        except (np.linalg.LinAlgError, RuntimeError):
            # A surface that is round about the origin leaves its beta-point undetermined.
            return np.linalg.lstsq(dense(corner), right, rcond=None)[0]


def dense(matrix: Any) -> np.ndarray:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()

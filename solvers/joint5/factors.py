"""Solutions of the linearized dependent equations."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse.linalg import splu

from ..evaluator import Matrix

_SMALLEST_PIVOT = 1e-10
_REGULARIZATION = 1e-6


class LuFactors:
    """LU factors.

    A singular matrix, as from a ring of design points, is solved by least squares.
    """

    def __init__(self, matrix: Matrix) -> None:
        self._size = matrix.shape[0]
        if self._size == 0:
            return
        self._dense = self._sparse = self._augmented = None
        if isinstance(matrix, np.ndarray):
            self._dense = dgetrf(matrix)[:2]
            pivots = self._dense[0].diagonal()
        else:
            try:
                self._sparse = splu(matrix)
                pivots = self._sparse.U.diagonal()
            except RuntimeError:
                pivots = np.zeros(1)
        if not np.abs(pivots).min() > _SMALLEST_PIVOT:
            shift, matrix = _REGULARIZATION * sparse.eye_array(self._size), sparse.csc_array(matrix)
            blocks = [[shift, matrix], [matrix.T, -shift]]
            self._augmented = splu(sparse.block_array(blocks, format="csc"))

    def solve(self, right: np.ndarray, transposed: bool = False) -> np.ndarray:
        if right.size == 0:
            return right
        if self._augmented is not None:
            zeros = np.zeros_like(right)
            if transposed:
                return self._augmented.solve(np.concatenate([zeros, right]))[: self._size]
            return self._augmented.solve(np.concatenate([right, zeros]))[self._size :]
        if self._sparse is not None:
            return self._sparse.solve(right, "T" if transposed else "N")
        assert self._dense is not None
        return dgetrs(*self._dense, right, trans=int(transposed))[0]

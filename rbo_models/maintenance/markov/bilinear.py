"""A kernel that is linear in each of two columns, with derivatives that take no building."""

from __future__ import annotations

from functools import cached_property

import casadi
import numpy as np

from ...algebra.kernel import Kernel


class Bilinear(Kernel):
    """Each of the terms adds `size * variables[left] * variables[right]` to its `output`.

    The Jacobian's nonzeros are then a constant matrix times the variables, and the Hessian's
    are a constant matrix times the weights.
    """

    def __init__(
        self,
        shape: tuple[int, int],
        output: np.ndarray,
        left: np.ndarray,
        right: np.ndarray,
        size: np.ndarray,
    ) -> None:
        self._output, self._left, self._right, self._size = output, left, right, size
        variables = casadi.MX.sym("variables", shape[1])
        self._by_left = _linear(shape, output, left, size, right, variables)
        super().__init__(variables, casadi.mtimes(self._by_left, variables))

    @cached_property
    def jacobian(self) -> casadi.Function:
        shape = self.output_count, self.variable_count
        by_right = _linear(shape, self._output, self._right, self._size, self._left, self.inputs)
        return casadi.Function("jacobian", [self.inputs], [self._by_left + by_right])

    @cached_property
    def hessian(self) -> casadi.Function:
        weights = casadi.MX.sym("weights", self.output_count)
        shape = self.variable_count, self.variable_count
        half = _linear(shape, self._left, self._right, self._size, self._output, weights)
        return casadi.Function("hessian", [self.inputs, weights], [half + half.T])

    @cached_property
    def reverse(self) -> Kernel:
        """It is bilinear too: in the variables, and in the weights of the outputs."""
        count = self.variable_count
        return Bilinear(
            (count, count + self.output_count),
            np.append(self._left, self._right),
            np.append(self._right, self._left),
            np.tile(count + self._output, 2),
            np.tile(self._size, 2),
        )


def _linear(
    shape: tuple[int, int],
    rows: np.ndarray,
    columns: np.ndarray,
    sizes: np.ndarray,
    sources: np.ndarray,
    vector: casadi.MX,
) -> casadi.MX:
    """The sparse matrix to whose [row, column] each term adds `size * vector[source]`."""
    places, nonzero = np.unique(columns * shape[0] + rows, return_inverse=True)
    order = np.lexsort((nonzero, sources))
    terms = _pattern((len(places), vector.numel()), nonzero[order], sources[order])
    nonzeros = casadi.mtimes(casadi.DM(terms, casadi.DM(sizes[order].tolist())), vector)
    pattern = _pattern(shape, places % shape[0], places // shape[0])
    return casadi.sparsity_cast(casadi.densify(nonzeros), pattern)


def _pattern(shape: tuple[int, int], rows: np.ndarray, columns: np.ndarray) -> casadi.Sparsity:
    """From entries that are sorted by column, then by row."""
    starts = np.searchsorted(columns, np.arange(shape[1] + 1))
    return casadi.Sparsity(*shape, starts.tolist(), rows.tolist())

"""Calls of CasADi functions on NumPy arrays, without the cost of converting them."""

from __future__ import annotations

from typing import Any

import casadi
import numpy as np

from .interrupts import raise_kept_error


class Buffered:
    """Takes and gives the nonzeros of each matrix, column by column. Inputs left out are zero."""

    def __init__(self, function: casadi.Function) -> None:
        self._function = function
        self._buffer, self._run = function.buffer()
        self._inputs = [np.zeros(function.nnz_in(index)) for index in range(function.n_in())]
        self._outputs = [np.zeros(function.nnz_out(index)) for index in range(function.n_out())]
        for arrays, attach in [
            (self._inputs, self._buffer.set_arg),
            (self._outputs, self._buffer.set_res),
        ]:
            for index, array in enumerate(arrays):
                if array.size:
                    attach(index, array.data)

    def __call__(self, *inputs: Any) -> list[np.ndarray]:
        for array, given in zip(self._inputs, inputs, strict=False):
            array[:] = given
        self._run()
        raise_kept_error()
        if self._buffer.ret():
            return [np.full_like(array, np.nan) for array in self._outputs]
        return [array.copy() for array in self._outputs]

    def succeeded(self) -> bool:
        """Whether the solver's last call has succeeded."""
        return self._buffer.stats()["success"]


def dense(matrix: Any) -> np.ndarray:
    """A NumPy array, from a NumPy array or a SciPy sparse array."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()

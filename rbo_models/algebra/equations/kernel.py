"""Kernels whose values and derivatives are computed by NumPy, and not by CasADi's formulas."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import casadi
import numpy as np

from ...solvers.interrupts import call_keeping_errors
from ..kernel import Kernel
from .derivatives import ImplicitFunction


class NumericKernel(Kernel):
    """A subclass computes dense arrays for rows of inputs, with those rows as the first axis."""

    is_formula = False

    def __init__(
        self, variable_count: int, input_count: int, output_count: int, gradient_rows: int = 0
    ) -> None:
        self.variable_count, self.input_count = variable_count, input_count
        self.output_count, self.gradient_rows = output_count, gradient_rows
        self._callbacks: dict[tuple[str, int], _Callback] = {}

    @property
    def dense_entries(self) -> int:
        return self.variable_count * max(self.variable_count, self.output_count)

    def values_at(self, rows: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def jacobians_at(self, rows: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def value_jacobian_at(self, rows: np.ndarray) -> np.ndarray:
        return self.jacobians_at(rows)[:, : self.output_count - self.gradient_rows]

    def hessians_at(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def in_formulas(self) -> Kernel:
        raise NotImplementedError

    def mapped(self, name: str, count: int) -> casadi.Function:
        if (name, count) not in self._callbacks:
            variables, outputs = self.variable_count, self.output_count
            kinds: dict[str, tuple[Callable[..., np.ndarray], int, int]] = {
                "value": (self.values_at, outputs, 1),
                "jacobian": (self.jacobians_at, outputs, variables),
                "value_jacobian": (self.value_jacobian_at, outputs - self.gradient_rows, variables),
                "hessian": (self.hessians_at, variables, variables),
            }
            compute, height, width = kinds[name]
            heights = [self.input_count, outputs] if name == "hessian" else [self.input_count]
            # CasADi does not keep a callback alive, so one that is in use is never replaced.
            callback = _Callback(compute, heights, (height, width), count)
            self._callbacks.setdefault((name, count), callback)
        return self._callbacks[name, count]


class SolutionKernel(NumericKernel):
    """The kernel that maps the terms of a linear system to its solution.

    `eliminate` gives the same function as formulas.
    """

    def __init__(self, function: ImplicitFunction, eliminate: Callable[[], Any]) -> None:
        super().__init__(function.input_count, function.input_count, function.output_count)
        self._function, self._eliminate = function, eliminate
        self._terms = range(function.input_count)

    def values_at(self, rows: np.ndarray) -> np.ndarray:
        return self._function.at(rows).values

    def jacobians_at(self, rows: np.ndarray) -> np.ndarray:
        return self._function.at(rows).tangents(self._terms)

    def hessians_at(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        at = self._function.at(rows)
        return at.hessian(at.adjoint(weights), self._terms)

    def in_formulas(self) -> Kernel:
        return self._formulas

    @cached_property
    def _formulas(self) -> Kernel:
        terms = casadi.SX.sym("term", self.variable_count)
        return Kernel(terms, self._eliminate()(terms))


class _Callback(casadi.Callback):
    """Takes `count` columns of each input, and gives as many matrices side by side.

    CasADi swallows exceptions, so one is kept, and NaN makes the solver give up.
    """

    def __init__(
        self,
        compute: Callable[..., np.ndarray],
        heights: Sequence[int],
        shape: tuple[int, int],
        count: int,
    ) -> None:
        super().__init__()
        self._compute, self._heights, self._shape, self._count = compute, heights, shape, count
        self.construct("numeric", {})

    def get_n_in(self) -> int:
        return len(self._heights)

    def get_sparsity_in(self, index: int) -> casadi.Sparsity:
        return casadi.Sparsity.dense(self._heights[index], self._count)

    def get_sparsity_out(self, index: int) -> casadi.Sparsity:
        return casadi.Sparsity.dense(self._shape[0], self._shape[1] * self._count)

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, inputs: Sequence[Any], outputs: Sequence[Any]) -> int:
        result = np.frombuffer(outputs[0]).reshape(self._count, *self._shape[::-1])
        result[:] = np.nan
        call_keeping_errors(_fill, result, self._compute, inputs)
        return 0


def _fill(result: np.ndarray, compute: Callable[..., np.ndarray], inputs: Sequence[Any]) -> None:
    count, width, height = result.shape
    rows = [np.frombuffer(x).reshape(count, -1).copy() for x in inputs]
    with np.errstate(all="ignore"):
        found = compute(*rows)
    result[:] = found.reshape(count, height, width).transpose(0, 2, 1)

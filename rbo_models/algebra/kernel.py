"""Small functions that a program calls many times, and that are differentiated only once."""

from __future__ import annotations

from functools import cache, cached_property
from typing import Any

import casadi
import numpy as np

from ..solvers.interrupts import raise_kept_error
from .building import hessian_function, jacobian_function
from .checkpoint import checkpoint

_CHUNK_ROWS = 1024
_CHUNK_STEPS = 20_000_000  # a tenth of a second or less


class Kernel:
    """A function from one column to another, with derivatives by the `variables` only.

    The input of each function below is the variables followed by the data. The last `gradient_rows`
    outputs are themselves first derivatives of a user's function, so a solver that uses only first
    derivatives must do without their Jacobian.
    """

    opaque: str | None = None
    """The name of a Python function inside, if there is one: it cannot be exported."""

    is_formula = True
    """Whether CasADi evaluates it without calling Python."""

    def __init__(
        self,
        variables: casadi.SX,
        outputs: casadi.SX,
        data: casadi.SX | None = None,
        gradient_rows: int = 0,
    ) -> None:
        self.variables = variables
        self.outputs = casadi.densify(outputs)
        self.inputs = variables if data is None else casadi.vertcat(variables, data)
        self.variable_count = variables.numel()
        self.output_count = outputs.numel()
        self.gradient_rows = gradient_rows

    @property
    def dense_entries(self) -> int:
        """How many derivatives one call stores without regard to their sparsity."""
        return 0

    def in_formulas(self) -> Kernel:
        """The same function in CasADi's own operations, which can be exported and differentiated
        further.
        """
        return self

    @cached_property
    def reverse(self) -> Kernel:
        """The kernel that maps the variables, and a weight for each output, to the gradient of the
        weighted sum of the outputs. Only a kernel that is `in_formulas` has it.
        """
        seeds = casadi.SX.sym("seeds", self.output_count)
        gradient = casadi.gradient(casadi.dot(seeds, self.outputs), self.variables)
        data = self.inputs[self.variable_count :, :]
        return Kernel(casadi.vertcat(self.variables, seeds), gradient, data)

    def mapped(self, name: str, count: int) -> casadi.Function:
        """The function of that name below, for `count` columns of inputs side by side."""
        checkpoint()
        function = getattr(self, name)
        return function if count == 1 else function.map(count)

    @cached_property
    def value(self) -> casadi.Function:
        return casadi.Function("value", [self.inputs], [self.outputs])

    @cached_property
    def jacobian(self) -> casadi.Function:
        """The function from the inputs to the sparse Jacobian."""
        return jacobian_function("jacobian", [self.inputs], self.outputs, self.variables)

    @cached_property
    def value_jacobian(self) -> casadi.Function:
        """The function from the inputs to the Jacobian of all outputs but the gradient rows."""
        first = self.outputs[: self.output_count - self.gradient_rows]
        return jacobian_function("value_jacobian", [self.inputs], first, self.variables)

    @cached_property
    def hessian(self) -> casadi.Function:
        """The function from the inputs, and a weight for each output, to the sparse Hessian of the
        weighted sum.
        """
        weights = casadi.SX.sym("weights", self.output_count)
        total = casadi.dot(weights, self.outputs)
        return hessian_function("hessian", [self.inputs, weights], total, self.variables)


class MatrixKernel(Kernel):
    """A kernel of MX symbols, for products of matrices, which are too long as scalar formulas."""

    @cached_property
    def hessian(self) -> casadi.Function:
        weights = casadi.MX.sym("weights", self.output_count)
        hessian, _ = casadi.hessian(casadi.dot(weights, self.outputs), self.variables)
        return casadi.Function("hessian", [self.inputs, weights], [hessian])

    @cached_property
    def reverse(self) -> Kernel:
        count = self.variable_count
        variables = casadi.MX.sym("variables", count)
        seeds = casadi.MX.sym("seeds", self.output_count)
        data = casadi.MX.sym("data", self.inputs.numel() - count)
        total = casadi.dot(seeds, self.value(casadi.vertcat(variables, data)))
        gradient = casadi.gradient(total, variables)
        return MatrixKernel(casadi.vertcat(variables, seeds), gradient, data)


@cache
def identity() -> Kernel:
    """The kernel that returns its input.

    A call of it gives a value a symbol of its own, which keeps later formulas small.
    """
    value = casadi.SX.sym("value")
    return Kernel(value, value)


class Batched:
    """Runs a function with dense outputs on many rows of arrays, without copying them.

    A buffer serves one call at a time, so any number of threads may share the function.
    """

    def __init__(self, function: casadi.Function) -> None:
        self._function = function
        self._widths = [function.nnz_out(index) for index in range(function.n_out())]
        self._idle_buffers: dict[int, list[Any]] = {}

    @cached_property
    def _chunk(self) -> int:
        """How many rows are run between two checkpoints."""
        steps = self._function.n_instructions() if self._function.is_a("SXFunction") else 1
        return min(max(_CHUNK_STEPS // max(steps, 1), 1), _CHUNK_ROWS)

    def __call__(self, *inputs: np.ndarray) -> list[np.ndarray]:
        arrays = [np.ascontiguousarray(array, dtype=float) for array in inputs]
        count = len(arrays[0])
        outputs = [np.empty((count, width)) for width in self._widths]
        chunk = self._chunk if count > 1 else 1
        for first in range(0, count, chunk):
            checkpoint()
            size = min(chunk, count - first)
            idle = self._idle_buffers.setdefault(size, [])
            try:
                buffer, run = idle.pop()
            except IndexError:
                buffer, run = (self._function.map(size) if size > 1 else self._function).buffer()
            for index, array in enumerate(arrays):
                if array.size:
                    buffer.set_arg(index, array[first : first + size].data)
            for index, array in enumerate(outputs):
                if array.size:
                    buffer.set_res(index, array[first : first + size].data)
            run()
            has_failed = buffer.ret()
            idle.append((buffer, run))
            raise_kept_error()
            for array in outputs if has_failed else ():
                array[first : first + size] = np.nan
        return outputs


def run_once(function: casadi.Function, *inputs: np.ndarray) -> list[np.ndarray]:
    """The nonzeros of each output, for one set of inputs."""
    rows = [np.reshape(array, (1, -1)) for array in inputs]
    return [output[0] for output in Batched(function)(*rows)]

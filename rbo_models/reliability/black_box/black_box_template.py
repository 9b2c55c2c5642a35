"""Limit states that hold Python functions.

In the formula, each such function is a quadratic about the point of evaluation, with its
coefficients as data. So the chain rule through transforms and formulas stays exact.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from enum import IntEnum
from functools import cached_property
from typing import Any, NoReturn

import casadi
import numpy as np

from ...algebra.kernel import Batched, Kernel
from ...algebra.operation import BaseOperation
from ...algebra.stages import stack
from ...errors import ModelError
from ...solvers.interrupts import call_keeping_errors
from ..form.function.structure import Structure
from ..form.function.template import ExternalOperation, Template
from .python_function import PythonFunction

_NEARBY = 0.5  # in scales of the arguments; a search may reuse a Hessian from this far away
_HERE = 1e-3


class Need(IntEnum):
    VALUE = 0
    GRADIENT = 1
    NEARBY_HESSIAN = 2
    HESSIAN = 3
    WHOLE_HESSIAN = 4


def _coefficients(function: PythonFunction, x: np.ndarray, need: Need) -> np.ndarray:
    count, value = len(x), function.value(x)
    gradient = function.gradient(x) if need >= Need.GRADIENT and value == value else np.zeros(count)
    hessian = np.zeros((count, count))
    if need > Need.GRADIENT:
        nearness = _NEARBY if need is Need.NEARBY_HESSIAN else _HERE
        hessian = function.hessian(x, nearness, whole=need is Need.WHOLE_HESSIAN)
    return np.concatenate([x, [value], gradient, hessian.ravel()])


class BlackBoxTemplate(Template):
    is_expensive = True

    def __init__(self, structure: Structure) -> None:
        super().__init__(structure)
        self._boxes: dict[int, tuple[PythonFunction, casadi.SX]] = {}
        self._arguments: dict[int, casadi.SX] = {}
        for register, (operation, operands) in enumerate(structure.steps, structure.first_step):
            if isinstance(operation, BlackBoxCall):
                count = len(operands)
                self._boxes[register] = operation.function, casadi.SX.sym("model", (count + 1) ** 2)
        self.tolerance = max(operation.tolerance for operation in self._operations())
        self._models = stack([model for _, model in self._boxes.values()])

    def _operations(self) -> Iterator[BlackBoxCall]:
        return (x for x, _ in self.structure.steps if isinstance(x, BlackBoxCall))

    def _apply(self, operation: BaseOperation, values: list[casadi.SX], register: int) -> casadi.SX:
        if register not in self._boxes:
            return operation.symbolic(*values)
        count, self._arguments[register] = len(values), casadi.vcat(values)
        ends = [0, count, count + 1, 2 * count + 1, (count + 1) ** 2]
        centre, value, gradient, hessian = casadi.vertsplit(self._boxes[register][1], ends)
        offset = self._arguments[register] - centre
        second_order = casadi.bilin(hessian.reshape((count, count)), offset, offset) / 2
        return value + casadi.dot(gradient, offset) + second_order

    def _filler(self, inputs: casadi.SX) -> Callable[[np.ndarray, Need], np.ndarray]:
        """A function from rows of inputs to rows of coefficients, for the formula that was traced
        last.
        """
        arguments = [
            Batched(casadi.Function("arguments", [inputs, self._models], [casadi.densify(own)]))
            for own in self._arguments.values()
        ]

        def fill(rows: np.ndarray, need: Need) -> np.ndarray:
            models, first = np.zeros((len(rows), self._models.numel())), 0
            # One black box may feed the next, so they are taken in turn.
            for (function, model), of_rows in zip(self._boxes.values(), arguments, strict=True):
                for own, x in zip(models, of_rows(rows, models)[0], strict=True):
                    own[first : first + model.numel()] = _coefficients(function, x, need)
                first += model.numel()
            return models

        return fill

    def _compile(self, outputs: list[casadi.SX], order: int) -> Any:
        self._trace()
        fill, dense = self._filler(self._inputs), list(map(casadi.densify, outputs))
        formula = Batched(casadi.Function("rows", [self._inputs, self._models], dense))
        usual = Need(order)
        return lambda rows, need=usual: formula(rows, fill(rows, need))

    @cached_property
    def _side_values(self) -> Any:
        return self._compile([casadi.vcat([x for pair in self._traced[1] for x in pair])], 0)

    def side_values(self, rows: np.ndarray) -> np.ndarray:
        return self._side_values(rows)[0]

    def exact_second_order(self, rows: np.ndarray) -> list[np.ndarray]:
        second_order: Any = self.second_order
        return second_order(rows, Need.HESSIAN)

    def _kernel(
        self,
        variables: casadi.SX,
        outputs: casadi.SX,
        data: casadi.SX,
        weights: casadi.SX | None = None,
    ) -> Kernel:
        self._trace(weights)
        inputs = casadi.vertcat(variables, data)
        formulas = super()._kernel(variables, outputs, casadi.vertcat(data, self._models))
        name = next(self._operations()).name
        return _CallingKernel(name, formulas, inputs.numel(), self._filler(inputs))


class BlackBoxCall(ExternalOperation):
    """The operation that runs a Python function."""

    template = BlackBoxTemplate

    def __init__(self, function: PythonFunction) -> None:
        self.function, self.name = function, function.name
        self.tolerance = max(1e-7, function.step**2)

    def numeric(self, *arguments: Any) -> Any:
        points = np.stack(np.broadcast_arrays(*arguments), axis=-1).astype(float)
        values = [self.function.value(x) for x in points.reshape(-1, len(arguments))]
        return np.reshape(values, points.shape[:-1])[()]

    def symbolic(self, *arguments: Any) -> NoReturn:
        raise ModelError(
            f"The black box '{self.name}' is a Python function, and can stand only in a limit "
            "state, with a random argument that is not integrated over. Write it as a formula."
        )


class _CallingKernel(Kernel):
    """`formulas`, whose last inputs are coefficients, with those fetched from Python."""

    is_formula = False

    def __init__(
        self, name: str, formulas: Kernel, width: int, fill: Callable[..., np.ndarray]
    ) -> None:
        super().__init__(formulas.variables, formulas.outputs, None, formulas.gradient_rows)
        self.opaque, self._formulas, self._width, self._fill = name, formulas, width, fill
        self._fetchers: list[_Fetcher] = []

    def _fetching(self, formula: casadi.Function, need: Need) -> casadi.Function:
        height = self._formulas.inputs.numel() - self._width
        fetcher = _Fetcher(self._fill, need, self._width, height)
        self._fetchers.append(fetcher)  # CasADi does not keep a callback alive
        inputs, others = casadi.MX.sym("inputs", self._width), formula.mx_in()[1:]
        filled = casadi.vertcat(inputs, fetcher(inputs))
        return casadi.Function(formula.name(), [inputs, *others], formula.call([filled, *others]))

    @cached_property
    def value(self) -> casadi.Function:
        need = Need.GRADIENT if self.gradient_rows else Need.VALUE
        return self._fetching(self._formulas.value, need)

    @cached_property
    def value_jacobian(self) -> casadi.Function:
        return self._fetching(self._formulas.value_jacobian, Need.GRADIENT)

    @cached_property
    def jacobian(self) -> casadi.Function:
        need = Need.HESSIAN if self.gradient_rows else Need.GRADIENT
        return self._fetching(self._formulas.jacobian, need)

    @cached_property
    def hessian(self) -> casadi.Function:
        return self._fetching(self._formulas.hessian, Need.WHOLE_HESSIAN)


class _Fetcher(casadi.Callback):
    """The callback that fetches the coefficients.

    CasADi swallows exceptions, so it keeps one for later, and returns NaN to make the solver give
    up.
    """

    def __init__(
        self, fill: Callable[..., np.ndarray], need: Need, width: int, height: int
    ) -> None:
        super().__init__()
        self._fill, self._need, self._width, self._height = fill, need, width, height
        self.construct("black_box", {})

    def get_sparsity_in(self, index: int) -> casadi.Sparsity:
        return casadi.Sparsity.dense(self._width)

    def get_sparsity_out(self, index: int) -> casadi.Sparsity:
        return casadi.Sparsity.dense(self._height)

    def eval(self, inputs: list[casadi.DM]) -> list[np.ndarray]:
        found = call_keeping_errors(self._fill, inputs[0].full().T, self._need)
        return [casadi.DM.nan(self._height, 1) if found is None else found[0]]

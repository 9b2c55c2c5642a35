"""The kernel of a limit state with black boxes, which calls Python from within a program."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import casadi
import numpy as np

from ...algebra.kernel import Kernel
from ...solvers.interrupts import call_keeping_errors
from .derivatives.expansion import Need

Fetch = Callable[[np.ndarray, Need], np.ndarray]


class CallingKernel(Kernel):
    """`formulas`, whose inputs after the first `width` are coefficients that Python supplies.

    `as_formulas` gives the kernel with the means of the surrogates in the place of the calls.
    """

    is_formula = False

    def __init__(
        self,
        name: str,
        formulas: Kernel,
        width: int,
        fetch: Fetch,
        as_formulas: Callable[[], Kernel],
    ) -> None:
        super().__init__(formulas.variables, formulas.outputs, None, formulas.gradient_rows)
        self.opaque, self._formulas, self._width, self._fetch = name, formulas, width, fetch
        self._as_formulas = as_formulas
        self._fetchers: list[_Fetcher] = []

    def in_formulas(self) -> Kernel:
        return self._as_formulas()

    def _fetching(self, formula: casadi.Function, need: Need) -> casadi.Function:
        """The formula with its coefficients. A Hessian has the weights as a second input."""
        inputs, weights = casadi.MX.sym("inputs", self._width), formula.mx_in()[1:]
        is_weighted = casadi.norm_inf(weights[0]) > 0 if weights else 1
        height = self._formulas.inputs.numel() - self._width
        fetcher = _Fetcher(self._fetch, need, self._width + 1, height)
        self._fetchers.append(fetcher)  # CasADi does not keep a callback alive
        filled = casadi.vertcat(inputs, fetcher(casadi.vertcat(inputs, is_weighted)))
        return casadi.Function(formula.name(), [inputs, *weights], formula.call([filled, *weights]))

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

    def __init__(self, fetch: Fetch, need: Need, width: int, height: int) -> None:
        super().__init__()
        self._fetch, self._need, self._width, self._height = fetch, need, width, height
        self.construct("black_box", {})

    def get_sparsity_in(self, index: int) -> casadi.Sparsity:
        return casadi.Sparsity.dense(self._width)

    def get_sparsity_out(self, index: int) -> casadi.Sparsity:
        return casadi.Sparsity.dense(self._height)

    def eval(self, inputs: list[casadi.DM]) -> list[np.ndarray]:
        row = inputs[0].full().T
        # The Hessian of a limit state with no multiplier is not worth any runs.
        need = self._need if row[0, -1] else Need.VALUE
        found = call_keeping_errors(self._fetch, row[:, :-1], need)
        return [casadi.DM.nan(self._height, 1) if found is None else found[0]]

"""The renewal equation on equidistant ages, by the trapezoidal rule for integrals w dF.

Its error goes with the square of the step, which Richardson's extrapolation takes out.
"""

from __future__ import annotations

from functools import cache, cached_property
from typing import Any, NamedTuple

import casadi
import numpy as np

from ...algebra.kernel import Kernel
from ...algebra.program import Program


class Growth(NamedTuple):
    """A function by its value at age zero, and its rise over each step."""

    first: Any
    steps: Any


def extrapolated(fine: Any, coarse: Any) -> Any:
    return (4 * fine - coarse) / 3


def rises(values: Any) -> Any:
    return values[1:] - values[:-1]


def middles(values: Any) -> Any:
    return (values[1:] + values[:-1]) / 2


def convolved(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Along the last axis, and as long as `first`."""
    count = first.shape[-1]
    size = 1 << (2 * count - 1).bit_length()
    spectrum = np.fft.rfft(first, size) * np.fft.rfft(second[..., :count], size)
    return np.fft.irfft(spectrum, size)[..., :count]


def deconvolved(given: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The y with y = given + the convolution of y with shares."""
    series = np.append(1.0, np.zeros(len(shares) - 1)) - shares
    inverse = 1 / series[:1]
    while len(inverse) < len(series):
        # Newton's method doubles the number of right coefficients.
        inverse = np.pad(inverse, (0, min(len(inverse), len(series) - len(inverse))))
        inverse = 2 * inverse - convolved(inverse, convolved(inverse, series))
    inverse[0] -= 1  # the term that is left out keeps the digits of a small value
    return given + convolved(given, inverse)


def renewals(first: np.ndarray, later: np.ndarray) -> np.ndarray:
    """The H with H(t) = first(t) + the integral of H(t - s) d later(s) from 0 to t."""
    return OnArrays().renewals(Growth(first[0], rises(first)), Growth(later[0], rises(later)))


class OnArrays:
    def renewals(self, first: Growth, later: Growth) -> np.ndarray:
        at_once, given, shares = _equation(first, later, np.append)
        return np.cumsum(np.append(at_once, deconvolved(given, shares)))

    def total(self, values: np.ndarray) -> float:
        return values.sum()

    def folded(self, first: np.ndarray, second: np.ndarray) -> float:
        """The sum of products, with one of the two reversed."""
        return first @ second[::-1]


class InProgram:
    """The same sums for SX columns, with an unknown for each age."""

    def __init__(self, program: Program, name: str) -> None:
        self._program, self._name = program, name

    def renewals(self, first: Growth, later: Growth) -> casadi.SX:
        at_once, given, shares = _equation(first, later, casadi.vertcat)
        count = given.numel()
        names = [f"{self._name}.renewals[{step}/{count}]" for step in range(1, count + 1)]
        since_zero = casadi.vertcat(0, self._program.solved(names))
        steps = rises(since_zero)
        sums = self._program.call(_convolution(count), casadi.vertcat(shares, steps))
        self._program.solved_by(names, steps - given - sums)
        return at_once + since_zero

    def total(self, values: casadi.SX) -> casadi.SX:
        return casadi.sum1(values)

    def folded(self, first: casadi.SX, second: casadi.SX) -> casadi.SX:
        return casadi.sum2(
            self._program.call(_convolution(1), casadi.hcat([first, second[::-1]]).T)
        )


def _equation(first: Growth, later: Growth, join: Any) -> tuple[Any, Any, Any]:
    """H(0), and for the rises y of H: y = given + the convolution of y with shares."""
    at_once = first.first / (1 - later.first)
    shares = join(later.first + later.steps[0] / 2, middles(later.steps))
    return at_once, first.steps + at_once * later.steps, shares


class _Convolution(Kernel):
    """The convolution as a kernel.

    Its derivatives are its own factors, which saves differentiating a dense formula.
    """

    def __init__(self, count: int) -> None:
        both = casadi.SX.sym("factors", 2 * count)
        self._count = count
        self._first, self._second = casadi.vertsplit(both, count)
        super().__init__(both, self._toeplitz(self._first) @ self._second)

    def _toeplitz(self, column: casadi.SX) -> casadi.SX:
        pattern = casadi.Sparsity.lower(self._count)
        return casadi.SX(pattern, column[np.subtract(*pattern.get_triplet()).tolist(), 0])

    @cached_property
    def jacobian(self) -> casadi.Function:
        blocks = [self._toeplitz(self._second), self._toeplitz(self._first)]
        return casadi.Function("jacobian", [self.inputs], [casadi.hcat(blocks)])

    @cached_property
    def hessian(self) -> casadi.Function:
        weights = casadi.SX.sym("weights", self._count)
        mixed, none = self._toeplitz(weights[::-1])[::-1, :], casadi.SX(self._count, self._count)
        hessian = casadi.blockcat([[none, mixed], [mixed.T, none]])
        return casadi.Function("hessian", [self.inputs, weights], [hessian])


_convolution = cache(_Convolution)

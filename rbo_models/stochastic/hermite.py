"""The correlation of two variables as a power series in that of their standard normals.

With a_k and b_k the Hermite coefficients of the standardized variables, the Pearson correlation
is the sum of a_k b_k r^k (Mehler's formula). It increases with r.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from ..algebra.annotations import within
from ..algebra.expression import ZERO, Constant, Expression
from ..algebra.functions import sqrt
from ..algebra.state import evaluate
from ..algebra.variables import UVariable
from ..numerics.quadrature import gauss_hermite
from .moments import normal_rule
from .variable import RandomVariable

FIXED_TERMS = 240
MOVING_TERMS = 24
_MOVING_NODES = 48


def _weighted_polynomials(u: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """Rows 1 to `count` of the orthonormal Hermite polynomials, times the weights."""
    rows = [weights, u * weights]
    for order in range(1, count):
        rows.append((u * rows[-1] - math.sqrt(order) * rows[-2]) / math.sqrt(order + 1))
    return np.array(rows[1:])


class Expansion:
    """From the values of a transform at the nodes `u` to its coefficients."""

    def __init__(self, corners: Sequence[float] = ()) -> None:
        self.u, self._weights = normal_rule(corners)
        self._projection = _weighted_polynomials(self.u, self._weights, FIXED_TERMS)

    @staticmethod
    def of(variable: RandomVariable) -> Expansion:
        return Expansion(variable._corners) if len(variable._corners) else _smooth_expansion()

    def _standardized(self, values: np.ndarray) -> tuple[np.ndarray, float]:
        """The coefficients divided by the standard deviation.

        Across a gap the series converges slowly, so its own norm would be too small.
        """
        centred = values - self._weights @ values
        std = float(np.linalg.norm(np.sqrt(self._weights) * centred))
        return centred / std, std

    def counts(self, values: np.ndarray) -> np.ndarray:
        """Whether each node bears on the coefficients; most lie too far out."""
        shares = np.sqrt(self._weights) * (1 + np.abs(self._standardized(values)[0]))
        return (shares > 1e-10) | (np.abs(self.u) < 8)

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        return self._projection @ self._standardized(values)[0]

    def derivatives(self, values: np.ndarray, changes: np.ndarray) -> np.ndarray:
        """The derivatives of the coefficients, given those of the values."""
        standardized, std = self._standardized(values)
        centred = (changes - self._weights @ changes) / std
        stretch = (self._weights * standardized) @ centred
        return self._projection @ (centred - stretch * standardized)


@cache
def _smooth_expansion() -> Expansion:
    return Expansion()


def has_fixed_shape(variable: RandomVariable) -> bool:
    return all(isinstance(shape, Constant) for shape in variable.marginal.shapes)


def fixed_coefficients(variable: RandomVariable) -> np.ndarray:
    """The coefficients of a variable whose shape is known now."""
    expansion, u_variable = Expansion.of(variable), UVariable("u")
    (values,) = evaluate(
        [variable._unit(u_variable, *variable.marginal.shapes)], {u_variable: expansion.u}
    )
    return expansion.coefficients(values)


def coefficients(variable: RandomVariable) -> list[Expression]:
    """The first coefficients as expressions, for a shape that may depend on the design."""
    if has_fixed_shape(variable):
        fixed = fixed_coefficients(variable)
        count = max(np.flatnonzero(np.abs(fixed) > 1e-6)[-1] + 1, MOVING_TERMS)
        return [Constant(float(value)) for value in fixed[:count]]
    u, weights = gauss_hermite(_MOVING_NODES)
    values = [variable._unit(Constant(float(x)), *variable.marginal.shapes) for x in u]
    series = [
        sum((float(weight) * value for weight, value in zip(row, values, strict=True)), ZERO)
        for row in _weighted_polynomials(u, weights, MOVING_TERMS)
    ]
    head, last = sum((term * term for term in series[:-2]), ZERO), series[-2] ** 2 + series[-1] ** 2
    remainder = within(
        last / head,
        f"the remainder of the correlation series of '{variable.name}'",
        "Its tail is too heavy for a correlation while its shape moves: fix its cov.",
        high=1e-6,
    )
    norm = sqrt(head * (1 + remainder))
    return [term / norm for term in series]

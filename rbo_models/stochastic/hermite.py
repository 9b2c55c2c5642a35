"""The correlation of two variables as a power series in that of their standard normals.

With a_k and b_k the Hermite coefficients of the standardized variables, the Pearson correlation
is the sum of a_k b_k r^k (Mehler's formula). It increases with r.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from ..algebra.annotations import within
from ..algebra.expression import Constant, Expression
from ..algebra.functions import sqrt
from ..algebra.quadrature import gauss_hermite
from ..algebra.state import evaluate
from ..algebra.variables import RandomLeaf
from .moments import normal_rule
from .variable import ZERO, RandomVariable

FIXED_TERMS = 240
MOVING_TERMS = 24
_MOVING_NODES = 48


def _weighted_polynomials(u: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """Rows 1 to `count` of the orthonormal Hermite polynomials, times the weights."""
    rows = [weights, u * weights]
    for order in range(1, count):
        rows.append((u * rows[-1] - math.sqrt(order) * rows[-2]) / math.sqrt(order + 1))
    return np.array(rows[1:])


@cache
def _projection() -> tuple[np.ndarray, np.ndarray]:
    u, weights = normal_rule()
    return u, _weighted_polynomials(u, weights, FIXED_TERMS)


def has_fixed_shape(variable: RandomVariable) -> bool:
    return all(isinstance(shape, Constant) for shape in variable.marginal.shapes)


def fixed_coefficients(variable: RandomVariable) -> np.ndarray:
    """The coefficients of a variable whose shape is known now."""
    u, projection = _projection()
    leaf = RandomLeaf("u")
    (values,) = evaluate([variable._unit(leaf, *variable.marginal.shapes)], {leaf: u})
    coefficients = projection @ (values - values[len(values) // 2])
    return coefficients / np.linalg.norm(coefficients)


def coefficients(variable: RandomVariable) -> list[Expression]:
    """The first coefficients as expressions, for a shape that may depend on the design."""
    if has_fixed_shape(variable):
        return [Constant(float(value)) for value in fixed_coefficients(variable)[:MOVING_TERMS]]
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

"""Finite differences, for the few values that automatic differentiation cannot reach.

The steps are relative to the size of the variable. A step is larger, the more noise the function
has, since the noise is divided by it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

FORWARD_STEP = 1e-6
"""For a forward difference of values that are exact to rounding."""

CENTRAL_STEP = 1e-5
"""For a central difference of such values, which is then right to about ten digits."""

NUMERICAL_STEP = 1e-4
"""For a central difference of values from a quadrature or a discretized equation."""

BLACK_BOX_STEP = 1e-3
"""For a central difference of values that hold the differences of a black box themselves."""


def step_at(x: float, relative: float) -> float:
    return relative * (abs(x) or 1.0)


def central_difference(
    function: Callable[[float], Any], x: float, step: float, at_x: Any = math.nan
) -> np.ndarray:
    """The derivative of each of the function's values. See `difference_quotient` for `at_x`."""
    ends = x - step, x + step
    return difference_quotient(ends, [function(end) for end in ends], x, at_x)


def forward_difference(
    function: Callable[[float], Any], x: float, step: float, at_x: Any
) -> np.ndarray:
    """The derivative of each of the function's values, from one more evaluation."""
    return difference_quotient((x, x + step), (at_x, function(x + step)), x, at_x)


def difference_quotient(
    ends: Sequence[Any], values: Sequence[Any], x: Any, at_x: Any = math.nan
) -> np.ndarray:
    """The derivative at x, from the function's `values` at a lower and an upper end.

    An end may lie beyond what the model allows. Where its value is not finite, the value `at_x`
    takes its place, which gives a one-sided difference. The result is NaN where that fails too.
    """
    low, high = (np.where(np.isfinite(y), end, x) for end, y in zip(ends, values, strict=True))
    below, above = (np.where(np.isfinite(y), y, at_x) for y in values)
    with np.errstate(all="ignore"):
        return (above - below) / (high - low)

"""NumPy's ufuncs on expressions."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..errors import ModelError
from . import functions, special
from . import operation as op
from .expression import Expression, apply, as_expression

# These operations have the names of their ufuncs.
_OPERATIONS = (
    *(op.SQRT, op.EXP, op.EXPM1, op.LOG, op.LOG1P, op.MINIMUM, op.MAXIMUM, op.NEGATE, special.ERF),
    *(op.SIN, op.COS, op.TAN, op.ARCSIN, op.ARCCOS, op.ARCTAN),
    *(op.SINH, op.COSH, op.TANH, op.ARCSINH),
)
_UFUNCS: dict[str, Callable[..., Any]] = {
    **{operation.name: partial(apply, operation) for operation in _OPERATIONS},
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "float_power": operator.pow,
    "positive": operator.pos,
    "absolute": abs,
    "fabs": abs,
    "fmin": functions.minimum,
    "fmax": functions.maximum,
    "erfc": functions.erfc,
    "ndtr": functions.normal_cdf,
    "square": lambda x: x**2,
    "reciprocal": lambda x: 1 / x,
    "hypot": lambda x, y: functions.sqrt(x**2 + y**2),
    "log10": lambda x: functions.log(x) / math.log(10),
    "log2": lambda x: functions.log(x) / math.log(2),
    "radians": lambda x: x * (math.pi / 180),
    "deg2rad": lambda x: x * (math.pi / 180),
    "less_equal": operator.le,
    "greater_equal": operator.ge,
    "equal": operator.eq,
    "less": operator.lt,
    "greater": operator.gt,
}


def dispatch(ufunc: Any, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    function = _UFUNCS.get(ufunc.__name__)
    if function is None or method != "__call__" or options.keys() - {"out"}:
        raise ModelError(
            f"NumPy's '{ufunc.__name__}' cannot be used on an expression. Write it with "
            "arithmetic, abs, and rbo's sqrt, exp, log, sin, cos, erf, minimum and maximum."
        )
    arrays = np.broadcast_arrays(*map(_boxed, inputs))
    result = np.empty(arrays[0].shape, dtype=object)
    for index in np.ndindex(result.shape):
        result[index] = function(*(as_expression(array[index]) for array in arrays))
    if "out" in options:
        return _stored(result, *options["out"])
    return result[()] if result.ndim == 0 else result


def _stored(result: np.ndarray, array: np.ndarray) -> np.ndarray:
    """For `array *= expression` and the like."""
    if array.dtype != object:
        raise ModelError(
            f"An array of the type {array.dtype} cannot hold expressions. Create it with "
            "dtype=object, as in np.zeros((n, n), dtype=object)."
        )
    array[...] = result
    return array


def _boxed(value: Any) -> np.ndarray:
    if not isinstance(value, Expression):
        return np.asarray(value)
    box = np.empty((), dtype=object)
    box[()] = value
    return box

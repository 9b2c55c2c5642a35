"""Functions of expressions. On plain numbers they give constants, which float() accepts."""

from __future__ import annotations

import math
from functools import reduce

from . import operation as op
from . import special
from .expression import Expression, Operand, apply, as_expression


def sqrt(x: Operand) -> Expression:
    """The square root."""
    return apply(op.SQRT, x)


def exp(x: Operand) -> Expression:
    """The exponential function."""
    return apply(op.EXP, x)


def log(x: Operand) -> Expression:
    """The natural logarithm."""
    return apply(op.LOG, x)


def sin(x: Operand) -> Expression:
    """The sine of an angle in radians."""
    return apply(op.SIN, x)


def cos(x: Operand) -> Expression:
    """The cosine of an angle in radians."""
    return apply(op.COS, x)


def erf(x: Operand) -> Expression:
    """The error function."""
    return apply(special.ERF, x)


def erfc(x: Operand) -> Expression:
    """1 - erf(x), without the loss of digits for large x."""
    return 2 * normal_cdf(-math.sqrt(2) * as_expression(x))


def normal_cdf(x: Operand) -> Expression:
    """The standard normal distribution function, accurate far into the lower tail."""
    return apply(special.NORMAL_CDF, x)


def normal_pdf(x: Operand) -> Expression:
    """The standard normal density."""
    return apply(special.NORMAL_PDF, x)


def minimum(first: Operand, second: Operand, *more: Operand) -> Expression:
    """The least of the arguments. In a limit state, it makes a series system."""
    return reduce(lambda a, b: apply(op.MINIMUM, a, b), more, apply(op.MINIMUM, first, second))


def maximum(first: Operand, second: Operand, *more: Operand) -> Expression:
    """The greatest of the arguments. In a limit state, it makes a parallel system."""
    return reduce(lambda a, b: apply(op.MAXIMUM, a, b), more, apply(op.MAXIMUM, first, second))

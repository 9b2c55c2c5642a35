"""Reliability-based optimization as one algebraic program."""

from .algebra.expression import Expression
from .algebra.functions import cos, erf, erfc, exp, log, maximum, minimum, normal_cdf, sin, sqrt
from .algebra.variables import Design, Parameter, time
from .errors import ModelError, SolveError

__version__ = "0.1.0"

__all__ = [
    "Design",
    "Expression",
    "ModelError",
    "Parameter",
    "SolveError",
    "cos",
    "erf",
    "erfc",
    "exp",
    "log",
    "maximum",
    "minimum",
    "normal_cdf",
    "sin",
    "sqrt",
    "time",
]

"""Reliability-based optimization as one algebraic program."""

from .algebra.expression import Expression
from .algebra.functions import cos, erf, erfc, exp, log, maximum, minimum, normal_cdf, sin, sqrt
from .algebra.variables import Design, Parameter, time
from .errors import ModelError, SolveError
from .stochastic.bounded_below import Frechet, Lognormal, Weibull
from .stochastic.location_scale import Exponential, Gumbel, GumbelMin, Normal, Rayleigh, Uniform
from .stochastic.variable import RandomVariable

__version__ = "0.1.0"

__all__ = [
    "Design",
    "Exponential",
    "Expression",
    "Frechet",
    "Gumbel",
    "GumbelMin",
    "Lognormal",
    "ModelError",
    "Normal",
    "Parameter",
    "RandomVariable",
    "Rayleigh",
    "SolveError",
    "Uniform",
    "Weibull",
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

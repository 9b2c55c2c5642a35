"""Operations that the closed-form transforms are made of."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import casadi
import numpy as np
from numpy.polynomial import chebyshev

from ..algebra import special
from ..algebra.expression import Expression, apply
from ..algebra.functions import exp, log, maximum, minimum
from ..algebra.operation import EXPM1, Operation
from ..algebra.special import from_scipy, horner, inlined
from ..numerics.beta_ranges import UNDERFLOW_BETA
from ..numerics.bracketing import bisect

LARGEST_COV = 100.0
"""The largest coefficient of variation of a Weibull or Frechet variable that is given by its
moments.
"""

_LARGEST_SPREAD = math.sqrt(math.log1p(LARGEST_COV**2))
_STIRLING = (1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
_STIRLING_SHIFT = 8


@inlined
def _log_hazard(u: Any) -> Any:
    return special.LOG_SOFTPLUS.symbolic(special.NORMAL_LOGIT.symbolic(u))


def _numeric_log_hazard(u: Any) -> Any:
    log_cdf = from_scipy("log_ndtr")
    value = np.log(-log_cdf(-np.maximum(u, -UNDERFLOW_BETA)))
    is_far = np.less(u, -UNDERFLOW_BETA)
    return np.where(is_far, log_cdf(u), value) if is_far.any() else value


@inlined
def stirling_remainder(x: Any) -> Any:
    """log Gamma(x) less (x - 1/2) log x - x + log sqrt(2 pi), as SX."""
    far = x + _STIRLING_SHIFT
    product = math.prod((x + step) / far for step in range(_STIRLING_SHIFT))
    shift = (x - 0.5) * casadi.log1p(_STIRLING_SHIFT / x) - _STIRLING_SHIFT - casadi.log(product)
    return horner(_STIRLING, 1 / (far * far)) / far + shift


@inlined
def _log_gamma(x: Any) -> Any:
    return (x - 0.5) * casadi.log(x) - x + 0.5 * math.log(2 * math.pi) + stirling_remainder(x)


def from_log_hazard(log_hazard: Expression) -> Expression:
    """The inverse of LOG_HAZARD."""
    floored = maximum(log_hazard, -40.0)
    hazard = exp(minimum(floored, 10.0))
    logit = hazard + log(-apply(EXPM1, -hazard)) + (log_hazard - floored)
    return apply(special.NORMAL_FROM_LOGIT, maximum(minimum(logit, 1e4), -1e4))


def _power_spread(power: float) -> float:
    """sqrt(log(1 + cov^2)) of a standard exponential variable to a power above -1/2."""
    return math.sqrt(math.lgamma(1 + 2 * power) - 2 * math.lgamma(1 + power))


@cache
def _power_polynomial(far: float) -> list[float]:
    """P in power = spread * P(t), with the spread mapped to t in [-1, 1]."""

    def exact(t: float) -> float:
        spread = _LARGEST_SPREAD * (1 + t) / (3 - t)
        return float(bisect(lambda x: _power_spread(x) < spread, 0.0, far, 64)[0]) / spread

    return chebyshev.cheb2poly(chebyshev.chebinterpolate(np.vectorize(exact), 26))[::-1].tolist()


def _power(far: float, least: Callable[..., Any]) -> Callable[[Any], Any]:
    def formula(spread: Any) -> Any:
        spread = least(spread, _LARGEST_SPREAD)
        t = (3 * spread - _LARGEST_SPREAD) / (spread + _LARGEST_SPREAD)
        return spread * horner(_power_polynomial(far), t)

    return formula


LOG_HAZARD = Operation("log_hazard", _log_hazard, _numeric_log_hazard, module=__name__)
"""log(-log Phi(-u)): the logarithm of the standard exponential variable."""

LOG_GAMMA = Operation("log_gamma", _log_gamma, from_scipy("gammaln"), module=__name__)
WEIBULL_POWER = Operation(
    "weibull_power", inlined(_power(20.0, casadi.fmin)), _power(20.0, np.minimum), module=__name__
)
FRECHET_POWER = Operation(
    "frechet_power", inlined(_power(-0.5, casadi.fmin)), _power(-0.5, np.minimum), module=__name__
)

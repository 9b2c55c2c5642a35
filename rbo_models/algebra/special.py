"""Special functions as operations: smooth, accurate in the tails, and fit for an NL file.

CasADi has no erfc and NL has no erf, so the normal integral goes through its logit, which is
a polynomial in a mapped variable. Arrays use SciPy instead.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import casadi
import numpy as np
from numpy.polynomial import chebyshev

from ..numerics.beta_ranges import UNDERFLOW_BETA
from ..numerics.quadrature import gauss_legendre
from .operation import Operation

_SATURATED = 40.0  # exp(-40) is lost in the rounding of 1
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


def horner(coefficients: Iterable[Any], x: Any) -> Any:
    """A polynomial, highest power first. Unlike Clenshaw's sum it uses each step only once."""
    total, *rest = coefficients
    for coefficient in rest:
        total = total * x + coefficient
    return total


def inlined(formula: Callable[..., Any]) -> Callable[..., Any]:
    """Trace a scalar SX formula once, and replay it elementwise at the speed of C++."""

    @cache
    def traced(count: int) -> casadi.Function:
        symbols = [casadi.SX.sym(f"x{index}") for index in range(count)]
        return casadi.Function("inlined", symbols, [formula(*symbols)])

    def replay(*arguments: Any) -> casadi.SX:
        matrices = [casadi.SX(argument) for argument in arguments]
        function = traced(len(matrices))
        shape = max((matrix.shape for matrix in matrices), key=math.prod)
        if shape == (1, 1):
            return function.call(matrices)[0]
        rows = [casadi.reshape(matrix, 1, -1) for matrix in matrices]
        return casadi.reshape(function.call(rows)[0], *shape)

    return replay


def from_scipy(name: str) -> Callable[..., Any]:
    """A function of scipy.special that is imported on first use."""

    def call(*arguments: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(*arguments)

    return call


@cache
def _logit_polynomial() -> tuple[list[float], float, float]:
    """P in logit(Phi(u)) = u r P(t), r = sqrt(u^2 + 16), t = slope / r + offset in [-1, 1]."""
    low, high = 1 / math.hypot(UNDERFLOW_BETA, 4), 1 / 4
    slope, offset = 2 / (high - low), -(high + low) / (high - low)

    def exact(t: float) -> float:
        r = slope / (t - offset)
        u = math.sqrt(r * r - 16)
        inner, tail = math.erf(u / math.sqrt(2)), math.erfc(u / math.sqrt(2))
        return math.log1p(2 * inner / tail) / (u * r)

    series = chebyshev.chebinterpolate(np.vectorize(exact), 32)
    return chebyshev.cheb2poly(series)[::-1].tolist(), slope, offset


@inlined
def _logit(u: Any) -> Any:
    coefficients, slope, offset = _logit_polynomial()
    r = casadi.sqrt(u * u + 16)
    return u * r * horner(coefficients, casadi.fmax(slope / r + offset, -1))


@inlined
def _softplus(x: Any) -> Any:
    # Written as x - capped, the excess would cancel a small derivative in reverse mode.
    capped, excess = casadi.fmin(x, _SATURATED), casadi.fmax(x - _SATURATED, 0)
    return casadi.log1p(casadi.exp(capped)) + excess


@inlined
def _log_softplus(x: Any) -> Any:
    floored = casadi.fmax(x, -_SATURATED)
    return casadi.log(_softplus(floored)) + (x - floored)


def _numeric_log_softplus(x: Any) -> Any:
    floored = np.maximum(x, -_SATURATED)
    return np.log(np.logaddexp(0.0, floored)) + (x - floored)


@inlined
def _log_cdf(u: Any) -> Any:
    return -_softplus(-_logit(u))


@inlined
def _from_logit(target: Any) -> Any:
    # The start is right to 12% everywhere, and each step more than squares the error.
    u = target / (2.55**2 + target**2 / 4) ** 0.25
    for _ in range(4):
        logit = _logit(u)
        log_run = u * u / 2 + _LOG_ROOT_TWO_PI - _softplus(logit) - _softplus(-logit)
        u = u + (target - logit) * casadi.exp(log_run)
    return u


def _numeric_logit(u: Any) -> Any:
    log_cdf = from_scipy("log_ndtr")
    return log_cdf(u) - log_cdf(-u)


def _numeric_from_logit(logit: Any) -> Any:
    return -np.sign(logit) * from_scipy("ndtri_exp")(-np.logaddexp(0.0, np.abs(logit)))


@inlined
def _owens_t(h: Any, a: Any) -> Any:
    nodes, weights = gauss_legendre(16)
    spread = 1 + (a * a) * casadi.DM(nodes**2)
    terms = casadi.exp((-h * h / 2) * spread) / spread
    return a * casadi.dot(casadi.SX(weights), terms) / (2 * math.pi)


ERF = Operation(
    "erf",
    inlined(lambda x: casadi.tanh(_logit(math.sqrt(2) * x) / 2)),
    from_scipy("erf"),
    module=__name__,
)
SOFTPLUS = Operation("softplus", _softplus, lambda x: np.logaddexp(0.0, x), module=__name__)
LOG_SOFTPLUS = Operation("log_softplus", _log_softplus, _numeric_log_softplus, module=__name__)
NORMAL_LOGIT = Operation("normal_logit", _logit, _numeric_logit, module=__name__)
NORMAL_FROM_LOGIT = Operation(
    "normal_from_logit", _from_logit, _numeric_from_logit, module=__name__
)
LOG_NORMAL_CDF = Operation("log_normal_cdf", _log_cdf, from_scipy("log_ndtr"), module=__name__)
NORMAL_CDF = Operation(
    "normal_cdf",
    inlined(lambda u: casadi.exp(_log_cdf(u))),
    from_scipy("ndtr"),
    log_scaled=True,
    is_increasing=True,
    module=__name__,
)
NORMAL_PDF = Operation(
    "normal_pdf",
    inlined(lambda u: casadi.exp(-u * u / 2 - _LOG_ROOT_TWO_PI)),
    lambda u: np.exp(-np.square(u) / 2 - _LOG_ROOT_TWO_PI),
    log_scaled=True,
    module=__name__,
)
OWENS_T = Operation(
    "owens_t", _owens_t, from_scipy("owens_t"), log_scaled=True, module=__name__
)  # for 0 <= a <= 1

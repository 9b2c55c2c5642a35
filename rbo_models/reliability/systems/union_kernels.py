"""The smooth pieces that the probability of a series system is put together from."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import casadi
import numpy as np

from ...algebra import special
from ...algebra.kernel import Batched, Kernel
from ...algebra.operation import Operation
from ...numerics.beta_ranges import UNDERFLOW_BETA
from ...numerics.quadrature import gauss_legendre
from .multinormal import RIDGE

# A sum of probabilities can pass 1. Beyond this value its logit goes on as a straight line in the
# logarithm of the sum, so that an unsafe design still has an index with a nonzero gradient.
CEILING = 0.9
_CEILING_LOGIT = math.log(CEILING / (1 - CEILING))
LEAST_SHARE = 1e-12

_logit = special.NORMAL_LOGIT.symbolic
_softplus = special.SOFTPLUS.symbolic


@cache
def mode_sizes() -> Kernel:
    """The kernel that maps an index to the logarithms of its probability and of its term in a sum.

    The two differ only beyond the ceiling, in such a way that a sum of one term is exact.
    """
    beta = casadi.SX.sym("beta")
    logit = _logit(-beta)
    capped = casadi.fmin(logit, _CEILING_LOGIT)
    term = -_softplus(-capped) + (logit - capped) * (1 - CEILING)
    return Kernel(beta, casadi.vertcat(-_softplus(-logit), term))


@cache
def mode_hazard() -> Kernel:
    """The kernel that maps an index to log(-log(P(survival)))."""
    beta = casadi.SX.sym("beta")
    return Kernel(beta, special.LOG_SOFTPLUS.symbolic(_logit(-beta)))


@cache
def index_of_logit() -> Kernel:
    logit = casadi.SX.sym("logit")
    return Kernel(logit, -special.NORMAL_FROM_LOGIT.symbolic(logit))


def logit_of_sum(log_sum: Any) -> Any:
    capped = casadi.fmin(log_sum, math.log(CEILING))
    return capped - casadi.log(1 - casadi.exp(capped)) + (log_sum - capped) / (1 - CEILING)


def logit_of_hazard(log_hazard: Any) -> Any:
    floored = casadi.fmax(log_hazard, -36.0)
    hazard = casadi.exp(floored)
    return hazard + casadi.log(-casadi.expm1(-hazard)) + (log_hazard - floored)


@cache
def leading_shares() -> Kernel:
    """The kernel that maps two indices and their correlation to one share for each mode.

    A mode's share is the probability that, given that it fails, its standardized margin is lower
    than the other mode's. Split like this, the bivariate integral stays easy even where the
    correlation is 1.
    """
    betas, rho = casadi.SX.sym("beta", 2), casadi.SX.sym("rho")
    shares, _ = _leading(betas[0], betas[1], rho)
    return Kernel(casadi.vertcat(betas, rho), casadi.vcat(shares))


@cache
def trailing_odds() -> Kernel:
    """As `leading_shares`, with the odds against each share."""
    shares = leading_shares()
    return Kernel(shares.variables, 1 / shares.outputs - 1)


@cache
def leading_term() -> Kernel:
    """The kernel that maps an index, the sum of its trailing odds and a linear correction to the
    logarithm of its term in a sum.

    As a kernel, it keeps the Hessian by the outputs of all the pairs from being dense.
    """
    beta, odds, linear_correction = casadi.vertsplit(inputs := casadi.SX.sym("inputs", 3))
    term = mode_sizes().value(beta)[1]
    # The linear correction is bounded, so that it is harmless far from where it was fitted.
    return Kernel(inputs, term + casadi.tanh(linear_correction) - casadi.log(1 + odds))


def _leading(first: Any, second: Any, rho: Any) -> tuple[list[Any], list[Any]]:
    """The two shares, and the logarithms of the two probabilities."""
    betas = [_in_range(first), _in_range(second)]
    logs = [special.LOG_NORMAL_CDF.symbolic(-beta) for beta in betas]
    half_gap = casadi.sqrt((1 - _shrunk(rho)) / 2)
    lead = (betas[1] - betas[0]) / (2 * half_gap)
    nodes, weights = gauss_legendre(24)
    angle = casadi.asin(half_gap)
    sines = casadi.sin(angle * casadi.DM(nodes))
    widths = 2 * casadi.cos(angle * casadi.DM(nodes)) ** 2
    even = special.NORMAL_CDF.symbolic(_in_range(lead))
    shares = []
    for mode, sign, base in ((0, 1, even), (1, -1, 1 - even)):
        terms = casadi.exp(-((sign * lead + betas[mode] * sines) ** 2) / widths)
        scale = casadi.exp(-(betas[mode] ** 2) / 2 - logs[mode]) * angle / (2 * math.pi)
        shares.append(base + scale * casadi.dot(casadi.SX(weights), terms) + LEAST_SHARE)
    return shares, logs


def _fails_alone(first: Any, second: Any, rho: Any) -> Any:
    shares, logs = _leading(first, second, rho)
    own, other = (casadi.exp(log) for log in logs)
    return casadi.fmax(own * shares[0] - other * (1 - shares[1]), LEAST_SHARE * own)


def _survives_crossing(first: Any, second: Any, rho: Any) -> Any:
    shrunk = _shrunk(rho)
    margin = (_in_range(second) - shrunk * _in_range(first)) / casadi.sqrt(1 - shrunk**2)
    return special.NORMAL_CDF.symbolic(_in_range(margin)) + LEAST_SHARE


def _in_range(beta: Any) -> Any:
    return casadi.fmin(casadi.fmax(beta, -UNDERFLOW_BETA), UNDERFLOW_BETA)


def _shrunk(rho: Any) -> Any:
    limit = 1 + RIDGE / 2  # for a solver's trial point, whose alphas may be too long
    return (1 - RIDGE) * casadi.fmin(casadi.fmax(rho, -limit), limit)


@cache
def pair_kernel(operation: Operation) -> Kernel:
    inputs = casadi.SX.sym("inputs", 3)
    return Kernel(inputs, operation.symbolic(*casadi.vertsplit(inputs)))


def _of_pair(name: str, formula: Callable[..., Any]) -> Operation:
    """An operation on two indices and their correlation."""

    def numeric(*arguments: Any) -> Any:
        inputs = np.stack(np.broadcast_arrays(*arguments), axis=-1)
        (values,) = Batched(pair_kernel(operation).value)(inputs.reshape(-1, 3))
        return values.reshape(inputs.shape[:-1])

    operation = Operation(name, formula, numeric, module=__name__)
    return operation


FAILS_ALONE = _of_pair("alone", _fails_alone)
"""P(the first mode fails and the second does not)."""

SURVIVES_CROSSING = _of_pair("exposed", _survives_crossing)
"""P(the second mode is safe, given that the first is at its limit)."""

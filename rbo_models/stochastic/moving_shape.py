"""Gamma and beta distributions as formulas of their shape parameters.

The logit of a beta variable has a concave log density, and so a concave log tail. A Gauss rule
gives the tail, and Halley's method inverts it. A gamma variable is the limit of a beta variable
whose second shape grows without bound.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import casadi
import numpy as np

from ..algebra import special
from ..algebra.kernel import Batched
from ..algebra.operation import Operation
from ..algebra.special import inlined
from ..numerics.quadrature import gauss_legendre
from .operations import stirling_remainder

SMALLEST_GAMMA_SHAPE = 0.1
SMALLEST_BETA_SHAPE = 0.25
"""Below these the formulas fall short of eight digits."""

_UNBOUNDED = 1e20
_NODES = 32
_STEPS = 3
_DEPTH = 27.0  # the tail is integrated until the log density has dropped by this much
_LINEAR = 60.0  # beyond it log(1 + p exp(t)) is linear in t


class _Logit:
    """The logit of a beta variable, measured from its mode. A `side` is -1 or 1."""

    def __init__(self, first: Any, second: Any) -> None:
        self.first, self.second, self.total = first, second, first + second
        self.share = first / self.total
        self.curvature = self.share * second
        self.mode = casadi.log(first / second)
        remainders = stirling_remainder(first) + stirling_remainder(second)
        remainders -= stirling_remainder(self.total)
        self.log_peak = 0.5 * casadi.log(self.curvature / (2 * math.pi)) - remainders

    def drop(self, t: Any) -> Any:
        """How far the log density is below its peak."""
        capped = casadi.fmin(t, _LINEAR)
        # Written as t - capped, the second term would swamp the first in reverse derivatives.
        growth = casadi.log1p(self.share * casadi.expm1(capped)) + casadi.fmax(t - _LINEAR, 0)
        return self.total * growth - self.first * t

    def derivative(self, t: Any) -> Any:
        """The derivative of `drop`."""
        rise = casadi.expm1(casadi.fmin(t, _LINEAR))
        return self.curvature * rise / (1 + self.share * rise)

    def reach(self, root: Any, side: Any) -> Any:
        """Roughly the place where `drop` is root^2 / 2."""
        upper = (1 + side) / 2
        near = (upper * self.second + (1 - upper) * self.first) / self.total
        far = (upper * self.first + (1 - upper) * self.second) / self.total
        level = root * root / (2 * self.total)
        distance = root / casadi.sqrt(self.curvature)
        for _ in range(2):
            gap = -near / far * casadi.expm1(-far * distance - level)
            distance = (level + casadi.log1p(gap)) / near
        return side * distance

    def tail(self, t: Any, side: Any) -> tuple[Any, Any]:
        """The logarithm of the probability beyond t, and that probability over the density."""
        nodes, weights = gauss_legendre(_NODES)
        # Crowding the nodes towards t resolves the sharp turn that small shapes have there.
        places, weights = nodes * (1 + 2 * nodes) / 3, weights * (1 + 4 * nodes) / 3
        drop = self.drop(t)
        end = self.reach(casadi.sqrt(2 * (drop + _DEPTH)), side)
        span = end - (self.drop(end) - drop - _DEPTH) / self.derivative(end) - t
        heights = casadi.exp(drop - self.drop(t + span * casadi.DM(places)))
        run = side * span * casadi.dot(casadi.SX(weights), heights)
        return self.log_peak - drop + casadi.log(run), run

    def quantile(self, u: Any) -> Any:
        side = 2 * (u > 0) - 1
        target = special.LOG_NORMAL_CDF.symbolic(-side * u)
        # The median lies this far from the mode, in standard units.
        skew = (1 / self.second - 1 / self.first) * casadi.sqrt(self.curvature) / 3
        start_side = 2 * (u + skew > 0) - 1
        t = self.reach(start_side * (u + skew), start_side)
        for _ in range(_STEPS):
            log_tail, run = self.tail(t, side)
            newton = side * run * (log_tail - target)
            t = t + newton / (1 + newton * (side / run - self.derivative(t)) / 2)
        return t

    def standard(self, t: Any) -> Any:
        side = 2 * (t > 0) - 1
        log_tail, _ = self.tail(t, side)
        logit = log_tail - casadi.log1p(-casadi.exp(log_tail))
        return -side * special.NORMAL_FROM_LOGIT.symbolic(logit)


@inlined
def _gamma_quantile(u: Any, shape: Any) -> Any:
    """The quantile of the gamma variable with mean 1."""
    return casadi.exp(_Logit(shape, _UNBOUNDED).quantile(u))


@inlined
def _gamma_standard(x: Any, shape: Any) -> Any:
    return _Logit(shape, _UNBOUNDED).standard(casadi.log(x))


@inlined
def _beta_quantile(u: Any, first: Any, second: Any) -> Any:
    logit = _Logit(first, second)
    return casadi.exp(-special.SOFTPLUS.symbolic(-logit.mode - logit.quantile(u)))


@inlined
def _beta_standard(x: Any, first: Any, second: Any) -> Any:
    logit = _Logit(first, second)
    return logit.standard(casadi.log(x / (1 - x)) - logit.mode)


def _operation(name: str, formula: Callable[..., Any]) -> Operation:
    """Arrays run through the same formula: SciPy's inverses give NaN in the far tails."""

    @cache
    def compiled(count: int) -> Batched:
        row = casadi.SX.sym("x", count)
        return Batched(casadi.Function(name, [row], [formula(*casadi.vertsplit(row))]))

    def numeric(*arguments: Any) -> np.ndarray:
        rows = np.stack(np.broadcast_arrays(*arguments), axis=-1)
        (values,) = compiled(len(arguments))(rows.reshape(-1, len(arguments)))
        return values.reshape(rows.shape[:-1])

    return Operation(name, formula, numeric, module=__name__)


GAMMA_QUANTILE = _operation("gamma_quantile", _gamma_quantile)
GAMMA_STANDARD = _operation("gamma_standard", _gamma_standard)
BETA_QUANTILE = _operation("beta_quantile", _beta_quantile)
BETA_STANDARD = _operation("beta_standard", _beta_standard)

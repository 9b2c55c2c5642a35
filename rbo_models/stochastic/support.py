"""Smooth maps of the real line onto a variable's range, which keep it inside that range."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..algebra import operation as op
from ..algebra.expression import Constant, Expression, apply
from ..algebra.functions import exp, log, maximum, minimum
from ..algebra.special import SOFTPLUS
from ..algebra.state import evaluate
from ..algebra.variables import UVariable
from .density import LOG_UNDERFLOW, ArrayFunction, rounding
from .variable import affine, inside

_LARGEST_EXPONENT = 600.0


@dataclass(frozen=True)
class Support:
    """x as a function of y: exponential towards a finite end, else hyperbolic about `centre`."""

    lower: float
    upper: float
    centre: float = 0.0
    width: float = 1.0

    @property
    def _finite(self) -> tuple[bool, bool]:
        return math.isfinite(self.lower), math.isfinite(self.upper)

    def variable(self, y: Expression) -> Expression:
        match self._finite:
            case True, True:
                share = exp(-apply(SOFTPLUS, -y))
                return affine(Constant(self.lower), Constant(self.upper - self.lower), share)
            case True, False:
                distance = exp(minimum(y, _LARGEST_EXPONENT))
                return self.lower + distance if self.lower else distance
            case False, True:
                return self.upper - exp(minimum(-y, _LARGEST_EXPONENT))
        capped = maximum(minimum(y, _LARGEST_EXPONENT), -_LARGEST_EXPONENT)
        return self.centre + self.width * apply(op.SINH, capped)

    def line(self, x: Expression) -> Expression:
        """The inverse of `variable`."""
        match self._finite:
            case True, True:
                return log(inside(x - self.lower)) - log(inside(self.upper - x))
            case True, False:
                return log(inside(x - self.lower))
            case False, True:
                return -log(inside(self.upper - x))
        return apply(op.ARCSINH, (x - self.centre) / self.width)

    def values(self, y: np.ndarray) -> np.ndarray:
        """`variable` on arrays, with all digits next to an upper end of zero too."""
        if all(self._finite):
            span = (self.upper - self.lower) * np.exp(-np.logaddexp(0.0, np.abs(y)))
            return np.where(y > 0, self.upper - span, self.lower + span)
        u_variable = UVariable("y")
        return evaluate([self.variable(u_variable)], {u_variable: y})[0]

    def places(self, x: np.ndarray) -> np.ndarray:
        """`line` on arrays."""
        u_variable = UVariable("x")
        return evaluate([self.line(u_variable)], {u_variable: x})[0]

    def resolves(self, y: np.ndarray) -> np.ndarray:
        """Whether x still tells its distance from a finite end."""
        low, high = self._resolved()
        return (low < y) & (y < high) & (np.abs(y) < -math.log(1e-59))

    def _log_derivative(self, y: Any) -> Any:
        match self._finite:
            case True, True:
                return math.log(self.upper - self.lower) - np.logaddexp(0, y) - np.logaddexp(0, -y)
            case True, False:
                return y
            case False, True:
                return -y
        return math.log(self.width / 2) + np.logaddexp(y, -y)

    def _resolved(self) -> tuple[float, float]:
        """The range of y in which x still tells its distance from a finite end."""

        def limit(end: float, side: int) -> float:
            if not math.isfinite(end):
                return side * math.inf
            span = self.upper - self.lower if all(self._finite) else 1.0
            return -side * math.log(max(1e-9 * abs(end), 1e-100) / span)

        return limit(self.lower, -1), limit(self.upper, 1)

    def blur(self, y: np.ndarray, precision: float) -> np.ndarray:
        """How far y must move for x to change by the relative `precision`."""
        near = np.clip(y, *np.clip(self._resolved(), -_LARGEST_EXPONENT, _LARGEST_EXPONENT))
        from_x = np.abs(self.values(near)) * np.exp(-self._log_derivative(near))
        return precision * from_x + rounding(y)

    def log_density(self, log_pdf: ArrayFunction) -> ArrayFunction:
        """The log density of y. Next to a finite end, that of x is continued as a power law."""
        low, high = self._resolved()

        def direct(y: np.ndarray) -> np.ndarray:
            logs = log_pdf(self.values(y))
            is_lost = (logs <= LOG_UNDERFLOW) | (np.abs(y) > _LARGEST_EXPONENT)
            return np.where(is_lost, -np.inf, logs + self._log_derivative(y))

        def continued(y: np.ndarray) -> np.ndarray:
            near = np.clip(y, low, high)
            logs = direct(near)
            for end, step in (low, 2.0), (high, -2.0):
                if (is_beyond := (end - y) * step > 0).any():
                    at_end, within = direct(np.array([end, end + step]))
                    logs[is_beyond] += (within - at_end) / step * (y[is_beyond] - end)
            return logs

        return continued

"""Families that start at a lower end, and whose shape follows from the relative scatter."""

from __future__ import annotations

import math
from typing import ClassVar, Self

from ..algebra import operation as op
from ..algebra.annotations import positive, within
from ..algebra.expression import ONE, Constant, Expression, Operand, apply, as_expression
from ..algebra.functions import exp, log, sqrt
from .operations import (
    FRECHET_POWER,
    LARGEST_COV,
    LOG_GAMMA,
    LOG_HAZARD,
    WEIBULL_POWER,
    from_log_hazard,
)
from .variable import Marginal, RandomVariable, affine, inside, moments


class BoundedBelow(RandomVariable):
    _unit_range = 0.0, math.inf

    def __init__(
        self,
        name: str,
        mean: Operand | None = None,
        std: Operand | None = None,
        *,
        cov: Operand | None = None,
        lower: Operand = 0.0,
    ) -> None:
        self.name = name
        centre, deviation = moments(name, mean, std, cov)
        super().__init__(name, self._fit(centre, deviation, lower_end(name, lower), cov))

    def _refit(self, mean: Expression, std: Expression) -> Marginal:
        return self._fit(mean, std, self.marginal.location, None)

    def _fit(
        self, mean: Expression, std: Expression, lower: Expression, cov: Operand | None
    ) -> Marginal:
        is_shifted = not (isinstance(lower, Constant) and lower.value == 0)
        excess = positive(
            mean - lower if is_shifted else mean,
            f"the mean of '{self.name}'" + (" less its lower end" if is_shifted else ""),
            f"A {type(self).__name__} variable lies above its lower end: set lower=, or negate "
            "a positive variable.",
        )
        # A given cov keeps the shape a constant, whatever the mean depends on.
        if cov is None or is_shifted:
            relative = std / excess
        else:
            relative = positive(cov, f"the coefficient of variation of '{self.name}'")
        shape, scale_per_mean = self._shape(relative)
        return Marginal(lower, excess * scale_per_mean, (shape,), mean, std)

    def _shape(self, cov: Expression) -> tuple[Expression, Expression]:
        """The shape for a coefficient of variation, and 1 / the mean of the unit variable."""
        raise NotImplementedError


def lower_end(name: str, lower: Operand) -> Expression:
    return as_expression(lower, f"the lower end of '{name}'")


def _spread(cov: Expression) -> Expression:
    return sqrt(apply(op.LOG1P, cov * cov))


class Lognormal(BoundedBelow):
    """A lognormal variable above `lower`, by its own `mean` and either `std` or `cov`."""

    @classmethod
    def from_parameters(
        cls, name: str, *, log_mean: Operand, log_std: Operand, lower: Operand = 0.0
    ) -> Self:
        """log(x - lower) is normal, with the mean `log_mean` and the deviation `log_std`."""
        median = exp(as_expression(log_mean, f"the log_mean of '{name}'"))
        return cls._scaled(name, median, log_std, lower_end(name, lower))

    @classmethod
    def from_median(cls, name: str, *, median: Operand, log_std: Operand) -> Self:
        """By the median and the deviation of the logarithm, as fragility curves are given."""
        scale = positive(median, f"the median of '{name}'")
        return cls._scaled(name, scale, log_std, Constant(0.0))

    @classmethod
    def _scaled(cls, name: str, scale: Expression, log_std: Operand, lower: Expression) -> Self:
        spread = positive(log_std, f"the log_std of '{name}'")
        excess = scale * exp(spread * spread / 2)
        std = excess * sqrt(apply(op.EXPM1, spread * spread))
        return cls._native(name, Marginal(lower, scale, (spread,), affine(lower, ONE, excess), std))

    def _shape(self, cov: Expression) -> tuple[Expression, Expression]:
        return _spread(cov), 1 / sqrt(1 + cov * cov)

    def _unit(self, u: Expression, *shapes: Expression) -> Expression:
        return exp(shapes[0] * u)

    def _standard(self, unit: Expression, *shapes: Expression) -> Expression:
        return log(inside(unit)) / shapes[0]


class _ExponentialPower(BoundedBelow):
    """A standard exponential variable to the power `sign / shape`."""

    _sign: ClassVar[int]
    _power: ClassVar[op.Operation]

    @classmethod
    def _from_shape(cls, name: str, scale: Operand, shape: Operand, lower: Operand) -> Self:
        low, width = lower_end(name, lower), positive(scale, f"the scale of '{name}'")
        exponent = positive(shape, f"the shape of '{name}'")
        mean = std = None
        if (first := cls._log_moment(name, exponent, 1)) is not None:
            mean = affine(low, width, exp(first))
            if (second := cls._log_moment(name, exponent, 2)) is not None:
                std = width * exp(first) * sqrt(apply(op.EXPM1, second - 2 * first))
        return cls._native(name, Marginal(low, width, (cls._sign / exponent,), mean, std))

    @classmethod
    def _log_moment(cls, name: str, shape: Expression, order: int) -> Expression | None:
        if cls._sign < 0:
            if isinstance(shape, Constant) and shape.value <= order:
                return None
            remedy = "Otherwise its moments are infinite."
            shape = within(shape, f"the shape of '{name}'", remedy, low=order)
        return apply(LOG_GAMMA, 1 + cls._sign * order / shape)

    def _shape(self, cov: Expression) -> tuple[Expression, Expression]:
        what = f"the coefficient of variation of '{self.name}'"
        checked = within(cov, what, "Use from_parameters.", high=LARGEST_COV, closed=True)
        power = apply(self._power, _spread(checked))
        return power, exp(-apply(LOG_GAMMA, 1 + power))

    def _unit(self, u: Expression, *shapes: Expression) -> Expression:
        return exp(shapes[0] * apply(LOG_HAZARD, u if self._sign > 0 else -u))

    def _standard(self, unit: Expression, *shapes: Expression) -> Expression:
        return self._sign * from_log_hazard(log(inside(unit)) / shapes[0])


class Weibull(_ExponentialPower):
    """A Weibull variable (smallest values) above `lower`, by its `mean` and `std` or `cov`."""

    _sign, _power = 1, WEIBULL_POWER

    @classmethod
    def from_parameters(
        cls, name: str, *, scale: Operand, shape: Operand, lower: Operand = 0.0
    ) -> Self:
        """F(x) = 1 - exp(-((x - lower) / scale)^shape)."""
        return cls._from_shape(name, scale, shape, lower)


class Frechet(_ExponentialPower):
    """A Frechet variable (largest values) above `lower`, by its `mean` and `std` or `cov`."""

    _sign, _power = -1, FRECHET_POWER

    @classmethod
    def from_parameters(
        cls, name: str, *, scale: Operand, shape: Operand, lower: Operand = 0.0
    ) -> Self:
        """F(x) = exp(-((x - lower) / scale)^-shape)."""
        return cls._from_shape(name, scale, shape, lower)

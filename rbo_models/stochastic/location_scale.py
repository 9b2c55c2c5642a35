"""Families of one fixed shape, which the mean shifts and the deviation stretches."""

from __future__ import annotations

import math
from typing import ClassVar, Self

import numpy as np

from ..algebra import special
from ..algebra.annotations import positive
from ..algebra.expression import Expression, Operand, apply, as_expression
from ..algebra.functions import exp, log, normal_cdf
from ..errors import ModelError
from .operations import LOG_HAZARD, from_log_hazard
from .variable import Marginal, RandomVariable, inside, moments


class _LocationScale(RandomVariable):
    _unit_mean: ClassVar[float]
    _unit_std: ClassVar[float]

    def __init__(
        self,
        name: str,
        mean: Operand | None = None,
        std: Operand | None = None,
        *,
        cov: Operand | None = None,
    ) -> None:
        super().__init__(name, self._refit(*moments(name, mean, std, cov)))

    def _refit(self, mean: Expression, std: Expression) -> Marginal:
        scale = std if self._unit_std == 1 else std / self._unit_std
        location = mean if self._unit_mean == 0 else mean - self._unit_mean * scale
        return Marginal(location, scale, (), mean, std)

    @classmethod
    def _placed(cls, name: str, location: Operand, scale: Operand) -> Marginal:
        origin = as_expression(location, f"the location of '{name}'")
        width = positive(scale, f"the scale of '{name}'")
        return Marginal(origin, width, (), origin + cls._unit_mean * width, cls._unit_std * width)


class Normal(_LocationScale):
    """A normal variable, by its `mean` and either `std` or `cov` (std / |mean|)."""

    _unit_mean, _unit_std = 0.0, 1.0

    def _unit(self, u: Expression, *shapes: Expression) -> Expression:
        return u

    def _standard(self, unit: Expression, *shapes: Expression) -> Expression:
        return unit


class Gumbel(_LocationScale):
    """A Gumbel variable of largest values, by its `mean` and either `std` or `cov`."""

    _unit_mean, _unit_std = np.euler_gamma, math.pi / math.sqrt(6)

    @classmethod
    def from_parameters(cls, name: str, *, location: Operand, scale: Operand) -> Self:
        """F(x) = exp(-exp(-(x - location) / scale))."""
        return cls._native(name, cls._placed(name, location, scale))

    def _unit(self, u: Expression, *shapes: Expression) -> Expression:
        return -apply(LOG_HAZARD, -u)

    def _standard(self, unit: Expression, *shapes: Expression) -> Expression:
        return -from_log_hazard(-unit)


class GumbelMin(_LocationScale):
    """A Gumbel variable of smallest values, by its `mean` and either `std` or `cov`."""

    _unit_mean, _unit_std = -np.euler_gamma, math.pi / math.sqrt(6)

    @classmethod
    def from_parameters(cls, name: str, *, location: Operand, scale: Operand) -> Self:
        """F(x) = 1 - exp(-exp((x - location) / scale))."""
        return cls._native(name, cls._placed(name, location, scale))

    def _unit(self, u: Expression, *shapes: Expression) -> Expression:
        return apply(LOG_HAZARD, u)

    def _standard(self, unit: Expression, *shapes: Expression) -> Expression:
        return from_log_hazard(unit)


class Rayleigh(_LocationScale):
    """A Rayleigh variable, shifted so that it has the `mean` and the `std` or `cov`."""

    _unit_mean, _unit_std = math.sqrt(math.pi / 2), math.sqrt(2 - math.pi / 2)

    @classmethod
    def from_parameters(cls, name: str, *, scale: Operand, lower: Operand = 0.0) -> Self:
        """F(x) = 1 - exp(-((x - lower) / scale)^2 / 2)."""
        return cls._native(name, cls._placed(name, lower, scale))

    def _unit(self, u: Expression, *shapes: Expression) -> Expression:
        return exp(0.5 * (apply(LOG_HAZARD, u) + math.log(2)))

    def _standard(self, unit: Expression, *shapes: Expression) -> Expression:
        return from_log_hazard(2 * log(inside(unit)) - math.log(2))


class Exponential(_LocationScale):
    """An exponential variable, shifted so that it has the `mean` and the `std` or `cov`."""

    _unit_mean, _unit_std = 1.0, 1.0

    @classmethod
    def from_parameters(cls, name: str, *, rate: Operand, lower: Operand = 0.0) -> Self:
        """F(x) = 1 - exp(-rate (x - lower))."""
        scale = 1 / positive(rate, f"the rate of '{name}'")
        return cls._native(name, cls._placed(name, lower, scale))

    def _unit(self, u: Expression, *shapes: Expression) -> Expression:
        return -apply(special.LOG_NORMAL_CDF, -u)

    def _standard(self, unit: Expression, *shapes: Expression) -> Expression:
        return from_log_hazard(log(inside(unit)))


class Uniform(_LocationScale):
    """A uniform variable between `lower` and `upper`, or by its `mean` and `std` or `cov`."""

    _unit_mean, _unit_std = 0.5, math.sqrt(1 / 12)

    def __init__(
        self,
        name: str,
        lower: Operand | None = None,
        upper: Operand | None = None,
        *,
        mean: Operand | None = None,
        std: Operand | None = None,
        cov: Operand | None = None,
    ) -> None:
        by_moments = any(value is not None for value in (mean, std, cov))
        if by_moments and lower is None and upper is None:
            super().__init__(name, mean, std, cov=cov)
        elif by_moments or lower is None or upper is None:
            raise ModelError(
                f"The uniform variable '{name}' needs lower= and upper=, or else its moments."
            )
        else:
            RandomVariable.__init__(self, name, self._placed(name, *interval(name, lower, upper)))

    def _unit(self, u: Expression, *shapes: Expression) -> Expression:
        return normal_cdf(u)

    def _standard(self, unit: Expression, *shapes: Expression) -> Expression:
        return apply(special.NORMAL_FROM_LOGIT, log(inside(unit)) - log(inside(1 - unit)))


def interval(name: str, lower: Operand, upper: Operand) -> tuple[Expression, Expression]:
    """The checked lower end and width of a variable's range."""
    low = as_expression(lower, f"the lower end of '{name}'")
    high = as_expression(upper, f"the upper end of '{name}'")
    return low, positive(high - low, f"upper - lower of '{name}'", "Put the lower end first.")

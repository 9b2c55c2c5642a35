"""Gamma and beta variables. A fixed shape becomes a table, a moving one a longer formula."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Self

import numpy as np

from ..algebra.annotations import positive, within
from ..algebra.expression import Constant, Expression, Operand, apply
from ..algebra.functions import maximum, minimum, sqrt
from ..numerics.floors import DERIVATIVE_FLOOR
from . import moving_shape
from .bounded_below import BoundedBelow, lower_end
from .density import Density
from .location_scale import interval
from .piecewise import Piecewise
from .support import Support
from .variable import Marginal, RandomVariable, affine, inside, moments

_POSITIVE, _UNIT_INTERVAL = Support(0.0, math.inf), Support(0.0, 1.0)
_FIXED_SHAPES = 1e-3, 1e10


@lru_cache(maxsize=256)
def _table(first: float, second: float = math.inf) -> Piecewise:
    """Quantiles of a beta variable's logit, or of a gamma variable's log, less their mode."""
    if first > second:
        return _table(second, first).mirrored()

    def log_density(t: np.ndarray) -> np.ndarray:
        if math.isinf(second):
            return first * (t - np.expm1(t))
        capped = np.minimum(t, 600.0)
        growth = np.log1p(first / (first + second) * np.expm1(capped)) + (t - capped)
        return first * t - (first + second) * growth

    width = min(math.sqrt(1 / first + 1 / second), 1.0)
    return Density(log_density, 0.0, width, lambda t: 2e-15 * (1 + np.abs(t))).table()


def _fixed(*shapes: Expression) -> Piecewise | None:
    values = [shape.value for shape in shapes if isinstance(shape, Constant)]
    return _table(*values) if len(values) == len(shapes) else None


def _checked(name: str, smallest: float, *shapes: Expression) -> tuple[Expression, ...]:
    is_fixed = all(isinstance(shape, Constant) for shape in shapes)
    low, high = _FIXED_SHAPES if is_fixed else (smallest, _FIXED_SHAPES[1])
    remedy = "Its scatter is too large or too small for this family"
    remedy += "." if is_fixed else " while the shape depends on other values."
    what = f"the shape parameter of '{name}'"
    return tuple(within(x, what, remedy, low=low, high=high, closed=True) for x in shapes)


class Gamma(BoundedBelow):
    """A gamma variable above `lower`, by its `mean` and either `std` or `cov`."""

    @classmethod
    def from_parameters(
        cls, name: str, *, shape: Operand, scale: Operand, lower: Operand = 0.0
    ) -> Self:
        """The density is proportional to z^(shape - 1) exp(-z), with z = (x - lower) / scale."""
        given = positive(shape, f"the shape of '{name}'")
        (order,) = _checked(name, moving_shape.SMALLEST_GAMMA_SHAPE, given)
        low = lower_end(name, lower)
        excess = order * positive(scale, f"the scale of '{name}'")
        return cls._native(
            name, Marginal(low, excess, (order,), low + excess, excess / sqrt(order))
        )

    def _shape(self, cov: Expression) -> tuple[Expression, Expression]:
        (shape,) = _checked(self.name, moving_shape.SMALLEST_GAMMA_SHAPE, 1 / (cov * cov))
        return shape, Constant(1.0)

    def _unit(self, u: Expression, *shapes: Expression) -> Expression:
        if table := _fixed(*shapes):
            return _POSITIVE.variable(apply(table.operation, u))
        return apply(moving_shape.GAMMA_QUANTILE, u, *shapes)

    def _standard(self, unit: Expression, *shapes: Expression) -> Expression:
        if table := _fixed(*shapes):
            return apply(table.inverse.operation, _POSITIVE.line(unit))
        return apply(moving_shape.GAMMA_STANDARD, inside(unit), *shapes)


class Beta(RandomVariable):
    """A beta variable between `lower` and `upper`, by its `mean` and either `std` or `cov`."""

    _unit_range = 0.0, 1.0

    def __init__(
        self,
        name: str,
        mean: Operand | None = None,
        std: Operand | None = None,
        *,
        cov: Operand | None = None,
        lower: Operand = 0.0,
        upper: Operand = 1.0,
    ) -> None:
        centre, deviation = moments(name, mean, std, cov)
        super().__init__(name, _fit_beta(name, centre, deviation, *interval(name, lower, upper)))

    @classmethod
    def from_parameters(
        cls, name: str, *, a: Operand, b: Operand, lower: Operand = 0.0, upper: Operand = 1.0
    ) -> Self:
        """The density is proportional to (x - lower)^(a - 1) (upper - x)^(b - 1)."""
        low, width = interval(name, lower, upper)
        given = positive(a, f"the shape a of '{name}'"), positive(b, f"the shape b of '{name}'")
        first, second = _checked(name, moving_shape.SMALLEST_BETA_SHAPE, *given)
        total = first + second
        std = width * sqrt(first * second / (total + 1)) / total
        mean = affine(low, width, first / total)
        return cls._native(name, Marginal(low, width, (first, second), mean, std))

    def _refit(self, mean: Expression, std: Expression) -> Marginal:
        return _fit_beta(self.name, mean, std, self.marginal.location, self.marginal.scale)

    def _unit(self, u: Expression, *shapes: Expression) -> Expression:
        if table := _fixed(*shapes):
            return _UNIT_INTERVAL.variable(apply(table.operation, u) + _mode(*shapes))
        return apply(moving_shape.BETA_QUANTILE, u, *shapes)

    def _standard(self, unit: Expression, *shapes: Expression) -> Expression:
        if table := _fixed(*shapes):
            return apply(table.inverse.operation, _UNIT_INTERVAL.line(unit) - _mode(*shapes))
        share = maximum(minimum(unit, 1 - 1e-16), DERIVATIVE_FLOOR)
        return apply(moving_shape.BETA_STANDARD, share, *shapes)


def _mode(first: Expression, second: Expression) -> float:
    return math.log(float(first) / float(second))


def _fit_beta(
    name: str, mean: Expression, std: Expression, low: Expression, width: Expression
) -> Marginal:
    share = within(
        (mean - low) / width,
        f"(mean - lower) / (upper - lower) of '{name}'",
        "Set lower= and upper= so that the mean lies between them.",
        low=0.0,
        high=1.0,
    )
    widest = width * sqrt(share * (1 - share))
    remedy = "No distribution between these ends scatters so much: widen them."
    what = f"the standard deviation of '{name}', over the largest that its ends allow,"
    total = within(std / widest, what, remedy, high=1.0) ** -2 - 1
    shapes = _checked(name, moving_shape.SMALLEST_BETA_SHAPE, share * total, (1 - share) * total)
    return Marginal(low, width, shapes, mean, std)

"""Random variables: formulas of independent standard normal variables."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass, replace
from typing import Any, Self

from ..algebra.annotations import positive
from ..algebra.expression import ONE, Alias, Constant, Expression, Operand, as_expression, as_name
from ..algebra.functions import maximum, minimum
from ..algebra.variables import UVariable
from ..arguments import warn_of_per_cent
from ..errors import ModelError
from ..numerics.beta_ranges import UNDERFLOW_BETA
from ..numerics.floors import DERIVATIVE_FLOOR, TINY


@dataclass(frozen=True, eq=False)
class Marginal:
    """The distribution of `location + scale * unit(u, *shapes)`, where the family gives `unit`.

    A moment that does not exist is None.
    """

    location: Expression
    scale: Expression
    shapes: tuple[Expression, ...]
    mean: Expression | None
    std: Expression | None


def affine(location: Expression, scale: Expression, value: Expression) -> Expression:
    """`location + scale * value`, without the steps that change nothing."""
    scaled = value if isinstance(scale, Constant) and scale.value == 1 else scale * value
    return scaled if isinstance(location, Constant) and location.value == 0 else location + scaled


def inside(distance: Expression) -> Expression:
    """A distance from an end of the range, kept positive with finite derivatives of its log."""
    return maximum(distance, TINY if isinstance(distance, Constant) else DERIVATIVE_FLOOR)


class RandomVariable(Alias):
    """A random variable, to be used in limit states like any expression.

    Its arguments may be expressions of designs, parameters, time and other random variables.
    In the last case it is conditional on those, and so are its `mean` and `std`.
    """

    name: str
    _unit_range = -math.inf, math.inf
    _corners: Any = ()  # values of u that a quadrature of the transform must not step across

    def __init__(self, name: str, marginal: Marginal) -> None:
        self.u_variable = UVariable(as_name(name, "random variable"))
        self.standard: Expression = self.u_variable
        self._weights: dict[UVariable, Expression] = {
            self.u_variable: ONE
        }  # of u-variables in `standard`
        self.marginal = marginal
        self.correlations: dict[str, Expression] = {}  # as stated, by the other variable's name
        super().__init__(self.transform(self.u_variable), name)

    @classmethod
    def _native(cls, name: str, marginal: Marginal) -> Self:
        variable = cls.__new__(cls)
        RandomVariable.__init__(variable, name, marginal)
        return variable

    @property
    def mean(self) -> Expression:
        """The mean, as an expression."""
        return self._moment(self.marginal.mean, "mean")

    @property
    def std(self) -> Expression:
        """The standard deviation, as an expression."""
        return self._moment(self.marginal.std, "standard deviation")

    @property
    def has_moments(self) -> bool:
        """Whether the mean and the standard deviation are finite."""
        return self.marginal.mean is not None and self.marginal.std is not None

    def _moment(self, value: Expression | None, what: str) -> Expression:
        if value is None:
            raise ModelError(
                f"The random variable '{self.name}' has no finite {what}: its tail is too "
                "heavy. Truncate it, or choose a lighter tail."
            )
        return value

    def transform(self, standard: Operand) -> Expression:
        """The value that has the same probability below it as a standard normal value has."""
        marginal = self.marginal
        unit = self._unit(as_expression(standard), *marginal.shapes)
        return affine(marginal.location, marginal.scale, unit)

    def standardize(self, value: Operand) -> Expression:
        """The inverse of `transform`. Outside the variable's range it is far out, but finite."""
        marginal = self.marginal
        standard = self._standard((value - marginal.location) / marginal.scale, *marginal.shapes)
        return maximum(minimum(standard, UNDERFLOW_BETA), -UNDERFLOW_BETA)

    def with_moments(self, mean: Operand, std: Operand) -> Self:
        """The same variable, of the same family and dependence, with other moments."""
        return self._changed(self._refit(*moments(self.name, mean, std)), self.standard)

    def _changed(self, marginal: Marginal, standard: Expression) -> Self:
        twin = copy.copy(self)
        twin.marginal, twin.standard = marginal, standard
        twin.operands = (twin.transform(standard),)
        return twin

    def _unit(self, u: Expression, *shapes: Expression) -> Expression:
        raise NotImplementedError

    def _standard(self, unit: Expression, *shapes: Expression) -> Expression:
        """The inverse of `_unit`, which stays finite outside the range."""
        raise NotImplementedError

    def _refit(self, mean: Expression, std: Expression) -> Marginal:
        """Shift and stretch. Families whose shape follows from the moments override this."""
        stretch = std / self.std
        location = mean + stretch * (self.marginal.location - self.mean)
        scale = stretch * self.marginal.scale
        return replace(self.marginal, location=location, scale=scale, mean=mean, std=std)


def moments(
    name: str, mean: Operand | None, std: Operand | None, cov: Operand | None = None
) -> tuple[Expression, Expression]:
    """The checked mean and standard deviation of a variable, from a user's arguments."""
    as_name(name, "random variable")
    if mean is None or (std is None) == (cov is None):
        raise ModelError(
            f"The random variable '{name}' needs mean= and exactly one of std= and cov=."
        )
    centre = as_expression(mean, f"the mean of '{name}'")
    remedy = "For a value that is certain, use a plain number."
    if std is not None:
        return centre, positive(std, f"the standard deviation of '{name}'", remedy)
    if isinstance(centre, Constant) and centre.value == 0:
        raise ModelError(f"'{name}' has the mean 0, so cov= gives it no scatter. Give std=.")
    assert cov is not None
    what = f"The coefficient of variation of '{name}'"
    deviation = positive(cov, what, remedy) * abs(centre)
    warn_of_per_cent(cov, what, least=3)
    return centre, deviation


def has_two_ends(variable: RandomVariable) -> bool:
    """Whether its family has a range that is finite on both sides."""
    return all(map(math.isfinite, variable._unit_range))

"""The interface of all times to failure."""

from __future__ import annotations

from ..algebra import operation as op
from ..algebra.expression import Alias, Expression, Operand, apply, as_expression


class Lifetime:
    """The random age at which a structure fails. Everything it gives is an expression."""

    name: str
    hazard: Expression | None = None
    """The failure rate, where it is the same at every age."""

    def log_survival(self, age: Operand) -> Expression:
        """The logarithm of the probability of outliving `age`, accurate in both tails."""
        assert self.hazard is not None
        return -self.hazard * as_expression(age, "an age")

    def cdf(self, age: Operand) -> Expression:
        """The probability of failure at or before `age`."""
        return Alias(-apply(op.EXPM1, self.log_survival(age)), rare=True)

    @property
    def failure_rate(self) -> Expression:
        """Failures per unit of time in the long run, if each is followed by a renewal."""
        assert self.hazard is not None
        return Alias(self.hazard, f"{self.name}.failure_rate", rare=True)

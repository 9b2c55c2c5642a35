"""The distribution of a lifetime, as the formulas that the renewal models work on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Protocol

import casadi
import numpy as np

from ...algebra import operation as op
from ...algebra.annotations import within
from ...algebra.expression import ZERO, Expression, apply
from ...algebra.functions import exp, log, maximum, minimum
from ...algebra.variables import time
from ...numerics.differences import CENTRAL_STEP
from ...numerics.floors import HESSIAN_FLOOR
from ..timegrid.clock import at_age, equals

_ALL = 1 - 1e-12
_FLOOR = op.Operation("floor", casadi.floor, np.floor, module=__name__)


class LaplaceTransforms(Protocol):
    def at(self, rate: Expression) -> tuple[Expression, Expression]:
        """The Laplace transforms of the density and of the survival function."""


@dataclass(frozen=True, eq=False)
class Law:
    """The distribution of a lifetime. `log_survival` and `rate` are formulas of time.

    All structures that reach the age `end` fail then. `hazard` is the rate if it is the same at all
    ages after zero. `corners` are the ages at which the density jumps. `transform.at(rate)` gives
    the Laplace transforms of the density and of the survival function, where those are far cheaper
    than the formulas.
    """

    log_survival: Expression
    rate: Expression
    hazard: Expression | None = None
    may_fail_at_once: bool = False
    corners: tuple[Expression, ...] = ()
    end: Expression | None = None
    transform: LaplaceTransforms | None = None
    is_stepped: bool = False
    at_once: Expression | None = None
    """The probability of failure at age zero, if failure can happen at no other age."""

    @classmethod
    def steady(cls, hazard: Expression) -> Law:
        return cls(-hazard * time, hazard, hazard)

    @classmethod
    def smooth(cls, log_survival: Expression, typical: Expression, **facts: Any) -> Law:
        """The law of a survival function, with the hazard rate from a central difference.

        That rate is right to ten digits. `typical` is an age of the order of the lifetime, which
        sets the step near age zero.
        """
        ages = time * (1 - CENTRAL_STEP), time * (1 + CENTRAL_STEP) + 1e-10 * typical
        # The difference is taken of the survival function, since its logarithm goes to minus
        # infinity at the end of a bounded law.
        before, after = (
            apply(op.EXPM1, minimum(at_age(log_survival, age) - log_survival, 40.0)) for age in ages
        )
        return cls(log_survival, (before - after) / (ages[1] - ages[0]), **facts)

    @classmethod
    def stepped(cls, probability: Expression, period: Expression) -> Law:
        """It fails with a `probability` at the end of each `period`."""
        periods = apply(_FLOOR, time / period * (1 + 1e-14))
        return cls(periods * log_of_rest(probability), ZERO, is_stepped=True)

    @property
    def cdf(self) -> Expression:
        """The distribution function, without its jump at the `end`."""
        return -apply(op.EXPM1, self.log_survival)

    @property
    def log_stands(self) -> Expression:
        """The logarithm of the probability of outliving age zero."""
        return at_age(self.log_survival, 0.0) if self.may_fail_at_once else ZERO

    def after(self, age: Expression, name: str) -> Law:
        """The rest of the life of a structure that has outlived `age`."""
        if self.hazard is not None and self.end is None:
            return Law.steady(self.hazard)
        what = f"the probability that '{name}' outlives the given age"
        remedy = "The lifetime contradicts the age: check both, and their unit of time."
        spent = at_age(self.log_survival, age)
        # The guard stands in the formula, so that it is checked wherever the formula is used.
        spent = spent + 0 * within(exp(spent), what, remedy, low=1e-6)
        end = self.end
        if end is not None:
            end = within(end - age, f"the time that is left to '{name}'", remedy, low=0)
        return replace(
            self,
            log_survival=at_age(self.log_survival, age + time) - spent,
            rate=at_age(self.rate, age + time),
            may_fail_at_once=False,
            corners=tuple(corner - age for corner in self.corners),
            end=end,
            transform=None,
        )

    @property
    def never_fails_in_service(self) -> bool:
        return self.hazard is not None and equals(self.hazard, 0)


def log_of_rest(share: Expression) -> Expression:
    """log(1 - share), which goes on falling steeply where the share passes 1."""
    return apply(op.LOG1P, -minimum(share, _ALL)) - 1e3 * maximum(share - _ALL, 0)


def log_age(scale: Expression) -> Expression:
    """log(time / scale), with finite derivatives at age zero."""
    return log(time / scale + HESSIAN_FLOOR)

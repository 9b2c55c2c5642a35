"""The distribution of a lifetime, as the formulas that the renewal models work on."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import casadi
import numpy as np

from ...algebra import operation as op
from ...algebra.annotations import assuming, within
from ...algebra.expression import ZERO, Expression, apply
from ...algebra.functions import exp, log, maximum, minimum
from ...algebra.variables import construction_date, time
from ...numerics.differences import CENTRAL_STEP
from ...numerics.floors import HESSIAN_FLOOR
from ..timegrid.clock import at_age, built_at, equals, has_calendar

_ALL = 1 - 1e-12
_LEAST_SURVIVAL = 1e-6
_CONTRADICTION = "The lifetime contradicts the age: check both, and their unit of time."
_FLOOR = op.Operation("floor", casadi.floor, np.floor, module=__name__)


class LaplaceTransforms(Protocol):
    def at(self, rate: Expression) -> tuple[Expression, Expression]:
        """The Laplace transforms of the density and of the survival function."""


@dataclass(frozen=True, eq=False)
class Steps:
    """A life that can end only at the multiples of a `period`, less the `offset`.

    `log_survival` is right at those ages, and `smooth` is a similar law without steps.
    """

    period: Expression
    log_survival: Expression
    smooth: Law
    offset: Expression = ZERO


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
    steps: Steps | None = None
    at_once: Expression | None = None
    """The probability of failure at age zero, if failure can happen at no other age."""
    is_memoryless: bool = False
    """Whether the rate depends on the calendar alone, so that a renewal does not change it."""
    repaired: Law | None = None
    """The law of failures that get a minimal repair, and so do not end the life."""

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
    def stepped(cls, steps: Steps, transform: LaplaceTransforms) -> Law:
        """Its rate is the hazard of the next load, spread over the period that ends with it."""
        period, log_survival = steps.period, steps.log_survival
        begun = last_step(time * (1 - 1e-12), period)
        rate = (at_age(log_survival, begun) - at_age(log_survival, begun + period)) / period
        return cls(
            at_age(log_survival, last_step(time, period)), rate, transform=transform, steps=steps
        )

    @classmethod
    def minimally_repaired(cls, law: Law) -> Law:
        return replace(cls.steady(ZERO), repaired=law)

    @property
    def is_stepped(self) -> bool:
        return self.steps is not None

    def expressions(self) -> list[Expression]:
        inner = [x for x in (self.repaired, self.steps and self.steps.smooth) if x]
        times = [self.steps.period, self.steps.offset] if self.steps else []
        ends = [*self.corners, *times, *([] if self.end is None else [self.end])]
        return [self.log_survival, self.rate, *ends, *(y for x in inner for y in x.expressions())]

    def assuming(self, notes: Sequence[str]) -> Law:
        """The same law, with notes for the result of any problem that uses it."""
        formulas = {name: getattr(self, name) for name in ("log_survival", "rate", "hazard")}
        noted: dict[str, Any] = {
            x: assuming(y, notes) for x, y in formulas.items() if y is not None
        }
        return replace(self, **noted)

    @property
    def cdf(self) -> Expression:
        """The distribution function, without its jump at the `end`."""
        return -apply(op.EXPM1, self.log_survival)

    @property
    def log_stands(self) -> Expression:
        """The logarithm of the probability of outliving age zero."""
        return at_age(self.log_survival, 0.0) if self.may_fail_at_once else ZERO

    def after(self, age: Expression, name: str, least_survival: float = _LEAST_SURVIVAL) -> Law:
        """The rest of the life of a structure that has outlived `age`."""
        if self.repaired is not None:  # its failures do not stop it from reaching the age
            return Law.minimally_repaired(self.repaired.after(age, name, -math.inf))
        if self.hazard is not None and self.end is None:
            return Law.steady(self.hazard)
        if self.is_memoryless:
            return self
        # The calendar starts today, so this structure was built before the date zero.
        roots = self.expressions()
        law = built_at(self, roots, construction_date - age) if has_calendar(roots) else self
        return law._shifted(age, least_survival, name)

    def _shifted(self, age: Expression, least_survival: float, name: str) -> Law:
        spent = survival_until(at_age(self.log_survival, age), name, least_survival)
        end = self.end
        if end is not None:
            end = within(end - age, f"the time that is left to '{name}'", _CONTRADICTION, low=0)
        steps = self.steps
        if steps is not None:
            smooth = steps.smooth._shifted(age, -math.inf, name)
            steps = replace(steps, smooth=smooth, offset=steps.offset + age)
        return replace(
            self,
            steps=steps,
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


def survival_until(
    log_survival: Expression, name: str, least: float = _LEAST_SURVIVAL
) -> Expression:
    """The value, with a check that a structure can reach the age that it is said to have."""
    what = f"the probability that '{name}' outlives the given age"
    # The guard stands in the formula, so that it is checked wherever the formula is used.
    return log_survival + 0 * within(exp(log_survival), what, _CONTRADICTION, low=least)


def last_step(age: Expression, period: Expression) -> Expression:
    """The last multiple of the period that the age has reached."""
    return period * apply(_FLOOR, age / period * (1 + 1e-14))


def log_of_rest(share: Expression) -> Expression:
    """log(1 - share), which goes on falling steeply where the share passes 1."""
    return apply(op.LOG1P, -minimum(share, _ALL)) - 1e3 * maximum(share - _ALL, 0)


def log_age(scale: Expression) -> Expression:
    """log(time / scale), with finite derivatives at age zero."""
    return log(time / scale + HESSIAN_FLOOR)


def annuity(rate: Expression, length: Expression | None) -> Expression:
    """The present value of one unit per unit of time, for a length of time or for ever."""
    if length is None:
        return 1 / rate
    if equals(rate, 0) or equals(length, 0):
        return length
    spread = rate * length + 1e-10
    return -length * apply(op.EXPM1, -spread) / spread

"""Extreme events, each of which may or may not cause failure."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

from ...algebra.annotations import non_negative, within
from ...algebra.expression import Alias, Expression, Operand
from ...algebra.functions import maximum
from ...errors import ModelError
from ...numerics.floors import RATE_FLOOR
from ...reliability.event import CompoundEvent, Losses, losses_by_mode
from ...reliability.form.limit_state import LimitState
from ...stochastic.variable import RandomVariable
from ..timegrid.clock import varies
from ..timegrid.terms import AgeRange
from .input_errors import refuse_index
from .law import Law
from .lifetime import Lifetime
from .shock_table import ShockTable


class Shocks(Lifetime):
    """Shocks that each fail the structure independently of the others.

    `event` is a limit state, a system, or the probability of failure in one shock. The shocks
    are a Poisson process of a mean `rate`, or a renewal process in which the time from one to
    the next is the lifetime `arrivals`.
    """

    def __init__(self, event: Any, rate: Operand | None = None, *, arrivals: Any = None) -> None:
        super().__init__(getattr(event, "name", None) or "shocks")
        self.event = event
        if isinstance(event, LimitState | CompoundEvent):
            self.probability = event.probability
        else:
            refuse_index(event, "a probability")
            what = f"the probability of failure in one shock of '{self.name}'"
            self.probability = within(event, what, low=0, high=1, closed=True)
        if (rate is None) == (arrivals is None):
            raise ModelError(
                f"The shocks of '{self.name}' need either rate=, or arrivals= with the lifetime "
                "between two shocks."
            )
        self.arrivals = None if arrivals is None else self._checked(arrivals)
        self._timing = f"rate={rate}" if arrivals is None else f"arrivals={arrivals!r}"
        if self.arrivals is not None:
            rate = self.arrivals.hazard
        self._poisson: Lifetime | None = None
        if rate is None:
            self.recipe = ("shocks", self.probability, self.arrivals)
        else:
            hazard = non_negative(rate, f"the rate of shocks of '{self.name}'") * self.probability
            self._poisson = Lifetime.from_rate(hazard, name=self.name)
            self.closed_form, self.recipe = self._poisson.closed_form, self._poisson.recipe

    def _checked(self, arrivals: Any) -> Lifetime:
        if isinstance(arrivals, RandomVariable):
            arrivals = Lifetime.of(arrivals)
        if not isinstance(arrivals, Lifetime) or arrivals.closed_form is None:
            raise ModelError(
                f"The arrivals of '{self.name}' must be a built-in law with a formula, such "
                f"as rbo.Lifetime.gamma(shape=2, rate=0.1), or a random variable; not {arrivals!r}."
            )
        if arrivals.hazard is None and varies(self.probability):
            raise ModelError(
                f"'{self.name}' varies with time, which needs Poisson shocks. Give rate= in "
                "place of arrivals=."
            )
        return arrivals

    def mean_loss(self, losses: Losses) -> Expression:
        """The mean loss of one failure, from a loss for each mode (or for its name)."""
        if isinstance(self.event, LimitState):
            return losses_by_mode(self.event, losses)[0]
        if not isinstance(self.event, CompoundEvent):
            raise ModelError(f"'{self.name}' has no modes. Give its loss as one value.")
        return self.event.mean_loss(losses)

    def _law(self, age_range: AgeRange) -> Law:
        if self._poisson is not None:
            return self._poisson.law(age_range)
        assert self.arrivals is not None
        transform, between = _Thinned(self.arrivals, self.probability), self.arrivals.law()
        if between.end is not None:
            return replace(Law.stepped(self.probability, between.end), transform=transform)
        moments = self.arrivals.mean, self.arrivals.variance
        count, rate = ShockTable(
            self.name, self.probability, between.cdf, moments, age_range
        ).read()
        at_once = between.may_fail_at_once
        return Law(-maximum(count, 0), rate, may_fail_at_once=at_once, transform=transform)

    @cached_property
    def variance(self) -> Expression:
        if self._poisson is not None:
            return self._poisson.variance
        assert self.arrivals is not None
        chance, between = self.probability, self.arrivals
        total = between.variance / chance + (1 - chance) * (between.mean / chance) ** 2
        return Alias(total, f"{self.name}.variance")

    def __repr__(self) -> str:
        event = self.event if isinstance(self.event, int | float) else repr(self.name)
        return f"Shocks({event}, {self._timing})"


class _Thinned:
    """The transforms of the time to the first shock that is fatal (Streicher & Rackwitz, 4.14)."""

    def __init__(self, arrivals: Lifetime, probability: Expression) -> None:
        self._arrivals, self._probability = arrivals, probability

    def at(self, rate: Expression) -> tuple[Expression, Expression]:
        fatal, service = (
            self._probability * self._arrivals.laplace(rate),
            self._arrivals.service(rate),
        )
        # That is 1 - (1 - probability) * laplace, without the cancellation.
        leaving = rate * service + fatal + RATE_FLOOR
        return fatal / leaving, service / leaving

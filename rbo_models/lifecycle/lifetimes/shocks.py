"""Extreme events, each of which may or may not cause failure."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

from ...algebra.annotations import assuming, non_negative, within
from ...algebra.expression import Alias, Expression, Operand, is_formula, walk
from ...algebra.functions import maximum
from ...algebra.graph import of_kind
from ...errors import ModelError
from ...numerics.floors import RATE_FLOOR
from ...reliability.event import (
    CompoundEvent,
    Event,
    Losses,
    conditional_in,
    loss_per_failure,
    losses_by_mode,
    modes_of,
    without_evidence,
)
from ...reliability.evidence import Evidence
from ...reliability.form.limit_state import FirstOrderIndex, LimitState
from ...stochastic.variable import RandomVariable
from ..lasting.loading import PeriodicLoads, PoissonShocks, lasting_variables, shock_loads
from ..timegrid.clock import varies
from ..timegrid.terms import AgeRange
from .assumptions import on_shocks
from .input_errors import refuse_index
from .lasting import LastingLifetime
from .law import Law, Steps, log_of_rest
from .lifetime import Lifetime
from .lost_sections import on_remaining_poles, staying_failed
from .mode_losses import loss_in_shocks
from .periodic import law_of_periodic_rate
from .shock_table import ShockTable


class Shocks(Lifetime):
    """The lifetime under shocks, each of which may or may not fail the structure.

    `event` is a limit state, a system, or the probability of failure in one shock. The shocks are a
    Poisson process of a mean `rate`, or a renewal process in which the time from one to the next is
    the lifetime `arrivals`.

    `loads` are the random variables that each shock draws anew. The others then keep their values
    for the whole life. Without `loads`, all variables are drawn anew.
    """

    def __init__(
        self, event: Any, rate: Operand | None = None, *, arrivals: Any = None, loads: Any = None
    ) -> None:
        super().__init__(getattr(event, "name", None) or "shocks")
        self.event, self.loads = event, loads
        self.probability = self._checked_probability(event)
        if (rate is None) == (arrivals is None):
            raise ModelError(
                f"The shocks of '{self.name}' need either rate=, or arrivals= with the lifetime "
                "between two shocks."
            )
        self.arrivals = None if arrivals is None else self._checked(arrivals)
        self._timing = f"rate={rate}" if arrivals is None else f"arrivals={arrivals!r}"
        if self.arrivals is not None:
            rate = self.arrivals.hazard
        what = f"the rate of shocks of '{self.name}'"
        self.shock_rate = None if rate is None else non_negative(rate, what)
        self._period = None if self.arrivals is None else self.arrivals.law().end
        self._same = self._with_lasting_variables() or self._poisson()
        if self._same is not None:
            self.closed_form, self.recipe = self._same.closed_form, self._same.recipe
            self.has_own_points = self._same.has_own_points
        elif varies(self.probability):
            self._require_simple_arrivals("varies with time")
        else:
            self.recipe = ("shocks", self.probability, self.arrivals)

    def _checked_probability(self, event: Any) -> Expression:
        if isinstance(event, LimitState | CompoundEvent):
            if conditional_in(event):
                self._require_lasting_variables()
            followed, notes = staying_failed(event), on_shocks(event) if self.loads is None else []
            return assuming(followed.probability, [*notes, *on_remaining_poles(followed)])
        refuse_index(event, "a probability")
        if self.loads is not None:
            raise ModelError(
                f"The shocks of '{self.name}' have only a probability, so there are no variables "
                "to keep. Give the limit state itself, or leave loads= out."
            )
        what = f"the probability of failure in one shock of '{self.name}'"
        chance = within(event, what, low=0, high=1, closed=True)
        modes = [x.limit_state for x in of_kind(FirstOrderIndex, walk([chance], is_formula))]
        return assuming(chance, [note for mode in modes[:1] for note in on_shocks(mode)])

    def _with_lasting_variables(self) -> Lifetime | None:
        if self.loads is None:
            return None
        loads = shock_loads(self.name, self.event, self.loads)
        if not (lasting_variables(self.name, self.event, loads) or conditional_in(self.event)):
            return None
        if self.shock_rate is not None:
            return LastingLifetime(self.name, self.event, PoissonShocks(loads, self.shock_rate))
        period = self._require_simple_arrivals("has lasting variables")
        return LastingLifetime(self.name, self.event, PeriodicLoads(loads, period))

    def _poisson(self) -> Lifetime | None:
        if self.shock_rate is None:
            return None
        return Lifetime.from_rate(self.shock_rate * self.probability, name=self.name)

    def _require_simple_arrivals(self, reason: str) -> Expression:
        if self._period is None:
            raise ModelError(
                f"'{self.name}' {reason}, which needs Poisson shocks or shocks at fixed times. "
                "Give rate=, or arrivals=rbo.Lifetime.fixed(period)."
            )
        return self._period

    def _checked(self, arrivals: Any) -> Lifetime:
        if isinstance(arrivals, RandomVariable):
            arrivals = Lifetime.of(arrivals)
        if not isinstance(arrivals, Lifetime) or arrivals.closed_form is None:
            raise ModelError(
                f"The arrivals of '{self.name}' must be a built-in law with a formula, such "
                f"as rbo.Lifetime.gamma(shape=2, rate=0.1), or a random variable; not {arrivals!r}."
            )
        return arrivals

    def mean_loss(self, losses: Losses) -> Expression:
        """The mean loss of one failure, from a loss for each mode (or for its name)."""
        if not isinstance(self.event, LimitState | CompoundEvent):
            return super().mean_loss(losses)
        by_mode = losses_by_mode(self.event, losses)
        if isinstance(self._same, LastingLifetime) and len(by_mode) > 1:
            return self._same.mean_loss(losses)
        if not any(varies(mode.g) for mode in modes_of(self.event)):
            return loss_per_failure(self.event, by_mode, None)
        rate = self.shock_rate
        if rate is None:
            rate = 1 / self._require_simple_arrivals("varies with time")
        return loss_in_shocks(staying_failed(self.event), rate, by_mode)

    def given(self, *evidence: Any) -> Lifetime:
        self._require_lasting_variables()
        return self._of_event(self.event.given(*evidence), self.loads)

    def _require_lasting_variables(self) -> None:
        if self.loads is None:
            raise ModelError(
                f"Each shock of '{self.name}' draws all variables anew, so evidence tells nothing "
                "of later shocks. Name the variables that change with Shocks(event, loads=[...])."
            )

    @property
    def evidence(self) -> Evidence | None:
        return self._same.evidence if self._same else None

    @cached_property
    def prior(self) -> Lifetime:
        return self._of_event(without_evidence(self.event), self.loads) if self.evidence else self

    def _of_event(self, event: Event, loads: Any) -> Shocks:
        rate = self.shock_rate if self.arrivals is None else None
        return Shocks(event, rate, arrivals=self.arrivals, loads=loads)

    def with_sampling(self, correct: Callable[[Event], Event]) -> Lifetime:
        if not isinstance(self.event, LimitState | CompoundEvent) or self.has_own_points:
            return self
        return self._of_event(correct(self.event), None)

    def log_survival(self, age: Operand) -> Expression:
        return self._same.log_survival(age) if self._same else super().log_survival(age)

    def cdf(self, age: Operand) -> Expression:
        return self._same.cdf(age) if self._same else super().cdf(age)

    def beta(self, age: Operand) -> Expression:
        return self._same.beta(age) if self._same else super().beta(age)

    def _law(self, age_range: AgeRange) -> Law:
        if self._same is not None:
            return self._same.law(age_range)
        assert self.arrivals is not None
        if (period := self._period) is not None and varies(self.probability):
            return law_of_periodic_rate(self.name, self.probability, period, age_range)
        transform, between = _Thinned(self.arrivals, self.probability), self.arrivals.law()
        if period is not None:
            smooth = Law.steady(-log_of_rest(self.probability) / period)
            return Law.stepped(Steps(period, smooth.log_survival, smooth), transform)
        moments = self.arrivals.mean, self.arrivals.variance
        count, rate = ShockTable(
            self.name, self.probability, between.cdf, moments, age_range
        ).read()
        at_once = between.may_fail_at_once
        return Law(-maximum(count, 0), rate, may_fail_at_once=at_once, transform=transform)

    @cached_property
    def variance(self) -> Expression:
        if self._same is not None or varies(self.probability):
            return self._same.variance if self._same else super().variance
        assert self.arrivals is not None
        chance, between = self.probability, self.arrivals
        total = between.variance / chance + (1 - chance) * (between.mean / chance) ** 2
        return Alias(total, f"{self.name}.variance")

    def __repr__(self) -> str:
        event = self.event if isinstance(self.event, int | float) else repr(self.name)
        loads = "" if self.loads is None else f", loads={self.loads}"
        return f"Shocks({event}, {self._timing}{loads})"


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

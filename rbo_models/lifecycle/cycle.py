"""One cycle of service: from a renewal to the next failure, repair or deadline."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property, reduce
from typing import TypeAlias

from ..algebra.expression import ONE, ZERO, Constant, Expression, as_expression
from ..algebra.functions import exp, maximum, minimum
from ..algebra.variables import time
from ..errors import ModelError
from ..numerics.floors import RATE_FLOOR
from .discounting import GROWS, DiscountSchedule
from .lifetimes.input_errors import NEVER_FAILS
from .lifetimes.law import Law, annuity
from .timegrid.clock import at_age, equals, has_reached, outlived
from .timegrid.integrals import Integrals
from .timegrid.pieces import Span
from .timegrid.terms import IntegralTerm, Moment, Schedule

_UNRESOLVED = Constant(1e-37)  # keeps a sum positive where the quadrature sees only rounding


class EventType(Enum):
    SERVICE = "a unit of time in service"
    VISIT = "an inspection"
    REPAIR = "a renewal by the policy"


Occasion: TypeAlias = EventType | int
"""What happens in a cycle. A number is the position of the cause that ends the cycle."""


@dataclass(frozen=True, eq=False)
class CashFlow:
    """`amount`, a formula of the age, is paid at each `event`."""

    event: Occasion
    amount: Expression = ONE
    at_once: Expression | None = None
    """The amount for a failure at age zero, if that is not the formula's value there."""


def total(values: Sequence[Expression]) -> Expression:
    """The sum, without the terms that are zero."""
    return as_expression(sum(value for value in values if not equals(value, 0)))


@dataclass(frozen=True, eq=False)
class Cycle:
    """One cycle of service, which the first of several independent causes with these `laws` ends.

    The structure has the `age` at the start. Laws and schedule count time from the start. Causes
    that strike at once do so in their order.
    """

    name: str
    laws: Sequence[Law]
    discount: Expression
    schedule: Schedule | None = None
    deadline: Expression | None = None
    age: Expression | None = None
    when: Expression = ONE
    discounts: DiscountSchedule | None = None
    """If the rate changes with the calendar.

    The formulas then hold for a cycle that starts today.
    """
    fading: Expression = ZERO
    """The time after which no payment of an endless service has a present value."""

    def expressions(self) -> list[Expression]:
        visits = self.schedule
        times = [visits.first, visits.period, visits.chance, visits.delay] if visits else []
        laws = [x for law in self.laws for x in law.expressions()]
        return [*laws, *(x for x in (*times, self.age) if x is not None)]

    def of_age(self, amount: Expression) -> Expression:
        """An amount, with `time` counted from the start of the cycle."""
        return amount if self.age is None else outlived(amount, self.age)

    @cached_property
    def end(self) -> Expression | None:
        ends = [x for x in (self.deadline, *(law.end for law in self.laws)) if x is not None]
        return reduce(minimum, ends) if ends else None

    @cached_property
    def log_survival(self) -> Expression:
        return total([law.log_survival for law in self.laws])

    @cached_property
    def discount_factor(self) -> Expression:
        if self.discounts is not None:
            return exp(-self.discounts.exponent)
        return ONE if equals(self.discount, 0) else exp(-self.discount * time)

    @cached_property
    def alive(self) -> Expression:
        """The discounted probability of surviving all causes."""
        return self.discount_factor * exp(self.log_survival)

    def values(self, flows: Sequence[CashFlow]) -> list[Expression]:
        """The expected present value of each flow over the cycle."""
        if self._is_closed(flows):
            return [self._closed_form(flow.event) for flow in flows]
        return self.integrals([self.terms(flow) for flow in flows])

    def _is_closed(self, flows: Sequence[CashFlow]) -> bool:
        return self._has_closed_form and all(flow.amount is ONE for flow in flows)

    def has_values(self, flows: Sequence[CashFlow]) -> bool:
        """Whether `values` can give them."""
        if any(law.is_stepped for law in self.laws):
            return self._is_closed(flows)
        return self.end is None or self.schedule is None or self.schedule.delay is None

    def integrals(self, groups: Sequence[Sequence[IntegralTerm]]) -> list[Expression]:
        """The sum of each group of terms."""
        self.refuse_steps()
        corners = tuple(x for law in self.laws for x in (law.repaired or law).corners)
        corners += self.discounts.corners if self.discounts else ()
        span = Span(self.alive, corners, self.end, self._repairs)
        terms = [term for group in groups for term in group]
        if_endless = NEVER_FAILS if equals(self.discount, 0) else GROWS
        entries = iter(Integrals(self.name, terms, span, if_endless, self.when).entries())
        return [total([next(entries) for _ in x] + [_UNRESOLVED] * bool(x)) for x in groups]

    def refuse_steps(self) -> None:
        if any(law.is_stepped for law in self.laws):
            raise ModelError(
                "Shocks at fixed times have long-run rates and approximations only with constant "
                "amounts, no policy, and other causes of a constant rate. Take Poisson shocks; or "
                "give a service_life, and use .mean_failure_rate and the present values."
            )

    @cached_property
    def _repairs(self) -> Schedule | None:
        """The ages at which a repair may end the cycle, each with its chance."""
        visits = self.schedule
        if visits is None or visits.delay is None:
            return visits
        chance = at_age(visits.chance, maximum(time - visits.delay, 0))
        return Schedule(visits.first + visits.delay, visits.period, chance)

    def terms(self, flow: CashFlow) -> list[IntegralTerm]:
        amount = self.of_age(flow.amount)
        if isinstance(flow.event, int):
            return self._terms_of_cause(flow.event, amount, flow.at_once)
        if flow.event is EventType.SERVICE:
            return [IntegralTerm(_times(amount, self.alive), time)]
        if self.schedule is None or self._repairs is None:
            return []
        chance = self._repairs.chance if flow.event is EventType.REPAIR else ONE
        weight = _times(_times(amount, chance), self.alive)
        if flow.event is EventType.VISIT and self.schedule.delay is not None:
            weight = at_age(weight, maximum(time - self.schedule.delay, 0))
        return [IntegralTerm(weight, Moment.VISITS)]

    def _terms_of_cause(
        self, place: int, amount: Expression, at_once: Expression | None
    ) -> list[IntegralTerm]:
        law, terms = self.laws[place], []
        if law.repaired is not None:
            return [IntegralTerm(_times(amount, self.alive), -law.repaired.log_survival)]
        if not law.never_fails_in_service:
            others = exp(self.log_survival - law.log_survival) if len(self.laws) > 1 else ONE
            terms.append(
                IntegralTerm(_times(amount, _times(others, self.discount_factor)), law.cdf)
            )
        if law.may_fail_at_once:
            earlier = total([x.log_survival for x in self.laws[:place] if x.may_fail_at_once])
            first = amount if at_once is None else at_once
            terms.append(IntegralTerm(_times(first, _times(exp(earlier), law.cdf)), Moment.START))
        if law.end is not None:
            terms.append(
                IntegralTerm(_times(amount, self.alive) * self._ends_by(place), Moment.END)
            )
        return terms

    def _ends_by(self, place: int) -> Expression:
        """1 if this cause has the earliest of all fixed ages, and otherwise 0."""
        share: Expression = ONE
        for index, law in enumerate(self.laws[: place + 1]):
            if law.end is not None and law.end is not self.end:
                assert self.end is not None
                reached = has_reached(self.end, law.end)
                share = share * (reached if index == place else 1 - reached)
        return share

    @cached_property
    def _has_closed_form(self) -> bool:
        ageing = [law for law in self.laws if law.hazard is None]
        wears = any(law.repaired and law.repaired.hazard is None for law in self.laws)
        if self.schedule is not None or len(ageing) > 1 or wears or self.discounts:
            return False
        if not ageing:
            return True
        is_sudden = ageing[0].may_fail_at_once and len(self.laws) > 1
        return ageing[0].transform is not None and self.end is None and not is_sudden

    @cached_property
    def at_once(self) -> list[Expression]:
        """For each cause with a constant rate, the probability that it strikes at the start.

        The last entry is the probability that none does.
        """
        stands: Expression = ONE
        chances = []
        for law in self.laws:
            chances.append(ZERO if law.at_once is None else _times(stands, law.at_once))
            stands = stands if law.at_once is None else _times(stands, exp(law.log_stands))
        return [*chances, stands]

    @cached_property
    def _transforms(self) -> tuple[Expression, Expression, Expression]:
        """Three closed forms: the decay rate from the constant hazards, the discounted probability
        that the one other law ends the cycle, and the discounted time in service.
        """
        decay = total([self.discount, *(x.hazard for x in self.laws if x.hazard is not None)])
        for law in self.laws:
            if law.hazard is None:
                assert law.transform is not None  # see `_has_closed_form`
                ended, service = law.transform.at(decay)
                return decay, self.at_once[-1] * ended, self.at_once[-1] * service
        return decay, ZERO, _times(self.at_once[-1], annuity(decay + RATE_FLOOR, self.end))

    def _closed_form(self, event: Occasion) -> Expression:
        decay, ended, service = self._transforms
        if isinstance(event, EventType):
            return service if event is EventType.SERVICE else ZERO
        law = self.laws[event].repaired or self.laws[event]
        if law.hazard is None:
            return ended
        parts = [self.at_once[event], ZERO if equals(law.hazard, 0) else law.hazard * service]
        if law.end is not None:
            assert self.end is not None
            parts.append(self.at_once[-1] * exp(-decay * self.end) * self._ends_by(event))
        return total(parts)


def _times(first: Expression, second: Expression) -> Expression:
    return second if equals(first, 1) else first if equals(second, 1) else first * second

"""One cycle of service: from a renewal to the next failure, repair or deadline."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property, reduce
from typing import TypeAlias

from ...algebra import operation as op
from ...algebra.expression import ONE, ZERO, Constant, Expression, apply, as_expression
from ...algebra.functions import exp, minimum
from ...algebra.variables import time
from ...errors import ModelError
from ...numerics.floors import RATE_FLOOR
from ..lifetimes.law import Law
from ..lifetimes.lifetime import NEVER_FAILS
from ..timegrid.clock import at_age, equals, has_reached
from ..timegrid.integrals import Integrals
from ..timegrid.pieces import Span
from ..timegrid.terms import IntegralTerm, Moment, Schedule

_UNRESOLVED = Constant(1e-37)  # keeps a sum positive where the quadrature sees only rounding
_GROWS = (
    "A benefit or loss grows as fast as it is discounted, or nothing ends the service. Bound it "
    "with rbo.minimum, or give a service life."
)


class EventType(Enum):
    SERVICE = "a unit of time in service"
    VISIT = "an inspection"
    REPAIR = "a renewal by the policy"


Event: TypeAlias = EventType | int
"""What happens in a cycle. A number is the position of the cause that ends the cycle."""


@dataclass(frozen=True, eq=False)
class CashFlow:
    """`amount`, a formula of the age, is paid at each `event`."""

    event: Event
    amount: Expression = ONE


def annuity(rate: Expression, length: Expression | None) -> Expression:
    """The present value of one unit per unit of time, for a length of time or for ever."""
    if length is None:
        return 1 / rate
    if equals(rate, 0) or equals(length, 0):
        return length
    spread = rate * length + 1e-10
    return -length * apply(op.EXPM1, -spread) / spread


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

    @cached_property
    def end(self) -> Expression | None:
        ends = [x for x in (self.deadline, *(law.end for law in self.laws)) if x is not None]
        return reduce(minimum, ends) if ends else None

    @cached_property
    def log_survival(self) -> Expression:
        return total([law.log_survival for law in self.laws])

    @cached_property
    def discount_factor(self) -> Expression:
        return ONE if equals(self.discount, 0) else exp(-self.discount * time)

    @cached_property
    def alive(self) -> Expression:
        """The discounted probability of surviving all causes."""
        return self.discount_factor * exp(self.log_survival)

    def values(self, flows: Sequence[CashFlow]) -> list[Expression]:
        """The expected present value of each flow over the cycle."""
        if self._has_closed_form and all(flow.amount is ONE for flow in flows):
            return [self._closed_form(flow.event) for flow in flows]
        return self.integrals([self.terms(flow) for flow in flows])

    def integrals(self, groups: Sequence[Sequence[IntegralTerm]]) -> list[Expression]:
        """The sum of each group of terms."""
        self.refuse_steps()
        corners = tuple(corner for law in self.laws for corner in law.corners)
        span = Span(self.alive, corners, self.end, self.schedule)
        terms = [term for group in groups for term in group]
        if_endless = NEVER_FAILS if equals(self.discount, 0) else _GROWS
        entries = iter(Integrals(self.name, terms, span, if_endless, self.when).entries())
        return [total([next(entries) for _ in x] + [_UNRESOLVED] * bool(x)) for x in groups]

    def refuse_steps(self) -> None:
        if any(law.is_stepped for law in self.laws):
            raise ModelError(
                "Shocks at fixed times go only with endless service, constant amounts and causes "
                "of a constant rate. Give their arrivals some scatter, or take Poisson shocks."
            )

    def terms(self, flow: CashFlow) -> list[IntegralTerm]:
        amount = flow.amount if self.age is None else at_age(flow.amount, self.age + time)
        if isinstance(flow.event, int):
            return self._terms_of_cause(flow.event, amount)
        if flow.event is EventType.SERVICE:
            return [IntegralTerm(_times(amount, self.alive), time)]
        if self.schedule is None:
            return []
        chance = self.schedule.chance if flow.event is EventType.REPAIR else ONE
        return [IntegralTerm(_times(_times(amount, chance), self.alive), Moment.VISITS)]

    def _terms_of_cause(self, place: int, amount: Expression) -> list[IntegralTerm]:
        law, terms = self.laws[place], []
        if not law.never_fails_in_service:
            others = exp(self.log_survival - law.log_survival) if len(self.laws) > 1 else ONE
            terms.append(
                IntegralTerm(_times(amount, _times(others, self.discount_factor)), law.cdf)
            )
        if law.may_fail_at_once:
            earlier = total([x.log_survival for x in self.laws[:place] if x.may_fail_at_once])
            terms.append(IntegralTerm(_times(amount, _times(exp(earlier), law.cdf)), Moment.START))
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
        if self.schedule is not None or len(ageing) > 1:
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

    def _closed_form(self, event: Event) -> Expression:
        decay, ended, service = self._transforms
        if isinstance(event, EventType):
            return service if event is EventType.SERVICE else ZERO
        law = self.laws[event]
        if law.hazard is None:
            return ended
        parts = [self.at_once[event], ZERO if equals(law.hazard, 0) else law.hazard * service]
        if law.end is not None:
            assert self.end is not None
            parts.append(self.at_once[-1] * exp(-decay * self.end) * self._ends_by(event))
        return total(parts)


def _times(first: Expression, second: Expression) -> Expression:
    return second if equals(first, 1) else first if equals(second, 1) else first * second

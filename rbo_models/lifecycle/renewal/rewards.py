"""The renewal-reward model, which gives the present value of all cycles from that of one:

    present value = value of one cycle / (1 - mean discount factor at the start of the next)

Rebuilding, obsolescence, several causes, repairs and downtime differ only in the cycle.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...algebra import operation as op
from ...algebra.annotations import within
from ...algebra.expression import ONE, ZERO, Expression, apply
from ...algebra.functions import maximum
from ...algebra.variables import time
from ...errors import ModelError
from ...numerics.floors import NEGLIGIBLE
from ..cycle import CashFlow, Cycle, EventType, Occasion, total
from ..lifetimes.law import Law, annuity
from ..lifetimes.lifetime import Lifetime
from ..renewal_equation.renewals import Amount, Renewals
from ..timegrid.clock import at_age, equals, has_age, has_calendar
from ..timegrid.terms import IntegralTerm, Moment, Schedule
from ..transient.service import Service
from ..transient.totals import TransientTotals

_VERY_OLD = 1e9

Flows = Sequence[CashFlow]
Values = list[Expression]


@dataclass(frozen=True, eq=False)
class RenewalProcess:
    """A sequence of identical cycles, which may follow a different `first` one.

    After a failure, a new cycle begins only with `rebuild`, and only after the `pause`.
    """

    cycle: Cycle
    first: Cycle | None = None
    rebuild: bool = True
    pause: Lifetime | None = None

    def present_values(
        self, flows: Flows, horizon: Expression | None, block: Expression | None = None
    ) -> Values:
        """Up to the `horizon` if there is one, with a renewal after each `block` of the
        calendar.
        """
        cycle, first = self.cycle, replace(self.first or self.cycle, deadline=horizon)
        amounts = [flow.amount for flow in flows]
        if not self.rebuild and cycle.schedule is None and first.has_values(flows):
            return first.values(flows)
        if cycle.discounts or has_calendar([*cycle.expressions(), *amounts]):
            return self._with_trend(flows, horizon, block)
        if block is not None:
            is_endless = horizon is None
            return (
                self.in_blocks(flows, block)
                if is_endless
                else self._in_calendar_time(flows, horizon, block)
            )
        if horizon is not None:
            return self.until(flows, horizon)
        if cycle.has_values(flows) and first.has_values(flows):
            return self.endless(flows)
        return self._in_calendar_time(flows, None, None)

    def _with_trend(
        self, flows: Flows, horizon: Expression | None, block: Expression | None
    ) -> Values:
        if block is not None or not self._is_memoryless(flows):
            return self._in_calendar_time(flows, horizon, block)
        laws = [x if x.repaired else Law.minimally_repaired(x) for x in self.cycle.laws]
        return replace(self.cycle, laws=laws, deadline=horizon).values(flows)

    def _is_memoryless(self, flows: Flows) -> bool:
        """Whether a renewal changes nothing, so that each failure can be taken as repaired."""
        cycle = self.cycle
        is_plain = (
            self.rebuild and self.pause is None and cycle.schedule is None and cycle.end is None
        )
        laws = [law.repaired or law for law in cycle.laws]
        forget = all(x.is_memoryless or (x.hazard is not None and x.at_once is None) for x in laws)
        return is_plain and forget and not any(has_age(flow.amount) for flow in flows)

    def _in_calendar_time(
        self, flows: Flows, horizon: Expression | None, block: Expression | None
    ) -> Values:
        pause = None if self.pause is None else self.pause.law()
        service = Service(self.cycle, self.first, flows, self.rebuild, pause, horizon, block)
        return TransientTotals(
            service, self._estimates(flows, horizon, block), self.cycle.when
        ).entries()

    def _estimates(
        self, flows: Flows, horizon: Expression | None, block: Expression | None
    ) -> Values:
        """Formulas that are exact without renewals, and for identical cycles without an end.

        Each later unit of time in service is taken to cost as much as one of the first new cycle.
        """

        def values_of(cycle: Cycle) -> Values:
            visits = cycle.schedule and replace(cycle.schedule, delay=None)
            visits = visits if block is None else Schedule(block, block, ONE)
            laws = [law.steps.smooth if law.steps else law for law in cycle.laws]
            simple = replace(cycle, laws=laws, schedule=visits, deadline=horizon)
            return simple.values([*flows, CashFlow(EventType.SERVICE)])

        whole = self.years(horizon)
        *later, length = values_of(self.cycle)
        if self.first is None:
            return [value * whole / length for value in later]
        *own, spent = values_of(self.first)
        return [x + (1.001 * whole - spent) * y / length for x, y in zip(own, later, strict=True)]

    def undiscounted(self) -> RenewalProcess:
        cycle, first = (
            x and replace(x, discount=ZERO, discounts=None) for x in (self.cycle, self.first)
        )
        return replace(self, cycle=cycle or self.cycle, first=first)

    def years(self, horizon: Expression | None) -> Expression:
        """The present value of one unit per unit of time."""
        if self.cycle.discounts is None:
            return annuity(self.cycle.discount, horizon)
        always = replace(self.cycle, laws=[], schedule=None, deadline=horizon)
        return always.values([CashFlow(EventType.SERVICE)])[0]

    def endless(self, flows: Flows) -> Values:
        """The present values, by the formula above."""
        cycle, first = self.cycle, self.first or self.cycle
        if self._is_poisson(flows):
            return self._poisson(flows, annuity(cycle.discount, None), self.first is None)
        values, service, ended, repaired = _with_ends(cycle, flows)
        wait: Expression = ONE
        waited: Expression = ZERO
        if not self.rebuild:
            wait, waited = ZERO, ONE
        elif self.pause is not None:
            wait = self.pause.laplace(cycle.discount)
            waited = cycle.discount * self.pause.service(cycle.discount)
        # That is 1 - ended * wait - repaired, without the cancellation.
        shortfall = cycle.discount * service + ended * waited
        if self.first is None:
            return [value / shortfall for value in values]
        own, _, ended, repaired = _with_ends(first, flows)
        cycles = (ended * wait + repaired) / shortfall
        return [value + cycles * later for value, later in zip(own, values, strict=True)]

    def until(self, flows: Flows, horizon: Expression) -> Values:
        """The present values up to a time, by the renewal equation."""
        cycle, first = self.cycle, self.first or self.cycle
        if self._is_poisson(flows):
            return self._poisson(flows, annuity(cycle.discount, horizon), self.first is None)
        has_fixed_ages = cycle.end is not None or any(law.is_stepped for law in cycle.laws)
        if (
            has_fixed_ages
            or self.pause is not None
            or cycle.schedule is not None
            or not self.rebuild
        ):
            return self._in_calendar_time(flows, horizon, None)

        def amount(of_first: list[IntegralTerm], of_later: list[IntegralTerm]) -> Amount:
            return Amount(of_later if first is cycle else of_first, of_later)

        amounts = [amount(first.terms(flow), cycle.terms(flow)) for flow in flows]
        ends = amount(_all_ends(first), _all_ends(cycle))
        return Renewals(cycle.name, ends, amounts, horizon, cycle.when).entries()

    def in_blocks(self, flows: Flows, interval: Expression) -> Values:
        """The present values if the structure is renewed after each interval of the calendar.

        Each such block is then one cycle.
        """
        blocks = 1 / apply(op.EXPM1, self.cycle.discount * interval)
        later = replace(self, first=None).until(flows, interval)
        first = later if self.first is None else self.until(flows, interval)
        return [
            flow.amount * blocks if flow.event is EventType.REPAIR else own + blocks * value
            for flow, own, value in zip(flows, first, later, strict=True)
        ]

    def rates(self, flows: Flows, block: Expression | None = None) -> Values:
        """The amounts per unit of time in the long run."""
        plain = replace(self.undiscounted(), first=None, rebuild=True)
        if block is not None:
            pairs = zip(flows, plain.until(flows, block), strict=True)
            return [
                (x.amount if x.event is EventType.REPAIR else sum_) / block for x, sum_ in pairs
            ]
        if plain._is_poisson(flows):
            return self._poisson(flows, ONE, builds_first=False)
        if plain.cycle.schedule is None and all(
            x.never_fails_in_service and x.end is None for x in plain.cycle.laws
        ):
            return plain._rates_without_renewal(flows)
        values, length, ended, _ = _with_ends(plain.cycle, flows)
        if self.pause is not None:
            length = length + ended * self.pause.mean
        return [value / length for value in values]

    def _rates_without_renewal(self, flows: Flows) -> Values:
        """If nothing ends a cycle, the long-run rates are those of a very old structure."""
        rates: dict[Occasion, Expression] = {
            i: (x.repaired or x).rate for i, x in enumerate(self.cycle.laws)
        }
        rates[EventType.SERVICE] = ONE
        formulas = [flow.amount * rates.get(flow.event, ZERO) for flow in flows]
        old, older = (
            total([abs(at_age(x, age)) for x in formulas]) for age in (_VERY_OLD / 10, _VERY_OLD)
        )
        growth = within(
            self.cycle.when * older / (old + NEGLIGIBLE),
            "the factor by which failures or costs still rise in a very old structure",
            "Nothing renews it, so its long-run rates are infinite. Add a policy of replacement, "
            "or give a service_life and use the present values and .mean_failure_rate.",
            high=1.001,
        )
        return [at_age(formula, _VERY_OLD) + 0 * growth for formula in formulas]

    def by_two_moments(self, flows: Flows) -> Values:
        """The present values if the length of a cycle is taken as normal (Streicher & Rackwitz,
        4.10, 6.5).
        """
        rate, cycle = self.cycle.discount, replace(self.cycle, discount=ZERO)
        moments = [[IntegralTerm(cycle.alive, time)], [IntegralTerm(cycle.alive, time**2)]]
        mean, square, *values = cycle.integrals([*moments, *map(cycle.terms, flows)])
        exponent = within(
            rate * mean - rate**2 * (square - mean**2) / 2,
            "in the approximation by two moments, -log of the discount factor of one life",
            "The lifetime scatters too much for it at this rate. Leave approximation= out.",
            low=0,
        )
        lives = 1 / apply(op.EXPM1, maximum(exponent, 1e-6))
        return [
            value * (1 / (rate * mean) if flow.event is EventType.SERVICE else lives)
            for flow, value in zip(flows, values, strict=True)
        ]

    def by_upper_bound(self, flows: Flows) -> Values:
        """The present values if each cause counts as if no other could come first (Streicher &
        Rackwitz, 4.40, 4.47).
        """
        cycle = self.cycle
        alone = [replace(cycle, laws=[law]) for law in cycle.laws]
        places = range(len(alone))
        own = [[x for x in flows if x.event == place] for place in places]
        found = [
            alone[place].values([CashFlow(0), *(CashFlow(0, flow.amount) for flow in own[place])])
            for place in places
        ]
        ended = within(
            total([values[0] for values in found]),
            "the sum of the causes' Laplace transforms",
            "The upper bound has no value at so low a discount rate, since it counts the same "
            "failure more than once. Leave approximation= out, or use a series system.",
            high=1,
        )
        cycles = 1 / maximum(1 - ended, 1e-6)
        bounds = {
            flow: value * cycles
            for listed, values in zip(own, found, strict=True)
            for flow, value in zip(listed, values[1:], strict=True)
        }
        if any(x not in bounds and x.amount is not ONE for x in flows):
            raise ModelError("The upper bound needs a constant benefit. Leave approximation= out.")
        service = annuity(cycle.discount, None)
        return [bounds.get(x, service if x.event is EventType.SERVICE else ZERO) for x in flows]

    def _is_poisson(self, flows: Flows) -> bool:
        cycle = self.cycle
        is_plain = self.pause is None and cycle.schedule is None and cycle.end is None
        is_steady = all(law.hazard is not None and not law.repaired for law in cycle.laws)
        return self.rebuild and is_plain and is_steady and all(flow.amount is ONE for flow in flows)

    def _poisson(self, flows: Flows, service: Expression, builds_first: bool) -> Values:
        """The present values if all rates are constant, so that age does not matter."""
        *at_once, stands = self.cycle.at_once
        rates = [law.hazard for law in self.cycle.laws if law.hazard is not None]
        counts = [ZERO if equals(rate, 0) else rate * service for rate in rates]
        if stands is not ONE:
            attempts = (float(builds_first) + total(counts)) / stands
            counts = [
                total([x, attempts * chance]) for x, chance in zip(counts, at_once, strict=True)
            ]
        others = {EventType.SERVICE: service}
        return [
            counts[flow.event] if isinstance(flow.event, int) else others.get(flow.event, ZERO)
            for flow in flows
        ]


def _with_ends(cycle: Cycle, flows: Flows) -> tuple[Values, Expression, Expression, Expression]:
    """The present values of one cycle's cash flows, of its time in service, of its end by any
    cause, and of its end by a repair.
    """
    places = [place for place, law in enumerate(cycle.laws) if not law.repaired]
    units = {flow.event: flow for flow in flows if flow.amount is ONE}
    events: list[Occasion] = [EventType.SERVICE, EventType.REPAIR, *places]
    units = {event: units.get(event) or CashFlow(event) for event in events}
    wanted = list(dict.fromkeys([*flows, *units.values()]))
    values = dict(zip(wanted, cycle.values(wanted), strict=True))
    service, repaired, *ends = (values[flow] for flow in units.values())
    return [values[flow] for flow in flows], service, total(ends), repaired


def _all_ends(cycle: Cycle) -> list[IntegralTerm]:
    failed = -apply(op.EXPM1, cycle.log_survival)
    return [IntegralTerm(cycle.discount_factor, failed), IntegralTerm(failed, Moment.START)]

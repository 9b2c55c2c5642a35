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
from ..lifetimes.lifetime import Lifetime
from ..renewal_equation.renewals import Amount, Renewals
from ..timegrid.clock import equals
from ..timegrid.terms import IntegralTerm, Moment
from .cycle import CashFlow, Cycle, EventType, annuity, total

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

    def endless(self, flows: Flows) -> Values:
        """The present values, by the formula above."""
        cycle, first = self.cycle, self.first or self.cycle
        if not self.rebuild and cycle.schedule is None:
            return first.values(flows)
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
        cycle.refuse_steps()
        if self.pause is not None or cycle.end is not None:
            raise ModelError(
                "A rebuilding time, or a cause at a fixed age, cannot go with block replacement "
                "or with rebuilding up to a service life. Leave one of the two out."
            )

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
        plain = replace(self, cycle=replace(self.cycle, discount=ZERO), first=None)
        if block is not None:
            pairs = zip(flows, plain.until(flows, block), strict=True)
            return [
                (x.amount if x.event is EventType.REPAIR else sum_) / block for x, sum_ in pairs
            ]
        if self._is_poisson(flows):
            return self._poisson(flows, ONE, builds_first=False)
        values, length, ended, _ = _with_ends(plain.cycle, flows)
        if self.pause is not None:
            length = length + ended * self.pause.mean
        return [value / length for value in values]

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
        is_steady = all(law.hazard is not None for law in cycle.laws)
        return is_plain and is_steady and all(flow.amount is ONE for flow in flows)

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
    places = range(len(cycle.laws))
    units = {flow.event: flow for flow in flows if flow.amount is ONE}
    events = [EventType.SERVICE, EventType.REPAIR, *places]
    units = {event: units.get(event) or CashFlow(event) for event in events}
    wanted = list(dict.fromkeys([*flows, *units.values()]))
    values = dict(zip(wanted, cycle.values(wanted), strict=True))
    service, repaired, *ends = (values[flow] for flow in units.values())
    return [values[flow] for flow in flows], service, total(ends), repaired


def _all_ends(cycle: Cycle) -> list[IntegralTerm]:
    failed = -apply(op.EXPM1, cycle.log_survival)
    return [IntegralTerm(cycle.discount_factor, failed), IntegralTerm(failed, Moment.START)]

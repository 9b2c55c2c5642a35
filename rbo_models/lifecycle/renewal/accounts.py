"""The benefit and the costs of a life cycle, as flows of the renewal-reward core."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from ...algebra.expression import ONE, ZERO, Expression, as_expression, walk
from ...algebra.functions import minimum
from ...algebra.graph import of_kind
from ...errors import ModelError
from ..causes import Cause
from ..cycle import CashFlow, Cycle, EventType, Occasion, total
from ..discounting import fading_time
from ..lifetimes.law import Law
from ..lifetimes.lifetime import Lifetime
from ..policies.choice import Either
from ..policies.policies import BlockReplacement, Policy
from ..setting import LifeCycleInputs
from ..timegrid.clock import at_age, equals, has_calendar, varies
from ..timegrid.terms import ALL_AGES, AgeRange
from ..transient.totals import TransientTotals
from .rewards import RenewalProcess, Values


class Accounts:
    def __init__(self, setting: LifeCycleInputs) -> None:
        self._setting = setting
        self._units: dict[Occasion, CashFlow] = {}
        self._entries: list[tuple[str, Expression, CashFlow]] = []
        self._long_run: dict[tuple[Policy | None, bool], Values] = {}
        policy = setting.policy
        available = as_expression(math.prod(x.availability for x in setting.interruptions))
        self._enter("benefit", EventType.SERVICE, setting.benefit * available)
        # The cost of rebuilding may be a sum over all members, so it is searched only once.
        has_varying_cost = varies(setting.rebuilding_cost)
        for place, cause in enumerate(setting.causes):
            rebuilding = ZERO if cause.minimal_repair else setting.rebuilding_cost
            amount, label = cause.loss + rebuilding, cost_label(cause.name)
            if cause.loss_at_once is None:
                self._enter(label, place, amount, has_varying_cost or varies(cause.loss))
            else:
                at_once = cause.loss_at_once + at_age(rebuilding, 0.0)
                self._entries.append((label, ONE, CashFlow(place, amount, at_once)))
        for own in setting.interruptions:
            self._enter(cost_label(own.name), EventType.SERVICE, own.loss * own.rate)
        if policy is not None:
            if not equals(policy.visit_cost, 0):
                self._enter("inspections", EventType.VISIT, policy.visit_cost)
            self._enter(policy.label, EventType.REPAIR, policy.renewal_cost)
        self._failures = [self._unit(i) for i, x in enumerate(setting.causes) if x.is_failure]
        self._flows = list(dict.fromkeys([*(x for _, _, x in self._entries), *self._failures]))

    def _unit(self, event: Occasion) -> CashFlow:
        return self._units.setdefault(event, CashFlow(event))

    def _enter(
        self, label: str, event: Occasion, amount: Expression, is_varying: bool | None = None
    ) -> None:
        if varies(amount) if is_varying is None else is_varying:
            self._entries.append((label, ONE, CashFlow(event, amount)))
        else:
            self._entries.append((label, amount, self._unit(event)))

    def present_values(
        self, discount: Expression, is_trial: bool = False
    ) -> tuple[Expression, dict[str, Expression], Expression]:
        """The benefit, the later costs by their labels, and the discounted number of failures.

        The tables over age do not depend on a `trial` rate.
        """
        age_range = self._age_range(is_discounted=not is_trial)
        found = self._chosen(
            lambda policy, when: self._present(
                self._renewal_process(age_range, discount, policy, when), policy, self._flows
            )
        )
        return self._itemized(found)

    def long_run_rates(self) -> tuple[Expression, dict[str, Expression], Expression]:
        """The same per unit of time in the long run."""
        return self._itemized(self._chosen(partial(self._rates, of_all=True)))

    def _itemized(self, found: Values) -> tuple[Expression, dict[str, Expression], Expression]:
        values = dict(zip(self._flows, found, strict=True))
        parts: dict[str, list[Expression]] = {}
        for label, factor, flow in self._entries:
            is_zero = equals(factor, 0) or equals(values[flow], 0)
            parts.setdefault(label, []).append(ZERO if is_zero else factor * values[flow])
        later = {label: total(own) for label, own in parts.items()}
        return later.pop("benefit"), later, total([values[flow] for flow in self._failures])

    def mean_failure_rate(self) -> Expression:
        """The failures over the time in which they can happen, both without discounting."""
        setting, service = self._setting, CashFlow(EventType.SERVICE)

        def rate(policy: Policy | None, when: Expression) -> Values:
            process = self._renewal_process(
                self._age_range(is_discounted=False), ZERO, policy, when, "failures in service"
            )
            length, *counts = self._present(
                process.undiscounted(), policy, [service, *self._failures]
            )
            # A structure that is given up must not seem safe because it fails early.
            assert setting.service_life is not None
            return [total(counts) / (setting.service_life if setting.rebuild else length)]

        return self._chosen(rate)[0]

    def overshoots(self, values: Sequence[Expression]) -> list[Expression]:
        """Values that stay negative as long as no visit passes the end of service."""
        policy = self._setting.policy
        found = [
            x for source in of_kind(TransientTotals, walk(values)) for x in source.overshoots()
        ]
        return [Either(policy.choice, x, -ONE, policy.name) for x in found] if policy else []

    def failure_rate(self) -> Expression:
        def rate(policy: Policy | None, when: Expression) -> Values:
            rates = dict(zip(self._flows, self._rates(policy, when), strict=True))
            return [total([rates[flow] for flow in self._failures])]

        return self._chosen(rate)[0]

    def _rates(self, policy: Policy | None, when: Expression, of_all: bool = False) -> Values:
        """The flows per unit of time in the long run: the failures, or all."""
        key = policy, of_all or self._setting.is_long_run
        if key not in self._long_run:
            renewal_process = self._renewal_process(ALL_AGES, ZERO, policy, when, "long run")
            flows = self._flows if key[1] else self._failures
            if has_calendar([*renewal_process.cycle.expressions(), *(x.amount for x in flows)]):
                raise ModelError(
                    "This life cycle depends on rbo.calendar_time, so it has no long-run rates. "
                    "Give a service_life, and use .mean_failure_rate and the present values."
                )
            rates = dict(zip(flows, renewal_process.rates(flows, _block(policy)), strict=True))
            self._long_run[key] = [rates.get(flow, ZERO) for flow in self._flows]
        return self._long_run[key]

    def _chosen(self, values_under: Callable[[Policy | None, Expression], Values]) -> Values:
        policy = self._setting.policy
        if policy is None or not policy.choice.is_optional:
            values = values_under(policy, ONE)
            if policy is None:
                return values
            return [Either(policy.choice, value, ZERO, policy.name) for value in values]
        pairs = values_under(policy, policy.applies), values_under(None, 1 - policy.applies)
        return [Either(policy.choice, *pair, policy.name) for pair in zip(*pairs, strict=True)]

    def _age_range(self, is_discounted: bool) -> AgeRange:
        setting = self._setting
        if setting.is_long_run or setting.approximation == "moments":
            return ALL_AGES
        horizon = self._horizon() if is_discounted else setting.service_life
        if setting.age is None:
            return ALL_AGES if horizon is None else AgeRange(horizon)
        return AgeRange(None if horizon is None else setting.age + horizon, setting.age)

    def _horizon(self) -> Expression | None:
        """The time up to which the lifetimes must be known, if there is one."""
        setting, end = self._setting, self._setting.service_life
        if setting.has_trend or setting.discounts:
            return setting.fading if end is None else end
        if any(flow.amount is not ONE for flow in self._flows):  # it may outgrow the discounting
            return end
        return setting.fading if end is None else minimum(end, setting.fading)

    def _renewal_process(
        self,
        age_range: AgeRange,
        discount: Expression,
        policy: Policy | None,
        when: Expression,
        name: str = "life cycle",
    ) -> RenewalProcess:
        setting, age = self._setting, self._setting.age
        laws = [self._law(x, x.lifetime.prior, age_range) for x in setting.causes]
        visits = None if isinstance(policy, BlockReplacement) else policy
        schedule = visits.schedule(None) if visits else None
        fading = (
            setting.fading if discount is setting.discount else fading_time(discount, None, ONE)
        )
        cycle = Cycle(
            name, laws, discount, schedule, when=when, discounts=setting.discounts, fading=fading
        )
        first = None
        if age is not None or setting.updated:
            pairs = zip(laws, setting.causes, strict=True)
            first = replace(
                cycle,
                name=f"{name} of the present structure",
                laws=[self._present_law(cause, law, age_range) for law, cause in pairs],
                schedule=visits.schedule(age) if visits else None,
                age=age,
            )
        return RenewalProcess(cycle, first, setting.rebuild, setting.pause)

    def _present_law(self, cause: Cause, new: Law, age_range: AgeRange) -> Law:
        """That of the present structure, where a new one has the law `new`."""
        law = self._law(cause, cause.lifetime, age_range) if cause.lifetime.evidence else new
        return law if self._setting.age is None else law.after(self._setting.age, cause.name)

    def _law(self, cause: Cause, lifetime: Lifetime, age_range: AgeRange) -> Law:
        law = lifetime.law(age_range)
        if cause.minimal_repair or law.is_memoryless:
            law = lifetime.law(replace(age_range, counted=True))
        law = self._sheltered(law)
        return Law.minimally_repaired(law) if cause.minimal_repair else law

    def _sheltered(self, law: Law) -> Law:
        shelters = [x.availability for x in self._setting.interruptions if x.protects]
        if not shelters or law.hazard is None or law.never_fails_in_service:
            return law
        return Law.steady(law.hazard * math.prod(shelters))

    def _present(
        self, renewal_process: RenewalProcess, policy: Policy | None, flows: Sequence[CashFlow]
    ) -> Values:
        setting, cycle = self._setting, renewal_process.cycle
        horizon = ZERO if setting.is_timeless else setting.service_life
        if setting.is_long_run:
            years = renewal_process.years(horizon)
            values = [rate * years for rate in self._rates(policy, cycle.when)]
            return values if setting.in_equilibrium else self._with_construction(values, cycle)
        if setting.approximation == "moments":
            return renewal_process.by_two_moments(flows)
        if setting.approximation == "upper_bound":
            return renewal_process.by_upper_bound(flows)
        return renewal_process.present_values(flows, horizon, _block(policy))

    def _with_construction(self, values: Sequence[Expression], cycle: Cycle) -> Values:
        """Add the failures of the very first construction, which the long-run rates leave out."""
        *chances, stands = cycle.at_once
        return [
            value + at_age(flow.amount, 0.0) * chances[flow.event] / stands
            if isinstance(flow.event, int) and chances[flow.event] is not ZERO
            else value
            for flow, value in zip(self._flows, values, strict=True)
        ]


def _block(policy: Policy | None) -> Expression | None:
    return policy.interval if isinstance(policy, BlockReplacement) else None


def cost_label(name: str) -> str:
    return f"{name} (failure)" if name in ("benefit", "construction") else name

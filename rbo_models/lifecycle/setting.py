"""What a user states about a life cycle, checked."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

from ..algebra.annotations import non_negative, positive
from ..algebra.expression import ONE, ZERO, Expression, as_expression, is_formula, walk
from ..algebra.graph import formula_inputs, of_kind
from ..algebra.substitute import substitute
from ..algebra.variables import UVariable, time
from ..arguments import as_flag, one_of, warn_of_per_cent
from ..errors import ModelError
from ..numerics.floors import NEGLIGIBLE
from ..reliability.form.measures import FailureProbability
from .causes import Cause, Serviceability, as_pause
from .discounting import as_schedule, fading_time
from .lifetimes.lifetime import Lifetime
from .policies.condition import ConditionInspections
from .policies.policies import BlockReplacement, Policy
from .timegrid.clock import equals, has_calendar, steady, varies

APPROXIMATIONS = {
    "mean": "Renewals come at their long-run rate from the start: only the mean life counts.",
    "moments": "The discount factor of one life is taken from its mean and its variance.",
    "upper_bound": "Each cause counts as if no other could come first: an upper bound.",
}


class LifeCycleInputs:
    """The checked arguments of `LifeCycle`.

    Without a discount rate, failure is possible only on completion.
    """

    def __init__(
        self,
        cost: Any,
        causes: Any,
        benefit: Any,
        discount: Any,
        rebuild: Any,
        rebuilding_cost: Any,
        rebuilding_time: Any,
        service_life: Any,
        age: Any,
        policy: Any,
        approximation: Any,
    ) -> None:
        self.cost = steady(cost, "the cost of construction")
        listed = _listed(causes)
        self.causes = tuple(x for x in listed if isinstance(x, Cause))
        self.interruptions = tuple(x for x in listed if isinstance(x, Serviceability))
        self.benefit = as_expression(benefit, "the benefit")
        self.rebuild = as_flag(rebuild, "rebuild")
        if not rebuild and not (rebuilding_cost is None and rebuilding_time is None):
            raise ModelError("A structure that is not rebuilt has no rebuilding cost or time.")
        given = self.cost if rebuilding_cost is None else rebuilding_cost
        self.rebuilding_cost = as_expression(given, "the cost of rebuilding") if rebuild else ZERO
        self.pause = (
            None if _is_instant(rebuilding_time) else as_pause(rebuilding_time, "rebuilding time")
        )
        self.service_life = None
        if service_life is not None:
            what = "the service life"
            self.service_life = positive(steady(service_life, what), what)
        self.in_equilibrium, self.age = isinstance(age, str), _known_age(age)
        self.policy, self.inspections = _checked_policy(policy)
        self.approximation: str | None = approximation
        self.is_timeless = discount is None
        self.discounts = as_schedule(discount, self.service_life)
        self.has_present_values = True
        self.discount = self.discounts.first if self.discounts else self._discount(discount)
        warn_of_per_cent(None if self.discounts else discount, "The discount rate", least=1)
        self._check_approximation()
        self.is_long_run = self.in_equilibrium or approximation == "mean"
        self._check_combination()

    def _discount(self, discount: Any) -> Expression:
        what = "the discount rate"
        if discount is None:
            is_sudden = all(cause.lifetime.recipe[0] == "at_once" for cause in self.causes)
            timed = [self.policy, self.service_life, self.pause, self.age, self.approximation]
            is_plain = (
                all(x is None for x in [*timed, self.inspections]) and not self.in_equilibrium
            )
            if is_sudden and is_plain and equals(self.benefit, 0) and not self.interruptions:
                return ZERO
            raise ModelError(
                "This life cycle has costs or benefits in the future, so it needs discount=, a "
                "continuous rate. For none, give discount=0."
            )
        if self.rebuild and self.service_life is None:
            if equals(as_expression(discount, what), 0):
                self.has_present_values = False
                return ZERO
            remedy = "Endless rebuilding has no finite cost without one; or give a service_life."
            return positive(steady(discount, what), what, remedy)
        return non_negative(steady(discount, what), what)

    def _check_approximation(self) -> None:
        kind = self.approximation
        if kind is None:
            return
        one_of(kind, APPROXIMATIONS, "There is no approximation")
        clashes = {
            "rebuild=False": not self.rebuild,
            "calendar_time": self.has_trend,
            "a discount rate that changes": kind != "mean" and self.discounts is not None,
            "minimal_repair=": kind != "mean" and any(x.minimal_repair for x in self.causes),
            "age=": self.age is not None or self.in_equilibrium,
            "service_life=": kind != "mean" and self.service_life is not None,
            "policy=": kind != "mean" and self.policy is not None,
            "rebuilding_time=": kind != "mean" and self.pause is not None,
        }
        for clash in (name for name, is_given in clashes.items() if is_given):
            raise ModelError(
                f"The approximation {kind!r} does not go with {clash}. Leave approximation= out: "
                "the exact model costs no more."
            )

    @property
    def updated(self) -> list[Cause]:
        """The causes that have evidence, which holds for the present structure only."""
        return [cause for cause in self.causes if cause.lifetime.evidence]

    def _check_evidence(self) -> None:
        for cause in self.updated if self.in_equilibrium or self.approximation else ():
            raise ModelError(
                f"The evidence on '{cause.name}' holds for the present structure only, so it does "
                "not go with approximation= or an equilibrium. Leave those out."
            )
        if self.policy and self.policy.damage and self.policy.damage.evidence:
            raise ModelError(
                f"The evidence on '{self.policy.damage.name}' holds for the present structure "
                "only, but rbo.Inspections repair all structures alike. Use "
                "rbo.ConditionInspections, and put the evidence on the cause."
            )

    def _check_combination(self) -> None:
        self._check_evidence()
        if self.in_equilibrium and not self.rebuild:
            raise ModelError("An equilibrium needs rebuilding. Give the age, or rebuild=True.")
        if isinstance(self.policy, BlockReplacement) and not self.rebuild:
            raise ModelError(
                "Without rebuilding, block replacement is age replacement. Use rbo.AgeReplacement."
            )
        if self.in_equilibrium and self.has_trend:
            raise ModelError(
                "This life cycle depends on rbo.calendar_time, so it has no equilibrium. Give the "
                "age of the structure."
            )
        periodic = [x.name for x in self.causes if x.lifetime.law().is_stepped]
        if periodic and self.policy is not None and self.policy.choice.is_free:
            raise ModelError(
                f"'{periodic[0]}' meets its loads at fixed times, so the cost jumps at each of "
                f"them, and the interval of {self.policy.name} cannot be optimized. Give the "
                "shocks a rate; or make the interval a Parameter, and sweep it."
            )

    @cached_property
    def has_trend(self) -> bool:
        """Whether a hazard or an amount depends on the calendar."""
        laws = [x for cause in self.causes for x in cause.lifetime.law().expressions()]
        return has_calendar([*laws, *self.expressions()])

    @cached_property
    def fading(self) -> Expression:
        """The time after which no payment has a present value, if the service has no end."""
        rates = [_bound_of_rate(cause.lifetime) for cause in self.causes]
        amount, rate = (
            as_expression(sum(abs(x) for x in own if has_calendar([x])) + NEGLIGIBLE)
            for own in (self.expressions(), rates)
        )
        return fading_time(self.discount, self.discounts, amount * rate)

    def expressions(self) -> list[Expression]:
        """The amounts, which may hold time."""
        policy = self.policy
        of_policy = [policy.visit_cost, policy.renewal_cost, policy.chance] if policy else []
        return [self.benefit, self.rebuilding_cost, *(x.loss for x in self.causes), *of_policy]

    def shared_with_repairs(self) -> list[UVariable]:
        """The random variables that decide both a repair after an inspection and a failure."""

        def of(lifetime: Lifetime) -> list[UVariable]:
            return of_kind(UVariable, walk(lifetime.law().expressions()))

        if self.policy is None or self.policy.damage is None:
            return []
        failing = {x for cause in self.causes for x in of(cause.lifetime)}
        return [x for x in of(self.policy.damage) if x in failing]

    def _assumptions_of_renewals(self) -> Iterator[str]:
        if self.updated:
            yield "The evidence holds for the present structure, and not for a renewed one."
        if self.policy is not None:
            yield f"The {self.policy.label} take no time, and make the structure as new."
        if self.inspections is not None:
            yield from self.inspections.assumptions(is_endless=self.service_life is None)

    def assumptions(self) -> Iterator[str]:
        if self.rebuild:
            yield "After each failure the structure is rebuilt, as new and independent of the last."
        else:
            yield "The structure is given up at its first failure."
        if not self.is_timeless:
            until = "for ever" if self.service_life is None else f"up to {self.service_life}"
            rate = self.discounts.text if self.discounts else f"'{self.discount}'"
            yield f"Money is discounted continuously at the rate {rate}, {until}."
        for cause in (x for x in self.causes if x.minimal_repair):
            yield f"After '{cause.name}', a minimal repair leaves the structure as old as it was."
        if len(self.causes) > 1 and self.inspections is None:
            yield "The causes of failure are independent of each other."
        if self.age is not None:
            yield f"The present structure has outlived the age {self.age}."
        if self.in_equilibrium:
            yield "Renewals have gone on for long, and the present age is not known."
        yield from self._assumptions_of_renewals()
        if self.has_trend:
            yield "The calendar time counts from today, and no renewal sets it back."
        if self.approximation is not None:
            yield APPROXIMATIONS[self.approximation]


def _bound_of_rate(lifetime: Lifetime) -> Expression:
    """A hazard rate that is a formula, with each probability of failure taken as one."""
    if lifetime.recipe[0] != "rate":
        return ONE
    rate = lifetime.recipe[1]
    rate = substitute(
        rate, dict.fromkeys(of_kind(FailureProbability, walk([rate], is_formula)), 1.0)
    )
    return ONE if any(x is not time and varies(x) for x in formula_inputs([rate])) else rate


def _known_age(age: Any) -> Expression | None:
    """The present age of an existing structure. A new one, or one in equilibrium, has none."""
    if isinstance(age, str) and age != "equilibrium":
        raise ModelError(f"The age must be a number or 'equilibrium', not {age!r}.")
    if age is None or isinstance(age, str):
        return None
    return non_negative(steady(age, "the age"), "the age of the structure")


def _checked_policy(policy: Any) -> tuple[Policy | None, ConditionInspections | None]:
    """The policy that acts by the age or the calendar alone, or the one that sees the damage."""
    if isinstance(policy, ConditionInspections):
        return None, policy
    if policy is not None and not isinstance(policy, Policy):
        raise ModelError(
            f"The policy must be an rbo.AgeReplacement, rbo.Inspections, "
            f"rbo.ConditionInspections or rbo.BlockReplacement, not {policy!r}."
        )
    return policy, None


def _is_instant(duration: Any) -> bool:
    return duration is None or (isinstance(duration, int | float) and duration == 0)


def _listed(causes: Any) -> list[Cause | Serviceability]:
    if isinstance(causes, Cause | Serviceability):
        return [causes]
    listed = (
        list(causes) if isinstance(causes, Iterable) and not isinstance(causes, str) else [causes]
    )
    for cause in listed:
        if not isinstance(cause, Cause | Serviceability):
            raise ModelError(
                f"Each of the causes must be an rbo.Cause, rbo.Obsolescence or rbo.Serviceability, "
                f"not '{cause}'. Write rbo.Cause(failures, loss=...)."
            )
    if len(set(listed)) < len(listed):
        raise ModelError("A cause is listed twice. List it once, or make a second one.")
    return listed

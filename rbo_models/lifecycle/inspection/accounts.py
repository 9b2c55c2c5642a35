"""The benefit and the costs of a life cycle under `ConditionInspections`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NoReturn

from ...algebra import operation as op
from ...algebra.annotations import positive
from ...algebra.expression import ZERO, Alias, Constant, Expression, apply
from ...algebra.functions import maximum
from ...algebra.state import State
from ...errors import ModelError
from ...numerics.floors import NEGLIGIBLE
from ..cycle import total
from ..policies.condition import ConditionInspections
from ..renewal.accounts import cost_label
from ..setting import LifeCycleInputs
from ..timegrid.clock import equals, has_calendar, varies
from .damage import DamageModel
from .evaluator import Inspected
from .measurement import MeasuredValues
from .renewals import ValuePlaces
from .schedule import InspectionSchedule
from .source import InspectedTotals


class InspectionAccounts:
    """It answers what `Accounts` answers for the other policies, or says why it cannot."""

    def __init__(self, setting: LifeCycleInputs, policy: ConditionInspections) -> None:
        _refuse_combinations(setting, policy)
        self._setting, self._policy = setting, policy
        model, discount = DamageModel(setting.causes, policy.detection), setting.discount
        amounts = [setting.benefit, setting.rebuilding_cost, *(x.amount for x in model.losses)]
        if has_calendar(model.formulas):
            _refuse("rbo.calendar_time", "Write the damage with rbo.time, the age.")
        if any(map(varies, amounts)):
            _refuse("a benefit, loss or cost that varies with time", "Give its mean value.")
        _check_dates(setting, policy, model)
        if setting.service_life is None:
            discount = positive(discount, "the discount rate", "Or give a service_life.")
        schedule = InspectionSchedule(
            policy.times,
            policy.interval,
            setting.service_life,
            discount,
            setting.age,
            setting.rebuild,
        )
        self.source = InspectedTotals(Inspected(model, schedule))
        entries, at = self.source.entries(), ValuePlaces.of(len(model.losses))
        self._failures, self._peaks = entries[at.failures], entries[at.peaks]
        self._visits, self._repairs = entries[at.visits], entries[at.repairs]
        self._lost_time = entries[at.lost_time]

    def present_values(
        self, discount: Expression, is_trial: bool = False
    ) -> tuple[Expression, dict[str, Expression], Expression]:
        """The benefit, the later costs by their labels, and the discounted number of failures."""
        if is_trial:
            _refuse("largest_discount", "Sweep the discount rate as a Parameter.")
        setting, policy = self._setting, self._policy
        later: dict[str, Expression] = {}
        for loss, failures in zip(self.source.subject.model.losses, self._failures, strict=True):
            label = cost_label(loss.cause.name)
            cost = (loss.amount + setting.rebuilding_cost) * failures
            later[label] = total([later.get(label, ZERO), cost])
        # Without inspections the costs stay in the problem, so that it has the same parameters.
        is_planned = bool(policy.times) or policy.interval is not None
        later["inspections"] = policy.visit_cost * (self._visits if is_planned else ZERO)
        later[policy.label] = policy.renewal_cost * (self._repairs if is_planned else ZERO)
        return self._benefit(), later, total(self._failures)

    def _benefit(self) -> Expression:
        setting, rate = self._setting, self._setting.discount + NEGLIGIBLE
        if equals(setting.benefit, 0):
            return ZERO
        life = setting.service_life
        years = 1 / rate if life is None else -apply(op.EXPM1, -rate * life) / rate
        return setting.benefit * (years if setting.rebuild else years - self._lost_time)

    def measurement(self, state: State) -> MeasuredValues:
        """The sample and its values at the state's design."""
        state.include(self.source.entries())
        return state.implicit(self.source).fit.latest

    def overshoots(self, values: Sequence[Expression]) -> list[Expression]:
        return self.source.overshoots()

    def yearly_failure_probability(self) -> Expression:
        if not self._peaks:
            raise ModelError(
                "The yearly_failure_probability is the greatest within the service life, and this "
                "life cycle has none. Give a service_life."
            )
        first, *others = (Alias(x, log_scaled=True) for x in self._peaks)
        return maximum(first, *others) if others else first

    def long_run_rates(self) -> NoReturn:
        _refuse("long-run rates", "Use the present values, or yearly_failure_probability.")

    mean_failure_rate = failure_rate = long_run_rates


def _refuse(what: str, remedy: str) -> NoReturn:
    raise ModelError(f"ConditionInspections do not go with {what}. {remedy}")


def _check_dates(
    setting: LifeCycleInputs, policy: ConditionInspections, model: DamageModel
) -> None:
    """Numbers are checked at once. The checks of a result cover designs and parameters."""
    life, age = setting.service_life, ZERO if setting.age is None else setting.age
    for time in policy.times:
        if isinstance(time, Constant) and isinstance(life, Constant) and time.value > life.value:
            raise ModelError(
                f"The inspection at the time {time} lies beyond the service life of {life}. Both "
                "count from today. Leave it out, or give a longer service_life."
            )
    for past in model.findings.ages:
        if isinstance(past, Constant) and isinstance(age, Constant) and past.value > age.value:
            raise ModelError(
                f"The evidence on {model.name} holds an inspection at the age {past}, but the "
                f"structure is {age} old. Give the LifeCycle its present age=."
            )


def _refuse_combinations(setting: LifeCycleInputs, policy: ConditionInspections) -> None:
    if not setting.causes:
        _refuse("a life cycle that has no cause", "Give the failure that they are to prevent.")
    if setting.service_life is None and policy.interval is None:
        _refuse("times= in an endless service", "Give a service_life, or an interval=.")
    if setting.service_life is None and not setting.has_present_values:
        _refuse("an endless service without discounting", "Give a service_life.")
    clashes = {
        "a discount rate that changes": (setting.discounts, "Give one rate."),
        "rebuilding_time=": (setting.pause, "Add the benefit that is lost to the loss."),
        "approximation=": (setting.approximation, "Leave it out."),
        "age='equilibrium'": (setting.in_equilibrium, "Give the age as a number."),
        "rbo.Serviceability": (setting.interruptions, "Give it a life cycle of its own."),
        "minimal_repair=": (any(x.minimal_repair for x in setting.causes), "Leave it out."),
    }
    for what, (given, remedy) in clashes.items():
        if given:
            _refuse(what, remedy)

"""Present values over the life of a structure."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

from ..algebra import operation as op
from ..algebra.annotations import Itemized, assuming, within
from ..algebra.expression import ONE, ZERO, Alias, Expression, Operand, apply, walk
from ..algebra.functions import maximum, sqrt
from ..arguments import warn_of_per_cent
from ..errors import ModelError
from ..numerics.floors import NEGLIGIBLE
from .causes import Cause, Serviceability
from .cycle import total
from .inspection.accounts import InspectionAccounts
from .notes import notes_on
from .policies.condition import ConditionInspections
from .policies.policies import Policy
from .renewal.accounts import Accounts
from .setting import LifeCycleInputs
from .timegrid.clock import at_age, equals
from .timegrid.root import Root

if TYPE_CHECKING:
    from .simulation.simulation import Simulation

_PRESENT_VALUES = ("benefit", "damage", "discounted_failures", "total_cost", "net_benefit")
_BARRIER = 20.0


class _NoPresentValue(ModelError, AttributeError):
    """It is an AttributeError too, so that `hasattr` works."""


class LifeCycle:
    """The expected present costs and benefit of a structure, as expressions.

    `cost` is that of construction, and `rebuilding_cost` that after a cause, if it differs.
    `benefit` is earned per unit of time in service. The benefit, the losses and the cost of
    rebuilding may depend on `time`, which is the age, and on `calendar_time`. `discount` is a
    continuous rate: a number, a formula of `calendar_time`, or a dictionary from the time at which
    each rate begins to that rate.

    Without `rebuild`, the first cause ends the service. `service_life` ends it in any case. `age`
    is that of an existing structure, or `"equilibrium"` if renewals have gone on for long.
    `approximation` is `"mean"`, `"moments"` or `"upper_bound"`, for the papers' shortcuts.
    """

    def __init__(
        self,
        cost: Operand,
        *,
        causes: Iterable[Cause | Serviceability] = (),
        benefit: Operand = 0.0,
        discount: Operand | Mapping[float, Operand] | None = None,
        rebuild: bool = True,
        rebuilding_cost: Operand | None = None,
        rebuilding_time: Any = None,
        service_life: Operand | None = None,
        age: Operand | str | None = None,
        policy: Policy | ConditionInspections | None = None,
        approximation: str | None = None,
    ) -> None:
        self.setting = setting = LifeCycleInputs(
            cost,
            causes,
            benefit,
            discount,
            rebuild,
            rebuilding_cost,
            rebuilding_time,
            service_life,
            age,
            policy,
            approximation,
        )
        self.cost, self.causes, self.policy = setting.cost, setting.causes, policy
        self.inspected: InspectionAccounts | None = None
        if setting.inspections is not None:
            self.inspected = InspectionAccounts(setting, setting.inspections)
        self._accounts = self.inspected or Accounts(setting)
        self.notes = notes_on(setting)
        if setting.has_present_values:
            self._add_present_values()

    def _add_present_values(self) -> None:
        benefit, later, failures = self._accounts.present_values(self.setting.discount)
        damage = total(list(later.values()))
        barrier = self._barrier(damage, sqrt(damage**2 + benefit**2 + NEGLIGIBLE))
        self.benefit: Expression = LifeCycleMeasure(self, benefit, "benefit")
        self.damage: Expression = LifeCycleMeasure(self, total([damage, barrier]), "damage")
        self.discounted_failures: Expression = self._count(failures, "discounted failures")
        parts = {"construction": self.cost, **later}
        self.total_cost: Expression = CostTotal(self, "total cost", parts, barrier)
        signed = {"benefit": self.benefit} | {label: -part for label, part in parts.items()}
        self.net_benefit: Expression = CostTotal(self, "net benefit", signed, -barrier)

    def _barrier(self, value: Expression, size: Expression) -> Expression:
        """A term that keeps a solver between the nearest jumps of the value, by a steep slope.

        The value jumps where a visit passes the end of service. The term is zero at every design.
        """
        overshoots = [_BARRIER * size * x for x in self._accounts.overshoots([value])]
        return maximum(ZERO, *overshoots) if overshoots else ZERO

    def _count(self, failures: Expression, name: str) -> Expression:
        if (barrier := self._barrier(failures, ONE)) is not ZERO:
            failures = Alias(failures, log_scaled=True) * (1 + barrier)
        return LifeCycleMeasure(self, failures, name, log_scaled=True)

    def _long_run_rates(self, name: str) -> tuple[Expression, dict[str, Expression]]:
        setting = self.setting
        if not setting.rebuild or setting.service_life is not None:
            raise ModelError(
                f"The {name} is that of endless rebuilding, so it does not go with rebuild=False "
                "or a service_life. Leave those out, or use the present values with discount=0."
            )
        return self._accounts.long_run_rates()[:2]

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> NoReturn:
            if name not in _PRESENT_VALUES:
                raise AttributeError(f"A LifeCycle has no attribute {name!r}.")
            raise _NoPresentValue(
                f"The discount rate is 0, and endless rebuilding has no finite {name} without one. "
                "Use .cost_rate, the cost per unit of time; or give a service_life."
            )

    @cached_property
    def cost_rate(self) -> Expression:
        """All costs per unit of time in the long run, without discounting."""
        return CostTotal(self, "cost rate", self._long_run_rates("cost_rate")[1])

    @cached_property
    def net_benefit_rate(self) -> Expression:
        """The benefit less the costs, per unit of time in the long run."""
        benefit, later = self._long_run_rates("net_benefit_rate")
        signed = {"benefit": benefit} | {label: -part for label, part in later.items()}
        return CostTotal(self, "net benefit rate", signed)

    @cached_property
    def mean_failure_rate(self) -> Expression:
        """Failures per unit of time within the service life, or in the long run if it has none."""
        if self.setting.service_life is None or self.setting.is_long_run:
            return self.failure_rate
        return self._count(self._accounts.mean_failure_rate(), "mean failure rate")

    @cached_property
    def failure_rate(self) -> Expression:
        """Failures per unit of time in the long run, under the policy, if each is rebuilt."""
        rate, setting = self._accounts.failure_rate(), self.setting
        ages = any(cause.lifetime.law().hazard is None for cause in setting.causes)
        if ages and setting.service_life is not None and not setting.is_long_run:
            note = (
                "The failure_rate of a life cycle is that of endless rebuilding, whatever its "
                "service life is. The rate within the service life is mean_failure_rate."
            )
            rate = assuming(rate, [note])
        return LifeCycleMeasure(self, rate, "failure rate", log_scaled=True)

    @cached_property
    def yearly_failure_probability(self) -> Expression:
        """The greatest probability of a failure within one unit of time, over the service life.

        It is that of a structure that is in service at the start of that time. It needs
        `ConditionInspections`, whose list of times may be empty.
        """
        if self.inspected is None:
            raise ModelError(
                "The yearly_failure_probability needs policy=rbo.ConditionInspections(...), whose "
                "times may be empty. Otherwise limit the hazard_rate of the cause's lifetime."
            )
        value = self.inspected.yearly_failure_probability()
        return LifeCycleMeasure(self, value, "yearly failure probability", log_scaled=True)

    @cached_property
    def largest_discount(self) -> Expression:
        """The highest discount rate at which the net benefit is zero."""
        setting = self.setting
        if equals(setting.benefit, 0) or equals(self.cost, 0):
            raise ModelError("The largest discount rate needs a benefit, and a first cost.")
        if setting.discounts is not None:
            raise ModelError(
                "The largest discount rate is a constant one. Read it from a life cycle whose "
                "discount= is one number."
            )

        def net_benefit(rate: Expression) -> Expression:
            benefit, later, _ = self._accounts.present_values(rate, is_trial=True)
            return benefit - self.cost - total(list(later.values()))

        missing = (
            "No discount rate makes the net benefit zero at this design: the benefit never covers "
            "the costs."
        )
        # The search starts at a high rate, since late losses can make the net benefit negative at a
        # low rate too.
        start = (
            maximum(1.01 * at_age(setting.benefit, 0.0) / self.cost, 10 * setting.discount) + 1e-9
        )
        return Root("largest discount rate", net_benefit, start, missing).value()

    def simulate(
        self,
        design: Any = None,
        *,
        histories: int = 20_000,
        seed: int = 0,
        first_order: bool = False,
    ) -> Simulation:
        """Simulate histories at a result or at a design (name to value), to check the expressions.

        Limit states are sampled from their random variables, so the check includes the error of
        FORM. With `first_order`, lifetimes are drawn from their computed distributions instead.
        """
        from .simulation.simulation import simulate

        return simulate(self, design, histories, seed, first_order)

    def __repr__(self) -> str:
        return f"LifeCycle({', '.join(repr(cause.name) for cause in self.causes)})"


class _OfLifeCycle:
    life_cycle: LifeCycle

    @property
    def assumptions(self) -> list[str]:
        return list(self.life_cycle.setting.assumptions())


class LifeCycleMeasure(Alias, _OfLifeCycle):
    def __init__(
        self, life: LifeCycle, value: Expression, name: str, log_scaled: bool = False
    ) -> None:
        super().__init__(assuming(value, life.notes), name, log_scaled=log_scaled)
        self.life_cycle = life


class CostTotal(Itemized, _OfLifeCycle):
    def __init__(
        self,
        life: LifeCycle,
        name: str,
        parts: Mapping[str, Expression],
        barrier: Expression = ZERO,
    ) -> None:
        super().__init__(assuming(total([*parts.values(), barrier]), life.notes), name, parts)
        self.life_cycle = life


def life_cycles_in(expressions: Sequence[Expression]) -> list[LifeCycle]:
    """The life cycles whose values the expressions hold."""
    return list({x.life_cycle: None for x in walk(expressions) if isinstance(x, _OfLifeCycle)})


def continuous_rate(yearly: Operand) -> Expression:
    """The continuous discount rate that equals interest paid once a year: log(1 + yearly)."""
    warn_of_per_cent(yearly, "The yearly rate of interest", least=1)
    return apply(op.LOG1P, within(yearly, "the yearly rate of interest", low=-1))

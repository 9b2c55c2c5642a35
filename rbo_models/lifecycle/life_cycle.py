"""Present values over the life of a structure."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ..algebra import operation as op
from ..algebra.annotations import Itemized, within
from ..algebra.expression import Alias, Expression, Operand, apply, walk
from ..algebra.functions import maximum
from ..arguments import warn_of_per_cent
from ..errors import ModelError
from .causes import Cause, Serviceability
from .policies.policies import Policy
from .renewal.accounts import Accounts
from .renewal.cycle import total
from .setting import LifeCycleInputs
from .timegrid.clock import at_age, equals
from .timegrid.root import Root

if TYPE_CHECKING:
    from .simulation.simulation import Simulation


class LifeCycle:
    """The expected present costs and benefit of a structure, as expressions.

    `cost` is that of construction, and `rebuilding_cost` that after a cause, if it differs.
    `benefit` is earned per unit of time in service. The benefit, the losses and the cost of
    rebuilding may depend on `time`, which is the age. `discount` is a continuous rate.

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
        discount: Operand | None = None,
        rebuild: bool = True,
        rebuilding_cost: Operand | None = None,
        rebuilding_time: Any = None,
        service_life: Operand | None = None,
        age: Operand | str | None = None,
        policy: Policy | None = None,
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
        self.cost, self.causes, self.policy = setting.cost, setting.causes, setting.policy
        self._accounts = Accounts(setting)
        benefit, later, failures = self._accounts.present_values(setting.discount)
        self.benefit: Expression = LifeCycleMeasure(self, benefit, "benefit")
        self.damage: Expression = LifeCycleMeasure(self, total(list(later.values())), "damage")
        self.discounted_failures: Expression = LifeCycleMeasure(
            self, failures, "discounted failures", log_scaled=True
        )
        parts = {"construction": self.cost, **later}
        self.total_cost: Expression = CostTotal(self, "total cost", parts)
        signed = {"benefit": self.benefit} | {label: -part for label, part in parts.items()}
        self.net_benefit: Expression = CostTotal(self, "net benefit", signed)

    @cached_property
    def failure_rate(self) -> Expression:
        """Failures per unit of time in the long run, under the policy, if each is rebuilt."""
        return LifeCycleMeasure(
            self, self._accounts.failure_rate(), "failure rate", log_scaled=True
        )

    @cached_property
    def largest_discount(self) -> Expression:
        """The highest discount rate at which the net benefit is zero."""
        setting = self.setting
        if equals(setting.benefit, 0) or equals(self.cost, 0):
            raise ModelError("The largest discount rate needs a benefit, and a first cost.")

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

        Ageing limit states are sampled as they are, so the check includes the error of FORM. With
        `first_order`, their lifetimes are drawn from the first-order distribution instead.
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
        super().__init__(value, name, log_scaled=log_scaled)
        self.life_cycle = life


class CostTotal(Itemized, _OfLifeCycle):
    def __init__(self, life: LifeCycle, name: str, parts: Mapping[str, Expression]) -> None:
        super().__init__(total(list(parts.values())), name, parts)
        self.life_cycle = life


def life_cycles_in(expressions: Sequence[Expression]) -> list[LifeCycle]:
    """The life cycles whose values the expressions hold."""
    return list({x.life_cycle: None for x in walk(expressions) if isinstance(x, _OfLifeCycle)})


def continuous_rate(yearly: Operand) -> Expression:
    """The continuous discount rate that equals interest paid once a year: log(1 + yearly)."""
    warn_of_per_cent(yearly, "The yearly rate of interest", least=1)
    return apply(op.LOG1P, within(yearly, "the yearly rate of interest", low=-1))

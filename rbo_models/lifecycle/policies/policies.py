"""Policies that renew a structure before it fails."""

from __future__ import annotations

import math
from typing import Any

from ...algebra.annotations import non_negative, positive, within
from ...algebra.entry import Entry
from ...algebra.expression import ONE, ZERO, Alias, Expression, Operand, as_expression
from ...algebra.functions import maximum
from ...algebra.graph import unwrapped
from ...algebra.variables import Design, time
from ...arguments import as_flag
from ...reliability.event import CompoundEvent
from ...reliability.form.limit_state import LimitState
from ...stochastic.variable import RandomVariable
from ..causes import as_lifetime
from ..lifetimes.lifetime import Lifetime
from ..timegrid.clock import equals, has_age, outlived, steady
from ..timegrid.terms import Schedule
from .choice import PolicyChoice


class Policy:
    """A rule for preventive renewal. The expression `applies` is 1, or 0 if a solve has found that
    the policy does not pay.

    The solve may drop an `optional` policy if its interval depends on a free design.
    """

    label = "replacements"
    visit_cost: Expression = ZERO
    chance: Expression = ONE
    delay: Expression | None = None
    damage: Lifetime | None = None
    """The age at which the damage calls for repair, if the user has given it as such."""

    def __init__(self, name: str, interval: Operand, cost: Operand, optional: bool) -> None:
        self.name = name
        what = f"the interval of {name}"
        self.interval = positive(steady(interval, what), what)
        self.renewal_cost = non_negative(cost, f"the cost of the {self.label} of {name}")
        self.choice = PolicyChoice(name, self.interval, as_flag(optional, "optional"))
        self.applies: Expression = Entry(self.choice, name=f"{name}.applies")

    def schedule(self, age: Expression | None) -> Schedule:
        """The visits of a cycle that begins at an age, or of a new one."""
        chance = self.chance if age is None else outlived(self.chance, age)
        return Schedule(self.interval, self.interval, chance, self.delay)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.interval}, cost={self.renewal_cost})"


class AgeReplacement(Policy):
    """A renewal for `cost` whenever the structure reaches the age `interval`."""

    def __init__(self, interval: Operand, *, cost: Operand, optional: bool = True) -> None:
        super().__init__("age replacement", interval, cost, optional)

    def schedule(self, age: Expression | None) -> Schedule:
        first = self.interval if age is None else maximum(self.interval - age, 0)
        return Schedule(first, self.interval, ONE)


class Inspections(Policy):
    """An inspection for `cost` after every `interval` since the last renewal.

    With `repair_probability` it leads to a repair for `repair_cost`, which is a renewal. That
    probability is a formula of `time`, the age; or a lifetime or an ageing limit state, of the
    damage that calls for repair. The repair follows after a `delay`, unless the structure fails
    first.
    """

    label = "repairs"

    def __init__(
        self,
        interval: Operand,
        *,
        cost: Operand,
        repair_probability: Any,
        repair_cost: Operand,
        delay: Operand | None = None,
        optional: bool = True,
    ) -> None:
        super().__init__("inspection", interval, repair_cost, optional)
        self.visit_cost = non_negative(cost, "the cost of an inspection")
        if isinstance(repair_probability, Lifetime | RandomVariable | LimitState | CompoundEvent):
            self.damage = as_lifetime(repair_probability)
            repair_probability = self.damage.cdf(time)
        what = "the probability of repair after an inspection"
        self.chance = within(repair_probability, what, low=0, high=1, closed=True)
        if delay is not None and not equals(as_expression(delay, "the delay of a repair"), 0):
            wait = non_negative(steady(delay, "the delay of a repair"), "the delay of a repair")
            self.delay = self._checked_delay(wait)

    def _checked_delay(self, delay: Expression) -> Expression:
        what = "the interval of inspection less the delay of a repair"
        remedy = "A repair must be made before the next inspection."
        if isinstance(design := unwrapped(self.interval), Design) and design.lower > -math.inf:
            lowest = f"the lower bound of '{design.name}' less the delay of a repair"
            non_negative(design.lower - delay, lowest, f"{remedy} Raise that bound.")
        return Alias(delay + 0 * non_negative(self.interval - delay, what, remedy), str(delay))

    def __repr__(self) -> str:
        delay = "" if self.delay is None else f", delay={self.delay}"
        return (
            f"Inspections({self.interval}, cost={self.visit_cost}, "
            f"repair_probability={self.chance}, repair_cost={self.renewal_cost}{delay})"
        )


class BlockReplacement(Policy):
    """A renewal for `cost` after every `interval` of the calendar, whatever the age is then."""

    def __init__(self, interval: Operand, *, cost: Operand, optional: bool = True) -> None:
        if has_age(amount := as_expression(cost, "the cost of block replacement")):
            steady(amount, "its cost")
        super().__init__("block replacement", interval, amount, optional)

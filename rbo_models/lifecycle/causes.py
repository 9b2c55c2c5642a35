"""What ends or interrupts the service of a structure, and what that costs."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..algebra.annotations import assuming, non_negative
from ..algebra.expression import Expression, Operand, as_expression, as_name
from ..arguments import as_flag
from ..errors import ModelError
from ..numerics.floors import HESSIAN_FLOOR
from ..reliability.event import CompoundEvent, Losses, losses_by_mode, modes_of
from ..reliability.form.limit_state import LimitState
from ..reliability.outcrossing.crossings import Crossings
from ..stochastic.processes import processes_in
from ..stochastic.variable import RandomVariable
from .lifetimes.ageing import Ageing
from .lifetimes.assumptions import on_crossings
from .lifetimes.lifetime import Lifetime
from .timegrid.clock import has_calendar, steady, varies


class Cause:
    """One way to fail, and the `loss` that it brings apart from the cost of rebuilding.

    `failures` is a lifetime, crossings, a failure rate, or a limit state or system: one that
    depends on `time` is an ageing one, and any other fails either on completion or never. The loss
    may depend on `time`, which is the age at failure. For a system, it may be a dictionary by mode.

    With `minimal_repair`, a failure costs only the loss, and the structure goes on as old as it
    was. `wear=True` confirms that `time` is meant as the age, and not as a trend of the hazard.
    """

    is_failure = True

    def __init__(
        self,
        failures: Any,
        loss: Any = 0.0,
        *,
        minimal_repair: bool = False,
        wear: bool = False,
        name: str | None = None,
    ) -> None:
        self.name = _name(name, failures, "failure")
        self.failures, self.lifetime = failures, as_lifetime(failures, self.name)
        self.minimal_repair = as_flag(minimal_repair, "minimal_repair")
        self.wear = as_flag(wear, "wear")
        if self.minimal_repair:
            self._check_repeatable()
        self.losses: Losses | None = loss if isinstance(loss, Mapping) else None
        self.loss_at_once: Expression | None = None
        if self.losses is not None:
            loss = self._mean_loss(failures, self.losses)
        self.loss = as_expression(loss, f"the loss of '{self.name}'")

    def _check_repeatable(self) -> None:
        law = self.lifetime.law()
        is_sudden = law.may_fail_at_once or law.is_stepped or law.end is not None
        if is_sudden or self.lifetime.recipe[0] in ("lasting", "shocks"):
            raise ModelError(
                f"'{self.name}' cannot have a minimal repair, after which failures go on at the "
                "same rate: a structure that has failed in this way would fail again. Give a rate, "
                "a law such as rbo.Lifetime.weibull, or Poisson shocks that draw all variables "
                "anew."
            )

    def _mean_loss(self, failures: Any, losses: Losses) -> Expression:
        lifetime = self.lifetime
        if isinstance(lifetime, Ageing):
            loss = lifetime.mean_loss(losses)
            if len(lifetime.modes) > 1:
                self.loss_at_once = lifetime.loss_at_once(losses)
            return loss
        if isinstance(failures, LimitState):
            return losses_by_mode(failures, losses)[0]
        has_modes = isinstance(failures, CompoundEvent | Crossings)
        return (failures if has_modes else lifetime).mean_loss(losses)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r})"


class Obsolescence(Cause):
    """Renewal for a reason other than failure, `after` a lifetime or a fixed age.

    `cost` is that of demolition; it comes on top of the cost of rebuilding.
    """

    is_failure = False

    def __init__(self, after: Any, cost: Operand = 0.0, *, name: str = "obsolescence") -> None:
        super().__init__(as_duration(after, name), cost, name=name)


class Serviceability:
    """Interruptions of service that cost a `loss` each, and that renew nothing.

    `events` gives the time of use between two interruptions, in any form that a `Cause` takes. No
    benefit is earned during a `downtime`. With `protects`, failures of a constant rate cannot
    happen during a downtime either.
    """

    def __init__(
        self,
        events: Any,
        loss: Operand = 0.0,
        *,
        downtime: Any = 0.0,
        protects: bool = False,
        name: str | None = None,
    ) -> None:
        self.name = _name(name, events, "serviceability")
        self.lifetime, self.protects = as_lifetime(events, self.name), as_flag(protects, "protects")
        if self.lifetime.recipe[0] == "at_once":
            raise ModelError(
                f"'{self.name}' does not say how often it happens. Wrap it in rbo.Shocks or "
                "rbo.Crossings, or give a rate."
            )
        if has_calendar(self.lifetime.law().expressions()):
            raise ModelError(
                f"The interruptions '{self.name}' come at a long-run rate, so they cannot depend "
                "on rbo.calendar_time. Make them an rbo.Cause with minimal_repair=True."
            )
        self.loss = steady(loss, f"the loss of '{self.name}'")
        self.downtime = as_pause(downtime, f"downtime of {self.name}")
        rate = self.lifetime.failure_rate
        self.availability = 1 / (1 + rate * self.downtime.mean)
        self.rate = rate * self.availability

    def __repr__(self) -> str:
        return f"Serviceability({self.name!r})"


def as_lifetime(failures: Any, name: str = "failure") -> Lifetime:
    """The lifetime of anything that a `Cause` takes."""
    if isinstance(failures, Lifetime):
        return failures
    if isinstance(failures, RandomVariable):
        return Lifetime.of(failures)
    if isinstance(failures, Crossings):
        if failures.lasting or varies(failures.rate):
            return Ageing(failures)
        return Lifetime.exponential(rate=assuming(failures.rate, on_crossings(failures)), name=name)
    if not isinstance(failures, LimitState | CompoundEvent):
        return Lifetime.from_rate(failures, name=name)
    formulas = [mode.g for mode in modes_of(failures)]
    if processes_in(formulas):
        raise ModelError(
            f"'{failures.name}' holds a load process, so it can fail at any time. Give "
            "rbo.Crossings of it."
        )
    if any(map(varies, formulas)):
        return Ageing(failures)
    return Lifetime.at_once(failures.probability, name=name)


def as_duration(value: Any, name: str) -> Lifetime:
    """A lifetime, where a plain value is a fixed time."""
    if isinstance(value, Lifetime | RandomVariable | Crossings | LimitState | CompoundEvent):
        return as_lifetime(value, name)
    return Lifetime.fixed(steady(value, f"the time of '{name}'"), name=name)


def as_pause(value: Any, name: str) -> Lifetime:
    """A duration that may be zero."""
    if isinstance(value, Lifetime | RandomVariable):
        return as_lifetime(value, name)
    length = non_negative(steady(value, f"the {name}"), f"the {name}")
    return Lifetime.fixed(length + HESSIAN_FLOOR, name=name)


def _name(given: str | None, failures: Any, default: str) -> str:
    if given is not None:
        return as_name(given, "cause")
    name = getattr(failures, "name", None)
    return name if isinstance(name, str) and name != "lifetime" else default

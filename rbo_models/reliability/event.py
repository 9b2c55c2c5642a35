"""What can fail: a limit state, a system of them, or either with a corrected probability."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from ..algebra.annotations import non_negative
from ..algebra.expression import Alias, Expression, Operand
from ..algebra.functions import normal_cdf
from ..arguments import HasMeasures
from ..errors import ModelError
from .form.limit_state import LimitState
from .form.measures import FailureProbability, ReliabilityIndex

Event: TypeAlias = "LimitState | CompoundEvent"
Losses: TypeAlias = Mapping[Any, Operand]


class Index(ReliabilityIndex):
    """The reliability index of a compound event. It always lies below its `ceilings`."""

    def __init__(
        self, value: Expression, event: CompoundEvent, ceilings: Sequence[Expression]
    ) -> None:
        super().__init__(value, f"{event.name}.beta", event.name)
        self.event, self.ceilings = event, tuple(ceilings)


class Rate(Alias):
    """The mean rate at which the processes enter an event."""

    def __init__(self, value: Expression, event: Event, form: str) -> None:
        super().__init__(value, f"{event.name}.rate", rare=True)
        self.event, self.form = event, form


class MeanLoss(Alias):
    """The mean loss of one failure of a system whose modes have different losses."""


class CompoundEvent(HasMeasures, ABC):
    """An event that is built on limit states. It occurs when any of its `modes` fails."""

    name: str
    modes: tuple[LimitState, ...]
    is_corrected: bool

    def _set_index(self, value: Expression, ceilings: Sequence[Expression] = ()) -> None:
        self.beta: Expression = Index(value, self, ceilings)
        self.probability: Expression = FailureProbability(
            normal_cdf(-self.beta), f"{self.name}.probability", self.name
        )

    def mean_loss(self, losses: Losses) -> Expression:
        """The mean loss of one failure, from a loss for each mode (or for its name).

        Where several modes fail together, the greatest of their losses counts.
        """
        return self.loss_per_failure(losses_by_mode(self, losses), None)

    @abstractmethod
    def loss_per_failure(self, losses: Sequence[Expression], form: str | None) -> Expression:
        """Of one crossing in that `form`, or of one loading if it is None."""

    @abstractmethod
    def crossing_rate(self, form: str) -> Expression:
        """The mean rate at which the processes enter the event."""

    @abstractmethod
    def on_modes(self, modes: Sequence[LimitState]) -> CompoundEvent:
        """The same kind of event on other limit states."""


def as_event(value: Any, user: str) -> Event:
    """`value`, or an error that tells `user` what an event is."""
    if isinstance(value, LimitState | CompoundEvent):
        return value
    raise ModelError(
        f"{user} needs a limit state or a system, not '{value}'. "
        "Wrap a state function as rbo.LimitState(name, g)."
    )


def modes_of(event: Event) -> tuple[LimitState, ...]:
    """The limit states whose union is the event."""
    return event.modes if isinstance(event, CompoundEvent) else (event,)


def is_corrected(event: Event) -> bool:
    """Whether the event's probability goes beyond first order."""
    return isinstance(event, CompoundEvent) and event.is_corrected


def on_modes(event: Event, modes: Sequence[LimitState]) -> Event:
    return event.on_modes(modes) if isinstance(event, CompoundEvent) else modes[0]


def loss_per_failure(event: Event, losses: Sequence[Expression], form: str | None) -> Expression:
    return event.loss_per_failure(losses, form) if isinstance(event, CompoundEvent) else losses[0]


def losses_by_mode(event: Event, losses: Losses) -> list[Expression]:
    """A user's losses, keyed by modes, their names or events that hold them, in order."""
    modes = modes_of(event)
    names = ", ".join(repr(mode.name) for mode in modes)
    if not isinstance(losses, Mapping):
        raise ModelError(
            f"The losses of '{event.name}' must be a dictionary from mode to loss, not "
            f"'{losses}'. Its modes are {names}."
        )
    given: dict[LimitState, Operand] = {}
    for key, loss in losses.items():
        is_event = isinstance(key, LimitState | CompoundEvent)
        meant = modes_of(key) if is_event else [x for x in modes if x.name == str(key)]
        if not meant or not set(meant) <= set(modes):
            label = key.name if is_event else key
            raise ModelError(f"'{event.name}' has no mode '{label}'. Its modes are {names}.")
        for mode in dict.fromkeys(meant):
            if mode in given:
                raise ModelError(f"Mode '{mode.name}' is given two losses. Keep one of them.")
            given[mode] = loss
    for mode in modes:
        if mode not in given:
            raise ModelError(
                f"Mode '{mode.name}' of '{event.name}' has no loss. Give one for every mode; "
                "it may be 0."
            )
    return [non_negative(given[mode], f"the loss of mode '{mode.name}'") for mode in modes]

"""What can fail: a limit state, a system of them, or either with a corrected probability."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, Protocol

from ..algebra.expression import Expression
from ..errors import ModelError

if TYPE_CHECKING:
    from .limit_state import LimitState


class Event(Protocol):
    """Anything with a failure probability and a reliability index."""

    @property
    def name(self) -> str: ...

    @property
    def beta(self) -> Expression: ...

    @property
    def probability(self) -> Expression: ...


class CompoundEvent(ABC):
    """An event that is built on limit states. It occurs when any of its `modes` fails."""

    name: str
    beta: Expression
    probability: Expression
    modes: tuple[LimitState, ...]

    @abstractmethod
    def crossing_rate(self, form: str) -> Expression:
        """The mean rate at which the processes enter the event."""


def as_event(value: Any, user: str) -> Any:
    """`value`, or an error that tells `user` what an event is."""
    if isinstance(value, CompoundEvent) or (hasattr(value, "g") and hasattr(value, "alpha")):
        return value
    raise ModelError(
        f"{user} needs a limit state or a system, not '{value}'. "
        "Wrap a state function as rbo.LimitState(name, g)."
    )


def modes_of(event: Any) -> tuple[LimitState, ...]:
    """The limit states whose union is the event."""
    return event.modes if isinstance(event, CompoundEvent) else (event,)

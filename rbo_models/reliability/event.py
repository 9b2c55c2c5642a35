"""What can fail: a limit state, a system of them, or either with a corrected probability."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ..algebra.annotations import non_negative
from ..algebra.expression import Alias, Expression, Operand
from ..algebra.functions import normal_cdf
from ..errors import ModelError
from .form.limit_state import LimitState
from .form.measures import FailureProbability, ReliabilityIndex
from .form.operators import EventOperators

if TYPE_CHECKING:
    from .evidence import Evidence

Event: TypeAlias = "LimitState | CompoundEvent"
Losses: TypeAlias = Mapping[Any, Operand]


class Index(ReliabilityIndex):
    """The reliability index of a compound event."""

    def __init__(
        self, value: Expression, event: CompoundEvent, upper_bounds: Sequence[Expression]
    ) -> None:
        super().__init__(value, f"{event.name}.beta", event.name)
        self.event, self.upper_bounds = event, tuple(upper_bounds)


class MeanLoss(Alias):
    """The mean loss of one failure of a system whose modes have different losses."""


class CompoundEvent(EventOperators, ABC):
    """A node in a tree of events. Its `members` are other such nodes, or limit states."""

    name: str
    members: tuple[Event, ...]
    is_corrected: bool
    """Whether its index is a shift of that of `first_order(event)`."""
    is_general = False
    """Whether it holds an intersection, a complement or evidence, and so is no union of modes."""
    needs_all = False
    """Whether all of its members must occur, or else any one of them."""
    negates = False
    """Whether it is the complement of its one member."""

    @cached_property
    def modes(self) -> tuple[LimitState, ...]:
        """The limit states at the ends of the tree, from left to right."""
        return tuple(mode for member in self.members for mode in modes_of(member))

    @cached_property
    def beta(self) -> Expression:
        """The reliability index that belongs to the event's probability."""
        # It is recognized by its identity, so two threads must get the same object.
        return vars(self).setdefault("beta", Index(self._index(), self, ()))

    @cached_property
    def probability(self) -> Expression:
        """The probability that the event occurs."""
        return FailureProbability(normal_cdf(-self.beta), f"{self.name}.probability", self.name)

    def _index(self) -> Expression:
        """The value of `beta`, for an event that does not call `_set_index` when it is made."""
        raise NotImplementedError

    def _set_index(self, value: Expression, upper_bounds: Sequence[Expression] = ()) -> None:
        self.beta = Index(value, self, upper_bounds)

    def mean_loss(self, losses: Losses) -> Expression:
        """The mean loss of one failure, from a loss for each mode (or for its name).

        Where several modes fail together, the greatest of their losses counts.
        """
        return self.loss_per_failure(losses_by_mode(self, losses), None)

    @abstractmethod
    def loss_per_failure(self, losses: Sequence[Expression], form: str | None) -> Expression:
        """The mean loss of one crossing in that `form`, or of one loading if the form is None."""

    @abstractmethod
    def crossing_rate(self, form: str) -> Expression:
        """The mean rate at which the processes enter the event."""

    @abstractmethod
    def fails(self, members: Sequence[np.ndarray]) -> np.ndarray:
        """The structure function: where the event occurs, given where each member occurs.

        Write it as a static method, since it is sent to other processes without the event.
        """

    @abstractmethod
    def with_members(self, members: Sequence[Event]) -> CompoundEvent:
        """The same kind of event on other members."""

    def uncorrected(self) -> Event:
        """See `first_order`."""
        return first_order(self.members[0])

    def guides(self) -> tuple[LimitState, ...]:
        """See `guides_of`."""
        return tuple(guide for member in self.members for guide in guides_of(member))


class System(CompoundEvent):
    """A logical combination of events, whose probability follows from those of its members."""

    @abstractmethod
    def with_members(self, members: Sequence[Event], name: str | None = None) -> System: ...

    @abstractmethod
    def analyze(self, design: Mapping[Any, float] | None = None) -> Any:
        """The system at a design (name to value), with no optimization."""


class ConditionalEvent(CompoundEvent):
    """An `event` for a structure of which some `evidence` is known.

    Its members, its modes and its structure function are those of the event alone.
    """

    event: Event
    evidence: Evidence


class FaultTree:
    """The logic of an event alone, which simulations apply to sampled values of its modes."""

    def __init__(self, event: Event) -> None:
        self._size = len(modes_of(event))
        self._gate = event.fails if isinstance(event, CompoundEvent) else None
        self._needs_all = isinstance(event, CompoundEvent) and event.needs_all
        self._negates = isinstance(event, CompoundEvent) and event.negates
        self._branches = (
            list(map(FaultTree, event.members)) if isinstance(event, CompoundEvent) else []
        )

    def fails(self, modes: np.ndarray) -> np.ndarray:
        """`modes` has a row for each of `modes_of(event)`, which is true where that mode fails."""
        if self._gate is None:
            return modes[0]
        return self._gate([branch.fails(rows) for branch, rows in self._split(modes)])

    def margin(self, modes: np.ndarray) -> np.ndarray:
        """The margin of the event, from a row of margins for each of `modes_of(event)`."""
        if self._gate is None:
            return modes[0]
        members = [branch.margin(rows) for branch, rows in self._split(modes)]
        if self._negates:
            return -members[0]
        return np.max(members, axis=0) if self._needs_all else np.fmin.reduce(members, axis=0)

    def _split(self, modes: np.ndarray) -> Iterator[tuple[FaultTree, np.ndarray]]:
        first = 0
        for branch in self._branches:
            yield branch, modes[first : first + branch._size]
            first += branch._size


def as_event(value: Any, user: str) -> Event:
    """`value`, or an error that tells `user` what an event is."""
    if isinstance(value, LimitState | CompoundEvent):
        return value
    raise ModelError(
        f"{user} needs a limit state or a system, not '{value}'. "
        "Wrap a state function as rbo.LimitState(name, g)."
    )


def modes_of(event: Event) -> tuple[LimitState, ...]:
    """The limit states that the event is built on."""
    return event.modes if isinstance(event, CompoundEvent) else (event,)


def is_corrected(event: Event) -> bool:
    """Whether the event's probability goes beyond first order."""
    return isinstance(event, CompoundEvent) and event.is_corrected


def is_general(event: Event) -> bool:
    """Whether the event is more than a union of its modes."""
    return isinstance(event, CompoundEvent) and event.is_general


def general_refusal(event: Event, what: str, remedy: str) -> ModelError:
    """The error for something that only a union of modes can have."""
    return ModelError(
        f"'{event.name}' holds a parallel system, a complement or evidence, so it cannot have "
        f"{what}. {remedy}"
    )


def guides_of(event: Event) -> tuple[LimitState, ...]:
    """Limit states whose design points are the likeliest ways for the event to occur.

    They are the modes of a series system, and one for each cut set of a general system.
    """
    return event.guides() if isinstance(event, CompoundEvent) else (event,)


def conditional_in(event: Event) -> ConditionalEvent | None:
    """The event without its corrections, if it rests on evidence."""
    while isinstance(event, CompoundEvent) and not isinstance(event, System | ConditionalEvent):
        event = event.members[0]
    return event if isinstance(event, ConditionalEvent) else None


def evidence_of(event: Event) -> Evidence | None:
    conditional = conditional_in(event)
    return conditional.evidence if conditional else None


def without_evidence(event: Event) -> Event:
    """The same event, with its corrections, for a structure of which nothing is known."""
    if not isinstance(event, CompoundEvent) or not conditional_in(event):
        return event
    inner = without_evidence(event.members[0])
    return inner if isinstance(event, ConditionalEvent) else event.with_members([inner])


def on_modes(event: Event, modes: Iterable[LimitState]) -> Event:
    """The same tree of events, with other limit states in the places of `modes_of(event)`."""
    remaining = iter(modes)
    if not isinstance(event, CompoundEvent):
        return next(remaining)
    return event.with_members([on_modes(member, remaining) for member in event.members])


def loss_per_failure(event: Event, losses: Sequence[Expression], form: str | None) -> Expression:
    return event.loss_per_failure(losses, form) if isinstance(event, CompoundEvent) else losses[0]


def losses_by_mode(event: Event, losses: Losses) -> list[Expression]:
    """A user's losses, keyed by modes, their names or events that hold them, in order."""
    if is_general(event):
        raise general_refusal(event, "a loss for each mode", "Give one loss for the whole event.")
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
    return [_loss_of(mode, given, event.name) for mode in modes]


def _loss_of(mode: LimitState, given: Mapping[LimitState, Operand], system: str) -> Expression:
    if mode not in given:
        raise ModelError(
            f"Mode '{mode.name}' of '{system}' has no loss. Give one for every mode; it may be 0."
        )
    return non_negative(given[mode], f"the loss of mode '{mode.name}'")


def first_order(event: Event) -> Event:
    """The limit state or series system whose first-order index the event's corrections shift."""
    return event.uncorrected() if isinstance(event, CompoundEvent) and event.is_corrected else event


def single_modes(event: Event) -> list[Event]:
    """Each mode by itself, with the corrections that the event applies to it."""
    if not isinstance(event, CompoundEvent):
        return [event]
    modes = [mode for member in event.members for mode in single_modes(member)]
    return modes if isinstance(event, System) else [event.with_members([x]) for x in modes]

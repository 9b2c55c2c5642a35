"""The complement of an event, which users write as `~event`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...algebra.expression import Expression
from ..event import CompoundEvent, Event, conditional_in
from ..form.limit_state import LimitState
from .general import GeneralEvent


def complement(event: Event) -> Event:
    if not isinstance(event, CompoundEvent):
        return LimitState(f"not {event.name}", -event.g)
    # Evidence stays outermost, where every user of an event looks for it.
    return event.with_members([~event.members[0]]) if conditional_in(event) else Complement(event)


class Complement(GeneralEvent):
    """Occurs where a system does not. Their probabilities add up to 1."""

    is_corrected = is_general = negates = True

    def __init__(self, event: Event) -> None:
        self.name, self.members = f"not {event.name}", (event,)

    def _index(self) -> Expression:
        return -self.members[0].beta

    @staticmethod
    def fails(members: Sequence[np.ndarray]) -> np.ndarray:
        return ~members[0]

    @staticmethod
    def margin(members: Sequence[np.ndarray]) -> np.ndarray:
        return -members[0]

    def with_members(self, members: Sequence[Event]) -> Complement:
        return Complement(members[0])

    def __repr__(self) -> str:
        return f"~{self.members[0]!r}"

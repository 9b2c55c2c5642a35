"""The complement of an event, which users write as `~event`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..corrections.corrected import Corrected
from ..event import CompoundEvent, ConditionalEvent, Event
from ..form.limit_state import LimitState
from .general import GeneralEvent, refuse_corrections


def complement(event: Event) -> Event:
    if not isinstance(event, CompoundEvent):
        return LimitState(f"not {event.name}", -event.g)
    # Evidence and corrections stay outermost, where every user of an event looks for them.
    if isinstance(event, ConditionalEvent | Corrected):
        return event.with_members([~event.members[0]])
    return Complement(event)


class Complement(GeneralEvent):
    """Occurs where a system does not.

    It has cut sets of its own, since a bound on the system's probability is on the unsafe side for
    the complement.
    """

    is_corrected = is_general = negates = True

    def __init__(self, event: Event) -> None:
        self.name, self.members = f"not {event.name}", (event,)
        refuse_corrections(self.name, self.members)

    @staticmethod
    def fails(members: Sequence[np.ndarray]) -> np.ndarray:
        return ~members[0]

    def with_members(self, members: Sequence[Event]) -> Complement:
        return Complement(members[0])

    def __repr__(self) -> str:
        return f"~{self.members[0]!r}"

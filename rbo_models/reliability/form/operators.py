"""The operators that all events share.

Their results are events of the layers above, which are therefore imported on use.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

from ...arguments import HasMeasures

if TYPE_CHECKING:
    from ..event import Event


class EventOperators(HasMeasures):
    """A limit state, or a tree of them."""

    def given(self, *evidence: Any) -> Event:
        """The same event for a structure of which the `evidence` is known.

        Each piece of evidence is an inequality or an equality of random variables, such as
        `strength >= 1000` or `strength + error == 1200`, or an event that has occurred.
        """
        from ..updating.updated import updated

        return updated(cast("Event", self), evidence)

    def __invert__(self) -> Event:
        """The complement, which occurs where this event does not."""
        from ..systems.complement import complement

        if "_complement" not in vars(self):
            found = vars(self).setdefault("_complement", complement(cast("Event", self)))
            vars(found).setdefault("_complement", self)
        return vars(self)["_complement"]

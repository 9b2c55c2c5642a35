"""An event whose first-order index is replaced by a better one."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...algebra import special
from ...algebra.expression import Expression, apply
from ...algebra.functions import exp, maximum, minimum
from ...numerics.beta_ranges import UNDERFLOW_BETA
from ..event import CompoundEvent, Event, as_event, is_general, loss_per_failure
from ..outcrossing.crossings import rate_of


class Corrected(CompoundEvent):
    """An event with a corrected index, which subclasses set.

    Losses are shared among the modes as in the plain `event`.
    """

    is_corrected = True

    def __init__(self, event: Event, label: str) -> None:
        self.event = as_event(event, type(self).__name__)
        self.name = f"{event.name} ({label})"
        self.members, self.is_general = (event,), is_general(event)

    @staticmethod
    def fails(members: Sequence[np.ndarray]) -> np.ndarray:
        return members[0]

    @cached_property
    def factor(self) -> Expression:
        """The corrected probability over the first-order one."""
        logs = [apply(special.LOG_NORMAL_CDF, -bounded(x.beta)) for x in (self, self.event)]
        return exp(logs[0] - logs[1])

    def crossing_rate(self, form: str) -> Expression:
        return rate_of(self.event, form) * self.factor

    def loss_per_failure(self, losses: Sequence[Expression], form: str | None) -> Expression:
        return loss_per_failure(self.event, losses, form)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.event.name!r})"


def bounded(beta: Expression) -> Expression:
    """An index that stays finite where a limit state cannot fail, or always does."""
    return minimum(maximum(beta, -UNDERFLOW_BETA), UNDERFLOW_BETA)

"""Extreme events, each of which may or may not cause failure."""

from __future__ import annotations

from typing import Any

from ..algebra.annotations import non_negative, within
from ..algebra.expression import Operand
from .lifetime import Lifetime


class Shocks(Lifetime):
    """Shocks that arrive at a mean `rate`, and that each fail the structure independently.

    `event` is a limit state, a system, or the probability of failure in one shock.
    """

    def __init__(self, event: Any, rate: Operand) -> None:
        self.name = getattr(event, "name", None) or "shocks"
        if hasattr(event, "probability"):
            self.probability = event.probability
        else:
            what = f"the probability of failure in one shock of '{self.name}'"
            self.probability = within(event, what, low=0, high=1, closed=True)
        self.hazard = non_negative(rate, f"the rate of shocks of '{self.name}'") * self.probability

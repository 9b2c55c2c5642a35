"""Aliases that say something about a value: its valid range, or the parts it is made of."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from ..errors import ModelError
from .expression import Alias, Constant, Expression, Operand, as_expression


class Guard(Alias):
    """A value that must lie in a range, checked as soon as it is known.

    A number is checked at once, a parameter before the solve, and a design at the answer.
    """

    def __init__(
        self, value: Operand, what: str, remedy: str, low: float, high: float, closed: bool
    ) -> None:
        super().__init__(as_expression(value, what))
        self.what, self.remedy = what, remedy
        self.low, self.high, self.closed = low, high, closed

    def holds(self, value: float) -> bool:
        return self.low < value < self.high or (self.closed and self.low <= value <= self.high)

    def check(self, value: float) -> None:
        if self.holds(value):
            return
        low, high = self.low, self.high
        above = f"{'at least' if self.closed else 'above'} {low:.6g}" if low > -math.inf else ""
        below = f"{'at most' if self.closed else 'below'} {high:.6g}" if high < math.inf else ""
        limits = " and ".join(part for part in (above, below) if part)
        what = self.what[:1].upper() + self.what[1:]
        raise ModelError(f"{what} is {value:.6g}, but must be {limits}. {self.remedy}".strip())


def within(
    value: Operand,
    what: str,
    remedy: str = "",
    *,
    low: float = -math.inf,
    high: float = math.inf,
    closed: bool = False,
) -> Expression:
    """`value`, with a check that it lies between `low` and `high`. Numbers stay constants."""
    inner = as_expression(value, what)
    if isinstance(inner, Constant) and low < inner.value < high:
        return inner
    guard = Guard(inner, what, remedy, low, high, closed)
    if isinstance(inner, Constant):
        guard.check(inner.value)
        return inner
    return guard


def positive(value: Operand, what: str, remedy: str = "") -> Expression:
    return within(value, what, remedy, low=0.0)


def non_negative(value: Operand, what: str, remedy: str = "") -> Expression:
    return within(value, what, remedy, low=0.0, closed=True)


class Itemized(Alias):
    """A total whose parts a result lists as its cost breakdown."""

    def __init__(self, value: Operand, name: str, parts: Mapping[str, Operand]) -> None:
        super().__init__(value, name)
        self.parts = {label: as_expression(part, label) for label, part in parts.items()}


class Assumed(Alias):
    """A value that rests on `assumptions` which the user has not chosen. A result notes them."""

    def __init__(self, value: Expression, assumptions: Sequence[str]) -> None:
        super().__init__(value)
        self.assumptions = tuple(assumptions)


def assuming(value: Expression, assumptions: Sequence[str]) -> Expression:
    return Assumed(value, assumptions) if assumptions else value

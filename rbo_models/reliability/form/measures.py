"""Aliases that say which measure of safety a value is, so that a wrong limit on it can be
recognized.
"""

from __future__ import annotations

from ...algebra.expression import Alias, Expression


class FailureProbability(Alias):
    """The probability that the event, lifetime or plan named `subject` fails."""

    def __init__(
        self, value: Expression, name: str, subject: str, *, log_scaled: bool = True
    ) -> None:
        super().__init__(value, name, log_scaled=log_scaled)
        self.subject = subject


class ReliabilityIndex(Alias):
    """The reliability index of the event or lifetime named `subject`."""

    def __init__(self, value: Expression, name: str, subject: str) -> None:
        super().__init__(value, name)
        self.subject = subject

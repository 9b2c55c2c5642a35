"""What is known of an existing structure: events that have occurred, and measured values."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from ..algebra.expression import Alias, Expression, walk
from ..algebra.variables import Design
from .event import Event, modes_of
from .form.limit_state import LimitState

_LEAST_PROBABILITY = 1e-7
"""A single observation that is less likely than this contradicts the model."""


def least_probability(observations: int) -> float:
    """Each further observation makes the whole less likely, also if it is an ordinary one."""
    return _LEAST_PROBABILITY * 0.1 ** max(observations - 1, 0)


class Observed(Alias):
    """The g of an observation. It marks everything that depends on it as conditional."""


class Evidence:
    """The event `observed` has occurred, and the g of each of the `measurements` is zero.

    `statements` are the user's inequalities, equalities and events, each as an event.
    """

    def __init__(
        self,
        statements: Sequence[Event],
        observed: Event | None,
        measurements: Sequence[LimitState],
    ) -> None:
        self.statements, self.observed = tuple(statements), observed
        self.measurements = tuple(measurements)
        self.name = " and ".join(statement.name for statement in statements)
        self.modes = tuple(dict.fromkeys(x for own in statements for x in modes_of(own)))
        self.formulas: tuple[Expression, ...] = tuple(
            Observed(mode.g, mode.name) for mode in self.modes
        )
        self.u_variables = tuple(dict.fromkeys(x for mode in self.modes for x in mode.u_variables))

    @cached_property
    def depends_on_design(self) -> bool:
        return any(isinstance(node, Design) for node in walk(self.formulas))

    def refusal(self, probability: float) -> str | None:
        """An error message, if evidence of this probability contradicts the model."""
        # The probability of the measurements already allows for their number.
        count = len(self.statements) - len(self.measurements) + bool(self.measurements)
        if probability >= least_probability(count):
            return None
        finding = f"has a probability of only {probability:.2g}" if probability else "is impossible"
        return (
            f"The evidence '{self.name}' {finding} in this model, so nothing can be learnt from "
            "it. Check its numbers and units, give each measurement an error, or widen the "
            "distributions of its variables."
        )

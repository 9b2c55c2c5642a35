"""What all systems share once they hold an intersection or a complement.

The program holds the Kuhn-Tucker conditions of each cut set's joint design point. The distances of
those points give a rough index, which is shifted to that of the multinormal integral.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ...algebra.expression import Expression
from ...algebra.state import State
from ...cautions import cautions_first
from ...errors import ModelError
from ..corrections.corrected import Corrected
from ..event import CompoundEvent, Event, as_event, conditional_in, general_refusal
from ..form.diagnostics import tail
from ..form.limit_state import AuxiliaryLimitState, LimitState
from ..intersections.cut_sets import CutSet, cut_sets
from .cut_set_index import MultinormalCorrection


@dataclass(frozen=True)
class CutSetAnalysis:
    """A general system, or an event with evidence, at one design."""

    name: str
    beta: float
    probability: float
    cut_sets: Mapping[str, float]
    """The probability of each cut set that matters, the greatest first."""
    notes: tuple[str, ...]


class GeneralEvent(CompoundEvent):
    """An event whose index follows from its cut sets.

    They are worked out when the index is first read, since sampling does not need them.
    """

    @cached_property
    def cut_sets(self) -> list[CutSet]:
        return cut_sets(self)

    @cached_property
    def correction(self) -> MultinormalCorrection:
        return MultinormalCorrection(self, self.uncorrected(), self.cut_sets)

    @cached_property
    def _corners(self) -> Event:
        from .series import SeriesSystem

        corners = self.guides()
        if len(corners) == 1:
            return corners[0]
        return SeriesSystem(f"{self.name}: corners", corners, "independent")

    def _index(self) -> Expression:
        return self.uncorrected().beta + self.correction.shift

    def uncorrected(self) -> Event:
        return self._corners

    def guides(self) -> tuple[LimitState, ...]:
        return tuple(cut_set.corner for cut_set in self.cut_sets) or (self._never,)

    @cached_property
    def _never(self) -> LimitState:
        """Takes the place of the corners if the event needs a mode both to fail and to hold."""
        return AuxiliaryLimitState(f"{self.name}: none", 1 + self.modes[0].u_variables[0] ** 2)

    def analyze(self, design: Mapping[Any, float] | None = None) -> Any:
        """The index, and the probabilities of the cut sets, at a design (name to value)."""
        state = State.at([self.beta], design)
        beta, measured = state.read(self.beta), state.implicit(self.correction).measured
        notes = (note for own in state.implicits.values() for note in own.report(state).notes)
        return CutSetAnalysis(
            self.name, beta, tail(beta), measured.details["cut_sets"], cautions_first(notes)
        )

    def crossing_rate(self, form: str) -> Expression:
        remedy = "Give its loads as rbo.Shocks."
        if conditional_in(self):
            remedy = "Use rbo.Ageing(rbo.Crossings(event, lasting=True)).given(...)."
        raise general_refusal(self, "an outcrossing rate", remedy)

    def loss_per_failure(self, losses: Sequence[Expression], form: str | None) -> Expression:
        raise general_refusal(self, "a loss for each mode", "Give one loss for the whole event.")


def members_of(name: str, modes: Any) -> list[Event]:
    """The checked members of a system."""
    if isinstance(modes, Expression | str | Mapping) or not isinstance(modes, Iterable):
        raise ModelError(f"System '{name}' needs a list of limit states, not '{modes}'.")
    members = [as_event(mode, f"Each mode of system '{name}'") for mode in modes]
    if not members:
        raise ModelError(f"System '{name}' has no modes. Give it at least one limit state.")
    for event in members:
        if conditional_in(event):
            raise ModelError(
                f"System '{name}' cannot hold '{event.name}', since evidence bears on all of its "
                "modes. Build the system from the plain events, and call .given() on the system."
            )
        if isinstance(event, Corrected) and len(event.modes) > 1:
            raise ModelError(
                f"System '{name}' cannot hold the corrected system '{event.name}'. "
                "Correct the outer system, or each of its modes."
            )
    return members


def refuse_corrections(name: str, members: Iterable[Event]) -> None:
    """The tangent planes at a joint design point are not those that a mode's correction is for."""
    for event in members:
        if isinstance(event, Corrected):
            raise ModelError(
                f"'{name}' holds an intersection or a complement, so it cannot use the "
                f"correction of '{event.name}'. Give it the plain event, and put rbo.Sampled "
                "around the whole."
            )
        if isinstance(event, CompoundEvent) and not event.is_general:
            refuse_corrections(name, event.members)

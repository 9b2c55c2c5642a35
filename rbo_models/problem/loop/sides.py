"""An optimum that a solver has reached by stepping over a pole, such as a column's Euler load."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .methods import local_method
from .outcome import Outcome
from .search import Restart, Search
from .starts import Start

LEFT_OUT = (
    "Some designs seem better only because a denominator has changed its sign, as 1 - P / Pe or "
    "the determinant of a stiffness matrix does beyond buckling. They were left out. If the "
    "formulas do hold there, give such a design as the start."
)
_BEHIND = (
    "Between the start and this design, a denominator changes its sign and a failure vanishes, as "
    "when a load exceeds the buckling load in 1 - P / Pe. The formulas probably do not hold here. "
    "Add a limit state for buckling, or narrow the bounds."
)
_APART = (
    "A denominator has another sign here than at one of the other local optima. Check that the "
    "formula holds on this side of its pole: it does beyond a resonance, but not beyond buckling."
)


def before_poles(search: Search) -> Iterator[Restart]:
    """If a pole hides a failure of the optimum, descend from the start again with move limits.

    An optimum on the side of the start takes its place, although it costs more.
    """
    behind = search.best
    if behind is None or not (
        behind.is_optimal and search.may_start() and _is_hidden(search, behind)
    ):
        return
    start = Start("the first start, with move limits", search.starts[-1].state)
    yield Restart(start, [local_method(search.portfolio, search.model)], needs_optimum=True)
    if before := [x for x in search.optima if not _is_hidden(search, x)]:
        search.best = search.leader = min(before, key=lambda optimum: optimum.cost)
        search.optima = before
        search.notes.append(LEFT_OUT)


def notes_on_poles(search: Search, answer: Outcome) -> list[str]:
    """The search's notes, and a warning if the answer itself lies behind a pole."""
    if _is_hidden(search, answer):
        return [*(note for note in search.notes if note != LEFT_OUT), _BEHIND]
    others = np.array([search.model.design_of(x.verification.state) for x in search.optima])
    is_apart = (
        len(others) > 1
        and search.poles.seen_from(answer.verification.state).are_crossed(others).any()
    )
    return [*search.notes, _APART] if is_apart else search.notes


def _is_hidden(search: Search, optimum: Outcome) -> bool:
    model, state = search.model, optimum.verification.state
    start = model.moved(state, model.design_of(search.starts[-1].state))
    return bool(search.poles.seen_from(start).hide_failure(model.design_of(state)[np.newaxis])[0])

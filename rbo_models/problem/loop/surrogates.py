"""The loop around a solve on surrogates: solve, run the black boxes at the answer, and refit."""

from __future__ import annotations

from collections.abc import Callable

from ...reliability.black_box.function import BlackBoxFunction, in_mode
from ...reliability.black_box.surrogate.confirmation import ACCURACY, given_up, refine
from ..formulation.model import Model
from .analyzer import Analyzer
from .outcome import Outcome, Status
from .search import Search
from .starts import Start

_MOST_EXPLORATIONS = 2

Solve = Callable[[Outcome | None, bool], Outcome]
"""Finds an answer, given the last one. It need not look for other optima if the flag is false."""


def confirmed(analyzer: Analyzer, solve: Solve) -> tuple[Outcome, list[str]]:
    """The answer that real runs confirm, and the notes that say what they have confirmed."""
    model, last, is_thorough, explorations = analyzer.model, None, False, 0
    with in_mode(keeps_surrogates=True):
        while True:
            for function in model.surrogates:
                function.fitted_surrogate()
            is_thorough |= not model.surrogates
            last = solve(last, is_thorough)
            if not model.surrogates or last.status is Status.UNBOUNDED:
                break
            if last.status is Status.TIME_LIMIT:
                return last, [_unconfirmed(x) for x in model.surrogates]
            with analyzer.verifying():
                has_changed = refine(last.verification.at.held_points())
            if is_thorough and not (has_changed or last.is_optimal):
                # The surrogates may hide an optimum where they have no runs.
                has_changed = explorations < _MOST_EXPLORATIONS and _explore(model)
                explorations += 1
            if has_changed:
                model.forget_programs()
            elif is_thorough:
                break
            is_thorough = not has_changed
    return last, [note for x in model.functions if (note := _note(x, last))]


def starts_on_surrogates(model: Model, starts: list[Start], last: Outcome | None) -> list[Start]:
    """The starts of the next solve. What was found on an earlier fit does not hold any more."""
    if last is None and not model.surrogates:
        return starts
    if last is not None and last.is_optimal:
        starts = [Start("the optimum of the last fit", last.verification.state), starts[-1]]
    return [Start(x.label, model.moved(model.begin(), model.design_of(x.state))) for x in starts]


def checked_by_runs(search: Search, outcome: Outcome) -> Outcome:
    """The outcome of a design that another solver has found on the surrogates."""
    surrogates = search.model.surrogates
    if not (surrogates and outcome.is_optimal):
        return outcome
    with search.analyzer.verifying():
        if refine(outcome.verification.at.held_points()):
            message = (
                "The solution is an optimum of the surrogates, but real runs at its design points "
                "disagree with them. They have been refitted, so export the problem again."
            )
            return outcome.restated(Status.UNVERIFIED, message)
    search.notes += [note for x in surrogates if (note := _note(x, outcome))]
    return outcome


def _explore(model: Model) -> bool:
    for surrogate in (x.surrogate for x in model.surrogates):
        assert surrogate is not None
        surrogate.explore()
        surrogate.refit()
    return True


def _unconfirmed(function: BlackBoxFunction) -> str:
    return (
        f"These figures come from a surrogate of the black box '{function.name}', and no runs have "
        "confirmed them."
    )


def _note(function: BlackBoxFunction, outcome: Outcome) -> str | None:
    if function.why_no_surrogate:
        return f"{given_up(function)} The result rests on real runs alone."
    if function.surrogate is None:
        return None
    if not outcome.is_optimal:
        return (
            f"The search was made on a surrogate of the black box '{function.name}', which may be "
            "wrong far from its runs. Leave out surrogate=True to search by runs alone."
        )
    return (
        f"The black box '{function.name}' was replaced by a surrogate. Real runs confirm each "
        f"design point that governs the design to {ACCURACY:g} in its index, and the gradient "
        "there. They met no nearer failure at a few other points of each limit state. The indices "
        "of the other limit states, all curvatures and sampling corrections, and the search for "
        "other optima rest on the surrogate."
    )

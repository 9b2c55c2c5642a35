"""The loop around a solve on surrogates: solve, run the black boxes at the answer, and refit.

At first, a surrogate spans the whole bounds of the designs. If runs do not soon confirm an answer,
the optimum is located on local models, and the surrogate is fitted anew around it. If that fails
too, the surrogate is given up, and real runs take its place.
"""

from __future__ import annotations

from collections.abc import Callable

from ...reliability.black_box.function import BlackBoxFunction, in_mode
from ...reliability.black_box.surrogate.confirmation import (
    ACCURACY,
    MOST_CONFIRMED,
    REPORTED_ACCURACY,
    given_up,
    refine,
)
from ...reliability.black_box.surrogate.refits import give_up, most_refits, recentre
from ...reliability.black_box.template import HeldPoint
from ..formulation.linearization import Linearization
from ..formulation.model import Model
from ..verification.verification import Verification
from .analyzer import Analyzer
from .approximation import OnLocalModels
from .outcome import Outcome, Status
from .search import Search
from .starts import Start

_MOST_FAILURES = 2  # solves without an optimum, before the surrogates are replaced
_OUT_OF_TIME = (
    "The solve stopped at its limit before runs had confirmed a design; raise time_limit. The "
    "figures of this result come from a surrogate, and may be wrong."
)

Solve = Callable[[list[Start]], Outcome]


def default_starts(model: Model) -> int | None:
    """One start on surrogates, since far from their runs they show optima that do not exist."""
    return 1 if model.surrogates else None


def confirmed(analyzer: Analyzer, starts: list[Start], solve: Solve) -> tuple[Outcome, list[str]]:
    """The answer that real runs confirm, and the notes that say what they have confirmed."""
    model = analyzer.model
    with in_mode(keeps_surrogates=True):
        for function in model.surrogates:
            function.fitted_surrogate()
        outcome = _on_surrogates(analyzer, starts[0], solve) if model.surrogates else None
        if outcome is None and model.surrogates:
            located = _located(analyzer, starts[-1])
            outcome = _on_surrogates(analyzer, located, solve)
            if outcome is None:
                give_up(model.surrogates, "runs did not confirm any optimum that was found on it")
        if outcome is None:
            if any(x.why_no_surrogate for x in model.functions):
                model.forget_programs()
                starts = [_afresh(model, x) for x in starts]
            outcome = solve(starts)
    return outcome, [note for x in model.functions if (note := _note(x, outcome))]


def _on_surrogates(analyzer: Analyzer, start: Start, solve: Solve) -> Outcome | None:
    """The confirmed optimum, or None if there is none after the allowed number of refits."""
    model, failures = analyzer.model, 0
    for _ in range(most_refits(model.surrogates)):
        model.forget_programs()
        outcome = solve([_afresh(model, start)])
        if outcome.status is Status.TIME_LIMIT or analyzer.time_left <= 0:
            return outcome.restated(Status.TIME_LIMIT, _OUT_OF_TIME)
        # An optimum at which failure is almost certain calls for starts that surrogates lack.
        is_optimal = outcome.is_optimal and not analyzer.saturated(
            outcome.verification.state, model.sources_of([model.objective])
        )
        failures += not is_optimal
        if failures >= _MOST_FAILURES:
            break
        with analyzer.verifying():
            has_changed = refine(_points(outcome.verification))
        if not (has_changed and model.surrogates):
            return outcome if is_optimal and not has_changed else None
        if is_optimal:
            start = Start("the optimum of the last fit", outcome.verification.state)
    return None


def _located(analyzer: Analyzer, start: Start) -> Start:
    """Go to an optimum on local models, and fit the surrogates to new runs around it."""
    model, method = analyzer.model, OnLocalModels("joint5", "joint5")
    state = _afresh(model, start).state
    model.forget_programs()
    with in_mode(avoids_surrogates=True), method.evaluating():
        method.prepare(analyzer, state)
        if analyzer.is_usable(state, analyzer.inner_solve(state)):
            sizes = model.sizes(model.design_of(state))
            state = method.run(analyzer, analyzer.linearize(state), sizes, warm=False).state
        points = Linearization(model, state).held_points()
    recentre(points)
    return Start("the optimum of local models", state)


def _afresh(model: Model, start: Start) -> Start:
    """The design alone, since design points that were found on another fit do not hold."""
    return Start(start.label, model.moved(model.begin(), model.design_of(start.state)))


def _points(verification: Verification) -> list[HeldPoint]:
    """The points of the program, and the design points of the indices that are only reported."""
    state, points = verification.state, verification.at.held_points()
    for limit_state, sphere in verification.model.sphere_points(state).spheres.items():
        (search,) = state.implicit(limit_state.source).searches
        if sphere.radius + REPORTED_ACCURACY < search.distance < MOST_CONFIRMED:
            points += [x._replace(is_only_reported=True) for x in HeldPoint.of_search(search)[:1]]
    return points


def checked_by_runs(search: Search, outcome: Outcome) -> Outcome:
    """The outcome of a design that another solver has found on the surrogates."""
    surrogates = search.model.surrogates
    if not (surrogates and outcome.is_optimal):
        return outcome
    # The limits are stated on their spheres, so that the tests are those of a solve.
    state = search.fresh(_afresh(search.model, Start("", outcome.verification.state)).state)
    verification = search.analyzer.verify(state)
    with search.analyzer.verifying():
        if refine(_points(verification)):
            message = (
                "The solution is an optimum of the surrogates, but real runs at its design points "
                "disagree with them. They have been refitted, so export the problem again."
            )
            return outcome.restated(Status.UNVERIFIED, message)
    search.notes += [note for x in surrogates if (note := _note(x, outcome))]
    return outcome


def _note(function: BlackBoxFunction, outcome: Outcome) -> str | None:
    if function.why_no_surrogate:
        return f"{given_up(function)} The result rests on real runs alone."
    if function.surrogate is None or not outcome.is_optimal:
        return None
    return (
        f"The black box '{function.name}' was replaced by a surrogate. Real runs confirm each "
        f"design point that governs the design, to {ACCURACY:g} in its index, and the gradient "
        f"there. They confirm the other design points nearer than {MOST_CONFIRMED:g} to about "
        f"{REPORTED_ACCURACY:g}. Only a few runs have looked for a nearer failure elsewhere, and "
        "found none. All else, such as curvatures and sampling corrections, rests on the surrogate."
    )

"""The driver of a solve. It runs the restarts that the rules ask for, and gives the answer."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import NoReturn

import numpy as np

from ...algebra.roles import OffersSolver, has_role
from ...algebra.state import State, why_undefined
from ...deadline import OutOfTime, deadline_in
from ...errors import ModelError
from ...reliability.inverse_form.spheres import Formulation
from ...solvers.nlp import Progress, Solution
from ..verification.verification import Values, Verification
from .attempt import assess, attempt, conclude, follow_parameters
from .method import Method
from .outcome import Outcome, Status, better
from .plateaus import judged_on_plateau
from .restarts import CUT_SHORT, FIRST_RULES, LATER_RULES, RestartRule
from .search import Restart, Search
from .sides import notes_on_poles
from .starts import Start, applied


def solve(search: Search) -> Outcome:
    """The answer. It raises `OutOfTime` only if no design at all has been verified by then."""
    try:
        _apply(FIRST_RULES, search)
        if search.best is None:
            search.offer(_without_usable_start(search))
        _apply(LATER_RULES, search)
        answer, is_late = judged_on_plateau(search, _answer(search)), search.analyzer.time_left <= 0
    except OutOfTime:
        if search.best is None:
            raise
        answer, is_late = _answer(search), True
    if is_late:
        answer = _answer_out_of_time(search, answer)
    if is_late and answer.is_optimal:
        search.notes.append("The time limit has ended the search for better optima.")
    if answer.is_optimal:
        with deadline_in(math.inf):
            search.notes = notes_on_poles(search, answer) + _notes(search, answer)
    return answer


def _apply(rules: Sequence[RestartRule], search: Search) -> None:
    for rule in rules:
        with _keeping_optimum(search):
            for restart in rule(search):
                with _keeping_optimum(search):
                    _take(search, restart, _run(search, restart))


@contextmanager
def _keeping_optimum(search: Search) -> Iterator[None]:
    """An error at another design must not cost the user an optimum that has been found."""
    try:
        yield
    except Exception as error:
        if not search.has_optimum:
            raise
        search.notes.append(
            f"A search for a better design ended with this error, so one may exist: {error}"
        )


def _take(search: Search, restart: Restart, found: Outcome | None) -> None:
    if found is None:
        return
    search.start_count += not restart.continues
    before = search.best
    if found.is_optimal or not restart.needs_optimum:
        search.offer(found, restart.is_preferred)
    if found.is_optimal and not restart.continues:
        search.add_optimum(found)
    elif found.is_optimal and search.best is found:
        search.add_optimum(found, replaces=before)


def _run(search: Search, restart: Restart) -> Outcome | None:
    """Try each method in turn until one gives an optimum.

    The result is None if no method can start there.
    """
    analyzer, start = search.analyzer, restart.start
    best, first = None, None
    for method, state, values in _usable_methods(search, restart):
        if first is None:
            first, best = (state, values), _followed(search, start, state)
        if best is None or not best.is_optimal:
            label = _label(search, start, method)
            best = better(best, search.record(attempt(analyzer, method, state, label)))
        if best.is_optimal or best.is_settled or search.is_conclusive(best):
            break
    if best is not None and first is not None:
        _remember_start(search, start.label, *first, best)
    return best


def _usable_methods(search: Search, restart: Restart) -> Iterator[tuple[Method, State, Values]]:
    """The methods that can set out from the start, each with its own analysed state."""
    analyzer, state = search.analyzer, restart.start.state
    tried: set[tuple[type, bool, str, Formulation | None]] = set()
    for method in (x for x in restart.methods if x.suits(analyzer, restart.start.state)):
        state = state.copy()
        method.prepare(analyzer, state)
        with method.evaluating():
            values = analyzer.inner_solve(state)
            # Where no limit state is on its sphere, all formulations are the same.
            form = method.formulation if search.model.sphere_points(state).spheres else None
            kind = type(method), method.is_cautious, method.solver, form
            is_new = kind not in tried and analyzer.is_usable(state, values)
        if is_new:
            tried.add(kind)
            yield method, state, values


def _followed(search: Search, start: Start, state: State) -> Outcome | None:
    """The optimum that Newton's method reaches from that of other parameters, if it does."""
    if start.multipliers is None:
        return None
    found = follow_parameters(search.analyzer, start.multipliers, state, start.label)
    return found if found is not None and search.record(found).is_optimal else None


def _label(search: Search, start: Start, method: Method) -> str:
    is_second_form = method.formulation is Formulation.NEAREST_POINT and (
        search.portfolio.methods[0].formulation is not Formulation.NEAREST_POINT
    )
    return start.label + ", with the nearest failure points" * is_second_form


def _remember_start(
    search: Search, label: str, state: State, values: Values, found: Outcome
) -> None:
    """A feasible start that is better than what the solvers made of it must not be forgotten."""
    is_lost = not found.verification.is_admissible or found.is_clearly_above(values.cost)
    is_new = search.leader is None or values.cost < search.leader.cost
    if is_lost and is_new and np.all(values.margins >= 0) and not search.is_conclusive(found):
        search.record(assess(search.analyzer, "none", label, state.copy()))


def _without_usable_start(search: Search) -> Outcome:
    state, name = search.fresh(search.starts[-1].state), search.portfolio.methods[0].name
    found = search.record(assess(search.analyzer, name, "the first start", state))
    if not found.verification.values.is_defined or not found.verification.broken:
        _refuse_undefined(found.verification)
    return found


def _refuse_undefined(verification: Verification) -> NoReturn:
    model = verification.model
    for check in (x for report in verification.reports.values() for x in report.checks):
        if not check.passed:
            raise ModelError(check.detail)
    broken = [f"The constraint '{model.constraints[i]}'" for i in verification.broken]
    cause = why_undefined(model.roots, {}, verification.state) or (
        "Look for a root or logarithm of a negative value, or a division by zero, and give the "
        "designs bounds or a start."
    )
    raise ModelError(
        f"{[*broken, f'The objective {model.objective!r}'][0]} has no finite value or "
        f"gradient at any start that was tried. {cause}"
    )


def _answer(search: Search) -> Outcome:
    """The best outcome, unless an admissible design is known that refutes it."""
    best, rival = search.best, search.rival
    assert best is not None
    if rival is None or rival.is_optimal:
        return rival or best
    if not best.is_optimal:
        message = (
            "The solver found no optimum. The result holds a design that meets the constraints, "
            f"but the solver ended at another one. There, this was found: {best.attempt.message}"
        )
        return rival.restated(Status.FAILED, message)
    message = (
        f"There is a local optimum of {best.verification.values.objective:.7g}, but this design "
        f"is better. {rival.attempt.message}"
    )
    return rival.restated(rival.status, message)


def _answer_out_of_time(search: Search, answer: Outcome) -> Outcome:
    """An optimum stands if all its neighbours were tried, and no design is known to refute it."""
    is_explored = answer.is_optimal and answer is search.explored
    if is_explored or answer.status in (Status.TIME_LIMIT, Status.UNBOUNDED):
        return answer
    message = (
        CUT_SHORT
        if answer.is_optimal
        else f"The solve stopped at its limit; raise time_limit. {answer.attempt.message}"
    )
    return answer.restated(Status.TIME_LIMIT, message)


def _notes(search: Search, answer: Outcome) -> list[str]:
    notes = [
        f"Failure of '{source.name}' is so likely at this optimum that its cost hardly changes "
        "with the design. No safer start did better. Check the losses and the bounds, or limit "
        "its probability."
        for source in search.saturated(answer)[:1]
    ]
    points = search.model.sphere_points(answer.verification.state)
    if points.formulation is Formulation.DECOUPLED:
        notes += [
            f"SORA could not decouple limit state '{limit_state.name}', so the program held the "
            "conditions of its nearest failure point. SORA needs a positive target, a smooth "
            "minimum of g on the target sphere, and no separate failure region inside that sphere."
            for limit_state in search.model.spheres.radii
            if limit_state not in points.spheres and limit_state.surface().moving
        ]
    return notes


def searched_start(search: Search, name: str, start: Start) -> Start:
    """The result of a method that one kind of source offers. It proves nothing by itself."""
    analyzer, source = search.analyzer, search.model.searchers[name]
    began, state, steps = time.perf_counter(), search.fresh(start.state), []

    def count(progress: Progress) -> None:
        steps.append(progress)
        if analyzer.settings.callback is not None:
            analyzer.settings.callback(progress)

    analyzer.inner_solve(state)
    search.model.sphere_points(state).find_nearest_points(state)
    settings = replace(analyzer.settings, callback=count)
    implicit = state.implicit(source)
    assert has_role(implicit, OffersSolver)
    proposal = implicit.search(state, search.problem, settings)
    state = applied(proposal, source, state)
    solution = Solution("converged", "", np.empty(0), None, len(steps), len(steps))
    verification = analyzer.verify(state.copy())
    search.record(conclude(analyzer, name, "its own", verification, [solution], began))
    search.notes.append(
        f"'{name}' by itself reached {verification.values.objective:.9g}. A gradient solver "
        "went on from there, so that the answer could be verified."
    )
    return Start(f"the result of {name}", state)

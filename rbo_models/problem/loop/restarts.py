"""The rules that say where a solve starts, and starts again.

Each rule yields restarts for as long as it sees a reason. The driver runs each restart before the
rule goes on, so a rule always reads the current state of the search.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

from ...algebra.functions import minimum
from ...algebra.roles import ProposesAlternatives, has_role
from ...algebra.state import State
from ..formulation.model import Model
from ..verification.prices import bindings
from .analyzer import Analyzer
from .attempt import assess, attempt
from .basins import requested_starts, screened_after_failure, screened_starts
from .method import Method
from .methods import is_large, local_method
from .outcome import Outcome, Status
from .plateaus import off_plateaus
from .search import Restart, Search
from .sides import before_poles
from .starts import Start, applied

RestartRule = Callable[[Search], Iterator[Restart]]

CUT_SHORT = "The limit was reached before all alternatives were tried."
_OTHER_STARTS = 3
_MOST_IMPROVEMENTS = 200
_ENOUGH_MARGIN = 0.05  # the search for a feasible design ends with this share to spare


def given_starts(search: Search) -> Iterator[Restart]:
    """The last optimum if there is one, and then the user's start or the default one."""
    for start in search.starts:
        if not search.has_optimum:
            yield Restart(start, search.portfolio.methods)


def feasible_start(search: Search) -> Iterator[Restart]:
    """After an infeasible outcome, start from the design that minimizes the worst violation."""
    best, methods = search.best, search.portfolio.methods
    if best is None or best.status is not Status.INFEASIBLE or not search.portfolio.recovers:
        return
    if search.is_conclusive(best) or is_large(search.model):
        return
    state = _least_violation(search.analyzer, methods[0], best)
    if state is not None:
        label = "the design nearest to meeting the constraints"
        found = assess(search.analyzer, methods[0].name, label, state)
        if found.verification.broken:
            search.offer(search.record(found))
        else:
            yield Restart(Start(label, state), methods, continues=True)


def _least_violation(analyzer: Analyzer, method: Method, best: Outcome) -> State | None:
    verification, rows = best.verification, analyzer.model.canonical.rows
    margins = [
        (-abs(rows[i].margin) if rows[i].is_equation else rows[i].margin)
        / float(verification.values.sizes[i])
        for i in verification.broken
    ]
    broken = set(verification.broken)
    kept = [row.constraint for index, row in enumerate(rows) if index not in broken]
    model = Model(minimum(_ENOUGH_MARGIN, *margins), True, kept)
    if not model.designs:
        return None
    model.begin()
    inner = Analyzer(
        model, replace(analyzer.settings, time_limit=analyzer.time_limit, callback=None)
    )
    method = replace(method, options={})
    method.prepare(inner, state := verification.state.copy())
    if not inner.is_usable(state, inner.inner_solve(state)):
        return None
    return attempt(inner, method, state, "").verification.state.copy()


def starts_after_failure(search: Search) -> Iterator[Restart]:
    """Scattered starts, if no start was usable or if the solver is to recover by itself."""
    if search.has_optimum or (search.best is not None and not search.portfolio.recovers):
        return
    for start in islice(_usable(search), _OTHER_STARTS):
        yield Restart(start, search.portfolio.methods)
        if search.has_optimum:
            return


def other_basins(search: Search) -> Iterator[Restart]:
    """Scattered starts, if there is a sign that the optimum is only a local one."""
    best = search.best
    if best is None or not best.is_optimal:
        return
    if search.rival or search.saturated(best) or search.has_branches(best):
        # Where a failure is almost certain, a solver would follow the cost alone.
        everywhere = search.model.sources
        safe = (x for x in _usable(search) if not search.analyzer.saturated(x.state, everywhere))
        for start in islice(safe, _OTHER_STARTS):
            yield Restart(start, [search.portfolio.cautious])


def _usable(search: Search) -> Iterator[Start]:
    if search.is_conclusive(search.best) or not search.may_start():
        return
    for start in search.scattered:
        state = start.state.copy()
        if search.analyzer.is_usable(state, search.analyzer.inner_solve(state)):
            yield Start(start.label, state)
        if search.is_conclusive(search.best) or not search.may_start():
            return


def best_design_seen(search: Search) -> Iterator[Restart]:
    """Start from an admissible design that refutes the answer, first in the usual way and then with
    move limits.
    """
    for methods in (search.portfolio.methods, [local_method(search.portfolio, search.model)]):
        is_unsolved = search.portfolio.recovers and not search.has_optimum
        rival = search.rival or (search.leader if is_unsolved else None)
        if rival is None or rival is search.descended:
            return
        # The usual methods have already set out from a design that was itself a start.
        is_repeat = rival.attempt.solver == "none" and not methods[0].is_cautious
        if not is_repeat and not search.is_conclusive(search.best):
            search.descended = rival if methods[0].is_cautious else search.descended
            start = Start("the best design seen", rival.verification.state)
            yield Restart(start, methods, needs_optimum=True, continues=True)


def neighbours(search: Search) -> Iterator[Restart]:
    """Both sides of a saddle, and each source's discrete alternatives, until none is better."""
    for _ in range(_MOST_IMPROVEMENTS):
        best = search.best
        if best is None or best is search.explored:
            return
        for restart in _alternatives(search, best):
            if search.analyzer.time_left <= 0:
                return _cut_short(search, Status.TIME_LIMIT)
            yield restart
            if search.best is not best:
                break
        else:
            search.explored = best
    _cut_short(search, Status.ITERATION_LIMIT)


def _cut_short(search: Search, status: Status) -> None:
    assert search.best is not None
    search.best = search.explored = search.best.restated(status, CUT_SHORT)


def _alternatives(search: Search, best: Outcome) -> Iterator[Restart]:
    verification, model, methods = best.verification, search.model, search.portfolio.methods
    if best.is_optimal:
        # Beside an optimum, one method is enough to tell whether an alternative pays.
        used = best.attempt.solver, model.sphere_points(verification.state).formulation
        methods = (next((x for x in methods if (x.name, x.formulation) == used), methods[0]),)
    if verification.optimality is not None and verification.optimality.escape is not None:
        for way in (0.05, -0.05):
            design = model.design_of(verification.state) + way * verification.optimality.escape
            start = Start("beside a saddle", model.moved(verification.state, design))
            yield Restart(start, methods, needs_optimum=True, continues=True)
    active = bindings(verification) if best.is_optimal else None
    for source in model.sources if best.status is not Status.TIME_LIMIT else ():
        implicit, label = verification.state.implicit(source), f"an alternative for '{source.name}'"
        if not has_role(implicit, ProposesAlternatives):
            continue
        for proposal in implicit.proposals(verification.state, search.problem, active):
            start = Start(label, applied(proposal, source, verification.state))
            yield Restart(start, methods, proposal.preferred, needs_optimum=True, continues=True)


FIRST_RULES: tuple[RestartRule, ...] = (
    given_starts,
    best_design_seen,
    feasible_start,
    screened_after_failure,
    starts_after_failure,
)
"""These look for any optimum."""

LATER_RULES: tuple[RestartRule, ...] = (
    *(neighbours, other_basins, neighbours, best_design_seen, neighbours, before_poles),
    *(off_plateaus, screened_starts, requested_starts, best_design_seen, off_plateaus, neighbours),
)
"""These look for a better answer: where the answer shows a sign of one, and then everywhere."""

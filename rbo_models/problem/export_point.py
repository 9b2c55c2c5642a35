"""The design at which a problem is exported."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..algebra.assembly import MOST_DENSE_ENTRIES
from ..algebra.roles import AddsToExports, has_role
from ..algebra.state import State
from ..errors import ModelError
from ..solvers.nlp import Settings
from .formulation.model import Model
from .loop import driver
from .loop.analyzer import Analyzer
from .loop.attempt import assess
from .loop.methods import Portfolio, nearest_point_portfolio, portfolio
from .loop.outcome import Outcome
from .loop.search import Search
from .loop.starts import Start
from .loop.surrogates import default_starts

if TYPE_CHECKING:
    from .problem import Problem


def export_point(problem: Problem, model: Model, start: State) -> Outcome:
    """The optimum at which the problem is exported, with all unknowns that an export holds."""
    found = _optimum(problem, model, start)
    state = found.verification.state.copy()
    if not (adding := [x for x in state.implicits.values() if has_role(x, AddsToExports)]):
        return found
    for implicit in adding:
        implicit.add_exported_unknowns()
    whole = assess(Analyzer(model, Settings()), found.attempt.solver, found.attempt.start, state)
    return whole if whole.is_optimal else found


def _optimum(problem: Problem, model: Model, start: State) -> Outcome:
    """An optimum at which the program holds the nearest failure point of every limit state.

    Which points those are depends on the way to the optimum. It is therefore always found from
    the default start and, if possible, with that program itself. Another process, and another
    release, then arrive at the same program and can read its solution.
    """

    def solve(methods: Portfolio) -> Outcome:
        starts = [Start("the default start", start)]
        search = Search(
            problem, Analyzer(model, Settings()), methods, starts, default_starts(model)
        )
        return driver.solve(search)

    nearest = nearest_point_portfolio(model)
    if model.has_linear_systems and model.spheres.second_derivatives > MOST_DENSE_ENTRIES:
        raise ModelError(
            f"The problem is too large to export: the conditions of its limit states would hold "
            f"{model.spheres.second_derivatives:,} second derivatives, and the limit is "
            f"{MOST_DENSE_ENTRIES:,}. Use Problem.solve, or let like members share a design and "
            "a random variable."
        )
    # For a structure, the limit states with remote failure points make that program slow and
    # unreliable away from the optimum.
    if not model.has_linear_systems and (found := solve(nearest)).is_optimal:
        return found
    found = solve(portfolio("auto", model, {}))
    if not model.sphere_points(found.verification.state).spheres:
        return found
    analyzer = Analyzer(model, Settings())
    nearest.methods[0].prepare(analyzer, state := found.verification.state.copy())
    return assess(analyzer, found.attempt.solver, found.attempt.start, state)

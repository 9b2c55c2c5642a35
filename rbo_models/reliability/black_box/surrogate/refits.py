"""What is done when runs keep disagreeing with a surrogate: fit it locally, or give it up."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ....numerics.beta_ranges import REMOTE_BETA
from ....scope import current_scope
from ...form.search.search_state import SearchState
from ..derivatives.expansion import Need, OutputExpansion, Request
from ..function import BlackBoxFunction, current_mode
from ..template import BlackBoxTemplate, HeldPoint
from .confirmation import given_up, refine
from .surrogate import REACH, latin_hypercube

_FIRST_REFITS = 12
_SPREAD = 2.0  # of a design around the centre, in tenths of its size


def most_refits(functions: Iterable[BlackBoxFunction]) -> int:
    return _FIRST_REFITS + 2 * max((int(x.signature.varies.sum()) for x in functions), default=0)


def give_up(functions: Iterable[BlackBoxFunction], reason: str) -> None:
    for surrogate in [x.surrogate for x in functions if x.surrogate is not None]:
        surrogate.give_up(reason)


def recentre(points: Sequence[HeldPoint]) -> None:
    """Replace the runs of each surrogate by new ones around the design of the points."""
    done: set[BlackBoxFunction] = set()

    def expand(function: BlackBoxFunction, request: Request) -> OutputExpansion:
        if function.surrogate is not None and function not in done:
            done.add(function)
            function.surrogate.begin_at(_around(function, request))
        return function.expand(request)

    for point in points:
        if waiting := [x for x in point.template.functions if x.surrogate and x not in done]:
            count = max(x.surrogate.first_count for x in waiting if x.surrogate)
            rows = np.tile(point.row, (count, 1))
            rows[:, : len(point.u)] = REACH * (2 * latin_hypercube(len(point.u), count, [0]) - 1)
            point.template.evaluation(rows, Need.VALUE, expand)


def _around(function: BlackBoxFunction, request: Request) -> np.ndarray:
    """The points of the request, with the arguments that are not random spread out too."""
    signature = function.signature
    shares = 2 * latin_hypercube(request.x.shape[1], len(request.x), [1]) - 1
    moves = _SPREAD * shares * request.scales * (signature.varies & ~signature.is_random)
    lower, upper = signature.bounds
    is_within = (lower <= request.x + moves) & (request.x + moves <= upper)
    return np.clip(request.x + np.where(is_within, moves, -moves), lower, upper)


@dataclass
class _Refits:
    """How often the surrogates have been refitted for the analysis that is running."""

    count: int = 0


def refine_for_analysis(searches: Sequence[SearchState]) -> bool:
    """As `refine`, for searches outside a solve. If all is confirmed, they get a note."""
    if current_mode().keeps_surrogates:
        return False
    points = [point for search in searches for point in HeldPoint.of_search(search)]
    functions = {x for point in points for x in point.template.functions if x.surrogate}
    refits = current_scope().part(_Refits, _Refits)
    if refine(points):
        refits.count += 1
        if refits.count == most_refits(functions):
            recentre(points)
        elif refits.count == 2 * most_refits(functions):
            give_up(functions, "runs did not confirm any design point that was found on it")
        return True
    refits.count = 0
    for search in searches:
        if isinstance(search.template, BlackBoxTemplate):
            notes = (_note(function, search) for function in search.template.functions)
            search.notes = [*search.notes, *filter(None, notes)]
    return False


def _note(function: BlackBoxFunction, search: SearchState) -> str | None:
    if function.surrogate is None:
        return function.why_no_surrogate and f"was analysed by real runs. {given_up(function)}"
    start = f"was analysed on a surrogate of the black box '{function.name}'."
    if not search.distance < REMOTE_BETA:
        return f"{start} Runs confirm only that there is no failure at a few points far out."
    return (
        f"{start} Real runs confirm the design point and the gradient there, and met no nearer "
        "failure at a few other points. The curvatures rest on the surrogate."
    )

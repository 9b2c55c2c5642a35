"""The rules for restarts that look for a better optimum elsewhere in the box of the designs."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from ...algebra.roles import OffersSolver, has_role
from ...algebra.state import State
from .design_box import DesignBox
from .methods import local_method
from .outcome import Outcome
from .ratings import Rater, is_affordable
from .screening import Candidate, Screening
from .search import Restart, Search
from .sides import LEFT_OUT
from .starts import Start

_MOST_SCREENINGS = 12
_MOST_DENSITY = 4
_MOST_IN_VAIN = 3  # starts of each kind that lead to no new optimum
_MOST_STARTS = 24
_DESIGNS_PER_START = 4


def screened_starts(search: Search) -> Iterator[Restart]:
    """The starts that a screening finds promising. Each new optimum calls for another screening."""
    basins: list[np.ndarray] = []
    in_vain: Counter[bool] = Counter()
    for number in range(_MOST_SCREENINGS if _is_screened(search) else 0):
        reference, known = _reference(search), len(search.optima)
        if not number and reference is search.screened_around:
            return
        screening, search.screened_around = _screening(search, reference, number), reference
        _add_optima(search, basins)
        for design, is_better in _counted(search, screening, basins):
            is_spent = not is_better and in_vain[False] >= _MOST_IN_VAIN
            if is_spent or not search.may_start(_MOST_STARTS):
                break
            if in_vain[is_better] < _MOST_IN_VAIN:
                yield from _restart(search, reference, design, is_better)
                in_vain[is_better] += not _add_optima(search, basins)
                basins.append(design)
            if _has_improved(search, reference):
                break
        has_news = _has_improved(search, reference) or len(search.optima) > known
        if not has_news or not search.may_start(_MOST_STARTS):
            return


def _counted(search: Search, screening: Screening, basins: list[np.ndarray]) -> Iterator[Candidate]:
    """The candidates. The ratings are counted at once, since a rule may be left at any restart."""
    before = search.screened
    for candidate in screening.candidates(basins):
        search.screened = before + screening.rated
        yield candidate
    search.screened = before + screening.rated


def screened_after_failure(search: Search) -> Iterator[Restart]:
    """The starts of a screening, until one of them gives an optimum."""
    if search.best is not None and not search.has_optimum:
        for restart in screened_starts(search):
            yield restart
            if search.has_optimum:
                return


def requested_starts(search: Search) -> Iterator[Restart]:
    """As many more as the user has asked for, promising or not."""
    if search.wanted_starts is None or not _is_screened(search):
        return
    reference = _reference(search)
    screening = _screening(search, reference, 0)
    search.screened += screening.rated
    for design in screening.others():
        if not search.may_start():
            return
        yield from _restart(search, reference, design, is_wanted=True)


def _is_screened(search: Search) -> bool:
    if not search.may_start() or search.is_conclusive(search.best):
        return False
    if search.wanted_starts is not None:
        return True
    return is_affordable(search.model) and (search.has_optimum or search.portfolio.recovers)


def _reference(search: Search) -> Outcome:
    """The outcome that a start has to beat."""
    assert search.best is not None
    return search.rival or (search.best if search.has_optimum else search.leader or search.best)


def _has_improved(search: Search, reference: Outcome) -> bool:
    new = _reference(search)
    if not reference.verification.is_admissible:
        return new.verification.is_admissible
    return new.cost < reference.cost - 1e-4 * reference.cost_scale


def _screening(search: Search, reference: Outcome, number: int) -> Screening:
    """A screening. It has more designs if more optima have been found or are expected."""
    model, verification, state = search.model, reference.verification, reference.verification.state
    rater = Rater(search.analyzer, verification)
    box = DesignBox(model.designs, model.design_of(state), verification.at.sizes_by_cost())
    optima = max(len(search.optima), 3 if search.has_branches(reference) else 1)
    count = rater.affordable_count * min(optima, _MOST_DENSITY)
    count = max(count, _DESIGNS_PER_START * (search.wanted_starts or 0))
    cost, scale = (
        (reference.cost, reference.cost_scale) if verification.is_admissible else (math.inf, 0)
    )
    screening = Screening(
        rater, box, search.poles.seen_from(state), cost, scale, count, seed=2 * number
    )
    if screening.has_left_out_better:
        search.notes.append(LEFT_OUT)
    return screening


def _add_optima(search: Search, basins: list[np.ndarray]) -> bool:
    """Whether there was an optimum that is not among the basins yet."""
    designs = [search.model.design_of(x.verification.state) for x in search.optima]
    new = [x for x in designs if not any(np.array_equal(x, basin) for basin in basins)]
    basins += new
    return bool(new)


def _restart(
    search: Search, reference: Outcome, design: np.ndarray, is_wanted: bool
) -> Iterator[Restart]:
    """A start that `is_wanted` gets a second method, and is tried even where failure is certain."""
    state = _state_at(search, reference, design)
    portfolio = search.portfolio
    if not is_wanted:
        search.analyzer.inner_solve(state)
        if search.analyzer.saturated(state, search.model.sources_of([search.model.objective])):
            return
    methods = [local_method(portfolio, search.model), *portfolio.methods[:is_wanted]]
    yield Restart(Start(f"screened start {search.start_count}", state), methods, needs_optimum=True)


def _state_at(search: Search, reference: Outcome, design: np.ndarray) -> State:
    """The state at a screened design, without the design points of the reference, which belong to
    another basin.
    """
    state = search.fresh(search.model.moved(search.starts[-1].state, design))
    # A plan keeps the repair levels that it has chosen.
    implicits = reference.verification.state.implicits
    kept = [source for source, implicit in implicits.items() if has_role(implicit, OffersSolver)]
    state.implicits |= {source: implicits[source].copy() for source in kept}
    return state

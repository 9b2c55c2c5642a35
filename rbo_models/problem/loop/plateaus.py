"""Designs that lie so far out that they no longer have an effect.

The Kuhn-Tucker conditions hold on such a plateau for lack of a gradient, and prove nothing.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..verification.verification import Verification
from .methods import local_method
from .outcome import Outcome, Status
from .ratings import Rater
from .search import Restart, Search
from .starts import Start, ranges

_FAR = 10.0  # times a design's distance from zero, or from the bound that is nearest to zero
_FLAT, _ROUNDING = 1e-4, 1e-13  # of the cost's scale
_SLACK = 1e-2  # of violation, which is only estimated
_PART = 1e-2  # of the effect that all designs have on a constraint
_DECADES = 12
_MOST_DESIGNS = 8


class Plateau(NamedTuple):
    """A design, at the position `place`, that can move away from its `pivot` at no cost.

    If it `is_open`, no bound stops it.
    """

    place: int
    pivot: float
    is_open: bool


def off_plateaus(search: Search) -> Iterator[Restart]:
    """Go back from each plateau, to its edge or to a better design on the way."""
    for plateau in _plateaus(search):
        assert search.best is not None
        if (design := _way_back(search, search.best, plateau)) is not None:
            state = search.model.moved(search.best.verification.state, design)
            methods = [local_method(search.portfolio, search.model)]
            start = Start("the edge of a plateau", state)
            yield Restart(start, methods, plateau.is_open, needs_optimum=True, continues=True)


def judged_on_plateau(search: Search, answer: Outcome) -> Outcome:
    """The answer is unbounded if it still improves towards a missing bound.

    If it is level there, a note says that the design is not determined.
    """
    for place, pivot, _ in _plateaus(search, only_open=True) if answer is search.best else ():
        verification, design = answer.verification, search.model.designs[place]
        assert verification.optimality is not None
        at, value = verification.at, verification.state.values[design]
        multipliers = verification.optimality.multipliers[: at.limits].copy()
        multipliers[: at.assembly.row_count] *= np.isin(at.assembly.owners, verification.active)
        where = f"design '{design.name}' runs off to {value:.3g} and beyond"
        if at.lagrangian(multipliers)[0][place] * (value - pivot) < -_ROUNDING * answer.cost_scale:
            message = (
                f"The objective keeps improving, ever more slowly, as {where}, so there is no "
                "best design. Give that design a bound, or a cost."
            )
            return answer.restated(Status.UNBOUNDED, message)
        search.notes.append(
            f"The objective does not change as {where}, so the problem does not determine that "
            "design. Give it a bound, or a cost."
        )
    return answer


def gains_off_plateau(search: Search, best: Outcome) -> bool:
    """Whether the best optimum lies on a plateau, and a better design lies on the way back."""
    ways = [_way_back(search, best, plateau) for plateau in _plateaus(search)]
    designs = [search.model.design_of(best.verification.state), *(x for x in ways if x is not None)]
    if len(designs) == 1:
        return False
    cost = Rater(search.analyzer, best.verification).rate(np.array(designs)).cost
    return bool(cost[0] - cost.min() > _FLAT * best.cost_scale)


def _plateaus(search: Search, only_open: bool = False) -> list[Plateau]:
    best, model = search.best, search.model
    if best is None or not best.is_optimal:
        return []
    lower, upper, centre, size = ranges(model.designs)
    design, pivot = model.design_of(best.verification.state), np.clip(0.0, lower, upper)
    is_open = np.isinf(np.where(design > pivot, upper, lower))
    is_suspect = np.abs(best.verification.at.prices * design) <= _FLAT * best.cost_scale
    is_suspect &= (design != pivot) & (best.verification.at.lower < best.verification.at.upper)[
        : len(design)
    ]
    if model.functions:  # each trial costs runs of the black box
        is_suspect &= is_open & (np.abs(design - centre) > _FAR * size)
    if is_suspect.any():
        is_suspect &= ~_is_held(best.verification)
    places = np.flatnonzero(is_suspect & (is_open | (not only_open)))[:_MOST_DESIGNS]
    if not len(places):
        return []
    farther = np.tile(design, (1 + len(places), 1))
    farther[1 + np.arange(len(places)), places] += (
        _FAR * np.copysign(np.fmax(np.abs(design - pivot), size), design - pivot)[places]
    )
    rater, farther = Rater(search.analyzer, best.verification), np.clip(farther, lower, upper)
    if rater.has_plain_cost:  # which spares the analysis of most suspects
        cost = rater.plain_costs(farther)
        is_free = cost - cost[0] <= _ROUNDING * best.cost_scale
        places, farther = places[is_free[1:]], farther[is_free]
    if not len(places):
        return []
    cost, violation = rater.rate(farther)
    change, scale = cost[1:] - cost[0], best.cost_scale
    is_flat = (-_FLAT * scale <= change) & (change <= _ROUNDING * scale) & (violation[1:] < _SLACK)
    return [Plateau(int(x), float(pivot[x]), bool(is_open[x])) for x in places[is_flat]]


def _is_held(verification: Verification) -> np.ndarray:
    """For each design, whether it has a part in an equation or in an active constraint."""
    at, design = verification.at, verification.model.design_of(verification.state)
    (rows,) = np.isin(at.assembly.owners, verification.active).nonzero()
    effects = np.abs(at.row_gradients(rows)[:, : len(design)] * design)
    return np.any(effects > _PART * effects.sum(axis=1, keepdims=True), axis=0)


def _way_back(search: Search, best: Outcome, plateau: Plateau) -> np.ndarray | None:
    """On the way to the pivot: the best design, or else the last one that is no worse."""
    rater, design = (
        Rater(search.analyzer, best.verification),
        search.model.design_of(best.verification.state),
    )
    step = 2.0 if rater.is_batched else 4.0
    shares = step ** -np.arange(_DECADES / np.log10(step) if rater.is_batched else 10)
    nearer, (place, pivot, _) = np.tile(design, (len(shares), 1)), plateau
    nearer[:, place] = pivot + (design[place] - pivot) * shares
    cost, violation = rater.rate(nearer)
    gain = np.where(violation < _SLACK, cost[0] - cost, -np.inf)
    if gain.max() > _FLAT * best.cost_scale:
        return nearer[gain.argmax()]
    level = int(np.logical_and.accumulate(gain >= -_ROUNDING * best.cost_scale).sum())
    # A design that has no effect anywhere, or only a short level stretch, is on no plateau.
    return nearer[level - 1] if 0 < level < len(shares) and shares[level - 1] < 1 / 7 else None

"""A few weighted samples from all levels of a subset simulation, which cover the whole space."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ...black_box.margins import MarginFormulas
from ...gates import Node, formulas_of, negated
from ...sampling.chains import LIKELIHOOD, MARGIN, LevelSamples
from ...sampling.pilot import LEVEL_SHARE, Pilot
from ...sampling.regions import spread

_DEPTH, _EXPENSIVE_DEPTH = 1e-8, 1e-5  # the levels reach this probability, wherever failure lies
_DENSITIES = 1.0, 1.0, 0.35, 0.12  # of the samples that are kept, by levels from the surface
_BANDWIDTH = 0.6  # of the spread within a level
_RESOLUTION = 1e-4  # of the spread of g: the finest level of an event that cannot occur
_CLEARANCE = 10.0  # bandwidths between a far sample and the surface, so that it adds nothing


@dataclass(frozen=True)
class WeightedSamples:
    """`values` and `bandwidths` have a column for each of the event's `formulas_of`."""

    u: np.ndarray
    weights: np.ndarray
    values: np.ndarray
    bandwidths: np.ndarray


class Strata:
    """The levels of a descent through an event, from safety to failure."""

    def __init__(self, pilot: Pilot, node: Node) -> None:
        self._region, self._formulas = pilot.region, MarginFormulas(formulas_of(node))
        self._populations, self._rows = zip(*_strata(pilot, node), strict=True)
        populations = self._populations
        self._levels = self._kept([np.full(len(x), k) for k, x in enumerate(populations)])
        self._margins = self._kept([x.values[:, MARGIN] for x in populations])
        logs = self._kept([x.log_weights + x.values[:, LIKELIHOOD] for x in populations])
        self._weights = np.exp(logs - np.logaddexp.reduce(logs))
        self.probability = float(self._weights @ (self._margins <= 0))

    def _kept(self, arrays: Sequence[np.ndarray]) -> np.ndarray:
        return np.concatenate([x[rows] for x, rows in zip(arrays, self._rows, strict=True)])

    def thinned(self, count: int, relevant: float) -> WeightedSamples:
        """`count` samples, most of them near the surface of the event.

        If the event is less likely than `relevant`, most lie at that probability instead.
        """
        moved = [self._region.moved(x.u)[0] for x in self._populations]
        pieces = [self._region.pieces(u, self._formulas) for u in moved]
        values = [np.column_stack(list(x.values())) for x in pieces]
        widths = _BANDWIDTH * np.array([[spread(column) for column in x.T] for x in values])
        focus, is_cut_off = self._focus(relevant)
        density = np.array(_DENSITIES)[
            np.minimum(np.abs(self._levels - focus), len(_DENSITIES) - 1)
        ]
        running = np.cumsum(density)
        chosen = np.searchsorted(running, (np.arange(count) + 0.5) * running[-1] / count)
        weights, found = (self._weights / density)[chosen], self._kept(values)[chosen]
        widest = np.fmax(np.abs(found) / _CLEARANCE, widths[focus])
        bandwidths = np.fmin(widths[self._levels[chosen]], widest)
        bandwidths = np.fmax(bandwidths, widths[focus] * is_cut_off)
        return WeightedSamples(
            self._kept(moved)[chosen], weights / weights.sum(), found, bandwidths
        )

    def _focus(self, relevant: float) -> tuple[int, bool]:
        """The level that is resolved best, and whether it lies before the surface of the event.

        Deeper levels may close in on the end of a bounded variable, where the probability has a
        kink. They are smoothed as much as this one.
        """
        surface = int(self._levels[np.argmin(np.abs(self._margins))])
        is_irrelevant = np.cumsum(self._weights[::-1])[::-1] < relevant
        limit = int(self._levels[is_irrelevant].min(initial=surface))
        if not self.probability:
            spreads = np.array([spread(x.values[:, MARGIN]) for x in self._populations])
            limit = int(np.flatnonzero(spreads < _RESOLUTION).min(initial=limit))
        return limit, limit < surface


def _strata(pilot: Pilot, node: Node) -> list[tuple[LevelSamples, np.ndarray]]:
    """The populations from safety to failure, each with the rows that count, in that order too."""
    depth = _EXPENSIVE_DEPTH if pilot.region.is_expensive else _DEPTH
    (first, stays), *deeper = pilot.through(node, depth).strata()
    safer = []
    if np.mean(first.values[:, MARGIN] <= 0) > LEVEL_SHARE:
        other = pilot.through(negated(node), 1.0)
        stays = stays & next(other.strata())[1]
        safer = list(islice(other.strata(), 1, None))[::-1]
    strata = [*safer, (first, stays), *deeper]
    return [(x, np.flatnonzero(own)[np.argsort(-x.values[own, MARGIN])]) for x, own in strata]

"""A few weighted samples from all levels of a subset simulation, which cover the whole space."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import islice

import numpy as np

from ...black_box.margins import MarginFormulas
from ...sampling.chains import LIKELIHOOD, MARGIN, Population
from ...sampling.gates import Node, formulas_of, negated
from ...sampling.pilot import LEVEL_SHARE, Pilot
from ...sampling.regions import spread

_DEPTH, _EXPENSIVE_DEPTH = 1e-8, 1e-5  # the levels reach this probability, wherever failure lies
_FAR_DENSITY = 0.12  # of the samples that are kept, in the levels far from the failure surface
_BANDWIDTH = 0.4  # of the spread within a level
_CLEARANCE = 10.0  # bandwidths between a far sample and the surface, so that it adds nothing


@dataclass(frozen=True)
class WeightedSamples:
    """`values` and `bandwidths` have a column for each of the event's `formulas_of`."""

    u: np.ndarray
    weights: np.ndarray
    values: np.ndarray
    bandwidths: np.ndarray


def weighted_samples(pilot: Pilot, node: Node, count: int) -> WeightedSamples:
    """`count` samples, most of them near the surface of the event."""
    strata, formulas = _strata(pilot, node), MarginFormulas(formulas_of(node))
    moved = [pilot.region.moved(x.u)[0] for x, _ in strata]
    values = [np.column_stack(list(pilot.region.pieces(u, formulas).values())) for u in moved]
    spreads = np.array([[spread(column) for column in own.T] for own in values])

    def kept(arrays: list[np.ndarray]) -> np.ndarray:
        return np.concatenate([x[rows] for x, (_, rows) in zip(arrays, strata, strict=True)])

    levels = kept([np.full(len(x), k) for k, (x, _) in enumerate(strata)])
    nearest = levels[np.argmin(np.abs(kept([x.values[:, MARGIN] for x, _ in strata])))]
    density = np.where(np.abs(levels - nearest) <= 1, 1.0, _FAR_DENSITY)
    density[np.abs(levels - nearest) == 2] = 3 * _FAR_DENSITY
    chosen = np.searchsorted(np.cumsum(density), (np.arange(count) + 0.5) * density.sum() / count)
    logs = kept([x.log_weights + x.values[:, LIKELIHOOD] for x, _ in strata])[chosen]
    weights, found = np.exp(logs - logs.max()) / density[chosen], kept(values)[chosen]
    widest = np.fmax(np.abs(found) / _CLEARANCE, _BANDWIDTH * spreads[nearest])
    bandwidths = np.fmin(_BANDWIDTH * spreads[levels[chosen]], widest)
    return WeightedSamples(kept(moved)[chosen], weights / weights.sum(), found, bandwidths)


def _strata(pilot: Pilot, node: Node) -> list[tuple[Population, np.ndarray]]:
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

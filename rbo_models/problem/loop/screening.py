"""The screening of the box of the designs, for starts that promise another optimum.

A design promises one if it is feasible and cheaper than the best one. It also does if it is better
than its neighbours, and a ridge of cost or violation lies between it and each known basin.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from ...numerics.bracketing import bisect
from .design_box import DesignBox
from .poles import Poles
from .ratings import MOST_DESIGNS, Rater, Ratings

_LEVEL = 3e-4  # a cost that is lower by this share is worth a solve
_RIDGE = 0.03  # of violation: in reliability indices, or as a share of a limit
_BISECTIONS = 24
# the number of designs that are moved to the best cost, for each one that is rated
_SURPLUS = 6


class Candidate(NamedTuple):
    design: np.ndarray
    is_better: bool
    """Whether it seems to be feasible and cheaper than the best design."""


class Screening:
    """A sample of `count` designs, compared with the best known `cost`, which is infinite if there
    is none.

    `rated` counts the designs that have been looked at. Those behind a pole that hides a failure
    are left out, and `has_left_out_better` tells whether one of them seemed better.
    """

    def __init__(
        self,
        rater: Rater,
        box: DesignBox,
        poles: Poles,
        cost: float,
        scale: float,
        count: int,
        seed: int,
    ) -> None:
        self._rater, self._box, self._step = rater, box, _LEVEL * scale
        self._level, self.rated = cost - self._step, 0
        self._shares = self._chosen(count, seed)
        self._cost, self._violation = self._rate(self._shares)
        is_hidden = poles.hide_failure(box.designs(self._shares))
        self.has_left_out_better = bool(np.any(is_hidden & self._seems_better))
        self._cost[is_hidden] = self._violation[is_hidden] = np.inf
        self._most = max(count // 6, 1)

    @property
    def _seems_better(self) -> np.ndarray:
        return (self._violation == 0) & (self._cost < self._level)

    def _rate(self, shares: np.ndarray, exact: bool = False) -> Ratings:
        self.rated += len(shares)
        return self._rater.rate(self._box.designs(shares), exact)

    def _chosen(self, count: int, seed: int) -> np.ndarray:
        """The designs to rate.

        If each needs its own analysis, only those that are cheap enough to matter are chosen.
        """
        sample = self._box.sample(count, seed)
        lines = self._box.lines() if self._rater.can_scan_lines else sample[:0]
        if not self._rater.has_plain_cost:
            return np.vstack([sample, lines[::2]])
        many = self._box.sample(_SURPLUS * max(count, MOST_DESIGNS), seed)
        lines = lines[self._costs(lines) < self._level + 2 * self._step]
        levelled = self._levelled(np.vstack([lines, many]))
        lines, levelled = levelled[: len(lines)], levelled[len(lines) :]
        if not self._rater.is_batched:
            return _spread(levelled, count)
        is_dearer = self._costs(many) >= self._level
        return np.vstack([sample, lines, _spread(levelled[is_dearer], count)])

    def _costs(self, shares: np.ndarray) -> np.ndarray:
        return self._rater.plain_costs(self._box.designs(shares))

    def _levelled(self, shares: np.ndarray) -> np.ndarray:
        """Each costlier design, moved towards the cheapest one until it beats the best cost.

        If a better optimum exists, part of that level set is feasible, and a few designs cover the
        set well.
        """
        costs = self._costs(shares)
        if not costs.min() < self._level:
            return shares
        inner = np.where((costs < self._level)[:, None], shares, shares[costs.argmin()])
        return bisect(
            lambda x: (self._costs(x) < self._level)[:, None], inner, shares, _BISECTIONS
        )[0]

    def candidates(self, basins: Sequence[np.ndarray]) -> Iterator[Candidate]:
        """The most promising first. `basins` are designs whose basins have been explored.

        The caller may add to them between two candidates.
        """
        for index in self._better():
            yield Candidate(self._box.designs(self._shares[index]), True)
        known = np.reshape(basins, (-1, self._shares.shape[1]))
        waiting, tested = self._locally_best(self._box.shares(known)), 0
        while waiting:
            waiting = self._behind_ridges(waiting, basins[tested:])
            tested = len(basins)
            if waiting:
                yield Candidate(self._box.designs(self._shares[waiting.pop(0)]), False)

    def others(self) -> Iterator[np.ndarray]:
        """All designs that have values, each as far as can be from those before it."""
        order = np.lexsort([self._cost, self._violation])
        shares = self._shares[order[np.isfinite(self._cost[order])]]
        return (self._box.designs(shares[index]) for index in _far_apart(shares))

    def _better(self) -> Iterator[int]:
        (found,) = self._seems_better.nonzero()
        if len(found) and self._rater.is_batched:
            # An estimate can miss a failure region, and a solve costs more than this search.
            self._cost[found], self._violation[found] = self._rate(self._shares[found], exact=True)
            found = found[self._seems_better[found]]
        found = found[np.argsort(self._cost[found], kind="stable")]
        return (found[index] for index in _far_apart(self._shares[found]))

    def _locally_best(self, basins: np.ndarray) -> list[int]:
        """The designs that are better than their neighbours.

        Cheaper designs are compared by their violation, and feasible costlier ones by their cost.
        """
        is_cheaper, found = (self._cost < self._level) & np.isfinite(self._cost), []
        for is_member, merit in (
            (is_cheaper & (self._violation > 0), self._violation),
            (~is_cheaper & (self._violation == 0), self._cost),
        ):
            (members,) = is_member.nonzero()
            members = members[np.argsort(merit[members], kind="stable")]
            found += members[_local_minima(self._shares[members], basins)][: self._most].tolist()
        return found

    def _behind_ridges(self, indices: list[int], basins: Sequence[np.ndarray]) -> list[int]:
        """Which designs are separated from each basin by a ridge.

        The ridge must show both on the straight line and on the line in logarithms, since most
        design formulas are convex on one of the two.
        """
        steps = np.linspace(0, 1, 7 if self._rater.is_batched else 3)[1:-1, None]
        for basin, by_ratios in product(basins, (True, False)):
            if indices:
                ways = _ways(basin, self._box.designs(self._shares[indices]), steps, by_ratios)
                found = self._rate(self._box.shares(ways.reshape(-1, len(basin))))
                cost, violation = (x.reshape(len(indices), -1).max(axis=1) for x in found)
                is_ridge = violation > 1.1 * self._violation[indices] + _RIDGE
                is_ridge |= cost > np.fmax(self._cost[indices], self._level) + 2 * self._step
                indices = np.array(indices)[is_ridge].tolist()
        return indices


def _far_apart(points: np.ndarray) -> Iterator[int]:
    """The first of the points, and then each time the farthest from those before it."""
    apart = np.full(len(points), np.inf)
    while apart.max(initial=0.0) > 0:
        yield (index := int(apart.argmax()))
        apart = np.fmin(apart, np.linalg.norm(points - points[index], axis=1))


def _spread(points: np.ndarray, count: int) -> np.ndarray:
    """At most `count` distinct points that cover the others evenly."""
    return points[list(islice(_far_apart(points.round(4)), count))]


def _ways(start: np.ndarray, ends: np.ndarray, steps: np.ndarray, by_ratios: bool) -> np.ndarray:
    """The designs on the line to each end, indexed by end and step."""
    ends = ends[:, None]
    is_by_ratio = by_ratios & (start > 0) & (ends > 0)
    ratios = np.divide(ends, start, out=np.ones(ends.shape), where=is_by_ratio)
    return np.where(is_by_ratio, start * ratios**steps, start + steps * (ends - start))


def _local_minima(points: np.ndarray, basins: np.ndarray) -> np.ndarray:
    """Which of the points, given from best to worst, have no better one among their neighbours.

    A known basin counts as better than any of them.
    """
    size, known, everything = points.shape[1], len(basins), np.vstack([basins, points])
    apart = np.linalg.norm(points[:, None] - everything, axis=2)
    neighbours = apart.argsort(axis=1, kind="stable")[:, : min(size, 3) + 1]
    return neighbours.min(axis=1, initial=len(everything)) >= known + np.arange(len(points))

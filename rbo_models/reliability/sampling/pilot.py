"""The pilot run of subset simulation, which chooses the levels and tunes the chains as it goes."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...numerics.bracketing import bisect
from ..gates import Node, branches, negated
from .chains import (
    LIKELIHOOD,
    MARGIN,
    OBSERVED,
    ChainProposal,
    LevelSamples,
    SubsetLevel,
    Threshold,
    next_population,
)
from .fitted_density import principal_axes
from .regions import Region
from .sums import FAILED, SAFE

LEAST_PROBABILITY = 1e-24
"""The levels end here, at an index of about 10, if they have not reached the event."""

MOST_BRANCHES = 60
"""Pilot runs for more branches than these take too long to be repeated in a solve."""

LEVEL_SHARE = 0.2
MOST_LEVELS = 40


@dataclass(frozen=True, eq=False)
class LevelSequence:
    """The samples of each level in turn, and the proposal that has filled each after the first."""

    populations: Sequence[LevelSamples]
    proposals: Sequence[ChainProposal] = ()

    @property
    def last(self) -> LevelSamples:
        return self.populations[-1]

    @property
    def steps(self) -> list[tuple[SubsetLevel, ChainProposal]]:
        return list(zip((x.level for x in self.populations[1:]), self.proposals, strict=True))

    @property
    def has_arrived(self) -> bool:
        return self.last.level.event.value <= 0

    @property
    def log_probability(self) -> float:
        """That of the last level, given the first."""
        return self.last.log_total - self.populations[0].log_total

    def strata(self) -> Iterator[tuple[LevelSamples, np.ndarray]]:
        """Each population, and which of its samples stay behind. Those cover the first level."""
        for here, deeper in zip(self.populations, self.populations[1:], strict=False):
            yield here, here.log_gains(deeper.level) == -np.inf
        yield self.last, np.ones(len(self.last), dtype=bool)


class Pilot:
    """Descends with `size` samples in each level, and takes at most `budget` samples in all.

    It first descends to the `evidence`, and then `towards` any event from there.
    """

    def __init__(
        self, region: Region, size: int, budget: float, random: np.random.Generator
    ) -> None:
        self._size, self._budget, self._random = size, budget, random
        u = random.standard_normal((size, len(region.u_variables)))
        self.region, self.samples = region.scaled_at(u), size
        first = LevelSamples(u, self.region.values(u, None), np.arange(size), -math.log(size))
        self.evidence = LevelSequence([first])
        while (level := self._nearer_evidence(self.evidence)) is not None:
            self.evidence = self._step(self.evidence, level, None)
        if len(self.evidence.populations) > 1:
            self.region = self.region.scaled_at(self.evidence.last.u, keeps_observed=True)

    def rarer_outcome(self) -> tuple[int, Sequence[Node]]:
        """Failure or survival, and the branches whose union it is."""
        failure = self.region.failure
        fails = np.mean(self.region.values(self.evidence.last.u, failure)[:, MARGIN] <= 0) <= 0.5
        node = failure if fails else negated(failure)
        # One run of a black box gives all its outputs, so its modes are followed together.
        return FAILED if fails else SAFE, [node] if self.region.is_expensive else branches(node)

    def towards(self, node: Node) -> LevelSequence:
        """The descent that ends in an event."""
        descent = self._begun(node)
        while not descent.has_arrived and self._may_go_on(descent):
            descent = self._deeper(descent, node, 0.0)
        return descent

    def through(self, node: Node, least: float) -> LevelSequence:
        """A descent that goes on inside the event: by two levels, and down to the probability
        `least`.
        """
        descent = self._begun(node)
        while self._may_go_on(descent):
            inside = sum(x.level.event.value <= 0 for x in descent.populations)
            if inside >= 2 and descent.log_probability <= math.log(least):
                break
            descent = self._deeper(descent, node, -math.inf)
        return descent

    def _begun(self, node: Node) -> LevelSequence:
        start = self.evidence.last
        return LevelSequence([replace(start, values=self.region.values(start.u, node))])

    def _deeper(self, descent: LevelSequence, node: Node, goal: float) -> LevelSequence:
        threshold = _threshold(descent.last, MARGIN, goal)
        return self._step(descent, replace(descent.last.level, event=threshold), node)

    def _may_go_on(self, descent: LevelSequence, least: float = LEAST_PROBABILITY) -> bool:
        is_affordable = self.samples + self._size <= self._budget
        is_deep = least > 0 and descent.log_probability <= math.log(least)
        return is_affordable and not is_deep and len(descent.populations) < MOST_LEVELS

    def _nearer_evidence(self, descent: LevelSequence) -> SubsetLevel | None:
        last, level, region = descent.last, descent.last.level, self.region
        if not self._may_go_on(descent, 0.0 if region.is_measured else LEAST_PROBABILITY):
            return None
        if region.is_measured and level.power < 1:
            logs = last.values[:, LIKELIHOOD]
            is_possible = np.any(logs > -np.inf)
            return replace(level, power=_power(logs, level.power)) if is_possible else None
        if region.observed is not None and level.observed.value > 0:
            return replace(level, observed=_threshold(last, OBSERVED, 0.0))
        return None

    def _step(self, descent: LevelSequence, level: SubsetLevel, node: Node | None) -> LevelSequence:
        gains = descent.last.log_gains(level)
        seeds = descent.last.u[gains > gains.max() - 3]
        size = descent.proposals[-1].size if descent.proposals else 0.8
        proposal = ChainProposal(*principal_axes(seeds, len(seeds) / 2), size)
        found, proposal = next_population(
            descent.last, level, proposal, self.region.evaluator(node), self._random, tunes=True
        )
        self.samples += self._size
        return LevelSequence([*descent.populations, found], [*descent.proposals, proposal])


def _threshold(population: LevelSamples, column: int, goal: float) -> Threshold:
    """The threshold that keeps the usual share of the samples, unless the goal keeps enough."""
    margins, radii = population.values[:, column], np.linalg.norm(population.u, axis=1)
    if np.mean(margins <= goal) >= 0.7 * LEVEL_SHARE and goal > -math.inf:
        return Threshold(goal)
    last = np.lexsort([-radii, margins])[int(LEVEL_SHARE * len(margins))]
    return Threshold(float(margins[last]), float(radii[last]) * (1 - 1e-12))


def _power(logs: np.ndarray, power: float) -> float:
    """The next power of the likelihood, which leaves a third of the samples effective."""
    logs = logs[logs > -np.inf] - logs.max()

    def is_mild(log_step: float) -> bool:
        weights = np.exp(math.exp(log_step) * logs)
        return bool(weights.sum() ** 2 >= len(logs) / 3 * (weights @ weights))

    if is_mild(most := math.log(1 - power)):
        return 1.0
    return power + math.exp(float(bisect(is_mild, most - 60, most, 16)[0]))

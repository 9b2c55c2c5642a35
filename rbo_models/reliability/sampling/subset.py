"""Subset simulation (Au & Beck 2001), with levels that a pilot run has fixed.

With fixed levels the estimate has no bias. The descendants of different first samples are then
independent trials, so their scatter gives the error, whatever the correlation within the chains.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..black_box.margins import MarginFormulas
from ..gates import Node, formulas_of, margin
from .chains import ChainProposal, LevelSamples, SubsetLevel, next_population
from .pilot import LevelSequence, Pilot
from .regions import Region
from .sums import FAILED, SAFE, UNDEFINED, Sums
from .trials import Trials

Steps = Sequence[tuple[SubsetLevel, ChainProposal]]

_ROWS_FACTOR = 4  # each step of the chains moves only a fifth of a batch
_MOST_NUMBERS = 1_000_000
_NEGLIGIBLE = 1e-3
_SPARE_SHARE = 0.05  # of the samples, spread evenly over the branches


@dataclass(frozen=True)
class Branch:
    """One way for the rarer outcome to occur, and the `share` of the samples that follow it."""

    node: Node
    steps: Steps
    share: float


@dataclass(frozen=True)
class SubsetTrials(Trials):
    """A trial is a sample of the first level with all its descendants.

    Each branch of a union has levels of its own, so that no mode is lost on the way. A sample that
    lies in several branches is divided among them.
    """

    outcome: int = FAILED
    to_evidence: Steps = ()
    branches: Sequence[Branch] = ()

    @classmethod
    def after(cls, trials: Trials, pilot: Pilot) -> SubsetTrials:
        outcome, nodes = pilot.rarer_outcome()
        branches = _branches(nodes, [pilot.towards(node) for node in nodes])
        most = max(_MOST_NUMBERS // len(pilot.region.u_variables), trials.rows)
        own: dict[str, Any] = {
            "settings": [replace(trials.settings[0], region=pilot.region)],
            "rows": min(_ROWS_FACTOR * trials.rows, most),
            "pilot_samples": pilot.samples,
        }
        steps = pilot.evidence.steps
        return cls(**vars(trials) | own, outcome=outcome, to_evidence=steps, branches=branches)

    @property
    def cost(self) -> int:
        return 1 + len(self.to_evidence) + max(len(x.steps) for x in self.branches)

    def batch(self, number: int, count: int) -> Sums:
        random, region = np.random.default_rng([*self.seed, number]), self.region
        logs = np.full((len(self.settings), 3, count), -np.inf)
        u = random.standard_normal((count, len(region.u_variables)))
        values = region.values(u, None) if region.has_evidence else np.zeros((count, 3))
        start, samples = LevelSamples(u, values, np.arange(count), 0.0), count
        for level, proposal in self.to_evidence:
            self._score(logs, self._left_behind(start, level), range(3))
            start = next_population(start, level, proposal, region.evaluator(None), random)[0]
            samples += len(start)
        self._score(logs, start, [FAILED + SAFE - self.outcome])
        shares = np.cumsum([x.share for x in self.branches])
        chosen = np.searchsorted(shares[:-1], random.random(len(start)))
        for index, branch in enumerate(self.branches):
            for part, taken in self._descend(start[chosen == index], branch, random):
                self._score(logs, part, [self.outcome, UNDEFINED], branch.node)
                samples += taken
        return Sums.of(logs, samples, region.has_evidence)

    def _descend(
        self, here: LevelSamples, branch: Branch, random: np.random.Generator
    ) -> Iterator[tuple[LevelSamples, int]]:
        """The samples that stay behind in each level, with the number of new samples."""
        if not len(here):
            return
        evaluate = self.region.evaluator(branch.node)
        here = replace(
            here, values=evaluate(here.u), log_share=here.log_share - math.log(branch.share)
        )
        for level, proposal in branch.steps:
            deeper = next_population(here, level, proposal, evaluate, random)[0]
            yield self._left_behind(here, level), len(deeper)
            here = deeper
        yield here, 0

    def _left_behind(self, here: LevelSamples, level: SubsetLevel) -> LevelSamples:
        """Those that stay outside a level can be in the event only at other settings."""
        if len(self.settings) == 1:
            return here[np.arange(0)]
        return here[here.log_gains(level) == -np.inf]

    def _score(
        self,
        logs: np.ndarray,
        part: LevelSamples,
        outcomes: Sequence[int],
        node: Node | None = None,
    ) -> None:
        """Add the scores of the samples to those of the trials that they descend from."""
        if not len(part):
            return
        scores = self.log_scores(part.u, part.u) + part.log_weights
        for total, own, setting in zip(logs, scores, self.settings, strict=True):
            for outcome in outcomes:
                (rows,) = (own[outcome] > -np.inf).nonzero()
                if not len(rows):
                    continue
                peak = own[outcome, rows].max()
                weights = np.exp(own[outcome, rows] - peak)
                if node is not None and len(self.branches) > 1:
                    weights *= self._portions(part.u[rows], node, setting.region)
                with np.errstate(divide="ignore"):
                    added = peak + np.log(np.bincount(part.roots[rows], weights, logs.shape[2]))
                total[outcome] = np.logaddexp(total[outcome], added)

    def _portions(self, u: np.ndarray, node: Node, region: Region) -> np.ndarray:
        """The part of each sample that counts for the branch `node`."""
        nodes = [x.node for x in self.branches]
        pieces = region.pieces(region.moved(u)[0], MarginFormulas(formulas_of(*nodes)))
        inside = np.array([~(margin(x, pieces) > 0) for x in nodes])
        return inside[nodes.index(node)] / np.maximum(inside.sum(axis=0), 1)


def shares_of(descents: Sequence[LevelSequence]) -> np.ndarray:
    """How to divide the samples. Shares are more even than the pilot's rough probabilities."""
    logs = np.array([x.log_probability for x in descents])
    sizes = np.exp(0.75 * (logs - logs.max()))
    return (1 - _SPARE_SHARE) * sizes / sizes.sum() + _SPARE_SHARE / len(sizes)


def _branches(nodes: Sequence[Node], descents: Sequence[LevelSequence]) -> list[Branch]:
    """A negligible branch gets no more levels than the others, and is scored in its last one."""
    least = max(x.log_probability for x in descents) + math.log(_NEGLIGIBLE)
    depth = max(len(x.steps) for x in descents if x.log_probability >= least)
    rows = zip(nodes, descents, shares_of(descents).tolist(), strict=True)
    return [Branch(node, descent.steps[:depth], share) for node, descent, share in rows]

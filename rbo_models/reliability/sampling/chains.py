"""The levels of subset simulation, and the Markov chains that fill each from the one before."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

LIKELIHOOD, OBSERVED, MARGIN = range(3)
"""The columns of the values of a sample: its log-likelihood under the measurements, the margin of
what was observed, and the margin of the event."""

Evaluate = Callable[[np.ndarray], np.ndarray]

_LONGEST_CHAIN = 10
_ACCEPTANCE = 0.4


@dataclass(frozen=True)
class Threshold:
    """Holds the samples whose margin is below `value`.

    Of those at exactly that value, it holds the ones at `radius` or farther from the origin. So the
    levels cross a plateau of g outwards.
    """

    value: float = math.inf
    radius: float = 0.0

    def holds(self, margins: np.ndarray, u: np.ndarray) -> np.ndarray:
        inside, (ties,) = margins < self.value, (margins == self.value).nonzero()
        inside[ties] = np.linalg.norm(u[ties], axis=1) >= self.radius
        return inside


@dataclass(frozen=True, eq=False)
class SubsetLevel:
    """The standard normal density within two thresholds, times a power of the likelihood."""

    power: float = 0.0
    observed: Threshold = Threshold()
    event: Threshold = Threshold()

    def log_factor(self, u: np.ndarray, values: np.ndarray) -> np.ndarray:
        inside = self.observed.holds(values[:, OBSERVED], u)
        inside &= self.event.holds(values[:, MARGIN], u)
        return np.where(inside, self.power * values[:, LIKELIHOOD] if self.power else 0.0, -np.inf)


@dataclass(frozen=True, eq=False)
class ChainProposal:
    """Conditional sampling (Papaioannou et al. 2015), which keeps the normal density in any
    dimension. Its steps are `size` times `scales` along the `axes`, and `size` in other directions.
    """

    axes: np.ndarray
    scales: np.ndarray
    size: float

    def moved(self, u: np.ndarray, random: np.random.Generator) -> np.ndarray:
        noise = random.standard_normal(u.shape)
        step, steps = min(self.size, 1.0), np.fmin(self.size * self.scales, 1.0)
        kept, shares = math.sqrt(1 - step**2), np.sqrt(1 - steps**2)
        along = u @ self.axes * (shares - kept) + noise @ self.axes * (steps - step)
        return kept * u + step * noise + along @ self.axes.T

    def tuned(self, acceptance: float) -> ChainProposal:
        return replace(self, size=min(self.size * math.exp(1.5 * (acceptance - _ACCEPTANCE)), 4.0))


@dataclass(frozen=True, eq=False)
class LevelSamples:
    """Samples of a level. Each stands for the probability `exp(log_share)` of that level, and
    descends from the independent sample with the number in `roots`.
    """

    u: np.ndarray
    values: np.ndarray
    roots: np.ndarray
    log_share: float
    level: SubsetLevel = SubsetLevel()

    def __len__(self) -> int:
        return len(self.u)

    def __getitem__(self, rows: np.ndarray) -> LevelSamples:
        return replace(self, u=self.u[rows], values=self.values[rows], roots=self.roots[rows])

    @property
    def log_total(self) -> float:
        return self.log_share + math.log(len(self)) if len(self) else -math.inf

    @property
    def log_weights(self) -> np.ndarray:
        """Those with which the samples estimate a mean under the standard normal density."""
        return self.log_share - self.level.log_factor(self.u, self.values)

    def log_gains(self, level: SubsetLevel) -> np.ndarray:
        """The logarithm of each sample's weight in a later level."""
        return level.log_factor(self.u, self.values) - self.level.log_factor(self.u, self.values)


def next_population(
    last: LevelSamples,
    level: SubsetLevel,
    proposal: ChainProposal,
    evaluate: Evaluate,
    random: np.random.Generator,
    tunes: bool = False,
) -> tuple[LevelSamples, ChainProposal]:
    """As many samples of the next level, or none if no sample has reached it."""
    gains = last.log_gains(level)
    if not np.any(gains > -np.inf):
        return last[np.arange(0)], proposal
    weights = np.exp(gains - gains.max())
    seeds, lengths = _chains(weights, random)
    state, links = last[seeds], []
    factors = level.log_factor(state.u, state.values)
    for step in range(lengths.max()):
        goes_on = lengths > step
        state, factors, lengths = state[goes_on], factors[goes_on], lengths[goes_on]
        values = evaluate(u := proposal.moved(state.u, random))
        new = level.log_factor(u, values)
        taken = new - factors > -random.standard_exponential(len(u))
        state.u[taken], state.values[taken], factors[taken] = u[taken], values[taken], new[taken]
        links.append((state.u, state.values, state.roots))
        if tunes and len(u) >= 10:
            proposal = proposal.tuned(float(taken.mean()))
    u, values, roots = map(np.concatenate, zip(*links, strict=True))
    log_share = last.log_share + float(gains.max()) + math.log(weights.mean())
    return LevelSamples(u, values, roots, log_share, level), proposal


def _chains(weights: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The seed and the length of each chain, by systematic resampling."""
    running = np.cumsum(weights)
    ends = np.floor(running / running[-1] * len(weights) + random.random()).astype(int)
    counts = np.diff(ends, prepend=0)
    chains = -(-counts // _LONGEST_CHAIN)
    seeds = np.repeat(np.arange(len(weights)), chains)
    earlier = np.arange(len(seeds)) - np.repeat(np.cumsum(chains) - chains, chains)
    return seeds, np.minimum(counts[seeds] - _LONGEST_CHAIN * earlier, _LONGEST_CHAIN)

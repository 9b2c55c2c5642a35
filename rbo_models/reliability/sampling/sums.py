"""The sums of the scores of independent trials, and the probabilities that follow from them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...algebra.special import from_scipy

FAILED, SAFE, UNDEFINED = range(3)


@dataclass(frozen=True)
class Sums:
    """For each setting and outcome: logarithms of the sums of the scores and of their squares.

    `count` is the number of independent trials, which have taken `samples` values of g. Under
    evidence, a probability `is_ratio`: its sum is divided by those of failure and survival.
    """

    count: int
    samples: int
    is_ratio: bool
    hits: np.ndarray
    logs: np.ndarray
    square_logs: np.ndarray
    cross_log: float
    """That of the products of the scores of failure and survival, at the first setting."""

    @classmethod
    def of(cls, log_scores: np.ndarray, samples: int, is_ratio: bool) -> Sums:
        """`log_scores` is indexed by setting, outcome and trial."""
        peaks = log_scores.max(axis=2, initial=-1e300)
        scaled = np.exp(log_scores - peaks[..., None])
        with np.errstate(divide="ignore"):
            sums, squares = np.log(scaled.sum(axis=2)), np.log((scaled**2).sum(axis=2))
            cross = np.log(scaled[0, FAILED] @ scaled[0, SAFE]) + peaks[0, [FAILED, SAFE]].sum()
        hits, count = (log_scores > -np.inf).sum(axis=2), log_scores.shape[2]
        return cls(count, samples, is_ratio, hits, peaks + sums, 2 * peaks + squares, float(cross))

    def __add__(self, other: Sums) -> Sums:
        return Sums(
            self.count + other.count,
            self.samples + other.samples,
            self.is_ratio,
            self.hits + other.hits,
            np.logaddexp(self.logs, other.logs),
            np.logaddexp(self.square_logs, other.square_logs),
            float(np.logaddexp(self.cross_log, other.cross_log)),
        )

    @property
    def log_totals(self) -> np.ndarray:
        """For each setting, the logarithm of the sum that stands for certainty."""
        if self.is_ratio:
            return np.logaddexp(self.logs[:, FAILED], self.logs[:, SAFE])
        return np.full(len(self.logs), math.log(self.count))

    def log_mean(self, outcome: int) -> float:
        return float(self.logs[0, outcome] - self.log_totals[0])

    def mean(self, outcome: int) -> float:
        return math.exp(self.log_mean(outcome))

    def cov(self, outcome: int) -> float:
        """The coefficient of variation of the estimate at the first setting."""
        if not self.is_ratio:
            return math.sqrt(max(self.concentration(outcome) - 1 / self.count, 0.0))
        if not self.hits[0, [FAILED, SAFE]].all():
            return math.inf
        # By the delta method, from the variance of the logarithm of the odds.
        cross = math.exp(self.cross_log - self.logs[0, FAILED] - self.logs[0, SAFE])
        of_odds = self.concentration(FAILED) + self.concentration(SAFE) - 2 * cross
        return (1 - self.mean(outcome)) * math.sqrt(max(of_odds, 0.0))

    def concentration(self, outcome: int) -> float:
        """The reciprocal of the effective number of trials with that outcome."""
        if not self.hits[0, outcome]:
            return math.inf
        return math.exp(self.square_logs[0, outcome] - 2 * self.logs[0, outcome])

    @property
    def rarer(self) -> np.ndarray:
        """Failure or survival, at each setting. The rarer one is estimated more exactly."""
        return np.where(self.logs[:, FAILED] <= self.logs[:, SAFE], FAILED, SAFE)

    @property
    def indices(self) -> np.ndarray:
        """The reliability index at each setting."""
        logs = np.minimum(self.logs[:, [FAILED, SAFE]].min(axis=1) - self.log_totals, -1e-3)
        return np.where(self.rarer == FAILED, -1.0, 1.0) * from_scipy("ndtri_exp")(logs)

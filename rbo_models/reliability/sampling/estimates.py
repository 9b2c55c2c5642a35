"""What sampling has found: estimates, with their confidence intervals and notes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from statistics import NormalDist

from ...algebra.special import from_scipy
from ...cautions import Caution, cautions_first
from ..black_box.findings import AS_LIKELY, CHOOSE_MEANING
from ..form.diagnostics import tail
from ..gates import hides_union
from .importance_density import ORIGIN_SHARE
from .sums import FAILED, SAFE, UNDEFINED, Sums
from .trials import Trials

_FAMILIES_PER_FREEDOM = 8  # their sizes have a long tail, so each tells little of the variance


@dataclass(frozen=True)
class Estimate:
    """A sampled probability. `cov` is that of failure or of survival, whichever is rarer."""

    name: str
    probability: float
    beta: float
    interval: tuple[float, float]
    beta_interval: tuple[float, float]
    cov: float
    samples: int
    converged: bool
    """Whether `cov` has reached its target."""
    notes: tuple[str, ...]


@dataclass(frozen=True)
class RateEstimate:
    """A sampled outcrossing rate."""

    name: str
    rate: float
    interval: tuple[float, float]
    cov: float
    samples: int
    converged: bool
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Estimator:
    """Makes estimates from sums. `cov` is the coefficient of variation that was asked for."""

    method: str = "importance"
    cov: float = 0.02
    confidence: float = 0.99

    def probability(self, name: str, trials: Trials, sums: Sums) -> Estimate:
        outcome = int(sums.rarer[0])
        low, high = self._log_interval(trials, sums, outcome)
        undefined = 0.0 if trials.margins.are_lost_runs_safe else sums.mean(UNDEFINED)
        # A sample at which g is not a number may be a failure.
        if undefined and outcome == FAILED:
            high = _log(math.exp(high) + undefined)
        elif undefined:
            low = _log(math.exp(low) - undefined)
        beta, cov = float(sums.indices[0]), sums.cov(outcome)
        samples = sums.samples + trials.pilot_samples
        notes = self._notes(name, trials, sums, outcome)
        intervals = _intervals(low, high, outcome == FAILED)
        return Estimate(name, tail(beta), beta, *intervals, cov, samples, cov <= self.cov, notes)

    def rate(self, name: str, trials: Trials, sums: Sums) -> RateEstimate:
        rate, cov = sums.mean(FAILED), sums.cov(FAILED)
        notes = self._notes(name, trials, sums, FAILED)
        spread = math.exp(self._half_width(cov))
        interval = (rate / spread, rate * spread) if sums.hits[0, FAILED] else (0.0, math.inf)
        return RateEstimate(name, rate, interval, cov, sums.samples, cov <= self.cov, notes)

    def given(self, name: str, beta: float, cov: float, samples: int) -> Estimate:
        """An index that was sampled in another way, with an interval."""
        centre, half_width = float(from_scipy("log_ndtr")(-abs(beta))), self._half_width(cov)
        intervals = _intervals(centre - half_width, centre + half_width, beta > 0)
        return Estimate(name, tail(beta), beta, *intervals, cov, samples, cov <= self.cov, ())

    def _log_interval(self, trials: Trials, sums: Sums, outcome: int) -> tuple[float, float]:
        hits, risk = int(sums.hits[0, outcome]), (1 - self.confidence) / 2
        if self.method == "crude" and not trials.region.is_measured:  # Clopper and Pearson
            quantile, misses = from_scipy("betaincinv"), int(sums.hits[0, FAILED + SAFE - outcome])
            low = quantile(hits, misses + 1, risk) if hits else 0.0
            return _log(low), _log(quantile(hits + 1, misses, 1 - risk) if misses else 1.0)
        if not hits:  # only the samples that are drawn as in crude sampling prove anything
            count = 1 / sums.concentration(FAILED + SAFE - outcome) if sums.is_ratio else sums.count
            share = ORIGIN_SHARE if self.method == "importance" else 1.0
            return -math.inf, _log(-math.log(risk) / (share * count))
        centre, half_width = sums.log_mean(outcome), self._half_width(sums.cov(outcome))
        if self.method == "subset":
            # A few large families may carry the estimate, and then they tell its error poorly.
            freedom = max(1 / sums.concentration(outcome) / _FAMILIES_PER_FREEDOM, 1.0)
            half_width = from_scipy("stdtrit")(freedom, 1 - risk) * sums.cov(outcome)
        return centre - half_width, centre + half_width

    def _half_width(self, cov: float) -> float:
        """Half the width of a normal confidence interval, taken in logarithms since the estimate is
        skewed.
        """
        return NormalDist().inv_cdf((1 + self.confidence) / 2) * cov

    def _notes(self, name: str, trials: Trials, sums: Sums, outcome: int) -> tuple[str, ...]:
        notes, samples = [], sums.samples + trials.pilot_samples
        if not sums.hits[0, outcome]:
            which = "failed" if outcome == FAILED else "survived"
            notes.append(f"None of {samples} samples of '{name}' {which}.")
        elif sums.cov(outcome) > self.cov:
            remedy = ", or use importance sampling" if self.method == "crude" else ""
            if self.method == "importance" and trials.pilot_samples and not trials.motion:
                remedy = ", or try method='subset'"
            notes.append(
                f"After {samples} samples of '{name}', the coefficient of variation is "
                f"{sums.cov(outcome):.2g}, not {self.cov:g}. Raise max_samples{remedy}."
            )
        if trials.pilot_samples and outcome == FAILED and hides_union(trials.region.failure):
            notes.append(
                f"'{name}' can occur in too many ways to follow each by itself. Sampling may miss "
                "one that looks harmless at first, and the interval cannot show that. Try other "
                "seeds, or sample the likely cut sets by themselves."
            )
        if sums.mean(UNDEFINED) > 1e-3 * sums.mean(FAILED):
            notes.append(_on_undefined(name, trials, sums))
        notes += [
            f"The samples of '{name}' were evaluated on the surrogate of the black box '{x.name}', "
            "and not by runs. Runs confirm it only near the design points that govern."
            for x in trials.margins.black_boxes
            if x.surrogate
        ]
        return cautions_first(notes)


def _intervals(
    low: float, high: float, is_failure: bool
) -> tuple[tuple[float, float], tuple[float, float]]:
    """Those of the probability and of the index, from the logarithms for the rarer outcome."""
    far, near = (-float(from_scipy("ndtri_exp")(min(end, 0.0))) for end in (low, high))
    ends = (near, far) if is_failure else (-far, -near)
    return (tail(ends[1]), tail(ends[0])), ends


def _on_undefined(name: str, trials: Trials, sums: Sums) -> str:
    undefined, boxes = sums.mean(UNDEFINED), trials.margins.black_boxes
    finding = (
        f"'{name}' is not a number with a probability of {undefined:.2g}, which is not counted as "
        "failure."
    )
    if trials.margins.are_lost_runs_safe:
        return finding
    if not (names := [x.name for x in boxes if x.undefined is None and not x.surrogate]):
        return f"{finding} Write g so that it has a value everywhere."
    kind = Caution if undefined > AS_LIKELY * sums.mean(FAILED) else str
    return kind(
        f"{finding} The cause may be runs of the black box '{names[0]}' without a value (NaN, an "
        f"infinity or None). {CHOOSE_MEANING}"
    )


def _log(value: float) -> float:
    return math.log(value) if value > 0 else -math.inf

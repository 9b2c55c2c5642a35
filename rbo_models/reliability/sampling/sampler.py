"""The options of sampling, the choice of the trials, and the rule that says when to stop."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...algebra.expression import as_number
from ...algebra.state import State
from ...arguments import one_of
from ...errors import ModelError
from ...executors import as_executor
from ..event import Event, evidence_of, guides_of, is_general
from ..form.limit_state import LimitState
from ..gates import branches, has_intersection, negated
from .estimates import Estimate, Estimator, RateEstimate
from .fitted_density import fitted
from .pilot import MOST_BRANCHES, MOST_LEVELS, Pilot
from .subset import SubsetTrials, shares_of
from .sums import FAILED, SAFE, Sums
from .trials import Trials

METHODS = ("importance", "crude", "subset")
_MOST_SAMPLES, _MOST_CALLS = 10_000_000, 100_000
_FIRST_SAMPLES, _FIRST_CALLS = 4096, 200
_PILOT_SAMPLES, _PILOT_CALLS, _LEAST_PILOT = 2000, 200, 10
_USUAL_LEVELS = 25  # a pilot run must be able to afford so many
_LEAST_HITS = 50  # before the estimate of the variance is trusted
_BLIND_BATCHES = 32  # importance sampling that has seen nothing by then never will
_POOR_VARIANCE = 60.0  # of one trial, over its squared mean; a plane at an index of 5 has 7
_EVIDENCE_SHARE = 0.2


class SampledRun(NamedTuple):
    """Trials, and the sums of those that have been made."""

    trials: Trials
    sums: Sums


@dataclass(frozen=True)
class Sampler:
    """The options of `sample`, checked. Samplers of different `stream` share no numbers."""

    method: str = "importance"
    cov: float = 0.02
    seed: int = 0
    max_samples: int | None = None
    confidence: float = 0.99
    executor: Any = None
    stream: int = 0

    def __post_init__(self) -> None:
        one_of(self.method, METHODS, "Sampling has no method")
        for name, example in (("cov", "0.02 for 2 %"), ("confidence", "0.95 for 95 %")):
            if not 0 < (value := as_number(getattr(self, name), f"the {name} of sampling")) < 1:
                raise ModelError(
                    f"The {name} of sampling is {value:g}, but must lie between 0 and 1, "
                    f"such as {example}."
                )
        _check_whole(self.seed, "seed", 0)
        if self.max_samples is not None:
            _check_whole(self.max_samples, "max_samples", 1)
        if self.executor is not None:
            as_executor(self.executor, "sampling")

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"executor": None}

    @property
    def estimator(self) -> Estimator:
        return Estimator(self.method, self.cov, self.confidence)

    def probability(self, event: Event, state: State) -> Estimate:
        return self.estimator.probability(event.name, *self.run(event, state))

    def rate(self, event: Event, state: State) -> RateEstimate:
        return self.estimator.rate(event.name, *self.run(event, state, rate=True))

    def refuse_rate(self, event: Event) -> None:
        if self.method == "subset":
            raise ModelError(
                f"Subset simulation gives probabilities, and not the outcrossing rate of "
                f"'{event.name}'. Use method='importance'."
            )
        if is_general(event):
            raise ModelError(
                f"The outcrossing rate of '{event.name}' cannot be sampled, since it holds an "
                "intersection of events or evidence. Use a limit state or a series system."
            )

    def run(self, event: Event, state: State, *, rate: bool = False) -> SampledRun:
        """Importance sampling uses those design points of the event that the state holds."""
        if rate:
            self.refuse_rate(event)
        guides = _known_guides(event, state) if self.method == "importance" else None
        seed = int(self.seed), self.stream
        trials = Trials.of(event, state, rate=rate, guides=guides, seed=seed)
        with trials.running_on(self.executor):
            if self.method == "subset":
                trials = SubsetTrials.after(trials, self._pilot(event, trials))
            elif guides is not None and (is_general(event) or not guides):
                trials = _adapted(trials, self._pilot(event, trials))
            run = SampledRun(trials, trials.run(0, self._count(trials, 0), self.executor))
            if guides and not rate and not is_general(event) and self._is_poor(run):
                run = self._improved(event, run)
        run = self._continued(run)
        _check_evidence(event, run)
        return run

    def _most(self, trials: Trials) -> int:
        default = _MOST_CALLS if trials.region.is_expensive else _MOST_SAMPLES
        return int(self.max_samples or default)

    def _count(self, trials: Trials, wanted: float) -> int:
        """A number of trials in whole batches, as far as the samples allow."""
        first = _FIRST_CALLS if trials.region.is_expensive else _FIRST_SAMPLES
        most = max((self._most(trials) - trials.pilot_samples) // trials.cost, 1)
        return min(trials.rows * math.ceil(max(wanted, first) / trials.rows), most)

    def _continued(self, run: SampledRun) -> SampledRun:
        """Sample in rounds.

        Their sizes follow from the sums so far, and so do not depend on the executor.
        """
        trials, sums = run
        while True:
            outcome = FAILED if trials.motion else int(sums.rarer[0])
            hits, cov = sums.hits[0, outcome], sums.cov(outcome)
            first = _FIRST_CALLS if trials.region.is_expensive else _FIRST_SAMPLES
            is_blind = not hits and sums.samples >= _BLIND_BATCHES * max(trials.rows, first)
            if (is_blind and self.method != "crude") or (cov <= self.cov and hits >= _LEAST_HITS):
                return SampledRun(trials, sums)
            shortfall = max((cov / self.cov) ** 2, _LEAST_HITS / max(hits, 1))
            last = self._count(trials, sums.count * min(1.05 * shortfall, 4.0))
            if last == sums.count:
                return SampledRun(trials, sums)
            sums += trials.run(sums.count, last, self.executor)

    def _pilot(self, event: Event, trials: Trials) -> Pilot:
        region, budget = trials.region, self._most(trials) / 2
        sides = () if region.is_expensive else (region.failure, negated(region.failure))
        ways = max((len(branches(side)) for side in sides), default=1)
        # No branch may run out of samples, since the others would hide that it is missing.
        levels = (MOST_LEVELS if ways > 1 else _USUAL_LEVELS) * (ways + region.has_evidence)
        if budget < _LEAST_PILOT * levels:
            raise ModelError(
                f"Sampling '{event.name}' begins with a pilot run, and {self._most(trials)} "
                f"samples are too few for that. Give max_samples={2 * _LEAST_PILOT * levels} or "
                "more, or use method='crude'."
            )
        size = _PILOT_SAMPLES / min(math.sqrt(len(branches(region.failure))), 3)
        size = _PILOT_CALLS if region.is_expensive else size
        random = np.random.default_rng([*trials.seed, 0, 1])
        return Pilot(region, int(min(size, budget / levels)), budget, random)

    def _is_poor(self, run: SampledRun) -> bool:
        """Whether the design points guide the samples so badly that a pilot run may pay."""
        trials, sums = run
        if trials.region.is_expensive or self._most(trials) < _MOST_SAMPLES / 10:
            return False
        failure = trials.region.failure
        is_poor = has_intersection(failure) or _variance(sums) > _POOR_VARIANCE
        return is_poor and len(branches(failure)) <= MOST_BRANCHES

    def _improved(self, event: Event, run: SampledRun) -> SampledRun:
        adapted = _adapted(run.trials, self._pilot(event, run.trials))
        other = SampledRun(adapted, adapted.run(0, run.sums.count, self.executor))
        # A poor density underestimates its own variance, so it must win clearly.
        kept = run if 2 * _variance(run.sums) < _variance(other.sums) else other
        spent = adapted.pilot_samples + run.sums.count
        return SampledRun(replace(kept.trials, pilot_samples=spent), kept.sums)


def _variance(sums: Sums) -> float:
    return sums.count * sums.cov(int(sums.rarer[0])) ** 2


def _known_guides(event: Event, state: State) -> list[LimitState]:
    return [x for x in usable_guides(event) if x.source in state.implicits]


def usable_guides(event: Event) -> tuple[LimitState, ...]:
    """The limit states whose design points guide importance sampling.

    There are none under evidence, or if there are too many cut sets.
    """
    if evidence_of(event):
        return ()
    try:
        return guides_of(event)
    except ModelError:
        return ()


def _adapted(trials: Trials, pilot: Pilot) -> Trials:
    """The trials with a density that is fitted to the pilot's samples of each branch."""
    descents = [pilot.towards(node) for node in pilot.rarer_outcome()[1]]
    clouds = [
        (descent.last.u, float(share))
        for descent, share in zip(descents, shares_of(descents), strict=True)
        if descent.has_arrived
    ]
    if trials.region.has_evidence:
        clouds.append((pilot.evidence.last.u, _EVIDENCE_SHARE))
    mixture = fitted(clouds, trials.mixture) if clouds else trials.mixture
    return replace(trials, mixture=mixture, pilot_samples=pilot.samples)


def _check_evidence(event: Event, run: SampledRun) -> None:
    evidence, sums = evidence_of(event), run.sums
    if evidence is None:
        return
    if not sums.hits[0, [FAILED, SAFE]].any():
        raise ModelError(
            f"None of {sums.samples} samples agrees with the evidence '{evidence.name}', so it is "
            "impossible in this model, or too rare for this method. Check its numbers and units, "
            "or use method='subset' with enough samples."
        )
    # Under measurements the sum is a density, which has units.
    probability = math.exp(sums.log_totals[0]) / sums.count
    if not evidence.measurements and (refusal := evidence.refusal(probability)):
        raise ModelError(refusal)


def _check_whole(value: Any, name: str, least: int) -> None:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and least <= value < math.inf and value == int(value)):
        raise ModelError(
            f"The {name} of sampling must be a whole number of at least {least}, not {value!r}."
        )

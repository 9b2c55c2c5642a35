"""Failure probabilities and outcrossing rates by crude Monte Carlo and importance sampling."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, overload

import numpy as np

from ...algebra.expression import as_number, walk
from ...algebra.implicit import Source
from ...algebra.special import from_scipy
from ...algebra.state import State
from ...algebra.variables import Parameter
from ...arguments import one_of
from ...cautions import Caution, cautions_first, warn_of_cautions
from ...errors import ModelError
from ...executors import as_executor
from ...scope import in_scope
from ...solvers.interrupts import keeping_interrupts
from ...stochastic.processes import processes_in
from ..black_box.findings import AS_LIKELY, CHOOSE_MEANING
from ..black_box.margins import black_boxes_in
from ..black_box.runs.parallel import runs_on
from ..event import Event, as_event, modes_of
from ..form.diagnostics import tail
from ..outcrossing.crossings import Crossings
from .importance_density import ORIGIN_SHARE
from .trials import FAILED, SAFE, UNDEFINED, Sums, Trials

METHODS = ("importance", "crude")
_MOST_SAMPLES, _MOST_CALLS = 10_000_000, 100_000
_FIRST_SAMPLES, _FIRST_CALLS = 4096, 200
_LEAST_HITS = 50  # before the estimate of the variance is trusted
_BLIND_BATCHES = 32  # importance sampling that has seen nothing by then never will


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


@overload
def sample(event: Crossings, design: Any = ..., **options: Any) -> RateEstimate: ...
@overload
def sample(event: Event, design: Any = ..., **options: Any) -> Estimate: ...
def sample(  # type: ignore[misc]
    event: Event | Crossings,
    design: Mapping[Any, float] | None = None,
    *,
    method: str = "importance",
    cov: float = 0.02,
    seed: int = 0,
    max_samples: int | None = None,
    confidence: float = 0.99,
    executor: Executor | None = None,
) -> Estimate | RateEstimate:
    """The probability of a limit state or a system, or the rate of `Crossings`, at a design.

    `method` is `"importance"`, around all design points, or `"crude"`. Sampling goes on until
    the coefficient of variation is `cov`, or up to `max_samples`: ten million, or 100,000 for a
    black box. The result depends on `seed`, and not on the `executor` that runs the batches.
    """
    sampler = Sampler(method, cov, seed, max_samples, confidence, executor)
    is_rate = isinstance(event, Crossings)
    plain = event.event if isinstance(event, Crossings) else as_event(event, "Sampling")
    guides = list(dict.fromkeys(mode.source for mode in modes_of(plain)))
    processes = processes_in(mode.g for mode in modes_of(plain)) if is_rate else []
    roots = [*guides, *(process.pace for process in processes)]
    state, nodes = State.at(roots, design), walk(roots)
    # The design points only guide the samples, so they need not pass their checks.
    given = set(nodes).difference(guides)
    state.include([x for x in nodes if x in given and isinstance(x, Parameter | Source)])
    state.check_guards(nodes)
    with in_scope():
        # A surrogate is refined at the design points, also if they do not guide the samples.
        if method == "importance" or any(x.surrogate for x in black_boxes_in(nodes)):
            own = None if executor is None else as_executor(executor, "sampling")
            with keeping_interrupts(), runs_on(own):
                state.inner_solve([guides], global_search=True)
        found = sampler.rate(plain, state) if is_rate else sampler.probability(plain, state)
    warn_of_cautions(found.notes)
    return found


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

    def trials(self, event: Event, state: State, *, rate: bool) -> Trials:
        seed, importance = (int(self.seed), self.stream), self.method == "importance"
        return Trials.of(event, state, rate=rate, importance=importance, seed=seed)

    def probability(self, event: Event, state: State) -> Estimate:
        sums = self._run(trials := self.trials(event, state, rate=False), True)
        outcome = int(rarer(sums)[0])
        low, high = self._log_interval(sums, outcome)
        undefined = 0.0 if trials.margins.are_lost_runs_safe else _mean(sums, UNDEFINED)
        # A sample at which g is not a number may be a failure.
        if undefined and outcome == FAILED:
            high = _log(math.exp(high) + undefined)
        elif undefined:
            low = _log(math.exp(low) - undefined)
        far, near = (-float(from_scipy("ndtri_exp")(min(end, 0.0))) for end in (low, high))
        beta, ends = float(indices(sums)[0]), (near, far) if outcome == FAILED else (-far, -near)
        return Estimate(
            event.name,
            tail(beta),
            beta,
            (tail(ends[1]), tail(ends[0])),
            ends,
            sums.cov(outcome),
            sums.count,
            sums.cov(outcome) <= self.cov,
            self._notes(event.name, trials, sums, outcome),
        )

    def rate(self, event: Event, state: State) -> RateEstimate:
        sums = self._run(trials := self.trials(event, state, rate=True), False)
        rate, cov = _mean(sums, FAILED), sums.cov(FAILED)
        notes = self._notes(event.name, trials, sums, FAILED)
        spread = math.exp(self._half_width(cov))
        interval = (rate / spread, rate * spread) if sums.hits[0, FAILED] else (0.0, math.inf)
        return RateEstimate(event.name, rate, interval, cov, sums.count, cov <= self.cov, notes)

    def estimate(self, name: str, beta: float, cov: float, samples: int) -> Estimate:
        """An index that was sampled in another way, with the interval of this sampler."""
        centre, half_width = float(from_scipy("log_ndtr")(-abs(beta))), self._half_width(cov)
        far, near = (
            -float(from_scipy("ndtri_exp")(min(centre + x, 0.0))) for x in (-half_width, half_width)
        )
        ends = (near, far) if beta > 0 else (-far, -near)
        interval = tail(ends[1]), tail(ends[0])
        return Estimate(name, tail(beta), beta, interval, ends, cov, samples, cov <= self.cov, ())

    def _run(self, trials: Trials, may_survive: bool) -> Sums:
        """Sample in rounds.

        Their sizes follow from the sums so far, and so do not depend on the executor.
        """
        first, most = (
            (_FIRST_CALLS, _MOST_CALLS) if trials.is_expensive else (_FIRST_SAMPLES, _MOST_SAMPLES)
        )
        most = int(self.max_samples or most)
        sums, wanted = None, float(first)
        while True:
            last = min(trials.rows * math.ceil(wanted / trials.rows), most)
            more = trials.run(sums.count if sums else 0, last, self.executor)
            sums = sums + more if sums else more
            outcome = int(rarer(sums)[0]) if may_survive else FAILED
            hits, cov = sums.hits[0, outcome], sums.cov(outcome)
            is_blind = not hits and last >= _BLIND_BATCHES * max(trials.rows, first)
            if last == most or (is_blind and self.method == "importance"):
                return sums
            if cov <= self.cov and hits >= _LEAST_HITS:
                return sums
            shortfall = max((cov / self.cov) ** 2, _LEAST_HITS / max(hits, 1))
            wanted = last * min(1.05 * shortfall, 4.0)

    def _log_interval(self, sums: Sums, outcome: int) -> tuple[float, float]:
        hits, risk = int(sums.hits[0, outcome]), (1 - self.confidence) / 2
        if self.method == "crude":  # the interval of Clopper and Pearson
            quantile, misses = from_scipy("betaincinv"), sums.count - hits
            low = quantile(hits, misses + 1, risk) if hits else 0.0
            return _log(low), _log(quantile(hits + 1, misses, 1 - risk) if misses else 1.0)
        if not hits:
            return -math.inf, _log(-math.log(risk) / (ORIGIN_SHARE * sums.count))
        centre = float(sums.logs[0, outcome]) - math.log(sums.count)
        half_width = self._half_width(sums.cov(outcome))
        return centre - half_width, centre + half_width

    def _half_width(self, cov: float) -> float:
        """Half the width of a normal confidence interval, taken in logarithms since the estimate is
        skewed.
        """
        return NormalDist().inv_cdf((1 + self.confidence) / 2) * cov

    def _notes(self, name: str, trials: Trials, sums: Sums, outcome: int) -> tuple[str, ...]:
        notes = []
        if not sums.hits[0, outcome]:
            which = "failed" if outcome == FAILED else "survived"
            notes.append(f"None of {sums.count} samples of '{name}' {which}.")
        elif sums.cov(outcome) > self.cov:
            remedy = ", or use importance sampling" if self.method == "crude" else ""
            notes.append(
                f"After {sums.count} samples of '{name}', the coefficient of variation is "
                f"{sums.cov(outcome):.2g}, not {self.cov:g}. Raise max_samples{remedy}."
            )
        if _mean(sums, UNDEFINED) > 1e-3 * _mean(sums, FAILED):
            notes.append(_on_undefined(name, trials, sums))
        notes += [
            f"The samples of '{name}' were evaluated on the surrogate of the black box '{x.name}', "
            "and not by runs. Runs confirm it only near the design points that govern."
            for x in trials.margins.black_boxes
            if x.surrogate
        ]
        return cautions_first(notes)


def _on_undefined(name: str, trials: Trials, sums: Sums) -> str:
    undefined, boxes = _mean(sums, UNDEFINED), trials.margins.black_boxes
    finding = (
        f"'{name}' is not a number with a probability of {undefined:.2g}, which is not counted as "
        "failure."
    )
    if trials.margins.are_lost_runs_safe:
        return finding
    if not (names := [x.name for x in boxes if x.undefined is None and not x.surrogate]):
        return f"{finding} Write g so that it has a value everywhere."
    kind = Caution if undefined > AS_LIKELY * _mean(sums, FAILED) else str
    return kind(
        f"{finding} The cause may be runs of the black box '{names[0]}' without a value (NaN, an "
        f"infinity or None). {CHOOSE_MEANING}"
    )


def _check_whole(value: Any, name: str, least: int) -> None:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and least <= value < math.inf and value == int(value)):
        raise ModelError(
            f"The {name} of sampling must be a whole number of at least {least}, not {value!r}."
        )


def _log(value: float) -> float:
    return math.log(value) if value > 0 else -math.inf


def _mean(sums: Sums, outcome: int) -> float:
    return math.exp(sums.logs[0, outcome]) / sums.count


def rarer(sums: Sums) -> np.ndarray:
    """Failure or survival, at each setting. The rarer one is estimated more exactly."""
    return np.where(sums.logs[:, FAILED] <= sums.logs[:, SAFE], FAILED, SAFE)


def indices(sums: Sums) -> np.ndarray:
    """The reliability index at each setting."""
    logs = np.minimum(sums.logs[:, [FAILED, SAFE]].min(axis=1) - math.log(sums.count), -1e-3)
    return np.where(rarer(sums) == FAILED, -1.0, 1.0) * from_scipy("ndtri_exp")(logs)

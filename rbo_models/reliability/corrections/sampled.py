"""An event whose probability and outcrossing rate are corrected by sampling."""

from __future__ import annotations

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import asdict, replace

import numpy as np

from ...algebra.expression import Expression
from ...algebra.functions import exp
from ...algebra.state import State
from ...numerics.beta_ranges import CORRECTABLE_BETA, MAX_BETA, REMOTE_BETA
from ..event import Event, modes_of
from ..outcrossing.crossings import LEAST_INDEX, rate_of
from ..sampling.sampling import Estimate, RateEstimate, Sampler, indices
from ..sampling.trials import FAILED, Sums
from .corrected import Corrected
from .correction import Correction, Measurement
from .refit_tolerance import RefitTolerance

_ROUGH = 0.2
_DERIVATIVE_SAMPLES, _DERIVATIVE_CALLS = 2**18, 2000


class Sampled(Corrected):
    """A limit state or a system whose `beta`, `probability` and crossings come from sampling.

    It can stand wherever a limit state can. The options are those of `rbo.sample`.
    """

    def __init__(
        self,
        event: Event,
        *,
        method: str = "importance",
        cov: float = 0.01,
        seed: int = 0,
        max_samples: int | None = None,
        executor: Executor | None = None,
    ) -> None:
        super().__init__(event, "sampled")
        self._sampler = Sampler(method, cov, seed, max_samples, executor=executor)
        source = _SampledIndex(self.name, event, self._sampler, event.beta)
        self._set_index(event.beta + source.shift)
        self._rates: dict[str, Expression] = {}

    def crossing_rate(self, form: str) -> Expression:
        if form not in self._rates:
            rate = rate_of(self.event, form)
            source = _SampledRate(f"{self.name}.rate", self.event, self._sampler, rate)
            self._rates[form] = rate * exp(source.shift)
        return self._rates[form]

    def with_members(self, members: Sequence[Event]) -> Sampled:
        own = self._sampler
        return Sampled(
            members[0],
            method=own.method,
            cov=own.cov,
            seed=own.seed,
            max_samples=own.max_samples,
            executor=own.executor,
        )


class _BySampling(Correction):
    """Corrects `figure`, which is the event's index or its rate."""

    step = 0.2
    refit = RefitTolerance(5e-3, 0.02)
    gradient_refit = RefitTolerance(0.03, 0.3)
    is_rate: bool

    def __init__(self, name: str, event: Event, sampler: Sampler, figure: Expression) -> None:
        super().__init__(name, [mode.source for mode in modes_of(event)], [event.beta, figure])
        self.event, self.sampler, self.figure = event, sampler, figure
        self.index = None if self.is_rate else figure
        kind = "rate" if self.is_rate else "index"
        self.what = f"correction of the {kind} of '{event.name}' by sampling"

    def measure(self, state: State) -> Measurement:
        first, name = float(state.value(self.event.beta)), self.event.name
        if abs(first) < CORRECTABLE_BETA:
            return self._sampled(state)
        rough = replace(self.sampler, method="importance", cov=_ROUGH)
        found = rough.probability(self.event, state).beta
        if abs(found) > MAX_BETA and found * first > 0:
            return Measurement(0.0, "too far away to matter", has_derivatives=False)
        trouble = (
            f"Sampling gives '{name}' the index {found:.4g} and FORM gives {first:.4g}, which is "
            "too far off to be corrected. Look for a jump or a flat stretch in g."
        )
        return Measurement(0.0, trouble=trouble)

    def nearby(self, centre: State, measured: Measurement, states: Sequence[State]) -> np.ndarray:
        trials = self.sampler.trials(self.event, centre, rate=self.is_rate).at(states)
        count = min(
            measured.samples, _DERIVATIVE_CALLS if trials.is_expensive else _DERIVATIVE_SAMPLES
        )
        figures = np.array([state.value(self.figure) for state in states])
        with np.errstate(all="ignore"):
            return self._shifts(trials.run(0, count, self.sampler.executor), figures)

    def _sampled(self, state: State) -> Measurement:
        raise NotImplementedError

    def _shifts(self, sums: Sums, figures: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _accepted(self, shift: float, summary: str, found: Estimate | RateEstimate) -> Measurement:
        if not found.cov <= 3 * self.sampler.cov:
            trouble = f"Sampling cannot correct '{self.event.name}'. {' '.join(found.notes)}"
            return Measurement(shift if math.isfinite(shift) else 0.0, trouble=trouble)
        details = {x: value for x, value in asdict(found).items() if x not in ("name", "notes")}
        summary += f", from {found.samples} samples with a cov of {found.cov:.2g}"
        return Measurement(
            shift, summary, notes=found.notes, details=details, samples=found.samples
        )


class _SampledIndex(_BySampling):
    is_rate = False

    def _sampled(self, state: State) -> Measurement:
        first, found = float(state.value(self.figure)), self.sampler.probability(self.event, state)
        if first > REMOTE_BETA and found.beta > REMOTE_BETA and not found.converged:
            return Measurement(0.0, "too far away to matter", has_derivatives=False)
        summary = f"beta {found.beta:.5g} in place of {first:.5g}"
        return self._accepted(found.beta - first, summary, found)

    def _shifts(self, sums: Sums, figures: np.ndarray) -> np.ndarray:
        return indices(sums) - figures


class _SampledRate(_BySampling):
    is_rate = True
    safe_side = 1.0

    def _sampled(self, state: State) -> Measurement:
        if state.value(self.event.beta) < LEAST_INDEX:
            note = (
                f"The index of '{self.event.name}' is below {LEAST_INDEX}, where crossings no "
                "longer measure failure. Its rate is not corrected by sampling."
            )
            return Measurement(0.0, "not corrected", notes=[note], has_derivatives=False)
        first, found = float(state.value(self.figure)), self.sampler.rate(self.event, state)
        shift = math.log(found.rate / first) if found.rate and first else math.nan
        return self._accepted(shift, f"rate {found.rate:.5g} in place of {first:.5g}", found)

    def _shifts(self, sums: Sums, figures: np.ndarray) -> np.ndarray:
        return sums.logs[:, FAILED] - np.log(sums.count * figures)

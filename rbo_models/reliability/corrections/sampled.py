"""An event whose probability and outcrossing rate are corrected by sampling."""

from __future__ import annotations

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import asdict, replace

import numpy as np

from ...algebra.entry import Entry
from ...algebra.expression import Expression, is_formula, walk
from ...algebra.functions import exp
from ...algebra.implicit import Source
from ...algebra.state import State
from ...numerics.beta_ranges import CORRECTABLE_BETA, MAX_BETA, REMOTE_BETA
from ...stochastic.location_scale import Uniform
from ...stochastic.truncated import Truncated
from ...stochastic.variable import RandomVariable, has_two_ends
from ..black_box.margins import black_boxes_in
from ..event import CompoundEvent, Event, evidence_of, is_general, modes_of
from ..form.beta_points import BetaPoints
from ..form.diagnostics import SamplesModes
from ..gates import branches, gates_of, has_intersection
from ..outcrossing.crossings import LEAST_INDEX, rate_of
from ..sampling.estimates import Estimate, RateEstimate
from ..sampling.pilot import MOST_BRANCHES
from ..sampling.sampler import SampledRun, Sampler
from ..sampling.sums import FAILED, Sums
from .corrected import Corrected
from .correction import Correction, Measurement
from .refit_tolerance import RefitTolerance
from .smoothed.index import SmoothedIndex

_ROUGH = 0.2
_DERIVATIVE_SAMPLES, _DERIVATIVE_CALLS = 2**18, 2000
_CHAIN_FACTOR = 4  # the samples of Markov chains tell less, so derivatives take more of them
_REMOTE_SAMPLES, _REMOTE_CALLS = 300_000, 10_000
_MODEL_ERROR = 0.3  # in the index
_MAIN_BRANCH = 0.7  # its index exceeds the event's by less
_TOO_FAR = Measurement(0.0, "too far away to matter", has_derivatives=False)


class Sampled(Corrected):
    """An event whose `beta`, `probability` and crossings come from sampling.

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
        self._rates: dict[str, Expression] = {}
        self._prefers_first_order = False

    @property
    def _is_smoothed(self) -> bool:
        """Whether its index is a shift of a model of samples, and not of the first-order one."""
        if self.is_general or self._prefers_first_order:
            return self.is_general
        return self._sampler.method == "subset" or not _suits_first_order(self.event)

    def _index(self) -> Expression:
        event, sampler = self.event, self._sampler
        points = [mode.source for mode in modes_of(event)]
        if not self._is_smoothed:
            return event.beta + _SampledIndex(self.name, event, sampler, event.beta, points).shift
        has_points = not (sampler.method == "subset" or self.is_general)
        model = SmoothedIndex(event, int(sampler.seed), points if has_points else [])
        source = _SmoothedCorrection(self.name, event, sampler, model)
        return source.figure + source.shift

    def crossing_rate(self, form: str) -> Expression:
        if form not in self._rates:
            event, rate = self.event, rate_of(self.event, form)
            self._sampler.refuse_rate(event)
            points = [mode.source for mode in modes_of(event)]
            source = _SampledRate(f"{self.name}.rate", event, self._sampler, rate, points)
            self._rates[form] = rate * exp(source.shift)
        return self._rates[form]

    def with_members(self, members: Sequence[Event]) -> Sampled:
        own = self._sampler
        twin = Sampled(
            members[0],
            method=own.method,
            cov=own.cov,
            seed=own.seed,
            max_samples=own.max_samples,
            executor=own.executor,
        )
        twin._prefers_first_order = self._prefers_first_order
        return twin


def shifting_first_order(event: Event) -> Event:
    """The same event, whose sampled indices are shifts of first-order ones wherever they can be.

    That suits a user of the design points, or of the difference of the two indices.
    """
    if not isinstance(event, CompoundEvent) or is_general(event) or not event.is_corrected:
        return event
    members = [shifting_first_order(member) for member in event.members]
    is_same = all(new is old for new, old in zip(members, event.members, strict=True))
    if is_same and not (isinstance(event, Sampled) and event._is_smoothed):
        return event
    twin = event.with_members(members)
    if isinstance(twin, Sampled):
        twin._prefers_first_order = True
    return twin


def _suits_first_order(event: Event) -> bool:
    """Whether the first-order index changes with the design much as the true one does.

    It knows nothing of the width of an intersection, and it is infinite where bounded variables
    cannot fail. It is still used for a black box or very many modes, where the other model costs
    too much.
    """
    modes, failure = modes_of(event), gates_of(event)
    if black_boxes_in(walk([mode.g for mode in modes], is_formula)):
        return True
    if len(branches(failure)) > MOST_BRANCHES:
        return True
    is_bounded = any(all(map(_is_bounded, mode.variables)) for mode in modes)
    return not (is_bounded or has_intersection(failure))


def _is_bounded(variable: RandomVariable) -> bool:
    if isinstance(variable, Truncated):
        return not variable.is_only_positive
    return isinstance(variable, Uniform) or has_two_ends(variable)


class _BySampling(Correction, SamplesModes):
    """Corrects `figure`, which is the event's index or its rate."""

    step = 0.2
    refit = RefitTolerance(5e-3, 0.02)
    gradient_refit = RefitTolerance(0.03, 0.3)
    is_rate = False

    def __init__(
        self,
        name: str,
        event: Event,
        sampler: Sampler,
        figure: Expression,
        points: Sequence[Source[BetaPoints]],
    ) -> None:
        super().__init__(name, points, [event.beta, figure] if self.is_rate else [figure])
        self.event, self.sampler, self.figure = event, sampler, figure
        self.sampled_modes = modes_of(event)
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
            return _TOO_FAR
        trouble = (
            f"Sampling gives '{name}' the index {found:.4g} and FORM gives {first:.4g}, which is "
            "too far off to be corrected. Look for a jump or a flat stretch in g, or use "
            "method='subset', which needs no design point."
        )
        return Measurement(0.0, trouble=trouble)

    def nearby(self, centre: State, measured: Measurement, states: Sequence[State]) -> np.ndarray:
        trials, sums = measured.setup
        most = _DERIVATIVE_SAMPLES * (_CHAIN_FACTOR if trials.cost > 1 else 1)
        most = _DERIVATIVE_CALLS if trials.region.is_expensive else most
        count = min(sums.count, max(most // trials.cost, trials.rows))
        figures = np.array([state.value(self.figure) for state in states])
        with np.errstate(all="ignore"):
            return self._shifts(trials.at(states).run(0, count, self.sampler.executor), figures)

    def _sampled(self, state: State) -> Measurement:
        raise NotImplementedError

    def _shifts(self, sums: Sums, figures: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _accepted(
        self,
        shift: float,
        summary: str,
        found: Estimate | RateEstimate,
        run: SampledRun,
        cov: float,
    ) -> Measurement:
        if not found.cov <= 3 * cov:
            trouble = f"Sampling cannot correct '{self.event.name}'. {' '.join(found.notes)}"
            return Measurement(shift if math.isfinite(shift) else 0.0, trouble=trouble)
        details = {x: value for x, value in asdict(found).items() if x not in ("name", "notes")}
        error = found.cov / max(abs(found.beta), 1.0) if isinstance(found, Estimate) else 0.0
        summary += f", from {found.samples} samples with a cov of {found.cov:.2g}"
        return Measurement(
            shift,
            summary,
            notes=found.notes,
            details=details,
            samples=found.samples,
            setup=run,
            error=error,
        )


class _SampledIndex(_BySampling):
    def _sampled(self, state: State) -> Measurement:
        first, (found, run) = float(state.value(self.figure)), self._estimate(self.sampler, state)
        if first > REMOTE_BETA and found.beta > REMOTE_BETA and not found.converged:
            return _TOO_FAR
        summary = f"beta {found.beta:.5g} in place of {first:.5g}"
        return self._accepted(found.beta - first, summary, found, run, self.sampler.cov)

    def _estimate(self, sampler: Sampler, state: State) -> tuple[Estimate, SampledRun]:
        run = sampler.run(self.event, state)
        return sampler.estimator.probability(self.event.name, *run), run

    def _shifts(self, sums: Sums, figures: np.ndarray) -> np.ndarray:
        return sums.indices - figures


class _SmoothedCorrection(_SampledIndex):
    """Shifts the index of a `model` that is made of samples, so it needs no design point."""

    # This shift holds the model's noise, so it is less smooth than that of a first-order index.
    step = 0.08
    gradient_refit = RefitTolerance(0.02, 0.3)

    def __init__(self, name: str, event: Event, sampler: Sampler, model: SmoothedIndex) -> None:
        super().__init__(name, event, sampler, Entry(model), [])
        self.model, evidence = model, evidence_of(event)
        # The model is off by little, unless the design moves the samples along with a measurement.
        if not (evidence and evidence.measurements and evidence.depends_on_design):
            self.bound = _MODEL_ERROR

    def node_count(self, state: State) -> int:
        return 1

    def indices(self, state: State) -> np.ndarray:
        """Those of the event and of its main branches. The others are held at a limit."""
        indices = state.implicit(self.model).indices
        return np.fmin(indices, indices[0] + _MAIN_BRANCH)[:, None]

    def position(self, state: State) -> np.ndarray:
        return state.implicit(self.model).position

    def measure(self, state: State) -> Measurement:
        first = float(state.value(self.figure))
        if abs(first) > REMOTE_BETA or state.implicit(self.model).is_unreached:
            # A rough estimate is enough to confirm that.
            most = _REMOTE_CALLS if self.model.is_expensive else _REMOTE_SAMPLES
            most = min(most, self.sampler.max_samples or most)
            found, run = self._estimate(
                replace(self.sampler, cov=_ROUGH / 3, max_samples=most), state
            )
            if abs(found.beta) > REMOTE_BETA - 1 and found.beta * first > 0:
                if not found.cov <= _ROUGH:
                    return _TOO_FAR
                summary, found = f"beta {found.beta:.3g}", replace(found, notes=())
                return self._accepted(found.beta - first, summary, found, run, _ROUGH)
        found, run = self._estimate(self.sampler, state)
        summary = f"beta {found.beta:.5g}"
        return self._accepted(found.beta - first, summary, found, run, self.sampler.cov)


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
        first, run = float(state.value(self.figure)), self.sampler.run(self.event, state, rate=True)
        found = self.sampler.estimator.rate(self.event.name, *run)
        shift = math.log(found.rate / first) if found.rate and first else math.nan
        summary = f"rate {found.rate:.5g} in place of {first:.5g}"
        return self._accepted(shift, summary, found, run, self.sampler.cov)

    def _shifts(self, sums: Sums, figures: np.ndarray) -> np.ndarray:
        return sums.logs[:, FAILED] - np.log(sums.count * figures)

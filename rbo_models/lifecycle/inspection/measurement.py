"""The present values at one design, measured on a sample, with their error."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...algebra.state import State
from .coordinates import position
from .evaluator import Inspected, ScheduleEvaluator
from .placement import ShiftedNormals
from .renewals import ValuePlaces
from .structures import Draw, StructureSample
from .tables import LifeSmoothing

ROUGH, FINE, _MOST = 4096, 32768, 8  # structures; the greatest multiple of the fine sample
TARGET, PEAK_TARGET = 0.003, 0.01  # standard errors, as shares of the values
_MOST_WORK = 3e7  # structures times tables
_WIDEST, _NARROWEST = 0.12, 0.015
_NEAR = 0.1  # the change of an input, as a share of it, after which the sample is placed anew
_BLURRED = 0.3  # a change of a value by smoothing, as a share of it
_MOST_CYCLES, _FEW_VISITS = 130, 12
_AGAIN = 0.1  # the share of the lives that may be shorter than a cell
NEGLECTED = 1e-11  # a smaller number of failures or repairs need not be accurate


class MeasuredValues:
    """The `values`: the discounted failures for each loss, inspections, repairs and lost time of
    service, and then the peaks of the yearly failure probability.

    Unless it `is_fine`, the errors are not known. It takes over the sample of the measurement
    `before` as far as it can, so that the errors of the two are alike and cancel in a comparison.
    """

    size: int
    mixtures: Sequence[ShiftedNormals]
    draws: Sequence[Draw]
    evaluator: ScheduleEvaluator
    _placed_at: tuple[np.ndarray, int, float]
    _larger_draws: Sequence[Draw]
    _is_sharp: bool

    def __init__(
        self, subject: Inspected, state: State, is_fine: bool, before: MeasuredValues | None
    ) -> None:
        self.subject, self.state, self.is_fine = subject, state, is_fine
        self.places = ValuePlaces.of(len(subject.model.losses))
        self.dates = dates = subject.schedule.dates(state, subject.schedule.count(state))
        self.position = position(subject.inputs, state)
        if before is not None and before._suits(self):
            self._placed_at, self.mixtures = before._placed_at, before.mixtures
        else:
            self._placed_at, before = (self.position, len(dates.times), dates.end), None
            self.mixtures = subject.mixtures(state, dates)
        self._take_sample(before)
        if (cells := self._fewest_cells()) > self.evaluator.cells:
            self.evaluator = replace(self.evaluator, cells=cells)
        self.values = self.largest.values
        self.errors, self.biases = np.zeros((2, len(self.values)))
        if is_fine:
            self._refine()

    def _suits(self, other: MeasuredValues) -> bool:
        """Whether the mixtures serve another measurement too."""
        place, count, end = self._placed_at
        is_near = np.abs(other.position - place).max(initial=0.0) < _NEAR
        has_like_count = not other.is_fine or abs(len(other.dates.times) - count) <= count / 3
        return is_near and has_like_count and abs(other.dates.end / end - 1) < _NEAR

    def _take_sample(self, before: MeasuredValues | None) -> None:
        """The `evaluator` serves for derivatives, and the `largest` one for the values."""
        dates, schedule = self.dates, self.subject.schedule
        is_same = before is not None and np.array_equal(before.position, self.position)
        is_cheap = is_same and len(dates.times) <= _FEW_VISITS
        if before is not None and before.size >= FINE and (is_cheap or self.is_fine):
            self.draws, self.size = before.draws, before.size
            self._larger_draws = before._larger_draws
            small, large = before.evaluator.structures, before.largest.structures
            if not is_same or before.dates.end != dates.end:
                small = self._structures(self.draws)
                large = small if self.size == FINE else self._structures(self._larger_draws)
            self.evaluator = replace(before.evaluator, structures=small, dates=dates)
            self._larger, self._is_sharp = large, before._is_sharp
            return
        self.size, self._is_sharp = FINE if self.is_fine else ROUGH, False
        self.draws = self._larger_draws = [x.draw(self.size) for x in self.mixtures]
        self._larger = structures = self._structures(self.draws)
        offset = (min(dates.end, 1 / dates.rate) if schedule.is_endless else dates.end) / 50
        smoothing = LifeSmoothing(_first_width(structures[0], offset), offset)
        self.evaluator = ScheduleEvaluator(schedule, structures, dates, smoothing)

    def _fewest_cells(self) -> int:
        """A rebuilt structure must seldom fail again in its cell, or it would do so for ever."""
        schedule, new = self.subject.schedule, self.evaluator.structures[-1]
        if schedule.is_endless or not schedule.rebuild:
            return 1
        ageing, cells, spans = new.weights * (new.lives > 0), 1, np.diff(self.dates.edges)
        while (
            4 * cells * len(spans) <= _MOST_CYCLES
            and ageing @ (new.lives < spans.max() / cells) > _AGAIN
        ):
            cells *= 2
        return cells

    def _structures(self, draws: Sequence[Draw]) -> Sequence[StructureSample]:
        return self.subject.structures(draws, self.state, self.dates.end)

    @property
    def largest(self) -> ScheduleEvaluator:
        own = self.evaluator
        if self._larger is own.structures and not self._is_sharp:
            return own
        smoothing = own.smoothing.sharp() if self._is_sharp else own.smoothing
        return replace(own, structures=self._larger, smoothing=smoothing)

    @property
    def _scales(self) -> np.ndarray:
        """What each error is compared with. A mode or a peak that hardly counts may be rough."""
        losses, scales = self.subject.model.losses, np.abs(self.values)
        at, failures = self.places, scales[self.places.failures]
        amounts = np.array([abs(self.state.value(x.amount)) for x in losses]) + 1e-30
        scales[at.failures] = np.minimum(failures.sum(), amounts @ failures / amounts)
        # Repairs that are rare beside the inspections cost next to nothing.
        scales[at.repairs] += 1e-4 * scales[at.visits]
        scales[at.lost_time] = np.inf  # the lost time is as accurate as the failures
        scales[at.peaks] = scales[at.peaks].max(initial=0.0) * PEAK_TARGET / TARGET
        return scales + NEGLECTED

    @property
    def counts(self) -> np.ndarray:
        """Which values are large enough to matter."""
        return self.values > self._scales / 10

    @cached_property
    def for_derivatives(self) -> ScheduleEvaluator:
        """Smoothing is left out where it would hide the edge of what bounded variables allow."""
        own = self.evaluator
        if self._is_sharp and self.share(own.values - self.values) > _BLURRED:
            return replace(own, smoothing=own.smoothing.sharp())
        return own

    def share(self, errors: np.ndarray) -> float:
        """The worst of the errors, as a share of its value. Peaks count at a part of theirs."""
        return float(np.max(np.abs(errors) / self._scales))

    def _refine(self) -> None:
        first, was_sharp = self.evaluator, self._is_sharp
        self.errors = first.standard_errors()
        self._narrow_kernel()
        self._divide_spans()
        wanted = min((self.share(self.errors) / TARGET) ** 2, _MOST, _MOST_WORK / self._work())
        has_grown = wanted > 2 * self.size / FINE
        if has_grown:
            self.size = FINE * round(wanted)
            self._larger_draws = [mixture.draw(self.size) for mixture in self.mixtures]
            self._larger = self._structures(self._larger_draws)
        if has_grown or self.evaluator is not first or self._is_sharp != was_sharp:
            self.values = self.largest.values

    @cached_property
    def _total_errors(self) -> np.ndarray:
        with np.errstate(all="ignore"):
            errors = self.largest.standard_errors() if self.size > FINE else self.errors
        return np.hypot(errors, self.biases)

    @property
    def error(self) -> float:
        """The standard error and the bias together, as a share of the values."""
        return self.share(self._total_errors)

    @property
    def peak_error(self) -> float:
        """The same for the greatest yearly failure probability."""
        peaks = self.places.peaks
        return float(self._total_errors[peaks].max() / (self.values[peaks].max() + NEGLECTED))

    def _work(self) -> float:
        """That of one evaluation of the fine sample."""
        count, schedule = len(self.dates.times) + 1, self.subject.schedule
        tables = count * (count / 2 if schedule.interval is None else 1)
        if schedule.rebuild and not schedule.is_endless:
            tables += self.evaluator.cells * count**2 / 2
        return FINE * tables

    def _narrow_kernel(self) -> None:
        """Halve the width until the values are those without smoothing, to within their noise.

        If that does not do, as at a kink of the cost, the smoothing serves for derivatives alone.
        """
        sharp = replace(self.evaluator, smoothing=self.evaluator.smoothing.sharp())
        self._is_sharp, self.biases = False, self._excess(sharp, self.errors)
        if self.share(self.biases) <= TARGET / 3:
            return
        noise = sharp.standard_errors()
        while self.share(biases := self._excess(sharp, noise)) > TARGET / 3:
            width, offset, _ = self.evaluator.smoothing
            if width <= _NARROWEST:
                self._is_sharp, self.biases, self.errors = True, 0 * noise, noise
                return
            self.evaluator = replace(self.evaluator, smoothing=LifeSmoothing(width / 2, offset))
            self.errors = self.evaluator.standard_errors()
        self.biases = biases

    def _excess(self, sharp: ScheduleEvaluator, noise: np.ndarray) -> np.ndarray:
        """The change by smoothing that noise does not explain.

        A peak is the greatest of many noisy values, and so it may change more.
        """
        is_peak = np.arange(len(noise)) >= self.places.peaks.start
        allowed = 3 * noise + is_peak * (noise + 0.02 * sharp.values)
        return np.maximum(np.abs(sharp.values - self.evaluator.values) - allowed, 0.0)

    def _divide_spans(self) -> None:
        """Double the number of dates at which a failed structure may be rebuilt."""
        schedule, change = self.subject.schedule, 0 * self.values
        is_rare = self.values[self.places.failures].sum() < TARGET / 10
        while schedule.rebuild and not schedule.is_endless and not is_rare:
            finer = replace(self.evaluator, cells=2 * self.evaluator.cells)
            if finer.cells * (len(self.dates.times) + 1) > _MOST_CYCLES:
                break
            change = np.abs(finer.values - self.evaluator.values)
            if self.share(change) <= TARGET / 2:
                break
            self.evaluator, self.values = finer, finer.values
        self.biases = self.biases + change


def _first_width(structures: StructureSample, offset: float) -> float:
    """A width that is small beside the scatter of the lives."""
    logs = np.log(structures.lives + offset)
    spread = np.sqrt(structures.weights @ (logs - structures.weights @ logs) ** 2)
    return float(np.clip(spread / 4, _NARROWEST, _WIDEST))

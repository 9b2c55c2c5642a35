"""The formula that a program holds in the place of the sample.

The sample is condensed into classes of similar structures. Each has a life and a curve of detection
whose coefficients are linear in the designs. A measured factor makes the formula exact, so it only
has to lead a solver well.
"""

from __future__ import annotations

import itertools
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi
import numpy as np

from ...algebra.expression import Constant
from ...algebra.kernel import MatrixKernel
from ...algebra.special import from_scipy
from ...numerics.floors import TINY
from .schedule import InspectionSchedule
from .structures import StructureSample

_LEVELS, _KINDS = 40, 3  # classes by the life, and within each by the ease of detection
CLASSES = _LEVELS * _KINDS
_SHARES = np.linspace(0.04, 0.5, 7)  # of age / (age + life), at which detection is fitted
_STEEP = 10.0  # the power of a dimension in the life, beyond which the life is not followed
_DEGREE = 2
_FEATURES = _DEGREE + 2
FLOOR = 1e-16

_Fates = tuple[casadi.MX, casadi.MX]
"""For each class and inspection: that it fails in the span after it, and that it enters it."""


class Classes:
    """A division of a sample, which gives the same classes at designs close by."""

    def __init__(self, structures: StructureSample, offset: float, end: float) -> None:
        self._offset, self._end = offset, end
        self._weights = weights = structures.weights + TINY
        levels = _levels(structures.lives, weights, offset, end)
        ease = self._detection(structures).mean(axis=0) + 1e-9 * np.log1p(structures.lives)
        order = np.lexsort([ease, levels])
        sizes = np.bincount(levels, minlength=_LEVELS)
        ranks = np.arange(len(order)) - (np.cumsum(sizes) - sizes)[levels[order]]
        self._members = np.empty(len(order), dtype=int)
        self._members[order] = _KINDS * levels[order] + _KINDS * ranks // sizes[levels[order]]
        self._totals = np.bincount(self._members, weights, CLASSES)
        lives = np.log(structures.lives + offset)
        # Each class is spread over its neighbours, so that the formula has no ripples.
        spreads = 2.8 * self._spread(lives)
        spreads = spreads.clip(np.median(spreads[self._totals > 0]) + 1e-3, 0.5)
        blurs = self._spread(self._detection(structures)[0]) / 2
        self.fixed = np.column_stack([self._totals, spreads, np.clip(blurs / spreads, 0.3, 3.0)])
        # If next to none fails, the shortest lives tell when failures would begin.
        failing = weights * (structures.lives <= max(end, np.quantile(structures.lives, 0.05)))
        self._failing = np.bincount(self._members, failing, CLASSES) / failing.sum().clip(TINY)
        self._ageing = failing[structures.lives > 0].sum() / failing.sum().clip(TINY)

    def trusted(self, slopes: np.ndarray) -> np.ndarray:
        """The derivatives of the features, less where failure owes little to the age.

        There, a design changes how many structures fail rather than when, which the factor covers.
        """
        steepness = self._failing @ np.abs(slopes[:CLASSES]) / _STEEP
        return slopes * self._ageing**2 / (1 + steepness**4)

    def _mean(self, values: np.ndarray) -> np.ndarray:
        sums = np.bincount(self._members, self._weights * values, CLASSES)
        return sums / np.maximum(self._totals, TINY)

    def _spread(self, values: np.ndarray) -> np.ndarray:
        return np.sqrt(self._mean((values - self._mean(values)[self._members]) ** 2))

    def _detection(self, structures: StructureSample) -> np.ndarray:
        if structures.model.threshold is not None:
            first = np.minimum(structures.visible_from, structures.lives) + self._offset
            return np.log(first / (structures.lives + self._offset))[None]
        span = _within(structures.lives + self._offset, self._end)
        return np.array([structures.missed(span * x / (1 - x)) for x in _SHARES])

    def features(self, structures: StructureSample) -> np.ndarray:
        """For each class, the logarithm of its life and the coefficients of its detection."""
        features = np.zeros((_FEATURES, CLASSES))
        features[0] = self._mean(np.log(structures.lives + self._offset))
        means = np.array([self._mean(row) for row in self._detection(structures)])
        if structures.model.threshold is not None:
            features[1] = means[0]
        else:
            logits = np.log((means + 1e-4) / (1 - means + 1e-6))
            features[1:] = np.polynomial.polynomial.polyfit(_SHARES, logits, _DEGREE)
        return features.ravel()


def _levels(lives: np.ndarray, weights: np.ndarray, offset: float, end: float) -> np.ndarray:
    """Classes of life. They are narrow in the index, and also in the life while that counts."""
    order = np.argsort(lives, kind="stable")
    indices = from_scipy("ndtri")(np.cumsum(weights[order]).clip(1e-18, 1 - 1e-9))
    logs, first = np.log(np.minimum(lives[order], 1.5 * end) + offset), len(order) // 200
    lengths = indices.clip(max=2.0) + 3 * logs
    levels = np.empty(len(order), dtype=int)
    levels[order] = np.digitize(
        lengths, np.linspace(lengths[first], lengths[-1], _LEVELS + 1)[1:-1]
    )
    return levels


def _within(life: Any, end: Any) -> Any:
    """The lesser of the two, without a kink."""
    return (life**-4 + end**-4) ** -0.25


class Shape(NamedTuple):
    """All that the form of the estimate depends on, apart from the schedule."""

    visits: int
    moves: int
    populations: int
    has_threshold: bool


def _logistic(x: casadi.MX) -> casadi.MX:
    return 1 / (1 + casadi.exp(-casadi.fmin(casadi.fmax(x, -60), 60)))


def _probability(z: casadi.MX) -> casadi.MX:
    """About that of a standard normal variable below z."""
    return _logistic(z * (1.6 + 0.07 * z * z))


def _columns(values: casadi.MX, count: int) -> casadi.MX:
    return casadi.repmat(values, 1, count)


class _ClassSymbols:
    """The classes of the present structure, or of a new one, as symbols."""

    def __init__(self, shape: Shape, move: casadi.MX) -> None:
        self._has_threshold, size = shape.has_threshold, _FEATURES * CLASSES
        ends = np.cumsum([0, 1, 3 * CLASSES, size, size * shape.moves]).tolist()
        self.data = casadi.MX.sym("data", ends[-1])
        self._offset, fixed, features, slopes = casadi.vertsplit(self.data, ends)
        self._weights, self._spread, self._blur = casadi.vertsplit(fixed, CLASSES)
        if shape.moves:
            features = features + casadi.reshape(slopes, size, shape.moves) @ move
        log_life, *self._coefficients = casadi.vertsplit(features, CLASSES)
        self._log_life = casadi.fmin(casadi.fmax(log_life, -60), 60)

    def _scores(self, ages: casadi.MX, log_times: casadi.MX) -> casadi.MX:
        """By how many spreads each age (a column) is past the time of each class (a row)."""
        logs, count = casadi.log(casadi.fmax(ages + self._offset, self._offset / 2)), ages.numel()
        apart = casadi.repmat(logs.T, CLASSES, 1) - _columns(log_times, count)
        return apart / _columns(self._spread, count)

    def _by_chance(self, ages: casadi.MX, scores: casadi.MX, end: casadi.MX) -> _Fates:
        count, failed = ages.numel(), _probability(scores)
        spans = _columns(_within(casadi.exp(self._log_life), end), count)
        shares = casadi.repmat(casadi.fmax(ages, -self._offset / 2).T, CLASSES, 1)
        shares, logits = shares / (shares + spans + self._offset / 2), 0
        for coefficient in reversed(self._coefficients):
            logits = logits * shares + _columns(coefficient, count)
        unseen = casadi.hcat(
            list(itertools.accumulate(casadi.horzsplit(_logistic(logits)), operator.mul))
        )
        return unseen * (failed[:, 1:] - failed[:, :count]), unseen * (1 - failed[:, :count])

    def _by_threshold(self, ages: casadi.MX, scores: casadi.MX) -> _Fates:
        """The damage of a class becomes visible at one share of its life, give or take a blur."""
        ended = self._scores(ages, self._log_life + self._coefficients[0])
        blur, later = _columns(self._blur, ages.numel()), scores[:, 1:]
        window = blur * casadi.log1p(casadi.exp(casadi.fmin((later - ended) / blur, 300)))
        return _probability(later) - _probability(later - window), _probability(-ended)

    def cycle(
        self, ages: casadi.MX, last: casadi.MX, rate: casadi.MX, end: casadi.MX
    ) -> tuple[casadi.MX, ...]:
        """The discounted failures, the failures in each span, and the probabilities of reaching
        each inspection and of a find there.
        """
        scores, count = self._scores(casadi.vertcat(ages, last), self._log_life), ages.numel()
        failing, left = _probability(scores[:, 0]), casadi.MX.ones(CLASSES, 1)
        if count:
            later, stays = (
                self._by_threshold(ages, scores)
                if self._has_threshold
                else self._by_chance(ages, scores, end)
            )
            failing, left = casadi.horzcat(failing, later), casadi.horzcat(left, stays)
        reaches, stays = (x.T @ self._weights for x in ((left - failing)[:, :count], left[:, 1:]))
        factors = self._weights * casadi.exp(-rate * casadi.exp(self._log_life))
        return casadi.sum1(failing.T @ factors), failing.T @ self._weights, reaches, reaches - stays


def packed(offset: float, classes: Classes, features: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The data of one population. `slopes` has a column for each move."""
    return np.concatenate(
        [[offset], classes.fixed.T.ravel(), features, classes.trusted(slopes).T.ravel()]
    )


def free_terms(schedule: InspectionSchedule) -> list[int]:
    return [place for place, x in enumerate(schedule.terms) if not isinstance(x, Constant)]


def estimate_kernel(schedule: InspectionSchedule, shape: Shape) -> MatrixKernel:
    """The kernel from the free terms of the schedule and the moves of the structure's inputs, to
    the logarithms of the failures, inspections and repairs, and of the yearly peaks.
    """
    free = free_terms(schedule)
    variables = casadi.MX.sym("variables", len(free) + shape.moves)
    terms = [
        casadi.MX(x.value) if isinstance(x, Constant) else variables[free.index(place)]
        for place, x in enumerate(schedule.terms)
    ]
    populations = [_ClassSymbols(shape, variables[len(free) :]) for _ in range(shape.populations)]
    times = casadi.vertcat(casadi.MX(0, 1), *schedule.times_of(terms, shape.visits))
    totals = _endless if schedule.is_endless else _finite
    values = totals(schedule, populations, times, terms[0], terms[1])
    # Times that are out of order can make a sum negative.
    logs = casadi.log(values * values + FLOOR**2) / 2
    return MatrixKernel(variables, logs, casadi.vcat([x.data for x in populations]))


def _endless(
    schedule: InspectionSchedule,
    populations: Sequence[_ClassSymbols],
    times: casadi.MX,
    rate: casadi.MX,
    end: casadi.MX,
) -> casadi.MX:
    flows, factors = [], casadi.exp(-rate * times)
    for population in populations:
        failures, _, reaches, found = population.cycle(times, end + times[-1], rate, end)
        flows.append(casadi.vertcat(failures, factors.T @ reaches, factors.T @ found))
    renewed, again = (x[2] + schedule.rebuild * x[0] for x in (flows[0], flows[-1]))
    return flows[0] + renewed * flows[-1] / casadi.fmax(1 - again, 1e-6)


def _finite(
    schedule: InspectionSchedule,
    populations: Sequence[_ClassSymbols],
    times: casadi.MX,
    rate: casadi.MX,
    end: casadi.MX,
) -> casadi.MX:
    """A structure that has failed is rebuilt at the next inspection."""
    count = times.numel()
    dates = casadi.vertcat(0, times)
    factors = casadi.exp(-rate * dates)
    failures, by_span = casadi.MX(0), casadi.MX.zeros(count + 1)
    visits, repairs = casadi.MX.zeros(count + 1), casadi.MX.zeros(count + 1)
    for done in range(count + 1):
        starts = repairs[done] + schedule.rebuild * by_span[done - 1] if done else 1.0
        ages = casadi.vec(dates[done + 1 :]) - dates[done] if done < count else casadi.MX(0, 1)
        population = populations[-1 if done else 0]
        discounted, failing, reaches, found = population.cycle(ages, end - dates[done], rate, end)
        failures += starts * factors[done] * discounted
        by_span += starts * casadi.vertcat(casadi.MX.zeros(done), failing)
        visits += starts * casadi.vertcat(casadi.MX.zeros(done + 1), reaches)
        repairs += starts * casadi.vertcat(casadi.MX.zeros(done + 1), found)
    # The probability of a year also holds the failures of the span before, if its own is short.
    lengths = casadi.sqrt((casadi.vertcat(times, end) - dates) ** 2 + 1)
    rates = by_span / lengths + 0.05 * casadi.sum1(by_span) / end + FLOOR
    peaks = [casadi.sum1(rates[group] ** 4) ** 0.25 for group in schedule.peak_groups(count)]
    return casadi.vertcat(failures, factors.T @ visits, factors.T @ repairs, *peaks)

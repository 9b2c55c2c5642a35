"""The state probabilities of a plan over time, in numbers, for one plan or for many at once."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...errors import ModelError
from ...lifecycle.timegrid.clock import equals
from ...numerics.accuracy import PLAN_STEPS
from ...numerics.refinement import Accuracy, refine
from ..markov.formulas import FormulaReader
from ..terms import PlanTerms
from ..timetable import check_order
from .mesh import Mesh

MOST_STEPS = 400
MOST_PERIODS = 6000  # of a transition matrix; a mesh that is refined by halving covers so many
# The fractions beside the ends of a step tell whether a rate is still rising there.
SKETCH = np.hstack([0, 1e-4, np.arange(1, 10) / 10, 1 - 1e-4, 1])
_MOST_KEPT = 200_000  # the most entries of transition matrices that are stored


class Totals(NamedTuple):
    """Present values by interval and by intervention, and survival to each interval's end.

    `failure` is the discounted probability of failure. Each has its entries on the last axis.
    """

    benefit: Any
    failure: Any
    inspection: Any
    repair: Any
    survival: Any


class Rates(NamedTuple):
    """The state probabilities at some times, the density of failure, and the benefit per unit of
    time.
    """

    time: np.ndarray
    probabilities: np.ndarray
    density: np.ndarray
    benefit: np.ndarray


class TransitionMaps:
    """The transition matrices of a plan's steps and interventions, which do not depend on its
    repair levels.

    `edges` are time zero, the times of the interventions and the lifetime, by plan.
    """

    def __init__(
        self, terms: PlanTerms, read: FormulaReader, edges: np.ndarray, mesh: Mesh
    ) -> None:
        self.terms, self.read, self.edges, self.mesh = terms, read, edges, mesh
        chain, size, times = terms.chain, terms.size, edges[:, 1:-1]
        self.has_cohorts = chain.generator.has_cohorts
        self.columns = mesh.columns(self.has_cohorts, equals(chain.age, 0))
        timeless = read([terms.loss, terms.discount, chain.age, *chain.start[:-1]])
        self.loss, self.discount, self.start = timeless[:, 0], timeless[:, 1], timeless[:, 3:]
        self._births = np.hstack([-timeless[:, 2:3], times])[:, self.columns.cohort, None]
        self.renewed, self.moved = terms.repair(read)

        visit = terms.visits(read, times)
        with np.errstate(all="ignore"):
            costs = visit[..., size:] * np.exp(-self.discount[:, None] * times)[..., None]
        self.detection = visit[..., :size]
        self.repair_costs, self.inspection_cost = costs[..., :-1], costs[..., -1]
        self._coefficients = self._between(np.zeros(1), np.ones(1))[:, :, 0]
        is_small = self._coefficients[..., 0].size * terms.stepper.moves[0].size <= _MOST_KEPT
        self._maps = terms.stepper.maps(self._coefficients) if is_small else None

    def clock(self, fractions: np.ndarray) -> np.ndarray:
        """The times at fractions of each step, by plan, step and fraction."""
        mesh = self.mesh
        shares = mesh.low[:, None] + (mesh.high - mesh.low)[:, None] * fractions
        lengths = np.diff(self.edges)[:, mesh.interval, None]
        return self.edges[:, mesh.interval, None] + lengths * shares

    def between(self, first: np.ndarray, last: np.ndarray) -> list[np.ndarray]:
        """For each step, the coefficients between fractions of it, by plan, cohort and pair."""
        return np.split(self._between(first, last), self.columns.bounds[1:-1], axis=1)

    def _between(self, first: np.ndarray, last: np.ndarray) -> np.ndarray:
        columns = self.columns
        start, end = np.broadcast_arrays(*(self.clock(x)[:, columns.step] for x in (first, last)))
        is_born = columns.is_born[:, None] & (first == 0)
        return self.terms.stepper.rule.values(self.read, start, end, self._births, is_born)

    def map(self, step: int) -> np.ndarray:
        own = slice(*self.columns.bounds[step : step + 2])
        if self._maps is not None:
            return self._maps[:, own]
        return self.terms.stepper.maps(self._coefficients[:, own])

    def stacked(self, values: np.ndarray) -> np.ndarray:
        """Values by cohort or layer and state, with the layers of a cohort in one row."""
        width = self.terms.chain.generator.layers * self.terms.size
        return values.reshape(*values.shape[:-2], -1, width)

    def fatal(self, times: np.ndarray) -> list[np.ndarray]:
        """For each step, the rates of failure at its `times`, by plan, cohort, time and state."""
        ages = times[:, self.columns.step] - self._births
        rates = self.read(self.terms.chain.generator.fatal, ages)
        return np.split(rates, self.columns.bounds[1:-1], axis=1)


class Trajectory:
    """The state probabilities and present values that follow from the transitions and the repair
    `levels`.

    The leading axes of the levels broadcast with the plans. Probabilities are indexed by plan,
    cohort or layer, and state.
    """

    @np.errstate(all="ignore")
    def __init__(self, transitions: TransitionMaps, levels: np.ndarray) -> None:
        self.transitions, self.levels = transitions, levels
        mesh, size = transitions.mesh, transitions.terms.size
        plans = np.broadcast_shapes(levels.shape[:-1], transitions.loss.shape)
        chosen = np.arange(1, size + 1) >= levels[..., None]
        layers = transitions.terms.chain.generator.layers
        probabilities = np.zeros((*plans, layers, size))
        probabilities[..., 0, :] = transitions.start
        self.step_probabilities: list[np.ndarray] = []
        """The state probabilities at the start of each step."""
        self.found: list[np.ndarray] = []
        """The state probabilities just before each intervention."""
        self.yields = np.empty((*plans, len(mesh.interval), 2))
        """Benefit and failure in each step."""
        inspection, repair = np.empty((2, *plans, len(mesh.cuts) - 1))

        for step, interval in enumerate(mesh.interval.tolist()):
            if interval > len(self.found):
                visit = interval - 1
                self.found.append(probabilities)
                treated = (
                    probabilities
                    * (chosen[..., visit, :] * transitions.detection[:, visit])[..., None, :]
                )
                inspection[..., visit] = transitions.inspection_cost[:, visit] * probabilities.sum(
                    axis=(-2, -1)
                )
                repair[..., visit] = (treated.sum(-2) * transitions.repair_costs[:, visit]).sum(-1)
                probabilities = (
                    probabilities - treated + treated @ transitions.moved.swapaxes(-1, -2)
                )
                if transitions.has_cohorts:
                    probabilities = np.concatenate(
                        [probabilities, np.zeros((*plans, 1, size))], axis=-2
                    )
                    treated = treated.sum(-2, keepdims=True)
                probabilities[..., -layers:, 0] += (treated * transitions.renewed[:, None]).sum(-1)
            self.step_probabilities.append(probabilities)
            moved = (transitions.map(step) @ transitions.stacked(probabilities)[..., None])[..., 0]
            probabilities = moved[..., :-2].reshape(probabilities.shape)
            self.yields[..., step, :] = moved[..., -2:].sum(axis=-2)

        by_interval = np.add.reduceat(self.yields, np.flatnonzero(mesh.low == 0), axis=-2)
        survival = np.stack([x.sum(axis=(-2, -1)) for x in (*self.found, probabilities)], axis=-1)
        self.totals = Totals(by_interval[..., 0], by_interval[..., 1], inspection, repair, survival)

    @property
    def gain(self) -> np.ndarray:
        """The net benefit, before the cost of construction."""
        benefit, failure, inspection, repair, _ = (part.sum(axis=-1) for part in self.totals)
        return benefit - self.transitions.loss * failure - inspection - repair

    @cached_property
    def turnover(self) -> float:
        """The sum of the magnitudes of all benefits and costs of one plan, as a scale for
        errors.
        """
        benefit, failure, inspection, repair, _ = (np.abs(part).sum() for part in self.totals)
        return float(benefit + abs(self.transitions.loss[0]) * failure + inspection + repair) or 1.0

    @np.errstate(all="ignore")
    def rates(self, fractions: np.ndarray) -> Rates:
        """The rates at fractions of each step, indexed by plan, step and fraction."""
        transitions, terms = self.transitions, self.transitions.terms
        # A rate may have no value at time zero itself.
        shown, fractions = transitions.clock(fractions), np.maximum(fractions, 1e-12)
        times = transitions.clock(fractions)
        step_probabilities, densities = [], []
        for probabilities, coefficients, fatal in zip(
            self.step_probabilities,
            transitions.between(np.zeros(1), fractions),
            transitions.fatal(times),
            strict=True,
        ):
            moved = terms.stepper.moved(coefficients, transitions.stacked(probabilities))
            moved = moved.reshape(*moved.shape[:-1], -1, terms.size).sum(axis=-2)
            step_probabilities.append(moved.sum(axis=-3))
            densities.append(np.where(moved == 0, 0, moved * fatal).sum(axis=(-3, -1)))
        probabilities = np.stack(step_probabilities, axis=-3)
        benefit = (probabilities * transitions.read(terms.benefits, times)).sum(axis=-1)
        return Rates(shown, probabilities, np.stack(densities, axis=-2), benefit)

    @cached_property
    def sketch(self) -> Rates:
        return self.rates(SKETCH)

    @cached_property
    @np.errstate(all="ignore")
    def errors(self) -> np.ndarray:
        """For each step of one plan, the relative change if it is taken in two parts."""
        transitions = self.transitions
        # The parts are unequal, since with equal ones a symmetric rule would miss a kink near the
        # middle both times.
        parts = transitions.between(np.array([0.0, 0.45]), np.array([0.45, 1.0]))
        changes = []
        for step, probabilities in enumerate(self.step_probabilities):
            maps, before = (
                transitions.terms.stepper.maps(parts[step][0]),
                transitions.stacked(probabilities)[0, ..., None],
            )
            first = maps[:, 0] @ before
            second = maps[:, 1] @ first[:, :-2]
            second[:, -2:] += first[:, -2:]
            changes.append(np.abs(second - transitions.map(step)[0] @ before).sum(axis=(0, 2)))
        table = np.array(changes)
        turnover = self.turnover if np.isfinite(self.turnover) else np.inf
        stake = abs(transitions.loss[0]) / turnover
        at_stake = stake * np.exp(-transitions.discount[0] * transitions.clock(np.ones(1))[0, :, 0])
        lost = (1 + np.minimum(at_stake, 1e4)) * table[:, :-2].sum(axis=1)
        errors = lost + table[:, -2] / turnover + stake * table[:, -1]
        # Beyond its reach, a step and its parts may be wrong alike.
        lengths = np.diff(transitions.clock(np.array([0.0, 1.0])))[0, :, 0]
        is_too_long = lengths > transitions.terms.chain.generator.longest_step
        errors += is_too_long * np.array([x.sum() for x in self.step_probabilities])
        return np.where(np.isnan(errors), np.inf, errors)

    def samples(self) -> np.ndarray:
        """Sorted times all along one plan, at which to check its data."""
        clock = np.sort(self.transitions.clock((np.arange(8) + 0.5) / 8).ravel())
        return clock[clock > 0]

    def fault(self) -> str | None:
        """What is wrong with the data along one plan, if anything."""
        transitions = self.transitions
        try:
            check_order(transitions.edges[0])
            _check_length(transitions)
            transitions.terms.check(transitions.read, self.samples(), transitions.edges[0, 1:-1])
        except ModelError as error:
            return str(error)
        return None


def _check_length(transitions: TransitionMaps) -> None:
    period, life = transitions.terms.chain.generator.period, transitions.edges[0, -1]
    if period and life > MOST_PERIODS * period:
        raise ModelError(
            f"The plan lasts {life / period:.6g} steps of its transition matrix, but at most "
            f"{MOST_PERIODS} can be followed. Give a power of the matrix with a longer step, or "
            "a shorter lifetime."
        )


def resolved(trajectory: Trajectory, accuracy: Accuracy = PLAN_STEPS) -> tuple[Trajectory, float]:
    """One plan's trajectory on a mesh that is fine enough, and its estimated relative error."""
    if trajectory.errors.sum() > accuracy.kept:
        trajectory, _ = refine(trajectory, lambda x: x.errors, _split, accuracy.target, MOST_STEPS)
    return trajectory, float(trajectory.errors.sum())


def _split(trajectory: Trajectory, chosen: np.ndarray) -> Trajectory | None:
    transitions, mesh = trajectory.transitions, trajectory.transitions.mesh
    is_undefined = np.isinf(trajectory.errors)
    if is_undefined.any():
        if trajectory.fault():
            return None
        # Only the first such step is the cause, since the later ones start from its result.
        chosen = np.arange(len(chosen)) == is_undefined.argmax()
    chosen = chosen & (mesh.high - mesh.low > 1e-12 * np.maximum(mesh.low, 1e-40))
    if not chosen.any():
        return None
    return Trajectory(
        TransitionMaps(transitions.terms, transitions.read, transitions.edges, mesh.split(chosen)),
        trajectory.levels,
    )

"""Histories of single structures under a plan, jump by jump.

It takes the times and levels from the plan's trajectory, but none of its integration, so it is an
independent check.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..algebra.checkpoint import checkpoint
from ..errors import ModelError
from ..lifecycle.simulation.simulation import SimulatedMean
from .evaluation.trajectory import Trajectory
from .markov.generator import accumulated
from .markov.stepwise import Stepwise

MOST_HISTORIES = 5_000_000
_BATCH = 100_000
_CELLS = 4096
_MOST_JUMPS = 2000  # to a state that is no worse, in one interval
_PARTS = ("benefit", "inspection", "repair", "failure")


@dataclass(frozen=True, eq=False)
class PlanSimulation:
    """Means over the histories, beside the computed values. `outcomes` holds the net present
    benefit of each history, and `failed` counts those that ended in failure."""

    net_benefit: SimulatedMean
    parts: Mapping[str, SimulatedMean]
    failure_probability: SimulatedMean
    histories: int
    failed: int
    outcomes: np.ndarray = field(repr=False)

    @property
    def agrees(self) -> bool:
        """Whether all estimates agree with the model."""
        estimates = [self.net_benefit, self.failure_probability, *self.parts.values()]
        return all(estimate.agrees for estimate in estimates)


def simulate(trajectory: Trajectory, cost: float, histories: int, seed: int) -> PlanSimulation:
    tables, random = _Tables(trajectory), np.random.default_rng(seed)
    fleet = _SteppedFleet if tables.generator.period else _Fleet
    money, has_failed = np.zeros((len(_PARTS), histories)), np.empty(histories)
    for first in range(0, histories, _BATCH):
        stock = fleet(tables, money[:, first : first + _BATCH], random)
        for visit, end in enumerate(trajectory.transitions.edges[0, 1:]):
            stock.deteriorate(end)
            if visit < len(trajectory.levels):
                stock.intervene(visit, trajectory.levels[visit])
        has_failed[first : first + _BATCH] = stock.state == tables.size

    transitions, loss = trajectory.transitions, trajectory.transitions.loss[0]
    benefit, failure, inspection, repair, _ = (part.sum() for part in trajectory.totals)
    computed = benefit, -inspection, -repair, -loss * failure
    stakes = (
        benefit,
        transitions.inspection_cost.sum(),
        transitions.repair_costs.max(initial=0),
        loss,
    )
    outcomes = money.sum(axis=0) - cost
    return PlanSimulation(
        _estimate(outcomes, trajectory.gain[0] - cost, loss),
        dict(zip(_PARTS, map(_estimate, money, computed, stakes), strict=True)),
        _estimate(has_failed, 1 - trajectory.totals.survival[0, -1], 1.0),
        histories,
        int(has_failed.sum()),
        outcomes,
    )


def _estimate(values: np.ndarray, computed: float, stake: float) -> SimulatedMean:
    """The mean and its standard error.

    The error allows for one more rare event of the size `stake`, since the sample may hold none.
    """
    error = math.hypot(values.std(ddof=1) / math.sqrt(len(values)), stake / len(values))
    return SimulatedMean(float(values.mean()), error, float(computed))


def _clock(end: float) -> np.ndarray:
    """A grid of times with equal cells, and finer ones near zero, where rates may be singular and
    discounting is least.
    """
    return end * np.union1d(np.linspace(0, 1, _CELLS + 1), np.geomspace(1e-12, 1, _CELLS // 2))


class _Tables:
    """The accumulated rates by age, and the accumulated present benefit by time."""

    def __init__(self, trajectory: Trajectory) -> None:
        self.transitions = transitions = trajectory.transitions
        terms, read, life = transitions.terms, transitions.read, transitions.edges[0, -1]
        self.size, self.generator = terms.size, terms.chain.generator
        self.age = read([terms.chain.age])[0, 0]
        self.ages, self.times = _clock(self.age + life), _clock(life)
        if self.generator.period is None:
            exposure = self.generator.exposure(read, self.ages)
            self.increments = np.diff(exposure, axis=0)
            self.exits = [self.generator.exits(state) for state in range(self.size)]
            self.leaving = [np.maximum.accumulate(exposure @ x.sum(axis=1)) for x in self.exits]
        self.earned = accumulated(
            read, terms.benefits, self.times, transitions.discount[0]
        ).T.copy()


class _Fleet:
    """Many simulated structures.

    If the chain has no cohorts, nothing resets their age, which then equals the calendar time.
    """

    def __init__(self, tables: _Tables, money: np.ndarray, random: np.random.Generator) -> None:
        """`money` takes the present value of each part, in a column for each structure."""
        self._tables, self._random, self.money = tables, random, money
        start, count = tables.transitions.start[0], money.shape[1]
        self.state = self._draw(np.append(start, 1 - start.sum()), count)
        self.time, self.birth = np.zeros(count), np.full(count, -tables.age)

    def _draw(self, weights: np.ndarray, count: int) -> np.ndarray:
        """Random indices, drawn with one row of weights for all or with a row for each."""
        sums = np.cumsum(np.maximum(weights, 0), axis=-1)
        drawn = (sums < self._random.random((count, 1)) * sums[..., -1:]).sum(axis=-1)
        return np.minimum(drawn, weights.shape[-1] - 1)

    def deteriorate(self, end: float) -> None:
        size = self._tables.size
        for _ in range(_MOST_JUMPS):
            pending = np.flatnonzero((self.time < end) & (self.state < size))
            if not pending.size:
                return
            for state in range(self.state[pending].min(), size):
                who = pending[(self.state[pending] == state) & (self.time[pending] < end)]
                if who.size:
                    self._leave(state, who, end)
        raise ModelError(
            f"A history returns to a better state more than {_MOST_JUMPS} times between two "
            "interventions, which is too many to simulate. Merge the states that it swings between."
        )

    def _stay(self, state: int, who: np.ndarray, until: np.ndarray) -> None:
        earned = np.interp([self.time[who], until], self._tables.times, self._tables.earned[state])
        self.money[0, who] += earned[1] - earned[0]
        self.time[who] = until

    def _leave(self, state: int, who: np.ndarray, end: float) -> None:
        """Advance the structures to their next jump, or to `end` if that comes first."""
        tables = self._tables
        leaving, birth, now = tables.leaving[state], self.birth[who], self.time[who]
        due = np.interp(now - birth, tables.ages, leaving)
        due += self._random.standard_exponential(who.size)
        then = birth + np.interp(due, leaving, tables.ages, right=np.inf)
        jumps, then = then < end, np.clip(then, now, end)
        self._stay(state, who, then)

        who, exits = who[jumps], tables.exits[state]
        targets, profiles = np.flatnonzero(exits.any(axis=0)), np.flatnonzero(exits.any(axis=1))
        if targets.size > 1:
            cells = np.searchsorted(leaving, due[jumps]) - 1
            weights = tables.increments[np.ix_(cells, profiles)] @ exits[np.ix_(profiles, targets)]
            targets = targets[self._draw(weights, who.size)]
        self._enter(who, targets)

    def _enter(self, who: np.ndarray, states: np.ndarray) -> None:
        tables, transitions = self._tables, self._tables.transitions
        self.state[who] = states
        failed = who[self.state[who] == tables.size]
        self.money[3, failed] = -transitions.loss[0] * np.exp(
            -transitions.discount[0] * self.time[failed]
        )

    def intervene(self, visit: int, level: int) -> None:
        transitions, size = self._tables.transitions, self._tables.size
        who = np.flatnonzero(self.state < size)
        self.money[1, who] -= transitions.inspection_cost[0, visit]
        is_found = self._random.random(who.size) < transitions.detection[0, visit, self.state[who]]
        who = who[is_found & (self.state[who] + 1 >= level)]
        self.money[2, who] -= transitions.repair_costs[0, visit, self.state[who]]
        # The last outcome is renewal; the others are states at the age reached.
        outcomes = np.vstack([transitions.moved[0], transitions.renewed[0]]).T
        drawn = self._draw(outcomes[self.state[who]], who.size)
        self.state[who] = drawn % size
        if transitions.has_cohorts:
            self.birth[who[drawn == size]] = transitions.edges[0, visit + 1]


class _SteppedFleet(_Fleet):
    """Structures that each draw their next state once in every step of a transition matrix."""

    def __init__(self, tables: _Tables, money: np.ndarray, random: np.random.Generator) -> None:
        super().__init__(tables, money, random)
        assert isinstance(tables.generator, Stepwise)
        self._period = tables.generator.period
        self._rows = tables.generator.matrix(tables.transitions.read).T
        self._due = random.random(len(self.state))
        """The moment of each structure's next draw, in steps."""

    def deteriorate(self, end: float) -> None:
        size = self._tables.size
        while (who := np.flatnonzero((self._due * self._period < end) & (self.state < size))).size:
            checkpoint()
            states = self._draw(self._rows[self.state[who]], who.size)
            moves = states != self.state[who]
            self._wait(who[moves], self._due[who[moves]] * self._period)
            self._enter(who[moves], states[moves])
            self._due[who] = np.floor(self._due[who]) + 1 + self._random.random(who.size)
        who = np.flatnonzero(self.state < size)
        self._wait(who, np.full(who.size, end))

    def _wait(self, who: np.ndarray, until: np.ndarray) -> None:
        states = self.state[who]
        for state in np.unique(states):
            self._stay(state, who[states == state], until[states == state])

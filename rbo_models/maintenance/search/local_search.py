"""Other repair levels and other times, for the solver to start from after an optimum."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...algebra.expression import walk
from ...algebra.roles import Binding, ProblemView, Proposal
from ...algebra.state import State
from ...algebra.variables import Design
from ...numerics.floors import TINY
from ..evaluation.interventions import interventions
from ..evaluation.trajectory import Totals, Trajectory
from ..markov.formulas import FormulaReader
from . import starts
from .induction import induced
from .population import Population

if TYPE_CHECKING:
    from ..source import RepairChoice

_MOST_NEIGHBOURS = 16
_MOST_PAIRS = 6
_MOST_RESTARTS = 15
_LARGE = 500  # states times interventions
_MOST_PROBABILITIES = 100_000  # in one batch of trajectories
_WORTHWHILE = 1e-7  # of the objective
_BENEFIT_OF_DOUBT = 2.0
_STEP = 1e-4
_AT_THE_END = 0.99  # of the lifetime
# as a share of the cost of an inspection; better times may still make up for such a loss
_CLOSE = 0.3


def proposals(
    choice: RepairChoice, state: State, problem: ProblemView, active: Sequence[Binding] | None
) -> Iterator[Proposal]:
    """In turn: a start that is better as it stands, other levels, and new starts."""
    if active is None:
        yield from _all_restarts(choice, state)
        return
    if not active:
        yield from _better_start(choice, state)
    is_rugged = bool(active) or _has_surplus(choice.trajectory)
    if any(level is None for level in choice.source.terms.levels):
        population = Population(choice.source, state, problem, [x.constraint for x in active])
        for levels in _other_levels(choice, population, active, is_rugged):
            yield Proposal(choice.with_levels(levels, choice.mesh))
    yield from _recounted(choice, state)
    if is_rugged:
        yield from _all_restarts(choice, state)


def fresh_starts(choice: RepairChoice, state: State) -> Iterator[Proposal]:
    yield from _recounted(choice, state)
    yield from _all_restarts(choice, state)


def _other_levels(
    choice: RepairChoice, population: Population, active: Sequence[Binding], is_rugged: bool
) -> Iterator[np.ndarray]:
    """The levels from backward induction, and then those that differ at one or two interventions.

    A problem `is_rugged` if it is likely to have many local optima.
    """
    divisor = _budget_divisor(choice) if is_rugged else 1
    around = _LocalLagrangian(population, choice.trajectory, [x.shadow_price for x in active])
    levels = induced(choice.trajectory, around.unit_values())[0].levels
    is_new = not np.array_equal(levels, choice.levels)
    if is_new:
        yield levels
    # The estimated gains are reliable only if the plan alone decides the objective.
    is_plain = not active and set(population.held).isdisjoint(choice.source.inputs)
    singles = np.eye(len(levels), dtype=int)
    for neighbour, gain in around.neighbours(singles)[: _MOST_NEIGHBOURS // divisor]:
        is_hopeful = gain > _WORTHWHILE * around.size or not is_plain
        if is_hopeful and not (is_new and np.array_equal(neighbour, levels)):
            yield neighbour
    if is_rugged:
        # One intervention may have to give way for the next to gain.
        pairs = np.vstack([singles[1:] - singles[:-1], singles[1:] + singles[:-1]])
        for neighbour, gain in around.neighbours(pairs)[: _MOST_PAIRS // divisor]:
            if gain > _WORTHWHILE * around.size:
                yield neighbour


def _budget_divisor(choice: RepairChoice) -> int:
    """The factor by which a large plan gets fewer alternatives, since each alternative costs a
    solve.
    """
    return 4 if choice.source.terms.size * len(choice.levels) > _LARGE else 1


class _LocalLagrangian:
    """The Lagrangian near an optimum, by differences."""

    def __init__(self, population: Population, trajectory: Trajectory, prices: list[float]) -> None:
        self._population, self._trajectory = population, trajectory
        self._prices = population.sign * np.array(prices)
        centre, spans = population.centre, population.upper - population.lower
        steps = _STEP * np.maximum(np.abs(centre), np.where(np.isfinite(spans), spans / 100, 1e-2))
        is_free = (centre - steps > population.lower) & (centre + 2 * steps < population.upper)
        self._moves = np.diag(steps)[is_free]
        moves = np.vstack([np.zeros(len(centre)), self._moves, -self._moves])
        self._transitions = population.transitions(centre + moves, trajectory.transitions.mesh)
        self._values = self._lagrangian(Trajectory(self._transitions, trajectory.levels))
        self.size = abs(self._values[0])

    def _lagrangian(self, trajectory: Trajectory, totals: Totals | None = None) -> np.ndarray:
        objective, left, right = self._population.judge(trajectory, totals)
        with np.errstate(all="ignore"):
            return objective + np.tensordot(self._prices, right - left, 1)

    def unit_values(self) -> Totals:
        """The derivative of the Lagrangian by each of the plan's totals."""
        trajectory = self._trajectory
        ends = np.cumsum([part.shape[-1] for part in trajectory.totals])[:-1]
        flat = np.hstack(trajectory.totals)[0]
        sizes = Totals(trajectory.turnover, 1e-3, trajectory.turnover, trajectory.turnover, 1e-3)
        steps = 1e-6 * np.repeat(sizes, [part.shape[-1] for part in trajectory.totals])
        moved = flat + np.vstack([np.zeros(len(flat)), np.diag(steps)])
        values = self._lagrangian(trajectory, Totals(*np.split(moved, ends, axis=1)))
        return Totals(*np.split(np.nan_to_num(values[1:] - values[0]) / steps, ends))

    def neighbours(self, steps: np.ndarray) -> list[tuple[np.ndarray, float]]:
        """The levels plus and minus each row of `steps`, each with its estimated gain after the
        designs have been optimized again.
        """
        trajectory, count = self._trajectory, len(self._moves)
        terms = trajectory.transitions.terms
        least = starts.lowest_levels(terms)
        others = trajectory.levels + np.vstack([-steps, steps])
        others = others[
            np.all((least <= others) & (others <= starts.highest_levels(terms)), axis=1)
        ]
        if not len(others):
            return []
        batches = np.array_split(
            others, 1 + others.size * count * terms.size // _MOST_PROBABILITIES
        )
        values = [
            self._lagrangian(Trajectory(self._transitions, x[:, None])) for x in batches if len(x)
        ]
        changes = np.vstack(values) - self._values
        gradients = (changes[:, 1 : count + 1] - changes[:, count + 1 :]) / 2
        hessian = self._hessian
        if not (np.isfinite(changes).all() and np.isfinite(hessian).all()):
            return [(levels, np.inf) for levels in others]
        sizes, ways = np.linalg.eigh(hessian)
        # The gain of a Newton step. In a direction without curvature, the step is bounded.
        along = np.abs(gradients @ ways)
        lengths = np.minimum(along / np.maximum(np.abs(sizes), TINY), 1 / _STEP)
        gains = changes[:, 0] + _BENEFIT_OF_DOUBT * (along * lengths).sum(axis=1) / 2
        return [(others[i], gains[i]) for i in np.argsort(-gains)]

    @cached_property
    def _hessian(self) -> np.ndarray:
        """The Hessian, in units of the steps."""
        population, count = self._population, len(self._moves)
        middle, (ahead, behind) = self._values[0], self._values[1:].reshape(2, count)
        hessian = np.diag(ahead + behind - 2 * middle)
        rows, columns = np.triu_indices(count, 1)
        for first in range(0, len(rows), 256):
            row, column = rows[first : first + 256], columns[first : first + 256]
            designs = population.centre + self._moves[row] + self._moves[column]
            transitions = population.transitions(designs, self._transitions.mesh)
            both = self._lagrangian(Trajectory(transitions, self._trajectory.levels))
            hessian[row, column] = hessian[column, row] = both - ahead[row] - ahead[column] + middle
        return hessian


def _has_surplus(trajectory: Trajectory) -> bool:
    """Whether an interval has almost vanished, or an intervention is idle or does not pay."""
    lengths, totals = np.diff(trajectory.transitions.edges[0]), trajectory.totals
    is_empty = trajectory.levels > trajectory.transitions.terms.size
    is_vain = totals.repair[0] < 0.05 * totals.inspection[0]
    is_dear = np.array([row.margin < 0 for row in interventions(trajectory)], dtype=bool)
    return bool(np.any(lengths <= 0.02 * lengths.mean()) or np.any(is_empty | is_vain | is_dear))


def _recounted(choice: RepairChoice, state: State) -> Iterator[Proposal]:
    """Starts with one intervention more or one less during the life.

    The unused ones are placed at its end.
    """
    source, trajectory = choice.source, choice.trajectory
    specification, edges = source.timetable.specification, trajectory.transitions.edges[0]
    if specification.times is not None:
        return
    used = np.append(edges[edges < _AT_THE_END * edges[-1]], edges[-1])
    for count in (len(used) - 1, len(used) + 1):
        if not 2 <= count <= len(edges) or len(used) < 2:
            continue
        spread = np.interp(np.linspace(0, 1, count), np.linspace(0, 1, len(used)), used)
        if specification.lifetime is None:
            spread *= np.sqrt((count - 1) / (len(used) - 1))
        guess = np.pad(spread, (0, len(edges) - count), mode="edge")
        gain = starts.best_trajectory(source.terms, FormulaReader(state), guess).gain[0]
        if gain > trajectory.gain[0] - _CLOSE * trajectory.totals.inspection[0].max():
            yield Proposal(choice.with_levels(None), source.timetable.design(guess))


def default_qualities(choice: RepairChoice) -> dict[Design, float]:
    nodes = walk(choice.source.terms.qualities)
    return {node: node.default_start for node in nodes if isinstance(node, Design)}


def _guessed_edges(choice: RepairChoice, read: FormulaReader) -> list[np.ndarray]:
    terms, timetable = choice.source.terms, choice.source.timetable
    guesses = (
        starts.outlook(terms, timetable.specification, read).guesses if timetable.designs else []
    )
    return guesses or [read(timetable.edges)[0]]


def _better_start(choice: RepairChoice, state: State) -> Iterator[Proposal]:
    """The first guess of the times at the current design, if it is better without any solve."""
    source, qualities, gain = choice.source, default_qualities(choice), choice.trajectory.gain[0]
    read, first = FormulaReader(state.copy(qualities)), source.timetable.first
    if first and first.values.items() <= read.state.values.items() and first.gain <= gain:
        return
    edges = _guessed_edges(choice, read)[0]
    if starts.best_trajectory(source.terms, read, edges).gain[0] > gain:
        yield Proposal(choice.with_levels(None), source.timetable.design(edges) | qualities)


def _all_restarts(choice: RepairChoice, state: State) -> Iterator[Proposal]:
    """Each guess of the times, with the best levels and with a few uniform ones."""
    terms, timetable = choice.source.terms, choice.source.timetable
    qualities = default_qualities(choice)
    guesses = _guessed_edges(choice, FormulaReader(state.copy(qualities)))
    if timetable.specification.lifetime is None and timetable.specification.times is None:
        guesses = [guesses[0], 0.6 * guesses[0]]
    is_free = np.array([level is None for level in terms.levels], dtype=bool)
    least = starts.lowest_levels(terms)
    spread = np.unique(np.linspace(1, terms.size + 1, 4 * is_free.any()).round().astype(int))
    levels = [None, *(np.where(is_free, np.maximum(level, least), least) for level in spread)]
    for own, edges in list(itertools.product(levels, guesses))[
        : _MOST_RESTARTS // _budget_divisor(choice)
    ]:
        yield Proposal(choice.with_levels(own), timetable.design(edges) | qualities)

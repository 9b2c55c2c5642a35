"""The best times of a plan among the whole steps of a transition matrix.

The plan's own intervals are held during a solve, as its levels are, so this search alone moves
them. A user's designs in the times are left to the solver between whole steps, but are held too
when they start at one, since the plan has a corner there.
"""

from __future__ import annotations

import itertools
import operator
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from ...algebra.expression import Expression, walk
from ...algebra.roles import Binding, ProblemView, Proposal
from ...algebra.state import State
from ...algebra.variables import Design, bounds_of
from ..evaluation.mesh import Mesh
from ..evaluation.trajectory import MOST_STEPS, Trajectory, TransitionMaps
from ..markov.formulas import FormulaReader
from ..markov.whole_steps import BAND
from ..timetable import SteppedTimetable
from . import local_search, starts
from .population import Population, violations

if TYPE_CHECKING:
    from ..source import RepairChoice

_WORTHWHILE = 1e-8  # of the objective
_SLACK = 1e-7  # of a constraint's right side
_ASIDE = 0.4  # steps
_MOST_MOVES = 100
_MOST_SOLVES = 8  # of each kind of alternative
_MOST_NUMBERS = 2_000_000  # in the transition matrices of one batch
_LONGEST_BLOCK = 3
_RADII = {1: 8, 2: 4, 3: 2, 4: 1}
"""For so many moving times, all combinations of moves up to so many steps are tried."""


class _RatedPlan(NamedTuple):
    """`merit` is how far the constraints without a price are broken, and then minus the Lagrangian.
    Lower is better.
    """

    merit: tuple[float, float]
    steps: np.ndarray
    levels: np.ndarray

    def beats(self, other: _RatedPlan) -> bool:
        if self.merit[0] != other.merit[0]:
            return self.merit[0] < other.merit[0]
        return self.merit[1] < other.merit[1] - _WORTHWHILE * abs(other.merit[1])


_merit = operator.attrgetter("merit")


def proposals(
    choice: RepairChoice, state: State, problem: ProblemView, active: Sequence[Binding] | None
) -> Iterator[Proposal]:
    lattice = _WholeStepPlans(choice, state, problem, active or ())
    if lattice.designs:
        (here,) = lattice.ranked(lattice.steps[None], choice.levels[None], 1)
        found = lattice.climbed(lattice.steps, choice.levels)
        if lattice.is_coupled and found.beats(here):
            yield lattice.proposal(found)
        if lattice.users:
            yield from _off_corners(lattice, here, is_blind=active is None or lattice.is_held)
        if choice.source.timetable.designs:
            yield from _other_basins(lattice, here, choice, state)
            return
    yield from local_search.proposals(choice, state, problem, active)


def _off_corners(lattice: _WholeStepPlans, here: _RatedPlan, is_blind: bool) -> Iterator[Proposal]:
    """The test of optimality in a corner: the Lagrangian must not rise to either side."""
    moves = np.vstack([lattice.blocks, -lattice.blocks])
    for found in lattice.ranked(here.steps + 2 * BAND * moves, here.levels[None], 3):
        if found.beats(here):
            yield lattice.proposal(found)
    for way in (-_ASIDE, _ASIDE) if is_blind else ():
        yield lattice.proposal(here._replace(steps=here.steps + way * lattice.is_moving))


def _other_basins(
    lattice: _WholeStepPlans, here: _RatedPlan, choice: RepairChoice, state: State
) -> Iterator[Proposal]:
    """The ends of climbs from other levels and from fresh starts, and then the nearest plans.

    Where the solver has designs to adapt, a plan that is worse as it stands may still win.
    """
    ends = [lattice.climbed(here.steps, here.levels)]
    for start in local_search.fresh_starts(choice, state):
        start.implicit.inner_solve(state.copy(start.design), False)
        trajectory = cast("RepairChoice", start.implicit).trajectory
        steps = trajectory.transitions.edges[0] / lattice.period
        ends.append(lattice.climbed(steps, trajectory.levels))
    for _ in range(_MOST_MOVES):
        best = min([here, *ends], key=_merit)
        others = lattice.ranked(best.steps[None], lattice.other_levels(best.levels), _MOST_SOLVES)
        ends += [lattice.climbed(x.steps, x.levels, keeps_levels=True) for x in others]
        if not min([best, *ends], key=_merit).beats(best):
            break
    distinct = {(*x.steps.round(6), *x.levels): x for x in [*ends, here]}.values()
    ranked = sorted((x for x in distinct if x is not here), key=_merit)
    if not lattice.is_coupled:
        yield from (lattice.proposal(x) for x in ranked[:2] if x.beats(here))
        return
    yield from map(lattice.proposal, ranked[: _MOST_SOLVES // 2])
    moves = np.eye(len(here.steps))[lattice.is_moving] if lattice.is_held else lattice.blocks
    count = 2 * len(moves) if lattice.is_held else _MOST_SOLVES
    near = lattice.ranked(here.steps + np.vstack([moves, -moves]), here.levels[None], count)
    yield from map(lattice.proposal, near)
    if resets := local_search.default_qualities(choice):
        yield lattice.proposal(here, resets)


class _WholeStepPlans:
    """The edges of a plan in units of the step, and the designs that move them."""

    def __init__(
        self, choice: RepairChoice, state: State, problem: ProblemView, active: Sequence[Binding]
    ) -> None:
        self._choice, self._state, self._constraints = choice, state, problem.constraints
        assert isinstance(choice.source.timetable, SteppedTimetable)
        self._timetable, self._terms = choice.source.timetable, choice.source.terms
        self._population = Population(choice.source, state, problem, problem.constraints)
        self.period = self._timetable.period
        self.steps = choice.trajectory.transitions.edges[0] / self.period

        own, behind = set(self._timetable.designs), set(walk(self._timetable.edges))
        movable = [x for x in problem.designs.values() if x.lower < x.upper and x not in own]
        self.users = [x for x in movable if x in behind]
        """The user's designs in the times."""
        self.designs = [*self.users, *self._timetable.designs]
        self.is_held = not behind.isdisjoint(self._population.held)
        """Whether the times also enter a part of the model that the merits do not follow."""
        self.is_coupled = bool(movable) or self.is_held
        self.is_moving = np.array([_holds(x, self.designs) for x in self._timetable.edges])

        # A price says what a solver would pay to restore a constraint, so it needs a free design.
        prices = {x.constraint: x.shadow_price for x in active if movable}
        self._prices = np.array([prices.get(x, 0.0) for x in problem.constraints])
        self._prices *= self._population.sign
        self._known: dict[tuple[float, ...], _RatedPlan] = {}

    @cached_property
    def blocks(self) -> np.ndarray:
        """A row of ones and zeros for each run of neighbouring edges that may move together."""
        places, index = np.flatnonzero(self.is_moving), np.arange(len(self.is_moving))
        runs = [
            self.is_moving & (first <= index) & (index <= last)
            for first, last in itertools.combinations_with_replacement(places, 2)
            if last - first < _LONGEST_BLOCK or last == places[-1]
        ]
        return np.array(runs, dtype=float)

    @cached_property
    def _moves(self) -> np.ndarray:
        singles = np.eye(len(self.steps))[self.is_moving]
        # Under a constraint, one time may have to give way for the next.
        moves = [*(size * self.blocks for size in (1, 3, 9)), singles[1:] - singles[:-1]]
        if radius := _RADII.get(len(singles)):
            box = itertools.product(range(-radius, radius + 1), repeat=len(singles))
            moves.append(np.array(list(box)) @ singles)
        return np.unique(np.vstack([*moves, -np.vstack(moves)]), axis=0)

    def other_levels(self, levels: np.ndarray) -> np.ndarray:
        """The levels that differ by one at one intervention."""
        singles = np.eye(len(levels), dtype=int)
        others = levels + np.vstack([singles, -singles])
        least, most = starts.lowest_levels(self._terms), starts.highest_levels(self._terms)
        return others[((least <= others) & (others <= most)).all(axis=1)]

    def climbed(
        self, steps: np.ndarray, levels: np.ndarray, keeps_levels: bool = False
    ) -> _RatedPlan:
        """The end of a walk by the best move each time, from the nearest whole steps."""
        steps = np.where(self.is_moving, steps.round(), steps)
        (best,), path = self.ranked(steps[None], levels[None], 1), []
        for _ in range(_MOST_MOVES):
            if (key := (keeps_levels, *best.steps.round(6), *best.levels)) in self._known:
                best = self._known[key]
                break
            path.append(key)
            found = self.ranked(best.steps + self._moves, best.levels[None], 1)
            if not (keeps_levels or found[0].beats(best)):
                found = self.ranked(best.steps[None], self.other_levels(best.levels), 1)
            if not (found and found[0].beats(best)):
                break
            best = found[0]
        self._known |= dict.fromkeys(path, best)
        return best

    def proposal(self, found: _RatedPlan, more: Mapping[Design, float] | None = None) -> Proposal:
        values = self._design(found.steps[None])[0].tolist()
        design = {**(more or {}), **dict(zip(self.designs, values, strict=True))}
        return Proposal(self._choice.with_levels(found.levels, self._choice.mesh), design)

    def ranked(self, steps: np.ndarray, levels: np.ndarray, count: int) -> list[_RatedPlan]:
        """The best few of the plans. Either the steps or the levels may be one row for all."""
        if not len(levels):
            return []
        total = max(len(steps), len(levels))
        designs = np.broadcast_to(self._design(steps), (total, len(self.designs)))
        levels = np.broadcast_to(levels, (total, levels.shape[1]))
        edges = self._reader(designs)(self._timetable.edges)
        mesh = self._mesh(edges)
        batch = max(_MOST_NUMBERS // (len(mesh.interval) * (2 * self._terms.size + 20) ** 2), 8)
        merits = np.vstack(
            [
                self._merits(
                    designs[k : k + batch], edges[k : k + batch], levels[k : k + batch], mesh
                )
                for k in range(0, total, batch)
            ]
        )
        return [
            _RatedPlan((merits[k, 0], merits[k, 1]), edges[k] / self.period, levels[k])
            for k in np.lexsort(merits.T[::-1])[:count]
        ]

    def _merits(
        self, designs: np.ndarray, edges: np.ndarray, levels: np.ndarray, mesh: Mesh
    ) -> np.ndarray:
        transitions = TransitionMaps(self._terms, self._reader(designs), edges, mesh)
        objective, left, right = self._population.judge(Trajectory(transitions, levels))
        broken = violations(self._constraints, left, right)[self._prices == 0]
        broken = np.where(broken > _SLACK, broken, 0).sum(axis=0)
        broken[np.diff(edges).min(axis=1) < -1e-9 * self.period] = np.inf
        merits = np.column_stack([broken, -objective - self._prices @ (right - left)])
        return np.where(np.isnan(merits).any(axis=1, keepdims=True), np.inf, merits)

    def _reader(self, designs: np.ndarray) -> FormulaReader:
        known: dict[Expression, np.ndarray] = dict(zip(self.designs, designs.T, strict=False))
        return FormulaReader(self._state, known, len(designs))

    def _mesh(self, edges: np.ndarray) -> Mesh:
        """The plan's mesh, with equal steps where that is too coarse for these edges."""
        needed = np.diff(edges).max(axis=0) / self._terms.chain.generator.longest_step
        return Mesh(
            tuple(
                cuts
                if not need * np.diff(cuts).max() > 1
                else np.linspace(0, 1, min(int(need), MOST_STEPS) + 2)
                for cuts, need in zip(self._choice.mesh.cuts, needed, strict=True)
            )
        )

    def _design(self, steps: np.ndarray) -> np.ndarray:
        """For each row of `steps`, the designs that give those edges, or come nearest to them."""
        edges, own = steps * self.period, self._timetable.designs
        values = np.empty((len(steps), len(self.designs)))
        if self.users:
            values[:, : len(self.users)] = self._user_design(edges)
        if own:
            values[:, len(self.users) :] = self._timetable.intervals(edges)
        return np.clip(values, *bounds_of(self.designs))

    def _user_design(self, edges: np.ndarray) -> np.ndarray:
        """One Newton step is enough, since formulas of times are nearly always linear."""
        specification = self._timetable.specification
        centre = np.array([self._state.values[x] for x in self.users])
        sizes = 1e-4 * np.maximum(np.abs(centre), 1e-3)
        read = self._reader(centre + np.vstack([0 * sizes, np.diag(sizes)]))
        given = read(specification.expressions())
        first = 1 if specification.times is not None else specification.count + 1
        wanted = edges[:, first : first + given.shape[1]] - given[0]
        return centre + wanted @ np.linalg.pinv((given[1:] - given[0]) / sizes[:, None])


def _holds(expression: Expression, designs: Sequence[Design]) -> bool:
    return not set(walk([expression])).isdisjoint(designs)

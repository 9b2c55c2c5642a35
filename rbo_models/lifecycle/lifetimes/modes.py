"""The beta-points of several limit states at the same ages."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import casadi
import numpy as np

from ...algebra.expression import Alias, Apply, Constant, Expression, is_formula, walk
from ...algebra.implicit import Check
from ...algebra.kernel import Kernel
from ...algebra.program import Program
from ...algebra.state import State
from ...algebra.variables import time
from ...reliability.form.beta_points import BetaPoints, Indices
from ...reliability.form.limit_state import LimitState
from ...reliability.form.search.search import find
from ...reliability.form.search.search_state import Target


@dataclass(frozen=True, eq=False)
class Modes:
    """Immutable, with the methods of an implicit.

    Modes that differ only in the names of their variables share their `points`. `places` says
    which of those each mode has.
    """

    points: tuple[BetaPoints, ...]
    places: tuple[int, ...]

    @classmethod
    def of(cls, limit_states: Sequence[LimitState]) -> Modes:
        numbers: dict[Hashable, int] = {}
        kinds: dict[int, LimitState] = {}
        shapes = [_shape(mode, numbers) for mode in limit_states]
        for shape, mode in zip(shapes, limit_states, strict=True):
            kinds.setdefault(shape, mode)
        order = {shape: place for place, shape in enumerate(kinds)}
        return cls(tuple(map(BetaPoints, kinds.values())), tuple(order[x] for x in shapes))

    @property
    def by_mode(self) -> list[BetaPoints]:
        return [self.points[place] for place in self.places]

    def at(self, ages: np.ndarray) -> Modes:
        return Modes(tuple(own.moved({time: ages}) for own in self.points), self.places)

    def settled(self, state: State, thorough: bool) -> Modes:
        points = [own.copy() for own in self.points]
        BetaPoints.settle_all(points, state, thorough)
        return Modes(tuple(_handed_on(own, state, thorough) for own in points), self.places)

    def adopted(self, unknowns: np.ndarray, ages: np.ndarray) -> Modes:
        """With a solver's points, which it has found at these `ages`."""
        points = [own.copy() for own in self.points]
        ends = np.cumsum([len(own.start()) for own in points], dtype=int)
        for own, part in zip(points, np.split(unknowns, ends), strict=False):
            own.adopt(part)
            own.nodes = {time: ages}
        return Modes(tuple(points), self.places)

    def layout(self) -> Hashable:
        return tuple(own.layout() for own in self.points)

    def lower(self, program: Program) -> list[Indices]:
        parts = [own.lower(program) for own in self.points]
        return [parts[place] for place in self.places]

    def start(self) -> np.ndarray:
        return np.concatenate([np.empty(0), *(own.start() for own in self.points)])

    def data(self) -> np.ndarray:
        return np.concatenate([np.empty(0), *(own.data() for own in self.points)])

    def checks(self, state: State) -> list[Check]:
        return [check for own in self.points for check in own.report(state).checks]


def _handed_on(own: BetaPoints, state: State, thorough: bool) -> BetaPoints:
    """Where the design point changes its place between two ages, each side tries the other's.

    Otherwise the index would jump there, since a search may miss a point that is barely nearer.
    """
    turns = np.linalg.norm(np.diff(own.alphas, axis=0), axis=1)
    padded = np.pad(turns, 1)
    is_break = turns > 0.05 + 4 * np.minimum(padded[:-2], padded[2:])
    (breaks,) = np.nonzero(is_break & own.in_reach[1:] & own.in_reach[:-1])
    if not len(breaks):
        return own
    template, sides = own.surface.template, np.union1d(breaks, breaks + 1)
    rivals = []
    for node, target in enumerate(own.targets):
        near = sides[np.argsort(np.abs(sides - node))[:4]]
        rivals.append(Target(template, target.slots, [(template, own.points[x]) for x in near]))
    find(rivals, thorough=False)
    pairs = list(zip(own.targets, rivals, strict=True))
    best = [new if new.distance < old.distance - 1e-8 else old for old, new in pairs]
    if all(x is old for x, old in zip(best, own.targets, strict=True)):
        return own
    twin = _Guided(own, best)
    twin.settle(state, thorough)
    return twin


class _Guided(BetaPoints):
    """Starts each node from the nearest point of a target."""

    def __init__(self, like: BetaPoints, targets: Sequence[Target]) -> None:
        super().__init__(like.limit_state, like.nodes)
        self._guesses = [[(x.template, x.u) for x in target.points[:1]] for target in targets]


def _shape(mode: LimitState, numbers: dict[Hashable, int]) -> int:
    """A number that two modes share if their g is the same function of their leaves."""
    leaves: dict[Expression, int] = {leaf: place for place, leaf in enumerate(mode.leaves)}
    found: dict[Expression, int] = {}
    for node in walk([mode.g], is_formula):
        key: Hashable = ("leaf", leaves[node]) if node in leaves else ("other", id(node))
        if isinstance(node, Alias):
            found[node] = found[node.operands[0]]
            continue
        if isinstance(node, Constant):
            key = ("number", node.value)
        elif isinstance(node, Apply):
            key = (node.operation, *(found[operand] for operand in node.operands))
        found[node] = numbers.setdefault(key, len(numbers))
    return found[mode.g]


class Merging:
    """A program that calls a kernel only once on equal columns, as those of like modes are."""

    def __init__(self, program: Program) -> None:
        self._program, self.constants = program, program.constants

    def call(self, kernel: Kernel, inputs: casadi.SX) -> casadi.SX:
        inputs = casadi.cse(casadi.densify(inputs))
        hashes = np.reshape([x.element_hash() for x in inputs.nonzeros()], inputs.shape[::-1])
        _, first, places = np.unique(hashes, axis=0, return_index=True, return_inverse=True)
        # In the order of the columns, so that the program is the same in every run.
        kept, places = np.sort(first), np.argsort(np.argsort(first))[places.ravel()]
        return self._program.call(kernel, inputs[:, kept.tolist()])[:, places.tolist()]

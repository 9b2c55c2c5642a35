"""The seam for everything that is not a plain formula: beta-points, time grids, repair levels.

A `Source` is the immutable node in the model. Its `Implicit` holds what one solve has found out
about it. A `Quantity` is a number read from it.
"""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .expression import Constraint, Expression

if TYPE_CHECKING:
    from .program import Program
    from .state import State
    from .variables import Design


class Source(Expression):
    """A node with no value of its own. Its operands are all the expressions it depends on."""

    name: str

    def begin(self) -> Implicit:
        raise NotImplementedError


class Quantity(Expression):
    """A number that needs more than a formula. Subclasses write `symbolic`.

    The operands list what it depends on, its sources included.
    """

    name: str

    def compute(self, state: State) -> Any:
        return state.compute_by_lowering(self)


@dataclass(frozen=True)
class Check:
    """One thing that was verified, or that failed to be."""

    name: str
    passed: bool
    detail: str


@dataclass(frozen=True)
class Report:
    """What an implicit quantity tells the result. `details` must be plain JSON data."""

    checks: Sequence[Check] = ()
    notes: Sequence[str] = ()
    details: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Proposal:
    """Another place to solve from: a changed copy of the implicit, and designs to move.

    One that is `preferred` is taken also if it turns out only as good.
    """

    implicit: Implicit
    design: Mapping[Design, float] = field(default_factory=dict)
    preferred: bool = False


@dataclass(frozen=True)
class Binding:
    """An active constraint, and the derivative of the optimum by its right side."""

    constraint: Constraint
    shadow_price: float


class Implicit:
    """The numbers and discrete choices that belong to one source during one solve.

    It is copied shallowly, so replace its attributes and never change them in place.
    """

    needed = False
    """Set by the solve once the objective, or an active or broken constraint, depends on it."""

    methods: tuple[str, ...] = ()
    """Names of solvers that only this kind of implicit offers, through `search`."""

    def copy(self) -> Self:
        return copy.copy(self)

    def settle(self, state: State, thorough: bool) -> None:
        """Solve for the own unknowns at the state's design, and adapt grids and factors to it.

        Sources among the operands are settled already. `thorough` is set where an answer is
        being verified or read. Settling twice at one design must change nothing.
        """

    @classmethod
    def settle_all(cls, implicits: Sequence[Self], state: State, thorough: bool) -> None:
        """Override to settle many at once."""
        for implicit in implicits:
            implicit.settle(state, thorough)

    def layout(self) -> Hashable:
        """All that `lower` depends on. The program is built again only when this changes."""
        return None

    def lower(self, program: Program) -> Any:
        """Declare unknowns, constants and equations. `program.part(source)` gets the result."""
        raise NotImplementedError

    def kind(self) -> Hashable:
        """Equal for implicits that `lower_many` can take together; None if there is no such way."""
        return None

    @classmethod
    def lower_many(cls, implicits: Sequence[Self], program: Program) -> Sequence[Any]:
        """As `lower` for each, with one declaration of each sort for them all."""
        raise NotImplementedError

    def start(self) -> np.ndarray:
        """The settled values of the unknowns, in the order of their declaration."""
        return np.empty(0)

    def data(self) -> np.ndarray:
        """The values of the constants, in the order of their declaration."""
        return np.empty(0)

    def adopt(self, unknowns: np.ndarray) -> None:
        """Take a solver's values of the unknowns, as the guess for the next `settle`."""

    def is_lost(self) -> bool:
        """Whether it is needed, but the settled design gives a solver nothing to follow."""
        return False

    def idle(self) -> Mapping[Design, float]:
        """Designs that have no effect under the present choices, and the values to hold."""
        return {}

    def is_saturated(self) -> bool:
        """Whether failure is so likely that its cost hardly changes with the design.

        An objective has false optima on that plateau, so other starts are tried.
        """
        return False

    def has_branches(self) -> bool:
        """Whether it can be made safe in several ways, each with an optimum of its own."""
        return False

    def report(self, state: State) -> Report:
        """Checks at the answer. One that fails turns the answer into a SolveError."""
        return Report()

    def proposals(
        self, state: State, problem: Any, active: Sequence[Binding] | None
    ) -> Iterator[Proposal]:
        """Discrete alternatives to a verified optimum, given its `Binding` constraints.

        Each is solved, and the first that is better is taken and asked again. `active` is None
        if the last solve gave no optimum; then any that gives one is better.
        """
        return iter(())

    def search(self, method: str, state: State, problem: Any, settings: Any) -> Proposal:
        """Run one of `methods` on the problem."""
        raise NotImplementedError

    def frozen(self) -> Sequence[str]:
        """What an exported program holds at fixed values, in words."""
        return ()

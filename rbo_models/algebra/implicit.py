"""The interface of everything that is not a plain formula, such as a design point or a time grid.

A `Source` is the immutable node in the model. Its `Implicit` holds what one solve has found out
about it, and a `Quantity` is a number that is read from it. Optional abilities are in `roles.py`.
"""

from __future__ import annotations

import copy
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

from ..cautions import cautions_in
from .blocks import Blocks, SolvedBlocks
from .expression import Expression

if TYPE_CHECKING:
    from .program import Program
    from .state import State

Part = TypeVar("Part", covariant=True)
"""What an implicit contributes to a program, for its quantities to read."""


@dataclass(frozen=True)
class Check:
    """One thing that was verified, or that failed to be."""

    name: str
    passed: bool
    detail: str


@dataclass(frozen=True)
class Report:
    """What an implicit tells the result. `details` must be plain JSON data."""

    checks: Sequence[Check] = ()
    notes: Sequence[str] = ()
    details: Mapping[str, Any] = field(default_factory=dict)

    @property
    def cautions(self) -> list[str]:
        """Those among the notes, and among the details of the checks."""
        return cautions_in([*self.notes, *(check.detail for check in self.checks)])


class Implicit(Generic[Part]):
    """The numbers and discrete choices that belong to one source during one solve.

    It is copied shallowly, so replace its attributes and never change them in place.
    """

    needed = False
    """Set by the solve once the objective, or an active or violated constraint, depends on it."""

    is_idle = False
    """Whether the current choices leave it unused, so that it has nothing to lower."""

    def copy(self) -> Self:
        return copy.copy(self)

    def inner_solve(self, state: State, global_search: bool) -> None:
        """Find the own unknowns at the state's design, and adapt grids and factors to it.

        The sources among the operands have done so already. `global_search` is set when an answer
        is verified or read. Then search globally, refine grids to their full accuracy, and refit
        corrections. A second call at the same design must change nothing.
        """

    @classmethod
    def inner_solve_all(cls, implicits: Sequence[Self], state: State, global_search: bool) -> None:
        """Override this if many implicits are solved faster together than one by one."""
        for implicit in implicits:
            implicit.inner_solve(state, global_search)

    def blocks(self) -> Blocks:
        """The current values of the unknowns and the constants, by name and in any order."""
        return {}

    def layout(self) -> Hashable:
        """Everything that `lower` depends on. The program is built again only when this changes."""
        return None

    def lower(self, program: Program) -> Part:
        """Take blocks into the program, and add equations. `program.part` returns the result."""
        raise NotImplementedError

    def adopt(self, solved: SolvedBlocks) -> None:
        """Take a solver's values of the unknowns as the start of the next `inner_solve`."""

    def report(self, state: State) -> Report:
        """The checks at the answer. One that fails turns the answer into a SolveError."""
        return Report()

    def frozen(self) -> Sequence[str]:
        """What an exported program holds at fixed values, in words."""
        return ()


OwnImplicit = TypeVar("OwnImplicit", bound=Implicit[Any], covariant=True)


class Source(Expression, Generic[OwnImplicit]):
    """A node with no value of its own. Its operands are all the expressions it depends on."""

    name: str

    def begin(self) -> OwnImplicit:
        """A new implicit, for a solve that has not met this source yet."""
        raise NotImplementedError


class Quantity(Expression):
    """A number that needs more than a formula. Subclasses write `symbolic` and `compute`.

    The operands list what it depends on, its sources included.
    """

    name: str
    is_scalar = True
    """If not, it is a whole function, from which an operation reads a number."""

"""The optional roles of an implicit. A class takes one on by inheriting from its protocol.

The solve asks an implicit only for the roles that it has, so most implicits need none of them.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol, Self, TypeGuard, TypeVar

from .expression import Constraint, Expression, sides_of
from .implicit import Implicit
from .variables import Design

if TYPE_CHECKING:
    from ..solvers.nlp import Settings
    from .program import Program
    from .state import State

_Role = TypeVar("_Role")


def has_role(implicit: Implicit[Any], role: Callable[..., _Role]) -> TypeGuard[_Role]:
    """Only inheritance counts, so a method that happens to have a role's name is never called."""
    return role in type(implicit).__mro__


class ProblemView(Protocol):
    """What a role may read of the problem that is being solved."""

    @property
    def objective(self) -> Expression: ...

    @property
    def maximize(self) -> bool: ...

    @property
    def constraints(self) -> Sequence[Constraint]: ...

    @property
    def designs(self) -> Mapping[str, Design]: ...


def roots_of(problem: ProblemView) -> list[Expression]:
    """The objective, and then the two sides of each constraint."""
    return [problem.objective, *sides_of(problem.constraints)]


@dataclass(frozen=True)
class Proposal:
    """Another start for the solver: a changed copy of the implicit, and new values of designs.

    If it is `preferred`, its optimum is taken also when it is only as good as the current one.
    """

    implicit: Implicit[Any]
    design: Mapping[Design, float] = field(default_factory=dict)
    preferred: bool = False


@dataclass(frozen=True)
class Binding:
    """An active constraint, and the derivative of the optimum by its right side."""

    constraint: Constraint
    shadow_price: float


class GuidesRestarts(Protocol):
    """Tells the solve where a gradient solver cannot be trusted, so that it tries other starts."""

    def lacks_gradient(self) -> bool:
        """Whether the problem depends on this implicit, but it has no usable gradient here."""
        return False

    def is_saturated(self) -> bool:
        """Whether failure is so likely that its cost hardly changes with the design.

        An objective has false optima on that plateau.
        """
        return False

    def has_branches(self) -> bool:
        """Whether it can be made safe in several ways, each with an optimum of its own."""
        return False


class ProposesAlternatives(Protocol):
    """Offers alternatives that a gradient solver cannot reach, such as other repair levels."""

    @abstractmethod
    def proposals(
        self, state: State, problem: ProblemView, active: Sequence[Binding] | None
    ) -> Iterator[Proposal]:
        """Alternatives to a verified optimum, whose `active` constraints are given.

        The solver starts from each in turn. The first that leads to a better optimum is taken,
        and is then asked for its own alternatives. `active` is None if there is no optimum yet.
        """

    def idle_designs(self) -> Mapping[Design, float]:
        """The designs that have no effect under the current choices, and values to fix them at."""
        return {}


def idle_designs(implicits: Iterable[Implicit[Any]]) -> dict[Design, float]:
    found = [x.idle_designs() for x in implicits if has_role(x, ProposesAlternatives)]
    return {design: value for own in found for design, value in own.items()}


class OffersSolver(Protocol):
    """Has a search method of its own, which a user can choose with `solver=`."""

    solver_name: str

    @abstractmethod
    def search(self, state: State, problem: ProblemView, settings: Settings) -> Proposal:
        """The best start that the method finds. A gradient solver goes on from there."""


class HoldsChoice(Protocol):
    """Makes a discrete choice that changes its value.

    A correction must be fitted again when the choice changes.
    """

    @abstractmethod
    def choice(self) -> Hashable: ...


class LowersTogether(Protocol):
    """Can be lowered together with similar implicits, which builds large programs faster."""

    @abstractmethod
    def lowering_key(self) -> Hashable:
        """Equal for implicits that `lower_many` can take together, or None to be lowered alone."""

    @classmethod
    @abstractmethod
    def lower_many(cls, implicits: Sequence[Self], program: Program) -> Sequence[Any]:
        """The result of `lower` for each. The program gives their blocks side by side."""


class AddsToExports(Protocol):
    """Has unknowns that a solve does without, but whose names users find in an export."""

    @abstractmethod
    def add_exported_unknowns(self) -> None: ...

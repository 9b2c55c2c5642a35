"""Series systems: a structure that fails when any one of its modes does."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi
import numpy as np

from ...algebra.blocks import Blocks
from ...algebra.entry import ColumnImplicit, Entry
from ...algebra.expression import Expression, as_expression, as_name
from ...algebra.implicit import Report, Source
from ...algebra.program import Program
from ...algebra.state import State, evaluate
from ...arguments import numbered, one_of
from ...cautions import cautions_first
from ...numerics.beta_ranges import UNDERFLOW_BETA
from ...stochastic.processes import processes_in
from ..corrections.corrected import bounded
from ..corrections.sampled import shifting_first_order
from ..event import Event, System, first_order, is_corrected, is_general
from ..form.diagnostics import tail
from ..form.limit_state import LimitState
from .general import GeneralEvent, members_of, refuse_corrections
from .system_rates import mean_loss, system_rate
from .unions import DEPENDENCE, Ditlevsen, Union, union_of

_HEADROOM = 0.1  # keeps a mode's upper bound from being active together with the system's limit


@dataclass(frozen=True)
class SystemAnalysis:
    """A series system at one design. `correlations` has its modes in the order of `betas`."""

    name: str
    beta: float
    probability: float
    bounds: tuple[float, float]
    """Ditlevsen's lower and upper bound of the probability."""
    betas: Mapping[str, float]
    correlations: np.ndarray
    notes: tuple[str, ...]


class SeriesSystem(GeneralEvent, System):
    """Fails when any of its `modes` does. It can stand wherever a limit state can.

    `dependence` is `"ditlevsen"` (an upper bound that allows for pairs of modes), `"sum"`,
    `"independent"` or `"multinormal"` (exact for plane failure surfaces). If the system holds a
    `ParallelSystem` or a complement, its probability is always the multinormal one.
    """

    def __init__(self, name: str, modes: Iterable[Event], dependence: str = "ditlevsen") -> None:
        self.name = as_name(name, "series system")
        self.members = _members(name, modes)
        self.dependence = dependence
        self.is_corrected = any(map(is_corrected, self.members))
        self.is_general = any(map(is_general, self.members))
        if self.is_general:
            one_of(dependence, DEPENDENCE, f"System '{name}' has no dependence")
            refuse_corrections(name, self.members)
            return
        self.members = tuple(map(shifting_first_order, self.members))
        self._entries = self.union().entries
        self.u_variables = self._entries.u_variables
        self.source = SystemIndex(self)
        # The index hardly changes with a mode that is safe, so a solver's step could run far into
        # that mode's failure.
        upper_bounds = [member.beta + _HEADROOM for member in self.members]
        self._set_index(Entry(self.source, name=f"{name}.beta"), upper_bounds)
        self._rates: dict[str, Expression] = {}

    def analyze(self, design: Mapping[Any, float] | None = None) -> Any:
        """The system at a design (name to value), with no optimization.

        That is a `SystemAnalysis`, or a `CutSetAnalysis` if it holds a parallel system.
        """
        if self.is_general:
            return super().analyze(design)
        state = State.at([self.beta], design)
        beta = state.read(self.beta)
        betas, alphas = self.planes(state)
        pairs = Ditlevsen(self._entries, self.name).with_modes(
            *self.indices_and_alphas(state), global_search=True
        )
        lower, upper = float(pairs.lower_bound()[0]), tail(float(pairs.beta[0]))
        if betas.min() >= UNDERFLOW_BETA:
            lower = upper = tail(beta)
        correlations = alphas @ alphas.T
        np.fill_diagonal(correlations, 1.0)
        return SystemAnalysis(
            self.name,
            beta,
            tail(beta),
            (min(lower, upper), upper),
            {name: float(state.value(x.beta)) for name, x in _by_name(self.members).items()},
            correlations,
            cautions_first(
                note for own in state.implicits.values() for note in own.report(state).notes
            ),
        )

    def crossing_rate(self, form: str) -> Expression:
        if self.is_general:
            return super().crossing_rate(form)
        if form not in self._rates:
            self._rates[form] = system_rate(self, form)
        return self._rates[form]

    def loss_per_failure(self, losses: Sequence[Expression], form: str | None) -> Expression:
        if self.is_general:
            return super().loss_per_failure(losses, form)
        return mean_loss(self, losses, form)

    def uncorrected(self) -> Event:
        if self.is_general:
            return super().uncorrected()
        return self.with_members([first_order(member) for member in self.members])

    def guides(self) -> tuple[LimitState, ...]:
        return super().guides() if self.is_general else self.modes

    @staticmethod
    def fails(members: Sequence[np.ndarray]) -> np.ndarray:
        return np.any(members, axis=0)

    def with_members(self, members: Sequence[Event], name: str | None = None) -> SeriesSystem:
        return SeriesSystem(name or self.name, members, self.dependence)

    def union(self) -> Union:
        return union_of(self.dependence, [mode.u_variables for mode in self.modes], self.name)

    @cached_property
    def bounded_indices(self) -> list[Expression]:
        return [bounded(member.beta) for member in self.members]

    def correlation(self, first: int, second: int) -> Expression:
        """The correlation of two modes, which are given by their places."""
        one, other = self.modes[first], self.modes[second]
        shared = set(other.u_variables)
        return as_expression(
            sum(one.alpha(x) * other.alpha(x) for x in one.u_variables if x in shared)
        )

    def planes(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """The modes' indices, and their alphas as rows over the system's u-variables."""
        betas, alphas = self.indices_and_alphas(state)
        spread = self._entries.spread(np.hstack(alphas)[0])
        return np.clip(np.concatenate(betas), -UNDERFLOW_BETA, UNDERFLOW_BETA), spread

    def indices_and_alphas(self, state: State) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """The indices and alphas of the modes as the program sees them, where a mode that is out of
        range has a finite index.
        """
        found = [state.implicit(mode.source) for mode in self.modes]
        known = {mode.beta: own.beta for mode, own in zip(self.modes, found, strict=True)}
        return evaluate([x.beta for x in self.members], known, state), [x.alphas for x in found]

    def __repr__(self) -> str:
        return f"SeriesSystem({self.name!r}, {len(self.modes)} modes, {self.dependence!r})"


def _members(name: str, modes: Any) -> tuple[Event, ...]:
    """The modes, with those of inner series systems among them."""
    groups = [x.members if isinstance(x, SeriesSystem) else [x] for x in members_of(name, modes)]
    return tuple(event for group in groups for event in group)


def _by_name(members: Sequence[Event]) -> dict[str, Event]:
    """Modes of one name are numbered, as in a result."""
    named: dict[str, Event] = {}
    for member in members:
        named[numbered(member.name, named)] = member
    return named


class SystemIndex(Source[ColumnImplicit]):
    """The index of a series system, from the indices and alphas of its modes."""

    def __init__(self, system: SeriesSystem) -> None:
        self.system, self.name = system, system.name
        self.operands = tuple(member.beta for member in system.members)

    def begin(self) -> _SystemUnion:
        return _SystemUnion(self.system)


class _SystemUnion(ColumnImplicit):
    def __init__(self, system: SeriesSystem) -> None:
        self.system = system
        self.union = system.union()

    def inner_solve(self, state: State, global_search: bool) -> None:
        self.union = self.union.with_modes(*self.system.indices_and_alphas(state), global_search)

    def read(self, state: State) -> np.ndarray:
        least = min(evaluate(self.system.source.operands, {}, state))
        return np.array([least]) if abs(least) > UNDERFLOW_BETA else self.union.beta

    def layout(self) -> Hashable:
        return self.union.layout()

    def lower(self, program: Program) -> casadi.SX:
        betas = program.lower_all(self.system.source.operands)
        alphas = [program.part(mode.source).alphas for mode in self.system.modes]
        return self.union.lower(program, betas, alphas)

    def blocks(self) -> Blocks:
        return self.union.blocks()

    def frozen(self) -> Sequence[str]:
        return self.union.frozen()

    def report(self, state: State) -> Report:
        system, beta = self.system, float(self.read(state)[0])
        details = {"beta": beta, "probability": tail(beta), "dependence": system.dependence}
        if all(mode.is_auxiliary for mode in system.modes):
            return Report()
        still = [mode.name for mode in system.modes if not processes_in([mode.g])]
        notes = []
        if still and len(still) < len(system.modes):
            notes.append(
                f"In system '{system.name}', no process moves {', '.join(map(repr, still))}. "
                "An outcrossing rate does not count such a mode, so limit its probability too."
            )
        return Report(notes=notes, details=details)

"""A plan as an implicit quantity: its repair levels and its mesh belong to one solve."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import casadi
import numpy as np

from ..algebra.blocks import Blocks
from ..algebra.expression import walk
from ..algebra.implicit import Implicit, Quantity, Report
from ..algebra.program import Program
from ..algebra.roles import (
    Binding,
    GuidesRestarts,
    OffersSolver,
    ProblemView,
    Proposal,
    ProposesAlternatives,
)
from ..algebra.state import State
from ..algebra.variables import Design, Input, Parameter
from ..lifecycle.timegrid.clock import OverTime
from ..solvers.nlp import Settings
from . import diagnostics
from .evaluation.extremes import Peak, failure_rate, net_loss_rate
from .evaluation.lowering import Lowered, plan_blocks
from .evaluation.mesh import Mesh
from .evaluation.trajectory import Totals, Trajectory, TransitionMaps, resolved
from .markov.formulas import FormulaReader
from .search import evolution, local_search, starts, whole_steps
from .search.induction import induced, money
from .terms import PlanTerms
from .timetable import Timetable

if TYPE_CHECKING:
    from .plan import Plan


class PlanSource(OverTime["RepairChoice"]):
    def __init__(self, plan: Plan, terms: PlanTerms, timetable: Timetable) -> None:
        self.plan, self.name, self.terms, self.timetable = plan, plan.name, terms, timetable
        self.operands = (*timetable.edges, *terms.expressions())
        self.inputs = [node for node in walk(self.operands) if isinstance(node, Input)]
        visits = len(terms.levels)
        sizes = Totals(visits + 1, visits + 1, visits, visits, visits + 1)
        self.totals = Totals(
            *(
                [_PlanTotal(self, part, index) for index in range(size)]
                for part, size in enumerate(sizes)
            )
        )
        self.levels = [_Level(self, index) for index in range(visits)]
        self.peak_failure_rate = Peak(self, "peak_failure_rate", failure_rate)
        self.peak_net_loss_rate = Peak(self, "peak_net_loss_rate", net_loss_rate)

    def begin(self) -> RepairChoice:
        return RepairChoice(self)


class _PlanTotal(Quantity):
    def __init__(self, source: PlanSource, part: int, index: int) -> None:
        self.source, self.part, self.index = source, part, index
        self.name, self.operands = f"{source.name}.{Totals._fields[part]}[{index}]", (source,)

    def symbolic(self, program: Program) -> casadi.SX:
        return program.part(self.source).totals[self.part][self.index]

    def compute(self, state: State) -> float:
        return state.implicit(self.source).trajectory.totals[self.part][0, self.index]


class _Level(Quantity):
    def __init__(self, source: PlanSource, index: int) -> None:
        self.source, self.index = source, index
        self.name, self.operands = f"{source.name}.levels[{index}]", (source,)

    def symbolic(self, program: Program) -> casadi.SX:
        return program.part(self.source).levels[self.index]

    def compute(self, state: State) -> float:
        return float(state.implicit(self.source).levels[self.index])


class RepairChoice(Implicit[Lowered], GuidesRestarts, ProposesAlternatives, OffersSolver):
    """The repair levels of a plan and the mesh of its time steps.

    The first levels are those that pay best at the first times. Later ones come from `proposals`,
    which take the constraints into account.
    """

    solver_name = "evolution"
    trajectory: Trajectory
    error: float

    def __init__(
        self, source: PlanSource, levels: np.ndarray | None = None, mesh: Mesh | None = None
    ) -> None:
        self.source, self._is_open = source, levels is None
        self.levels = starts.lowest_levels(source.terms) if levels is None else levels
        self.mesh = mesh or Mesh.whole(len(self.levels) + 1)
        self._checked: list[float] | None = None
        self._held: Mapping[Design, float] = {}

    def with_levels(self, levels: np.ndarray | None, mesh: Mesh | None = None) -> RepairChoice:
        """The same plan with other levels. With `levels=None`, backward induction chooses them."""
        other = RepairChoice(self.source, levels, mesh)
        other._checked = self._checked
        return other

    def inner_solve(self, state: State, global_search: bool) -> None:
        source, read = self.source, FormulaReader(state)
        trajectory = Trajectory(
            TransitionMaps(source.terms, read, read(source.timetable.edges), self.mesh), self.levels
        )
        self._refuse_wrong_parameters(trajectory, state)
        trajectory, self.error = resolved(trajectory)
        if self._is_open:
            trajectory, _ = induced(trajectory, money(trajectory.transitions))
            if not np.array_equal(trajectory.levels, self.levels):
                trajectory, self.error = resolved(trajectory)
        self.trajectory, self.levels, self.mesh = (
            trajectory,
            trajectory.levels,
            trajectory.transitions.mesh,
        )
        self._is_open = False
        self._held = source.timetable.held(read)

    def _refuse_wrong_parameters(self, trajectory: Trajectory, state: State) -> None:
        """Check the rates if they depend on parameters alone.

        Rates that depend on designs are checked at the answer, since a solver may pass through
        invalid values.
        """
        source = self.source
        values = [state.values[x] for x in source.inputs if isinstance(x, Parameter)]
        if values and values != self._checked:
            chain = source.terms.chain
            if not any(isinstance(node, Design) for node in walk(chain.expressions())):
                chain.check(trajectory.transitions.read, trajectory.samples())
        self._checked = values

    def layout(self) -> Hashable:
        return self.mesh.counts

    def lower(self, program: Program) -> Lowered:
        return Lowered(program, self.source.terms, self.source.timetable.edges, self.mesh)

    def blocks(self) -> Blocks:
        return plan_blocks(self.mesh, self.levels, self.source.terms.size)

    def is_saturated(self) -> bool:
        totals, loss = self.trajectory.totals, self.trajectory.transitions.loss[0]
        is_ruinous = loss * totals.failure.sum() > abs(totals.benefit.sum())
        return bool(is_ruinous and totals.survival[0, -1] < 0.1)

    def report(self, state: State) -> Report:
        return diagnostics.report(self)

    def proposals(
        self, state: State, problem: ProblemView, active: Sequence[Binding] | None
    ) -> Iterator[Proposal]:
        method = whole_steps if self.source.terms.chain.generator.period else local_search
        return method.proposals(self, state, problem, active)

    def idle_designs(self) -> Mapping[Design, float]:
        return self._held

    def search(self, state: State, problem: ProblemView, settings: Settings) -> Proposal:
        return evolution.search(self, state, problem, settings)

    def frozen(self) -> Sequence[str]:
        names = ", ".join(f"'{design.name}'" for design in self._held)
        times = [f"the times of '{self.source.name}' at whole steps ({names})"] * bool(names)
        if all(level is not None for level in self.source.terms.levels):
            return times
        levels = ", ".join(map(str, self.levels))
        return [f"the repair levels of '{self.source.name}' ({levels})", *times]

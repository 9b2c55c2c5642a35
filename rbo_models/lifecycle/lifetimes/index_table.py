"""The reliability index over age of limit states that fall with time."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import casadi
import numpy as np

from ...algebra.blocks import Blocks, SolvedBlocks
from ...algebra.expression import is_formula, walk
from ...algebra.functions import exp, log
from ...algebra.implicit import Check, Quantity, Report
from ...algebra.operation import EXPM1
from ...algebra.program import Program
from ...algebra.roles import GuidesRestarts
from ...algebra.special import LOG_SOFTPLUS, NORMAL_CDF, NORMAL_PDF
from ...algebra.state import State, evaluate
from ...algebra.variables import Design, time
from ...numerics.beta_ranges import MAX_BETA, SATURATED_BETA, UNDERFLOW_BETA
from ...numerics.floors import NEGLIGIBLE, TINY
from ...reliability.event import Event, first_order, modes_of
from ...reliability.form.beta_points import Indices
from ...reliability.form.limit_state import LimitState
from ...reliability.systems.pairs import calling_once
from ...reliability.systems.series import SeriesSystem
from ...reliability.systems.unions import Union, union_of
from ..timegrid.chebyshev import AgeGrid, Interpolant, LoweredInterpolant
from ..timegrid.clock import at_age
from ..timegrid.terms import OLDEST, AgeRange
from .readings import lifted
from .table import AgeTable, Tabulation
from .window import AgeScan, covers, cut_short, first_rise, recovery

_AGES = 2.0 ** np.arange(-40, 60)
_TIGHT, _LOOSE, _HELD = 0.1, 1.0, 1e12
_SHARP = 35.0
_GROUP = 14
_FAR = np.array([13.0, 35.0, 200.0])


class IndexTable(AgeTable):
    """The reliability index over age. Several `modes` form a series system with the given
    `dependence`.

    At a fixed age, the design point ceases to exist if a weaker design has lost all its resistance
    by then. Where that may happen, the grid moves with the design in a program. An age t then
    becomes

    t * exp(shift + stretch * log(t))
    """

    def __init__(
        self, name: str, modes: Sequence[LimitState], dependence: str, age_range: AgeRange
    ) -> None:
        super().__init__(name, modes, (), age_range)
        self.dependence = dependence
        self.shift, self.stretch = _Movement(name), _Movement(name)
        age = time * exp(self.shift + self.stretch * log(time))
        self.moving_modes = [LimitState(mode.name, at_age(mode.g, age)) for mode in modes]

    @classmethod
    def of(cls, event: Event, age_range: AgeRange) -> IndexTable:
        """The table of an event's first-order index."""
        plain = first_order(event)
        dependence = plain.dependence if isinstance(plain, SeriesSystem) else "sum"
        return cls(event.name, modes_of(plain), dependence, age_range)

    def begin(self) -> Tabulation:
        return IndicesOverAge(self, self.moving_modes)


class _Movement(Quantity):
    """The shift or the stretch of a grid in a program.

    The table defines its value when it is lowered.
    """

    def __init__(self, table: str) -> None:
        self.name = f"movement of {table}"

    def compute(self, state: State) -> float:
        return 0.0


class IndicesOverAge(Tabulation, GuidesRestarts):
    table: IndexTable
    _union: Union | None = None

    def _place(self, ages: np.ndarray) -> None:
        super()._place(ages)
        table = self.table
        if len(table.modes) > 1:
            self._union = union_of(
                table.dependence, [x.u_variables for x in table.modes], table.name
            )

    def _values(self, state: State, global_search: bool) -> np.ndarray:
        points = self.modes.by_mode
        if self._union is None:
            return points[0].beta
        betas, alphas = [own.beta for own in points], [own.alphas for own in points]
        self._union = self._union.with_modes(betas, alphas, global_search)
        return self._union.beta

    def _first_grid(self, state: State) -> AgeGrid:
        def betas_at(ages: np.ndarray, global_search: bool) -> np.ndarray:
            self._place(ages)
            self.modes = self.modes.searched_in_sequence(state, global_search)
            with np.errstate(all="ignore"):
                return np.clip(self._values(state, False), -UNDERFLOW_BETA, UNDERFLOW_BETA)

        # A local search can follow a remote design point, so that the index only seems to jump.
        for global_search in (False, True):
            indices = partial(betas_at, global_search=global_search)
            scan = AgeScan(self.table.name, indices, self.horizon)
            grid = scan.grid(self._typical_age(state))
            if not scan.starts_with_jump(grid):
                break
        return grid

    def _typical_age(self, state: State) -> float:
        """When the first mode fails with all variables at their medians."""
        modes = self.table.modes
        medians: dict[Any, float] = {x: 0.0 for mode in modes for x in mode.u_variables}
        margins = evaluate([mode.g for mode in modes], {time: _AGES, **medians}, state)
        least = np.min([np.broadcast_to(margin, _AGES.shape) for margin in margins], axis=0)
        if not least[0] > 0:
            return 1.0
        (failed,) = np.nonzero(~(least > 0))
        (halved,) = np.nonzero(least < (least[0] + least.min()) / 2)
        return float(_AGES[failed[0]] if len(failed) else _AGES[halved[0]] if len(halved) else 1)

    def _covers(self) -> bool:
        return covers(self.grid.ages, self.values, self.grid.edges[0] == 0, self.horizon)

    def _errors(self) -> np.ndarray:
        """The relative error that each panel causes in the probability of failure up to a slightly
        later age.

        If the table serves all ages, the error in the moments of the lifetime counts too.
        """
        ages, betas = self.grid.ages, self.values
        failed, alive = NORMAL_CDF.numeric(-betas), NORMAL_CDF.numeric(betas)
        later = NORMAL_CDF.numeric(-np.interp(1.02 * ages, ages, betas))
        shares = 1 / (later + 1e-9 * failed.max() + NEGLIGIBLE)
        if self.horizon == OLDEST:
            shares = np.maximum(shares, ages**2 / (alive * ages**2 + TINY).max())
        left = max(float(np.interp(self.survived, ages, alive)), 1e-6)
        weights = self.grid.by_panel(NORMAL_PDF.numeric(betas) * shares / left).max(axis=1)
        return self.grid.errors(betas) * weights * (betas[0] > -MAX_BETA)

    def _joined(self, allowed: float) -> AgeGrid:
        curve, trial = Interpolant(self.grid, self.values), self.copy()
        grid, edge = self.grid, 1
        while edge < grid.panels:
            trial.grid = replace(grid, edges=np.delete(grid.edges, edge))
            trial.values = curve.value(trial.grid.ages)
            if trial._errors()[edge - 1] <= allowed:
                grid = trial.grid
            else:
                edge += 1
        return grid

    def inner_solve(self, state: State, global_search: bool) -> None:
        super().inner_solve(state, global_search)
        ends = [-1] if self.grid.edges[0] == 0 else [-1, 0]
        betas = np.array([own.beta[ends] for own in self.modes.by_mode])
        weakest = np.argmin(betas, axis=0).tolist()
        pairs = zip(weakest, ends, strict=True)
        moves = any(self._may_vanish(state, mode, end) for mode, end in pairs)
        # The nodes whose indices fix the position of the grid, and the mode with the least index at
        # each.
        self._ends, self._weakest = (ends, tuple(weakest)) if moves else ([], ())

    def _may_vanish(self, state: State, place: int, end: int) -> bool:
        """Whether the design point at an end of the grid may cease to exist.

        That is assumed if g keeps its sign along the point's alpha when one design is at a bound.
        """
        mode, own = self.table.modes[place], self.modes.by_mode[place]
        designs = [x for x in walk([mode.g], is_formula) if isinstance(x, Design)]
        if not designs or not own.in_range[end]:
            return False
        side = -1.0 if end else 1.0
        known: dict[Any, Any] = {time: self.grid.ages[end]}
        known |= dict(zip(mode.u_variables, np.outer(side * own.alphas[end], _FAR), strict=True))
        for index, design in enumerate(designs):
            here = state.values[design]
            values = known[design] = np.full((len(designs), 2, 1), here)
            bounds = np.array([design.lower, design.upper])
            values[index, :, 0] = np.where(np.isfinite(bounds), bounds, [here / 2, 2 * here])
        return not np.all(np.any(side * state.value(mode.g, known) < 0, axis=-1))

    def layout(self) -> Hashable:
        return super().layout(), self._weakest, self._union and self._union.layout()

    def lower(self, program: Program) -> LoweredInterpolant:
        table, ends = self.table, self._ends
        grid = program.constants("grid")
        if not ends:
            program.define(table.shift, casadi.SX(0))
            program.define(table.stretch, casadi.SX(0))
            return LoweredInterpolant(
                program, grid, self._lower_nodes(program, self.modes.lower(program))
            )
        names = [f"{table.name}.grid[{end}]" for end in ("last", "first")[: len(ends)]]
        moves = program.unknowns("moves", names)
        logs, end_indices, stiffness = map(
            program.constants, ("log ages", "end indices", "stiffness")
        )
        shift, stretch = _movement(moves, logs, LOG_SOFTPLUS.symbolic, EXPM1.symbolic)
        program.define(table.shift, shift)
        program.define(table.stretch, stretch)
        parts = self.modes.lower(program)
        held = casadi.vcat([parts[i].beta[end] for i, end in zip(self._weakest, ends, strict=True)])
        values = self._lower_nodes(program, parts)
        # Each end moves so that it keeps its index. A soft spring lets it deviate a little, so that
        # the equation always has a solution.
        program.equations(names, (held - end_indices - stiffness * moves) / (1 + stiffness))
        scale, power = grid[0] ** (1 + stretch) * casadi.exp(shift), grid[1] / (1 + stretch)
        return LoweredInterpolant(program, casadi.vertcat(scale, power, grid[2:]), values)

    def adopt(self, solved: SolvedBlocks) -> None:
        if self._ends:
            self._follow(solved["moves"])
        super().adopt(solved)

    def _follow(self, moves: np.ndarray) -> None:
        grid = self.grid
        with np.errstate(all="ignore"):
            shift, stretch = _movement(
                moves, np.log(grid.ages[self._ends]), LOG_SOFTPLUS.numeric, np.expm1
            )
            scale = grid.scale ** (1 + stretch) * np.exp(shift)
        ends_at_horizon = grid.ages[-1] > self.horizon * (1 - 1e-9) and self.values[-1] > -4
        if not ends_at_horizon and 1 / OLDEST < scale < OLDEST and 0.1 < 1 + stretch < 10:
            self.grid = AgeGrid(float(scale), float(grid.power / (1 + stretch)), grid.edges)

    def _lower_nodes(self, program: Program, parts: Sequence[Indices]) -> casadi.SX:
        if self._union is None:
            return parts[0].beta
        name, dependence = self.table.name, self.table.dependence
        if not self._union.uses_alphas:
            return _in_groups(program, name, dependence, [part.beta for part in parts])
        call = calling_once(program) if len(self.modes.points) < len(parts) else program.call
        betas = self._union.lower(program, [x.beta for x in parts], [x.alphas for x in parts], call)
        return lifted(program, name, betas)

    def blocks(self) -> Blocks:
        ends, ages, betas = self._ends, self.grid.ages, self.values
        steep = (betas[-2] - betas[-1]) / np.log(ages[-1] / ages[-2])
        # If the index no longer falls with age, no move of the end could keep its value, so the end
        # is held.
        last = _HELD if not steep > 0.3 else _TIGHT if betas[-1] < -4 else _LOOSE
        held = [self.modes.by_mode[i].beta[end] for i, end in zip(self._weakest, ends, strict=True)]
        return {
            **super().blocks(),
            **(self._union.blocks() if self._union else {}),
            "moves": np.zeros(len(ends)),
            "log ages": np.log(ages[ends]),
            "end indices": held,
            "stiffness": [last, _LOOSE][: len(ends)],
        }

    def frozen(self) -> Sequence[str]:
        return [*super().frozen(), *(self._union.frozen() if self._union else ())]

    def lacks_gradient(self) -> bool:
        return self.needed and bool(self.values[0] < -MAX_BETA)

    def is_saturated(self) -> bool:
        return bool(self.values[0] < SATURATED_BETA)

    def report(self, state: State) -> Report:
        ages, betas = self.grid.ages, self.values
        report = super().report(state)
        if not all(check.passed for check in report.checks[:-1]):
            return report
        if (place := first_rise(betas)) is not None:
            raise recovery(self.table.name, ages, betas, place)
        if (age := cut_short(ages, betas, self.grid.edges[0] == 0, self.horizon)) is not None:
            detail = (
                f"At the age {age:.6g}, the index of '{self.table.name}' jumps or g is not a "
                "number. Hold a value that turns negative at zero with rbo.maximum, and state "
                "a sudden end as a cause with rbo.Lifetime.fixed."
            )
            return Report([Check(f"time grid of '{self.table.name}'", False, detail)])
        at_once = float(NORMAL_CDF.numeric(-betas[0])) if self.grid.edges[0] == 0 else 0.0
        return replace(report, details={**report.details, "failed_at_age_zero": at_once})


def _in_groups(
    program: Program, name: str, dependence: str, betas: Sequence[casadi.SX]
) -> casadi.SX:
    """The indices of a system that is a sum over its modes.

    They are summed in groups, since one long sum would make the Hessian dense.
    """
    if len(betas) > _GROUP:
        betas = [
            _in_groups(program, f"{name}.from{first}", dependence, betas[first : first + _GROUP])
            for first in range(0, len(betas), _GROUP)
        ]
        return _in_groups(program, f"{name}.groups", dependence, betas)
    union = union_of(dependence, [[place] for place in range(len(betas))], name)
    return lifted(program, name, union.lower(program, betas, [0 * x.T for x in betas]))


def _movement(
    moves: Any, logs: Any, log_softplus: Callable[[Any], Any], expm1: Callable[[Any], Any]
) -> tuple[Any, Any]:
    """The shift and the stretch, from the moves of the ends, whose ages have these logarithms."""
    # The last age is linear in its move, as it often is in a design. A Newton step then does not
    # carry it past the age at which all resistance is lost.
    shift = log_softplus(_SHARP * (1 + moves[0])) - math.log(_SHARP)
    if moves.shape[0] == 1:
        return shift, 0 * shift
    # The second move narrows the window from its first end, which cannot pass the last.
    stretch = expm1(-moves[1])
    return shift - stretch * logs[0], stretch

"""A function of age that is known at the nodes of a grid, which adapts to the design."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import casadi
import numpy as np

from ...algebra.blocks import Blocks, SolvedBlocks
from ...algebra.expression import Expression, apply
from ...algebra.implicit import Check, Implicit, Quantity, Report
from ...algebra.program import Program
from ...algebra.state import State
from ...algebra.variables import time
from ...numerics.accuracy import AGE_TABLES, LIFE_CYCLE_TOLERANCE
from ...numerics.refinement import refine
from ...reliability.form.limit_state import LimitState
from ...reliability.form.nodes import FollowsAges, NodalPoints
from ..timegrid.along import check_along
from ..timegrid.chebyshev import (
    DEGREE,
    DERIVATIVE,
    INTERPOLATE,
    AgeGrid,
    Interpolant,
    LoweredInterpolant,
)
from ..timegrid.clock import OverTime
from ..timegrid.terms import AgeRange

MOST_PANELS = 48


class AgeTable(OverTime["Tabulation"]):
    """A function of age.

    It depends on the limit states `modes`, and on further `formulas` of time.
    """

    is_corrected = False
    """Whether its first-order indices are corrected before they are used."""

    def __init__(
        self,
        name: str,
        modes: Sequence[LimitState],
        formulas: Sequence[Expression],
        age_range: AgeRange,
    ) -> None:
        self.name, self.modes, self.age_range = name, tuple(modes), age_range
        self.formulas = (*(mode.g for mode in modes), *formulas)
        self.operands = (*self.formulas, *age_range.expressions())

    def read(self) -> tuple[Expression, Expression]:
        """Its value and its derivative, as formulas of time."""
        curve = _Curve(self)
        return apply(INTERPOLATE, curve, time), apply(DERIVATIVE, curve, time)


class _Curve(Quantity):
    """The interpolant as a whole, which is the first operand when the table is read at an age."""

    is_scalar = False

    def __init__(self, table: AgeTable) -> None:
        self.operands = (table,)
        self.table, self.name = table, table.name

    def symbolic(self, program: Program) -> Any:
        return program.part(self.table)

    def compute(self, state: State) -> Any:
        return state.implicit(self.table).interpolant


class Tabulation(Implicit[LoweredInterpolant], FollowsAges):
    """The grid and the values of a table during a solve.

    Subclasses define where the grid lies, what its values are, and how much an error counts.
    """

    grid: AgeGrid
    values: np.ndarray
    interpolant: Interpolant
    tolerance = LIFE_CYCLE_TOLERANCE

    def __init__(self, table: AgeTable, modes: Sequence[LimitState] | None = None) -> None:
        self.table = table
        self.modes = NodalPoints.of(modes or table.modes, share=True)
        self.errors = np.array([math.inf])
        self._judged: np.ndarray | None = None

    @property
    def error(self) -> float:
        """The largest of the panels' `errors`."""
        return float(self.errors.max())

    def inner_solve(self, state: State, global_search: bool) -> None:
        self.horizon, self.survived = self.table.age_range.values(state)
        if self._judged is None:
            self._adapt(state, global_search=False)
        else:
            self._measure(state, global_search=False)
            if not self._is_good():
                self._adapt(state, global_search=False)
        if global_search:
            self._measure(state, global_search=True)
            if not self._is_good():
                self._adapt(state, global_search=True)
        self._judged = np.append(self.values, [self.horizon, self.survived])
        self.interpolant = Interpolant(self.grid, self.values)

    def _allowed(self, error: float, times_noise: float = 1.0) -> float:
        return max(error, times_noise * self.modes.noise)

    def _is_good(self) -> bool:
        now = np.append(self.values, [self.horizon, self.survived])
        if self._judged is not None and np.array_equal(now, self._judged, equal_nan=True):
            return True
        return self._covers() and self.error <= self._allowed(AGE_TABLES.kept, 3)

    def _adapt(self, state: State, global_search: bool) -> None:
        if self._judged is None or not self._covers() or self.grid.panels > 6:
            self._move(self._first_grid(state), state, global_search)

        def errors_on(grid: AgeGrid) -> np.ndarray:
            if grid is not self.grid:
                self._move(grid, state, global_search)
            return self.errors

        def split(grid: AgeGrid, chosen: np.ndarray) -> AgeGrid:
            # Each node costs a design point, so only the worst panels get the room that is left.
            ranks = np.argsort(np.argsort(-self.errors))
            return grid.split(chosen & (ranks < MOST_PANELS - grid.panels))

        refine(
            self.grid,
            errors_on,
            split,
            self._allowed(AGE_TABLES.target),
            MOST_PANELS,
            errors_add=False,
        )
        if self.grid.panels > 3 and self.error <= AGE_TABLES.target:
            self._coarsen(state, global_search)
        self._judged = np.append(self.values, [self.horizon, self.survived])

    def _coarsen(self, state: State, global_search: bool) -> None:
        """Merge adjacent panels if the error stays within the tolerance."""
        fine, coarse = self.copy(), self._joined(AGE_TABLES.target / 2)
        if coarse.panels < self.grid.panels:
            self._move(coarse, state, global_search)
            if not self.error <= AGE_TABLES.target:
                vars(self).update(vars(fine))

    def _joined(self, allowed: float) -> AgeGrid:
        """The grid without the edges that it seems not to need."""
        return self.grid

    def _move(self, grid: AgeGrid, state: State, global_search: bool) -> None:
        self.grid = grid
        self._place(grid.ages)
        self._measure(state, global_search)

    def _measure(self, state: State, global_search: bool) -> None:
        self.modes = self.modes.searched_in_sequence(state, global_search)
        with np.errstate(all="ignore"):
            self.values = self._values(state, global_search)
            self.errors = self._errors()

    def _place(self, ages: np.ndarray) -> None:
        self.modes = self.modes.at({time: ages})

    def _first_grid(self, state: State) -> AgeGrid:
        """A coarse grid over the ages that count."""
        raise NotImplementedError

    def _covers(self) -> bool:
        """Whether the grid still lies over the ages that count."""
        raise NotImplementedError

    def _values(self, state: State, global_search: bool) -> np.ndarray:
        raise NotImplementedError

    def _errors(self) -> np.ndarray:
        """For each panel, the relative error that it may cause in a present value."""
        raise NotImplementedError

    def _lower_values(self, program: Program) -> casadi.SX:
        raise NotImplementedError

    def layout(self) -> Hashable:
        return self.grid.panels, self.modes.layout()

    def lower(self, program: Program) -> LoweredInterpolant:
        grid = program.constants("grid")
        return LoweredInterpolant(program, grid, self._lower_values(program))

    def blocks(self) -> Blocks:
        return {"grid": self.grid.parameters, "points": self.modes.blocks()}

    def adopt(self, solved: SolvedBlocks) -> None:
        self.modes = self.modes.adopted(solved, {time: self.grid.ages})

    def least_indices(self, places: Sequence[int]) -> np.ndarray:
        """At each node, the least index of the modes at these positions."""
        return np.min([self.modes.by_mode[place].beta for place in places], axis=0)

    def last_ages(self) -> Mapping[LimitState, float]:
        modes = () if self.table.is_corrected else self.table.modes
        return dict.fromkeys(modes, float(self.grid.ages[-1]))

    def frozen(self) -> Sequence[str]:
        return [f"the layout of the time grid of '{self.table.name}'"]

    def report(self, state: State) -> Report:
        name, ages = self.table.name, self.grid.ages
        check_along(state, self.table.formulas, ages)
        allowed = self._allowed(self.tolerance, 4)
        span = f"{len(ages)} ages from {round(ages[0], 30):.4g} to {ages[-1]:.4g}"
        detail = f"{span}; estimated relative error {self.error:.1e}"
        if np.isnan(self.values).any():
            detail = (
                f"'{name}' is not a number at the age {ages[np.isnan(self.values)][0]:.4g}. Look "
                "for a root or logarithm of a value that turns negative, and use rbo.maximum."
            )
        elif not self.error <= allowed:
            worst = ages[DEGREE * int(np.argmax(self.errors)) + DEGREE // 2]
            detail = (
                f"The time grid of '{name}' did not converge: {detail}. Look for a jump or an "
                f"oscillation in time near the age {worst:.4g}, and smooth it."
            )
        check = Check(f"time grid of '{name}'", self.error <= allowed, detail)
        details = {"nodes": len(ages), "last_age": float(ages[-1]), "error": self.error}
        return Report([*self.modes.checks(state), check], (), details)

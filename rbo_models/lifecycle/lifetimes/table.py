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
from ..timegrid.chebyshev import DEGREE, INTERPOLATE, SLOPE, Grid, Interpolant, LoweredInterpolant
from ..timegrid.clock import OverTime
from ..timegrid.terms import Use

MOST_PANELS = 48


class Table(OverTime["Tabulation"]):
    """`formulas` are those of time that it is made from, besides the limit states `modes`."""

    def __init__(
        self, name: str, modes: Sequence[LimitState], formulas: Sequence[Expression], use: Use
    ) -> None:
        self.name, self.modes, self.use = name, tuple(modes), use
        self.formulas = (*(mode.g for mode in modes), *formulas)
        self.operands = (*self.formulas, *use.expressions())

    def read(self) -> tuple[Expression, Expression]:
        """Its value and its slope, as formulas of time."""
        curve = _Curve(self)
        return apply(INTERPOLATE, curve, time), apply(SLOPE, curve, time)


class _Curve(Quantity):
    """Stands for the interpolant as a whole."""

    def __init__(self, table: Table) -> None:
        self.operands = (table,)
        self.table, self.name = table, table.name

    def symbolic(self, program: Program) -> Any:
        return program.part(self.table)

    def compute(self, state: State) -> Any:
        return state.implicit(self.table).interpolant


class Tabulation(Implicit[LoweredInterpolant], FollowsAges):
    """Subclasses say where the grid lies, what its values are, and how much an error counts."""

    grid: Grid
    values: np.ndarray
    interpolant: Interpolant

    def __init__(self, table: Table, modes: Sequence[LimitState] | None = None) -> None:
        self.table = table
        self.modes = NodalPoints.of(modes or table.modes, share=True)
        self.error = math.inf
        self._judged: np.ndarray | None = None

    def settle(self, state: State, thorough: bool) -> None:
        self.horizon, self.survived = self.table.use.values(state)
        if self._judged is None:
            self._adapt(state, thorough=False)
        else:
            self._measure(state, thorough=False)
            if not self._is_good():
                self._adapt(state, thorough=False)
        if thorough:
            self._measure(state, thorough=True)
            if not self._is_good():
                self._adapt(state, thorough=True)
        self._judged = np.append(self.values, [self.horizon, self.survived])
        self.interpolant = Interpolant(self.grid, self.values)

    def _is_good(self) -> bool:
        now = np.append(self.values, [self.horizon, self.survived])
        if self._judged is not None and np.array_equal(now, self._judged, equal_nan=True):
            return True
        return self._covers() and self.error <= AGE_TABLES.kept

    def _adapt(self, state: State, thorough: bool) -> None:
        if self._judged is None or not self._covers() or self.grid.panels > 6:
            self._move(self._first_grid(state), state, thorough)

        def errors_on(grid: Grid) -> np.ndarray:
            if grid is not self.grid:
                self._move(grid, state, thorough)
            with np.errstate(all="ignore"):
                return self._errors()

        refine(self.grid, errors_on, Grid.split, AGE_TABLES.target, MOST_PANELS, errors_add=False)
        if self.grid.panels > 3 and self.error <= AGE_TABLES.target:
            self._coarsen(state, thorough)
        self._judged = np.append(self.values, [self.horizon, self.survived])

    def _coarsen(self, state: State, thorough: bool) -> None:
        """Merge adjacent panels if the error stays within the tolerance."""
        fine, coarse = self.copy(), self._joined(AGE_TABLES.target / 2)
        if coarse.panels < self.grid.panels:
            self._move(coarse, state, thorough)
            if not self.error <= AGE_TABLES.target:
                vars(self).update(vars(fine))

    def _joined(self, allowed: float) -> Grid:
        """The grid without the edges that it seems not to need."""
        return self.grid

    def _move(self, grid: Grid, state: State, thorough: bool) -> None:
        self.grid = grid
        self._place(grid.ages)
        self._measure(state, thorough)

    def _measure(self, state: State, thorough: bool) -> None:
        self.modes = self.modes.settled_in_sequence(state, thorough)
        with np.errstate(all="ignore"):
            self.values = self._values(state, thorough)
            self.error = float(self._errors().max())

    def _place(self, ages: np.ndarray) -> None:
        self.modes = self.modes.at({time: ages})

    def _first_grid(self, state: State) -> Grid:
        """Over the ages that count, and not yet refined."""
        raise NotImplementedError

    def _covers(self) -> bool:
        """Whether the grid still lies over the ages that count."""
        raise NotImplementedError

    def _values(self, state: State, thorough: bool) -> np.ndarray:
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

    def last_ages(self) -> Mapping[LimitState, float]:
        return dict.fromkeys(self.table.modes, float(self.grid.ages[-1]))

    def frozen(self) -> Sequence[str]:
        return [f"the layout of the time grid of '{self.table.name}'"]

    def report(self, state: State) -> Report:
        name, ages = self.table.name, self.grid.ages
        check_along(state, self.table.formulas, ages)
        span = f"{len(ages)} ages from {round(ages[0], 30):.4g} to {ages[-1]:.4g}"
        detail = f"{span}; estimated relative error {self.error:.1e}"
        if np.isnan(self.values).any():
            detail = (
                f"'{name}' is not a number at the age {ages[np.isnan(self.values)][0]:.4g}. Look "
                "for a root or logarithm of a value that turns negative, and use rbo.maximum."
            )
        elif not self.error <= LIFE_CYCLE_TOLERANCE:
            worst = ages[DEGREE * int(np.argmax(self._errors())) + DEGREE // 2]
            detail = (
                f"The time grid of '{name}' did not converge: {detail}. Look for a jump or an "
                f"oscillation in time near the age {worst:.4g}, and smooth it."
            )
        check = Check(f"time grid of '{name}'", self.error <= LIFE_CYCLE_TOLERANCE, detail)
        details = {"nodes": len(ages), "last_age": float(ages[-1]), "error": self.error}
        return Report([*self.modes.checks(state), check], (), details)

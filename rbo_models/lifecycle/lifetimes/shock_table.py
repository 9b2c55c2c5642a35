"""Survival under shocks that arrive as a renewal process, from the renewal equation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

import casadi
import numpy as np

from ...algebra.blocks import Blocks
from ...algebra.expression import Expression
from ...algebra.linear_fit import LinearFit
from ...algebra.program import Program
from ...algebra.state import State, evaluate
from ...algebra.variables import time
from ...numerics.differences import NUMERICAL_STEP, central_difference, step_at
from ...numerics.floors import HESSIAN_FLOOR
from ..renewal_equation import discretization
from ..timegrid.along import timeless_parts
from ..timegrid.terms import AgeRange
from .hazard_table import Hazards
from .table import AgeTable, Tabulation

_STEPS = 2**12
_SHORTER, _MOST_LATTICES = 16, 12


class ShockTable(AgeTable):
    """The negative logarithm of survival. `cdf` and `moments` are of the time between shocks."""

    def __init__(
        self,
        name: str,
        probability: Expression,
        cdf: Expression,
        moments: tuple[Expression, Expression],
        age_range: AgeRange,
    ) -> None:
        super().__init__(name, (), [cdf], age_range)
        self.probability, self.cdf, self.moments = probability + HESSIAN_FLOOR, cdf, moments
        self.parts = timeless_parts([cdf])
        self.operands = (*self.operands, self.probability, *moments)

    def begin(self) -> Tabulation:
        return _Survival(self)


class _Survival(Hazards):
    """The program holds a linear fit of the logarithms of the values."""

    table: ShockTable
    tolerance = 3e-4  # shocks that come in clusters slow the convergence of the lattice

    def _hazards(
        self, state: State, ages: np.ndarray, changed: Mapping[Expression, float], steps: int
    ) -> np.ndarray:
        """The cumulative hazard.

        After some dozens of shocks its rate is constant, so it is extrapolated linearly.
        """
        mean, variance = evaluate(self.table.moments, {}, state)
        scatter = variance / mean**2
        last = min(mean * min(10 + 1 / scatter + 60 * scatter, 500), self.horizon)
        known = np.linspace(0, last, steps + 1)
        failed, at_ages = self._failed(state, known, np.minimum(ages, last), changed)
        end = max(int(np.searchsorted(np.maximum.accumulate(failed), 1 - 1e-6)) - 1, 16)
        near = [end - end // 16, end]
        times, counts = known[near], -np.log1p(-np.minimum(failed[near], 1 - 1e-15))
        straight = counts[1] + (ages - times[1]) * np.diff(counts) / np.diff(times)
        # The first steps of a lattice have few digits, so early ages get shorter lattices.
        for _ in range(_MOST_LATTICES):
            known, is_early = known / _SHORTER, ages < known[-1] / _SHORTER
            if not np.any(at_ages[is_early] > 1e-7 * failed[-1]):
                break
            at_ages[is_early] = self._failed(state, known, ages[is_early], changed)[1]
        hazards = -np.log1p(-np.clip(at_ages, 0, 1 - 1e-15))
        return np.where(ages > times[1], straight, hazards) + HESSIAN_FLOOR**2

    def _failed(
        self,
        state: State,
        lattice: np.ndarray,
        ages: np.ndarray,
        changed: Mapping[Expression, float],
    ) -> tuple[np.ndarray, np.ndarray]:
        """The probability of failure by the times of a lattice, and by the ages."""
        from scipy.interpolate import CubicSpline

        table, halved = self.table, np.linspace(0, lattice[-1], 2 * len(lattice) - 1)
        known = {**changed, time: np.append(ages, halved)}
        chance, arrived = evaluate([table.probability, table.cdf], known, state)
        first, arrived = np.split(arrived, [len(ages)])
        fine, coarse = (
            discretization.renewals(x, (1 - chance) * x) for x in (arrived, arrived[::2])
        )
        count = discretization.extrapolated(fine[::2], coarse)
        # Only what later shocks add is interpolated, since the first arrival may have corners.
        return chance * count, chance * (first + CubicSpline(lattice, count - arrived[::2])(ages))

    def _bounds(self, state: State, ages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = self._hazards(state, ages, {}, _STEPS)
        return values, values

    def _values(self, state: State, global_search: bool) -> np.ndarray:
        ages = self.grid.ages
        values = self._hazards(state, ages, {}, 2 * _STEPS)
        self._rough = self._hazards(state, ages, {}, _STEPS)
        return values

    def _errors(self) -> np.ndarray:
        of_lattice = self.grid.by_panel(np.abs(self.values - self._rough)).max(axis=1) / 3
        return np.maximum(self.grid.errors(self.values), of_lattice) * self._weights()

    def inner_solve(self, state: State, global_search: bool) -> None:
        super().inner_solve(state, global_search)
        inputs = [self.table.probability, *self.table.parts]
        origin = np.array(evaluate(inputs, {}, state), dtype=float)

        def log_values(node: Expression, value: float) -> np.ndarray:
            values = self._hazards(state, self.grid.ages, {node: value}, _STEPS)
            return np.log(np.where(values > 1e-10 * origin[0], values, np.nan))

        with np.errstate(all="ignore"):
            columns = [
                central_difference(partial(log_values, node), x, step_at(x, NUMERICAL_STEP))
                for node, x in zip(inputs, origin, strict=True)
            ]
            columns[0] *= origin[0]  # the first input is the logarithm of the probability
            origin[0] = np.log(origin[0])
        self._fit = LinearFit(origin, np.nan_to_num(np.column_stack(columns)))

    def _lower_values(self, program: Program) -> casadi.SX:
        probability, *parts = program.lower_all([self.table.probability, *self.table.parts])
        change, _ = LinearFit.lower(program, [casadi.log(probability), *parts])
        return program.constants("values") * casadi.exp(change)

    def blocks(self) -> Blocks:
        return {**super().blocks(), "values": self.values, "fit": self._fit.blocks()}

    def frozen(self) -> Sequence[str]:
        fit = f"the survival under the shocks of '{self.table.name}', and its first derivatives"
        return [*super().frozen(), fit]

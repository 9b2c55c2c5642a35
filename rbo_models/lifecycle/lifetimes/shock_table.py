"""Survival under shocks that arrive as a renewal process, from the renewal equation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import casadi
import numpy as np

from ...algebra.expression import Expression
from ...algebra.implicit import Implicit
from ...algebra.program import Program
from ...algebra.state import State, evaluate
from ...algebra.variables import time
from ..renewal_equation import discretization
from ..timegrid.along import timeless_parts
from ..timegrid.terms import Use
from .hazard_table import Hazards
from .table import Table

_STEPS = 2**12
_NUDGE = 1e-4
_LEAST = 1e-100


class ShockTable(Table):
    """The negative logarithm of survival. `cdf` and `moments` are of the time between shocks."""

    def __init__(
        self,
        name: str,
        probability: Expression,
        cdf: Expression,
        moments: tuple[Expression, Expression],
        use: Use,
    ) -> None:
        super().__init__(name, (), [cdf], use)
        self.probability, self.cdf, self.moments = probability + _LEAST, cdf, moments
        self.parts = timeless_parts([cdf])
        self.operands = (*self.operands, self.probability, *moments)

    def begin(self) -> Implicit:
        return _Survival(self)


class _Survival(Hazards):
    """The program holds the logarithms of the values as linear in what they are made from."""

    table: ShockTable

    def _hazards(
        self, state: State, ages: np.ndarray, changed: Mapping[Expression, float], steps: int
    ) -> np.ndarray:
        """After some dozens of shocks the rate has settled, and the values go on straight."""
        from scipy.interpolate import CubicSpline

        table = self.table
        mean, variance = evaluate(table.moments, {}, state)
        scatter = variance / mean**2
        last = min(mean * min(10 + 1 / scatter + 60 * scatter, 500), self.horizon)
        known = np.linspace(0, last, 2 * steps + 1)
        inside = np.append(np.minimum(ages, last), known)
        chance, arrived = evaluate([table.probability, table.cdf], {**changed, time: inside}, state)
        first, arrived = np.split(chance * arrived, [len(ages)])[0], arrived[len(ages) :]
        fine, coarse = (
            discretization.renewals(x, (1 - chance) * x) for x in (arrived, arrived[::2])
        )
        failed = chance * discretization.extrapolated(fine[::2], coarse)
        # Only what later shocks add is interpolated, since the first arrival may have corners.
        later = CubicSpline(known[::2], failed - chance * arrived[::2])(inside[: len(ages)])
        end = max(int(np.searchsorted(np.maximum.accumulate(failed), 1 - 1e-6)) - 1, 16)
        near = [end - end // 16, end]
        times, counts = known[::2][near], -np.log1p(-np.minimum(failed[near], 1 - 1e-15))
        straight = counts[1] + (ages - times[1]) * np.diff(counts) / np.diff(times)
        hazards = -np.log1p(-np.clip(first + later, 0, 1 - 1e-15))
        return np.where(ages > times[1], straight, hazards) + _LEAST**2

    def _bounds(self, state: State, ages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = self._hazards(state, ages, {}, _STEPS)
        return values, values

    def _values(self, state: State, thorough: bool) -> np.ndarray:
        ages = self.grid.ages
        values = self._hazards(state, ages, {}, 2 * _STEPS)
        self._rough = self._hazards(state, ages, {}, _STEPS)
        return values

    def _errors(self) -> np.ndarray:
        of_lattice = self.grid.by_panel(np.abs(self.values - self._rough)).max(axis=1) / 3
        return np.maximum(self.grid.errors(self.values), of_lattice) * self._weights()

    def settle(self, state: State, thorough: bool) -> None:
        super().settle(state, thorough)
        inputs = [self.table.probability, *self.table.parts]
        self._at = np.array(evaluate(inputs, {}, state), dtype=float)
        slopes = []
        for node, value in zip(inputs, self._at, strict=True):
            step = _NUDGE * (abs(value) or 1.0)
            with np.errstate(all="ignore"):
                lower, upper = (
                    self._hazards(state, self.grid.ages, {node: value + way}, _STEPS)
                    for way in (-step, step)
                )
                counts = np.minimum(lower, upper) > 1e-10 * self._at[0]
                slopes.append(np.where(counts, np.log(upper / lower) / (2 * step), 0.0))
        slopes[0] = slopes[0] * self._at[0]
        self._slopes = np.concatenate(slopes)

    def _lower_values(self, program: Program) -> casadi.SX:
        inputs = casadi.vcat(program.lower_all([self.table.probability, *self.table.parts]))
        count, nodes = inputs.numel(), len(self.values)
        at, values = program.constants(count), program.constants(nodes)
        slopes = casadi.reshape(program.constants(count * nodes), nodes, count)
        moves = inputs - at
        moves[0] = casadi.log(inputs[0] / at[0])
        return values * casadi.exp(casadi.mtimes(slopes, moves))

    def data(self) -> np.ndarray:
        return np.concatenate([super().data(), self._at, self.values, self._slopes])

    def frozen(self) -> Sequence[str]:
        fit = f"the survival under the shocks of '{self.table.name}', and its first derivatives"
        return [*super().frozen(), fit]

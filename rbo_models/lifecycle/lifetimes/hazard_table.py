"""The expected number of failures up to each age, from a rate that varies with time."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial

import casadi
import numpy as np

from ...algebra.blocks import Blocks
from ...algebra.expression import ZERO, Expression
from ...algebra.implicit import Report
from ...algebra.program import Program
from ...algebra.roles import GuidesRestarts
from ...algebra.state import State, evaluate
from ...algebra.variables import time
from ...errors import ModelError
from ...numerics.beta_ranges import SATURATED_BETA
from ...numerics.floors import NEGLIGIBLE, TINY
from ...reliability.systems.unions import Union
from ..timegrid.along import lower_along
from ..timegrid.chebyshev import DEGREE, AgeGrid, running_sums, steps_kernel, tails
from ..timegrid.terms import OLDEST, AgeRange
from .readings import Readings, lowered_slopes_on, slopes_on
from .table import AgeTable, Tabulation

# Cumulative hazards. At _ENOUGH, the probability of survival is only exp(-15).
_ENOUGH, _AMPLE, _TOO_MANY = 15.0, 25.0, 3000.0
_AGES = np.append(1e-70, 4.0 ** np.arange(-20, 31))


class Hazards(Tabulation):
    """A table of a cumulative hazard, which rises from age zero. Survival is exp(-hazard)."""

    def _bounds(self, state: State, ages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rough lower and upper bounds of the values at these ages."""
        raise NotImplementedError

    @property
    def _most_counted(self) -> float:
        """The number of failures at which a table of counted ones ends before its horizon."""
        return 1e9 if self.horizon == OLDEST else 1e100

    def _first_grid(self, state: State) -> AgeGrid:
        ages, is_counted = np.unique(np.minimum(_AGES, self.horizon)), self.table.age_range.counted
        for _ in range(6):
            with np.errstate(all="ignore"):
                low, high = (np.minimum(x, 1 / TINY) for x in self._bounds(state, ages))
            spent = np.interp(self.survived, ages, high) if self.survived else 0.0
            (over,) = np.nonzero(~(low < (self._most_counted if is_counted else _AMPLE) + spent))
            (rising,) = np.nonzero(np.diff(high) > 1e-10 * high[1:])
            still = min(rising[-1] + 2, len(ages) - 1) if len(rising) else len(ages) - 1
            place = max(over[0], 1) if len(over) else still
            last = ages[place]
            if high[place] < _TOO_MANY or place < 2 or is_counted:
                break
            ages = np.append(ages[: place - 1], np.geomspace(ages[place - 1], last, 9))
        # The axis is linear for as long as the mean rate stays near its first value.
        with np.errstate(all="ignore"):
            rates = high[1:] / ages[1 : len(high)] if len(high) == len(ages) else np.ones(1)
            changed = ~(np.abs(np.log(rates / rates[0])) < 1) & (high[1:] > 1e-6 * low[place])
        scale = min(ages[1 + np.argmax(changed)], last) if changed.any() else last
        if is_counted and len(high) == len(ages) and high[place] > 1:
            scale = min(scale, ages[np.argmax(high > 1)])
        return AgeGrid.between(0.0, last, scale, 0.5, 2)

    def _covers(self) -> bool:
        ages, values = self.grid.ages, self.values
        is_still = values[-1] - values[-2] < 1e-12 * values[-1]
        count = values[-1] - np.interp(self.survived, ages, values)
        ends = ages[-1] > self.horizon * (1 - 1e-9) or is_still
        if self.table.age_range.counted:
            return bool(ends or count > self._most_counted / 2)
        return bool((ends or count > _ENOUGH) and values[-1] < 10 * _TOO_MANY)

    def _errors(self) -> np.ndarray:
        return self.grid.errors(self.values) * self._weights()

    def _weights(self) -> np.ndarray:
        ages, values = self.grid.ages, self.values
        first, last = values[:-1:DEGREE], values[DEGREE::DEGREE]
        later = np.interp(1.05 * ages[:-1:DEGREE], ages, values)
        sizes = np.maximum(later, last / 100) + 1e-7 * min(values[-1], 1.0) + 1e-25
        if self.table.age_range.counted:
            return 1 / np.minimum(sizes, np.abs(first) + 1)
        spent = np.interp(self.survived, ages, values)
        return np.exp(np.minimum(spent - first, 0.0) / 2) / np.minimum(sizes, 1.0)


class RateTable(AgeTable):
    """The first value of `initial`, plus the integral of `rate` and the rises of `exposure`.

    All are formulas of time, and of the first-order measures of events that hold time.
    """

    def __init__(
        self,
        name: str,
        rate: Expression,
        age_range: AgeRange,
        exposure: Expression = ZERO,
        initial: Expression = ZERO,
    ) -> None:
        self.readings = Readings(name, [rate, exposure, initial])
        super().__init__(name, self.readings.modes, self.readings.formulas, age_range)

    def begin(self) -> Tabulation:
        return _IntegratedRates(self)


class _IntegratedRates(Hazards, GuidesRestarts):
    table: RateTable
    _unions: Mapping[Expression, Union]

    def _place(self, ages: np.ndarray) -> None:
        super()._place(ages)
        self._unions = self.table.readings.unions(self.table.name)

    def _formulas(
        self,
        state: State,
        ages: np.ndarray,
        slope_of: Callable[[np.ndarray], np.ndarray],
        global_search: bool = False,
    ) -> Sequence[np.ndarray]:
        readings, points = self.table.readings, self.modes.by_mode
        self._unions = readings.with_modes(self._unions, points, global_search)
        known = readings.values(points, self._unions, slope_of) | {time: ages}
        return [np.broadcast_to(x, ages.shape) for x in evaluate(readings.formulas, known, state)]

    def _rises(self, exposure: np.ndarray, initial: np.ndarray) -> np.ndarray:
        return np.cumsum(np.append(initial[0], np.maximum(np.diff(exposure), 0.0)))

    def _bounds(self, state: State, ages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        self._place(ages)
        self.modes = self.modes.searched_in_sequence(state, global_search=False)
        rates, *others = self._formulas(
            state, ages, lambda x: np.append(0.0, np.diff(x) / np.diff(ages))
        )
        pairs = np.array([rates[:-1], rates[1:]])
        pairs[0, 0] = pairs[1, 0]  # a rate may be infinite at age zero
        steps = np.sort(np.abs(pairs), axis=0) * np.diff(ages)
        low, high = np.cumsum(np.insert(steps, 0, 0.0, axis=1), axis=1) + self._rises(*others)
        return low, high

    def _values(self, state: State, global_search: bool) -> np.ndarray:
        self._rates, *others = self._formulas(
            state, self.grid.ages, partial(slopes_on, self.grid), global_search
        )
        self._integrand = self.grid.by_panel(self._rates) * self.grid.widths
        return running_sums(self._integrand) + self._rises(*others)

    def _errors(self) -> np.ndarray:
        of_rate = tails(self._integrand) / 8
        return np.maximum(self.grid.errors(self.values), of_rate) * self._weights()

    def _lower_values(self, program: Program) -> casadi.SX:
        table, grid = self.table, self.grid
        parts = self.modes.lower(program)
        slope_of = partial(lowered_slopes_on, grid, program)
        columns = table.readings.lower(program, parts, self._unions, slope_of)
        ages, widths = program.constants("ages"), program.constants("widths")
        rates, exposure, initial = lower_along(program, table.readings.formulas, ages, columns)
        places = grid.by_panel(np.arange(len(grid.ages))).ravel().tolist()
        integrand = casadi.reshape(rates[places], *widths.shape) * widths
        steps = casadi.vec(program.call(steps_kernel(), integrand))
        steps = program.staged(steps + casadi.fmax(exposure[1:] - exposure[:-1], 0))
        if not program.is_copy:
            return program.staged(casadi.cumsum(casadi.vertcat(initial[0], steps)))
        # As unknowns, the sums keep the design points of different nodes apart in the Hessian.
        names, sizes = (
            [f"{table.name}.sum[{x}]" for x in range(ages.numel())],
            program.constants("sizes"),
        )
        sums = sizes * program.solved(names)
        program.solved_by(names, (sums - casadi.vertcat(initial[0], sums[:-1] + steps)) / sizes)
        return sums

    def layout(self) -> Hashable:
        return super().layout(), *(union.layout() for union in self._unions.values())

    def blocks(self) -> Blocks:
        grid = self.grid
        own = {"ages": grid.ages, "widths": grid.widths.T, "node widths": grid.node_widths}
        own["sizes"] = np.abs(self.values) + 1e-4 * min(self.values[-1], 1.0) + NEGLIGIBLE
        return {**super().blocks(), **own, **{x: y.blocks() for x, y in self._unions.items()}}

    def frozen(self) -> Sequence[str]:
        return [*super().frozen(), *(text for x in self._unions.values() for text in x.frozen())]

    def is_saturated(self) -> bool:
        return any(own.beta[0] < SATURATED_BETA for own in self.modes.points)

    def report(self, state: State) -> Report:
        if self._rates.min() < 0:
            place = int(np.argmax(self._rates < 0))
            raise ModelError(
                f"The rate of '{self.table.name}' is {self._rates[place]:.4g} at the age "
                f"{self.grid.ages[place]:.4g}, but cannot be negative. Bound it with rbo.maximum."
            )
        return super().report(state)

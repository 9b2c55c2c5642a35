"""The expected number of failures up to each age, from a rate that varies with time."""

from __future__ import annotations

from collections.abc import Sequence

import casadi
import numpy as np

from ...algebra.blocks import Blocks
from ...algebra.expression import ZERO, Expression, is_formula, walk
from ...algebra.implicit import Report
from ...algebra.program import Program
from ...algebra.roles import GuidesRestarts
from ...algebra.state import State, evaluate
from ...algebra.substitute import substitute
from ...algebra.variables import BoundVariable, time
from ...errors import ModelError
from ...numerics.beta_ranges import SATURATED_BETA
from ...reliability.form.limit_state import FirstOrderAlpha, FirstOrderMeasure, LimitState
from ..timegrid.along import lower_along
from ..timegrid.chebyshev import DEGREE, AgeGrid, running_sums, steps_kernel, tails
from ..timegrid.clock import varies
from ..timegrid.terms import AgeRange
from .table import AgeTable, Tabulation

# Cumulative hazards. At _ENOUGH, the probability of survival is only exp(-15).
_ENOUGH, _AMPLE, _TOO_MANY = 15.0, 25.0, 3000.0
_AGES = np.append(1e-70, 4.0 ** np.arange(-20, 31))


class Hazards(Tabulation):
    """A table of a cumulative hazard, which rises from age zero. Survival is exp(-hazard)."""

    def _bounds(self, state: State, ages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rough lower and upper bounds of the values at these ages."""
        raise NotImplementedError

    def _first_grid(self, state: State) -> AgeGrid:
        ages = np.unique(np.minimum(_AGES, self.horizon))
        for _ in range(6):
            with np.errstate(all="ignore"):
                low, high = self._bounds(state, ages)
            spent = np.interp(self.survived, ages, high) if self.survived else 0.0
            (over,) = np.nonzero(~(low < _AMPLE + spent))
            (rising,) = np.nonzero(np.diff(high) > 1e-10 * high[1:])
            still = min(rising[-1] + 2, len(ages) - 1) if len(rising) else len(ages) - 1
            place = max(over[0], 1) if len(over) else still
            last = ages[place]
            if high[place] < _TOO_MANY or place < 2:
                break
            ages = np.append(ages[: place - 1], np.geomspace(ages[place - 1], last, 9))
        # The axis is linear for as long as the mean rate stays near its first value.
        with np.errstate(all="ignore"):
            rates = high[1:] / ages[1 : len(high)] if len(high) == len(ages) else np.ones(1)
            changed = ~(np.abs(np.log(rates / rates[0])) < 1) & (high[1:] > 1e-6 * low[place])
        scale = min(ages[1 + np.argmax(changed)], last) if changed.any() else last
        return AgeGrid.between(0.0, last, scale, 0.5, 2)

    def _covers(self) -> bool:
        ages, values = self.grid.ages, self.values
        is_still = values[-1] - values[-2] < 1e-12 * values[-1]
        count = values[-1] - np.interp(self.survived, ages, values)
        ends = count > _ENOUGH or ages[-1] > self.horizon * (1 - 1e-9) or is_still
        return bool(ends and values[-1] < 10 * _TOO_MANY)

    def _errors(self) -> np.ndarray:
        return self.grid.errors(self.values) * self._weights()

    def _weights(self) -> np.ndarray:
        ages, values = self.grid.ages, self.values
        first, last = values[:-1:DEGREE], values[DEGREE::DEGREE]
        later = np.interp(1.05 * ages[:-1:DEGREE], ages, values)
        sizes = np.maximum(later, last / 100) + 1e-7 * min(values[-1], 1.0) + 1e-25
        spent = np.interp(self.survived, ages, values)
        return np.exp(np.minimum(spent - first, 0.0) / 2) / np.minimum(sizes, 1.0)


class _Reading(BoundVariable):
    """A placeholder for the index of a mode, or for one of its alphas, at the nodes of a table."""

    def __init__(self, name: str, mode: int, place: int | None) -> None:
        self.name, self.mode, self.place = name, mode, place


class RateTable(AgeTable):
    """The first value of `initial`, plus the integral of `rate` and the rises of `exposure`.

    All are formulas of time, and of the indices and alphas of limit states that hold time.
    """

    def __init__(
        self,
        name: str,
        rate: Expression,
        age_range: AgeRange,
        exposure: Expression = ZERO,
        initial: Expression = ZERO,
    ) -> None:
        modes: dict[LimitState, int] = {}
        readings: dict[Expression, _Reading] = {}
        for node in walk([rate, exposure, initial], is_formula):
            if not is_formula(node) and node is not time and varies(node):
                index = modes.setdefault(_limit_state(node, name), len(modes))
                place = node.place if isinstance(node, FirstOrderAlpha) else None
                readings[node] = _Reading(str(node), index, place)
        self.readings = list(readings.values())
        self.parts = [substitute(formula, readings) for formula in (rate, exposure, initial)]
        super().__init__(name, list(modes), self.parts, age_range)

    def begin(self) -> Tabulation:
        return _IntegratedRates(self)


def _limit_state(quantity: Expression, name: str) -> LimitState:
    if not isinstance(quantity, FirstOrderMeasure):
        raise ModelError(
            f"The rate of '{name}' holds '{quantity}', which cannot be followed over time. Write "
            "the rate with rbo.time and the first-order .beta or .probability of limit states."
        )
    return quantity.limit_state


class _IntegratedRates(Hazards, GuidesRestarts):
    table: RateTable

    def _formulas(self, state: State, ages: np.ndarray) -> Sequence[np.ndarray]:
        known: dict[Expression, np.ndarray] = {time: ages}
        for reading in self.table.readings:
            own = self.modes.by_mode[reading.mode]
            known[reading] = own.beta if reading.place is None else own.alphas[:, reading.place]
        values = evaluate(self.table.parts, known, state)
        return [np.broadcast_to(value, ages.shape) for value in values]

    def _rises(self, exposure: np.ndarray, initial: np.ndarray) -> np.ndarray:
        return np.cumsum(np.append(initial[0], np.maximum(np.diff(exposure), 0.0)))

    def _bounds(self, state: State, ages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        self.modes = self.modes.at({time: ages}).searched_in_sequence(state, global_search=False)
        rates, *others = self._formulas(state, ages)
        pairs = np.array([rates[:-1], rates[1:]])
        pairs[0, 0] = pairs[1, 0]  # a rate may be infinite at age zero
        steps = np.sort(np.abs(pairs), axis=0) * np.diff(ages)
        low, high = np.cumsum(np.insert(steps, 0, 0.0, axis=1), axis=1) + self._rises(*others)
        return low, high

    def _values(self, state: State, global_search: bool) -> np.ndarray:
        self._rates, *others = self._formulas(state, self.grid.ages)
        self._integrand = self.grid.by_panel(self._rates) * self.grid.widths
        return running_sums(self._integrand) + self._rises(*others)

    def _errors(self) -> np.ndarray:
        of_rate = tails(self._integrand) / 8
        return np.maximum(self.grid.errors(self.values), of_rate) * self._weights()

    def _lower_values(self, program: Program) -> casadi.SX:
        table, grid = self.table, self.grid
        parts = self.modes.lower(program)
        columns: dict[Expression, casadi.SX] = {
            x: parts[x.mode].beta if x.place is None else parts[x.mode].alphas[x.place, :].T
            for x in table.readings
        }
        ages, widths = program.constants("ages"), program.constants("widths")
        rates, exposure, initial = lower_along(program, table.parts, ages, columns)
        places = grid.by_panel(np.arange(len(grid.ages))).ravel().tolist()
        integrand = casadi.reshape(rates[places], *widths.shape) * widths
        steps = casadi.vec(program.call(steps_kernel(), integrand))
        steps = program.staged(steps + casadi.fmax(exposure[1:] - exposure[:-1], 0))
        return program.staged(casadi.cumsum(casadi.vertcat(initial[0], steps)))

    def blocks(self) -> Blocks:
        return {**super().blocks(), "ages": self.grid.ages, "widths": self.grid.widths.T}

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

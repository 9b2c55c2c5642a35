"""Sums over all the cycles that begin before a horizon, by the renewal equation."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import casadi
import numpy as np

from ...algebra.blocks import Blocks
from ...algebra.entry import ColumnImplicit, Entry
from ...algebra.expression import ONE, Expression, walk
from ...algebra.graph import sources_by_depth
from ...algebra.implicit import Check, Report
from ...algebra.linear_fit import LinearFit
from ...algebra.program import Program
from ...algebra.state import State
from ...algebra.variables import Input
from ...numerics.accuracy import LIFE_CYCLE_TOLERANCE, RENEWAL_EQUATION_TARGET
from ...numerics.differences import FORWARD_STEP, forward_difference, step_at
from ...numerics.floors import NEGLIGIBLE
from ..timegrid.along import check_along, lower_along, values_along
from ..timegrid.clock import OverTime
from ..timegrid.terms import IntegralTerm, Moment
from . import discretization

_STEPS = [2**power for power in range(5, 17)]
_MOST_LOWERED, _MOST_ROUGH, _MOST_FOR_DERIVATIVES = 64, 2**10, 2**14
# if the coarse totals are this close to the fine ones, their derivatives need no correction
_CLOSE = 3e-5


@dataclass(frozen=True, eq=False)
class Amount:
    """An amount that is paid in the first cycle and in each later one, as sums of terms."""

    first: Sequence[IntegralTerm]
    later: Sequence[IntegralTerm]


class Renewals(OverTime[ColumnImplicit]):
    """The totals of `amounts` up to the `horizon`, where `ends` start a new cycle.

    With no amounts, it gives the convolution of the densities of the ends and of the renewals,
    whose error counts against the mean rate of renewals.
    It is computed only `when` that expression is not zero.
    """

    def __init__(
        self,
        name: str,
        ends: Amount,
        amounts: Sequence[Amount],
        horizon: Expression,
        when: Expression = ONE,
    ) -> None:
        self.when = when
        self.name, self.ends, self.amounts, self.horizon = name, ends, amounts, horizon
        terms = [term for own in (ends, *amounts) for term in (*own.first, *own.later)]
        parts = [part for term in terms for part in (term.weight, term.measure)]
        self.formulas = list({part: None for part in parts if isinstance(part, Expression)})
        self.operands = (*self.formulas, horizon, when)
        below = walk([*self.formulas, horizon])
        self.inputs = [node for node in below if isinstance(node, Input)]
        self.layers = sources_by_depth(below)

    def entries(self) -> list[Expression]:
        return [Entry(self, index) for index in range(len(self.amounts) or 1)]

    def begin(self) -> ColumnImplicit:
        return _Lattices(self)

    def totals(self, columns: Sequence[Any], horizon: Any, sums: Any) -> list[Any]:
        """The totals on one lattice. `columns` gives the values of the formulas at its ages."""
        known = dict(zip(self.formulas, columns, strict=True))

        def growth(terms: Sequence[IntegralTerm]) -> discretization.Growth:
            first, steps = 0.0, 0 * columns[0][1:]
            for term in terms:
                weight = known[term.weight]
                if isinstance(term.measure, Moment):
                    first = first + weight[0]
                else:
                    steps = steps + discretization.middles(weight) * discretization.rises(
                        known[term.measure]
                    )
            return discretization.Growth(first, steps)

        ends = growth(self.ends.later)
        count = sums.renewals(growth(self.ends.first), ends)
        if not self.amounts:
            overlap = sums.folded(discretization.rises(count), ends.steps) * ends.steps.shape[0]
            return [overlap / horizon, count[-1] / horizon]
        totals = []
        for amount in self.amounts:
            first, later = growth(amount.first), growth(amount.later)
            repeated = count[-1] * later.first + sums.folded(
                discretization.middles(count), later.steps
            )
            totals.append(first.first + sums.total(first.steps) + repeated)
        return totals


class _Lattices(ColumnImplicit):
    """The program holds a coarse lattice, corrected to the values and derivatives of a fine one."""

    def __init__(self, source: Renewals) -> None:
        self.source = source
        self.steps = _STEPS[0]

    def inner_solve(self, state: State, global_search: bool) -> None:
        source = self.source
        self.is_idle = not state.value(source.when)
        if self.is_idle:
            self.values = np.ones(len(source.amounts))
            return
        self.horizon = float(state.value(source.horizon))
        with np.errstate(all="ignore"):
            found = self._refined(state, _STEPS[-1] if global_search else _MOST_ROUGH)
            if self._apart(found[self.steps], self.values) > _CLOSE:
                self.steps = _MOST_LOWERED
            lowered = found[self.steps]
            factors = np.clip(np.nan_to_num(self.values / lowered, nan=1.0), 0.5, 2.0)
            derivatives = np.zeros((len(source.inputs), len(factors)))
            if global_search and self._apart(lowered, self.values) > _CLOSE:
                derivatives = self._missing_derivatives(state, found)
        self._factors, self._offsets = factors, self.values - factors * lowered
        self._fit = LinearFit(np.array([state.values[x] for x in source.inputs]), derivatives.T)

    def _refined(self, state: State, most: int) -> dict[int, np.ndarray]:
        """The totals by the number of steps, doubled until they agree."""
        found: dict[int, np.ndarray] = {}
        coarse = self._on(state, _STEPS[0] // 2)
        for steps in _STEPS:
            fine = self._on(state, steps)
            found[steps], coarse = discretization.extrapolated(fine, coarse), fine
            if steps > _MOST_LOWERED:
                self.error = self._apart(found[steps // 2], found[steps])
                if steps == most or not self.error > RENEWAL_EQUATION_TARGET:
                    break
        self.values, self.finest = found[steps], steps
        return found

    def _apart(self, rough: np.ndarray, values: np.ndarray) -> float:
        floor = NEGLIGIBLE if self.source.amounts else NEGLIGIBLE + values[1] / 10
        return float(np.max(np.abs(rough - values) / (np.abs(values) + floor)))

    def _missing_derivatives(self, state: State, found: dict[int, np.ndarray]) -> np.ndarray:
        """The derivatives by each input of the logarithm of the fine over the coarse totals."""
        counts = min(self.finest, _MOST_FOR_DERIVATIVES), self.steps

        def change(node: Input, value: float) -> np.ndarray:
            moved = state.copy({node: value})
            moved.inner_solve(self.source.layers, global_search=False)
            fine, coarse = (
                discretization.extrapolated(self._on(moved, n), self._on(moved, n // 2)) / found[n]
                for n in counts
            )
            return np.where(np.abs(self.values) > NEGLIGIBLE, np.log(fine / coarse), 0.0)

        derivatives = np.zeros((len(self.source.inputs), len(self.values)))
        for row, node in zip(derivatives, self.source.inputs, strict=True):
            x = state.values[node]
            row[:] = forward_difference(partial(change, node), x, step_at(x, FORWARD_STEP), 0.0)
        return np.nan_to_num(derivatives)

    def _on(self, state: State, steps: int) -> np.ndarray:
        horizon = float(state.value(self.source.horizon))
        columns = values_along(state, self.source.formulas, np.linspace(0, horizon, steps + 1))
        return np.array(self.source.totals(list(columns), horizon, discretization.OnArrays()))

    def layout(self) -> Hashable:
        return self.steps

    def blocks(self) -> Blocks:
        return {"factors": self._factors, "offsets": self._offsets, "fit": self._fit.blocks()}

    def lower(self, program: Program) -> casadi.SX:
        source = self.source
        factors, offsets = program.constants("factors"), program.constants("offsets")
        if source.inputs:
            change, _ = LinearFit.lower(program, program.lower_all(source.inputs))
            # The correction is bounded, so that it is harmless far from where it was fitted.
            factors *= 1 + casadi.tanh(20 * change) / 20
        horizon = program.lower(source.horizon)
        ages = horizon * casadi.DM(np.linspace(0, 1, self.steps + 1))
        columns = lower_along(program, source.formulas, ages)
        sums = discretization.InProgram(program, source.name)
        fine, coarse = (
            program.staged(
                casadi.vcat(source.totals([x[::stride] for x in columns], horizon, sums))
            )
            for stride in (1, 2)
        )
        return program.staged(factors * discretization.extrapolated(fine, coarse) + offsets)

    def frozen(self) -> Sequence[str]:
        return [f"the correction of '{self.source.name}' from a coarse to a fine lattice of ages"]

    def report(self, state: State) -> Report:
        if self.is_idle:
            return Report()
        name = self.source.name
        check_along(state, self.source.formulas, np.linspace(0, self.horizon, 257))
        passed = self.error <= LIFE_CYCLE_TOLERANCE
        detail = f"{self.finest} steps; estimated relative error {self.error:.1e}"
        if not passed:
            detail = (
                f"The renewal equation of '{name}' is not resolved up to the time "
                f"{self.horizon:.4g}, which holds too many lives for their scatter. Shorten the "
                "interval or the service life, or take endless rebuilding."
            )
        check = Check(f"renewal equation of '{name}'", bool(passed), detail)
        return Report([check], (), {"steps": self.finest, "error": self.error})

"""Sums over all the cycles that begin before a horizon, by the renewal equation."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np

from ..algebra.entry import Entry
from ..algebra.expression import Expression
from ..algebra.implicit import Check, Implicit, Report
from ..algebra.program import Program
from ..algebra.state import State
from ..stochastic.variable import ONE
from . import lattice
from .along import check_along, lower_along, values_along
from .clock import OverTime
from .integrals import as_symbols
from .terms import TOLERANCE, Moment, Term

_STEPS = [2**power for power in range(5, 17)]
_MOST_LOWERED = 256
_TARGET = 3e-7
# An error in the slopes costs only its square in the optimum.
_SLOPES, _SLOPES_KEPT, _SLOPES_ALLOWED = 1e-4, 1e-3, 3e-3


@dataclass(frozen=True, eq=False)
class Amount:
    """What the first cycle and each later one bring, as sums of terms."""

    first: Sequence[Term]
    later: Sequence[Term]


class Renewals(OverTime):
    """The totals of `amounts` up to the `horizon`, where `ends` start a new cycle.

    With no amounts, it gives the convolution of the densities of the ends and of the renewals.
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

    def entries(self) -> list[Expression]:
        return [Entry(self, index) for index in range(len(self.amounts) or 1)]

    def begin(self) -> Implicit:
        return _Lattices(self)

    def totals(self, columns: Sequence[Any], horizon: Any, solve: Callable[..., Any]) -> list[Any]:
        """On one lattice, at whose ages `columns` gives the formulas."""
        known = dict(zip(self.formulas, columns, strict=True))

        def path(terms: Sequence[Term]) -> Any:
            total = 0 * columns[0]
            for term in terms:
                weight, measure = known[term.weight], term.measure
                is_spread = not isinstance(measure, Moment)
                total += lattice.accumulated(weight, known[measure]) if is_spread else weight[0]
            return total

        ends = path(self.ends.later)
        count = solve(path(self.ends.first), ends)
        steps = lattice.rises(count)
        if not self.amounts:
            return [lattice.folded(steps, lattice.rises(ends)) * steps.shape[0] / horizon]
        totals = []
        for amount in self.amounts:
            later = path(amount.later)
            first = later if amount.first is amount.later else path(amount.first)
            repeated = count[0] * later[-1] + lattice.folded(steps, lattice.middles(later))
            totals.append(first[-1] + repeated)
        return totals


class _Lattices(Implicit):
    """The program holds a coarse lattice, whose values are corrected to those of a fine one."""

    values: np.ndarray

    def __init__(self, source: Renewals) -> None:
        self.source = source
        self.steps = 0

    def settle(self, state: State, thorough: bool) -> None:
        source = self.source
        if not state.value(source.when):
            self.values = np.ones(len(source.amounts))
            return
        self.horizon = horizon = float(state.value(source.horizon))
        found: dict[int, np.ndarray] = {}
        with np.errstate(all="ignore"):
            coarse = self._on(state, _STEPS[0] // 2)
            for steps in _STEPS:
                fine = self._on(state, steps)
                found[steps], coarse = lattice.extrapolated(fine, coarse), fine
                floor = 1e-9 * np.abs(fine).max() / (horizon or 1) if source.amounts else 0.0
                if steps >= max(4 * _STEPS[0], 2 * self.steps):
                    self.error = _apart(found[steps // 2], found[steps], floor)
                    if not self.error > _TARGET:
                        break
            self.values, self.finest = found[steps], steps
            errors = {n: _apart(x, self.values, floor) for n, x in found.items()}
            if not errors.get(self.steps, np.inf) <= _SLOPES_KEPT:
                good = [n for n, error in errors.items() if error <= _SLOPES]
                self.steps = min(*good, _MOST_LOWERED, steps // 2)
            self.slope_error, lowered = errors[self.steps], found[self.steps]
            factors = np.clip(np.nan_to_num(self.values / lowered, nan=1.0), 0.5, 2.0)
            self._corrections = np.append(factors, self.values - factors * lowered)

    def _on(self, state: State, steps: int) -> np.ndarray:
        columns = values_along(state, self.source.formulas, np.linspace(0, self.horizon, steps + 1))
        return np.array(self.source.totals(list(columns), self.horizon, lattice.renewals))

    def layout(self) -> Hashable:
        return self.steps

    def data(self) -> np.ndarray:
        return self._corrections

    def lower(self, program: Program) -> casadi.SX:
        source = self.source
        corrections = program.constants(len(self._corrections))
        factors, offsets = casadi.vertsplit(corrections, len(self.values))
        horizon = program.lower(source.horizon)
        ages = horizon * casadi.DM(np.linspace(0, 1, self.steps + 1))
        columns = lower_along(program, source.formulas, ages)

        def solve(first: casadi.SX, later: casadi.SX) -> casadi.SX:
            return lattice.lower_renewals(program, source.name, first, later)

        fine, coarse = (
            casadi.vcat(source.totals([x[::stride] for x in columns], horizon, solve))
            for stride in (1, 2)
        )
        return as_symbols(program, factors * lattice.extrapolated(fine, coarse) + offsets)

    def frozen(self) -> Sequence[str]:
        return [f"the correction of '{self.source.name}' from a coarse to a fine lattice of ages"]

    def report(self, state: State) -> Report:
        if not state.value(self.source.when):
            return Report()
        name = self.source.name
        check_along(state, self.source.formulas, np.linspace(0, self.horizon, 257))
        passed = self.error <= TOLERANCE
        passed &= not self.needed or self.slope_error <= _SLOPES_ALLOWED
        detail = f"{self.finest} steps; estimated relative error {self.error:.1e}"
        if not passed:
            detail = (
                f"The renewal equation of '{name}' is not resolved up to the time "
                f"{self.horizon:.4g}, which holds too many lives for their scatter. Shorten the "
                "interval or the service life, or take endless rebuilding."
            )
        check = Check(f"renewal equation of '{name}'", bool(passed), detail)
        return Report([check], (), {"steps": self.finest, "error": self.error})


def _apart(rough: np.ndarray, values: np.ndarray, floor: float) -> float:
    return float(np.max(np.abs(rough - values) / (np.abs(values) + floor + 1e-30)))

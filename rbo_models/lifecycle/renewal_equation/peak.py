"""The renewal density at many times, and the time of its peak."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import casadi
import numpy as np

from ...algebra.blocks import Blocks
from ...algebra.entry import ColumnImplicit
from ...algebra.expression import Expression
from ...algebra.implicit import Check, Report
from ...algebra.program import Program
from ...algebra.state import State, evaluate
from ...numerics.bracketing import maximize
from ...numerics.floors import NEGLIGIBLE
from ..timegrid.along import values_along
from ..timegrid.clock import OverTime
from . import discretization

_BESIDE = 1.1e-5  # nearer to a corner than this, a density from finite differences is blurred


class RenewalCurves:
    """The renewal function and density up to a `horizon`.

    `formulas` are the distribution and the density of the first life, and then those of later ones.
    """

    def __init__(
        self, state: State, formulas: Sequence[Expression], horizon: float, steps: int
    ) -> None:
        self._state, self._formulas = state, formulas
        self.ages = np.linspace(0, horizon, steps + 1)
        first, later = values_along(state, formulas[::2], self.ages)
        count = discretization.renewals(first, later)
        overlap = discretization.convolved(discretization.rises(count), discretization.rises(later))
        # Only what later lives add is interpolated, since the first life may have corners.
        self._repeats, self._overlap = count - first, np.append(0.0, overlap * steps / horizon)
        self._stands, self._at_once = 1 - later[0], count[0]

    def at(self, ages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        failed, density, _, later = values_along(self._state, self._formulas, ages)
        repeats, overlap = (np.interp(ages, self.ages, x) for x in (self._repeats, self._overlap))
        again = self._at_once * later if self._at_once else 0.0
        return failed + repeats, (density + again + overlap) / self._stands


class PeakAge(OverTime[ColumnImplicit]):
    """The time at which the renewal density is highest.

    The derivative of the density is zero there, so a program may fix the time as a share of the
    mean life. If the peak lies beside one of the law's `corners`, it moves with that corner
    instead.
    """

    def __init__(
        self,
        name: str,
        formulas: Sequence[Expression],
        mean: Expression,
        corners: Sequence[Expression],
    ) -> None:
        self.name, self.formulas, self.base_ages = name, formulas, (mean, *corners)
        self.operands = (*formulas, *self.base_ages)

    def begin(self) -> ColumnImplicit:
        return _PeakSearch(self)


class _PeakSearch(ColumnImplicit):
    def __init__(self, source: PeakAge) -> None:
        self.source = source

    def inner_solve(self, state: State, global_search: bool) -> None:
        base_ages = np.clip(
            np.nan_to_num(evaluate(self.source.base_ages, {}, state)), NEGLIGIBLE, 1 / NEGLIGIBLE
        )
        mean = base_ages[0]
        with np.errstate(all="ignore"):
            _, age = max(self._highest(state, mean * span) for span in (6.0, 0.05, 4e-4))
            (first,) = values_along(state, self.source.formulas[1:2], age * np.array([0.1, 1.0]))
        self._is_infinite = age < 1e-6 * mean and first[0] > 1.001 * first[1]
        (near,) = np.nonzero(np.abs(base_ages[1:] / age - 1) < 1e-3)
        self._base = int(near[0]) + 1 if len(near) else 0
        self._share = age / base_ages[self._base]
        if self._base:
            self._share = 1 + np.copysign(_BESIDE, self._share - 1)
        self.values = np.array([self._share * base_ages[self._base]])

    def _highest(self, state: State, horizon: float) -> tuple[float, float]:
        curves = RenewalCurves(state, self.source.formulas, horizon, 4096)
        ages = curves.ages[1:]
        best = int(np.argmax(curves.at(ages)[1]))
        low, high = ages[max(best - 1, 0)], ages[min(best + 1, len(ages) - 1)]
        age, density = maximize(lambda x: curves.at(x)[1], low, high, points=41, rounds=2)
        return float(density), float(age)

    def layout(self) -> Hashable:
        return self._base

    def lower(self, program: Program) -> casadi.SX:
        return program.constants("share") * program.lower(self.source.base_ages[self._base])

    def blocks(self) -> Blocks:
        return {"share": self._share}

    def frozen(self) -> Sequence[str]:
        return [f"the time of the '{self.source.name}', as a part of the mean life"]

    def report(self, state: State) -> Report:
        if not self._is_infinite:
            return Report(details={"time": float(self.values[0])})
        detail = (
            f"The '{self.source.name}' is infinite, as the density of the lifetime is at age "
            "zero. Limit .failure_rate, or .renewal_density at a chosen time."
        )
        return Report([Check(self.source.name, False, detail)])

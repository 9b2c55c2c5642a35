"""The reliability index over age of limit states that fall with time."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import casadi
import numpy as np

from ..algebra.implicit import Check, Implicit, Report
from ..algebra.program import Program
from ..algebra.special import NORMAL_CDF, NORMAL_PDF, NORMAL_REACH
from ..algebra.state import State, evaluate
from ..algebra.variables import time
from ..reliability.limit_state import LimitState
from ..reliability.search import REACH
from ..reliability.unions import Union, union_of
from .grid import Grid
from .modes import Merging
from .table import Table, Tabulation
from .terms import OLDEST, Use
from .window import Scan, covers, cut_short, first_rise, recovery

_AGES = 2.0 ** np.arange(-40, 60)


class IndexTable(Table):
    """Several `modes` are a series system with the given `dependence`."""

    def __init__(self, name: str, modes: Sequence[LimitState], dependence: str, use: Use) -> None:
        super().__init__(name, modes, (), use)
        self.dependence = dependence

    def begin(self) -> Implicit:
        return _Indices(self)


class _Indices(Tabulation):
    table: IndexTable
    _union: Union | None = None

    def _place(self, ages: np.ndarray) -> None:
        super()._place(ages)
        table = self.table
        if len(table.modes) > 1:
            self._union = union_of(table.dependence, [x.leaves for x in table.modes], table.name)

    def _values(self, state: State, thorough: bool) -> np.ndarray:
        points = self.modes.by_mode
        if self._union is None:
            return points[0].beta
        betas, alphas = [own.beta for own in points], [own.alphas for own in points]
        self._union = self._union.settled(betas, alphas, thorough)
        return self._union.beta

    def _first_grid(self, state: State) -> Grid:
        def betas_at(ages: np.ndarray) -> np.ndarray:
            self._place(ages)
            self.modes = self.modes.settled(state, thorough=False)
            with np.errstate(all="ignore"):
                return np.clip(self._values(state, False), -NORMAL_REACH, NORMAL_REACH)

        return Scan(self.table.name, betas_at, self.horizon).grid(self._typical_age(state))

    def _typical_age(self, state: State) -> float:
        """When the first mode fails with all variables at their medians."""
        modes = self.table.modes
        medians: dict[Any, float] = {leaf: 0.0 for mode in modes for leaf in mode.leaves}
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
        """An error counts against the probability of failing by a little later, and against
        the moments of the lifetime if it serves all ages."""
        ages, betas = self.grid.ages, self.values
        failed, alive = NORMAL_CDF.numeric(-betas), NORMAL_CDF.numeric(betas)
        later = NORMAL_CDF.numeric(-np.interp(1.02 * ages, ages, betas))
        shares = 1 / (later + 1e-9 * failed.max() + 1e-30)
        if self.horizon == OLDEST:
            shares = np.maximum(shares, ages**2 / (alive * ages**2 + 1e-300).max())
        left = max(float(np.interp(self.survived, ages, alive)), 1e-6)
        weights = self.grid.by_panel(NORMAL_PDF.numeric(betas) * shares / left).max(axis=1)
        return self.grid.errors(betas) * weights * (betas[0] > -REACH)

    def layout(self) -> Hashable:
        return super().layout(), self._union and self._union.layout()

    def _lower_values(self, program: Program) -> casadi.SX:
        parts = self.modes.lower(program)
        if self._union is None:
            return parts[0].beta
        merged: Any = Merging(program) if len(self.modes.points) < len(parts) else program
        betas = self._union.lower(merged, [x.beta for x in parts], [x.alphas for x in parts])
        # As unknowns of their own, they keep the modes' nodes apart in the Hessian.
        names = [f"{self.table.name}.beta[{node}]" for node in range(betas.numel())]
        lifted = program.solved(names)
        program.solved_by(names, lifted - betas)
        return lifted

    def data(self) -> np.ndarray:
        return np.append(super().data(), self._union.data() if self._union else [])

    def frozen(self) -> Sequence[str]:
        return [*super().frozen(), *(self._union.frozen() if self._union else ())]

    def is_lost(self) -> bool:
        return self.needed and bool(self.values[0] < -REACH)

    def is_saturated(self) -> bool:
        return bool(self.values[0] < 0.5)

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

"""A scan of the objective along one design, such as the interval of a policy."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ...algebra.expression import walk
from ...algebra.graph import sources_that_depend_on
from ...algebra.implicit import Implicit, Source
from ...algebra.roles import ProblemView, roots_of
from ...algebra.state import State, evaluate
from ...algebra.variables import Design
from ...errors import ModelError
from ...numerics.floors import TINY

_RATIO, _STEPS = 1.5, 13
_FLAT = 1e-6


class JumpsWithInterval:
    """A source whose values jump where a visit passes the end of service.

    The best design is often at such a jump, on the side without that visit.
    """

    def jumps(self, design: Design, state: State) -> tuple[np.ndarray, bool]:
        """Those values of the design, and whether a greater value means fewer visits."""
        raise NotImplementedError


class IntervalScan:
    """A scan of the objective over the range of the interval, with the other designs fixed.

    A very long interval has the same effect as no policy, so a solver finds no gradient there.
    `choices` take the place of the state's own during the scan.
    """

    def __init__(
        self, state: State, problem: ProblemView, design: Design, choices: Mapping[Source, Implicit]
    ) -> None:
        self._state, self._problem, self._design = state, problem, design
        self._roots = roots_of(problem)
        nodes = walk(self._roots)
        self._layers = sources_that_depend_on([design], nodes)
        jumps = [x.jumps(design, state) for x in nodes if isinstance(x, JumpsWithInterval)]
        self._jumps = np.unique(np.concatenate([[], *(values for values, _ in jumps)]))
        self._begin_stretches = all(has_fewer for _, has_fewer in jumps)
        self._trial = state.copy()
        self._trial.implicits.update(choices)

    def starts(self, is_solved: bool, applies: bool) -> list[float]:
        """Intervals from which a solver may find something better."""
        _, now = self._judge(self._state)
        rows = self._rows()
        allowed = [(cost, value) for value, broken, cost in rows if not broken]
        if not is_solved:
            return [min(allowed)[1] if allowed else min(rows, key=lambda row: row[1])[0]]
        margin = _FLAT * abs(now)
        starts = self._other_valleys(rows, margin, applies)
        # With one visit more or fewer, another structure may be better.
        starts += self._next_jumps(1) if applies and len(self._problem.designs) > 1 else []
        if allowed and min(allowed)[0] < now - margin:
            return list(dict.fromkeys([min(allowed)[1], *starts]))
        if not applies and len(self._problem.designs) > 1:
            # The policy may pay together with a cheaper structure.
            felt = [value for value, _, cost in rows if abs(cost - now) > 0.01 * abs(now)]
            starts += felt[:1] or [rows[-1][0]]
        return starts

    def _other_valleys(
        self, rows: Sequence[tuple[float, float, float]], margin: float, applies: bool
    ) -> list[float]:
        """The local minima of the scan.

        The true minimum beside each may be deeper than the rows show.
        """
        here, starts = self._state.values[self._design], []
        for before, (value, broken, cost), after in zip(rows, rows[1:], rows[2:], strict=False):
            is_valley = cost < min(before[2], after[2]) - margin
            is_other = not (applies and after[0] <= here <= before[0])
            if is_valley and is_other and not broken:
                starts.append(value)
        return starts

    def _rows(self) -> list[tuple[float, float, float]]:
        design, here = self._design, self._state.values[self._design]
        value = design.upper if math.isfinite(design.upper) else 1e3 * max(abs(here), 1.0)
        least = max(design.lower, 1e-12 * value)
        rows = [self._row(value)]
        while value > 4 * least:
            row = self._row(value / 4)
            if row[1] != rows[0][1] or not abs(row[2] - rows[0][2]) <= _FLAT * abs(row[2]):
                break
            value, rows = value / 4, [row]
        for _ in range(_STEPS):
            if value <= least:
                break
            value = max(value / _RATIO, least)
            rows += [] if len(self._jumps) else [self._row(value)]
        if len(self._jumps):
            rows += map(self._row, self._some_jumps(value, rows[0][0]))
        return rows

    def _some_jumps(self, low: float, high: float) -> list[float]:
        """The jumps that are nearest to the steps of the scan, and those next to the design."""
        wanted = np.log(np.geomspace(low, high, 2 * _STEPS))
        nearest = np.abs(np.log(self._jumps) - wanted[:, None]).argmin(axis=1)
        return sorted(
            {*self._jumps[nearest].tolist(), *self._next_jumps(3), low} - {high}, reverse=True
        )

    def _next_jumps(self, count: int) -> list[float]:
        """The jumps that belong to so many stretches on either side of the design's own."""
        here, begins = self._state.values[self._design], self._begin_stretches
        own = (
            int(np.searchsorted(self._jumps, here * (1 + _FLAT if begins else 1 - _FLAT))) - begins
        )
        places = [x for x in range(own - count, own + count + 1) if x != own and x >= 0]
        return [float(self._jumps[x]) for x in places if x < len(self._jumps)]

    def _row(self, value: float) -> tuple[float, float, float]:
        self._trial.values[self._design] = value
        try:
            self._trial.inner_solve(self._layers, global_search=False)
        except ModelError:  # the bounds may allow more visits than the model does
            return value, math.inf, math.inf
        return value, *self._judge(self._trial)

    def _judge(self, state: State) -> tuple[float, float]:
        """By how much the constraints are broken, and the cost."""
        objective, *sides = np.nan_to_num(evaluate(self._roots, {}, state), nan=math.inf)
        broken = 0.0
        for constraint, left, right in zip(
            self._problem.constraints, sides[::2], sides[1::2], strict=True
        ):
            excess = (left - right) / (abs(left) + abs(right) + TINY)
            excess = {"<=": excess, ">=": -excess}.get(constraint.sense, abs(excess))
            broken += excess if excess > 1e-5 else 0.0
        return float(broken), float(-objective if self._problem.maximize else objective)

"""Whether a policy pays at all, and at which local optimum its best interval lies."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import casadi
import numpy as np

from ...algebra.entry import ColumnImplicit
from ...algebra.expression import Expression, walk
from ...algebra.graph import sources_that_depend_on
from ...algebra.implicit import Quantity, Report, Source
from ...algebra.program import Program
from ...algebra.roles import Binding, ProblemView, Proposal, ProposesAlternatives, roots_of
from ...algebra.state import State, evaluate
from ...algebra.variables import Design
from ...numerics.floors import TINY

_RATIO, _STEPS = 1.5, 13
_FLAT = 1e-6


class JumpsWithInterval:
    """A source whose values jump at some intervals of a policy.

    The best one is often such a one.
    """

    def jumps(self, design: Design, state: State) -> np.ndarray:
        """Those values of the design. There are none unless it is the interval itself."""
        raise NotImplementedError


class PolicyChoice(Source["_PolicyDecision"]):
    """Its value is 1 while the policy applies, and 0 if the structure runs to failure."""

    def __init__(self, name: str, interval: Expression, optional: bool) -> None:
        self.name, self.interval, self.operands = name, interval, (interval,)
        free = [x for x in walk([interval]) if isinstance(x, Design) and x.lower < x.upper]
        self.is_free, self.is_optional = bool(free), optional and bool(free)
        self.design = free[0] if len(free) == 1 else None

    def begin(self) -> _PolicyDecision:
        return _PolicyDecision(self, applies=True)


class Either(Quantity):
    """A value with the policy or without it. A program holds only the one that is chosen."""

    def __init__(
        self, choice: PolicyChoice, used: Expression, unused: Expression, name: str
    ) -> None:
        self.choice, self.name, self.operands = choice, name, (choice, used, unused)

    def symbolic(self, program: Program) -> Any:
        return program.lower(self.operands[1 if program.part(self.choice)[0].is_one() else 2])

    def compute(self, state: State) -> Any:
        return state.value(self.operands[1 if state.implicit(self.choice).applies else 2])


class _PolicyDecision(ColumnImplicit, ProposesAlternatives):
    def __init__(self, choice: PolicyChoice, applies: bool, held: float | None = None) -> None:
        self.choice, self.applies, self._held = choice, applies, held
        self.values = np.array([float(applies)])

    def layout(self) -> Hashable:
        return self.applies

    def lower(self, program: Program) -> Any:
        return casadi.SX(self.values)

    def idle_designs(self) -> Mapping[Design, float]:
        design = self.choice.design
        return {} if design is None or self._held is None else {design: self._held}

    def frozen(self) -> Sequence[str]:
        if not self.choice.is_optional:
            return ()
        return [f"that {self.choice.name} {'is used' if self.applies else 'is not used'}"]

    def report(self, state: State) -> Report:
        if self.applies:
            return Report(details={"policy": "used", "interval": state.value(self.choice.interval)})
        note = (
            f"No allowed interval of {self.choice.name} pays: run to failure. The objective is "
            "that without the policy, and the interval has no meaning."
        )
        return Report(notes=[note], details={"policy": "run to failure"})

    def proposals(
        self, state: State, problem: ProblemView, active: Sequence[Binding] | None
    ) -> Iterator[Proposal]:
        choice, design = self.choice, self.choice.design
        used = _PolicyDecision(choice, applies=True)
        if design is not None:
            scan = _IntervalScan(state, problem, used)
            for value in scan.starts(is_solved=active is not None, applies=self.applies):
                yield Proposal(used, {design: value})
        elif not self.applies and active is None:
            yield Proposal(used)
        if self.applies and choice.is_optional:
            held = None
            if design is not None and not self._matters_without(problem):
                held = design.upper if math.isfinite(design.upper) else state.values[design]
            yield Proposal(_PolicyDecision(choice, False, held), preferred=True)

    def _matters_without(self, problem: ProblemView) -> bool:
        """Whether the design variable of the interval is also used outside the policy."""

        def enter(node: Expression) -> bool:
            return self.choice is not (node.choice if isinstance(node, Either) else node)

        found = walk(roots_of(problem), enter)
        others = [x.operands[2] for x in found if isinstance(x, Either) and not enter(x)]
        return any(node is self.choice.design for node in found + walk(others, enter))


class _IntervalScan:
    """A scan of the objective over the range of the interval, with the other designs fixed.

    A very long interval has the same effect as no policy, so a solver finds no gradient there.
    """

    def __init__(self, state: State, problem: ProblemView, used: _PolicyDecision) -> None:
        assert used.choice.design is not None
        self._state, self._problem, self._design = state, problem, used.choice.design
        self._roots = roots_of(problem)
        nodes = walk(self._roots)
        self._layers = sources_that_depend_on([self._design], nodes)
        jumps = [x.jumps(self._design, state) for x in nodes if isinstance(x, JumpsWithInterval)]
        found = np.unique(np.concatenate([[], *jumps]))
        self._jumps = found[(found >= self._design.lower) & (found <= self._design.upper)]
        self._trial = state.copy()
        self._trial.implicits[used.choice] = used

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
        """The jumps that begin so many stretches on either side of the design's own."""
        own = int(np.searchsorted(self._jumps, self._state.values[self._design] * (1 + _FLAT))) - 1
        places = [x for x in range(own - count, own + count + 1) if x != own and x >= 0]
        return [float(self._jumps[x]) for x in places if x < len(self._jumps)]

    def _row(self, value: float) -> tuple[float, float, float]:
        self._trial.values[self._design] = value
        self._trial.inner_solve(self._layers, global_search=False)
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

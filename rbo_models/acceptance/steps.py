"""The search for long steps towards safety that pay.

Derivatives cannot find them where a structure is sure to fail, since a small step saves nothing
there.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np

from ..algebra.adjoint import size_of
from ..algebra.entry import ColumnImplicit
from ..algebra.expression import Expression, walk
from ..algebra.graph import sources_by_depth
from ..algebra.implicit import Source
from ..algebra.program import Program
from ..algebra.roles import Binding, ProblemView, Proposal, ProposesAlternatives
from ..algebra.state import State
from ..algebra.variables import Design
from ..errors import ModelError
from .tradeoff import Tradeoff

_FEWEST_LENGTHS, _MOST_LENGTHS = 4, 40
_LEAST_GAIN = 1e-3  # as a share of the risk; this is well above the errors of its integrals


@dataclass(frozen=True)
class SafetyStep:
    """Moving to `design` adds `cost`, and saves lives that are worth `saving`."""

    design: Mapping[Design, float]
    cost: float
    saving: float

    @property
    def margin(self) -> float:
        return self.cost / self.saving - 1

    @property
    def gain(self) -> float:
        return self.saving - self.cost

    def __str__(self) -> str:
        moves = [f"'{x.name}' to {value:.6g}" for x, value in self.design.items()]
        return (
            f"moving {', '.join(moves[:4])}{', ...' * (len(moves) > 4)} costs {self.cost:.4g} "
            f"and saves lives worth {self.saving:.4g}"
        )


def room(design: Design, side: float, value: Any) -> Any:
    """The distance to the upper (side 1) or lower bound, as a part of the design's range."""
    end = design.upper if side > 0 else design.lower
    if not math.isfinite(end):
        return math.inf
    return (end - value if side > 0 else value - end) / size_of(design)


def paying_step(tradeoff: Tradeoff, state: State, designs: Sequence[Design]) -> SafetyStep | None:
    """The step in one of the designs, or in all, that lowers society's cost most, if any does."""
    trials = _TrialSteps(tradeoff, state)
    lines: list[dict[Design, float]] = []
    together: dict[Design, float] = {}
    for design, cost, saving in zip(tradeoff.designs, *tradeoff.marginals(state), strict=True):
        if design not in set(designs):
            continue
        # A derivative of zero does not tell which way is safer, so the costlier way is tried first.
        is_flat = abs(saving) * size_of(design) <= 1e-9 * trials.risk
        likely = math.copysign(1, cost if is_flat else saving)
        for side in (likely, -likely) if is_flat else (likely,):
            if length := trials.longest(design, side):
                lines.append({design: length})
                together |= {design: length} if side == likely else {}
    # Where several modes are sure to fail, no single design helps.
    lines += [together] if len(together) > 1 else []
    steps = [step for line in lines for step in trials.paying(line)]
    return max(steps, key=lambda step: step.gain, default=None)


class _TrialSteps:
    def __init__(self, tradeoff: Tradeoff, state: State) -> None:
        self._tradeoff, self._state = tradeoff, state
        self.cost = float(state.value(tradeoff.cost))
        self.risk = float(state.value(tradeoff.risk))

    def longest(self, design: Design, side: float) -> float:
        """Roughly the longest change that costs less than all of the risk is worth."""
        value = self._state.values[design]
        share = room(design, side, value)
        if share < 1e-6 or not self.risk > 1e-9 * abs(self.cost):
            return 0.0

        def is_affordable(length: float) -> bool:
            return self._extra(self._moved({design: length})) < self.risk

        length = side * size_of(design) * (share if share < math.inf else 2.0**20)
        for _ in range(60):
            if is_affordable(length):
                return length
            length /= 2
        return 0.0

    def paying(self, line: Mapping[Design, float]) -> Iterator[SafetyStep]:
        """The steps along the line that pay, from the longest to the shortest."""
        tried, last_gain = 0, -math.inf
        for halvings in range(_MOST_LENGTHS):
            moved = self._moved({design: length / 2**halvings for design, length in line.items()})
            if not (extra := self._extra(moved)) < self.risk:
                continue
            saving = self.risk - value_at(self._tradeoff.risk, moved)
            if math.isnan(saving):
                continue
            least = _LEAST_GAIN * self.risk
            pays = saving > least and saving - extra > least + 1e-9 * abs(self.cost)
            if pays:
                yield SafetyStep({design: moved.values[design] for design in line}, extra, saving)
            tried += 1
            if tried >= _FEWEST_LENGTHS and not (pays and saving - extra >= last_gain):
                return
            last_gain = saving - extra

    def _moved(self, changes: Mapping[Design, float]) -> State:
        values = self._state.values
        return self._state.copy(
            {x: min(max(values[x] + change, x.lower), x.upper) for x, change in changes.items()}
        )

    def _extra(self, moved: State) -> float:
        return value_at(self._tradeoff.cost, moved) - self.cost


def value_at(expression: Expression, state: State) -> float:
    """The value after an inner solve in that state, or NaN if the model is not valid at
    its design.
    """
    try:
        state.inner_solve(sources_by_depth(walk([expression])), global_search=False)
        return float(state.value(expression))
    except ModelError:
        return math.nan


class RestartProposer(Source[ColumnImplicit]):
    """A zero term of the societal cost, which proposes restarts at cost-effective
    safety measures.
    """

    def __init__(self, tradeoff: Tradeoff, name: str) -> None:
        self.tradeoff, self.name = tradeoff, name
        self.operands = tradeoff.operands

    def begin(self) -> ColumnImplicit:
        return _Restarts(self.tradeoff)


class _Restarts(ColumnImplicit, ProposesAlternatives):
    values = np.zeros(1)

    def __init__(self, tradeoff: Tradeoff) -> None:
        self.tradeoff = tradeoff

    def lower(self, program: Program) -> casadi.SX:
        return casadi.SX(0.0)

    def proposals(
        self, state: State, problem: ProblemView, active: Sequence[Binding] | None
    ) -> Iterator[Proposal]:
        if step := paying_step(self.tradeoff, state, self.tradeoff.designs):
            yield Proposal(self.copy(), step.design)

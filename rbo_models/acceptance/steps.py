"""Long steps towards safety. A structure that is sure to fail gains nothing from a small one."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..algebra.adjoint import size_of
from ..algebra.expression import Expression, walk
from ..algebra.state import State, sources_by_depth
from ..algebra.variables import Design
from ..errors import ModelError

if TYPE_CHECKING:
    from .criterion import Acceptance

_HALVINGS = 8
_LEAST_GAIN = 1e-3  # of the risk: well above the errors of its integrals


@dataclass(frozen=True)
class Step:
    """Moving `design` to `value` adds `cost`, and saves lives that are worth `saving`."""

    design: Design
    value: float
    cost: float
    saving: float

    @property
    def margin(self) -> float:
        return self.cost / self.saving - 1


def room(design: Design, side: float, value: Any) -> Any:
    """The distance to the upper (side 1) or lower bound, as a part of the design's range."""
    end = design.upper if side > 0 else design.lower
    if not math.isfinite(end):
        return math.inf
    return (end - value if side > 0 else value - end) / size_of(design)


def paying_step(criterion: Acceptance, state: State, designs: Sequence[Design]) -> Step | None:
    """The step in one design that lowers society's cost the most, if any does."""
    cost, risk = float(state.value(criterion.cost)), float(state.value(criterion._risk))
    best, best_gain = None, _LEAST_GAIN * risk + 1e-9 * abs(cost)
    _, savings = criterion._slopes.at(state)
    saving_of = dict(zip(criterion.designs, savings.tolist(), strict=True))
    for design in designs:
        # A slope that has vanished says nothing of where safety lies.
        is_flat = abs(saving_of[design]) * _reach(design, state.values[design]) <= 1e-9 * risk
        for side in (1, -1) if is_flat else (math.copysign(1, saving_of[design]),):
            for value in _places(design, state.values[design], side):
                moved = state.copy({design: value})
                if not (extra := _value(criterion.cost, moved) - cost) < risk:
                    continue
                saving = risk - _value(criterion._risk, moved)
                if saving > _LEAST_GAIN * risk and saving - extra > best_gain:
                    best, best_gain = Step(design, value, extra, saving), saving - extra
    return best


def _reach(design: Design, value: float) -> float:
    width = design.upper - design.lower
    return width if width < math.inf else 16 * max(abs(value), abs(design.centre))


def _places(design: Design, value: float, side: float) -> Iterator[float]:
    end = design.upper if side > 0 else design.lower
    longest = end - value if math.isfinite(end) else side * _reach(design, value)
    if room(design, side, value) > 1e-6:
        yield from (value + longest / 2**halvings for halvings in range(_HALVINGS))


def _value(expression: Expression, state: State) -> float:
    """NaN at a design where the model does not hold."""
    try:
        state.settle(sources_by_depth(walk([expression])), thorough=False)
        return float(state.value(expression))
    except ModelError:
        return math.nan

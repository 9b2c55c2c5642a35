"""Reiteration: a figure that has no formula, as a shift of one that has.

The shift and its slopes are measured at a design and held fixed during a solve, and measured
again at the answer. With the slopes, the design at which this comes to rest is an optimum of
the corrected problem. With a fixed factor alone, as in Streicher & Rackwitz, it is not.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import casadi
import numpy as np

from ...algebra.expression import Expression, walk
from ...algebra.implicit import Check, Implicit, Quantity, Report, Source
from ...algebra.program import Program
from ...algebra.state import State, sources_by_depth
from ...algebra.variables import Design, Input, Parameter
from ..form.diagnostics import tail
from ..form.limit_state import LimitState
from ..form.search.search import REACH
from .refit_tolerance import Anchor

_BOUND = 2.0  # the most that the slopes can add, so that they are harmless far from the fit
_RANK = 4  # directions in which the curvature of the shift is remembered


@dataclass(frozen=True)
class Measurement:
    """The shift at one design. With `trouble`, there is none, and that is why."""

    shift: float
    summary: str = ""
    trouble: str | None = None
    notes: Sequence[str] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    has_slopes: bool = True
    samples: int = 0


class Correction(Source):
    """Subclasses write `measure`. The result is the expression `shift`."""

    what: str
    """What is measured, in words."""
    step: float
    """The change of an index over which slopes are taken."""
    anchor: Anchor
    """How far the design may move before the shift is measured again."""
    slope_anchor = Anchor(0.0, 0.0)
    """The same for the slopes."""
    safe_side = -1.0
    """The sign of a shift that makes a design look worse."""
    index: Expression | None = None
    """The first-order index that is shifted, if the figure is one."""

    def __init__(self, name: str, modes: Sequence[LimitState], uses: Sequence[Expression]) -> None:
        self.name, self.modes = name, modes
        self.operands = (*uses, *(mode.source for mode in modes))
        nodes = walk(self.operands)
        self.inputs = [node for node in nodes if isinstance(node, Input)]
        self.layers = sources_by_depth(nodes)
        self.shift: Expression = _Shift(self)

    def begin(self) -> Reiteration:
        return Reiteration(self)

    def measure(self, state: State) -> Measurement:
        raise NotImplementedError

    def nearby(self, centre: State, measured: Measurement, states: Sequence[State]) -> np.ndarray:
        """The shifts at states close to the measured one; NaN where there is none."""
        found = [self.measure(state) for state in states]
        return np.array([x.shift if x.has_slopes and not x.trouble else math.nan for x in found])

    def check_size(self) -> None:
        """Refuse to enter a program if the slopes would take too long."""

    def indices(self, state: State) -> np.ndarray:
        return np.array([state.implicit(mode.source).true_beta[0] for mode in self.modes])


class _Shift(Quantity):
    def __init__(self, source: Correction) -> None:
        self.source = source
        self.name = f"{source.name}.shift"
        self.operands = (source,)

    def symbolic(self, program: Program) -> casadi.SX:
        return program.part(self.source)

    def compute(self, state: State) -> float:
        return state.implicit(self.source).value(state)


class Reiteration(Implicit):
    """The shift is zero until the first thorough settling."""

    def __init__(self, source: Correction) -> None:
        self.source = source
        self.measured = Measurement(0.0)
        self._offset = 0.0
        self._tangent: _Tangent | None = None
        self._setting: Hashable = None
        self._anchor, self._slope_anchor = source.anchor, source.slope_anchor

    def settle(self, state: State, thorough: bool) -> None:
        if not thorough:
            return
        source, point, setting = self.source, self._point(state), self._setting_of(state)
        is_alike = self._tangent is not None and setting == self._setting
        if is_alike and self._anchor.holds(point):
            return
        before, self.measured = self.measured, source.measure(state)
        self._anchor, self._setting = self._anchor.moved(point), setting
        is_alike &= _is_smooth(before) and _is_smooth(self.measured)
        if not (is_alike and self._slope_anchor.holds(point)):
            self._slope_anchor = self._slope_anchor.moved(point)
            earlier = self._tangent if is_alike else None
            self._tangent = _Tangent(source, state, self.measured, earlier)
        self._offset = self.measured.shift - self._change(state)

    def value(self, state: State) -> float:
        return self._offset + self._change(state)

    def _change(self, state: State) -> float:
        if self._tangent is None:
            return 0.0
        move = np.array([state.values[x] for x in self.source.inputs]) - self._tangent.origin
        if not move.any():
            return 0.0  # without the slopes, which an analysis at one design does not need
        return float(self._formula(casadi.DM(move), *map(casadi.DM, self._tangent.model)))

    def _formula(self, move: Any, slopes: Any, bends: Any) -> Any:
        bend = self.source.safe_side * casadi.sumsqr(casadi.mtimes(bends.T, move)) / 2
        return _BOUND * casadi.tanh((casadi.dot(slopes, move) + bend) / _BOUND)

    def _point(self, state: State) -> np.ndarray:
        source = self.source
        indices = source.indices(state)
        alphas = [state.implicit(mode.source).alphas[0] for mode in source.modes]
        near = [alpha * (abs(beta) < REACH) for alpha, beta in zip(alphas, indices, strict=True)]
        designs = [state.values[x] / _span(x) for x in source.inputs if isinstance(x, Design)]
        return np.concatenate([np.clip(indices, -REACH, REACH), *near, np.arcsinh(designs)])

    def _setting_of(self, state: State) -> Hashable:
        """What the shift hangs on apart from the design."""
        parameters = [state.values[x] for x in self.source.inputs if isinstance(x, Parameter)]
        sources = [source for layer in self.source.layers for source in layer]
        return *parameters, *(getattr(state.implicit(x), "choice", None) for x in sources)

    def lower(self, program: Program) -> casadi.SX:
        self.source.check_size()
        count = len(self.source.inputs)
        offset = program.constants(1)
        if not count:
            return offset
        table = casadi.reshape(program.constants(count * (2 + _RANK)), count, 2 + _RANK)
        move = casadi.vcat(program.lower_all(self.source.inputs)) - table[:, 0]
        return offset + self._formula(move, table[:, 1], table[:, 2:])

    def data(self) -> np.ndarray:
        table = np.zeros((len(self.source.inputs), 2 + _RANK))
        if self._tangent is not None:
            table = np.column_stack([self._tangent.origin, *self._tangent.model])
        return np.concatenate([[self._offset], table.ravel(order="F")])

    def report(self, state: State) -> Report:
        measured = self.measured
        check = Check(self.source.what, not measured.trouble, measured.trouble or measured.summary)
        details = dict(measured.details)
        if details and self.source.index is not None:
            # The measurement may be from a design close by, and the slopes lead on from there.
            beta = float(state.value(self.source.index)) + self.value(state)
            details |= {"beta": beta, "probability": tail(beta)}
        return Report([check], measured.notes, details)

    def frozen(self) -> Sequence[str]:
        return [f"the {self.source.what}: a shift of {self.measured.shift:.6g}, and its slopes"]


def _is_smooth(measured: Measurement) -> bool:
    return measured.has_slopes and not measured.trouble


def _span(design: Design) -> float:
    width = design.upper - design.lower
    return (width if math.isfinite(width) else abs(design.centre)) or 1.0


class _Tangent:
    """The slopes of a shift by the inputs, found on first use by central differences."""

    def __init__(
        self, source: Correction, state: State, measured: Measurement, earlier: _Tangent | None
    ) -> None:
        self.source, self.measured = source, measured
        self.origin = np.array([state.values[x] for x in source.inputs])
        self._state = State(state.values)
        self._state.implicits = {x: state.implicit(x).copy() for row in source.layers for x in row}
        known = earlier is not None and "model" in vars(earlier)
        self._earlier = (earlier.origin, *earlier.model) if earlier and known else None

    @cached_property
    def model(self) -> tuple[np.ndarray, np.ndarray]:
        """The slopes, and columns B for which B B' is the curvature on the safe side."""
        slopes = np.zeros(len(self.origin))
        if _is_smooth(self.measured) and len(slopes):
            ends = np.array([self._ends(node) for node in self.source.inputs])
            pairs = zip(self.source.inputs, ends.tolist(), strict=True)
            states = [self._moved(node, value) for node, values in pairs for value in values]
            shifts = self.source.nearby(self._state, self.measured, states).reshape(-1, 2)
            missing = ~np.isfinite(shifts)
            shifts = np.where(missing, self.measured.shift, shifts)
            widths = np.diff(np.where(missing, self.origin[:, None], ends))[:, 0]
            np.divide(np.diff(shifts)[:, 0], widths, out=slopes, where=widths > 0)
        return slopes, self._bends(slopes)

    def _moved(self, node: Input, value: float) -> State:
        state = self._state.copy({node: value})
        state.settle(self.source.layers, thorough=False)
        return state

    def _ends(self, node: Input) -> tuple[float, float]:
        """Values on both sides of the input's, which change no index by more than the step."""
        value, low, high = self._state.values[node], -math.inf, math.inf
        size = abs(value) or 1.0
        if isinstance(node, Design):
            low, high, span = node.lower, node.upper, _span(node)
            keeps_sign = low > 0 or high < 0
            size = min(size, span) if keeps_sign else max(abs(value), span / 10)
        probe = 1e-3 * size * (1 if value + 1e-3 * size <= high else -1)
        before, after = (
            np.clip(self.source.indices(state), -3 * REACH, 3 * REACH)
            for state in (self._state, self._moved(node, max(value + probe, low)))
        )
        change = np.abs(after - before)[before < before.min() + 2].max()
        step = self.source.step * size / max(2.0, 1e3 * change)
        return max(value - step, low), min(value + step, high)

    def _bends(self, slopes: np.ndarray) -> np.ndarray:
        """The update of Broyden, Fletcher, Goldfarb and Shanno.

        Without it, an optimum that only the curvature of the shift holds would never be met.
        """
        bends = np.zeros((len(slopes), _RANK))
        if self._earlier is None or not len(slopes):
            return bends
        origin, earlier_slopes, bends = self._earlier
        move, turn = self.origin - origin, self.source.safe_side * (slopes - earlier_slopes)
        along = bends.T @ move
        if along.any():
            bends = bends - np.outer(bends @ along, along) / (along @ along)
        # In units of the move, a turn that is nearly at right angles to it says little.
        if turn @ move > 0.05 * np.abs(turn * move).sum():
            bends = np.column_stack([bends[:, 1:], turn / math.sqrt(turn @ move)])
        return bends

"""How the shifts of a correction change with the design: their gradients and curvatures."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...algebra.linear_fit import LinearFit
from ...algebra.state import State
from ...algebra.variables import Design, Input
from ...numerics.beta_ranges import MAX_BETA
from ...numerics.differences import difference_quotient

if TYPE_CHECKING:
    from .correction import Correction, Measurement

RANK = 4
"""The number of directions in which the curvature of a shift is remembered."""

_LINEAR_CHANGE = 0.2  # an index is about linear in the design over such a change


def span_of(design: Design) -> float:
    width = design.upper - design.lower
    return (width if math.isfinite(width) else abs(design.centre)) or 1.0


class ShiftModel:
    """The derivatives at the design of one measurement. They are computed on first use."""

    def __init__(
        self, source: Correction, state: State, measured: Measurement, earlier: ShiftModel | None
    ) -> None:
        self.source, self.measured = source, measured
        self.origin = np.array([state.values[x] for x in source.inputs])
        self._state = State(state.values)
        self._state.implicits = {x: state.implicit(x).copy() for row in source.layers for x in row}
        is_known = earlier is not None and "fit" in vars(earlier)
        self._earlier = (earlier.fit, earlier.hessian_factors) if earlier and is_known else None

    @cached_property
    def fit(self) -> LinearFit:
        """The gradient of each node's shift, by central differences."""
        inputs, nodes = self.source.inputs, self.source.node_count(self._state)
        if not (self.measured.is_smooth and inputs):
            return LinearFit(self.origin, np.zeros((nodes, len(inputs))))
        ends = np.array([self._ends(node) for node in inputs])
        pairs = zip(inputs, ends.tolist(), strict=True)
        states = [self._moved(node, value) for node, values in pairs for value in values]
        shifts = self.source.nearby(self._state, self.measured, states).reshape(-1, 2, nodes)
        here = np.reshape(self.measured.shift, (-1, 1))
        jacobian = difference_quotient(
            list(ends.T), list(shifts.transpose(1, 2, 0)), self.origin, here
        )
        return LinearFit(self.origin, np.where(np.isfinite(jacobian), jacobian, 0.0))

    @cached_property
    def hessian_factors(self) -> list[np.ndarray]:
        """For each node, a matrix B such that B B' is the curvature on the safe side.

        Without it, an optimum that exists only through the curvature of the shift would never be
        found.
        """
        if self._earlier is None or not len(self.origin):
            return [np.zeros((len(self.origin), RANK))] * len(self.fit.jacobian)
        fit, factors = self._earlier
        changes = self.source.safe_side * (self.fit.jacobian - fit.jacobian)
        move = self.origin - fit.origin
        return [_bfgs_update(*pair, move) for pair in zip(factors, changes, strict=True)]

    def _moved(self, node: Input, value: float) -> State:
        state = self._state.copy({node: value})
        state.inner_solve(self.source.layers, global_search=False)
        return state

    def _ends(self, node: Input) -> tuple[float, float]:
        """Values on both sides of the input's, which change no index by more than the step."""
        value, low, high = self._state.values[node], -math.inf, math.inf
        size = abs(value) or 1.0
        if isinstance(node, Design):
            low, high, span = node.lower, node.upper, span_of(node)
            keeps_sign = low > 0 or high < 0
            size = min(size, span) if keeps_sign else max(abs(value), span / 10)
        # Near the end of a bounded variable, even a short probe may reach far beyond the step.
        for share in 10.0 ** -np.arange(3, 12):
            probe = share * size * (1 if value + share * size <= high else -1)
            change = self._change(node, max(value + probe, low))
            if not change > max(self.source.step, _LINEAR_CHANGE):
                break
        step = self.source.step * size / max(2.0, change / share)
        return max(value - step, low), min(value + step, high)

    def _change(self, node: Input, value: float) -> float:
        """The greatest change among the indices that matter."""
        before, after = (
            np.clip(self.source.indices(state), -3 * MAX_BETA, 3 * MAX_BETA)
            for state in (self._state, self._moved(node, value))
        )
        return float(np.abs(after - before)[before < before.min() + 2].max())


def _bfgs_update(factor: np.ndarray, gradient_change: np.ndarray, move: np.ndarray) -> np.ndarray:
    """The update of Broyden, Fletcher, Goldfarb and Shanno, on a factor of the Hessian."""
    along = factor.T @ move
    if along.any():
        factor = factor - np.outer(factor @ along, along) / (along @ along)
    # A change of the gradient that is nearly at right angles to the move says little.
    curvature = gradient_change @ move
    if curvature > 0.05 * np.abs(gradient_change * move).sum():
        factor = np.column_stack([factor[:, 1:], gradient_change / math.sqrt(curvature)])
    return factor

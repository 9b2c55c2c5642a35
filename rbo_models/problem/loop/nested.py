"""The classical two-level method: SLSQP over the designs, and a full analysis at each step."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...algebra.state import State
from ...solvers.buffered import dense
from ...solvers.monitor import Monitor
from ...solvers.nlp import Settings, Solution
from ...solvers.options import positive, with_defaults
from ..formulation.linearization import Linearization
from ..formulation.scaling import Scaled

_UNDEFINED = 1e30  # stands for NaN, so that the line search steps back


def solve_nested(
    start: Linearization,
    sizes: np.ndarray,
    settings: Settings,
    inner_solve: Callable[[State], object],
) -> tuple[State, Solution]:
    from ...solvers.slsqp import DenseProgram, minimize  # SciPy's optimizers are slow to import

    options = with_defaults("nested", settings.options, {"tolerance": 1e-12})
    outer = _Outer(start, sizes, inner_solve)
    equations = start.is_equation[: start.assembly.row_count]
    limits = np.zeros(len(equations)), np.where(equations, 0.0, np.inf)
    program = DenseProgram(outer.values, outer.derivatives, outer.lower, outer.upper, *limits)

    def observe(x: np.ndarray) -> bool:
        cost, rows = outer.values(x)
        return monitor.proceed(cost, np.where(equations, np.abs(rows), -rows).max(initial=0.0))

    with Monitor(settings) as monitor:
        x, status, message = minimize(
            program, outer.x, positive("nested", options, "tolerance"), observe
        )
        outer.values(x)
    status = "converged" if status == "converged" else "failed"
    return outer.at.state.copy(), monitor.solution(
        status, f"SLSQP: {message}", outer.x, None, outer.count
    )


class _Outer:
    """The scaled cost and constraints as functions of the scaled designs."""

    def __init__(
        self, start: Linearization, sizes: np.ndarray, inner_solve: Callable[[State], object]
    ) -> None:
        self.at, self.count, self._sizes, self._inner_solve = start, 1, sizes, inner_solve
        scaled, count = Scaled(start, sizes, warm=False), len(sizes)
        nlp, self._offset = scaled.nlp, scaled.offset[:count]
        self.x, self.lower, self.upper = nlp.start[:count], nlp.lower[:count], nlp.upper[:count]
        self._weights = scaled.weights[: 1 + start.assembly.row_count]
        self._last_defined = start.state

    def _move(self, x: np.ndarray) -> Linearization:
        if not np.array_equal(x, self.x):
            model = self.at.model
            state = model.moved(self._last_defined, self._offset + self._sizes * x)
            self._inner_solve(state)
            self.at, self.x, self.count = Linearization(model, state), x.copy(), self.count + 1
            if self.at.is_finite:
                self._last_defined = state
        return self.at

    def values(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        at = self._move(x)
        values = self._weights * np.append(at.cost, at.rows[: at.assembly.row_count])
        cost, rows = values[0], values[1:]
        return cost if np.isfinite(cost) else _UNDEFINED, np.where(
            np.isfinite(rows), rows, -_UNDEFINED
        )

    def derivatives(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        at, totals = self._move(x), np.zeros((len(self._weights), len(x)))
        if at.is_finite:
            partials = np.vstack([at.gradient, dense(at.jacobian.matrix[: at.assembly.row_count])])
            totals = at.assembly.total_derivatives(at.rows, at.jacobian, partials)
        scaled = self._weights[:, None] * totals * self._sizes
        return scaled[0], scaled[1:]

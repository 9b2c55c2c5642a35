"""The classical two-level method: SLSQP over the designs, and a full analysis at each step."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...algebra.state import State
from ...solvers.monitor import Monitor
from ...solvers.nlp import Settings, Solution, Status
from ...solvers.options import positive, with_defaults
from ..formulation.linearization import Linearization
from ..formulation.scaling import Scaled

_UNDEFINED = 1e30  # stands for NaN, so that the line search steps back


def solve_nested(
    start: Linearization, sizes: np.ndarray, settings: Settings, settle: Callable[[State], object]
) -> tuple[State, Solution]:
    from scipy.optimize import minimize

    options = with_defaults("nested", settings.options, {"tolerance": 1e-12})
    outer = _Outer(start, sizes, settle)
    equations = start.is_equation[: start.assembly.row_count]
    constraints = [
        {
            "type": kind,
            "fun": lambda x, rows=rows: outer.values(x)[rows],
            "jac": lambda x, rows=rows: outer.slopes(x)[rows],
        }
        for kind, mask in (("eq", equations), ("ineq", ~equations))
        if len(rows := 1 + np.flatnonzero(mask))
    ]
    with Monitor(settings) as monitor:

        def report(x: np.ndarray) -> None:
            values = outer.values(x)
            violations = np.where(equations, np.abs(values[1:]), -values[1:])
            if not monitor.proceed(values[0], violations.max(initial=0.0)):
                raise _Stopped

        try:
            report(outer.x)
            found = minimize(
                lambda x: outer.values(x)[0],
                outer.x,
                jac=lambda x: outer.slopes(x)[0],
                bounds=list(zip(outer.lower, outer.upper, strict=True)),
                constraints=constraints,
                method="SLSQP",
                callback=report,
                options={"maxiter": 2**30, "ftol": positive("nested", options, "tolerance")},
            )
            outer.values(found.x)
            status: Status = "converged" if found.success else "failed"
            message = f"SLSQP: {found.message.lower()}"
        except _Stopped:
            status, message = "failed", "stopped"
    return outer.at.state.copy(), monitor.solution(status, message, outer.x, None, outer.count)


class _Stopped(Exception):
    pass


class _Outer:
    """The scaled cost and constraints as functions of the scaled designs."""

    def __init__(
        self, start: Linearization, sizes: np.ndarray, settle: Callable[[State], object]
    ) -> None:
        self.at, self.count, self._sizes, self._settle = start, 1, sizes, settle
        scaled, count = Scaled(start, sizes, warm=False), len(sizes)
        nlp, self._offset = scaled.nlp, scaled.offset[:count]
        self.x, self.lower, self.upper = nlp.start[:count], nlp.lower[:count], nlp.upper[:count]
        self._weights = scaled.weights[: 1 + start.assembly.row_count]
        self._last_defined = start.state

    def _move(self, x: np.ndarray) -> Linearization:
        if not np.array_equal(x, self.x):
            model = self.at.model
            state = model.moved(self._last_defined, self._offset + self._sizes * x)
            self._settle(state)
            self.at, self.x, self.count = Linearization(model, state), x.copy(), self.count + 1
            if self.at.is_finite:
                self._last_defined = state
        return self.at

    def values(self, x: np.ndarray) -> np.ndarray:
        at = self._move(x)
        values = self._weights * np.append(at.cost, at.rows[: at.assembly.row_count])
        return np.where(np.isfinite(values), values, [_UNDEFINED] + [-_UNDEFINED] * len(values[1:]))

    def slopes(self, x: np.ndarray) -> Any:
        at, count = self._move(x), len(self._sizes)
        if not at.is_finite:
            return np.zeros((len(self._weights), count))
        slopes = np.vstack([at.gradient @ at.tangents, at.slopes(np.arange(at.limits))])
        # A least value follows the row that it touches. The last may depend on earlier ones.
        end = at.limits
        for place, length in reversed(list(enumerate(at.assembly.ceiling_sizes, start=count))):
            end -= length
            touched = 1 + end + at.rows[end : end + length].argmin()
            slopes += np.outer(slopes[:, place], slopes[touched])
        return self._weights[:, None] * slopes[: len(self._weights), :count] * self._sizes

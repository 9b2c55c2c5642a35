"""SciPy's SLSQP, on the whole program as dense matrices."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from .buffered import dense
from .evaluator import Evaluator
from .monitor import Monitor
from .nlp import Nlp, Settings, Solution, Status
from .options import positive, with_defaults

_MOST_VARIABLES = 1000
_STATUS: dict[int, Status] = {0: "converged", 4: "infeasible"}


@dataclass(frozen=True)
class DenseProgram:
    """`values` gives the objective and the rows, and `derivatives` their gradient and Jacobian."""

    values: Callable[[np.ndarray], tuple[float, np.ndarray]]
    derivatives: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
    lower: np.ndarray
    upper: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray


class _Stop(Exception):
    """Leaves SciPy's loop with the last iterate."""


def solve(nlp: Nlp, settings: Settings) -> Solution:
    tolerance = positive("slsqp", with_defaults("slsqp", settings.options, {"ftol": 1e-10}), "ftol")
    start = np.clip(nlp.start, nlp.lower, nlp.upper)
    if len(start) > _MOST_VARIABLES:
        message = (
            f"slsqp is dense, and takes at most {_MOST_VARIABLES:,} variables; this program has "
            f"{len(start):,}. Use ipopt or joint5"
        )
        return Solution("failed", message, start, None, 0, 0)

    evaluator = Evaluator(nlp)

    def derivatives(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        at = evaluator.linearization(x)
        return at.gradient, dense(at.jacobian)

    def observe(x: np.ndarray) -> bool:
        objective, rows = evaluator.values(x)
        if settings.verbose:
            print(f"slsqp {monitor.iterations + 1:4d}  objective {objective: .9e}")
        return monitor.proceed(objective, nlp.infeasibility(rows))

    program = DenseProgram(
        evaluator.values, derivatives, nlp.lower, nlp.upper, nlp.row_lower, nlp.row_upper
    )
    with Monitor(settings) as monitor:
        x, status, message = minimize(program, start, tolerance, observe)
    if not (np.isfinite(x).all() and np.isfinite(evaluator.values(x)[0])):
        x, status, message = start, "failed", "the functions are not finite at an iterate"
    x = np.clip(x, nlp.lower, nlp.upper)
    return monitor.solution(status, f"SLSQP: {message}", x, None, evaluator.count)


def minimize(
    program: DenseProgram,
    start: np.ndarray,
    tolerance: float,
    observe: Callable[[np.ndarray], bool],
) -> tuple[np.ndarray, Status, str]:
    """SciPy's loop, which ends early as soon as `observe` returns False for an iterate."""

    def callback(x: np.ndarray) -> None:
        if not observe(x):
            raise _Stop(x)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        try:
            callback(start)
            found = optimize.minimize(
                lambda x: program.values(x)[0],
                start,
                # SciPy writes into the gradient, and misreads one that is not contiguous.
                jac=lambda x: np.array(program.derivatives(x)[0]),
                method="SLSQP",
                bounds=optimize.Bounds(program.lower, program.upper),
                constraints=_constraints(program),
                callback=callback,
                options={"ftol": tolerance, "maxiter": 2**31 - 1},
            )
        except _Stop as stop:
            return stop.args[0], "failed", "stopped"
    status: Status = "converged" if found.success else _STATUS.get(found.get("status"), "failed")
    return found.x, status, found.message.lower()


def _constraints(program: DenseProgram) -> list[dict[str, Any]]:
    """The rows in SciPy's form: equations that vanish, and inequalities that are positive."""
    lower, upper = program.row_lower, program.row_upper

    def constraint(kind: str, rows: np.ndarray, limit: np.ndarray, sign: int) -> dict[str, Any]:
        return {
            "type": kind,
            "fun": lambda x: sign * (program.values(x)[1][rows] - limit[rows]),
            "jac": lambda x: sign * program.derivatives(x)[1][rows],
        }

    groups = [
        ("eq", lower == upper, lower, 1),
        ("ineq", (lower < upper) & np.isfinite(lower), lower, 1),
        ("ineq", (lower < upper) & np.isfinite(upper), upper, -1),
    ]
    return [constraint(*group) for group in groups if group[1].any()]

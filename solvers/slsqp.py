"""SciPy's SLSQP, on the whole program as dense matrices."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from scipy import optimize

from .evaluator import Evaluator, dense
from .monitor import Monitor
from .nlp import Nlp, Settings, Solution, Status
from .options import positive, with_defaults

_MOST_VARIABLES = 1000
_STATUS: dict[int, Status] = {0: "converged", 4: "infeasible"}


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

    def observe(x: np.ndarray) -> None:
        objective, rows = evaluator.values(x)
        if settings.verbose:
            print(f"slsqp {monitor.iterations + 1:4d}  objective {objective: .9e}")
        if not monitor.proceed(objective, nlp.infeasibility(rows)):
            raise _Stop(x)

    status: Status
    with Monitor(settings) as monitor, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        try:
            observe(start)
            found = optimize.minimize(
                lambda x: evaluator.values(x)[0],
                start,
                jac=lambda x: evaluator.linearization(x).gradient.copy(),
                method="SLSQP",
                bounds=optimize.Bounds(nlp.lower, nlp.upper),
                constraints=_constraints(evaluator),
                callback=observe,
                options={"ftol": tolerance, "maxiter": 2**31 - 1},
            )
            x, message = found.x, found.message.lower()
            status = "converged" if found.success else _STATUS.get(found.get("status"), "failed")
        except _Stop as stop:
            x, status, message = stop.args[0], "failed", "stopped"
    if not (np.isfinite(x).all() and np.isfinite(evaluator.values(x)[0])):
        x, status, message = start, "failed", "the functions are not finite at an iterate"
    x = np.clip(x, nlp.lower, nlp.upper)
    return monitor.solution(status, f"SLSQP: {message}", x, None, evaluator.count)


def _constraints(evaluator: Evaluator) -> list[dict[str, Any]]:
    """The rows in SciPy's form: equations that vanish, and inequalities that are positive."""
    lower, upper = evaluator.nlp.row_lower, evaluator.nlp.row_upper

    def constraint(kind: str, rows: np.ndarray, limit: np.ndarray, sign: int) -> dict[str, Any]:
        return {
            "type": kind,
            "fun": lambda x: sign * (evaluator.values(x)[1][rows] - limit[rows]),
            "jac": lambda x: sign * dense(evaluator.linearization(x).jacobian)[rows],
        }

    groups = [
        ("eq", lower == upper, lower, 1),
        ("ineq", (lower < upper) & np.isfinite(lower), lower, 1),
        ("ineq", (lower < upper) & np.isfinite(upper), upper, -1),
    ]
    return [constraint(*group) for group in groups if group[1].any()]

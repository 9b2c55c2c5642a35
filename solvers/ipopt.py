"""The IPOPT that comes with CasADi."""

from __future__ import annotations

from typing import Any

import casadi
import numpy as np

from .interrupts import call_keeping_errors
from .ipopt_options import ipopt_options
from .monitor import Monitor
from .nlp import Functions, Nlp, Settings, Solution, SolverSetupError, Status

_STATUS: dict[str, Status] = {
    "Solve_Succeeded": "converged",
    "Solved_To_Acceptable_Level": "converged",
    "Feasible_Point_Found": "converged",
    "Infeasible_Problem_Detected": "infeasible",
    "Maximum_Iterations_Exceeded": "iteration_limit",
    "Maximum_CpuTime_Exceeded": "time_limit",
    "Maximum_WallTime_Exceeded": "time_limit",
}


def solve(nlp: Nlp, settings: Settings) -> Solution:
    options = ipopt_options(nlp, settings)
    key = ("ipopt", repr(sorted(options.items())))
    with Monitor(settings) as monitor:
        if key not in nlp.functions.cache:
            try:
                nlp.functions.cache[key] = _build(nlp.functions, options)
            except RuntimeError as error:
                if not settings.options:
                    raise
                raise _refusal(settings, str(error).splitlines()[-1].split(": ", 1)[-1]) from None
        solver, observer = nlp.functions.cache[key]
        observer.run = nlp, monitor
        try:
            found = solver(
                x0=nlp.start,
                p=nlp.parameters,
                lbx=nlp.lower,
                ubx=nlp.upper,
                lbg=nlp.row_lower,
                ubg=nlp.row_upper,
            )
        finally:
            observer.run = None
    statistics = solver.stats()
    verification = statistics["return_status"]
    if verification == "Invalid_Option":
        raise _refusal(settings, "one of them needs a library that is not installed")
    return monitor.solution(
        _STATUS.get(verification, "failed"),
        "IPOPT: " + verification.replace("_", " ").lower(),
        np.clip(found["x"].full().ravel(), nlp.lower, nlp.upper),
        found["lam_g"].full().ravel(),
        statistics["n_call_nlp_f"],
    )


def _build(functions: Functions, options: dict[str, Any]) -> tuple[casadi.Function, _Observer]:
    """The solver, given all its derivatives, and the observer that it needs kept alive."""
    x, p = functions.values.mx_in()
    f, g = functions.values(x, p)
    value, rows, gradient, jacobian = functions.jacobian(x, p)
    observer = _Observer(g.numel())
    setup = {
        "grad_f": casadi.Function("grad_f", [x, p], [value, gradient]),
        "jac_g": casadi.Function("jac_g", [x, p], [rows, jacobian]),
        "iteration_callback": observer,
        "no_nlp_grad": True,
        "calc_lam_p": False,
        "inputs_check": False,
        "show_eval_warnings": False,
        "print_time": False,
        "ipopt": options,
    }
    if options.get("hessian_approximation") != "limited-memory":
        setup["hess_lag"] = functions.hessian
    return casadi.nlpsol("ipopt", "ipopt", {"x": x, "p": p, "f": f, "g": g}, setup), observer


def _refusal(settings: Settings, reason: str) -> SolverSetupError:
    return SolverSetupError(
        f"the solver 'ipopt' refuses the options {dict(settings.options)}: {reason}"
    )


class _Observer(casadi.Callback):
    """Hands each of IPOPT's iterates to the monitor of the current run."""

    def __init__(self, row_count: int) -> None:
        super().__init__()
        self.run: Any = None
        self._sizes = {"f": 1, "g": row_count}
        self.construct("observer", {})

    def get_n_in(self) -> int:
        return casadi.nlpsol_n_out()

    def get_sparsity_in(self, index: int) -> casadi.Sparsity:
        size = self._sizes.get(casadi.nlpsol_out(index))
        return casadi.Sparsity(0, 0) if size is None else casadi.Sparsity.dense(size)

    def eval(self, iterate: list[casadi.DM]) -> list[bool]:
        return [not call_keeping_errors(_proceeds, *self.run, iterate)]


def _proceeds(nlp: Nlp, monitor: Monitor, iterate: list[casadi.DM]) -> bool:
    _, objective, rows, *_ = iterate
    return monitor.proceed(float(objective), nlp.infeasibility(rows.full().ravel()))

"""Any solver of nonlinear programs that Pyomo can run."""

from __future__ import annotations

import io
import re
import subprocess
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import casadi
import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

from .evaluator import Evaluator
from .monitor import Monitor
from .nlp import Nlp, Settings, Solution, SolverSetupError, Status
from .pyomo_formulas import formulas, limits, relation

_STATUS: dict[str, Status] = {
    "optimal": "converged",
    "locallyOptimal": "converged",
    "globallyOptimal": "converged",
    "infeasible": "infeasible",
    "maxIterations": "iteration_limit",
    "maxTimeLimit": "time_limit",
}
_LIKE_IPOPT = ("ipopt", "pounce")
"""Pyomo has no common name for a solver's options. These take IPOPT's."""


def installed(name: str) -> str:
    """The name, if Pyomo can run that solver. A plug-in package pyomo_NAME is imported."""
    if name.isidentifier() and find_spec(f"pyomo_{name}") is not None:
        import_module(f"pyomo_{name}")
    with LoggingIntercept(io.StringIO(), "pyomo"):
        if name and pyo.SolverFactory(name).available(exception_flag=False):
            return name
    raise SolverSetupError(
        f"Pyomo cannot find the solver {name!r}. Put its executable on the PATH, or install its "
        "plug-in. For example, pip install pyomo-pounce gives 'pyomo:pounce'."
    )


def solve(name: str, nlp: Nlp, settings: Settings) -> Solution:
    """Run the solver in its own process. The callback therefore sees only the start and the end."""
    model, evaluator = _model(nlp), Evaluator(nlp)
    with Monitor(settings) as monitor:

        def report(x: np.ndarray) -> bool:
            objective, rows = evaluator.values(x)
            return monitor.proceed(objective, nlp.infeasibility(rows))

        if not report(nlp.start):
            return monitor.solution("failed", "stopped", nlp.start, None, 0)
        status, message, log = _run(name, model, settings)
        x = np.array([variable.value for variable in model.x.values()], dtype=float)
        x = np.clip(x if np.isfinite(x).all() else nlp.start, nlp.lower, nlp.upper)
        monitor.iterations = max(_count(log, "Number of Iterations"), 1) - 1
        report(x)
    evaluations = _count(log, "Number of objective function evaluations")
    return monitor.solution(status, f"{name}: {message}", x, None, evaluations)


def _model(nlp: Nlp) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel()
    model.x = pyo.Var(
        range(len(nlp.start)),
        initialize=np.clip(nlp.start, nlp.lower, nlp.upper).tolist(),
        bounds=lambda _, index: limits(nlp.lower[index], nlp.upper[index]),
    )
    x = casadi.SX.sym("x", len(nlp.start))
    fixed = casadi.Function("fixed", [x], list(nlp.functions.flat(x, nlp.parameters)))
    objective, *rows = formulas(fixed, list(model.x.values()), model)
    model.objective = pyo.Objective(expr=objective)
    relations = list(map(relation, rows, nlp.row_lower, nlp.row_upper))
    model.rows = pyo.Constraint(range(len(rows)), rule=lambda _, index: relations[index])
    return model


def _run(name: str, model: pyo.ConcreteModel, settings: Settings) -> tuple[Status, str, str]:
    """The status, the message and the solver's log. Its last iterate is left in the model."""
    solver, complaints = pyo.SolverFactory(name), io.StringIO()
    arguments: dict[str, Any] = {"options": dict(settings.options), "tee": settings.verbose}
    if any(family in name for family in _LIKE_IPOPT):
        defaults = {"tol": 1e-9, "bound_relax_factor": 0.0, "max_iter": settings.max_iterations}
        arguments["options"] = {**defaults, **settings.options}
    if settings.time_limit is not None:
        arguments["timelimit"] = settings.time_limit
    with LoggingIntercept(complaints, "pyomo"):
        try:
            results = solver.solve(model, load_solutions=False, **arguments)
            if len(results.solution) and str(results.solver.status) != "error":
                model.solutions.load_from(results)
        except subprocess.TimeoutExpired:
            return "time_limit", "the time limit was reached", ""
        except Exception as error:  # Each of Pyomo's interfaces has its own.
            return "failed", " ".join(f"{error}. {complaints.getvalue()}".split()), ""
    condition = str(results.solver.termination_condition)
    return _STATUS.get(condition, "failed"), condition, getattr(solver, "_log", None) or ""


def _count(log: str, label: str) -> int:
    """A figure from a log in IPOPT's style, or zero."""
    found = re.search(rf"{label}[ .]*[:=]\s*(\d+)", log)
    return int(found[1]) if found else 0

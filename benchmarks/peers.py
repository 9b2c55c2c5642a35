"""Nested FORM under SLSQP with OpenTURNS and with Pystra, as a careful user would write it.

Each limit state gets only its own variables, is compiled once, and starts from its last design
point. Designs are scaled, and no analysis is run twice. Gradients by the design are differences.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import openturns as ot
import pystra
from scipy.optimize import minimize
from statements import Numbers, Statement, number

ot.Log.Show(ot.Log.NONE)
_FAR = 30.0  # the index of a limit state whose analysis does not converge

Form = Callable[[Numbers], float]


def _correlations(statement: Statement, names: list[str]) -> np.ndarray:
    matrix = np.eye(len(names))
    for first, second, rho in statement.correlations:
        places = names.index(first), names.index(second)
        matrix[places] = matrix[places[::-1]] = rho
    return matrix


def _marginals(statement: Statement, names: list[str], make: Any) -> Callable[[Numbers], list[Any]]:
    make = cache(make)
    rows = [(name, *statement.random[name]) for name in names]
    return lambda x: [make(name, kind, number(a, x), number(b, x)) for name, kind, a, b in rows]


def _ot_marginal(name: str, family: str, mean: float, std: float) -> Any:
    if family == "normal":
        return ot.Normal(mean, std)
    if family == "uniform":
        return ot.Uniform(mean - math.sqrt(3) * std, mean + math.sqrt(3) * std)
    moments = {
        "lognormal": ot.LogNormalMuSigma,
        "gumbel": ot.GumbelMuSigma,
        "weibull": ot.WeibullMinMuSigma,
    }
    return moments[family](mean, std).getDistribution()


def with_openturns(statement: Statement, name: str, method: str) -> Form:
    names = statement.variables_of(name)
    # A Python function is faster here than a SymbolicFunction, which is parsed for each analysis.
    arguments = ", ".join([*statement.bounds, *names])
    g = eval(f"lambda {arguments}: [{statement.limit_states[name]}]", {"sqrt": math.sqrt})
    marginals = _marginals(statement, names, _ot_marginal)
    matrix = ot.CorrelationMatrix(_correlations(statement, names))
    is_normal = all(statement.random[x][0] == "normal" for x in names)
    # The correlated variables of these cases are normal, so the copula has their correlation.
    copula = ot.NormalCopula(matrix) if statement.correlations else ot.IndependentCopula(len(names))
    solver = getattr(ot, method)()
    for error in ("Absolute", "Relative", "Residual", "Constraint"):
        getattr(solver, f"setMaximum{error}Error")(1e-6)
    last = [np.zeros(len(names))]

    def beta(design: Numbers) -> float:
        own, sizes = marginals(design), list(design.values())
        means = np.array([x.getMean()[0] for x in own])
        stds = np.array([x.getStandardDeviation()[0] for x in own])
        joint = ot.Normal(means, stds, matrix) if is_normal else ot.JointDistribution(own, copula)
        margin = ot.PythonFunction(len(names), 1, lambda x: g(*sizes, *x))
        margin.setGradient(ot.CenteredFiniteDifferenceGradient(1e-4 * stds, margin.getEvaluation()))
        output = ot.CompositeRandomVector(margin, ot.RandomVector(joint))
        event = ot.ThresholdEvent(output, ot.LessOrEqual(), 0.0)
        for start in (means + stds * last[0], means):
            try:
                solver.setStartingPoint(start)
                form = ot.FORM(solver, event)
                form.run()
            except Exception:
                continue
            result = form.getResult()
            last[0] = (np.array(result.getPhysicalSpaceDesignPoint()) - means) / stds
            index = result.getHasoferReliabilityIndex()
            return -index if result.getIsStandardPointOriginInFailureSpace() else index
        return math.copysign(_FAR, margin(means)[0])

    return beta


def _pystra_marginal(name: str, family: str, mean: float, std: float) -> Any:
    return getattr(pystra, family.title())(name, mean, std)


def with_pystra(statement: Statement, name: str, method: str) -> Form:
    names = statement.variables_of(name)
    g = compile(statement.limit_states[name], name, "eval")
    marginals = _marginals(statement, names, _pystra_marginal)
    options = pystra.AnalysisOptions()
    options.setPrintOutput(False)
    options.setE1(1e-7)
    options.setE2(1e-4)
    last = [np.zeros(len(names))]

    def beta(design: Numbers) -> float:
        model = pystra.StochasticModel()
        for marginal, u in zip(marginals(design), last[0], strict=True):
            marginal.setStartPoint(marginal.u_to_x(u))
            model.addVariable(marginal)
        if statement.correlations:
            model.setCorrelation(pystra.CorrelationMatrix(_correlations(statement, names)))
        margin = pystra.LimitState(lambda **x: eval(g, {"sqrt": np.sqrt}, {**design, **x}))
        form = pystra.Form(stochastic_model=model, limit_state=margin, analysis_options=options)
        try:
            form.run()
        except Exception:
            return _FAR
        if not abs(form.getBeta()) < _FAR:
            return _FAR
        # The search stops by the size of g relative to its start, so it must not start on g = 0.
        last[0] = 0.9 * np.ravel(form.getDesignPoint()) * (abs(form.getBeta()) < 8)
        return float(form.getBeta())

    return beta


PEERS = {
    "OpenTURNS, AbdoRackwitz": (with_openturns, "AbdoRackwitz"),
    "OpenTURNS, SQP": (with_openturns, "SQP"),
    "Pystra": (with_pystra, ""),
}


def solve_nested(statement: Statement, peer: str) -> float:
    """The least objective that SLSQP finds from the middle of the bounds."""
    make, method = PEERS[peer]
    forms = {name: make(statement, name, method) for name in statement.limit_states}
    lower, upper = np.array(list(statement.bounds.values()), dtype=float).T

    @cache
    def values(*shares: float) -> np.ndarray:
        sizes = (lower + (upper - lower) * shares).tolist()
        design = dict(zip(statement.bounds, sizes, strict=True))
        return np.array(statement.values(design, {x: form(design) for x, form in forms.items()}))

    start = np.full(len(lower), 0.5)
    size, *margins = values(*start)
    with np.errstate(all="ignore"):
        found = minimize(
            lambda x: values(*x)[0] / abs(size),
            start,
            method="SLSQP",
            bounds=[(0, 1)] * len(start),
            constraints=[{"type": "ineq", "fun": lambda x: values(*x)[1:]}] if margins else [],
            options={"ftol": 1e-6, "eps": 1e-5, "maxiter": 40},
        )
    return float(values(*found.x)[0])

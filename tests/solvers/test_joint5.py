"""joint5 alone, in both modes."""

import math
from dataclasses import replace

import casadi
import numpy as np
import pytest
from programs import (
    HOCK_SCHITTKOWSKI,
    beta_point_program,
    hock_schittkowski,
    objective_and_violation,
    program,
)
from scipy import optimize

from rbo_models import solvers
from rbo_models.solvers.evaluator import Evaluator
from rbo_models.solvers.nlp import Functions, Nlp, Settings

both_modes = pytest.mark.parametrize("mode", ["exact", "frozen"])


def solve(nlp, mode):
    return solvers.solve("joint5", nlp, Settings(options={"hessian": mode}))


def optimum(nlp, mode):
    solution = solve(nlp, mode)
    assert solution.status == "converged", solution.message
    assert objective_and_violation(nlp, solution.x)[1] < 1e-6
    return solution.x


@both_modes
@pytest.mark.parametrize("number", HOCK_SCHITTKOWSKI)
def test_hock_schittkowski(number, mode):
    nlp, least = hock_schittkowski(number)
    objective, _ = objective_and_violation(nlp, optimum(nlp, mode))
    assert objective == pytest.approx(least, rel=1e-7, abs=1e-8)


def circle(a, b):
    return a**2 + b**2 - 2


# The formulas, the start, the lower bounds and the solution.
DEGENERATE = {
    "repeated equation": (lambda a, b: (a + b, [], [circle(a, b)] * 2), [2, 0], -9, [-1, -1]),
    "dependent equations": (
        lambda a, b, c: (a**2 + b**2 + c**2, [], [a + b - 2, b + c - 2, a + 2 * b + c - 4]),
        [5, 0, -3],
        -9,
        [2 / 3, 4 / 3, 2 / 3],
    ),
    "dependent only at solutions": (
        lambda a, b: (a + b, [], [circle(a, b), circle(a, b) * casadi.exp(a / 4)]),
        [0.5, -2],
        -9,
        [-1, -1],
    ),
    "independent but nearly parallel": (
        lambda a, b, c: (a**2 + b**2 + (c - a) ** 2, [], [a + b - 2, a + 1.001 * b - 2.003]),
        [9, 0, 0],
        -9,
        [-1, 3, -1],
    ),
    "more equations than variables": (
        lambda a, b: (a, [], [circle(a, b), a - b, a**3 - 1]),
        [3, 0.5],
        -9,
        [1, 1],
    ),
    "equation as two inequalities": (
        lambda a, b: (a + b, [circle(a, b), -circle(a, b)], []),
        [2, 0],
        -9,
        [-1, -1],
    ),
    "five constraints at a corner": (
        lambda a, b: (a + b, [a + 2 * b, 2 * a + b, a + b + a * b], []),
        [3, 1],
        0,
        [0, 0],
    ),
    "no slope at the start": (
        lambda a, b: ((a - 3) ** 2 + (b - 3) ** 2, [], [circle(a, b)]),
        [0, 0],
        -9,
        [1, 1],
    ),
    "zero multiplier": (lambda a, b: ((a - 1) ** 2 + b**2, [b, 1 - a], []), [-2, 3], -9, [1, 0]),
    "constant row": (lambda a: ((a - 1) ** 2, [1, 0], [0]), [5], -9, [1]),
    "Maratos's example": (
        lambda a, b: (2 * (a**2 + b**2 - 1) - a, [], [a**2 + b**2 - 1]),
        [math.cos(1), math.sin(1)],
        -9,
        [1, 0],
    ),
    "Waechter and Biegler's example": (
        lambda a, b, c: (a, [], [a**2 - b - 1, a - c - 0.5]),
        [-2, 3, 1],
        [-np.inf, 0, 0],
        [1, 0, 0.5],
    ),
}


@both_modes
@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_constraints(name, mode):
    *definition, solution = DEGENERATE[name]
    assert optimum(program(*definition), mode) == pytest.approx(solution, abs=1e-6)


@both_modes
def test_a_cusp_where_no_multipliers_exist(mode):
    """Hock and Schittkowski's problem 13."""
    nlp = program(lambda a, b: ((a - 2) ** 2 + b**2, [(1 - a) ** 3 - b], []), [-2, -2], 0)
    assert solve(nlp, mode).x == pytest.approx([1, 0], abs=2e-3)


@both_modes
def test_an_objective_that_is_flat_beside_its_constraint(mode):
    """As when the start is far too large. The least sum with a given product has equal terms."""

    def formulas(a, b, c):
        return 1e-3 * (a + b / 10 + c), [casadi.log(a * b * c / 1e-5)], []

    found = optimum(program(formulas, [0.4, 0.7, 0.5], 1e-4), mode)
    assert found == pytest.approx([0.01, 0.1, 0.01], rel=1e-3)


@both_modes
def test_a_fixed_variable_stays(mode):
    nlp = program(lambda a, b: ((a - 1) ** 2 + (b - a) ** 2, [], []), [0, 0], [3, -9], [3, 9])
    assert optimum(nlp, mode) == pytest.approx([3, 3])


@both_modes
def test_an_unbounded_program_fails(mode):
    solution = solve(program(lambda a, b: (b**2 - a, [], []), [0, 1]), mode)
    assert solution.status == "failed" and "without limit" in solution.message


@both_modes
def test_thousands_of_dependent_variables(mode):
    """y_i + y_i^3 = w_i d, and the least d whose last y reaches 1."""
    count = 3000
    weights = np.linspace(3, 1, count)
    x = casadi.SX.sym("x", count + 1)
    rows = casadi.vertcat(x[-1], x[1:] + x[1:] ** 3 - casadi.DM(weights) * x[0])
    values = casadi.Function("values", [x, casadi.SX.sym("p", 0)], [x[0], rows])
    free, zeros = np.full(count + 1, np.inf), np.zeros(count)
    limits = np.append(1.0, zeros), np.append(np.inf, zeros)
    nlp = Nlp(Functions(values), np.zeros(count + 1), -free, free, *limits, dependent_count=count)
    assert optimum(nlp, mode)[0] == pytest.approx(2)


def parabola(curvature):
    """Failure beyond a parabola whose apex is at (d0, d1) in the standard space."""
    return lambda d, u: d[0] - u[0] + curvature * (u[1] - d[1]) ** 2 / 2


def nearest_on_parabola(curvature, d):
    """Its beta and alpha, by a search along the parabola."""

    def along(t):
        return d[0] + curvature * (t - d[1]) ** 2 / 2

    t = optimize.brentq(lambda t: along(t) * curvature * (t - d[1]) + t, -5, 5, xtol=1e-14)
    beta = math.hypot(along(t), t)
    return beta, np.array([along(t), t]) / beta


def cost(d, beta, alpha):
    """It depends on alpha, so a wrong curvature would move its minimum."""
    return d[0] + (d[1] - 1) ** 2 + 20 * casadi.exp(-beta) + alpha[1], []


@both_modes
@pytest.mark.parametrize("curvature", [-0.1, 0.2, 3.0])
def test_a_curved_limit_state(curvature, mode):
    """With the curvature 3, the uncombined corrections of the frozen mode diverge."""
    nested = optimize.minimize(
        lambda d: cost(d, *nearest_on_parabola(curvature, d))[0],
        [3, 0.5],
        method="Nelder-Mead",
        options={"xatol": 1e-8, "fatol": 1e-14},
    )
    nlp = beta_point_program(parabola(curvature), cost, [2, 0], [1, -2], [6, 2], [2, 0])
    assert optimum(nlp, mode)[:2] == pytest.approx(nested.x, abs=1e-5)


@both_modes
def test_a_ring_of_beta_points(mode):
    """On a sphere the beta-point conditions are singular."""
    nlp = beta_point_program(
        lambda d, u: (d[0] ** 2 - casadi.sumsqr(u)) / 4,
        lambda d, beta, alpha: (d[0], [beta - 3]),
        *([2], [1], [6], [1.2, 1.6]),
    )
    assert optimum(nlp, mode)[0] == pytest.approx(3)


def recorded(monkeypatch, method):
    """The list that gains the arguments of each call of an evaluator's method."""
    calls, original = [], getattr(Evaluator, method)

    def recording(self, *arguments):
        calls.append(arguments)
        return original(self, *arguments)

    monkeypatch.setattr(Evaluator, method, recording)
    return calls


def test_the_frozen_mode_holds_the_curvature_between_solutions(monkeypatch):
    nlp = beta_point_program(parabola(0.2), cost, [2, 0], [1, -2], [6, 2], [2, 0])
    nlp.functions.jacobian = nlp.functions.hessian = None
    evaluations = recorded(monkeypatch, "curvature")
    linearizations = recorded(monkeypatch, "frozen_linearization")
    x = optimum(nlp, "frozen")

    held = [curvature.any() for _, curvature in linearizations]
    assert not held[0] and held[-1] and held == sorted(held)
    assert 1 <= len(evaluations) <= 4
    assert evaluations[-1][0] == pytest.approx(x, abs=1e-5)


def test_the_frozen_mode_ends_on_noisy_functions():
    def g(d, u):
        return parabola(0.2)(d, u) + 1e-14 * casadi.sin(1e7 * (u[0] + 2 * u[1] + d[0]))

    nlp = beta_point_program(
        g,
        lambda d, beta, alpha: (d[0] + 9 * d[1] ** 2, [beta - 3]),
        [2, 1],
        [1, -2],
        [6, 2],
        [2, 0],
    )
    smooth = beta_point_program(parabola(0.2), cost, [2, 0], [1, -2], [6, 2], [2, 0])
    nlp.functions.curvature = smooth.functions.curvature
    assert optimum(nlp, "frozen")[:2] == pytest.approx([3, 0], abs=1e-5)


def test_a_warm_start_at_the_solution_stays_there():
    nlp, _ = hock_schittkowski(71)
    start = optimum(nlp, "exact")
    again = solve(replace(nlp, start=start, warm=True), "exact")
    assert again.status == "converged" and again.iterations <= 2
    assert again.x == pytest.approx(start, abs=1e-8)


def test_an_unknown_mode_is_refused():
    with pytest.raises(solvers.SolverSetupError, match="'exact' or 'frozen'"):
        solve(hock_schittkowski(1)[0], "bfgs")

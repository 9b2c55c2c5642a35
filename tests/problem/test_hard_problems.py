"""Problems on which a solver alone stops at a wrong point, or none."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar
from scipy.stats import norm
from small_models import cheapest_tie, tie

import rbo_models as rbo

SOLVERS = ["auto", "joint5", "nested"]


def failure_of(problem, *arguments, **options):
    with pytest.raises(rbo.SolveError) as caught:
        problem.solve(*arguments, **options)
    return caught.value.result


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_start_on_a_saddle_of_the_objective_is_left(solver):
    x, y = rbo.Design("x", lower=-2, upper=2), rbo.Design("y", lower=-2, upper=2)
    result = rbo.Problem(minimize=x**2 + (y**2 - 1) ** 2 + 1).solve(solver)
    assert result.objective == pytest.approx(1, rel=1e-7)


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_optimum_on_a_kink(solver):
    x = rbo.Design("x", lower=0, upper=20)
    weakest = rbo.minimum(tie(x, "a").beta, tie(17 - x, "b").beta)
    assert rbo.Problem(maximize=weakest).solve(solver).objective == pytest.approx(3.5)
    assert rbo.Problem(minimize=abs(x - 3) + 0.5 * x).solve(solver).objective == pytest.approx(1.5)


@pytest.mark.parametrize("start", [0.5, 2, 5, 19])
def test_the_plateau_of_certain_failure_is_no_optimum(start):
    size = rbo.Design("size", lower=0.5, upper=20, start=start)
    result = rbo.Problem(minimize=size + 1000 * tie(size, load=8).probability).solve()
    exact = minimize_scalar(lambda x: x + 1000 * norm.sf(x - 8), bounds=(9, 20), method="bounded")
    assert result.objective == pytest.approx(exact.fun, rel=1e-7)


@pytest.mark.parametrize(
    "bounds", [{}, {"lower": 0}, {"lower": 1e-6, "upper": 1e9}, {"lower": -1e12, "upper": 1e12}]
)
def test_bounds_may_be_wide_or_missing(bounds):
    size = rbo.Design("size", **bounds)
    result = rbo.Problem(minimize=size, subject_to=[tie(size).beta >= 3]).solve()
    assert result.objective == pytest.approx(8, rel=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_symmetric_surface_does_not_hold_the_optimizer_on_its_saddle(solver):
    size = rbo.Design("size", lower=0.2, upper=20, start=0.3)
    a, b = rbo.Normal("a", mean=0, std=1), rbo.Normal("b", mean=0, std=1)
    mode = rbo.LimitState("bowl", size - a - 0.5 * b**2)
    # Beyond size 1 the nearest points leave the axis, at the distance sqrt(2 size - 1).
    result = rbo.Problem(minimize=size, subject_to=[mode.beta >= 3]).solve(solver)
    assert result.objective == pytest.approx(5, rel=1e-6)


@pytest.mark.parametrize("solver", ["ipopt", "joint5"])
@pytest.mark.parametrize("start", [-20, -1, 1.5, 3])
def test_two_design_points_that_trade_places(solver, start):
    centre = rbo.Design("centre", lower=-20, upper=5, start=start)
    size = rbo.Normal("size", mean=centre, std=0.5)
    fit = rbo.LimitState("fit", (size + 1) * (4 - size))
    result = rbo.Problem(maximize=fit.beta).solve(solver)
    assert (result.objective, result.design["centre"]) == pytest.approx((5, 1.5), rel=1e-5)


def test_a_limit_state_that_comes_into_reach_only_later():
    size = rbo.Design("size", lower=1, upper=500, start=400)
    modes = [tie(size, "near"), tie(size / 2, "far")]
    result = rbo.Problem(minimize=size, subject_to=[x.beta >= 4 for x in modes]).solve()
    assert result.objective == pytest.approx(18)
    assert result.betas == pytest.approx({"near": 13, "far": 4})


def test_a_start_at_which_nothing_can_fail():
    size = rbo.Design("size", lower=0.1, upper=10)
    mode = rbo.LimitState("bounded", size - rbo.Uniform("load", lower=0, upper=1))
    result = rbo.Problem(minimize=size, subject_to=[mode.probability <= 0.01]).solve()
    assert result.objective == pytest.approx(0.99, rel=1e-6)


def test_a_start_at_which_the_formulas_are_undefined():
    x = rbo.Design("x", lower=-10, upper=4)
    assert rbo.Problem(minimize=x - rbo.log(x)).solve().objective == pytest.approx(1)


def test_an_objective_that_runs_away_is_reported_with_its_design():
    result = failure_of(rbo.Problem(maximize=rbo.Design("span", lower=1)))
    assert result.status == "unbounded"
    assert "'span'" in result.message


def test_constraints_that_contradict_each_other():
    size = rbo.Design("size", lower=1, upper=20)
    result = failure_of(rbo.Problem(minimize=size, subject_to=[tie(size).beta >= 4, size <= 7]))
    assert result.status == "infeasible"
    assert not all(check.passed for check in result.checks)


def test_a_solver_that_is_told_to_stop_early_is_not_believed():
    loose = {"tol": 1e3, "dual_inf_tol": 1e9, "constr_viol_tol": 1e3, "compl_inf_tol": 1e9}
    problem, _ = cheapest_tie()
    assert failure_of(problem, "ipopt", options=loose).status in ("unverified", "infeasible")
    result = problem.solve(options=loose)
    assert [x.solver for x in result.attempts] == ["ipopt", "joint5"]
    assert result.objective == pytest.approx(3 * 8.5**2, rel=1e-7)


def test_joint5_takes_over_where_ipopt_fails():
    # IPOPT refuses more equations than unknowns, even if some repeat the others.
    x, y = rbo.Design("x", lower=1, upper=20), rbo.Design("y", lower=1, upper=20)
    rules = [tie(x).beta == 3, x + y == 11, 2 * x + 2 * y == 22]
    problem = rbo.Problem(minimize=x * y, subject_to=rules)
    assert failure_of(problem, "ipopt").attempts[0].solver == "ipopt"
    result = problem.solve()
    assert [(x.solver, x.status == "optimal") for x in result.attempts[:2]] == [
        ("ipopt", False),
        ("joint5", True),
    ]
    assert (result.solver, result.objective) == ("joint5", pytest.approx(24))


@pytest.mark.parametrize("seed", range(6))
def test_random_members_against_their_closed_form(seed):
    random = np.random.default_rng(seed)
    unit, target = 10.0 ** random.integers(-6, 7), random.uniform(1, 6)
    covs, load = random.uniform(0.05, 0.4, 2), unit * random.uniform(1, 3)
    area = rbo.Design("area", lower=1e-2 * unit, upper=1e3 * unit)
    strength = rbo.Lognormal("strength", mean=area, cov=covs[0])
    mode = rbo.LimitState("m", strength - rbo.Lognormal("load", mean=load, cov=covs[1]))
    squares = np.log1p(covs**2)

    def margin(x):
        median_ratio = math.log(x * unit / load) + (squares[1] - squares[0]) / 2
        return median_ratio / math.sqrt(squares.sum()) - target

    result = rbo.Problem(minimize=area, subject_to=[mode.beta >= target]).solve()
    assert result.objective == pytest.approx(unit * brentq(margin, 1e-2, 1e3), rel=1e-6)


def test_a_local_optimum_is_not_reported_beside_a_better_design_that_was_seen():
    # The deeper valley ends in a cusp, where no solver can prove an optimum.
    x = rbo.Design("x", lower=0, upper=10, start=1.001)
    problem = rbo.Problem(minimize=rbo.minimum(5 * rbo.sqrt(abs(x - 1)), 1 + (x - 6) ** 2 / 50))
    try:
        result = problem.solve()
    except rbo.SolveError as error:
        result = error.result
    assert result.objective < 0.2


@pytest.mark.parametrize("solver", ["ipopt", "joint5"])
def test_the_sides_of_a_minimum_inside_a_limit_state_take_turns(solver):
    share = rbo.Design("share", lower=0, upper=17, start=0.5)
    weakest = rbo.minimum(tie(share, "a").g, 1e3 * tie(17 - share, "b").g)
    result = rbo.Problem(maximize=rbo.LimitState("either", weakest).beta).solve(solver)
    assert result.objective == pytest.approx(3.5)


def test_a_corner_beside_a_limit_state_of_more_variables():
    size = rbo.Design("size", lower=1, upper=20)
    a, b, c = (rbo.Normal(name, mean=0, std=1) for name in "abc")
    both = rbo.LimitState("both", rbo.maximum(0.6 * size - a, 0.8 * size - b))
    wide = rbo.LimitState("wide", 3 * size - a - b - c)
    result = rbo.Problem(minimize=size, subject_to=[both.beta >= 4, wide.beta >= 4]).solve()
    assert result.objective == pytest.approx(4, rel=1e-6)


def test_a_probability_that_underflows_is_least():
    result = rbo.Problem(minimize=tie(rbo.Design("size", 100, 200)).probability).solve()
    assert result.objective == 0


@pytest.mark.parametrize("load", [8, 3000])
def test_the_plateau_is_left_also_without_an_upper_bound(load):
    size = rbo.Design("size", lower=0.1)
    result = rbo.Problem(minimize=size + 1e5 * tie(size, load=load).probability).solve()
    beta = math.sqrt(2 * math.log(1e5 / math.sqrt(2 * math.pi)))
    assert result.objective == pytest.approx(load + beta + 1e5 * norm.sf(beta), rel=1e-7)


def test_an_optimum_that_gives_up_on_safety_says_so():
    size = rbo.Design("size", lower=1, upper=20)
    result = rbo.Problem(minimize=size + 2 * tie(size, load=10).probability).solve()
    assert result.design == {"size": 1}
    assert "Failure of 'tie' is so likely" in result.notes[0]


def test_a_point_of_inflection_is_no_design_point():
    # On this surface the squared distance is 16 + b**3 + b**4, which is least at b = -0.75.
    a, b = rbo.Normal("a", mean=0, std=1), rbo.Normal("b", mean=0, std=1)
    mode = rbo.LimitState("m", rbo.sqrt(16 - b**2 + b**3 + b**4) - a)
    assert mode.analyze().beta == pytest.approx(math.sqrt(16 - 0.75**3 + 0.75**4))


def test_the_cheaper_member_of_a_parallel_system_is_made_strong():
    dear = rbo.Design("dear", lower=1, upper=10, start=9)
    cheap = rbo.Design("cheap", lower=1, upper=10, start=1)
    load = rbo.Normal("load", mean=2, std=1)
    both = rbo.LimitState("both", rbo.maximum(dear - load, cheap - load))
    result = rbo.Problem(minimize=2 * dear + cheap, subject_to=[both.beta >= 3]).solve()
    assert result.design == pytest.approx({"dear": 1, "cheap": 5}, rel=1e-6)


def test_the_nested_method_with_a_sparse_jacobian():
    sizes = [rbo.Design(f"size {index}", lower=1, upper=30) for index in range(60)]
    limits = [tie(size, f"tie {i}", load=1 + i % 5).beta >= 3 for i, size in enumerate(sizes)]
    cost = sum((1 + index / 60) * size for index, size in enumerate(sizes))
    result = rbo.Problem(minimize=cost, subject_to=limits).solve("nested", starts=1)
    assert result[sizes] == pytest.approx(1 + np.arange(60) % 5 + 3 * math.hypot(0.6, 0.8))
    assert result.iterations < 15

import math
import pickle
from functools import cache

import numpy as np
import pytest
from nested_form import design_point, probability, slope, variables
from outside import assert_asl_agrees
from scipy.integrate import fixed_quad
from scipy.optimize import brentq, minimize
from scipy.special import ndtr, owens_t
from scipy.stats import norm

import rbo_models as rbo

PRICE = 400.0
SOLVERS = ["ipopt", "joint5"]


def bending(size):
    return lambda strength, live, dead: size**1.5 * strength - live - dead


def shear(size):
    return lambda strength, live, dead: 1.6 * size * strength - 0.8 * live - 1.5 * dead


def cost_of(size):
    return 1 + 0.1 * size**2


def member(upper=6.0, start=None, unit=1.0, **options):
    size = rbo.Design("size", lower=0.5, upper=upper, start=start)
    failure = rbo.LimitState("bending", bending(size)(*variables()))
    cost = unit * cost_of(size)
    options = {"willingness_to_pay": unit * PRICE} | options
    return size, rbo.Acceptance(cost, failure.probability, **options)


def nested_rate(size):
    return probability(bending(size))


@cache
def nested_limit(rate, price=PRICE):
    return brentq(lambda x: 0.2 * x + price * slope(rate, x), 2.0, 3.5, xtol=1e-10)


def stationary(size):
    strength, live, dead = variables()
    live, dead = rbo.JumpProcess(live, rate=2), rbo.DifferentiableProcess(dead, omega=3)
    return rbo.Crossings(rbo.LimitState("bending", bending(size)(strength, live, dead)))


def nested_stationary(size):
    beta, (_, live, dead) = design_point(bending(size))
    jumps = 2 * 2 * owens_t(beta, live / math.sqrt(2 - live**2))
    return jumps + 3 * dead * norm.pdf(beta) / math.sqrt(2 * math.pi)


def series(size):
    loads = variables()
    modes = [rbo.LimitState(g.__name__, g(size)(*loads)) for g in (bending, shear)]
    return rbo.Shocks(rbo.SeriesSystem("beam", modes), rate=0.5)


def nested_series(size):
    """For two modes, Ditlevsen's bound is the exact union of their half-spaces."""
    (first, one), (second, other) = design_point(bending(size)), design_point(shear(size))
    rho = one @ other
    pairs = [(first, second), (second, first)]
    parts = [ndtr(-a) / 2 + owens_t(a, (b / a - rho) / math.sqrt(1 - rho**2)) for a, b in pairs]
    return 0.5 * sum(parts)


def single(size):
    return rbo.LimitState("bending", bending(size)(*variables())).probability


KINDS = {
    "one loading": (single, nested_rate),
    "stationary": (stationary, nested_stationary),
    "series": (series, nested_series),
}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("kind", KINDS)
def test_an_active_criterion_against_a_nested_computation(kind, solver):
    build, rate = KINDS[kind]
    size = rbo.Design("size", lower=0.5, upper=6)
    criterion = rbo.Acceptance(cost_of(size), build(size), willingness_to_pay=40, fatalities=10)
    owner = cost_of(size) + 20 * criterion.rate
    result = rbo.Problem(minimize=owner, subject_to=criterion.constraints).solve(solver)
    assert result.design["size"] == pytest.approx(nested_limit(rate), rel=1e-6)
    assert len(result.active) == 1
    assert result[criterion.margin] == pytest.approx(0, abs=1e-5)
    assert criterion.limit(solver=solver).design == pytest.approx(result.design, rel=1e-5)


@pytest.mark.parametrize("size", [1.8, 4.0])
@pytest.mark.parametrize("kind", KINDS)
def test_slope_and_margin_against_finite_differences(kind, size):
    build, rate = KINDS[kind]
    design = rbo.Design("size", lower=0.5, upper=6)
    criterion = rbo.Acceptance(cost_of(design), build(design), willingness_to_pay=PRICE)
    expected = slope(rate, size)
    at = {"size": size}
    assert criterion.rate_slopes["size"].evaluate(at) == pytest.approx(expected, rel=1e-6)
    margin = 0.2 * size / (-PRICE * expected) - 1
    assert criterion.margin.evaluate(at) == pytest.approx(margin, rel=1e-5)


@cache
def nested_ageing(size):
    """1 / the mean life, for loads that grow by 2 % a year. The ages are 50 (e^x - 1)."""

    def survival(x):
        return 50 * math.exp(x) * (1 - nested_rate(size * math.exp(-x / 1.5)))

    return 1 / fixed_quad(np.vectorize(survival), 0, 3, n=40)[0]


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_active_criterion_for_an_ageing_member(solver):
    size, (strength, live, dead) = rbo.Design("size", lower=1.5, upper=6), variables()
    g = bending(size)(strength / (1 + rbo.time / 50), live, dead)
    wear = rbo.Cause(rbo.Ageing(rbo.LimitState("bending", g)), loss=1)
    life = rbo.LifeCycle(cost_of(size), causes=[wear], discount=0.05)
    criterion = rbo.Acceptance(life.cost, life, willingness_to_pay=100)
    result = rbo.Problem(minimize=life.total_cost, subject_to=criterion.constraints).solve(solver)
    found = result.design["size"]
    expected = slope(nested_ageing, found, step=0.01)
    assert result[criterion.rate_slopes["size"]] == pytest.approx(expected, rel=1e-5)
    assert 0.2 * found == pytest.approx(-100 * expected, rel=1e-5)


def test_the_optimum_moves_with_the_price_as_the_nested_one_does():
    size, criterion = member(willingness_to_pay=rbo.Parameter("price", PRICE))
    result = rbo.Problem(minimize=size, subject_to=criterion.constraints).solve()
    expected = slope(lambda price: nested_limit(nested_rate, price), PRICE, step=10)
    assert result.sensitivities["price"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("start", [0.5, 6.0])
def test_a_structure_that_is_sure_to_fail_is_not_acceptable(start, solver):
    # At the size 0.5 a small step saves next to nothing, so the slopes alone would accept it.
    size, criterion = member(start=start, willingness_to_pay=PRICE)
    result = rbo.Problem(minimize=size, subject_to=criterion.constraints).solve(solver)
    assert result.design["size"] == pytest.approx(nested_limit(nested_rate), rel=1e-6)
    assert criterion.margin.evaluate({"size": 0.5}) < -0.9


@pytest.mark.parametrize("upper", [None, 1e9])
def test_safety_is_found_far_from_the_start(upper):
    size = rbo.Design("size", lower=1, upper=upper, start=1)
    criterion = rbo.Acceptance(cost_of(size / 1e4), single(size / 1e4), willingness_to_pay=PRICE)
    expected = pytest.approx(1e4 * nested_limit(nested_rate), rel=1e-5)
    assert criterion.limit().design["size"] == expected
    assert (
        rbo.Problem(minimize=size, subject_to=criterion.constraints).solve().objective == expected
    )


def test_two_modes_that_are_sure_to_fail_are_mended_together():
    sizes = [rbo.Design(name, lower=0.2, upper=6, start=0.2) for name in "ab"]
    loads = variables()
    modes = [rbo.LimitState(x.name, bending(x)(*loads)) for x in sizes]
    rate = rbo.SeriesSystem("frame", modes, "independent").probability
    criterion = rbo.Acceptance(sum(map(cost_of, sizes)), rate, willingness_to_pay=PRICE)
    assert criterion.margin.evaluate() < -0.9
    expected = nested_limit(lambda size: (1 - (1 - nested_rate(size)) ** 2) / 2)
    assert criterion.limit().design == pytest.approx({"a": expected, "b": expected}, rel=1e-5)


def test_a_black_box_has_a_limit_and_a_margin_but_no_constraint():
    size = rbo.Design("size", lower=0.5, upper=6)
    g = rbo.BlackBox("analysis", lambda size, *x: bending(size)(*x), [size, *variables()])
    rate = rbo.LimitState("bending", g).probability
    criterion = rbo.Acceptance(cost_of(size), rate, willingness_to_pay=PRICE)
    limit = criterion.limit()
    assert limit.design["size"] == pytest.approx(nested_limit(nested_rate), rel=1e-4)
    assert limit[criterion.margin] == pytest.approx(0, abs=1e-3)
    with pytest.raises(rbo.ModelError, match="find the acceptability limit by itself"):
        rbo.Problem(minimize=size, subject_to=criterion.constraints).solve()


def test_the_limit_asks_to_hold_a_design_that_has_no_price():
    size, uses = rbo.Design("size", lower=0.5, upper=6), rbo.Design("uses", lower=1, upper=9)
    rate = uses * single(size)
    criterion = rbo.Acceptance(cost_of(size), rate, willingness_to_pay=PRICE / 4, designs=[size])
    with pytest.raises(rbo.ModelError, match="'uses' costs nothing"):
        criterion.limit()
    found = criterion.limit([uses == 4]).design["size"]
    assert found == pytest.approx(nested_limit(nested_rate), rel=1e-5)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_money_does_not_matter(unit):
    _, criterion = member(unit=unit)
    result = rbo.Problem(minimize=criterion.cost, subject_to=criterion.constraints).solve()
    assert result.design["size"] == pytest.approx(nested_limit(nested_rate), rel=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_bound_that_bars_more_safety_meets_the_criterion(solver):
    size, criterion = member(upper=2.2)
    result = rbo.Problem(minimize=size, subject_to=criterion.constraints).solve(solver)
    assert result.design["size"] == pytest.approx(2.2)
    assert any("more safety than the bound of 'size'" in note for note in result.notes)
    assert result[criterion.margin] == math.inf


def test_a_constraint_that_bars_more_safety_does_not():
    size, criterion = member()
    with pytest.raises(rbo.SolveError, match="not met"):
        rbo.Problem(minimize=size, subject_to=[criterion.constraints, size <= 2.2]).solve()


def test_a_design_that_is_safer_when_smaller():
    spacing = rbo.Design("spacing", lower=0.2, upper=2)
    criterion = rbo.Acceptance(cost_of(1 / spacing), single(1 / spacing), willingness_to_pay=PRICE)
    result = rbo.Problem(maximize=spacing, subject_to=criterion.constraints).solve()
    assert 1 / result.design["spacing"] == pytest.approx(nested_limit(nested_rate), rel=1e-6)


def two_measures(form="each", most_shelter=0.9):
    """A larger member, or a shelter that takes a part of the live load."""

    def g(size, shelter):
        return lambda strength, live, dead: size**1.5 * strength - (1 - shelter) * live - dead

    def cost(size, shelter):
        return cost_of(size) + 1.5 * shelter**2

    designs = rbo.Design("size", lower=1, upper=6), rbo.Design("shelter", 0, most_shelter)
    rate = rbo.LimitState("bending", g(*designs)(*variables())).probability
    criterion = rbo.Acceptance(cost(*designs), rate, willingness_to_pay=PRICE, form=form)
    return criterion, cost, lambda *design: probability(g(*design))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("most_shelter", [0.9, 0.1])
def test_the_cheapest_acceptable_pair_of_measures(most_shelter, solver):
    criterion, cost, rate = two_measures(most_shelter=most_shelter)
    bounds = [(1.8, 3.5), (0, min(most_shelter, 0.5))]
    least = minimize(
        lambda x: cost(*x) + PRICE * rate(*x), [2.5, 0.1], method="SLSQP", bounds=bounds, tol=1e-13
    )
    limit = criterion.limit(solver=solver)
    assert limit.objective == pytest.approx(least.fun, rel=1e-8)
    result = rbo.Problem(minimize=criterion.cost, subject_to=criterion.constraints).solve(solver)
    assert [result.design["size"], result.design["shelter"]] == pytest.approx(least.x, rel=1e-4)


def test_the_margin_is_that_of_the_best_buy_or_of_the_norms():
    (each, _, rate), (by_norm, *_) = two_measures(), two_measures("norm")
    costs = np.array([0.2 * 2.5, 3 * 0.1])
    savings = -PRICE * np.array(
        [slope(lambda x: rate(x, 0.1), 2.5), slope(lambda x: rate(2.5, x), 0.1)]
    )
    at = {"size": 2.5, "shelter": 0.1}
    assert each.margin.evaluate(at) == pytest.approx(min(costs / savings) - 1, rel=1e-6)
    expected = np.linalg.norm(costs) / np.linalg.norm(savings) - 1
    assert by_norm.margin.evaluate(at) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_norm_form_with_one_design_is_the_same(solver):
    size, criterion = member(form="norm")
    result = rbo.Problem(minimize=size, subject_to=criterion.constraints).solve(solver)
    assert result.design["size"] == pytest.approx(nested_limit(nested_rate), rel=1e-6)


def test_nobody_at_risk_asks_for_nothing():
    size, criterion = member(fatalities=0)
    result = rbo.Problem(minimize=size, subject_to=criterion.constraints).solve()
    assert result.design["size"] == pytest.approx(0.5)


def test_an_active_criterion_pickles_and_exports(tmp_path):
    size, criterion = member()
    problem = rbo.Problem(minimize=size, subject_to=criterion.constraints)
    result = pickle.loads(pickle.dumps(problem.solve()))
    assert result.problem.solve(start={}).objective == pytest.approx(result.objective)
    problem.write_nl(tmp_path / "member.nl")
    assert_asl_agrees(tmp_path / "member.nl", problem.to_casadi())


def test_rates_against_fatalities():
    fatalities = rbo.Parameter("fatalities", 1)
    size, criterion = member(willingness_to_pay=100, fatalities=fatalities)
    problem = rbo.Problem(minimize=cost_of(size) + (500 + 300 * fatalities) * criterion.rate)
    rows = criterion.against_fatalities(problem, [1, 10, 100])
    assert [row["fatalities"] for row in rows] == [1, 10, 100]
    for row in rows:
        prices = {"acceptable": 100 * row["fatalities"], "optimal": 500 + 300 * row["fatalities"]}
        for side, price in prices.items():
            expected = nested_limit(nested_rate, price)
            assert row[f"{side}.size"] == pytest.approx(expected, rel=1e-5)
            assert row[f"{side}_rate"] == pytest.approx(nested_rate(expected), rel=1e-4)
    assert fatalities.value == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"willingness_to_pay": -1}, "willingness to pay .* must be above 0"),
        ({"willingness_to_pay": math.nan}, "is nan"),
        ({"fatalities": -2}, "fatalities .* at least 0"),
        ({"form": "sum"}, "Use 'each' or 'norm'"),
        ({"rate": 1e-4}, "needs a failure rate that depends on the design"),
        ({"rate": rbo.Parameter("rate", 1e-4)}, "depends on no free design"),
        ({"cost": 5.0}, "changes the failure rate but not the cost"),
        ({"designs": [rbo.Design("paint", 0, 1)]}, "'paint' is no safety measure"),
    ],
)
def test_a_wrong_criterion_is_refused(change, message):
    size = rbo.Design("size", lower=0.5, upper=6)
    given = {"cost": cost_of(size), "rate": single(size), "willingness_to_pay": PRICE} | change
    with pytest.raises(rbo.ModelError, match=message):
        rbo.Acceptance(**given)


def test_wrong_uses_are_refused():
    size, criterion = member()
    with pytest.raises(rbo.ModelError, match=r"use the criterion's \.constraints"):
        rbo.Problem(minimize=size, subject_to=[criterion.margin >= 0]).solve()
    with pytest.raises(rbo.ModelError, match=r"make them an rbo\.Parameter"):
        criterion.against_fatalities(rbo.Problem(minimize=size), [1, 10])

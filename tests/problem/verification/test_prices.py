"""Shadow prices and sensitivities, against closed forms."""

import math

import pytest
from scipy.stats import norm
from small_models import cheapest_tie, tie

import rbo_models as rbo


@pytest.mark.parametrize("solver", ["ipopt", "joint5", "slsqp", "nested"])
def test_price_of_a_target_index(solver):
    result = cheapest_tie()[0].solve(solver)
    (active,) = result.active
    assert result.objective == pytest.approx(3 * 8.5**2, rel=1e-7)
    assert (active.text, active.limit) == ("tie.beta >= target", 3.5)
    assert active.shadow_price == pytest.approx(6 * 8.5, rel=1e-5)
    assert result.sensitivities == pytest.approx({"price": 8.5**2, "target": 6 * 8.5}, rel=1e-5)


@pytest.mark.parametrize(
    "write",
    [
        lambda p: p <= 1e-6,
        lambda p: rbo.Parameter("allowed", 1e-6) >= p,
        lambda p: rbo.maximum(p, p / 2) <= 1e-6,
    ],
)
def test_price_of_a_probability_is_per_unit_of_probability(write):
    size = rbo.Design("size", lower=1, upper=20)
    result = rbo.Problem(minimize=size, subject_to=[write(tie(size).probability)]).solve()
    assert result.objective == pytest.approx(5 + norm.isf(1e-6), rel=1e-7)
    assert result.active[0].shadow_price == pytest.approx(-1 / norm.pdf(norm.isf(1e-6)), rel=1e-5)


def test_prices_keep_the_users_sense_when_maximizing():
    size = rbo.Design("size", lower=1, upper=20)
    result = rbo.Problem(maximize=tie(size).beta, subject_to=[2 * size <= 18]).solve()
    assert result.objective == pytest.approx(4)
    assert result.active[0].shadow_price == pytest.approx(0.5)


def test_price_where_a_probability_is_made_least():
    size = rbo.Design("size", lower=1, upper=20)
    result = rbo.Problem(minimize=tie(size).probability, subject_to=[size <= 13]).solve()
    assert result.objective == pytest.approx(norm.sf(8), rel=1e-6)
    assert result.active[0].shadow_price == pytest.approx(-norm.pdf(8), rel=1e-5)


def test_bounds_have_prices_and_slack_constraints_are_not_listed():
    x, y = rbo.Design("x", lower=1, upper=2), rbo.Design("y", lower=1, upper=2)
    result = rbo.Problem(minimize=3 * x - y**2, subject_to=[x + y <= 10]).solve()
    prices = {active.text: active.shadow_price for active in result.active}
    assert prices == pytest.approx({"x >= 1": 3, "y <= 2": -4})


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_constraint_against_zero_is_listed(unit):
    x = rbo.Design("x", lower=0, upper=9)
    result = rbo.Problem(minimize=x, subject_to=[unit * (x**2 - 2) >= 0]).solve()
    (active,) = result.active
    assert active.shadow_price * unit == pytest.approx(1 / (2 * math.sqrt(2)), rel=1e-5)


def test_an_equation_has_a_price_of_either_sign():
    size = rbo.Design("size", lower=1, upper=20)
    result = rbo.Problem(minimize=(size - 12) ** 2, subject_to=[tie(size).beta == 3]).solve()
    assert result.design["size"] == pytest.approx(8)
    assert result.active[0].shadow_price == pytest.approx(-8)


def test_the_terms_of_a_sum_are_its_breakdown():
    size = rbo.Design("size", lower=6, upper=20)
    result = rbo.Problem(minimize=size + 1000 * tie(size).probability).solve()
    beta = math.sqrt(2 * math.log(1000 / math.sqrt(2 * math.pi)))
    assert list(result.breakdown.values()) == pytest.approx([5 + beta, 1000 * norm.sf(beta)], 1e-5)

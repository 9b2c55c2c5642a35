"""SORM and sampling at all ages, against a limit state whose probability is a single integral."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import rbo_models as rbo

t = rbo.time
V = np.linspace(-8, 8, 321)[:, None]


def curved(level=5.0):
    first, second = rbo.Normal("u", 0, 1), rbo.Normal("v", 0, 1)
    return rbo.LimitState("curved", level - 0.05 * t - first + 0.15 * second**2)


def probability(ages, level=5.0):
    values = stats.norm.pdf(V) * special.ndtr(0.05 * np.asarray(ages) - level - 0.15 * V**2)
    return np.trapezoid(values, V, axis=0)


def test_sampling_gives_the_true_lifetime():
    ages = [0, 30, 60, 100, 130]
    curves = rbo.Ageing(rbo.Sampled(curved())).curves(ages, renewals=False)
    assert curves["cdf"] == pytest.approx(probability(ages), rel=0.03)
    density = (probability([60.01]) - probability([59.99])) / 0.02
    assert curves["density"][2] == pytest.approx(density[0], rel=0.05)


def test_sorm_follows_breitungs_formula():
    ages, life = np.array([0, 20, 40, 60]), rbo.Ageing(rbo.SecondOrder(curved()))
    expected = special.ndtr(0.05 * ages - 5) / np.sqrt(1 + 0.3 * (5 - 0.05 * ages))
    assert life.curves(ages, renewals=False)["cdf"] == pytest.approx(expected, rel=0.01)
    assert life.cdf(40).evaluate() == pytest.approx(expected[2], rel=1e-6)


def test_sampled_shocks():
    ages = np.linspace(0, 40, 81)
    expected = -np.expm1(-2 * integrate.simpson(probability(ages), x=ages))
    found = rbo.Shocks(rbo.Sampled(curved()), rate=2).cdf(40).evaluate()
    assert found == pytest.approx(expected, rel=0.03)


def test_a_design_against_the_sampled_lifetime():
    level, ages = rbo.Design("level", lower=2, upper=8), np.linspace(0, 400, 801)
    cause = rbo.Cause(rbo.Sampled(curved(level)), loss=50)
    life = rbo.LifeCycle(level, causes=[cause], discount=0.05, rebuild=False)
    result = rbo.Problem(minimize=life.total_cost).solve()
    levels = np.linspace(2, 8, 241)
    weights = 0.05 * np.exp(-0.05 * ages)
    costs = [x + 50 * integrate.simpson(weights * probability(ages, x), x=ages) for x in levels]
    assert result.design["level"] == pytest.approx(levels[np.argmin(costs)], rel=0.01)
    assert result.objective == pytest.approx(min(costs), rel=3e-3)
    assert result.check().passed

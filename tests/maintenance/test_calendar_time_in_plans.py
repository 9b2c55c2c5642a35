"""In a plan, `time` is the calendar time, except in the laws of a chain from lifetimes."""

import math

import pytest
from thesis import stepwise

import rbo_models as rbo

now = rbo.calendar_time


def test_a_repair_does_not_set_back_rates_or_costs():
    chain = rbo.Deterioration(stepwise([0.002]), intensity=now)
    costs = {"inspection_cost": now, "repair_cost": 2 * now, "detection": now / 20}
    found = rbo.Plan(
        chain, times=[10], levels=1, lifetime=30, loss=1, discount=0, **costs
    ).analyze()
    assert found.failure_probability == pytest.approx(-math.expm1(-0.001 * 30**2))
    assert found.interventions[0].outlay == pytest.approx((10 + 20 / 2) * math.exp(-0.1))


def test_a_benefit_follows_the_calendar_beside_lifetimes():
    chain = rbo.Deterioration.from_lifetimes([rbo.Lifetime.exponential(rate=0.05)], age=7)
    benefit = rbo.exp(-0.01 * now)
    plan = rbo.Plan(chain, times=[10], levels=1, lifetime=30, benefit=benefit, loss=1, discount=0)
    assert plan.benefit.evaluate() == pytest.approx(-math.expm1(-0.06 * 30) / 0.06)


@pytest.mark.parametrize(
    "law",
    [
        lambda: rbo.LimitState("wall", rbo.Normal("height", mean=50, std=5) - now),
        lambda: rbo.Lifetime.from_rate(1e-3 * now),
    ],
)
def test_a_law_of_age_cannot_hold_it(law):
    with pytest.raises(rbo.ModelError, match="holds calendar_time"):
        rbo.Deterioration.from_lifetimes([law()])


@pytest.mark.parametrize("discount", [{0: 0.035, 30: 0.03}, 0.04 / (1 + now / 100)])
def test_a_declining_discount_rate_is_refused(discount):
    with pytest.raises(rbo.ModelError, match="one constant rate"):
        rbo.Plan(rbo.Deterioration(stepwise([0.1])), interventions=1, loss=1, discount=discount)

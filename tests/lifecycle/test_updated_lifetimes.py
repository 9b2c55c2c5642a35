"""Lifetimes with evidence, against closed forms and quadrature."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import rbo_models as rbo

THICKNESS = stats.norm(10, 1.5)


def wall():
    """It loses 0.2 a year, and leaks when nothing is left."""
    thickness = rbo.Normal("thickness", mean=10, std=1.5)
    return thickness, rbo.Ageing(rbo.LimitState("leak", thickness - 0.2 * rbo.time))


def gauge():
    return rbo.Normal("gauge", mean=0, std=1.5)


def test_failure_sets_in_at_once_after_the_age_that_was_survived():
    thickness, life = wall()
    updated, ages = life.given(thickness >= 7), np.array([20, 34, 36, 40, 50, 65])
    right = np.maximum(1 - THICKNESS.sf(0.2 * ages) / THICKNESS.sf(7), 0)
    assert updated.cdf(40).evaluate() == pytest.approx(right[3], rel=1e-3)
    assert updated.curves(ages, renewals=False)["cdf"] == pytest.approx(right, rel=0.02, abs=1e-5)


def test_a_measurement_changes_the_mean_life():
    thickness, life = wall()
    assert life.given(thickness + gauge() == 8).mean.evaluate() == pytest.approx(45, rel=1e-3)


def test_a_lifetime_that_is_a_random_variable():
    age = rbo.Normal("age", mean=10, std=1.5)
    updated = rbo.Lifetime.of(age).given(age + gauge() == 8)
    assert updated.beta(6).evaluate() == pytest.approx(3 / (1.5 / 2**0.5), abs=1e-5)


@pytest.mark.parametrize("is_measured", [False, True])
def test_yearly_loads_on_a_tested_structure(is_measured):
    strength, load = rbo.Lognormal("strength", mean=10, cov=0.2), rbo.Normal("load", mean=4, std=1)
    yearly = rbo.Shocks(
        rbo.LimitState("tie", strength - load), arrivals=rbo.Lifetime.fixed(1), loads=[load]
    )
    updated = yearly.given(strength + gauge() == 11 if is_measured else strength >= 7.5)
    values, spread = np.linspace(2 if is_measured else 7.5, 30, 20001), np.log(1.04) ** 0.5
    density = stats.lognorm.pdf(values, spread, scale=10 / 1.04**0.5)
    density *= stats.norm.pdf(values, 11, 1.5) if is_measured else 1
    failed = -np.expm1(50 * special.log_ndtr(values - 4))
    right = np.trapezoid(density * failed) / np.trapezoid(density)
    assert updated.cdf(50).evaluate() == pytest.approx(right, rel=0.03)


def discounted(law, low=0.0):
    """The mean discount factor at the leak, for a thickness of that law above `low`."""
    mean, _ = integrate.quad(lambda x: law.pdf(x) * np.exp(-0.04 * 5 * (x - low)), low, 30)
    return mean / law.sf(low)


@pytest.mark.parametrize("age", [None, 30])
def test_only_the_present_structure_has_the_evidence(age):
    thickness, life = wall()
    cause = rbo.Cause(life.given(thickness + gauge() == 6), loss=1)
    cycle = rbo.LifeCycle(0, causes=[cause], discount=0.04, age=age)
    first = discounted(stats.norm(8, 1.5 / 2**0.5), 0.2 * (age or 0))
    right = first / (1 - discounted(THICKNESS))
    assert cycle.damage.evaluate() == pytest.approx(right, rel=2e-3)
    simulation = cycle.simulate(histories=4000)
    assert simulation.agrees


def shocks(**options):
    strength, load = rbo.Normal("strength", mean=10, std=2), rbo.Normal("load", mean=4, std=1)
    loads = {"loads": [load]} if options else {}
    return rbo.Shocks(rbo.LimitState("tie", strength - load), rate=1, **loads), load


def test_refusals():
    with pytest.raises(rbo.ModelError, match="has no lasting random variables"):
        rbo.Lifetime.weibull(scale=30, shape=2).given(gauge() >= 0)
    with pytest.raises(rbo.ModelError, match="draws all variables anew"):
        shocks()[0].given(gauge() >= 0)
    life, load = shocks(lasting=True)
    with pytest.raises(rbo.ModelError, match="holds the load 'load'"):
        life.given(load <= 5)
    thickness, life = wall()
    with pytest.raises(rbo.ModelError, match="present structure only"):
        rbo.LifeCycle(
            0, causes=[rbo.Cause(life.given(thickness >= 7))], discount=0.04, approximation="mean"
        )

"""A result notes what the user has not chosen, and a simulation plays what they have stated."""

import numpy as np
import pytest
from scipy import stats

import rbo_models as rbo

t = rbo.time


def notes_under(make):
    size = rbo.Design("size", lower=3, upper=3)
    strength = size * rbo.Lognormal("strength", mean=1, cov=0.1)
    life = rbo.LifeCycle(size, causes=[rbo.Cause(make(strength), 10)], discount=0.05)
    return rbo.Problem(minimize=life.total_cost).solve().notes


def normal():
    return rbo.Normal("load", mean=1, std=0.3)


def crossings(g, **options):
    return rbo.Crossings(rbo.LimitState("g", g - rbo.JumpProcess(normal(), rate=1)), **options)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda x: rbo.LimitState("g", x - t / 50 - normal()), None),
        (
            lambda x: rbo.LimitState("g", x * rbo.exp(-t / 50) - rbo.Gumbel("q", 1, 0.2)),
            "drawn once",
        ),
        (crossings, "lasting=True"),
        (lambda x: crossings(x, lasting=False), None),
        (lambda x: crossings(x * rbo.exp(-t / 50), lasting=False), None),
        (lambda x: crossings(x - t / 50, lasting=False), "calendar_time"),
        (lambda x: rbo.Shocks(0.01, rate=1 + t / 50), "calendar_time"),
        (lambda x: rbo.Shocks(0.01, rate=1 + rbo.calendar_time / 50), None),
        (lambda x: rbo.Lifetime.weibull(scale=40, shape=3), None),
        (lambda x: rbo.Lifetime.weibull(scale=40, shape=3).after(20), "LifeCycle(age="),
    ],
)
def test_each_shape_has_one_note(make, words):
    notes = notes_under(make)
    assert len(notes) == (words is not None) and all(words in note for note in notes)


def test_the_age_can_be_confirmed():
    cause = rbo.Cause(rbo.Shocks(0.01, rate=1 + t / 50), 10, wear=True)
    life = rbo.LifeCycle(rbo.Design("cost", 1, 2), causes=[cause], discount=0.05)
    assert rbo.Problem(minimize=life.total_cost).solve().notes == ()


def test_inspections_that_share_the_damage():
    depth = rbo.Lognormal.from_median("growth", median=0.25, log_std=0.5) * t
    found = rbo.LimitState("found", 5 - depth)
    policy = rbo.Inspections(10, cost=0.1, repair_probability=found, repair_cost=1)
    leak = rbo.Cause(rbo.LimitState("leak", 10 - depth), 100)
    life = rbo.LifeCycle(rbo.Design("cost", 1, 2), causes=[leak], discount=0.04, policy=policy)
    result = rbo.Problem(minimize=life.total_cost).solve()
    (note,) = result.notes
    assert "independently of the damage" in note and "'growth'" in note

    lives = stats.lognorm(0.5, scale=40).ppf((np.arange(200_000) + 0.5) / 200_000)
    visit = 10 * np.ceil(lives / 20)
    factor = np.exp(-0.04 * np.minimum(lives, visit))
    played = life.simulate(result).discounted_failures
    expected = np.mean(factor * (lives < visit)) / (1 - factor.mean())
    assert played.mean == pytest.approx(expected, abs=4 * played.standard_error)
    assert not played.agrees


def test_a_simulation_shows_the_error_of_form_in_a_shock():
    wires = sum(rbo.Exponential(f"wire {i}", mean=1, std=1) for i in range(20))
    shocks = rbo.Shocks(rbo.LimitState("cable", wires - 11), rate=1)
    life = rbo.LifeCycle(0, causes=[rbo.Cause(shocks, 1)], discount=0.05)
    played = life.simulate(histories=5000).damage
    assert played.mean == pytest.approx(stats.gamma(20).cdf(11) / 0.05, rel=0.1)
    assert not played.agrees and life.simulate(histories=5000, first_order=True).agrees


@pytest.mark.parametrize("yearly", [lambda x: x.cdf(25) - x.cdf(24), lambda x: x.density(25)])
def test_an_optimum_that_has_failed_long_before(yearly):
    def notes(lower):
        size = rbo.Design("size", lower=lower, upper=20, start=lower)
        life = rbo.Lifetime.weibull(scale=25 * size, shape=3)
        return rbo.Problem(minimize=size, subject_to=[yearly(life) <= 1e-4]).solve().notes

    assert "has probably failed before" in notes(0.2)[0]
    assert notes(2) == ()


def test_a_survivor_is_followed_by_new_structures():
    # What is left of an Erlang life is one of its two stages, or both.
    survivor, times = rbo.Lifetime.gamma(shape=2, rate=0.1).after(30), np.array([0.5, 5, 200])
    expected = 0.05 + (0.075 - 0.05) * np.exp(-0.2 * times)
    found = [survivor.renewal_density(x).evaluate() for x in times]
    assert found == pytest.approx(expected, rel=1e-4)
    assert survivor.curves(times)["renewal_density"] == pytest.approx(expected, rel=1e-3)
    assert survivor.failure_rate.evaluate() == pytest.approx(0.05)

"""Sampled probabilities and rates, against published values and closed forms."""

import math
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import published
import pytest
from example_systems import column, like_members, like_members_probability, planes, standard
from scipy import stats
from scipy.special import ndtr

import rbo_models as rbo


def plane(beta):
    return planes([beta], [[0.6, 0.8]])[0]


def covers(found, value):
    return found.interval[0] <= value <= found.interval[1]


@pytest.mark.parametrize("name", published.RELIABILITY)
def test_published_problems(name):
    found = rbo.sample(published.limit_state(name), cov=0.02)
    assert found.converged and found.cov <= 0.02
    assert covers(found, published.RELIABILITY[name]["checked_pf"])


@pytest.mark.parametrize("method", ["importance", "crude"])
def test_intervals_cover_as_often_as_they_say(method):
    mode, exact = published.limit_state("RP22"), published.RELIABILITY["RP22"]["checked_pf"]
    options = {"method": method, "cov": 0.1, "confidence": 0.8}
    hits = sum(covers(rbo.sample(mode, seed=seed, **options), exact) for seed in range(100))
    assert 68 <= hits <= 92


@pytest.mark.parametrize("beta", [-9, -2, 0, 5, 60])
def test_any_index(beta):
    found = rbo.sample(plane(beta))
    assert found.beta_interval[0] < beta < found.beta_interval[1]
    assert found.converged


def test_a_system_is_sampled_as_it_is():
    system = rbo.SeriesSystem("system", planes([4.5] * 20, like_members(20, 0.9)), "sum")
    assert covers(rbo.sample(system), like_members_probability(np.full(20, 4.5), 0.9))


def test_a_sphere_has_design_points_everywhere():
    sphere = rbo.LimitState("sphere", 30 - sum(standard(f"x{i}") ** 2 for i in range(4)))
    assert covers(rbo.sample(sphere), stats.chi2(4).sf(30))


def test_the_rate_of_the_concrete_column():
    found = rbo.sample(rbo.Crossings(column()[1]), {"side": 0.59, "steel": 0.0015}, cov=0.01)
    assert covers(found, 1.48891e-5)
    assert not covers(found, 1.30315e-5)


def test_the_seed_alone_decides():
    mode = plane(3)
    with ThreadPoolExecutor(2) as executor:
        assert rbo.sample(mode, cov=0.005, executor=executor) == rbo.sample(mode, cov=0.005)
    assert rbo.sample(mode, seed=1).probability != rbo.sample(mode, seed=2).probability


def test_memory_does_not_grow_with_the_samples():
    mode = plane(3)
    rbo.sample(mode, method="crude", max_samples=10)
    tracemalloc.start()
    found = rbo.sample(mode, method="crude", cov=1e-4, max_samples=1_000_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (found.samples, found.converged) == (1_000_000, False)
    assert "Raise max_samples" in found.notes[0]
    assert peak < 4_000_000


def test_no_failure_in_the_samples_gives_a_bound():
    found = rbo.sample(plane(7), method="crude", max_samples=1000, confidence=0.9)
    assert (found.probability, found.beta, found.converged) == (0, math.inf, False)
    assert found.interval == pytest.approx((0, 1 - 0.05 ** (1 / 1000)))


def test_what_is_not_a_number_widens_the_interval():
    found = rbo.sample(rbo.LimitState("root", 5 - rbo.sqrt(standard("x") + 2) - standard("y")))
    assert "is not a number" in found.notes[0]
    assert found.interval[1] > 0.8 * ndtr(-2)


def test_a_black_box_is_called_sparingly():
    box = rbo.BlackBox("box", lambda x, y: 4 - 0.6 * x - 0.8 * y, [standard("x"), standard("y")])
    assert covers(rbo.sample(rbo.LimitState("plane", box), cov=0.1), ndtr(-4))
    assert box.calls < 2000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "latin"}, "no method 'latin'"),
        ({"cov": 0}, "cov of sampling is 0"),
        ({"cov": math.nan}, "finite number"),
        ({"confidence": 95}, "0.95 for 95 %"),
        ({"seed": -1}, "seed of sampling"),
        ({"max_samples": 0.5}, "whole number"),
        ({"executor": 4}, "concurrent.futures"),
    ],
)
def test_wrong_options_are_refused(options, message):
    with pytest.raises(rbo.ModelError, match=message):
        rbo.sample(plane(3), **options)


@pytest.mark.parametrize("method", ["importance", "crude"])
def test_wrong_models_are_refused(method):
    with pytest.raises(rbo.ModelError, match="Design 'side' has no value"):
        rbo.sample(column()[1], method=method)
    with pytest.raises(rbo.ModelError, match="time"):
        rbo.sample(plane(3 - rbo.time), method=method)
    with pytest.raises(rbo.ModelError, match="needs a limit state"):
        rbo.sample(plane(3).probability, method=method)

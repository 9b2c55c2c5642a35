"""Subset simulation, and the sampling of intersections and evidence by all methods."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from example_systems import standard
from scipy import integrate, stats
from scipy.special import ndtr

import rbo_models as rbo

X, Y, Z = map(standard, "xyz")


def mean_over_normal(function, low, high):
    return integrate.quad(lambda u: stats.norm.pdf(u) * function(u), low, high, epsabs=0)[0]


def holds(found, exact):
    return found.converged and found.interval[0] < exact < found.interval[1]


@pytest.mark.parametrize(
    ("g", "exact"),
    [
        (3.5 - sum(standard(f"u{i}") for i in range(100)) / 10, ndtr(-3.5)),
        (rbo.minimum(4 - X, 1 - rbo.exp(5 * (Y - 4))), 1 - ndtr(4) ** 2),
        (rbo.maximum(1e9 * (2.5 - X), 1e-6 * (2.5 - Y)), ndtr(-2.5) ** 2),
        (4 - abs(X), 2 * ndtr(-4)),
        (rbo.minimum(4.5 - X, 0.5), ndtr(-4.5)),
        ((4 - X) / abs(4 - X), ndtr(-4)),
        (rbo.minimum(-2 - X, -2 - Y), 1 - ndtr(-2) ** 2),
        (rbo.maximum(0, -3.5 - X), ndtr(3.5)),
    ],
    ids=[
        "100 variables",
        "hidden mode",
        "units",
        "two sides",
        "plateau",
        "jump",
        "survival",
        "zero",
    ],
)
def test_subset_simulation_finds_the_probability(g, exact):
    found = rbo.sample(rbo.LimitState("g", g), method="subset", cov=0.08, confidence=0.999)
    assert holds(found, exact)


def test_overlapping_modes_are_counted_once():
    modes = [rbo.LimitState(f"mode {k}", 3 + k / 100 - X) for k in range(4)]
    assert holds(rbo.sample(rbo.SeriesSystem("s", modes), method="subset", cov=0.05), ndtr(-3))


def test_the_error_is_that_of_repeated_runs():
    mode = rbo.LimitState("g", 3 - X)
    runs = [
        rbo.sample(mode, method="subset", max_samples=6000, confidence=0.9, seed=seed)
        for seed in range(150)
    ]
    assert all(x.samples <= 6000 and not x.converged for x in runs)
    assert np.mean([x.interval[0] < ndtr(-3) < x.interval[1] for x in runs]) > 0.85
    scatter = np.std([x.probability for x in runs]) / ndtr(-3)
    assert scatter == pytest.approx(np.mean([x.cov for x in runs]), rel=0.2)
    assert np.mean([x.probability for x in runs]) == pytest.approx(ndtr(-3), rel=0.07)


def test_the_result_does_not_depend_on_the_executor():
    event = rbo.LimitState("g", 2.5 + X - Y).given(X + Z == 1)
    with ThreadPoolExecutor(2) as executor:
        parallel = rbo.sample(event, method="subset", cov=0.05, executor=executor)
    assert parallel == rbo.sample(event, method="subset", cov=0.05)


def test_an_event_that_cannot_occur_has_only_an_upper_bound():
    found = rbo.sample(rbo.LimitState("g", 2 - rbo.Uniform("u", 0, 1)), method="subset")
    assert found.interval[0] == 0 < found.interval[1] < 1e-3
    assert "None of" in found.notes[0]


def test_a_region_without_values_widens_the_interval():
    found = rbo.sample(rbo.LimitState("g", 4 - X + 0 * rbo.sqrt(3.5 - X)), method="subset", cov=0.2)
    assert found.interval[1] > 0.5 * ndtr(-3.5) and "not a number" in found.notes[-1]


def test_a_black_box_is_run_no_more_often_than_allowed():
    runs = []
    box = rbo.BlackBox("box", lambda x, y: runs.append(x) or 2.5 - (x + y) / 2**0.5, [X, Y])
    found = rbo.sample(rbo.LimitState("g", box), method="subset", max_samples=3000)
    assert len(runs) <= found.samples + 1 <= 3001
    assert found.interval[0] < ndtr(-2.5) < found.interval[1]


def test_what_subset_simulation_refuses():
    mode = rbo.LimitState("g", 3 - rbo.JumpProcess(standard("load"), rate=1))
    with pytest.raises(rbo.ModelError, match="not the outcrossing rate of 'g'"):
        rbo.sample(rbo.Crossings(mode), method="subset")
    with pytest.raises(rbo.ModelError, match="not the outcrossing rate of 'g'"):
        _ = rbo.Crossings(rbo.Sampled(mode, method="subset")).rate
    with pytest.raises(rbo.ModelError, match="too few"):
        rbo.sample(mode, method="subset", max_samples=50)


def test_importance_sampling_fits_its_density_to_a_narrow_wedge():
    found = rbo.sample(rbo.LimitState("g", rbo.maximum(3 - X + 300 * Y, 3 - X - 300 * Y)))
    assert holds(found, 2 * mean_over_normal(lambda u: ndtr(-3 - 300 * u), 0, 0.03))
    assert found.samples < 100_000


def nested_system():
    a, b, c = (rbo.LimitState(u.name, 1.5 - u) for u in (X, Y, Z))
    event = rbo.ParallelSystem("p", [a, ~rbo.SeriesSystem("s", [b, ~c])])
    return event, ndtr(-1.5) ** 2 * ndtr(1.5)


def proof_load():
    exact = mean_over_normal(lambda u: ndtr(-(2 + u) / 0.5), -1, 9) / ndtr(1)
    return rbo.LimitState("g", 2 + X - 0.5 * Y).given(X >= -1), exact


def measurement_and_proof_load():
    def likelihood(u):
        return stats.norm.pdf(math.exp(u / 2) - 0.6, scale=0.1)

    part = mean_over_normal(lambda u: likelihood(u) * ndtr(-3.5 - u), -1.2, 3)
    event = rbo.LimitState("g", 3.5 + X - Y).given(rbo.exp(X / 2) + 0.1 * Z == 0.6, X >= -1.2)
    return event, part / mean_over_normal(likelihood, -1.2, 3)


@pytest.mark.parametrize("method", ["importance", "subset", "crude"])
@pytest.mark.parametrize("build", [nested_system, proof_load, measurement_and_proof_load])
def test_general_events_by_each_method(build, method):
    event, exact = build()
    assert holds(rbo.sample(event, method=method, cov=0.05, confidence=0.999), exact)
    assert holds(rbo.sample(~event, method=method, cov=0.1, confidence=0.999), 1 - exact)


@pytest.mark.parametrize("method", ["importance", "subset", "crude"])
def test_impossible_evidence_is_refused(method):
    event = rbo.LimitState("g", 3 - X).given(rbo.Uniform("u", 0, 1) + 0 * X >= 2)
    with pytest.raises(rbo.ModelError, match=r"evidence .* impossible"):
        rbo.sample(event, method=method, max_samples=100_000)

"""Ways to fail that look harmless at first, inside formulas and nested systems."""

import contextlib

import numpy as np
import pytest
from scipy import optimize, special, stats

import rbo_models as rbo

DEAD, SPREAD = stats.norm(10, 1), 0.9
IMPACT = stats.lognorm(SPREAD, scale=15 * np.exp(-4.5 * SPREAD))


def loads():
    """The dead load governs near the medians, but the impact causes nearly all failures."""
    dead = sum(rbo.Normal(f"dead{k}", mean=1, std=0.1**0.5) for k in range(10))
    return dead, rbo.Lognormal.from_median("impact", median=IMPACT.median(), log_std=SPREAD)


def holds(found, right):
    return found.interval[0] < right < found.interval[1] < 2 * right


@pytest.mark.parametrize("kind", ["design", "normal"])
@pytest.mark.parametrize("method", ["importance", "subset"])
def test_a_scaled_maximum_under_evidence(kind, method):
    factor = rbo.Design("f", 0.5, 2, 1) if kind == "design" else rbo.Normal("f", 1, 1e-4)
    failure = rbo.LimitState("g", 15 - factor * rbo.maximum(*loads()))
    updated = failure.given(rbo.Normal("other", 0, 1) >= -1)
    assert holds(rbo.sample(updated, method=method, cov=0.08), DEAD.sf(15) + IMPACT.sf(15))


@pytest.mark.parametrize("seed", range(3))
def test_a_series_system_inside_a_parallel_one(seed):
    modes = [rbo.LimitState(f"g{k}", 15 - load) for k, load in enumerate(loads())]
    backup = rbo.LimitState("backup", 1 - rbo.Normal("reserve", 0, 1))
    system = rbo.ParallelSystem("both", [backup, rbo.SeriesSystem("main", modes)])
    right = special.ndtr(-1) * (DEAD.sf(15) + IMPACT.sf(15))
    assert holds(rbo.sample(system, method="subset", cov=0.08, seed=seed), right)


def test_too_many_cut_sets_get_a_note():
    modes = [rbo.LimitState(f"g{k}", 1 - rbo.Normal(f"u{k}", 0, 1)) for k in range(10)]
    pairs = [rbo.SeriesSystem(f"pair{k}", modes[k : k + 2]) for k in range(0, 10, 2)]
    found = rbo.sample(rbo.ParallelSystem("all", pairs), method="subset", cov=0.1)
    assert holds(found, (1 - special.ndtr(1) ** 2) ** 5)
    assert "too many ways" in found.notes[0]


def test_a_kink_inside_a_sum_in_optimization():
    size = rbo.Design("size", 1, 5)
    failure = rbo.LimitState("g", size - abs(rbo.Uniform("a", -1, 1) + rbo.Uniform("b", -1, 1)))
    safe = rbo.Sampled(failure, cov=0.03).probability <= 1e-3
    result = rbo.Problem(minimize=size, subject_to=[safe]).solve(starts=1)
    assert result.objective == pytest.approx(2 - 2 * 1e-3**0.5, abs=3e-3)


@pytest.mark.parametrize("method", ["importance", "subset"])
def test_a_sampled_bounded_mode_of_a_series_system(method):
    size = rbo.Design("size", 1, 3)
    bounded = rbo.LimitState("bounded", size - rbo.Uniform("a", 0, 1) - rbo.Uniform("b", 0, 1))
    other = rbo.LimitState("other", size + 1 - rbo.Normal("load", 0, 1))
    system = rbo.SeriesSystem("both", [rbo.Sampled(bounded, method=method, cov=0.03), other])
    result = rbo.Problem(minimize=size, subject_to=[system.probability <= 0.02]).solve()
    right = optimize.brentq(lambda x: 0.98 - (1 - (2 - x) ** 2 / 2) * special.ndtr(x + 1), 1, 2)
    assert result.objective == pytest.approx(right, abs=0.01)


def test_a_start_at_the_very_end_of_a_bounded_mode_is_not_taken_for_the_optimum():
    size = rbo.Design("size", 1, 3, start=2)
    bounded = rbo.LimitState("bounded", size - rbo.Uniform("a", 0, 1) - rbo.Uniform("b", 0, 1))
    system = rbo.SeriesSystem(
        "both", [bounded, rbo.LimitState("b", size + 1 - rbo.Normal("u", 0, 1))]
    )
    problem = rbo.Problem(minimize=size, subject_to=[system.probability <= 0.02])

    def excess(x):  # by FORM, which puts both uniform variables at half the size
        return 0.98 - special.ndtr(2**0.5 * special.ndtri(x / 2)) * special.ndtr(x + 1)

    right = optimize.brentq(excess, 1.2, 1.99)
    assert problem.solve().objective == pytest.approx(right, abs=1e-5)
    with contextlib.suppress(rbo.SolveError):
        assert problem.solve(starts=1).objective == pytest.approx(right, abs=1e-5)

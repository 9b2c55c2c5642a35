"""First-order analysis, against closed forms and brute force."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import minimize_scalar

import rbo_models as rbo


def standard(count):
    return [rbo.Normal(f"u{index}", mean=0, std=1) for index in range(count)]


def test_everything_about_a_linear_margin():
    area, factor = rbo.Design("area"), rbo.Parameter("factor", 1.0)
    strength, load = rbo.Normal("strength", mean=5, std=0.3), rbo.Normal("load", mean=6, std=0.8)
    found = rbo.LimitState("tie", area * strength - factor * load).analyze({"area": 2})
    assert (found.beta, found.probability) == pytest.approx((4, stats.norm.sf(4)))
    assert found.alphas == pytest.approx({"strength": -0.6, "load": 0.8})
    assert found.standard_point == pytest.approx({"strength": -2.4, "load": 3.2})
    assert found.point == pytest.approx({"strength": 4.28, "load": 8.56})
    slopes = {"area": 4.28, "factor": -8.56, "strength.mean": 2, "load.mean": -1}
    slopes |= {"strength.std": -4 * 2 * 0.6, "load.std": -4 * 0.8}
    assert found.sensitivities == pytest.approx(slopes, rel=1e-6)
    assert found.elasticities["load.mean"] == pytest.approx(-6 / 4, rel=1e-6)


def test_sensitivities_of_a_curved_margin_are_those_of_a_new_analysis():
    def analysis(mean=30.0, std=4.0):
        strength = rbo.Weibull("strength", mean=mean, std=std)
        return rbo.LimitState("m", strength - rbo.Gumbel("load", mean=3, std=0.4) ** 2).analyze()

    slopes = analysis().sensitivities
    by_mean = (analysis(mean=30.001).beta - analysis(mean=29.999).beta) / 0.002
    by_std = (analysis(std=4.001).beta - analysis(std=3.999).beta) / 0.002
    assert (slopes["strength.mean"], slopes["strength.std"]) == pytest.approx(
        (by_mean, by_std), rel=1e-5
    )


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.floats(0.5, 6), st.floats(-1, 1), st.floats(-2, 2), st.floats(0, 2 * math.pi))
def test_the_nearest_point_of_any_parabola(height, bend, shift, angle):
    a, b = standard(2)
    along = math.cos(angle) * a + math.sin(angle) * b
    across = math.cos(angle) * b - math.sin(angle) * a
    found = rbo.LimitState("m", height + bend * (across - shift) ** 2 - along).analyze()
    grid = np.linspace(-12, 12, 24001)

    def distance(x):
        return np.hypot(x, height + bend * (x - shift) ** 2)

    near = grid[distance(grid).argmin()]
    bounds, options = (near - 1e-3, near + 1e-3), {"xatol": 1e-12}
    exact = minimize_scalar(distance, bounds=bounds, method="bounded", options=options).fun
    side = 1 if height + bend * shift**2 >= 0 else -1
    assert found.beta == pytest.approx(side * exact, abs=1e-6)


@pytest.mark.parametrize(
    ("g", "beta"),
    [
        (lambda a, b: 9 - a**2 - b**2, 3),
        (lambda a, b: a**2 + b**2 - 9, -3),
        (lambda a, b: 8 - a * b, 4),
        (lambda a, b: rbo.maximum(3 - a, 4 - b), 5),
        (lambda a, b: rbo.minimum(4 - a, 3e3 + 1e3 * b), 3),
        (lambda a, b: 3 - abs(a) - abs(b), 3 / math.sqrt(2)),
        (lambda a, b: (a - 3) ** 2 + (b - 4) ** 2 - 1, 4),
        (lambda a, b: 1e-30 * (30 - a) + 0 * b, 30),
        (lambda a, b: rbo.exp(-5 * a) - math.exp(-20) + 0 * b, 4),
    ],
)
def test_shapes_that_trap_a_plain_search(g, beta):
    assert rbo.LimitState("m", g(*standard(2))).analyze().beta == pytest.approx(beta, rel=1e-6)


def test_a_rival_design_point_is_mentioned():
    (u,) = standard(1)
    found = rbo.LimitState("m", (3 - u) * (3.1 + u)).analyze()
    assert found.beta == pytest.approx(3)
    assert "another design point at beta 3.1" in found.notes[0]


def test_failure_beyond_a_pole_counts_and_is_mentioned():
    strength = rbo.Normal("strength", mean=4, std=1)
    found = rbo.LimitState("m", 1 / strength - 0.1).analyze()
    assert found.beta == pytest.approx(4)
    assert any("pole" in note for note in found.notes)


def test_many_variables():
    terms = standard(200)
    found = rbo.LimitState("m", 50 - sum(terms)).analyze()
    assert found.beta == pytest.approx(50 / math.sqrt(200))


def test_wrong_limit_states_are_named():
    size, (u,) = rbo.Design("size"), standard(1)
    with pytest.raises(rbo.ModelError, match="'m' holds no random variable"):
        rbo.LimitState("m", size - 1)
    with pytest.raises(rbo.ModelError, match="'m' needs an expression"):
        rbo.LimitState("m", u <= 3)
    with pytest.raises(rbo.ModelError, match="limit is 500"):
        rbo.LimitState("m", sum(standard(501)))
    with pytest.raises(rbo.ModelError, match="'size' has no value"):
        rbo.LimitState("m", size - u).analyze()
    with pytest.raises(rbo.ModelError, match="'m' is not a number at the medians"):
        rbo.LimitState("m", rbo.sqrt(u - 1) - 3).analyze()
    with pytest.raises(rbo.ModelError, match="nothing here is named 'dept'"):
        rbo.LimitState("m", rbo.Design("depth", start=2) - u).analyze({"dept": 3})
    with pytest.raises(rbo.ModelError, match=r"Use its \.beta"):
        rbo.Problem(minimize=size, subject_to=[rbo.LimitState("m", size - u) >= 3])


@pytest.mark.parametrize("power", [1, 2, 3])
@pytest.mark.parametrize("least", [0.3, 1e-2, 1e-4, 1e-6])
def test_a_thin_layer_of_failures_before_a_pole(power, least):
    depth, other = rbo.Normal("depth", mean=5, std=1), rbo.Normal("other", mean=0, std=1)
    g = 1 - least**power / depth**power - rbo.exp(3 * (other - 9))
    assert rbo.LimitState("m", g).analyze().beta == pytest.approx(5 - least, rel=1e-6)


def test_a_remote_point_that_was_followed_hides_no_near_one():
    # At the start, only a very large load fails. A band of small ones does so later.
    size, load = rbo.Design("size", lower=0.5, upper=9, start=8), rbo.Normal("load", 0, 1)
    mode = rbo.LimitState("m", size - 1e-4 * load - 2 * rbo.exp(-((load + 2) ** 2)))
    result = rbo.Problem(minimize=size, subject_to=[mode.beta >= 1.5]).solve()
    assert result.objective == pytest.approx(2 * math.exp(-0.25) - 1.5e-4, rel=1e-6)

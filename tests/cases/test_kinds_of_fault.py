"""Faults that users of reliability tools often meet."""

import math

import numpy as np
import pytest
from scipy.stats import norm

import rbo_models as rbo


def margin(resistance, load):
    return rbo.LimitState("margin", resistance - load)


def tie(force_unit=1.0, length_unit=1.0):
    """A tie of least area, in units of N and mm times the given factors, and that area."""
    area_unit = length_unit**2
    area = rbo.Design("area", lower=100 * area_unit, upper=10_000 * area_unit)
    strength = rbo.Lognormal("strength", mean=300 * force_unit / area_unit, cov=0.1)
    force = rbo.Lognormal("force", mean=2e5 * force_unit, cov=0.2)
    problem = rbo.Problem(minimize=area, subject_to=[margin(area * strength, force).beta >= 3.8])
    exact = 2e5 / 300 * math.sqrt(1.01 / 1.04) * math.exp(3.8 * math.sqrt(math.log(1.01 * 1.04)))
    return problem, exact * area_unit


@pytest.mark.parametrize("gap", [1.0, 1e-3])
def test_a_limit_state_that_cannot_fail_has_no_finite_beta(gap):
    safe = margin(rbo.Uniform("R", lower=1 + gap, upper=3), rbo.Uniform("S", lower=0, upper=1))
    analysis = safe.analyze()
    assert (analysis.beta, analysis.probability) == (math.inf, 0)
    assert any("cannot fail" in note for note in analysis.notes)


def test_beta_is_negative_when_the_mean_fails():
    analysis = margin(rbo.Normal("R", mean=2, std=1), rbo.Normal("S", mean=4, std=1)).analyze()
    assert analysis.beta == pytest.approx(-1.414214, abs=1e-6)
    assert analysis.probability == pytest.approx(0.921350, abs=1e-6)


def test_beta_is_zero_when_the_mean_lies_on_the_surface():
    analysis = margin(rbo.Normal("R", mean=2, std=1), rbo.Normal("S", mean=2, std=1)).analyze()
    assert analysis.beta == pytest.approx(0, abs=1e-9)
    assert analysis.probability == pytest.approx(0.5)
    assert analysis.alphas == pytest.approx({"R": -math.sqrt(0.5), "S": math.sqrt(0.5)})


@pytest.mark.parametrize("target", [-1.0, 0.0, 1.0])
def test_a_target_may_be_zero_or_negative(target):
    mean = rbo.Design("mean", lower=0, upper=10)
    mode = margin(rbo.Normal("R", mean=mean, std=1), rbo.Normal("S", mean=4, std=1))
    result = rbo.Problem(minimize=mean, subject_to=[mode.beta >= target]).solve()
    assert result.objective == pytest.approx(4 + target * math.sqrt(2), rel=1e-6)


def test_a_negative_mean_with_a_cov_has_a_positive_deviation():
    load = rbo.Gumbel("load", mean=-1, cov=0.1)
    assert load.std.evaluate() == pytest.approx(0.1)
    scale = 0.1 * math.sqrt(6) / math.pi
    exceeded = -math.expm1(-math.exp(-0.3 / scale - np.euler_gamma))
    assert margin(-0.7, load).analyze().probability == pytest.approx(exceeded, rel=1e-6)


@pytest.mark.parametrize("family", [rbo.Normal, rbo.Lognormal, rbo.Gumbel, rbo.Weibull])
@pytest.mark.parametrize("scatter", ["std", "cov"])
def test_a_negative_deviation_is_refused(family, scatter):
    with pytest.raises(rbo.ModelError, match="'load'"):
        family("load", mean=1, **{scatter: -0.1})


def lognormal_pair(correlation):
    pair = [rbo.Lognormal(name, mean=1, cov=0.5) for name in "xy"]
    return rbo.correlated(pair, [[1, correlation], [correlation, 1]])


def test_a_correlation_near_one_is_carried_into_normal_space():
    x, y = lognormal_pair(0.999)
    beta = margin(1.05 * x, y).analyze().beta
    # ln(x / y) is normal, with the variance 2 ln(1.25) (1 - rho).
    rho = 1 - (math.log(1.05) / beta) ** 2 / (2 * math.log(1.25))
    assert rho == pytest.approx(0.9991036, abs=1e-7)


def test_an_impossible_correlation_is_refused_with_its_limit():
    with pytest.raises(rbo.ModelError, match=r"-0\.8\b"):
        lognormal_pair(-0.9)


@pytest.mark.parametrize(
    ("misuse", "remedy"),
    [
        (lambda x, y: math.sqrt(x), "rbo.sqrt"),
        (lambda x, y: max(x, y), "rbo.maximum"),
        (lambda x, y: min(x, 1), "rbo.minimum"),
        (lambda x, y: 1 if x > 0 else 2, "rbo.maximum"),
        (lambda x, y: 1 if x >= 0 else 2, "rbo.maximum"),
        (lambda x, y: 0 <= x <= 1, "two constraints"),
    ],
)
@pytest.mark.parametrize("kind", [rbo.Design, lambda name: rbo.Normal(name, mean=1, std=1)])
def test_python_that_needs_a_value_names_the_remedy(misuse, remedy, kind):
    with pytest.raises(rbo.ModelError, match=remedy):
        misuse(kind("x"), kind("y"))


@pytest.mark.parametrize("size", [1e-12, 1.0, 1e12])
def test_an_optimum_on_a_bound_stays_inside_at_any_scale(size):
    x = rbo.Design("x", lower=0.5 * size, upper=1.5 * size)
    result = rbo.Problem(minimize=x / size).solve()
    assert 0.5 * size <= result.design["x"] <= 0.5 * size * (1 + 1e-7)
    assert result.objective == pytest.approx(0.5, rel=1e-7)


@pytest.mark.parametrize("units", [(1, 1), (1e-6, 1e-3), (1, 1e-3), (1e-9, 1e3)])
def test_the_answer_does_not_depend_on_the_units(units):
    problem, exact = tie(*units)
    assert problem.solve().objective == pytest.approx(exact, rel=1e-6, abs=0)


def test_an_unreachable_target_names_the_constraint_and_the_best_value():
    mean = rbo.Design("mean", lower=1, upper=7)
    mode = margin(rbo.Normal("R", mean=mean, std=0.6), rbo.Normal("S", mean=4, std=0.8))
    with pytest.raises(rbo.SolveError, match=r"margin\.beta >= 5") as caught:
        rbo.Problem(minimize=mean, subject_to=[mode.beta >= 5]).solve()

    assert " 3" in str(caught.value)
    assert caught.value.result.status != "optimal"
    assert caught.value.result[mode.beta] == pytest.approx(3, abs=1e-4)
    assert caught.value.result[mode.probability] == pytest.approx(norm.sf(3), rel=1e-3)


def test_a_random_variable_in_an_objective_is_refused():
    size = rbo.Design("size", lower=0, upper=1)
    with pytest.raises(rbo.ModelError, match="'price'"):
        rbo.Problem(minimize=size * rbo.Normal("price", mean=1, std=0.1)).solve()


@pytest.mark.parametrize("twin", [rbo.Design("R", 0, 1), rbo.Normal("R", mean=1, std=1)], ids=type)
def test_two_variables_of_one_name_are_refused(twin):
    size = rbo.Design("size", lower=1, upper=9)
    with pytest.raises(rbo.ModelError, match="'R'"):
        mode = margin(size * rbo.Normal("R", mean=3, std=0.3), twin)
        rbo.Problem(minimize=size, subject_to=[mode.beta >= 3]).solve()


@pytest.mark.parametrize("rate", [0.0, -0.02])
@pytest.mark.parametrize("given", [float, lambda rate: rbo.Parameter("discount", rate)])
def test_endless_rebuilding_needs_a_positive_discount_rate(rate, given):
    size = rbo.Design("size", lower=1, upper=9)
    shocks = rbo.Shocks(margin(size, rbo.Normal("S", mean=1, std=0.3)), rate=1)
    with pytest.raises(rbo.ModelError, match="discount"):
        life = rbo.LifeCycle(cost=size, discount=given(rate), causes=[rbo.Cause(shocks, loss=9)])
        rbo.Problem(minimize=life.total_cost).solve()


@pytest.mark.parametrize(
    "use",
    [
        lambda nan: rbo.Design("x", lower=nan, upper=1),
        lambda nan: rbo.Design("x", start=nan),
        lambda nan: rbo.Parameter("p", nan),
        lambda nan: rbo.Normal("x", mean=nan, std=1),
        lambda nan: rbo.Lognormal("x", mean=1, cov=nan),
        lambda nan: rbo.Uniform("x", lower=0, upper=nan),
        lambda nan: nan * rbo.Design("x"),
        lambda nan: rbo.Design("x") <= nan,
        lognormal_pair,
    ],
)
@pytest.mark.parametrize("nan", [math.nan, np.float64("nan")], ids=["float", "numpy"])
def test_nan_data_is_refused(use, nan):
    with pytest.raises(rbo.ModelError):
        use(nan)


def test_a_solve_prints_nothing_even_where_formulas_are_undefined(capfd):
    """The root and the logarithm are NaN over much of the space that the solver explores."""
    size = rbo.Design("size", lower=-5, upper=20, start=19)
    strength = rbo.Normal("strength", mean=size, std=1)
    mode = rbo.LimitState("root", rbo.sqrt(strength) - 0.5)
    result = rbo.Problem(minimize=rbo.log(size), subject_to=[mode.beta >= 3]).solve()

    assert result.design["size"] == pytest.approx(3.25, rel=1e-6)
    assert capfd.readouterr() == ("", "")


def test_a_failed_solve_prints_nothing(capfd):
    x = rbo.Design("x", lower=0, upper=1)
    with pytest.raises(rbo.SolveError):
        rbo.Problem(minimize=x, subject_to=[x == 0.2, x == 0.3, x**2 >= 4]).solve()
    assert capfd.readouterr() == ("", "")

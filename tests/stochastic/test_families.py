import math
import pickle

import casadi
import mpmath as mp
import numpy as np
import pytest
from scipy import stats
from transforms import CORE, assert_quantiles, assert_sound, by_casadi, by_numpy

import rbo_models as rbo
from rbo_models.algebra.program import lower_formulas
from rbo_models.algebra.state import evaluate


def above(lower, cdf):
    return lambda x: cdf(x - lower) if x > lower else 0


def gamma_cdf(shape):
    return above(0, lambda x: mp.gammainc(shape, 0, x, regularized=True))


def beta_cdf(a, b):
    return lambda x: mp.betainc(a, b, 0, min(max(x, 0), 1), regularized=True)


# A family, its native parameters, its distribution function, and SciPy's twin for the moments.
NATIVE = [
    (
        rbo.Lognormal,
        {"log_mean": 1, "log_std": 0.4, "lower": 2},
        above(2, lambda x: mp.ncdf((mp.log(x) - 1) / 0.4)),
        stats.lognorm(0.4, 2, math.e),
    ),
    (
        rbo.Gumbel,
        {"location": 3, "scale": 2},
        lambda x: mp.exp(-mp.exp((3 - x) / 2)),
        stats.gumbel_r(3, 2),
    ),
    (
        rbo.GumbelMin,
        {"location": 3, "scale": 2},
        lambda x: -mp.expm1(-mp.exp((x - 3) / 2)),
        stats.gumbel_l(3, 2),
    ),
    (
        rbo.Rayleigh,
        {"scale": 2},
        above(0, lambda x: -mp.expm1(-(x**2) / 8)),
        stats.rayleigh(0, 2),
    ),
    (rbo.Exponential, {"rate": 4}, above(0, lambda x: -mp.expm1(-4 * x)), stats.expon(0, 0.25)),
    *[
        (
            rbo.Weibull,
            {"scale": 2, "shape": k},
            above(0, lambda x, k=k: -mp.expm1(-((x / 2) ** k))),
            stats.weibull_min(k, 0, 2),
        )
        for k in (0.3, 2.5, 120)
    ],
    *[
        (
            rbo.Frechet,
            {"scale": 2, "shape": k},
            above(0, lambda x, k=k: mp.exp(-((x / 2) ** -k))),
            stats.invweibull(k, 0, 2),
        )
        for k in (2.1, 30)
    ],
    *[
        (rbo.Gamma, {"shape": k, "scale": 1}, gamma_cdf(k), stats.gamma(k))
        for k in (0.11, 1, 7.5, 900)
    ],
    *[
        (rbo.Beta, {"a": a, "b": b}, beta_cdf(a, b), stats.beta(a, b))
        for a, b in ((0.26, 0.26), (0.5, 40), (6, 2), (200, 300))
    ],
]
each_native = pytest.mark.parametrize(
    ("family", "native", "cdf", "twin"),
    NATIVE,
    ids=[f"{row[0].__name__}{tuple(row[1].values())}" for row in NATIVE],
)


def check(variable, cdf, twin):
    scale = 0 if twin.support()[0] == 0 else twin.std()
    for form in by_numpy, by_casadi:
        assert_quantiles(cdf, form(variable, CORE), CORE, scale)
    assert_sound(variable)
    assert variable.mean.evaluate() == pytest.approx(twin.mean(), rel=1e-10)
    assert variable.std.evaluate() == pytest.approx(twin.std(), rel=1e-9)


@each_native
def test_native_parameters(family, native, cdf, twin):
    check(family.from_parameters("x", **native), cdf, twin)


@each_native
def test_moments(family, native, cdf, twin):
    shift = {"lower": native["lower"]} if "lower" in native else {}
    variable = family("x", mean=twin.mean(), std=twin.std(), **shift)
    if family in (rbo.Rayleigh, rbo.Exponential):  # their lower end is 0 only up to rounding
        assert_quantiles(cdf, by_casadi(variable, CORE), CORE, twin.std())
    else:
        check(variable, cdf, twin)


@each_native
def test_moments_that_are_only_known_later(family, native, cdf, twin):
    moments = rbo.Parameter("mean", twin.mean()), rbo.Parameter("std", twin.std())
    variable = family.from_parameters("x", **native).with_moments(*moments)
    scale = 0 if family in (rbo.Gamma, rbo.Beta, rbo.Weibull) else twin.std()
    for form in by_numpy, by_casadi:
        assert_quantiles(cdf, form(variable, CORE), CORE, scale)
    assert_sound(variable)


@each_native
def test_standardize_inverts_the_transform(family, native, cdf, twin):
    moving = {key: rbo.Parameter(key, value) for key, value in native.items()}
    for arguments in native, moving:
        variable = family.from_parameters("x", **arguments)
        for p in 1e-6, 0.3, 0.9:
            standard = variable.standardize(twin.ppf(p)).evaluate()
            assert standard == pytest.approx(stats.norm.ppf(p), abs=1e-7)


def test_normal_and_uniform():
    check(rbo.Normal("x", mean=3, std=2), lambda x: mp.ncdf((x - 3) / 2), stats.norm(3, 2))
    check(rbo.Uniform("x", lower=0, upper=4), lambda x: x / 4, stats.uniform(0, 4))
    check(rbo.Uniform("x", mean=3, std=3**-0.5), lambda x: (x - 2) / 2, stats.uniform(2, 2))


@pytest.mark.parametrize("shape", [0.002, 0.05, 1e6])
def test_fixed_gamma_shapes_reach_farther_than_moving_ones(shape):
    variable = rbo.Gamma.from_parameters("x", shape=shape, scale=1)
    u = np.array([0.5, 2, 4.0])
    exact = stats.gamma(shape).isf(stats.norm.sf(u))
    assert by_casadi(variable, u) == pytest.approx(exact, rel=1e-8, abs=0)
    assert_sound(variable)


@pytest.mark.parametrize("family", [rbo.Weibull, rbo.Frechet, rbo.Gamma, rbo.Beta, rbo.Lognormal])
def test_slopes_follow_the_density(family):
    fixed = family("x", mean=0.4, std=0.1)
    moving = family("x", mean=rbo.Parameter("mean", 0.4), std=0.1)
    u, step = np.array([-5, -1.5, 0, 0.01, 2, 5]), 1e-3
    left, middle, right = (by_numpy(fixed, u + shift) for shift in (-step, 0, step))
    for variable in fixed, moving:
        _, slope, bend = by_casadi(variable, u, derivatives=2)
        assert slope == pytest.approx((right - left) / (2 * step), rel=1e-5)
        assert bend == pytest.approx((right - 2 * middle + left) / step**2, rel=1e-3, abs=1e-6)


def test_a_given_cov_keeps_the_shape_fixed():
    variable = rbo.Gamma("x", mean=rbo.Design("d", 1, 9), cov=0.5)
    assert float(variable.marginal.shapes[0]) == 4
    assert variable.std.evaluate({"d": 3}) == 1.5


def test_cov_is_relative_to_the_size_of_the_mean():
    variable = rbo.Gumbel("x", mean=-1, cov=0.1)
    u, weights = np.polynomial.hermite_e.hermegauss(80)
    values = by_numpy(variable, u)
    assert float(variable.std) == 0.1
    assert np.average((values + 1) ** 2, weights=weights) == pytest.approx(0.01, rel=1e-10)


def test_lognormal_from_its_median():
    variable = rbo.Lognormal.from_median("x", median=3, log_std=0.5)
    assert by_numpy(variable, [0, 2]) == pytest.approx([3, 3 * math.e])


def test_a_conditional_variable_follows_its_condition():
    height = rbo.Weibull.from_parameters("height", scale=2, shape=1.5)
    period = rbo.Lognormal.from_parameters("period", log_mean=1 + 0.2 * height, log_std=0.1)
    (value,) = evaluate([period], {height.u_variable: 1.0, period.u_variable: -2.0})
    exact_height = stats.weibull_min(1.5, 0, 2).ppf(stats.norm.cdf(1))
    assert value == pytest.approx(math.exp(1 + 0.2 * exact_height - 0.2))


def test_a_heavy_tail_has_no_moments():
    variable = rbo.Frechet.from_parameters("x", scale=1, shape=1.5)
    assert float(variable.mean) == pytest.approx(math.gamma(1 / 3))
    assert not variable.has_moments
    with pytest.raises(rbo.ModelError, match="no finite standard deviation"):
        _ = variable.std


@pytest.mark.parametrize("family", [rbo.Gumbel, rbo.Weibull, rbo.Gamma, rbo.Beta])
def test_pickle(family):
    for mean in 0.4, rbo.Parameter("mean", 0.4):
        variable = family("x", mean=mean, std=0.1)
        assert (
            by_numpy(pickle.loads(pickle.dumps(variable)), CORE) == by_numpy(variable, CORE)
        ).all()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: rbo.Normal("x", mean=1, std=-0.1), "deviation of 'x' is -0.1"),
        (lambda: rbo.Gumbel("x", mean=-1, cov=-0.1), "variation of 'x' is -0.1"),
        (lambda: rbo.Normal("x", mean=1, std=0), "plain number"),
        (lambda: rbo.Normal("x", mean=math.nan, std=1), "mean of 'x' is nan"),
        (lambda: rbo.Weibull("x", mean=1, std=np.float32("inf")), "deviation of 'x' is inf"),
        (lambda: rbo.Normal("x", mean="1", std=1), "must be a number"),
        (lambda: rbo.Normal("x", mean=1, std=1, cov=1), "exactly one of"),
        (lambda: rbo.Normal("x", mean=0, cov=0.1), "Give std="),
        (lambda: rbo.Normal(1, 2), "needs a name"),
        (lambda: rbo.Lognormal("x", mean=-1, std=1), "above its lower end"),
        (lambda: rbo.Gamma("x", mean=1, std=1, lower=2), "less its lower end"),
        (lambda: rbo.Weibull("x", mean=1, std=500), "at most 100"),
        (lambda: rbo.Uniform("x", lower=2, upper=1), "lower end first"),
        (lambda: rbo.Uniform("x", lower=2), "needs lower= and upper="),
        (lambda: rbo.Beta("x", mean=3, std=0.1), "mean lies between"),
        (lambda: rbo.Beta("x", mean=0.5, std=0.5), "scatters so much"),
        (lambda: rbo.Gamma.from_parameters("x", shape=0, scale=1), "shape of 'x' is 0"),
    ],
)
def test_wrong_data_is_refused(build, message):
    with pytest.raises(rbo.ModelError, match=message):
        build()


@pytest.mark.parametrize(
    ("family", "std", "message"),
    [(rbo.Normal, -1, "deviation of 'x' is -1"), (rbo.Gamma, 5, "shape parameter of 'x' is 0.04")],
)
def test_wrong_parameters_are_refused_once_known(family, std, message):
    variable = family("x", mean=1, std=rbo.Parameter("std", std))
    with pytest.raises(rbo.ModelError, match=message):
        variable.transform(1.0).evaluate()


@pytest.mark.parametrize("family", [rbo.Gamma, rbo.Beta])
@pytest.mark.parametrize("method", ["transform", "standardize"])
def test_reverse_derivatives_of_a_moving_shape(family, method):
    argument, mean = rbo.Parameter("argument", 0.3), rbo.Parameter("mean", 0.4)
    value = getattr(family("x", mean=mean, std=0.12), method)(argument)
    x = casadi.SX.sym("x", 2)
    (formula,) = lower_formulas([value], {argument: x[0], mean: x[1]})
    function = casadi.Function("f", [x], [formula, casadi.gradient(formula, x)])
    at = np.array([0.3, 0.4])
    steps = [float(function(at + h)[0] - function(at - h)[0]) / 2e-5 for h in 1e-5 * np.eye(2)]
    assert function(at)[1].full().ravel() == pytest.approx(steps, rel=1e-6)

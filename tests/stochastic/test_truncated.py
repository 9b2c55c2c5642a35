import math

import mpmath as mp
import pytest
from scipy import stats
from transforms import CORE, FAR, assert_quantiles, assert_sound, by_casadi, by_numpy

import rbo_models as rbo


def between(cdf, lower, upper):
    def truncated(x):
        low = 0 if lower is None else cdf(mp.mpf(lower))
        high = 1 if upper is None else cdf(mp.mpf(upper))
        return (cdf(x) - low) / (high - low)

    return truncated


def gamma_cdf(x):
    return mp.gammainc(4, 0, max(x, 0), regularized=True)


CASES = [
    (lambda mean: rbo.Normal("x", mean, 2), 1, lambda x: mp.ncdf((x - 1) / 2), 0, None),
    (lambda mean: rbo.Normal("x", mean, 1), 0, mp.ncdf, -1, 0.5),
    (lambda mean: rbo.Normal("x", mean, 1), 0, mp.ncdf, 9, 9.5),
    (lambda mean: rbo.Normal("x", mean, 1), 0, mp.ncdf, None, -12),
    (lambda mean: rbo.Exponential("x", mean, 1), 1, lambda x: -mp.expm1(-x), None, 3),
    (lambda mean: rbo.Gamma("x", mean, 2), 4, gamma_cdf, 1, 12),
    (lambda mean: rbo.Gamma("x", mean, 2), 4, gamma_cdf, 0, 3),
    (lambda mean: rbo.Continuous("x", stats.logistic()), 0, lambda x: 1 / (1 + mp.exp(-x)), -2, 5),
]


@pytest.mark.parametrize("is_moving", [False, True])
@pytest.mark.parametrize(("parent", "mean", "cdf", "lower", "upper"), CASES)
def test_quantiles(parent, mean, cdf, lower, upper, is_moving):
    if is_moving:
        top = None if upper is None else rbo.Parameter("upper", upper)
        variable = rbo.Truncated(parent(rbo.Parameter("mean", mean)), lower, top)
    else:
        variable = rbo.Truncated(parent(mean), lower, upper)
    for form in by_numpy, by_casadi:
        assert_quantiles(between(cdf, lower, upper), form(variable, CORE), CORE, 1)
        values = form(variable, FAR)
        assert lower is None or values.min() >= lower
        assert upper is None or values.max() <= upper
    assert_sound(variable)


@pytest.mark.parametrize("mean", [1, rbo.Parameter("mean", 1)])
def test_moments_are_those_after_the_truncation(mean):
    variable = rbo.Truncated(rbo.Normal("x", mean, 2), lower=0, upper=6)
    twin = stats.truncnorm(-0.5, 2.5, 1, 2)
    assert variable.mean.evaluate() == pytest.approx(twin.mean(), rel=1e-8)
    assert variable.std.evaluate() == pytest.approx(twin.std(), rel=1e-8)
    assert variable.standardize(twin.ppf(0.2)).evaluate() == pytest.approx(stats.norm.ppf(0.2))


def test_truncation_gives_a_heavy_tail_moments():
    variable = rbo.Truncated(rbo.Continuous("x", stats.cauchy()), lower=0, upper=1)
    assert float(variable.mean) == pytest.approx(2 * math.log(2) / math.pi)


def test_truncating_twice():
    once = rbo.Truncated(rbo.Normal("x", 0, 1), lower=-1, upper=math.inf)
    values = by_casadi(rbo.Truncated(once, upper=2), CORE)
    assert_quantiles(between(mp.ncdf, -1, 2), values, CORE, 1)


@pytest.mark.parametrize(
    ("variable", "ends", "message"),
    [
        (rbo.Normal("x", 0, 1), {}, "give lower="),
        (rbo.Normal("x", 0, 1), {"lower": 2, "upper": 1}, "Swap"),
        (rbo.Normal("x", 0, 1), {"lower": math.nan}, "lower end of 'x' is nan"),
        (rbo.Normal("x", 0, 1), {"lower": 500}, "practically never"),
        (rbo.Uniform("x", 0, 1), {"lower": 2}, "practically never"),
        (rbo.Lognormal("x", 1, 1), {"upper": -1}, "practically never"),
        (2 * rbo.Normal("x", 0, 1), {"lower": 0}, "needs a random variable"),
    ],
)
def test_wrong_ends_are_refused(variable, ends, message):
    with pytest.raises(rbo.ModelError, match=message):
        rbo.Truncated(variable, **ends)

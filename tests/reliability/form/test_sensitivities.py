"""The sensitivities of an index, against closed forms and a Nataf model made of SciPy's parts."""

import math
import pickle

import numpy as np
import pytest
from scipy import optimize, special, stats

import rbo_models as rbo

NAMES = ["r.mean", "r.std", "s.mean", "s.std"]


def differences(function, at, step=1e-4):
    moves = np.diag(step * np.abs(at))
    return [(function(*(at + h)) - function(*(at - h))) / (2 * h.sum()) for h in moves]


def two_lognormals(r_mean, r_std, s_mean, s_std, pearson=0.5):
    v, w = r_std / r_mean, s_std / s_mean
    a, b = np.log1p(v * v), np.log1p(w * w)
    return (np.log(r_mean / s_mean) - (a - b) / 2) / np.sqrt(a + b - 2 * np.log1p(pearson * v * w))


def test_correlated_lognormals():
    r, s = rbo.correlated([rbo.Lognormal("r", 5, 5), rbo.Lognormal("s", 1, cov=1)], 0.5)
    found = rbo.LimitState("g", r - s).analyze()
    expected = dict(zip(NAMES, [0.518428, -0.254759, -1.362892, 0.044549], strict=True))
    assert found.sensitivities == pytest.approx(expected, abs=1e-6)
    assert pickle.loads(pickle.dumps(found)).sensitivities == found.sensitivities


def test_moments_and_a_correlation_that_are_designs_and_parameters():
    mean, cov, pearson = rbo.Design("mean"), rbo.Parameter("cov", 0.6), rbo.Parameter("rho", -0.3)
    pair = [rbo.Lognormal("r", mean, 2), rbo.Lognormal("s", 1, cov=cov)]
    r, s = rbo.correlated(pair, pearson)
    found = rbo.LimitState("g", r - s).analyze({"mean": 5}).sensitivities
    slopes = differences(two_lognormals, np.array([5, 2, 1, 0.6, -0.3]), 1e-5)
    expected = dict(zip([*NAMES, "rho"], slopes, strict=True))
    assert found == pytest.approx(expected | {"mean": slopes[0], "cov": slopes[3]}, rel=1e-7)


def placed(unit):
    return lambda mean, std: unit.dist(
        *unit.args, loc=mean - unit.mean() * std / unit.std(), scale=std / unit.std()
    )


def extreme(family, sign):
    def fitted(mean, std):
        def excess(k):
            log_ratio = special.gammaln(1 + 2 * sign / k) - 2 * special.gammaln(1 + sign / k)
            return log_ratio - math.log1p((std / mean) ** 2)

        shape = optimize.brentq(excess, 2.01 if sign < 0 else 0.2, 200, xtol=1e-14)
        return family(shape, scale=mean / special.gamma(1 + sign / shape))

    return fitted


def lognormal(mean, std):
    return stats.lognorm(math.log1p((std / mean) ** 2) ** 0.5, scale=mean**2 / np.hypot(mean, std))


def gamma(mean, std):
    return stats.gamma((mean / std) ** 2, scale=std**2 / mean)


def beta(mean, std, width=30):
    total = mean * (width - mean) / std**2 - 1
    return stats.beta(total * mean / width, total * (1 - mean / width), scale=width)


def shifted(variable):
    return lambda name, mean, std: variable(name).with_moments(mean, std)


FAMILIES = {
    "normal": (rbo.Normal, stats.norm),
    "lognormal": (rbo.Lognormal, lognormal),
    "shifted": (
        lambda *given: rbo.Lognormal(*given, lower=1),
        lambda mean, std: stats.lognorm(*(own := lognormal(mean - 1, std)).args, loc=1, **own.kwds),
    ),
    "gumbel": (rbo.Gumbel, placed(stats.gumbel_r())),
    "gumbel_min": (rbo.GumbelMin, placed(stats.gumbel_l())),
    "rayleigh": (rbo.Rayleigh, placed(stats.rayleigh())),
    "exponential": (rbo.Exponential, placed(stats.expon())),
    "uniform": (lambda x, mean, std: rbo.Uniform(x, mean=mean, std=std), placed(stats.uniform())),
    "weibull": (rbo.Weibull, extreme(stats.weibull_min, 1)),
    "frechet": (rbo.Frechet, extreme(stats.invweibull, -1)),
    "gamma": (rbo.Gamma, gamma),
    "beta": (lambda *given: rbo.Beta(*given, upper=30), beta),
    "scipy": (shifted(lambda x: rbo.Continuous(x, stats.logistic())), placed(stats.logistic())),
    "truncated": (
        shifted(lambda x: rbo.Truncated(rbo.Normal(x, 0, 1), lower=0)),
        placed(stats.halfnorm()),
    ),
}


def quantile(distribution, z):
    tail = stats.norm.sf(np.abs(z))
    return np.where(z < 0, distribution.ppf(tail), distribution.isf(tail))


def nataf_index(r, s, pearson):
    """Of r - s, by a double Gauss rule for the correlation and a search along r = s."""
    z, weights = special.roots_hermitenorm(48)
    weights /= weights.sum()
    first = weights * (quantile(r, z) - r.mean()) / r.std()

    def excess(rho):
        second = quantile(s, rho * z[:, None] + math.sqrt(1 - rho**2) * z) - s.mean()
        return first @ second @ weights / s.std() - pearson

    rho = optimize.newton(excess, pearson, tol=1e-13) if pearson else 0.0

    def distance(a):
        b = stats.norm.isf(s.sf(quantile(r, a)))
        return np.sqrt((a * a - 2 * rho * a * b + b * b) / (1 - rho**2))

    grid = np.linspace(-5, 5, 101)
    with np.errstate(all="ignore"):
        best = grid[np.nanargmin(distance(grid))]
    bounds, options = (best - 0.1, best + 0.1), {"xatol": 1e-7}
    return optimize.minimize_scalar(distance, bounds=bounds, options=options).fun


@pytest.mark.parametrize("pearson", [0.0, 0.5])
@pytest.mark.parametrize("family", FAMILIES)
def test_every_family(family, pearson):
    ours, theirs = FAMILIES[family]
    r, s = rbo.correlated([rbo.Lognormal("r", 12, 4), ours("s", 4, 1.6)], pearson)
    found = rbo.LimitState("g", r - s).analyze().sensitivities
    expected = differences(
        lambda a, b, c, d: nataf_index(lognormal(a, b), theirs(c, d), pearson),
        np.array([12, 4, 4, 1.6]),
    )
    assert [found[name] for name in NAMES] == pytest.approx(expected, rel=1e-5, abs=1e-7)


def test_a_gamma_variable_whose_shape_is_too_small_for_the_formula():
    found = rbo.LimitState("g", 30 - rbo.Gamma("s", 1, 4)).analyze().sensitivities
    expected = differences(lambda *at: stats.norm.isf(gamma(*at).sf(30)), np.array([1.0, 4.0]))
    assert [found["s.mean"], found["s.std"]] == pytest.approx(expected, rel=1e-5)


def test_a_large_group_of_which_the_limit_state_holds_a_part():
    count, used = 60, [3, 20, 41, 59]
    pearson = 0.9 ** np.abs(np.subtract.outer(range(count), range(count)))
    powers = np.array([1, 2, -1, -1.5])
    group = rbo.correlated([rbo.Lognormal(f"x{i}", 2, 0.8) for i in range(count)], pearson)
    product = math.prod(group[i] ** power for i, power in zip(used, powers, strict=True))
    found = rbo.LimitState("g", product - 0.05).analyze().sensitivities

    def index(*moments):
        mean, std = np.reshape(moments, (-1, 2)).T
        covariance = np.log1p(pearson[np.ix_(used, used)] * np.outer(std / mean, std / mean))
        centre = powers @ (np.log(mean) - np.diag(covariance) / 2) - math.log(0.05)
        return centre / math.sqrt(powers @ covariance @ powers)

    names = [f"x{i}.{moment}" for i in used for moment in ("mean", "std")]
    expected = differences(index, np.tile([2, 0.8], 4), 1e-5)
    assert found == pytest.approx(dict(zip(names, expected, strict=True)), rel=1e-6)


def test_a_variable_that_is_conditional_on_a_correlated_one():
    r, s = rbo.correlated([rbo.Lognormal("r", 9, 3), rbo.Lognormal("s", 1, 0.7)], 0.4)
    effect = rbo.Lognormal("effect", mean=s, cov=0.3)
    found = rbo.LimitState("g", r - effect).analyze().sensitivities

    def index(r_mean, r_std, s_mean, s_std):
        v, w = r_std / r_mean, s_std / s_mean
        a, b = np.log1p(v * v), np.log1p(w * w) + np.log1p(0.09)
        return (np.log(r_mean / s_mean) - (a - b) / 2) / np.sqrt(a + b - 2 * np.log1p(0.4 * v * w))

    expected = differences(index, np.array([9, 3, 1, 0.7]), 1e-5)
    assert [found[name] for name in NAMES] == pytest.approx(expected, rel=1e-7)


def test_a_negative_index_a_corner_and_a_black_box():
    r, s = rbo.correlated([rbo.Lognormal("r", 1, 0.5), rbo.Lognormal("s", 3, 2)], 0.5)
    expected = differences(two_lognormals, np.array([1, 0.5, 3, 2]), 1e-5)
    box = rbo.BlackBox("box", lambda a, b: a - b, [r, s], gradient=lambda a, b: (1, -1))
    for g in r - s, box, rbo.maximum(r - s, 2 * (r - s)):
        found = rbo.LimitState("g", g).analyze().sensitivities
        assert [found[name] for name in NAMES] == pytest.approx(expected, rel=1e-5)


def test_a_parallel_system():
    x, y, limit = rbo.Normal("x", 0, 1), rbo.Normal("y", 0, 2), rbo.Parameter("limit", 3)
    found = rbo.LimitState("g", rbo.maximum(limit - x, 8 - y)).analyze().sensitivities
    expected = {"limit": 0.6, "x.mean": -0.6, "x.std": -1.8, "y.mean": -0.4, "y.std": -1.6}
    assert found == pytest.approx(expected, rel=1e-5)


def test_a_limit_state_that_is_one_variable():
    found = rbo.LimitState("g", rbo.Normal("margin", 6, 2)).analyze().sensitivities
    assert found == pytest.approx({"margin.mean": 0.5, "margin.std": -1.5}, rel=1e-12)


def test_slopes_are_exact_where_a_step_would_be_too_long_or_too_short():
    offset, tiny = rbo.Parameter("offset", 1e6), rbo.Parameter("tiny", 1e-12)
    g = 3 + tiny + rbo.sin(offset - 1e6) - rbo.Normal("s", 0, 1)
    found = rbo.LimitState("g", g).analyze().sensitivities
    assert (found["offset"], found["tiny"]) == pytest.approx((1, 1), rel=1e-10)


def test_slopes_that_do_not_exist_are_left_out():
    zero, power = rbo.Parameter("zero", 0), rbo.Parameter("power", 2)
    load = rbo.Frechet.from_parameters("load", scale=1, shape=rbo.Parameter("shape", 1.5))
    found = rbo.LimitState("g", 50 + rbo.sqrt(zero) + zero**power - load).analyze().sensitivities
    assert found.keys() == {"power", "shape"}
    assert found["power"] == 0


@pytest.mark.parametrize("level", [2.0, 20.0])
def test_inputs_of_a_measure_within_the_limit_state(level):
    size, factor = rbo.Design("size"), rbo.Parameter("factor", 2)
    inner = rbo.LimitState("inner", size * factor - rbo.Normal("a", 0, 2))
    average = rbo.expectation(factor**2 * rbo.Uniform("b", 0, 1))
    g = inner.beta + average - rbo.Normal("s", 0, 10)
    found = rbo.LimitState("g", g).analyze({"size": level}).sensitivities
    assert (found["size"], found["factor"]) == pytest.approx((0.1, level / 20 + 0.2), rel=1e-7)

"""The laws of lifetimes against SciPy, and the renewal equation against closed forms."""

import math
import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import rbo_models as rbo
from rbo_models import Lifetime

t = rbo.time
SIGMA = math.sqrt(math.log(1 + 1 / 9))
LAWS = {
    "exponential": (Lifetime.exponential(rate=0.04), stats.expon(scale=25)),
    "uniform": (Lifetime.uniform(lower=10, upper=50), stats.uniform(10, 40)),
    "gamma": (Lifetime.gamma(shape=2.5, rate=0.1), stats.gamma(2.5, scale=10)),
    "rayleigh": (Lifetime.rayleigh(scale=30), stats.rayleigh(scale=30 / math.sqrt(2))),
    "weibull": (Lifetime.weibull(scale=40, shape=3), stats.weibull_min(3, scale=40)),
    "early": (Lifetime.weibull(scale=40, shape=0.6), stats.weibull_min(0.6, scale=40)),
    "normal": (Lifetime.normal(mean=30, std=20), stats.truncnorm(-1.5, np.inf, 30, 20)),
    "inverse": (Lifetime.inverse_normal(mean=30, std=10), stats.invgauss(1 / 9, scale=270)),
    "lognormal": (
        Lifetime.lognormal(mean=30, std=10),
        stats.lognorm(SIGMA, scale=30 * math.exp(-(SIGMA**2) / 2)),
    ),
    "variable": (Lifetime.of(rbo.Uniform("life", lower=10, upper=50)), stats.uniform(10, 40)),
    "rate": (Lifetime.from_rate(3 * t**2 / 40**3), stats.weibull_min(3, scale=40)),
    "falling rate": (Lifetime.from_rate(0.1 / rbo.sqrt(t)), stats.weibull_min(0.5, scale=25)),
}


@pytest.mark.parametrize("name", LAWS)
def test_a_law_gives_what_scipy_does(name):
    life, law = LAWS[name]
    life = pickle.loads(pickle.dumps(life))
    laplace = integrate.quad(lambda p: math.exp(-0.05 * law.ppf(p)), 0, 1, epsabs=1e-10)[0]
    pairs = [
        (life.mean, law.mean()),
        (life.variance, law.var()),
        (life.failure_rate, 1 / law.mean()),
        (life.laplace(0.05), laplace),
        (life.cdf(25), law.cdf(25)),
        (life.beta(25), stats.norm.isf(law.cdf(25))),
        (life.density(25), law.pdf(25)),
        (life.hazard_rate(25), law.pdf(25) / law.sf(25)),
        (life.after(20).cdf(10), 1 - law.sf(30) / law.sf(20)),
    ]
    found = [expression.evaluate() for expression, _ in pairs]
    assert found == pytest.approx([value for _, value in pairs], rel=2e-6)


def test_a_fixed_life():
    life = Lifetime.fixed(20)
    found = [x.evaluate() for x in (life.cdf(19.9), life.cdf(20), life.laplace(0.05), life.mean)]
    assert found == pytest.approx([0, 1, math.exp(-1), 20])


def test_a_narrow_law_is_not_stepped_over():
    life = Lifetime.lognormal(mean=300, std=0.3)
    assert life.laplace(0.01).evaluate() == pytest.approx(math.exp(-3 + 0.003**2 / 2), rel=1e-7)


def erlang_density(ages, shape, rate):
    return sum(stats.gamma.pdf(ages, n * shape, scale=1 / rate) for n in range(1, 60))


@pytest.mark.parametrize("shape", [2, 25])
def test_the_renewal_density_is_the_sum_of_convolutions(shape):
    life, ages = Lifetime.gamma(shape=shape, rate=shape / 30), np.linspace(0.01, 120, 24001)
    density = erlang_density(ages, shape, shape / 30)
    count = sum(stats.gamma.cdf(70, n * shape, scale=30 / shape) for n in range(1, 60))
    assert life.renewal_function(70).evaluate() == pytest.approx(count, rel=1e-6)
    at = erlang_density(70, shape, shape / 30)
    assert life.renewal_density(70).evaluate() == pytest.approx(at, rel=1e-5)
    assert life.peak_failure_rate.evaluate() == pytest.approx(density.max(), rel=1e-5)
    assert life.curves(ages)["renewal_density"] == pytest.approx(density, abs=1e-6)


def test_a_peak_at_a_corner():
    # Up to the upper end b of a uniform life from zero, h(t) = exp(t / b) / b.
    upper = rbo.Design("upper", lower=5, upper=500)
    peak = Lifetime.uniform(lower=0, upper=upper).peak_failure_rate
    result = rbo.Problem(minimize=upper, subject_to=[peak <= 0.02]).solve()
    assert result.objective == pytest.approx(math.e / 0.02, rel=1e-4)


def test_a_limit_on_the_peak_asks_for_more_than_one_on_the_asymptote():
    mean = rbo.Design("mean", lower=10, upper=1000)
    life = Lifetime.gamma(shape=25, rate=25 / mean)
    least = [
        rbo.Problem(minimize=mean, subject_to=[rate <= 0.01]).solve().objective
        for rate in (life.failure_rate, life.peak_failure_rate)
    ]
    overshoot = erlang_density(np.linspace(0.5, 1.5, 10001), 25, 25).max()
    assert least == pytest.approx([100, 100 * overshoot], rel=1e-5)


def test_shocks_with_renewal_arrivals():
    chance, between = 0.2, stats.gamma(3, scale=2)
    life = rbo.Shocks(chance, arrivals=Lifetime.gamma(shape=3, rate=0.5))
    weights = chance * (1 - chance) ** np.arange(200)
    for age in (4, 30):
        cdf = weights @ stats.gamma.cdf(age, 3 * np.arange(1, 201), scale=2)
        assert life.cdf(age).evaluate() == pytest.approx(cdf, rel=1e-5)
    one = (0.5 / 0.55) ** 3
    assert life.laplace(0.05).evaluate() == pytest.approx(chance * one / (1 - (1 - chance) * one))
    assert life.mean.evaluate() == pytest.approx(between.mean() / chance)
    assert life.variance.evaluate() == pytest.approx(12 / chance + 36 * (1 - chance) / chance**2)


def test_shocks_at_fixed_times():
    life = rbo.Shocks(0.01, arrivals=Lifetime.fixed(3))
    assert life.cdf(10).evaluate() == pytest.approx(1 - 0.99**3)
    cycle = rbo.LifeCycle(1, discount=0.05, causes=[rbo.Cause(life, 9)])
    assert cycle.damage.evaluate() == pytest.approx(10 * 0.01 / math.expm1(0.15))


@pytest.mark.parametrize(
    ("use", "words"),
    [
        (lambda: Lifetime("life"), "Make a lifetime by its law"),
        (lambda: Lifetime.weibull(scale=-1, shape=2), "scale of 'lifetime' is -1"),
        (lambda: Lifetime.weibull(scale=40 - t, shape=2), "varies with time"),
        (lambda: Lifetime.uniform(lower=5, upper=5), "upper less the lower"),
        (lambda: Lifetime.of(3.0), "needs a random variable"),
        (lambda: Lifetime.fixed(3).cdf(-1), "at least 0"),
        (lambda: Lifetime.fixed(3).renewal_density(5), "no density"),
        (lambda: Lifetime.fixed(3).curves(["old"]), "finite ages"),
        (lambda: Lifetime.rayleigh(scale=5).after(50).mean.evaluate(), "contradicts the age"),
        (lambda: Lifetime.from_rate(0.1 - t / 50).mean.evaluate(), "cannot be negative"),
        (lambda: Lifetime.from_rate(rbo.exp(-t)).failure_rate.evaluate(), "never a failure"),
        (lambda: LAWS["early"][0].peak_failure_rate.evaluate(), "is infinite"),
        (lambda: rbo.Shocks(0.1), "either rate="),
        (lambda: rbo.Shocks(1.5, rate=1), "at most 1"),
        (lambda: rbo.Shocks(0.1, arrivals=4), "law with a formula"),
    ],
)
def test_a_wrong_lifetime_is_refused(use, words):
    with pytest.raises(rbo.ModelError, match=words):
        use()

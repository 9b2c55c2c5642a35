import math
import pickle

import numpy as np
import pytest
from nested_form import probability, variables
from numpy.polynomial.hermite_e import hermegauss
from outside import assert_asl_agrees
from scipy import stats
from scipy.integrate import fixed_quad, quad
from scipy.optimize import brentq, minimize_scalar
from scipy.special import erfcx, ndtr, owens_t

import rbo_models as rbo

SOLVERS = ["ipopt", "joint5"]


def standard(name="x"):
    return rbo.Normal(name, mean=0, std=1)


def lognormal(name, median, spread):
    return rbo.Lognormal.from_median(name, median=median, log_std=spread)


def nodes_of(result):
    return sum(own.get("nodes", 0) for own in result.details.values())


def correlated_product():
    x, y = rbo.correlated([rbo.Gumbel("x", 3, 1), rbo.Weibull("y", 2, 0.5)], 0.6)
    return x * y


def conditional_square():
    return rbo.Normal("y", mean=rbo.Uniform("x", lower=0, upper=3), std=2) ** 2


class Ramp(stats.rv_continuous):
    def _pdf(self, x):
        return 2 * x


MEANS = {
    "a moment": (lambda: rbo.Gamma("x", mean=2, std=1) ** 3, 15.0),
    "a rare event": (lambda: rbo.normal_cdf((standard() - 9) / 0.5), ndtr(-9 / math.sqrt(1.25))),
    "a steep fragility": (lambda: rbo.normal_cdf((standard() - 3) / 0.02), ndtr(-3 / 1.0004**0.5)),
    "a heavy tail": (lambda: lognormal("x", 1, 1.5) ** 3, math.exp(4.5**2 / 2)),
    "an oscillation": (lambda: 1 + rbo.cos(2 * math.pi * standard()), 1 + math.exp(-19.739209)),
    "a corner": (lambda: rbo.maximum(standard() - 2, 0), stats.norm.pdf(2) - 2 * ndtr(-2)),
    "a corner across two variables": (
        lambda: rbo.maximum((standard() + standard("y")) / 2**0.5 - 2, 0),
        stats.norm.pdf(2) - 2 * ndtr(-2),
    ),
    "a narrow peak": (
        lambda: 1 + 100 * rbo.exp(-(((standard() - 0.17) / 0.02) ** 2) / 2),
        1 + 2 * math.sqrt(2 * math.pi) * stats.norm.pdf(0.17, scale=1.0004**0.5),
    ),
    "a remote catastrophe": (
        lambda: 1 + 1e18 * rbo.normal_cdf((standard() - 8.5) / 0.1),
        1 + 1e18 * ndtr(-8.5 / 1.01**0.5),
    ),
    "correlation": (correlated_product, 3 * 2 + 0.6 * 0.5),
    "a conditional variable": (conditional_square, 3 + 4),
    "a user's distribution": (lambda: rbo.sqrt(rbo.Continuous("x", Ramp(a=0, b=1))), 0.8),
    "Pareto's": (lambda: rbo.Continuous("x", stats.pareto(1.5)), 3.0),
    "four variables": (lambda: rbo.exp(sum(map(standard, "abcd")) / 4), math.exp(1 / 8)),
}


@pytest.mark.parametrize("name", MEANS)
def test_closed_forms(name):
    build, expected = MEANS[name]
    assert rbo.expectation(build()).evaluate() == pytest.approx(expected, rel=1e-5)


def test_the_tolerance_is_met():
    mean = rbo.expectation(rbo.normal_cdf((standard() - 4) / 0.3), tolerance=1e-11)
    assert mean.evaluate() == pytest.approx(ndtr(-4 / math.sqrt(1.09)), rel=1e-11)


def test_a_mean_of_zero_and_a_formula_with_nothing_random():
    assert rbo.expectation(standard() ** 3).evaluate() == pytest.approx(0, abs=1e-9)
    assert rbo.expectation(2 * rbo.Parameter("p", 3)).evaluate() == 6


def test_one_expectation_inside_another():
    x = rbo.Gumbel("x", mean=3, std=2)
    assert rbo.expectation((x - rbo.expectation(x)) ** 2).evaluate() == pytest.approx(4, rel=1e-6)


def seismic(capacity, through_intensity=True):
    """The loss grows with the intensity, whose logarithm has the deviation 0.5."""
    source, path = lognormal("source", 1, 0.4), lognormal("path", 1, 0.3)
    resistance, intensity = lognormal("resistance", capacity, 0.3), source * path
    g = resistance - intensity if through_intensity else resistance / path - source
    return rbo.expectation(intensity * rbo.LimitState("collapse", g).probability, name="risk")


def seismic_risk(capacity):
    return math.exp(0.125) * ndtr((0.25 - math.log(capacity)) / math.hypot(0.5, 0.3))


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_fragility_from_a_limit_state_with_a_loss_that_grows(solver):
    capacity = rbo.Design("capacity", lower=1, upper=30)
    problem = rbo.Problem(minimize=capacity + 3000 * seismic(capacity))
    result = pickle.loads(pickle.dumps(problem)).solve(solver)
    best = minimize_scalar(lambda x: x + 3000 * seismic_risk(x), bracket=(5, 8, 20), tol=1e-10)
    assert result.objective == pytest.approx(best.fun, rel=1e-6)
    assert result.design["capacity"] == pytest.approx(best.x, rel=1e-4)
    assert nodes_of(result) < 150


def test_a_hazard_that_acts_through_no_single_intensity():
    risk = seismic(6.0, through_intensity=False)
    assert risk.evaluate() == pytest.approx(seismic_risk(6.0), rel=1e-5)


def test_a_fragility_with_no_closed_form():
    gust = rbo.Uniform("gust", lower=0.5, upper=1.5)
    strength, live, dead = variables()
    failure = rbo.LimitState("bending", 4 * strength - gust * live - dead)

    def fragility(factor):
        return probability(lambda strength, live, dead: 4 * strength - factor * live - dead)

    expected = fixed_quad(np.vectorize(fragility), 0.5, 1.5, n=16)[0]
    mean = rbo.expectation(failure.probability, over=gust)
    assert mean.evaluate() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_rate_over_its_slow_parameters(solver):
    level = rbo.Design("level", lower=2, upper=12)
    resistance = rbo.Normal("resistance", mean=level, std=0.5)
    waves = rbo.DifferentiableProcess(standard("waves"), omega=3)
    traffic = rbo.JumpProcess(standard("traffic"), rate=2)
    crossings = rbo.Crossings(rbo.LimitState("overload", resistance - waves - traffic))
    rate = rbo.expectation(crossings.rate, over=[resistance])
    result = rbo.Problem(minimize=level, subject_to=[rate <= 1e-4]).solve(solver)

    def given(resistance, level):
        beta = resistance / math.sqrt(2)
        rate = 4 * owens_t(beta, math.sqrt(1 / 3)) + 3 * math.exp(-(beta**2) / 2) / 8**0.5 / math.pi
        return rate * stats.norm.pdf(resistance, level, 0.5)

    def exact(level):
        return fixed_quad(np.vectorize(given), level - 5, level + 4, args=(level,), n=50)[0]

    assert result.objective == pytest.approx(brentq(lambda x: exact(x) - 1e-4, 5, 9), rel=1e-6)


def test_a_series_system_under_a_common_hazard():
    load = rbo.Normal("load", mean=0, std=2)
    modes = [rbo.LimitState(x, rbo.Normal(x, mean=7, std=1) - load) for x in "abc"]
    mean = rbo.expectation(rbo.SeriesSystem("chain", modes, "independent").probability, over=load)
    expected = quad(lambda x: (1 - ndtr(7 - x) ** 3) * stats.norm.pdf(x, 0, 2), -5, 15)[0]
    assert mean.evaluate() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_corner_that_moves_with_the_design(solver):
    height = rbo.Design("height", lower=0, upper=20)
    overflow = rbo.expectation(rbo.maximum(rbo.Gumbel("flood", mean=3, std=1) - height, 0))
    result = rbo.Problem(minimize=height + 200 * overflow).solve(solver)
    scale = math.sqrt(6) / math.pi
    flood = stats.gumbel_r(3 - np.euler_gamma * scale, scale)
    best = flood.isf(1 / 200)
    assert result.design["height"] == pytest.approx(best, rel=1e-4)
    assert result.objective == pytest.approx(best + 200 * quad(flood.sf, best, 40)[0], rel=1e-5)


def test_a_corner_that_no_node_reaches_at_the_start_needs_few_nodes():
    height = rbo.Design("height", lower=0, upper=100)
    overflow = rbo.expectation(rbo.maximum(standard() - height, 0))
    result = rbo.Problem(minimize=height + 200 * overflow).solve()
    assert result.objective == pytest.approx(200 * stats.norm.pdf(stats.norm.isf(0.005)), rel=1e-5)
    assert nodes_of(result) < 5000


def test_a_name_must_be_text():
    with pytest.raises(rbo.ModelError, match="must be text"):
        rbo.expectation(standard(), name=3)


def test_a_hazard_whose_distribution_moves_with_the_design():
    mean = rbo.Design("mean", lower=0.1, upper=5)
    power = rbo.Parameter("power", 2)
    loss = rbo.expectation(rbo.Lognormal("x", mean=mean, cov=0.5) ** -power)
    result = rbo.Problem(minimize=mean + loss).solve()
    best = (2 * 1.25**3) ** (1 / 3)
    assert result.design["mean"] == pytest.approx(best, rel=1e-5)
    by_power = 1.25**3 / best**2 * (2.5 * math.log(1.25) - math.log(best))
    assert result.sensitivities["power"] == pytest.approx(by_power, rel=1e-4)


def test_the_criterion_on_a_risk_integral_pickles_and_exports(tmp_path):
    capacity = rbo.Design("capacity", lower=1, upper=30)
    shaking = lognormal("shaking", 1, 0.5)
    collapse = rbo.LimitState("collapse", lognormal("resistance", capacity, 0.3) - shaking)
    deaths = rbo.expectation(shaking * collapse.probability)
    criterion = rbo.Acceptance(capacity, deaths, willingness_to_pay=3000)
    problem = rbo.Problem(minimize=capacity, subject_to=criterion.constraints)
    result = pickle.loads(pickle.dumps(problem.solve()))
    best = minimize_scalar(lambda x: x + 3000 * seismic_risk(x), bracket=(5, 8, 20), tol=1e-10)
    assert result.objective == pytest.approx(best.x, rel=1e-5)
    assert any("nodes of" in text for text in problem.write_nl(tmp_path / "risk.nl"))
    assert_asl_agrees(tmp_path / "risk.nl", problem.to_casadi())


def system_rate(size, quality):
    strength, live, dead = variables()
    live = rbo.JumpProcess(live, rate=2)
    gs = {
        "bending": size * strength - live - dead,
        "shear": size * strength - 2.5 * dead - live / 2,
    }
    modes = [rbo.LimitState(name, g + (quality - 1)) for name, g in gs.items()]
    return rbo.Crossings(rbo.SeriesSystem("beam", modes, "independent")).rate


def second_order(size, quality):
    strength, live, dead = variables()
    failure = rbo.LimitState("bending", size * quality * strength - live - dead)
    return rbo.SecondOrder(failure).probability


def ageing_damage(size, quality):
    strength = rbo.Lognormal("strength", mean=size * quality / (1 + rbo.time / 50), cov=0.15)
    wear = rbo.Ageing(rbo.LimitState("bending", strength - lognormal("load", 1.5, 0.2)))
    return rbo.LifeCycle(size, causes=[rbo.Cause(wear, loss=9)], discount=0.03).damage


@pytest.mark.parametrize("measure", [system_rate, second_order, ageing_damage])
def test_any_measure_against_gauss_rule_over_a_parameter(measure):
    quality, (nodes, weights) = rbo.Parameter("quality", 1), hermegauss(6)
    given, values = measure(4.0, quality), []
    for node in nodes:
        quality.value = math.exp(0.08 * node)
        values.append(given.evaluate())
    slow = lognormal("quality", 1, 0.08)
    mean = rbo.expectation(measure(4.0, slow), over=slow)
    assert mean.evaluate() == pytest.approx(np.average(values, weights=weights), rel=2e-5)


def test_a_life_cycle_whose_lifetime_is_uncertain():
    def damage(scale, discount=0.03):
        wear = rbo.Cause(rbo.Lifetime.weibull(scale=scale, shape=2), loss=50)
        return rbo.LifeCycle(0, causes=[wear], discount=discount).damage

    def exact(scale):
        half = 0.03 * scale / 2
        return 50 * (1 / (half * math.sqrt(math.pi) * erfcx(half)) - 1)

    size, (nodes, weights) = rbo.Design("size", lower=1, upper=50), hermegauss(20)
    cost = size + rbo.expectation(damage(20 * size * (slow := lognormal("x", 1, 0.2))), over=slow)
    result = pickle.loads(pickle.dumps(rbo.Problem(minimize=cost))).solve()
    best = minimize_scalar(
        lambda x: x + np.average(exact(20 * x * np.exp(0.2 * nodes)), weights=weights), (2, 8)
    )
    assert result.objective == pytest.approx(best.fun, rel=1e-5)
    with pytest.raises(rbo.ModelError, match="discount"):
        rbo.expectation(damage(slow, rbo.Parameter("rate", -0.01)), over=slow).evaluate()


def test_values_that_are_practically_never_reached_are_left_out():
    root = rbo.expectation(rbo.sqrt(rbo.Normal("x", mean=5.5, std=1)))
    expected = quad(lambda x: math.sqrt(x) * stats.norm.pdf(x, 5.5), 0, 14)[0]
    assert root.evaluate() == pytest.approx(expected, rel=1e-5)


def fragility_of(g):
    return rbo.LimitState("g", g).probability


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda x: rbo.expectation(rbo.log(x + 1)), "undefined with a probability .* at x = "),
        (lambda x: rbo.expectation(rbo.Continuous("y", stats.pareto(0.9))), "may be infinite"),
        (lambda x: rbo.expectation(1 / x**2), "did not converge|undefined"),
        (lambda x: rbo.expectation(sum(map(standard, "abcdef"))), "at most 5"),
        (lambda x: rbo.expectation(x, over=standard("y")), "does not hold 'y'"),
        (lambda x: rbo.expectation(x, over="x"), "over= takes random variables"),
        (lambda x: rbo.expectation(x, tolerance=0), "tolerance"),
        (lambda x: rbo.expectation("x"), "must be a number or an expression"),
        (lambda x: rbo.expectation(fragility_of(3 - x - standard("y"))), r"as in over=\["),
        (lambda x: rbo.expectation(fragility_of(3 - x), over=x), "fragility a step"),
    ],
)
def test_a_wrong_expectation_is_refused(build, message):
    with pytest.raises(rbo.ModelError, match=message):
        build(standard()).evaluate()


def test_a_sampled_fragility_needs_a_tolerance_above_its_noise():
    load = standard()
    sampled = rbo.Sampled(rbo.LimitState("g", 4 + standard("y") - load)).probability
    with pytest.raises(rbo.ModelError, match=r"Pass tolerance=0\.02"):
        rbo.expectation(sampled, over=load)
    mean = rbo.expectation(sampled, over=load, tolerance=0.02)
    assert mean.evaluate() == pytest.approx(ndtr(-4 / math.sqrt(2)), rel=0.04)


def test_a_process_cannot_be_held_fixed():
    waves = rbo.DifferentiableProcess(standard("waves"), omega=3)
    rate = rbo.Crossings(rbo.LimitState("g", 5 + standard() - waves)).rate
    with pytest.raises(rbo.ModelError, match="holds the process 'waves' fixed"):
        rbo.expectation(rate, over=waves)

"""Outcrossing rates of one limit state, against closed forms and simulated paths."""

import math

import numpy as np
import pytest
from example_systems import column, column_problem, standard
from load_paths import Paths, crossings
from scipy import integrate, stats

import rbo_models as rbo

PRINTED = {"side": 0.59, "steel": 0.0015}


def rate(g, form="weighted"):
    return rbo.Crossings(rbo.LimitState("mode", g), form).rate.evaluate()


def assert_agrees(value, margins):
    mean, error = crossings(margins)
    assert error < 0.02 * mean
    assert value == pytest.approx(mean, abs=3.5 * error)


@pytest.mark.parametrize("level", [4, 8, 14])
def test_one_rectangular_wave(level):
    load = rbo.JumpProcess(rbo.Gumbel("load", mean=3, std=1), rate=7)
    scale = math.sqrt(6) / math.pi
    above = stats.gumbel_r(3 - np.euler_gamma * scale, scale).sf(level)
    assert rate(level - load) == pytest.approx(7 * above * (1 - above), rel=1e-6)
    assert rate(level - load, "simple") == pytest.approx(7 * above, rel=1e-7)


@pytest.mark.parametrize("form", ["weighted", "simple"])
def test_rices_formula_holds_for_any_marginal(form):
    load = rbo.DifferentiableProcess(rbo.Lognormal("load", mean=2, cov=0.3), omega=5)
    beta = math.log(6 * 1.09**0.5 / 2) / math.log(1.09) ** 0.5
    assert rate(6 - load, form) == pytest.approx(5 / (2 * math.pi) * math.exp(-(beta**2) / 2))


@pytest.mark.parametrize("share", [0.05, 0.6, 0.99])
def test_a_jump_counts_only_from_a_safe_state(share):
    rest = math.sqrt(1 - share**2)

    def integrand(u):
        level = (3 - rest * u) / share
        return stats.norm.pdf(u) * stats.norm.cdf(level) * stats.norm.sf(level)

    exact = integrate.quad(integrand, -9, 9, points=[min(3 / rest, 8)], epsabs=0)[0]
    load = rbo.JumpProcess(standard("load"), rate=2)
    assert rate(3 - share * load - rest * standard("rest")) == pytest.approx(2 * exact, rel=1e-6)


@pytest.mark.parametrize(
    ("form", "printed", "benefit"),
    [("weighted", 1.30315e-5, 0.813508), ("simple", 1.59127e-5, 0.811787)],
)
def test_the_concrete_column(form, printed, benefit):
    found = rbo.Crossings(column()[1], form).rate.evaluate(PRINTED)
    assert found == pytest.approx(printed, rel=1e-5)
    assert column_problem(lambda x: x, form).solve().objective == pytest.approx(benefit, abs=1e-6)


def test_both_kinds_of_process_against_paths():
    def g(fixed, fast, slow, gusts, swell):
        return 1.5 - 0.4 * fixed - 0.5 * fast + 0.4 * slow - 0.5 * gusts - 0.4 * swell

    paths = Paths()
    played = g(paths.fixed(), paths.wave(2), paths.wave(0.5), paths.smooth(4), paths.smooth(1))
    waves = [rbo.JumpProcess(standard(f"wave{x}"), rate=x) for x in (2, 0.5)]
    smooth = [rbo.DifferentiableProcess(standard(f"smooth{x}"), omega=x) for x in (4, 1)]
    assert_agrees(rate(g(standard("fixed"), *waves, *smooth)), [played])


def test_correlated_differentiable_processes_against_paths():
    paths = Paths()
    first = paths.smooth(3)
    second = -0.6 * first + 0.8 * paths.smooth(3)
    pair = rbo.correlated([standard("first"), standard("second")], [[1, -0.6], [-0.6, 1]])
    one, other = (rbo.DifferentiableProcess(x, omega=3) for x in pair)
    assert_agrees(rate(2.5 - one - 2 * other), [2.5 - first - 2 * second])


@pytest.mark.parametrize("order", [1, -1])
def test_a_wave_that_is_correlated_with_a_fixed_variable(order):
    paths = Paths()
    fixed = paths.fixed()
    played = 0.7 * fixed + math.sqrt(0.51) * paths.wave(3)
    pair = rbo.correlated([standard("load"), standard("fixed")][::order], [[1, 0.7], [0.7, 1]])
    load, rest = pair[::order]
    assert_agrees(rate(2 - rbo.JumpProcess(load, rate=3) - 0.5 * rest), [2 - played - 0.5 * fixed])


def test_an_uncertain_mean_does_not_jump():
    conditional = rbo.Normal("load", mean=rbo.Normal("mean", mean=0, std=0.8), std=0.6)
    plain = 0.8 * standard("mean") + 0.6 * rbo.JumpProcess(standard("load"), rate=3)
    assert rate(3 - rbo.JumpProcess(conditional, rate=3)) == pytest.approx(rate(3 - plain))


def test_the_frequency_may_be_a_design():
    stiffness = rbo.Design("stiffness", 1, 100)
    sway = rbo.DifferentiableProcess(standard("sway"), omega=rbo.sqrt(stiffness))
    failures = rbo.Crossings(rbo.LimitState("mode", 4 - sway))
    result = rbo.Problem(maximize=stiffness, subject_to=[failures.rate <= 3e-4]).solve()
    assert result.objective == pytest.approx((3e-4 * 2 * math.pi * math.exp(8)) ** 2, rel=1e-6)


def test_a_structure_that_has_always_failed_is_not_chosen():
    strength = rbo.Design("strength", -10, 10, start=-6)
    load = rbo.DifferentiableProcess(standard("load"), omega=2 * math.pi)
    failures = rbo.Crossings(rbo.LimitState("mode", strength - load))
    result = rbo.Problem(minimize=strength, subject_to=[failures.rate <= math.exp(-8)]).solve()
    assert result.objective == pytest.approx(4, rel=1e-6)


def test_a_limit_state_that_cannot_fail_has_no_crossings():
    assert rate(2 - rbo.JumpProcess(rbo.Uniform("load", lower=0, upper=1), rate=5)) < 1e-290


def twice():
    load = standard("load")
    return rate(3 - rbo.JumpProcess(load, rate=1) - rbo.JumpProcess(load, rate=2))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: rate(3 - standard("x")), "holds no process"),
        (lambda: rbo.Crossings(3 - standard("x")), "needs a limit state or a system"),
        (lambda: rbo.Crossings(column()[1], "exact"), "no form 'exact'"),
        (lambda: rbo.JumpProcess(standard("x"), rate=0), "rate of process 'x' is 0"),
        (lambda: rbo.JumpProcess(standard("x"), rate=math.nan), "finite number"),
        (lambda: rbo.DifferentiableProcess(standard("x"), omega=-1), "omega of process 'x'"),
        (lambda: rbo.JumpProcess(2 * standard("x"), rate=1), "made from one random variable"),
        (lambda: rbo.JumpProcess(standard("x"), rate=standard("y")), "random variable 'y'"),
        (lambda: rate(3 - rbo.JumpProcess(standard("x"), rbo.Parameter("p", -1))), "above 0"),
        (twice, "made into two processes"),
    ],
)
def test_wrong_models_are_refused(build, message):
    with pytest.raises(rbo.ModelError, match=message):
        build()


@pytest.mark.parametrize(("limit", "has_note"), [(1e-2, True), (1e-4, False)])
def test_a_result_says_where_its_rate_is_only_a_continuation(limit, has_note):
    size = rbo.Design("size", lower=-5, upper=10)
    slow = rbo.Crossings(rbo.LimitState("mode", size - rbo.JumpProcess(standard("x"), rate=0.02)))
    result = rbo.Problem(minimize=size, subject_to=[slow.rate <= limit]).solve()
    assert any("Limit its .beta" in note for note in result.notes) == has_note

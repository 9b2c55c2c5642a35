"""Series systems in objectives and constraints."""

import math
import pickle

import numpy as np
import published
import pytest
from example_systems import like_members, like_members_probability, planes, standard, unit_rows
from scipy import optimize
from scipy.special import ndtr, ndtri

import rbo_models as rbo

DEPENDENCES = ["sum", "independent", "ditlevsen", "multinormal"]


def test_two_identical_modes_have_the_probability_of_one():
    g = rbo.Lognormal("strength", mean=5, std=0.5) - rbo.Gumbel("load", mean=2, std=0.4)
    first, second = rbo.LimitState("first", g), rbo.LimitState("second", g)
    alone = first.probability.evaluate()
    for modes in ([first, second], [first, first]):
        both = rbo.SeriesSystem("pair", modes, "multinormal")
        assert both.probability.evaluate() == pytest.approx(alone, rel=1e-8)
        assert rbo.SeriesSystem("pair", modes, "sum").analyze().probability == pytest.approx(
            2 * alone
        )


def test_modes_of_one_name_are_all_listed():
    modes = [rbo.LimitState("joint", level - standard(f"x{level}")) for level in (2, 3)]
    betas = rbo.SeriesSystem("joints", modes).analyze().betas
    assert betas == pytest.approx({"joint": 2, "joint (2)": 3})


def test_only_the_default_and_the_sum_are_safe_for_opposed_modes():
    modes = planes([1, 1], [[1], [-1]])
    assert rbo.SeriesSystem("both", modes).analyze().probability == pytest.approx(2 * ndtr(-1))
    assert rbo.SeriesSystem("both", modes, "independent").analyze().probability < 1.9 * ndtr(-1)


def test_a_system_of_systems_counts_each_mode():
    modes = planes([2, 2.5, 3], np.eye(3))
    outer = rbo.SeriesSystem("all", [rbo.SeriesSystem("part", modes[:2]), modes[2]], "independent")
    assert outer.probability.evaluate() == pytest.approx(1 - ndtr([2, 2.5, 3]).prod())


@pytest.mark.parametrize("dependence", DEPENDENCES)
def test_modes_that_cannot_fail_are_left_out(dependence):
    level = rbo.Design("level", 0, 6)
    never = rbo.LimitState("never", 2 + level - rbo.Uniform("bounded", lower=0, upper=1))
    system = rbo.SeriesSystem("system", [*planes([level], [[1]]), never], dependence)
    assert rbo.Problem(
        minimize=level, subject_to=[system.beta >= 3]
    ).solve().objective == pytest.approx(3)
    assert rbo.SeriesSystem("safe", [never], dependence).analyze({"level": 0}).beta == math.inf


@pytest.mark.parametrize("solver", ["ipopt", "joint5", "nested"])
def test_the_multinormal_optimum_is_that_of_the_integral(solver):
    prices, levels = np.array([1.0, 1.5, 2, 3]), [rbo.Design(f"level{k}", 1, 7) for k in range(4)]
    system = rbo.SeriesSystem("system", planes(levels, like_members(4, 0.8)), "multinormal")
    result = rbo.Problem(minimize=prices @ levels, subject_to=[system.beta >= 3]).solve(solver)
    limit = {"type": "eq", "fun": lambda x: ndtri(like_members_probability(x, 0.8)) + 3}
    exact = optimize.minimize(lambda x: prices @ x, result[levels], constraints=limit, tol=1e-9)
    assert exact.success
    assert result.objective == pytest.approx(exact.fun, rel=1e-6)


def test_fifty_correlated_modes():
    level = rbo.Design("level", 1, 7)
    system = rbo.SeriesSystem("system", planes([level] * 50, like_members(50, 0.6)), "multinormal")
    best = rbo.Problem(minimize=level, subject_to=[system.beta >= 3.8]).solve().objective
    assert like_members_probability(np.full(50, best), 0.6) == pytest.approx(ndtr(-3.8), rel=1e-5)


def test_the_greatest_index_for_a_budget():
    levels = [rbo.Design(f"level{k}", 0, 8) for k in range(3)]
    system = rbo.SeriesSystem("system", planes(levels, np.eye(3)), "independent")
    result = rbo.Problem(maximize=system.beta, subject_to=[sum(levels) <= 9]).solve()
    assert result.objective == pytest.approx(ndtri(ndtr(3) ** 3))
    assert pickle.loads(pickle.dumps(result)).betas == result.betas


def test_the_dearest_failed_mode_sets_the_loss():
    betas, losses = np.array([1.0, 1.2, 1.5]), np.array([1.0, 10.0, 4.0])
    alphas = unit_rows([[1, 1, 0], [1, 0.3, 0.5], [0.4, 1, 1]])
    failed = np.random.default_rng(0).standard_normal((500_000, 3)) @ alphas.T > betas
    costs = (failed * losses).max(axis=1)

    def expected(dependence):
        system = rbo.SeriesSystem("system", planes(betas, alphas), dependence)
        mean = system.mean_loss({f"mode{k}": loss for k, loss in enumerate(losses)})
        return (system.probability * mean).evaluate()

    assert expected("multinormal") == pytest.approx(costs.mean(), abs=4 * costs.std() / 700)
    assert expected("multinormal") < expected("ditlevsen") < expected("sum")
    assert expected("sum") == pytest.approx(losses @ ndtr(-betas))
    first, second, third = ndtr(-betas)
    apart = 10 * second + (1 - second) * (4 * third + (1 - third) * first)
    assert expected("independent") == pytest.approx(apart)


def test_a_life_cycle_takes_shocks_on_a_system_with_different_losses():
    levels = [rbo.Design(f"level{k}", 1, 7) for k in range(2)]
    modes = planes(levels, np.eye(2))
    shocks = rbo.Shocks(rbo.SeriesSystem("system", modes), rate=2)
    cause = rbo.Cause(shocks, loss={modes[0]: 100, modes[1]: 1000})
    life = rbo.LifeCycle(cost=sum(levels), discount=0.05, causes=[cause])

    def total(x):
        cheap, dear = ndtr(-x)
        return x.sum() + 40 * ((x.sum() + 1000) * dear + (x.sum() + 100) * cheap * (1 - dear))

    exact = optimize.minimize(total, [4, 4], tol=1e-9).fun
    assert rbo.Problem(minimize=life.total_cost).solve().objective == pytest.approx(exact, rel=1e-6)


def pair():
    return rbo.SeriesSystem("pair", planes([3, 3], np.eye(2)))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: rbo.SeriesSystem("s", []), "has no modes"),
        (lambda: rbo.SeriesSystem("s", pair().modes[0]), "needs a list of limit states"),
        (lambda: rbo.SeriesSystem("s", [3 - standard("x")]), "needs a limit state or a system"),
        (lambda: rbo.SeriesSystem("s", pair().modes, "exact"), "no dependence 'exact'"),
        (lambda: rbo.SeriesSystem("s", [rbo.Sampled(pair())]), "cannot hold the corrected"),
        (lambda: rbo.SeriesSystem("s", [*pair().modes, *pair().modes]).analyze(), "named 'u0'"),
        (lambda: pair().mean_loss([1, 2]), "must be a dictionary"),
        (lambda: pair().mean_loss({"mode0": 1}), "'mode1' of 'pair' has no loss"),
        (lambda: pair().mean_loss({"mode0": 1, "roof": 2}), "no mode 'roof'"),
        (lambda: pair().mean_loss({"mode0": 1, "mode1": -2}), "loss of mode 'mode1' is -2"),
    ],
)
def test_wrong_systems_are_refused(build, message):
    with pytest.raises(rbo.ModelError, match=message):
        build()


def test_a_step_does_not_run_past_a_mode_that_is_safe():
    objective, modes = published.design_model("youn_choi_normal")
    system = rbo.SeriesSystem("system", modes.values(), "sum")
    result = rbo.Problem(minimize=objective, subject_to=[system.beta >= 3]).solve("ipopt")
    assert sum(result[mode.probability] for mode in modes.values()) == pytest.approx(ndtr(-3))
    assert result.iterations < 60


@pytest.mark.parametrize(("seed", "spread"), [(1, 0.05), (2, 0.05)])
def test_the_optimum_of_nearly_parallel_modes_that_hide_each_other(seed, spread):
    random = np.random.default_rng(seed)
    angles, shares, offsets = spread * random.normal(size=6), *random.uniform(size=(2, 6))
    turns = np.linspace(-np.pi, np.pi, 20_000, endpoint=False)

    def margins(x, y):
        return [shares[i] * x + (1 - shares[i]) * y + offsets[i] / 2 for i in range(6)]

    def spare(design):
        cosines = np.maximum(np.cos(turns - angles[:, None]), 1e-12)
        radii = np.min(np.array(margins(*design))[:, None] / cosines, axis=0)
        return -ndtri(np.mean(np.exp(-(radii**2) / 2))) - 4

    x, y = (rbo.Design(name, lower=0, upper=20) for name in "xy")
    first, second = standard("first"), standard("second")
    modes = [
        rbo.LimitState(f"at {angle}", margin - math.cos(angle) * first - math.sin(angle) * second)
        for angle, margin in zip(angles, margins(x, y), strict=True)
    ]
    system = rbo.SeriesSystem("fan", modes, "multinormal")
    result = rbo.Problem(minimize=x**2 + y**2, subject_to=[system.beta >= 4]).solve("ipopt")
    limit = {"type": "ineq", "fun": spare}
    best = optimize.minimize(lambda z: z @ z, [4, 4], constraints=limit, tol=1e-9)
    assert result.objective == pytest.approx(best.fun, rel=1e-5)

"""Service lives, calendar time and other ways to discount, against closed forms and simulation."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import rbo_models as rbo
from rbo_models import Cause, LifeCycle

t, date = rbo.time, rbo.calendar_time
WEAR = rbo.Lifetime.weibull(scale=30, shape=2.5)


def solved(objective, *constraints):
    return rbo.Problem(minimize=objective, subject_to=constraints).solve()


def inspections(interval=7, **options):
    chance = 1 - rbo.exp(-((t / 20) ** 2))
    return rbo.Inspections(interval, cost=0.1, repair_probability=chance, repair_cost=1, **options)


POLICIES = {
    "age": rbo.AgeReplacement(20, cost=1),
    "inspections": inspections(),
    "delay": inspections(delay=2.3),
    "block": rbo.BlockReplacement(18, cost=1),
}
SETTINGS = {
    "service life": {},
    "existing": {"age": 11},
    "rebuilding time": {"rebuilding_time": 1.7},
    "random rebuilding time": {"rebuilding_time": rbo.Lifetime.gamma(shape=2, rate=1)},
    "declining rate": {"discount": {0: 0.07, 30: 0.05}, "service_life": None},
    "obsolescence": {
        "causes": [Cause(WEAR, 10), rbo.Obsolescence(25), Cause(rbo.Lifetime.at_once(0.1), 3)]
    },
    "minimal repair": {"age": 5, "causes": [Cause(WEAR, 1 + 0.1 * t, minimal_repair=True)]},
    "rising prices": {"causes": [Cause(WEAR, 10 * rbo.exp(0.02 * date))], "benefit": 1 + date / 50},
    "rising hazard": {
        "causes": [Cause(WEAR, 10 + t / 5 + date / 9), Cause(0.002 * rbo.exp(date / 25), 5)]
    },
    "age and calendar": {"age": 4, "causes": [Cause(1e-4 * t * rbo.exp(0.03 * date), 10)]},
    "yearly loads": {
        "causes": [Cause(rbo.Shocks(0.01 + 0.001 * t, arrivals=rbo.Lifetime.fixed(1)), 10)]
    },
}


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("setting", SETTINGS)
def test_histories_agree(setting, policy):
    given = {"causes": [Cause(WEAR, 10)], "benefit": 1, "discount": 0.03, "service_life": 80}
    played = LifeCycle(2, policy=POLICIES[policy], **given | SETTINGS[setting]).simulate(
        histories=10_000
    )
    assert played.agrees, played
    assert played.damage.standard_error < 0.015 * played.damage.computed


@pytest.mark.parametrize("interval", [6, 8, 8.001, 7.999, 100])
def test_the_visits_within_a_service_life(interval):
    # Under a constant rate, a visit at a time needs no failure since the last one. Without any,
    # the visits are at the multiples of the interval; otherwise they count from the last failure.
    def visits(start):
        ages = interval * np.arange(1, math.ceil((80 - start) / interval))
        return np.sum(np.exp(-0.02 * ages - 0.03 * (start + ages)))

    corners = np.arange(80, 0, -interval)
    later = integrate.quad(lambda x: 0.02 * visits(x), 0, 80, points=corners, limit=99)[0]
    expected = 0.02 * 110 * -math.expm1(-2.4) / 0.03 + 0.2 * (visits(0) + later)
    policy = rbo.Inspections(interval, cost=0.2, repair_probability=0, repair_cost=3)
    life = LifeCycle(10, causes=[Cause(0.02, 100)], discount=0.03, policy=policy, service_life=80)
    assert life.damage.evaluate() == pytest.approx(expected, rel=1e-6)


def test_a_long_service_life_is_an_endless_one():
    for policy in POLICIES.values():
        endless, finite = (
            LifeCycle(2, causes=[Cause(WEAR, 10)], discount=0.1, policy=policy, service_life=x)
            for x in (None, 190)
        )
        assert finite.damage.evaluate() == pytest.approx(endless.damage.evaluate(), rel=1e-5)


def test_the_best_interval_divides_the_service_life():
    # With minimal repair and no discounting, n blocks cost n - 1 + 5 n (80 / n / scale)^2.
    interval, scale = rbo.Design("interval", lower=3, upper=100), rbo.Design("scale", 10, 100)
    service_life = rbo.Parameter("service life", 80)
    cause = Cause(rbo.Lifetime.weibull(scale=scale, shape=2), 5, minimal_repair=True)
    policy = rbo.BlockReplacement(interval, cost=1)
    life = LifeCycle(
        0.2 * scale, causes=[cause], discount=0, policy=policy, service_life=service_life
    )
    result = solved(life.total_cost)
    sizes = {n: (10 * 6400 / n / 0.2) ** (1 / 3) for n in range(1, 27)}
    cost, count = min((0.3 * size + n - 1, n) for n, size in sizes.items())
    assert result.objective == pytest.approx(cost, rel=1e-6)
    assert result.design == pytest.approx({"interval": 80 / count, "scale": sizes[count]}, rel=2e-3)
    slope = 10 * 80 / count / sizes[count] ** 2
    assert result.sensitivities["service life"] == pytest.approx(slope, rel=1e-2)


def best_blocks(interval, service_life, benefit=0.0):
    """Without discounting, n blocks of the length a cost n - 1 + n (a / 10)^2."""
    cause = Cause(rbo.Lifetime.weibull(scale=10, shape=2), 1, minimal_repair=True)
    policy = rbo.BlockReplacement(interval, cost=1)
    return LifeCycle(
        0, causes=[cause], benefit=benefit, discount=0, policy=policy, service_life=service_life
    )


@pytest.mark.parametrize("interval", [lambda x: x / 12, lambda x: 1600 / x])
def test_an_interval_that_is_a_formula(interval):
    life = best_blocks(interval(rbo.Design("x", lower=30, upper=900)), 80)
    result = solved(life.total_cost)
    assert result.objective == pytest.approx(min(n - 1 + 64 / n for n in range(1, 30)), rel=1e-6)
    assert "round the interval up" in result.notes[0]


def test_the_best_service_life_ends_before_a_replacement():
    length = rbo.Design("length", lower=10, upper=200, start=20)
    life = best_blocks(8, length, benefit=1 - date / 60)
    best = max(8 * n - (8 * n) ** 2 / 120 - (n - 1) - 0.64 * n for n in range(2, 25))
    assert -solved(-life.net_benefit).objective == pytest.approx(best, rel=1e-6)


def test_a_budget_that_ends_at_a_jump():
    life = best_blocks(rbo.Design("interval", lower=2, upper=100), 80)
    result = solved(life.mean_failure_rate, life.total_cost <= 16.5)
    assert result.design["interval"] == pytest.approx(80 / 12, rel=1e-4)


@pytest.mark.parametrize(
    ("rate", "loss", "damage"),
    [
        (0.001 * (1 + 0.01 * date), 20 * rbo.exp(0.028 * date), 60),
        (1e-4 * rbo.exp(0.025 * date), 20, 0.4),
    ],
)
def test_a_trend_that_almost_keeps_up_with_discounting(rate, loss, damage):
    life = LifeCycle(0, causes=[Cause(rate, loss)], discount=0.03)
    assert life.damage.evaluate() == pytest.approx(damage, rel=1e-5)


def test_nothing_becomes_obsolete_at_the_very_end():
    plain, ending = (
        LifeCycle(10, causes=[Cause(WEAR, 10), *more], discount=0.01, service_life=50)
        for more in ([], [rbo.Obsolescence(50)])
    )
    assert ending.damage.evaluate() == pytest.approx(plain.damage.evaluate(), rel=1e-4)


def test_early_failure_is_no_low_rate():
    life = LifeCycle(1, causes=[Cause(WEAR)], discount=0.03, rebuild=False, service_life=500)
    expected = 1 / stats.weibull_min(2.5, scale=30).mean()
    assert life.mean_failure_rate.evaluate() == pytest.approx(expected)


def quay(clock):
    height = rbo.Design("height", lower=2, upper=5)
    level = rbo.Gumbel.from_parameters("level", location=1.8, scale=0.12)
    floods = rbo.Shocks(rbo.LimitState("quay", height - level - 0.01 * clock), rate=1)
    return LifeCycle(
        30 * height, causes=[Cause(floods, 10)], rebuilding_cost=2, discount=0.015, service_life=120
    )


def test_the_sea_goes_on_rising():
    def cost(height):
        def damage(x):
            return 12 * stats.gumbel_r(1.8 + 0.01 * x, 0.12).sf(height) * math.exp(-0.015 * x)

        return 30 * height + integrate.fixed_quad(np.vectorize(damage), 0, 120, n=24)[0]

    result, best = solved(quay(date).total_cost), optimize.minimize_scalar(cost, bounds=(3, 3.5))
    assert (result.design["height"], result.objective) == pytest.approx(
        (best.x, best.fun), rel=1e-4
    )
    assert result.notes == ()
    (note,) = solved(quay(t).total_cost).notes
    assert "rbo.calendar_time" in note


def test_the_calendar_starts_today_for_a_survivor():
    life = rbo.Lifetime.from_rate(1e-4 * t + 1e-3 * rbo.exp(date / 20)).after(30)
    expected = -math.expm1(-0.5e-4 * (40**2 - 30**2) - 0.02 * math.expm1(0.5))
    assert life.cdf(10).evaluate() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("discount", "exponent"),
    [
        ({0: 0.035, 30: 0.02}, lambda x: 0.02 * x + 0.015 * min(x, 30)),
        (0.02 + 0.03 * rbo.exp(-date / 40), lambda x: 0.02 * x - 1.2 * math.expm1(-x / 40)),
    ],
)
def test_a_declining_discount_rate(discount, exponent):
    def damage(x):  # the renewal density of Erlang's law is known
        return 12 * 0.05 * -math.expm1(-0.2 * x) * math.exp(-exponent(x))

    cause = Cause(rbo.Lifetime.gamma(shape=2, rate=0.1), 10)
    found = LifeCycle(2, causes=[cause], discount=discount).damage.evaluate()
    assert found == pytest.approx(integrate.quad(damage, 0, 1500, points=[30])[0], rel=1e-4)


@pytest.mark.parametrize(
    ("is_minimal", "age", "rate"), [(False, 493.047, 0.00346204), (True, 446.658, 0.00373141)]
)
def test_the_least_cost_per_unit_of_time(is_minimal, age, rate):
    cause = Cause(rbo.Lifetime.weibull(scale=1000, shape=2.5), 5, minimal_repair=is_minimal)
    policy = rbo.AgeReplacement(rbo.Design("age", lower=50, upper=3000), cost=1)
    result = solved(LifeCycle(0, causes=[cause], discount=0, policy=policy).cost_rate)
    assert (result.design["age"], result.objective) == pytest.approx((age, rate), rel=1e-5)


def test_a_delay_postpones_a_certain_repair():
    delayed = rbo.Inspections(15, cost=0, repair_probability=1, repair_cost=1, delay=5)
    first, second = (
        LifeCycle(2, causes=[Cause(WEAR, 10)], discount=0.03, policy=x).damage.evaluate()
        for x in (delayed, POLICIES["age"])
    )
    assert first == pytest.approx(second, rel=1e-7)


def test_acceptance_counts_the_failures_in_service():
    size = rbo.Design("size", lower=1, upper=10)
    cause = Cause(rbo.Lifetime.gamma(shape=2, rate=0.02 / size), 5)
    life = LifeCycle(size, causes=[cause], discount=0.03, service_life=50)

    def cost(x):
        return x + 2000 * (0.5 / x + math.expm1(-2 / x) / 4) / 50

    found = rbo.Acceptance(size, life, willingness_to_pay=2000).limit().design["size"]
    assert found == pytest.approx(optimize.minimize_scalar(cost, bounds=(1, 10)).x, rel=1e-3)


def test_the_mode_that_fails_first_decides_the_loss():
    load = rbo.Normal("load", 1, 0.3)
    modes = [
        rbo.LimitState("a", rbo.Normal("A", 4, 0.4) - 0.02 * t - load),
        rbo.LimitState("b", rbo.Normal("B", 3.6, 0.5) - 0.016 * t - load),
        rbo.LimitState("c", rbo.Normal("C", 1.8, 0.2) - load),
    ]
    cause = Cause(rbo.SeriesSystem("frame", modes), {"a": 1, "b": 30, "c": 100})
    played = LifeCycle(1, causes=[cause], discount=0.02).simulate(histories=60_000)
    assert played.agrees and played.damage.standard_error < 0.02 * played.damage.computed


def test_a_mode_that_is_never_the_first_costs_nothing():
    strength, rust = rbo.Lognormal("R", 5, cov=0.1), rbo.Lognormal("v", 0.05, cov=0.3) * t
    leak, burst = (
        rbo.LimitState("leak", strength - rust),
        rbo.LimitState("burst", 1.03 * strength - rust),
    )
    alone, both = (
        LifeCycle(0, causes=[Cause(*given)], discount=0.03).damage.evaluate()
        for given in ((leak, 1), (rbo.SeriesSystem("pipe", [leak, burst]), {leak: 1, burst: 50}))
    )
    assert both == pytest.approx(alone, rel=1e-3)


def test_the_losses_of_ageing_shocks():
    modes = [
        rbo.LimitState(name, level - speed * t - rbo.Normal(f"{name}.load", 0, 1))
        for name, level, speed in (("a", 4, 0.05), ("b", 3, 0.02))
    ]
    shocks = rbo.Shocks(rbo.SeriesSystem("both", modes, "independent"), rate=1)
    ages = np.linspace(0, 60, 601)
    small, great = stats.norm.sf(4 - 0.05 * ages), stats.norm.sf(3 - 0.02 * ages)
    alive = np.exp(-integrate.cumulative_simpson(great + small * (1 - great), x=ages, initial=0))
    expected = integrate.simpson(alive * (9 * great + small * (1 - great)), x=ages)
    life = LifeCycle(
        0, causes=[Cause(shocks, {"a": 1, "b": 9})], discount=0, rebuild=False, service_life=60
    )
    assert life.damage.evaluate() == pytest.approx(expected, rel=1e-4)


def test_the_expectation_of_a_cost_under_an_optional_policy():
    u, weights = np.polynomial.hermite_e.hermegauss(12)

    def cost(interval):
        ages, scale = np.linspace(0, interval, 201), 40 * np.exp(0.15 * u)[:, None]
        alive = np.exp(-((ages / scale) ** 3) - 0.03 * ages)
        fails = integrate.simpson(3 * ages**2 / scale**3 * alive, x=ages)
        each = (55 * fails + 2 * alive[:, -1]) / (1 - fails - alive[:, -1])
        return 5 + np.average(each, weights=weights)

    site = rbo.Lognormal.from_median("site", median=40, log_std=0.15)
    policy = rbo.AgeReplacement(rbo.Design("interval", lower=3, upper=60), cost=2)
    cause = Cause(rbo.Lifetime.weibull(scale=site, shape=3), 50)
    life = LifeCycle(5, causes=[cause], discount=0.03, policy=policy)
    found = solved(rbo.expectation(life.total_cost, over=site, tolerance=1e-3)).objective
    assert found == pytest.approx(optimize.minimize_scalar(cost, bounds=(3, 60)).fun, rel=1e-4)


def life(*causes, **options):
    return LifeCycle(1, causes=causes, **{"discount": 0.03} | options)


TREND = Cause(1e-3 * (1 + date))
YEARLY = Cause(rbo.Shocks(0.01, arrivals=rbo.Lifetime.fixed(1)))


@pytest.mark.parametrize(
    ("use", "words"),
    [
        (lambda: life(TREND).failure_rate, "no long-run rates"),
        (lambda: life(Cause(WEAR, minimal_repair=True)).failure_rate.evaluate(), "are infinite"),
        (lambda: life(Cause(1e-4 * rbo.exp(0.04 * date))).damage.evaluate(), "infinite"),
        (lambda: life(Cause(WEAR), service_life=50).cost_rate, "endless rebuilding"),
        (lambda: life(TREND, age="equilibrium"), "no equilibrium"),
        (lambda: life(TREND, approximation="mean"), "does not go with calendar_time"),
        (lambda: TREND.lifetime.renewal_density(5), "depends on rbo.calendar_time"),
        (lambda: life(Cause(WEAR), discount={5: 0.03}), "start at the time 0"),
        (lambda: life(Cause(WEAR), discount=0.03 - t / 1e4), "Write it with rbo.calendar_time"),
        (lambda: life(Cause(WEAR), discount={0: 0.03, 50: 0}).damage.evaluate(), "falls to zero"),
        (lambda: life(Cause(WEAR), discount={0: 0.03}, benefit=1).largest_discount, "constant"),
        (lambda: life(Cause(WEAR, rbo.exp(0.04 * date))).damage.evaluate(), "infinite"),
        (lambda: life(YEARLY, policy=inspections(rbo.Design("a", 1, 9))), "cannot be optimized"),
        (lambda: life(Cause(WEAR), policy=inspections(delay=8)), "before the next inspection"),
        (lambda: Cause(rbo.Lifetime.fixed(9), minimal_repair=True), "cannot have a minimal repair"),
    ],
)
def test_what_does_not_go_together_is_refused(use, words):
    with pytest.raises(rbo.ModelError, match=words):
        use()

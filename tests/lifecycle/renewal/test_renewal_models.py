"""The renewal models against the papers' closed forms, and what a life cycle refuses."""

import math
import pickle

import pytest
from scipy import integrate, optimize, stats

import rbo_models as rbo
from rbo_models import Cause, LifeCycle, Lifetime

t = rbo.time
RATE, DISCOUNT = 0.02, 0.05
ERLANG, TRANSFORM = Lifetime.gamma(shape=4, rate=0.1), (0.1 / 0.15) ** 4
POISSON = Cause(RATE, 9)
SUDDEN = rbo.LimitState("erection", rbo.Normal("margin", mean=1, std=1))
CHANCE = stats.norm.sf(1)


def life(*causes, **options):
    return LifeCycle(1, causes=causes, **{"benefit": 0.4, "discount": DISCOUNT} | options)


def values(cycle):
    return [cycle.benefit.evaluate(), cycle.damage.evaluate()]


def close(expected):
    return pytest.approx(expected, rel=1e-6)


def test_failure_on_completion():
    assert values(LifeCycle(1, causes=[Cause(SUDDEN, 9)])) == close([0, 10 * CHANCE / (1 - CHANCE)])
    assert values(LifeCycle(1, causes=[Cause(SUDDEN, 9)], rebuild=False)) == close([0, 9 * CHANCE])
    assert values(life(Cause(SUDDEN, 9), rebuild=False)) == close([8 * (1 - CHANCE), 9 * CHANCE])


def test_repeated_failure_in_construction():
    renewals, repeats = TRANSFORM / (1 - TRANSFORM), 3 * CHANCE / (1 - CHANCE)
    expected = [8, repeats + (10 + repeats) * renewals]
    assert values(life(Cause(SUDDEN, 2), Cause(ERLANG, 9))) == close(expected)


def test_one_mission():
    service = -math.expm1(-(RATE + DISCOUNT) * 30) / (RATE + DISCOUNT)
    expected = [0.4 * service, 9 * RATE * service]
    assert values(life(POISSON, rebuild=False, service_life=30)) == close(expected)
    assert values(life(Cause(ERLANG, 9), rebuild=False)) == close(
        [8 * (1 - TRANSFORM), 9 * TRANSFORM]
    )
    assert values(life(POISSON, rebuild=False, discount=0)) == close([0.4 / RATE, 9])


def test_obsolescence_at_a_fixed_age():
    obsolete = math.exp(-(RATE + DISCOUNT) * 40)
    failed = RATE / (RATE + DISCOUNT) * (1 - obsolete)
    expected = [8, (10 * failed + 1.5 * obsolete) / (1 - failed - obsolete)]
    assert values(life(POISSON, rbo.Obsolescence(40, cost=0.5))) == close(expected)


def test_obsolescence_is_no_failure():
    cycle = life(POISSON, rbo.Obsolescence(Lifetime.rayleigh(scale=50)))
    assert cycle.failure_rate.evaluate() == pytest.approx(RATE)
    assert cycle.discounted_failures.evaluate() == pytest.approx(RATE / DISCOUNT)


def test_a_rebuilding_time():
    cycle, cycles = life(Cause(ERLANG, 9), rebuilding_time=3), 1 / (1 - TRANSFORM * math.exp(-0.15))
    assert values(cycle) == close([8 * (1 - TRANSFORM) * cycles, 10 * TRANSFORM * cycles])
    assert cycle.failure_rate.evaluate() == pytest.approx(1 / 43)


def test_a_benefit_that_grows_nearly_as_fast_as_it_is_discounted():
    cycle = life(Cause(0.001, 0), benefit=rbo.exp(0.046 * t), rebuild=False)
    assert cycle.benefit.evaluate() == pytest.approx(1 / 0.005, rel=1e-6)


@pytest.mark.parametrize("protects", [False, True])
def test_serviceability(protects):
    cycle = life(POISSON, rbo.Serviceability(0.5, 0.1, downtime=0.5, protects=protects))
    failures = RATE / DISCOUNT * (0.8 if protects else 1)
    assert values(cycle) == close([8 * 0.8, 0.1 / (2.5 * DISCOUNT) + 10 * failures])
    assert cycle.simulate(histories=60_000).agrees


def test_the_shortcuts_of_the_papers():
    cause, factor = Cause(ERLANG, 9), math.exp(-DISCOUNT * 40 + DISCOUNT**2 * 400 / 2)
    assert values(life(cause, approximation="mean")) == close([8, 10 / (40 * DISCOUNT)])
    assert values(life(cause, age="equilibrium")) == close([8, 10 / (40 * DISCOUNT)])
    assert values(life(cause, approximation="moments")) == close([8, 10 * factor / (1 - factor)])
    both = TRANSFORM + RATE / (RATE + DISCOUNT)
    assert values(life(cause, POISSON, approximation="upper_bound")) == close(
        [8, 10 * both / (1 - both)]
    )


def test_the_largest_discount_rate():
    assert life(POISSON).largest_discount.evaluate() == pytest.approx(0.4 - 10 * RATE)
    expected = optimize.brentq(lambda x: 0.4 / x - 1 - 10 / ((1 + 10 * x) ** 4 - 1), 0.01, 1)
    largest = pickle.loads(pickle.dumps(life(Cause(ERLANG, 9)).largest_discount))
    assert largest.evaluate() == pytest.approx(expected)


def test_the_design_that_bears_the_highest_interest():
    size = rbo.Design("size", lower=0.5, upper=9)
    wear = Cause(Lifetime.gamma(shape=4, rate=0.4 / size), 9)
    cycle = LifeCycle(4 + size, benefit=0.8, discount=DISCOUNT, causes=[wear])

    def largest(x):
        def net_benefit(rate):
            return 0.8 / rate - 4 - x - (13 + x) / ((1 + rate * x / 0.4) ** 4 - 1)

        return optimize.brentq(net_benefit, 1e-3, 2)

    best = optimize.minimize_scalar(lambda x: -largest(x), bounds=(2, 9))
    result = rbo.Problem(maximize=cycle.largest_discount).solve()
    assert result.objective == pytest.approx(-best.fun, rel=1e-6)


def test_the_largest_rate_of_a_project_that_loses_at_low_rates():
    cycle = life(Cause(Lifetime.fixed(10), 9), benefit=0.8)
    assert cycle.net_benefit.evaluate() < 0
    expected = optimize.brentq(lambda x: 0.8 / x - 1 - 10 / math.expm1(10 * x), 0.3, 1)
    assert cycle.largest_discount.evaluate() == pytest.approx(expected)


def test_a_yearly_rate():
    assert float(rbo.continuous_rate(0.04)) == pytest.approx(math.log(1.04))


def test_losses_by_mode():
    other = rbo.LimitState("other", rbo.Normal("other margin", mean=2, std=1))
    system = rbo.SeriesSystem("both", [SUDDEN, other], "sum")
    cause = Cause(rbo.Shocks(system, rate=0.1), loss={"erection": 3, "other": 20})
    assert values(life(cause)) == close([8, 0.1 * (4 * CHANCE + 21 * stats.norm.sf(2)) / DISCOUNT])


def test_a_rate_may_be_uncertain():
    rate = 1 * rbo.Lognormal("rate", mean=RATE, cov=0.5)
    assert rbo.expectation(life(Cause(rate, 9)).damage).evaluate() == pytest.approx(4, rel=1e-5)


def test_the_breakdown_adds_up():
    size = rbo.Design("size", lower=1, upper=9)
    causes = [Cause(0.1 / size**3, 9, name="benefit"), rbo.Obsolescence(60)]
    cycle = LifeCycle(size, benefit=0.4, discount=DISCOUNT, causes=causes)
    result = rbo.Problem(maximize=cycle.net_benefit).solve()
    assert list(result.breakdown) == [
        "benefit",
        "construction",
        "benefit (failure)",
        "obsolescence",
    ]
    assert sum(result.breakdown.values()) == pytest.approx(result.objective)


REPLACE = rbo.AgeReplacement(20, cost=1)
BLOCKS = rbo.BlockReplacement(20, cost=1)
YEARLY = Cause(rbo.Shocks(0.1, arrivals=Lifetime.fixed(1)))


@pytest.mark.parametrize(
    ("use", "words"),
    [
        (lambda: life(POISSON, discount=None), "needs discount="),
        (lambda: life(POISSON, discount=0).total_cost, "cost_rate"),
        (lambda: life(ERLANG), r"Write rbo.Cause\("),
        (lambda: life(POISSON, POISSON), "listed twice"),
        (lambda: life(Cause(-0.1)), "at least 0"),
        (lambda: life(Cause("rust")), "number or an expression"),
        (lambda: life(Cause(ERLANG, {"a": 1})), "loss for each mode"),
        (lambda: life(POISSON, age="old"), "'equilibrium'"),
        (lambda: life(POISSON, rebuild="no"), "True or False"),
        (lambda: life(POISSON, rebuild=False, rebuilding_time=1), "not rebuilt"),
        (lambda: life(POISSON, policy=20), "The policy must be"),
        (lambda: life(POISSON, policy=BLOCKS, rebuild=False), "is age replacement"),
        (lambda: life(YEARLY, policy=REPLACE).failure_rate, "Shocks at fixed times"),
        (lambda: life(POISSON, approximation="rough"), "Use 'mean', 'moments' or"),
        (lambda: life(POISSON, approximation="mean", rebuild=False), "does not go with"),
        (lambda: life(POISSON, approximation="moments").damage.evaluate(), "scatters too much"),
        (lambda: life(POISSON, benefit=rbo.exp(0.08 * t)).benefit.evaluate(), "grows as fast"),
        (lambda: life(POISSON, benefit=rbo.sqrt(9 - t)).benefit.evaluate(), "not a number"),
        (lambda: life(POISSON, benefit=0.1).largest_discount.evaluate(), "never covers"),
        (lambda: life(POISSON).simulate(histories=0), "number of histories"),
        (lambda: life(POISSON).simulate("optimum"), "or as a result"),
        (lambda: LifeCycle(1 + t), "varies with time"),
        (lambda: rbo.Serviceability(SUDDEN), "how often"),
        (lambda: rbo.continuous_rate(-1), "above -1"),
    ],
)
def test_a_wrong_life_cycle_is_refused(use, words):
    with pytest.raises(rbo.ModelError, match=words):
        use()


def test_a_seasonal_benefit_over_a_long_life():
    season, wear = 1 + 0.5 * rbo.sin(2 * math.pi * t), Lifetime.weibull(scale=300, shape=2)
    cycle = LifeCycle(1, benefit=season, discount=0.01, causes=[Cause(wear, 20)])

    def alive(age):
        return math.exp(-0.01 * age - (age / 300) ** 2)

    service = integrate.quad(alive, 0, 2000)[0]
    waves = integrate.quad(alive, 0, 2000, weight="sin", wvar=2 * math.pi)[0]
    assert cycle.benefit.evaluate() == pytest.approx(
        (service + waves / 2) / (0.01 * service), rel=1e-5
    )

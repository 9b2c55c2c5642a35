"""The best interval of each policy, against optima that SciPy finds from the definitions."""

import math
import pickle

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import rbo_models as rbo
from rbo_models import Cause, LifeCycle, Lifetime, cases

WEAR, LAW = Lifetime.weibull(scale=40, shape=3), stats.weibull_min(3, scale=40)


def replaced(age, lifetime=WEAR, **options):
    policy = rbo.AgeReplacement(age, cost=1, **options)
    return LifeCycle(0, discount=0.04, causes=[Cause(lifetime, 5)], policy=policy)


def runs_to_failure(result):
    return any("run to failure" in note for note in result.notes)


@pytest.mark.parametrize(
    "bounds", [(1, 200, 1), (1, 200, 200), (0.01, 1e6, 9e5), (1, None, 500), (1, None, None)]
)
def test_the_best_age_is_found_from_the_plateau_too(bounds):
    result = rbo.Problem(minimize=replaced(rbo.Design("age", *bounds)).total_cost).solve()
    assert result.objective == pytest.approx(1.332666, rel=1e-6)
    assert result.design["age"] == pytest.approx(22.308, rel=1e-4)
    assert not runs_to_failure(result)


@pytest.mark.parametrize("solver", ["ipopt", "joint5"])
def test_run_to_failure_and_back(solver):
    problem = cases.load("age-replacement", shape=1)
    result = pickle.loads(pickle.dumps(problem.solve(solver)))
    assert result.objective == pytest.approx(3.125, rel=1e-7)
    assert runs_to_failure(result)
    assert result.breakdown["replacements"] == 0

    problem.parameters["shape"].value = 3
    assert problem.solve(solver).objective == pytest.approx(1.332666, rel=1e-6)


def test_a_policy_that_must_be_kept():
    age, steady = rbo.Design("age", lower=1, upper=30), Lifetime.exponential(rate=1 / 40)
    life = replaced(age, steady, optional=False)
    result = rbo.Problem(minimize=life.total_cost).solve()
    assert result.objective == pytest.approx(3.125 + 0.065 / 0.04 / math.expm1(0.065 * 30))
    assert result[life.policy.applies] == 1

    life = replaced(age, steady)
    result = rbo.Problem(minimize=life.total_cost).solve()
    assert result[life.policy.applies] == 0
    assert life.simulate(result, histories=60_000).agrees


def test_a_limit_on_the_failure_rate_keeps_a_policy_that_does_not_pay():
    age = rbo.Design("age", lower=1, upper=500)
    life = LifeCycle(
        0, discount=0.04, causes=[Cause(WEAR, 1)], policy=rbo.AgeReplacement(age, cost=2)
    )
    result = rbo.Problem(minimize=life.total_cost, subject_to=[life.failure_rate <= 0.005]).solve()
    longest = optimize.brentq(lambda a: LAW.cdf(a) / integrate.quad(LAW.sf, 0, a)[0] - 0.005, 1, 99)
    assert result.design["age"] == pytest.approx(longest, rel=1e-5)


def test_the_best_age_on_a_corner():
    life = replaced(rbo.Design("age", lower=1, upper=90), Lifetime.uniform(lower=20, upper=40))
    result = rbo.Problem(minimize=life.total_cost).solve()
    assert result.objective == pytest.approx(1 / math.expm1(0.8), rel=1e-5)


@pytest.mark.parametrize("solver", ["ipopt", "joint5"])
def test_block_replacement_takes_the_true_renewal_density(solver):
    def cost(interval):
        orders = np.arange(1, 40)
        # Discounting turns the n-fold convolution into another gamma law.
        failures = (0.2 / 0.24) ** (6 * orders) @ stats.gamma.cdf(
            interval, 6 * orders, scale=1 / 0.24
        )
        return (math.exp(-0.04 * interval) + 5 * failures) / -math.expm1(-0.04 * interval)

    policy = rbo.BlockReplacement(rbo.Design("interval", lower=2, upper=300), cost=1)
    wear = Cause(Lifetime.gamma(shape=6, rate=0.2), 5)
    life = LifeCycle(0, discount=0.04, causes=[wear], policy=policy)
    result = rbo.Problem(minimize=life.total_cost).solve(solver)
    best = optimize.minimize_scalar(cost, bounds=(2, 30))
    assert result.objective == pytest.approx(best.fun, rel=1e-6)
    assert result.design["interval"] == pytest.approx(best.x, rel=1e-3)


def test_inspections_that_may_miss_the_damage():
    def cost(interval):
        ages = interval * np.arange(1, 1 + 160 // interval + 1)
        chances = stats.norm.cdf(ages / 10 - 2)
        reached = np.cumprod(np.append(1, 1 - chances[:-1]))
        visits = reached * np.exp(-0.04 * ages) * LAW.sf(ages)
        nodes, weights = np.polynomial.legendre.leggauss(20)
        inside = ages[:, None] - interval * (nodes + 1) / 2
        failures = reached @ (np.exp(-0.04 * inside) * LAW.pdf(inside)) @ weights * interval / 2
        repairs = visits @ chances
        return (9 * failures + 0.05 * visits.sum() + repairs) / (1 - failures - repairs)

    cracking = rbo.LimitState("cracking", rbo.Normal("onset", mean=20, std=10) - rbo.time)
    interval = rbo.Design("interval", lower=1, upper=100)
    policy = rbo.Inspections(interval, cost=0.05, repair_probability=cracking, repair_cost=1)
    life = LifeCycle(0, discount=0.04, causes=[Cause(WEAR, 9)], policy=policy)
    result = rbo.Problem(minimize=life.total_cost).solve()
    best = optimize.minimize_scalar(cost, bounds=(1, 30))
    assert result.objective == pytest.approx(best.fun, rel=1e-6)
    assert life.simulate(result, histories=60_000).agrees


def test_the_acceptance_criterion_reads_the_rate_of_an_ageing_structure():
    margin = rbo.Design("margin", lower=4, upper=40)
    wear = rbo.LimitState("wear", rbo.Normal("reserve", mean=margin, std=0.5) - 0.05 * rbo.time)
    life = LifeCycle(margin, discount=0.04, causes=[Cause(wear, 5)])
    criterion = rbo.Acceptance(margin, life, willingness_to_pay=2000)
    result = rbo.Problem(minimize=margin, subject_to=criterion.constraints).solve()
    # The rate is 0.05 / margin, so one more unit of margin is worth 2000 * 0.05 / margin^2.
    assert result.objective == pytest.approx(10, rel=1e-4)


def inspected(interval, chance):
    policy = rbo.Inspections(interval, cost=0.1, repair_probability=chance, repair_cost=1)
    return LifeCycle(0, discount=0.04, causes=[Cause(WEAR, 9)], policy=policy).damage.evaluate()


@pytest.mark.parametrize(
    ("use", "words"),
    [
        (lambda: rbo.AgeReplacement(0, cost=1), "above 0"),
        (lambda: rbo.AgeReplacement(5, cost=-1), "at least 0"),
        (lambda: rbo.BlockReplacement(rbo.time, cost=1), "varies with time"),
        (lambda: inspected(10, 1.2), "at most 1"),
        (lambda: inspected(10, rbo.time / 8), "at most 1"),
        (lambda: inspected(0.001, 1e-6), "More than 2000 inspections"),
    ],
)
def test_a_wrong_policy_is_refused(use, words):
    with pytest.raises(rbo.ModelError, match=words):
        use()

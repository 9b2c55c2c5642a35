"""The acceptance criterion on a plan's failure probability, for each kind of chain."""

import numpy as np
import pytest
from scipy import linalg, optimize
from thesis import stepwise

import rbo_models as rbo

RATES, FIRST = stepwise([0.1, 0.1]), stepwise([0.1, 0])
YEARLY = np.eye(3) + RATES
RENEWAL = np.array([[1, 1, 0], [0, 0, 0], [0, 0, 1]])


def weibulls(coat, early, late):
    """Level 1 renews all, so only the last law counts."""
    kept = np.exp(-(((late - early) / (20 * coat)) ** 2))
    return np.array([[kept, 0, 0], [0, 0, 0], [1 - kept, 1, 1]])


# For each kind: the chain, and its transition matrix between two times.
CHAINS = {
    "rates": (
        lambda c: rbo.Deterioration(RATES, intensity=1 / c),
        lambda c, a, b: linalg.expm(RATES * (b - a) / c),
    ),
    "shocks over time": (
        lambda c: rbo.Deterioration.from_shocks(YEARLY, intensity=rbo.time / (10 * c)),
        lambda c, a, b: linalg.expm(RATES * (b**2 - a**2) / (20 * c)),
    ),
    "unlike formulas": (
        lambda c: rbo.Deterioration(
            [[-0.1 / c - 0.1 / c**2, 0, 0], [0.1 / c + 0.1 / c**2, -0.1 / c, 0], [0, 0.1 / c, 0]]
        ),
        lambda c, a, b: linalg.expm((RATES / c + FIRST / c**2) * (b - a)),
    ),
    "lifetimes": (
        lambda c: rbo.Deterioration.from_lifetimes(
            [rbo.Lifetime.weibull(scale=scale * c, shape=2) for scale in (10, 20)]
        ),
        weibulls,
    ),
    "transitions": (
        lambda c: rbo.Deterioration.from_transitions(YEARLY.T, intensity=1 / c),
        lambda c, a, b: np.linalg.matrix_power(np.eye(3) + RATES / c, b - a),
    ),
}


@pytest.mark.parametrize("kind", CHAINS)
def test_the_criterion_and_its_slopes(kind):
    chain, between = CHAINS[kind]

    def rate(c):
        return (between(c, 8, 20) @ RENEWAL @ between(c, 0, 8))[-1, 0] / 20

    coat = rbo.Design("coat", lower=1.5, upper=10)
    plan = rbo.Plan(chain(coat), times=[8], levels=1, lifetime=20, loss=1, discount=0.03)
    criterion = rbo.Acceptance(coat, plan.failure_probability / 20, willingness_to_pay=600)
    result = rbo.Problem(minimize=coat, subject_to=criterion.constraints).solve()
    limit = optimize.minimize_scalar(lambda c: c + 600 * rate(c), bounds=(1.5, 10))
    assert result.objective == pytest.approx(limit.x, rel=1e-4)
    slope = criterion.rate_slopes["coat"].evaluate({"coat": 3})
    assert slope == pytest.approx((rate(3.0001) - rate(2.9999)) / 2e-4, rel=1e-5)


def test_a_time_is_no_safety_measure_under_a_transition_matrix():
    when = rbo.Design("when", lower=1, upper=19)
    chain = rbo.Deterioration.from_transitions(YEARLY.T)
    plan = rbo.Plan(chain, times=[when], lifetime=20, loss=1, discount=0.03, repair_cost=1)
    with pytest.raises(rbo.ModelError, match=r"no derivative by 'when'.*'plan'"):
        rbo.Acceptance(plan.total_cost, plan.failure_probability / 20, willingness_to_pay=600)

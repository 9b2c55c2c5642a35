"""Plans with given times, against closed forms, direct integration, the thesis and simulation."""

import itertools
import math
import pickle

import numpy as np
import pytest
from direct_plans import integrate
from scipy import stats
from thesis import DATA, MEDIANS, chain, column_plan, label, lognormal, plan, stepwise

import rbo_models as rbo

pytestmark = pytest.mark.filterwarnings("ignore:A chain from lifetimes")

EDGES, LEVELS = [0, 9, 21, 30], [3, 2]
START = [0.6, 0.3, 0.05, 0.04, 0.01]
JUMPS = np.array(
    [
        [-0.16, 0.02, 0, 0, 0],
        [0.12, -0.25, 0, 0, 0],
        [0.039, 0.2, -0.1, 0.01, 0],
        [0, 0.02, 0.09, -0.06, 0],
        [0.001, 0.01, 0.01, 0.05, 0],
    ]
)
REPAIR = np.array(
    [
        [1, 0.9, 0.6, 0.2, 0],
        [0, 0.1, 0.3, 0.4, 0],
        [0, 0, 0.1, 0.3, 0],
        [0, 0, 0, 0.1, 0],
        [0, 0, 0, 0, 1],
    ]
)
WEAR, DETECTION, COSTS = np.array([[1, 0.9, 0.6, 0.2], [0.1, 0.5, 0.8, 0.95], [0.5, 1, 2, 4]])
SCALES = np.array([15.0, 25, 40, 70])


def unlike(t):
    first, second, third, last = 0.05 + 0.01 * t, 0.2, 0.002 * t**1.5, 0.05
    return [
        [-first, 0, 0, 0, 0],
        [first, -second, 0, 0, 0],
        [0, second, -third, 0, 0],
        [0, 0, third, -last, 0],
        [0, 0, 0, last, 0],
    ]


def by_hazards(age):
    """Higuchi's (5.48) for Weibull laws of shape 2.5."""
    hazards = np.append(2.5 / SCALES * (age / SCALES) ** 1.5, 0)
    matrix = np.tril(np.append(0, -np.diff(hazards))[:, None] * np.ones(5), -1)
    return matrix - np.diag(matrix.sum(axis=0))


def weibulls(age):
    laws = [rbo.Lifetime.weibull(scale=scale, shape=2.5) for scale in SCALES]
    return rbo.Deterioration.from_lifetimes(laws, start=START, age=age)


STIFF = stepwise([0.1, 500, 0.2, 0.02])
CHAINS = {
    "rates": (lambda: rbo.Deterioration(JUMPS, start=START), lambda t: JUMPS, None),
    "shocks": (
        lambda: rbo.Deterioration.from_shocks(
            np.eye(5) + 2 * JUMPS, intensity=0.5 + 0.4 * rbo.sin(rbo.time), start=START
        ),
        lambda t: JUMPS * (1 + 0.8 * math.sin(t)),
        None,
    ),
    "formulas": (
        lambda: rbo.Deterioration(unlike(rbo.time), start=START),
        lambda t: np.array(unlike(t)),
        None,
    ),
    "stiff": (lambda: rbo.Deterioration(STIFF, start=START), lambda t: STIFF, None),
    "new cohorts": (lambda: weibulls(0), by_hazards, 0.0),
    "old cohorts": (lambda: weibulls(12), by_hazards, 12.0),
}


def general(deterioration, **changes):
    settings = {
        "times": EDGES[1:-1],
        "lifetime": EDGES[-1],
        "levels": LEVELS,
        "cost": 3,
        "benefit": [share * rbo.exp(-0.01 * rbo.time) for share in WEAR],
        "loss": 20,
        "discount": 0.04,
        "inspection_cost": 0.3,
        "repair_cost": COSTS,
        "detection": DETECTION,
        "repair": REPAIR,
    }
    return rbo.Plan(deterioration, **settings | changes)


def directly(kind, levels=LEVELS):
    _, rates, age = CHAINS[kind]
    return integrate(
        rates,
        START,
        EDGES,
        levels,
        benefit=lambda t: WEAR * math.exp(-0.01 * t),
        loss=20,
        discount=0.04,
        inspection=0.3,
        repair_cost=COSTS,
        detection=DETECTION,
        repair=REPAIR,
        ages=age,
    )


@pytest.mark.parametrize("kind", CHAINS)
def test_each_kind_of_chain_agrees_with_direct_integration(kind):
    found, expected = general(CHAINS[kind][0]()).analyze(at=EDGES[1:]), directly(kind)
    assert found.net_benefit == pytest.approx(expected.gain - 3, abs=2e-6)
    assert sum(found.parts.values()) == pytest.approx(found.net_benefit)
    assert [x.outlay for x in found.interventions] == pytest.approx(expected.outlays, abs=1e-6)
    assert [x.margin for x in found.interventions] == pytest.approx(expected.margins, abs=2e-6)
    assert found.probabilities == pytest.approx(expected.found, abs=1e-7)


@pytest.mark.parametrize("kind", CHAINS)
def test_each_kind_of_chain_agrees_with_its_histories(kind):
    simulated = general(CHAINS[kind][0]()).simulate(histories=60_000)
    assert simulated.agrees
    assert simulated.net_benefit.standard_error < 0.04
    assert simulated.net_benefit.mean == pytest.approx(directly(kind).gain - 3, abs=0.12)


@pytest.mark.parametrize("kind", ["rates", "old cohorts"])
def test_open_levels_are_the_best_of_all(kind):
    deterioration, cheap = CHAINS[kind][0](), {"loss": 6, "repair_cost": [0.5, 1, 1.2, 1.3]}
    gains = [
        general(deterioration, levels=levels, **cheap).net_benefit.evaluate()
        for levels in itertools.product(range(1, 6), repeat=2)
    ]
    assert general(deterioration, levels=None, **cheap).analyze().net_benefit == pytest.approx(
        max(gains)
    )


def test_the_printed_plans():
    for column in DATA["columns"]:
        if column["table"] == "5.8":  # its qualities are not in the data
            continue
        *times, lifetime = column["printed"]["times"]
        given = column_plan(column, times=times, lifetime=lifetime, levels=column["levels"])
        expected = pytest.approx(column["printed"]["recomputed"], abs=1e-6)
        assert given.net_benefit.evaluate() == expected, label(column)


def test_the_history_without_interventions_is_erlang():
    found = plan("5.4", 0, lifetime=80).analyze()
    jumps, life = stats.poisson(0.2 * found.time[:, None]), stats.gamma(20, scale=5)
    mass = jumps.pmf(np.arange(20))
    benefit, survival = mass @ (0.8 * np.arange(20, 0, -1) / 20), life.sf(found.time)
    assert found.probabilities[:, :-1] == pytest.approx(mass, abs=1e-10)
    assert found.failure_rate == pytest.approx(life.pdf(found.time) / survival, rel=1e-8, abs=1e-30)
    assert found.acceptable_failure_rate == pytest.approx(benefit / survival / 2000)
    assert found.net_benefit_rate == pytest.approx(benefit - 2000 * life.pdf(found.time))
    assert found.failure_probability == pytest.approx(life.cdf(80))
    assert any("exceeds the acceptable" in note for note in found.notes)


def test_a_peak_of_the_failure_rate_between_interventions():
    intensity = rbo.exp(-(((rbo.time - 13.7) / 4) ** 2))
    two = rbo.Deterioration(stepwise([0.01]), intensity=intensity)
    assert plan("5.2", 1, two, times=[30], lifetime=50).analyze().peak_failure_rate == (
        pytest.approx(0.01, rel=1e-8)
    )


@pytest.mark.parametrize(
    ("times", "levels", "expected"),
    [([25, 50], [2, 2], 3.695971), ([40, 55], [3, 2], -10.371906)],
)
def test_selective_repair_of_cohorts_is_computed_with_a_warning(times, levels, expected):
    with pytest.warns(UserWarning, match="same failure rate in every state"):
        given = plan("5.10", 2, times=times, lifetime=80, levels=levels)
    found = given.analyze()
    assert found.net_benefit == pytest.approx(expected, abs=1e-6)
    assert any("selective repair" in note for note in found.notes)


def test_limit_states_and_random_variables_are_lifetimes():
    """A lognormal rate of damage reaches each level at a lognormal age."""
    speed = rbo.Lognormal("speed", mean=math.sqrt(1.04), cov=0.2)
    laws = [
        rbo.LimitState("first", MEDIANS[0] - speed * rbo.time),
        rbo.Lognormal("second", mean=MEDIANS[1] * math.sqrt(1.04), cov=0.2),
        *map(lognormal, MEDIANS[2:4]),
        rbo.Ageing(rbo.LimitState("last", MEDIANS[4] - speed * rbo.time)),
    ]
    bridge = rbo.Deterioration.from_lifetimes(laws)
    found = plan("5.11", 2, bridge, times=[33.1, 67.1], lifetime=102).analyze()
    assert found.net_benefit == pytest.approx(9.201593, abs=1e-5)


def test_a_failure_at_age_zero_counts_at_each_renewal():
    law = rbo.Normal("life", mean=40, std=20)
    given = plan(
        "5.2", 1, rbo.Deterioration.from_lifetimes([law]), times=[10], lifetime=25, levels=1
    )
    survival = stats.norm(40, 20).sf([10, 15]).prod()
    assert given.analyze().failure_probability == pytest.approx(1 - survival)
    assert given.simulate(histories=20_000).agrees


def test_a_simulation_is_seeded_and_allows_for_failures_not_seen():
    safe = plan("5.2", 0, lifetime=30).simulate(histories=500)
    assert safe.failed == 0
    assert safe.agrees
    assert safe.outcomes == pytest.approx(0.7 * -math.expm1(-0.9) / 0.03 - 10)
    given = plan("5.4", 0, lifetime=30)
    first, again, other = (given.simulate(histories=500, seed=seed) for seed in (0, 0, 1))
    assert np.array_equal(first.outcomes, again.outcomes)
    assert not np.array_equal(first.outcomes, other.outcomes)


def test_a_plan_pickles():
    given = plan("5.11", 2, chain("5.11"), times=[33.1, 67.1], lifetime=102)
    given.analyze()
    twin = pickle.loads(pickle.dumps(given))
    assert twin.analyze().net_benefit == pytest.approx(9.201593, abs=1e-6)

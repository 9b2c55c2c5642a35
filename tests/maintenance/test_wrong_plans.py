"""Wrong data are refused by name."""

import numpy as np
import pytest
from thesis import MEDIANS, lognormal, plan, stepwise

import rbo_models as rbo

RATES = stepwise([0.2, 0.3, 0.1])
SHOCKS = np.eye(4) + RATES


def changed(matrix, place, value):
    matrix = matrix.copy()
    matrix[place] = value
    return matrix


def small(**changes):
    return plan("5.2", changes.pop("interventions", 1), rbo.Deterioration(RATES), **changes)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (RATES.T, r"Entry \[0, 1\].*Transpose"),
        (changed(RATES, (2, 0), -0.1), r"Entry \[2, 0\].*from state 1 to state 3.*-0.1"),
        (changed(RATES, (2, 1), np.nan), r"ntry \[2, 1\]"),
        (changed(RATES, (1, 1), 0), r"entry \[1, 1\] must be -0.3"),
        (SHOCKS, "sums to 1, not to 0"),
        ([[-1, 1], [1, -1]], r"Entry \[0, 1\].*never left"),
        (stepwise([0.2, 0]), "No entry"),
        (RATES[:3], "square"),
        ("rates", "square"),
        ([[0]], "from 2 to 200 states"),
        (np.zeros((201, 201)), "from 2 to 200 states"),
    ],
)
def test_a_wrong_rate_matrix(matrix, message):
    with pytest.raises(rbo.ModelError, match=message):
        rbo.Deterioration(matrix)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [(SHOCKS.T, r"Entry \[0, 1\].*Transpose"), (RATES, r"Entry \[0, 0\].*probability")],
)
def test_a_wrong_shock_matrix(matrix, message):
    with pytest.raises(rbo.ModelError, match=message):
        rbo.Deterioration.from_shocks(matrix, intensity=1)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (0, "from 1 to 3"),
        ([0.5, 0.4, 0, 0], "sum to 0.9"),
        ([1.1, -0.1, 0, 0], "state 2"),
        ([0, 0, 0, 1], "has failed"),
        ([1, 0, 0], "Give 4"),
    ],
)
def test_a_wrong_start(start, message):
    with pytest.raises(rbo.ModelError, match=message):
        rbo.Deterioration(RATES, start=start)


REPAIR = np.array([[1, 0.8, 0.5, 0], [0, 0.2, 0.3, 0], [0, 0, 0.2, 0], [0, 0, 0, 1]])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"interventions": -1}, "from 0 to 60"),
        ({"interventions": 1.5}, "whole number"),
        ({"interventions": None}, "number of interventions, or their times"),
        ({"times": [10, 20]}, "Give 1"),
        ({"times": [30], "lifetime": 20}, "lifetime at 20, before intervention 1"),
        ({"levels": 5}, "from 1 to 4"),
        ({"loss": -1}, "loss"),
        ({"discount": -0.01}, "discount"),
        ({"loss": rbo.time}, "cannot vary with time"),
        ({"benefit": [1, 2]}, "Give 3"),
        ({"benefit": lambda state, time: 1}, r"must take \(state\)"),
        ({"benefit": rbo.Normal("x", mean=1, std=1)}, "'x'"),
        ({"benefit": rbo.log(rbo.time - 1)}, "benefit in state 1"),
        ({"detection": [0, 1.2, 1]}, "state 2"),
        ({"detection": 0.9, "quality": 3}, "does not depend on it"),
        ({"inspection_cost": lambda quality: quality}, "no quality"),
        ({"repair": 1.1}, "repair"),
        ({"repair": REPAIR.T}, r"Entry \[1, 0\].*Transpose"),
        ({"repair": REPAIR - np.eye(4)}, "Add the identity"),
        ({"repair": np.eye(3)}, "4 states"),
    ],
)
def test_a_wrong_plan(changes, message):
    with pytest.raises(rbo.ModelError, match=message):
        small(**changes)


def test_a_rate_that_turns_negative_with_time():
    rate = 0.1 - 0.01 * rbo.time
    chain = rbo.Deterioration([[-rate, 0, 0], [rate, -0.1, 0], [0, 0.1, 0]])
    with pytest.raises(rbo.ModelError, match=r"Entry \[1, 0\].*at time"):
        plan("5.2", 0, chain, lifetime=20).analyze()


def test_formulas_by_rows():
    first, second = rbo.Parameter("first", 0.2), rbo.Parameter("second", 0.1)
    with pytest.raises(rbo.ModelError, match=r"Entry \[1, 2\].*transpose"):
        rbo.Deterioration([[-first, first, 0], [0, -second, second], [0, 0, 0]])


def test_a_parameter_that_makes_a_rate_negative():
    rate = rbo.Parameter("rate", 0.2)
    chain = rbo.Deterioration([[-rate, 0, 0], [rate, -0.1, 0], [0, 0.1, 0]])
    problem = rbo.Problem(maximize=plan("5.2", 0, chain).net_benefit)
    rate.value = -0.2
    with pytest.raises(rbo.ModelError, match=r"Entry \[1, 0\]"):
        problem.solve()


@pytest.mark.parametrize(
    "laws",
    [
        list(map(lognormal, (25, 30, 60, 68, 71), (0.4, 0.35, 0.3, 0.2, 0.2))),
        list(map(lognormal, MEDIANS[::-1])),
    ],
)
def test_hazard_rates_out_of_order(laws):
    with pytest.raises(rbo.ModelError, match=r"hazard rate of .* is above"):
        plan("5.9", 0, rbo.Deterioration.from_lifetimes(laws), lifetime=100).analyze()


def test_numbers_are_not_lifetimes():
    with pytest.raises(rbo.ModelError, match="one law for leaving each state"):
        rbo.Deterioration.from_lifetimes(MEDIANS)


def test_a_fixed_age_has_no_best_time():
    chain = rbo.Deterioration.from_lifetimes([rbo.Lifetime.fixed(50)])
    with pytest.raises(rbo.ModelError, match="no best time"):
        plan("5.9", 1, chain)


def test_too_many_cohorts():
    chain = rbo.Deterioration.from_lifetimes(map(lognormal, range(20, 69)))
    with pytest.raises(rbo.ModelError, match="at most 20 interventions"):
        plan("5.9", 21, chain)


def test_an_endless_benefit():
    chain = rbo.Deterioration(RATES, intensity=rbo.exp(-rbo.time))
    with pytest.raises(rbo.ModelError, match="no limit"):
        plan("5.2", 0, chain, discount=0)


def test_a_discount_rate_in_per_cent_is_noted():
    notes = small(times=[5], lifetime=10, discount=3).analyze().notes
    assert any("give a fraction" in note for note in notes)


def test_wrong_questions():
    with pytest.raises(rbo.ModelError, match="Pass the result"):
        small().analyze()
    given = small(times=[5], lifetime=10)
    for times in ([11], "3.5", True):
        with pytest.raises(rbo.ModelError, match="from 0 to the lifetime"):
            given.analyze(at=times)
    with pytest.raises(rbo.ModelError, match="no design 'lief'"):
        small(times=[5], lifetime=rbo.Design("life", 5, 20, 10)).analyze({"lief": 12})
    with pytest.raises(rbo.ModelError, match=r"must take \(interventions\)"):
        rbo.best_number_of_interventions(lambda: None)
    with pytest.raises(rbo.ModelError, match="number of histories"):
        given.simulate(histories=10**9)


@pytest.mark.parametrize("options", [{"seed": -1}, {"population": 1}, {"speed": 1}])
def test_wrong_options_of_evolution(options):
    with pytest.raises(rbo.ModelError, match=next(iter(options))):
        rbo.Problem(maximize=small().net_benefit).solve("evolution", options=options)

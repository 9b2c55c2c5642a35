"""Optimal plans. benchmarks/plans.py has the columns that take longer."""

import math

import numpy as np
import pytest
from direct_plans import integrate
from scipy import optimize, stats
from thesis import DATA, column_plan, label, plan, stepwise

import rbo_models as rbo
from rbo_models import cases
from rbo_models.maintenance.plan import plans_in

CASES = {
    "plan-constant-benefit": "5.2-4",
    "plan-fixed-life": "5.3-4",
    "plan-state-benefit": "5.4-5",
    "plan-fading-benefit": "5.5-3",
    "plan-accelerating": "5.6-3",
    "plan-imperfect": "5.7-7",
    "plan-inspection-quality": "5.8-5",
    "truss-bridge": "5.11-2",
}
COLUMNS = {label(column): column for column in DATA["columns"]}
SHORT = stepwise([0.06] * 5)


def best(given, *constraints, **options):
    return rbo.Problem(maximize=given.net_benefit, subject_to=constraints).solve(**options)


def assert_is(column, given, result):
    found = given.analyze(result)
    assert result.objective == pytest.approx(column["net_benefit"], abs=1e-5)
    assert [x.level for x in found.interventions] == column["levels"]
    times = [x.time for x in found.interventions]
    assert [*times, found.lifetime] == pytest.approx(column["times"], abs=0.01)


def short(interventions, **changes):
    return plan("5.2", interventions, rbo.Deterioration(SHORT), **{"loss": 300} | changes)


def short_directly(edges, levels):
    return integrate(
        lambda t: SHORT,
        np.eye(6)[0],
        edges,
        levels,
        benefit=lambda t: 0.7,
        loss=300,
        discount=0.03,
        inspection=2,
        repair_cost=10 / (7 - np.arange(1, 6)),
    )


@pytest.mark.parametrize("name", CASES)
def test_a_case_gives_its_column_and_its_histories_agree(name):
    result = cases.load(name).solve()
    (given,) = plans_in(result)
    assert_is(COLUMNS[CASES[name]], given, result)
    assert given.simulate(result, histories=10_000).agrees


@pytest.mark.parametrize("name", ["5.2-0", "5.3-3", "5.7-2", "5.8-4", "5.9-1", "5.12-2-0.0"])
def test_other_columns(name):
    given = column_plan(COLUMNS[name])
    assert_is(COLUMNS[name], given, best(given))


@pytest.mark.parametrize("name", ["plan-imperfect", "plan-inspection-quality"])
def test_a_quality_with_no_inspection(name):
    result = cases.load(name, interventions=0).solve()
    (given,) = plans_in(result)
    found = given.analyze(result)
    assert found.failure_rate[-1] == pytest.approx(found.acceptable_failure_rate[-1], rel=1e-4)


def test_each_intervention_pays_for_itself():
    (column,) = (x for x in DATA["each_pays"] if label(x) == "5.5-4")
    given = column_plan(column)
    assert any("Not every intervention pays" in note for note in best(given).notes)
    result = best(given, given.each_pays)
    assert_is(column, given, result)
    assert min(result[margin] for margin in given.margins) == pytest.approx(0, abs=1e-7)


def test_a_budget_against_all_levels_by_scipy():
    def gain(level):
        def shortfall(time):
            return short_directly([0, time, time + 1], [level]).outlays[0] - 1.5

        def loss(length):
            return -short_directly([0, time, time + length], [level]).gain

        # The outlay falls with time, and the best time without a budget is earlier.
        time = optimize.brentq(shortfall, 1, 60, xtol=1e-9)
        return -optimize.minimize_scalar(loss, bounds=(0, 40), options={"xatol": 1e-3}).fun - 10

    given = short(1)
    free, result = best(given), best(given, given.outlays[0] <= 1.5)
    assert free[given.outlays[0]] > 1.5
    assert result[given.outlays[0]] == pytest.approx(1.5)
    assert result.objective >= max(map(gain, (2, 3, 4))) - 1e-6
    found = given.analyze(result)
    (visit,) = found.interventions
    expected = short_directly([0, visit.time, found.lifetime], [visit.level]).gain - 10
    assert result.objective == pytest.approx(expected, abs=1e-6)


def test_a_limit_on_the_failure_rate_ends_the_life():
    life = stats.gamma(20, scale=5)
    expected = optimize.brentq(lambda t: life.pdf(t) / life.sf(t) - 1e-5, 10, 60)
    given = plan("5.2", 0)
    assert best(given, given.peak_failure_rate <= 1e-5)[given.lifetime] == pytest.approx(expected)


def test_a_limit_on_the_failure_rate_holds_all_along():
    given = short(2, repair=0.9)
    result = best(given, given.peak_failure_rate <= 8e-4)
    assert given.analyze(result).failure_rate.max() == pytest.approx(8e-4, rel=1e-5)


def test_the_net_benefit_rate_can_be_held_positive_over_a_fixed_life():
    given = plan("5.2", 1, lifetime=90, levels=2)
    assert best(given)[given.least_net_benefit_rate] < 0
    result = best(given, given.least_net_benefit_rate >= 0)
    assert given.analyze(result).net_benefit_rate.min() == pytest.approx(0, abs=1e-6)


def test_a_limit_out_of_reach_is_an_error():
    given = short(0, lifetime=rbo.Design("life", 30, 60))
    with pytest.raises(rbo.SolveError, match="peak_failure_rate"):
        best(given, given.peak_failure_rate <= 1e-6)


def test_a_design_in_the_rates():
    """With one operable state, the net benefit has a closed form."""

    def closed(x):
        rate = 0.01 / x**2
        return (1 - 50 * rate) * -math.expm1(-(rate + 0.03) * 40) / (rate + 0.03) - 2 * x

    x = rbo.Design("x", 0.5, 10)
    given = rbo.Plan(
        rbo.Deterioration(stepwise([0.01]), intensity=x**-2),
        interventions=0,
        lifetime=40,
        cost=2 * x,
        benefit=1,
        loss=50,
        discount=0.03,
    )
    expected = optimize.minimize_scalar(lambda x: -closed(x), bounds=(0.5, 10))
    assert best(given).objective == pytest.approx(-expected.fun)


def test_one_interval_for_all_interventions():
    period = rbo.Design("period", 5, 200, start=190)
    given = short(2, times=[period, 2 * period], lifetime=3 * period, levels=2)
    expected = optimize.minimize_scalar(
        lambda x: -short_directly(x * np.arange(4), [2, 2]).gain, bounds=(5, 40)
    )
    assert best(given).objective == pytest.approx(-expected.fun - 10, abs=1e-6)


def test_a_start_at_which_failure_is_certain():
    problem = cases.load("plan-fading-benefit")
    result = problem.solve(start=dict.fromkeys(problem.designs, 300))
    assert result.objective == pytest.approx(10.801323, abs=1e-5)


def test_a_changed_parameter():
    problem = cases.load("truss-bridge")
    problem.solve()
    problem.parameters["discount"].value = 0.06
    assert problem.solve().objective == pytest.approx(2.433465, abs=1e-5)


def test_another_unit_of_time():
    days = 365.25
    chain = rbo.Deterioration(stepwise([0.2 / days] * 20))
    given = plan("5.2", 1, chain, benefit=0.7 / days, discount=0.03 / days)
    result = best(given)
    assert result.objective == pytest.approx(10.351251, abs=1e-5)
    assert result[given.times[0]] / days == pytest.approx(41.943, abs=0.01)


def test_evolution_finds_the_optimum_by_itself_and_is_seeded():
    def run(seed, generations):
        options = {"seed": seed, "generations": generations}
        return best(plan("5.5", 2), solver="evolution", options=options).attempts[0]

    attempt = run(0, 80)
    assert attempt.solver == "evolution"
    assert attempt.objective == pytest.approx(10.794044, abs=1e-4)
    assert run(1, 3).objective == run(1, 3).objective != run(2, 3).objective


def test_evolution_keeps_constraints():
    given = short(1)
    limit = given.outlays[0] <= 1.5
    result = best(given, limit, solver="evolution", options={"generations": 100})
    assert result.attempts[0].objective == pytest.approx(result.objective, abs=1e-2)


def test_the_best_number():
    found = rbo.best_number_of_interventions(cases.builder("plan-fading-benefit"))
    assert (found.interventions, found.more_always_pay) == (3, False)
    assert found.result.objective == pytest.approx(10.801323, abs=1e-5)
    assert found.objectives[4] == pytest.approx(10.790857, abs=1e-5)


def test_more_interventions_always_pay():
    found = rbo.best_number_of_interventions(cases.builder("plan-constant-benefit"), most=3)
    assert found.more_always_pay
    assert "always pay" in str(found)
    assert any("always pay" in note for note in found.result.notes)


def test_a_search_that_is_cut_short_says_so():
    found = rbo.best_number_of_interventions(cases.builder("plan-fading-benefit"), most=1)
    assert not found.more_always_pay
    assert "Raise 'most'" in str(found)


def test_without_ageing_no_intervention_pays():
    result = best(plan("5.2", 1, rbo.Deterioration(stepwise([1e-4]))))
    assert result.objective == pytest.approx((0.7 - 0.2) / 0.0301 - 10, abs=1e-5)
    assert not any("always pay" in note for note in result.notes)


def test_an_export_says_that_the_levels_are_held(tmp_path):
    problem = cases.load("plan-fading-benefit", interventions=1)
    assert problem.write_nl(tmp_path / "plan.nl") == ("the repair levels of 'plan' (3)",)
    import pyomo.environ as pyomo

    (objective,) = problem.to_pyomo().component_data_objects(pyomo.Objective)
    assert pyomo.value(objective) == pytest.approx(10.564744, abs=1e-5)


def chain_of(*columns):
    """From the rates out of each state but failure, to all worse ones."""
    rates = np.zeros((len(columns) + 1,) * 2)
    for state, column in enumerate(columns):
        rates[state:, state] = -sum(column), *column
    return rbo.Deterioration(rates)


def test_an_intervention_is_put_off_to_the_end_where_that_is_a_little_better():
    chain = chain_of([0.06251, 0.00509, 0.00057], [0.02931, 0.00431], [0.00294])
    data = {
        "benefit": [1, 0.794, 0.588],
        "repair_cost": [2.308, 3.284, 3.636],
        "loss": 114.07,
        "discount": 0.06,
        "inspection_cost": 0.73,
        "detection": [0.541, 0.733, 0.867],
        "repair": 0.8366,
        "lifetime": 56.6,
    }
    result = rbo.Problem(maximize=rbo.Plan(chain, interventions=1, **data).net_benefit).solve()
    idle = rbo.Plan(chain, times=[56.6], levels=4, **data).analyze().net_benefit
    assert result.objective == pytest.approx(idle, rel=1e-6)


def test_one_of_two_idle_interventions_is_brought_into_the_life():
    chain = chain_of(
        [0.01499, 6e-5, 1.1e-4, 1e-5, 0],
        [0.02916, 0.00298, 1.9e-4, 1e-5],
        [0.01533, 8.2e-4, 1.2e-4],
        [0.02624, 5.6e-4],
        [0.00854],
    )
    data = {
        "benefit": [1, 0.918, 0.836, 0.754, 0.671],
        "repair_cost": [0.627, 2.203, 2.448, 3.195, 4.518],
        "loss": 105.5,
        "discount": 0.02,
        "inspection_cost": 0.784,
        "repair": 0.802,
        "lifetime": 54.2,
        "detection": [0.711, 0.783, 0.887, 0.934, 0.988],
    }
    result = rbo.Problem(maximize=rbo.Plan(chain, interventions=2, **data).net_benefit).solve()
    by_search = rbo.Plan(chain, times=[31.8, 54.2], levels=[3, 6], **data).analyze().net_benefit
    assert result.objective == pytest.approx(by_search, rel=1e-6)

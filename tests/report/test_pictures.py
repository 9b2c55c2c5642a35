"""The pictures hold the right numbers."""

import io
import math

import numpy as np
import pytest
from scipy.stats import norm

import rbo_models as rbo
from rbo_models import cases, plots


def line(ax, label):
    (found,) = [own for own in ax.lines if own.get_label().startswith(label)]
    return np.asarray(found.get_xdata(), float), np.asarray(found.get_ydata(), float)


def test_costs_follow_their_closed_forms(ax):
    result = cases.load("shock-load").solve()
    assert plots.costs(result, limit=3.34, span=(3, 6), ax=ax) is ax

    p, damage = line(ax, "expected damage")
    cost = 1 + 0.01 * p**1.25
    rate = norm.cdf(-np.log(p * math.sqrt(1.09 / 1.04)) / math.sqrt(math.log(1.04 * 1.09)))
    assert damage == pytest.approx((cost + 8.4) * rate / 0.0185, rel=1e-6)
    assert line(ax, "construction")[1] == pytest.approx(cost)
    assert line(ax, "net benefit")[1] == pytest.approx(0.02 / 0.0185 - cost - damage)
    assert np.ravel(line(ax, "optimum")) == pytest.approx([4.3515, 0.0119548], rel=1e-4)
    assert line(ax, "acceptability limit")[0][0] == 3.34


def test_costs_mark_the_limit_of_the_problems_own_criterion(ax):
    p = rbo.Design("p", lower=1, upper=10)
    margin = rbo.Lognormal("R", mean=p, cov=0.2) - rbo.Lognormal("S", mean=1, cov=0.3)
    cost, rate = 1 + 0.01 * p**1.25, rbo.LimitState("overload", margin).probability
    criterion = rbo.Acceptance(cost, rate, willingness_to_pay=21)
    result = rbo.Problem(minimize=cost + 400 * rate, subject_to=criterion.constraints).solve()

    plots.costs(result, ax=ax)
    assert line(ax, "acceptability limit")[0][0] == pytest.approx(3.34342, rel=1e-4)


def test_costs_shade_the_designs_that_break_a_constraint(ax, column):
    plots.costs(column, "side", ax=ax)
    edges = [patch.get_x() for patch in ax.patches]
    assert edges == pytest.approx([0.3, math.sqrt(column.design["steel"] / 0.005)], abs=2e-3)


def test_costs_of_several_life_cycles_do_not_pass_for_those_of_one(ax):
    x = rbo.Design("x", lower=1, upper=9)
    lives = [rbo.LifeCycle(x, causes=[rbo.Cause(k / x, loss=1)], discount=0.1) for k in (1, 2)]
    plots.costs(rbo.Problem(minimize=sum(life.total_cost for life in lives)).solve(), ax=ax)
    size, total = ax.lines[0].get_data()
    assert total == pytest.approx(2 * size + 30 * (size + 1) / size)


def test_drawing_leaves_the_result_as_it_was(ax, column):
    before = column[column.problem.objective]
    plots.costs(column, "steel", ax=ax)
    assert column[column.problem.objective] == before


def test_alphas_of_an_analysis_with_names_that_look_like_mathematics(ax):
    margin = rbo.Normal("$R_{", mean=9, std=0.6) - rbo.Normal("_$S$", mean=4, std=0.8)
    plots.alphas(rbo.LimitState("$^$", margin).analyze(), ax=ax)
    assert sorted(bar.get_width() for bar in ax.patches) == pytest.approx([-0.6, 0.8])
    ax.figure.savefig(io.BytesIO(), format="svg")


def test_a_plan_ends_where_its_failure_rate_meets_the_acceptable_one(ax):
    plots.maintenance_plan(cases.load("plan-constant-benefit", interventions=1).solve(), ax=ax)
    time, rate = line(ax, "failure rate")
    assert line(ax, "acceptable rate")[1] == pytest.approx(0.7 / 2000)
    assert (time[-1], rate[-1]) == pytest.approx((88.062, 0.7 / 2000), rel=1e-3)
    assert line(ax, "intervention")[0][0] == pytest.approx(41.943, abs=0.01)


@pytest.mark.parametrize("unit", [1, 3e7])
def test_an_ageing_limit_state_is_drawn_over_its_life_in_any_unit(ax, unit):
    mean = rbo.Design("mean")
    wear = rbo.LimitState("wear", rbo.Normal("R", mean=mean, std=2) - 0.1 * rbo.time / unit)
    plots.beta_over_time(wear, {"mean": 10}, ax=ax)
    age, beta = line(ax, "wear")
    assert beta == pytest.approx(5 - 0.05 * age / unit, abs=1e-3)
    assert age[-1] == pytest.approx(100 * unit, rel=0.07)


def test_the_failure_rate_of_a_result_is_drawn_with_its_policy(ax):
    plots.failure_rate_over_time(cases.load("age-replacement").solve(), until=60, ax=ax)
    age, rate = ax.lines[0].get_data()
    assert rate == pytest.approx(3 * age**2 / 40**3)
    assert line(ax, "age replacement")[0][0] == pytest.approx(22.308, abs=1e-3)


def test_the_renewal_density_of_a_gamma_law(ax):
    plots.renewal_density(rbo.Lifetime.gamma(shape=2, rate=0.1, name="life"), ax=ax)
    time, density = line(ax, "life")
    assert density == pytest.approx(0.05 * (1 - np.exp(-0.2 * time)), abs=1e-5)
    assert line(ax, "in the long run")[1] == pytest.approx(0.05)


def test_a_sweep_leaves_a_gap_where_it_failed(ax):
    x = rbo.Design("x", lower=0, upper=2.5)
    problem = rbo.Problem(minimize=x**2, subject_to=[x >= rbo.Parameter("least", 1)])
    plots.sweep(rbo.sweep(problem, {"least": [2, 1, 3]}), ax=ax)
    assert ax.lines[0].get_ydata() == pytest.approx([1, 4, math.nan], nan_ok=True)
    assert line(ax, "not solved")[0] == [3]


def test_rates_against_fatalities_take_a_data_frame(ax):
    pandas = pytest.importorskip("pandas")
    rows = [{"fatalities": n, "acceptable_rate": 1e-3 / n, "optimal_rate": None} for n in (9, 1)]
    plots.acceptable_rates(pandas.DataFrame(rows), ax=ax)
    assert line(ax, "acceptable rate")[1] == pytest.approx([1e-3, 1e-3 / 9])
    assert (len(ax.lines), ax.get_xscale(), ax.get_yscale()) == (1, "log", "log")


def test_a_profile_does_not_count_a_quick_wrong_answer(ax):
    runs = [("a", "one", 1, 0), ("a", "two", 3, 0), ("b", "one", 1, 0.1), ("b", "two", 8, 0)]
    keys = "case", "solver", "seconds", "error"
    rows = [dict(zip(keys, run, strict=True), status="optimal") for run in runs]
    plots.performance_profiles(rows, ax=ax)
    assert set(line(ax, "one")[1]) == {0.5}
    assert np.array(line(ax, "two"))[:, :2].tolist() == [[1, 3], [0.5, 1]]


@pytest.mark.parametrize(
    ("draw", "named"),
    [
        (lambda result: plots.costs(result), "side, steel"),
        (lambda result: plots.costs(result, "side", span=(1, 0)), "span"),
        (lambda result: plots.costs(result.problem), "result of a solve"),
        (lambda result: plots.alphas(result, "bending"), "crushing"),
        (lambda result: plots.maintenance_plan(result), "one maintenance plan"),
        (lambda result: plots.beta_over_time(result), "no ageing"),
        (lambda result: plots.renewal_density(0.01, until=-1), "above 0"),
        (lambda result: plots.sweep([], x="a"), "no rows"),
        (lambda result: plots.sweep([{"a": 1}], x="a"), "no column 'objective'"),
    ],
)
def test_what_cannot_be_drawn_is_refused_with_the_remedy(column, draw, named):
    with pytest.raises(rbo.ModelError, match=named):
        draw(column)

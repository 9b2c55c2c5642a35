"""The time-invariant and stationary cases, from several starts and in their published variants."""

import numpy as np
import pytest

import rbo_models as rbo
from rbo_models import cases

STEEL_COLUMN_ROWS = [
    (5000, 200, 22.5, 4.96136),
    (6000, 200, 27.5, 6.36939),
    (7000, 216.667, 30, 7.42676),
    (8000, 250, 30, 8.24908),
    (9000, 283.333, 30, 8.96626),
    (10_000, 316.667, 30, 9.60411),
    (11_000, 350, 30, 10.1797),
    (12_000, 383.333, 30, 10.7049),
]
QUICK = [
    "cantilever",
    "rc-beam",
    "rc-column",
    "shock-load",
    "short-column",
    "side-impact",
    "speed-reducer",
    "steel-column",
    "two-bay-frame",
    "youn-choi",
]


@pytest.mark.parametrize("name", QUICK)
def test_case_reaches_its_reference_in_silence(name, capfd):
    case = cases.describe(name)
    result = cases.load(name).solve()

    assert result.status == "optimal"
    assert result.objective == pytest.approx(case.reference, rel=case.tolerance)
    assert result.checks and all(check.passed for check in result.checks)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", QUICK)
def test_case_reaches_its_reference_from_random_designs(name):
    problem, random = cases.load(name), np.random.default_rng(1)
    for _ in range(3):
        start = {x.name: random.uniform(x.lower, x.upper) for x in problem.designs.values()}
        objective = problem.solve(start=start).objective
        assert objective == pytest.approx(cases.describe(name).reference, rel=1e-5), start


def test_the_beam_is_held_to_the_nearer_of_its_two_design_points():
    result = cases.load("rc-beam").solve()
    assert result.design == pytest.approx(
        {"width": 0.15, "depth": 0.214663, "steel": 0.00160998}, rel=1e-4
    )
    u = [result.betas["bending"] * x for x in result.details["bending"]["alphas"].values()]
    assert sorted(u) == pytest.approx([-1.90502, -1.86082, 0.88441, 3.65372], abs=1e-3)
    assert any("4.635" in note for note in result.notes)


@pytest.mark.parametrize(("failure_cost", "beta"), [(5000, 4.61462), (0, 4.61545)])
def test_the_beam_with_other_failure_costs(failure_cost, beta):
    result = cases.load("rc-beam", failure_cost=failure_cost).solve()
    assert result.objective == pytest.approx(beta, rel=1e-5)


@pytest.mark.parametrize(("budget", "breadth", "thickness", "beta"), STEEL_COLUMN_ROWS)
def test_the_steel_column_at_each_printed_budget(budget, breadth, thickness, beta):
    result = cases.load("steel-column", budget=budget).solve()
    assert result.objective == pytest.approx(beta, rel=1e-5)
    expected = {"breadth": breadth, "thickness": thickness, "height": 100}
    assert result.design == pytest.approx(expected, rel=1e-5)


def test_the_steel_column_does_not_overlook_the_failures_beyond_its_pole():
    problem = cases.load("steel-column", budget=13_000)
    printed = {"breadth": 400, "thickness": 30, "height": 200}
    assert problem.objective.evaluate(printed) == pytest.approx(3.60357, abs=1e-4)

    result = problem.solve()
    assert result.design["height"] < 120
    assert 10.7049 < result.objective < 11.0646


@pytest.mark.parametrize(
    ("name", "form", "objective"),
    [("rc-column", "simple", 0.811787), ("two-bay-frame", "weighted", 97.6353)],
)
def test_the_other_form_of_the_outcrossing_rate(name, form, objective):
    assert cases.load(name, form=form).solve().objective == pytest.approx(objective, rel=1e-5)


def test_an_unknown_case_or_setting_suggests_the_nearest():
    with pytest.raises(rbo.ModelError, match="Did you mean 'rc-column'"):
        cases.load("rc-colum")
    with pytest.raises(rbo.ModelError, match="Did you mean 'budget'"):
        cases.load("steel-column", budgt=5000)


def test_each_load_is_a_new_problem():
    cases.load("steel-column", budget=9000)
    assert cases.defaults("steel-column") == {"budget": 4000}

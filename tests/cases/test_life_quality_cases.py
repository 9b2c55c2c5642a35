"""The other readings of three cases. The values were computed apart from this library."""

import pytest
from outside import assert_asl_agrees, run_pounce

import rbo_models as rbo
from rbo_models import cases
from rbo_models.acceptance.criterion import criteria_in

READINGS = [
    ("shock-load", {"view": "owner", "life_saving_cost": 0}, 3.75846, 0.341927),
    ("shock-load", {"view": "owner"}, 4.02745, 0.336966),
    ("shock-load", {"view": "limit"}, 3.34342, None),
    ("shock-load", {"view": "limit", "willingness_to_pay": 62}, 3.67528, None),
    ("life-saving", {}, 3.48200, 0.969008),
    ("earthquake", {}, 3.80222, 4.28539e6),
    ("earthquake", {"level": "medium"}, 3.04579, 4.15334e6),
    ("earthquake", {"level": "low"}, 2.68924, 4.09159e6),
    ("earthquake", {"view": "limit"}, 0.726404, None),
    ("earthquake", {"view": "limit", "level": "medium"}, 0.395248, None),
    ("earthquake", {"view": "limit", "level": "low"}, 0.160733, None),
]


@pytest.mark.parametrize(("name", "settings", "design", "objective"), READINGS)
def test_optima_and_limits(name, settings, design, objective):
    problem = cases.load(name, **settings)
    results = [problem.solve(solver, start={}) for solver in ("ipopt", "joint5")]
    if objective is None:
        results.append(criteria_in(problem.constraints)[0].limit())
    for result in results:
        assert list(result.design.values()) == pytest.approx([design], rel=1e-5)
        if objective is not None:
            assert result.objective == pytest.approx(objective, rel=1e-5)
            assert not result.active


def test_another_solver_finds_the_limit_from_the_nl_file(tmp_path):
    problem, path = cases.load("shock-load", view="limit"), tmp_path / "limit.nl"
    problem.write_nl(path)
    assert_asl_agrees(path, problem.to_casadi())
    assert problem.read_sol(run_pounce(path)).design["safety_factor"] == pytest.approx(
        3.34342, 1e-5
    )


def test_the_printed_limit_of_life_saving_mixes_dollars_with_millions():
    (criterion,) = criteria_in(cases.load("life-saving").constraints)
    assert criterion.limit().design["safety_factor"] == pytest.approx(1)
    mixed = rbo.Acceptance(criterion.cost, criterion.rate, willingness_to_pay=63000)
    assert mixed.limit().design["safety_factor"] == pytest.approx(5.21429, rel=1e-5)


@pytest.mark.parametrize("name", ["shock-load", "earthquake"])
def test_an_unknown_view_is_refused(name):
    with pytest.raises(rbo.ModelError, match="no view 'mine'"):
        cases.load(name, view="mine")

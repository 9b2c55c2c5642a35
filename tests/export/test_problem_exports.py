"""Exports of models that are not cases."""

from statistics import NormalDist

import casadi
import numpy as np
import pyomo.environ as pyo
import pytest
from outside import assert_asl_agrees, names_in, need_solver, run_pounce, solve_pyomo

import rbo_models as rbo


def tie(target=3.0):
    """Breadth times height must be (100 + 20 target) / 10, and a square has the least girth."""
    breadth, height = (rbo.Design(name, lower=1, upper=10) for name in ("Träger breadth", "höhe"))
    load = rbo.Normal("charge d'été", mean=np.float32(100), std=np.int64(20))
    rupture = rbo.LimitState("rupture #1", np.float64(10) * breadth * height - load)
    limit = rupture.beta >= rbo.Parameter("target", target)
    return rbo.Problem(maximize=np.float64(20) - breadth - height, subject_to=[limit])


def test_numpy_scalars_and_names_with_accents(tmp_path):
    problem, path = tie(), tmp_path / "tie.nl"
    assert problem.write_nl(path) == ()
    assert "np." not in path.read_text()
    assert {"Träger breadth", "höhe", "rupture #1.beta"} < set(names_in(path.with_suffix(".col")))
    assert_asl_agrees(path, problem.to_casadi())
    result = tie().read_sol(run_pounce(path))
    assert (result.status, result.objective) == ("optimal", pytest.approx(12))


def test_the_pyomo_model_can_be_extended():
    model = tie().to_pyomo()
    model.narrow = pyo.Constraint(expr=model.design["Träger breadth"] <= 2)
    solve_pyomo(model)
    assert model.design["höhe"].value == pytest.approx(8)
    assert pyo.value(model.objective) == pytest.approx(10)


def test_casadi_solves_the_program_of_the_current_parameters():
    problem = tie()
    problem.to_casadi()
    problem.parameters["target"].value = 7.5
    program = problem.to_casadi()
    quiet = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    solver = casadi.nlpsol("solver", "ipopt", program.nlp, quiet)
    found = solver(**program.arguments | {"x0": 1.3 * program.arguments["x0"]})
    assert found["x"].full().ravel()[:2] == pytest.approx([5, 5])


def test_a_pyomo_solver_is_verified_like_any_other():
    need_solver("pyomo:pounce")
    result = tie().solve("pyomo:pounce")
    assert (result.solver, result.objective) == ("pyomo:pounce", pytest.approx(12))
    with pytest.raises(rbo.SolveError):
        tie().solve("pyomo:pounce", max_iterations=1)


@pytest.mark.parametrize(("target", "status"), [(2.9, "infeasible"), (3.1, "unverified")])
def test_the_solution_of_another_target_is_no_optimum(target, status, tmp_path):
    tie(target).write_nl(tmp_path / "other.nl")
    with pytest.raises(rbo.SolveError) as refusal:
        tie().read_sol(run_pounce(tmp_path / "other.nl"))
    assert refusal.value.result.status == status


def test_the_export_holds_the_beta_point_that_verification_adds():
    """Failure lies on both sides, so the best place is the middle, with an index of 3."""
    place = rbo.Design("place", lower=-2, upper=2, start=1.5)
    failure = rbo.LimitState("failure", 9 - (place + rbo.Normal("play", mean=0, std=1)) ** 2)
    model = rbo.Problem(maximize=failure.beta).to_pyomo()
    model.design["place"] = 1
    solve_pyomo(model)
    assert pyo.value(model.objective) == pytest.approx(3)


@pytest.mark.parametrize("unit", [1e-7, 1e7])
def test_a_limit_in_any_unit_survives_absolute_tolerances(unit, tmp_path):
    area = rbo.Design("area", lower=1, upper=10)
    problem = rbo.Problem(minimize=area, subject_to=[unit * area**2 >= unit * 9])
    problem.write_nl(tmp_path / "a.nl")
    assert problem.read_sol(run_pounce(tmp_path / "a.nl")).objective == pytest.approx(3)


def test_a_probability_stays_a_probability():
    capacity = rbo.Design("capacity", lower=1, upper=4)
    failure = rbo.LimitState("failure", capacity - rbo.Normal("load", mean=0, std=1))
    model = rbo.Problem(minimize=failure.probability).to_pyomo()
    assert pyo.value(model.objective) == pytest.approx(NormalDist().cdf(-4))


def test_a_limit_state_that_cannot_fail_is_named_as_fixed(tmp_path):
    area = rbo.Design("area", lower=2, upper=10)
    remote = rbo.LimitState("remote", area - rbo.Uniform("load", lower=0, upper=1))
    problem = rbo.Problem(minimize=area, subject_to=[remote.beta >= 3])
    [held] = problem.write_nl(tmp_path / "a.nl")
    assert "remote.beta >= 3" in held
    assert problem.read_sol(run_pounce(tmp_path / "a.nl")).objective == pytest.approx(2)


def test_an_infeasible_problem_is_exported_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="not a verified optimum"):
        tie(50).write_nl(tmp_path / "a.nl")
    assert "rupture #1.beta >= target" in names_in(tmp_path / "a.row")

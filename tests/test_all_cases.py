"""What holds for every case, present and future: the solvers and the exports reach its optimum."""

import numpy as np
import pyomo.environ as pyo
import pytest
from outside import assert_asl_agrees, need_solver, objective_of_solution, run_pounce

from rbo_models import cases, solvers


def reference(name):
    case = cases.describe(name)
    return pytest.approx(case.reference, rel=case.tolerance)


@pytest.fixture(scope="module", params=cases.names())
def name(request):
    return request.param


@pytest.fixture(scope="module")
def solved(name):
    return cases.load(name).solve()


@pytest.fixture(scope="module")
def exported(name, solved, tmp_path_factory):
    path = tmp_path_factory.mktemp("nl") / f"{name}.nl"
    solved.problem.write_nl(path)
    return path, solved.problem.to_casadi()


def test_the_default_solver(name, solved):
    assert solved.objective == reference(name)


@pytest.mark.parametrize("mode", ["exact", "frozen"])
def test_joint5_alone(name, solved, mode):
    result = cases.load(name).solve("joint5", options={"hessian": mode})
    assert {attempt.solver for attempt in result.attempts} == {"joint5"}
    assert result.objective == reference(name)
    assert result.objective == pytest.approx(solved.objective, rel=1e-5)


def test_asl_reads_the_values_and_gradients_of_casadi(exported):
    assert_asl_agrees(*exported)


def test_pounce_solves_the_nl_file(solved, exported):
    path, program = exported
    solution = run_pounce(path)
    optimum = pytest.approx(solved.objective, rel=1e-5)
    assert objective_of_solution(solution, program) == optimum
    assert solved.problem.read_sol(solution).objective == optimum


def test_the_pyomo_model_is_solved_from_another_design(solved, exported):
    need_solver("pyomo:pounce")
    solvers.require("pyomo:pounce")
    model, (_, program) = solved.problem.to_pyomo(), exported
    assert [*model.design, *model.unknown] == list(program.variables)
    for name, design in solved.problem.designs.items():
        moved = np.clip(1.02 * model.design[name].value, design.lower, design.upper)
        model.design[name] = float(moved)
    pyo.assert_optimal_termination(pyo.SolverFactory("pounce").solve(model, timelimit=200))
    assert pyo.value(model.objective) == pytest.approx(solved.objective, rel=1e-5)

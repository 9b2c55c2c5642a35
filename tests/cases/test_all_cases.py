"""What holds for every case, present and future: joint5 and the exports reach its optimum."""

import casadi
import interface
import numpy as np
import pyomo.environ as pyo
import pytest
from outside import assert_asl_agrees, objective_at, objective_of_solution, run_pounce, solve_pyomo

from rbo_models import cases


@pytest.fixture(scope="module", params=cases.names())
def name(request):
    return request.param


@pytest.fixture(scope="module")
def problem(name):
    return cases.load(name)


@pytest.fixture(scope="module")
def result(problem):
    return problem.solve()


@pytest.fixture(scope="module")
def program(problem):
    return problem.to_casadi()


@pytest.fixture(scope="module")
def optimum(name, program):
    """What the default solver found for the export, which must be the reference too."""
    case, objective = cases.describe(name), objective_at(program, {})
    assert objective == pytest.approx(case.reference, rel=case.tolerance)
    return pytest.approx(objective, rel=1e-5)


@pytest.fixture(scope="module")
def path(problem, tmp_path_factory):
    path = tmp_path_factory.mktemp("nl") / "case.nl"
    problem.write_nl(path)
    return path


@pytest.mark.parametrize("mode", ["exact", "frozen"])
def test_joint5_alone(name, optimum, mode):
    result = cases.load(name).solve("joint5", options={"hessian": mode})
    assert {attempt.solver for attempt in result.attempts} == {"joint5"}
    assert result.objective == optimum


def test_asl_reads_the_values_and_gradients_of_casadi(path, program):
    assert_asl_agrees(path, program)


def test_pounce_solves_the_nl_file(problem, path, program, optimum):
    solution = run_pounce(path)
    assert objective_of_solution(solution, program) == optimum
    assert problem.read_sol(solution).objective == optimum


def test_the_pyomo_model_is_the_same_program_and_is_solved(problem, program, optimum):
    model = problem.to_pyomo()
    assert [*model.design, *model.unknown] == list(program.variables)
    solve_pyomo(model)
    assert pyo.value(model.objective) == optimum

    variables = [*model.design.values(), *model.unknown.values()]
    x = program.arguments["x0"] * (1 + 0.003 * np.sin(1 + np.arange(len(variables))))
    x = np.clip(x, program.arguments["lbx"], program.arguments["ubx"])
    for variable, value in zip(variables, x.tolist(), strict=True):
        variable.value = value
    rows = casadi.Function("rows", [program.nlp["x"]], [program.nlp["g"]])(x).nonzeros()
    expected = dict(zip(program.row_names, rows, strict=True))
    for name, row in model.constraint.items():
        assert row.lslack() == pytest.approx(expected[name], rel=1e-8, abs=1e-9)


def test_the_export_keeps_the_released_names(name, path):
    today = interface.exported_names(path)
    for case, released in interface.recorded("export-names"):
        if case == name:
            assert {kind: set(x) - set(today[kind]) for kind, x in released.items()} == {
                "col": set(),
                "row": set(),
            }


def test_the_json_keeps_the_released_keys(name, result):
    today = interface.key_paths(result.to_dict())
    released = {x for case, keys in interface.recorded("result-keys") if case == name for x in keys}
    assert released - today == set()
    assert result.to_dict()["format"] == 1


def test_the_designs_are_screened_without_an_error(problem, result):
    assert result.screened or all(x.lower == x.upper for x in problem.designs.values())
    assert not [note for note in result.notes if "error" in note or "denominator has" in note]

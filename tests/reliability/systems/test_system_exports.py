"""Systems and corrections as NL files and Pyomo models, read by software that is not ours."""

import pyomo.environ as pyo
import pytest
from example_systems import standard
from outside import assert_asl_agrees, objective_of_solution, run_pounce

import rbo_models as rbo


def model(dependence, correct, measure):
    sizes = [rbo.Design(f"size{k}", 2, 12) for k in range(3)]
    wave = rbo.JumpProcess(standard("wave"), rate=2)
    gusts = rbo.DifferentiableProcess(standard("gusts"), omega=3)
    own = standard("own")
    effects = [wave + 0.5 * gusts + 0.05 * own**2, wave + gusts + 0.4 * own, gusts - 0.5 * own]
    modes = [rbo.LimitState(f"mode{k}", sizes[k] - effect) for k, effect in enumerate(effects)]
    system = correct(rbo.SeriesSystem("system", modes, dependence))
    if measure == "index":
        return rbo.Problem(minimize=sum(sizes), subject_to=[system.beta >= 3])
    failures = rbo.Crossings(system)
    loss = failures.mean_loss({"mode0": 100, "mode1": 300, "mode2": 200})
    return rbo.Problem(minimize=sum(sizes) + loss * failures.rate)


def plain(system):
    return system


@pytest.mark.parametrize(
    ("dependence", "correct", "measure", "frozen"),
    [
        ("sum", plain, "rate", None),
        ("independent", plain, "index", None),
        ("independent", plain, "rate", "the order"),
        ("ditlevsen", plain, "rate", "pairs of the modes"),
        ("multinormal", plain, "index", "multinormal integral"),
        ("multinormal", plain, "rate", "multinormal integral"),
        ("sum", rbo.SecondOrder, "index", "SORM correction of 'mode0'"),
        ("sum", rbo.Sampled, "index", "by sampling"),
    ],
)
def test_another_solver_finds_the_same_optimum(dependence, correct, measure, frozen, tmp_path):
    problem, path = model(dependence, correct, measure), tmp_path / "system.nl"
    held = problem.write_nl(path)
    assert any(frozen in text for text in held) if frozen else not held
    program = problem.to_casadi()
    assert_asl_agrees(path, program)
    solution = run_pounce(path)
    verified = problem.read_sol(solution).objective
    assert objective_of_solution(solution, program) == pytest.approx(verified, rel=1e-5)


def test_the_pyomo_model_has_the_corrected_objective():
    problem = model("sum", rbo.SecondOrder, "rate")
    (objective,) = problem.to_pyomo().component_data_objects(pyo.Objective)
    assert pyo.value(objective) == pytest.approx(problem.solve().objective)

"""The arguments of a solve, and what a result offers."""

import json
import pickle

import numpy as np
import pytest
from small_models import cheapest_tie, tie

import rbo_models as rbo
from rbo_models.algebra.assembly import Assembly

SOLVERS = ["ipopt", "joint5", "slsqp", "nested"]


def test_any_expression_can_be_read():
    problem, mode = cheapest_tie()
    result, size = problem.solve(), problem.designs["size"]
    assert result[mode.beta] == pytest.approx(3.5)
    assert result["size"] == result[size] == result.design["size"]
    assert result[[size, 2 * size]] == pytest.approx([8.5, 17])
    assert result[tie(size, "other", load=7).beta] == pytest.approx(1.5)
    with pytest.raises(rbo.ModelError, match="'width' is not part"):
        result[rbo.Design("width")]
    with pytest.raises(rbo.ModelError, match="not a number"):
        result[rbo.sqrt(-size)]


def test_a_changed_parameter_rebuilds_nothing_and_leaves_old_results_alone(monkeypatch):
    problem, mode = cheapest_tie()
    first = problem.solve()
    monkeypatch.setattr(Assembly, "__init__", lambda *_: pytest.fail("built again"))
    problem.parameters["target"].value = 4.5
    assert problem.solve().objective == pytest.approx(3 * 9.5**2)
    assert first[mode.beta] == pytest.approx(3.5)
    assert first[problem.parameters["target"]] == 3.5
    assert first.sensitivities["price"] == pytest.approx(8.5**2)


def test_problems_and_results_pickle():
    problem, mode = cheapest_tie()
    result, mode = pickle.loads(pickle.dumps((problem.solve(), mode)))
    assert result[mode.beta] == pytest.approx(3.5)
    assert result.sensitivities["price"] == pytest.approx(8.5**2)
    assert result.problem.solve(start=result).objective == pytest.approx(3 * 8.5**2)


def test_a_result_is_strict_json_also_with_an_infinite_index():
    size = rbo.Design("size", lower=2, upper=3)
    safe = rbo.LimitState("safe", size - rbo.Uniform("load", lower=0, upper=1))
    data = rbo.Problem(minimize=size, subject_to=[safe.beta >= 3]).solve().to_dict()
    assert json.loads(json.dumps(data, allow_nan=False))["betas"] == {"safe": None}
    assert (data["format"], data["status"], data["design"]) == (1, "optimal", {"size": 2})


@pytest.mark.parametrize("solver", SOLVERS)
def test_limits_stop_a_solve_and_keep_its_last_design(solver):
    x, y = rbo.Design("x", -2, 2, start=-1.2), rbo.Design("y", -2, 2, start=1)
    problem = rbo.Problem(minimize=100 * (y - x**2) ** 2 + (1 - x) ** 2)
    for limit, status in [("max_iterations", "iteration_limit"), ("time_limit", "time_limit")]:
        with pytest.raises(rbo.SolveError, match=limit) as caught:
            problem.solve(solver, **{limit: 2 if limit == "max_iterations" else 1e-9})
        assert caught.value.result.status == status
        assert set(caught.value.result.design) == {"x", "y"}


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_callback_sees_the_steps_and_may_interrupt(solver):
    problem, steps = cheapest_tie()[0], []
    problem.solve(solver, callback=steps.append)
    assert [step.iteration for step in steps[:2]] == [0, 1]

    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        problem.solve(solver, callback=interrupt)
    assert problem.solve(solver).status == "optimal"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"solver": "ipot"}, "no solver 'ipot'"),
        ({"start": {"sise": 3}}, "no design named 'sise'"),
        ({"start": {"size": 300}}, "outside its bounds"),
        ({"start": [3]}, "must map designs"),
        ({"max_iterations": 0}, "max_iterations"),
        ({"time_limit": -1}, "time_limit"),
        ({"options": {"tolerence": 1}}, "tolerence"),
        ({"callback": 3}, "callback"),
    ],
)
def test_wrong_arguments_are_named(arguments, cause):
    with pytest.raises(rbo.ModelError, match=cause):
        cheapest_tie()[0].solve(**arguments)


def test_wrong_problems_are_named():
    x = rbo.Design("x", lower=0, upper=1)
    with pytest.raises(rbo.ModelError, match="one objective"):
        rbo.Problem(minimize=x, maximize=x)
    with pytest.raises(rbo.ModelError, match="'True' is not a constraint"):
        rbo.Problem(minimize=x, subject_to=[1 <= 2])
    with pytest.raises(rbo.ModelError, match="limit is 5,000"):
        rbo.Problem(minimize=sum(rbo.Design(f"x{i}") for i in range(5001)))
    with pytest.raises(rbo.ModelError, match="no finite value"):
        rbo.Problem(minimize=rbo.log(x - 2)).solve()


def test_arrays_of_designs_give_arrays_of_constraints():
    sizes = np.array([rbo.Design(f"size {i}", lower=0, upper=9) for i in range(3)])
    problem = rbo.Problem(minimize=np.array([1, 2, 3]) @ sizes, subject_to=[x >= 2 for x in sizes])
    assert problem.solve()[sizes] == pytest.approx([2, 2, 2])


def test_a_problem_with_nothing_to_choose_is_evaluated():
    size = rbo.Design("size", lower=9, upper=9)
    assert rbo.Problem(maximize=tie(size).beta).solve().objective == pytest.approx(4)
    assert rbo.Problem(maximize=tie(8.0).beta).solve().objective == pytest.approx(3)


def test_a_second_solve_notices_that_other_constraints_are_active():
    x, goal = rbo.Design("x", lower=1, upper=20), rbo.Parameter("goal", 9)
    problem = rbo.Problem(minimize=(x - goal) ** 2 + 1, subject_to=[tie(x).beta >= 3])
    problem.solve()
    for goal.value, size, solver in [
        (10, 10, "newton"),
        (7, 8, "ipopt"),
        (6, 8, "newton"),
        (9, 9, "ipopt"),
        (21, 20, "ipopt"),
        (19, 19, "ipopt"),
    ]:
        result = problem.solve()
        assert (result.design["x"], result.solver) == (pytest.approx(size, rel=1e-6), solver)

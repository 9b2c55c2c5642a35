"""What every solver must do."""

import os
import signal
import time
from dataclasses import replace

import casadi
import numpy as np
import pytest
from outside import need_solver
from programs import hock_schittkowski, objective_and_violation, program

from rbo_models import solvers
from rbo_models.solvers.nlp import Functions, Settings

IN_PROCESS = list(solvers.NAMES)
EVERY = [*IN_PROCESS, "pyomo:pounce"]


def solve(name, nlp, **settings):
    need_solver(name)
    return solvers.solve(name, nlp, Settings(**settings))


@pytest.mark.parametrize("name", EVERY)
@pytest.mark.parametrize("number", [5, 14, 43, 71])
def test_solves_quietly(name, number, capfd):
    nlp, least = hock_schittkowski(number)
    solution = solve(name, nlp)
    assert solution.status == "converged"
    assert objective_and_violation(nlp, solution.x) == pytest.approx((least, 0), abs=1e-6)
    assert solution.iterations > 0 and solution.evaluations > 0
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["ipopt", "joint5", "cyipopt"])
def test_multipliers_belong_to_f_plus_multipliers_times_g(name):
    # Rosen and Suzuki's problem has the multipliers 1, 0 and 2, on rows that must be positive.
    solution = solve(name, hock_schittkowski(43)[0])
    assert solution.multipliers == pytest.approx([-1, 0, -2], abs=1e-6)


@pytest.mark.parametrize("name", EVERY)
def test_parameters_change_without_new_functions(name):
    x, p = casadi.SX.sym("x"), casadi.SX.sym("p")
    functions = Functions(casadi.Function("values", [x, p], [(x - p) ** 2, casadi.SX(0, 1)]))
    nlp = replace(program(lambda a: (a, [], []), [0]), functions=functions)
    for target in (2.0, -3.0):
        found = solve(name, replace(nlp, parameters=np.array([target])))
        assert found.x == pytest.approx([target], abs=1e-6)


@pytest.mark.parametrize("name", EVERY)
def test_iteration_limit(name):
    solution = solve(name, hock_schittkowski(1)[0], max_iterations=3)
    assert (solution.status, solution.iterations) == ("iteration_limit", 3)


@pytest.mark.parametrize("name", EVERY)
def test_time_limit(name):
    solution = solve(
        name, hock_schittkowski(1)[0], time_limit=1e-3, callback=lambda _: time.sleep(2e-3)
    )
    assert (solution.status, solution.iterations) == ("time_limit", 0)


@pytest.mark.parametrize("name", EVERY)
def test_the_callback_sees_the_first_and_the_last_iterate(name):
    nlp, least = hock_schittkowski(71)
    seen = []
    solution = solve(name, nlp, callback=seen.append)
    assert (seen[0].iteration, seen[-1].iteration) == (0, solution.iterations)
    assert seen[0].infeasibility == pytest.approx(12, abs=1)
    assert (seen[-1].objective, seen[-1].infeasibility) == pytest.approx((least, 0), abs=1e-6)


@pytest.mark.parametrize("name", EVERY)
def test_an_error_in_the_callback_reaches_the_caller(name, capfd):
    with pytest.raises(ZeroDivisionError):
        solve(name, hock_schittkowski(1)[0], callback=lambda progress: 1 / progress.iteration)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", IN_PROCESS)
def test_ctrl_c_stops_at_once(name, capfd):
    seen, handler = [], signal.getsignal(signal.SIGINT)

    def interrupt(progress):
        seen.append(progress.iteration)
        if progress.iteration == 2:
            os.kill(os.getpid(), signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        solve(name, hock_schittkowski(1)[0], callback=interrupt)
    assert seen == [0, 1, 2]
    assert signal.getsignal(signal.SIGINT) is handler
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", IN_PROCESS)
def test_functions_may_be_undefined_beyond_the_bounds(name, capfd):
    nlp = program(lambda a, b: (a + a**2.5 + b - casadi.log(b), [], []), [1, 9], [0, 1e-3])
    assert solve(name, nlp).x == pytest.approx([0, 1], abs=1e-4)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", EVERY)
def test_an_undefined_start_is_a_failure_and_no_crash(name, capfd):
    solution = solve(name, program(lambda a: (casadi.sqrt(a), [], []), [-1]))
    assert solution.status != "converged"
    assert np.isfinite(solution.x).all()
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", EVERY)
def test_an_infeasible_program_does_not_converge(name):
    nlp = program(lambda a, b: (a + b, [1 - a**2 - b**2, a + 2 * b - 5], []), [0.1, 0.2])
    status = solve(name, nlp).status
    assert status == "infeasible" if name in ("ipopt", "joint5") else status != "converged"


@pytest.mark.parametrize(
    ("name", "option"),
    [("ipopt", "tol"), ("cyipopt", "tol"), ("joint5", "tolerance"), ("slsqp", "ftol")],
)
def test_options_reach_the_solver(name, option):
    nlp, _ = hock_schittkowski(26)
    assert solve(name, nlp, options={option: 1e-2}).iterations < solve(name, nlp).iterations
    with pytest.raises(solvers.SolverSetupError, match="tolerence"):
        solve(name, nlp, options={"tolerence": 1e-3})
    with pytest.raises(solvers.SolverSetupError, match=option):
        solve(name, nlp, options={option: "tight"})


def test_a_pyomo_solver_that_refuses_an_option_says_so():
    solution = solve("pyomo:pounce", hock_schittkowski(1)[0], options={"tolerence": 1})
    assert solution.status == "failed" and "tolerence" in solution.message


@pytest.mark.parametrize("name", ["ipopt", "joint5", "slsqp"])
def test_verbose_prints_the_iterations(name, capfd):
    solve(name, hock_schittkowski(71)[0], verbose=True)
    assert "objective" in capfd.readouterr().out


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("snopt", "one of ipopt, joint5"),
        ("pyomo:absent", "PATH"),
        ("pyomo:", "PATH"),
        (3, "one of"),
    ],
)
def test_unknown_solvers(name, message, capfd):
    with pytest.raises(solvers.SolverSetupError, match=message):
        solvers.require(name)
    assert capfd.readouterr() == ("", "")


def test_a_missing_solver_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr(solvers, "find_spec", lambda name: None)
    with pytest.raises(solvers.SolverSetupError, match=r"pip install 'rbo-models\[cyipopt\]'"):
        solvers.require("cyipopt")


@pytest.mark.parametrize("name", ["slsqp", "joint5"])
def test_dense_solvers_refuse_large_programs(name):
    small = program(lambda a: (a, [], []), [0])
    solution = solve(name, replace(small, start=np.zeros(5000)))
    assert solution.status == "failed" and "at most" in solution.message

"""What a solve says when a solver, a model or a callback fails on the way."""

import pytest
from small_models import tie

import rbo_models as rbo
from rbo_models import solvers
from rbo_models.deadline import OutOfTime
from rbo_models.problem.loop import basins


def sized_tie(start=None):
    size = rbo.Design("size", lower=1, upper=20, start=start)
    return rbo.Problem(minimize=size, subject_to=[tie(size).beta >= 3])


def raising(error):
    def run(*_, **__):
        raise error

    return run


def test_a_solver_that_did_not_run_gives_its_own_error():
    with pytest.raises(rbo.SolveError, match=r"tolerance.*not a valid option") as caught:
        sized_tie(start=2).solve("pyomo:pounce", options={"tolerance": 1e-8})
    assert caught.value.result.status == "failed"


def test_a_solver_that_breaks_down_has_failed_and_the_next_one_takes_over(monkeypatch):
    solve = solvers.solve
    broken = raising(ZeroDivisionError("float division by zero"))
    monkeypatch.setattr(solvers, "solve", lambda x, *y: (broken if x == "ipopt" else solve)(x, *y))
    with pytest.raises(rbo.SolveError, match=r"\(failed\).*ipopt broke down.*division by zero"):
        sized_tie(start=2).solve("ipopt")
    assert sized_tie(start=2).solve().objective == pytest.approx(8)


def test_an_error_of_a_black_box_at_another_start_does_not_lose_the_optimum():
    def margin(size, load):
        if size > 15:
            raise RuntimeError("the mesh is distorted")
        return size - load

    size = rbo.Design("size", lower=1, upper=20, start=9)
    mode = rbo.LimitState("g", rbo.BlackBox("fe", margin, [size, rbo.Normal("load", 5, 1)]))
    result = rbo.Problem(minimize=size, subject_to=[mode.beta >= 3]).solve(starts=8)
    assert result.objective == pytest.approx(8)


def test_an_error_in_the_screening_is_noted_beside_the_optimum(monkeypatch):
    monkeypatch.setattr(basins, "Screening", raising(FloatingPointError("overflow")))
    result = sized_tie().solve()
    assert result.objective == pytest.approx(8)
    assert any("ended with this error" in note and "overflow" in note for note in result.notes)


def test_an_optimum_stands_if_the_time_runs_out_in_the_screening(monkeypatch):
    monkeypatch.setattr(basins, "Screening", raising(OutOfTime()))
    result = sized_tie().solve()
    assert result.objective == pytest.approx(8)
    assert any("time limit has ended the search" in note for note in result.notes)


def test_an_error_of_the_callback_stops_the_solve_also_at_a_later_start():
    runs = []

    def callback(progress):
        runs.append(progress.iteration == 0)
        if sum(runs) > 3:
            raise KeyError("enough")

    with pytest.raises(KeyError, match="enough"):
        sized_tie().solve(starts=9, callback=callback)


def test_a_callback_may_stop_the_solve_as_it_would_in_scipy():
    with pytest.raises(StopIteration):
        sized_tie().solve(callback=raising(StopIteration()))

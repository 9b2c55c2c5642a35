"""The time limit and Ctrl-C reach every long computation, and leave the model fit for use."""

import itertools
import math
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import casadi
import numpy as np
import pytest

import rbo_models as rbo
from rbo_models import cases, deadline
from rbo_models.algebra.building import stoppable
from rbo_models.algebra.checkpoint import checkpoint
from rbo_models.algebra.kernel import Batched
from rbo_models.deadline import OutOfTime, deadline_in
from rbo_models.solvers.interrupts import keeping_interrupts

LIMIT = 1e6
KINDS = ["ten-bar-truss", "frame-system", "earthquake", "age-replacement", "plan-constant-benefit"]


class Clock:
    """Stands still, but for one event at a chosen reading."""

    def __init__(self):
        self.now, self.readings, self.events = 0.0, 0, {}

    def monotonic(self):
        self.readings += 1
        self.events.pop(self.readings, lambda: None)()
        return self.now

    def run_out(self):
        self.now += 2 * LIMIT


def ctrl_c():
    signal.raise_signal(signal.SIGINT)


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    monkeypatch.setattr(deadline, "time", SimpleNamespace(monotonic=clock.monotonic))
    return clock


@pytest.fixture(autouse=True)
def silent(capfd):
    """CasADi prints what it cannot raise."""
    handler = signal.getsignal(signal.SIGINT)
    yield
    assert capfd.readouterr() == ("", "")
    assert signal.getsignal(signal.SIGINT) is handler


def assert_stops(problem, how, solver="auto", **options):
    if how == "ctrl-c":
        with pytest.raises(KeyboardInterrupt):
            problem.solve(solver, **options)
        return
    with pytest.raises(rbo.SolveError) as caught:
        problem.solve(solver, time_limit=LIMIT, **options)
    assert caught.value.result.status == "time_limit"


@pytest.mark.parametrize("how", ["time limit", "ctrl-c"])
@pytest.mark.parametrize("name", KINDS)
def test_a_solve_stops_anywhere_and_can_be_repeated(clock, name, how):
    problem, case = cases.load(name), cases.describe(name)
    for reading in (15, 30, 60, 100):
        clock.events = {clock.readings + reading: ctrl_c if how == "ctrl-c" else clock.run_out}
        assert_stops(problem, how)
    assert problem.solve().objective == pytest.approx(case.reference, rel=case.tolerance)


@pytest.mark.parametrize("how", ["time limit", "ctrl-c"])
@pytest.mark.parametrize("solver", ["ipopt", "joint5", "cyipopt"])
def test_a_linear_system_stops_beneath_a_solver(clock, solver, how):
    if solver == "cyipopt":
        pytest.importorskip("cyipopt")

    def stop_soon(progress):
        if progress.iteration == 1:
            clock.events = {clock.readings + 2: ctrl_c if how == "ctrl-c" else clock.run_out}

    area = rbo.Design("area", 1, 50)
    (sag,) = rbo.solve_linear([[area]], [rbo.Normal("load", 10, 2)])
    problem = rbo.Problem(minimize=area, subject_to=[rbo.LimitState("tie", 4 - sag).beta >= 3])
    assert_stops(problem, how, solver, callback=stop_soon)
    assert problem.solve(solver).objective == pytest.approx((10 + 3 * 2) / 4, rel=1e-6)


def test_a_slow_refinement_of_a_grid_stops(clock):
    wall = rbo.Design("wall", lower=8, upper=25)
    lost = rbo.minimum(rbo.Lognormal("v", mean=0.15, cov=0.45) * rbo.time / wall, 1)
    intact = rbo.Lognormal("X", mean=1, cov=0.08) * 2 * wall * 500 / (500 - wall)
    g = intact * (1 - lost) / (1 - lost / 1.5) - rbo.Gumbel("p", mean=12, cov=0.06)
    causes = [rbo.Cause(rbo.LimitState("burst", g), 1500)]
    life = rbo.LifeCycle(15 + 2 * wall, causes=causes, discount=0.04)
    clock.events = {clock.readings + 200: clock.run_out}
    last = min(clock.events)
    assert_stops(rbo.Problem(minimize=life.total_cost), "time limit")
    assert last <= clock.readings < last + 10


def boxed_tie(on_call):
    """The least area is (10 + 3 * 2) / 4."""
    calls = itertools.count(1)

    def stress(area, load):
        on_call(next(calls))
        return load / area

    area = rbo.Design("area", 1, 50)
    box = rbo.BlackBox("stress", stress, [area, rbo.Normal("load", 10, 2)])
    return rbo.Problem(minimize=area, subject_to=[rbo.LimitState("tie", 4 - box).beta >= 3]), box


@pytest.mark.parametrize("how", ["time limit", "ctrl-c"])
@pytest.mark.parametrize("solver", ["ipopt", "joint5", "slsqp", "nested"])
@pytest.mark.parametrize("last", [1, 12, 30, 45])
def test_a_black_box_is_not_run_again_after_the_stop(clock, solver, last, how):
    stop = ctrl_c if how == "ctrl-c" else clock.run_out
    problem, box = boxed_tie(lambda call: stop() if call == last else None)
    assert_stops(problem, how, solver)
    assert box.calls == last
    assert problem.solve(solver).objective == pytest.approx(4, rel=1e-6)


@pytest.mark.parametrize("workers", [0, 1])
def test_sampling_stops(clock, workers):
    is_stopped, runs = threading.Event(), []

    def margin(u):
        runs.append(u)
        if len(runs) == 150:
            clock.run_out()
            is_stopped.wait(30 * workers)
        return 2 - u

    box = rbo.BlackBox("margin", margin, [rbo.Normal("u", 0, 1)])
    with ThreadPoolExecutor(1) as pool:
        with pytest.raises(OutOfTime), deadline_in(LIMIT):
            rbo.sample(rbo.LimitState("g", box), method="crude", executor=pool if workers else None)
        assert len(runs) == 150
        is_stopped.set()


def test_a_long_batch_stops_between_its_chunks(clock):
    x = casadi.SX.sym("x")
    clock.events = {3: clock.run_out}
    with pytest.raises(OutOfTime), deadline_in(LIMIT):
        Batched(casadi.Function("square", [x], [x**2]))(np.ones((5000, 1)))


@pytest.mark.parametrize("error", [OutOfTime, KeyboardInterrupt])
def test_nobody_waits_for_the_end_of_a_large_build(clock, error):
    formula, may_end = casadi.sumsqr(casadi.SX.sym("x", 2000)), threading.Event()
    clock.events = {4: clock.run_out if error is OutOfTime else ctrl_c}
    with pytest.raises(error), deadline_in(LIMIT):
        stoppable(lambda: may_end.wait(30), formula)
    may_end.set()
    assert stoppable(lambda: math.pi, formula) == math.pi


def test_an_abandoned_build_does_not_hold_up_the_exit():
    formula = casadi.sumsqr(casadi.SX.sym("x", 2000))
    assert stoppable(threading.current_thread, formula).daemon
    with pytest.raises(ZeroDivisionError):
        stoppable(lambda: 1 / 0, formula)


def test_a_swallowed_ctrl_c_is_raised_at_the_next_checkpoint():
    def swallow():
        try:
            ctrl_c()
        except KeyboardInterrupt:  # as CasADi does while it converts arguments
            return

    with keeping_interrupts():
        swallow()
        with pytest.raises(KeyboardInterrupt):
            checkpoint()
    with pytest.raises(KeyboardInterrupt), keeping_interrupts():
        swallow()
    checkpoint()

"""Surrogates: few runs, answers that runs confirm, and a formula for exports."""

import importlib.util
import math
import pickle
from importlib.util import find_spec

import casadi
import cloudpickle
import numpy as np
import pytest
from black_boxes import buckling_column, youn_choi
from outside import need, run_pounce
from scipy.special import ndtr

import rbo_models as rbo
from rbo_models.reliability.black_box.derivatives.expansion import Need, Request
from rbo_models.reliability.black_box.surrogate.process import (
    GaussianProcess,
    Scaling,
    first_kernel,
)

X, Y = rbo.Normal("x", 0, 1), rbo.Normal("y", 0, 1)


@pytest.fixture(autouse=True)
def scikit_learn():
    need(find_spec("sklearn"), "scikit-learn: pip install 'rbo-models[surrogate]'")


def least_size(run, target=3, **options):
    size = rbo.Design("size", lower=1, upper=10)
    box = rbo.BlackBox("fe", run, [size, X, Y], surrogate=True, **options)
    return rbo.Problem(minimize=size, subject_to=[rbo.LimitState("g", box).beta >= target])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("make", [youn_choi, buckling_column])
def test_forty_runs_give_the_optimum(make, seed):
    problem, box, optimum = make(surrogate=True, seed=seed)
    result = problem.solve()
    assert result.objective == pytest.approx(optimum, rel=1e-3)
    assert result.details["fe"]["calls"] == box.calls <= 40
    assert "Real runs confirm" in result.notes[0] and "rests on the surrogate" in result.notes[0]


def test_sampling_costs_no_runs_and_says_so():
    problem, box, optimum = buckling_column(surrogate=True, digits=5)
    result = pickle.loads(cloudpickle.dumps(problem.solve()))
    runs = box.calls
    audit = result.check()
    assert audit.passed and audit.rows[0].samples > 1000
    assert "evaluated on the surrogate" in audit.notes[0]
    assert problem.solve().objective == pytest.approx(optimum, rel=1e-3)
    assert box.calls <= runs + 2


def test_an_export_holds_the_mean_and_its_solution_is_confirmed(tmp_path):
    problem, _, optimum = youn_choi(surrogate=True)
    (frozen,) = problem.write_nl(tmp_path / "model.nl")
    assert "mean of its surrogate" in frozen

    in_another_process = youn_choi(surrogate=True).problem
    result = in_another_process.read_sol(run_pounce(tmp_path / "model.nl"))
    assert result.objective == pytest.approx(optimum, rel=1e-3)
    assert any("Real runs confirm" in note for note in result.notes)


def test_an_analysis_is_confirmed_too():
    box = rbo.BlackBox("fe", lambda x, y: 3 + 0.2 * (x - 0.5) ** 2 - y, [X, Y], surrogate=True)
    x = np.linspace(-1, 1, 20001)
    found = rbo.LimitState("g", box).analyze()
    assert found.beta == pytest.approx(np.hypot(x, 3 + 0.2 * (x - 0.5) ** 2).min(), abs=2e-3)
    assert box.calls < 30 and "Real runs confirm" in found.notes[0]


def test_a_failure_that_the_first_runs_miss_gives_no_false_optimum():
    """The second mode lies where no first run goes, and governs."""

    def run(size, x, y):
        return min(size - x, size + 30 - 10 * y) if y > 3.1 else size - x

    size = least_size(run, target=3.6).solve().objective
    assert (size + 30) / 10 == pytest.approx(3.6, abs=1e-3)


def test_designs_over_many_decades_get_a_local_surrogate():
    area = rbo.Design("area", lower=1e-3, upper=1e6)
    variables = [rbo.Lognormal("r", mean=30, cov=0.1), rbo.Lognormal("s", mean=100, cov=0.2)]
    box = rbo.BlackBox("fe", lambda a, r, s: r - s / a, [area, *variables], surrogate=True)
    result = rbo.Problem(minimize=area, subject_to=[rbo.LimitState("g", box).beta >= 3]).solve()
    exact = 100 / 30 * math.sqrt(1.01 / 1.04) * math.exp(3 * math.sqrt(math.log(1.01 * 1.04)))
    assert result.objective == pytest.approx(exact, rel=1e-3)
    assert "Real runs confirm" in result.notes[0]


def test_lost_runs_end_the_use_of_a_surrogate(tmp_path):
    problem = least_size(lambda d, x, y: d - x if y < d / 2 else None, undefined="failure")
    result = problem.solve()
    assert result.objective == pytest.approx(6, rel=1e-4)
    assert any("given up, since it has no value" in note for note in result.notes)
    with pytest.raises(rbo.ModelError, match="given up"):
        problem.write_nl(tmp_path / "model.nl")


def test_only_runs_call_a_problem_infeasible():
    with pytest.raises(rbo.SolveError, match="infeasible") as caught:
        least_size(lambda d, x, y: d - 4 * x - y).solve()
    assert "real runs alone" in caught.value.result.notes[-1]


def test_a_surrogate_in_an_ageing_limit_state():
    box = rbo.BlackBox("fe", lambda x, y: 0.6 * x + 0.8 * y, [X, Y], surrogate=True)
    life = rbo.Ageing(rbo.LimitState("g", 5 - 0.1 * rbo.time - box))
    assert life.cdf(20).evaluate() == pytest.approx(ndtr(-3), rel=1e-2)


@pytest.mark.parametrize("sign", [0.0, 1.0])
def test_the_mean_is_that_of_scikit_learn_and_has_exact_derivatives(sign):
    x = np.random.default_rng(0).uniform(1, 3, (15, 2))
    y = x[:, 0] ** 2 / x[:, 1] + np.sin(x[:, 1]) + 1
    scaling = Scaling.of(x, y, np.array([0.1, 1e3]), sign)
    process, at = GaussianProcess(x, y, scaling, first_kernel(2), True), np.array([[1.7, 2.2]])
    theirs = process._regressor.predict(scaling.inputs(at))
    assert scaling.outputs(process.mean(at)) == pytest.approx(theirs, abs=1e-7)

    process.interpolate(x[:4], y[:4] + 0.01, np.full((4, 2), 0.2))
    assert process.mean(x[:4]) == pytest.approx(y[:4] + 0.01, abs=1e-5)
    symbols = casadi.SX.sym("x", 2)
    formula = process.symbolic(*casadi.vertsplit(symbols))
    exact = casadi.Function("f", [symbols], [formula, *casadi.hessian(formula, symbols)[::-1]])
    both = np.ones(2, dtype=bool)
    found = process.expand(Request(0, at, at, both, both, Need.HESSIAN, both))
    for ours, theirs in zip(found, exact(at[0]), strict=False):
        assert ours.ravel() == pytest.approx(theirs.full().ravel(), abs=1e-6)


def test_limits_are_refused_before_any_run(monkeypatch):
    many = [rbo.Normal(f"x{k}", 0, 1) for k in range(31)]
    with pytest.raises(rbo.ModelError, match="limit for a surrogate is 30"):
        rbo.BlackBox("fe", pytest.fail, many, surrogate=True)
    with pytest.raises(rbo.ModelError, match="depends on time"):
        rbo.BlackBox("fe", pytest.fail, [X, rbo.time], surrogate=True)
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(rbo.ModelError, match=r"rbo-models\[surrogate\]"):
        rbo.BlackBox("fe", pytest.fail, [X], surrogate=True)


def sized(run, target, **options):
    size = rbo.Design("size", lower=1, upper=10)
    box = rbo.BlackBox("fe", run, [size, X, Y, rbo.Normal("z", 0, 1)], surrogate=True, **options)
    limit = rbo.LimitState("g", box).beta >= target
    return rbo.Problem(minimize=size, subject_to=[limit]).solve().objective


def test_a_failure_between_the_axes_gives_no_false_optimum():
    # On the sphere, y z is at most half of what x leaves of the squared radius.
    x = np.linspace(0, 3.8, 10001)
    exact = np.max(x + 0.012 * ((3.8**2 - x**2) / 2) ** 3)
    found = sized(lambda size, x, y, z: size - x - 0.012 * (y * z) ** 3, 3.8)
    assert found == pytest.approx(exact, rel=2e-3)


def test_lost_runs_between_the_axes_are_not_forgotten():
    def run(size, x, y, z):
        return None if y > 0 and y * z > 0.6 * size else size - x

    assert sized(run, 3, undefined="failure") == pytest.approx(3**2 / 2 / 0.6, rel=1e-3)

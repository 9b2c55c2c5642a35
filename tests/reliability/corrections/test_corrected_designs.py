"""The check of a result by sampling, and designs that are corrected by it."""

import json
import math
import pickle

import numpy as np
import published
import pytest
from example_systems import planes, standard
from scipy import optimize, stats
from scipy.special import ndtr, ndtri

import rbo_models as rbo
from rbo_models.problem.loop.analyzer import Analyzer
from rbo_models.problem.result import unanalysed_result
from rbo_models.solvers.nlp import Settings

IMPACT = published.DESIGN["side_impact"]


def simulated_indices(design, count=400_000):
    """Crude Monte Carlo on the statement's own formulas."""
    random, names = np.random.default_rng(7), dict(design)
    for name, (_, mean, std) in IMPACT["random"].items():
        names[name] = random.normal(eval(str(mean), dict(design)), std, count)
    return {
        name: -ndtri(np.mean(eval(g, names) <= 0)) for name, g in IMPACT["limit_states"].items()
    }


def exponentials(level, count=8):
    """Fails with the probability of a gamma distribution, which FORM overstates by far."""
    parts = [rbo.Exponential(f"x{i}", mean=1, std=1) for i in range(count)]
    return rbo.LimitState("sum", sum(parts) - level)


def test_the_check_finds_the_side_impact_unsafe():
    result = published.design_problem("side_impact").solve()
    audit = result.check()
    rows = {row.name: row for row in audit.rows}
    assert rows["g8"].is_off and not rows["g4"].is_off and not audit.passed
    assert rows["g8"].sampled == pytest.approx(simulated_indices(result.design)["g8"], abs=0.04)
    assert any("'g8' is less safe" in text for text in audit.warnings)
    assert any("constraint 'g8.beta >=" in text for text in audit.warnings)
    assert json.loads(json.dumps(audit.to_dict(), allow_nan=False))["passed"] is False


def test_the_side_impact_corrected_by_sampling():
    objective, modes = published.design_model("side_impact")
    target = IMPACT["target_beta"]
    limits = [rbo.Sampled(mode).beta >= target for mode in modes.values()]
    betas = simulated_indices(rbo.Problem(minimize=objective, subject_to=limits).solve().design)
    assert min(betas.values()) > target - 0.03
    assert betas["g8"] < target + 0.03


def test_a_plane_passes_the_check():
    level = rbo.Design("level", 1, 6)
    (mode,) = planes([level], [[0.6, 0.8]])
    result = rbo.Problem(minimize=level + 1000 * mode.probability).solve()
    audit = result.check()
    assert audit.passed
    assert audit.objective == pytest.approx(result.objective, rel=0.01)
    assert not result.check(method="crude", max_samples=100).passed
    with pytest.raises(rbo.ModelError, match="tolerance of a check"):
        result.check(tolerance=-1)


@pytest.mark.parametrize("solver", ["ipopt", "joint5"])
def test_a_corrected_design_meets_its_target_in_fact(solver):
    level = rbo.Design("level", 0.5, 8)
    problem = rbo.Problem(maximize=level, subject_to=[rbo.Sampled(exponentials(level)).beta >= 3])
    result = pickle.loads(pickle.dumps(problem)).solve(solver)
    assert -ndtri(stats.gamma(8).cdf(result.objective)) == pytest.approx(3, abs=0.012)
    assert result.betas["sum (sampled)"] == pytest.approx(3)
    assert result.check().passed


def test_an_expected_loss_is_corrected_by_sampling():
    level = rbo.Design("level", 0.5, 8)
    result = rbo.Problem(
        minimize=100 * rbo.Sampled(exponentials(level)).probability - level
    ).solve()
    exact = optimize.minimize_scalar(lambda x: 100 * stats.gamma(8).cdf(x) - x, bounds=(0.5, 5))
    assert result["level"] == pytest.approx(exact.x, rel=0.02)


def test_a_rate_is_corrected_by_sampling():
    level = rbo.Design("level", 1, 40)
    sway = rbo.DifferentiableProcess(standard("sway"), omega=2 * math.pi)
    both_ways = rbo.Crossings(rbo.Sampled(rbo.LimitState("sway", level - sway**2)))
    result = rbo.Problem(minimize=level, subject_to=[both_ways.rate <= 1e-3]).solve()
    assert 2 * math.exp(-result.objective / 2) == pytest.approx(1e-3, rel=0.04)


def test_too_few_samples_give_no_answer():
    level = rbo.Design("level", 1, 6)
    blind = rbo.Sampled(planes([level], [[1]])[0], method="crude", max_samples=1000)
    with pytest.raises(rbo.SolveError, match="Sampling cannot correct"):
        rbo.Problem(minimize=level, subject_to=[blind.beta >= 4.5]).solve()


def test_the_check_looks_into_an_ageing_limit_state():
    spare = rbo.Design("spare", 0, 3)
    life = rbo.LifeCycle(
        cost=1 + spare,
        discount=0.05,
        causes=[rbo.Cause(rbo.Ageing(exponentials(0.1 * rbo.time - spare)), loss=10)],
    )
    result = rbo.Problem(minimize=life.total_cost).solve()
    (row,) = result.check().rows
    level = 0.1 * float(row.name.removeprefix("sum at age ")) - result["spare"]
    assert row.interval[0] < -ndtri(stats.gamma(8).cdf(level)) < row.interval[1]
    assert row.is_off


def test_the_check_looks_into_a_risk_integral():
    level, hazard = rbo.Design("level", 1, 6), standard("hazard")
    both_ways = rbo.LimitState("mode", level - 0.6 * hazard - 0.8 * abs(standard("sway")))
    risk = rbo.expectation(both_ways.probability, over=hazard)
    audit = rbo.Problem(minimize=level, subject_to=[risk <= ndtr(-4)]).solve().check()
    (row,) = audit.rows
    assert row.used == pytest.approx(4, abs=1e-3)
    assert ndtr(-row.sampled) == pytest.approx(2 * ndtr(-4), rel=0.07)
    assert not audit.passed


def test_what_the_check_cannot_sample_does_not_pass():
    level, hazard = rbo.Design("level", 1, 6), standard("hazard")
    curved = rbo.SecondOrder(rbo.LimitState("mode", level - 0.3 * hazard - standard("load")))
    risk = rbo.expectation(curved.probability, over=hazard, name="risk")
    audit = rbo.Problem(minimize=level + 100 * risk).solve().check()
    assert "'risk' was not checked" in audit.warnings[0]


def test_the_check_of_a_result_that_was_never_analysed():
    size = rbo.Design("size", lower=1, upper=9, start=3)
    load = rbo.Normal("load", mean=0, std=0.6)
    mode = rbo.LimitState("tie", size - load - rbo.Normal("scatter", mean=0, std=0.8))
    problem = rbo.Problem(minimize=size + 1e3 * rbo.expectation(mode.probability, load))
    analyzer = Analyzer(problem._model, Settings())
    result = unanalysed_result(problem, analyzer, problem._model.begin(), "auto", 0.0)
    (row,) = result.check().rows
    assert row.used == pytest.approx(3, abs=2e-3) and row.sampled == pytest.approx(3, abs=0.03)

"""Twenty published problems, with default options. They hold saddles, corners and rival points."""

import math

import pytest
from published import DESIGN, RELIABILITY, design_model, limit_state

import rbo_models as rbo


@pytest.mark.parametrize("name", RELIABILITY)
def test_form_finds_the_nearest_failure_point(name):
    record = RELIABILITY[name]
    analysis = limit_state(name).analyze()

    assert analysis.beta == pytest.approx(record["form_beta"], abs=1e-5)
    point = [analysis.standard_point[variable] for variable in record["random"]]
    nearest = [x for x in record["design_points"] if x["beta"] < record["form_beta"] + 1e-5]
    assert min(math.dist(point, x["u"]) for x in nearest) < 5e-3


@pytest.mark.parametrize("name", DESIGN)
def test_design_problem_reaches_its_optimum(name):
    record = DESIGN[name]
    objective, modes = design_model(name)
    constraints = [mode.beta >= record["target_beta"] for mode in modes.values()]
    result = rbo.Problem(minimize=objective, subject_to=constraints).solve()

    assert result.status == "optimal"
    assert result.objective == pytest.approx(record["objective"], rel=1e-5)
    assert result.design == pytest.approx(record["optimum"], rel=2e-3)
    for label, beta in record["beta"].items():
        found = result[modes[label].beta]
        assert found > 11.9 if beta is None else found == pytest.approx(beta, abs=2e-3), label

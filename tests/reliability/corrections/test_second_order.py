"""SORM, against its closed forms on paraboloids and the recomputed concrete column."""

import math

import numpy as np
import published
import pytest
from example_systems import column, column_problem, standard
from scipy import optimize, stats
from scipy.special import ndtr, ndtri

import rbo_models as rbo


def paraboloid(beta, curvatures, name="bowl"):
    bend = sum(k / 2 * standard(f"{name}{i}") ** 2 for i, k in enumerate(curvatures))
    return rbo.LimitState(name, beta + bend - standard(f"{name}_axis"))


def breitung(beta, curvatures):
    return ndtr(-beta) / np.sqrt(np.prod(1 + beta * np.array(curvatures)))


@pytest.mark.parametrize("curvatures", [[0.0], [0.3], [-0.2, 0.1, 0.5]])
def test_both_formulas_on_a_paraboloid(curvatures):
    found = rbo.SecondOrder(paraboloid(3, curvatures)).analyze()
    assert found.probability == pytest.approx(breitung(3, curvatures), rel=1e-7)
    assert found.curvatures == pytest.approx(curvatures, abs=1e-8)
    hazard = stats.norm.pdf(3) / ndtr(-3)
    other = rbo.SecondOrder(paraboloid(3, curvatures), "hohenbichler-rackwitz").analyze()
    assert other.factor == pytest.approx(np.prod(1 + hazard * np.array(curvatures)) ** -0.5)


def test_where_the_medians_fail_the_formula_gives_survival():
    found = rbo.SecondOrder(paraboloid(-3, [-0.3])).analyze()
    assert ndtr(found.beta) == pytest.approx(breitung(3, [0.3]))


def test_the_concrete_column():
    _, crushing, _ = column()
    design, curved = {"side": 0.59, "steel": 0.0015}, rbo.SecondOrder(crushing)
    assert curved.analyze(design).factor == pytest.approx(1.17462, abs=1e-5)
    assert rbo.Crossings(curved).rate.evaluate(design) == pytest.approx(1.53071e-5, rel=1e-5)


@pytest.mark.parametrize("solver", ["ipopt", "joint5"])
@pytest.mark.parametrize(("form", "benefit"), [("weighted", 0.812234), ("simple", 0.810542)])
def test_the_optimum_of_the_concrete_column(form, benefit, solver):
    result = column_problem(rbo.SecondOrder, form).solve(solver)
    assert result.objective == pytest.approx(benefit, abs=1e-6)


def test_a_design_that_only_bends_the_surface_is_optimized_too():
    level, bend = rbo.Design("level", 1, 6), rbo.Design("bend", 0, 2)
    curved = rbo.SecondOrder(paraboloid(level, [bend]))
    result = rbo.Problem(minimize=level + bend**2, subject_to=[curved.beta >= 3.5]).solve()

    def cost(k):
        return optimize.brentq(lambda x: ndtri(breitung(x, [k])) + 3.5, 1, 6) + k**2

    exact = optimize.minimize_scalar(cost, bounds=(0, 2))
    assert exact.x > 0.1
    assert result.objective == pytest.approx(exact.fun, rel=1e-6)


def test_each_mode_of_a_system_is_corrected():
    modes = [paraboloid(3, [0.4], "first"), paraboloid(3.2, [-0.1], "second")]
    system = rbo.SecondOrder(rbo.SeriesSystem("system", modes, "sum"))
    assert system.analyze().probability == pytest.approx(breitung(3, [0.4]) + breitung(3.2, [-0.1]))


def test_a_black_box_has_its_curvatures_by_differences():
    box = rbo.BlackBox("box", lambda x, y: 3 + 0.15 * x * x - y, [standard("x"), standard("y")])
    found = rbo.SecondOrder(rbo.LimitState("bowl", box)).analyze()
    assert found.probability == pytest.approx(breitung(3, [0.3]), rel=1e-3)


def test_a_pole_of_the_formula_is_refused():
    near_pole = paraboloid(3, [-0.31])
    assert any("may be far off" in note for note in rbo.SecondOrder(near_pole).analyze().notes)
    with pytest.raises(rbo.ModelError, match=r"not valid for 'bowl'.*curvature -0\.31"):
        rbo.SecondOrder(near_pole, "hohenbichler-rackwitz").analyze()


def test_an_optimum_where_the_formula_is_not_valid_is_no_answer():
    level = rbo.Design("level", 1, 6)
    sphere = rbo.LimitState("sphere", level**2 - standard("x") ** 2 - 0.99 * standard("y") ** 2)
    with pytest.raises(rbo.SolveError, match="not valid for 'sphere'"):
        rbo.Problem(minimize=level, subject_to=[rbo.SecondOrder(sphere).beta >= 3]).solve()


def test_corners_and_other_design_points_are_pointed_out():
    with pytest.raises(rbo.ModelError, match="lies on a corner"):
        rbo.SecondOrder(published.limit_state("RP25")).analyze()
    notes = rbo.SecondOrder(published.limit_state("RP75")).analyze().notes
    assert any("another design point" in note for note in notes)


def test_a_limit_state_that_cannot_fail_stays_so():
    safe = rbo.LimitState("safe", 2 - rbo.Uniform("x", lower=0, upper=1))
    assert rbo.SecondOrder(safe).analyze().beta == math.inf


def test_wrong_uses_are_refused():
    with pytest.raises(rbo.ModelError, match="no formula 'tvedt'"):
        rbo.SecondOrder(paraboloid(3, [0.1]), "tvedt")
    with pytest.raises(rbo.ModelError, match="corrected already"):
        rbo.SecondOrder(rbo.Sampled(paraboloid(3, [0.1])))

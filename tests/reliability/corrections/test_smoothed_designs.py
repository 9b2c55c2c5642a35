"""Designs against sampled events that the first-order index cannot follow."""

import math

import pytest
from example_systems import standard
from outside import assert_asl_agrees, run_pounce
from scipy import integrate, optimize, stats
from scipy.special import ndtr, ndtri

import rbo_models as rbo

X, Y = standard("x"), standard("y")


def least(cost, *limits):
    return rbo.Problem(minimize=cost, subject_to=limits).solve(starts=1)


def triangle(size, name=""):
    """Fails with the probability (2 - size)**2 / 2 near the end of its range."""
    total = rbo.Uniform(f"a{name}", 0, 1) + rbo.Uniform(f"b{name}", 0, 1)
    return rbo.LimitState(f"sum{name}", size - total)


@pytest.mark.parametrize(("method", "cov"), [("importance", 0.01), ("subset", 0.05)])
def test_a_narrow_wedge(method, cov):
    size = rbo.Design("size", 0, 8)
    wedge = rbo.LimitState("wedge", rbo.maximum(size - X + 100 * Y, size - X - 100 * Y))
    result = least(size, rbo.Sampled(wedge, method=method, cov=cov).beta >= 3.8)
    half = integrate.quad(lambda u: stats.norm.pdf(u) * ndtr(-result.objective - 100 * u), 0, 0.1)
    assert 2 * half[0] == pytest.approx(ndtr(-3.8), rel=3.5 * cov)
    assert result.check(method=method, cov=0.05).passed


def test_members_in_parallel_share_the_duty():
    sizes = [rbo.Design(f"size {k}", 0, 5) for k in range(3)]
    modes = [rbo.LimitState(x.name, x - standard(f"load of {x.name}")) for x in sizes]
    system = rbo.Sampled(rbo.ParallelSystem("system", modes))
    result = least(sum(x**2 for x in sizes), system.beta >= 4)
    assert result.objective == pytest.approx(3 * ndtri(ndtr(-4) ** (1 / 3)) ** 2, rel=0.008)


@pytest.mark.parametrize("start", [-0.5, 4], ids=["always fails", "cannot fail"])
def test_bounded_variables_from_any_start(start):
    size = rbo.Design("size", -1, 5, start=start)
    result = least(size, rbo.Sampled(triangle(size)).beta >= 4)
    assert (2 - result.objective) ** 2 / 2 == pytest.approx(ndtr(-4), rel=0.04)


def test_expected_losses_of_two_bounded_modes():
    a, b = rbo.Design("first", 0, 5), rbo.Design("second", 0, 5)
    system = rbo.SeriesSystem("system", [triangle(a, "1"), triangle(b, "2")])
    result = least(a + 2 * b + 100 * rbo.Sampled(system).probability)
    assert (2 - result["first"], 2 - result["second"]) == pytest.approx((0.01, 0.02), rel=0.15)


def test_an_optimum_at_the_very_end_of_the_range():
    size = rbo.Design("size", 0, 5)
    mode = rbo.Sampled(rbo.LimitState("mode", size - rbo.Uniform("load", 0, 1)))
    assert least(size + 100 * mode.probability).objective == pytest.approx(1, abs=1e-4)


def test_subset_simulation_designs_against_a_jump():
    size = rbo.Design("size", 0, 9)
    jump = rbo.LimitState("jump", size - X - 0.75 * (1 + (Y - 2) / abs(Y - 2)))
    found = least(size, rbo.Sampled(jump, method="subset", cov=0.04).beta >= 3).objective
    exact = ndtr(2) * ndtr(-found) + ndtr(-2) * ndtr(1.5 - found)
    assert exact == pytest.approx(ndtr(-3), rel=0.13)


def test_subset_simulation_with_a_linear_system():
    a, b = rbo.Design("a", 0.1, 20), rbo.Design("b", 0.1, 20)
    moved = rbo.solve_linear([[a + b, -b], [-b, b]], [0, 1 + 0.3 * X])
    sag = rbo.Sampled(rbo.LimitState("sag", 1 - moved[1]), method="subset", cov=0.04)
    assert least(a + 4 * b, sag.beta >= 3).objective == pytest.approx(9 * 1.9, rel=0.01)


def test_the_extra_strength_after_a_proof_load():
    extra, dead = rbo.Design("extra", 0, 2000), rbo.Normal("G", 900, cov=0.08)
    spare = rbo.Lognormal("R", 2600, cov=0.25) - dead
    failure = rbo.LimitState("f", spare + extra - rbo.Gumbel("Q", 600, cov=0.15))
    result = least(extra, rbo.Sampled(failure.given(spare >= 1000)).beta >= 4.3)
    assert result.objective == pytest.approx(151.5, rel=0.02)
    assert result.check().passed


def test_the_level_of_a_proof_load_is_a_design():
    size, level = rbo.Design("size", 0, 6), rbo.Design("level", -3, 3)
    tested = rbo.Sampled(rbo.LimitState("f", size + X - 0.5 * Y).given(level <= X))

    def cost(level):
        def excess(size):
            joint = integrate.quad(lambda u: stats.norm.pdf(u) * ndtr(-2 * (size + u)), level, 9)
            return joint[0] / ndtr(-level) - ndtr(-3.5)

        return optimize.brentq(excess, -3, 6, xtol=1e-5) + 4 * ndtr(level)

    exact = optimize.minimize_scalar(cost, bounds=(-3, 1), options={"xatol": 1e-2}).fun
    result = least(size + 4 * rbo.normal_cdf(level), tested.beta >= 3.5)
    assert result.objective == pytest.approx(exact, rel=0.004)


def test_a_measurement_that_depends_on_the_design():
    size = rbo.Design("size", 0, 12)
    measured = rbo.LimitState("f", size + X - Y).given(X + size / 2 + standard("error") == 1)
    exact = (3.5 * math.sqrt(1.5) - 0.5) / 0.75
    assert least(size, rbo.Sampled(measured).beta >= 3.5).objective == pytest.approx(
        exact, rel=5e-3
    )


def test_the_check_names_the_remedy_for_a_corner():
    size = rbo.Design("size", 0, 6)
    corner = rbo.LimitState("corner", rbo.maximum(size - X, size - Y))
    audit = least(size, corner.beta >= 3).check()
    assert any("safer than" in x and "rbo.ParallelSystem" in x for x in audit.warnings)


def test_another_solver_finds_the_optimum_of_the_export(tmp_path):
    size, path = rbo.Design("size", 0, 6), tmp_path / "pair.nl"
    pair = rbo.ParallelSystem("pair", [rbo.LimitState(u.name, size - u) for u in (X, Y)])
    problem = rbo.Problem(minimize=size, subject_to=[rbo.Sampled(pair).beta >= 3.5])
    assert any("weighted samples of 'pair'" in text for text in problem.write_nl(path))
    assert_asl_agrees(path, problem.to_casadi())
    found = problem.read_sol(run_pounce(path)).objective
    assert ndtr(-found) ** 2 == pytest.approx(ndtr(-3.5), rel=0.035)


def test_what_the_model_of_samples_refuses():
    box = rbo.BlackBox("box", lambda x, y: 3 - x - y, [X, Y], surrogate=True)
    with pytest.raises(rbo.ModelError, match="surrogate of the black box 'box'"):
        _ = rbo.Sampled(rbo.LimitState("mode", box), method="subset").beta
    many = rbo.SeriesSystem("many", [rbo.LimitState(f"m{k}", k - X) for k in range(61)], "sum")
    with pytest.raises(rbo.ModelError, match="61 separate ways"):
        _ = rbo.Sampled(many, method="subset").beta

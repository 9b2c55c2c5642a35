"""The screening of the designs, the number of starts, and plateaus."""

import json
import shutil

import numpy as np
import pytest
from published import DATA
from scipy import optimize, special, stats
from small_models import tie

import rbo_models as rbo
from rbo_models.export.sol import read_variables
from rbo_models.problem.loop.design_box import DesignBox

SOLUTIONS = DATA / "solutions"


def double_well(lower=-2, upper=2):
    """The optima are 0.88 at -1, and 1.12 at 1. The start leads to the worse."""
    x = rbo.Design("x", lower=lower, upper=upper, start=0.8)
    return rbo.Problem(minimize=(x**2 - 1) ** 2 + 0.06 * (3 * x - x**3) + 1)


@pytest.mark.parametrize("solver", ["auto", "ipopt", "joint5", "nested"])
@pytest.mark.parametrize("bounds", [(-2, 2), (None, None), (-1e6, 1e6)])
def test_the_better_basin_is_found_and_the_other_one_listed(solver, bounds):
    result = double_well(*bounds).solve(solver)
    assert result.objective == pytest.approx(0.88)
    (other,) = result.other_optima
    assert (other.objective, other.design["x"]) == pytest.approx((1.12, 1), abs=1e-4)
    assert result.starts > 1


def test_the_result_tells_of_its_starts_in_text_and_json():
    result = double_well().solve()
    data = json.loads(json.dumps(result.to_dict()))
    assert (data["starts"], data["screened"]) == (result.starts, result.screened)
    assert data["other_optima"][0]["objective"] == pytest.approx(1.12)
    assert f"from {result.starts} starts" in str(result) and "Other local optima" in str(result)


def test_one_start_gives_the_local_optimum():
    result = double_well().solve("joint5", starts=1)
    assert result.objective == pytest.approx(1.12)
    assert (result.starts, result.screened, result.other_optima) == (1, 0, ())


def test_as_many_starts_as_are_asked_for_are_tried():
    size = rbo.Design("size", lower=1, upper=20)
    problem = rbo.Problem(minimize=size, subject_to=[tie(size).beta >= 3])
    assert problem.solve().starts == 1
    result = problem.solve(starts=7)
    assert (result.starts, result.other_optima) == (7, ())


@pytest.mark.parametrize("starts", [0, 2.5, "many", 10**6])
def test_a_wrong_number_of_starts_is_refused(starts):
    with pytest.raises(rbo.ModelError, match="starts"):
        double_well().solve(starts=starts)


def test_a_black_box_is_screened_only_on_request():
    x, noise = rbo.Design("x", lower=-2, upper=2, start=0.8), rbo.Normal("noise", 0, 1)
    box = rbo.BlackBox("box", lambda x, noise: 4 * x**2 - noise, [x, noise])
    problem = rbo.Problem(minimize=(x - 0.1) ** 2, subject_to=[rbo.LimitState("g", box).beta >= 4])
    assert problem.solve(start={"x": -1.5}).screened == 0
    assert problem.solve(start={"x": -1.5}, starts=4).design["x"] == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("start", [None, {"h": 0.8}])
def test_a_beam_under_a_machine_is_tuned_low(start):
    h = rbo.Design("h", lower=0.08, upper=0.9)
    mass, f = rbo.Lognormal("M", mean=1500, cov=0.1), rbo.Normal("f", mean=15, cov=0.03)
    k = 48 * rbo.Normal("E", mean=210e9, cov=0.03) * (0.05 * h**3 / 12) / 4**3
    ratio, zeta = 2 * np.pi * f / rbo.sqrt(k / mass), rbo.Lognormal("zeta", mean=0.02, cov=0.3)
    gain = 1 / rbo.sqrt((1 - ratio**2) ** 2 + (2 * zeta * ratio) ** 2)
    velocity = rbo.LimitState("velocity", 0.012 - 2 * np.pi * f * 600 / k * gain)
    fy = rbo.Lognormal("fy", mean=280e6, cov=0.07)
    stress = rbo.LimitState("stress", fy - 1.5 * 9.81 * mass / (0.05 * h**2 / 6))
    limits = [velocity.beta >= 2.5, stress.beta >= 3.8]
    result = rbo.Problem(minimize=h, subject_to=limits).solve(start=start)
    a, b = np.log1p(0.1**2), np.log1p(0.07**2)
    low = np.sqrt(120 * 1.5 * 9.81 * 1500 / 280e6 * np.exp((b - a) / 2 + 3.8 * np.sqrt(a + b)))
    assert result.objective == pytest.approx(low)
    (high,) = result.other_optima
    assert velocity.beta.evaluate(high.design) == pytest.approx(2.5) and high.objective > 2 * low


def two_load_paths():
    first, second = (rbo.Design(name, lower=100, upper=4000) for name in ("A1", "A2"))
    f1, f2 = rbo.Weibull("f1", mean=400, cov=0.15), rbo.Weibull("f2", mean=420, cov=0.18)
    load = rbo.Gumbel("S", mean=240e3, cov=0.15)
    both = rbo.LimitState("both", rbo.maximum(first * f1 - load, second * f2 - 0.8 * load))
    return rbo.Problem(minimize=first + 1.1 * second, subject_to=[both.beta >= 4.2])


@pytest.mark.parametrize("suffixes", [["sol"], ["sol", "col"]])
def test_the_solution_of_a_released_export_with_other_design_points_is_read(suffixes, tmp_path):
    for suffix in suffixes:
        shutil.copy(SOLUTIONS / f"two-load-paths.{suffix}", tmp_path / f"stored.{suffix}")
    stored = read_variables(tmp_path / "stored.sol")[0]
    result = two_load_paths().read_sol(tmp_path / "stored.sol")
    assert list(result.design.values()) == pytest.approx(stored[:2])


def test_of_two_load_paths_all_steel_goes_into_the_cheaper():
    result = two_load_paths().solve()

    def cov_of(shape):
        return stats.weibull_min(shape).std() / stats.weibull_min(shape).mean()

    shape = optimize.brentq(lambda k: cov_of(k) - 0.15, 2, 30)
    angle, scale = np.linspace(0, np.pi / 2, 2001), 0.15 * 240e3 * 6**0.5 / np.pi
    loads = stats.gumbel_r(240e3 - np.euler_gamma * scale, scale).isf(
        special.ndtr(-4.2 * np.sin(angle))
    )
    strength = stats.weibull_min(shape, scale=400 / special.gamma(1 + 1 / shape))
    area = (loads / strength.ppf(special.ndtr(-4.2 * np.cos(angle)))).max()
    assert result.objective == pytest.approx(area + 110, rel=1e-5)


def damper(limit, zeta, mass, tune):
    b1, b2 = rbo.Normal("b1", mean=1, std=0.025), rbo.Normal("b2", mean=tune, std=0.025)
    real = 1 - mass / b1**2 - 1 / b1**2 - 1 / b2**2 + 1 / (b1 * b2) ** 2 - 0.04 * zeta / (b1 * b2)
    imag = 0.02 / b1 * (1 - 1 / b2**2) + 2 * zeta / b2 * (1 - (1 + mass) / b1**2)
    top = rbo.sqrt((1 - 1 / b2**2) ** 2 + (2 * zeta / b2) ** 2)
    amplitude = rbo.LimitState("amplitude", limit - top / rbo.sqrt(real**2 + imag**2))
    return rbo.Problem(minimize=mass, subject_to=[amplitude.beta >= 3])


# The least masses of the dampers come from an independent multistart search in SciPy.
def test_a_damper_whose_start_is_feasible_is_not_called_infeasible():
    mass, tune = rbo.Design("mass", lower=0.002, upper=0.2), rbo.Design("tune", 0.7, 1.3)
    assert damper(20.6, 0.05, mass, tune).solve().objective == pytest.approx(0.0088916, rel=1e-4)


@pytest.mark.parametrize("starts", [None, 1])
def test_a_damper_without_bounds_comes_back_from_its_plateau(starts):
    mass, tune = rbo.Design("mass", lower=0), rbo.Design("tune", lower=0)
    result = damper(26, 0.03, mass, tune).solve(starts=starts)
    assert result.objective == pytest.approx(0.0075104, rel=1e-4)


def test_an_objective_that_only_approaches_its_least_value_is_unbounded():
    x = rbo.Design("x", lower=1)
    with pytest.raises(rbo.SolveError, match="design 'x' runs off") as caught:
        rbo.Problem(minimize=1 + 1 / x**2).solve()
    assert caught.value.result.status == "unbounded"


def test_a_design_without_a_cost_is_no_reason_to_fail():
    size, free = rbo.Design("size", lower=1, upper=20), rbo.Design("free", lower=0)
    limits = [tie(size).beta >= 3, free >= 500 * size]
    assert rbo.Problem(minimize=size, subject_to=limits).solve().objective == pytest.approx(8)


def test_a_column_that_has_buckled_is_not_taken_for_a_better_design():
    inertia, load = rbo.Design("inertia", 0.1, 100, start=90), rbo.Normal("load", 30, 3)
    mode = rbo.LimitState("amplified", 10 - 5 / (1 - load / inertia))
    result = rbo.Problem(minimize=inertia, subject_to=[mode.beta >= 3]).solve()
    assert result.objective == pytest.approx(2 * 39)
    assert any("denominator has changed its sign" in note for note in result.notes)


@pytest.mark.parametrize("bounds", [(0, None), (1e-9, 1e9), (None, 5), (None, None), (2, 2)])
def test_the_screened_designs_lie_within_the_bounds_and_on_both_sides_of_the_best(bounds):
    designs = [rbo.Design("x", *bounds), rbo.Design("y", 1, 3)]
    box = DesignBox(designs, np.array([2.0, 2.0]), np.zeros(2))
    x, y = box.designs(box.sample(36)).T
    assert designs[0].lower <= x.min() and x.max() <= designs[0].upper
    assert (y.min(), y.max()) == pytest.approx((1, 3))
    assert bounds == (2, 2) or (np.any((x > 0.5) & (x < 2)) and np.any((x > 2) & (x < 8)))


def test_the_deepest_of_many_wells_is_found():
    x, y = rbo.Design("x", lower=0, upper=10), rbo.Design("y", lower=0, upper=10)
    result = rbo.Problem(minimize=x * rbo.sin(4 * x) + 1.1 * y * rbo.sin(2 * y)).solve()
    grid = np.linspace(0, 10, 200_001)
    least = (grid * np.sin(4 * grid)).min() + 1.1 * (grid * np.sin(2 * grid)).min()
    assert result.objective == pytest.approx(least)


def test_a_series_system_is_screened_too():
    size, noise = rbo.Design("size", lower=1, upper=20, start=19), rbo.Normal("noise", 0, 1)
    strength = rbo.LimitState("strength", 3 * (size - 2) - rbo.Normal("load", 0, 1))
    resonance = rbo.LimitState("resonance", 12 - 20 * rbo.exp(-((size - 9) ** 2) / 18) - noise)
    limit = rbo.SeriesSystem("both", [strength, resonance]).beta >= 3
    result = rbo.Problem(minimize=size, subject_to=[limit]).solve("joint5")
    assert result.objective == pytest.approx(3, abs=1e-4)
    high = 9 + np.sqrt(18 * np.log(20 / 9))
    assert [x.objective for x in result.other_optima] == pytest.approx([high])


@pytest.mark.parametrize("start", [None, {"size": 1.5}])
@pytest.mark.parametrize("as_system", [False, True])
def test_a_frame_is_not_sized_beyond_its_buckling_load(start, as_system):
    size, load = rbo.Design("size", lower=0.3, upper=5), rbo.Normal("load", 1, 0.1)
    stiffness = [[2 * size**2 - load, -(size**2)], [-(size**2), 2 * size**2 - load]]
    sway = rbo.solve_linear(stiffness, [0.3, 0.3])[0] if as_system else 0.3 / (size**2 - load)
    limit = rbo.LimitState("sway", 0.5 - sway).beta >= 3
    result = rbo.Problem(minimize=size, subject_to=[limit]).solve(start=start)
    assert result.objective == pytest.approx((1.3 + 0.6) ** 0.5)


@pytest.mark.parametrize("upper", [1e4, 1e6])
def test_a_start_on_a_plateau_between_wide_bounds_is_left(upper):
    x = rbo.Design("x", lower=0, upper=upper)
    result = rbo.Problem(maximize=x**2 * rbo.exp(-x)).solve(starts=1)
    assert result.objective == pytest.approx(4 * np.exp(-2))


@pytest.mark.parametrize("fixed", [1e5, 1e7])
def test_a_cheap_item_of_a_dear_structure_lies_on_no_plateau(fixed):
    y = rbo.Design("y", lower=1)
    result = rbo.Problem(minimize=fixed + 0.01 * y + 10 / y).solve()
    assert result.design["y"] == pytest.approx(1000**0.5, rel=1e-3) and not result.notes


def test_each_of_six_members_gets_its_better_tuning():
    sizes = [rbo.Design(f"size {k}", lower=1, upper=20, start=19) for k in range(6)]
    limits = []
    for k, size in enumerate(sizes):
        noise = rbo.Normal(f"noise {k}", 0, 1)
        resonance = 12 - 20 * rbo.exp(-((size - 9 - k / 2) ** 2) / 18) - noise
        limits.append(rbo.LimitState(f"strength {k}", 3 * (size - 2) - noise).beta >= 3)
        limits.append(rbo.LimitState(f"resonance {k}", resonance).beta >= 3)
    assert rbo.Problem(minimize=sum(sizes), subject_to=limits).solve("joint5").objective == (
        pytest.approx(18)
    )


def test_an_equation_does_not_make_every_cheaper_design_a_start():
    x = [rbo.Design(f"x{k}", lower=0, upper=5) for k in range(6)]
    result = rbo.Problem(minimize=sum(y**2 for y in x), subject_to=[sum(x) == 12]).solve()
    assert (result.objective, result.starts) == (pytest.approx(24), 1)


@pytest.mark.parametrize("density", [7.85, 0.3, 2400])
def test_a_design_that_an_equation_defines_is_on_no_plateau(density):
    size, mass = rbo.Design("size", lower=1, upper=20), rbo.Design("mass")
    limits = [tie(size).beta >= 3, mass == density * size]
    result = rbo.Problem(minimize=size, subject_to=limits).solve()
    assert result.objective == pytest.approx(8) and not result.notes


def test_a_design_that_cancels_is_noted_and_not_called_unbounded():
    depth, width = rbo.Design("depth", lower=0.5, upper=9), rbo.Design("width", lower=0.1)
    stress = rbo.Normal("load", 5, 1) * width * 6 / (width * depth**2)
    limit = rbo.LimitState("g", 12 - stress).beta >= 3
    result = rbo.Problem(minimize=depth, subject_to=[limit]).solve()
    assert result.objective == pytest.approx(2)
    assert any("does not determine" in note for note in result.notes)


def test_an_isolator_with_a_limit_on_each_side_is_tuned_low():
    stiffness = rbo.Design("stiffness", lower=0.1, upper=10)
    moved = 1 / (stiffness - rbo.Normal("frequency", 1, 0.03) ** 2)
    limits = [rbo.LimitState(f"side {way}", 3 + way * moved).beta >= 3 for way in (1, -1)]
    assert rbo.Problem(minimize=stiffness, subject_to=limits).solve().objective == 0.1


def test_an_optimum_that_exists_only_beyond_buckling_has_a_warning():
    size = rbo.Design("size", lower=1, upper=2, start=2)
    margin = rbo.Lognormal("f", 3, cov=0.1) - 1 / (1 - rbo.Normal("load", 12, 0.5) / size**4)
    limit = rbo.LimitState("g", margin).beta >= 3
    notes = rbo.Problem(minimize=size, subject_to=[limit]).solve().notes
    assert any("probably do not hold here" in note for note in notes)
    assert not any("left out" in note for note in notes)


@pytest.mark.parametrize("solver", ["auto", "ipopt", "joint5", "slsqp", "nested"])
def test_a_start_on_the_maximum_of_an_unbounded_problem(solver):
    with pytest.raises(rbo.SolveError, match="keeps improving") as caught:
        rbo.Problem(minimize=5 - rbo.Design("x", start=0) ** 2).solve(solver)
    assert caught.value.result.status == "unbounded"

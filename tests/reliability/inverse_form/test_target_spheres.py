"""Limits that are stated on their target spheres, and SORA."""

import math

import numpy as np
import pytest
from published import DESIGN, design_problem
from scipy.stats import norm
from small_models import cheapest_tie, tie

import rbo_models as rbo
from rbo_models import cases

SOLVERS = ["ipopt", "joint5", "sora"]


def unknowns_of(result):
    return result._verification.at.assembly.variable_names[len(result.design) :]


def normals(count):
    return [rbo.Normal(f"u{i}", mean=0, std=1) for i in range(count)]


def test_the_program_holds_the_point_on_the_sphere_and_no_index():
    result = cheapest_tie()[0].solve()
    assert unknowns_of(result) == ["tie.u[tie.strength]", "tie.u[tie.load]"]
    assert result.details["tie"]["point"] == pytest.approx({"tie.strength": 7.24, "tie.load": 7.24})


def test_a_limit_state_that_is_far_from_active_waits_outside_and_is_still_reported():
    size, total = rbo.Design("size", lower=1, upper=99), sum(normals(16))
    modes = [rbo.LimitState("near", size - total), rbo.LimitState("far", 3 * size - total)]
    result = rbo.Problem(minimize=size, subject_to=[x.beta >= 3 for x in modes]).solve()
    assert {name.split(".")[0] for name in unknowns_of(result)} == {"near"}
    assert result.betas == pytest.approx({"near": 3, "far": 9})


def test_an_index_that_is_also_used_elsewhere_keeps_its_nearest_point():
    size = rbo.Design("size", lower=1, upper=20)
    mode = tie(size)
    result = rbo.Problem(minimize=size + mode.probability, subject_to=[mode.beta >= 3]).solve()
    assert "tie.beta" in unknowns_of(result)


@pytest.mark.parametrize("solver", SOLVERS)
def test_prices_of_a_limit_with_two_active_points(solver):
    """The play must fit on both sides, so the width is twice the index."""
    low, high = rbo.Design("low", lower=-9, upper=-1), rbo.Design("high", lower=1, upper=9)
    (play,), allowed = normals(1), rbo.Parameter("allowed", 1e-3)
    fit = rbo.LimitState("fit", rbo.minimum(play - low, 7 * (high - play)))
    result = rbo.Problem(minimize=high - low, subject_to=[fit.probability <= allowed]).solve(solver)
    price = pytest.approx(-2 / norm.pdf(norm.isf(1e-3)), rel=1e-5)
    assert result.objective == pytest.approx(2 * norm.isf(1e-3))
    assert (result.active[0].shadow_price, result.sensitivities["allowed"]) == (price, price)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_failure_region_inside_the_sphere_is_found(solver):
    """g fails in a disc of radius 1, which the sphere of radius 5 does not touch at the start."""
    size, (a, b) = rbo.Design("size", lower=1.5, upper=9, start=2), normals(2)
    disc = rbo.LimitState("disc", (a - size) ** 2 + b**2 - 1)
    result = rbo.Problem(minimize=size, subject_to=[disc.beta >= 5]).solve(solver)
    assert result.objective == pytest.approx(6)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_saddle_on_the_sphere_is_not_taken_for_its_least_point(solver):
    size, (a, b) = rbo.Design("size", lower=0.2, upper=20), normals(2)
    bowl = rbo.LimitState("bowl", size - a - 0.5 * b**2)
    assert rbo.Problem(minimize=size, subject_to=[bowl.beta >= 3]).solve(
        solver
    ).objective == pytest.approx(5)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("target", [2, 3.2])
def test_a_solver_does_not_step_over_a_pole(solver, target):
    """Behind the pole, the effective width of the footing is negative and g is positive again."""
    width, eccentricity = (
        rbo.Design("width", 0.5, 5),
        rbo.Normal("eccentricity", mean=0.8, std=0.1),
    )
    bearing = rbo.LimitState("bearing", 800 - 300 / (width - 2 * eccentricity))
    result = rbo.Problem(minimize=width, subject_to=[bearing.beta >= target]).solve(solver)
    assert result.objective == pytest.approx(300 / 800 + 2 * (0.8 + 0.1 * target))


def test_a_limit_on_a_probability_that_is_a_formula_of_unknown_sign():
    size, digits = rbo.Design("size", lower=1, upper=10), rbo.Parameter("digits", 4)
    problem = rbo.Problem(minimize=size, subject_to=[tie(size).probability <= 10**-digits])
    price = -1 / norm.pdf(norm.isf(1e-4))
    assert problem.solve().active[0].shadow_price == pytest.approx(price, rel=1e-4)
    digits.value = 10  # The largest size has a probability of 3e-7.
    with pytest.raises(rbo.SolveError, match="infeasible"):
        problem.solve()


@pytest.mark.parametrize("name", DESIGN)
def test_sora_on_the_published_problems(name):
    result = design_problem(name).solve("sora")
    assert result.objective == pytest.approx(DESIGN[name]["objective"], rel=1e-5)
    assert (result.solver, result.attempts[0].solver) == ("sora", "sora")


def test_the_program_of_sora_holds_the_designs_alone():
    assert unknowns_of(cases.load("youn-choi").solve("sora")) == []


def test_sora_on_a_black_box():
    area = rbo.Design("area", lower=1, upper=50)
    arguments = [area, rbo.Lognormal("r", mean=30, cov=0.1), rbo.Lognormal("s", mean=100, cov=0.2)]
    mode = rbo.LimitState("g", rbo.BlackBox("run", lambda a, r, s: a * r - s, arguments))
    exact = 100 / 30 * math.sqrt(1.01 / 1.04) * math.exp(3 * math.sqrt(math.log(1.01 * 1.04)))
    result = rbo.Problem(minimize=area, subject_to=[mode.beta >= 3]).solve("sora")
    assert result.objective == pytest.approx(exact, rel=1e-5)


def test_sora_says_which_limit_state_it_could_not_decouple():
    size, (a, b) = rbo.Design("size", lower=1, upper=20), normals(2)
    both = rbo.LimitState("both", rbo.maximum(0.6 * size - a, 0.8 * size - b))
    result = rbo.Problem(minimize=size, subject_to=[both.beta >= 4]).solve("sora")
    assert result.objective == pytest.approx(4, rel=1e-6)
    assert "could not decouple limit state 'both'" in result.notes[-1]


@pytest.mark.parametrize(
    ("state", "name"),
    [
        (lambda x, mode: (x + mode.probability, []), "tie"),
        (lambda x, mode: (x, [mode.beta == 3]), "tie"),
        (lambda x, mode: (x, [mode.beta >= x / 3]), "tie"),
        (lambda x, mode: (x, [rbo.SeriesSystem("all", [mode, tie(x, "b")]).beta >= 3]), "all"),
        (lambda x, mode: (x, [rbo.SecondOrder(mode).beta >= 3]), "tie"),
    ],
)
def test_sora_refuses_by_name_what_it_cannot_treat(state, name):
    size = rbo.Design("size", lower=1, upper=20)
    objective, limits = state(size, tie(size))
    with pytest.raises(rbo.ModelError, match=f"'sora' cannot treat '[^']*{name}"):
        rbo.Problem(minimize=objective, subject_to=limits).solve("sora")


def test_sora_is_a_fallback_of_the_default_solver():
    with pytest.raises(rbo.SolveError) as caught:
        cases.load("cantilever").solve(max_iterations=1)
    attempts = [x for x in caught.value.result.attempts if x.solver != "none"][:5]
    assert [x.solver for x in attempts] == ["ipopt", "joint5", "sora", "ipopt", "joint5"]
    assert attempts[3].start == "the default start, with the nearest failure points"


def test_a_truss_that_is_eliminated_by_hand_in_formulas():
    nodes = np.array([(360.0 * i, 360.0 * j) for i in range(3) for j in (0, 1)])
    pairs = [(1, 3), (0, 2), (2, 3), (1, 2), (0, 3)]
    bars = [(2 * i + a, 2 * i + b) for i in range(2) for a, b in pairs]
    lengths = np.array([math.dist(nodes[a], nodes[b]) for a, b in bars])
    strain = np.zeros((10, 6, 2))
    for k, (a, b) in enumerate(bars):
        strain[k, [a, b]] = np.outer([-1, 1], nodes[b] - nodes[a]) / lengths[k] ** 2
    strain = strain.reshape(10, 12)[:, 4:]

    def dot(factors, values):
        return sum(x * y for x, y in zip(factors.tolist(), values, strict=True) if x)

    means = [rbo.Design(f"a{k}", lower=0.5, upper=80) for k in range(10)]
    areas = [rbo.Normal(f"A{k}", mean=mean, cov=0.05) for k, mean in enumerate(means)]
    rows = [[dot(x * y * lengths, areas) for y in strain.T] for x in strain.T]
    table = np.column_stack([np.array(rows, dtype=object), [0, -1, 0, 0, 0, -1, 0, 0]])
    for k in range(8):
        table[k, k + 1 :] /= table[k, k]
        for i in set(range(8)) - {k}:
            table[i, k + 1 :] -= table[i, k] * table[k, k + 1 :]
    moved = table[:, 8] * rbo.Gumbel("load", mean=100, cov=0.1)
    strength = rbo.Lognormal("strength", mean=25, cov=0.08)
    margins = [strength - abs(dot(row, moved)) for row in strain]
    margins.append(2 + moved[5] / rbo.Lognormal("modulus", mean=1e4, cov=0.05))
    limits = [rbo.LimitState(f"g{k}", g).beta >= 3 for k, g in enumerate(margins)]
    result = rbo.Problem(minimize=0.1 * lengths @ means, subject_to=limits).solve()
    assert result.objective == pytest.approx(7729.554, rel=1e-6)


def test_a_limit_on_one_index_beside_the_cost_of_another_failure():
    first, second = rbo.Design("first", lower=1, upper=20), rbo.Design("second", lower=1, upper=20)
    other = rbo.LimitState("other", second - rbo.Normal("push", mean=5, std=1))
    cost = first + second + other.probability / norm.pdf(3)
    result = rbo.Problem(minimize=cost, subject_to=[tie(first).beta >= 3]).solve()
    assert list(result.design.values()) == pytest.approx([8, 8], rel=1e-4)

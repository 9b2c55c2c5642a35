"""Optima whose design points are corners, or of which several are equally near."""

import math

import corner_family as family
import numpy as np
import pytest
from published import DATA
from scipy.optimize import brentq

import rbo_models as rbo

SOLUTIONS = DATA / "solutions"


def standard(count):
    return [rbo.Normal(f"u{i}", 0, 1) for i in range(count)]


def priced(model):
    designs = model.designs()
    cost = sum(float(price) * x for price, x in zip(model.prices, designs, strict=True))
    return cost, model.limit_state(designs)


@pytest.mark.parametrize(
    ("kind", "seed"),
    [
        (family.parallel, 4),
        (family.curved, 2),
        (family.cut_sets, 0),
        (family.proof_load, 0),
        (family.bundle, 1),
        (family.bundle_of_three, 5),
        (family.biaxial, 4),
        (family.biaxial, 9),
        (family.biaxial, 14),
    ],
)
def test_seeded_systems_against_slsqp(kind, seed):
    model = kind(np.random.default_rng(seed))
    cost, g = priced(model)
    result = rbo.Problem(minimize=cost, subject_to=[g.beta >= model.target]).solve(starts=1)
    design = np.array(list(result.design.values()))
    assert result.attempts[0].status == "optimal"
    assert model.betas(design).min() == pytest.approx(model.target, abs=1e-5)
    assert model.local_optimum(1.01 * design) == pytest.approx(result.objective, rel=1e-5)


@pytest.mark.parametrize("solver", ["ipopt", "joint5", "nested", "sora"])
def test_four_linear_modes(solver):
    levels = np.array([2.677, 2.5, 2.323, 2.25])
    covariance = 2 * np.eye(4) + np.eye(4, k=1) + np.eye(4, k=-1)
    right = brentq(lambda x: (levels + x) @ np.linalg.solve(covariance, levels + x) - 3.8**2, 0, 3)
    margin, u = rbo.Design("margin", 0, 3), standard(5)
    g = rbo.LimitState("g", rbo.maximum(*[margin + levels[i] - u[i] - u[i + 1] for i in range(4)]))
    result = rbo.Problem(minimize=margin, subject_to=[g.beta >= 3.8]).solve(solver)
    assert result.objective == pytest.approx(right, abs=1e-6)


def two_bars(load):
    areas = [rbo.Design(name, lower=100, upper=4000) for name in ("A1", "A2")]
    strengths = rbo.Weibull("f1", mean=400, cov=0.15), rbo.Weibull("f2", mean=420, cov=0.18)
    return *areas, *strengths, rbo.Gumbel("S", mean=load, cov=0.15)


@pytest.mark.parametrize("solver", ["auto", "joint5"])
def test_a_bundle_with_two_equally_near_corners(solver):
    a1, a2, f1, f2, load = two_bars(170e3)
    capacity = rbo.maximum((a1 + a2) * rbo.minimum(f1, f2), a1 * f1, a2 * f2)
    bundle = rbo.LimitState("bundle", capacity - load)
    right = {"A1": 0.85 * 1021.403, "A2": 0.85 * 847.327}  # by SLSQP on each convex piece
    problem = rbo.Problem(minimize=a1 + 1.1 * a2, subject_to=[bundle.beta >= 4.2])
    result = problem.solve(solver, start={name: 1.02 * x for name, x in right.items()}, starts=1)
    assert result.design == pytest.approx(right, rel=1e-5)


def test_a_mode_leaves_the_corner_on_the_way_to_a_bound():
    a1, a2, f1, f2, load = two_bars(240e3)
    both = rbo.LimitState("both", rbo.maximum(a1 * f1 - load, a2 * f2 - 0.8 * load))
    problem = rbo.Problem(minimize=a1 + 1.1 * a2, subject_to=[both.beta >= 4.2])
    result = problem.solve(start={"A1": 2500, "A2": 700}, starts=1)
    strength, force = family.transform("Weibull", 400, 60), family.transform("Gumbel", 240e3, 36e3)
    angles = np.linspace(0, np.pi / 2, 4001)
    area = np.max(force(4.2 * np.sin(angles)) / strength(-4.2 * np.cos(angles)))
    assert result.design == pytest.approx({"A1": area, "A2": 100}, rel=1e-6)


@pytest.mark.parametrize("start", [-3, 0.5, 9])
@pytest.mark.parametrize("target", [0.5, 2, 6])
def test_modes_enter_and_leave_within_one_run(start, target):
    size, levels = rbo.Design("size", -4, 10, start=start), np.array([0, -1, -2, -3.5])
    modes = [10.0**i * (size + levels[i] - u) for i, u in enumerate(standard(4))]
    g = rbo.LimitState("g", rbo.maximum(*modes))
    result = rbo.Problem(minimize=size, subject_to=[g.beta >= target]).solve(starts=1)
    right = brentq(lambda x: np.linalg.norm(np.maximum(x + levels, 0)) - target, 0, 10)
    assert result.objective == pytest.approx(right, abs=1e-6)
    assert result.attempts[0].status == "optimal"


@pytest.mark.parametrize("start", [-3, 5])
def test_a_negative_target_at_a_corner(start):
    size, (a, b, c) = rbo.Design("size", -6, 6, start=start), standard(3)
    g = rbo.LimitState("g", rbo.minimum(size - a, 2 * size - b, 20 * size - 10 * c))
    result = rbo.Problem(minimize=size, subject_to=[g.beta >= -1.5]).solve(starts=1)
    assert result.objective == pytest.approx(-0.5, abs=1e-6)


@pytest.mark.parametrize(
    "kinks",
    [lambda b, c: 2 * abs(b - 1) + 2 * abs(c), lambda b, c: abs(b - 1) + abs(1 - b) + 0 * c],
)
@pytest.mark.parametrize("as_equation", [False, True])
def test_sums_of_absolute_values(kinks, as_equation):
    size, (a, b, c) = rbo.Design("size", 1, 9), standard(3)
    g = rbo.LimitState("g", size - a + kinks(b, c))
    limit = g.beta == 4 if as_equation else g.beta >= 4
    result = rbo.Problem(minimize=size, subject_to=[limit]).solve(starts=1)
    assert result.objective == pytest.approx(math.sqrt(15), rel=1e-6)


def test_the_price_of_a_limit_at_a_corner():
    size, (a, b, c) = rbo.Design("size", 0.1, 9), standard(3)
    g = rbo.LimitState("g", rbo.maximum(size - a, 1e3 * (2 * size - b), 2 * size - c))
    target = rbo.Parameter("target", 4.5)
    result = rbo.Problem(minimize=size, subject_to=[g.beta >= target]).solve()
    assert result.objective == pytest.approx(1.5, rel=1e-7)
    assert result.sensitivities["target"] == pytest.approx(1 / 3, rel=1e-5)


@pytest.mark.parametrize("inside", ["linear system", "black boxes"])
def test_three_modes_of_numerical_models(inside):
    size, u = rbo.Design("size", 0.5, 6), standard(3)
    if inside == "linear system":
        matrix = [[2 * size, -size, 0], [-size, 2 * size, -size], [0, -size, 2 * size]]
        loads = [2 * u[0] - u[1], 2 * u[1] - u[0] - u[2], 2 * u[2] - u[1]]
        moves = rbo.solve_linear(matrix, loads)
    else:
        moves = [rbo.BlackBox(f"move{i}", lambda x, y: x / y, [u[i], size]) for i in range(3)]
    g = rbo.LimitState("g", rbo.maximum(1 - moves[0], 2 - moves[1], 2 - moves[2]))
    assert g.analyze({"size": 1}).beta == pytest.approx(3, abs=1e-5)
    result = rbo.Problem(minimize=size, subject_to=[g.beta >= 4.5]).solve()
    assert result.objective == pytest.approx(1.5, rel=1e-5)


def test_modes_leave_the_corner_as_a_system_ages():
    size, levels = rbo.Design("size", 1, 9), np.array([0, -0.5, -3])
    modes = [size + levels[i] - 0.04 * rbo.time - u for i, u in enumerate(standard(3))]
    wear = rbo.Ageing(rbo.LimitState("wear", rbo.maximum(*modes)))
    result = rbo.Problem(minimize=size, subject_to=[wear.beta(50) >= 3.8]).solve(starts=1)
    right = brentq(lambda x: np.linalg.norm(np.maximum(x - 2 + levels, 0)) - 3.8, 2, 9)
    assert result.objective == pytest.approx(right, rel=1e-5)


def test_an_export_keeps_the_names_and_solutions_of_the_first_release(tmp_path):
    size, (a, b, c) = rbo.Design("size", 0, 3), standard(3)
    g = rbo.LimitState("g", rbo.maximum(size + 1 - a, size + 2 - b, size + 5 - c))
    problem = rbo.Problem(minimize=size, subject_to=[g.beta >= 7])
    problem.write_nl(tmp_path / "a.nl")
    rows, columns = ((SOLUTIONS / f"corner.{x}").read_text().splitlines() for x in ("row", "col"))
    assert (tmp_path / "a.row").read_text().splitlines() == rows
    assert (tmp_path / "a.col").read_text().splitlines() == columns

    right = {"size": 1, "g.beta": 7, "g.u[u0]": 2, "g.u[u1]": 3, "g.u[u2]": 6}
    right |= {"g.weight[0]": 2 / 5, "g.weight[1]": 5 / 11}
    counts = [len(rows) - 1, 0, len(columns), len(columns)]
    lines = ["solved", "", "Options", 3, 1, 1, 0, *counts, *(right[name] for name in columns)]
    (tmp_path / "a.sol").write_text("".join(f"{line}\n" for line in lines))
    assert problem.read_sol(tmp_path / "a.sol").objective == pytest.approx(1)
    start = np.ravel(problem.to_casadi().arguments["x0"])
    assert np.sort(start) == pytest.approx(sorted(right.values()), abs=1e-6)


@pytest.mark.parametrize(
    ("kind", "seed"), [(family.parallel, 4), (family.cut_sets, 0), (family.biaxial, 1)]
)
def test_failure_costs_against_slsqp(kind, seed):
    model = kind(np.random.default_rng(seed))
    (cost, g), loss = priced(model), 300 * float(model.prices @ np.array(model.bounds)[:, 1])
    result = rbo.Problem(minimize=cost + loss * g.probability).solve(starts=1)
    assert result.attempts[0].status == "optimal"

    def total(design):
        return model.prices @ design + loss * family.special.ndtr(-model.betas(design).min())

    design = np.array(list(result.design.values()))
    assert total(design) == pytest.approx(result.objective, rel=1e-5)
    for move in ([1, 1], [1, 0], [0, 1], [1, -1]):
        for way in (0.01, -0.01):
            beside = np.clip(design * (1 + way * np.array(move)), *np.transpose(model.bounds))
            assert total(beside) >= result.objective * (1 - 1e-6)


def test_an_index_that_is_not_wanted_large_is_the_true_one():
    size, (a, b, c) = rbo.Design("size", 1, 9), standard(3)
    g = rbo.LimitState("g", rbo.minimum(rbo.maximum(size - a, size - b), 2 * size - c))
    result = rbo.Problem(minimize=(g.beta - 4) ** 2).solve(starts=1)
    assert result.design["size"] == pytest.approx(math.sqrt(8), rel=1e-5)

"""The oracle of `benchmarks/unseen.py` against closed forms, and the benchmark's own rules."""

import math
import shutil
import subprocess
import sys
from dataclasses import replace
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest
import unseen
from generated import cache
from generated.families import FAMILIES, family_of, statement_of
from generated.oracle.optimum import Assessment, assess, optimum
from generated.oracle.space import transform
from generated.statement import Mode, Redundant, Size, Statement, Variable
from generated.stiffness import PlaneTruss
from generated.verdict import Answer, judge
from scipy import optimize, special, stats

BENCHMARKS = Path(unseen.__file__).parent


def size(name, lower, upper, usual=None):
    return Size(name, lower, upper, usual or (lower, upper))


def lognormal_ratio(beta, resistance_cov, load_cov):
    """The ratio of the means at which a lognormal resistance and load have this index."""
    r, s = math.log1p(resistance_cov**2), math.log1p(load_cov**2)
    return math.exp((r - s) / 2 + beta * math.sqrt(r + s))


def tie(lower=1.0, upper=50.0, target=3.8, failure_cost=0.0):
    return Statement(
        [size("A", lower, upper, (1, 50))],
        [Variable("R", "Lognormal", 30, 0.1), Variable("S", "Lognormal", 100, 0.2)],
        lambda x: x.A,
        [Mode("tie", lambda x: x.A * x.R - x.S, target, failure_cost)],
    )


def tie_area(beta):
    return 100 / 30 * lognormal_ratio(beta, 0.1, 0.2)


@pytest.mark.parametrize(
    ("name", "family"),
    [
        ("Normal", stats.norm(40, 5)),
        ("Lognormal", stats.lognorm(0.3, scale=7)),
        ("Gumbel", stats.gumbel_r(100, 15)),
        ("Weibull", stats.weibull_min(8, scale=400)),
    ],
)
def test_transforms_agree_with_scipy_in_both_tails(name, family):
    variable = Variable("x", name, family.mean(), family.std() / family.mean())
    u = np.linspace(0, 7, 15)
    assert transform(variable, variable.mean, -u) == pytest.approx(family.ppf(special.ndtr(-u)))
    assert transform(variable, variable.mean, u) == pytest.approx(family.isf(special.ndtr(-u)))


@pytest.mark.parametrize("beta", [-2.0, 0.5, 3.8])
def test_the_index_has_its_sign(beta):
    assert assess(tie(), {"A": tie_area(beta)}).betas["tie"] == pytest.approx(beta, abs=1e-6)


@pytest.mark.parametrize("bounds", [(1, 50), (0, math.inf), (1e-3, 1e6)])
def test_the_optimum_of_a_tie_whatever_its_bounds(bounds):
    assert optimum(tie(*bounds)).objective == pytest.approx(tie_area(3.8), rel=1e-6)


def test_a_bound_just_below_the_optimum_is_infeasible():
    assert not optimum(tie(upper=0.999 * tie_area(3.8))).is_feasible
    assert optimum(tie(upper=1.001 * tie_area(3.8))).is_feasible


def test_total_cost():
    right = optimize.minimize_scalar(lambda b: tie_area(b) + 1e4 * special.ndtr(-b), (2, 4, 6))
    best = optimum(tie(target=None, failure_cost=1e4))
    assert best.objective == pytest.approx(right.fun, rel=1e-6)


def test_a_band_much_thinner_than_the_radial_step():
    def g(x):
        along = sum(getattr(x, f"u{k}") for k in range(4)) / 2
        return x.d - 1 / np.sqrt((along - 2.53) ** 2 + 1e-6)

    variables = [Variable(f"u{k}", "Normal", 0.0, std=1.0) for k in range(4)]
    band = Statement([size("d", 1, 500)], variables, lambda x: x.d, [Mode("band", g, 3.0)])
    right = 2.53 - math.sqrt(1 / 200**2 - 1e-6)
    assert assess(band, {"d": 200}).betas["band"] == pytest.approx(right, abs=1e-6)


def test_the_corner_of_four_linear_margins():
    k = np.array([2.677, 2.5, 2.323, 2.25])
    covariance = 2 * np.eye(4) + np.eye(4, k=1) + np.eye(4, k=-1)
    right = optimize.brentq(lambda m: (k + m) @ np.linalg.solve(covariance, k + m) - 3.8**2, 0, 3)

    def g(x):
        u = [getattr(x, f"u{i}") for i in range(5)]
        return Redundant([x.m + k[i] - u[i] - u[i + 1] for i in range(4)])

    variables = [Variable(f"u{i}", "Normal", 0.0, std=1.0) for i in range(5)]
    system = Statement([size("m", 0, 3, (0.1, 3))], variables, lambda x: x.m, [Mode("g", g, 3.8)])
    assert optimum(system).objective == pytest.approx(right, rel=1e-5)


def two_bars(g, load):
    return Statement(
        [size("A1", 100, 4000), size("A2", 100, 4000)],
        [
            Variable("f1", "Weibull", 400, 0.15),
            Variable("f2", "Weibull", 420, 0.18),
            Variable("S", "Gumbel", load, 0.15),
        ],
        lambda x: x.A1 + 1.1 * x.A2,
        [Mode("g", g, 4.2)],
    )


def test_parallel_paths_whose_optimum_is_on_a_bound():
    """The second path always fails there, so the first one alone has the index."""
    shape = optimize.brentq(
        lambda k: stats.weibull_min.std(k) / stats.weibull_min.mean(k) - 0.15, 2, 30
    )
    angle, scale = np.linspace(0, np.pi / 2, 2001), 0.15 * 240e3 * 6**0.5 / np.pi
    load = stats.gumbel_r(240e3 - np.euler_gamma * scale, scale)
    strength = stats.weibull_min(shape, scale=400 / special.gamma(1 + 1 / shape))
    areas = load.isf(special.ndtr(-4.2 * np.sin(angle))) / strength.ppf(
        special.ndtr(-4.2 * np.cos(angle))
    )
    paths = two_bars(lambda x: Redundant([x.A1 * x.f1 - x.S, x.A2 * x.f2 - 0.8 * x.S]), 240e3)
    assert optimum(paths).objective == pytest.approx(areas.max() + 110, rel=1e-5)


def test_a_bundle_with_two_equally_near_design_points():
    """The reference is from SLSQP on each convex piece of the failure region."""

    def g(x):
        return Redundant([(x.A1 + x.A2) * np.minimum(x.f1, x.f2), x.A1 * x.f1, x.A2 * x.f2], x.S)

    best = optimum(two_bars(g, 200e3))
    assert best.design == pytest.approx({"A1": 1021.403, "A2": 847.327}, rel=1e-4)


def test_the_sharp_corner_of_a_bundle_of_three_bars():
    """Each order in which the bars can break is a smooth problem of its own."""
    bundle, areas = statement_of(89), np.array([9.064e-5, 4.505e-5, 19.903e-5])

    def distance(order):
        def overloads(u):
            *f, load = (transform(v, v.mean, x) for v, x in zip(bundle.variables, u, strict=True))
            return [1 - areas[order[i:]].sum() * f[order[i]] / load for i in range(3)]

        limits = {"type": "ineq", "fun": overloads}
        return optimize.minimize(np.linalg.norm, [-1, -1, -1, 1], constraints=limits, tol=1e-10).fun

    right = min(distance(list(order)) for order in permutations(range(3)))
    design = {f"A{k}": area for k, area in enumerate(areas)}
    assert assess(bundle, design).betas["rupture"] == pytest.approx(right, abs=1e-5)


@pytest.mark.parametrize(
    ("limit", "zeta", "sizes", "right"),
    [
        (20.6, 0.05, [(0.002, 0.2), (0.7, 1.3)], 0.0088916),
        (26, 0.03, [(0, math.inf, (0.002, 0.2)), (0, math.inf, (0.7, 1.3))], 0.0075104),
    ],
)
def test_tuned_mass_dampers(limit, zeta, sizes, right):
    """The references are from a separate multistart search."""

    def g(x):
        a, b = 1 / x.b1, 1 / x.b2
        real = (1 - a**2) * (1 - b**2) - x.mass * a**2 - 0.04 * zeta * a * b
        imaginary = 0.02 * a * (1 - b**2) + 2 * zeta * b * (1 - (1 + x.mass) * a**2)
        return limit - np.hypot(1 - b**2, 2 * zeta * b) / np.hypot(real, imaginary)

    damper = Statement(
        [size("mass", *sizes[0]), size("tune", *sizes[1])],
        [Variable("b1", "Normal", 1.0, std=0.025), Variable("b2", "Normal", "tune", std=0.025)],
        lambda x: x.mass,
        [Mode("amplitude", g, 3.0)],
    )
    assert optimum(damper).objective == pytest.approx(right, rel=1e-4)


def test_a_beam_that_is_best_tuned_low():
    def velocity(x):
        k = 48 * x.E * (0.05 * x.h**3 / 12) / 4**3
        ratio = 2 * np.pi * x.f / np.sqrt(k / x.M)
        return 0.012 - 2 * np.pi * x.f * 600 / k / np.hypot(1 - ratio**2, 2 * x.zeta * ratio)

    beam = Statement(
        [size("h", 0.08, 0.9)],
        [
            Variable("M", "Lognormal", 1500, 0.1),
            Variable("f", "Normal", 15, 0.03),
            Variable("E", "Normal", 210e9, 0.03),
            Variable("zeta", "Lognormal", 0.02, 0.3),
            Variable("fy", "Lognormal", 280e6, 0.07),
        ],
        lambda x: x.h,
        [
            Mode("velocity", velocity, 2.5),
            Mode("stress", lambda x: x.fy - 180 * 9.81 * x.M / x.h**2, 3.8),
        ],
    )
    right = math.sqrt(180 * 9.81 * 1500 / 280e6 * lognormal_ratio(3.8, 0.07, 0.1))
    assert optimum(beam).objective == pytest.approx(right, rel=1e-6)


def test_the_stiffness_method_on_three_bars():
    truss = PlaneTruss(
        [(0, 0), (-3, 4), (0, 4), (3, 4)],
        [(0, 1), (0, 2), (0, 3)],
        {1: "xy", 2: "xy", 3: "xy"},
        areas=lambda _: [2.0] * 3,
        modulus=lambda _: 100.0,
        loads=lambda _: {0: (6.0, -10.0)},
        built_in=False,
    )
    middle, sideways = 10 / (1 + 2 * 0.8**3) / 2, 6 / (2 * 0.6) / 2
    stresses, displacements = truss.response(None)
    assert stresses == pytest.approx([0.64 * middle + sideways, middle, 0.64 * middle - sideways])
    assert displacements[0, 1] == pytest.approx(-middle * 4 / 100)


def optimal(area, objective=None):
    return Answer("optimal", "", {"A": area}, objective or area)


def failure(status):
    return Answer(status, "", {}, math.nan)


@pytest.mark.parametrize(
    ("answer", "outcome", "cause"),
    [
        (optimal(tie_area(3.8)), "right", ""),
        (optimal(1.0005 * tie_area(3.8)), "right", ""),
        (optimal(1.002 * tie_area(3.8)), "wrong", "worse optimum"),
        (optimal(tie_area(3.79)), "wrong", "unsafe"),
        (optimal(tie_area(3.9), tie_area(3.8)), "wrong", "misreported objective"),
        (optimal(51.0), "wrong", "out of bounds"),
        (failure("infeasible"), "wrong", "false infeasible"),
        (failure("exception"), "wrong", "raw exception"),
        (failure("unverified"), "refused", "unverified"),
        (failure("model error"), "refused", "model error"),
    ],
)
def test_verdicts(answer, outcome, cause):
    verdict = judge(tie(), answer, assess(tie(), {"A": tie_area(3.8)}))
    assert (verdict.outcome, verdict.cause) == (outcome, cause)


def test_an_unsafe_design_of_the_oracle_condemns_no_answer():
    unsafe = Assessment({"A": tie_area(3.0)}, tie_area(3.0), {"tie": 3.8}, 0.0)
    assert judge(tie(), optimal(tie_area(3.8)), unsafe).outcome == "right"
    assert judge(tie(upper=tie_area(3.5)), failure("infeasible"), unsafe).outcome == "right"


def test_every_family_has_small_problems_with_closed_and_open_bounds():
    kinds = set()
    for seed in range(300):
        statement = statement_of(seed)
        assert 1 <= len(statement.sizes) <= 3 and 2 <= len(statement.variables) <= 6
        assert statement.variables == statement_of(seed).variables
        kinds.add((family_of(seed), math.isinf(statement.sizes[0].upper)))
    assert len(kinds) == 2 * len(FAMILIES)


def test_the_oracle_does_not_import_the_library():
    code = (
        "import sys, generated.families, generated.oracle.optimum;"
        "sys.exit(bool({'rbo_models', 'casadi'} & set(sys.modules)))"
    )
    subprocess.run([sys.executable, "-c", code], cwd=BENCHMARKS, check=True)


def test_the_cache_forgets_a_family_that_changes(tmp_path, monkeypatch):
    path, best = tmp_path / "cache.json", Assessment({"h": 1.0}, 2.0, {"g": math.inf}, 0.0)
    for seed in (0, 3):
        cache.Cache(path).put(seed, best)
    changed = Path(shutil.copy(BENCHMARKS / "generated/families/vibration.py", tmp_path))
    changed.write_text(changed.read_text() + "# changed\n")
    real = cache.inspect.getfile
    monkeypatch.setattr(
        cache.inspect, "getfile", lambda f: changed if real(f).endswith(changed.name) else real(f)
    )
    assert cache.Cache(path).get(0) is None
    assert cache.Cache(path).get(3) == best


def test_the_command_fails_if_too_many_are_refused(monkeypatch, capsys):
    assert unseen.main(["--family", "column", "--count", "12"]) == 0
    assert "| column | 1 | 0 | 0 |" in capsys.readouterr().out
    real = unseen.answer_to
    monkeypatch.setattr(unseen, "answer_to", lambda *x: replace(real(*x), status="failed"))
    assert unseen.main(["--seeds", "8"]) == 1
    assert "seed 8, column: refused, failed" in capsys.readouterr().out

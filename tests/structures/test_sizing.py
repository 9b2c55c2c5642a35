"""Whole structures, sized against nested FORM in plain NumPy and against closed forms."""

import math
from functools import cache

import direct_stiffness as direct
import numpy as np
import pytest
from direct_stiffness import gumbel, lognormal

import rbo_models as rbo
from rbo_models import cases
from rbo_models.cases import ten_bar_truss

SOLVERS = ["auto", "joint5", "sora"]


@pytest.mark.parametrize("solver", ["auto", "ipopt", "joint5", "sora"])
def test_the_ten_bar_truss_from_random_starts(solver):
    problem, random = cases.load("ten-bar-truss"), np.random.default_rng(2)
    for _ in range(2):
        start = dict(zip(problem.designs, random.uniform(0.5, 80, 10), strict=True))
        result = problem.solve(solver, start=start)
        assert result.objective == pytest.approx(7729.554, rel=1e-6)
        assert [x.solver for x in result.attempts] == [solver.replace("auto", "ipopt")]
        assert min(result.betas.values()) == pytest.approx(3, abs=1e-6)


@pytest.mark.parametrize(
    ("bays", "weight", "solver"), [(4, 27411.14, "ipopt"), (10, 220628.7, "sora")]
)
def test_longer_cantilevers(bays, weight, solver):
    """The weights are those of benchmarks/truss_yardstick.py."""
    result = cases.load("ten-bar-truss", bays=bays).solve()
    assert (result.objective, result.solver) == (pytest.approx(weight, rel=1e-6), solver)


# A tower of two storeys, in kN and m. Its legs, diagonals and ring bars each share an area.
CORNERS = [(-1, -1), (1, -1), (1, 1), (-1, 1)]
TOWER = [(x * half, y * half, z) for half, z in [(1.5, 0), (1.1, 3), (0.7, 6)] for x, y in CORNERS]
GROUPS = [
    [(i, i + 4) for i in range(8)],
    [(low + i, low + 4 + (i + 1) % 4) for low in (0, 4) for i in range(4)],
    [(low + i, low + (i + 1) % 4) for low in (4, 8) for i in range(4)] + [(4, 6), (8, 10)],
]
BARS = [bar for group in GROUPS for bar in group]
GROUP_OF = [index for index, group in enumerate(GROUPS) for _ in group]
LENGTHS = np.array([math.dist(TOWER[a], TOWER[b]) for a, b in BARS])


def tower_loads(wind, weight):
    return dict.fromkeys(range(8, 12), (wind, 0.4 * wind, -weight))


@cache
def tower_reference():
    """Plain FORM cannot treat bars of hardly any force, so it takes the hardest-working ones."""
    groups, loads = np.array(GROUP_OF), tower_loads(30, 40)
    usual = np.abs(direct.truss(TOWER, BARS, range(4), np.ones(len(BARS)), 1, loads)[1])
    watched = usual > 0.7 * np.array([usual[groups == group].max() for group in groups])

    def margins(means, u):
        areas, modulus = lognormal(means, 0.05, u[:3])[groups], lognormal(2.1e8, 0.04, u[3])
        loads = tower_loads(gumbel(15, 0.25, u[4]), 40 + 4 * u[5])
        moved, stresses = direct.truss(TOWER, BARS, range(4), areas, modulus, loads)
        usage = np.abs(stresses[watched]) / lognormal(2.8e5, 0.07, u[6])
        return -np.log(np.append(usage, moved[8, 0] / 0.03))

    bounds = [(2e-5, 1e-2)] * 3
    return direct.nested(lambda x: LENGTHS @ x[groups], margins, 7, 3.8, np.full(3, 5e-4), bounds)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_space_truss_against_nested_form(solver):
    means = np.array(
        [rbo.Design(name, lower=2e-5, upper=1e-2) for name in ("leg", "brace", "ring")]
    )
    areas = np.array([rbo.Lognormal(f"{x.name} area", mean=x, cov=0.05) for x in means])
    modulus = rbo.Lognormal("modulus", mean=2.1e8, cov=0.04)
    strength = rbo.Lognormal("strength", mean=2.8e5, cov=0.07)
    supports = dict.fromkeys(range(4), "xyz")
    tower = rbo.Truss(TOWER, BARS, supports=supports, areas=areas[GROUP_OF], modulus=modulus)
    wind, weight = rbo.Gumbel("wind", mean=15, cov=0.25), rbo.Normal("weight", mean=40, std=4)
    response = tower.response(tower_loads(wind, weight))
    margins = [*(strength - abs(response.stresses)), 0.03 - response.displacements[8, 0]]
    limits = [rbo.LimitState(f"g{k}", g).beta >= 3.8 for k, g in enumerate(margins)]

    result = rbo.Problem(minimize=tower.lengths @ means[GROUP_OF], subject_to=limits).solve(solver)
    volume, design = tower_reference()
    assert result.objective == pytest.approx(volume, rel=1e-5)
    assert result[means] == pytest.approx(design, rel=1e-3)


# A frame of three storeys and one bay. The depth of a section gives its area and inertia.
STOREYS = [(x, 3.5 * level) for level in range(4) for x in (0, 6)]
MEMBERS = [(i, i + 2) for i in range(6)] + [(i, i + 1) for i in (2, 4, 6)]
SECTION_OF = [0, 0, 1, 1, 1, 1, 2, 2, 2]
SPANS = np.array([3.5] * 6 + [6] * 3)
LEEWARD = [(1, 0), (1, 1), (3, 0), (3, 1), (5, 1), (6, 1), (7, 1), (8, 1)]  # member and end


def sections(depths):
    h = depths[SECTION_OF]
    return 0.06 * h**2, 0.01 * h**4, 0.02 * h**3


@cache
def frame_reference():
    def margins(depths, u):
        areas, inertias, moduli = sections(depths)
        wind, floor = gumbel(20, 0.3, u[0]), lognormal(30, 0.15, u[1])
        loads, lines = dict.fromkeys((2, 4, 6), (wind, 0, 0)), dict.fromkeys((6, 7, 8), -floor)
        modulus = lognormal(2.1e8, 0.04, u[2])
        moved, ends = direct.frame(STOREYS, MEMBERS, (0, 1), areas, inertias, modulus, loads, lines)
        stresses = [
            abs(ends[k, 0]) / areas[k] + abs(ends[k, 2 + 3 * e]) / moduli[k] for k, e in LEEWARD
        ]
        return -np.log([*(np.array(stresses) / lognormal(3e5, 0.07, u[3])), moved[6, 0] / 0.07])

    def weight(depths):
        return SPANS @ sections(depths)[0]

    return direct.nested(weight, margins, 4, 3.3, np.full(3, 0.4), [(0.1, 1)] * 3)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_frame_of_three_storeys_against_nested_form(solver):
    depths = np.array([rbo.Design(name, lower=0.1, upper=1) for name in ("low", "high", "beam")])
    areas, inertias, moduli = sections(depths)
    wind, floor = rbo.Gumbel("wind", mean=20, cov=0.3), rbo.Lognormal("floor", mean=30, cov=0.15)
    modulus = rbo.Lognormal("modulus", mean=2.1e8, cov=0.04)
    strength = rbo.Lognormal("strength", mean=3e5, cov=0.07)
    supports = {0: "xyr", 1: "xyr"}
    frame = rbo.Frame(
        STOREYS, MEMBERS, supports=supports, areas=areas, inertias=inertias, modulus=modulus
    )
    response = frame.response(
        dict.fromkeys((2, 4, 6), (wind, 0)), distributed=dict.fromkeys((6, 7, 8), (0, -floor))
    )
    stresses = abs(response.stresses)[:, None] + abs(response.moments) / moduli[:, None]
    margins = [*(strength - stresses.ravel()), 0.07 - response.displacements[6, 0]]
    limits = [rbo.LimitState(f"g{k}", g).beta >= 3.3 for k, g in enumerate(margins)]

    result = rbo.Problem(minimize=frame.lengths @ areas, subject_to=limits).solve(solver)
    volume, design = frame_reference()
    assert result.objective == pytest.approx(volume, rel=1e-5)
    assert result[depths] == pytest.approx(design, rel=1e-3)


def king_post(areas, rise=3.0):
    """Two rafters, two ties and a post, which carries nothing of a load on the ridge."""
    nodes, bars = [(0, 0), (4, 0), (8, 0), (4, rise)], [(0, 3), (3, 2), (0, 1), (1, 2), (1, 3)]
    return rbo.Truss(nodes, bars, supports={0: "xy", 2: "y"}, areas=areas, modulus=2e5)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("write", [lambda fy, s: fy - abs(s), lambda fy, s: 1 - abs(s) / fy])
def test_a_bar_without_force_and_a_designed_coordinate(write, solver):
    areas, rise = (
        [rbo.Design(f"a{k}", lower=0.01, upper=9) for k in range(5)],
        rbo.Design("rise", 1, 9),
    )
    load, strength = (
        rbo.Lognormal("load", mean=100, cov=0.2),
        rbo.Lognormal("fy", mean=300, cov=0.1),
    )
    truss = king_post(areas, rise)
    stresses = truss.response({3: (0, -load)}).stresses
    limits = [rbo.LimitState(f"g{k}", write(strength, x)).beta >= 4 for k, x in enumerate(stresses)]
    result = rbo.Problem(minimize=truss.lengths @ areas, subject_to=limits).solve(solver)

    # The volume is ratio * (32 / rise + rise) + 0.01 * rise, for the design ratio of load to fy.
    ratio = math.sqrt(1.01 / 1.04) * math.exp(4 * math.sqrt(math.log(1.01 * 1.04))) / 3
    assert result.objective == pytest.approx(2 * math.sqrt(32 * ratio * (ratio + 0.01)), rel=1e-6)
    assert result.design["a4"] == pytest.approx(0.01)
    assert result.betas["g4"] > 30


@pytest.mark.parametrize("cov", [0.1, 0.13, 0.25])
def test_a_failure_that_begins_where_an_area_reaches_zero(cov):
    """A tie cannot be compressed, but the formula says that it is once its area is negative."""
    areas = [rbo.Normal(f"A{k}", mean=1, cov=cov) for k in range(5)]
    tie = king_post(areas).response({3: (0, -rbo.Lognormal("load", mean=100, cov=0.1))}).stresses[2]
    found = rbo.LimitState("compression", 300 + tie).analyze()
    assert found.beta == pytest.approx(1 / cov, rel=1e-6)
    assert "becomes singular" in found.notes[-1]


@pytest.mark.parametrize("load", [10, 1, 0.01])
def test_a_thin_failure_region_before_an_area_reaches_zero(load):
    areas = [rbo.Normal(f"A{k}", mean=1, cov=0.12) for k in range(5)]
    tie = king_post(areas).response({3: (0, -1.5 * load)}).stresses[2]
    either = rbo.minimum(300 - abs(tie), 9.5 - rbo.Normal("other", mean=0, std=1))
    assert rbo.LimitState("g", either).analyze().beta == pytest.approx((1 - load / 300) / 0.12)


@pytest.mark.parametrize("cov", [0.19, 0.3])
def test_two_bars_that_lose_their_shared_area_together(cov):
    """The determinant keeps its sign there. The sag is that of the two ties, by virtual work."""
    tie = rbo.Normal("tie", mean=1, cov=cov)
    sag = king_post([1e4, 1e4, tie, tie, 1]).response({3: (0, -100)}).displacements[3, 1]
    either = rbo.minimum(0.1 - abs(sag), 9.5 - rbo.Normal("other", mean=0, std=1))
    ties, rafters = 8 * (2 / 3) ** 2 * 100 / 2e5, 10 * (5 / 6) ** 2 * 100 / 2e9
    exact = (1 - ties / (0.1 - rafters)) / cov
    assert rbo.LimitState("sag", either).analyze().beta == pytest.approx(exact)


def test_a_deterministic_truss_of_a_hundred_bars_with_abs_in_its_constraints():
    def weight(limits):
        nodes = [(360.0 * i, 360.0 * j) for i in range(21) for j in (0, 1)]
        bars = [(2 * i + a, 2 * i + b) for i in range(20) for a, b in ten_bar_truss.BARS_OF_A_BAY]
        areas = [rbo.Design(f"a{k}", lower=0.5, upper=8000) for k in range(100)]
        truss = rbo.Truss(nodes, bars, supports={0: "xy", 1: "xy"}, areas=areas, modulus=1e4)
        response = truss.response(dict.fromkeys(range(2, 41, 2), (0, -100)))
        rows = [*map(limits, response.stresses), response.displacements[40, 1] >= -200]
        return rbo.Problem(minimize=truss.lengths @ areas, subject_to=rows).solve("ipopt").objective

    assert weight(lambda x: abs(x) <= 25) == pytest.approx(weight(lambda x: [x <= 25, x >= -25]))


def test_a_design_of_zero_is_named_as_the_cause_of_a_mechanism():
    areas = [rbo.Design(f"a{k}", lower=0, upper=9, start=1) for k in range(5)]
    stress = king_post(areas).response({3: (0, -100)}).stresses[0]
    with pytest.raises(rbo.ModelError, match=r"zero here: 'a4'\. Give them a small positive lower"):
        stress.evaluate({"a4": 0})


def test_a_remote_singularity_gives_the_index_and_no_note():
    areas = [rbo.Normal(f"A{k}", mean=1, cov=0.05) for k in range(5)]
    tie = king_post(areas).response({3: (0, -rbo.Lognormal("load", mean=100, cov=0.1))}).stresses[2]
    found = rbo.LimitState("compression", 300 + tie).analyze()
    assert (found.beta, found.notes) == (pytest.approx(20, rel=0.01), ())

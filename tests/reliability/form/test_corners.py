"""Design points at which several margins meet, in the analysis of a given design."""

import math
import pickle

import corner_family as family
import numpy as np
import pytest

import rbo_models as rbo


def standard(count):
    return [rbo.Normal(f"u{i}", 0, 1) for i in range(count)]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", family.KINDS)
def test_seeded_systems_against_slsqp(kind, seed):
    model = kind(rng := np.random.default_rng(seed))
    designs, (lower, upper) = model.designs(), np.transpose(model.bounds)
    design = lower + (upper - lower) * rng.uniform(0.15, 0.4, len(lower))
    found = model.limit_state(designs).analyze(dict(zip(designs, design, strict=True)))
    assert found.beta == pytest.approx(model.betas(design).min(), abs=1e-5)


@pytest.mark.parametrize("proof", [600, 800, 1000, 1200])
def test_failure_after_a_proof_load(proof):
    variables = [("Lognormal", 2600, 650), ("Normal", 900, 72), ("Gumbel", 600, 90)]
    model = family.Model(
        variables, lambda _, x: [[x[0] - x[1] - x[2], x[1] + proof - x[0]]], [], np.empty(0), 0
    )
    assert model.limit_state([]).analyze().beta == pytest.approx(model.betas([])[0], abs=1e-6)


def test_failure_after_an_inspection_that_found_no_crack():
    first = rbo.Exponential("a0", mean=0.2, std=0.2)
    rate = rbo.Lognormal("C", mean=0.06, cov=0.35)
    detectable = rbo.Lognormal("ad", mean=2, cov=0.5)
    margins = 30 - first * rbo.exp(35 * rate), first * rbo.exp(20 * rate) - detectable
    found = rbo.LimitState("joint", rbo.maximum(*margins)).analyze()
    assert found.beta == pytest.approx(3.0954, abs=1e-4)  # by SciPy's SLSQP
    assert found.standard_point == pytest.approx(
        {"a0": 0.3279, "C": 2.7339, "ad": 1.4141}, abs=1e-4
    )


SHAPES = {
    "symmetric": (lambda a, b, c: rbo.maximum(3 - a, 3 - b), math.sqrt(18)),
    "symmetric series": (lambda a, b, c: rbo.minimum(3 - a, 3 - b), 3),
    "units apart": (lambda a, b, c: rbo.maximum(1e9 * (3 - a), 1e-3 * (4 - b)), 5),
    "more modes than variables": (
        lambda a, b, c: rbo.maximum(3 - a, 4 - b, 7 - a - b, 10 - 2 * a - b, 11 - a - 2 * b),
        5,
    ),
    "sum of abs": (lambda a, b, c: 3 - a + 2 * abs(b - 1) + 2 * abs(c + 2), math.sqrt(14)),
    "abs written twice": (lambda a, b, c: 3 - a + abs(b - 1) + abs(1 - b), math.sqrt(10)),
    "inside exp": (lambda a, b, c: rbo.exp(rbo.maximum(3 - a, 4 - b)) - 1, 5),
    "in a denominator": (
        lambda a, b, c: 1 - rbo.exp(c) / rbo.exp(rbo.maximum(3 - a, 3 - b)),
        6**0.5,
    ),
    "negated minimum": (lambda a, b, c: -rbo.minimum(a - 3, b - 4), 5),
    "clipped": (lambda a, b, c: 4 - a - 3 * rbo.minimum(b, 0.5), math.hypot(2.5, 0.5)),
    "negative index": (lambda a, b, c: rbo.minimum(a - 1, b - 2, c - 2), -3),
    "negative index, two ways out": (
        lambda a, b, c: rbo.maximum(rbo.minimum(a - 1, b - 1), c - 1.5),
        -math.sqrt(2),
    ),
    "saddle on the edge": (
        lambda a, b, c: rbo.maximum(3 - a - c**2 / 2, 4 - b),
        math.sqrt(1 + 4 + 16),
    ),
    "wedge behind another mode": (
        lambda a, b, c: rbo.minimum(
            4 - c, 1e3 * rbo.maximum(3 - a + 200 * (b - 1), 3 - a - 200 * (b - 1), 1 + c)
        ),
        math.sqrt(11),
    ),
}


@pytest.mark.parametrize("name", SHAPES)
def test_closed_forms(name):
    g, beta = SHAPES[name]
    assert rbo.LimitState("g", g(*standard(3))).analyze().beta == pytest.approx(beta, abs=1e-8)


def test_modes_that_exclude_each_other_cannot_fail():
    a, b = standard(2)
    assert rbo.LimitState("g", rbo.maximum(2 - a - b, 1 + a + b)).analyze().beta == math.inf


def test_sensitivities_of_three_modes_in_different_units():
    levels = [rbo.Parameter(f"k{i}", value) for i, value in enumerate([1, 2, 2])]
    modes = [10.0 ** (3 * i) * (levels[i] - u) for i, u in enumerate(standard(3))]
    found = pickle.loads(pickle.dumps(rbo.LimitState("g", rbo.maximum(*modes)).analyze()))
    slopes = [found.sensitivities[level.name] for level in levels]
    assert slopes == pytest.approx([1 / 3, 2 / 3, 2 / 3], rel=1e-6)
    assert list(found.alphas.values()) == pytest.approx(slopes, rel=1e-6)


def test_a_note_tells_if_there_are_too_many_cut_sets_to_search():
    u = [rbo.Normal(f"u{k}", 0, 1) for k in range(14)]
    chains = [rbo.minimum(2 + 0.01 * k - u[k], 2.1 - u[k + 7]) for k in range(7)]
    found = rbo.LimitState("chains", rbo.maximum(*chains)).analyze()
    assert found.beta == pytest.approx(np.linalg.norm(2 + 0.01 * np.arange(7)))
    assert any("not all were searched" in note for note in found.notes)

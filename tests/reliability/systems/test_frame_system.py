"""The frame as a series system, against a nested computation in NumPy and SciPy."""

import itertools

import numpy as np
import pytest
from example_systems import BEAM_HINGES, MECHANISMS, frame
from scipy import integrate, optimize
from scipy.special import ndtr, ndtri

import rbo_models as rbo
from rbo_models import cases

SPREAD = np.sqrt(np.log(1.01))
LOAD_MEANS = np.array([2.0, 4.0, 6.0])


def first_order(columns, beams):
    """All modes' indices and alphas, by the iteration of Hasofer, Lind, Rackwitz and Fiessler."""
    medians = np.array([beams if i in BEAM_HINGES else columns for i in range(10)]) / 1.01**0.5
    u = np.zeros(MECHANISMS.shape)
    for _ in range(40):
        moments = medians * np.exp(SPREAD * u[:, :10])
        g = np.sum(MECHANISMS * np.c_[moments, LOAD_MEANS * (1 + 0.3 * u[:, 10:])], axis=1)
        slopes = MECHANISMS * np.c_[SPREAD * moments, np.tile(0.3 * LOAD_MEANS, (8, 1))]
        lengths = np.linalg.norm(slopes, axis=1)
        betas, alphas = (g - np.sum(slopes * u, axis=1)) / lengths, -slopes / lengths[:, None]
        u = betas[:, None] * alphas
    return betas, alphas


def both_fail(first, second, rho):
    """Plackett's integral over the correlation."""

    def density(r):
        exponent = (first**2 - 2 * r * first * second + second**2) / (2 - 2 * r * r)
        return np.exp(-exponent) / (2 * np.pi * np.sqrt(1 - r * r))

    return ndtr(-first) * ndtr(-second) + integrate.fixed_quad(density, 0, rho, n=40)[0]


def ditlevsen_bounds(columns, beams):
    """The lower and the upper one with the likeliest modes first, and the least upper one."""
    betas, alphas = first_order(columns, beams)
    order = np.argsort(betas)
    betas, alphas, joint = betas[order], alphas[order], np.zeros((8, 8))
    for j, k in itertools.combinations(range(8), 2):
        joint[k, j] = both_fail(betas[j], betas[k], alphas[j] @ alphas[k])
    singles = ndtr(-betas)
    lower = np.maximum(singles - joint.sum(axis=1), 0).sum()
    taken, overlap = [0], 0.0
    while len(taken) < 8:
        links = (joint + joint.T)[taken].max(axis=0)
        links[taken] = -1
        taken, overlap = [*taken, links.argmax()], overlap + links.max()
    return lower, (singles - joint.max(axis=1)).sum(), singles.sum() - overlap


def nested_optimum(probability):
    limit = {"type": "ineq", "fun": lambda design: -ndtri(probability(*design)) - 3.8}
    found = optimize.minimize(
        lambda design: design @ [1, 2], [18, 42], constraints=limit, method="SLSQP", tol=1e-10
    )
    assert found.success
    return found


PROBABILITIES = {
    "sum": lambda *design: ndtr(-first_order(*design)[0]).sum(),
    "independent": lambda *design: 1 - ndtr(first_order(*design)[0]).prod(),
    "ditlevsen": lambda *design: ditlevsen_bounds(*design)[2],
    "multinormal": lambda *design: ditlevsen_bounds(*design)[0],
}


@pytest.mark.parametrize("dependence", PROBABILITIES)
def test_the_case_has_the_nested_optimum(dependence):
    result = cases.load("frame-system", dependence=dependence).solve()
    nested = nested_optimum(PROBABILITIES[dependence])
    assert result.objective == pytest.approx(nested.fun, rel=1e-6)
    assert [result["columns"], result["beams"]] == pytest.approx(nested.x, rel=1e-3)
    assert result.betas["frame"] == pytest.approx(3.8, abs=1e-6)
    if dependence == "ditlevsen":
        assert cases.describe("frame-system").reference == pytest.approx(nested.fun, rel=1e-7)


@pytest.mark.parametrize("design", [(16.95, 38.45), (12, 30), (9, 24)])
def test_the_probability_lies_within_ditlevsens_bounds(design):
    lower, upper, least = ditlevsen_bounds(*design)
    values, modes = dict(zip(("columns", "beams"), design, strict=True)), frame()[1]
    exact = rbo.SeriesSystem("frame", modes, "multinormal").analyze(values)
    assert lower * (1 - 1e-5) <= exact.probability <= upper * (1 + 1e-5)
    assert exact.bounds == pytest.approx((lower, least), rel=1e-6)
    default = rbo.SeriesSystem("frame", modes).probability.evaluate(values)
    assert default == pytest.approx(exact.bounds[1])

    betas, alphas = first_order(*design)
    assert list(exact.betas.values()) == pytest.approx(betas)
    assert exact.correlations == pytest.approx(alphas @ alphas.T, abs=1e-7)

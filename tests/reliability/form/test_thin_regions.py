"""Failure regions that lie between the steps of a ray."""

import numpy as np
import pytest
from scipy.optimize import brentq, minimize

import rbo_models as rbo


def normals(count):
    return [rbo.Normal(f"u{k}", 0, 1) for k in range(count)]


@pytest.mark.parametrize("count", [2, 6, 40])
@pytest.mark.parametrize("width", [0.1, 0.02, 0.003])
@pytest.mark.parametrize("centre", [1.37, 3.61])
def test_a_band_of_resonance_is_found_however_thin_it_is(count, width, centre):
    first, *others = normals(count)
    across = sum(others[:3]) / len(others[:3]) ** 0.5
    # The other variables make the space large, and have next to no effect.
    rest = 1e-9 * sum(others)
    g = 4.5 - first + rest - 9 * width / rbo.sqrt((across - centre) ** 2 + width**2)

    def edge(x):
        return np.hypot(x, 4.5 - 9 * width / np.hypot(x - centre, width))

    nearest = edge(np.linspace(centre - 30 * width, centre, 400_001)).min()
    assert rbo.LimitState("g", g).analyze().beta == pytest.approx(nearest, abs=1e-5)


@pytest.mark.parametrize("count", [2, 5])
@pytest.mark.parametrize("width", [0.05, 0.01])
def test_a_notch_without_flanks_is_found(count, width):
    first, second, *others = normals(count)
    notch = 9 * rbo.exp(-(((second - 2.2) / width) ** 2))
    beta = rbo.LimitState("g", 4.5 - (first + 0.1 * sum(others)) - notch).analyze().beta
    assert beta == pytest.approx(2.2 - width * np.log(2) ** 0.5, abs=1e-3)


def test_a_small_island_of_failure_is_found():
    first, second, third = normals(3)
    island = (first + 1.1) ** 2 + (second - 1.9) ** 2 + (third - 0.7) ** 2 - 0.3**2
    g = (4.5 - first) * island / (island + 0.3)
    beta = rbo.LimitState("g", g).analyze().beta
    assert beta == pytest.approx(np.linalg.norm([1.1, 1.9, 0.7]) - 0.3)


def stress_margin(depth, strength, modulus, mass, frequency, damping):
    ratio = 2 * np.pi * frequency / np.sqrt(48 * modulus * (0.06 * depth**3 / 12) / 5**3 / mass)
    gain = 1 / np.sqrt((1 - ratio**2) ** 2 + (2 * damping * ratio) ** 2)
    return strength - (9.81 * mass + 350 * gain) * 5 / 4 / (0.06 * depth**2 / 6)


def index_by_scipy(depth):
    """From the nearest failure among many samples."""

    def lognormal(mean, cov, u):
        return mean * np.exp(np.sqrt(np.log1p(cov**2)) * u) / np.sqrt(1 + cov**2)

    def margin(u):
        strength, mass = lognormal(300e6, 0.08, u[0]), lognormal(2000, 0.08, u[2])
        modulus, frequency = 205e9 * (1 + 0.03 * u[1]), 3.4 * (1 + 0.05 * u[3])
        damping = lognormal(0.008, 0.3, u[4])
        return stress_margin(depth, strength, modulus, mass, frequency, damping) / 1e8

    u = 2 * np.random.default_rng(0).standard_normal((5, 100_000))
    failed = u[:, margin(u) <= 0]
    start = failed[:, (failed**2).sum(axis=0).argmin()]
    on_surface = {"type": "eq", "fun": margin}
    return minimize(lambda v: v @ v, start, constraints=on_surface, tol=1e-12).fun ** 0.5


def test_a_beam_is_sized_clear_of_its_resonance():
    depth = rbo.Design("depth", lower=0.05, upper=0.17)
    margin = stress_margin(
        depth,
        rbo.Lognormal("strength", mean=300e6, cov=0.08),
        rbo.Normal("modulus", mean=205e9, cov=0.03),
        rbo.Lognormal("mass", mean=2000, cov=0.08),
        rbo.Normal("frequency", mean=3.4, cov=0.05),
        rbo.Lognormal("damping", mean=0.008, cov=0.3),
    )
    limit = rbo.LimitState("stress", margin).beta >= 3.8
    result = rbo.Problem(minimize=depth, subject_to=[limit]).solve()
    assert result.objective == pytest.approx(brentq(lambda h: index_by_scipy(h) - 3.8, 0.15, 0.16))


def test_a_band_that_depends_on_the_mean_of_many_variables_is_found():
    first, *others = normals(61)
    across = sum(others) / 60**0.5
    g = 4.5 - first - 0.09 / rbo.sqrt((across - 3) ** 2 + 0.01**2)
    x = np.linspace(2.9, 3, 400_001)
    nearest = np.hypot(x, np.fmax(4.5 - 0.09 / np.hypot(x - 3, 0.01), 0)).min()
    assert rbo.LimitState("g", g).analyze().beta == pytest.approx(nearest, abs=1e-5)


def test_a_narrow_valley_is_followed_to_where_it_fails():
    # The peak of the resonance takes only a part of the margin, so no ray fails early.
    first, second, third = normals(3)
    gain = rbo.solve_linear([[third + 2, -0.01], [0.01, third + 2]], [1, 0])
    g = 3.8 - 0.6 * first - 0.8 * second - 0.009 * rbo.sqrt(gain[0] ** 2 + gain[1] ** 2)
    x = np.linspace(-2, -1.9, 400_001)
    nearest = np.hypot(x, 3.8 - 0.009 / np.hypot(x + 2, 0.01)).min()
    assert rbo.LimitState("g", g).analyze().beta == pytest.approx(nearest, abs=1e-5)

"""The formulas for a union of plane modes, against quadrature and closed forms."""

import numpy as np
import pytest
from example_systems import like_members, like_members_probability
from scipy import integrate
from scipy.special import ndtr, ndtri

from rbo_models import ModelError
from rbo_models.reliability.systems.multinormal import union_odds
from rbo_models.reliability.systems.unions import DEPENDENCE, union_of


def index(dependence, betas, alphas):
    """The system index at one node, for modes that all list every axis."""
    union = union_of(dependence, [range(len(alphas[0]))] * len(betas), "system")
    return union.with_modes(np.array(betas)[:, None], list(np.array(alphas)[:, None]), True).beta[0]


def probability(dependence, betas, alphas):
    return ndtr(-index(dependence, betas, alphas))


def in_the_plane(angles):
    return np.c_[np.cos(angles), np.sin(angles)]


def planar_probability(betas, angles):
    """Along each ray of the plane, the distance to the nearest line has a Rayleigh tail."""

    def tail(angle):
        closeness = np.max(np.cos(angle - np.asarray(angles)) / betas)
        return np.exp(-0.5 / closeness**2) if closeness > 0 else 0.0

    edges = np.linspace(0, 2 * np.pi, 25)
    pieces = map(lambda a, b: integrate.quad(tail, a, b, epsabs=0, epsrel=1e-9), edges, edges[1:])
    return sum(value for value, _ in pieces) / (2 * np.pi)


@pytest.mark.parametrize("dependence", DEPENDENCE)
@pytest.mark.parametrize("beta", [-30, -4, -1, 0, 3, 12, 37])
def test_one_mode_keeps_its_index(dependence, beta):
    assert index(dependence, [beta], [[1.0]]) == pytest.approx(beta, abs=1e-8)


def test_sum_and_independent_modes():
    betas, alphas = np.array([1.0, 1.5, 2.0]), in_the_plane([0, 0.1, 0.2])
    assert probability("sum", betas, alphas) == pytest.approx(ndtr(-betas).sum(), rel=1e-9)
    assert probability("independent", betas, alphas) == pytest.approx(1 - ndtr(betas).prod())


@pytest.mark.parametrize("dependence", ["ditlevsen", "multinormal"])
@pytest.mark.parametrize("angle", [0.03, 0.5, np.pi / 2, 2.8, np.pi])
@pytest.mark.parametrize("betas", [(0.5, 1.0), (3.0, 3.0), (6.2, 6.0)])
def test_two_modes_are_exact(dependence, angle, betas):
    found = probability(dependence, betas, in_the_plane([0, angle]))
    assert found == pytest.approx(planar_probability(betas, [0, angle]), rel=3e-6, abs=0)


@pytest.mark.parametrize("count", [2, 5])
def test_identical_modes_count_once(count):
    alphas = [[0.6, 0.8]] * count
    assert probability("multinormal", [3.0] * count, alphas) == pytest.approx(ndtr(-3), rel=1e-9)
    assert 1 <= probability("ditlevsen", [3.0] * count, alphas) / ndtr(-3) < 1.001


@pytest.mark.parametrize("rho", [0.1, 0.52, 0.85, 0.99])
def test_ten_like_members_at_many_nodes(rho):
    levels = np.array([-2.0, 0.0, 1.0, 3.0, 5.0, 8.0])
    union = union_of("multinormal", [("common", own) for own in range(10)], "joints")
    alphas = np.tile([rho**0.5, (1 - rho) ** 0.5], (len(levels), 1))
    found = ndtr(-union.with_modes([levels] * 10, [alphas] * 10, True).beta)
    exact = [like_members_probability(np.full(10, level), rho) for level in levels]
    assert found == pytest.approx(exact, rel=1e-7, abs=0)


@pytest.mark.parametrize("seed", range(4))
def test_more_modes_than_variables(seed):
    random = np.random.default_rng(seed)
    betas, angles = random.uniform(1, 1.3, 7) * (seed + 0.5), random.uniform(0, 4, 7)
    exact, alphas = planar_probability(betas, angles), in_the_plane(angles)
    assert probability("multinormal", betas, alphas) == pytest.approx(exact, rel=1e-4, abs=0)
    assert exact * (1 - 1e-7) <= probability("ditlevsen", betas, alphas)
    assert probability("ditlevsen", betas, alphas) < ndtr(-betas).sum()


def two_groups():
    """Two independent groups of like members, which no single factor explains."""
    first, second = np.linspace(3.0, 3.4, 8), np.linspace(3.1, 3.3, 6)
    alphas = np.zeros((14, 16))
    alphas[:8, :9], alphas[8:, 9:] = like_members(8, 0.9), like_members(6, 0.6)
    return np.r_[first, second], alphas


def two_groups_logit(betas, rho=0.9):
    safe = 1 - like_members_probability(betas[:8], rho)
    safe *= 1 - like_members_probability(betas[8:], 0.6)
    return np.log((1 - safe) / safe)


def test_value_and_derivatives_of_a_general_union():
    betas, alphas = two_groups()
    odds, step = union_odds(betas, alphas), 1e-4
    assert odds.logit == pytest.approx(two_groups_logit(betas), abs=3e-4)
    for mode in (0, 7, 10):
        move = step * np.eye(14)[mode]
        slope = (two_groups_logit(betas + move) - two_groups_logit(betas - move)) / (2 * step)
        assert odds.by_beta[mode] == pytest.approx(slope, rel=5e-3)
    turn = like_members(8, 0.9 + step) - like_members(8, 0.9 - step)
    change = two_groups_logit(betas, 0.9 + step) - two_groups_logit(betas, 0.9 - step)
    assert np.sum(odds.by_alpha[:8, :9] * turn) == pytest.approx(change, rel=1e-2)


def test_the_fitted_formula_follows_the_integral_between_fits():
    betas, alphas = two_groups()
    union = union_of("multinormal", [range(16)] * 14, "system")
    fitted = union.with_modes(np.array(betas)[:, None], list(alphas[:, None]), True)
    moved = betas + 0.01 * np.cos(np.arange(14))
    alphas[:8, :9] = like_members(8, 0.903)
    change = fitted.with_modes(np.c_[moved], list(alphas[:, None]), False).beta - fitted.beta
    before, after = two_groups_logit(betas), two_groups_logit(moved, 0.903)
    exact = ndtri(1 / (1 + np.exp(after))) - ndtri(1 / (1 + np.exp(before)))
    assert change[0] == pytest.approx(exact, abs=5e-5)


@pytest.mark.parametrize("dependence", DEPENDENCE)
def test_an_unsafe_system_keeps_a_finite_falling_index(dependence):
    alphas = in_the_plane([0, 0.4, 0.9, 1.5])
    found = [index(dependence, np.full(4, beta), alphas) for beta in (37, 2, 0, -1, -3, -9, -20)]
    assert np.isfinite(found).all()
    assert (np.diff(found) < 0).all()


def test_modes_that_leave_nothing_safe():
    assert probability("multinormal", [-0.5, -0.5], [[1.0], [-1.0]]) == pytest.approx(1, abs=1e-12)


def test_too_many_modes_are_refused():
    with pytest.raises(ModelError, match="101 modes, too many for dependence='multinormal'"):
        union_of("multinormal", [[0]] * 101, "roof")

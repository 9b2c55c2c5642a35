"""A member with no closed form, twice: as a model, and by SciPy alone."""

import math

import numpy as np
from scipy.special import log1p, ndtr

import rbo_models as rbo

SPREAD = math.sqrt(math.log(1 + 0.15**2))
SCALE = 0.3 * math.sqrt(6) / math.pi


def variables():
    return (
        rbo.Lognormal("strength", mean=1, cov=0.15),
        rbo.Gumbel("live", mean=1, std=0.3),
        rbo.Normal("dead", mean=0.5, std=0.1),
    )


def design_point(g):
    """The index and the alphas of g(strength, live, dead), by Rackwitz and Fiessler's iteration."""

    def at(u):
        live = 1 - SCALE * (np.euler_gamma + np.log(-log1p(-ndtr(-u[1]))))
        return g(np.exp(SPREAD * u[0] - SPREAD**2 / 2), live, 0.5 + 0.1 * u[2])

    u = np.zeros(3)
    for _ in range(500):
        gradient = at(u[:, None] + 1e-20j * np.eye(3)).imag * 1e20
        alphas = -gradient / np.linalg.norm(gradient)
        beta = alphas @ u + at(u) / np.linalg.norm(gradient)
        if np.abs(beta * alphas - u).max() < 1e-13:
            return beta, alphas
        u += 0.7 * (beta * alphas - u)
    raise AssertionError("no design point")


def probability(g):
    return ndtr(-design_point(g)[0])


def slope(function, x, step=1e-3):
    """Central differences of fourth order."""
    near, far = (function(x + k * step) - function(x - k * step) for k in (1, 2))
    return (8 * near - far) / (12 * step)

"""A member with no closed form, twice: as a model, and by SciPy alone."""

import math

import numpy as np
from scipy.special import log_ndtr, ndtr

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
    u = np.zeros(3)
    for _ in range(500):
        strength, log_cdf = math.exp(SPREAD * u[0] - SPREAD**2 / 2), log_ndtr(u[1])
        x = np.array([strength, 1 - SCALE * (np.euler_gamma + math.log(-log_cdf)), 0.5 + u[2] / 10])
        rise = -SCALE * math.exp(-(u[1] ** 2) / 2 - log_cdf) / math.sqrt(2 * math.pi) / log_cdf
        # Each g of these tests is linear in x.
        gradient = (g(*(x[:, None] + np.eye(3))) - g(*x)) * [SPREAD * strength, rise, 0.1]
        length = math.hypot(*gradient)
        alphas = -gradient / length
        beta = alphas @ u + g(*x) / length
        if np.abs(beta * alphas - u).max() < 1e-11:
            return beta, alphas
        u += 0.8 * (beta * alphas - u)
    raise AssertionError("no design point")


def probability(g):
    return ndtr(-design_point(g)[0])


def slope(function, x, step=1e-3):
    """Central differences of fourth order."""
    near, far = (function(x + k * step) - function(x - k * step) for k in (1, 2))
    return (8 * near - far) / (12 * step)

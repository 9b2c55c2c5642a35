"""Models that several test files use."""

import math

import numpy as np
from scipy import integrate
from scipy.special import log_ndtr

import rbo_models as rbo

# Each mechanism of the two-bay frame: its factors on ten hinges, then on the three loads.
MECHANISMS = np.array(
    [
        [0, 1, 2, 1, 0, 0, 0, 0, 0, 0, 0, -10, 0],
        [0, 0, 0, 0, 0, 1, 2, 1, 0, 0, 0, 0, -10],
        [1, 1, 0, 0, 1, 0, 0, 1, 1, 1, -20, 0, 0],
        [0, 1, 2, 1, 0, 1, 2, 1, 0, 0, 0, -10, -10],
        [1, 1, 0, 0, 1, 1, 2, 2, 1, 1, -20, 0, -10],
        [1, 1, 0, 1, 0, 0, 2, 2, 1, 1, -20, 0, -10],
        [1, 0, 2, 1, 1, 0, 0, 1, 1, 1, -20, -10, 0],
        [1, 0, 2, 2, 0, 0, 2, 2, 1, 1, -20, -10, -10],
    ]
)
BEAM_HINGES = (2, 3, 5, 6)


def frame():
    """The cost of the two-bay frame, and its modes."""
    columns, beams = rbo.Design("columns", 5, 80), rbo.Design("beams", 5, 80)
    variables = [
        *(
            rbo.Lognormal(f"m{i}", mean=beams if i in BEAM_HINGES else columns, cov=0.1)
            for i in range(10)
        ),
        rbo.DifferentiableProcess(rbo.Normal("wind", mean=2, std=0.6), omega=math.sqrt(2)),
        rbo.JumpProcess(rbo.Normal("left", mean=4, std=1.2), rate=0.5),
        rbo.JumpProcess(rbo.Normal("right", mean=6, std=1.8), rate=0.5),
    ]
    modes = [
        rbo.LimitState(f"mode{k}", combination(row, variables)) for k, row in enumerate(MECHANISMS)
    ]
    return columns + 2 * beams, modes


def combination(factors, variables):
    return sum(float(a) * x for a, x in zip(factors, variables, strict=True) if a)


def standard(name):
    return rbo.Normal(name, mean=0, std=1)


def planes(betas, alphas, variables=None):
    """Limit states that fail where `alpha @ variables` passes `beta`."""
    variables = variables or [standard(f"u{i}") for i in range(len(alphas[0]))]
    return [
        rbo.LimitState(f"mode{k}", beta - combination(alpha, variables))
        for k, (beta, alpha) in enumerate(zip(betas, alphas, strict=True))
    ]


def unit_rows(rows):
    rows = np.array(rows, dtype=float)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def like_members(count, rho):
    return np.c_[np.full(count, rho**0.5), (1 - rho) ** 0.5 * np.eye(count)]


def like_members_probability(betas, rho):
    def failure(z):
        safe = log_ndtr((betas - rho**0.5 * z) / (1 - rho) ** 0.5).sum()
        return -np.expm1(safe) * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)

    return integrate.quad(failure, -12, 14, epsabs=0, epsrel=1e-11, points=range(-6, 9))[0]


def column():
    """The cost of Rackwitz's concrete column, its limit state, and its steel ratio."""
    side, steel = rbo.Design("side", 0.3, 1.0), rbo.Design("steel", 1e-4, 0.08)
    concrete = rbo.Lognormal("concrete", mean=35, std=6)
    yield_stress = rbo.Lognormal("yield_stress", mean=460, std=30)
    model = rbo.Lognormal("model", mean=1, std=0.1)
    traffic = rbo.JumpProcess(rbo.Rayleigh("traffic", mean=2, std=0.5), rate=10)
    wind = rbo.DifferentiableProcess(rbo.Lognormal("wind", mean=2, std=0.5), omega=0.2**0.5)
    g = side**2 * concrete + steel * yield_stress - model * (traffic + wind)
    return 1 + 0.5 * side**2 + 10 * steel, rbo.LimitState("crushing", g), steel / side**2


def column_problem(correct, form="weighted"):
    cost, crushing, ratio = column()
    rate = rbo.Crossings(correct(crushing), form).rate
    return rbo.Problem(
        maximize=2 - cost - (cost + 10) * rate / 0.05, subject_to=[ratio >= 0.005, ratio <= 0.08]
    )

"""Seeded limit states with corners, and their indices by SciPy's SLSQP on each convex piece.

A model is written once, for numbers and for expressions alike. Its failure region is a union of
cut sets, in each of which all margins are at most zero.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from itertools import permutations

import numpy as np
from scipy import optimize, special, stats

import rbo_models as rbo


@dataclass
class Model:
    variables: list  # of (family, mean, standard deviation)
    cut_sets: Callable  # (designs, variables) to lists of margins
    bounds: list
    prices: np.ndarray
    target: float
    written: Callable | None = None  # g as a user would write it, if not from the cut sets

    def limit_state(self, designs):
        x = [
            getattr(rbo, family)(f"x{i}", mean=mean, std=std)
            for i, (family, mean, std) in enumerate(self.variables)
        ]
        if self.written:
            return rbo.LimitState("g", self.written(designs, x))
        sets = [reduce(rbo.maximum, own) for own in self.cut_sets(designs, x)]
        return rbo.LimitState("g", reduce(rbo.minimum, sets))

    def designs(self):
        return [rbo.Design(f"d{i}", *bounds) for i, bounds in enumerate(self.bounds)]

    def __post_init__(self):
        self._transforms = [transform(*variable) for variable in self.variables]

    def margins(self, design, u):
        return self.cut_sets(design, [f(x) for f, x in zip(self._transforms, u, strict=True)])

    def betas(self, design):
        """The distance of each cut set. The origin must be safe."""
        size = len(self.variables)
        count = len(self.margins(design, np.zeros(size)))
        return np.array(
            [distance(lambda u, i=i: self.margins(design, u)[i], size) for i in range(count)]
        )

    def local_optimum(self, start):
        """The least cost that SLSQP reaches from a design, with every cut set at the target."""
        units = np.array([upper for _, upper in self.bounds])
        found = optimize.minimize(
            lambda x: self.prices @ (x * units) / (self.prices @ units),
            np.array(start) / units,
            method="SLSQP",
            bounds=np.array(self.bounds) / units[:, None],
            constraints={
                "type": "ineq",
                "fun": lambda x: np.fmin(self.betas(x * units), 20) - self.target,
            },
            options={"ftol": 1e-9, "eps": 1e-6, "maxiter": 15},
        )
        design = found.x * units
        return self.prices @ design if self.betas(design).min() > self.target - 1e-6 else np.inf


def transform(family, mean, std):
    if family == "Normal":
        return lambda u: mean + std * u
    if family == "Lognormal":
        spread = np.sqrt(np.log1p((std / mean) ** 2))
        return lambda u: mean * np.exp(spread * u - spread**2 / 2)
    if family == "Gumbel":
        scale = std * np.sqrt(6) / np.pi
        return lambda u: mean - scale * (np.euler_gamma + np.log(-special.log_ndtr(u)))
    law = stats.weibull_min
    shape = optimize.brentq(lambda k: law.std(k) / law.mean(k) - std / mean, 1, 100)
    return lambda u: mean / law.mean(shape) * (-special.log_ndtr(-u)) ** (1 / shape)


def distance(margins, size):
    """The least |u| at which all margins are at most zero."""
    origin = np.zeros(size)
    slopes = optimize.approx_fprime(origin, lambda u: np.array(margins(u)), 1e-6)
    scales = np.linalg.norm(np.atleast_2d(slopes), axis=1)
    with np.errstate(all="ignore"):
        found = optimize.minimize(
            lambda u: u @ u / 2,
            origin,
            jac=lambda u: u,
            method="SLSQP",
            bounds=[(-30, 30)] * size,
            constraints={"type": "ineq", "fun": lambda u: -np.array(margins(u)) / scales},
            options={"ftol": 1e-13, "maxiter": 200},
        )
        is_met = np.max(np.array(margins(found.x)) / scales) < 1e-6
    return np.linalg.norm(found.x) if is_met else np.inf


def _modes(rng, count, curved):
    """Margins in standard normal variables, in units that lie decades apart."""
    size = int(rng.integers(2, 9))
    normals = rng.normal(size=(count, size)) + 1.2 * rng.choice([-1, 1], size)
    normals *= np.sign(normals @ normals[0])[:, None] / np.linalg.norm(normals, axis=1)[:, None]
    levels, units = rng.uniform(0, 1.5, count), 10.0 ** rng.integers(-2, 4, count)
    bends = curved * rng.uniform(0, 0.03, (count, size))
    shares = rng.dirichlet([1, 1], count)

    def modes(d, x):
        return [
            units[i] * (levels[i] + shares[i, 0] * d[0] + shares[i, 1] * d[1])
            + units[i] * sum(bends[i, j] * x[j] ** 2 - normals[i, j] * x[j] for j in range(size))
            for i in range(count)
        ]

    return [("Normal", 0, 1)] * size, modes


def parallel(rng, curved=False):
    variables, modes = _modes(rng, int(rng.integers(2, 9)), curved)
    prices = rng.uniform(1, 2, 2)
    return Model(variables, lambda d, x: [modes(d, x)], [(0.1, 5)] * 2, prices, 3.8)


def curved(rng):
    return parallel(rng, curved=True)


def cut_sets(rng):
    count = int(rng.integers(4, 9))
    variables, modes = _modes(rng, count, rng.random() < 0.5)
    groups = np.array_split(np.arange(count), rng.integers(2, 4))

    def sets(d, x):
        own = modes(d, x)
        return [[own[i] for i in group] for group in groups]

    return Model(variables, sets, [(0.1, 6)] * 2, rng.uniform(1, 2, 2), 3.8)


def proof_load(rng):
    """It fails in service, and has survived a test: the second mode is negated."""
    proof = rng.uniform(500, 1200)
    variables = [("Lognormal", 2600, rng.uniform(300, 700)), ("Normal", 900, 72)]
    variables.append(("Gumbel", 600, rng.uniform(60, 150)))

    def sets(d, x):
        return [[d[0] * x[0] - x[1] - x[2], x[1] + proof - d[0] * x[0]]]

    return Model(variables, sets, [(0.7, 3)], np.ones(1), 4.2)


def bundle(rng, count=2):
    """Daniels' bundle of brittle bars. Each order in which the bars can break is a cut set."""
    family = rng.choice(["Weibull", "Lognormal"])
    variables = [(family, rng.uniform(380, 440), rng.uniform(40, 75)) for _ in range(count)]
    load = rng.uniform(120e3, 240e3)
    variables.append(("Gumbel", load, 0.15 * load))

    def sets(d, x):
        return [
            [sum(d[j] for j in order[k:]) * x[i] - x[-1] for k, i in enumerate(order)]
            for order in permutations(range(count))
        ]

    def capacity(d, x, bars):
        whole = sum(d[i] for i in bars) * reduce(rbo.minimum, [x[i] for i in bars])
        fewer = [capacity(d, x, bars - {i}) for i in sorted(bars) if len(bars) > 1]
        return reduce(rbo.maximum, fewer, whole)

    def written(d, x):
        return capacity(d, x, set(range(count))) - x[-1]

    prices = rng.uniform(1, 1.15, count)
    return Model(variables, sets, [(100, 4000)] * count, prices, 4.2, written)


def bundle_of_three(rng):
    return bundle(rng, 3)


def biaxial(rng):
    """A smooth interaction formula, with a design point for each axis and each sign."""
    power, means = rng.choice([2, 4, 6]), rng.choice([0, 1]) * rng.uniform(0, 20, 2)
    variables = [("Normal", mean, rng.uniform(20, 40)) for mean in means]
    variables.append(("Lognormal", 1, rng.uniform(0.05, 0.15)))

    def g(d, x):
        return 1 - (x[0] / (d[0] * x[2])) ** int(power) - (x[1] / (d[1] * x[2])) ** int(power)

    model = Model(variables, lambda d, x: [[g(d, x)]], [(30, 600)] * 2, rng.uniform(1, 2, 2), 3.8)

    def betas(design):
        """On the surface, the strength follows from the two moments."""

        def squared(v):
            moments = [(mean + std * u) for (_, mean, std), u in zip(variables, v, strict=False)]
            strength = np.linalg.norm(np.array(moments) / design, power)
            spread = np.sqrt(np.log1p(variables[2][2] ** 2))
            return v @ v + (np.log(strength) / spread + spread / 2) ** 2

        starts = np.array([[3, 0.3], [0.3, 3]])
        return np.sqrt([optimize.minimize(squared, x, tol=1e-10).fun for x in starts])

    model.betas = betas
    return model


KINDS = [parallel, curved, cut_sets, proof_load, bundle, bundle_of_three, biaxial]

"""How often the interval of `rbo.sample` holds the exact probability, over many seeds.

python benchmarks/sampling_coverage.py [METHOD [SEEDS [COV [EVENT ...]]]]
"""

import math
import sys
import time

import numpy as np
from scipy import integrate, stats
from scipy.special import ndtr

import rbo_models as rbo

CONFIDENCE = 0.95


def normals(count):
    return [rbo.Normal(f"u{i}", mean=0, std=1) for i in range(count)]


def mean_over_normal(function, low, high):
    return integrate.quad(lambda u: stats.norm.pdf(u) * function(u), low, high, epsabs=0)[0]


def plane_in_100_dimensions():
    return rbo.LimitState("g", 4 - sum(normals(100)) / 10), ndtr(-4)


def sphere_in_100_dimensions():
    return rbo.LimitState("g", 160 - sum(u**2 for u in normals(100))), stats.chi2(100).sf(160)


def distant_modes():
    """The third mode looks harmless until it is near."""
    x, y, z = normals(3)
    margins = [4 - x, 4.2 + x, 1 - rbo.exp(3 * (y - 4)), 4.5 - z]
    modes = [rbo.LimitState(f"g{i}", g) for i, g in enumerate(margins)]
    survival = (ndtr(4) - ndtr(-4.2)) * ndtr(4) * ndtr(4.5)
    return rbo.SeriesSystem("system", modes), 1 - survival


def modes_in_other_units():
    x, y, z = normals(3)
    g = rbo.minimum(1e9 * (4 - x), rbo.maximum(1e-6 * (2.5 - y), 1e3 * (2.5 - z)))
    return rbo.LimitState("g", g), 1 - ndtr(4) * (1 - ndtr(-2.5) ** 2)


def plateau():
    x, y = normals(2)
    return rbo.LimitState("g", rbo.minimum(4.5 - (x + y) / math.sqrt(2), 0.8)), ndtr(-4.5)


def rare_survival():
    modes = [rbo.LimitState(u.name, -1.5 - u) for u in normals(4)]
    return rbo.SeriesSystem("system", modes), 1 - ndtr(-1.5) ** 4


def narrow_wedge():
    x, y = normals(2)
    exact = 2 * mean_over_normal(lambda u: ndtr(-3 - 100 * u), 0, 0.1)
    return rbo.LimitState("g", rbo.maximum(3 - x + 100 * y, 3 - x - 100 * y)), exact


def eight_in_parallel():
    modes = [rbo.LimitState(u.name, 1 - u) for u in normals(8)]
    return rbo.ParallelSystem("system", modes), ndtr(-1) ** 8


def edge_of_the_support():
    total = sum(rbo.Uniform(f"x{i}", 0, 1) for i in range(3))
    return rbo.LimitState("g", 2.98 - total), 0.02**3 / 6


def proof_load():
    strength, dead = rbo.Lognormal("R", 2600, cov=0.25), rbo.Normal("G", 900, cov=0.08)
    failure = rbo.LimitState("g", strength - dead - rbo.Gumbel("Q", 600, cov=0.15))
    return failure.given(strength - dead >= 1000), ndtr(-3.7945)  # by quadrature


def curved_measurement():
    x, y, error = normals(3)

    def likelihood(u):
        return stats.norm.pdf(math.exp(u / 2) - 0.6, scale=0.1)

    part = mean_over_normal(lambda u: likelihood(u) * ndtr(-5 - u), -9, 3)
    event = rbo.LimitState("g", 5 + x - y).given(rbo.exp(x / 2) + 0.1 * error == 0.6)
    return event, part / mean_over_normal(likelihood, -9, 3)


EVENTS = [
    *(plane_in_100_dimensions, sphere_in_100_dimensions, distant_modes, modes_in_other_units),
    *(plateau, rare_survival, narrow_wedge, eight_in_parallel, edge_of_the_support),
    *(proof_load, curved_measurement),
]


def main(method="subset", seeds="200", cov="0.1", *names):
    print(f"{'event':26} covered  mean/exact  scatter/cov  samples  seconds")
    for build in (x for x in EVENTS if not names or x.__name__ in names):
        (event, exact), began = build(), time.process_time()
        options = {"method": method, "cov": float(cov), "confidence": CONFIDENCE}
        found = [rbo.sample(event, seed=seed, **options) for seed in range(int(seeds))]
        covered = np.mean([x.interval[0] <= exact <= x.interval[1] for x in found])
        ratios = np.array([ndtr(-abs(x.beta)) for x in found]) / min(exact, 1 - exact)
        scatter = ratios.std() / np.mean([x.cov for x in found])
        samples, seconds = np.mean([x.samples for x in found]), time.process_time() - began
        print(
            f"{build.__name__:26} {covered:7.3f} {ratios.mean():11.3f} {scatter:12.2f} "
            f"{samples:8.0f} {seconds / len(found):8.2f}",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])

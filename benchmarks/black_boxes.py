"""The runs that four problems take as black boxes: python benchmarks/black_boxes.py.

Each function gives a problem, its black box and the optimum from an independent source. `digits`
rounds the outputs, as a program that prints them does. Other options go to the black box.
"""

from typing import NamedTuple

import numpy as np

import rbo_models as rbo

SEEDS = range(10)


class Boxed(NamedTuple):
    problem: rbo.Problem
    box: rbo.BlackBox
    optimum: float


def printed(function, digits):
    """The function, with its results rounded to so many significant digits."""
    if digits is None:
        return function
    rounded = np.vectorize(lambda value: float(f"{value:.{digits - 1}e}"))
    return lambda *arguments: rounded(function(*arguments))


NODES = np.array([(360.0 * i, 360.0 * j) for i in range(3) for j in (0, 1)])
BARS = np.array([(1, 3), (0, 2), (2, 3), (1, 2), (0, 3), (3, 5), (2, 4), (4, 5), (3, 4), (2, 5)])
SPANS = NODES[BARS[:, 1]] - NODES[BARS[:, 0]]
LENGTHS = np.linalg.norm(SPANS, axis=1)
_ENDS = np.eye(6)[BARS[:, 1]] - np.eye(6)[BARS[:, 0]]
STRETCHES = (_ENDS[:, 2:, None] * (SPANS / LENGTHS[:, None])[:, None, :]).reshape(10, 8)


def truss_run(load, modulus, *areas):
    """The ten stresses, and the sag of the tip."""
    stiffness = STRETCHES.T @ ((modulus * np.array(areas) / LENGTHS)[:, None] * STRETCHES)
    moves = np.linalg.solve(stiffness, [0, -load, 0, 0, 0, -load, 0, 0])
    return [*(modulus * (STRETCHES @ moves) / LENGTHS), -moves[5]]


def ten_bar_truss(digits=None, **options):
    means = [rbo.Design(f"area_{k}", lower=0.5, upper=80) for k in range(10)]
    areas = [rbo.Normal(f"A_{k}", mean=mean, cov=0.05) for k, mean in enumerate(means)]
    load = rbo.Gumbel("load", mean=100, cov=0.1)
    modulus = rbo.Lognormal("modulus", mean=1e4, cov=0.05)
    strength = rbo.Lognormal("yield_stress", mean=25, cov=0.08)
    run = printed(truss_run, digits)
    box = rbo.BlackBox("fe", run, [load, modulus, *areas], outputs=11, **options)
    modes = [rbo.LimitState(f"bar_{k}", strength - abs(box[k])) for k in range(10)]
    modes.append(rbo.LimitState("sag", 2 - box[10]))
    limits = [mode.beta >= 3 for mode in modes]
    return Boxed(rbo.Problem(minimize=0.1 * LENGTHS @ means, subject_to=limits), box, 7729.554)


def youn_choi_run(a, b):
    return (
        a**2 * b / 20 - 1,
        (a + b - 5) ** 2 / 30 + (a - b - 12) ** 2 / 120 - 1,
        80 / (a**2 + 8 * b + 5) - 1,
    )


def youn_choi(digits=None, **options):
    means = [rbo.Design(name, lower=0, upper=10) for name in ("d1", "d2")]
    sizes = [rbo.Normal(f"x{k}", mean=mean, std=0.3) for k, mean in enumerate(means, start=1)]
    box = rbo.BlackBox("fe", printed(youn_choi_run, digits), sizes, outputs=3, **options)
    limits = [rbo.LimitState(f"g{k}", g).beta >= 3 for k, g in enumerate(box, start=1)]
    return Boxed(rbo.Problem(minimize=sum(means), subject_to=limits), box, 6.725659)


def buckling_run(factor, modulus, length, width, depth):
    return factor * np.pi**2 * modulus * width * depth**3 / (12 * length**2) - 1.4622e6


def buckling_column(digits=None, **options):
    """The column of UQLab's examples, whose optimum is known in closed form."""
    width, depth = (rbo.Design(name, lower=150, upper=350) for name in ("width", "depth"))
    data = [("factor", 0.6, 0.1), ("modulus", 1e4, 0.05), ("length", 3000, 0.01)]
    variables = [rbo.Lognormal(name, mean=mean, cov=cov) for name, mean, cov in data]
    box = rbo.BlackBox("fe", printed(buckling_run, digits), [*variables, width, depth], **options)
    limits = [depth <= width, rbo.LimitState("buckling", box).probability <= 0.05]
    return Boxed(rbo.Problem(minimize=width * depth, subject_to=limits), box, 238.452**2)


def section_run(force, moment, stress, width, depth):
    """The margin of the section, and its gradient."""
    bending = 4 * moment / (width * depth**2 * stress)
    axial = (force / (width * depth * stress)) ** 2
    both = bending + 2 * axial
    slopes = [-2 * axial / force, -bending / moment, both / stress, both / width]
    return 1 - bending - axial, [*slopes, 2 * (bending + axial) / depth]


def short_column(digits=None, gradient=False, **options):
    width, depth = rbo.Design("width", lower=5, upper=15), rbo.Design("depth", lower=15, upper=25)
    loads = [rbo.Normal("force", mean=500, std=100), rbo.Normal("moment", mean=2000, std=400)]
    force, moment = rbo.correlated(loads, [[1, 0.5], [0.5, 1]])
    arguments = [force, moment, rbo.Lognormal("stress", mean=5, std=0.5), width, depth]
    value, slopes = (printed(lambda *x, k=k: section_run(*x)[k], digits) for k in (0, 1))
    run = (lambda *x: (value(*x), slopes(*x))) if gradient else value
    box = rbo.BlackBox("fe", run, arguments, gradient=gradient, **options)
    limit = rbo.LimitState("section", box).beta >= 2.5
    return Boxed(rbo.Problem(minimize=width * depth, subject_to=[limit]), box, 216.7125)


def measure(make, seeds=(0,), **options):
    """The range of the runs, and the largest relative error of the optimum."""
    runs, errors = [], []
    for seed in seeds:
        problem, box, optimum = make(seed=seed, progress=False, **options)
        errors.append(abs(problem.solve().objective / optimum - 1))
        runs.append(box.calls)
    span = " to ".join(f"{count:,}" for count in sorted({min(runs), max(runs)}))
    return f"{span} ({max(errors):.0e})"


if __name__ == "__main__":
    print("| Problem | Exact values | Five digits | Surrogate |\n|---|---|---|---|")
    for make in (ten_bar_truss, youn_choi, buckling_column, short_column):
        seeds = SEEDS[:1] if make is ten_bar_truss else SEEDS
        cells = measure(make), measure(make, digits=5), measure(make, seeds, surrogate=True)
        print(f"| {make.__name__} | {' | '.join(cells)} |", flush=True)
    cells = measure(short_column, gradient=True), measure(short_column, gradient=True, digits=5)
    print(f"| short_column with gradient=True | {' | '.join(cells)} | |")

"""`fatigue-inspection` against a quadrature that is written for its crack model alone.

python benchmarks/inspections.py
"""

from functools import partial

import numpy as np
from scipy.optimize import minimize
from scipy.special import roots_hermitenorm
from timing import timed

import rbo_models as rbo
from rbo_models import cases

LIFE, DISCOUNT, CRITICAL, DETECTION = 30.0, -np.log(0.95), 20.0, 8.0


def growth(log_c, stress):
    return 0.75 * np.exp(log_c) * (stress * np.sqrt(np.pi)) ** 3.5 * 1e6


def _growth_rule(stress_mean):
    """Nodes and weights for k, whose logarithm is a normal plus the log of a normal."""
    u, w = roots_hermitenorm(80)
    w = w[abs(u) < 6.5] / np.sqrt(2 * np.pi)
    u = u[abs(u) < 6.5]
    centres = np.log(growth(-35.2, stress_mean * (1 + u / 7)))
    grid = np.linspace(centres[len(u) // 2] - 7, centres[len(u) // 2] + 5.5, 161)
    density = np.exp(-0.5 * ((grid[:, None] - centres) / 0.5) ** 2) @ w / (0.5 * np.sqrt(2 * np.pi))
    return np.exp(grid), density * (grid[1] - grid[0])


X, W = np.polynomial.legendre.leggauss(48)
X, W = (X + 1) / 2, W / 2


def _cycle(ages, k, weight):
    """For a new component inspected at `ages[:-1]`: per interval, the discounted probability of
    failure with no detection before; per inspection, the probabilities of reaching it and of
    detecting there."""
    edge = CRITICAL**-0.75

    def over(low, high, seen):  # d0 between those that fail at the ages `high` and `low`
        top, bottom = (edge + k * low) ** (-4 / 3), (edge + k * high) ** (-4 / 3)
        d0 = bottom + (top - bottom) * X**2
        mass = np.exp(-d0) * (top - bottom) * 2 * X * W * weight
        for age in seen:
            mass = mass * np.exp(-((d0**-0.75 - k * age) ** (-4 / 3)) / DETECTION)
        return d0, mass

    k, weight = k[:, None], weight[:, None]
    failures, reached, detected, last = [], [], [], 0.0
    for i, age in enumerate(ages):
        d0, mass = over(last, age, ages[:i])
        failures.append((mass * np.exp(-DISCOUNT * (d0**-0.75 - edge) / k)).sum())
        reached.append(over(age, np.inf, ages[:i])[1].sum())
        detected.append(reached[-1] - over(age, np.inf, ages[: i + 1])[1].sum())
        last = age
    failures[0] += np.exp(-CRITICAL)
    return np.array(failures), np.array(reached[:-1]), np.array(detected[:-1])


def cost(times, inspection, repair, loss, stress_mean=70.0):
    k, weight = _growth_rule(stress_mean)
    starts, after = [0.0, *times], []
    for j in reversed(range(len(starts))):
        ages = np.array([*starts[j + 1 :], LIFE]) - starts[j]
        failures, reached, detected = _cycle(ages, k, weight)
        later = inspection * reached + detected * (repair + np.array(after))
        after.insert(0, loss * failures.sum() + np.exp(-DISCOUNT * ages[:-1]) @ later)
    return after[0]


def best(count, *costs):
    def times(x):
        gaps = np.exp(np.r_[x, 0])
        return LIFE * np.cumsum(gaps)[:-1] / gaps.sum()

    found = minimize(
        lambda x: cost(times(x), *costs), np.zeros(count), method="BFGS", options={"gtol": 1e-4}
    )
    return found.fun, times(found.x)


def solve(count, inspection, repair, loss):
    costs = {"inspection_cost": inspection, "repair_cost": repair, "loss": loss}
    return cases.load("fatigue-inspection", inspections=count, **costs).solve().objective


def eight_variables(count, inspection, repair, loss):
    """The same crack with five more uncertainties, which the quadrature cannot take."""
    times = [rbo.Design(f"time {i}", lower=0, upper=LIFE) for i in range(count)]
    stress = rbo.Normal("stress", mean=70, std=10) * rbo.Lognormal("model", mean=1, cov=0.1)
    stress *= rbo.Lognormal("geometry", mean=1, cov=0.05)
    rate = 0.75 * rbo.exp(rbo.Normal("log c", mean=-35.2, std=0.5)) * (stress * np.pi**0.5) ** 3.5
    rate *= rbo.Lognormal("cycles", mean=1e6, cov=0.1)
    initial = rbo.Exponential.from_parameters("initial", rate=1)
    depth = (initial**-0.75 - rate * rbo.time) ** (-4 / 3)
    fracture = rbo.LimitState("fracture", rbo.Uniform("critical", lower=15, upper=25) - depth)
    detection = 1 - rbo.exp(-depth / rbo.Lognormal("inspector", mean=DETECTION, cov=0.2))
    policy = rbo.ConditionInspections(
        times=times, detection=detection, cost=inspection, repair_cost=repair
    )
    causes = [rbo.Cause(fracture, loss, wear=True)]
    life = rbo.LifeCycle(
        0, causes=causes, discount=DISCOUNT, service_life=LIFE, rebuild=False, policy=policy
    )
    return rbo.Problem(minimize=life.total_cost).solve().objective


def main():
    solve(1, 1, 50, 1000)  # pays for the imports
    print("| Inspections | Costs | Quadrature | Ours | Ratio of the times |\n|---|---|---|---|---|")
    for count, *costs in [(2, 1, 50, 1000), (6, 1, 50, 1000), (6, 5, 100, 10_000)]:
        theirs, (exact, _) = timed(partial(best, count, *costs), budget=3)
        ours, found = timed(partial(solve, count, *costs), budget=3)
        cells = f"{exact:.4f} ({theirs:.2g} s) | {found:.4f} ({ours:.2g} s) | {ours / theirs:.2g}"
        print(f"| {count} | {', '.join(map(str, costs))} | {cells} |", flush=True)
    ours, found = timed(partial(eight_variables, count, *costs), budget=3)
    print(f"With eight random variables: {found:.4f} ({ours:.2g} s, {ours / theirs:.2g} times)")


if __name__ == "__main__":
    main()

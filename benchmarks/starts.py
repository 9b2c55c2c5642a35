"""Solve each case from seeded random designs: python benchmarks/starts.py [CASE ...].

A run is right if it reaches the case's reference. It is false if it is reported as optimal but
beats the reference, or if its objective or constraints do not hold in a newly built model that
knows only the design. The exit status is 1 if any run is false, or more than 1 in 30 is not right.
"""

import argparse
import math
import sys
import time
from collections import Counter

import numpy as np

import rbo_models as rbo
from rbo_models import cases

OUTCOMES = ("right", "local", "unsolved", "false")
SECONDS = 120


def random_design(problem: rbo.Problem, random: np.random.Generator) -> dict[str, float]:
    """Uniform within the bounds. A missing bound is taken at twice the distance of the centre."""
    design = {}
    for name, x in problem.designs.items():
        centre = x.centre if x.start is None else x.start
        reach = 2 * max(abs(centre), 1.0)
        low = x.lower if math.isfinite(x.lower) else centre - reach
        high = x.upper if math.isfinite(x.upper) else centre + reach
        design[name] = random.uniform(low, high)
    return design


def holds_afresh(name: str, result: rbo.Result) -> bool:
    problem, design = cases.load(name), dict(result.design)
    # A new model draws new samples, so a sampled limit holds only to within their error.
    errors = [3 * x["cov"] / x["beta"] ** 2 for x in result.details.values() if "interval" in x]
    for constraint in problem.constraints:
        left, right = constraint.left.evaluate(design), constraint.right.evaluate(design)
        excess = {"<=": left - right, ">=": right - left, "==": abs(left - right)}[constraint.sense]
        if excess > max([1e-5, *errors]) * (abs(right) or 1.0):
            return False
    tolerance = cases.describe(name).tolerance
    return math.isclose(problem.objective.evaluate(design), result.objective, rel_tol=tolerance)


def outcome(name: str, problem: rbo.Problem, start: dict[str, float], solver: str) -> str:
    try:
        result = problem.solve(solver, start=start, time_limit=SECONDS)
    except rbo.SolveError:
        return "unsolved"
    case = cases.describe(name)
    gain = (result.objective - case.reference) / abs(case.reference)
    if (gain if problem.maximize else -gain) > case.tolerance or not holds_afresh(name, result):
        return "false"
    return "right" if abs(gain) <= case.tolerance else "local"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=cases.names())
    parser.add_argument("--starts", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--solver", default="auto")
    arguments = parser.parse_args()

    print(f"| case | {' | '.join(OUTCOMES)} | CPU seconds |\n{'|---' * 6}|")
    passed = True
    for name in arguments.cases:
        problem, random = cases.load(name), np.random.default_rng(arguments.seed)
        counts: Counter[str] = Counter()
        began = time.process_time()
        for _ in range(arguments.starts):
            start = random_design(problem, random)
            kind = outcome(name, problem, start, arguments.solver)
            counts[kind] += 1
            if kind != "right":
                print(f"{name}: {kind} from {start}", file=sys.stderr)
        row = " | ".join(str(counts[kind]) for kind in OUTCOMES)
        print(f"| {name} | {row} | {time.process_time() - began:.1f} |", flush=True)
        passed &= not counts["false"] and 30 * counts["right"] >= 29 * arguments.starts
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())

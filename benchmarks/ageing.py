"""The ageing cases against nested FORM, and the growth with modes times nodes.

    python benchmarks/ageing.py

A peer runs FORM at each age under SLSQP, in two ways: at the points of a Gauss rule, or at
Chebyshev nodes between which it interpolates the index, as this library does. It is given its
window of ages. "Tuned" is its one run with the fewest nodes that reach the optimum to 1e-5.
"Checked" is all its runs with 5, 9, 17 ... nodes until two agree, as a user needs them who does
not know the answer.
Our time includes finding the grid, building, solving, verifying, and trying to run to failure.
"""

import math
import resource
import subprocess
import sys
import time
from functools import cache

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev, legendre
from scipy.optimize import minimize
from scipy.special import erfc, ndtr
from statements import Statement
from timing import timed

import rbo_models as rbo
from rbo_models import cases

ACCURACY = 1e-5
COUNTS = 5, 9, 17, 33
PATIENCE = 12.0  # no run is begun that would take more seconds
FINE = 200


def uniform(lower, upper):
    return "uniform", (lower + upper) / 2, (upper - lower) / math.sqrt(12)


def gauss(count, first, last):
    nodes, weights = legendre.leggauss(count)
    return first + (last - first) * (nodes + 1) / 2, (last - first) / 2 * weights


class Indices:
    """FORM at a list of ages. The analysis at each place starts from its last design point."""

    def __init__(self, statement, peer):
        from peers import PEERS

        make, method = PEERS[peer]
        self._form = cache(lambda place: make(statement, "g", method))

    def __call__(self, design, ages):
        # The peers' formulas take their names from the design, so age and erfc go in there.
        return np.array(
            [self._form(i)({**design, "t": age, "erfc": erfc}) for i, age in enumerate(ages)]
        )


def chloride(peer, count, interpolates):
    statement = Statement(
        {"cover": (), "t": (), "erfc": ()},
        {
            "critical": uniform(0.125, 0.175),
            "surface": uniform(0.2, 0.4),
            "c": ("lognormal", "cover", 1),
            "D": uniform(0.1, 0.315),
        },
        {"g": "critical - surface*erfc(c/(2*sqrt(D*t)))"},
        None,
    )
    indices, youngest = Indices(statement, peer), 15.0

    @cache
    def curve(cover):
        logs = np.log(youngest) + np.log(200 / youngest) * (chebyshev.chebpts2(count) + 1) / 2
        return Chebyshev.fit(logs, indices({"cover": cover}, np.exp(logs)), count - 1)

    def values(cover, interval):
        # Near the optimum the first inspection is certain to repair, and the peer may know that.
        ages, weights = gauss(FINE if interpolates else count - 1, youngest, interval)
        every = np.append(ages, interval)
        betas = curve(cover)(np.log(every)) if interpolates else indices({"cover": cover}, every)
        failed = np.exp(-0.03 * every) * ndtr(-betas)
        failures = failed[-1] + 0.03 * weights @ failed[:-1]
        repairs = math.exp(-0.03 * interval) - failed[-1]
        cost = 1 + 0.01 * cover**2
        return [cost + ((cost + 10) * failures + 0.6 * repairs) / (1 - failures - repairs)]

    return least(values, [(5, 8), (25, 200)])


def column(peer, count, interpolates):
    statement = Statement(
        {"side": (), "steel": (), "t": (), "erfc": ()},
        {
            "C": ("lognormal", 35, 6),
            "Y": ("lognormal", 460, 30),
            "M": ("lognormal", 1, 0.1),
            "L": ("lognormal", 3.5, 0.35),
        },
        {"g": "side**2*C + steel*Y - M*L*(1 + 0.001*t)"},
        None,
    )
    indices = Indices(statement, peer)

    def values(side, steel):
        design = {"side": side, "steel": steel}
        last = math.log(3 * (side**2 * 35 + steel * 460) / 3.5)  # where the index is near -5
        logs, weights = gauss(FINE if interpolates else count, 0, last)
        known = last * (chebyshev.chebpts2(count) + 1) / 2 if interpolates else logs
        betas = indices(design, 1000 * np.expm1(known))
        if interpolates:
            betas = Chebyshev.fit(known, betas, count - 1)(logs)
        mean = weights @ (1000 * np.exp(logs) * ndtr(betas))
        cost, ratio = 1 + 0.5 * side**2 + 10 * steel, steel / side**2
        loss = cost + (cost + 10) / (0.05 * mean) - 2
        return [loss, ratio / 0.005 - 1, 1 - ratio / 0.08, mean / 1000 - 1]

    return -least(values, [(0.3, 1.0), (1e-4, 0.08)])


def least(values_at, bounds):
    lower, upper = np.transpose(bounds)
    values = cache(lambda *shares: np.array(values_at(*(lower + (upper - lower) * shares))))
    start = np.full(len(lower), 0.5)
    limits = [{"type": "ineq", "fun": lambda x: values(*x)[1:]}] * (len(values(*start)) > 1)
    found = minimize(
        lambda x: values(*x)[0],
        start,
        method="SLSQP",
        bounds=[(0, 1)] * len(start),
        constraints=limits,
        options={"ftol": 1e-7, "eps": 1e-5, "maxiter": 40},
    )
    return float(values(*found.x)[0])


def compare(name, nested):
    from peers import PEERS

    ours, result = timed(lambda: cases.load(name).solve(), budget=3)
    print(f"{name}: {ours:.3f} s")
    for interpolates in (False, True):
        for peer in PEERS:
            runs = refined(nested, peer, interpolates)
            good = [run for run in runs if abs(run[1] / result.objective - 1) <= ACCURACY]
            label = f"  {peer}, {'interpolated' if interpolates else 'Gauss rule'}"
            line = "does not reach the optimum"
            if good:
                count, _, seconds = good[0]
                line = f"tuned: {count:2} nodes, {seconds / ours:5.1f} times ours; checked: "
                total = sum(run[2] for run in runs) / ours
                line += f"{total:.1f} times" if agree(runs) else f"over {total:.0f} times"
            print(f"{label:<42}{line}")


def refined(nested, peer, interpolates):
    """The nodes, the optimum and the seconds of each run."""
    runs = []
    for count in COUNTS:
        began = time.process_time()
        with np.errstate(all="ignore"):
            runs.append((count, nested(peer, count, interpolates), time.process_time() - began))
        if agree(runs) or 2 * runs[-1][2] > PATIENCE:
            break
    return runs


def agree(runs):
    return len(runs) > 1 and abs(runs[-1][1] / runs[-2][1] - 1) <= ACCURACY


def joints(count):
    """Seconds, megabytes and nodes for a series system with a free design, in this process."""

    def solve(count):
        size = rbo.Design("size", lower=3, upper=30)
        left = rbo.Lognormal("resistance", mean=size, cov=0.2) * rbo.exp(-rbo.time / 50)
        # The modes differ, since like ones would share their design points.
        loads = [rbo.Gumbel(f"load {k}", mean=1 + k / count / 2, std=0.2) for k in range(count)]
        modes = [rbo.LimitState(f"joint {k}", left - load) for k, load in enumerate(loads)]
        cause = rbo.Cause(rbo.SeriesSystem("joints", modes, "independent"), loss=10)
        life = rbo.LifeCycle(1 + 0.1 * size, discount=0.03, causes=[cause])
        return rbo.Problem(minimize=life.total_cost).solve()

    solve(2)
    before, began = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    nodes = solve(count).details["joints"]["nodes"]
    grown = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    print(time.process_time() - began, grown / 1024, nodes)


def growth():
    print("modes  nodes  seconds  MB   for each 1,000 design points: seconds  MB")
    for count in (10, 40, 160):
        run = subprocess.run(
            [sys.executable, __file__, str(count)], capture_output=True, check=True
        )
        seconds, megabytes, nodes = map(float, run.stdout.split())
        each = 1000 / (count * nodes)
        print(
            f"{count:5}{nodes:7.0f}{seconds:9.1f}{megabytes:5.0f}"
            f"{seconds * each:40.2f}{megabytes * each:4.0f}"
        )


if __name__ == "__main__":
    if sys.argv[1:]:
        joints(int(sys.argv[1]))
    else:
        growth()  # first, since a child process inherits the peak of memory
        compare("chloride-inspection", chloride)
        compare("ageing-column", column)

"""What it costs to keep the lasting variables, against drawing all variables anew for each load.

python benchmarks/lasting.py
"""

from functools import partial

from timing import timed

import rbo_models as rbo


def wall(size):
    load = rbo.Lognormal.from_median("load", median=1, log_std=0.05)
    strength = rbo.Lognormal.from_median("strength", median=1, log_std=0.25)
    return rbo.LimitState("wall", size * strength - load), [load]


def girder(size, parts=1, loads=1):
    strength = sum(rbo.Lognormal(f"strength {i}", 1, cov=0.2) for i in range(parts)) / parts
    wear = rbo.exp(-rbo.Lognormal("rust", 0.004, cov=0.4) * rbo.time)
    live = [rbo.Gumbel(f"load {i}", 1 / loads, cov=0.12) for i in range(loads)]
    g = size * strength * wear - rbo.Normal("dead", 0.8, cov=0.1) - sum(live)
    return rbo.LimitState("girder", g), live


MODELS = {
    "a wall that does not age": wall,
    "an ageing girder": girder,
    "the girder with ten lasting variables": partial(girder, parts=8),
    "the girder under three loads": partial(girder, loads=3),
}


def solve(model, is_lasting, is_life_cycle):
    size = rbo.Design("size", lower=1, upper=10)
    event, loads = model(size)
    shocks = rbo.Shocks(event, rate=1, loads=loads if is_lasting else event.variables)
    if is_life_cycle:
        life = rbo.LifeCycle(size, causes=[rbo.Cause(shocks, 50)], discount=0.03)
        return rbo.Problem(minimize=life.total_cost).solve()
    return rbo.Problem(minimize=size, subject_to=[shocks.beta(50) >= 3.8]).solve()


def main():
    solve(wall, True, True)  # pays for the imports
    print("| Model | A limit on `beta(50)` | A life cycle |\n|---|---|---|")
    for name, model in MODELS.items():
        cells = []
        for is_life_cycle in (False, True):
            anew, lasting = (
                timed(partial(solve, model, x, is_life_cycle))[0] for x in (False, True)
            )
            cells.append(f"{lasting / anew:.2g} ({lasting:.2g} s)")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()

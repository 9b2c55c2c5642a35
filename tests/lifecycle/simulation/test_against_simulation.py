"""Every renewal model and policy, alone and in combinations, against simulated histories."""

import random

import pytest

import rbo_models as rbo
from rbo_models import Lifetime

t = rbo.time
WEAR = Lifetime.weibull(scale=40, shape=3)


def rusting():
    """A plane failure surface in normal space, so FORM is exact."""
    strength = rbo.Lognormal("strength", mean=2, cov=0.3)
    return rbo.LimitState("rust", strength - rbo.Lognormal("load", mean=1, cov=0.2) * (1 + t / 30))


def crossings():
    load = rbo.JumpProcess(rbo.Normal("load", mean=3, std=1), rate=2)
    return rbo.Crossings(rbo.LimitState("overload", 7 * rbo.exp(-t / 100) - load))


def erection():
    return rbo.LimitState("erection", rbo.Normal("margin", mean=1, std=1))


CAUSES = {
    "weibull": lambda: [rbo.Cause(WEAR, 5)],
    "early": lambda: [rbo.Cause(Lifetime.weibull(scale=60, shape=0.7), 5)],
    "uniform": lambda: [rbo.Cause(Lifetime.uniform(lower=15, upper=50), 5)],
    "poisson": lambda: [rbo.Cause(0.02, 5), rbo.Cause(rbo.Shocks(0.1, rate=0.2), 2, name="storm")],
    "rate": lambda: [rbo.Cause(0.002 * t, 5)],
    "limit state": lambda: [rbo.Cause(rusting(), 5)],
    "crossings": lambda: [rbo.Cause(crossings(), 5)],
    "bound": lambda: [rbo.Cause(rbo.Ageing(crossings(), form="bound"), 5)],
    "shocks": lambda: [rbo.Cause(rbo.Shocks(0.3, arrivals=Lifetime.gamma(shape=3, rate=0.3)), 5)],
    "erection": lambda: [rbo.Cause(erection(), 3), rbo.Cause(0.03, 5)],
    "several": lambda: [
        rbo.Cause(erection(), 1),
        rbo.Cause(rusting(), 8),
        rbo.Cause(Lifetime.inverse_normal(mean=50, std=25), 3),
        rbo.Obsolescence(Lifetime.normal(mean=45, std=30), 0.3),
    ],
    "fixed ages": lambda: [
        rbo.Cause(0.02, 5),
        rbo.Obsolescence(50, 0.7, name="later"),
        rbo.Obsolescence(35, 0.3),
    ],
    "outages": lambda: [
        rbo.Cause(Lifetime.lognormal(mean=40, std=15), 5),
        rbo.Serviceability(0.1, 0.2, downtime=Lifetime.uniform(lower=1, upper=3)),
    ],
}
POLICIES = {
    "none": None,
    "age": rbo.AgeReplacement(22, cost=0.5 + t / 100),
    "inspections": rbo.Inspections(
        9, cost=0.05, repair_probability=1 - rbo.exp(-((t / 25) ** 2)), repair_cost=0.5
    ),
    "block": rbo.BlockReplacement(45, cost=0.6),
}
MODELS = {
    "ordinary": {},
    "existing": {"age": 12},
    "equilibrium": {"age": "equilibrium"},
    "one mission": {"rebuild": False},
    "service life": {"rebuild": False, "service_life": 30},
    "rebuilt to a horizon": {"service_life": 70},
    "rebuilding time": {"rebuilding_time": Lifetime.gamma(shape=2, rate=0.4)},
    "varying": {"benefit": 0.3 * rbo.exp(-t / 50), "rebuilding_cost": 1 + t / 20},
    "existing, varying, slow": {"age": 25, "benefit": 0.3 - t / 400, "rebuilding_time": 4},
    "existing mission": {"age": 10, "rebuild": False, "service_life": 25, "discount": 0},
}


def is_offered(causes, policy, model):
    options = MODELS[model]
    if "service_life" in options and policy != "none":
        return False
    if policy == "block" or model == "rebuilt to a horizon":
        is_plain = "rebuild" not in options and "rebuilding_time" not in options
        return is_plain and causes != "fixed ages"
    return True


ALL = [(c, p, m) for c in CAUSES for p in POLICIES for m in MODELS if is_offered(c, p, m)]
ALONE = [(c, "none", "ordinary") for c in CAUSES]
ALONE += [("weibull", p, m) for c, p, m in ALL if c == "weibull" and (p, m) != ("none", "ordinary")]
CHOSEN = ALONE + random.Random(1).sample([x for x in ALL if x not in ALONE], 24)


def life_cycle(causes, policy, model):
    options = {"benefit": 0.2, "discount": 0.06} | MODELS[model]
    return rbo.LifeCycle(1, causes=CAUSES[causes](), policy=POLICIES[policy], **options)


@pytest.mark.parametrize(("causes", "policy", "model"), CHOSEN)
def test_the_core_agrees_with_histories(causes, policy, model):
    """With so many histories that an error of 2 % in the damage is four standard errors."""
    life = life_cycle(causes, policy, model)
    pilot = life.simulate(histories=2000, seed=1).damage
    histories = round(2000 * (pilot.standard_error / (0.0045 * pilot.mean)) ** 2)
    simulated = life.simulate(histories=max(histories, 4000))
    assert simulated.agrees, str(simulated)
    assert simulated.damage.standard_error < 0.005 * simulated.damage.computed


def test_a_rebuilt_survivor_under_a_rising_hazard():
    # An independent simulation in steps of 0.05 years gives 1.61.
    survivor = rbo.Lifetime.from_rate(3e-4 * rbo.time * rbo.exp(0.03 * rbo.calendar_time)).after(30)
    life = rbo.LifeCycle(0, causes=[rbo.Cause(survivor, 1)], discount=0.02, service_life=80)
    found = life.simulate(histories=4000).damage
    assert found.computed == pytest.approx(1.61, rel=0.01)
    assert found.mean == pytest.approx(1.61, abs=4 * found.standard_error)

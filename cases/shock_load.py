"""A random capacity hit by one shock a year, as the public values it. Money: millions."""

import rbo_models as rbo

from .record import Case

CASE = Case(
    title="Capacity against Poisson shocks: greatest net benefit to the public",
    source="Streicher & Rackwitz, section 7.1",
    printed="safety factor 4.35, failure rate 1.2e-5",
    reference=0.0119548,
    difference="They agree with a life-saving cost of 5.4 million. "
    "The printed 8.4 million gives a safety factor of 4.44, and is probably a misprint.",
)


def problem() -> rbo.Problem:
    safety_factor = rbo.Design("safety_factor", lower=1, upper=10)

    capacity = rbo.Lognormal("capacity", mean=safety_factor, cov=0.2)
    demand = rbo.Lognormal("demand", mean=1, cov=0.3)
    overload = rbo.LimitState("overload", capacity - demand)

    loss = 3 + rbo.Parameter("life_saving_cost", 5.4)
    life = rbo.LifeCycle(
        cost=1 + 0.01 * safety_factor**1.25,
        benefit=rbo.Parameter("benefit", 0.02),
        discount=rbo.Parameter("discount", 0.0185),
        causes=[rbo.Cause(rbo.Shocks(overload, rate=1), loss=loss)],
    )
    return rbo.Problem(maximize=life.net_benefit)

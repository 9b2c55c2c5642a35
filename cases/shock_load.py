"""A random capacity hit by one shock a year, as the public values it. Money: millions."""

import rbo_models as rbo

from .record import Case

CASE = Case(
    title="Capacity against Poisson shocks: greatest net benefit to the public",
    source="Streicher & Rackwitz, section 7.1",
    printed="safety factor 4.35, failure rate 1.2e-5; for the owner 4.03, or 3.76 with no "
    "life-saving cost; acceptability limits 3.34 and 3.68",
    reference=0.0119548,
    difference="They agree with a life-saving cost of 5.4 million. "
    "The printed 8.4 million gives a safety factor of 4.44, and is probably a misprint.",
)

# The yearly benefit and the discount rate.
INVESTORS = {"public": (0.02, 0.0185), "owner": (0.07, 0.05)}


def problem(view: str = "public") -> rbo.Problem:
    """`view` is public or owner for their optimum, or limit for the cheapest acceptable design."""
    if view not in (*INVESTORS, "limit"):
        raise rbo.ModelError(f"There is no view {view!r}. Choose from public, owner, limit.")
    safety_factor = rbo.Design("safety_factor", lower=1, upper=10)

    capacity = rbo.Lognormal("capacity", mean=safety_factor, cov=0.2)
    demand = rbo.Lognormal("demand", mean=1, cov=0.3)
    # As in the paper, each shock draws the capacity anew too.
    overload = rbo.LimitState("overload", capacity - demand)
    failures = rbo.Shocks(overload, rate=1, loads=[capacity, demand])
    cost = 1 + 0.01 * safety_factor**1.25

    if view == "limit":
        # For all ten fatalities. The paper has 21 and 62, for two regimes of mortality.
        price = rbo.Parameter("willingness_to_pay", 21)
        criterion = rbo.Acceptance(cost, failures, willingness_to_pay=price)
        return rbo.Problem(minimize=cost, subject_to=criterion.constraints)

    benefit, discount = INVESTORS[view]
    life = rbo.LifeCycle(
        cost=cost,
        benefit=rbo.Parameter("benefit", benefit),
        discount=rbo.Parameter("discount", discount),
        causes=[rbo.Cause(failures, loss=3 + rbo.Parameter("life_saving_cost", 5.4))],
    )
    return rbo.Problem(maximize=life.net_benefit)

"""A capacity against one shock a year, with the cost of saving a life. Money: millions."""

import rbo_models as rbo

from .record import Case

CASE = Case(
    title="Capacity against shocks, with life-saving cost and the acceptance criterion",
    source="Rackwitz 2001, section 6.3",
    printed="safety factor 3.488 at the optimum, and 5.214 at the acceptability limit",
    reference=0.969008,
    difference="The optimum is 3.482: the paper counts only the first failure, and takes the "
    "life-saving cost of another section. Its limit compares a cost in millions with a "
    "willingness to pay in dollars. In one unit, the criterion is far from active.",
    tolerance=1e-4,
)


def problem() -> rbo.Problem:
    safety_factor = rbo.Design("safety_factor", lower=1, upper=10)
    fatalities = rbo.Parameter("fatalities", 1)
    society = rbo.Society.from_life_years(
        consumption=0.018, work_fraction=0.125, life_expectancy=70
    )

    capacity = rbo.Lognormal("capacity", mean=safety_factor, cov=0.2)
    demand = rbo.Lognormal("demand", mean=1, cov=0.3)
    # As in the paper, each shock draws the capacity anew too.
    overload = rbo.LimitState("overload", capacity - demand)
    failures = rbo.Shocks(overload, rate=1, loads=[capacity, demand])

    cost = 1 + 0.1 * safety_factor**1.25
    life = rbo.LifeCycle(
        cost=cost,
        benefit=rbo.Parameter("benefit", 0.05),
        discount=rbo.Parameter("discount", 0.02),
        causes=[rbo.Cause(failures, loss=3 + society.loss(fatalities))],
    )
    criterion = rbo.Acceptance(cost, failures, willingness_to_pay=society, fatalities=fatalities)
    return rbo.Problem(maximize=life.net_benefit, subject_to=criterion.constraints)

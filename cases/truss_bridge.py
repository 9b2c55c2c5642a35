"""A truss bridge under fatigue, with five levels of damage. Units: years.

The distributions are fitted substitutes. The thesis gives the truss and its distributions only
as figures, so medians 1, 2 and 5 were fitted to its printed net benefits. Medians 3 and 4 hardly
matter, and are made up.
"""

import math

import rbo_models as rbo

from .record import Case

CASE = Case(
    title="Maintenance plan for a truss bridge, on fitted distributions",
    source="Higuchi 2008, Table 5.11",
    printed="net benefit 9.201, lifetime 102.0",
    reference=9.201600,
    difference=(
        "The times to each level of damage are substitutes, fitted to the printed net benefits, "
        "so the agreement does not confirm the thesis's model of the truss."
    ),
)

MEDIANS = (24.18, 42.44, 60, 68, 71.32)
COV = 0.2


def problem(interventions: int = 2, each_pays: bool = False) -> rbo.Problem:
    """With `each_pays`, every intervention must earn its cost before the next one."""
    means = [median * math.hypot(1, COV) for median in MEDIANS]
    chain = rbo.Deterioration.from_lifetimes(
        rbo.Lifetime.lognormal(mean=mean, std=COV * mean, name=f"damage {level}")
        for level, mean in enumerate(means, start=1)
    )
    plan = rbo.Plan(
        chain,
        interventions=interventions,
        cost=10,
        benefit=lambda state: rbo.exp(-0.015 * rbo.time) * (6 - state) / 5,
        loss=rbo.Parameter("loss", 2000),
        discount=rbo.Parameter("discount", 0.03),
        inspection_cost=2,
        repair_cost=lambda state: 10 / (7 - state),
    )
    return rbo.Problem(maximize=plan.net_benefit, subject_to=plan.each_pays if each_pays else [])

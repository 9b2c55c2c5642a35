"""A structure of 21 condition states that must serve for a given time. Units: years."""

import numpy as np

import rbo_models as rbo

from .record import Case

CASE = Case(
    title="Maintenance plan for a fixed lifetime",
    source="Higuchi 2008, Table 5.3",
    printed="net benefit 11.756, last intervention at 153.7",
    reference=11.755948,
    difference="None beyond the rounding of the print.",
)


def problem(interventions: int = 4, each_pays: bool = False) -> rbo.Problem:
    """With `each_pays`, every intervention must earn its cost before the next one."""
    # Each of 20 states is left for the next at a rate of 0.2 a year. State 21 is failure.
    rates = np.append(np.full(20, 0.2), 0)
    chain = rbo.Deterioration(np.diag(rates[:-1], -1) - np.diag(rates))
    plan = rbo.Plan(
        chain,
        interventions=interventions,
        cost=10,
        benefit=0.7,
        loss=rbo.Parameter("loss", 2000),
        discount=rbo.Parameter("discount", 0.03),
        inspection_cost=2,
        repair_cost=lambda state: 10 / (22 - state),
        lifetime=rbo.Parameter("lifetime", 167.1),
    )
    return rbo.Problem(maximize=plan.net_benefit, subject_to=plan.each_pays if each_pays else [])

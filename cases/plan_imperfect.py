"""Inspections that miss light damage, and repairs that can fail. Units: years."""

import numpy as np

import rbo_models as rbo

from .record import Case

CASE = Case(
    title="Maintenance plan with imperfect inspection and repair",
    source="Higuchi 2008, Table 5.7",
    printed="net benefit 11.153, lifetime 210.9",
    reference=11.153533,
    difference="The print is one off in its last digit.",
)


def problem(interventions: int = 7, each_pays: bool = False) -> rbo.Problem:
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
        quality=rbo.Parameter("quality", 5),
        repair=rbo.Parameter("success", 0.97),
    )
    return rbo.Problem(maximize=plan.net_benefit, subject_to=plan.each_pays if each_pays else [])

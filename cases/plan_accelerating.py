"""A structure whose damage grows faster with each state and each year. Units: years."""

import numpy as np

import rbo_models as rbo

from .record import Case

CASE = Case(
    title="Maintenance plan under accelerating deterioration",
    source="Higuchi 2008, Table 5.6",
    printed="net benefit 5.504, lifetime 49.5",
    reference=5.504207,
    difference="None beyond the rounding of the print.",
)


def problem(interventions: int = 3, each_pays: bool = False) -> rbo.Problem:
    """With `each_pays`, every intervention must earn its cost before the next one."""
    # A shock moves state k to the next with probability k / 20. State 21 is failure.
    chances = np.append(np.arange(1, 21) / 20, 0)
    matrix = np.diag(chances[:-1], -1) + np.diag(1 - chances)
    chain = rbo.Deterioration.from_shocks(matrix, intensity=2e-3 * rbo.time**2)
    plan = rbo.Plan(
        chain,
        interventions=interventions,
        cost=10,
        benefit=0.7,
        loss=rbo.Parameter("loss", 2000),
        discount=rbo.Parameter("discount", 0.03),
        inspection_cost=2,
        repair_cost=lambda state: 10 / (22 - state),
    )
    return rbo.Problem(maximize=plan.net_benefit, subject_to=plan.each_pays if each_pays else [])

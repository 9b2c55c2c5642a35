"""The most reliable reinforced concrete beam within a cost limit. Units: MN and m."""

import rbo_models as rbo

from .record import Case

CASE = Case(
    title="Concrete beam: greatest reliability within a cost limit",
    source="Kuschel & Rackwitz 1998, section 5.1",
    printed="beta 4.659 at width 0.150, depth 0.215, steel 0.0016",
    reference=4.60691,
    difference="The design agrees. The printed index belongs to the farther of two design points.",
)


def problem() -> rbo.Problem:
    width = rbo.Design("width", lower=0.15, upper=0.5)
    depth = rbo.Design("depth", lower=0.15, upper=0.5)
    steel = rbo.Design("steel", lower=1e-4, upper=1e-2)
    budget = rbo.Parameter("budget", 145)
    failure_cost = rbo.Parameter("failure_cost", 50_000)

    yield_stress = rbo.Normal("yield_stress", mean=360, std=36)
    concrete = rbo.Lognormal("concrete", mean=40, std=6)
    moment = rbo.Gumbel("moment", mean=0.05, std=0.003)
    stress_block = rbo.Uniform("stress_block", lower=0.5, upper=0.667)

    area = width * depth
    tension = steel * yield_stress
    lever = depth * (1 - stress_block * tension / (area * concrete))
    bending = rbo.LimitState("bending", tension * lever - moment)

    cost = 5 * (800 * area + 2000 * steel) + failure_cost * bending.probability
    return rbo.Problem(
        maximize=bending.beta, subject_to=[cost <= budget, steel <= 0.05 * area, area >= 0.01]
    )

"""The smallest rectangular section under a correlated axial force and moment."""

import rbo_models as rbo

from .record import Case

CASE = Case(
    title="Short column under correlated loads: least area",
    source="Kuschel & Rackwitz 1997, as in Dakota's dakota_rbdo_short_column.in",
    printed="area 216.7 at width 8.668, depth 25",
    reference=216.7125,
    difference="They agree.",
)


def problem() -> rbo.Problem:
    width = rbo.Design("width", lower=5, upper=15)
    depth = rbo.Design("depth", lower=15, upper=25)
    target = rbo.Parameter("target_beta", 2.5)

    force, moment = rbo.correlated(
        [rbo.Normal("force", mean=500, std=100), rbo.Normal("moment", mean=2000, std=400)],
        [[1, 0.5], [0.5, 1]],
    )
    yield_stress = rbo.Lognormal("yield_stress", mean=5, std=0.5)

    area = width * depth
    plastic_force = area * yield_stress
    plastic_moment = plastic_force * depth / 4
    section = rbo.LimitState("section", 1 - moment / plastic_moment - (force / plastic_force) ** 2)

    return rbo.Problem(minimize=area, subject_to=[section.beta >= target])

"""A concrete column under two load processes, rebuilt after each failure. Units: MN, m, years."""

import math

import rbo_models as rbo

from .record import Case

CASE = Case(
    title="Concrete column under load processes: greatest net benefit",
    source="Rackwitz 2001, section 6.1",
    printed="side 0.59, steel 0.0015",
    reference=0.813508,
    difference="The printed design breaks the paper's own least steel ratio of 0.5 %, "
    "and is not the optimum under any reading of the failure rate.",
)


def problem(form: str = "weighted") -> rbo.Problem:
    """`form="simple"` takes the paper's outcrossing rate, for a net benefit of 0.811787."""
    side = rbo.Design("side", lower=0.3, upper=1.0)
    steel = rbo.Design("steel", lower=1e-4, upper=0.08)

    concrete = rbo.Lognormal("concrete", mean=35, std=6)
    yield_stress = rbo.Lognormal("yield_stress", mean=460, std=30)
    model = rbo.Lognormal("model", mean=1, std=0.1)
    traffic = rbo.JumpProcess(rbo.Rayleigh("traffic", mean=2, std=0.5), rate=10)
    wind = rbo.DifferentiableProcess(rbo.Lognormal("wind", mean=2, std=0.5), omega=math.sqrt(0.2))

    resistance = side**2 * concrete + steel * yield_stress
    crushing = rbo.LimitState("crushing", resistance - model * (traffic + wind))
    failures = rbo.Crossings(crushing, form=form, lasting=False)

    life = rbo.LifeCycle(
        cost=1 + 0.5 * side**2 + 10 * steel,
        benefit=0.1,
        discount=rbo.Parameter("discount", 0.05),
        causes=[rbo.Cause(failures, loss=rbo.Parameter("loss", 10))],
    )
    return rbo.Problem(
        maximize=life.net_benefit,
        subject_to=[
            failures.rate <= rbo.Parameter("acceptable_rate", 1e-3),
            steel >= 0.005 * side**2,
            steel <= 0.08 * side**2,
        ],
    )

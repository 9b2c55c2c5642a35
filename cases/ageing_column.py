"""A concrete column that loses its margin with time, rebuilt after failure. Units: MN, m, years."""

import rbo_models as rbo

from .record import Case

CASE = Case(
    title="Deteriorating concrete column: greatest net benefit by the mean life",
    source="Rackwitz 2001, section 6.2",
    printed="net benefit 0.736 at side 0.55, steel 0.0015; mean life 2176",
    reference=0.736834,
    difference="As printed, the resistance is gone after 1000 years, so the mean life cannot be "
    "2176. The numbers fit a load that grows instead; the mean life is then 2089.59.",
    tolerance=1e-4,
)


def problem(reading: str = "load_grows") -> rbo.Problem:
    """`reading="as_printed"` lets the resistance fall to zero, and drops the limit on the
    failure rate, which then cannot be met: a net benefit of 0.50635."""
    if reading not in ("load_grows", "as_printed"):
        raise rbo.ModelError(f"There is no reading {reading!r}. Use load_grows or as_printed.")
    side = rbo.Design("side", lower=0.3, upper=1.0)
    steel = rbo.Design("steel", lower=1e-4, upper=0.08)

    concrete = rbo.Lognormal("concrete", mean=35, std=6)
    yield_stress = rbo.Lognormal("yield_stress", mean=460, std=30)
    model = rbo.Lognormal("model", mean=1, std=0.1)
    load = model * rbo.Lognormal("load", mean=3.5, std=0.35)

    resistance = side**2 * concrete + steel * yield_stress
    wear = rbo.Parameter("wear", 0.001) * rbo.time
    grows = reading == "load_grows"
    margin = resistance - load * (1 + wear) if grows else resistance * (1 - wear) - load

    life = rbo.LifeCycle(
        cost=1 + 0.5 * side**2 + 10 * steel,
        benefit=0.1,
        discount=rbo.Parameter("discount", 0.05),
        causes=[rbo.Cause(rbo.Ageing(rbo.LimitState("crushing", margin)), loss=10)],
        approximation="mean",
    )
    limits = [steel >= 0.005 * side**2, steel <= 0.08 * side**2]
    if grows:
        limits.append(life.failure_rate <= rbo.Parameter("acceptable_rate", 1e-3))
    return rbo.Problem(maximize=life.net_benefit, subject_to=limits)

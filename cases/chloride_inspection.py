"""Chlorides reach the reinforcement; inspections may lead to repair. Units: cm, years, millions."""

import rbo_models as rbo

from .record import Case

CASE = Case(
    title="Chloride corrosion with inspection and repair: least total cost",
    source="Streicher & Rackwitz, section 7.4",
    printed="cover 6.5, interval 66",
    reference=1.587985,
    difference="They agree: cover 6.529, interval 66.45. Both are first-order results; exact "
    "probabilities would give a cover of 6.25 and an interval of 73.",
    tolerance=1e-4,
)


def problem() -> rbo.Problem:
    mean_cover = rbo.Design("cover", lower=5, upper=8)
    interval = rbo.Design("interval", lower=25, upper=200)

    critical = rbo.Uniform("critical_content", lower=0.125, upper=0.175)
    surface = rbo.Uniform("surface_content", lower=0.2, upper=0.4)
    cover = rbo.Lognormal("actual_cover", mean=mean_cover, std=1)
    diffusion = rbo.Uniform("diffusion", lower=0.1, upper=0.315)

    content = surface * (1 - rbo.erf(cover / (2 * rbo.sqrt(diffusion * rbo.time))))
    corrosion = rbo.Ageing(rbo.LimitState("corrosion", critical - content))

    life = rbo.LifeCycle(
        cost=1 + 0.01 * mean_cover**2,
        discount=rbo.Parameter("discount", 0.03),
        causes=[rbo.Cause(corrosion, loss=rbo.Parameter("loss", 10))],
        policy=rbo.Inspections(
            interval,
            cost=rbo.Parameter("inspection_cost", 0.1),
            repair_probability=1 - rbo.exp(-0.01 * rbo.time**2),
            repair_cost=rbo.Parameter("repair_cost", 0.5),
        ),
    )
    return rbo.Problem(minimize=life.total_cost)

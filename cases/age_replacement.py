"""A component with a Weibull life, replaced at a chosen age or when it fails. Time: years."""

import rbo_models as rbo

from .record import Case

CASE = Case(
    title="Age replacement of a Weibull component: least present cost",
    source="Streicher & Rackwitz, equation 4.49, with data of our own",
    printed="no example",
    reference=1.332666,
    difference="The printed equation weights the replacement with the probability of failure, "
    "where that of survival belongs. The best age is 22.308. With shape 1 no age pays, and "
    "running to failure costs 3.125.",
    tolerance=1e-4,
)


def problem() -> rbo.Problem:
    age = rbo.Design("age", lower=1, upper=200)
    lifetime = rbo.Lifetime.weibull(
        scale=rbo.Parameter("scale", 40), shape=rbo.Parameter("shape", 3)
    )
    life = rbo.LifeCycle(
        cost=0,
        discount=rbo.Parameter("discount", 0.04),
        causes=[rbo.Cause(lifetime, loss=rbo.Parameter("failure_cost", 5))],
        policy=rbo.AgeReplacement(age, cost=rbo.Parameter("replacement_cost", 1)),
    )
    return rbo.Problem(minimize=life.total_cost)

"""A fatigue crack grows until it is found and repaired, or fails. Units: mm, MPa, years."""

import math

import rbo_models as rbo

from .record import Case

CASE = Case(
    title="A fatigue crack under inspections that see it: the best times",
    source="The crack model of Morato et al. (2022)",
    printed="no plan with free times",
    reference=16.5026,
    difference="The reference is from an independent quadrature, with inspections in the years "
    "11.05 and 18.29. The library samples, with a standard error of about 0.2 %.",
    tolerance=5e-3,
)

SERVICE_LIFE = 30


def problem(inspections: int = 2) -> rbo.Problem:
    if inspections < 0:
        raise rbo.ModelError(f"The number of inspections is {inspections}. Give 0 or more.")
    times = [rbo.Design(f"time_{i + 1}", lower=0, upper=SERVICE_LIFE) for i in range(inspections)]

    initial_depth = rbo.Exponential.from_parameters("initial_depth", rate=1)
    log_c = rbo.Normal("log_c", mean=-35.2, std=0.5)
    stress = rbo.Normal("stress_range", mean=rbo.Parameter("stress", 70), cov=1 / 7)

    # Paris' law with the exponent 3.5, for a million cycles in a year.
    growth = 0.75 * rbo.exp(log_c) * (abs(stress) * math.sqrt(math.pi)) ** 3.5 * 1e6
    depth = (initial_depth**-0.75 - growth * rbo.time) ** (-4 / 3)
    fracture = rbo.LimitState("fracture", 20 - depth)

    life = rbo.LifeCycle(
        cost=0,
        causes=[rbo.Cause(fracture, loss=rbo.Parameter("loss", 1000), wear=True)],
        discount=-math.log(0.95),
        service_life=SERVICE_LIFE,
        rebuild=False,
        policy=rbo.ConditionInspections(
            times=times,
            detection=1 - rbo.exp(-depth / 8),
            cost=rbo.Parameter("inspection_cost", 1),
            repair_cost=rbo.Parameter("repair_cost", 50),
        ),
    )
    return rbo.Problem(minimize=life.total_cost)

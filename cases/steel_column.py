"""The most reliable steel column within a budget. Units: N and mm.

The data are the paper's, and are not physical: the load exceeds the Euler load. The limit state
has a pole where the two are equal, with a failure region just beyond it.
"""

import math

import rbo_models as rbo

from .record import Case

CASE = Case(
    title="Steel column: greatest reliability within a budget",
    source="Kuschel & Rackwitz 1998, section 5.2",
    printed="beta 3.132 at breadth 200, thickness 17.5, height 100",
    reference=3.13209,
    difference="They agree.",
)

LENGTH = 7500


def problem() -> rbo.Problem:
    breadth = rbo.Design("breadth", lower=200, upper=400)
    thickness = rbo.Design("thickness", lower=10, upper=30)
    height = rbo.Design("height", lower=100, upper=500)
    budget = rbo.Parameter("budget", 4000)

    built_breadth = rbo.Lognormal("built_breadth", mean=breadth, std=3)
    built_thickness = rbo.Lognormal("built_thickness", mean=thickness, std=2)
    built_height = rbo.Lognormal("built_height", mean=height, std=5)
    yield_stress = rbo.Lognormal("yield_stress", mean=400, std=35)
    modulus = rbo.Weibull("modulus", mean=21_000, std=4200)
    deflection = rbo.Normal("deflection", mean=30, std=10)
    load = (
        rbo.Normal("dead_load", mean=5e5, std=5e4)
        + rbo.Gumbel("live_load_1", mean=6e5, std=9e4)
        + rbo.Gumbel("live_load_2", mean=6e5, std=9e4)
    )

    flange = built_breadth * built_thickness
    euler_load = math.pi**2 * modulus * flange * built_height**2 / (2 * LENGTH**2)
    moment = load * deflection * euler_load / (euler_load - load)
    stress = load / (2 * flange) + moment / (flange * built_height)
    yielding = rbo.LimitState("yielding", yield_stress - stress)

    return rbo.Problem(
        maximize=yielding.beta, subject_to=[breadth * thickness + 5 * height <= budget]
    )

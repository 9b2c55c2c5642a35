"""The lightest cantilever under two tip loads. Units: pounds and inches."""

import rbo_models as rbo

from .record import Case

CASE = Case(
    title="Cantilever with limits on stress and displacement: least area",
    source="Dakota's user guide and dakota_rbdo_cantilever.in",
    printed="area 9.52 at width 2.45, thickness 3.88",
    reference=9.520251,
    difference="They agree.",
)

LENGTH = 100
ALLOWED_DISPLACEMENT = 2.2535


def problem() -> rbo.Problem:
    width = rbo.Design("width", lower=1, upper=10)
    thickness = rbo.Design("thickness", lower=1, upper=10)
    target = rbo.Parameter("target_beta", 3)

    strength = rbo.Normal("strength", mean=40_000, std=2000)
    modulus = rbo.Normal("modulus", mean=29e6, std=1.45e6)
    horizontal = rbo.Normal("horizontal", mean=500, std=100)
    vertical = rbo.Normal("vertical", mean=1000, std=100)

    area = width * thickness
    stress = 6 * LENGTH / area * (vertical / thickness + horizontal / width)
    bending = rbo.sqrt((vertical / thickness**2) ** 2 + (horizontal / width**2) ** 2)
    displacement = 4 * LENGTH**3 / (modulus * area) * bending
    modes = [
        rbo.LimitState("stress", strength - stress),
        rbo.LimitState("displacement", ALLOWED_DISPLACEMENT - displacement),
    ]
    return rbo.Problem(minimize=area, subject_to=[mode.beta >= target for mode in modes])

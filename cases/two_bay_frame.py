"""A rigid-plastic frame of two bays, with eight mechanisms and three load processes."""

import math

import rbo_models as rbo

from .record import Case

CASE = Case(
    title="Two-bay frame with eight mechanisms: least total cost",
    source="Streicher & Rackwitz, section 7.3",
    printed="cost 93.85 at columns 16.95, beams 38.45",
    reference=97.6768,
    difference="The design agrees to 0.13 %. The printed cost leaves out the expected damage.",
)

HEIGHT = 20
HALF_SPAN = 10


def problem(form: str = "simple") -> rbo.Problem:
    """`form="weighted"` takes the sharper outcrossing rate, for a total cost of 97.6353."""
    columns = rbo.Design("columns", lower=5, upper=80)
    beams = rbo.Design("beams", lower=5, upper=80)

    m1, m2, m3, m4, m5, m6, m7, m8, m9, m10 = (
        rbo.Lognormal(f"hinge_{i}", mean=beams if i in (3, 4, 6, 7) else columns, cov=0.1)
        for i in range(1, 11)
    )
    wind = rbo.DifferentiableProcess(rbo.Normal("wind", mean=2, std=0.6), omega=math.sqrt(2))
    left_load = rbo.JumpProcess(rbo.Normal("left_load", mean=4, std=1.2), rate=0.5)
    right_load = rbo.JumpProcess(rbo.Normal("right_load", mean=6, std=1.8), rate=0.5)

    sway, left, right = HEIGHT * wind, HALF_SPAN * left_load, HALF_SPAN * right_load
    left_beam = m2 + 2 * m3 + m4 - left
    right_beam = m6 + 2 * m7 + m8 - right
    outer_hinges = m1 + m9 + m10
    mechanisms = [
        left_beam,
        right_beam,
        outer_hinges + m2 + m5 + m8 - sway,
        left_beam + right_beam,
        outer_hinges + m2 + m5 + m6 + 2 * (m7 + m8) - sway - right,
        outer_hinges + m2 + m4 + 2 * (m7 + m8) - sway - right,
        outer_hinges + 2 * m3 + m4 + m5 + m8 - sway - left,
        outer_hinges + 2 * (m3 + m4 + m7 + m8) - sway - left - right,
    ]
    modes = [rbo.LimitState(f"mechanism_{i}", g) for i, g in enumerate(mechanisms, start=1)]

    loss = rbo.Parameter("loss", 900)
    life = rbo.LifeCycle(
        cost=columns + 2 * beams,
        discount=rbo.Parameter("discount", 0.02),
        causes=[
            rbo.Cause(rbo.Crossings(mode, form=form, lasting=False), loss=loss) for mode in modes
        ],
    )
    return rbo.Problem(minimize=life.total_cost)

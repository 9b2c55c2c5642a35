"""The two-bay frame as a series system of its eight mechanisms, under one loading."""

import rbo_models as rbo

from .record import Case

CASE = Case(
    title="Two-bay frame as a series system: least cost at a system index of 3.8",
    source="The frame of Streicher & Rackwitz, section 7.3",
    printed="nothing for this problem",
    reference=96.45874,
    difference="The paper limits no index. The reference is from nested FORM with Ditlevsen's "
    "bounds, which agree to five digits here.",
)

HEIGHT = 20
HALF_SPAN = 10

# How far each hinge turns, and the work of the wind, the left load and the right load.
MECHANISMS = {
    "left_beam": ({2: 1, 3: 2, 4: 1}, (0, HALF_SPAN, 0)),
    "right_beam": ({6: 1, 7: 2, 8: 1}, (0, 0, HALF_SPAN)),
    "sway": ({1: 1, 2: 1, 5: 1, 8: 1, 9: 1, 10: 1}, (HEIGHT, 0, 0)),
    "both_beams": ({2: 1, 3: 2, 4: 1, 6: 1, 7: 2, 8: 1}, (0, HALF_SPAN, HALF_SPAN)),
    "sway_right_a": ({1: 1, 2: 1, 5: 1, 6: 1, 7: 2, 8: 2, 9: 1, 10: 1}, (HEIGHT, 0, HALF_SPAN)),
    "sway_right_b": ({1: 1, 2: 1, 4: 1, 7: 2, 8: 2, 9: 1, 10: 1}, (HEIGHT, 0, HALF_SPAN)),
    "sway_left": ({1: 1, 3: 2, 4: 1, 5: 1, 8: 1, 9: 1, 10: 1}, (HEIGHT, HALF_SPAN, 0)),
    "sway_both": ({1: 1, 3: 2, 4: 2, 7: 2, 8: 2, 9: 1, 10: 1}, (HEIGHT, HALF_SPAN, HALF_SPAN)),
}


def problem(dependence: str = "ditlevsen") -> rbo.Problem:
    """`dependence` may also be "sum", "independent" or "multinormal"."""
    columns = rbo.Design("columns", lower=5, upper=80)
    beams = rbo.Design("beams", lower=5, upper=80)

    moments = {
        i: rbo.Lognormal(f"hinge_{i}", mean=beams if i in (3, 4, 6, 7) else columns, cov=0.1)
        for i in range(1, 11)
    }
    loads = [
        rbo.Normal("wind", mean=2, std=0.6),
        rbo.Normal("left_load", mean=4, std=1.2),
        rbo.Normal("right_load", mean=6, std=1.8),
    ]

    modes = []
    for name, (turns, levers) in MECHANISMS.items():
        work = [turn * moments[hinge] for hinge, turn in turns.items()]
        work += [-lever * load for lever, load in zip(levers, loads, strict=True) if lever]
        modes.append(rbo.LimitState(name, sum(work[1:], work[0])))
    frame = rbo.SeriesSystem("frame", modes, dependence)

    return rbo.Problem(
        minimize=columns + 2 * beams, subject_to=[frame.beta >= rbo.Parameter("target", 3.8)]
    )

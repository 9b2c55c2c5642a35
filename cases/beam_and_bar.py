"""A cantilever beam that a brittle bar holds up: a redundant system with three cut sets."""

import rbo_models as rbo

from .record import Case

CASE = Case(
    title="Beam and bar: least cost for the probability of a redundant system",
    source="the data of github.com/jieunbyun/sborm",
    printed="nothing for this problem",
    reference=2513.80,
    difference="There is nothing to compare.",
    tolerance=1e-4,
)

LENGTH = 5


def problem() -> rbo.Problem:
    """The designs are the mean strength of the bar and the mean moment capacity of the beam."""
    bar_mean = rbo.Design("bar", lower=50, upper=150)
    beam_mean = rbo.Design("beam", lower=500, upper=1500)
    bar = rbo.Normal("bar_strength", mean=bar_mean, std=20)
    moment = rbo.Normal("moment_capacity", mean=beam_mean, std=300)
    load = rbo.Normal("load", mean=150, std=30)

    bar_breaks = rbo.LimitState("bar_breaks", bar - 5 * load / 16)
    beam_alone = rbo.LimitState("beam_alone", moment - LENGTH * load)
    first_hinge = rbo.LimitState("first_hinge", moment - 3 * LENGTH * load / 8)
    second_hinge = rbo.LimitState("second_hinge", moment - LENGTH * load / 3)
    bar_after_hinge = rbo.LimitState("bar_after_hinge", moment + 2 * LENGTH * bar - LENGTH * load)

    collapse = rbo.SeriesSystem(
        "collapse",
        [
            rbo.ParallelSystem("bar_then_beam", [bar_breaks, beam_alone]),
            rbo.ParallelSystem("two_hinges", [first_hinge, second_hinge]),
            rbo.ParallelSystem("hinge_then_bar", [first_hinge, bar_after_hinge]),
        ],
    )
    limit = rbo.Parameter("allowed_probability", 1e-3)
    return rbo.Problem(
        minimize=bar_mean + 2 * beam_mean, subject_to=[collapse.probability <= limit]
    )

"""Two means to choose under three nonlinear reliability constraints."""

import rbo_models as rbo

from .record import Case

CASE = Case(
    title="Youn and Choi's problem: three nonlinear limit states",
    source="Youn & Choi, as in the examples of UQLab 2.0",
    printed="no value",
    reference=6.725659,
    difference="There is nothing to compare.",
)


def problem() -> rbo.Problem:
    d1 = rbo.Design("d1", lower=0, upper=10)
    d2 = rbo.Design("d2", lower=0, upper=10)
    target = rbo.Parameter("target_beta", 3)

    x1 = rbo.Normal("x1", mean=d1, std=0.3)
    x2 = rbo.Normal("x2", mean=d2, std=0.3)

    modes = [
        rbo.LimitState("g1", x1**2 * x2 / 20 - 1),
        rbo.LimitState("g2", (x1 + x2 - 5) ** 2 / 30 + (x1 - x2 - 12) ** 2 / 120 - 1),
        rbo.LimitState("g3", 80 / (x1**2 + 8 * x2 + 5) - 1),
    ]
    return rbo.Problem(minimize=d1 + d2, subject_to=[mode.beta >= target for mode in modes])

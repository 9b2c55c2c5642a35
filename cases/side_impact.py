"""The lightest car body that passes ten side-impact criteria, given as response surfaces.

The limit state g8 is strongly curved: at the optimum its FORM index is 1.28, where sampling
gives 0.80.
"""

import rbo_models as rbo

from .record import Case

CASE = Case(
    title="Vehicle side impact with ten limit states: least weight",
    source="Dakota's dakota_rbdo_side_impact.in",
    printed="weight 24.89",
    reference=24.49174,
    difference="Dakota's result holds the series system to the target. "
    "Here each limit state is held to it alone, which asks less.",
)

BOUNDS = [(0.5, 1.5), (1.1, 1.35), (0.5, 1.5), (1, 1.5), (0.875, 2.625), (0.9, 1.2), (0.4, 1.2)]


def problem() -> rbo.Problem:
    designs = [rbo.Design(f"d{i}", low, high) for i, (low, high) in enumerate(BOUNDS, start=1)]
    target = rbo.Parameter("target_beta", 1.28155)

    x1, x2, x3, x4, x5, x6, x7 = (
        rbo.Normal(f"x{i}", mean=design, std=0.03) for i, design in enumerate(designs, start=1)
    )
    x8 = rbo.Normal("x8", mean=0.345, std=0.006)
    x9 = rbo.Normal("x9", mean=0.192, std=0.006)
    x10 = rbo.Normal("x10", mean=0, std=10)
    x11 = rbo.Normal("x11", mean=0, std=10)

    margins = {
        "g1": 1 - (
            1.16 - 0.3717 * x2 * x4 - 0.00931 * x2 * x10 - 0.484 * x3 * x9 + 0.01343 * x6 * x10
        ),
        "g2": 32 - (
            28.98 + 3.818 * x3 - 4.2 * x1 * x2 + 0.0207 * x5 * x10 + 6.63 * x6 * x9 - 7.7 * x7 * x8
            + 0.32 * x9 * x10
        ),
        "g3": 32 - (
            33.86 + 2.95 * x3 + 0.1792 * x10 - 5.057 * x1 * x2 - 11 * x2 * x8 - 0.0215 * x5 * x10
            - 9.98 * x7 * x8 + 22 * x8 * x9
        ),
        "g4": 32 - (46.36 - 9.9 * x2 - 12.9 * x1 * x8 + 0.1107 * x3 * x10),
        "g5": 0.32 - (
            0.261 - 0.0159 * x1 * x2 - 0.188 * x1 * x8 - 0.019 * x2 * x7 + 0.0144 * x3 * x5
            + 0.0008757 * x5 * x10 + 0.08045 * x6 * x9 + 0.00139 * x8 * x11 + 0.00001575 * x10 * x11
        ),
        "g6": 0.32 - (
            0.214 + 0.00817 * x5 - 0.131 * x1 * x8 - 0.0704 * x1 * x9 + 0.03099 * x2 * x6
            - 0.018 * x2 * x7 + 0.0208 * x3 * x8 + 0.121 * x3 * x9 - 0.00364 * x5 * x6
            + 0.0007715 * x5 * x10 - 0.0005354 * x6 * x10 + 0.00121 * x8 * x11
        ),
        "g7": 0.32 - (
            0.74 - 0.61 * x2 - 0.163 * x3 * x8 + 0.001232 * x3 * x10 - 0.166 * x7 * x9
            + 0.227 * x2 * x2
        ),
        "g8": 4.01 - (
            4.72 - 0.5 * x4 - 0.19 * x2 * x3 - 0.0122 * x4 * x10 + 0.009325 * x6 * x10
            + 0.000191 * x11 * x11
        ),
        "g9": 9.9 - (
            10.58 - 0.674 * x1 * x2 - 1.95 * x2 * x8 + 0.02054 * x3 * x10 - 0.0198 * x4 * x10
            + 0.028 * x6 * x10
        ),
        "g10": 15.69 - (
            16.45 - 0.489 * x3 * x7 - 0.843 * x5 * x6 + 0.0432 * x9 * x10 - 0.0556 * x9 * x11
            - 0.000786 * x11 * x11
        ),
    }  # fmt: skip

    d1, d2, d3, d4, d5, _, d7 = designs
    return rbo.Problem(
        minimize=1.98 + 4.9 * d1 + 6.67 * d2 + 6.98 * d3 + 4.01 * d4 + 1.78 * d5 + 2.73 * d7,
        subject_to=[rbo.LimitState(name, g).beta >= target for name, g in margins.items()],
    )

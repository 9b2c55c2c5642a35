"""Ten expansion joints in series, which share their resistance and its corrosion. Time: years."""

import rbo_models as rbo

from .record import Case

CASE = Case(
    title="Ten corroding expansion joints: the discounted number of failures",
    source="Streicher & Rackwitz, section 7.5",
    printed="a figure only: dependent and independent joints 'very close'",
    reference=0.186337,
    difference="Independent joints give 0.268088, which is 44 % more. The correlation of the "
    "joints grows from 0.52 to 0.85 with age, and that cannot be neglected. The upper bound has "
    "no value below a discount rate of 0.03135.",
    tolerance=1e-4,
)

SCHEMES = {"dependent": "multinormal", "independent": "independent", "upper_bound": None}


def problem(scheme: str = "dependent") -> rbo.Problem:
    """`scheme` is dependent, independent or upper_bound. The design is fixed."""
    resistance = rbo.Design("mean_resistance", lower=8, upper=8)
    return rbo.Problem(minimize=life_cycle(resistance, scheme).discounted_failures)


def life_cycle(mean_resistance: rbo.Expression, scheme: str, joints: int = 10) -> rbo.LifeCycle:
    """With costs of our own, for a design that is free."""
    if scheme not in SCHEMES:
        raise rbo.ModelError(f"There is no scheme {scheme!r}. Choose from {', '.join(SCHEMES)}.")
    resistance = rbo.Lognormal("resistance", mean=mean_resistance, std=2)
    corrosion = rbo.Uniform("corrosion", lower=0.085, upper=0.115)
    left = resistance * (1 - corrosion * rbo.sqrt(rbo.time))
    modes = [
        rbo.LimitState(
            f"joint_{k}",
            left
            - rbo.Normal(f"dead_load_{k}", mean=1, std=0.3)
            - rbo.Gumbel(f"live_load_{k}", mean=0, std=0.2),
        )
        for k in range(1, joints + 1)
    ]
    dependence = SCHEMES[scheme]
    events = modes if dependence is None else [rbo.SeriesSystem("joints", modes, dependence)]
    return rbo.LifeCycle(
        cost=1 + 0.05 * mean_resistance,
        discount=rbo.Parameter("discount", 0.03),
        causes=[rbo.Cause(rbo.Ageing(event), loss=10) for event in events],
        approximation="upper_bound" if dependence is None else None,
    )

"""A dwelling in a seismic region: a risk integral over magnitude and distance. Money: dollars."""

import math

import rbo_models as rbo

from .record import Case

CASE = Case(
    title="Earthquake design by a risk integral: least total cost",
    source="Streicher & Rackwitz, section 7.2",
    printed="mean resistance 4.80, 4.00 and 3.54 at the three levels; limits 1.5, 1.0 and 0.5",
    reference=4.28539e6,
    difference="The optima are 3.802, 3.046 and 2.689, and the limits 0.726, 0.395 and 0.161. "
    "The hazard and the printed failure rates are reproduced. The printed optima would need "
    "a fifth of the stated cost of retrofitting. The paper gives no life-saving cost or "
    "willingness to pay; here they follow from a consumption of 0.6 of the GDP.",
    tolerance=1e-4,
)

# GDP, work fraction, life expectancy, demographic constant, and loss of business in first costs.
LEVELS = {
    "high": (23500, 0.145, 77, 35, 3.62),
    "medium": (6500, 0.17, 65, 50, 1.0),
    "low": (1500, 0.2, 55, 65, 0.23),
}


def problem(level: str = "high", view: str = "public") -> rbo.Problem:
    """`level` is the socio-economic one: high, medium or low. `view` is public for the optimum,
    or limit for the cheapest acceptable design."""
    total_cost, criterion = model(level)
    objectives = {"public": total_cost, "limit": criterion.cost}
    if view not in objectives:
        raise rbo.ModelError(f"There is no view {view!r}. Choose from public, limit.")
    return rbo.Problem(minimize=objectives[view], subject_to=criterion.constraints)


def model(level: str) -> tuple[rbo.Expression, rbo.Acceptance]:
    from scipy import stats

    if level not in LEVELS:
        raise rbo.ModelError(f"There is no level {level!r}. Choose from {', '.join(LEVELS)}.")
    gdp, work, years, constant, business = LEVELS[level]
    society = rbo.Society.from_constant(
        constant, consumption=0.6 * gdp, work_fraction=work, life_expectancy=years
    )
    resistance = rbo.Design("resistance", lower=0.05, upper=10)
    quakes, discount = rbo.Parameter("quakes", 2.9), rbo.Parameter("discount", 0.02)

    any_magnitude = rbo.Continuous("magnitude", stats.weibull_max(8.11, loc=7.5, scale=3.15))
    magnitude = rbo.Truncated(any_magnitude, lower=4)
    distance = rbo.Beta.from_parameters("distance", a=2, b=1, upper=200)
    attenuation = rbo.exp(-0.00587 * distance) / rbo.sqrt(distance**2 + 7.3**2)
    acceleration = 0.0955 * 9.81 * rbo.exp(0.573 * magnitude) * attenuation

    # Resistance, response and model error are lognormal, with a cov of 0.2, 0.6 and 0.6.
    median_ratio = resistance / acceleration * 1.36 / math.sqrt(1.04)
    collapse = rbo.normal_cdf(-rbo.log(median_ratio) / math.sqrt(math.log(1.04 * 1.36**2)))

    cost = 1e6 + 3e4 * resistance**1.1
    damage = 1 - rbo.exp(-0.25 * acceleration)
    fatalities = 3 * damage / 2
    loss = cost + 1e6 * business + 5e5 * acceleration**0.4 + society.loss(fatalities)
    risk = rbo.expectation(cost * damage * (1 - collapse) + loss * collapse, name="loss per quake")

    deaths = quakes * rbo.expectation(fatalities * collapse, name="deaths per quake")
    criterion = rbo.Acceptance(cost, deaths, willingness_to_pay=society)
    return cost + quakes / discount * risk, criterion

import math
import pickle
from functools import cache

import numpy as np
import pytest
from scipy.integrate import fixed_quad

import rbo_models as rbo

AGES = np.arange(121.0)
ECONOMY = {"consumption": 15000, "work_fraction": 0.15}
RATES = {"growth": 0.019, "population_growth": 0.003, "time_preference": 0.007}
Q = 0.15 / 0.85


def force(age):
    return 5e-4 + 3e-5 * np.exp(0.095 * age)


def hazard(age):
    return 5e-4 * age + 3e-5 / 0.095 * np.expm1(0.095 * age)


def integral(function, start=0.0):
    return fixed_quad(np.vectorize(function), start, 120.0, n=80)[0]


def remaining(age, rate=0.0, added=0.0, factor=1.0):
    def present(t):
        return np.exp(-factor * (hazard(t) - hazard(age)) - (rate + added) * (t - age))

    return fixed_quad(present, age, 120.0, n=80)[0]


def over_ages(function):
    def share(age):
        return math.exp(-0.003 * age - hazard(age))

    return integral(lambda age: function(age) * share(age)) / integral(share)


@cache
def by_quadrature():
    """Gompertz-Makeham, from the defining integrals; the derivatives by differences."""
    at_birth, rate, step = remaining(0.0), 0.007 + 0.019 - 0.003, 1e-6

    def years(**change):
        return over_ages(lambda age: remaining(age, rate, **change))

    def cost(age):
        return 15000 * (1 - (1 + remaining(age) / at_birth) ** (-1 / Q)) * remaining(age)

    deaths = over_ages(force)
    constant = (years(added=-step) - years(added=step)) / (2 * step * years())
    proportional = (years(factor=1 - step) - years(factor=1 + step)) / (2 * step * years() * deaths)
    figures = {
        "life_expectancy": at_birth,
        "life_quality_index": 15000**Q / Q * years(),
        "value_of_life": 15000 / Q * years(),
        "life_saving_cost": over_ages(cost),
        "crude_mortality": deaths,
        "discount_rate": 0.007 + (1 - Q) * 0.019,
    }
    return figures, {"constant": 15000 / Q * constant, "proportional": 15000 / Q * proportional}


SURVIVORS = 1e5 * np.exp(-hazard(AGES))
DEATHS = -np.expm1(hazard(AGES) - hazard(AGES + 1))


@pytest.mark.parametrize("regime", ["constant", "proportional"])
@pytest.mark.parametrize(
    "column",
    [{"survivors": SURVIVORS}, {"mortality": force(AGES)}, {"death_probabilities": DEATHS}],
)
def test_figures_agree_with_direct_quadrature(column, regime):
    table = rbo.LifeTable(AGES, **column)
    society = rbo.Society.from_life_table(table, **ECONOMY, **RATES, regime=regime)
    figures, willingness = by_quadrature()
    assert {name: getattr(society, name) for name in figures} == pytest.approx(figures, rel=1e-5)
    assert society.willingness_to_pay == pytest.approx(willingness[regime], rel=1e-5)
    assert table.life_expectancy(65.3) == pytest.approx(remaining(65.3), rel=1e-5)


def test_an_abridged_table_that_ends_with_nobody():
    ages = np.r_[0, 1, 5:121:5]
    table = rbo.LifeTable(list(ages), survivors=np.round(SURVIVORS[ages]))
    society = rbo.Society.from_life_table(table, **ECONOMY, **RATES, regime="proportional")
    assert society.willingness_to_pay == pytest.approx(by_quadrature()[1]["proportional"], rel=2e-3)


def test_a_given_crude_mortality_scales_the_proportional_regime():
    table = rbo.LifeTable(AGES, survivors=SURVIVORS)
    society = rbo.Society.from_life_table(
        table, **ECONOMY, **RATES, regime="proportional", crude_mortality=0.01
    )
    figures, willingness = by_quadrature()
    expected = willingness["proportional"] * figures["crude_mortality"] / 0.01
    assert society.willingness_to_pay == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("constant", "printed"), [(0.25, 2.1e7), (0.75, 6.2e7)])
def test_the_shock_load_figures_follow_from_a_demographic_constant(constant, printed):
    society = rbo.Society.from_constant(
        constant, **ECONOMY, life_expectancy=77, crude_mortality=0.01
    )
    assert society.willingness_to_pay == pytest.approx(15000 / Q * constant / 0.01)
    assert 10 * society.willingness_to_pay == pytest.approx(printed, rel=0.03)
    assert float(society.loss(10)) == pytest.approx(5.19e6, rel=1e-3)
    assert society.cost_of_years(38.5) == pytest.approx(society.life_saving_cost)


def test_the_older_figures():
    society = rbo.Society.from_life_years(
        consumption=18000, work_fraction=1 / 8, life_expectancy=70
    )
    assert society.willingness_to_pay == pytest.approx(63000)
    assert society.life_saving_cost == pytest.approx(2.205e6)
    assert society.life_quality_index == pytest.approx(18000**0.125 * 70**0.875)


@pytest.mark.parametrize(
    "country", ["USA", "Germany", "Poland", "Switzerland", "UK", "Japan", "australia"]
)
def test_published_figures_are_marked_and_hang_together(country):
    printed = pickle.loads(pickle.dumps(rbo.Society.published(country)))
    assert printed.year == 2000
    assert "Table 3" in printed.source and "not today's" in printed.source
    names = "consumption", "work_fraction", "life_expectancy", "growth", "population_growth"
    given = {name: getattr(printed, name) for name in names}
    rough = rbo.Society.from_constant(0.45, **given, crude_mortality=printed.crude_mortality)
    assert printed.time_preference == pytest.approx(rough.time_preference, abs=0.001)
    # The printed discount rates have the population growth in place of the time preference.
    printed_rule = rough.discount_rate - rough.time_preference + printed.population_growth
    assert printed.discount_rate == pytest.approx(printed_rule, abs=6e-4)
    for figure in "life_saving_cost", "value_of_life", "willingness_to_pay", "life_quality_index":
        assert getattr(printed, figure) == pytest.approx(getattr(rough, figure), rel=1 / 3)


def test_the_financing_factor():
    society = rbo.Society.from_constant(35, **ECONOMY, **RATES, life_expectancy=77)
    paid, grown = math.exp(0.05 * 50), math.exp(0.019 * 50)
    expected = (paid - 1) / (0.05 * paid) * 0.019 * grown / (grown - 1)
    assert society.financing_factor(50, discount=0.05) == pytest.approx(expected)
    assert society.financing_factor() == pytest.approx(0.019 / society.discount_rate)
    still = rbo.Society.from_constant(35, **ECONOMY, life_expectancy=77)
    assert still.financing_factor() == still.financing_factor(50) == 1
    with pytest.raises(rbo.ModelError, match="Give a service life"):
        still.financing_factor(discount=0.03)


@pytest.mark.parametrize(
    ("ages", "column", "message"),
    [
        (AGES, {"survivors": np.where(AGES == 40, 1e5, SURVIVORS)}, "not monotone.* 39 .* at 40"),
        (AGES[::-1], {"survivors": SURVIVORS}, "ages of the life table are not monotone"),
        (AGES, {"mortality": 100 * force(AGES)}, "per cent"),
        (AGES, {"death_probabilities": 100 * DEATHS}, "per cent"),
        (AGES / 100, {"survivors": SURVIVORS}, "ages in years"),
        (12 * AGES, {"survivors": SURVIVORS}, "count in years"),
        (AGES[20:], {"survivors": SURVIVORS[20:]}, "start at birth"),
        (AGES[:70], {"survivors": SURVIVORS[:70]}, "ends at the age 69"),
        (AGES, {"survivors": SURVIVORS[1:]}, "121 ages, but 120 survivors"),
        (AGES, {"mortality": np.where(AGES == 3, np.nan, 0.1)}, "Entry 4 .* is nan"),
        (AGES, {"mortality": -force(AGES)}, "not negative"),
        (AGES, {"survivors": 0 * AGES}, "no survivors"),
        (AGES, {"survivors": "many"}, "list of at least two numbers"),
        (AGES, {}, "exactly one of"),
    ],
)
def test_a_wrong_life_table_is_refused(ages, column, message):
    with pytest.raises(rbo.ModelError, match=message):
        rbo.LifeTable(ages, **column)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"growth": 1.9}, "economic growth is 1.9.*per cent"),
        ({"population_growth": 0.27}, "population growth is 0.27.*per cent"),
        ({"time_preference": 0.6}, "time preference is 0.6.*per cent"),
        ({"work_fraction": 15}, "work fraction is 15.*per cent"),
        ({"crude_mortality": 1.04}, "crude mortality is 1.04.*per cent"),
        ({"consumption": math.nan}, "consumption is nan"),
        ({"consumption": rbo.Parameter("g", 1)}, "must be a number"),
        ({"demographic_constant": 0.35}, "crude_mortality="),
    ],
)
def test_wrong_indicators_are_refused(change, message):
    given = ECONOMY | {"demographic_constant": 35, "life_expectancy": 77} | change
    with pytest.raises(rbo.ModelError, match=message):
        rbo.Society.from_constant(**given)


def test_an_unknown_country_names_the_known_ones():
    with pytest.raises(rbo.ModelError, match="Choose from USA, Germany"):
        rbo.Society.published("France")

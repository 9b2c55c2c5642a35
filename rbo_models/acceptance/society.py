"""What a society can afford to pay for safety, by the life quality index.

Equation numbers are those of Streicher & Rackwitz.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Self

from ..algebra.annotations import non_negative, positive, within
from ..algebra.expression import Expression, Operand, as_number
from ..errors import ModelError
from .countries import COUNTRIES, SOURCE, YEAR
from .life_table import REGIMES, LifeTable

_FASTEST = 0.15
_PER_CENT = "Give a fraction, not per cent: 0.02 for 2 %."


@dataclass(frozen=True, kw_only=True)
class Society:
    """A society's figures, as plain numbers in the money of `consumption`, and in years.

    Make one with `from_life_table`, `from_constant`, `from_life_years` or `published`.
    """

    consumption: float
    """The yearly income per head that is available for private use: about 0.6 of the GDP."""
    work_fraction: float
    life_expectancy: float
    life_quality_index: float
    value_of_life: float
    """The societal value of a statistical life."""
    willingness_to_pay: float
    """What society can pay to avoid one death per year. It is used in the acceptance criterion."""
    life_saving_cost: float
    """The cost that is assigned to one fatality. It is part of the loss of a failure."""
    growth: float
    population_growth: float
    time_preference: float
    discount_rate: float
    crude_mortality: float | None = None
    gdp: float | None = None
    source: str | None = None
    year: int | None = None

    @classmethod
    def from_life_table(
        cls,
        table: LifeTable,
        *,
        consumption: float,
        work_fraction: float,
        growth: float = 0.0,
        population_growth: float = 0.0,
        time_preference: float | None = None,
        regime: str = "constant",
        crude_mortality: float | None = None,
    ) -> Self:
        """The figures as averages over the ages of a stable population.

        A safety measure changes mortality by a `"constant"` at all ages, or by a `"proportional"`
        part. `crude_mortality` defaults to that of the stable population.
        """
        if not isinstance(table, LifeTable):
            raise ModelError("from_life_table needs rbo.LifeTable(ages, survivors=...) first.")
        if regime not in REGIMES:
            raise ModelError(f"There is no regime {regime!r}. Use 'constant' or 'proportional'.")
        economy = _Economy(consumption, work_fraction, growth, population_growth, time_preference)
        people, years = table.population(economy.population_growth), table.life_expectancy()
        deaths = people.crude_mortality()
        if crude_mortality is not None:
            deaths = _checked(crude_mortality, "the crude mortality", _PER_CENT, 0, _FASTEST)
        return cls(
            **economy.figures(
                people.discounted_life_expectancy(economy.net_rate),
                people.demographic_constant(economy.net_rate, regime, deaths),
            ),
            life_expectancy=years,
            life_saving_cost=people.average(lambda saved: economy.cost_of_years(saved, years)),
            crude_mortality=deaths,
        )

    @classmethod
    def from_constant(
        cls,
        demographic_constant: float,
        *,
        consumption: float,
        work_fraction: float,
        life_expectancy: float,
        growth: float = 0.0,
        population_growth: float = 0.0,
        time_preference: float | None = None,
        crude_mortality: float | None = None,
    ) -> Self:
        """The figures without a life table, assuming that everybody has half of the life expectancy
        ahead.

        Give the constant in years, as in 35. If `crude_mortality` is given too, the constant is the
        dimensionless number of the papers, as in 0.35, and is divided by that mortality.
        """
        economy = _Economy(consumption, work_fraction, growth, population_growth, time_preference)
        years, rate = _life_expectancy(life_expectancy), economy.net_rate
        constant = as_number(demographic_constant, "the demographic constant")
        if crude_mortality is not None:
            constant /= _checked(crude_mortality, "the crude mortality", _PER_CENT, 0, _FASTEST)
        remedy = "Give it in years, or as a pure number together with crude_mortality=."
        _checked(constant, "the demographic constant in years", remedy, 1, 200)
        return cls(
            **economy.figures(_annuity(rate, years / 2), constant),
            life_expectancy=years,
            life_saving_cost=economy.cost_of_years(years / 2, years),
            crude_mortality=crude_mortality,
        )

    @classmethod
    def from_life_years(
        cls,
        *,
        consumption: float,
        work_fraction: float,
        life_expectancy: float,
        years_lost: float | None = None,
        growth: float = 0.0,
        population_growth: float = 0.0,
        time_preference: float | None = None,
    ) -> Self:
        """The older, undiscounted figures of Rackwitz 2001, eq. 25 to 28.

        `years_lost` by a victim default to half of the life expectancy. The willingness to pay
        is then that for one life year, and far below that of the other constructors.
        """
        economy = _Economy(consumption, work_fraction, growth, population_growth, time_preference)
        years, share = _life_expectancy(life_expectancy), economy.work_fraction
        lost = years / 2
        if years_lost is not None:
            lost = _checked(years_lost, "the number of life years lost", "", 0, 200)
        figures = economy.figures(lost, lost / years)
        figures["life_quality_index"] = economy.consumption**share * years ** (1 - share)
        cost = figures["willingness_to_pay"] * lost
        return cls(**figures, life_expectancy=years, life_saving_cost=cost)

    @classmethod
    def published(cls, country: str) -> Self:
        """One of seven countries, in US dollars of about 2000. These are not today's values."""
        rows = {name.casefold(): row for name, row in COUNTRIES.items()}
        if not isinstance(country, str) or country.casefold() not in rows:
            raise ModelError(
                f"There are no published figures for {country!r}. Choose from "
                f"{', '.join(COUNTRIES)}, or use Society.from_life_table."
            )
        row = rows[country.casefold()]
        ratio = row.work_to_leisure
        return cls(
            consumption=row.consumption,
            work_fraction=ratio / (1 + ratio),
            life_expectancy=row.life_expectancy,
            life_quality_index=row.value_of_life * row.consumption ** (ratio - 1),
            value_of_life=row.value_of_life,
            willingness_to_pay=row.willingness_to_pay,
            life_saving_cost=row.life_saving_cost,
            growth=row.growth / 100,
            population_growth=row.population_growth / 100,
            time_preference=row.time_preference / 100,
            discount_rate=row.discount_rate / 100,
            crude_mortality=row.crude_mortality / 100,
            gdp=row.gdp,
            source=SOURCE,
            year=YEAR,
        )

    def loss(self, fatalities: Operand) -> Expression:
        """The life-saving cost of a failure, to be added to its other losses (eq. 5.18)."""
        return self.life_saving_cost * non_negative(fatalities, "the number of fatalities")

    def cost_of_years(self, years: float) -> float:
        """What society can pay to give one person so many more years (eq. 5.15)."""
        saved = float(non_negative(as_number(years, "the years saved"), "the years saved"))
        economy = _Economy(self.consumption, self.work_fraction, 0.0, 0.0, None)
        return economy.cost_of_years(saved, self.life_expectancy)

    def financing_factor(
        self, service_life: float | None = None, discount: float | None = None
    ) -> float:
        """The factor on the willingness to pay, for a cost that is paid at once (eq. 5.20).

        With no end of service it is growth / discount. `discount` defaults to society's rate.
        """
        rate = self.discount_rate if discount is None else _rate(discount, "the discount rate")
        if service_life is not None:
            years = float(positive(as_number(service_life, "the service life"), "the service life"))
            return _annuity(rate, years) / _annuity(self.growth, years)
        if rate == self.growth:
            return 1.0
        remedy = "Give a service life, or leave the factor out."
        growth = _checked(self.growth, "the growth for an endless service", remedy, 0, math.inf)
        return growth / _checked(rate, "the discount rate", remedy, 0, math.inf)


class _Economy:
    """The checked economic indicators."""

    def __init__(
        self,
        consumption: float,
        work_fraction: float,
        growth: float,
        population_growth: float,
        time_preference: float | None,
    ) -> None:
        self.consumption = _checked(consumption, "the consumption", "", 0, math.inf)
        self.work_fraction = _checked(work_fraction, "the work fraction", _PER_CENT, 0, 1)
        self.work_to_leisure = self.work_fraction / (1 - self.work_fraction)
        self.growth = _rate(growth, "the economic growth")
        self.population_growth = _rate(population_growth, "the population growth")
        # The least that eq. 5.25 allows.
        self.time_preference = self.population_growth + self.work_to_leisure * self.growth
        if time_preference is not None:
            self.time_preference = _rate(time_preference, "the rate of time preference")
        self.net_rate = self.time_preference + self.growth - self.population_growth

    def figures(self, discounted_years: float, demographic_constant: float) -> dict[str, Any]:
        income, ratio = self.consumption, self.work_to_leisure
        return {
            "consumption": income,
            "work_fraction": self.work_fraction,
            "life_quality_index": income**ratio / ratio * discounted_years,
            "value_of_life": income / ratio * discounted_years,
            "willingness_to_pay": income / ratio * demographic_constant,
            "growth": self.growth,
            "population_growth": self.population_growth,
            "time_preference": self.time_preference,
            "discount_rate": self.time_preference + (1 - ratio) * self.growth,
        }

    def cost_of_years(self, saved: Any, life_expectancy: float) -> Any:
        share = 1 - (1 + saved / life_expectancy) ** (-1 / self.work_to_leisure)
        return self.consumption * share * saved


def _annuity(rate: float, years: float) -> float:
    return -math.expm1(-rate * years) / rate if rate else years


def _checked(value: Any, what: str, remedy: str, low: float, high: float) -> float:
    return float(within(as_number(value, what), what, remedy, low=low, high=high))


def _rate(value: Any, what: str) -> float:
    return _checked(value, what, _PER_CENT, -_FASTEST, _FASTEST)


def _life_expectancy(value: Any) -> float:
    return _checked(value, "the life expectancy", "Give it in years.", 1, 200)

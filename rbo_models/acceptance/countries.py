"""Social indicators of about the year 2000, as printed. They are not today's values.

Money is in US dollars of that time at purchasing power parity, and rates are per cent a year.
"""

from __future__ import annotations

from typing import NamedTuple

SOURCE = "Streicher & Rackwitz, Table 3: US dollars (PPP) of about 2000, not today's values"
YEAR = 2000


class CountryData(NamedTuple):
    gdp: float
    consumption: float
    growth: float
    crude_mortality: float
    population_growth: float
    life_expectancy: float
    work_to_leisure: float
    time_preference: float
    discount_rate: float
    life_saving_cost: float
    willingness_to_pay: float
    value_of_life: float


COUNTRIES = {
    "USA": CountryData(34260, 22030, 1.8, 0.87, 0.90, 77, 0.22, 1.3, 2.3, 8.7e5, 4.8e6, 2.1e6),
    "Germany": CountryData(25010, 14460, 1.9, 1.04, 0.27, 78, 0.17, 0.6, 1.9, 5.7e5, 3.7e6, 2.1e6),
    "Poland": CountryData(9030, 5630, 1.6, 1.00, -0.03, 73, 0.19, 0.2, 1.3, 1.9e5, 1.4e6, 7.2e5),
    "Switzerland": CountryData(
        29000, 17700, 1.9, 0.88, 0.27, 79, 0.17, 0.6, 1.8, 7.0e5, 5.3e6, 2.5e6
    ),
    "UK": CountryData(23500, 15140, 1.3, 1.07, 0.23, 78, 0.19, 0.5, 1.3, 5.7e5, 3.4e6, 2.3e6),
    "Japan": CountryData(26460, 15960, 2.7, 0.83, 0.17, 80, 0.20, 0.7, 2.3, 6.0e5, 4.1e6, 1.6e6),
    "Australia": CountryData(
        25370, 15750, 1.2, 0.72, 0.99, 78, 0.21, 1.2, 1.9, 6.9e5, 5.2e6, 2.4e6
    ),
}

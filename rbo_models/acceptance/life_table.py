"""Life tables, and the averages over a stable population that the life quality index needs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..algebra.expression import as_number
from ..errors import ModelError
from ..numerics.floors import NEGLIGIBLE, TINY

REGIMES = ("constant", "proportional")
_OLDEST = 200.0
_MOST_ALIVE_AT_END = 0.1
_SHORTEST_LIFE = 15.0
_STEPS = 4000


class LifeTable:
    """Mortality by age, in years from birth on. Give one of the three columns.

    `survivors` is the number still alive at each age, out of any number born. `mortality` is the
    force of mortality per year at each age. `death_probabilities` is the chance of dying before
    the next age of the table. Nobody outlives the table.
    """

    def __init__(
        self,
        ages: Any,
        *,
        survivors: Any = None,
        mortality: Any = None,
        death_probabilities: Any = None,
    ) -> None:
        from scipy.interpolate import PchipInterpolator

        if sum(column is not None for column in (survivors, mortality, death_probabilities)) != 1:
            raise ModelError(
                "A life table needs exactly one of survivors=, mortality= and death_probabilities=."
            )
        given = _ages(ages)
        if mortality is not None:
            force = PchipInterpolator(given, _mortality(given, mortality))
            self._ages = np.linspace(0.0, given[-1], _STEPS + 1)
            self._alive = np.exp(-force.antiderivative()(self._ages))
        else:
            if survivors is None:
                given, alive = _from_deaths(given, death_probabilities)
            else:
                alive = _survivors(given, survivors)
            self._ages = np.linspace(0.0, given[-1], _STEPS + 1)
            # Unlike a spline, this interpolant never rises between the ages of an abridged table.
            self._alive = np.maximum(PchipInterpolator(given, alive)(self._ages), 0.0)
        self._check_plausible()

    def life_expectancy(self, age: float = 0.0) -> float:
        """The mean remaining years of a person who has reached `age`."""
        reached = as_number(age, "the age")
        if not 0 <= reached <= self._ages[-1]:
            raise ModelError(f"The age {reached:g} is outside the table's 0 to {self._ages[-1]:g}.")
        return float(np.interp(reached, self._ages, _remaining(self._ages, self._alive, 0.0)))

    def population(self, growth: float) -> LivingPopulation:
        """The stable population that has this mortality and grows at the yearly rate."""
        return LivingPopulation(self._ages, self._alive, growth)

    def _check_plausible(self) -> None:
        if (years := self.life_expectancy()) < _SHORTEST_LIFE:
            raise ModelError(
                f"The life table gives a life expectancy of {years:.3g} years. Give ages in years, "
                "and rates as fractions: divide those in per cent by 100, per mille by 1000."
            )
        if self._alive[-1] > _MOST_ALIVE_AT_END:
            raise ModelError(
                f"The life table ends at the age {self._ages[-1]:g} with {self._alive[-1]:.0%} "
                "still alive. Extend it to an age that few reach, such as 110."
            )

    def __repr__(self) -> str:
        return f"LifeTable(to age {self._ages[-1]:g}, life expectancy {self.life_expectancy():.4g})"


@dataclass(frozen=True, eq=False)
class LivingPopulation:
    """Averages over the ages of the living (Streicher & Rackwitz, eq. 5.6 to 5.11 and 5.17)."""

    ages: np.ndarray
    alive: np.ndarray
    growth: float

    def average(self, of_remaining_years: Callable[[np.ndarray], np.ndarray]) -> float:
        """The mean of a function of each person's remaining life expectancy."""
        return self._mean(of_remaining_years(_remaining(self.ages, self.alive, 0.0)))

    def discounted_life_expectancy(self, rate: float) -> float:
        return self._mean(_remaining(self.ages, self.alive, rate))

    def crude_mortality(self) -> float:
        """Deaths per person and year: births less growth."""
        return 1 / _integral(self.ages, self._shares()) - self.growth

    def demographic_constant(self, rate: float, regime: str, crude_mortality: float) -> float:
        """The relative loss of discounted life expectancy per unit of added crude mortality."""
        # The cumulative hazard that one unit of crude mortality adds up to each age.
        if regime == "constant":
            added = self.ages
        else:
            added = -np.log(np.maximum(self.alive, TINY)) / crude_mortality
        years = _remaining(self.ages, self.alive, rate)
        lost = _remaining(self.ages, self.alive, rate, added) - added * years
        return self._mean(lost) / self._mean(years)

    def _shares(self) -> np.ndarray:
        return np.exp(-self.growth * self.ages) * self.alive

    def _mean(self, values: np.ndarray) -> float:
        return _integral(self.ages, self._shares() * values) / _integral(self.ages, self._shares())


def _integral(ages: np.ndarray, values: np.ndarray) -> float:
    from scipy.integrate import simpson

    return float(simpson(values, x=ages))


def _remaining(ages: np.ndarray, alive: np.ndarray, rate: float, weight: Any = 1.0) -> np.ndarray:
    """The discounted and weighted years that are ahead of a person of each age."""
    from scipy.integrate import cumulative_simpson

    present = alive * np.exp(-rate * ages)
    ahead = cumulative_simpson((present * weight)[::-1], dx=ages[1], initial=0.0)[::-1]
    return np.divide(
        np.maximum(ahead, 0.0), present, out=np.zeros_like(ahead), where=alive > NEGLIGIBLE
    )


def _column(values: Any, what: str, ages: np.ndarray | None = None) -> np.ndarray:
    try:
        column = np.array(values, dtype=float)
    except (TypeError, ValueError):
        column = np.empty(0)
    if column.ndim != 1 or len(column) < 2:
        raise ModelError(f"The {what} of a life table must be a list of at least two numbers.")
    if ages is not None and len(column) != len(ages):
        raise ModelError(f"The life table has {len(ages)} ages, but {len(column)} {what}.")
    if (wrong := np.flatnonzero(~np.isfinite(column) | (column < 0))).size:
        raise ModelError(
            f"Entry {wrong[0] + 1} of the life table's {what} is {column[wrong[0]]:g}. "
            "Give finite numbers that are not negative."
        )
    return column


def _ages(values: Any) -> np.ndarray:
    ages = _column(values, "ages")
    if (wrong := np.flatnonzero(np.diff(ages) <= 0)).size:
        raise ModelError(
            f"The ages of the life table are not monotone: {ages[wrong[0] + 1]:g} follows "
            f"{ages[wrong[0]]:g}. Sort the rows, and give each age once."
        )
    if ages[0] != 0 or ages[-1] > _OLDEST:
        raise ModelError(
            f"The life table runs from the age {ages[0]:g} to {ages[-1]:g}. It must start at "
            f"birth and count in years, up to {_OLDEST:g} at most."
        )
    return ages


def _survivors(ages: np.ndarray, values: Any) -> np.ndarray:
    survivors = _column(values, "survivors", ages)
    if (wrong := np.flatnonzero(np.diff(survivors) > 0)).size:
        row = wrong[0]
        raise ModelError(
            f"The life table is not monotone: its survivors rise from {survivors[row]:g} at the "
            f"age {ages[row]:g} to {survivors[row + 1]:g} at {ages[row + 1]:g}. Correct that row; "
            "if the column holds rates, pass it as mortality= or death_probabilities=."
        )
    if survivors[0] == 0:
        raise ModelError("The life table has no survivors at birth. Start with the number born.")
    return survivors / survivors[0]


def _mortality(ages: np.ndarray, values: Any) -> np.ndarray:
    force = _column(values, "mortality rates", ages)
    _refuse_per_cent(ages, force, (force > 1) & (ages <= 90), "mortality")
    return force


def _from_deaths(ages: np.ndarray, values: Any) -> tuple[np.ndarray, np.ndarray]:
    """Ages and survivors. The last interval is taken to be as long as the one before."""
    chances = _column(values, "death probabilities", ages)
    _refuse_per_cent(ages, chances, chances > 1, "death probability")
    return np.append(ages, 2 * ages[-1] - ages[-2]), np.append(1.0, np.cumprod(1 - chances))


def _refuse_per_cent(ages: np.ndarray, rates: np.ndarray, is_wrong: np.ndarray, what: str) -> None:
    if is_wrong.any():
        row = int(np.argmax(is_wrong))
        raise ModelError(
            f"The life table's {what} at the age {ages[row]:g} is {rates[row]:g}, which looks like "
            "per cent or per mille. Give fractions: divide by 100 or 1000."
        )

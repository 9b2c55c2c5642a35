"""Random lifetimes for a simulation, drawn without the formulas of the renewal models."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...algebra.expression import Expression, is_formula, walk
from ...algebra.state import State, evaluate
from ...algebra.variables import UVariable, construction_date, time
from ...errors import ModelError
from ...numerics.bracketing import bisect
from ...numerics.floors import TINY
from ...reliability.black_box.margins import MarginFormulas
from ...reliability.event import Event, FaultTree, modes_of
from ...reliability.updating.likelihood import Likelihood
from ..lasting.first_failure import RepeatedLoads
from ..lifetimes.cohorts import (
    CohortTable,
    DatedLaw,
    cohort_dates,
)
from ..lifetimes.lifetime import Lifetime
from ..timegrid.along import timeless_parts
from ..timegrid.clock import has_calendar, varies
from ..timegrid.terms import ALL_AGES, AgeRange
from .repeated_loads import LoadHistories, first_passage

MOST_DRAWS = 30_000_000
_TRIES, _MOST_TRIES = 20_000, 1000
_AGES = np.append(0.0, 2.0 ** np.append(-20, np.arange(-8, 61)))
_FINE = np.append(0.0, 2.0 ** np.arange(-30, 60, 1 / 512))

UValues = dict[Expression, np.ndarray]


class _DatedHazards(NamedTuple):
    """For dates of construction from `earliest` on, the logarithms of survival at the `ages`."""

    earliest: float
    ages: np.ndarray
    log_survival: Callable[[np.ndarray], np.ndarray]


class Draws:
    """Draws lifetimes.

    With `first_order`, they come from the computed distributions, and not from the random
    variables. Nothing counts after the time `horizon`.
    """

    def __init__(self, state: State, generator: np.random.Generator, first_order: bool) -> None:
        self.state, self.random, self.first_order = state, generator, first_order
        self._hazards: dict[Lifetime, np.ndarray] = {}
        self._cohorts: dict[Lifetime, _DatedHazards] = {}
        self.drawn, self.horizon = 0, math.inf
        self.ranges: dict[Lifetime, AgeRange] = {}
        """For the lifetimes of causes, the ages that count."""

    def at(self, formula: Expression, ages: Any = 0.0, dates: Any = 0.0) -> np.ndarray:
        """The values of a user's formula, for structures that were new at the dates."""
        value = self.state.value(formula, {time: ages, construction_date: dates})
        return np.broadcast_to(value, np.broadcast_shapes(np.shape(ages), np.shape(dates)))

    def number(self, value: Expression) -> float:
        return self.state.read(value)

    def together(
        self,
        lifetimes: Sequence[Lifetime],
        dates: np.ndarray,
        age: float | None,
        outliving: int | None = None,
    ) -> np.ndarray:
        """A row for each lifetime, of structures that were new at the dates.

        A random variable that several of them hold has one value in each structure. If an `age` is
        given, all have outlived that age in the first `outliving` rows.
        """
        kept, waiting = np.empty((len(lifetimes), len(dates))), np.arange(len(dates))
        while len(waiting):
            # Each structure that is still missing gets several tries at its own date.
            tries = np.resize(waiting, len(dates))
            u_variables = self._posterior(lifetimes, len(tries))
            rows = [self.lives(x, len(tries), u_variables, dates[tries]) for x in lifetimes]
            new = np.reshape(rows, (len(rows), len(tries)))
            survived = slice(None) if age is None else np.all(new[:outliving] > age, axis=0)
            found, first = np.unique(tries[survived], return_index=True)
            kept[:, found], waiting = new[:, survived][:, first], np.setdiff1d(waiting, found)
        return kept

    def _posterior(self, lifetimes: Sequence[Lifetime], count: int) -> UValues:
        """Values of the variables that the lifetimes' evidence holds."""
        evidence = list(dict.fromkeys(x.evidence for x in lifetimes if x.evidence))
        if self.first_order or not evidence:
            return {}
        own = list(dict.fromkeys(u for x in evidence for u in x.u_variables))
        likelihood, u = Likelihood(evidence, own, self.state), np.empty((0, len(own)))
        for _ in range(_MOST_TRIES):
            if len(u := np.vstack([u, likelihood.drawn(_TRIES, self.random)])) >= count:
                return dict(zip(own, u[:count].T, strict=True))
        raise ModelError(
            f"Too few structures agree with the evidence '{evidence[0].name}' to simulate their "
            "histories. Ask for fewer histories, or state a narrow range as a measurement."
        )

    def lives(
        self, lifetime: Lifetime, count: int, u_variables: UValues | None = None, dates: Any = 0.0
    ) -> np.ndarray:
        self.drawn += count
        if self.drawn > MOST_DRAWS:
            raise ModelError(
                f"A batch of histories needs more than {MOST_DRAWS:,} lifetimes, as "
                f"'{lifetime.name}' is very short or hardly outlives the given age. Check its "
                "unit of time."
            )
        u_variables = {} if u_variables is None or self.first_order else u_variables
        dates = np.broadcast_to(dates, count)
        family, *given = lifetime.recipe
        if family in ("first_failure", "lasting") and not self.first_order:
            play = self._first_failure if family == "first_failure" else self._under_loads
            return play(given[0], dates, u_variables)
        if family in ("first_failure", "lasting", "rate", "law"):
            return self.age_at_hazard(lifetime, self.random.exponential(size=count), dates)
        if family == "variable":
            return np.maximum(
                self.state.value(given[0], self._u_variables(given, count, u_variables)), 0.0
            )
        if family == "after":
            age = self.number(given[1])
            return self.together([given[0]], dates - age, age)[0] - age
        if family == "shocks":
            return self._fatal_shock(self.number(given[0]), given[1], count)
        return self._of_family(family, count, *map(self.number, given))

    def _of_family(self, family: str, count: int, first: float, second: float = 0.0) -> np.ndarray:
        random = self.random
        match family:
            case "fixed":
                return np.full(count, first)
            case "at_once":
                return np.where(random.random(count) < first, 0.0, np.inf)
            case "exponential":
                return random.exponential(size=count) / (first or TINY)
            case "uniform":
                return random.uniform(first, second, count)
            case "weibull":
                return first * random.weibull(second, count)
            case "gamma":
                return random.gamma(first, 1 / second, count)
            case "lognormal":
                variance = np.log1p((second / first) ** 2)
                return first * random.lognormal(-variance / 2, np.sqrt(variance), count)
            case "inverse_normal":
                return random.wald(first, first**3 / second**2, count)
        lives = np.zeros(count)
        while (negative := lives <= 0).any():
            lives[negative] = random.normal(first, second, negative.sum())
        return lives

    def _fatal_shock(self, probability: float, arrivals: Lifetime, count: int) -> np.ndarray:
        """The time to the first fatal shock.

        A sum of more than a thousand intervals is drawn as a normal variable.
        """
        shocks = self.random.geometric(max(probability, 1e-15), count)
        lives, few = np.zeros(count), np.flatnonzero(shocks <= 1000)
        for part in np.array_split(few, 1 + len(few) // 2000):
            intervals = self.lives(arrivals, int(shocks[part].sum()))
            lives[part] = np.bincount(np.repeat(np.arange(len(part)), shocks[part]), intervals)
        if (many := shocks > 1000).any():
            mean, variance = self.number(arrivals.mean), self.number(arrivals.variance)
            lives[many] = self.random.normal(shocks[many] * mean, np.sqrt(shocks[many] * variance))
        return lives

    def age_at_hazard(
        self, lifetime: Lifetime, hazards: np.ndarray, dates: np.ndarray
    ) -> np.ndarray:
        """The ages at which structures built at the dates reach these cumulative hazards."""
        law = lifetime.law()
        if law.is_memoryless:
            # Nothing has happened before today, since a renewal would make no difference.
            known = self._hazard(lifetime)
            return (
                np.interp(hazards + np.interp(dates, _FINE, known), known, _FINE, right=np.inf)
                - dates
            )
        if not has_calendar([law.log_survival]):
            ages = np.interp(hazards, self._hazard(lifetime), _FINE, right=np.inf)
        else:
            _, known, log_survival = self._dated_hazards(lifetime, dates)
            parts = np.array_split(np.arange(len(dates)), 1 + len(dates) // 2000)
            ages = np.concatenate(
                [first_passage(known, -log_survival(dates[x]), hazards[x]) for x in parts]
            )
        if law.steps is None:
            return ages
        period = self.number(law.steps.period)
        return period * np.maximum(np.round(ages / period), 1)

    def hazard_at(self, lifetime: Lifetime, age: float, dates: np.ndarray) -> np.ndarray:
        """The cumulative hazard of structures of that age, which all have the same date."""
        if not age or lifetime.law().is_memoryless:
            return np.zeros(len(dates))
        if not has_calendar([lifetime.law().log_survival]):
            return np.full(len(dates), np.interp(age, _FINE, self._hazard(lifetime)))
        _, known, log_survival = self._dated_hazards(lifetime, dates)
        return np.full(len(dates), np.interp(age, known, -log_survival(dates[:1])[0]))

    def _dated_hazards(self, lifetime: Lifetime, dates: np.ndarray) -> _DatedHazards:
        first = dates.min(initial=0.0)
        if lifetime not in self._cohorts or first < self._cohorts[lifetime].earliest:
            law = lifetime.law(self.ranges.get(lifetime, ALL_AGES))
            self.state.include([law.log_survival])
            known = first + cohort_dates(self.horizon - first, 17, True)
            table = CohortTable(DatedLaw(law)).solved(self.state, known, global_search=True)
            ages = (self.horizon - first) * np.linspace(0, 1, 401) ** 2
            self._cohorts[lifetime] = _DatedHazards(first, ages, table.at(ages))
        return self._cohorts[lifetime]

    def _under_loads(
        self, repeated: RepeatedLoads, dates: np.ndarray, u_variables: UValues
    ) -> np.ndarray:
        formulas = [*(mode.g for mode in repeated.modes), *repeated.loading.expressions()]
        drawn, loads = (
            self._u_variables(formulas, len(dates), u_variables),
            set(repeated.loading.loads),
        )
        known = {x: values for x, values in drawn.items() if x not in loads} | {
            construction_date: dates
        }
        return LoadHistories(repeated, self.state, self.random).lives(known, self.horizon - dates)

    def _hazard(self, lifetime: Lifetime) -> np.ndarray:
        """The negative logarithm of survival at fine ages."""
        if lifetime not in self._hazards:
            family, *given = lifetime.recipe
            is_plain = family == "rate" and not any(
                x is not time and not is_formula(x) and varies(x) for x in walk(given, is_formula)
            )
            formula = (
                given[0]
                if is_plain
                else -lifetime.law(self.ranges.get(lifetime, ALL_AGES)).log_survival
            )
            self.state.include([formula])
            with np.errstate(all="ignore"):
                if is_plain:
                    steps = self.at(formula, (_FINE[1:] + _FINE[:-1]) / 2) * np.diff(_FINE)
                    values = np.cumsum(np.append(0.0, steps))
                else:
                    values = self.at(formula, _FINE)
            self._hazards[lifetime] = np.fmax.accumulate(np.minimum(values, 1e30))
        return self._hazards[lifetime]

    def _u_variables(
        self, formulas: Sequence[Expression], count: int, u_variables: UValues
    ) -> UValues:
        self.state.include(formulas)
        own = [x for x in walk(formulas, is_formula) if isinstance(x, UVariable)]
        u_variables |= {x: self.random.standard_normal(count) for x in own if x not in u_variables}
        return {x: u_variables[x] for x in own}

    def _first_failure(self, event: Event, dates: np.ndarray, u_variables: UValues) -> np.ndarray:
        """The age at which each sampled structure fails, by bisection."""
        formulas, tree = [mode.g for mode in modes_of(event)], FaultTree(event)
        count = len(dates)
        drawn = self._u_variables(formulas, count, u_variables) | {construction_date: dates}
        # What does not change with age is worked out once.
        functions = MarginFormulas(formulas)
        still = timeless_parts(functions.roots)
        known = [np.broadcast_to(x, count) for x in evaluate(still, drawn, self.state)]

        def has_failed(rows: np.ndarray, ages: Any) -> np.ndarray:
            given = {node: values[rows] for node, values in zip(still, known, strict=True)}
            margins = functions.values({**given, time: ages}, self.state)
            return tree.fails(np.array([np.broadcast_to(g <= 0, len(rows)) for g in margins]))

        place, waiting = np.full(count, -1), np.arange(count)
        for index, age in enumerate(_AGES):
            failed = has_failed(waiting, age)
            place[waiting[failed]], waiting = index, waiting[~failed]
            if not len(waiting):
                break
        lives, rows = np.where(place == 0, 0.0, np.inf), np.flatnonzero(place > 0)
        low, high = _AGES[place[rows] - 1], _AGES[place[rows]]
        lives[rows] = bisect(lambda ages: ~has_failed(rows, ages), low, high, 20)[1]
        return lives

"""Random lifetimes for a simulation, drawn without the formulas of the renewal models."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...algebra.expression import Expression, is_formula, walk
from ...algebra.state import State, evaluate
from ...algebra.variables import UVariable, time
from ...errors import ModelError
from ...numerics.bracketing import bisect
from ...numerics.floors import TINY
from ...reliability.black_box.margins import MarginFormulas
from ...reliability.event import Event, FaultTree, modes_of
from ..lifetimes.lifetime import Lifetime
from ..timegrid.along import timeless_parts
from ..timegrid.clock import varies

MOST_DRAWS = 30_000_000
_AGES = np.append(0.0, 2.0 ** np.append(-20, np.arange(-8, 61)))
_FINE = np.append(0.0, 2.0 ** np.arange(-30, 60, 1 / 512))

UValues = dict[Expression, np.ndarray]


class Draws:
    """Draws lifetimes.

    With `first_order`, ageing limit states are drawn from their FORM distribution function.
    """

    def __init__(self, state: State, generator: np.random.Generator, first_order: bool) -> None:
        self.state, self.random, self._first_order = state, generator, first_order
        self._hazards: dict[Lifetime, np.ndarray] = {}
        self.drawn = 0

    def at(self, formula: Expression, ages: Any = 0.0) -> np.ndarray:
        """The values of a user's formula."""
        return np.broadcast_to(self.state.value(formula, {time: ages}), np.shape(ages))

    def number(self, value: Expression) -> float:
        return self.state.read(value)

    def together(self, lifetimes: Sequence[Lifetime], count: int, age: float | None) -> np.ndarray:
        """A row for each lifetime, of structures that have all outlived `age`, if it is given.

        A random variable that several of them hold has one value in each structure.
        """
        kept = np.empty((len(lifetimes), 0))
        while kept.shape[1] < count:
            u_variables: UValues = {}
            rows = [self.lives(x, count, u_variables) for x in lifetimes]
            new = np.reshape(rows, (len(rows), count))
            kept = np.hstack([kept, new if age is None else new[:, np.all(new > age, axis=0)]])
        return kept[:, :count]

    def lives(
        self, lifetime: Lifetime, count: int, u_variables: UValues | None = None
    ) -> np.ndarray:
        self.drawn += count
        if self.drawn > MOST_DRAWS:
            raise ModelError(
                f"A batch of histories needs more than {MOST_DRAWS:,} lifetimes, as "
                f"'{lifetime.name}' is very short or hardly outlives the given age. Check its "
                "unit of time."
            )
        u_variables = {} if u_variables is None or self._first_order else u_variables
        random, (family, *given) = self.random, lifetime.recipe
        if family == "first_failure" and not self._first_order:
            return self._first_failure(given[0], count, u_variables)
        if family in ("first_failure", "rate", "law"):
            return np.interp(
                random.exponential(size=count), self._hazard(lifetime), _FINE, right=np.inf
            )
        if family == "variable":
            return np.maximum(
                self.state.value(given[0], self._u_variables(given, count, u_variables)), 0.0
            )
        if family == "after":
            age = self.number(given[1])
            return self.together([given[0]], count, age)[0] - age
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

    def _hazard(self, lifetime: Lifetime) -> np.ndarray:
        """The negative logarithm of survival at fine ages."""
        if lifetime not in self._hazards:
            family, *given = lifetime.recipe
            is_plain = family == "rate" and not any(
                x is not time and not is_formula(x) and varies(x) for x in walk(given, is_formula)
            )
            formula = given[0] if is_plain else -lifetime.law().log_survival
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

    def _first_failure(self, event: Event, count: int, u_variables: UValues) -> np.ndarray:
        """The age at which each sampled structure fails, by bisection."""
        formulas, tree = [mode.g for mode in modes_of(event)], FaultTree(event)
        drawn = self._u_variables(formulas, count, u_variables)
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

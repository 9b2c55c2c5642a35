"""Histories of a structure under inspections that see its damage, played event by event.

Each structure has its own random variables, and each find is drawn from its own damage. Nothing is
weighted or smoothed.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...algebra.state import State
from ...errors import ModelError
from ...numerics.bracketing import bisect
from ...reliability.updating.likelihood import Likelihood
from ..inspection.damage import DamageModel, Realizations
from ..policies.condition import ConditionInspections
from ..setting import LifeCycleInputs
from ..timegrid.chebyshev import NEARLY_ZERO
from .histories import PresentValues

_SCAN = np.linspace(0, 1, 49) ** 2  # the ages at which a failure is looked for, as shares
_NEGLECTED = 14.0  # an endless history stops where the discount factor is exp(-14)
_MOST_RENEWALS, _MOST_TRIES = 2000, 200


class InspectedHistories:
    def __init__(
        self,
        setting: LifeCycleInputs,
        model: DamageModel,
        state: State,
        random: np.random.Generator,
    ) -> None:
        policy, life = setting.inspections, setting.service_life
        assert policy is not None
        self._setting, self._model, self._state, self._random = setting, model, state, random
        self._policy: ConditionInspections = policy
        self._rate = state.read(setting.discount)
        self._end = _NEGLECTED / self._rate if life is None else state.read(life)
        self._age = 0.0 if setting.age is None else state.read(setting.age)
        if policy.interval is None:
            self._visits = np.sort([state.read(x) for x in policy.times])
        else:
            step = state.read(policy.interval)
            self._visits = np.arange(step, self._end * (1 - 3e-6), step)

    def play(self, count: int) -> PresentValues:
        book = PresentValues(*np.zeros((3, count)))
        who, now, done = np.arange(count), np.zeros(count), np.zeros(count, dtype=int)
        last, age, u = np.full(count, self._end), self._age, self._present(count)
        for _ in range(_MOST_RENEWALS):
            now, done, has_failed = self._cycle(book, who, u, now, done, age)
            if not self._setting.rebuild:
                last[who[has_failed]] = now[has_failed]
            goes_on = (now < self._end) & (self._setting.rebuild | ~has_failed)
            who, now, done = who[goes_on], now[goes_on], done[goes_on]
            if not len(who):
                years = -np.expm1(-self._rate * last) / self._rate if self._rate else last
                book.benefit += self._state.read(self._setting.benefit) * years
                return book
            age, u = 0.0, self._new(len(who))
        raise ModelError(
            f"A history holds more than {_MOST_RENEWALS:,} renewals, too many to simulate. Check "
            "the design, and that all times share one unit."
        )

    def _new(self, count: int) -> np.ndarray:
        return self._random.standard_normal((count, len(self._model.u_variables)))

    def _present(self, count: int) -> np.ndarray:
        """Structures that have outlived the present age, and that agree with the evidence."""
        model, kept = self._model, self._new(0)
        likelihood = Likelihood(model.findings.evidence, model.u_variables, self._state)
        for _ in range(_MOST_TRIES):
            u = likelihood.drawn(count, self._random)
            if self._age > 0:
                u = u[self._lives(Realizations(model, u, self._state), self._age)[1] > self._age]
            if len(kept := np.vstack([kept, u])) >= count:
                return kept[:count]
        raise ModelError(
            f"Too few structures outlive the age {self._age:g} under {model.name} and agree with "
            "the evidence, so their histories cannot be simulated. Check the age and the evidence."
        )

    def _margins(self, structures: Realizations, ages: Any) -> np.ndarray:
        return structures.margins(self._model.margins, ages + NEARLY_ZERO)

    def _lives(self, structures: Realizations, longest: float) -> tuple[np.ndarray, np.ndarray]:
        """The ages just before and just after each failure. The second may be infinite."""

        def stands(ages: Any) -> np.ndarray:
            return self._model.margin(self._margins(structures, ages)) > 0

        ages = longest * _SCAN
        stood = np.array([stands(age) for age in ages])
        first = stood.argmin(axis=0)
        before, after = bisect(stands, ages[(first - 1).clip(0)], ages[first], 16)
        return before, np.where(stood.all(axis=0), np.inf, after)

    def _cycle(
        self,
        book: PresentValues,
        who: np.ndarray,
        u: np.ndarray,
        now: np.ndarray,
        done: np.ndarray,
        age: float,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """When each cycle ends, how many inspections are past by then, and if it has failed."""
        structures, read = Realizations(self._model, u, self._state), self._state.read
        before, lives = self._lives(structures, age + self._end)
        ends, is_repaired = now + lives - age, np.zeros(len(who), dtype=bool)
        is_endless, done = self._setting.service_life is None, done.copy()
        for number, visit in enumerate(self._visits):
            times = visit + now * is_endless
            is_visited = (is_endless | (done == number)) & (times < ends) & ~is_repaired
            if not (is_visited := is_visited & (times <= self._end)).any():
                continue
            is_found = is_visited & self._finds(structures, (age + times - now).clip(0))
            amounts = read(self._policy.visit_cost) * is_visited
            amounts += read(self._policy.renewal_cost) * is_found
            book.damage[who] += amounts * np.exp(-self._rate * times)
            ends, is_repaired = np.where(is_found, times, ends), is_repaired | is_found
            done += is_visited
        has_failed = ~is_repaired & (ends <= self._end)
        factors = np.where(has_failed, np.exp(-self._rate * np.minimum(ends, self._end)), 0.0)
        book.failures[who] += factors
        book.damage[who] += factors * self._losses(structures, before, lives)
        return ends, done, has_failed

    def _finds(self, structures: Realizations, ages: np.ndarray) -> np.ndarray:
        model, ages = self._model, ages + NEARLY_ZERO
        if model.threshold is not None:
            return structures.margins([model.threshold], ages)[0] <= 0
        assert model.chance is not None
        return self._random.random(len(ages)) < structures.values([model.chance], ages)[0]

    def _losses(
        self, structures: Realizations, before: np.ndarray, lives: np.ndarray
    ) -> np.ndarray:
        earlier = np.where(lives > 0, self._margins(structures, before), 1.0)
        places = self._model.loss_of(earlier, self._margins(structures, lives), self._state)
        amounts = np.array([self._state.read(x.amount) for x in self._model.losses])
        return amounts[places] + self._state.read(self._setting.rebuilding_cost)

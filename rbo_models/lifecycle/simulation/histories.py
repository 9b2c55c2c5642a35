"""Histories of a structure, simulated event by event.

They share no formula with the renewal model.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...algebra.expression import Expression
from ...errors import ModelError
from ..causes import Serviceability
from ..policies.policies import AgeReplacement, BlockReplacement, Inspections, Policy
from ..setting import LifeCycleInputs
from ..timegrid.terms import COINCIDENT
from .discounter import Discounter
from .draws import Draws
from .failures import PlayedFailure

_PROBES = 6
_MOST_STEPS = 20_000
_NO_CAUSE = -1


@dataclass
class PresentValues:
    """The present values of each history."""

    benefit: np.ndarray
    damage: np.ndarray
    failures: np.ndarray


class Outages:
    """The times at which one kind of interruption begins and ends, a row for each history."""

    def __init__(self, draws: Draws, own: Serviceability, count: int, horizon: float) -> None:
        def pair() -> tuple[np.ndarray, np.ndarray]:
            return draws.lives(own.lifetime, count), draws.lives(own.downtime, count)

        self.own, self._horizon = own, horizon
        now, times = long_ago(draws, np.add(*pair())), []
        while now.min() < horizon:
            use, down = pair()
            times += [now + use, now + use + down]
            now = times[-1]
        self.starts = np.array(times[::2]).T
        # All rows are laid one after the other on one axis, so that one search serves them all.
        self._axis = self._place(np.arange(count)[:, None], np.array(times).T).ravel()

    def _place(self, who: np.ndarray, times: np.ndarray) -> np.ndarray:
        return 4 * who + np.clip(times / self._horizon, -1, 2)

    def is_down(self, who: np.ndarray, times: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._axis, self._place(who, times), side="right") % 2 == 1


def long_ago(draws: Draws, lengths: np.ndarray) -> np.ndarray:
    """Start times that are so early and so scattered that the phase of a renewal process is
    forgotten.
    """
    if not lengths.mean() < 1e200:
        return np.zeros(len(lengths))
    return -lengths.mean() * draws.random.uniform(10, 40, len(lengths))


class Histories:
    """Many simulated histories of one life cycle. `policy` is the one in force."""

    def __init__(
        self,
        setting: LifeCycleInputs,
        policy: Policy | None,
        failures: Sequence[PlayedFailure],
        draws: Draws,
        count: int,
    ) -> None:
        self.setting, self.policy, self.draws, self.count = setting, policy, draws, count
        self.ending = [x for x in failures if not x.cause.minimal_repair]
        self.repaired = [x for x in failures if x.cause.minimal_repair]
        self.discount, self.horizon = Discounter(setting, draws), draws.horizon
        self.interval = draws.number(policy.interval) if policy else math.inf
        self.delay = 0.0 if policy is None or policy.delay is None else draws.number(policy.delay)
        is_shared = policy is not None and not draws.first_order and setting.shared_with_repairs()
        self.damage = [policy.damage] if policy and policy.damage and is_shared else []
        self.outages = [Outages(draws, x, count, self.horizon) for x in setting.interruptions]
        self.book = PresentValues(*np.zeros((3, count)))

    def play(self) -> PresentValues:
        setting, who = self.setting, np.arange(self.count)
        now, age = np.zeros(self.count), None
        if setting.age is not None:
            age = self.draws.number(setting.age)
        is_block = isinstance(self.policy, BlockReplacement)
        if setting.in_equilibrium:
            now = (
                -self.interval * self.draws.random.random(self.count) if is_block else self._past()
            )
        block = now + self.interval if is_block else np.full(self.count, math.inf)
        for _ in range(_MOST_STEPS):
            end, cause = self._cycle(who, now, age, block)
            is_failed = cause != _NO_CAUSE
            block = np.where(~is_failed & (end >= block), block + self.interval, block)
            if setting.pause is not None:
                end[is_failed] += self.draws.lives(setting.pause, int(is_failed.sum()))
                end, block = self._cut_pauses(who, end, block)
            goes_on = (end < self.horizon) & (setting.rebuild | ~is_failed)
            who, now, block, age = who[goes_on], end[goes_on], block[goes_on], None
            self.ending = [x._replace(lifetime=x.lifetime.prior) for x in self.ending]
            if not len(who):
                return self.book
        raise _too_many("renewals")

    def _cut_pauses(
        self, who: np.ndarray, end: np.ndarray, block: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A block replacement takes over from a rebuilding that is under way."""
        is_cut = (end > block) & (block < self.horizon * (1 - COINCIDENT))
        if self.policy is not None and is_cut.any():
            self._pay(who[is_cut], self.policy.renewal_cost, 0.0, block[is_cut])
        return np.where(is_cut, block, end), np.where(is_cut, block + self.interval, block)

    def _pay(self, who: np.ndarray, amount: Expression, ages: Any, times: np.ndarray) -> None:
        amounts = self.draws.at(amount, ages, times - ages)
        self.book.damage[who] += amounts * self.discount.factor(times)

    def _past(self) -> np.ndarray:
        """Simulate the cycles before time zero.

        Their payments do not count, so they serve to estimate the length of a cycle.
        """
        who, start = np.arange(self.count), np.full(self.count, -1e9)
        lengths = self._cycle(who, start, None, start + 5e8)[0] - start
        if self.setting.pause is not None:
            lengths += self.draws.lives(self.setting.pause, self.count)
        return long_ago(self.draws, lengths)

    def _cycle(
        self, who: np.ndarray, now: np.ndarray, age: float | None, block: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """When each structure's cycle ends, and by which cause, if by any."""
        before, count = age or 0.0, len(self.ending)
        lifetimes = [*(x.lifetime for x in self.ending), *self.damage]
        drawn = self.draws.together(lifetimes, now - before, age, count) - before
        self._shelter(who, now, drawn[:count])
        lives = np.vstack([drawn[:count], np.full(len(who), math.inf)])
        cause, life = lives.argmin(axis=0), lives.min(axis=0)
        allowed = np.minimum(block, self.horizon) - now
        length = np.minimum(life, allowed)
        is_fixed = [x.lifetime.recipe[0] == "fixed" and self.setting.rebuild for x in self.ending]
        outlives = life > allowed * np.where(
            np.array([*is_fixed, False])[cause], 1 - COINCIDENT, 1 + 1e-12
        )
        is_repaired = outlives & (block < self.horizon * (1 - COINCIDENT))
        if isinstance(self.policy, AgeReplacement | Inspections):
            length, is_repaired = self._visit(who, now, before, length, drawn[count:])
        cause[is_repaired | outlives] = _NO_CAUSE
        end = np.where(length == allowed, np.minimum(block, self.horizon), now + length)

        for place, own in enumerate(self.ending):
            hit = cause == place
            self._fail(who[hit], own, before + length[hit], end[hit])
            self._pay(who[hit], self.setting.rebuilding_cost, before + length[hit], end[hit])
        if self.policy is not None:
            ages = before + length[is_repaired]
            self._pay(who[is_repaired], self.policy.renewal_cost, ages, end[is_repaired])
        for own in self.repaired:
            self._repair_minimally(who, own, now - before, before, length)
        self._serve(who, now, end, before)
        return end, cause

    def _fail(
        self, who: np.ndarray, failure: PlayedFailure, ages: np.ndarray, times: np.ndarray
    ) -> None:
        at_once = failure.cause.loss_at_once if failure.loss is failure.cause.loss else None
        is_new = (ages == 0) & (at_once is not None)
        self._pay(who[~is_new], failure.loss, ages[~is_new], times[~is_new])
        if at_once is not None:
            self._pay(who[is_new], at_once, 0.0, times[is_new])
        self.book.failures[who] += failure.cause.is_failure * self.discount.factor(times)

    def _repair_minimally(
        self,
        who: np.ndarray,
        failure: PlayedFailure,
        dates: np.ndarray,
        age: float,
        length: np.ndarray,
    ) -> None:
        """Play the failures of one cycle that leave the structure as old as it was."""
        hazards, last = self.draws.hazard_at(failure.lifetime, age, dates), age + length
        for _ in range(_MOST_STEPS):
            hazards = hazards + self.draws.random.exponential(size=len(who))
            ages = self.draws.age_at_hazard(failure.lifetime, hazards, dates)
            who, dates, hazards, last, ages = (
                x[ages < last] for x in (who, dates, hazards, last, ages)
            )
            if not len(who):
                return
            hit = ~self._is_sheltered(who, failure, dates + ages)
            self._fail(who[hit], failure, ages[hit], (dates + ages)[hit])
        raise _too_many("minimal repairs")

    def _is_sheltered(
        self, who: np.ndarray, failure: PlayedFailure, times: np.ndarray
    ) -> np.ndarray:
        """Whether failures of a constant rate fall into a downtime that protects."""
        spared = np.zeros(len(who), dtype=bool)
        if failure.lifetime.recipe[0] == "exponential":
            for outages in (x for x in self.outages if x.own.protects):
                spared |= outages.is_down(who, times)
        return spared & (times > 0) & (times < self.horizon)

    def _shelter(self, who: np.ndarray, now: np.ndarray, lives: np.ndarray) -> None:
        for failure, row in zip(self.ending, lives, strict=True):
            while (spared := self._is_sheltered(who, failure, now + row)).any():
                row[spared] += self.draws.lives(failure.lifetime, int(spared.sum()))

    def _visit(
        self, who: np.ndarray, now: np.ndarray, age: float, length: np.ndarray, damaged: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The lengths of the cycles after repairs have ended some of them early, and which ones
        those are. If `damaged` has a row, it says from when on an inspection finds each damage.
        """
        policy, length = self.policy, length.copy()
        assert policy is not None
        first, last = self.interval, self.horizon * (1 - COINCIDENT) - now
        if isinstance(policy, AgeReplacement):
            first = max(self.interval - age, 0.0)
        is_repaired, rows = np.zeros(len(who), dtype=bool), np.arange(len(who))
        for visit in range(_MOST_STEPS):
            elapsed = first + visit * self.interval
            rows = rows[(length[rows] > elapsed * (1 + 1e-12)) & (elapsed < last[rows])]
            if not len(rows):
                return length, is_repaired
            self._pay(who[rows], policy.visit_cost, age + elapsed, now[rows] + elapsed)
            chance = self.draws.at(policy.chance, age + elapsed, now[rows] - age)
            is_found = self.draws.random.random(len(rows)) < chance
            found = rows[damaged[0, rows] <= elapsed if len(damaged) else is_found]
            due = elapsed + self.delay
            repaired = found[(length[found] > due) & (due < last[found])]
            length[repaired], is_repaired[repaired] = due, True
        raise _too_many("inspections")

    def _serve(self, who: np.ndarray, start: np.ndarray, end: np.ndarray, age: float) -> None:
        """Record the benefit, sampled at random moments of the time in service, and the
        interruptions of service.
        """
        first, last = np.maximum(start, 0.0)[:, None], np.maximum(end, 0.0)[:, None]
        shares = (np.arange(_PROBES) + self.draws.random.random((len(who), _PROBES))) / _PROBES
        times, weights = self.discount.moments(first, last, shares)
        dates = start[:, None] - age
        earned = self.draws.at(self.setting.benefit, times - dates, dates) * weights / _PROBES
        for outages in self.outages:
            earned = earned * ~outages.is_down(who[:, None], times)
            begins = outages.starts[who]
            counts = np.where(
                (begins >= first) & (begins < last), self.discount.factor(begins), 0.0
            )
            self.book.damage[who] += self.draws.number(outages.own.loss) * counts.sum(axis=1)
        self.book.benefit[who] += earned.sum(axis=1)


def _too_many(what: str) -> ModelError:
    return ModelError(
        f"A history holds more than {_MOST_STEPS:,} {what}, too many to simulate. Check the "
        "design, and that lifetimes, intervals and the discount rate share one unit of time."
    )

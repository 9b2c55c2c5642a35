"""Histories of a structure, simulated event by event.

They share no formula with the renewal model.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...errors import ModelError
from ..causes import Serviceability
from ..policies.policies import AgeReplacement, BlockReplacement, Inspections, Policy
from ..setting import LifeCycleInputs
from .draws import Draws

_NEGLECTED = 16.0  # histories end where the discount factor is exp(-16)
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
        self, setting: LifeCycleInputs, policy: Policy | None, draws: Draws, count: int
    ) -> None:
        self.setting, self.policy, self.draws, self.count = setting, policy, draws, count
        self.rate = draws.number(setting.discount)
        self.interval = draws.number(policy.interval) if policy else math.inf
        self.horizon = _NEGLECTED / self.rate if self.rate else 1e30
        if setting.service_life is not None:
            self.horizon = draws.number(setting.service_life)
        if setting.is_timeless:
            self.horizon = 1.0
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
            goes_on = (end < self.horizon) & (setting.rebuild | ~is_failed)
            who, now, block, age = who[goes_on], end[goes_on], block[goes_on], None
            if not len(who):
                return self.book
        raise _too_many("renewals")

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
        setting, before = self.setting, age or 0.0
        lives = self.draws.together([x.lifetime for x in setting.causes], len(who), age) - before
        self._shelter(who, now, lives)
        lives = np.vstack([lives, np.full(len(who), math.inf)])
        cause, life = lives.argmin(axis=0), lives.min(axis=0)
        allowed = np.minimum(block, self.horizon) - now
        length = np.minimum(life, allowed)
        is_repaired = (allowed < life) & (block < self.horizon)
        if isinstance(self.policy, AgeReplacement | Inspections):
            length, is_repaired = self._visit(who, now, before, length)
        cause[is_repaired | (life > allowed)] = _NO_CAUSE
        end = np.where(length == allowed, np.minimum(block, self.horizon), now + length)

        for place, own in enumerate(setting.causes):
            hit = cause == place
            ages = before + length[hit]
            amounts = self.draws.at(own.loss, ages) + self.draws.at(setting.rebuilding_cost, ages)
            self.book.damage[who[hit]] += amounts * self._discount_factor(end[hit])
            self.book.failures[who[hit]] += own.is_failure * self._discount_factor(end[hit])
        if self.policy is not None:
            amounts = self.draws.at(self.policy.renewal_cost, before + length[is_repaired])
            self.book.damage[who[is_repaired]] += amounts * self._discount_factor(end[is_repaired])
        self._serve(who, now, end, before)
        return end, cause

    def _shelter(self, who: np.ndarray, now: np.ndarray, lives: np.ndarray) -> None:
        """Remove the failures of a constant rate that fall into a protecting downtime."""
        shelters = [x for x in self.outages if x.own.protects]
        for cause, row in zip(self.setting.causes, lives, strict=True):
            while shelters and cause.lifetime.recipe[0] == "exponential":
                spared = np.any([x.is_down(who, now + row) for x in shelters], axis=0)
                spared &= (now + row > 0) & (now + row < self.horizon)
                if not spared.any():
                    break
                row[spared] += self.draws.lives(cause.lifetime, int(spared.sum()))

    def _visit(
        self, who: np.ndarray, now: np.ndarray, age: float, length: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The lengths of the cycles after repairs have ended some of them early, and which ones
        those are.
        """
        policy, length = self.policy, length.copy()
        assert policy is not None
        first = self.interval
        if isinstance(policy, AgeReplacement):
            first = max(self.interval - age, 0.0)
        is_repaired, rows = np.zeros(len(who), dtype=bool), np.arange(len(who))
        for visit in range(_MOST_STEPS):
            elapsed = first + visit * self.interval
            rows = rows[length[rows] > elapsed]
            if not len(rows):
                return length, is_repaired
            cost = self.draws.at(policy.visit_cost, age + elapsed)
            self.book.damage[who[rows]] += cost * self._discount_factor(now[rows] + elapsed)
            chance = self.draws.at(policy.chance, age + elapsed)
            repaired = rows[self.draws.random.random(len(rows)) < chance]
            length[repaired], is_repaired[repaired] = elapsed, True
        raise _too_many("inspections")

    def _serve(self, who: np.ndarray, start: np.ndarray, end: np.ndarray, age: float) -> None:
        """Record the benefit, sampled at random moments of the time in service, and the
        interruptions of service.
        """
        first, last = np.maximum(start, 0.0)[:, None], np.maximum(end, 0.0)[:, None]
        shares = (np.arange(_PROBES) + self.draws.random.random((len(who), _PROBES))) / _PROBES
        times, weights = first + shares * (last - first), (last - first) / _PROBES
        if self.rate:
            fading = np.expm1(-self.rate * (last - first))
            times = first - np.log1p(shares * fading) / self.rate
            weights = -self._discount_factor(first) * fading / self.rate / _PROBES
        earned = self.draws.at(self.setting.benefit, age + times - start[:, None]) * weights
        for outages in self.outages:
            earned = earned * ~outages.is_down(who[:, None], times)
            begins = outages.starts[who]
            counts = np.where(
                (begins >= first) & (begins < last), self._discount_factor(begins), 0.0
            )
            self.book.damage[who] += self.draws.number(outages.own.loss) * counts.sum(axis=1)
        self.book.benefit[who] += earned.sum(axis=1)

    def _discount_factor(self, times: np.ndarray) -> np.ndarray:
        return np.exp(-self.rate * np.maximum(times, 0.0)) * (times >= 0)


def _too_many(what: str) -> ModelError:
    return ModelError(
        f"A history holds more than {_MOST_STEPS:,} {what}, too many to simulate. Check the "
        "design, and that lifetimes, intervals and the discount rate share one unit of time."
    )

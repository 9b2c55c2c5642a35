"""The steps into which the intervals between interventions are cut."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np


class Columns(NamedTuple):
    """One entry for each cohort in each step. `bounds` says where each step's entries begin."""

    step: np.ndarray
    interval: np.ndarray
    cohort: np.ndarray
    is_born: np.ndarray
    bounds: list[int]


@dataclass(frozen=True, eq=False)
class Mesh:
    """For each interval, the fractions of it at which its steps begin and end."""

    cuts: tuple[np.ndarray, ...]

    @classmethod
    def whole(cls, intervals: int) -> Mesh:
        return cls((np.array([0.0, 1.0]),) * intervals)

    @cached_property
    def counts(self) -> tuple[int, ...]:
        return tuple(len(cuts) - 1 for cuts in self.cuts)

    @cached_property
    def interval(self) -> np.ndarray:
        """The interval of each step."""
        return np.repeat(range(len(self.cuts)), self.counts)

    @cached_property
    def low(self) -> np.ndarray:
        return np.concatenate([cuts[:-1] for cuts in self.cuts])

    @cached_property
    def high(self) -> np.ndarray:
        return np.concatenate([cuts[1:] for cuts in self.cuts])

    def columns(self, has_cohorts: bool, starts_new: bool) -> Columns:
        """Each intervention begins a cohort, if the chain has them."""
        widths = self.interval + 1 if has_cohorts else np.ones_like(self.interval)
        bounds = np.append(0, np.cumsum(widths))
        step = np.repeat(range(len(widths)), widths)
        interval, cohort = self.interval[step], np.arange(len(step)) - bounds[step]
        is_born = (cohort == interval) & (self.low[step] == 0) & ((cohort > 0) | starts_new)
        return Columns(step, interval, cohort, is_born, bounds.tolist())

    def split(self, chosen: np.ndarray) -> Mesh:
        # If a first step is short already, a rate is singular at its start, so it is split near
        # that start.
        share = np.where((self.low == 0) & (self.high < 0.2), 0.1, 0.5)
        middles = self.low + share * (self.high - self.low)
        return Mesh(
            tuple(
                np.sort(np.append(cuts, middles[chosen & (self.interval == index)]))
                for index, cuts in enumerate(self.cuts)
            )
        )

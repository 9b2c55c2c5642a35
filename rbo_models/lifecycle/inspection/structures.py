"""A weighted sample of structures at one design: when each fails, and when its damage is seen."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...algebra.state import State
from ...numerics.bracketing import bisect
from ...numerics.floors import TINY
from ...reliability.updating.likelihood import Likelihood
from ..timegrid.chebyshev import NEARLY_ZERO
from .damage import DamageModel, Realizations

# The ages at which a failure is looked for, as shares of the horizon.
_SCAN = np.concatenate([[0.0], np.geomspace(2e-3, 2.5, 18), [6.0, 20.0, 100.0, 1e3, 1e5]])
_BISECTIONS = 14
_NOTICEABLE_FALL = 0.01  # of the mean probability of detection
_DENSE = 8  # times as many ages, for the check that no failure lies between two of the scan


class Draw(NamedTuple):
    """Rows of standard normal variables, with the logarithms of their weights."""

    u: np.ndarray
    log_weights: np.ndarray

    def part(self, rows: slice) -> Draw:
        return Draw(self.u[rows], self.log_weights[rows])


class Origin(NamedTuple):
    """A structure that has outlived an `age`. The findings apply to it if it `exists`."""

    age: float = 0.0
    exists: bool = False


class StructureSample:
    """All times count from the origin's age. `lives` are the times left until failure.

    The `weights` add up to one, or are all zero if no structure agrees with what is known.
    """

    def __init__(
        self, model: DamageModel, draw: Draw, state: State, origin: Origin, horizon: float
    ) -> None:
        self.model, self.age, self._horizon = model, origin.age, horizon
        u, log_weights = draw
        if origin.exists:
            u, logs = Likelihood(model.findings.evidence, model.u_variables, state).weighted(u)
            log_weights = log_weights + logs
        self._formulas = Realizations(model, u, state)
        self.lives, self._failed_by = self._first(self._has_failed, _SCAN, _BISECTIONS)
        for share in np.linspace(0, 1, 9) if origin.age > 0 else ():
            log_weights = np.where(self._has_failed((share - 1) * self.age), -np.inf, log_weights)
        self.likelihood = float(np.exp(log_weights).mean())
        """The probability of what is known, or its density if something has been measured."""
        weights = np.nan_to_num(np.exp(log_weights - log_weights.max()))
        self.weights = weights / (weights.sum() + TINY)
        self.bad_chance: float | None = None
        """A probability of detection that has been met, and that is not between 0 and 1."""

    def _ages(self, times: Any) -> Any:
        return self.age + times + NEARLY_ZERO

    def _margins(self, times: Any) -> np.ndarray:
        return self._formulas.margins(self.model.margins, self._ages(times))

    def _has_failed(self, times: Any) -> np.ndarray:
        return self.model.margin(self._margins(times)) <= 0

    def _first(
        self, has_happened: Callable[[Any], np.ndarray], shares: np.ndarray, steps: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The times just before and just after it first happens, or else the last of the scan."""
        times = self._horizon * shares
        happened = np.array([has_happened(x) for x in times])
        place = np.where(happened.any(axis=0), happened.argmax(axis=0), len(times))
        before, after = times[(place - 1).clip(0)], times[place.clip(0, len(times) - 1)]
        return bisect(lambda x: ~has_happened(x), before, after, steps)

    @cached_property
    def losses(self) -> np.ndarray:
        """For each structure, the place of its loss among those of the model."""
        if len(self.model.losses) == 1:
            return np.zeros(len(self.lives), dtype=int)
        before = np.where(self._failed_by > 0, self._margins(self.lives), 1.0)
        return self.model.loss_of(before, self._margins(self._failed_by), self._formulas.state)

    @cached_property
    def visible_from(self) -> np.ndarray:
        """The times at which the damage reaches the threshold of detection."""
        threshold = self.model.threshold
        assert threshold is not None

        def is_visible(times: Any) -> np.ndarray:
            return self._formulas.margins([threshold], self._ages(times))[0] <= 0

        return self._first(is_visible, _SCAN, _BISECTIONS)[0]

    def missed(self, times: Any, rows: slice = slice(None)) -> np.ndarray:
        """The probability that an inspection finds nothing. It stays as it was at the failure."""
        if self.model.chance is None:
            return (self.visible_from[rows] > times).astype(float)
        lives, formulas = self.lives[rows], self._formulas.part(rows)
        (chance,) = formulas.values([self.model.chance], self._ages(np.minimum(times, lives)))
        if not (chance.min() >= 0 and chance.max() <= 1):
            bad = self.weights[rows] * (~(np.abs(chance - 0.5) <= 0.5 + 1e-9) & (lives > times))
            if bad.sum() > 1e-4:
                self.bad_chance = float(chance[bad.argmax()])
            chance = np.fmin(np.fmax(chance, 0.0), 1.0)
        return 1 - chance

    def detection_falls(self) -> bool:
        """Whether inspections find less at the end of a life than at its start."""
        ages = [self._ages(x) for x in (0.0, np.minimum(self.lives, self._horizon))]
        if self.model.threshold is not None:
            early, late = (self._formulas.margins([self.model.threshold], x)[0] <= 0 for x in ages)
        else:
            assert self.model.chance is not None
            early, late = (self._formulas.values([self.model.chance], x)[0] for x in ages)
        return bool(self.weights @ np.nan_to_num(1.0 * early - late) > _NOTICEABLE_FALL)

    def _share_of_failures(self, among: np.ndarray, lives: np.ndarray) -> float:
        failing = self.weights * (lives < self._horizon)
        return float(failing[among].sum() / (failing.sum() + 1e-12))

    def undefined_share(self) -> float:
        """The share of the failures that are those of structures whose g never had a value."""
        values = self._formulas.values(self.model.margins, self._ages(0.0))
        return self._share_of_failures(np.isnan(values).any(axis=0), self.lives)

    def recovering_share(self) -> float:
        """The share of the failures that the scan has missed, since g has risen again."""
        shares = np.geomspace(_SCAN[1], 1.0, _DENSE * len(_SCAN))
        failed_by = self._first(self._has_failed, shares, 0)[1]
        return self._share_of_failures(
            failed_by < np.minimum(self.lives, 0.999 * self._horizon), failed_by
        )

"""Discounting in a simulation."""

from __future__ import annotations

import numpy as np

from ..discounting import FORGOTTEN
from ..setting import LifeCycleInputs
from .draws import Draws

_NEGLECTED = 16.0  # histories end where the discount factor is exp(-16)


class Discounter:
    """The discount factors of a life cycle, and the `horizon` up to which it is played."""

    def __init__(self, setting: LifeCycleInputs, draws: Draws) -> None:
        self._draws, self._schedule = draws, setting.discounts
        self.rate = draws.number(setting.discount)
        self.horizon = _NEGLECTED / self.rate if self.rate else 1e30
        if setting.service_life is not None:
            self.horizon = draws.number(setting.service_life)
        elif self._schedule is not None or setting.has_trend:
            self.horizon = draws.number(setting.fading) * _NEGLECTED / FORGOTTEN
        if setting.is_timeless:
            self.horizon = 1.0

    def factor(self, times: np.ndarray) -> np.ndarray:
        future = np.maximum(times, 0.0)
        if self._schedule is None:
            return np.exp(-self.rate * future) * (times >= 0)
        return np.exp(-self._draws.at(self._schedule.exponent, future)) * (times >= 0)

    def moments(
        self, first: np.ndarray, last: np.ndarray, shares: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Times at these shares of each span, which are denser where they count more, and their
        weights.
        """
        rate = self.rate if self._schedule is None else min(self.rate, _NEGLECTED / self.horizon)
        if not rate:
            times = first + shares * (last - first)
            return times, (last - first) * self.factor(times)
        fading = np.expm1(-rate * (last - first))
        times = first - np.log1p(shares * fading) / rate
        return times, -self.factor(times) * np.exp(rate * (times - first)) * fading / rate

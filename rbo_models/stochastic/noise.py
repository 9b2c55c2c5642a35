"""A density whose formula loses its digits where it nears zero, as 1 - cos(x) does."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .density import ArrayFunction

_MARGIN = 10.0  # a density fades out at so many times its noise
_LEVELS = 2e-15, 3e-14, 1e-12, 1e-10, 1e-8  # beside the height of the bulk
_MOST_IN_OPEN_TAILS = 1e-12


@dataclass(frozen=True)
class Noise:
    """An absolute error of the density's values between `lower` and `upper`."""

    size: float
    lower: float = -math.inf
    upper: float = math.inf

    def faded(self, log_pdf: ArrayFunction) -> ArrayFunction:
        """The log density, which fades out smoothly before the noise can form false modes."""

        def logs(x: np.ndarray) -> np.ndarray:
            own = log_pdf(x)
            return np.nan_to_num(own - (_MARGIN * self._share(x, own)) ** 4, nan=-np.inf)

        return logs

    def error(self, log_pdf: ArrayFunction, x: np.ndarray) -> np.ndarray:
        """The relative error of the faded density."""
        share = np.fmin(self._share(x, log_pdf(x)), 1.0)
        return np.fmin(share * (1 + 4 * (_MARGIN * share) ** 4), 1.0)

    def _share(self, x: np.ndarray, logs: np.ndarray) -> np.ndarray:
        return np.where((self.lower <= x) & (x <= self.upper), self.size * np.exp(-logs), 0.0)


def noises(ends: Sequence[float], quartiles: Sequence[float]) -> Iterator[Noise]:
    """The levels of noise to try, the mildest first.

    An open tail is left out at first, since it is often exact.
    """
    low, median, high = quartiles
    if not low < high:
        return
    has_lower, has_upper = map(math.isfinite, ends)
    if has_lower or has_upper:
        span = -math.inf if has_lower else median, math.inf if has_upper else median
        yield from (Noise(level / (high - low), *span) for level in _LEVELS)
    if not (has_lower and has_upper):
        yield from (Noise(x / (high - low)) for x in _LEVELS if x <= _MOST_IN_OPEN_TAILS)

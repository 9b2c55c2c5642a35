"""The ages over which a falling reliability index passes from negligible to certain failure."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...algebra.special import NORMAL_CDF
from ...errors import ModelError
from ...numerics.beta_ranges import MAX_BETA
from ..timegrid.chebyshev import AgeGrid

# A new window spans the indices from _YOUNG to _OLD. It is kept as long as its ends lie beyond
# _YOUNG_ENOUGH and _OLD_ENOUGH, and within MAX_BETA.
_YOUNG, _OLD = 8.5, -6.5
_YOUNG_ENOUGH, _OLD_ENOUGH = 5.7, -5.0
_FROM_ZERO = 10.5
_STEP = 4.0
_STILL = 1e-8
_RISE = 1e-4
_LOST = 1e-12  # a rise that hides no greater probability of failure does no harm


def covers(ages: np.ndarray, betas: np.ndarray, starts_at_zero: bool, horizon: float) -> bool:
    """Whether a grid's nodes still make a good window."""
    is_in_range = betas[0] < MAX_BETA and betas[-1] > -MAX_BETA
    return bool(is_in_range and cut_short(ages, betas, starts_at_zero, horizon) is None)


def cut_short(
    ages: np.ndarray, betas: np.ndarray, starts_at_zero: bool, horizon: float
) -> float | None:
    """The age at an end of the window beyond which a probability that counts is left out,
    or None.
    """
    if not (starts_at_zero or betas[0] > _YOUNG_ENOUGH):
        return float(ages[0])
    is_still = abs(betas[-1] - betas[-2]) < _STILL < betas[0] - betas[-1]
    ends = betas[-1] < _OLD_ENOUGH or ages[-1] > horizon * (1 - 1e-9) or is_still
    return None if ends else float(ages[-1])


def first_rise(betas: np.ndarray) -> int | None:
    """The first place where the index is higher than before, while survival still counts."""
    capped = np.minimum(betas, _FROM_ZERO)
    lowest = np.minimum.accumulate(capped)
    lost = NORMAL_CDF.numeric(-lowest) - NORMAL_CDF.numeric(-capped)
    (places,) = np.nonzero((capped > lowest + _RISE) & (lost > _LOST) & (lowest > _OLD_ENOUGH))
    return int(places[0]) if len(places) else None


def recovery(name: str, ages: np.ndarray, betas: np.ndarray, place: int) -> ModelError:
    low = int(np.argmin(betas[:place]))
    return ModelError(
        f"'{name}' recovers with time: its index rises from {betas[low]:.4g} at the age "
        f"{round(ages[low], 30):.4g} to {betas[place]:.4g} at {ages[place]:.4g}, so its "
        "probability at an age is not that of having failed by then. Write g so that it never "
        "rises (rbo.maximum holds a strength at zero), or make the load a process and use "
        "rbo.Ageing(rbo.Crossings(...))."
    )


class AgeScan:
    """The index at a growing set of ages, from nearly zero up to the horizon at most."""

    def __init__(
        self, name: str, betas_at: Callable[[np.ndarray], np.ndarray], horizon: float
    ) -> None:
        self._name, self._betas_at, self._horizon = name, betas_at, horizon
        self.ages, self.betas = np.empty(0), np.empty(0)

    def grid(self, typical: float) -> AgeGrid:
        """A first grid, found by searching outwards from a `typical` age at failure."""
        typical = min(typical, self._horizon)
        self._add(typical * np.append(1e-60, _STEP ** np.arange(-4.0, 5)))
        for rounds_left in reversed(range(40)):
            wanted = [*self._near_rise(rounds_left < 34), *self._later(), *self._earlier()]
            if not self._add(np.array(wanted)):
                break
        last = self._last()
        if self.betas[0] > _FROM_ZERO:
            first = min(self._crossing(_YOUNG), last / 1.001)
            return AgeGrid.between(first, last, first / 64, 1.0, 1)
        scale, power = self._start(last)
        return AgeGrid.between(0.0, last, scale, power, 1)

    def starts_with_jump(self, grid: AgeGrid) -> bool:
        """Whether the index jumps to a value that counts at the first age of the grid."""
        first = np.interp(grid.ages[0] * (1 + 1e-12), self.ages, self.betas)
        return bool(grid.edges[0] > 0 and first <= _YOUNG_ENOUGH)

    def _add(self, ages: np.ndarray) -> bool:
        ages = np.setdiff1d(np.minimum(ages, self._horizon), self.ages)
        if len(ages):
            order = np.argsort(np.append(self.ages, ages))
            self.betas = np.append(self.betas, self._betas_at(ages))[order]
            self.ages = np.append(self.ages, ages)[order]
        return bool(len(ages))

    def _near_rise(self, is_final: bool) -> np.ndarray:
        """More ages around a rise of the index.

        Before it rose, the index may have fallen to certain failure unseen.
        """
        place = first_rise(self.betas)
        if place is None:
            return np.empty(0)
        low = int(np.argmin(self.betas[:place]))
        if is_final or low < 2:
            raise recovery(self._name, self.ages, self.betas, place)
        return np.geomspace(self.ages[low - 1], self.ages[low + 1], 10)[1:-1]

    def _later(self) -> np.ndarray:
        if self.betas.min() > _OLD:
            count = 5 if len(self.ages) < 12 else 30
            return self.ages[-1] * _STEP ** np.arange(1.0, count)
        return self._within(_OLD)

    def _earlier(self) -> np.ndarray:
        if self.betas[0] > _FROM_ZERO:
            return self._within(_YOUNG)
        # The shape of the axis depends on how the index begins to fall, so early ages are added
        # until that is seen.
        is_seen = self.betas[0] - self.betas[1] < 0.5
        return np.empty(0) if is_seen else self.ages[1] / _STEP ** np.arange(1.0, 7)

    def _place(self, level: float) -> int:
        """The first age at which the index is below a level; 0 if none is."""
        return int(np.argmax(self.betas < level))

    def _within(self, level: float) -> np.ndarray:
        """Ages that narrow down where the index passes a level, unless it is known well."""
        place = self._place(level)
        if place == 0 or self.ages[place] < 1e-50:
            return np.empty(0)
        low, high = self.ages[place - 1 : place + 1]
        if place == 1:
            return high / _STEP ** np.arange(1.0, 7)
        if self.betas[place - 1] - self.betas[place] < 7 or high < low * (1 + 1e-9):
            return np.empty(0)
        return np.geomspace(low, high, 10)[1:-1]

    def _crossing(self, level: float) -> float:
        place = self._place(level)
        if place == 0:
            return float(self.ages[-1] / 2)
        pair = slice(place - 1, place + 1)
        if self.betas[place - 1] - self.betas[place] >= 7:
            return float(self.ages[place if level > 0 else place - 1])
        return float(np.exp(np.interp(-level, -self.betas[pair], np.log(self.ages[pair]))))

    def _last(self) -> float:
        if self.betas[0] < _OLD + 1:
            return float(self.ages[max(self._place(self.betas[0] - 1), 1)])
        if self.betas.min() < _OLD:
            return self._crossing(_OLD)
        (moving,) = np.nonzero(self.betas - self.betas[-1] > _STILL)
        place = moving[-1] + 2 if len(moving) else -1
        return float(self.ages[min(place, len(self.ages) - 1)])

    def _start(self, last: float) -> tuple[float, float]:
        """The scale and the power of an axis on which the index starts as a smooth function."""
        falls = self.betas[0] - self.betas
        (seen,) = np.nonzero((falls > 1e-7) & (self.ages < last))
        if len(seen) < 2:
            return last, 1.0
        first, second = seen[:2]
        order = np.log(falls[second] / falls[first]) / np.log(self.ages[second] / self.ages[first])
        power = 1.0 if order > 0.75 and abs(order - round(order)) < 0.15 else 0.5
        if 0.05 < order < 0.45:
            power = float(order)
        whole = falls[seen[-1]]
        return float(self.ages[np.argmax(falls >= whole / 3)]), power

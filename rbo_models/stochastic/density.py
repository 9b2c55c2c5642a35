"""From a density on the real line to its quantiles, with relative accuracy in both tails.

Densities keep their digits far into the tails, where quantile and distribution functions
commonly lose them to 1 - p.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from ..algebra.special import from_scipy
from ..numerics.beta_ranges import UNDERFLOW_BETA
from ..numerics.bracketing import invert
from ..numerics.floors import PROBABILITY_FLOOR, TINY
from .piecewise import RESOLUTION, NotSmoothError, Piecewise, fit, secant_slopes

ArrayFunction = Callable[[np.ndarray], np.ndarray]

LOG_UNDERFLOW = -700.0  # below it, a density is taken for zero

_POINTS = chebyshev.chebpts2(21)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS, len(_POINTS) - 1)).T
_WEIGHTS = chebyshev.chebval(1.0, chebyshev.chebint(_TO_SERIES.T, lbnd=-1))
_MOST_PANELS = 6000
_MOST_HALVINGS = 90
_STRIDES = 1.25 ** np.arange(100) - 1
_BREAKS = np.array([-14.0, -5.0, -1.5, 1.5, 5.0, 14.0])


def rounding(y: np.ndarray) -> np.ndarray:
    return 2e-15 * np.abs(y)


class Density:
    """A density of y, held as polynomials on panels.

    `centre` and `width` say roughly where its bulk lies. `blur` gives the uncertainty of y that
    comes from rounding the variable itself. The tails are followed until the log density is `depth`
    below its peak; the default goes beyond the range of a standard normal variable. `modes` are
    peaks that may be narrow, or lie beyond a stretch where the density vanishes.
    """

    def __init__(
        self,
        log_density: ArrayFunction,
        centre: float,
        width: float,
        blur: ArrayFunction = rounding,
        depth: float = 735.0,
        modes: Sequence[float] | np.ndarray = (),
    ) -> None:
        self._log_density, self._width, self._blur = log_density, width, blur
        self._depth = depth
        # A median may lie in a gap between two modes, where there is no tail to follow.
        marks = np.r_[modes, centre]
        if (is_inside := np.isfinite(self._logs(marks))).any():
            marks = marks[is_inside]
        low, high = marks.min(), marks.max()
        between = centre + np.outer([-width, width], _STRIDES)
        between = between[(low < between) & (between < high)]
        tails = self._march(low, -width), self._march(high, width)
        self._refine(np.unique(np.concatenate([marks, between, *tails])))

    def _logs(self, y: Any) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.nan_to_num(self._log_density(y), nan=-np.inf, posinf=-np.inf, neginf=-np.inf)

    def _march(self, centre: float, step: float) -> np.ndarray:
        """Edges in growing steps, up to the place where the density vanishes."""
        edges = centre + step * _STRIDES
        logs = self._logs(edges)
        peaks = np.maximum.accumulate(logs)
        # Once the density has faded away, whatever a formula still returns is rounding error.
        faded = np.flatnonzero(np.isfinite(logs) & (logs < peaks - 50))
        last = faded[0] if len(faded) else -1
        floor = peaks[last] - self._depth
        bulk = np.flatnonzero(logs[:last] >= peaks[last] - 50)[-1]
        vanished = np.flatnonzero(logs[bulk:] <= floor)
        if not np.isfinite(floor) or not len(vanished):
            raise NotSmoothError("its density does not die out in the tails")
        inside, outside = edges[bulk + vanished[0] - 1], edges[bulk + vanished[0]]
        for _ in range(12):
            trials = np.linspace(inside, outside, 17)
            first = int(np.argmax(self._logs(trials) <= floor))
            inside, outside = trials[max(first - 1, 0)], trials[first]
        return np.r_[edges[1 : bulk + vanished[0]], inside]

    def _refine(self, edges: np.ndarray) -> None:
        """Halve panels until each one's error is small beside the probability beyond it."""
        logs = np.empty((len(edges) - 1, len(_POINTS)))
        is_new = np.ones(len(logs), dtype=bool)
        for _ in range(_MOST_HALVINGS):
            self._centres, self._halves = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
            self.nodes = self._centres[:, None] + self._halves[:, None] * _POINTS
            logs[is_new] = self._logs(self.nodes[is_new])
            is_coarse = self._integrate(logs)
            if not is_coarse.any():
                return
            if len(edges) > _MOST_PANELS:
                break
            edges = np.sort(np.r_[edges, self._centres[is_coarse]])
            logs = np.repeat(logs, 1 + is_coarse, axis=0)
            is_new = np.repeat(is_coarse, 1 + is_coarse)
        raise NotSmoothError

    def _integrate(self, logs: np.ndarray) -> np.ndarray:
        peak = logs.max()
        heights = np.exp(logs - peak) * self._halves[:, None]
        total = (heights @ _WEIGHTS).sum()
        heights /= total
        self.mass = math.exp(min(peak + math.log(total), 700.0))
        self.weights = heights * _WEIGHTS
        self._series = heights @ _TO_SERIES
        self._ends = heights[[0, -1], [0, -1]] / self._halves[[0, -1]]
        masses = self.weights.sum(axis=1)
        self._below = np.r_[0.0, np.cumsum(masses)[:-1]]
        self._above = np.r_[0.0, np.cumsum(masses[::-1])[:-1]][::-1]
        beyond = np.minimum(self._below + self._floor(0), self._above + self._floor(1))
        allowed = np.where(beyond + masses > 1e-19, 1e-12, 1e-8) * beyond
        blur = self._blur(self._centres)
        noise = 4 * heights.min(axis=1) / self._halves * blur
        # Rounding shifts each flank, and with it some mass.
        self.mass_error = 0.01 * float(np.ptp(heights, axis=1) / self._halves @ blur)
        is_divisible = self._halves > rounding(self._centres) / 4
        return is_divisible & (np.abs(self._series[:, -3:]).max(axis=1) > allowed + noise)

    def _floor(self, end: int) -> float:
        """The least tail probability that is resolved at the lower (0) or upper (1) end."""
        edge = self._ends[end] * self._width
        # A density that underflows leaves some probability out, but one that ends at a bound does
        # not.
        return max(edge * (1e9 if edge < 1e-24 else 1e-10), TINY)

    def _quantiles(self, tails: np.ndarray, side: int) -> np.ndarray:
        """The places with the probabilities `tails` below (side -1) or above (side 1) them."""
        if side < 0:
            panel = np.searchsorted(self._below, tails, side="right") - 1
            rest = tails - self._below[panel]
        else:
            panel = np.searchsorted(-self._above, -tails, side="left")
            rest = self._above[panel] - tails
        series = self._series[panel].T
        integral = chebyshev.chebint(series, lbnd=side)
        t = invert(lambda t: chebyshev.chebval(t, integral, tensor=False), rest, -1.0, 1.0, 8)
        for _ in range(4):
            excess = chebyshev.chebval(t, integral, tensor=False) - rest
            height = np.maximum(chebyshev.chebval(t, series, tensor=False), PROBABILITY_FLOOR)
            t = np.clip(t - np.clip(excess / height, -(2.0**-8), 2.0**-8), -1.0, 1.0)
        return self._centres[panel] + self._halves[panel] * t

    def _sample(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        tails, y = from_scipy("ndtr")(-np.abs(u)), np.empty_like(u)
        for side, chosen in (-1, u <= 0), (1, u > 0):
            if chosen.any():
                y[chosen] = self._quantiles(tails[chosen], side)
        scale = np.where(np.abs(u) < 9, 1e-10, 1e-6) * min(self._width, 1.0)
        return y, scale + 10 * self._blur(y) + 1e-13 * secant_slopes(u, y)

    def table(self, most_blur: float = math.inf) -> Piecewise:
        """y as a function of the standard normal variable, as far as the blur allows."""
        floors = [self._floor(0), self._floor(1)]
        if math.isfinite(most_blur):
            weights = self.weights.ravel()
            if not len(sharp := np.flatnonzero(self._blur(self.nodes.ravel()) < most_blur)):
                raise NotSmoothError
            first, last = sharp[[0, -1]]
            floors = np.maximum(floors, [weights[:first].sum(), weights[last + 1 :].sum()]).tolist()
        low, high = (min(-from_scipy("ndtri")(floor), UNDERFLOW_BETA) for floor in floors)
        return fit(self._sample, _breaks(-low, high), RESOLUTION)


def _breaks(low: float, high: float) -> np.ndarray:
    return np.r_[low, _BREAKS[(low + 1 < _BREAKS) & (high - 1 > _BREAKS)], high]


def table_from_cdf(
    cdf: ArrayFunction, centre: float, width: float, blur: ArrayFunction
) -> Piecewise:
    """The same table from a distribution function, whose rounding limits it to |u| < 7."""

    def sample(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        targets = from_scipy("ndtr")(u)
        with np.errstate(all="ignore"):
            spread = invert(lambda t: cdf(centre + width * np.sinh(t)), targets, -8.0, 8.0, 54)
        y = centre + width * np.sinh(spread)
        noise = 2e-14 * np.exp(u * u / 2) * secant_slopes(u, y)
        return y, 1e-10 * min(width, 1.0) + 1e-13 * np.abs(y) + blur(y) + noise

    return fit(sample, _breaks(-7.0, 7.0), RESOLUTION)

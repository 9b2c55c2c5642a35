"""Finds where a density has its mass, with no help from its distribution function.

Adaptive quadrature, on which SciPy falls back, steps over mass that is remote or narrow. So the
density is read on grids of all numbers with a few significant digits. These cover every order
of magnitude alike, and they hold the round numbers at which people tend to place a mode.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Iterator

import numpy as np

from .density import LOG_UNDERFLOW, ArrayFunction

_MOST_MODES = 200
_SECONDS = 3.0  # of processor time, for the usual grids and again for the finer ones
_CHUNKS = 200, 20_000
_OVERLAP = 20  # a peak that is wider than so many points shows on a coarser grid
_LADDER = 2.0 ** np.arange(-200, 200, 0.5)


def _decimals(digits: int, exponents: Iterable[int]) -> np.ndarray:
    """The positive numbers with so many digits, in ascending decades."""
    mantissas = np.arange(10 ** (digits - 1), 10**digits, dtype=float)
    return np.concatenate([mantissas * 10.0 ** (power + 1 - digits) for power in exponents])


def _around(origin: float, offsets: np.ndarray) -> np.ndarray:
    return origin + np.r_[-offsets[::-1], 0.0, offsets]


class Scan:
    """`modes` are the local maxima found so far. Some mass is found unless `is_empty`."""

    def __init__(self, log_pdf: ArrayFunction, lower: float, upper: float) -> None:
        self._log_pdf, self._lower, self._upper = log_pdf, lower, upper
        self.modes = np.empty(0)
        self._points, self._heights = np.empty(0), np.empty(0)
        self._origins = sorted({0.0, *filter(math.isfinite, (lower, upper))})
        self._chunk = _CHUNKS[0]
        offsets = np.union1d(_decimals(1, range(-12, 12)), 10.0 ** np.arange(-100, 100))
        first = [_around(origin, offsets) for origin in self._origins]
        if math.isfinite(upper - lower):
            first.append(np.linspace(lower, upper, 201))
        self.add(np.concatenate(first))
        for _ in self._search(self._usual_grids()):
            pass

    @property
    def is_empty(self) -> bool:
        return not (self._heights > LOG_UNDERFLOW).any()

    def add(self, points: np.ndarray) -> None:
        """Look at places where mass is known to lie."""
        self._keep(points)
        self._find_modes(self._points, self._heights)

    def refinements(self) -> Iterator[None]:
        """Read ever finer grids for a few seconds, and pause after each new mode."""
        return self._search(self._finer_grids())

    def quartiles(self) -> list[float]:
        """Rough ones, by the trapezoidal rule."""
        heights = np.exp(self._heights - self._heights.max()) * (self._heights > LOG_UNDERFLOW)
        below = np.r_[0.0, np.cumsum((heights[1:] + heights[:-1]) * np.diff(self._points))]
        return np.interp([0.25, 0.5, 0.75], below / below[-1], self._points).tolist()

    def ends(self) -> tuple[float, float]:
        """The range, narrowed to where the formula itself cuts the density off."""
        inside = np.flatnonzero(self._heights > LOG_UNDERFLOW)
        return self._end(inside[0], -1, self._lower), self._end(inside[-1], 1, self._upper)

    def _end(self, last: int, side: int, stated: float) -> float:
        if not 0 <= last + side < len(self._points):
            return stated
        inside, outside = self._points[[last, last + side]]
        for _ in range(16):
            trials = np.linspace(inside, outside, 17)
            first = max(int(np.argmax(self._logs(trials) <= LOG_UNDERFLOW)), 1)
            inside, outside = trials[first - 1], trials[first]
        low, _, high = self.quartiles()
        beside = self._logs(np.array([inside - side * 1e-3 * (high - low)]))[0]
        if beside < -60 - math.log(high - low):
            return stated  # a tail that underflows
        # Towards an end of zero, a power of x underflows a little early.
        is_zero = abs(inside) < 1e-9 * (high - low) and self._lower <= 0 <= self._upper
        end = 0.0 if is_zero else float(inside)
        return stated if abs(end - stated) < 1e-9 * (high - low) else end

    def _usual_grids(self) -> Iterator[np.ndarray]:
        for origin in self._origins:
            yield _around(origin, _decimals(2, range(-12, 12)))
            yield _around(origin, _decimals(3, range(-15, 15)))
            yield _around(origin, _decimals(2, range(-100, 100)))
        yield from self._beside_the_bulk(4)

    def _finer_grids(self) -> Iterator[np.ndarray]:
        for digits in 4, 5, 6:
            yield from self._beside_the_bulk(digits + 1)
            for power in sorted(range(-12, 13), key=lambda power: abs(power - 3)):
                for origin in self._origins:
                    yield _around(origin, _decimals(digits, [power]))

    def _beside_the_bulk(self, digits: int) -> Iterator[np.ndarray]:
        """Grids about the highest mode, in units of its own width."""
        if self.is_empty or digits > 6:
            return
        low, centre, high = self.quartiles()
        if len(self.modes):
            centre = self.modes[np.argmax(logs := self._logs(self.modes))]
            high = min(high, low + math.exp(-logs.max()))
        first = math.floor(math.log10(max(high - low, 1e-100))) - 1
        for power in range(first, first + 6):
            yield _around(centre, _decimals(digits, [power]))

    def _search(self, grids: Iterable[np.ndarray]) -> Iterator[None]:
        spent = 0.0
        for grid in grids:
            grid = grid[(self._lower < grid) & (grid < self._upper)]
            done = 0
            while done < len(grid):
                began, part = time.thread_time(), grid[max(done - _OVERLAP, 0) : done + self._chunk]
                is_new = self._find_modes(part, self._logs(part))
                done, seconds = done + self._chunk, time.thread_time() - began
                spent += seconds
                if seconds < _SECONDS / 30:
                    self._chunk = min(2 * self._chunk, _CHUNKS[1])
                if is_new:
                    yield
                if spent > _SECONDS:
                    return

    def _logs(self, x: np.ndarray) -> np.ndarray:
        logs = np.reshape(self._log_pdf(x.ravel()), x.shape)
        return np.where(np.isfinite(logs), np.maximum(logs, LOG_UNDERFLOW), LOG_UNDERFLOW)

    def _keep(self, points: np.ndarray) -> None:
        points = np.setdiff1d(points[(self._lower < points) & (points < self._upper)], self._points)
        order = np.argsort(np.r_[self._points, points])
        self._heights = np.r_[self._heights, self._logs(points)][order]
        self._points = np.r_[self._points, points][order]

    def _find_modes(self, x: np.ndarray, logs: np.ndarray) -> bool:
        """Add the local maxima that these values show, and say whether any was new."""
        steps = np.diff(logs)
        moves = np.flatnonzero(np.abs(steps) > 1e-6)  # smaller ones may be rounding
        turns = (steps[moves[:-1]] > 0) & (steps[moves[1:]] < 0)
        rises, falls = moves[:-1][turns], moves[1:][turns] + 1
        is_new = np.searchsorted(self.modes, x[rises]) == np.searchsorted(self.modes, x[falls])
        rises, falls = rises[is_new], falls[is_new]
        masses = logs[rises + 1] + np.log(x[falls] - x[rises])
        chosen = np.argsort(-masses)[: _MOST_MODES - len(self.modes)]
        if not len(chosen):
            return False
        rises, falls = rises[chosen], falls[chosen]
        found = self._climb(x[rises], x[rises + 1], x[falls])
        self.modes = np.union1d(self.modes, found)
        self._keep(np.concatenate([_around(mode, _LADDER) for mode in found]))
        return True

    def _climb(self, left: np.ndarray, best: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The highest point of each bracket, by ever finer grids that always include the best point
        so far.
        """
        rows = np.arange(len(best))
        for _ in range(18):
            sides = np.linspace(left, best, 8, endpoint=False), np.linspace(best, right, 9)
            trials = np.concatenate(sides).T
            logs = self._logs(trials)
            top = np.where(logs.max(axis=1) > logs[:, 8], logs.argmax(axis=1), 8).clip(1, 15)
            left, best, right = (trials[rows, top + shift] for shift in (-1, 0, 1))
        return best

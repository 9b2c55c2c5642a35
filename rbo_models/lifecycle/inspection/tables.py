"""The distribution of the life of those structures in which inspections have found nothing.

A sample gives a distribution with steps. It is smoothed in the logarithm of the life by a kernel of
fourth order (Wand & Schucany 1990), whose bias falls with the fourth power of its width.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...algebra.special import from_scipy
from .structures import StructureSample

_NODES, _REACH = 6, 5  # for each width of the kernel; the widths that the kernel reaches over
_SHARP_WIDTH = 0.005
_KEPT_NUMBERS = 8_000_000


class LifeSmoothing(NamedTuple):
    """The kernel has this `width` in log(life + `offset`).

    If it `is_sharp`, there is no kernel, and the width only sets the spacing of the nodes.
    """

    width: float
    offset: float
    is_sharp: bool = False

    def sharp(self) -> LifeSmoothing:
        return LifeSmoothing(min(self.width / 8, _SHARP_WIDTH), self.offset, True)

    def scaled(self, times: Any) -> Any:
        return np.log1p(times / self.offset) / self.width


class Unseen(NamedTuple):
    """Of the structures that some inspections would all miss: their `total` probability, and by
    the age at each node, the probability of failure. `discounted` has a row for each loss.
    """

    total: float
    failed: np.ndarray
    discounted: np.ndarray
    years: np.ndarray
    """The discounted time in service of those that have failed."""


class LifeTables:
    """The tables of the `rows` of a sample, each of which is computed once."""

    def __init__(
        self,
        structures: StructureSample,
        smoothing: LifeSmoothing,
        rate: float,
        horizon: float,
        rows: slice = slice(None),
    ) -> None:
        self._structures, self._smoothing, self._rows = structures, smoothing, rows
        self.loss_count = len(structures.model.losses)
        weights, lives = structures.weights[rows], structures.lives[rows]
        self._weights = weights / (weights.sum() or 1.0)
        self._margin = 2 * _NODES * _REACH
        self._size = int(self._places(1.1 * horizon)) + self._margin
        # Those that fail at once have the first node to themselves, and are not smoothed.
        places = np.where(lives > 0, self._places(lives).clip(0, self._size - 1), 0.0)
        self._upper = places % 1
        self._nodes = places.astype(int) + (self._size + 1) * structures.losses[rows]
        scaled = (np.arange(self._size) - self._margin) / _NODES
        ages = (smoothing.offset * np.expm1(scaled * smoothing.width)).clip(0)
        self._factors, self._years = np.exp(-rate * ages), annuity(rate, ages)
        self._known: dict[tuple[float, ...], Unseen] = {}
        self._missed: dict[float, np.ndarray] = {}
        self._last: tuple[tuple[float, ...], np.ndarray] = ((), self._weights)

    def _places(self, ages: Any) -> Any:
        return self._margin + _NODES * self._smoothing.scaled(ages)

    def read(self, table: np.ndarray, ages: np.ndarray) -> np.ndarray:
        """The values of a table, along its last axis, at the ages. They are zero below age 0."""
        places = np.minimum(self._places(np.maximum(ages, 0.0)) - 0.5, self._size - 2)
        nodes = np.rint(places).astype(int)
        below, here, above = (table[..., nodes + step] for step in (-1, 0, 1))
        x = places - nodes  # a quadratic B-spline, which has no kinks
        return (
            here + x * (above - below) / 2 + (x * x / 2 + 0.125) * (above - 2 * here + below)
        ) * (ages >= 0)

    def unseen(self, ages: tuple[float, ...]) -> Unseen:
        """The table after inspections at these ages."""
        if ages not in self._known:
            self._known[ages] = self._table(self._unseen_weights(ages))
        return self._known[ages]

    def _unseen_weights(self, ages: tuple[float, ...]) -> np.ndarray:
        if ages and self._structures.model.threshold is not None:
            return self._weights * self._miss(ages[-1])
        done, weights = self._last
        if ages[: len(done)] != done:
            done, weights = (), self._weights
        for age in ages[len(done) :]:
            weights = weights * self._miss(age)
        self._last = ages, weights
        return weights

    def _miss(self, age: float) -> np.ndarray:
        if age not in self._missed:
            if len(self._missed) * len(self._weights) > _KEPT_NUMBERS:
                self._missed.clear()
            if self._structures.model.threshold is None or self._smoothing.is_sharp:
                self._missed[age] = self._structures.missed(age, self._rows)
            else:
                self._missed[age] = _step(self._visible - self._smoothing.scaled(age))
        return self._missed[age]

    @cached_property
    def _visible(self) -> np.ndarray:
        times = self._structures.visible_from[self._rows]
        return np.where(times > 0, self._smoothing.scaled(times), -np.inf)

    def _table(self, weights: np.ndarray) -> Unseen:
        shape = self.loss_count, self._size + 1
        whole, upper = (
            np.bincount(self._nodes, x, shape[0] * shape[1]).reshape(shape)[:, :-1]
            for x in (weights, weights * self._upper)
        )
        counts = whole - upper
        counts[:, 1:] += upper[:, :-1]
        at_once, counts[:, 0] = counts[:, 0].copy(), 0.0
        kernel = [1.0] if self._smoothing.is_sharp else _KERNEL
        density = np.array([np.convolve(row, kernel, "same") for row in counts])
        density[:, 0] += at_once
        failing = density.sum(axis=0)
        discounted = np.cumsum(density * self._factors, axis=1)
        return Unseen(whole.sum(), failing.cumsum(), discounted, np.cumsum(failing * self._years))


def annuity(rate: float, time: Any) -> Any:
    """The present value of one unit for each unit of time."""
    return -np.expm1(-rate * time) / rate if rate else time


def _step(z: np.ndarray) -> np.ndarray:
    """The integral of the kernel."""
    values, near = (z > 0).astype(float), np.flatnonzero(np.abs(z) < _REACH + 1)
    z = z[near]
    values[near] = from_scipy("ndtr")(z) + z * np.exp(-(z**2) / 2) / np.sqrt(8 * np.pi)
    return values


def _kernel() -> np.ndarray:
    z = np.arange(-_NODES * _REACH, _NODES * _REACH + 1) / _NODES
    # Its variance takes back what the binning and the interpolation add.
    kernel = (1 + (1 + 0.5 / _NODES**2) * (1 - z**2) / 2) * np.exp(-(z**2) / 2)
    return kernel / kernel.sum()


_KERNEL = _kernel()

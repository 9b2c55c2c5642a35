"""Bisection and the search for a maximum, on many brackets at once.

SciPy's scalar methods would need one Python call for each bracket, and its elementwise ones need a
continuous function. Here the function is often only a test, such as whether g has failed.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np


def bisect(
    is_before: Callable[[Any], Any], before: Any, behind: Any, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """The two ends of each bracket, after it has been halved so many times.

    `is_before` is true at the ends `before` and false at the ends `behind`. Its result must
    broadcast with them, so for brackets between points it gives a column.
    """
    for _ in range(steps):
        middle = (before + behind) / 2
        moves_on = is_before(middle)
        before, behind = np.where(moves_on, middle, before), np.where(moves_on, behind, middle)
    return before, behind


def invert(
    function: Callable[[np.ndarray], np.ndarray], values: Any, low: Any, high: Any, steps: int = 60
) -> np.ndarray:
    """Where an increasing function takes the values, between `low` and `high`."""
    zeros = np.zeros_like(values, dtype=float)
    low, high = bisect(lambda x: function(x) < values, low + zeros, high + zeros, steps)
    return (low + high) / 2


def maximize(
    function: Callable[[np.ndarray], np.ndarray], low: Any, high: Any, points: int, rounds: int
) -> tuple[np.ndarray, np.ndarray]:
    """The place and the value of the maximum in each bracket.

    Each round gives the function equally spaced `points` along a new last axis, and narrows each
    bracket to the neighbours of its best point.
    """
    for _ in range(rounds):
        places = np.linspace(low, high, points, axis=-1)
        values = function(places)
        best = values.argmax(axis=-1)[..., None]
        around = np.take_along_axis(places, (best + np.array([-1, 0, 1])).clip(0, points - 1), -1)
        low, place, high = np.moveaxis(around, -1, 0)
    return place, values.max(axis=-1)

"""What a limit state asks of a black box at some points, and the answer that it gets."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np


class Need(IntEnum):
    """Which derivatives are needed, and how exactly. Each takes more runs than the one before."""

    VALUE = 0
    ROUGH = 1
    """A gradient by forward differences, and a Hessian from the gradients that are known."""
    GRADIENT = 2
    NEARBY_HESSIAN = 3
    HESSIAN = 4
    """The second derivatives by a random argument and any other one."""
    WHOLE_HESSIAN = 5
    CURVATURE = 6
    """A Hessian over long steps, which small ripples of the output do not disturb."""


class Site(NamedTuple):
    """A point, and the unit in which each argument is varied there."""

    x: np.ndarray
    scales: np.ndarray

    def distance(self, x: np.ndarray) -> np.ndarray:
        """The largest difference of an argument, in those units, for each row of `x`."""
        return np.abs((x - self.x) / self.scales).max(axis=-1)


class OutputExpansion(NamedTuple):
    """One output near one point, or with a first axis near many.

    `errors` estimates the errors of the value, of the gradient's length and of an entry of the
    Hessian. Derivatives are here taken per unit of the site's scales.
    """

    value: np.ndarray
    gradient: np.ndarray
    hessian: np.ndarray
    errors: np.ndarray

    @classmethod
    def of_values(cls, values: np.ndarray, width: int) -> OutputExpansion:
        shapes = [(width,), (width, width), (3,)]
        return cls(values, *(np.broadcast_to(0.0, (len(values), *shape)) for shape in shapes))

    @classmethod
    def stacked(cls, expansions: Iterable[OutputExpansion]) -> OutputExpansion:
        return cls(*map(np.array, zip(*expansions, strict=True)))


@dataclass(frozen=True)
class Request:
    """One output is needed at the points `x`.

    `random` marks the arguments that depend on the u-variables, and `wanted` all those by which
    derivatives are needed.
    """

    output: int
    x: np.ndarray
    scales: np.ndarray
    random: np.ndarray
    wanted: np.ndarray
    need: Need
    is_size: np.ndarray
    """Which arguments depend on the design."""
    caller: Hashable = None
    """The call of the black box, in one compiled limit state, that asks."""
    places: np.ndarray | None = None
    """For each point, the u-variables and the fixed inputs of that limit state."""
    at_medians: Callable[[], Request] | None = None
    """The request for the first point, with all u-variables at zero."""

    @property
    def sites(self) -> Iterator[Site]:
        return map(Site, self.x, self.scales)

"""A design point, and what describes it where it lies on a corner."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..function.template import Template

FLAT = 1e-2
"""A point is flat if the distance curves less than this in some direction."""


class Corner(NamedTuple):
    """The smooth margins at a point: the `pieces` of g, and the lengths of their gradients.

    `shares` are the multipliers of their unit normals, scaled to a sum of one. `origin_sign` is the
    sign of g at the origin.
    """

    pieces: np.ndarray
    shares: np.ndarray
    gradient_norms: np.ndarray
    origin_sign: float


class Blend(NamedTuple):
    """A corner, described by the weight of the first side of each kink.

    `gap_gradient_norms` are the lengths of the gradients of the differences between the sides. A
    weight `is_free` to follow the design if its kink matters at the point, and joins modes in
    parallel.
    """

    weights: np.ndarray
    gap_gradient_norms: np.ndarray
    is_free: np.ndarray


@dataclass(frozen=True, eq=False)
class DesignPoint:
    """A locally nearest point of the boundary of the failure region.

    It lies where `template` is zero: g, or a denominator of g. That function's gradient is
    `-gradient_norm * alpha`. At a corner, the gradient is that of the `blend`.
    """

    template: Template
    u: np.ndarray
    beta: float
    alpha: np.ndarray
    gradient_norm: float
    """It is negative at a pole whose denominator has the opposite sign to g."""
    scaled_hessian: np.ndarray
    is_flat: bool
    """Whether the distance hardly curves in some direction, as at a point of inflection."""
    blend: Blend | None = None
    corner: Corner | None = None
    """Its margins, if they were searched for. There is only one if the point is smooth."""
    noise: float = 0.0
    """By how much the noise of a black box moves the surface, in standard deviations."""
    residual: float = 0.0
    """The relative error of u, if noise or a lack of runs has kept the search from converging."""
    is_rough: bool = False
    """Whether no Hessian has shown that it is a minimum of the distance."""

    @property
    def accuracy(self) -> float:
        """A bound on the error of beta that these cause."""
        return 3 * self.noise + (1 + abs(self.beta)) * self.residual**2

    @property
    def weights(self) -> np.ndarray | None:
        """None unless the point lies on a corner."""
        return None if self.blend is None else self.blend.weights

    def is_at(self, other: DesignPoint) -> bool:
        return self.is_near(other.u) or other.is_near(self.u)

    def is_near(self, u: np.ndarray) -> bool:
        difference = self.u - u
        return difference @ difference < (max(1e-3, 5 * self.residual) * (1 + abs(self.beta))) ** 2

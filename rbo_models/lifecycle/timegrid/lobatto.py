"""Adaptive quadrature of integrals w dF, which needs no density.

On Lobatto points, the rule and its differentiation matrix obey integration by parts exactly.
So no probability is lost, even where the density is infinite.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import casadi
import numpy as np
from numpy.polynomial import legendre

from ...algebra.kernel import Kernel

POINTS = 11


@cache
def _rule() -> tuple[np.ndarray, np.ndarray]:
    """Points on [0, 1], and the matrix M of the integral w . M F."""
    last = legendre.Legendre.basis(POINTS - 1)
    points = np.concatenate([[-1.0], np.sort(last.deriv().roots().real), [1.0]])
    weights = 2 / (POINTS * (POINTS - 1) * last(points) ** 2)
    series = np.linalg.inv(legendre.legvander(points, POINTS - 1))
    derivatives = legendre.legvander(points, POINTS - 2) @ legendre.legder(series)
    return (points + 1) / 2, weights[:, None] * derivatives


def points() -> np.ndarray:
    return _rule()[0]


def integrate(weight: np.ndarray, measure: np.ndarray) -> np.ndarray:
    """The integral over each panel, whose points lie along the last axis."""
    return np.sum(weight * ((measure - measure[..., :1]) @ _rule()[1].T), axis=-1)


@cache
def panel_kernel() -> Kernel:
    """`integrate` for one panel, as a kernel. Its inputs are the weights and then the measure."""
    weight, measure = casadi.SX.sym("weight", POINTS), casadi.SX.sym("measure", POINTS)
    rises = casadi.mtimes(casadi.DM(_rule()[1]), measure - measure[0])
    return Kernel(casadi.vertcat(weight, measure), casadi.dot(weight, rises))


@dataclass(frozen=True, eq=False)
class Panels:
    """Each panel covers the fractions `low` to `high` of one `piece` of the axis, in order."""

    piece: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def graded(cls, counts: list[int]) -> Panels:
        """So many panels in each piece, each four times as long as the one before."""
        cuts = [np.append(0.0, 4.0 ** np.arange(1 - count, 1)) for count in counts]
        return cls(
            np.repeat(np.arange(len(counts)), counts),
            np.concatenate([cut[:-1] for cut in cuts]),
            np.concatenate([cut[1:] for cut in cuts]),
        )

    def __len__(self) -> int:
        return len(self.piece)

    def counts(self) -> np.ndarray:
        return np.bincount(self.piece)

    def fractions(self) -> np.ndarray:
        return self.low[:, None] + (self.high - self.low)[:, None] * points()

    def split(self, chosen: np.ndarray) -> Panels:
        # Singularities sit at age zero, so a panel that starts there shrinks faster.
        middle = np.where(self.low + self.piece > 0, (self.low + self.high) / 2, self.high / 4)
        piece = np.append(self.piece, self.piece[chosen])
        low = np.append(self.low, middle[chosen])
        high = np.append(np.where(chosen, middle, self.high), self.high[chosen])
        order = np.lexsort((low, piece))
        return Panels(piece[order], low[order], high[order])


def pad(panels: Panels, counts: np.ndarray) -> Panels:
    """Split the widest panels until each piece has at least its count."""
    while np.any(missing := np.maximum(counts - panels.counts(), 0)):
        relative_width = (panels.high - panels.low) / panels.high
        order = np.lexsort((-relative_width, panels.piece))
        rank = np.arange(len(panels)) - np.searchsorted(panels.piece, panels.piece)
        chosen = np.zeros(len(panels), dtype=bool)
        chosen[order] = rank < missing[panels.piece]
        panels = panels.split(chosen)
    return panels

"""When to fit a correction again, so that reiteration converges."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True, eq=False)
class RefitTolerance:
    """The point, in indices and alphas, at which a correction was fitted, and how far from it the
    fit is kept.

    The tolerance doubles when the design oscillates. Otherwise the small errors of a numerical
    integral could push the optimum to and fro for ever. It stays as it is while the design moves on
    in one direction.
    """

    least: float
    most: float = 0.01
    point: np.ndarray | None = None
    tolerance: float = 0.0
    move: np.ndarray | None = None

    def holds(self, point: np.ndarray) -> bool:
        return self._distance(point) <= self.tolerance

    def moved(self, point: np.ndarray) -> RefitTolerance:
        if self.point is None or not self._distance(point) < self.most:
            return replace(self, point=point, tolerance=self.least, move=None)
        move, last = (point - self.point).ravel(), self.move
        goes_on = last is None or move @ last > 0.7 * np.linalg.norm(move) * np.linalg.norm(last)
        tolerance = self.tolerance if goes_on else min(2 * self.tolerance, self.most)
        return replace(self, point=point, tolerance=tolerance, move=move)

    def narrowed(self, least: float) -> RefitTolerance:
        tolerance = self.tolerance * least / self.least
        return replace(self, least=least, tolerance=tolerance)

    def _distance(self, point: np.ndarray) -> float:
        if self.point is None or self.point.shape != point.shape:
            return np.inf
        return float(np.abs(point - self.point).max(initial=0.0))

"""When to fit a correction again, so that reiteration comes to rest."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True, eq=False)
class Anchor:
    """The point, in indices and alphas, at which a correction was fitted.

    Its reach doubles with each short move. Otherwise the small errors of a numerical integral
    could push the optimum to and fro for ever.
    """

    least_reach: float
    most_reach: float = 0.01
    point: np.ndarray | None = None
    reach: float = 0.0

    def holds(self, point: np.ndarray) -> bool:
        return self._distance(point) <= self.reach

    def moved(self, point: np.ndarray) -> Anchor:
        short = self._distance(point) < self.most_reach
        reach = min(2 * self.reach, self.most_reach) if short else self.least_reach
        return replace(self, point=point, reach=reach)

    def _distance(self, point: np.ndarray) -> float:
        if self.point is None or self.point.shape != point.shape:
            return np.inf
        return float(np.abs(point - self.point).max(initial=0.0))

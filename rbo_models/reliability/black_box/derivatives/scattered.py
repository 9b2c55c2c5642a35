"""Single runs without a value, which lie between runs that have one."""

from __future__ import annotations

from collections import Counter, defaultdict

import numpy as np

from ....scope import current_scope
from ..runs.runner import PointFunction


class ScatteredLosses:
    """They form no region that a search could find, so they are counted as differences
    meet them.
    """

    def __init__(self, evaluator: PointFunction) -> None:
        self._evaluator = evaluator
        self._tried: Counter[int] = Counter()
        self._lost: dict[int, set[bytes]] = defaultdict(set)

    @classmethod
    def of(cls, evaluator: PointFunction) -> ScatteredLosses:
        return current_scope().part(("scattered losses", evaluator), lambda: cls(evaluator))

    def note(
        self, centre: np.ndarray, points: np.ndarray, is_lost: np.ndarray, output: int
    ) -> None:
        """Take note of runs near a `centre` that has a value."""
        self._tried[output] += len(points)
        if is_lost.any():
            beyond = np.clip(2 * points[is_lost] - centre, *self._evaluator.signature.bounds)
            is_single = np.isfinite(self._evaluator.values(beyond)[:, output])
            self._lost[output].update(x.tobytes() for x in points[is_lost][is_single])

    def count(self, outputs: tuple[int, ...]) -> int:
        return len(set().union(*(self._lost[output] for output in outputs)))

    def share(self, outputs: tuple[int, ...]) -> float:
        """A rough estimate of their probability. Some runs are looked at more than once."""
        return self.count(outputs) / max(1, *(self._tried[output] for output in outputs))

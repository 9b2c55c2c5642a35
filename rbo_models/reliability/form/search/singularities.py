"""Failures that begin at, or just before, a place where a linear system becomes singular.

The solution grows without bound there, as when a normally distributed area reaches zero. The
failure region may be a layer that is too thin for the rays, or may begin with a jump of g, which
Newton's method cannot find. So its edge is found by bisection.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....numerics.bracketing import bisect
from ..function.batch import FunctionBatch, dot, length, unit

_BISECTIONS = 32
_MOST_TURNS = 10
_MOST_EDGES = 3
_BEYOND = 1 + np.geomspace(1e-7, 1e-2, 30)


class Edge(NamedTuple):
    """A point at which a failure region begins, and whether g has a pole close behind it."""

    u: np.ndarray
    is_singular: bool


def nearest_edges(
    function: FunctionBatch, origin_sign: float, brackets: np.ndarray, reach: float
) -> list[Edge]:
    """Locally nearest edges of the failure region of a batch with one function, within `reach`.

    Each bracket holds a safe point, and a point that lies farther on the same ray.
    """
    inner, outer = brackets[length(brackets[:, 0]) < reach].transpose(1, 0, 2)
    if not len(inner):
        return []
    probe, outer = (
        _Probe(function, origin_sign),
        outer * np.minimum(1, reach / length(outer))[:, None],
    )
    is_open = ~probe.is_unchanged(outer)
    if not is_open.any():
        return []
    distinct: list[np.ndarray] = []
    for point in sorted(probe.edges(inner[is_open], outer[is_open]), key=length):
        if len(distinct) < _MOST_EDGES and all(dot(unit(point), unit(x)) < 0.9 for x in distinct):
            distinct.append(point)
    return [probe.classified(probe.nearest_from(point)) for point in distinct]


class _Probe:
    def __init__(self, function: FunctionBatch, origin_sign: float) -> None:
        self._function, self._origin_sign = function, origin_sign
        margin, signature = self._at(np.zeros((1, function.dimension)))
        self._margin, self._signature = margin[0], signature[0]

    def _at(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        g, signature = self._function.values(np.zeros(len(u), dtype=int), u)
        return self._origin_sign * g, signature

    def is_unchanged(self, u: np.ndarray) -> np.ndarray:
        """Whether g and the determinants have the signs that they have at the origin."""
        margin, signature = self._at(u)
        return (margin > 0) & (signature == self._signature)

    def edges(self, inner: np.ndarray, outer: np.ndarray) -> np.ndarray:
        """The first failing points. A ray that only passes a harmless singularity gives none."""
        _, outer = bisect(lambda x: self.is_unchanged(x)[:, None], inner, outer, _BISECTIONS)
        outer = outer * (1 + 1e-9)  # clear of the singularity itself, where g has no value
        return outer[self._at(outer)[0] <= 0]

    def nearest_from(self, point: np.ndarray) -> np.ndarray:
        """Turn the ray into the normal of the edge, for as long as that brings the edge nearer."""
        for _ in range(_MOST_TURNS):
            normal = unit(
                self._function.gradients(np.zeros(1, dtype=int), point[None] * (1 - 1e-6))
            )
            on_plane = dot(point, normal)[:, None] * normal
            inner, outer = 0.5 * on_plane, length(point) * unit(on_plane)
            if not self.is_unchanged(inner)[0] or self.is_unchanged(outer)[0]:
                break
            found = self.edges(inner, outer)
            if not len(found) or length(found[0]) > length(point) * (1 - 1e-7):
                break
            point = found[0]
        return point

    def classified(self, point: np.ndarray) -> Edge:
        margins, signatures = self._at(np.outer(_BEYOND, point))
        is_singular = (signatures != self._signature).any() or margins[0] < -100 * self._margin
        return Edge(point, bool(is_singular))

"""Few nodes in place of many, where the hazard acts through one intensity.

Magnitude and distance need a lattice of a thousand nodes, but the loss depends on the ground
acceleration alone. On each panel of that intensity, a few of the nodes with new positive weights
integrate polynomials as all of them do (Carathéodory's theorem), whatever the design is.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from ...algebra.expression import Constant, Expression, is_formula, walk
from ...algebra.graph import equivalence_classes
from ...algebra.special import from_scipy
from ...numerics.refinement import refine

_DEGREE = 7
_NARROWEST = 1e-3


def intensity_of(
    roots: Sequence[Expression], u_variables: Collection[Expression]
) -> Expression | None:
    """A formula of the u-variables alone, through which all of their effect on the roots passes."""
    held, classes = set(u_variables), equivalence_classes(roots, {})
    inside: dict[Expression, set[Expression]] = {}
    for node in classes:
        if node in held or isinstance(node, Constant):
            inside[node] = held & {node}
        elif is_formula(node) and all(operand in inside for operand in node.operands):
            inside[node] = set().union(*(inside[operand] for operand in node.operands))

    def screens(node: Expression) -> bool:
        return held.isdisjoint(walk(roots, lambda x: is_formula(x) and classes[x] != classes[node]))

    return next((x for x in reversed(inside) if inside[x] == held and screens(x)), None)


@dataclass(frozen=True)
class IntensityPanels:
    """Ranges of the intensity, by the standard normal value of the same probability."""

    edges: tuple[float, ...] = (-1.0, 2.0)

    def compress(self, intensity: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """New weights, most of which are zero."""
        compressed = np.zeros_like(weights)
        for rows, _ in self._members(intensity, weights):
            compressed[rows] = _matching(intensity[rows], weights[rows])
        return compressed

    def fitted(
        self, intensity: np.ndarray, weights: np.ndarray, values: np.ndarray, allowed: float
    ) -> tuple[IntensityPanels, float]:
        """The panels, halved until compression changes the sum of the values by at most `allowed`.

        The change that is left comes second.
        """

        def errors_of(panels: IntensityPanels) -> np.ndarray:
            changes = (panels.compress(intensity, weights) - weights) * values
            return np.array([abs(changes[x].sum()) for x, _ in panels._members(intensity, weights)])

        def split(panels: IntensityPanels, chosen: np.ndarray) -> IntensityPanels | None:
            ends = np.array([scores[[0, -1]] for _, scores in panels._members(intensity, weights)])
            middles = ends[chosen & (ends[:, 1] - ends[:, 0] > _NARROWEST)].mean(axis=1).tolist()
            return IntensityPanels(tuple(sorted([*panels.edges, *middles]))) if middles else None

        panels, errors = refine(self, errors_of, split, allowed)
        return panels, float(errors.sum())

    def _members(
        self, intensity: np.ndarray, weights: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The nodes of each panel that has any, and their ascending standard normal values."""
        order = np.argsort(intensity, kind="stable")
        shares = weights[order] / weights.sum()
        below, above = np.cumsum(shares) - shares / 2, np.cumsum(shares[::-1])[::-1] - shares / 2
        scores = np.sign(above - below) * from_scipy("ndtri")(np.minimum(below, above))
        for first, last in pairwise([0, *np.searchsorted(scores, self.edges), len(order)]):
            if last > first:
                yield order[first:last], scores[first:last]


def _matching(intensity: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Weights with the same moments, of which at most one for each moment is not zero."""
    from scipy.optimize import nnls

    if len(weights) <= _DEGREE + 1:
        return weights
    x = np.log(intensity) if intensity[0] > 0 else intensity
    powers = chebyshev.chebvander(2 * (x - x[0]) / (x[-1] - x[0] or 1.0) - 1, _DEGREE).T
    try:
        return weights.sum() * nnls(powers, powers @ weights / weights.sum())[0]
    except RuntimeError:  # it did not converge, so all nodes are kept, which is always right
        return weights

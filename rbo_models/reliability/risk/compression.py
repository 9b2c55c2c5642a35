"""Few nodes in place of many, where the hazard acts through one intensity.

Magnitude and distance need a lattice of a thousand nodes, but the loss depends on the ground
acceleration alone. On each panel of that intensity, a few of the nodes with new positive weights
integrate polynomials as all of them do (Carathéodory's theorem), whatever the design is.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from ...algebra.expression import Constant, Expression, is_formula, walk
from ...algebra.special import from_scipy

_DEGREE = 7
_NARROWEST = 1e-3


def intensity_of(roots: Sequence[Expression], leaves: Collection[Expression]) -> Expression | None:
    """A formula of the leaves alone, through which all of their effect on the roots passes."""
    held = set(leaves)
    inside: dict[Expression, set[Expression]] = {}
    # A formula that is written twice has one shape.
    shapes: dict[Expression, int] = {}
    numbers: dict[Any, int] = {}
    shape: tuple[Any, ...]
    for node in walk(roots, is_formula):
        if node in held or isinstance(node, Constant):
            inside[node], shape = held & {node}, ("end", getattr(node, "value", str(id(node))))
        elif is_formula(node) and all(operand in inside for operand in node.operands):
            inside[node] = set().union(*(inside[operand] for operand in node.operands))
            shape = getattr(node, "operation", None), *(shapes[x] for x in node.operands)
        else:
            continue
        shapes[node] = numbers.setdefault(shape, len(numbers))

    def screens(node: Expression) -> bool:
        outside = walk(roots, lambda x: is_formula(x) and shapes.get(x) != shapes[node])
        return held.isdisjoint(outside)

    return next((x for x in reversed(inside) if inside[x] == held and screens(x)), None)


@dataclass(frozen=True)
class Panels:
    """Ranges of the intensity, by the standard normal value of the same probability."""

    edges: tuple[float, ...] = (-1.0, 2.0)

    def thin(self, intensity: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """New weights, most of which are zero."""
        thinned = np.zeros_like(weights)
        for rows, _ in self._members(intensity, weights):
            thinned[rows] = _matching(intensity[rows], weights[rows])
        return thinned

    def fitted(
        self, intensity: np.ndarray, weights: np.ndarray, values: np.ndarray, allowed: float
    ) -> tuple[Panels, float]:
        """With panels halved until thinning changes the sum of the values by at most `allowed`.

        The change that is left comes second.
        """
        panels = self
        while True:
            changes = (panels.thin(intensity, weights) - weights) * values
            members = list(panels._members(intensity, weights))
            errors = np.array([abs(changes[rows].sum()) for rows, _ in members])
            middles = [
                (scores[0] + scores[-1]) / 2
                for (_, scores), error in zip(members, errors, strict=True)
                if error > allowed / len(members) and scores[-1] - scores[0] > _NARROWEST
            ]
            if errors.sum() <= allowed or not middles:
                return panels, float(errors.sum())
            panels = Panels(tuple(sorted([*panels.edges, *middles])))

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
    except RuntimeError:  # no convergence; all nodes are always right
        return weights

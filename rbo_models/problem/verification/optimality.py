"""The Kuhn-Tucker conditions at an analysed design, checked without trusting any solver."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..formulation.linearization import Linearization

_NEAR = 1e-4  # a limit that is nearer than this, relative to its range, may carry a multiplier
_VERTICAL = 1e-10  # the share of the designs over which such a limit would lose its slack
_DENSE_DESIGNS = 200


@dataclass(frozen=True)
class Optimality:
    """`gain` estimates how much lower the cost could be, and `allowed` how much is negligible.

    `escape` is a move of the designs along which the cost curves downwards, if there is one.
    """

    gain: float
    allowed: float
    multipliers: np.ndarray
    bound_multipliers: np.ndarray
    escape: np.ndarray | None = None

    @property
    def passed(self) -> bool:
        # At the edge of overflow, any gain would seem negligible.
        return self.gain <= self.allowed < math.inf


def optimality(at: Linearization, hint: np.ndarray | None, tolerance: float) -> Optimality:
    """The check of the Kuhn-Tucker conditions.

    `hint` holds a solver's multipliers, which save work if they prove the point optimal.
    """
    return _OptimalityTest(at, tolerance).run(hint)


class _OptimalityTest:
    def __init__(self, at: Linearization, tolerance: float) -> None:
        self.at, free, count = at, at.free, len(at.model.designs)
        self.x = at.x[:free]
        sizes = at.sizes(at.model.sizes(at.x[:count]))
        self.sizes = sizes[:free]
        # Bounds that are far wider than the design would spoil the linear algebra.
        self.units = np.where(self.x > 0, np.fmin(self.sizes, 1e3 * self.x), self.sizes)
        self.units = np.fmax(self.units, 1e-9 * self.sizes)
        self.below, self.above = self.x - at.lower[:free], at.upper[:free] - self.x
        self.slack = np.where(at.is_equation, 0.0, np.fmax(at.rows[: at.limits], 0.0))
        self.near = self.slack <= max(_NEAR, tolerance) * at.jacobian.row_norms(sizes)[: at.limits]

        terms = np.abs(at.gradient * at.x)[:count].sum()
        scale = 1.0 if at.model.canonical.is_logarithmic else max(abs(at.cost), terms)
        # Rounding is at the level of the designs themselves, however wide their bounds are.
        levels = np.fmin(sizes[:count], np.fmax(1e3 * np.abs(at.x[:count]), 1.0))
        rounding = 1e-14 * np.abs(at.gradient * at.sizes(levels)).max(initial=0.0)
        self.allowed = tolerance * scale + rounding

    def run(self, hint: np.ndarray | None) -> Optimality:
        if hint is None or not np.isfinite(hint).all():
            return self._judge(self._fitted(), exact=True)
        signed = np.where(self.at.is_equation, hint, np.fmax(hint, 0.0))
        if (found := self._judge(signed * self.near, exact=False)).passed:
            return found
        if (fitted := self._judge(self._fitted(), exact=True)).passed:
            return fitted
        # An interior-point solver's tiny multipliers of slack limits may balance each other.
        found = self._judge(signed, exact=False)
        return found if found.passed else fitted

    def _fitted(self) -> np.ndarray:
        """The multipliers that best balance the gradient of the cost.

        A limit with slack is penalized.
        """
        from scipy.optimize import nnls

        at, multipliers = self.at, np.zeros(self.at.limits)
        (rows,) = self.near.nonzero()
        if not len(rows):
            return multipliers
        both = rows[at.is_equation[rows]]
        lower, upper = (np.flatnonzero(x <= _NEAR * self.units) for x in (self.below, self.above))
        axes = np.eye(at.free)
        forces = np.concatenate(
            [at.row_gradients(rows), -at.row_gradients(both), axes[lower], -axes[upper]]
        )
        slack = [self.slack[rows], self.slack[both], self.below[lower], self.above[upper]]
        matrix = np.concatenate([(forces * self.units).T, np.diag(np.concatenate(slack))])
        lengths = np.linalg.norm(matrix, axis=0)
        lengths[lengths == 0] = 1.0
        wanted = np.concatenate([at.lagrangian(multipliers)[0] * self.units, 0 * lengths])
        size = np.abs(wanted).max() or 1.0
        fitted = (
            nnls(matrix / lengths, wanted / size, maxiter=30 * len(lengths))[0] * size / lengths
        )
        multipliers[rows] = fitted[: len(rows)]
        multipliers[both] -= fitted[len(rows) : len(rows) + len(both)]
        return multipliers

    def _judge(self, multipliers: np.ndarray, exact: bool) -> Optimality:
        """Unless the multipliers are `exact`, only the bound of first order counts."""
        at = self.at
        residual, full = at.lagrangian(multipliers)
        room = np.where(residual > 0, self.below, self.above)
        gains = np.abs(residual) * np.fmin(room, self.sizes)
        wasted = float(np.abs(multipliers) @ self.slack)
        gain = wasted + float(gains.sum())
        is_pressed = (room <= _NEAR * self.units) & (np.abs(residual) * self.sizes > self.allowed)
        held = is_pressed | (self.below + self.above == 0)
        on_bounds = np.where(room <= _NEAR * self.units, residual, 0.0)
        if not np.isfinite(gain):
            return Optimality(np.inf, self.allowed, full, on_bounds)
        if gain > self.allowed and not exact:
            return Optimality(gain, self.allowed, full, on_bounds)

        basis = self._open_directions(multipliers, held)
        hessian = at.hessian(full) if basis.size else np.zeros((at.free, at.free))
        if not basis.size or not np.isfinite(hessian).all():
            along = wasted + float(gains[held].sum())
            is_vertex = exact and not basis.size
            return Optimality(along if is_vertex else gain, self.allowed, full, on_bounds)
        curvatures, axes = np.linalg.eigh(basis.T @ hessian @ basis)
        directions = basis @ axes
        derivatives = np.abs(residual @ directions)
        reach = 1 / np.abs(directions / self.sizes[:, None]).max(axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            steps = np.where(curvatures > 0, np.fmin(derivatives / curvatures, reach), reach)
        moves = np.abs(directions) * steps
        is_seen = (moves > (1e-8 * np.abs(self.x) + 1e-14 * self.sizes)[:, None]).any(axis=0)
        curved = (derivatives * steps - np.fmax(curvatures, 0) * steps**2 / 2) @ is_seen
        if exact and (gain <= self.allowed or is_seen.all() or not self._has_vertical_limit()):
            gain = min(gain, wasted + float(gains[held].sum() + curved))
        escape = None
        if -curvatures[0] * reach[0] ** 2 > 100 * self.allowed + 1e-10 * curvatures[-1]:
            escape = (directions[:, 0] * min(reach[0], 1.0))[: len(at.model.designs)]
        return Optimality(gain, self.allowed, full, on_bounds, escape)

    def _has_vertical_limit(self) -> bool:
        """Whether a slack limit is so steep that its rounding errors spoil the Hessian.

        That is so for the index of a bounded variable at its very end.
        """
        (rows,) = (~self.near).nonzero()
        if not 0 < len(rows) <= _DENSE_DESIGNS:
            return False
        ranges = np.abs(self.at.row_gradients(rows)) @ self.units
        return bool(np.any(self.slack[rows] < _VERTICAL * ranges))

    def _open_directions(self, multipliers: np.ndarray, held: np.ndarray) -> np.ndarray:
        """The directions, as columns, that keep every limit with a positive multiplier active."""
        at = self.at
        (loose,) = (~held).nonzero()
        (rows,) = (at.is_equation | (self.near & (multipliers != 0))).nonzero()
        if not len(loose) or len(rows) >= len(loose) > _DENSE_DESIGNS:
            return np.zeros((at.free, 0))
        normals = at.row_gradients(rows)[:, loose] * self.units[loose]
        lengths = np.linalg.norm(normals, axis=1)
        presses = at.is_equation[rows] | (np.abs(multipliers[rows]) * lengths > self.allowed)
        presses &= lengths > 0
        _, values, axes = np.linalg.svd(normals[presses] / lengths[presses, None])
        null = axes[np.count_nonzero(values > 1e-11) :]
        basis = np.zeros((at.free, len(null)))
        basis[loose] = null.T * self.units[loose, None]
        return basis

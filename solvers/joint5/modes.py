"""Where the second derivatives come from: the exact mode and the frozen mode."""

from __future__ import annotations

import numpy as np

from ..evaluator import Evaluator, FirstDerivatives
from .point import Point, largest, magnitude


class Exact:
    """Newton's method, with all second derivatives at every iterate."""

    tolerance = 1e-9
    memory = 0

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator

    def linearize(self, x: np.ndarray) -> FirstDerivatives:
        return self._evaluator.linearization(x)

    def model(self, point: Point, multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Hessian of the Lagrangian and the gradient of the objective, in the designs."""
        nonzeros = self._evaluator.hessian(point.x, 1.0, point.all_multipliers(multipliers))
        # Powers such as x**1.5 have an infinite curvature at a bound, and a usable gradient.
        upper = self._evaluator.matrix("hessian", np.where(np.isfinite(nonzeros), nonzeros, 0.0))
        count = len(point.design)
        basis = np.vstack([np.eye(count), point.tangent])
        product = upper @ basis + upper.T @ basis - upper.diagonal()[:, None] * basis
        hessian = product[:count] + point.tangent.T @ product[count:]
        return (hessian + hessian.T) / 2, point.gradient + point.correction @ product[count:]

    def accuracy(self, length: float) -> float:
        """The defect that may remain after a step of this length."""
        return min(0.1 * length, 0.01)

    def learn(self, old: Point, new: Point, multipliers: np.ndarray) -> None:
        """Take note of an accepted step."""

    def is_current(self, x: np.ndarray) -> bool:
        """Whether the linearization at x is the true one."""
        return True

    def refresh(self, x: np.ndarray) -> None:
        """Make the linearization at x the true one."""


class Frozen(Exact):
    """First derivatives only: the curvature is held fixed, and BFGS stands in for the Hessian."""

    tolerance = 1e-8
    memory = 8

    def __init__(self, evaluator: Evaluator) -> None:
        super().__init__(evaluator)
        self._curvature = np.zeros(evaluator.nlp.functions.frozen_jacobian.nnz_in(2))
        self._evaluated_at: np.ndarray | None = None
        self._hessian: np.ndarray | None = None

    def linearize(self, x: np.ndarray) -> FirstDerivatives:
        return self._evaluator.frozen_linearization(x, self._curvature)

    def model(self, point: Point, multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self._hessian is not None:
            return self._hessian, point.gradient
        unit = magnitude(point.design)
        return np.diag(largest(point.gradient * unit) / unit**2), point.gradient

    def accuracy(self, length: float) -> float:
        return min(0.03 * length, length**1.5, 0.01)

    def learn(self, old: Point, new: Point, multipliers: np.ndarray) -> None:
        move = new.design - old.design
        change = new.gradient - old.gradient + multipliers @ (new.jacobian - old.jacobian)
        unit = magnitude(old.design)
        if largest(move / unit) <= max(1e-10, old.defect, new.defect):
            return
        hessian, _ = self.model(old, multipliers)
        if self._hessian is None and move @ change > 0:
            hessian = np.diag((move @ change) / np.sum((move / unit) ** 2) / unit**2)
        pushed = hessian @ move
        expected, observed = move @ pushed, move @ change
        if expected <= 0:
            return
        if observed < 0.2 * expected:  # Powell's damping keeps the matrix positive definite.
            share = 0.8 * expected / (expected - observed)
            change = share * change + (1 - share) * pushed
        gained, lost = np.outer(change, change) / (move @ change), np.outer(pushed, pushed)
        self._hessian = hessian + gained - lost / expected

    def is_current(self, x: np.ndarray) -> bool:
        if self._curvature.size == 0:
            return True
        known = self._evaluated_at
        return known is not None and largest((x - known) / magnitude(x)) <= 1e-6

    def refresh(self, x: np.ndarray) -> None:
        self._curvature = np.nan_to_num(self._evaluator.curvature(x), posinf=0.0, neginf=0.0)
        self._evaluated_at = x

"""An iterate, seen from the designs: the dependent variables follow their linearized equations."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..buffered import dense
from ..evaluator import FirstDerivatives
from ..nlp import Nlp
from .factors import LuFactors

_NOISE = 1e-4
"""A defect below this that corrections cannot lower is taken for noise in the functions."""


def magnitude(x: np.ndarray) -> np.ndarray:
    """The unit in which a change of each variable is measured."""
    return np.maximum(1.0, np.abs(x))


def largest(values: np.ndarray) -> float:
    return float(np.abs(values).max(initial=0.0))


class Point:
    """The program linearized at x, with the dependent equations eliminated.

    `correction` is Newton's step for the dependent variables at a fixed design. `objective` and
    `rows` are estimated after it, so they are good while the equations hold only roughly.
    """

    def __init__(self, nlp: Nlp, x: np.ndarray, linear: FirstDerivatives) -> None:
        designs, rows = len(x) - nlp.dependent_count, len(linear.rows) - nlp.dependent_count
        self.x, self.linear = x, linear
        self.design, self.dependent = x[:designs], x[designs:]
        self.lower, self.upper = nlp.lower[:designs], nlp.upper[:designs]
        self.row_lower, self.row_upper = nlp.row_lower[:rows], nlp.row_upper[:rows]

        by_dependent = linear.jacobian[:, designs:]
        self._coupling = by_dependent[:rows]
        self._equations = LuFactors(by_dependent[rows:])
        self.correction = self._equations.solve(nlp.row_lower[rows:] - linear.rows[rows:])
        self.objective = linear.objective + float(linear.gradient[designs:] @ self.correction)
        self.rows = linear.rows[:rows] + self._coupling @ self.correction
        self.violation = self.violation_of(self.rows)
        self.defect = largest(self.correction / magnitude(self.dependent))

    def violation_of(self, rows: np.ndarray) -> float:
        return float(np.linalg.norm(rows - np.clip(rows, self.row_lower, self.row_upper)))

    @cached_property
    def _by_design(self) -> np.ndarray:
        return dense(self.linear.jacobian[:, : len(self.design)])

    @cached_property
    def tangent(self) -> np.ndarray:
        """The derivatives of the dependent variables by the designs."""
        return -self._equations.solve(self._by_design[len(self.rows) :])

    @cached_property
    def gradient(self) -> np.ndarray:
        by_design, by_dependent = np.split(self.linear.gradient, [len(self.design)])
        return by_design + by_dependent @ self.tangent

    @cached_property
    def jacobian(self) -> np.ndarray:
        return self._by_design[: len(self.rows)] + self._coupling @ self.tangent

    def all_multipliers(self, multipliers: np.ndarray) -> np.ndarray:
        """The given multipliers, and those that make the Lagrangian stationary in the dependent
        variables.
        """
        derivative = self.linear.gradient[len(self.design) :] + self._coupling.T @ multipliers
        return np.concatenate([multipliers, -self._equations.solve(derivative, transposed=True)])

    def moved(self, move: np.ndarray) -> np.ndarray:
        """All variables after a move of the designs."""
        design = np.clip(self.design + move, self.lower, self.upper)
        return np.concatenate([design, self.dependent + self.correction + self.tangent @ move])


def corrected(
    point: Point, accuracy: float, visit: Callable[[np.ndarray], Point | None], memory: int
) -> Point | None:
    """Correct the dependent variables until the defect is within `accuracy`, or give None.

    With a frozen curvature the plain corrections converge slowly or not at all, so the last
    `memory` of them are combined (Anderson's acceleration).
    """
    history, best, setbacks = [point], point, 0
    for _ in range(10 + 2 * memory):
        if best.defect <= accuracy or setbacks > (2 if memory else 1):
            break
        last = history[-1]
        change = _accelerated(history[-1 - memory :])
        change /= max(1.0, largest(change / magnitude(last.dependent)))
        following = visit(np.concatenate([last.design, last.dependent + change]))
        if following is None:
            break
        history.append(following)
        setbacks = 0 if following.defect < 0.9 * best.defect else setbacks + 1
        best = min(best, following, key=lambda candidate: candidate.defect)
    return best if best.defect <= max(accuracy, _NOISE) else None


def _accelerated(history: list[Point]) -> np.ndarray:
    correction = history[-1].correction
    moves = np.diff([point.dependent for point in history], axis=0).T
    responses = np.diff([point.correction for point in history], axis=0).T
    lengths = np.linalg.norm(responses, axis=0) + np.finfo(float).tiny
    weights = np.linalg.lstsq(responses / lengths, correction, rcond=1e-6)[0] / lengths
    return correction - (moves + responses) @ weights

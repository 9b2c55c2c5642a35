"""Strictly convex quadratic programs, solved by DAQP."""

from __future__ import annotations

import threading
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import casadi
import numpy as np

from ..buffered import Buffered

_OPTIONS = {"error_on_fail": False, "daqp": {"primal_tol": 1e-11, "iter_limit": 100_000}}
_WIDENING = 1e-11
"""Makes equations narrow ranges, of which DAQP activates only an independent set."""


@lru_cache(maxsize=8)
def _daqp(count: int, row_count: int, thread: int) -> Buffered:
    """A solver holds the memory of its run, so each thread has its own."""
    shapes = {
        "h": casadi.Sparsity.dense(count, count),
        "a": casadi.Sparsity.dense(row_count, count),
    }
    return Buffered(casadi.conic("subproblem", "daqp", shapes, _OPTIONS))


class Minimum(NamedTuple):
    x: np.ndarray
    multipliers: np.ndarray
    bound_multipliers: np.ndarray


@dataclass(frozen=True)
class Quadratic:
    """Minimize gradient . x + x . hessian x / 2, with limits on x and on jacobian x."""

    hessian: np.ndarray
    gradient: np.ndarray
    jacobian: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray

    def solve(self) -> Minimum | None:
        """None if the constraints are inconsistent, or too nearly dependent."""
        rows = self._reachable_rows()
        lengths = np.linalg.norm(self.jacobian[rows], axis=1)
        if not lengths.all():
            return None
        weight = np.trace(self.hessian) / len(self.gradient)
        solver = _daqp(len(self.gradient), len(rows), threading.get_ident())
        x, _, on_rows, on_bounds = solver(
            self.hessian.ravel("F") / weight,
            self.gradient / weight,
            (self.jacobian[rows] / lengths[:, None]).ravel("F"),
            self.row_lower[rows] / lengths,
            self.row_upper[rows] / lengths,
            self.lower,
            self.upper,
        )
        if not (solver.succeeded() and np.isfinite(x).all()):
            return None
        # With nearly parallel equations, DAQP may report success beyond the bounds.
        x = np.clip(x, self.lower, self.upper)
        reached = self.jacobian[rows] @ x
        excess = reached - np.clip(reached, self.row_lower[rows], self.row_upper[rows])
        if np.any(np.abs(excess) / lengths > 1e-9 + 1e-6 * np.abs(x).max()):
            return None
        multipliers = np.zeros(len(self.jacobian))
        multipliers[rows] = weight * on_rows / lengths
        return Minimum(x, multipliers, weight * on_bounds)

    def without(self, rows: np.ndarray) -> Quadratic:
        lower, upper = self.row_lower.copy(), self.row_upper.copy()
        lower[rows], upper[rows] = -np.inf, np.inf
        return replace(self, row_lower=lower, row_upper=upper)

    def solve_extended(self) -> Minimum:
        """Come as near to the rows' limits as possible, then minimize without giving that up."""
        nearest = self._nearest()
        reached = self.jacobian @ nearest
        margin = _WIDENING * np.linalg.norm(self.jacobian, axis=1)
        equations = self.row_lower == self.row_upper
        relaxed = replace(
            self,
            row_lower=np.where(equations, reached, np.minimum(self.row_lower, reached)) - margin,
            row_upper=np.where(equations, reached, np.maximum(self.row_upper, reached)) + margin,
        )
        return relaxed.solve() or Minimum(nearest, np.zeros_like(reached), np.zeros_like(nearest))

    def _reachable_rows(self) -> np.ndarray:
        """The rows that some x within the bounds can violate. No others can become active."""
        ends = self.jacobian * self.lower, self.jacobian * self.upper
        least, most = np.minimum(*ends).sum(axis=1), np.maximum(*ends).sum(axis=1)
        return np.flatnonzero((least < self.row_lower) | (most > self.row_upper))

    def _nearest(self) -> np.ndarray:
        """The short x of least squared violation, from a program with one slack for each row."""
        rows, count = self._reachable_rows(), len(self.gradient)
        jacobian = self.jacobian[rows]
        steepest = np.abs(jacobian).max(initial=0.0)
        if steepest == 0:
            return np.zeros(count)
        # Stop short of the bounds, to leave the objective some room.
        lower, upper = 0.9 * self.lower, 0.9 * self.upper
        slack = np.full(len(rows), np.finfo(float).max ** 0.25)
        weight = 1e-4 * steepest
        found = Quadratic(
            np.eye(count + len(rows)),
            np.zeros(count + len(rows)),
            np.hstack([jacobian, weight * np.eye(len(rows))]),
            np.concatenate([lower, -slack]),
            np.concatenate([upper, slack]),
            self.row_lower[rows],
            self.row_upper[rows],
        ).solve()
        return np.zeros(count) if found is None else found.x[:count]

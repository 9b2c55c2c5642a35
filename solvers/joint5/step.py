"""The quadratic subproblem in the designs, and the step that it proposes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr, svd

from .point import Point, largest, magnitude
from .quadratic import Quadratic


@dataclass(frozen=True)
class ActiveSet:
    """The multipliers of the rows, and which designs are held by a bound."""

    multipliers: np.ndarray
    at_bound: np.ndarray


@dataclass(frozen=True)
class Step:
    move: np.ndarray
    length: float
    """The largest entry of the move, relative to the magnitude of its design."""
    active: ActiveSet
    decrease: float
    """The decrease of the objective, as the quadratic model predicts it."""
    rows: np.ndarray
    """The rows after the move, as the linearization predicts them."""
    restoring: bool
    """Whether the linearized constraints cannot be met, so that feasibility comes first."""
    error: float
    """How far the point that it starts from is from the Kuhn-Tucker conditions."""


class Subproblem:
    """The local model at one point, in units of the designs' magnitudes."""

    def __init__(
        self, point: Point, hessian: np.ndarray, gradient: np.ndarray, active: ActiveSet
    ) -> None:
        self._point = point
        self._unit = unit = magnitude(point.design)
        self._gradient = gradient * unit
        self._jacobian = point.jacobian * unit
        self._lower = (point.lower - point.design) / unit
        self._upper = (point.upper - point.design) / unit
        equations = point.row_lower == point.row_upper
        self._repeated = _nearly_dependent(self._jacobian, np.flatnonzero(equations))
        held = (active.multipliers != 0) | equations
        held[self._repeated] = False
        normals = np.vstack([self._jacobian[held], np.eye(len(unit))[active.at_bound]])
        self._hessian = _convex(hessian * np.outer(unit, unit), self._gradient, normals)

    def step(self, limit: float) -> Step:
        """The best move of the designs, none by more than `limit`."""
        point = self._point
        program = Quadratic(
            self._hessian,
            self._gradient,
            self._jacobian,
            np.maximum(self._lower, -limit),
            np.minimum(self._upper, limit),
            point.row_lower - point.rows,
            point.row_upper - point.rows,
        )
        enough = max(0.1 * self._distance(point.rows), 1e-9)
        found = None
        if len(self._repeated):
            found = program.without(self._repeated).solve()
            if found and self._distance(point.rows + self._jacobian @ found.x) > enough:
                found = None
        move, multipliers, on_bounds = found or program.solve() or program.solve_extended()
        rows = point.rows + self._jacobian @ move
        at_lower = (on_bounds < 0) & (self._lower >= -limit)
        at_upper = (on_bounds > 0) & (self._upper <= limit)
        active = ActiveSet(multipliers, at_lower | at_upper)
        return Step(
            move=move * self._unit,
            length=largest(move),
            active=active,
            decrease=-float(move @ (self._gradient + self._hessian @ move / 2)),
            rows=rows,
            restoring=self._distance(rows) > enough,
            error=self._error(move, multipliers, np.where(active.at_bound, on_bounds, 0.0)),
        )

    def _error(self, move: np.ndarray, multipliers: np.ndarray, on_bounds: np.ndarray) -> float:
        stationarity = self._gradient + multipliers @ self._jacobian + on_bounds
        slackness = np.concatenate([multipliers * (self._jacobian @ move), on_bounds * move])
        scale = max(1.0, largest(self._gradient))
        optimality = max(largest(stationarity), largest(slackness)) / scale
        return max(self._distance(self._point.rows), optimality)

    def _distance(self, rows: np.ndarray) -> float:
        """The largest violation. That of a steep row is discounted, as rounding is larger there."""
        excess = rows - np.clip(rows, self._point.row_lower, self._point.row_upper)
        return largest(excess / np.maximum(1.0, 0.1 * np.linalg.norm(self._jacobian, axis=1)))


def _nearly_dependent(jacobian: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Those of the rows that almost repeat the others.

    Equations that are linearly dependent at their solutions are only nearly so beside them. Meeting
    each exactly would leave the objective no room, so a step does without them if it can.
    """
    if len(rows) < 2:
        return rows[:0]
    lengths = np.linalg.norm(jacobian[rows], axis=1) + np.finfo(float).tiny
    triangle, order = qr(jacobian[rows].T / lengths, mode="r", pivoting=True)
    return rows[order[np.count_nonzero(np.abs(triangle.diagonal()) > 1e-2) :]]


def _convex(hessian: np.ndarray, gradient: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """A positive definite Hessian that differs little along the active constraints.

    At a minimum only that part need be positive, and it alone sets the rate of convergence.
    """
    least = max(1e-10 * max(largest(gradient), largest(hessian)), 1e-14)
    across_floor = max(1e-3 * largest(gradient), least)
    if np.linalg.eigvalsh(hessian)[0] >= across_floor:
        return hessian
    across, along = _split(normals)
    along_floor = max(1e-3 * largest(gradient @ along), least)
    return _positive(hessian, across, across_floor) + _positive(hessian, along, along_floor)


def _split(normals: np.ndarray) -> list[np.ndarray]:
    """Orthonormal bases of the span of the normals, and of the rest."""
    lengths = np.linalg.norm(normals, axis=1)
    units = normals[lengths > 0] / lengths[lengths > 0, None]
    count = normals.shape[1]
    if len(units) == 0:
        return [np.empty((count, 0)), np.eye(count)]
    _, values, basis = svd(units, full_matrices=len(units) < count, lapack_driver="gesvd")
    return np.hsplit(basis.T, [np.count_nonzero(values > 1e-8)])


def _positive(hessian: np.ndarray, basis: np.ndarray, floor: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(basis.T @ hessian @ basis)
    directions = basis @ vectors
    return (directions * np.maximum(np.abs(values), floor)) @ directions.T

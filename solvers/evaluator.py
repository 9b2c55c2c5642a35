"""A program's functions on NumPy arrays, for the solvers that run outside CasADi."""

from __future__ import annotations

from typing import NamedTuple

import casadi
import numpy as np
from scipy import sparse

from .nlp import Nlp


class Linearization(NamedTuple):
    objective: float
    rows: np.ndarray
    gradient: np.ndarray
    jacobian: sparse.csc_array

    def is_finite(self) -> bool:
        parts = self.objective, self.rows, self.gradient, self.jacobian.data
        return all(np.isfinite(part).all() for part in parts)


class Evaluator:
    """Evaluates within the bounds, and counts the points visited."""

    def __init__(self, nlp: Nlp) -> None:
        self.nlp = nlp
        self.count = 0
        self._x = np.empty(0)
        self._values: tuple[float, np.ndarray] | None = None
        self._linearization: Linearization | None = None

    def values(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        self._visit(x)
        if self._values is None:
            objective, rows = self.nlp.functions.values(self._x, self.nlp.parameters)
            self._values = float(objective), _entries(rows)
        return self._values

    def linearization(self, x: np.ndarray) -> Linearization:
        self._visit(x)
        if self._linearization is None:
            outputs = self.nlp.functions.jacobian(self._x, self.nlp.parameters)
            self._linearization = _linearization(*outputs)
        return self._linearization

    def frozen_linearization(self, x: np.ndarray, curvature: np.ndarray) -> Linearization:
        self._visit(x)
        function = self.nlp.functions.frozen_jacobian
        return _linearization(*function(self._x, self.nlp.parameters, curvature))

    def curvature(self, x: np.ndarray) -> np.ndarray:
        self._visit(x)
        return _entries(self.nlp.functions.curvature(self._x, self.nlp.parameters))

    def hessian(self, x: np.ndarray, weight: float, multipliers: np.ndarray) -> sparse.csc_array:
        """The upper triangle of the Lagrangian's Hessian."""
        self._visit(x)
        function = self.nlp.functions.hessian
        return _matrix(function(self._x, self.nlp.parameters, weight, multipliers))

    def _visit(self, x: np.ndarray) -> None:
        x = np.clip(x, self.nlp.lower, self.nlp.upper)
        if not np.array_equal(x, self._x):
            self._x, self._values, self._linearization = x, None, None
            self.count += 1


def _entries(matrix: casadi.DM) -> np.ndarray:
    return np.array(matrix.nonzeros(), dtype=float)


def _matrix(matrix: casadi.DM) -> sparse.csc_array:
    starts, rows = matrix.sparsity().get_ccs()
    indices = np.array(rows, dtype=np.int32), np.array(starts, dtype=np.int32)
    return sparse.csc_array((_entries(matrix), *indices), shape=matrix.shape)


def _linearization(
    objective: casadi.DM, rows: casadi.DM, gradient: casadi.DM, jacobian: casadi.DM
) -> Linearization:
    return Linearization(float(objective), _entries(rows), _entries(gradient), _matrix(jacobian))

"""A program's functions on NumPy arrays, for the solvers that run outside CasADi."""

from __future__ import annotations

from typing import Any, NamedTuple

import casadi
import numpy as np
from scipy import sparse

from .buffered import Buffered
from .nlp import Nlp

Matrix = Any
"""A NumPy array if the program is small, since sparse arrays are slow to make; else a CSC array."""

_DENSE_UP_TO = 150


class FirstDerivatives(NamedTuple):
    objective: float
    rows: np.ndarray
    gradient: np.ndarray
    nonzeros: np.ndarray
    jacobian: Matrix

    def is_finite(self) -> bool:
        parts = self.objective, self.rows, self.gradient, self.nonzeros
        return all(np.isfinite(part).all() for part in parts)


class Evaluator:
    """Evaluates within the bounds, and counts the points visited."""

    def __init__(self, nlp: Nlp) -> None:
        self.nlp = nlp
        self.count = 0
        self._x = np.empty(0)
        self._values: tuple[float, np.ndarray] | None = None
        self._linearization: FirstDerivatives | None = None
        self._calls: dict[str, Buffered] = {}
        self._patterns: dict[str, _Pattern] = {}

    def values(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        self._visit(x)
        if self._values is None:
            objective, rows = self._call("values")
            self._values = float(objective[0]), rows
        return self._values

    def linearization(self, x: np.ndarray) -> FirstDerivatives:
        self._visit(x)
        if self._linearization is None:
            self._linearization = self._linearize("jacobian")
        return self._linearization

    def frozen_linearization(self, x: np.ndarray, curvature: np.ndarray) -> FirstDerivatives:
        self._visit(x)
        return self._linearize("frozen_jacobian", curvature)

    def curvature(self, x: np.ndarray) -> np.ndarray:
        self._visit(x)
        return self._call("curvature")[0]

    def hessian(self, x: np.ndarray, weight: float, multipliers: np.ndarray) -> np.ndarray:
        """The nonzeros of the upper triangle of the Lagrangian's Hessian."""
        self._visit(x)
        return self._call("hessian", weight, multipliers)[0]

    def matrix(self, name: str, nonzeros: np.ndarray) -> Matrix:
        """The last output of the named function, from its nonzeros."""
        if name not in self._patterns:
            function = getattr(self.nlp.functions, name)
            self._patterns[name] = _Pattern(function.sparsity_out(function.n_out() - 1))
        return self._patterns[name].filled(nonzeros)

    def _linearize(self, name: str, *more: np.ndarray) -> FirstDerivatives:
        objective, rows, gradient, nonzeros = self._call(name, *more)
        jacobian = self.matrix(name, nonzeros)
        return FirstDerivatives(float(objective[0]), rows, gradient, nonzeros, jacobian)

    def _call(self, name: str, *more: Any) -> list[np.ndarray]:
        if name not in self._calls:
            self._calls[name] = Buffered(getattr(self.nlp.functions, name))
        return self._calls[name](self._x, self.nlp.parameters, *more)

    def _visit(self, x: np.ndarray) -> None:
        x = np.clip(x, self.nlp.lower, self.nlp.upper)
        if not np.array_equal(x, self._x):
            self._x, self._values, self._linearization = x, None, None
            self.count += 1


class _Pattern:
    def __init__(self, sparsity: casadi.Sparsity) -> None:
        self._shape = sparsity.shape
        self._starts, self._rows = (np.array(x, dtype=np.int32) for x in sparsity.get_ccs())
        self._columns = np.repeat(np.arange(self._shape[1]), np.diff(self._starts))

    def filled(self, nonzeros: np.ndarray) -> Matrix:
        if self._shape[1] > _DENSE_UP_TO:
            return sparse.csc_array((nonzeros, self._rows, self._starts), shape=self._shape)
        matrix = np.zeros(self._shape)
        matrix[self._rows, self._columns] = nonzeros
        return matrix

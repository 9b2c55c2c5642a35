"""The records that every solver takes and gives."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import casadi
import numpy as np


class SolverSetupError(ValueError):
    """A solver is unknown or not installed, or refuses an option."""


class Functions:
    """The objective f(x, p) and the constraints g(x, p), with exact sparse derivatives.

    Derivatives are built on first use. A subclass may assemble them in its own way. The object
    outlives changes of p, bounds and start, so solvers keep what they build in `cache`.
    """

    def __init__(self, values: casadi.Function) -> None:
        self.values = values
        """The function from (x, p) to (f, g), both dense."""
        self.cache: dict[Any, Any] = {}

    @cached_property
    def jacobian(self) -> casadi.Function:
        """The function from (x, p) to f, g, the dense gradient of f and the sparse
        Jacobian of g.
        """
        x, p = self.values.sx_in()
        f, g = self.values(x, p)
        gradient = casadi.densify(casadi.gradient(f, x))
        return casadi.Function("jacobian", [x, p], [f, g, gradient, casadi.jacobian(g, x)])

    @cached_property
    def hessian(self) -> casadi.Function:
        """The function from (x, p, weight, multipliers) to the upper triangle of the Lagrangian's
        Hessian.
        """
        x, p = self.values.sx_in()
        f, g = self.values(x, p)
        weight, multipliers = casadi.SX.sym("weight"), casadi.SX.sym("multipliers", g.numel())
        hessian, _ = casadi.hessian(weight * f + casadi.dot(multipliers, g), x)
        return casadi.Function("hessian", [x, p, weight, multipliers], [casadi.triu(hessian)])

    @cached_property
    def curvature(self) -> casadi.Function:
        """The function from (x, p) to a dense column of the second derivatives that `jacobian`
        contains.

        Where constraints hold the gradient of a costly function, their Jacobian holds its Hessian.
        A plain program has none.
        """
        return casadi.Function("curvature", self.values.mx_in(), [casadi.MX(0, 1)])

    @cached_property
    def frozen_jacobian(self) -> casadi.Function:
        """As `jacobian`, but with the curvature as a third input and not evaluated."""
        x, p = self.values.mx_in()
        inputs = [x, p, casadi.MX.sym("curvature", 0)]
        return casadi.Function("frozen_jacobian", inputs, self.jacobian(x, p))

    @cached_property
    def formulas(self) -> casadi.Function:
        """`values` with no call of Python in it, so that it can be applied to SX symbols."""
        return self.values

    @cached_property
    def flat(self) -> casadi.Function:
        """`values` as one SX function."""
        return self.formulas.expand()


@dataclass(frozen=True)
class Nlp:
    """Minimize f(x, p) with lower <= x <= upper and row_lower <= g(x, p) <= row_upper.

    The last `dependent_count` variables are defined by the last `dependent_count` rows, which
    are equations, and have no bounds.
    """

    functions: Functions
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    parameters: np.ndarray = field(default_factory=lambda: np.empty(0))
    dependent_count: int = 0
    warm: bool = False
    """Whether the start is close to the solution, so that a solver should stay near it."""

    def infeasibility(self, rows: np.ndarray) -> float:
        """The largest violation of the rows' limits."""
        return float(np.max(np.maximum(self.row_lower - rows, rows - self.row_upper), initial=0.0))


@dataclass(frozen=True)
class Progress:
    iteration: int
    objective: float
    infeasibility: float


@dataclass(frozen=True)
class Settings:
    """What reaches every solver. `options` are the solver's own."""

    max_iterations: int = 300
    time_limit: float | None = None
    callback: Callable[[Progress], object] | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    verbose: bool = False


Status = Literal["converged", "infeasible", "iteration_limit", "time_limit", "failed"]


@dataclass(frozen=True)
class Solution:
    """A solver's last iterate. The Lagrangian is f + multipliers . g."""

    status: Status
    message: str
    x: np.ndarray
    multipliers: np.ndarray | None
    iterations: int
    evaluations: int

"""A program near one analysed design, seen as a function of the designs alone."""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any

import numpy as np

from ...algebra.assembly import Assembly
from ...algebra.graph import of_kind
from ...algebra.kernel import run_once
from ...algebra.linear import Sparse
from ...algebra.state import State
from ...numerics.differences import (
    BLACK_BOX_STEP,
    CENTRAL_STEP,
    central_difference,
    step_at,
)
from ...reliability.black_box.function import in_mode
from ...reliability.black_box.template import BlackBoxTemplate, HeldPoint
from ...reliability.form.limit_state import BetaPoint
from ...scope import current_scope
from ...solvers.buffered import dense
from .model import Model


class Linearization:
    """The values and first derivatives of the program at one design.

    The free variables are the designs and the epigraph variables. The limits are the rows that do
    not define an unknown. The Lagrangian is the cost minus the multipliers times the rows.
    """

    def __init__(self, model: Model, state: State) -> None:
        self.model, self.state = model, state
        self._scope = current_scope()
        self.assembly: Assembly = model.assembly(state)
        self.x, self.data = self.assembly.point(state)
        self.parameters = self.assembly.scaled(self.data)
        self.free = self.assembly.free_count
        self.limits = self.assembly.row_count + sum(self.assembly.epigraph_sizes)
        self.is_equation = np.zeros(self.limits, dtype=bool)
        self.is_equation[: len(model.constraints)] = [x.is_equation for x in model.canonical.rows]
        self.row_scales = np.ones(self.limits)
        """What each limit is divided by. It changes with the state, and the multipliers with it."""
        self.row_scales[: self.assembly.row_count] = model.row_scales(state)
        unbounded = np.full(len(self.x) - len(model.designs), np.inf)
        self.lower = np.concatenate([model.lower, -unbounded])
        self.upper = np.concatenate([model.upper, unbounded])
        if idle := model.idle(state):
            (places,) = np.nonzero([design in idle for design in model.designs])
            self.lower[places] = self.upper[places] = self.x[places]

        function = self.assembly.functions.jacobian
        cost, self.rows, self.gradient, nonzeros = run_once(function, self.x, self.parameters)
        self.cost = float(cost[0])
        self.jacobian = Sparse(function.sparsity_out(3), nonzeros)
        numbers = (self.x, cost, self.rows, self.gradient, nonzeros)
        self.is_finite = all(np.isfinite(part).all() for part in numbers)

    def held_points(self) -> list[HeldPoint]:
        """The points at which the program evaluates limit states with black boxes.

        A limit state that seems too safe to be in the program is represented by its medians.
        """
        met: list[HeldPoint] = []
        if self.assembly.opaque:
            with in_mode(held_points=met):
                self.assembly.values(self.x, self.data)
        points = list({(x.template, x.row.tobytes()): x for x in met}.values())
        for source in of_kind(BetaPoint, self.model.sources):
            surface = source.limit_state.surface()
            if isinstance(template := surface.template, BlackBoxTemplate):
                inputs = surface.deterministic_values(self.state, {}, 1)[0]
                own = [i for i, point in enumerate(points) if point.belongs_to(template, inputs)]
                for index in own if self.state.begun(source).needed else ():
                    points[index] = points[index]._replace(is_needed=True)
                if not own:
                    points.append(
                        HeldPoint(template, np.append(np.zeros(template.u_count), inputs))
                    )
        return [point for point in points if np.isfinite(point.row).all()]

    def sizes(self, of_designs: np.ndarray) -> np.ndarray:
        """A size for every variable. That of an epigraph variable follows from its constraints."""
        sizes = np.ones(len(self.x))
        count, first = len(of_designs), self.assembly.row_count
        sizes[:count], sizes[count : self.free] = of_designs, 0.0
        for place, length in enumerate(self.assembly.epigraph_sizes, start=count):
            norms = self.jacobian.row_norms(sizes)[first : first + length]
            sizes[place] = max(norms.max(), abs(self.x[place])) or 1.0
            first += length
        return sizes

    def lagrangian(self, multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient of the Lagrangian by the free variables, and the multipliers of all rows."""
        matrix, count = self.jacobian.matrix, self.assembly.dependent_count
        full = np.concatenate([multipliers, np.zeros(count)])
        direct = self.gradient - matrix.T @ full
        full[self.limits :] = self.jacobian.solve_corner(direct[self.free :], transposed=True)
        return (self.gradient - matrix.T @ full)[: self.free], full

    @cached_property
    def prices(self) -> np.ndarray:
        """The total derivative of the cost by each design."""
        return self.lagrangian(np.zeros(self.limits))[0][: len(self.model.designs)]

    def sizes_by_cost(self) -> np.ndarray:
        """The size at which each design would cost as much as all do now; zero if it is free."""
        design = np.abs(self.x[: len(self.model.designs)])
        prices = np.abs(self.prices) if self.is_finite else 0 * design
        with np.errstate(all="ignore"):
            return np.nan_to_num((prices @ design) / prices, nan=0, posinf=0)

    @cached_property
    def tangents(self) -> Any:
        """The derivatives of all variables by the free ones."""
        return self.jacobian.tangents(self.free)

    def row_gradients(self, rows: np.ndarray) -> np.ndarray:
        """The total derivatives of some rows by the free variables."""
        return dense(self.jacobian.matrix[rows] @ self.tangents)

    def hessian(self, multipliers: np.ndarray) -> np.ndarray:
        """The Hessian of the Lagrangian by the free variables, given the multipliers of
        all rows.
        """
        function = self.assembly.functions.hessian
        (nonzeros,) = run_once(function, self.x, self.parameters, np.ones(1), -multipliers)
        upper = Sparse(function.sparsity_out(0), nonzeros)
        halved = np.where(upper.rows == upper.columns, nonzeros / 2, nonzeros)
        half = Sparse(function.sparsity_out(0), halved).matrix
        reduced = dense(self.tangents.T @ (half @ self.tangents))
        return reduced + reduced.T

    def by_parameters(self, multipliers: np.ndarray) -> dict[str, float]:
        """The derivative of the optimal cost by each parameter, which is that of the Lagrangian."""
        # The scope of the solve has the derivatives of black boxes, which would cost new runs.
        with self._scope.entered():
            return self._by_parameters(multipliers)

    def _by_parameters(self, multipliers: np.ndarray) -> dict[str, float]:
        assembly, weights = self.assembly, np.concatenate([[1.0], -multipliers])
        derivatives = assembly.by_parameters(self.x, self.data, weights)

        def lagrangian(index: int, value: float) -> float:
            data = self.data.copy()
            data[index] = value
            return weights @ assembly.values(self.x, data)

        found = {}
        for index, parameter in enumerate(assembly.parameters):
            derivative, x = derivatives[index], self.data[index]
            if not np.isfinite(derivative):  # a kernel gives no derivative by this parameter
                step = step_at(x, BLACK_BOX_STEP if assembly.opaque else CENTRAL_STEP)
                derivative = central_difference(
                    partial(lagrangian, index), x, step, lagrangian(index, x)
                )
            if np.isfinite(derivative):
                found[parameter.name] = float(derivative)
        return found

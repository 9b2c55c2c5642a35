"""Piecewise Chebyshev interpolation over age, on arrays and inside a program."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import casadi
import numpy as np
from numpy.polynomial import chebyshev

from ...algebra.kernel import Kernel
from ...algebra.operation import Operation
from ...algebra.program import Program

DEGREE = 16
NEARLY_ZERO = 1e-60  # added to a relative age, so that its powers have finite derivatives

_NODES = -np.cos(np.pi * np.arange(DEGREE + 1) / DEGREE)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, DEGREE))
_RUNNING = chebyshev.chebvander(_NODES[1:], DEGREE + 1) @ chebyshev.chebint(_TO_SERIES, lbnd=-1)
_STEPS = np.diff(_RUNNING, axis=0, prepend=0.0)
_DERIVATIVES = chebyshev.chebvander(_NODES, DEGREE - 1) @ chebyshev.chebder(_TO_SERIES)
_END_DERIVATIVES = chebyshev.chebvander([-1.0, 1.0], DEGREE - 1) @ chebyshev.chebder(_TO_SERIES)


@dataclass(frozen=True, eq=False)
class AgeGrid:
    """Panels between `edges` on the axis log(1 + (age / scale)^power).

    That axis straightens both a start like sqrt(age) and a tail that runs over decades.
    """

    scale: float
    power: float
    edges: np.ndarray

    @classmethod
    def between(cls, first: float, last: float, scale: float, power: float, panels: int) -> AgeGrid:
        ends = np.log1p((np.array([first, last]) / scale) ** power)
        return cls(scale, power, np.linspace(ends[0], ends[1], panels + 1))

    @property
    def panels(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def ages(self) -> np.ndarray:
        """The nodes. Neighbouring panels share one."""
        inner = self.edges[:-1, None] + np.diff(self.edges)[:, None] * (_NODES[:-1] + 1) / 2
        relative = np.expm1(np.append(inner, self.edges[-1])) ** (1 / self.power)
        return self.scale * np.maximum(relative, NEARLY_ZERO)

    @cached_property
    def widths(self) -> np.ndarray:
        """The derivative of age by each panel's own coordinate, at its nodes."""
        raised = (self.ages / self.scale) ** self.power
        by_place = self.ages * (1 + raised) / (self.power * raised)
        return self.by_panel(by_place) * np.diff(self.edges)[:, None] / 2

    @property
    def node_widths(self) -> np.ndarray:
        """The `widths` that go with the `differences`."""
        return np.append(self.widths[:, :-1], self.widths[-1, -1])

    def by_panel(self, values: np.ndarray) -> np.ndarray:
        return np.lib.stride_tricks.sliding_window_view(values, DEGREE + 1)[::DEGREE]

    def series(self, values: np.ndarray) -> np.ndarray:
        """The Chebyshev coefficients, one row for each panel."""
        return self.by_panel(values) @ _TO_SERIES.T

    def errors(self, values: np.ndarray) -> np.ndarray:
        """The estimated error of interpolation in each panel."""
        return tails(self.by_panel(values))

    def differences(self) -> np.ndarray:
        """The matrix that gives each node's derivative by its panel's own coordinate.

        A node that two panels share belongs to the later one.
        """
        matrix = np.zeros((len(self.ages), len(self.ages)))
        for first in range(0, len(self.ages) - 1, DEGREE):
            matrix[first] = 0.0
            matrix[first : first + DEGREE + 1, first : first + DEGREE + 1] = _DERIVATIVES
        return matrix

    def split(self, chosen: np.ndarray) -> AgeGrid:
        middles = (self.edges[:-1] + self.edges[1:])[chosen] / 2
        return replace(self, edges=np.sort(np.append(self.edges, middles)))

    @property
    def parameters(self) -> np.ndarray:
        """The scale, the power and the edges in one vector, as a program holds them."""
        return np.concatenate([[self.scale, self.power], self.edges])


def tails(rows: np.ndarray) -> np.ndarray:
    """The size of the last Chebyshev coefficients, from each panel's values in a row."""
    return np.abs(rows @ _TO_SERIES[-2:].T).max(axis=1)


def running_sums(rows: np.ndarray) -> np.ndarray:
    """The integral up to each node, from each panel's integrand in a row."""
    return np.cumsum(np.append(0.0, rows @ _STEPS.T))


@cache
def steps_kernel() -> Kernel:
    """The kernel that maps one panel's integrand to its integrals between neighbouring nodes."""
    integrand = casadi.SX.sym("integrand", DEGREE + 1)
    return Kernel(integrand, casadi.mtimes(casadi.DM(_STEPS), integrand))


class Interpolant:
    """Values at a grid's nodes as a function of age, continued straight beyond the grid."""

    def __init__(self, grid: AgeGrid, values: np.ndarray) -> None:
        self._grid = grid
        self._series = grid.series(values).T
        self._derivatives = chebyshev.chebder(self._series)
        self._end_derivatives = grid.by_panel(values) @ _END_DERIVATIVES.T

    def value(self, age: Any) -> Any:
        panel, local, _ = self._locate(age)
        inside = np.clip(local, -1, 1)
        beyond = (local - inside) * self._end_derivatives[panel, (local > 0).astype(int)]
        return chebyshev.chebval(inside, self._series[:, panel], tensor=False) + beyond

    def derivative(self, age: Any) -> Any:
        panel, local, stretch = self._locate(age)
        inside = np.clip(local, -1, 1)
        return stretch * chebyshev.chebval(inside, self._derivatives[:, panel], tensor=False)

    def _locate(self, age: Any) -> tuple[Any, Any, Any]:
        """The panel, the coordinate in it, and that coordinate's derivative by age."""
        grid = self._grid
        place, stretch = _axis(np.maximum(age, 0.0), grid.scale, grid.power, np.log1p)
        panel = np.searchsorted(grid.edges[1:-1], place)
        half = np.diff(grid.edges)[panel] / 2
        return panel, (place - grid.edges[panel]) / half - 1, stretch / half


@dataclass(frozen=True)
class LoweredInterpolant:
    """The same function of a program's node `values`; `grid` holds the grid's `parameters`."""

    program: Program
    grid: casadi.SX
    values: casadi.SX

    def value(self, age: casadi.SX) -> casadi.SX:
        return self._call(age, derivative=False)

    def derivative(self, age: casadi.SX) -> casadi.SX:
        return self._call(age, derivative=True)

    def _call(self, age: casadi.SX, derivative: bool) -> casadi.SX:
        shared = casadi.repmat(casadi.vertcat(self.values, self.grid), 1, age.numel())
        kernel = _kernel(self.values.numel() // DEGREE, derivative)
        outputs = self.program.call(kernel, casadi.vertcat(casadi.vec(age).T, shared))
        return casadi.reshape(outputs, *age.shape)


def _axis(age: Any, scale: Any, power: Any, log1p: Any) -> tuple[Any, Any]:
    """The place on a grid's axis, and its derivative by age."""
    relative = age / scale + NEARLY_ZERO
    raised = relative**power
    return log1p(raised), power * raised / (relative * scale * (1 + raised))


@cache
def _kernel(panels: int, derivative: bool) -> Kernel:
    age, place = casadi.SX.sym("age"), casadi.SX.sym("place")
    values, data = casadi.SX.sym("values", panels * DEGREE + 1), casadi.SX.sym("grid", panels + 3)
    # The panel is not picked by a branch. Instead, each panel adds its rise up to the place.
    total = values[0]
    for panel in range(panels):
        own = values[panel * DEGREE : (panel + 1) * DEGREE + 1]
        local = 2 * (place - data[panel + 2]) / (data[panel + 3] - data[panel + 2]) - 1
        inside = casadi.fmin(casadi.fmax(local, -1), 1)
        total += casadi.dot(own - own[0], _lagrange()(inside))
        end_derivatives = casadi.mtimes(casadi.DM(_END_DERIVATIVES), own)
        if panel == 0:
            total += end_derivatives[0] * (casadi.fmin(local, -1) + 1)
        if panel == panels - 1:
            total += end_derivatives[1] * (casadi.fmax(local, 1) - 1)
    position, stretch = _axis(casadi.fmax(age, 0), data[0], data[1], casadi.log1p)
    if derivative:
        total = stretch * casadi.jacobian(total, place)
    variables = casadi.vertcat(age, values, data[:2])
    return Kernel(variables, casadi.substitute(total, place, position), data[2:])


@cache
def _lagrange() -> casadi.Function:
    """The basis as products, which unlike the barycentric form have no pole at a node."""
    x = casadi.SX.sym("x")
    gaps = casadi.vertsplit(x - casadi.DM(_NODES))
    before, after = [casadi.SX(1)], [casadi.SX(1)]
    for index in range(DEGREE):
        before.append(before[-1] * gaps[index])
        after.append(after[-1] * gaps[-1 - index])
    sizes = (_NODES[:, None] - _NODES + np.eye(DEGREE + 1)).prod(axis=1)
    basis = casadi.vcat(before) * casadi.vcat(after[::-1]) * casadi.DM(1 / sizes)
    return casadi.Function("lagrange", [x], [basis])


def _value(interpolant: Any, age: Any) -> Any:
    return interpolant.value(age)


def _derivative(interpolant: Any, age: Any) -> Any:
    return interpolant.derivative(age)


# The first operand of these stands for an interpolant, not for a number.
INTERPOLATE = Operation("interpolate", _value, _value, module=__name__)
DERIVATIVE = Operation("derivative", _derivative, _derivative, module=__name__)

"""How the processes of a model move a point of the standard normal space.

An independent process moves along its own axis. A correlated one moves in the direction that
leaves all other variables unchanged, so no result depends on the order of the variables.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from ...algebra.expression import Constant, Expression, as_expression, is_formula, walk
from ...algebra.functions import sqrt
from ...algebra.state import evaluate
from ...algebra.substitute import substitute
from ...algebra.variables import UVariable
from ...stochastic.processes import DifferentiableProcess, JumpProcess, processes_in, variables_in
from ...stochastic.variable import RandomVariable

Vector = dict[UVariable, Expression]
Alpha = Callable[[UVariable], Expression]

# |alpha| has a corner at zero. Rounding it off over this width keeps all derivatives finite,
# and raises a rate by less than 1e-8 of itself where |alpha| > 0.01.
ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Jump:
    """`rate` times per unit of time, the coordinate along the unit `direction` is drawn anew."""

    u_variable: UVariable
    rate: Expression
    direction: Vector

    def share(self, alpha: Alpha) -> Expression:
        """The part of the unit vector `alpha` that a jump renews."""
        return _along(self.direction, alpha)


@dataclass(frozen=True, eq=False)
class Drift:
    """A differentiable process moves the point at `velocity` times `axis @ W`.

    W is a standard normal vector that all processes share, so their derivatives are correlated
    as they themselves are.
    """

    axis: Vector
    velocity: Vector


class Motion:
    """The jumps and the smooth movement of the processes in some state functions."""

    def __init__(self, formulas: Sequence[Expression]) -> None:
        self.processes = processes_in(formulas)
        self.smooth = [x for x in self.processes if isinstance(x, DifferentiableProcess)]
        self._formulas = formulas

    @cached_property
    def jumps(self) -> list[Jump]:
        return [
            Jump(x.variable.u_variable, x.rate, _unit(self._own_direction(x.variable)))
            for x in self.processes
            if isinstance(x, JumpProcess)
        ]

    @cached_property
    def drifts(self) -> dict[DifferentiableProcess, Drift]:
        drifts = {}
        for process in self.smooth:
            direction = self._own_direction(process.variable)
            velocity = _plus({}, process.omega / _dot(direction, direction), direction)
            drifts[process] = Drift(self._axis(process.variable), velocity)
        return drifts

    def frequency(self, alpha: Alpha, processes: Sequence[DifferentiableProcess]) -> Expression:
        """The standard deviation of the velocity that the processes cause along `alpha`."""
        total: Vector = {}
        for drift in (self.drifts[process] for process in processes):
            total = _plus(total, _along(drift.velocity, alpha), drift.axis)
        floor = sum((ROUNDING * process.omega) ** 2 for process in processes)
        return sqrt(_dot(total, total) + floor)

    @cached_property
    def _axes(self) -> dict[UVariable, Vector]:
        return {x.u_variable: _coefficients(x.standard) for x in variables_in(self._formulas)}

    def _axis(self, variable: RandomVariable) -> Vector:
        return self._axes[variable.u_variable]

    def _own_direction(self, variable: RandomVariable) -> Vector:
        """The part of the variable's axis that is at right angles to all other axes."""
        basis: list[Vector] = []
        for axis in [*self._relatives(variable), self._axis(variable)]:
            for earlier in basis:
                axis = _plus(axis, -_dot(axis, earlier) / _dot(earlier, earlier), earlier)
            basis.append(axis)
        return basis[-1]

    def _relatives(self, variable: RandomVariable) -> list[Vector]:
        """The axes of the variables that a chain of correlations ties to this one."""
        others = {x: axis for x, axis in self._axes.items() if x is not variable.u_variable}
        reached, relatives = set(self._axis(variable)), []
        while tied := [x for x, axis in others.items() if not reached.isdisjoint(axis)]:
            for u_variable in tied:
                relatives.append(others.pop(u_variable))
                reached.update(relatives[-1])
        return relatives


def _coefficients(linear: Expression) -> Vector:
    u_variables = [node for node in walk([linear], is_formula) if isinstance(node, UVariable)]
    return {
        x: _folded(substitute(linear, {other: float(other is x) for other in u_variables}))
        for x in u_variables
    }


def _folded(formula: Expression) -> Expression:
    if all(is_formula(node) or isinstance(node, Constant) for node in walk([formula])):
        return Constant(float(evaluate([formula], {})[0]))
    return formula


def _along(direction: Vector, alpha: Alpha) -> Expression:
    return as_expression(sum(weight * alpha(x) for x, weight in direction.items()))


def _dot(first: Vector, second: Vector) -> Expression:
    return as_expression(sum(first[x] * second[x] for x in first if x in second))


def _plus(first: Vector, factor: Expression, second: Vector) -> Vector:
    return first | {
        u_variable: first.get(u_variable, 0) + factor * x for u_variable, x in second.items()
    }


def _unit(vector: Vector) -> Vector:
    return _plus({}, 1 / sqrt(_dot(vector, vector)), vector)

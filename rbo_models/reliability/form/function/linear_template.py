"""Limit states that hold linear systems, which are factorized numerically at each point."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import casadi
import numpy as np

from ....algebra.equations.derivatives import (
    Adjoint,
    Equations,
    Evaluation,
    ImplicitFunction,
    symmetric_part,
)
from ....algebra.equations.kernel import NumericKernel
from ....algebra.equations.matrix import LastCall
from ....algebra.equations.system import LinearSystem
from ....algebra.kernel import Kernel
from .structure import Structure
from .template import OfRows, Template

_THIRD_ORDER_STEP = 1e-5  # in standard deviations

# The outputs of `LinearSystemTemplate.function`.
_SIDES, _SIGNATURE, _G = slice(-2), slice(-2, -1), slice(-1, None)


class _TracedSolution(list[casadi.SX]):
    """The symbols that stand for the solution of a system while a formula is traced."""

    def __init__(self, system: LinearSystem, terms: Sequence[casadi.SX]) -> None:
        unknowns = casadi.SX.sym("unknown", system.size)
        super().__init__(casadi.vertsplit(unknowns))
        self.equations = Equations(system, casadi.vcat(terms), unknowns)


class LinearSystemTemplate(Template):
    has_linear_systems = True

    def __init__(self, structure: Structure) -> None:
        super().__init__(structure)
        operations: list[Any] = [operation for operation, _ in structure.steps]
        condition = max(x.matrix.condition for x in operations if isinstance(x, LinearSystem))
        # Rounding errors grow with the condition number, and a search cannot go below them.
        self.tolerance = min(max(1e-8, 1e-15 * condition), 1e-5)

    def _apply(self, operation: Any, values: list[casadi.SX], register: int) -> Any:
        if isinstance(operation, LinearSystem):
            return _TracedSolution(operation, values)
        return operation.symbolic(*values)

    def _function(
        self, inputs: casadi.SX, registers: Sequence[Any], outputs: Sequence[casadi.SX]
    ) -> ImplicitFunction:
        systems = {id(x): x.equations for x in registers if isinstance(x, _TracedSolution)}
        return ImplicitFunction(inputs, list(systems.values()), casadi.vcat(outputs))

    @cached_property
    def function(self) -> ImplicitFunction:
        """The two sides of each kink, the signature of the denominators, and g."""
        registers, sides = self._traced
        g, signature = self._g_and_signature()
        outputs = [*(side for pair in sides for side in pair), signature, g]
        return self._function(self._inputs, registers, outputs)

    @cached_property
    def in_formulas(self) -> Template:
        return Template(self.structure)

    def _of_rows(self, read: Callable[[Evaluation], list[np.ndarray]], order: int) -> OfRows:
        function = self.function
        each = function.width * self.u_count * (order == 2)
        return lambda rows: function.in_batches(rows, read, each)

    @cached_property
    def values(self) -> OfRows:
        def read(at: Evaluation) -> list[np.ndarray]:
            # The determinant of a matrix counts as a denominator too. Irrational weights keep two
            # changes from cancelling.
            changes = sum(x.signatures * np.sqrt(i + 0.1) for i, x in enumerate(at.factors))
            return [at.values[:, _G], at.values[:, _SIGNATURE] + np.reshape(changes, (-1, 1))]

        return self._of_rows(read, 0)

    @cached_property
    def first_order(self) -> OfRows:
        def read(at: Evaluation) -> list[np.ndarray]:
            return [at.values[:, _G], _Derivatives(at, range(self.u_count)).gradient]

        return self._of_rows(read, 1)

    @cached_property
    def second_order(self) -> OfRows:
        def read(at: Evaluation) -> list[np.ndarray]:
            found = _Derivatives(at, range(self.u_count))
            return [at.values[:, _G], found.gradient, found.hessian()]

        return self._of_rows(read, 2)

    @cached_property
    def sides(self) -> OfRows:
        def read(at: Evaluation) -> list[np.ndarray]:
            return [at.values[:, _SIDES], at.jacobian(range(self.u_count))[:, _SIDES]]

        return self._of_rows(read, 2)

    def side_values(self, rows: np.ndarray) -> np.ndarray:
        return self.function.in_batches(rows, lambda at: [at.values[:, _SIDES]])[0]

    @cached_property
    def kernel(self) -> Kernel:
        return _GradientKernel(self, self.function, 0, lambda: self.in_formulas.kernel)

    @cached_property
    def corner_kernel(self) -> Kernel:
        weights = casadi.SX.sym("weights", self.kink_count)
        registers, sides = self._trace(weights)
        outputs = [*(first - second for first, second in sides), registers[self.structure.output]]
        function = self._function(casadi.vertcat(weights, self._inputs), registers, outputs)
        return _GradientKernel(self, function, len(sides), lambda: self.in_formulas.corner_kernel)


class _GradientKernel(NumericKernel):
    """A template's `kernel` or `corner_kernel`: the gaps of the kinks, g, and its gradient by u.

    The function's outputs end with those gaps and g. Its inputs are a weight for each gap, then u,
    and then the deterministic inputs. A plain kernel has no gaps.
    """

    def __init__(
        self,
        template: Template,
        function: ImplicitFunction,
        gaps: int,
        in_formulas: Callable[[], Kernel],
    ) -> None:
        size = template.u_count
        variables = gaps + size + template.structure.moving_count
        super().__init__(variables, function.input_count, gaps + 1 + size, size)
        self._function, self._in_formulas = function, in_formulas
        self._gaps, self._variables, self._u = gaps, range(variables), slice(gaps, gaps + size)
        self._last: LastCall[_Derivatives] = LastCall()

    def in_formulas(self) -> Kernel:
        return self._in_formulas()

    def _at(self, rows: np.ndarray) -> _Derivatives:
        """The derivatives at a point.

        They are kept, since a solver asks for the values, the Jacobian and the Hessian there in
        turn.
        """
        return self._last.get(rows, lambda x: _Derivatives(self._function.at(x), self._variables))

    def values_at(self, rows: np.ndarray) -> np.ndarray:
        found = self._at(rows)
        values = found.at.values[:, -1 - self._gaps :]
        return np.concatenate([values, found.gradient[:, self._u]], axis=1)

    def value_jacobian_at(self, rows: np.ndarray) -> np.ndarray:
        found = self._at(rows)
        return found.at.jacobian(self._variables) if self._gaps else found.gradient[:, None]

    def jacobians_at(self, rows: np.ndarray) -> np.ndarray:
        return np.concatenate(
            [self.value_jacobian_at(rows), self._at(rows).kept_hessian[:, self._u]], axis=1
        )

    def hessians_at(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        found = self._at(rows)
        own, direction = np.split(weights, [self._gaps + 1], axis=1)
        if self._gaps:
            total = found.at.hessian(found.at.adjoint(own), self._variables)
        else:
            total = own[:, :, None] * found.kept_hessian
        # The gradient's Hessian is a third derivative of g, needed in one direction only. It is
        # a difference of exact Hessians. It steers a solver's steps, and defines no solution.
        lengths = np.linalg.norm(direction, axis=1, keepdims=True)
        if not lengths.any():
            return total
        moved = rows.copy()
        moved[:, self._u] += _THIRD_ORDER_STEP * direction / np.where(lengths > 0, lengths, 1.0)
        beside = _Derivatives(self._function.at(moved), self._variables).hessian()
        return total + lengths[:, :, None] / _THIRD_ORDER_STEP * (beside - found.kept_hessian)


class _Derivatives:
    """The gradient and the Hessian of g, each worked out when it is first needed."""

    def __init__(self, at: Evaluation, variables: range) -> None:
        self.at, self.variables = at, variables

    @cached_property
    def adjoint(self) -> Adjoint:
        weights = np.zeros(self.at.values.shape)
        weights[:, -1] = 1.0
        return self.at.adjoint(weights)

    @property
    def gradient(self) -> np.ndarray:
        return self.adjoint.gradient[:, self.variables.start : self.variables.stop]

    def hessian(self) -> np.ndarray:
        return self.at.hessian(self.adjoint, self.variables)

    kept_hessian = cached_property(hessian)


class FixedPointsKernel(NumericKernel):
    """Many limit states, each at a fixed point, as functions of the design-dependent inputs that
    they share.

    One Hessian serves for them all, where a kernel for each would need one for each. `places` gives
    each template's design-dependent inputs among the variables. The data are each one's u and other
    deterministic inputs in turn.
    """

    def __init__(
        self, templates: Sequence[LinearSystemTemplate], places: Sequence[np.ndarray]
    ) -> None:
        self._templates, self._places = templates, places
        count = 1 + max(int(own.max()) for own in places)
        widths = [x.function.input_count - x.structure.moving_count for x in templates]
        self._ends = count + np.cumsum([0, *widths])
        super().__init__(count, int(self._ends[-1]), len(templates))
        self._last: LastCall[list[_Derivatives]] = LastCall()

    def _at(self, rows: np.ndarray) -> list[_Derivatives]:
        return self._last.get(rows, self._evaluate)

    def _evaluate(self, rows: np.ndarray) -> list[_Derivatives]:
        found = []
        for index, template in enumerate(self._templates):
            data = rows[:, self._ends[index] : self._ends[index + 1]]
            u, fixed = data[:, : template.u_count], data[:, template.u_count :]
            inputs = np.concatenate([u, rows[:, self._places[index]], fixed], axis=1)
            moving = range(template.u_count, template.structure.first_fixed)
            found.append(_Derivatives(template.function.at(inputs), moving))
        return found

    def values_at(self, rows: np.ndarray) -> np.ndarray:
        return np.concatenate([found.at.values[:, _G] for found in self._at(rows)], axis=1)

    def jacobians_at(self, rows: np.ndarray) -> np.ndarray:
        jacobians = np.zeros((len(rows), self.output_count, self.variable_count))
        for index, found in enumerate(self._at(rows)):
            jacobians[:, index, self._places[index]] = found.gradient
        return jacobians

    def hessians_at(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        # Most limit states have the same deterministic inputs, and their Hessians are added before
        # placing them.
        sums: dict[tuple[int, ...], np.ndarray] = {}
        for index, found in enumerate(self._at(rows)):
            if weights[:, index].any():
                key = tuple(self._places[index].tolist())
                adjoint = found.adjoint.times(weights[:, index, None])
                hessian = found.at.unsymmetric_hessian(adjoint, found.variables)
                sums[key] = np.add(hessian, sums.get(key, 0.0), out=hessian)
        total = np.zeros((len(rows), self.variable_count, self.variable_count))
        for places, hessian in sums.items():
            total[:, np.array(places)[:, None], places] += hessian
        return symmetric_part(total)

    def in_formulas(self) -> Kernel:
        inputs = casadi.SX.sym("inputs", self.input_count)
        variables, *data = casadi.vertsplit(inputs, [0, *self._ends.tolist()])
        outputs = [
            x.in_formulas.fixed_point_kernel.value(casadi.vertcat(variables[at.tolist()], own))
            for x, at, own in zip(self._templates, self._places, data, strict=True)
        ]
        return Kernel(variables, casadi.vcat(outputs), casadi.vcat(data))

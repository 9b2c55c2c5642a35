"""The derivatives of a reliability index by designs, parameters and moments.

Beta changes as g does at the fixed design point u, over the length of g's gradient (Kuschel &
Rackwitz 1998, section 3.2). One reverse pass gives g's derivatives by all that it holds.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...algebra.annotations import Guard
from ...algebra.expression import Constant, Expression, is_formula, walk
from ...algebra.gradient import Gradient
from ...algebra.graph import dependents, formula_inputs, sources_by_depth
from ...algebra.state import State, evaluate
from ...algebra.variables import BoundVariable, Input, UVariable
from ...errors import ModelError
from ...numerics.differences import CENTRAL_STEP, central_difference, step_at
from ...stochastic.moment_derivatives import MomentDerivatives, correlation_derivatives, parts_of
from ...stochastic.variable import RandomVariable
from .function.surface import Surface

Derivatives = dict[str, tuple[float, float]]
"""By name, a value and the derivative of beta by it."""

_OFFSET_UNIT = 2.0**-80  # so small that a black box does not take an offset for scatter


@dataclass
class Sensitivity:
    """`g` is zero at the design point `u`, and its gradient there has the length
    `gradient_norm`.
    """

    g: Expression
    u: Mapping[Any, float]
    beta: float
    gradient_norm: float
    state: State

    @cached_property
    def derivatives(self) -> Derivatives:
        """The derivatives that exist.

        A square root, for example, has none where its argument is zero.
        """
        nodes = walk([self.g], is_formula)
        variables = [node for node in nodes if isinstance(node, RandomVariable)]
        ends = [
            x for x in nodes if not is_formula(x) and not isinstance(x, Constant | BoundVariable)
        ]
        with np.errstate(all="ignore"):
            partials = self._partials(nodes, [*ends, *variables])
            found = self._by_inputs(ends, partials) | self._by_moments(nodes, variables, partials)
        return {
            name: (x, derivative + 0.0)
            for name, (x, derivative) in found.items()
            if math.isfinite(derivative)
        }

    def _partials(
        self, nodes: Sequence[Expression], chosen: Sequence[Expression]
    ) -> dict[Expression, float]:
        """The derivative of beta by an offset that is added to each of the chosen nodes.

        The offsets are treated as further random variables. So the derivatives come from g's
        template, which can pass through linear systems and black boxes.
        """
        offsets = {node: UVariable("offset") for node in chosen}
        twins: dict[Expression, Expression] = {}
        for node in nodes:
            twin = node
            if is_formula(node) and not twins.keys().isdisjoint(node.operands):
                twin = twins[node] = copy.copy(node)
                twin.operands = tuple(twins.get(x, x) for x in node.operands)
            if node in offsets:
                twins[node] = twin + _OFFSET_UNIT * offsets[node]
        surface = Surface(twins.get(self.g, self.g))
        at = [[self.u.get(x, 0.0) for x in surface.u_variables]]
        row = np.hstack([at, surface.deterministic_values(self.state, {}, 1)])
        gradient = surface.template.first_order(row)[1][0] / _OFFSET_UNIT / self.gradient_norm
        by_u_variable = dict(zip(surface.u_variables, gradient.tolist(), strict=True))
        return {node: by_u_variable[offset] for node, offset in offsets.items()}

    def _by_inputs(self, ends: Sequence[Expression], partials: Mapping[Any, float]) -> Derivatives:
        inputs = [node for node in walk([self.g]) if isinstance(node, Input)]
        derivatives = np.array([partials.get(node, 0.0) for node in inputs])
        for measure in (node for node in ends if not isinstance(node, Input)):
            derivatives += partials[measure] * self._through(measure, inputs)
        return {
            node.name: (self.state.values[node], x if math.isfinite(x) else self._difference(node))
            for node, x in zip(inputs, derivatives.tolist(), strict=True)
        }

    def _through(self, measure: Expression, inputs: Sequence[Input]) -> np.ndarray:
        """The total derivatives of a number that is no formula, such as an expectation."""
        nodes = walk([measure])
        if not any(isinstance(node, Input) for node in nodes):
            return np.zeros(len(inputs))
        state = self.state.copy()
        for implicit in state.implicits.values():
            implicit.needed = True  # or else a remote index would count as a constant
        state.inner_solve(sources_by_depth(nodes), global_search=True)
        return Gradient(measure, inputs, "sensitivity").at(state)

    def _difference(self, node: Input) -> float:
        """A finite difference, for the places where the chain rule meets zero times infinity, as in
        0**p, although a derivative exists.
        """
        measures = [x for x in formula_inputs([self.g]) if x.operands]

        def g_at(value: float) -> float:
            state = State(self.state.values | {node: value})
            try:
                state.include(measures)
            except ModelError:
                return math.nan
            return state.value(self.g, self.u)

        value = self.state.values[node]
        return (
            float(central_difference(g_at, value, step_at(value, CENTRAL_STEP)))
            / self.gradient_norm
        )

    def _by_moments(
        self,
        nodes: Sequence[Expression],
        variables: Sequence[RandomVariable],
        partials: Mapping[Any, float],
    ) -> Derivatives:
        found = self._moment_derivatives(nodes, variables)
        totals = {x: partials[x.variable] * x.by_moments for x in found if x.by_moments is not None}
        # With beta^2 = z' R^-1 z, a change of the normal correlation r changes beta by
        # -beta a b, where a and b are the derivatives of beta by the pair's two z.
        for first, second, by_moments in correlation_derivatives(found):
            if first in totals:
                a, b = (partials[x.variable] * x.by_z for x in (first, second))
                totals[first] -= self.beta * a * b * by_moments
        derivatives = {}
        for own, (by_mean, by_std) in totals.items():
            derivatives[f"{own.variable.name}.mean"] = own.mean, float(by_mean)
            derivatives[f"{own.variable.name}.std"] = own.std, float(by_std)
        return derivatives

    def _moment_derivatives(
        self, nodes: Sequence[Expression], variables: Sequence[RandomVariable]
    ) -> list[MomentDerivatives]:
        """The derivatives by the means and deviations of those variables whose moments are finite
        at this design.
        """
        variables = [variable for variable in variables if variable.has_moments]
        needed = walk([part for variable in variables for part in parts_of(variable)], is_formula)
        values = dict(zip(needed, map(_number, evaluate(needed, self.u, self.state)), strict=True))
        in_g = set(nodes)
        others = [node for node in needed if node not in in_g]
        outside = [x for x in others if isinstance(x, Guard) and not x.holds(values[x])]
        infinite = dependents(others, outside)
        return [MomentDerivatives(x, values) for x in variables if x.std not in infinite]


def _number(value: Any) -> float:
    """The value of a node, or NaN for the solution of a linear system, which is a vector."""
    return float(value) if np.ndim(value) == 0 else math.nan

"""How a variable's transform and its Nataf correlations change with its mean and its deviation.

The stated Pearson correlations are held. So where a moment changes the shape of a distribution,
it changes the correlations in normal space too.
"""

from __future__ import annotations

import copy
import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import casadi
import numpy as np

from ..algebra.annotations import Guard
from ..algebra.expression import Constant, Expression, is_formula, walk
from ..algebra.kernel import Batched
from ..algebra.program import lower_formulas
from ..algebra.state import evaluate
from ..algebra.variables import UVariable
from ..errors import ModelError
from ..numerics.differences import NUMERICAL_STEP
from .hermite import Expansion
from .variable import RandomVariable

_MEAN, _STD, _Z = (UVariable(name) for name in ("mean", "std", "z"))


def parts_of(variable: RandomVariable) -> list[Expression]:
    """The expressions whose values `MomentDerivatives` needs."""
    marginal = variable.marginal
    moments = [variable.mean, variable.std] if variable.has_moments else []
    own = [marginal.location, marginal.scale, *marginal.shapes]
    return [*own, *moments, variable.standard, *variable._weights.values()]


class MomentDerivatives:
    """The derivatives of one variable at one point. Each pair is by its mean and its deviation.

    z is the variable's own standard normal value, which is correlated with those of the others.
    """

    def __init__(self, variable: RandomVariable, values: Mapping[Expression, float]) -> None:
        self.variable = variable
        self.mean, self.std = values[variable.mean], values[variable.std]
        self.z = values[variable.standard]
        self.weights = {x: values[weight] for x, weight in variable._weights.items()}
        marginal = variable.marginal
        parts = marginal.location, marginal.scale, *marginal.shapes, variable.mean, variable.std
        self._known = {part: values[part] for part in parts}
        self._moved = copy.copy(variable)
        self._moved.marginal = variable._refit(_MEAN, _STD)

    @cached_property
    def by_moments(self) -> np.ndarray | None:
        """The derivatives of x at a fixed z, or None at the edge of what the family can
        represent.
        """
        derivatives = self._derivatives(np.array([self.z]), whole=True)
        return None if derivatives is None else derivatives[0]

    @cached_property
    def by_z(self) -> float:
        z = casadi.SX.sym("z")
        (x,) = lower_formulas([self.variable.transform(_Z)], self._constants() | {_Z: z})
        return float(casadi.Function("by_z", [z], [casadi.gradient(x, z)])(self.z))

    @property
    def changes_shape(self) -> bool:
        pairs = zip(self._moved.marginal.shapes, self.variable.marginal.shapes, strict=True)
        return any(new is not old for new, old in pairs)

    @cached_property
    def series(self) -> tuple[np.ndarray, np.ndarray]:
        """The Hermite coefficients, and a row of their derivatives for each moment."""
        expansion = Expansion.of(self.variable)
        unit = _formula(self.variable, whole=False)
        (values,) = evaluate([unit], {**self._known, _Z: expansion.u})
        coefficients = expansion.coefficients(values)
        counts = expansion.counts(values)
        derivatives = (
            self._derivatives(expansion.u[counts], whole=False) if self.changes_shape else None
        )
        if derivatives is None:
            return coefficients, np.zeros((2, len(coefficients)))
        changes = np.zeros((len(counts), 2))
        changes[counts] = derivatives
        # A derivative can overflow only far out, where the weights are nothing.
        changes = np.where(np.isfinite(changes) | (np.abs(expansion.u) < 9)[:, None], changes, 0.0)
        return coefficients, np.array([expansion.derivatives(values, own) for own in changes.T])

    def _constants(self) -> dict[Expression, casadi.SX]:
        return {part: casadi.SX(value) for part, value in self._known.items()}

    def _derivatives(self, z: np.ndarray, whole: bool) -> np.ndarray | None:
        """A row for each z, with the derivatives of x.

        Unless `whole` is set, only the change of shape counts.
        """
        formula = _formula(self._moved, whole)
        if not self._holds(formula):
            return self._differences(z, whole)
        symbols = casadi.SX.sym("inputs", 3)
        known = self._constants() | dict(
            zip((_MEAN, _STD, _Z), casadi.vertsplit(symbols), strict=True)
        )
        (value,) = lower_formulas([formula], known)
        derivatives = casadi.densify(casadi.gradient(value, symbols)[:2])
        rows = np.column_stack(np.broadcast_arrays(self.mean, self.std, z))
        return Batched(casadi.Function("derivatives", [symbols], [derivatives]))(rows)[0]

    def _holds(self, formula: Expression) -> bool:
        """Whether the shapes lie in the range of the family's formula for a moving shape."""
        known = {**self._known, _MEAN: self.mean, _STD: self.std}
        nodes = walk([formula], lambda node: is_formula(node) and node not in known)
        guards = [node for node in nodes if isinstance(node, Guard) and node not in known]
        return all(map(Guard.holds, guards, evaluate(guards, known)))

    def _differences(self, z: np.ndarray, whole: bool) -> np.ndarray | None:
        """The derivatives by finite differences, since gamma and beta variables of very small shape
        exist only as tables.
        """
        fixed, marginal = copy.copy(self.variable), self.variable.marginal
        location, scale = (Constant(self._known[x]) for x in (marginal.location, marginal.scale))
        fixed.marginal = replace(marginal, location=location, scale=scale)
        step, values = (
            NUMERICAL_STEP * min(self.std, abs(self.mean - location.value) or self.std),
            [],
        )
        for a, b in (-step, 0.0), (step, 0.0), (0.0, -step), (0.0, step):
            moved = copy.copy(fixed)
            try:
                moved.marginal = fixed._refit(Constant(self.mean + a), Constant(self.std + b))
            except ModelError:
                return None
            values += evaluate([_formula(moved, whole)], {_Z: z})
        return np.column_stack([values[1] - values[0], values[3] - values[2]]) / (2 * step)


def _formula(variable: RandomVariable, whole: bool) -> Expression:
    return variable.transform(_Z) if whole else variable._unit(_Z, *variable.marginal.shapes)


def correlation_derivatives(
    variables: Sequence[MomentDerivatives],
) -> Iterator[tuple[MomentDerivatives, MomentDerivatives, np.ndarray]]:
    """Correlated pairs, and the derivatives of their normal correlation r by the first one's
    moments.

    The Pearson correlation, the sum of a_k b_k r^k, stays as it is.
    """
    # Two variables are correlated only if they share a u-variable.
    sharing = defaultdict(list)
    for own in variables:
        for u_variable in own.weights:
            sharing[u_variable].append(own)
    for first in (own for own in variables if own.changes_shape):
        partners = dict.fromkeys(itertools.chain(*(sharing[x] for x in first.weights)))
        others = [
            own for own in partners if own.variable.u_variable is not first.variable.u_variable
        ]
        if not others:
            continue
        r = np.array(
            [
                sum(weight * own.weights.get(x, 0.0) for x, weight in first.weights.items())
                for own in others
            ]
        )
        coefficients, changes = first.series
        orders = np.arange(1, len(coefficients) + 1)
        terms = np.array([own.series[0] for own in others]) * r[:, None] ** (orders - 1)
        derivatives = -(r / (terms @ (orders * coefficients)))[:, None] * (terms @ changes.T)
        yield from zip(itertools.repeat(first), others, derivatives)

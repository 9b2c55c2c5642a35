"""Limit states that stay negative once a section has worn away.

Where a denominator passes through zero with age, g goes to minus infinity and comes back positive.
The square of a diameter grows again too. The structure has failed by then, and must not count as
safe again.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...algebra import operation as op
from ...algebra.expression import ONE, Apply, Constant, Expression, is_formula, walk
from ...algebra.graph import dependents, equivalence_classes, of_kind, operation_of
from ...algebra.implicit import Quantity
from ...algebra.operation import VectorOperation
from ...algebra.state import evaluate
from ...algebra.substitute import substitute
from ...algebra.variables import Design, Parameter, UVariable, time
from ...numerics.floors import HESSIAN_FLOOR
from ...reliability.black_box.margins import black_boxes_in
from ...reliability.event import Event, modes_of, on_modes
from ...reliability.form.limit_state import LimitState
from ...stochastic.variable import RandomVariable
from ..timegrid.chebyshev import NEARLY_ZERO
from ..timegrid.clock import varies

_AGES = np.append(NEARLY_ZERO, 2.0 ** np.arange(-20, 50))


class _Monomial(NamedTuple):
    """A factor times powers of the sections that wear away, which are given by their numbers."""

    factor: Expression
    powers: Mapping[int, float]


def staying_failed(event: Event) -> Event:
    """An event with the same first failure, in which g stays negative after a section is lost."""
    modes = modes_of(event)
    changed = [_staying_negative(mode.g) for mode in modes]
    if all(g is mode.g for g, mode in zip(changed, modes, strict=True)):
        return event
    return on_modes(event, [LimitState(x.name, g) for x, g in zip(modes, changed, strict=True)])


def _staying_negative(g: Expression) -> Expression:
    if not varies(g):
        return g
    history = _MedianHistory(g)
    sums = [x for x in history.falling if operation_of(x) in (op.ADD, op.SUBTRACT)]
    return _with_signed_squares(_Clearing(g, sums).numerator() if sums else g, history)


def _exponent(node: Expression) -> float | None:
    is_power = operation_of(node) is op.POWER and isinstance(node.operands[1], Constant)
    return float(node.operands[1]) if is_power else None


class _Clearing:
    """Brings g over a common denominator of its sections."""

    def __init__(self, g: Expression, sections: Sequence[Expression]) -> None:
        self._g, self._numbers = g, equivalence_classes([g], {})
        self._sections = {self._numbers[x]: x for x in sections}

    def numerator(self) -> Expression:
        products: dict[Expression, _Monomial] = {}
        for node in walk([self._g], lambda x: is_formula(x) and not isinstance(x, RandomVariable)):
            own = [products.get(x, _Monomial(x, {})) for x in node.operands]
            found = self._combined(node, own) if any(x.powers for x in own) else None
            is_fraction = found is not None and min(found.powers.values(), default=0) < 0
            if not is_fraction and self._numbers[node] in self._sections:
                found = _Monomial(ONE, {self._numbers[node]: 1.0})
            products[node] = found or _Monomial(node, {})
        top = products[self._g]
        if min(top.powers.values(), default=0) >= 0:
            return self._g
        return self._times(top, {x: min(power, 0.0) for x, power in top.powers.items()})

    def _combined(self, node: Expression, own: Sequence[_Monomial]) -> _Monomial | None:
        operation, (first, second) = operation_of(node), (own[0], own[-1])
        sections = {*first.powers, *second.powers}
        pairs = {x: (first.powers.get(x, 0.0), second.powers.get(x, 0.0)) for x in sorted(sections)}
        if operation is op.NEGATE:
            return _Monomial(-first.factor, first.powers)
        if (exponent := _exponent(node)) is not None:
            return _Monomial(
                first.factor**exponent, {x: a * exponent for x, (a, _) in pairs.items()}
            )
        if operation in (op.MULTIPLY, op.DIVIDE):
            sign = 1 if operation is op.MULTIPLY else -1
            factor = Apply(operation, (first.factor, second.factor))
            return _Monomial(factor, {x: a + sign * b for x, (a, b) in pairs.items()})
        common = {x: min(*pair) for x, pair in pairs.items() if min(*pair) < 0}
        if operation not in (op.ADD, op.SUBTRACT) or not common:
            return None
        return _Monomial(Apply(operation, tuple(self._times(x, common) for x in own)), common)

    def _times(self, product: _Monomial, common: Mapping[int, float]) -> Expression:
        """The product over the `common` powers. A term that had no denominator changes its sign
        with the section, and all others keep theirs.
        """
        value = product.factor
        for number in sorted({*product.powers, *common}):
            section, power = self._sections[number], product.powers.get(number, 0.0)
            missing = -common.get(number, 0.0) + min(power, 0.0)
            if power > 0:
                value = (
                    value * section * _absolute(section, power - 1)
                    if power > 1
                    else value * section**power
                )
            elif power == 0 and missing:
                value, missing = value * section, missing - 1
            if missing:
                value = value * _absolute(section, missing)
        return value


class _MedianHistory:
    """The values of the parts of g over age, at the medians and at a typical design.

    `falling` has those that start positive and turn negative.
    """

    def __init__(self, g: Expression) -> None:
        nodes = walk([g], is_formula)
        self._g, self.nodes = g, set(nodes)
        self._known: dict[Expression, Any] = dict.fromkeys(of_kind(UVariable, nodes), 0.0)
        self._known |= {x: x.default_start for x in of_kind(Design, nodes)}
        self._known |= {x: x.value for x in of_kind(Parameter, nodes)}
        costly = [
            x
            for x in nodes
            if isinstance(x, Quantity)
            or isinstance(operation_of(x), VectorOperation)
            or black_boxes_in([x])
        ]
        self._costly = dependents(nodes, costly)
        aged = dependents(nodes, [time]) - self._costly
        parts = [x for x in nodes if x in aged]
        pairs = zip(parts, evaluate(parts, {**self._known, time: _AGES}), strict=True)
        self.falling = {x: values for x, values in pairs if values[0] > 0 and np.any(values < 0)}

    def is_fatal(self, section: Expression) -> bool:
        """Whether the structure has failed when this part reaches zero."""
        if section not in self.falling or self._g in self._costly:
            return False
        age = _AGES[np.argmax(self.falling[section] < 0) - 1]
        return bool(evaluate([self._g], {**self._known, time: age, section: np.float64(0)})[0] < 0)

    def are_proportional(self, first: Expression, second: Expression) -> bool:
        if first not in self.falling or second not in self.falling:
            return False
        one, other = self.falling[first][:60], self.falling[second][:60]
        return bool(np.allclose(one / one[0], other / other[0]))


def _with_signed_squares(g: Expression, history: _MedianHistory) -> Expression:
    """Even powers of a lost section take its sign. Only the user's own nodes are changed."""
    signed: dict[Expression, Expression] = {}
    for node in (x for x in walk([g], is_formula) if isinstance(x, Apply)):
        first, last, exponent = node.operands[0], node.operands[-1], _exponent(node) or 0
        if node.operation is op.MULTIPLY and history.are_proportional(first, last):
            exponent = 2
        elif exponent <= 0 or exponent % 2 or node not in history.nodes:
            continue
        if history.is_fatal(first):
            size = last if node.operation is op.MULTIPLY else first
            signed[node] = first * _absolute(size, exponent - 1)
    return substitute(g, signed) if signed else g


def _absolute(value: Expression, power: float) -> Expression:
    """|value|^power without a kink that the search for design points would have to follow."""
    return (value**2 + HESSIAN_FLOOR) ** (power / 2)

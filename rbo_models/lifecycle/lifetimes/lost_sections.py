"""Limit states that stay negative once a section has worn away.

Where a denominator passes through zero with age, g goes to minus infinity and comes back positive.
The square of a diameter grows again too. The structure has failed by then, and must not count as
safe again. A formula does not say which of its parts are sections, so each rewritten g is compared
with the user's on sampled structures, and is dropped if it means something else.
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
from ...numerics.bracketing import bisect
from ...numerics.floors import HESSIAN_FLOOR
from ...reliability.black_box.margins import black_boxes_in
from ...reliability.event import Event, modes_of, on_modes
from ...reliability.form.limit_state import LimitState
from ...stochastic.variable import RandomVariable
from ..timegrid.chebyshev import NEARLY_ZERO
from ..timegrid.clock import varies

_AGES = np.append(NEARLY_ZERO, 2.0 ** np.arange(-20, 50, 0.5))
_STRUCTURES = 128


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


def on_remaining_poles(event: Event) -> list[str]:
    """Notes on the modes of an event from `staying_failed` that can still recover at a pole."""
    return [
        f"A denominator of '{mode.name}' passes through zero with age. The formula is taken as "
        "written, so a structure can count as safe again after that, which is unsafe. Hold the "
        "denominator above zero with rbo.maximum."
        for mode in modes_of(event)
        if _can_be_followed(mode.g) and _MedianHistory(mode.g).has_pole()
    ]


def _staying_negative(g: Expression) -> Expression:
    if not _can_be_followed(g):
        return g
    history = _MedianHistory(g)
    sums = [x for x in history.falling if operation_of(x) in (op.ADD, op.SUBTRACT)]
    orders = _Clearing(g, sums).denominators()
    cleared = _Clearing(g, list(orders)).numerator() if orders else g
    signed, sample = _with_signed_squares(cleared, history), _SampledStructures(g)
    if signed is not cleared and sample.is_never_above(signed, cleared) and sample.fail_by(signed):
        return signed
    has_odd_poles = all(order % 2 == 1 for order in orders.values())
    return cleared if cleared is not g and sample.fail_by(cleared, has_odd_poles) else g


def _can_be_followed(g: Expression) -> bool:
    return varies(g) and not any(map(_is_costly, walk([g], is_formula)))


def _is_costly(node: Expression) -> bool:
    is_solved = isinstance(node, Quantity) or isinstance(operation_of(node), VectorOperation)
    return is_solved or bool(black_boxes_in([node]))


def _typical_values(g: Expression) -> dict[Expression, Any]:
    nodes = walk([g], is_formula)
    known: dict[Expression, Any] = dict.fromkeys(of_kind(UVariable, nodes), 0.0)
    known |= {x: x.default_start for x in of_kind(Design, nodes)}
    return known | {x: x.value for x in of_kind(Parameter, nodes)}


class _SampledStructures:
    """Random variables and designs on which a rewritten g is compared with the user's."""

    def __init__(self, g: Expression) -> None:
        random, self._g, self._known = np.random.default_rng(0), g, _typical_values(g)
        for node in self._known:
            if isinstance(node, UVariable):
                self._known[node] = random.standard_normal(_STRUCTURES)
            elif isinstance(node, Design) and np.isfinite(node.upper - node.lower):
                self._known[node] = random.uniform(node.lower, node.upper, _STRUCTURES)

    def _values(self, formula: Expression, ages: np.ndarray = _AGES[:, None]) -> np.ndarray:
        values = evaluate([formula], {**self._known, time: ages})[0]
        return np.broadcast_to(values, (*ages.shape[:-1], _STRUCTURES))

    def is_never_above(self, first: Expression, second: Expression) -> bool:
        one, other = self._values(first), self._values(second)
        return bool(np.all((one <= other) | np.isclose(one, other, equal_nan=True)))

    def fail_by(self, rewritten: Expression, has_odd_poles: bool = False) -> bool:
        """Whether both formulas give the same first failure, and the new one hides no later one.

        Beyond a pole of odd order, a load effect has the wrong sign. So a structure that starts
        there, such as a column that has buckled, has failed whatever g says.
        """
        stated, new = self._values(self._g), self._values(rewritten)
        if np.any(np.isnan(new) & np.isfinite(stated)):
            return False
        has_failed = new < 0
        first = np.argmax(has_failed, axis=0)
        low, high = _AGES[np.maximum(first - 1, 0)], _AGES[first]
        failure = bisect(lambda ages: self._values(rewritten, ages) >= 0, low, high, 30)[1]
        is_compared = has_failed.any(axis=0) & ~(has_failed[0] & has_odd_poles)
        is_too_early = is_compared & (self._values(self._g, failure) > 0)
        stands = stated[0] > 0
        is_hidden = stands & np.any((stated < 0) & ~has_failed, axis=0)
        return bool(stands.any() and not is_too_early.any() and not is_hidden.any())


def _exponent(node: Expression) -> float | None:
    if operation_of(node) is op.SQRT:
        return 0.5
    is_power = operation_of(node) is op.POWER and isinstance(node.operands[1], Constant)
    return float(node.operands[1]) if is_power else None


class _Clearing:
    """Brings g over a common denominator of its sections."""

    def __init__(self, g: Expression, sections: Sequence[Expression]) -> None:
        self._g, self._numbers = g, equivalence_classes([g], {})
        self._sections = {self._numbers[x]: x for x in sections}
        self._top = self._fraction()

    def denominators(self) -> dict[Expression, float]:
        """The sections at which g has a pole, with its order."""
        powers = self._top.powers
        return {self._sections[x]: -power for x, power in powers.items() if power < 0}

    def numerator(self) -> Expression:
        if not self.denominators():
            return self._g
        top = self._top
        return self._times(top, {x: min(power, 0.0) for x, power in top.powers.items()})

    def _fraction(self) -> _Monomial:
        products: dict[Expression, _Monomial] = {}
        for node in walk([self._g], lambda x: is_formula(x) and not isinstance(x, RandomVariable)):
            own = [products.get(x, _Monomial(x, {})) for x in node.operands]
            found = self._combined(node, own) if any(x.powers for x in own) else None
            is_fraction = found is not None and min(found.powers.values(), default=0) < 0
            if not is_fraction and self._numbers[node] in self._sections:
                found = _Monomial(ONE, {self._numbers[node]: 1.0})
            products[node] = found or _Monomial(node, {})
        return products[self._g]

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
        """The product divided by the `common` powers.

        A term with a section in its denominator keeps its sign when that section is lost. Every
        other term changes its sign, whatever the power.
        """
        value = product.factor
        for number in sorted({*product.powers, *common}):
            section, power = self._sections[number], product.powers.get(number, 0.0)
            missing = -common.get(number, 0.0) + min(power, 0.0)
            if power >= 1 or (power == 0 and missing):
                value, missing = value * section, missing + power - 1
            elif power > 0:
                value = value * section**power
            if missing:
                value = value * _absolute(section, missing)
        return value


class _MedianHistory:
    """The values of the parts of g over age, at the medians and at a typical design.

    `falling` has those that start positive and turn negative.
    """

    def __init__(self, g: Expression) -> None:
        nodes = walk([g], is_formula)
        self.nodes, aged = set(nodes), dependents(nodes, [time])
        parts = [x for x in nodes if x in aged]
        pairs = zip(parts, evaluate(parts, {**_typical_values(g), time: _AGES}), strict=True)
        self.falling = {x: values for x, values in pairs if values[0] > 0 and np.any(values < 0)}

    def has_pole(self) -> bool:
        divisors = [x.operands[1] for x in self.nodes if operation_of(x) is op.DIVIDE]
        divisors += [x.operands[0] for x in self.nodes if (_exponent(x) or 0) < 0]
        return any(x in self.falling for x in divisors)

    def are_proportional(self, first: Expression, second: Expression) -> bool:
        if first not in self.falling or second not in self.falling:
            return False
        one, other = self.falling[first], self.falling[second]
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
        if first in history.falling:
            size = last if node.operation is op.MULTIPLY else first
            signed[node] = first * _absolute(size, exponent - 1)
    return substitute(g, signed) if signed else g


def _absolute(value: Expression, power: float) -> Expression:
    """|value|^power with finite derivatives at zero. An `abs` would count as a kink."""
    return (value**2 + HESSIAN_FLOOR) ** (power / 2)

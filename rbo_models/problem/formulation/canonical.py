"""The objective and the constraints, restated in forms that a smooth solver can follow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import casadi

from ...algebra import operation as op
from ...algebra.expression import (
    Alias,
    Apply,
    Constant,
    Constraint,
    Expression,
    is_formula,
    sides_of,
    walk,
)
from ...algebra.functions import log
from ...algebra.graph import dependents, operation_of, unwrapped
from ...algebra.implicit import Quantity
from ...algebra.program import Program
from ...algebra.special import NORMAL_CDF
from ...algebra.state import State, evaluate
from ...algebra.variables import Design, Parameter
from ...numerics.floors import PROBABILITY_FLOOR


@dataclass(frozen=True)
class Row:
    """A constraint as a `margin` that must be zero, or not negative.

    `value` is the side that the design moves. The margin is `sign` times the difference between it
    and the `limit`, taken in logarithms or in reliability indices for small probabilities.
    """

    constraint: Constraint
    value: Expression
    limit: Expression
    sign: float
    scale: str
    margin: Expression

    @property
    def is_equation(self) -> bool:
        return self.constraint.sense == "=="

    def by_limit(self, limit: float) -> float:
        """The derivative of the margin by the limit."""
        if self.scale == "index":
            return -self.sign / NormalDist().pdf(NormalDist().inv_cdf(limit))
        return -self.sign / (limit if self.scale == "log" else 1.0)


class CanonicalForm:
    """The problem as a `cost` to minimize and `rows` of margins.

    It is valid as long as no parameter changes its sign.
    """

    def __init__(
        self, objective: Expression, maximize: bool, constraints: Sequence[Constraint]
    ) -> None:
        nodes = walk([objective, *sides_of(constraints)], is_formula)
        self._signs: dict[Expression, float] = {}
        self._log_scaled: set[Expression] = set()
        inputs = [x for x in nodes if not (is_formula(x) or isinstance(x, Constant | Parameter))]
        self._moving = dependents(nodes, inputs)
        for node in nodes:
            self._classify(node)
        self._has_kinks = any(operation_of(x) in op.KINKS or _upper_bounds(x) for x in nodes)
        self.sign = -1.0 if maximize else 1.0
        self.is_logarithmic = objective in self._log_scaled
        cost = log(objective + PROBABILITY_FLOOR) if self.is_logarithmic else objective
        self.goals = [(-cost if maximize else cost, -1.0)]
        """The cost and the margins as given, each with 1, -1 or 0 for the way it should move."""
        self.cost = self._smooth(*self.goals[0])
        self.rows = [self._row(constraint) for constraint in constraints]

    def _classify(self, node: Expression) -> None:
        """Record the sign of the node if it is known, and whether it is log-scaled."""
        signs, operation = self._signs, operation_of(node)
        if isinstance(node, Constant | Parameter):
            signs[node] = float((node.value > 0) - (node.value < 0))
            return
        own = [signs.get(operand, 0.0) for operand in node.operands]
        log_scaled = [operand in self._log_scaled for operand in node.operands]
        if isinstance(node, Design):
            signs[node] = float(node.lower >= 0)
        elif _is_log_scaled(node):
            signs[node] = 1.0
            self._log_scaled.add(node)
        elif operation in (op.MULTIPLY, op.DIVIDE):
            signs[node] = own[0] * own[1]
            if min(own) > 0 and (log_scaled[0] or (log_scaled[1] and operation is op.MULTIPLY)):
                self._log_scaled.add(node)
        elif isinstance(node, Alias) or operation in (op.ADD, op.MAXIMUM, op.MINIMUM):
            signs[node] = own[0] * (own[0] == own[-1])
            if all(log_scaled):
                self._log_scaled.add(node)

    def _row(self, constraint: Constraint) -> Row:
        value, limit = constraint.left, constraint.right
        sign = -1.0 if constraint.sense == "<=" else 1.0
        if value not in self._moving and limit in self._moving:
            value, limit, sign = limit, value, -sign
        scale, sides = "plain", [value, limit]
        if value in self._log_scaled and self._signs.get(limit, 0.0) > 0:
            inner = unwrapped(value)
            is_tail = isinstance(inner, Apply) and inner.operation is NORMAL_CDF
            if is_tail and isinstance(limit, Constant) and limit.value < 1:
                # Unlike the logarithm of the probability, the index does not flatten out where
                # failure is almost certain.
                scale = "index"
                sides = [inner.operands[0], Constant(NormalDist().inv_cdf(limit.value))]
            else:
                scale, sides = (
                    "log",
                    [log(value + PROBABILITY_FLOOR), log(limit + PROBABILITY_FLOOR)],
                )
        margin = sides[0] - sides[1] if sign > 0 else sides[1] - sides[0]
        self.goals.append((margin, float(constraint.sense != "==")))
        if constraint.sense != "==":
            margin = self._smooth(margin, 1.0, is_limit=True)
        return Row(constraint, value, limit, sign, scale, margin)

    def _smooth(self, root: Expression, wanted: float, is_limit: bool = False) -> Expression:
        """The same value, with epigraph variables in the place of the kinks at which an optimum is
        likely to lie.

        `wanted` is 1 if the optimizer wants the value large, and -1 if it wants it small. In a
        limit, a value's `upper_bounds` get rows too, which warn a solver of modes that are about to
        matter.
        """
        if not self._has_kinks:
            return root
        nodes = walk([root], is_formula)
        directions = self._directions(nodes, wanted)
        new: dict[Expression, Expression] = {}
        for node in filter(is_formula, nodes):
            operands = [new.get(operand, operand) for operand in node.operands]
            if node not in self._moving and node in self._signs:
                continue
            if (smooth := _epigraph_form(node, operands, directions[node], is_limit)) is not None:
                new[node] = smooth
            elif any(operand in new for operand in node.operands):
                operation = operation_of(node)
                new[node] = Apply(operation, tuple(operands)) if operation else operands[0]
        return new.get(root, root)

    def wanted_large(self, root: Expression, wanted: float) -> dict[Expression, bool]:
        """For each node of a formula, whether the optimizer is known to want it large."""
        directions = self._directions(walk([root], is_formula), wanted)
        return {node: direction == {1.0} for node, direction in directions.items()}

    def _directions(
        self, nodes: Sequence[Expression], wanted: float
    ) -> dict[Expression, set[float]]:
        """For each node, the directions in which the optimizer wants it to move.

        The last node is the root.
        """
        directions: dict[Expression, set[float]] = {node: set() for node in nodes}
        directions[nodes[-1]].add(wanted)
        for node in filter(is_formula, reversed(nodes)):
            for operand, sign in zip(node.operands, self._derivative_signs(node), strict=True):
                directions[operand] |= {direction * sign for direction in directions[node]}
        return directions

    def _derivative_signs(self, node: Expression) -> list[float]:
        """The sign of the node's derivative by each operand, or 0 if it is not known."""
        operation = operation_of(node)
        signs = [self._signs.get(operand, 0.0) for operand in node.operands]
        if operation is None:
            return [1.0] * len(signs)
        found = op.derivative_signs(operation, signs)
        # A denominator may pass through zero on the way to the optimum.
        return [found[0], 0.0] if operation is op.DIVIDE else found


def _is_log_scaled(node: Expression) -> bool:
    return node.log_scaled or (isinstance(node, Apply) and node.operation.log_scaled)


def _upper_bounds(node: Expression) -> tuple[Expression, ...]:
    return node.upper_bounds if isinstance(node, Alias) else ()


def _epigraph_form(
    node: Expression, operands: Sequence[Expression], directions: set[float], is_limit: bool
) -> Expression | None:
    """The node as an epigraph variable, if it is wanted only in the direction that allows that."""
    operation = operation_of(node)
    if directions == {1.0} and operation is op.MINIMUM:
        return EpigraphMinimum(operands)
    if directions == {1.0} and is_limit and _upper_bounds(node):
        return EpigraphMinimum([*operands, *_upper_bounds(node)])
    if directions == {-1.0} and operation in (op.MAXIMUM, op.ABSOLUTE):
        return -EpigraphMinimum([-operands[0], -operands[1] if operands[1:] else operands[0]])
    return None


class EpigraphMinimum(Quantity):
    """The least of its operands, in a place where the optimizer wants it large."""

    name = "least"

    def __init__(self, operands: Sequence[Expression]) -> None:
        parts = [_without_double_negation(operand) for operand in operands]
        self.operands = tuple(
            part for x in parts for part in (x.operands if isinstance(x, EpigraphMinimum) else [x])
        )

    def symbolic(self, program: Program) -> casadi.SX:
        values = casadi.vcat(program.lower_all(self.operands))
        return program.epigraph_variable(f"least[{len(program.epigraphs)}]", values)

    def compute(self, state: State) -> float:
        return float(min(evaluate(self.operands, {}, state), key=lambda x: (x == x, x)))


def _without_double_negation(node: Expression) -> Expression:
    inner = node
    for _ in range(2):
        if not (isinstance(inner, Apply) and inner.operation is op.NEGATE):
            return node
        inner = inner.operands[0]
    return inner

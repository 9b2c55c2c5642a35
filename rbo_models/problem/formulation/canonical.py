"""The objective and the constraints, restated in forms that a smooth solver can follow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import casadi

from ...algebra import operation as op
from ...algebra.expression import Alias, Apply, Constant, Constraint, Expression, is_formula, walk
from ...algebra.functions import log
from ...algebra.implicit import Quantity
from ...algebra.program import Program
from ...algebra.special import NORMAL_CDF
from ...algebra.state import State, evaluate
from ...algebra.variables import Design, Parameter

_RISING = (op.ADD, op.EXP, op.LOG, op.SQRT, op.MINIMUM, op.MAXIMUM, NORMAL_CDF)
_KINKS = (op.MINIMUM, op.MAXIMUM, op.ABSOLUTE)
_FLOOR = 1e-305  # keeps the logarithm of a probability of zero finite


@dataclass(frozen=True)
class Row:
    """A constraint as a `margin` that must be zero, or not negative.

    `value` is the side that the design moves. The margin is `sign` times the difference between
    it and the `limit`, taken in logarithms or in reliability indices for rare events.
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


class Statement:
    """`cost` is to be made least. It holds while no parameter changes its sign."""

    def __init__(
        self, objective: Expression, maximize: bool, constraints: Sequence[Constraint]
    ) -> None:
        sides = [side for constraint in constraints for side in (constraint.left, constraint.right)]
        nodes = walk([objective, *sides], is_formula)
        self._signs: dict[Expression, float] = {}
        self._rare: set[Expression] = set()
        self._moving: set[Expression] = set()
        for node in nodes:
            self._classify(node)
        self._has_kinks = any(isinstance(x, Apply) and x.operation in _KINKS for x in nodes)
        self._has_kinks |= any(getattr(node, "ceilings", ()) for node in nodes)
        self.sign = -1.0 if maximize else 1.0
        self.is_logarithmic = objective in self._rare
        cost = log(objective + _FLOOR) if self.is_logarithmic else objective
        self.goals = [(-cost if maximize else cost, -1.0)]
        """The cost and the margins as given, each with 1, -1 or 0 for the way it should move."""
        self.cost = self._smooth(*self.goals[0])
        self.rows = [self._row(constraint) for constraint in constraints]

    def _classify(self, node: Expression) -> None:
        """Whether it moves with the design, is a rare event's measure, and has a known sign."""
        signs, operation = self._signs, getattr(node, "operation", None)
        if isinstance(node, Constant | Parameter):
            signs[node] = float((node.value > 0) - (node.value < 0))
            return
        if not is_formula(node) or not self._moving.isdisjoint(node.operands):
            self._moving.add(node)
        own = [signs.get(operand, 0.0) for operand in node.operands]
        rare = [operand in self._rare for operand in node.operands]
        if isinstance(node, Design):
            signs[node] = float(node.lower >= 0)
        elif node.rare or getattr(operation, "rare", False):
            signs[node] = 1.0
            self._rare.add(node)
        elif operation in (op.MULTIPLY, op.DIVIDE):
            signs[node] = own[0] * own[1]
            if min(own) > 0 and (rare[0] or (rare[1] and operation is op.MULTIPLY)):
                self._rare.add(node)
        elif isinstance(node, Alias) or operation in (op.ADD, op.MAXIMUM, op.MINIMUM):
            signs[node] = own[0] * (own[0] == own[-1])
            if all(rare):
                self._rare.add(node)

    def _row(self, constraint: Constraint) -> Row:
        value, limit = constraint.left, constraint.right
        sign = -1.0 if constraint.sense == "<=" else 1.0
        if value not in self._moving and limit in self._moving:
            value, limit, sign = limit, value, -sign
        scale, sides = "plain", [value, limit]
        if value in self._rare and self._signs.get(limit, 0.0) > 0:
            inner = unwrapped(value)
            is_tail = isinstance(inner, Apply) and inner.operation is NORMAL_CDF
            if is_tail and isinstance(limit, Constant) and limit.value < 1:
                # Unlike the logarithm, the index has a slope where failure is all but certain.
                scale = "index"
                sides = [inner.operands[0], Constant(NormalDist().inv_cdf(limit.value))]
            else:
                scale, sides = "log", [log(value + _FLOOR), log(limit + _FLOOR)]
        margin = sides[0] - sides[1] if sign > 0 else sides[1] - sides[0]
        self.goals.append((margin, float(constraint.sense != "==")))
        if constraint.sense != "==":
            margin = self._smooth(margin, 1.0, is_limit=True)
        return Row(constraint, value, limit, sign, scale, margin)

    def _smooth(self, root: Expression, wanted: float, is_limit: bool = False) -> Expression:
        """The same value, with no kink where the optimizer would be pressed into one.

        `wanted` is 1 where a large value is welcome, and -1 where a small one is. In a limit, a
        value's `ceilings` get rows too, which show a solver what lies ahead.
        """
        if not self._has_kinks:
            return root
        nodes = walk([root], is_formula)
        wishes = self._wishes(nodes, wanted)
        new: dict[Expression, Expression] = {}
        for node in filter(is_formula, nodes):
            operands = [new.get(operand, operand) for operand in node.operands]
            operation, wish = getattr(node, "operation", None), wishes[node]
            if node not in self._moving and node in self._signs:
                continue
            if operation is op.MINIMUM and wish == {1.0}:
                new[node] = Least(operands)
            elif is_limit and wish == {1.0} and (ceilings := getattr(node, "ceilings", ())):
                new[node] = Least([*operands, *ceilings])
            elif operation in (op.MAXIMUM, op.ABSOLUTE) and wish == {-1.0}:
                new[node] = -Least([-operands[0], -operands[1] if operands[1:] else operands[0]])
            elif any(operand in new for operand in node.operands):
                new[node] = Apply(operation, tuple(operands)) if operation else operands[0]
        return new.get(root, root)

    def wanted_large(self, root: Expression, wanted: float) -> dict[Expression, bool]:
        """For each node of a formula, whether a large value of it is known to be welcome."""
        wishes = self._wishes(walk([root], is_formula), wanted)
        return {node: wish == {1.0} for node, wish in wishes.items()}

    def _wishes(self, nodes: Sequence[Expression], wanted: float) -> dict[Expression, set[float]]:
        """The last of the nodes is the root."""
        wishes: dict[Expression, set[float]] = {node: set() for node in nodes}
        wishes[nodes[-1]].add(wanted)
        for node in filter(is_formula, reversed(nodes)):
            for operand, slope in zip(node.operands, self._slopes(node), strict=True):
                wishes[operand] |= {wish * slope for wish in wishes[node]}
        return wishes

    def _slopes(self, node: Expression) -> list[float]:
        """The sign of the node's derivative by each operand, or 0 if it is not known."""
        operation = getattr(node, "operation", None)
        signs = [self._signs.get(operand, 0.0) for operand in node.operands]
        if operation is None or operation in _RISING:
            return [1.0] * len(signs)
        if operation in (op.SUBTRACT, op.NEGATE):
            return [1.0, -1.0][-len(signs) :]
        if operation is op.MULTIPLY:
            return signs[::-1]
        return [signs[1], 0.0] if operation is op.DIVIDE else [0.0] * len(signs)


class Least(Quantity):
    """The least of its operands, in a place where the optimizer wants it large."""

    name = "least"

    def __init__(self, operands: Sequence[Expression]) -> None:
        parts = [_without_double_negation(operand) for operand in operands]
        self.operands = tuple(
            part for x in parts for part in (x.operands if isinstance(x, Least) else [x])
        )

    def symbolic(self, program: Program) -> casadi.SX:
        values = casadi.vcat(program.lower_all(self.operands))
        return program.least(f"least[{len(program.ceilings)}]", values)

    def compute(self, state: State) -> float:
        return float(min(evaluate(self.operands, {}, state), key=lambda x: (x == x, x)))


def unwrapped(node: Expression) -> Expression:
    while isinstance(node, Alias):
        node = node.operands[0]
    return node


def _without_double_negation(node: Expression) -> Expression:
    inner = node
    for _ in range(2):
        if not (isinstance(inner, Apply) and inner.operation is op.NEGATE):
            return node
        inner = inner.operands[0]
    return inner

"""The expression graph. Nodes are immutable, and are compared and hashed by identity.

`a == b` builds a constraint, so look nodes up in sets and dictionaries, never in lists.
"""

from __future__ import annotations

import math
import numbers
import operator
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

import numpy as np

from ..errors import ModelError
from . import operation as op
from .pickling import OtherVersion, ordered_state, own_attributes

if TYPE_CHECKING:
    from .program import Program
    from .state import State

Operand: TypeAlias = "Expression | float"

# On single numbers these are many times faster than NumPy's.
_ON_FLOATS: dict[op.Operation, Callable[..., float]] = {
    op.ADD: operator.add,
    op.SUBTRACT: operator.sub,
    op.MULTIPLY: operator.mul,
    op.DIVIDE: operator.truediv,
    op.ABSOLUTE: abs,
    op.SQRT: math.sqrt,
    op.LOG1P: math.log1p,
}


class Expression:
    """A scalar formula of designs, parameters, random variables and reliability measures."""

    operands: tuple[Expression, ...] = ()
    log_scaled = False
    """Whether it is positive and spans many orders of magnitude, as a tail probability does."""

    def __add__(self, other: Operand) -> Expression:
        return _arithmetic(op.ADD, self, other)

    def __radd__(self, other: Operand) -> Expression:
        return _arithmetic(op.ADD, other, self)

    def __sub__(self, other: Operand) -> Expression:
        return _arithmetic(op.SUBTRACT, self, other)

    def __rsub__(self, other: Operand) -> Expression:
        return _arithmetic(op.SUBTRACT, other, self)

    def __mul__(self, other: Operand) -> Expression:
        return _arithmetic(op.MULTIPLY, self, other)

    def __rmul__(self, other: Operand) -> Expression:
        return _arithmetic(op.MULTIPLY, other, self)

    def __truediv__(self, other: Operand) -> Expression:
        return _arithmetic(op.DIVIDE, self, other)

    def __rtruediv__(self, other: Operand) -> Expression:
        return _arithmetic(op.DIVIDE, other, self)

    def __pow__(self, other: Operand) -> Expression:
        return _arithmetic(op.POWER, self, other)

    def __rpow__(self, other: Operand) -> Expression:
        return _arithmetic(op.POWER, other, self)

    def __neg__(self) -> Expression:
        return apply(op.NEGATE, self)

    def __pos__(self) -> Expression:
        return self

    def __abs__(self) -> Expression:
        return apply(op.ABSOLUTE, self)

    def __le__(self, other: Operand) -> Constraint:
        return Constraint(self, "<=", other)

    def __ge__(self, other: Operand) -> Constraint:
        return Constraint(self, ">=", other)

    def __eq__(self, other: object) -> Constraint:  # type: ignore[override]
        if not isinstance(other, Expression | numbers.Real):
            return NotImplemented
        return Constraint(self, "==", other)

    __hash__ = object.__hash__

    def __lt__(self, other: object) -> NoReturn:
        raise ModelError(
            f"'{self}' has no value yet, so <, >, !=, max() and min() cannot decide on it. "
            "Write constraints with <=, >= or ==, and use rbo.maximum or rbo.minimum "
            "in place of max(), min() and 'if'."
        )

    __gt__ = __lt__

    def __ne__(self, other: object) -> bool:
        return self.__lt__(other) if isinstance(other, Expression | numbers.Real) else True

    def __bool__(self) -> NoReturn:
        raise ModelError(
            f"'{self}' has no value yet, so 'if', 'and' and 'or' cannot decide on it. "
            "Use rbo.maximum or rbo.minimum."
        )

    def __float__(self) -> float:
        raise ModelError(
            f"'{self}' is an expression, not a number. Use rbo.sqrt, rbo.exp, rbo.log and so on "
            "in place of the math module, and result[expression] to read a value."
        )

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        from .ufuncs import dispatch

        return dispatch(ufunc, method, inputs, options)

    def __repr__(self) -> str:
        from .text import text

        return text(self)

    def __reduce__(self) -> str | tuple[Any, ...]:
        return _blank, (type(self),), ordered_state(self, walk)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        vars(self).update(own_attributes(state))

    def evaluate(self, design: dict[str, float] | None = None) -> float:
        """The value at a design (name to value), with no optimization."""
        from .state import State

        return State.at([self], design).read(self)

    def symbolic(self, program: Program) -> Any:
        """The SX form of a node that is neither an operation nor an alias."""
        raise NotImplementedError

    def compute(self, state: State) -> Any:
        """The value of a node that is neither an operation nor an alias."""
        raise NotImplementedError


def _blank(kind: type[Expression]) -> Expression:
    return object.__new__(kind)


_replay = OtherVersion  # older pickles ask for this name


class Constant(Expression):
    def __init__(self, value: float) -> None:
        self.value = float(value)  # NumPy's numbers compare to booleans that cannot be subtracted

    def __float__(self) -> float:
        return self.value

    def __format__(self, spec: str) -> str:
        return format(self.value, spec) if spec else str(self)

    def compute(self, state: State) -> float:
        return self.value


ZERO, ONE = Constant(0.0), Constant(1.0)


class Apply(Expression):
    """An operation on its operands."""

    def __init__(self, operation: op.BaseOperation, operands: tuple[Expression, ...]) -> None:
        self.operation = operation
        self.operands = operands


class Alias(Expression):
    """Has the value of its first operand, and carries a name or other facts about it."""

    upper_bounds: tuple[Expression, ...] = ()
    """Values that this one never exceeds.

    A lower limit on it is put on these too, which guides a solver.
    """

    def __init__(
        self, value: Operand, name: str | None = None, *, log_scaled: bool = False
    ) -> None:
        self.operands = (as_expression(value, name or "the value"),)
        self.name = name
        self.log_scaled = log_scaled

    def notes(self, state: State) -> list[str]:
        """What a result should tell the user about the value in this state."""
        return []


_FORMULAS = (Apply, Alias)


class Constraint:
    """`left <= right`, `left >= right` or `left == right`."""

    def __init__(self, left: Any, sense: str, right: Any) -> None:
        self.left = as_expression(left, "the left side of a constraint")
        self.sense = sense
        self.right = as_expression(right, "the right side of a constraint")

    def __bool__(self) -> NoReturn:
        raise ModelError(
            f"The constraint '{self}' is neither true nor false before the solve. "
            "Write 'a <= x <= b' as two constraints, [a <= x, x <= b], and use rbo.maximum "
            "or rbo.minimum in place of 'if'. For an array, write one constraint for each entry, "
            "as in [x <= 3 for x in array]."
        )

    def __repr__(self) -> str:
        return f"{self.left} {self.sense} {self.right}"


def sides_of(constraints: Iterable[Constraint]) -> list[Expression]:
    return [side for constraint in constraints for side in (constraint.left, constraint.right)]


def as_number(value: Any, what: str) -> float:
    """A finite float, or an error that names `what`."""
    if isinstance(value, Constant):
        return value.value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool | np.bool_) or not isinstance(value, numbers.Real):
        raise ModelError(f"{_sentence(what)} must be a number, not {value!r}.")
    if not math.isfinite(value):
        raise ModelError(f"{_sentence(what)} is {value}. Give a finite number.")
    return float(value)


def as_expression(value: Any, what: str = "a value in an expression") -> Expression:
    if isinstance(value, Expression):
        return value
    if type(value) in (float, int) and math.isfinite(value):
        return Constant(float(value))
    if not isinstance(value, numbers.Real | np.ndarray):
        raise ModelError(
            f"{_sentence(what)} must be a number or an expression, not {value!r} "
            f"(a {type(value).__name__})."
        )
    return Constant(as_number(value, what))


def as_name(name: Any, kind: str) -> str:
    if not isinstance(name, str) or not name.strip():
        raise ModelError(f"A {kind} needs a name, as text, for its first argument; got {name!r}.")
    return name


def _sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def apply(operation: op.Operation, *operands: Any) -> Expression:
    """The operation as a node; on constants alone it is carried out at once."""
    nodes = tuple([x if isinstance(x, Expression) else as_expression(x) for x in operands])
    values = []
    for node in nodes:
        if type(node) is not Constant:
            return Apply(operation, nodes)
        values.append(node.value)
    try:
        value = _ON_FLOATS[operation](*values)
    except (KeyError, ValueError, ZeroDivisionError):
        with np.errstate(all="ignore"):
            value = float(operation.numeric(*values))
    if not math.isfinite(value):
        raise ModelError(f"'{Apply(operation, nodes)}' is {value}. Check the model's data.")
    return Constant(value)


def _arithmetic(operation: op.Operation, left: Any, right: Any) -> Expression:
    if isinstance(left, Expression) and isinstance(right, Expression):
        return apply(operation, left, right)
    if isinstance(left, np.ndarray) or isinstance(right, np.ndarray):
        return operation.numeric(left, right)
    if operation is op.DIVIDE and type(right) in (int, float) and right == 0:
        raise ModelError(f"'{left}' is divided by zero. Check the model's data.")
    if operation is op.ADD and type(left) is int and left == 0:
        return right  # the start of sum()
    return apply(operation, left, right)


def walk(
    roots: Iterable[Expression], enter: Callable[[Expression], bool] | None = None
) -> list[Expression]:
    """Every node once, operands first. The operands of a node that `enter` refuses are skipped."""
    order: list[Expression] = []
    seen: set[Expression] = set()
    stack: list[Any] = list(roots)[::-1]
    while stack:
        node = stack.pop()
        if node is None:  # marks that the operands of the node below it are done
            order.append(stack.pop())
        elif node not in seen:
            seen.add(node)
            if node.operands and (enter is None or enter(node)):
                stack += node, None
                stack += node.operands[::-1]
            else:
                order.append(node)
    return order


def is_formula(node: Expression) -> bool:
    """Whether the node's value follows from its operands' values alone."""
    return isinstance(node, _FORMULAS)

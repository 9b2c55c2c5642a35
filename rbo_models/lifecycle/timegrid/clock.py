"""Which expressions vary with age."""

from __future__ import annotations

from ...algebra.expression import Constant, Expression, Operand, as_expression, walk
from ...algebra.functions import maximum, minimum
from ...algebra.implicit import OwnImplicit, Source
from ...algebra.substitute import substitute
from ...algebra.variables import time
from ...errors import ModelError


class OverTime(Source[OwnImplicit]):
    """A source that runs through all ages itself, so that its quantities do not depend on
    `time`.
    """


def varies(expression: Expression) -> bool:
    """Whether the value depends on `time`."""
    return any(node is time for node in walk([expression], lambda x: not isinstance(x, OverTime)))


def steady(value: Operand, what: str) -> Expression:
    """`value`, which must not depend on `time`."""
    expression = as_expression(value, what)
    if varies(expression):
        raise ModelError(f"'{expression}' varies with time, but {what} must not. Give one value.")
    return expression


def at_age(expression: Expression, age: Operand) -> Expression:
    return substitute(expression, {time: age})


def equals(expression: Expression, number: float) -> bool:
    """Whether the expression is that very number, so that a term can be left out."""
    return isinstance(expression, Constant) and expression.value == number


def has_reached(age: Expression, end: Expression) -> Expression:
    """1 from the age `end` on, and 0 before. Its derivative is zero at `end` itself."""
    return minimum(maximum(2 + 1e12 * (age / end - 1), 0), 1)

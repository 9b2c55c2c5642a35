"""Which expressions vary with the age, and which with the calendar."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

from ...algebra import operation as op
from ...algebra.expression import Apply, Constant, Expression, Operand, as_expression, walk
from ...algebra.functions import maximum, minimum
from ...algebra.graph import dependents, operation_of
from ...algebra.implicit import OwnImplicit, Source
from ...algebra.substitute import substitute
from ...algebra.variables import CalendarTime, construction_date, time
from ...errors import ModelError

Model = TypeVar("Model")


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


def outlived(expression: Expression, age: Expression) -> Expression:
    """The formula for a structure that has this age today, with `time` counted from today."""
    return substitute(expression, {time: age + time, construction_date: construction_date - age})


def has_calendar(expressions: Iterable[Expression]) -> bool:
    """Whether any value depends on the date at which the structure was built."""
    return any(node is construction_date for node in walk(expressions))


def has_age(expression: Expression) -> bool:
    """Whether the value depends on `time` in any other way than through `calendar_time`."""
    nodes = walk([expression], lambda x: not isinstance(x, CalendarTime))
    return any(node is time for node in nodes)


def built_at(model: Model, roots: Sequence[Expression], date: Expression) -> Model:
    """A copy of `model`, which is made of the `roots`, for a structure that is built at that date.

    Limit states and tables are copied too, but only those that depend on the date.
    """
    nodes = walk(roots)
    dated = dependents(nodes, [construction_date])
    shared: list[Any] = [x for x in nodes if x not in dated]
    shared += [x.operation for x in nodes if isinstance(x, Apply)]
    return copy.deepcopy(model, {id(x): x for x in shared} | {id(construction_date): date})


def oscillates(expression: Expression) -> bool:
    """Whether it holds a sine or a cosine of time."""
    moving = dependents(nodes := walk([expression]), [time])
    return any(x in moving and operation_of(x) in (op.SIN, op.COS) for x in nodes)

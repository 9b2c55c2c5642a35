"""The operations of formulas, each with one form for CasADi and one for NumPy."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import casadi
import numpy as np

if TYPE_CHECKING:
    from .program import Program


class BaseOperation:
    """What an `Apply` node does to its operands. Each operation declares its own properties."""

    name: str
    symbolic: Callable[..., Any]
    numeric: Callable[..., Any]

    log_scaled = False
    """Whether its value is positive and spans many orders of magnitude, as a tail probability
    does. Limits on such a value are stated in logarithms."""

    is_increasing = False
    """Whether its value never falls when an operand rises."""


@dataclass(frozen=True, eq=False)
class Operation(BaseOperation):
    """A pure function of scalars that broadcasts over SX columns and over arrays.

    It must be assigned to a global name in its `module`, since it is pickled by that name.
    """

    name: str
    symbolic: Callable[..., Any]
    numeric: Callable[..., Any]
    log_scaled: bool = False
    is_increasing: bool = False
    module: str = __name__

    def __post_init__(self) -> None:
        object.__setattr__(self, "__module__", self.module)

    def __reduce__(self) -> str | tuple[Any, ...]:
        return next(name for name, x in vars(sys.modules[self.module]).items() if x is self)


class VectorOperation(BaseOperation):
    """A function of scalars whose value is a vector, such as the solution of a linear system.

    Only a `Component` reads that value. `numeric` gives it as an array whose first axis runs over
    the components; `symbolic` and `lowered` give a list of them.
    """

    size: int

    def numeric(self, *operands: Any) -> np.ndarray:
        raise NotImplementedError

    def symbolic(self, *operands: casadi.SX) -> list[casadi.SX]:
        """The components as formulas, which may be long."""
        raise NotImplementedError

    def lowered(self, program: Program, operands: Sequence[casadi.SX]) -> list[casadi.SX]:
        """The components as the outputs of a kernel in a program."""
        raise NotImplementedError

    def why_undefined(self, *operands: float) -> str | None:
        """A message for the user, if there is no value at these finite operands."""
        raise NotImplementedError

    def signatures(self, *operands: Any) -> np.ndarray:
        """Numbers that change at a pole. They are 2 or more where a structure has buckled."""
        raise NotImplementedError

    def why_inexact(self, *operands: float) -> str | None:
        """A message for the user, if rounding spoils the value at these operands."""
        raise NotImplementedError


@dataclass(frozen=True)
class Component(BaseOperation):
    """The operation that takes one entry from the value of a `VectorOperation`."""

    index: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", f"entry_{self.index}")

    def numeric(self, vector: Any) -> Any:
        return vector[self.index]

    symbolic = numeric


def _binary(name: str, code: int, numeric: Callable[..., Any], **traits: Any) -> Operation:
    # SX.binary skips the overload search that makes `a + b` several times slower.
    return Operation(name, partial(casadi.SX.binary, code), numeric, **traits)


def _unary(name: str, code: int, numeric: Callable[..., Any], **traits: Any) -> Operation:
    return Operation(name, partial(casadi.SX.unary, code), numeric, **traits)


ADD = _binary("+", casadi.OP_ADD, np.add, is_increasing=True)
SUBTRACT = _binary("-", casadi.OP_SUB, np.subtract)
MULTIPLY = _binary("*", casadi.OP_MUL, np.multiply)
DIVIDE = _binary("/", casadi.OP_DIV, np.divide)
POWER = _binary("**", casadi.OP_POW, np.power)
MINIMUM = _binary("minimum", casadi.OP_FMIN, np.minimum, is_increasing=True)
MAXIMUM = _binary("maximum", casadi.OP_FMAX, np.maximum, is_increasing=True)
IDENTITY = Operation("identity", casadi.SX, np.positive, is_increasing=True)
NEGATE = _unary("negative", casadi.OP_NEG, np.negative)
ABSOLUTE = _unary("abs", casadi.OP_FABS, np.abs)
SQRT = _unary("sqrt", casadi.OP_SQRT, np.sqrt, is_increasing=True)
EXP = _unary("exp", casadi.OP_EXP, np.exp, is_increasing=True)
EXPM1 = _unary("expm1", casadi.OP_EXPM1, np.expm1)
LOG = _unary("log", casadi.OP_LOG, np.log, is_increasing=True)
LOG1P = _unary("log1p", casadi.OP_LOG1P, np.log1p)
SIN = _unary("sin", casadi.OP_SIN, np.sin)
COS = _unary("cos", casadi.OP_COS, np.cos)
TAN = _unary("tan", casadi.OP_TAN, np.tan)
ARCSIN = _unary("arcsin", casadi.OP_ASIN, np.arcsin)
ARCCOS = _unary("arccos", casadi.OP_ACOS, np.arccos)
ARCTAN = _unary("arctan", casadi.OP_ATAN, np.arctan)
SINH = _unary("sinh", casadi.OP_SINH, np.sinh)
COSH = _unary("cosh", casadi.OP_COSH, np.cosh)
TANH = _unary("tanh", casadi.OP_TANH, np.tanh)
ARCSINH = _unary("arcsinh", casadi.OP_ASINH, np.arcsinh)


KINKS = (MINIMUM, MAXIMUM, ABSOLUTE)
"""The operations that choose between two values, and have no derivative where those are equal."""


def derivative_signs(operation: BaseOperation, signs: Sequence[float]) -> list[float]:
    """The sign of the derivative by each operand, given the operands' signs. Zero means unknown.

    For a denominator, the sign holds only as long as the denominator does not pass through zero.
    """
    if operation.is_increasing:
        return [1.0] * len(signs)
    if operation in (SUBTRACT, NEGATE):
        return [1.0, -1.0][-len(signs) :]
    if operation is MULTIPLY:
        return [signs[1], signs[0]]
    return [signs[1], -signs[0]] if operation is DIVIDE else [0.0] * len(signs)

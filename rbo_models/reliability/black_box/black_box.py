"""Any Python function, such as a finite-element run, as part of a limit state."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ...algebra.expression import (
    Alias,
    Apply,
    Constant,
    Expression,
    Operand,
    as_expression,
    as_name,
    as_number,
)
from ...algebra.graph import formula_inputs
from ...algebra.state import evaluate
from ...algebra.variables import Design, Parameter, UVariable
from ...errors import ModelError
from .black_box_template import BlackBoxCall
from .python_function import Argument, PythonFunction

MOST_ARGUMENTS = 100


class BlackBox(Alias):
    """The value of `function(*arguments)`, as an expression for a limit state.

    The function gets floats, and must give the same value for the same floats. `gradient` is a
    function that returns the derivative by each argument, or True if `function` returns
    (value, gradient). Derivatives that are not given are differences over `step` standard
    deviations, or that share of a design; choose it larger if the values are noisy.
    """

    def __init__(
        self,
        name: str,
        function: Callable[..., Any],
        arguments: Iterable[Operand],
        *,
        gradient: Callable[..., Any] | bool | None = None,
        step: float = 1e-4,
    ) -> None:
        what = f"The black box '{as_name(name, 'black box')}'"
        if not callable(function):
            raise ModelError(f"{what} needs a Python function after its name, not {function!r}.")
        if not (gradient is None or isinstance(gradient, bool) or callable(gradient)):
            raise ModelError(f"{what} takes a function or True as its gradient, not {gradient!r}.")
        if not 1e-8 <= as_number(step, f"the step of black box '{name}'") <= 0.1:
            raise ModelError(f"{what} has the step {step:g}. Choose one from 1e-8 to 0.1.")
        if not isinstance(arguments, Iterable):
            raise ModelError(f"{what} takes its arguments as a list, such as [{arguments}].")
        operands = tuple(as_expression(x, f"an argument of black box '{name}'") for x in arguments)
        if len(operands) > MOST_ARGUMENTS:
            raise ModelError(
                f"{what} has {len(operands)} arguments, and the limit is {MOST_ARGUMENTS}. "
                "Combine variables, or fix those that matter least."
            )
        described = [_argument(operand) for operand in operands]
        if not any(argument.is_random for argument in described):
            raise ModelError(
                f"{what} has no random argument, and only limit states can hold a black box. "
                "Make an argument random, or write it as a formula."
            )
        self._function = PythonFunction(name, function, gradient or False, described, float(step))
        super().__init__(Apply(BlackBoxCall(self._function), operands), name)

    @property
    def calls(self) -> int:
        """How often the function has been run in this process."""
        return self._function.counts["calls"]

    @property
    def gradient_calls(self) -> int:
        """How often a separate gradient function has been run in this process."""
        return self._function.counts["gradient_calls"]


def _argument(node: Expression) -> Argument:
    if isinstance(node, Design):
        span = node.upper - node.lower
        scatter = 1e-3 * (min(span, abs(node.centre) or span) or abs(node.centre) or 1.0)
        return Argument(node.name, False, scatter, node.lower, node.upper)
    ends = formula_inputs([node])
    u_variables = [x for x in ends if isinstance(x, UVariable)]
    known: dict[Expression, Any] = {x: _typical(x) for x in ends}
    known |= zip(u_variables, np.eye(len(u_variables), 1 + len(u_variables), 1), strict=True)
    values = np.atleast_1d(evaluate([node], known)[0])
    scatter = float(np.linalg.norm(values[1:] - values[0])) or 1e-3 * abs(values[0])
    return Argument(repr(node), bool(u_variables), scatter if 0 < scatter < math.inf else 1.0)


def _typical(node: Expression) -> float:
    if isinstance(node, Design):
        return node.default_start
    return node.value if isinstance(node, Constant | Parameter) else 1.0

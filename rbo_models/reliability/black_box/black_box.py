"""Any Python function, such as a finite-element run, as part of a limit state."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from typing import Any, NoReturn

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
from ...algebra.operation import BaseOperation
from ...algebra.state import evaluate
from ...algebra.variables import Design, Parameter, UVariable
from ...arguments import as_flag, one_of, whole_number
from ...errors import ModelError
from ...executors import as_executor
from .function import BlackBoxFunction
from .runs.record import RunRecord
from .runs.runner import Runner, RunOptions
from .runs.signature import Argument, Signature
from .surrogate.surrogate import Surrogate
from .template import BlackBoxCall

MOST_ARGUMENTS = 100
MOST_OUTPUTS = 2000


class BlackBox(Alias):
    """The value of `function(*arguments)`, as an expression for a limit state.

    The function gets floats, and must give the same result for the same floats. If it returns
    several values, `outputs` is their number or their names, and `box[3]` or `box["sag"]` is one of
    them.

    `gradient` is a function that returns the derivative by each argument, with a row for each
    output, or True if `function` returns (value, gradient). Derivatives that are not given are
    differences over at least `step` standard deviations, or that share of a design. The step grows
    by itself if the output is noisy.

    `undefined` says what a run without a value (NaN, an infinity or None) means: "failure" or
    "safe". With `surrogate`, a Gaussian process stands in for the function and is confirmed by
    runs; `seed` chooses its first runs. An `executor` runs several points at once, and a
    `vectorized` function takes an array for each argument. `record` is a file that keeps every run
    for later use. Long work shows the count of runs on standard error, unless `progress` is False.
    """

    def __init__(
        self,
        name: str,
        function: Callable[..., Any],
        arguments: Iterable[Operand],
        *,
        gradient: Callable[..., Any] | bool | None = None,
        step: float = 1e-4,
        outputs: int | Sequence[str] | None = None,
        undefined: str | None = None,
        surrogate: bool = False,
        seed: int = 0,
        executor: Executor | None = None,
        vectorized: bool = False,
        record: str | os.PathLike[str] | None = None,
        progress: bool = True,
    ) -> None:
        what = f"The black box '{as_name(name, 'black box')}'"
        if not callable(function):
            raise ModelError(f"{what} needs a Python function after its name, not {function!r}.")
        if not (gradient is None or isinstance(gradient, bool) or callable(gradient)):
            raise ModelError(f"{what} takes a function or True as its gradient, not {gradient!r}.")
        if not 1e-8 <= as_number(step, f"the step of black box '{name}'") <= 0.1:
            raise ModelError(f"{what} has the step {step:g}. Choose one from 1e-8 to 0.1.")
        if undefined is not None:
            one_of(undefined, ("failure", "safe"), f"{what} cannot count a run without a value as")
        seed = whole_number(seed, f"The seed of black box '{name}'", 0, math.inf)
        operands = _operands(name, arguments)
        signature = _signature(name, operands, outputs)
        options = RunOptions(
            gradient or False,
            as_flag(vectorized, "vectorized"),
            None if executor is None else as_executor(executor, f"the black box '{name}'"),
            None if record is None else RunRecord(record, signature),
            as_flag(progress, "progress"),
        )
        self._runner = runner = Runner(signature, function, options)
        runner.recorded()  # so that a wrong file is refused at once
        fitted = Surrogate(runner, operands, seed) if as_flag(surrogate, "surrogate") else None
        self._function = BlackBoxFunction(runner, float(step), undefined, fitted)
        self._outputs = [
            Alias(
                Apply(BlackBoxCall(self._function, index), operands), signature.output_name(index)
            )
            for index in range(signature.output_count)
        ]
        whole = Apply(_SeveralOutputs(signature), operands)
        super().__init__(self._outputs[0].operands[0] if len(self._outputs) == 1 else whole, name)

    @property
    def calls(self) -> int:
        """At how many points this process has run the function, or had an executor run it."""
        return self._runner.counts["calls"]

    @property
    def gradient_calls(self) -> int:
        """The same count for a separate gradient function."""
        return self._runner.counts["gradient_calls"]

    def __len__(self) -> int:
        if self._function.signature.outputs is None:
            raise TypeError(f"The black box '{self.name}' has a single value, and no length.")
        return len(self._outputs)

    def __getitem__(self, key: int | str | slice) -> Any:
        """One output by its position or name, or a list of them for a slice."""
        outputs, count = self._function.signature.outputs, len(self._outputs)
        if outputs is None:
            raise _NoOutputs(
                f"The black box '{self.name}' has a single value. If its function returns several, "
                "give their number or their names as outputs=."
            )
        if isinstance(key, slice):
            return self._outputs[key]
        if (
            isinstance(key, numbers.Integral)
            and not isinstance(key, bool)
            and -count <= key < count
        ):
            return self._outputs[int(key)]
        if isinstance(key, str) and isinstance(outputs, tuple) and key in outputs:
            return self._outputs[outputs.index(key)]
        names = f", and named {', '.join(outputs[:20])}" if isinstance(outputs, tuple) else ""
        raise _NoSuchOutput(
            f"The black box '{self.name}' has no output {key!r}. Its outputs are numbered from 0 "
            f"to {count - 1}{names}."
        )


class _NoOutputs(ModelError, TypeError):
    """It is a TypeError too, as for any other expression."""


class _NoSuchOutput(ModelError, IndexError):
    """As an IndexError, it also ends a loop over the outputs."""


class _SeveralOutputs(BaseOperation):
    """Stands for a black box that was written in the place of one of its outputs."""

    def __init__(self, signature: Signature) -> None:
        self.name, self._signature = signature.name, signature

    def numeric(self, *arguments: Any) -> NoReturn:
        outputs = self._signature.outputs
        first = repr(outputs[0]) if isinstance(outputs, tuple) else 0
        raise ModelError(
            f"The black box '{self.name}' has {self._signature.output_count} outputs, so it has no "
            f"single value. Choose one, as in box[{first}]."
        )

    symbolic = numeric


def _operands(name: str, arguments: Any) -> tuple[Expression, ...]:
    what = f"The black box '{name}'"
    if not isinstance(arguments, Iterable):
        raise ModelError(f"{what} takes its arguments as a list, such as [{arguments}].")
    operands = tuple(as_expression(x, f"an argument of black box '{name}'") for x in arguments)
    if len(operands) > MOST_ARGUMENTS:
        raise ModelError(
            f"{what} has {len(operands)} arguments, and the limit is {MOST_ARGUMENTS}. "
            "Combine variables, or fix those that matter least."
        )
    return operands


def _signature(name: str, operands: Sequence[Expression], outputs: Any) -> Signature:
    labels = None if outputs is None else _outputs(name, outputs)
    arguments = [_argument(operand) for operand in operands]
    if not any(argument.is_random for argument in arguments):
        raise ModelError(
            f"The black box '{name}' has no random argument, and only limit states can hold a "
            "black box. Make an argument random, or write it as a formula."
        )
    return Signature(name, arguments, labels)


def _outputs(name: str, outputs: Any) -> tuple[str, ...] | int:
    what = f"The number of outputs of the black box '{name}'"
    if isinstance(outputs, numbers.Real):
        return whole_number(outputs, what, 1, MOST_OUTPUTS)
    is_list = isinstance(outputs, Iterable) and not isinstance(outputs, str | set | frozenset)
    names = tuple(outputs) if is_list else ()
    if not names or not all(isinstance(x, str) and x.strip() for x in names):
        raise ModelError(
            f"The black box '{name}' takes the number of its outputs or a list of their names as "
            f"outputs=, not {outputs!r}."
        )
    whole_number(len(names), what, 1, MOST_OUTPUTS)
    if len(set(names)) < len(names):
        repeated = next(x for x in names if names.count(x) > 1)
        raise ModelError(f"The black box '{name}' has two outputs named {repeated!r}. Rename one.")
    return tuple(map(str, names))


def _argument(node: Expression) -> Argument:
    if isinstance(node, Design):
        span = node.upper - node.lower
        size = min(span, abs(node.centre) or span) or abs(node.centre)
        size = node.lower if node.lower > 0 else size if 0 < size < math.inf else 1.0
        return Argument(node.name, False, size, node.lower, node.upper)
    ends = formula_inputs([node])
    u_variables = [x for x in ends if isinstance(x, UVariable)]
    known: dict[Expression, Any] = {x: _typical(x) for x in ends}
    known |= zip(u_variables, np.eye(len(u_variables), 1 + len(u_variables), 1), strict=True)
    values = np.atleast_1d(evaluate([node], known)[0])
    scatter = float(np.linalg.norm(values[1:] - values[0]) or abs(values[0]))
    scatter = scatter if 0 < scatter < math.inf else 1.0
    return Argument(repr(node), bool(u_variables), scatter, is_constant=isinstance(node, Constant))


def _typical(node: Expression) -> float:
    if isinstance(node, Design):
        return node.default_start
    return node.value if isinstance(node, Constant | Parameter) else 1.0

"""The calls of black boxes in one limit state, and the numbers that they put into its formula.

In the formula, each call is a quadratic about the point of evaluation, with its coefficients as
data. So the chain rule through transforms and formulas stays exact.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import casadi
import numpy as np

from ...algebra.kernel import Batched
from ...algebra.stages import stack
from .derivatives.expansion import Need, OutputExpansion, Request
from .function import BlackBoxFunction

Expand = Callable[[BlackBoxFunction, Request], OutputExpansion]


@dataclass(frozen=True, eq=False)
class OutputCall:
    """One output of a function, which the limit state keeps in a `register`."""

    function: BlackBoxFunction
    output: int
    register: int
    coefficients: casadi.SX
    """The point, the value, the gradient and the Hessian."""

    @classmethod
    def of(cls, function: BlackBoxFunction, output: int, register: int) -> OutputCall:
        size = (len(function.signature.arguments) + 1) ** 2
        return cls(function, output, register, casadi.SX.sym("coefficients", size))

    @property
    def value(self) -> casadi.SX:
        return self.coefficients[len(self.function.signature.arguments)]

    def quadratic(self, arguments: casadi.SX) -> casadi.SX:
        count = arguments.numel()
        ends = [0, count, count + 1, 2 * count + 1, (count + 1) ** 2]
        centre, value, gradient, hessian = casadi.vertsplit(self.coefficients, ends)
        offset = arguments - centre
        second_order = casadi.bilin(hessian.reshape((count, count)), offset, offset) / 2
        return value + casadi.dot(gradient, offset) + second_order


class Answer(NamedTuple):
    call: OutputCall
    request: Request
    expansion: OutputExpansion

    @property
    def is_lost(self) -> np.ndarray:
        """For each point, whether the run has no value although its arguments have."""
        return np.isnan(self.expansion.value) & np.isfinite(self.request.x).all(axis=1)


class Symbols(NamedTuple):
    """The inputs of a limit state. Derivatives are needed by the `variables`."""

    inputs: casadi.SX
    variables: casadi.SX
    u: casadi.SX
    moving: casadi.SX
    fixed: casadi.SX


class _Arguments(NamedTuple):
    """Functions of the inputs and the coefficients, and what the arguments depend on."""

    values: Batched
    deviations: Batched
    random: np.ndarray
    wanted: np.ndarray
    is_size: np.ndarray


class Coefficients:
    """Gives the coefficients of all calls for rows of inputs."""

    def __init__(
        self, calls: Sequence[OutputCall], arguments: Sequence[casadi.SX], symbols: Symbols
    ) -> None:
        self._calls, self.symbols = calls, stack([call.coefficients for call in calls])
        self._arguments = [self._compiled(own, symbols) for own in arguments]
        place = {x.element_hash(): i for i, x in enumerate(casadi.vertsplit(symbols.inputs))}
        self._u, self._moving, self._fixed = (
            [place[x.element_hash()] for x in own.nonzeros()]
            for own in (symbols.u, symbols.moving, symbols.fixed)
        )

    def _compiled(self, arguments: casadi.SX, symbols: Symbols) -> _Arguments:
        def function(result: casadi.SX) -> Batched:
            inputs = [symbols.inputs, self.symbols]
            return Batched(casadi.Function("arguments", inputs, [casadi.densify(result)]))

        def depends_on(own: casadi.SX) -> np.ndarray:
            found = casadi.which_depends(arguments, own, 1, True) if own.numel() else False
            return np.broadcast_to(found, arguments.numel()).astype(bool)

        deviations = casadi.sqrt(casadi.sum2(casadi.jacobian(arguments, symbols.u) ** 2))
        masks = map(depends_on, (symbols.u, symbols.variables, symbols.moving))
        return _Arguments(function(arguments), function(deviations), *masks)

    def in_standard_order(self, rows: np.ndarray) -> np.ndarray:
        """The u-variables, and then the deterministic inputs."""
        return rows[:, self._u + self._moving + self._fixed]

    def at(
        self, rows: np.ndarray, need: Need, caller: Hashable, expand: Expand | None = None
    ) -> tuple[np.ndarray, list[Answer]]:
        """The rows of coefficients, and the answer to each call."""
        numbers, answers, first = np.zeros((len(rows), self.symbols.numel())), [], 0
        # One black box may feed the next, so they are taken in turn.
        for index, call in enumerate(self._calls):
            request = self._request(index, rows, numbers, need, caller)
            at_medians = partial(self._at_medians, index, rows[:1], caller)
            request = replace(request, at_medians=at_medians)
            found = (expand or BlackBoxFunction.expand)(call.function, request)
            parts = [request.x, found.value[:, None]]
            if need is not Need.VALUE:
                parts += [found.gradient, found.hessian.reshape(len(rows), -1)]
            own = np.concatenate(parts, axis=1)
            numbers[:, first : first + own.shape[1]] = own
            first += call.coefficients.numel()
            answers.append(Answer(call, request, found))
        return numbers, answers

    def _request(
        self, index: int, rows: np.ndarray, numbers: np.ndarray, need: Need, caller: Hashable
    ) -> Request:
        call, own = self._calls[index], self._arguments[index]
        signature = call.function.signature
        (x,), (deviations,) = own.values(rows, numbers), own.deviations(rows, numbers)
        with np.errstate(all="ignore"):
            scales = signature.scales(x, deviations)
        random, wanted = own.random & signature.varies, own.wanted & signature.varies
        # Points of two limit states with one formula are told apart by their fixed inputs.
        places = np.hstack([rows[:, self._u], 30 * np.arcsinh(1e6 * rows[:, self._fixed])])
        who = caller, call.register
        return Request(call.output, x, scales, random, wanted, need, own.is_size, who, places)

    def _at_medians(self, index: int, row: np.ndarray, caller: Hashable) -> Request:
        row = row.copy()
        row[:, self._u] = 0.0

        def expand(function: BlackBoxFunction, request: Request) -> OutputExpansion:
            is_earlier = request.caller[1] < self._calls[index].register  # type: ignore[index]
            unknown = OutputExpansion.of_values(np.zeros(1), request.x.shape[1])
            return function.expand(request) if is_earlier else unknown

        return self.at(row, Need.ROUGH, caller, expand)[1][index].request

"""The formulas around a linear system, compiled with their sparse derivatives."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakValueDictionary

import casadi
import numpy as np

from ..building import hessian_function, jacobian_function
from ..checkpoint import checkpoint
from ..kernel import Batched

if TYPE_CHECKING:
    from .system import LinearSystem


class SparseRows(NamedTuple):
    """A function of rows that gives the nonzeros of a matrix, and their places."""

    nonzeros: Batched
    rows: np.ndarray
    columns: np.ndarray


class Formula:
    """A column of formulas, evaluated on rows of inputs.

    The gradient and the Hessian are those of the weighted sum of the outputs, and take the weights
    as a second argument. First derivatives leave out the inputs that are `unknowns`.
    """

    def __init__(
        self, inputs: casadi.SX, outputs: casadi.SX, unknowns: casadi.SX | None = None
    ) -> None:
        self._given, self._outputs = inputs, casadi.densify(outputs)
        self._inputs = inputs if unknowns is None else casadi.vertcat(inputs, unknowns)
        self._weights = casadi.SX.sym("weights", outputs.numel())

    @cached_property
    def values(self) -> Batched:
        return Batched(casadi.Function("values", [self._inputs], [self._outputs]))

    @cached_property
    def gradient(self) -> Batched:
        gradient = casadi.gradient(casadi.dot(self._weights, self._outputs), self._given)
        arguments = [self._inputs, self._weights]
        return Batched(casadi.Function("gradient", arguments, [casadi.densify(gradient)]))

    @cached_property
    def jacobian(self) -> SparseRows:
        return _sparse_rows(
            jacobian_function("nonzeros", [self._inputs], self._outputs, self._given)
        )

    @cached_property
    def hessian(self) -> SparseRows:
        total, arguments = casadi.dot(self._weights, self._outputs), [self._inputs, self._weights]
        return _sparse_rows(hessian_function("nonzeros", arguments, total, self._inputs))


def _sparse_rows(function: casadi.Function) -> SparseRows:
    rows, columns = (np.array(x, dtype=int) for x in function.sparsity_out(0).get_triplet())
    return SparseRows(Batched(function), rows, columns)


class Residual(Formula):
    """The residual A x - b. Its inputs are those of the system's terms, and then x."""

    def __init__(self, system: LinearSystem, inputs: casadi.SX, terms: casadi.SX) -> None:
        entries, right = system.assembled(terms)
        unknowns = casadi.SX.sym("unknown", system.size)
        residual = casadi.mtimes(system.matrix.filled(entries), unknowns) - right
        super().__init__(inputs, residual, unknowns)
        self.assemble = Batched(casadi.Function("assemble", [inputs], [entries, right]))


# The limit states of one structure hold the same equations, which are compiled only once.
_COMPILED: WeakValueDictionary[Hashable, Formula] = WeakValueDictionary()


def compiled(formulas: casadi.SX, system: LinearSystem | None) -> tuple[Formula, list[casadi.SX]]:
    """The formulas, or the residual of a system with those terms, and the symbols they read."""
    checkpoint()
    symbols = casadi.symvar(formulas)
    inputs = casadi.SX.sym("input", len(symbols))
    renamed = casadi.substitute(formulas, casadi.vcat([casadi.SX(0, 1), *symbols]), inputs)
    key = system, casadi.Function("key", [inputs], [renamed]).serialize()
    found = _COMPILED.get(key)
    if found is None:
        found = Residual(system, inputs, renamed) if system else Formula(inputs, renamed)
        _COMPILED[key] = found
    return found, symbols

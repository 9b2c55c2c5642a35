"""Exact derivatives of formulas that hold the solutions of linear systems.

Let the residuals R(z, x) = A(z) x - b(z) define the unknowns x, and let f(z, x) be the formula.
The adjoint solution m of A' m = -df/dx makes the Lagrangian L = f + m' R stationary in x. The
gradient of f is then dL/dz, and its Hessian is that of L along the tangents dx/dz = -inv(A) dR/dz.
Adjoints and tangents use the factors that gave x.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import casadi
import numpy as np

from .formulas import Formula, Residual, SparseRows, compiled

if TYPE_CHECKING:
    from .band import Factors
    from .matrix import Matrix
    from .system import LinearSystem

_BATCH_NUMBERS = 2_000_000


@dataclass(frozen=True)
class Equations:
    """One linear system in a formula: the formulas of its terms, and symbols for its solution."""

    system: LinearSystem
    terms: casadi.SX
    unknowns: casadi.SX


class _SystemPlaces(NamedTuple):
    """One system, with the places of its terms' inputs, of its unknowns, and of both together."""

    matrix: Matrix
    residual: Residual
    given: np.ndarray
    unknowns: slice
    reads: np.ndarray


class ImplicitFunction:
    """`outputs` as a function of `inputs`. The terms of a system may hold earlier unknowns.

    Places are counted through the inputs, and then through the unknowns of each system.
    """

    def __init__(self, inputs: casadi.SX, systems: Sequence[Equations], outputs: casadi.SX) -> None:
        self.input_count, self.output_count = inputs.numel(), outputs.numel()
        symbols = casadi.vertcat(inputs, *(own.unknowns for own in systems))
        places = {x.element_hash(): place for place, x in enumerate(symbols.nonzeros())}
        self.width = len(places)
        self.head, read = compiled(outputs, None)
        self.head_reads = np.array([places[x.element_hash()] for x in read], dtype=int)
        self.stages: list[_SystemPlaces] = []
        first = self.input_count
        for own in systems:
            residual, read = compiled(own.terms, own.system)
            assert isinstance(residual, Residual)
            given = np.array([places[x.element_hash()] for x in read], dtype=int)
            unknowns = slice(first, first + own.system.size)
            reads = np.r_[given, unknowns]
            self.stages.append(_SystemPlaces(own.system.matrix, residual, given, unknowns, reads))
            first = unknowns.stop
        self._plans: dict[range, _SparsityMap] = {}

    def plan(self, by: range) -> _SparsityMap:
        if by not in self._plans:
            self._plans[by] = _SparsityMap(self, by)
        return self._plans[by]

    def at(self, rows: np.ndarray) -> Evaluation:
        return Evaluation(self, rows)

    def in_batches(
        self, rows: np.ndarray, read: Callable[[Evaluation], Sequence[np.ndarray]], each: int = 0
    ) -> list[np.ndarray]:
        """The arrays that `read` gives, for any number of rows, evaluated in batches.

        `each` is how many numbers `read` needs for one row. It keeps a batch within memory.
        """
        size = min(stage.matrix.batch_size for stage in self.stages)
        size = max(1, min(size, _BATCH_NUMBERS // (self.width + each)))
        parts = [read(self.at(rows[i : i + size])) for i in range(0, len(rows), size)]
        return list(parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True)))


class _Product:
    """Adds a sparse matrix, times the derivatives of the inputs and unknowns, to a dense one.

    The sparse matrix has a column for each place. Of its rows, only those in `kept` count.
    """

    def __init__(
        self, rows: np.ndarray, columns: np.ndarray, kept: range, by: range, first_unknown: int
    ) -> None:
        is_kept = (kept.start <= rows) & (rows < kept.stop)
        rows = rows - kept.start
        (self._direct,) = (is_kept & (by.start <= columns) & (columns < by.stop)).nonzero()
        self._targets = rows[self._direct], columns[self._direct] - by.start
        (self._indirect,) = (is_kept & (columns >= first_unknown)).nonzero()
        self._rows, row = np.unique(rows[self._indirect], return_inverse=True)
        self._unknowns, column = np.unique(columns[self._indirect], return_inverse=True)
        self._unknowns -= first_unknown
        self._block = row, column

    def add_direct(self, total: np.ndarray, nonzeros: np.ndarray) -> None:
        """The part that comes from the columns of inputs."""
        if len(self._direct):
            total[:, *self._targets] += nonzeros.take(self._direct, axis=1)

    def add_indirect(self, total: np.ndarray, nonzeros: np.ndarray, tangents: np.ndarray) -> None:
        """The part that comes from the columns of unknowns."""
        if len(self._indirect):
            block = np.zeros((len(nonzeros), len(self._rows), len(self._unknowns)))
            block[:, *self._block] = nonzeros.take(self._indirect, axis=1)
            total[:, self._rows] += block @ tangents[:, self._unknowns]

    def add(self, total: np.ndarray, nonzeros: np.ndarray, tangents: np.ndarray) -> None:
        self.add_direct(total, nonzeros)
        self.add_indirect(total, nonzeros, tangents)


class _SparsityMap:
    """Where the nonzeros of each formula's derivatives go, for one range of inputs."""

    def __init__(self, function: ImplicitFunction, by: range) -> None:
        first = function.input_count

        def of_jacobian(matrix: SparseRows, reads: np.ndarray, height: int) -> _Product:
            return _Product(matrix.rows, reads[matrix.columns], range(height), by, first)

        def of_hessian(formula: Formula, reads: np.ndarray, kept: range) -> _Product:
            matrix = formula.hessian
            return _Product(reads[matrix.rows], reads[matrix.columns], kept, by, first)

        stages, unknowns = function.stages, range(first, function.width)
        self.head = of_jacobian(function.head.jacobian, function.head_reads, function.output_count)
        self.stages = [
            of_jacobian(x.residual.jacobian, x.given, x.matrix.band.size) for x in stages
        ]
        formulas = [(function.head, function.head_reads), *((x.residual, x.reads) for x in stages)]
        self.hessians = [
            (formula, reads, of_hessian(formula, reads, by), of_hessian(formula, reads, unknowns))
            for formula, reads in formulas
        ]


class Evaluation:
    """The function at some rows of inputs. Every array has those rows as its first axis.

    Derivatives are by the inputs of a range `by`.
    """

    def __init__(self, function: ImplicitFunction, rows: np.ndarray) -> None:
        self._function = function
        self._known = known = np.empty((len(rows), function.width))
        known[:, : function.input_count] = rows
        self.factors: list[Factors] = []
        for stage in function.stages:
            entries, right = stage.residual.assemble(known.take(stage.given, axis=1))
            self.factors.append(stage.matrix.factorize(entries))
            known[:, stage.unknowns] = self.factors[-1].solve(right[None])[0]
        self._head_inputs = known.take(function.head_reads, axis=1)
        (self.values,) = function.head.values(self._head_inputs)
        # CasADi's minimum and maximum would pass over the NaN from a singular matrix.
        self.values[np.isnan(known[:, [x.unknowns.start for x in function.stages]].sum(1))] = np.nan

    def adjoint(self, weights: np.ndarray) -> Adjoint:
        """For the sum of the outputs with these weights."""
        function, total = self._function, np.zeros(self._known.shape)
        total[:, function.head_reads] = function.head.gradient(self._head_inputs, weights)[0]
        solutions = []
        for stage, factors in zip(function.stages[::-1], self.factors[::-1], strict=True):
            solutions.append(-factors.solve(total[None, :, stage.unknowns], transposed=True)[0])
            inputs = self._known.take(stage.reads, axis=1)
            total[:, stage.given] += stage.residual.gradient(inputs, solutions[-1])[0]
        return Adjoint(total[:, : function.input_count], [weights, *solutions[::-1]])

    def tangents(self, by: range) -> np.ndarray:
        """The derivatives of all unknowns, indexed by row, unknown and input."""
        function, count = self._function, len(self._known)
        tangents = np.empty((count, function.width - function.input_count, len(by)))
        products = function.plan(by).stages
        for stage, factors, product in zip(function.stages, self.factors, products, strict=True):
            (nonzeros,) = stage.residual.jacobian.nonzeros(self._known.take(stage.reads, axis=1))
            size, first = stage.matrix.band.size, stage.unknowns.start - function.input_count
            right = np.zeros((len(by), count, size))
            product.add(right.transpose(1, 2, 0), -nonzeros, tangents)
            tangents[:, first : first + size] = factors.solve(right).transpose(1, 2, 0)
        return tangents

    def jacobian(self, by: range) -> np.ndarray:
        function = self._function
        jacobian = np.zeros((len(self._known), function.output_count, len(by)))
        (nonzeros,) = function.head.jacobian.nonzeros(self._head_inputs)
        function.plan(by).head.add(jacobian, nonzeros, self.tangents(by))
        return jacobian

    def hessian(self, adjoint: Adjoint, by: range) -> np.ndarray:
        return symmetric_part(self.unsymmetric_hessian(adjoint, by))

    def unsymmetric_hessian(self, adjoint: Adjoint, by: range) -> np.ndarray:
        """P + T' (2 Q + S T), from the Lagrangian's Hessian [[P, Q'], [Q, S]] and the tangents T.

        Its symmetric part is the Hessian.
        """
        tangents, direct = self.tangents(by), []
        mixed = np.zeros(tangents.shape)
        parts = zip(self._function.plan(by).hessians, adjoint.weights, strict=True)
        for (formula, reads, of_inputs, of_unknowns), weights in parts:
            (nonzeros,) = formula.hessian.nonzeros(self._known.take(reads, axis=1), weights)
            direct.append((of_inputs, nonzeros))
            of_unknowns.add_direct(mixed, 2 * nonzeros)
            of_unknowns.add_indirect(mixed, nonzeros, tangents)
        hessian = tangents.transpose(0, 2, 1) @ mixed
        for of_inputs, nonzeros in direct:
            of_inputs.add_direct(hessian, nonzeros)
        return hessian


def symmetric_part(matrices: np.ndarray) -> np.ndarray:
    return (matrices + matrices.transpose(0, 2, 1)) / 2


class Adjoint(NamedTuple):
    """The `gradient` by all inputs, and the `weights` of the Lagrangian's terms.

    These are the weights of the outputs, and then the adjoint solution of each system.
    """

    gradient: np.ndarray
    weights: Sequence[np.ndarray]

    def times(self, factors: np.ndarray) -> Adjoint:
        """The adjoint of a multiple of the weighted sum. `factors` is a column."""
        return Adjoint(factors * self.gradient, [factors * own for own in self.weights])

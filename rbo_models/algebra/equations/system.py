"""The solution of a linear system, as an operation on the terms of its matrix and right side."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import casadi
import numpy as np

from ...errors import ModelError
from ..operation import VectorOperation
from .band import BandFactors
from .derivatives import Equations, ImplicitFunction
from .kernel import NumericKernel, SolutionKernel
from .matrix import Matrix
from .terms import Combinations

if TYPE_CHECKING:
    from ..program import Program

_MOST_ELIMINATION_STEPS = 300_000


class LinearSystem(VectorOperation):
    """The operation that solves a system.

    Its operands are the terms of the matrix, and then those of the right side.
    """

    def __init__(self, matrix: Matrix, right_side: Combinations) -> None:
        self.matrix, self.right_side = matrix, right_side
        self.name, self.size = matrix.wording.name, matrix.band.size

    def numeric(self, *terms: Any) -> np.ndarray:
        count = self.matrix.entries.term_count
        shape = np.broadcast_shapes(*map(np.shape, terms))
        columns = np.empty((len(terms), *shape))
        for index, term in enumerate(terms):
            columns[index] = term
        columns = columns.reshape(len(terms), int(np.prod(shape)))
        right = self.right_side.numeric(columns[count:])
        if not any(map(np.ndim, terms[:count])):
            factors = self.matrix.factorize(self.matrix.entries.numeric(columns[:count, :1]))
            return factors.solve(right[:, None])[:, 0].T.reshape(self.size, *shape)
        solution = np.empty((self.size, len(right)))
        for first in range(0, len(right), self.matrix.batch_size):
            part = slice(first, first + self.matrix.batch_size)
            factors = self.matrix.factorize(self.matrix.entries.numeric(columns[:count, part]))
            solution[:, part] = factors.solve(right[None, part])[0].T
        return solution.reshape(self.size, *shape)

    def why_undefined(self, *terms: Any) -> str | None:
        column = np.reshape(terms[: self.matrix.entries.term_count], (-1, 1))
        return self.matrix.singularity(column)

    def signatures(self, *terms: Any) -> np.ndarray:
        own = np.broadcast_arrays(*terms[: self.matrix.entries.term_count], [0.0])[:-1]
        columns = np.reshape(own, (len(own), -1)) if own else np.empty((0, 1))
        return self.matrix.factorize(self.matrix.entries.numeric(columns)).signatures

    def why_inexact(self, *terms: Any) -> str | None:
        column = np.reshape(terms[: self.matrix.entries.term_count], (-1, 1))
        factors = BandFactors(self.matrix.band, self.matrix.entries.numeric(column), examine=True)
        return self.matrix.ill_conditioning(float(factors.conditions[0]))

    def assembled(self, terms: casadi.SX) -> tuple[casadi.SX, casadi.SX]:
        """The entries of the matrix, and the right side."""
        own, right = casadi.vertsplit(terms, [0, self.matrix.entries.term_count, terms.numel()])
        return self.matrix.entries.symbolic(own), self.right_side.symbolic(right)

    def symbolic(self, *terms: casadi.SX) -> list[casadi.SX]:
        return _by_unknown(self._elimination(_side_by_side(terms)))

    def lowered(self, program: Program, terms: Sequence[casadi.SX]) -> list[casadi.SX]:
        return _by_unknown(program.call(self._kernel, _side_by_side(terms)))

    @cached_property
    def _elimination(self) -> casadi.Function:
        """The solution in formulas, for exports and wherever no numerical factors can stand."""
        band, is_definite = self.matrix.band, self.matrix.is_positive_definite
        steps = band.size * band.width**2 * (1 if is_definite else 8)
        if steps > _MOST_ELIMINATION_STEPS:
            raise ModelError(
                f"The {band.size:,} equations of {self.name} would have to be written out as "
                f"formulas here, in about {steps:,} operations; the limit is "
                f"{_MOST_ELIMINATION_STEPS:,}. Exports and Pyomo's solvers need such formulas. "
                "Solve the problem with one of this library's solvers, or use a smaller model."
            )
        terms = self._symbols()
        entries, right = self.assembled(terms)
        matrix = self.matrix.filled(entries)
        if is_definite:
            solution = casadi.ldl_solve(right, *casadi.ldl(matrix, True))
        else:
            solution = casadi.solve(matrix, right)  # by QR, which needs no choice of pivots
        return casadi.Function("elimination", [terms], [casadi.densify(solution)])

    @cached_property
    def _kernel(self) -> NumericKernel:
        terms, unknowns = self._symbols(), casadi.SX.sym("unknown", self.size)
        function = ImplicitFunction(terms, [Equations(self, terms, unknowns)], unknowns)
        return SolutionKernel(function, lambda: self._elimination)

    def _symbols(self) -> casadi.SX:
        return casadi.SX.sym("term", self.matrix.entries.term_count + self.right_side.term_count)

    def __reduce__(self) -> tuple[Any, ...]:
        return LinearSystem, (self.matrix, self.right_side)


def _side_by_side(terms: Sequence[casadi.SX]) -> casadi.SX:
    """A row for each term. A term is a scalar, or a column with one value for each point."""
    count = max(term.numel() for term in terms)
    return casadi.hcat([x if x.numel() == count else casadi.repmat(x, count, 1) for x in terms]).T


def _by_unknown(solutions: casadi.SX) -> list[casadi.SX]:
    return list(casadi.horzsplit(solutions.T))

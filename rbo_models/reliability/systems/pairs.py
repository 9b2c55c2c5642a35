"""Bookkeeping for formulas over the modes of a system and over pairs of them.

Matrices have one column for each time node. The formulas work on SX, MX and DM alike.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import casadi
import numpy as np

from ...algebra.kernel import Kernel, identity
from ...algebra.program import Program

Caller = Callable[[Kernel, Any], Any]
Pairs = tuple[tuple[int, int], ...]


class Entries:
    """The alphas of all modes as one list: each mode has an entry for each of its u-variables."""

    def __init__(self, u_variables: Sequence[Sequence[Hashable]]) -> None:
        axes: dict[Hashable, int] = {}
        self.count = len(u_variables)
        self.modes = np.repeat(range(self.count), [len(own) for own in u_variables])
        self.axes = np.array(
            [axes.setdefault(x, len(axes)) for own in u_variables for x in own], int
        )
        self.u_variables = tuple(axes)

    def spread(self, entries: np.ndarray) -> np.ndarray:
        """A matrix with a row for each mode and a column for each u-variable."""
        matrix = np.zeros((self.count, len(self.u_variables)), dtype=entries.dtype)
        matrix[self.modes, self.axes] = entries
        return matrix

    def gather(self, matrix: np.ndarray) -> np.ndarray:
        return matrix[self.modes, self.axes]

    def correlations(self, alphas: Any, pairs: Pairs) -> Any:
        places = self.spread(np.arange(1, len(self.modes) + 1))
        first, second = (places[list(side)] for side in zip(*pairs, strict=True))
        pair, axis = np.nonzero(first * second)
        products = rows(alphas, first[pair, axis] - 1) * rows(alphas, second[pair, axis] - 1)
        return sums(products, pair, len(pairs))


def all_pairs(count: int) -> Pairs:
    return tuple((first, second) for second in range(count) for first in range(second))


def rows(matrix: Any, chosen: Any) -> Any:
    """Rows of a matrix, in any order and number."""
    return casadi.mtimes(_selection(chosen, matrix.size1()), matrix)


def sums(matrix: Any, groups: Any, count: int) -> Any:
    """The rows of a matrix, added up by group."""
    return casadi.densify(casadi.mtimes(_selection(groups, count).T, matrix))


def _selection(chosen: Any, count: int) -> casadi.DM:
    places = [int(place) for place in chosen]
    pattern = casadi.Sparsity.triplet(len(places), count, list(range(len(places))), places)
    return casadi.DM(pattern, 1.0)


def elementwise(call: Caller, kernel: Kernel, *matrices: Any) -> list[Any]:
    """A kernel of scalars on matrices of one shape, with one matrix for each output."""
    flat = casadi.vcat([casadi.reshape(casadi.densify(matrix), 1, -1) for matrix in matrices])
    outputs = casadi.vertsplit(call(kernel, flat))
    return [casadi.reshape(output, *matrices[0].shape) for output in outputs]


def staged(call: Caller, matrix: Any) -> Any:
    """As `Program.staged`, for a matrix and for any way to call a kernel."""
    return elementwise(call, identity(), matrix)[0]


def directly(kernel: Kernel, inputs: Any) -> Any:
    """Evaluate a kernel at once. It takes the place of `Program.call` for DM and MX."""
    return kernel.mapped("value", inputs.size2())(inputs)


def calling_once(program: Program) -> Caller:
    """Calls a kernel only once on equal columns, such as those of identical modes."""

    def call(kernel: Kernel, inputs: casadi.SX) -> casadi.SX:
        inputs = casadi.cse(casadi.densify(inputs))
        hashes = np.reshape([x.element_hash() for x in inputs.nonzeros()], inputs.shape[::-1])
        _, first, places = np.unique(hashes, axis=0, return_index=True, return_inverse=True)
        # In the order of the columns, so that the program is the same in every run.
        kept, places = np.sort(first), np.argsort(np.argsort(first))[places.ravel()]
        return program.call(kernel, inputs[:, kept.tolist()])[:, places.tolist()]

    return call

"""Any rate matrix, of formulas or stiff, solved by matrix exponentials.

Benefit and failure are two more rows of the matrix. Where it varies with time, the exponent is
the Magnus series of order six, in the form of Blanes, Casas and Ros (2000).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import casadi
import numpy as np

from ...algebra.expression import Constant, Expression
from ...errors import ModelError
from ...lifecycle.timegrid.clock import varies
from ..inputs import MatrixEntries
from .generator import Generator, Stepper, quadrature
from .rule import Rule

MOST_STATES = 60
_PIECES = 4
_DEGREE = 7


class Exponentiated(Generator):
    def __init__(self, states: int, entries: MatrixEntries, what: str) -> None:
        """`entries` are the rates off the diagonal."""
        if states > MOST_STATES:
            raise ModelError(
                f"With unlike formulas in {what}, a chain may have at most {MOST_STATES} states, "
                f"not {states}. Give a matrix of numbers, and put the formula in the intensity."
            )
        self.size = states - 1
        self.places, self.operands = list(entries), tuple(entries.values())
        self.fatal = [entries.get((self.size, k), Constant(0.0)) for k in range(self.size)]

    def stepper(self, benefits: Sequence[Expression], discount: Expression) -> Stepper:
        size = self.size
        formulas = [*self.operands, *benefits, discount]
        is_timed = any(map(varies, formulas))
        pieces = _PIECES if is_timed else 1
        nodes = quadrature(3 if is_timed else 1)[0]
        matrix = self._augmented(len(formulas))
        reach = closure(matrix.sparsity_out(0))
        rows, columns = np.array(reach.get_triplet())
        wanted = np.append(
            np.flatnonzero((rows < size) & (columns < size)),
            np.flatnonzero((rows >= size) & (columns < size)),
        )
        rows, columns = rows[wanted], columns[wanted]
        count = int(np.sum(rows < size))
        moves, yields = np.zeros((count, size, size)), np.zeros((len(rows) - count, 2, size))
        moves[range(count), rows[:count], columns[:count]] = 1
        yields[range(len(yields)), rows[count:] - size, columns[count:]] = 1

        def weigh(times: casadi.MX, length: casadi.MX, values: casadi.MX) -> casadi.MX:
            samples = [length / pieces * matrix(row.T) for row in casadi.vertsplit(values)]
            total = casadi.MX.eye(size + 2)
            for piece in range(pieces):
                exponent = _magnus(*samples[3 * piece : 3 * piece + 3]) if is_timed else samples[0]
                total = _exponential(exponent, 10 if is_timed else 24) @ total
            start, rate = times[0] - length * fractions[0], values[0, -1]
            entries = casadi.project(total, reach).nz[wanted.tolist()]
            # The discount is inside the exponential, from the step's start on.
            return casadi.vertcat(
                entries[:count] * casadi.exp(rate * length),
                entries[count:] * casadi.exp(-rate * start),
            )

        fractions = ((np.arange(pieces)[:, None] + nodes) / pieces).ravel()
        return Stepper(Rule(fractions, weigh, formulas, kind=casadi.MX), moves, yields)

    def exits(self, state: int) -> np.ndarray:
        rows, columns = np.transpose(self.places)
        return np.eye(self.size + 1)[rows] * (columns == state)[:, None]

    def _augmented(self, count: int) -> casadi.Function:
        """The rate matrix with its rows of benefit and failure, from the values of the entries, the
        benefits and the discount rate.
        """
        size, values = self.size, casadi.SX.sym("values", count)
        matrix = casadi.SX(size + 2, size + 2)
        for index, (row, column) in enumerate(self.places):
            matrix[row + (row == size), column] = values[index]
            matrix[column, column] -= values[index]
        for state in range(size):
            matrix[size, state] = values[len(self.places) + state]
            matrix[state, state] -= values[-1]
        return casadi.Function("matrix", [values], [matrix])


def closure(pattern: casadi.Sparsity) -> casadi.Sparsity:
    """The pattern of all powers of a matrix."""
    pattern = pattern + casadi.Sparsity.diag(pattern.size1())
    for _ in range(math.ceil(math.log2(pattern.size1()))):
        pattern = casadi.mtimes(pattern, pattern)
    return pattern


def _magnus(first: Any, middle: Any, last: Any) -> Any:
    derivative = math.sqrt(15) / 3 * (last - first)
    second_order = 10 / 3 * (last - 2 * middle + first)
    inner = _bracket(middle, derivative)
    outer = _bracket(middle, 2 * second_order + inner) / -60
    return (
        middle
        + second_order / 12
        + _bracket(inner - 20 * middle - second_order, derivative + outer) / 240
    )


def _bracket(left: Any, right: Any) -> Any:
    return left @ right - right @ left


def _exponential(matrix: casadi.MX, squarings: int) -> casadi.MX:
    """The matrix exponential by scaling and squaring.

    The identity is added last, since small entries would lose their digits beside it.
    """
    identity = casadi.MX.eye(matrix.size1())
    small = matrix / 2**squarings
    rise = small / _DEGREE
    for degree in range(_DEGREE - 1, 0, -1):
        rise = small @ (identity + rise) / degree
    for _ in range(squarings):
        rise = rise @ rise + 2 * rise
    return identity + rise

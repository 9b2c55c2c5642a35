"""A chain that is given by its transition probabilities over a period of time.

In each period, a structure draws its next state once, at a uniformly random moment. So the state
probabilities are powers of the matrix P after whole periods, and are linear in between. No
logarithm of P is needed, and most matrices have none that is a rate matrix.

An intervention within a period meets some structures before their draw and some after it. So the
probabilities are kept in two layers: u, from which the draws of this period are made, and the
change e that the draws have made so far. An intervention acts on each layer alone. With D = P - I,
e grows by D u in a period, and at its end u takes the value u + e.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import casadi
import numpy as np
from numpy.polynomial import chebyshev

from ...algebra.expression import ZERO, Constant, Expression
from ..inputs import MatrixEntries
from . import transition_matrix
from .formulas import FormulaReader, factored
from .generator import Generator, Stepper, quadrature
from .magnus import closure
from .rule import Rule
from .whole_steps import whole_below

_NODES = 12
_PERIODS = 36  # that one step of the mesh can span
_ROOM = 1.5  # by which a solver may stretch a step before the mesh must be refined
_ROUNDING = 1e-11  # periods


class Stepwise(Generator):
    layers = 2
    period: float

    def __init__(
        self, states: int, entries: MatrixEntries, intensity: Expression, period: float
    ) -> None:
        """`entries` are by rows, as the user gave them."""
        self.size, self.period = states - 1, period
        self.longest_step = period * _PERIODS / _ROOM
        self._entries, self._intensity = entries, intensity
        self._jumps = {(j, i): intensity * x for (i, j), x in entries.items() if i != j}
        self._is_fixed = all(isinstance(x, Constant) for x in self._jumps.values())
        self.operands = (*entries.values(), intensity)
        self.fatal = [self._jumps.get((self.size, k), ZERO) / period for k in range(self.size)]
        if all(isinstance(x, Constant) for x in self.operands):
            self._check(np.array([float(x) for x in self.operands]))

    def matrix(self, read: FormulaReader) -> np.ndarray:
        """The transition probabilities [to, from] over all states."""
        jumps = read(list(self._jumps.values()))[0].tolist()
        return np.eye(self.size + 1) + self._change(jumps).full()

    def _change(self, jumps: Any, kind: Any = casadi.DM) -> Any:
        """P - I over all states, from the values of the entries off the diagonal."""
        matrix = kind(self.size + 1, self.size + 1)
        for index, (row, column) in enumerate(self._jumps):
            matrix[row, column] = jumps[index]
            matrix[column, column] -= jumps[index]
        return matrix

    def check(self, read: FormulaReader, clock: np.ndarray) -> None:
        self._check(read(self.operands)[0])

    def _check(self, values: np.ndarray) -> None:
        matrix = np.zeros((self.size + 1, self.size + 1))
        matrix[tuple(np.transpose(list(self._entries)))] = values[:-1]
        transition_matrix.check(matrix, values[-1])

    def stepper(self, benefits: Sequence[Expression], discount: Expression) -> Stepper:
        profiles, factors = factored(benefits)
        if self._is_fixed:
            return self._of_numbers([discount, *profiles], factors)
        return self._of_formulas([discount, *profiles], factors)

    def _of_numbers(self, formulas: list[Expression], factors: np.ndarray) -> Stepper:
        """The step's map is a sum of constant powers, weighted by the polynomials' coefficients."""
        size = self.size
        full = self._change([float(x) for x in self._jumps.values()]).full()
        change, fatal = full[:-1, :-1], full[-1, :-1] / self.period
        powers = np.array(
            [np.linalg.matrix_power(np.eye(size) + change, k) for k in range(_PERIODS + 1)]
        )
        terms = np.concatenate(
            [np.tile(powers, 2), np.pad(powers @ change, ((0, 0), (0, 0), (0, size)))]
        )
        terms = np.concatenate([terms, np.eye(size, 2 * size)[None]])
        moves = np.zeros((2, len(terms), 2, size, 2 * size))
        moves[0, :, 0] = moves[1, :, 1] = terms
        yields = np.zeros((len(factors) + 1, len(terms), 2, 2 * size))
        yields[:-1, :, 0], yields[-1, :, 1] = np.swapaxes(factors @ terms, 0, 1), fatal @ terms

        def weigh(times: casadi.SX, length: casadi.SX, values: casadi.SX) -> casadi.SX:
            return casadi.vec(self._weights(times, length, values))

        rule = Rule(_fractions(), weigh, formulas, repeats=True)
        return Stepper(rule, moves.reshape(-1, 2 * size, 2 * size), yields.reshape(-1, 2, 2 * size))

    def _of_formulas(self, formulas: list[Expression], factors: np.ndarray) -> Stepper:
        """The rule multiplies the matrices itself, and gives the entries of the step's map."""
        size, count, nodes = self.size, len(formulas), _fractions()
        jumps = casadi.SX.sym("jumps", len(self._jumps))
        change_of = casadi.Function("change", [jumps], [self._change(jumps, casadi.SX)])
        symbols = [casadi.SX.sym("x", *shape) for shape in ((_NODES, 1), (1, 1), (_NODES, count))]
        weights_of = casadi.Function("weights", symbols, [self._weights(*symbols)])
        reach = closure(change_of(jumps)[:-1, :-1].sparsity())
        rows, columns = np.nonzero(np.tile(casadi.DM.ones(reach).full(), (2, 2)))
        moves = np.zeros((len(rows), 2 * size, 2 * size))
        moves[range(len(rows)), rows, columns] = 1

        def weigh(times: casadi.MX, length: casadi.MX, values: casadi.MX) -> casadi.MX:
            full, identity = change_of(values[0, count:].T), casadi.MX.eye(size)
            change, fatal = full[:-1, :-1], full[-1, :-1] / self.period
            powers = [casadi.project(identity, reach)]
            for _ in range(_PERIODS):
                powers.append(powers[-1] + change @ powers[-1])
            table = casadi.hcat([x.nz[:] for x in powers])
            of_sum, of_change, of_first = casadi.vertsplit(
                weights_of(times, length, values[:, :count]), _PERIODS + 1
            )
            maps = []
            for k in range(count + 2):
                both, first = (casadi.MX(reach, table @ x[:, k]) for x in (of_sum, of_change))
                maps.append(casadi.horzcat(both + first @ change + of_first[k] * identity, both))
            earned = sum(casadi.DM(row).T @ x for row, x in zip(factors, maps[2:-1], strict=True))
            moved = casadi.densify(casadi.vcat(maps[:2])).nz[(rows + 2 * size * columns).tolist()]
            return casadi.veccat(moved, earned, fatal @ maps[-1])

        rule = Rule(nodes, weigh, [*formulas, *self._jumps.values()], kind=casadi.MX, repeats=True)
        return Stepper(rule, moves, np.eye(4 * size).reshape(-1, 2, 2 * size))

    def _weights(self, times: casadi.SX, length: casadi.SX, values: casadi.SX) -> casadi.SX:
        """The weights of the terms P^k (u + e), P^k D u and u, for k from 0 to `_PERIODS`.

        There is a column for the new u, the new e, the present value of each profile of the
        benefits, and the failure. `values` has the discount rate and then those profiles.
        """
        start, span = (times[0] - length * _fractions()[0]) / self.period, length / self.period
        # A whole number counts as the end of a period, since there the layers may be either those
        # of the old period or of the new. The start's margin is wider for the same reason.
        rest = whole_below(start - 2 * _ROUNDING) + 1 - start
        bounds = rest + casadi.DM(range(_PERIODS + 1))
        passed = span - bounds > _ROUNDING
        ends_in, stays = passed[:-1] - passed[1:], 1 - passed[0]
        gone = ends_in * (span - bounds[:-1])

        def column(later: casadi.SX, of_sum: Any, of_change: Any, of_first: Any) -> casadi.SX:
            """`later` weighs the probabilities at the ends of periods, P^k (u + e + rest D u)."""
            unit = casadi.DM.eye(_PERIODS + 1)[:, 0]
            return casadi.vertcat(later + of_sum * unit, rest * later + of_change * unit, of_first)

        columns = [
            column(casadi.vertcat(ends_in, passed[-1]), 0, 0, stays),
            column(casadi.diff(casadi.vertcat(0, -gone, 0)), stays, stays * span, -stays),
        ]
        discounted = length * casadi.exp(-values[0, 0] * times)
        shares = passed * bounds / casadi.fmax(span, 100 * _ROUNDING) + (1 - passed)
        integrals = _integrals(shares)
        for profile in casadi.horzsplit(values[:, 1:]):
            plain, moment = integrals(discounted * profile)
            late = span * moment[1:] - bounds[:-1] * plain[1:]
            later = casadi.vertcat(plain[1:] - late, 0) + casadi.vertcat(0, late)
            columns.append(column(later, plain[0], span * moment[0], 0))
        plain, _ = integrals(discounted)
        return casadi.hcat([*columns, column(casadi.vertcat(plain[1:], 0), 0, 0, plain[0])])


def _fractions() -> np.ndarray:
    return quadrature(_NODES)[0]


def _integrals(ends: casadi.SX) -> Callable[[casadi.SX], list[casadi.SX]]:
    """The function that takes g at the nodes, and gives the integrals of g(y) and of y g(y) from
    zero to the first of the `ends`, and from each to the next.
    """
    nodes, x = _fractions(), 2 * casadi.vertcat(0, ends) - 1
    basis = [casadi.SX.ones(x.numel()), x]
    while len(basis) < _NODES + 2:
        basis.append(2 * x * basis[-1] - basis[-2])
    rises = casadi.diff(casadi.hcat(basis), 1, 0)
    fit = np.linalg.inv(chebyshev.chebvander(2 * nodes - 1, _NODES - 1))
    padded = np.pad(fit, ((0, 1), (0, 0)))
    times_y = (padded + np.apply_along_axis(_times_x, 0, fit)) / 2
    primitives = [casadi.DM(chebyshev.chebint(series) / 2) for series in (padded, times_y)]
    return lambda values: [rises @ (primitive @ values) for primitive in primitives]


def _times_x(series: np.ndarray) -> np.ndarray:
    product = chebyshev.chebmulx(series)
    return np.pad(product, (0, len(series) + 1 - len(product)))

"""How the probabilities of the states move between interventions.

A step of time maps the column of the operable states' probabilities linearly to the new
probabilities, the present benefit, and the discounted probability of failure.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre

from ...algebra.expression import Expression
from ...numerics.quadrature import gauss_legendre
from .bilinear import Bilinear
from .formulas import FormulaReader
from .rule import Rule


@dataclass(frozen=True, eq=False)
class Stepper:
    """A step's map is a sum of constant matrices, weighted by the rule's coefficients.

    The first coefficients weigh the `moves`, which give the new state probabilities. The others
    weigh the `yields`, whose two rows give benefit and failure.
    """

    rule: Rule
    moves: np.ndarray
    yields: np.ndarray

    def maps(self, coefficients: np.ndarray) -> np.ndarray:
        """The transition matrices, each with the rows of benefit and failure below it."""
        count, size, _ = self.moves.shape
        flat = coefficients.reshape(-1, coefficients.shape[-1])
        moved = flat[:, :count] @ self.moves.reshape(count, -1)
        yielded = flat[:, count:] @ self.yields.reshape(-1, 2 * size)
        return np.hstack([moved, yielded]).reshape(*coefficients.shape[:-1], size + 2, size)

    def moved(self, coefficients: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
        """The new probabilities for many rows of coefficients each, without forming their maps."""
        images = np.tensordot(probabilities, self.moves, (-1, -1))
        return coefficients[..., : len(self.moves)] @ images

    @cached_property
    def kernel(self) -> Bilinear:
        """The kernel that maps the coefficients and the state probabilities to the new
        probabilities, the benefit and the failure.
        """
        count, size, _ = self.moves.shape
        total = count + len(self.yields)
        moving, yielding = np.argwhere(self.moves), np.argwhere(self.yields)
        sizes = np.append(self.moves[tuple(moving.T)], self.yields[tuple(yielding.T)])
        coefficient, output, state = np.vstack([moving, yielding + np.array([count, size, 0])]).T
        return Bilinear((size + 2, total + size), output, coefficient, total + state, sizes)


class Generator:
    """The generator (rate matrix) of a chain. Each subclass is one way to state it."""

    size: int
    """The number of operable states."""
    operands: tuple[Expression, ...]
    fatal: Sequence[Expression]
    """The rate of failure from each operable state."""
    has_cohorts = False
    """Whether `time` in the rates is the age, which a renewal resets, and not the calendar."""
    sudden: Sequence[str] = ()
    """The names of the lifetimes that end at fixed ages."""
    period: float | None = None
    """The time for which the transition probabilities were given, if the chain has no rates."""
    layers = 1
    """How many columns of probabilities make up a cohort. The probabilities are their sum."""
    longest_step = math.inf
    """The longest step of time that a mesh may have."""

    def stepper(self, benefits: Sequence[Expression], discount: Expression) -> Stepper:
        raise NotImplementedError

    def check(self, read: FormulaReader, clock: np.ndarray) -> None:
        """Raise a ModelError unless the rates are those of a Markov chain at the sorted times."""

    def exposure(self, read: FormulaReader, clock: np.ndarray) -> np.ndarray:
        """The integrals, from zero to each time, of the profiles that make up all the rates."""
        return accumulated(read, self.operands, clock)

    def exits(self, state: int) -> np.ndarray:
        """The rates out of a state: for each profile, its factor towards each other state."""
        raise NotImplementedError


def accumulated(
    read: FormulaReader, formulas: Sequence[Expression], clock: np.ndarray, discount: float = 0.0
) -> np.ndarray:
    """The running integrals over fine steps of time by the midpoint rule, in a column for each
    formula.
    """
    middles = (clock[1:] + clock[:-1]) / 2
    weights = np.diff(clock) * np.exp(-discount * middles)
    cells = weights[:, None] * read(formulas, middles[None])[0]
    return np.pad(np.cumsum(cells, axis=0), ((1, 0), (0, 0)))


@cache
def quadrature(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gauss nodes and weights on [0, 1], and the matrix that integrates from 0 to each node."""
    nodes, weights = gauss_legendre(count)
    basis = np.linalg.inv(legendre.legvander(2 * nodes - 1, count - 1))
    return nodes, weights, legendre.legval(2 * nodes - 1, legendre.legint(basis, lbnd=-1)).T / 2

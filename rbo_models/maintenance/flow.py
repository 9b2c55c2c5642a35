"""What every kind of deterioration tells a plan about one step of time.

Arrays start with an axis for the plans of a population, which has length 1 in a solve. `mass`
is the probability of each operable state; failure is counted apart, to keep its digits.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple, TypeAlias

import casadi
import numpy as np
from numpy.polynomial import legendre

from ..algebra import operation as op
from ..algebra.expression import Apply, Constant, Expression, is_formula, walk
from ..algebra.program import Program, lower_formulas
from ..algebra.quadrature import gauss_legendre
from ..algebra.state import State, evaluate
from ..algebra.variables import time


@dataclass(frozen=True)
class Reader:
    """Evaluates formulas in a state, with some designs replaced by a population's values."""

    state: State
    population: Mapping[Expression, np.ndarray] = field(default_factory=dict)

    def __call__(
        self,
        formulas: Sequence[Expression],
        times: np.ndarray | None = None,
        more: Mapping[Expression, np.ndarray] | None = None,
    ) -> np.ndarray:
        """An array of the shape of `times`, with one more axis for the formulas."""
        size = max(map(len, self.population.values()), default=1)
        shape = (size,) if times is None else times.shape
        column = (-1,) + (1,) * (len(shape) - 1)
        known = {design: values.reshape(column) for design, values in self.population.items()}
        known |= {} if times is None else {time: times}
        table = np.empty((*shape, len(formulas)))
        for index, values in enumerate(evaluate(formulas, {**known, **(more or {})}, self.state)):
            table[..., index] = values
        return table


class Earnings:
    """The benefit of each state as a number times one of few profiles, and the discount rate.

    States that share a profile share its integral, which keeps the program small.
    """

    def __init__(self, benefits: Sequence[Expression], discount: Expression) -> None:
        self.benefits, self.discount = tuple(benefits), discount
        one = Constant(1.0)
        rows: dict[Expression, np.ndarray] = {}
        for state, benefit in enumerate(benefits):
            factor, profile = _factor_out(benefit)
            row = rows.setdefault(one if profile is None else profile, np.zeros(len(benefits)))
            row[state] = factor
        self.profiles = tuple(rows)
        self.factors = np.array(list(rows.values()))


def _factor_out(formula: Expression) -> tuple[float, Expression | None]:
    factor = 1.0
    while isinstance(formula, Apply) and formula.operation in (op.MULTIPLY, op.DIVIDE):
        left, right = formula.operands
        if isinstance(right, Constant) and right.value:
            factor, formula = formula.operation.numeric(factor, right.value), left
        elif isinstance(left, Constant) and formula.operation is op.MULTIPLY:
            factor, formula = factor * left.value, right
        else:
            break
    return (factor * formula.value, None) if isinstance(formula, Constant) else (factor, formula)


class Steps(NamedTuple):
    """Spans of time (plans x steps), and when each cohort was new (plans x cohorts)."""

    start: np.ndarray
    end: np.ndarray
    births: np.ndarray

    def at(self, fractions: np.ndarray) -> np.ndarray:
        return self.start[..., None] + (self.end - self.start)[..., None] * fractions


BENEFIT, LOSS, FAILURE, DENSITY = range(4)


class Transitions(NamedTuple):
    """The linear maps of steps, by plan, step and cohort.

    `matrix` takes the mass to the step's end. The four `rows` take it to the present benefit,
    the discounted probability of failure, that probability, and its density at the step's end.
    """

    matrix: np.ndarray
    rows: np.ndarray


Stepper: TypeAlias = Callable[[casadi.SX, casadi.SX, casadi.SX, casadi.SX], casadi.SX]
"""From mass (states x cohorts), start, end and births, to the new mass above the four rows."""


class Flow:
    """How the states' probabilities move between interventions."""

    size: int
    """The number of operable states."""
    operands: tuple[Expression, ...]
    has_cohorts = False
    """Whether the rates follow the age, which a renewal resets, and not the calendar."""

    def transitions(self, read: Reader, steps: Steps, earnings: Earnings) -> Transitions:
        raise NotImplementedError

    def stepper(self, program: Program, earnings: Earnings, terms: int) -> Stepper:
        """The same maps as part of a program."""
        raise NotImplementedError

    def strain(self, read: Reader, steps: Steps) -> np.ndarray:
        """The length of each step, in units of the longest that the method can take."""
        return np.zeros_like(steps.start)

    def terms(self, read: Reader, steps: Steps, stretch: float = 1.0) -> int:
        """How many terms a series needs, if there is one, for steps `stretch` times as long."""
        return 0

    def check(self, read: Reader, steps: Steps) -> None:
        """Raise a ModelError if the rates are not those of a Markov chain on the steps."""

    def outflow(self, read: Reader, state: int, clock: np.ndarray) -> np.ndarray:
        """The rates from `state` to each state, integrated over the cells of a fine `clock`."""
        raise NotImplementedError


@cache
def quadrature(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gauss nodes and weights on [0, 1], and the matrix that integrates from 0 to each node."""
    nodes, weights = gauss_legendre(count)
    basis = np.linalg.inv(legendre.legvander(2 * nodes - 1, count - 1))
    return nodes, weights, legendre.legval(2 * nodes - 1, legendre.legint(basis, lbnd=-1)).T / 2


class Frame:
    """The variables of a step's kernel: mass, start, end, and the formulas' timeless parts."""

    def __init__(self, size: int, formulas: Sequence[Expression]) -> None:
        self.parts = _timeless_parts(formulas)
        self.variables = casadi.SX.sym("step", size + 2 + len(self.parts))
        ends = [0, size, *range(size + 1, self.variables.numel() + 1)]
        self.mass, self.start, self.end, *self._symbols = casadi.vertsplit(self.variables, ends)

    def lower(self, formulas: Sequence[Expression], times: casadi.SX) -> casadi.SX:
        """A matrix with a row for each time and a column for each formula."""
        known: dict[Expression, Any] = dict(zip(self.parts, self._symbols, strict=True))
        return as_columns(lower_formulas(formulas, known | {time: times}), times.numel())

    def stepper(self, program: Program, kernel: Any) -> Stepper:
        parts = [program.lower(part) for part in self.parts]
        return lambda mass, start, end, _: program.call(
            kernel, casadi.vertcat(mass, start, end, *parts)
        )


def as_columns(values: Sequence[casadi.SX], length: int) -> casadi.SX:
    """Scalars and columns side by side."""
    return casadi.hcat([x if x.numel() == length else casadi.repmat(x, length) for x in values])


def _timeless_parts(formulas: Sequence[Expression]) -> list[Expression]:
    timed: dict[Expression, None] = {time: None}
    for node in walk(formulas, is_formula):
        if is_formula(node) and not timed.keys().isdisjoint(node.operands):
            timed[node] = None
    parts = dict.fromkeys([*formulas, *(x for node in timed for x in node.operands)])
    return [part for part in parts if part not in timed and not isinstance(part, Constant)]

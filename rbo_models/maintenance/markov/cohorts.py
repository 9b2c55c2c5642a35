"""A chain that is given by the distribution of the age at which each state is left (Higuchi, 5.48).

It needs no differential equation: from one age to another, the probability of being in state k or a
better one falls as the survival function of the k-th distribution does.
"""

from __future__ import annotations

from collections.abc import Sequence

import casadi
import numpy as np

from ...algebra.expression import Expression
from ...algebra.functions import maximum
from ...algebra.variables import time
from ...errors import ModelError
from ...lifecycle.lifetimes.lifetime import Lifetime
from .formulas import FormulaReader, factored
from .generator import Generator, Stepper, quadrature
from .rule import Rule

_NODES = 20
_DEAD = -1e6  # in place of the logarithm of zero
_YOUNGEST = 1e-30  # at age zero itself, the derivatives of many laws are not numbers
_TOLERATED = 1e-6


class Cohorts(Generator):
    has_cohorts = True

    def __init__(self, lifetimes: Sequence[Lifetime]) -> None:
        self.names, self.size = [lifetime.name for lifetime in lifetimes], len(lifetimes)
        self.sudden = [x.name for x in lifetimes if x.law().end is not None or x.law().is_stepped]
        age = maximum(time, 0.0) + _YOUNGEST
        self.logs = [maximum(lifetime.log_survival(age), _DEAD) for lifetime in lifetimes]
        self.fatal = [lifetimes[-1].hazard_rate(age)] * self.size
        self.operands = (*self.logs, self.fatal[0])

    def stepper(self, benefits: Sequence[Expression], discount: Expression) -> Stepper:
        size = self.size
        profiles, factors = factored(benefits)
        drops = casadi.DM(factors - np.pad(factors[:, 1:], ((0, 0), (0, 1))))
        at_most = np.tri(size)
        moves = (np.eye(size) - np.eye(size, k=1))[:, :, None] * at_most[:, None, :]
        yields = np.zeros((size + 1, 2, size))
        yields[:-1, 0], yields[-1, 1] = at_most, 1
        nodes, weights, _ = quadrature(_NODES)

        def weigh(times: casadi.SX, length: casadi.SX, values: casadi.SX) -> casadi.SX:
            rate, earned, logs = values[0, 0], values[:, 1:-size], values[:, -size:]
            falls = logs - casadi.repmat(logs[0, :], logs.size1())
            kept, failed = casadi.exp(falls), -casadi.expm1(falls[:, -1])
            factor = casadi.exp(-rate * times)
            present = length * casadi.DM(np.pad(weights, 1)) * factor
            benefit = ((earned @ drops) * kept).T @ present
            # Integration by parts needs no density, and counts failure at age zero.
            failure = factor[-1] * failed[-1] + rate * casadi.dot(present, failed)
            return casadi.veccat(kept[-1, :], benefit, failure)

        rule = Rule(np.hstack([0, nodes, 1]), weigh, [discount, *profiles], self.logs)
        return Stepper(rule, moves, yields)

    def exposure(self, read: FormulaReader, clock: np.ndarray) -> np.ndarray:
        return np.where(clock[:, None] > 0, -read(self.logs, clock[None])[0], 0.0)

    def exits(self, state: int) -> np.ndarray:
        shape = self.size, self.size + 1
        return (np.eye(*shape, k=1) - np.eye(*shape)) * (np.arange(self.size + 1) > state)

    def check(self, read: FormulaReader, clock: np.ndarray) -> None:
        logs = read(self.logs, np.append(0.0, clock)[None])[0]
        for age, state in np.argwhere(np.isnan(logs[1:])):
            raise ModelError(
                f"The lifetime '{self.names[state]}' has no probability at age {clock[age]:.6g}. "
                "Check its data."
            )
        hazards = -np.diff(logs, axis=0, prepend=0.0)
        # The probability that a negative rate would move out of a better state.
        held = np.exp(np.vstack([np.zeros(self.size), logs[:-1]]))[:, :-1]
        moved = held * -np.expm1(-np.maximum(np.diff(hazards), 0))
        for state in np.flatnonzero(moved.sum(axis=0) > _TOLERATED):
            age = np.append(0.0, clock)[moved[:, state].argmax()]
            raise ModelError(
                f"The hazard rate of '{self.names[state + 1]}' (leaving state {state + 2}) is "
                f"above that of '{self.names[state]}' (leaving state {state + 1}) around age "
                f"{age:.4g}, which makes the rate into state {state + 2} negative. List the "
                "lifetimes from the first damage to failure, and give them hazard rates that "
                "fall in that order at every age, as laws of one shape do."
            )

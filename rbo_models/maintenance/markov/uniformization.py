"""A matrix of numbers times an intensity, solved by uniformization.

Jumps of one fixed matrix arrive as a Poisson process, so the transition matrix is a sum of
that matrix's powers with Poisson weights. No term is negative, so small probabilities keep
their digits.
"""

from __future__ import annotations

from collections.abc import Sequence

import casadi
import numpy as np

from ...algebra.expression import Constant, Expression
from .formulas import factored
from .generator import Generator, Stepper, quadrature
from .rule import Rule

_NODES = 16
_MOST_ENTRIES = 1_000_000


class Uniformized(Generator):
    def __init__(self, rates: np.ndarray, intensity: Expression) -> None:
        self.intensity = intensity
        self.size, self.operands = len(rates) - 1, (intensity,)
        self.fatal = [
            rate * intensity if rate else Constant(0.0) for rate in rates[-1, :-1].tolist()
        ]
        self.pace = float(-rates.diagonal().min())
        self.jump = np.eye(len(rates)) + rates / self.pace

    def stepper(self, benefits: Sequence[Expression], discount: Expression) -> Stepper:
        powers = self._powers()
        profiles, factors = factored(benefits)
        yields = np.zeros((len(profiles) + 1, len(powers), 2, self.size))
        yields[:-1, :, 0] = np.swapaxes(factors @ powers, 0, 1)
        yields[-1, :, 1] = self.jump[-1, :-1] @ powers
        nodes, weights, running = quadrature(_NODES)

        def weigh(times: casadi.SX, length: casadi.SX, values: casadi.SX) -> casadi.SX:
            pace = self.pace * values[:, 0]
            jumps = length * (casadi.DM(np.vstack([running, weights])) @ pace)
            chances = [casadi.exp(-jumps)]
            for count in range(1, len(powers)):
                chances.append(chances[-1] * jumps / count)
            inside, at_end = casadi.vertsplit(casadi.hcat(chances), [0, _NODES, _NODES + 1])
            present = length * casadi.DM(weights) * casadi.exp(-values[:, 1] * times)
            rates = casadi.diag(present) @ casadi.horzcat(values[:, 2:], pace)
            return casadi.veccat(at_end, inside.T @ rates)

        rule = Rule(nodes, weigh, [self.intensity, discount, *profiles])
        return Stepper(rule, powers, yields.reshape(-1, 2, self.size))

    def exits(self, state: int) -> np.ndarray:
        return self.pace * np.where(np.arange(self.size + 1) == state, 0, self.jump[:, state])[None]

    def _powers(self) -> np.ndarray:
        """The powers of the jump matrix that a step can use.

        If every jump leads to a worse state, the powers vanish after a few.
        """
        powers, entries = [np.eye(self.size)], 0
        while len(powers) < 40 + 2 * self.size and entries < _MOST_ENTRIES:
            power = self.jump[:-1, :-1] @ powers[-1]
            if not power.any():
                break
            powers.append(power)
            entries += int(np.count_nonzero(power))
        return np.array(powers)

"""A matrix of numbers times an intensity, solved exactly by uniformization.

Jumps of one fixed matrix arrive as a Poisson process, so the transition matrix is a sum of
that matrix's powers with Poisson weights. No term is negative, so small probabilities keep
their digits.
"""

from __future__ import annotations

import math

import casadi
import numpy as np

from ..algebra.expression import Expression
from ..algebra.kernel import Kernel
from ..algebra.program import Program
from ..errors import ModelError
from .flow import Earnings, Flow, Frame, Reader, Stepper, Steps, Transitions, quadrature

_NODES = 16
_JUMPS_PER_STEP = 40.0


class Uniformized(Flow):
    def __init__(self, rates: np.ndarray, intensity: Expression) -> None:
        self.rates, self.intensity = rates, intensity
        self.size, self.operands = len(rates) - 1, (intensity,)
        self.pace = float(-rates.diagonal().min())
        jump = np.eye(len(rates)) + rates / self.pace
        self.jump, self.fatal = jump[:-1, :-1], jump[-1, :-1]
        most = _poisson_terms(2 * _JUMPS_PER_STEP)
        powers = [np.eye(self.size)]
        while len(powers) < most and (power := self.jump @ powers[-1]).any():
            powers.append(power)
        self.powers = np.array(powers)

    def _jumps(self, read: Reader, steps: Steps) -> np.ndarray:
        nodes, weights, _ = quadrature(_NODES)
        intensity = read([self.intensity], steps.at(nodes))[..., 0]
        return self.pace * (steps.end - steps.start) * (intensity @ weights)

    def strain(self, read: Reader, steps: Steps) -> np.ndarray:
        return self._jumps(read, steps) / _JUMPS_PER_STEP

    def terms(self, read: Reader, steps: Steps, stretch: float = 1.0) -> int:
        return self._terms(stretch * self._jumps(read, steps))

    def _terms(self, jumps: np.ndarray) -> int:
        most = np.max(jumps, where=np.isfinite(jumps), initial=0.0)
        return min(_poisson_terms(most), len(self.powers))

    def transitions(self, read: Reader, steps: Steps, earnings: Earnings) -> Transitions:
        nodes, weights, running = quadrature(_NODES)
        times = steps.at(np.append(nodes, 1.0))
        values = read([self.intensity, earnings.discount, *earnings.profiles], times)
        length = (steps.end - steps.start)[..., None]
        pace = self.pace * values[..., 0]
        jumps = length * (pace[..., :-1] @ np.vstack([running, weights]).T)
        powers = self.powers[: self._terms(jumps)]

        poisson = np.empty((len(powers), *jumps.shape))
        poisson[0] = np.exp(-jumps)
        for count in range(1, len(powers)):
            poisson[count] = poisson[count - 1] * jumps / count
        poisson = np.moveaxis(poisson, 0, -1)

        plain = length * np.append(weights, 0.0)
        present = plain * np.exp(-values[..., 1] * times)
        at_end = np.append(np.zeros(_NODES), 1.0)
        failing = np.stack([present * pace, plain * pace, at_end * pace], axis=-2) @ poisson
        earning = np.swapaxes(present[..., None] * values[..., 2:], -1, -2) @ poisson
        benefit = np.tensordot(earning, earnings.factors @ powers, ([-1, -2], [0, 1]))
        rows = np.concatenate([benefit[..., None, :], failing @ (self.fatal @ powers)], axis=-2)
        matrix = np.tensordot(poisson[..., -1, :], powers, 1)
        return Transitions(matrix[:, :, None], rows[:, :, None])

    def stepper(self, program: Program, earnings: Earnings, terms: int) -> Stepper:
        nodes, weights, running = quadrature(_NODES)
        formulas = [self.intensity, earnings.discount, *earnings.profiles]
        frame = Frame(self.size, formulas)
        length = frame.end - frame.start
        times = frame.start + length * casadi.DM(np.append(nodes, 1.0))
        values = frame.lower(formulas, times)
        pace = self.pace * values[:, 0]
        jumps = length * (casadi.DM(np.vstack([running, weights])) @ pace[:-1])

        jump = casadi.SX(casadi.sparsify(casadi.DM(self.jump)))
        masses, poisson = [frame.mass], [casadi.exp(-jumps)]
        for count in range(1, terms):
            masses.append(jump @ masses[-1])
            poisson.append(poisson[-1] * jumps / count)
        after, chances = casadi.hcat(masses), casadi.hcat(poisson)
        density = pace * (chances @ (after.T @ casadi.DM(self.fatal)))
        earned = chances @ (after.T @ casadi.DM(earnings.factors.T))
        plain = length * casadi.DM(np.append(weights, 0.0))
        present = plain * casadi.exp(-values[:, 1] * times)
        outputs = casadi.vertcat(
            after @ chances[-1, :].T,
            casadi.dot(present, casadi.sum2(earned * values[:, 2:])),
            casadi.dot(present, density),
            casadi.dot(plain, density),
            density[-1],
        )
        return frame.stepper(program, Kernel(frame.variables, outputs))

    def check(self, read: Reader, steps: Steps) -> None:
        times = steps.at(quadrature(_NODES)[0])
        intensity = read([self.intensity], times)[..., 0]
        wrong = ~(np.isfinite(intensity) & (intensity >= 0)) & (times > 0)
        if wrong.any():
            raise ModelError(
                f"The intensity '{self.intensity}' is {intensity[wrong][0]:.6g} at time "
                f"{times[wrong][0]:.6g}, but must be finite and not negative. Correct it, "
                "or give the plan a shorter lifetime."
            )

    def outflow(self, read: Reader, state: int, clock: np.ndarray) -> np.ndarray:
        middles = (clock[None, 1:] + clock[None, :-1]) / 2
        rates = self.rates[:, state] * (np.arange(self.size + 1) != state)
        return read([self.intensity], middles)[0] * np.diff(clock)[:, None] * rates


def _poisson_terms(mean: float) -> int:
    """So many that the rest weigh less than 1e-12."""
    return math.ceil(mean + 7.1 * math.sqrt(mean) + 9)

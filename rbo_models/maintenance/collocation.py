"""A rate matrix whose entries are formulas, solved by Gauss collocation on short steps.

The collocation equations are solved by a fixed number of sweeps, so they stay plain formulas.
"""

from __future__ import annotations

import casadi
import numpy as np

from ..algebra.kernel import Kernel
from ..algebra.program import Program
from ..errors import ModelError
from .flow import Earnings, Flow, Frame, Reader, Stepper, Steps, Transitions, quadrature
from .inputs import Entries, check_columns

_NODES = 6
_SWEEPS = 16
_JUMPS_PER_STEP = 2.0
_MOST_WORK = 25_000


class Collocated(Flow):
    def __init__(self, states: int, entries: Entries, what: str) -> None:
        self.size, self.what = states - 1, what
        self.rows, self.columns = np.array(list(entries)).T
        self.operands = tuple(entries.values())
        if states * len(entries) > _MOST_WORK:
            raise ModelError(
                f"With formulas in {what}, its states times its nonzero entries may be at most "
                f"{_MOST_WORK}, not {states} x {len(entries)}. Give a matrix of numbers, and "
                "put the formula in the intensity."
            )

    def _rates(self, read: Reader, times: np.ndarray) -> np.ndarray:
        rates = np.zeros((*times.shape, self.size + 1, self.size + 1))
        rates[..., self.rows, self.columns] = read(self.operands, times)
        return rates

    def strain(self, read: Reader, steps: Steps) -> np.ndarray:
        nodes, weights, _ = quadrature(_NODES)
        fastest = np.abs(read(self.operands, steps.at(nodes))).max(axis=-1)
        return (steps.end - steps.start) * (fastest @ weights) / _JUMPS_PER_STEP

    def transitions(self, read: Reader, steps: Steps, earnings: Earnings) -> Transitions:
        nodes, weights, running = quadrature(_NODES)
        times = steps.at(np.append(nodes, 1.0))
        length = (steps.end - steps.start)[..., None]
        rates = self._rates(read, times)[..., :-1]
        moving = length[..., None, None] * rates[:, :, :-1, :-1]
        integrals = np.vstack([running, weights])
        matrices = identity = np.broadcast_to(np.eye(self.size), rates[..., :-1, :].shape)
        for _ in range(_SWEEPS):
            slopes = (moving @ matrices[:, :, :-1]).reshape(*moving.shape[:3], -1)
            matrices = identity + (integrals @ slopes).reshape(identity.shape)

        values = read([earnings.discount, *earnings.benefits], times)
        plain = length * np.append(weights, 0.0)
        present = plain * np.exp(-values[..., 0] * times)
        density = (rates[..., -1:, :] @ matrices)[..., 0, :]
        earned = (values[..., None, 1:] @ matrices)[..., 0, :]
        rows = [present[..., None, :] @ earned, np.stack([present, plain], axis=-2) @ density]
        stacked = np.concatenate([*rows, density[..., -1:, :]], axis=-2)
        return Transitions(matrices[:, :, None, -1], stacked[:, :, None])

    def stepper(self, program: Program, earnings: Earnings, terms: int) -> Stepper:
        nodes, weights, running = quadrature(_NODES)
        earning = [earnings.discount, *earnings.benefits]
        frame = Frame(self.size, [*self.operands, *earning])
        length = frame.end - frame.start
        times = frame.start + length * casadi.DM(np.append(nodes, 1.0))
        rates, values = frame.lower(self.operands, times), frame.lower(earning, times)
        count = len(self.rows)
        into = casadi.Sparsity.triplet(count, self.size + 1, range(count), self.rows.tolist())

        def slopes(masses: casadi.SX) -> casadi.SX:
            return (rates * masses[:, self.columns.tolist()]) @ casadi.DM(into, 1)

        integrals = length * casadi.DM(np.vstack([running, weights]))
        masses = first = casadi.repmat(frame.mass.T, _NODES + 1)
        for _ in range(_SWEEPS):
            masses = first + integrals @ slopes(masses)[:-1, :-1]
        density = slopes(masses)[:, -1]
        plain = length * casadi.DM(np.append(weights, 0.0))
        present = plain * casadi.exp(-values[:, 0] * times)
        outputs = casadi.vertcat(
            masses[-1, :].T,
            casadi.dot(present, casadi.sum2(masses * values[:, 1:])),
            casadi.dot(present, density),
            casadi.dot(plain, density),
            density[-1],
        )
        return frame.stepper(program, Kernel(frame.variables, outputs))

    def check(self, read: Reader, steps: Steps) -> None:
        times = steps.at(quadrature(_NODES)[0])
        for moment, rates in zip(times[times > 0], self._rates(read, times)[times > 0], strict=True):
            check_columns(rates, 0, self.what, f" at time {moment:.6g}")

    def outflow(self, read: Reader, state: int, clock: np.ndarray) -> np.ndarray:
        middles = (clock[None, 1:] + clock[None, :-1]) / 2
        leaving = np.flatnonzero((self.columns == state) & (self.rows != state))
        rates = np.zeros((middles.size, self.size + 1))
        rates[:, self.rows[leaving]] = read([self.operands[i] for i in leaving], middles)[0]
        return np.diff(clock)[:, None] * rates

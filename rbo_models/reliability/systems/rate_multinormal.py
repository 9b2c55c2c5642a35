"""The multinormal failure rate of a system, as a correction of its upper bound.

It is exact for plane failure surfaces.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...algebra.expression import Expression
from ...algebra.special import from_scipy
from ...algebra.state import State
from ...errors import ModelError
from ...numerics.floors import TINY
from ..corrections.correction import Correction, Measurement
from ..corrections.refit_tolerance import RefitTolerance
from ..polyhedra import beside, polyhedron
from .multinormal import unit_normals
from .rate_bounds import LoadProcess, Numbers, SystemRateBound

MOST_WORK = 20_000
_NEGLIGIBLE = 1e-7  # as a share of the total; a smaller term is counted in full
# a jump that renews less of a mode's alpha than this is treated as smooth movement
_SMALL_JUMP = 0.01


class MultinormalRate(Correction):
    """The shift is the logarithm of the exact total over the bound.

    It is zero where the system's index is below `least_index`.
    """

    step = 0.03
    refit = RefitTolerance(5e-4)
    gradient_refit = RefitTolerance(2e-3, 0.03)
    safe_side = 1.0

    def __init__(self, rate_bound: SystemRateBound, least_index: float) -> None:
        self.rate_bound, self.least_index = rate_bound, least_index
        self.what = f"multinormal integral of '{rate_bound.name}'"
        uses = [rate_bound.total, rate_bound.system.beta]
        super().__init__(
            f"{rate_bound.name} (multinormal)", [x.source for x in rate_bound.system.modes], uses
        )

    def check_size(self) -> None:
        modes, inputs = len(self.points), len(self.inputs)
        if inputs * modes**2 > MOST_WORK:
            raise ModelError(
                f"'{self.rate_bound.name}' is too large to optimize with dependence='multinormal': "
                f"{inputs} designs and parameters times {modes} modes squared is above "
                f"{MOST_WORK}. Use dependence='ditlevsen', which is on the safe side."
            )

    def measure(self, state: State) -> Measurement:
        rate_bound = self.rate_bound
        bound, total = float(state.value(rate_bound.total)), 0.0
        if 1e-200 < bound < math.inf and state.value(rate_bound.system.beta) > self.least_index:
            numbers = rate_bound.numbers(state)
            for process, terms in zip(rate_bound.processes, numbers.terms, strict=True):
                weights = numbers.losses * terms
                modes = np.flatnonzero(weights > _NEGLIGIBLE * bound).tolist()
                shares = self._shares(state, process, numbers, modes)
                total += weights.sum() - weights[modes] @ (1 - np.array(shares))
        if total <= 0:
            return Measurement(0.0, "left at its upper bound", has_derivatives=False)
        return Measurement(math.log(total / bound), f"{total / bound:.6g} times its upper bound")

    def _shares(
        self, state: State, process: LoadProcess, numbers: Numbers, modes: list[int]
    ) -> list[float]:
        betas, alphas = numbers.betas, numbers.alphas
        if process.draws is None:
            return [_exposed(betas, alphas, mode) for mode in modes]
        order = sorted(process.terms, key=lambda x: (-numbers.losses[x], round(betas[x], 1)))
        earlier = {mode: order[:place] for place, mode in enumerate(order)}
        if process.jump is None:
            return [_first(betas, alphas, earlier[mode], mode) for mode in modes]
        u_variables = self.rate_bound.system.u_variables
        along: dict[Any, Expression] = process.jump.direction
        direction = np.array([state.value(along[x]) if x in along else 0.0 for x in u_variables])
        return [_jumped(betas, alphas, direction, earlier[mode], mode) for mode in modes]


def _exposed(betas: np.ndarray, alphas: np.ndarray, mode: int) -> float:
    """P(all others are safe, given that the mode is at its limit)."""
    normals, others = unit_normals(alphas), np.arange(len(betas)) != mode
    return beside(normals[others], betas[others], normals[mode], betas[mode]).probability


def _first(betas: np.ndarray, alphas: np.ndarray, earlier: list[int], mode: int) -> float:
    """P(the earlier ones are safe, given that the mode fails)."""
    normals = unit_normals(alphas, ridge=0.0)
    integral = polyhedron(
        np.vstack([-normals[mode], normals[earlier]]), np.r_[-betas[mode], betas[earlier]]
    )
    return min(integral.probability / max(from_scipy("ndtr")(-betas[mode]), TINY), 1.0)


def _jumped(
    betas: np.ndarray, alphas: np.ndarray, direction: np.ndarray, earlier: list[int], mode: int
) -> float:
    """The probability that all modes were safe before a jump and the earlier ones still are after
    it, given that the jump fails this mode.
    """
    renewed = alphas @ direction
    if abs(renewed[mode]) < _SMALL_JUMP:
        return _exposed(betas, alphas, mode)
    before = unit_normals(np.c_[alphas, np.zeros(len(betas))], ridge=0.0)
    after = before.copy()
    after[:, : len(direction)] -= np.outer(renewed, direction)
    after[:, len(direction)] = renewed
    normals = np.vstack([-after[mode], before, after[earlier]])
    integral = polyhedron(normals, np.r_[-betas[mode], betas, betas[earlier]])
    square = min(renewed[mode] ** 2, 1.0)
    own = 2 * from_scipy("owens_t")(betas[mode], math.sqrt(square / (2 - square)))
    return min(integral.probability / max(own, TINY), 1.0)

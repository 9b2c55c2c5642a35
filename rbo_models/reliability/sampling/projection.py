"""Samples that are moved onto measured values, with the likelihood of each.

Each sample moves along fixed normals of the measurements until all of them hold. The mean of a
function of the moved samples, weighted by their likelihoods, is its integral over the surface on
which the measurements hold. The weights are all equal if that surface is a plane.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...algebra.expression import Expression
from ...algebra.state import State, evaluate
from ...algebra.variables import UVariable
from ...errors import ModelError
from ...numerics.differences import CENTRAL_STEP
from ..form.limit_state import LimitState
from ..intersections.measured_surface import MeasuredSurface, point_mass_refusal

_STEPS, _LONGEST_STEP, _TOLERANCE = 120, 2.0, 1e-7
_FARTHEST = 20.0  # a root that is farther from the centre has no weight
_MOST_LOST = 1e-3  # the share of the rows whose search may end without a verdict


@dataclass(frozen=True)
class Projection:
    """`centre` is the likeliest point on the measurements, and `normals` are orthonormal rows."""

    formulas: Sequence[Expression]
    u_variables: Sequence[UVariable]
    centre: np.ndarray
    normals: np.ndarray

    @classmethod
    def of(
        cls, measurements: Sequence[LimitState], u_variables: Sequence[UVariable], state: State
    ) -> Projection:
        """The `u_variables` must include those of the measurements, of which there may be none."""
        formulas, origin = [x.g for x in measurements], np.zeros(len(u_variables))
        if not measurements:
            return cls(formulas, u_variables, origin, np.empty((0, len(origin))))
        if refusal := point_mass_refusal(measurements, u_variables, state):
            raise ModelError(refusal)
        surface = MeasuredSurface(measurements, u_variables, state)
        names = " and ".join(x.name for x in measurements)
        if surface.centre is None or surface.is_repeated:
            raise ModelError(
                f"The evidence '{names}' is impossible in this model, or fixes one quantity twice. "
                "Check its numbers and units, and give each measurement an error of its own."
            )
        # Along its own error, a measurement has one root however the rest of it folds.
        if (axes := surface.axes_across()) is None and (axes := surface.error_axes()) is None:
            raise ModelError(
                f"The evidence '{names}' can be explained in several separate ways, so it cannot "
                "be sampled. Add one error variable to the whole of each reading, or state the "
                "reading as a range between two inequalities."
            )
        return cls(formulas, u_variables, surface.centre, axes)

    def moved(self, u: np.ndarray, state: State) -> tuple[np.ndarray, np.ndarray]:
        """The rows of `u` on the measurements, and their log-likelihoods.

        A row that cannot reach them has the likelihood zero.
        """
        if not self.formulas:
            return u, np.zeros(len(u))
        u = u + (self.centre - u) @ self.normals.T @ self.normals
        logs, waiting = np.full(len(u), -np.inf), np.arange(len(u))
        reach, last = np.full(len(u), _LONGEST_STEP), np.zeros((len(u), len(self.normals)))
        for _ in range(_STEPS):
            steps, log_sizes = self._newton_steps(u[waiting], state)
            lengths = np.linalg.norm(steps, axis=1)
            is_done = lengths < _TOLERANCE
            logs[waiting[is_done]] = -log_sizes[is_done]
            # A step back has the root between its ends. Halving it stops a cycle across a kink.
            is_back = np.sum(steps * last[waiting], axis=1) < 0
            reach[waiting[is_back]] = np.linalg.norm(last[waiting[is_back]], axis=1) / 2
            shrink = reach[waiting] / np.maximum(lengths, reach[waiting])
            last[waiting] = np.nan_to_num(steps * shrink[:, None])
            u[waiting] += last[waiting] @ self.normals
            away = np.linalg.norm((u[waiting] - self.centre) @ self.normals.T, axis=1)
            # If the steps vanish before the value does, the row has met a fold or a pole.
            goes_on = np.isfinite(lengths) & (away < _FARTHEST) & (reach[waiting] > _TOLERANCE**1.5)
            if not len(waiting := waiting[~is_done & goes_on]):
                break
        if len(waiting) > max(_MOST_LOST * len(u), 1):
            raise ModelError(
                f"Samples cannot be moved onto the measurement '{self.formulas[0]} == 0', since it "
                "is too irregular. State the reading as a range between two inequalities."
            )
        squares = np.sum((u @ self.normals.T) ** 2, axis=1)
        return u, logs - (squares + len(self.normals) * math.log(2 * math.pi)) / 2

    def _newton_steps(self, u: np.ndarray, state: State) -> tuple[np.ndarray, np.ndarray]:
        """The steps along the normals, and the logarithms of the Jacobians' determinants."""
        with np.errstate(all="ignore"):
            moves = CENTRAL_STEP * self.normals
            changes = [self._values(u + x, state) - self._values(u - x, state) for x in moves]
            jacobians = np.nan_to_num(np.stack(changes, axis=2), posinf=0, neginf=0)
            jacobians /= 2 * CENTRAL_STEP
            signs, log_sizes = np.linalg.slogdet(jacobians)
            steps, regular = np.full((len(u), len(moves)), np.nan), signs != 0
            values = self._values(u[regular], state)[..., None]
            steps[regular] = -np.linalg.solve(jacobians[regular], values)[..., 0]
        return steps, log_sizes

    def _values(self, u: np.ndarray, state: State) -> np.ndarray:
        known: dict[Expression, np.ndarray] = dict(zip(self.u_variables, u.T, strict=True))
        return np.column_stack(evaluate(self.formulas, known, state))

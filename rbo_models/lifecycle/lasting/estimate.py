"""The probability of failure up to an age, as a mean over the lasting variables.

They are sampled around their design points, on shifted lattices. Each sampled structure counts with
its conditional probability and not with 0 or 1, so the estimate is smooth in the design.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...algebra.expression import Expression, is_formula, walk
from ...algebra.special import from_scipy
from ...algebra.state import State
from ...algebra.variables import time
from ...numerics.floors import NEGLIGIBLE, TINY
from ...numerics.quadrature import lagrange_weights, normal_lattice
from ...reliability.black_box.margins import black_boxes_in
from ...reliability.form.limit_state import LimitState
from ..timegrid.chebyshev import NEARLY_ZERO
from ..timegrid.clock import varies
from .evidence import PosteriorWeights
from .lattices import SHIFTS, frame_along, lattices_around
from .lines import conditional_indices, exact_margin, expanded_margin, load_direction, union_index
from .loading import AgeSpan, Interpolation, Loading, lasting_coordinates

_RIVAL = 2.5  # a design point that is so much farther away than the nearest gets no samples
_FINEST, _PILOT = 5, 32  # the level against which others are judged, on so many structures
_AGE_TARGET = 0.004
_BATCH = 500_000  # values of g


@dataclass(frozen=True)
class Effort:
    """How much is sampled. Under several loads, each of the `structures` has so many `lines`.

    Each `level` doubles the number of ages.
    """

    structures: int
    level: int
    lines: int
    seed: int = 0
    runs_black_boxes: bool = False


@dataclass(frozen=True)
class LastingEstimate:
    beta: float
    cov: float
    undefined: float
    """The probability that g is not a number, as a share of the estimated probability."""
    age_error: float
    """The relative error that the finite number of ages causes."""
    centre: np.ndarray
    """The mean of the lasting coordinates of the structures that count."""

    @property
    def total_cov(self) -> float:
        """With the error to which ages and roots are resolved, which no scatter shows."""
        return math.hypot(self.cov, max(self.age_error, _AGE_TARGET) / 2)


class Structures:
    """The conditional hazards of structures whose lasting variables are given.

    `modes` are the limit states under one load, and `last` is counted from the loading's first age.
    """

    def __init__(
        self,
        modes: Sequence[LimitState],
        loading: Loading,
        effort: Effort,
        state: State,
        last: float,
    ) -> None:
        self._modes, self._loading, self._effort = modes, loading, effort
        self._state, self._last = state, last
        self._first = float(state.value(loading.first))
        ages = any(varies(mode.g) for mode in modes)
        self._fineness = 2**effort.level * (1 if ages else 16)
        # Chebyshev nodes on the axis sqrt(age), on which laws of diffusion are smooth too.
        angles = np.linspace(np.pi, 0, 8 * self._fineness + 1) if ages else np.zeros(1)
        self._roots = (1 + np.cos(angles)) / 2
        if 4 <= len(exact := loading.load_ages(state, last)) <= len(angles):
            self._roots = np.sqrt(exact / last)
        self._ages = self._first + last * np.maximum(self._roots**2, NEARLY_ZERO)

    def hazards(
        self,
        lasting: Mapping[Expression, np.ndarray],
        centres: Sequence[Mapping[Expression, float]],
        random: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each structure's cumulative hazard, and whether g lacked a value for it.

        `centres` has a likely point of failure for each mode.
        """
        count, found, directions = len(next(iter(lasting.values()))), [], []
        for mode, centre in zip(self._modes, centres, strict=True):
            directions.append(direction := self._direction(mode, centre))
            found.append(self._indices(mode, centre, direction, lasting, count, random))
        indices, is_undefined = (
            np.array([x for x, _ in found]),
            np.any([x for _, x in found], axis=0),
        )
        if self._loading.has_shocks:
            indices = union_index(indices, np.array(directions))[None]
        hazards = [
            self._loading.hazard(
                self._state, AgeSpan(self._last, self._fineness), self._spline(own), mode, direction
            )
            for own, mode, direction in zip(indices, self._modes, directions, strict=False)
        ]
        return np.sum(hazards, axis=0), is_undefined

    def _direction(self, mode: LimitState, centre: Mapping[Expression, float]) -> np.ndarray:
        loads = self._loading.loads
        radius = max(math.hypot(*(centre.get(x, 0.0) for x in loads)), 2.0)
        fixed = {**centre, time: self._ages[-1]}
        return load_direction(exact_margin(mode, self._state), fixed, loads, radius)

    def _indices(
        self,
        mode: LimitState,
        centre: Mapping[Expression, float],
        direction: np.ndarray,
        lasting: Mapping[Expression, np.ndarray],
        count: int,
        random: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray]:
        margin = exact_margin(mode, self._state)
        if is_expensive(mode) and not self._effort.runs_black_boxes:
            margin = expanded_margin(mode, self._state, centre, self._ages)
        offsets, weights = self._lines(direction, count, random)
        found, size = [], max(_BATCH // (12 * len(self._ages) * offsets.shape[1]), 1)
        for first in range(0, count, size):
            rows = slice(first, first + size)
            known = {x: values[rows, None, None, None] for x, values in lasting.items()}
            known[time] = self._ages[:, None, None]
            own = [x[rows] if len(x) > 1 else x for x in (offsets, weights)]
            found.append(conditional_indices(margin, known, self._loading.loads, direction, *own))
        return np.concatenate([x for x, _ in found]), np.concatenate([x for _, x in found])

    def _lines(
        self, direction: np.ndarray, count: int, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Points at right angles to the direction, and their weights."""
        size = len(direction) - 1
        if not size:
            return np.zeros((1, 1, 1)), np.ones((1, 1))
        # They are spread wide, since a curved surface comes nearer away from the middle.
        spread, lines = 1 + 0.8 / math.sqrt(size), self._effort.lines // (2 if size == 1 else 1)
        points = spread * normal_lattice(lines, random.random((count, size)))
        weights = np.exp(-np.sum(points**2, axis=2) * (1 - spread**-2) / 2)
        return points @ frame_along(direction)[1:], weights / weights.sum(axis=1, keepdims=True)

    def _spline(self, indices: np.ndarray) -> Interpolation:
        if len(self._roots) == 1:
            return lambda ages: indices

        def at(ages: np.ndarray) -> np.ndarray:
            return indices @ _local_cubics(self._roots, np.sqrt(ages / self._last))

        return at


def _local_cubics(nodes: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The matrix that interpolates at each place from the four nearest nodes.

    Unlike a polynomial through all nodes, it keeps a corner from disturbing distant places.
    """
    first = np.clip(np.searchsorted(nodes, places) - 2, 0, len(nodes) - 4)
    near, matrix = first + np.arange(4)[:, None], np.zeros((len(nodes), len(places)))
    matrix[near, np.arange(len(places))] = lagrange_weights(nodes[near], places)
    return matrix


def is_expensive(mode: LimitState) -> bool:
    return any(x.surrogate is None for x in black_boxes_in(walk([mode.g], is_formula)))


class LastingSample:
    """Structures around the design points, which serve for all designs close by.

    Each of the `points` has a mode's position, its index, and the coordinates at which it fails.
    If there is evidence, the `posterior` weighs the structures.
    """

    def __init__(
        self,
        modes: Sequence[LimitState],
        loading: Loading,
        points: Sequence[tuple[int, float, Mapping[Expression, float]]],
        effort: Effort,
        posterior: PosteriorWeights | None = None,
    ) -> None:
        self._modes, self._loading, self._age_error = modes, loading, 0.0
        self._posterior = posterior
        self._lasting = posterior.lasting if posterior else lasting_coordinates(modes, loading)
        medians: dict[Expression, float] = dict.fromkeys([*self._lasting, *loading.loads], 0.0)
        nearest = {place: point for place, _, point in reversed(points)}
        self._failures = [medians | dict(nearest.get(place, {})) for place in range(len(modes))]
        least = min((beta for _, beta, _ in points), default=0.0)
        self._counts_survival = least < 0
        reach = least + (0.0 if self._counts_survival else _RIVAL)
        near = [point for _, beta, point in points if beta <= reach] or [medians]
        # Where g is flat at the medians, a search overlooks the survivors that are close by.
        near += [medians] * (least < -_RIVAL)
        self._draw(np.array([[point.get(x, 0.0) for x in self._lasting] for point in near]), effort)

    def _draw(self, centres: np.ndarray, effort: Effort) -> None:
        self._centres, self.effort = centres, effort
        around = self._posterior.around if self._posterior else lattices_around
        self._u, self._weights = around(centres, effort.structures, effort.seed)
        self.size = self._weights.size

    def enlarged(self, found: LastingEstimate) -> LastingSample:
        """A larger sample, which is also drawn where this one has found the failures."""
        twin, centres = copy.copy(self), self._centres
        if np.linalg.norm(centres - found.centre, axis=1).min() > 0.5:
            centres = np.vstack([centres, found.centre])
        twin._draw(centres, replace(self.effort, structures=4 * self.effort.structures))
        return twin

    def resolving(self, state: State, age: Expression) -> LastingSample:
        """The sample with as many ages as it needs, judged on a few of its structures."""
        formulas = [*(mode.g for mode in self._modes), *self._loading.expressions()]
        if not any(map(varies, formulas)):
            return self
        twin, some = copy.copy(self), slice(None, None, max(self._u.shape[1] // _PILOT, 1))
        u, weights = self._u[0, some], self._weights[0, some]

        def total(level: int) -> float:
            effort = replace(self.effort, level=level, lines=4, runs_black_boxes=False)
            return float(weights @ self._scores(state, age, u, effort)[0]) + TINY

        finest = _FINEST - 3 * any(map(is_expensive, self._modes))
        exact = total(finest)
        for level in range(self.effort.level, finest):
            twin._age_error = abs(total(level) / exact - 1)
            twin.effort = replace(self.effort, level=level)
            if twin._age_error <= _AGE_TARGET:
                break
        return twin

    def _scores(
        self, state: State, age: Expression, u: np.ndarray, effort: Effort
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each structure, the probability that is estimated, and whether g lacked a value."""
        last, loading = max(float(state.value(age)), NEGLIGIBLE), self._loading
        structures = Structures(self._modes, loading, effort, state, last)
        lasting: dict[Expression, np.ndarray] = dict(zip(self._lasting, u.T, strict=True))
        random = np.random.default_rng([effort.seed, 1])
        hazards, is_undefined = structures.hazards(lasting, self._failures, random)
        none = loading.log_unloaded
        loaded = 1.0 if none is None else -math.expm1(state.value(none, {time: last}))
        failed = -np.expm1(-hazards) / loaded
        return np.maximum(1 - failed, 0.0) if self._counts_survival else failed, is_undefined

    def estimate(self, state: State, age: Expression) -> LastingEstimate:
        """The index of failure up to the age, given that there has been a load."""
        u = self._u.reshape(self.size, -1)
        terms, undefined = (
            self._weights * x.reshape(SHIFTS, -1) for x in self._scores(state, age, u, self.effort)
        )
        mean = max(terms.mean(), TINY)
        beta = float(from_scipy("ndtri")(min(mean, 1 - 1e-12)))
        scatter = terms.mean(axis=1).std(ddof=1) / math.sqrt(SHIFTS)
        return LastingEstimate(
            beta if self._counts_survival else -beta,
            float(scatter / mean) if mean > TINY else math.inf,
            float(undefined.mean() / mean),
            self._age_error,
            terms.ravel() @ u / (self.size * mean),
        )

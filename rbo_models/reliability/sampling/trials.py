"""Batches of random trials of an event. A batch depends on its seed and number alone."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...algebra.checkpoint import checkpoint, wait_for
from ...algebra.expression import Constant, Expression, is_formula, walk
from ...algebra.graph import formula_inputs
from ...algebra.state import State, why_undefined
from ...algebra.variables import UVariable
from ...errors import ModelError
from ...executors import as_executor
from ...numerics.beta_ranges import MAX_BETA
from ...scope import in_scope
from ..black_box.margins import MarginFormulas
from ..black_box.runs.parallel import runs_on
from ..event import Event, FaultTree, modes_of
from ..form.limit_state import LimitState
from ..outcrossing.motion import Motion, Vector
from .importance_density import Mixture, around

FAILED, SAFE, UNDEFINED = range(3)

_BATCH_NUMBERS = 2_000_000
_MOST_ROWS, _EXPENSIVE_ROWS = 8192, 100
_IN_FLIGHT = 256
# Smooth crossings are counted over a time in which the density at the surface changes by this
# share. The relative error of the count is then a twelfth of its square.
_PASSAGE = 0.2


@dataclass(frozen=True)
class TrialInputs:
    """The numbers of one design: the inputs of g and, for a rate, how the processes move."""

    known: Mapping[Expression, float]
    jumps: Sequence[tuple[float, np.ndarray]] = ()
    axes: np.ndarray | None = None
    velocities: np.ndarray | None = None


@dataclass(frozen=True)
class Sums:
    """For each setting and outcome: logarithms of the sums of the scores and of their squares."""

    count: int
    hits: np.ndarray
    logs: np.ndarray
    square_logs: np.ndarray

    def __add__(self, other: Sums) -> Sums:
        return Sums(
            self.count + other.count,
            self.hits + other.hits,
            np.logaddexp(self.logs, other.logs),
            np.logaddexp(self.square_logs, other.square_logs),
        )

    def cov(self, outcome: int) -> float:
        """The coefficient of variation of the estimate at the first setting."""
        if not self.hits[0, outcome]:
            return math.inf
        ratio = math.exp(self.square_logs[0, outcome] - 2 * self.logs[0, outcome])
        return math.sqrt(max(ratio - 1 / self.count, 0.0))


@dataclass(frozen=True)
class Trials:
    """Scores the failure of an event, or with `motion` the crossings into it."""

    margins: MarginFormulas
    tree: FaultTree
    u_variables: Sequence[UVariable]
    motion: Motion | None
    mixture: Mixture
    seed: tuple[int, ...]
    is_expensive: bool
    rows: int
    passage: float = 0.0
    settings: Sequence[TrialInputs] = ()
    changed: Sequence[list[int]] = ()
    """For each setting, the formulas whose inputs are not those of the first."""

    @classmethod
    def of(cls, event: Event, state: State, *, rate: bool, importance: bool, seed: Any) -> Trials:
        """The trials of an event.

        With `importance`, the design points of its modes must be known.
        """
        modes = modes_of(event)
        formulas = [mode.g for mode in modes]
        u_variables = list(dict.fromkeys(x for mode in modes for x in mode.u_variables))
        if cause := why_undefined(formulas, dict.fromkeys(u_variables, 0.0), state):
            raise ModelError(f"'{modes[0].name}' cannot be sampled at this design. {cause}")
        is_expensive = any(mode.surface().template.is_expensive for mode in modes)
        points, distance = _points(modes, u_variables, state) if importance else ([], 3.0)
        mixture = Mixture(len(u_variables))
        if importance:
            # A black box is not run at the extreme inputs of the wide component.
            mixture = around(points, len(u_variables), distance, wide=not is_expensive)
        width = len(walk(formulas, is_formula)) + 4 * len(u_variables) + 3 * len(mixture.parts)
        rows = (
            _EXPENSIVE_ROWS if is_expensive else min(max(_BATCH_NUMBERS // width, 64), _MOST_ROWS)
        )
        motion = Motion(formulas) if rate else None
        trials = cls(
            MarginFormulas(formulas),
            FaultTree(event),
            u_variables,
            motion,
            mixture,
            seed,
            is_expensive,
            rows,
        ).at([state])
        (setting,) = trials.settings
        if setting.velocities is None:
            return trials
        spread = setting.velocities.T @ setting.axes
        speeds = [np.linalg.norm(point.alpha @ spread[places]) for places, point in points]
        fastest = np.linalg.norm(spread, 2)
        speed = max(max(speeds, default=fastest), fastest / 5)
        return replace(trials, passage=_PASSAGE / (max(distance, 2.0) * speed))

    def at(self, states: Iterable[State]) -> Trials:
        """The same random numbers, for each of several designs."""
        inputs = [_inputs(formula) for formula in self.margins.formulas]
        every = list(dict.fromkeys(node for own in inputs for node in own))
        settings = [self._setting(state, every) for state in states]
        first = settings[0].known
        changed = [
            [k for k, own in enumerate(inputs) if any(other.known[x] != first[x] for x in own)]
            for other in settings
        ]
        return replace(self, settings=settings, changed=changed)

    def _setting(self, state: State, inputs: Sequence[Expression]) -> TrialInputs:
        def numbers(vector: Vector) -> np.ndarray:
            return np.array(
                [state.value(vector[x]) if x in vector else 0.0 for x in self.u_variables]
            )

        known = {node: float(state.value(node)) for node in inputs}
        if self.motion is None:
            return TrialInputs(known)
        jumps = [(float(state.value(x.rate)), numbers(x.direction)) for x in self.motion.jumps]
        if not (drifts := self.motion.drifts.values()):
            return TrialInputs(known, jumps)
        axes = np.array([numbers(drift.axis) for drift in drifts])
        return TrialInputs(known, jumps, axes, np.array([numbers(x.velocity) for x in drifts]))

    def run(self, first: int, last: int, executor: Any = None) -> Sums:
        """The samples from `first`, which begins a batch, up to `last`."""
        starts = range(first, last, self.rows)
        batches = ((start // self.rows, min(self.rows, last - start)) for start in starts)
        executor = None if executor is None else as_executor(executor, "sampling")
        # The executor takes the single runs of a black box, so that they are counted and kept.
        for_runs, for_batches = (executor, None) if self.margins.black_boxes else (None, executor)
        with runs_on(for_runs), in_scope():
            results = _in_order(self.batch, batches, for_batches)
            return sum(results, next(results))

    def batch(self, number: int, count: int) -> Sums:
        random = np.random.default_rng([*self.seed, number])
        u, log_weights = self.mixture.draw(random, count)
        noise = random.standard_normal(u.shape) if self.motion else u
        pairs = zip(self.settings, self._all_margins(u), strict=True)
        scores = np.array([self._scores(u, noise, *pair) for pair in pairs])
        logs = np.where(scores > 0, log_weights, -np.inf)
        peaks = logs.max(axis=2, initial=-1e300)
        scaled = scores * np.exp(logs - peaks[..., None])
        with np.errstate(divide="ignore"):
            sums, squares = np.log(scaled.sum(axis=2)), np.log((scaled**2).sum(axis=2))
        return Sums(count, (scores > 0).sum(axis=2), peaks + sums, 2 * peaks + squares)

    def _all_margins(self, u: np.ndarray) -> Iterator[np.ndarray]:
        columns = self._columns(u)
        first = np.array(self.margins.values({**self.settings[0].known, **columns}))
        for setting, changed in zip(self.settings, self.changed, strict=True):
            margins = first.copy() if changed else first
            if changed:
                margins[changed] = self.margins.values({**setting.known, **columns}, places=changed)
            yield margins

    def _scores(
        self, u: np.ndarray, noise: np.ndarray, setting: TrialInputs, margins: np.ndarray
    ) -> np.ndarray:
        failed = self.tree.fails(margins <= 0)
        undefined = np.isnan(margins).any(axis=0) & ~failed
        if self.motion is None:
            return np.array([failed, ~failed, undefined], dtype=float)
        rates = np.zeros(len(u))
        # A stationary jump is as likely as its reverse, so look back from each failed point.
        for rate, direction in setting.jumps:
            before = u[failed] + np.outer((noise - u)[failed] @ direction, direction)
            rates[failed] += rate * ~self._fails(before, setting)
        if setting.axes is not None:
            half = noise @ setting.axes.T @ setting.velocities * (self.passage / 2)
            crosses = self._fails(u - half, setting) != self._fails(u + half, setting)
            rates += crosses / (2 * self.passage)
        return np.array([rates, np.zeros(len(u)), undefined])

    def _fails(self, u: np.ndarray, setting: TrialInputs) -> np.ndarray:
        margins = self.margins.values({**setting.known, **self._columns(u)})
        return self.tree.fails(np.array(margins) <= 0)

    def _columns(self, u: np.ndarray) -> dict[Expression, np.ndarray]:
        return dict(zip(self.u_variables, np.ascontiguousarray(u.T), strict=True))


def _inputs(formula: Expression) -> list[Expression]:
    return [x for x in formula_inputs([formula]) if not isinstance(x, Constant | UVariable)]


def _points(
    modes: Sequence[LimitState], u_variables: Sequence[UVariable], state: State
) -> tuple[list[Any], float]:
    """The design points that matter, with their places, and the distance to the nearest."""
    found = [state.implicit(mode.source) for mode in modes]
    least = min(found, key=lambda own: own.true_beta[0])
    # If the medians fail, survival is the rare event, and it needs the worst mode to hold.
    chosen = [least] if least.true_beta[0] < 0 else found
    place = {x: index for index, x in enumerate(u_variables)}
    points = [
        (np.array([place[x] for x in own.u_variables]), point)
        for own in chosen
        for point in own.searches[0].points
    ]
    distance = abs(float(least.true_beta[0]))
    return points, distance if math.isfinite(distance) else MAX_BETA / 2


def _in_order(function: Any, tasks: Iterable[tuple[int, int]], executor: Any) -> Iterator[Sums]:
    if executor is None:
        yield from (function(*task) for task in tasks)
        return
    waiting: deque[Any] = deque()
    try:
        for task in tasks:
            checkpoint()
            waiting.append(executor.submit(function, *task))
            if len(waiting) == _IN_FLIGHT:
                yield wait_for(waiting.popleft())
        while waiting:
            yield wait_for(waiting.popleft())
    finally:
        for future in waiting:
            future.cancel()

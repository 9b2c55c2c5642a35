"""Batches of random trials of an event. A batch depends on its seed and number alone."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...algebra.checkpoint import checkpoint, wait_for
from ...algebra.expression import is_formula, walk
from ...algebra.state import State
from ...algebra.variables import UVariable
from ...executors import as_executor
from ...numerics.beta_ranges import MAX_BETA
from ...scope import in_scope
from ..black_box.margins import MarginFormulas
from ..black_box.runs.parallel import runs_on
from ..event import Event, FaultTree, evidence_of, modes_of
from ..form.limit_state import LimitState
from ..outcrossing.motion import Motion, Vector
from .importance_density import Mixture, around
from .regions import Region, inputs_of
from .sums import Sums

_BATCH_NUMBERS = 2_000_000
_MOST_ROWS, _EXPENSIVE_ROWS = 8192, 100
_IN_FLIGHT = 256
# Smooth crossings are counted over a time in which the density at the surface changes by this
# share. The relative error of the count is then a twelfth of its square.
_PASSAGE = 0.2


@dataclass(frozen=True)
class TrialInputs:
    """The numbers of one design: the event there and, for a rate, how the processes move."""

    region: Region
    jumps: Sequence[tuple[float, np.ndarray]] = ()
    axes: np.ndarray | None = None
    velocities: np.ndarray | None = None


@dataclass(frozen=True)
class Trials:
    """Scores the failure of an event, or with `motion` the crossings into it.

    The `margins` are those of the event's modes, and then those of what was `observed`.
    """

    margins: MarginFormulas
    tree: FaultTree
    observed: FaultTree | None
    mode_count: int
    motion: Motion | None
    mixture: Mixture
    seed: tuple[int, ...]
    rows: int
    settings: Sequence[TrialInputs]
    passage: float = 0.0
    changed: Sequence[list[int]] = ()
    """For each setting, the formulas whose inputs are not those of the first."""
    pilot_samples: int = 0

    @classmethod
    def of(
        cls,
        event: Event,
        state: State,
        *,
        rate: bool,
        guides: Sequence[LimitState] | None,
        seed: Any,
    ) -> Trials:
        """Crude trials, or importance sampling around the known design points of the `guides`."""
        region, evidence, modes = Region.of(event, state), evidence_of(event), modes_of(event)
        observed, dimension = evidence.observed if evidence else None, len(region.u_variables)
        formulas = [mode.g for mode in (*modes, *(modes_of(observed) if observed else ()))]
        points, distance = _points(guides, region.u_variables, state) if guides else ([], 3.0)
        mixture = Mixture(dimension)
        if guides is not None:
            # A black box is not run at the extreme inputs of the wide component.
            mixture = around(points, dimension, distance, wide=not region.is_expensive)
        width = len(walk(formulas, is_formula)) + 4 * dimension + 3 * len(mixture.parts)
        rows = min(max(_BATCH_NUMBERS // width, 64), _MOST_ROWS)
        trials = cls(
            MarginFormulas(formulas),
            FaultTree(event),
            FaultTree(observed) if observed else None,
            len(modes),
            Motion(formulas) if rate else None,
            mixture,
            seed,
            _EXPENSIVE_ROWS if region.is_expensive else rows,
            [TrialInputs(region)],
        ).at([state])
        (setting,) = trials.settings
        if setting.velocities is None:
            return trials
        spread = setting.velocities.T @ setting.axes
        speeds = [np.linalg.norm(point.alpha @ spread[places]) for places, point in points]
        fastest = np.linalg.norm(spread, 2)
        speed = max(max(speeds, default=fastest), fastest / 5)
        return replace(trials, passage=_PASSAGE / (max(distance, 2.0) * speed))

    @property
    def region(self) -> Region:
        return self.settings[0].region

    @property
    def cost(self) -> int:
        """The most samples that one trial takes."""
        return 1

    def at(self, states: Iterable[State]) -> Self:
        """The same random numbers, for each of several designs."""
        inputs = [inputs_of([formula]) for formula in self.margins.formulas]
        settings = [self._setting(state) for state in states]
        first = settings[0].region.known
        changed = [
            [k for k, own in enumerate(inputs) if any(known[x] != first[x] for x in own)]
            for known in (other.region.known for other in settings)
        ]
        return replace(self, settings=settings, changed=changed)

    def _setting(self, state: State) -> TrialInputs:
        region = self.region.at(state)

        def numbers(vector: Vector) -> np.ndarray:
            return np.array(
                [state.value(vector[x]) if x in vector else 0.0 for x in region.u_variables]
            )

        if self.motion is None:
            return TrialInputs(region)
        jumps = [(float(state.value(x.rate)), numbers(x.direction)) for x in self.motion.jumps]
        if not (drifts := self.motion.drifts.values()):
            return TrialInputs(region, jumps)
        axes = np.array([numbers(drift.axis) for drift in drifts])
        return TrialInputs(region, jumps, axes, np.array([numbers(x.velocity) for x in drifts]))

    @contextmanager
    def running_on(self, executor: Any) -> Iterator[Any]:
        """Gives the executor for batches.

        That of a black box takes its single runs instead, so that they are counted and kept.
        """
        executor = None if executor is None else as_executor(executor, "sampling")
        for_runs, for_batches = (executor, None) if self.margins.black_boxes else (None, executor)
        with runs_on(for_runs), in_scope():
            yield for_batches

    def run(self, first: int, last: int, executor: Any = None) -> Sums:
        """The trials from `first`, which begins a batch, up to `last`."""
        starts = range(first, last, self.rows)
        batches = ((start // self.rows, min(self.rows, last - start)) for start in starts)
        with self.running_on(executor) as for_batches:
            results = _in_order(self.batch, batches, for_batches)
            return sum(results, next(results))

    def batch(self, number: int, count: int) -> Sums:
        random = np.random.default_rng([*self.seed, number])
        u, log_weights = self.mixture.draw(random, count)
        noise = random.standard_normal(u.shape) if self.motion else u
        return Sums.of(self.log_scores(u, noise) + log_weights, count, self.region.has_evidence)

    def log_scores(self, u: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Indexed by setting, outcome and sample. They include the likelihood of measurements."""
        logs = np.empty((len(self.settings), 3, len(u)))
        for own, setting, found in zip(logs, self.settings, self._all_margins(u), strict=True):
            margins, log_likelihoods = found
            if self.motion is None:
                own[:] = np.where(self._outcomes(margins), log_likelihoods, -np.inf)
            else:
                with np.errstate(divide="ignore"):
                    own[:] = np.log(self._crossings(u, noise, setting, margins))
        return logs

    def _all_margins(self, u: np.ndarray) -> Iterator[tuple[np.ndarray, Any]]:
        if self.region.is_measured:  # each design may move the samples elsewhere
            for region in (x.region for x in self.settings):
                moved, logs = region.moved(u)
                yield np.array(self.margins.values(region.inputs(moved))), logs
            return
        inputs = self.region.inputs(u)
        first = np.array(self.margins.values(inputs))
        for setting, changed in zip(self.settings, self.changed, strict=True):
            margins = first.copy() if changed else first
            if changed:
                known = {**inputs, **setting.region.known}
                margins[changed] = self.margins.values(known, places=changed)
            yield margins, 0.0

    def _outcomes(self, margins: np.ndarray) -> np.ndarray:
        """Failure, survival and the lack of a value, each together with what was observed."""
        own, seen = margins[: self.mode_count], margins[self.mode_count :]
        failed, undefined = self.tree.fails(own <= 0), np.isnan(own).any(axis=0)
        if undefined.any() and not self.margins.are_lost_runs_safe:
            failed = failed & self.tree.fails(~(own > 0))  # a complement needs a value too
        outcomes = np.array([failed, ~failed, undefined & ~failed])
        return outcomes if self.observed is None else outcomes & self.observed.fails(seen <= 0)

    def _crossings(
        self, u: np.ndarray, noise: np.ndarray, setting: TrialInputs, margins: np.ndarray
    ) -> np.ndarray:
        failed, _, undefined = self._outcomes(margins)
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
        return self.tree.fails(np.array(self.margins.values(setting.region.inputs(u))) <= 0)


def _points(
    guides: Sequence[LimitState], u_variables: Sequence[UVariable], state: State
) -> tuple[list[Any], float]:
    """The design points that matter, with their places, and the distance to the nearest."""
    found = [state.implicit(guide.source) for guide in guides]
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

"""The runs that a surrogate is fitted to, and its process for each output."""

from __future__ import annotations

import importlib.util
import math
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ....algebra.expression import Constant, Expression
from ....algebra.graph import formula_inputs
from ....algebra.state import evaluate
from ....algebra.variables import Design, Parameter, UVariable, time
from ....errors import ModelError
from ..derivatives.expansion import Site
from ..runs.runner import Runner
from .process import GaussianProcess, Scaling, first_kernel

MOST_ARGUMENTS = 30
_MOST_POINTS, _MOST_POINTS_TO_TUNE = 800, 100
_GROWTH_BEFORE_TUNING = 1.15
APART = 0.05
"""Runs that are nearer to each other than so many standard deviations nearly coincide."""
REACH = 3.0  # of the first runs, in standard deviations

_LOCK = threading.RLock()  # one for all surrogates, so that they can be pickled


class SurrogateRun(NamedTuple):
    """The scales of the site are NaN for the runs that are spread over the whole range."""

    site: Site
    values: np.ndarray


class Surrogate:
    """It keeps its runs from one computation to the next, so it improves as it is used."""

    def __init__(self, runner: Runner, operands: Sequence[Expression], seed: int) -> None:
        _check(runner, operands)
        self._runner, self._operands, self._seed = runner, operands, seed
        self.why_given_up: str | None = None
        self.stencils: list[np.ndarray] = []
        """The points beside which there are runs that confirm the gradient."""
        self.runs: list[SurrogateRun] = []
        self._fitted: Sequence[SurrogateRun] = ()
        self.fits = 0
        self._processes: dict[int, GaussianProcess] = {}
        self._tuned: dict[int, tuple[int, GaussianProcess]] = {}

    @property
    def first_count(self) -> int:
        return 2 * int(self._runner.signature.varies.sum()) + 4

    def begin(self) -> None:
        """Make the first runs, all over the bounds of the designs, unless they have been made."""
        if not self.fits:
            with _LOCK:
                if not self.fits:
                    self.begin_at(_first_points(self._operands, self.first_count, self._seed))

    def begin_at(self, points: np.ndarray) -> None:
        """Forget all runs, and fit to those at the points."""
        self._runner.values(points)  # an error must not leave the surrogate without runs
        with _LOCK:
            self.runs, self.stencils, self._tuned = [], [], {}
            defined = np.isfinite(self.run(points, np.full(points.shape, np.nan))).any(axis=1)
            if defined.sum() <= len(points) // 2:
                self.give_up("half of its first runs have no value")
            self.refit()

    def give_up(self, reason: str) -> None:
        self.why_given_up = self.why_given_up or reason

    def run(self, points: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """The outputs of real runs. They count from the next `refit`."""
        values = self._runner.values(points)
        sites = map(Site, points, np.broadcast_to(scales, points.shape))
        with _LOCK:
            known = {run.site.x.tobytes(): run for run in self.runs}
            for site, own in zip(sites, values, strict=True):
                if np.isfinite(site.x).all():
                    known.setdefault(site.x.tobytes(), SurrogateRun(site, own))
            self.runs = list(known.values())[-_MOST_POINTS:]
        return values

    def lost_points(self, output: int) -> np.ndarray:
        lost = [run.site.x for run in self.runs if math.isnan(run.values[output])]
        return np.reshape(lost, (-1, len(self._operands)))

    def nearest_run(self, site: Site) -> np.ndarray:
        points = np.array([run.site.x for run in self.runs])
        return points[site.distance(points).argmin()]

    def runs_within(self, site: Site, reach: float) -> int:
        return int(np.sum(site.distance(np.array([run.site.x for run in self.runs])) <= reach))

    def refit(self) -> None:
        with _LOCK:
            self._fitted, self._processes = tuple(self.runs), {}
            self.fits += 1

    def process(self, output: int) -> GaussianProcess:
        if (known := self._processes.get(output)) is not None:
            return known
        with _LOCK:
            if output not in self._processes:
                self._processes[output] = self._fit(output)
            return self._processes[output]

    def _fit(self, output: int) -> GaussianProcess:
        runs = [run for run in self._fitted if math.isfinite(run.values[output])]
        x, y = (
            np.array([run.site.x for run in runs]),
            np.array([run.values[output] for run in runs]),
        )
        if len(y) < 2:
            raise ModelError(
                f"The black box has no value for {self._runner.signature.output_name(output)} in "
                "the first runs of its surrogate. Check the function, or leave out surrogate=True."
            )
        count, tuned = self._tuned.get(output, (0, None))
        has_lost_sign = (
            tuned is not None and tuned.scaling.sign and min(tuned.scaling.sign * y) <= 0
        )
        if tuned is None or has_lost_sign or len(y) > _GROWTH_BEFORE_TUNING * count:
            tuned = _best_process(x, y, tuned)
            self._tuned[output] = len(y), tuned
        process = GaussianProcess(x, y, tuned.scaling, tuned.kernel, tunes_kernel=False)
        if chosen := _well_apart(runs):
            process.interpolate(
                x[chosen], y[chosen], np.array([runs[i].site.scales for i in chosen])
            )
        return process


def _well_apart(runs: Sequence[SurrogateRun]) -> list[int]:
    """The places of the runs that were made for tests. Of runs that nearly coincide, the last one
    counts, since their noise would pass for a slope.
    """
    chosen: list[int] = []
    points = np.array([run.site.x for run in runs])
    for index, run in reversed(list(enumerate(runs))):
        if np.isfinite(run.site.scales).all() and np.all(run.site.distance(points[chosen]) > APART):
            chosen.append(index)
    return chosen


def _best_process(x: np.ndarray, y: np.ndarray, last: GaussianProcess | None) -> GaussianProcess:
    """The likeliest of the processes with and without logarithms of the inputs and the output."""
    sign = float(np.sign(y[0])) if np.all(y * y[0] > 0) else 0.0
    least, linear = x.min(axis=0), 1e3 * (np.abs(x).max(axis=0) + (np.ptp(x, axis=0) == 0))
    knees = [linear, np.where(least > 0, 0.1 * least, linear)][: 1 + bool(np.any(least > 0))]
    if len(y) > _MOST_POINTS_TO_TUNE:
        chosen = np.linspace(0, len(y) - 1, _MOST_POINTS_TO_TUNE).astype(int)
        x, y = x[chosen], y[chosen]
    kernel, forms = first_kernel(x.shape[1]), [(own, 0.0) for own in knees]
    forms += [(knees[-1], sign)] * bool(sign)
    found = [GaussianProcess(x, y, Scaling.of(x, y, *form), kernel, True) for form in forms]
    if last is not None and last.scaling.sign in (0.0, sign):
        found.append(GaussianProcess(x, y, last.scaling, last.kernel, True))
    return max(found, key=lambda process: np.nan_to_num(process.log_likelihood, nan=-np.inf))


def _check(runner: Runner, operands: Sequence[Expression]) -> None:
    what, count = f"The black box '{runner.signature.name}'", int(runner.signature.varies.sum())
    if count > MOST_ARGUMENTS:
        raise ModelError(
            f"{what} has {count} arguments that vary, and the limit for a surrogate is "
            f"{MOST_ARGUMENTS}. Leave out surrogate=True, or fix the variables that matter least."
        )
    if any(node is time for node in formula_inputs(operands)):
        raise ModelError(
            f"{what} has an argument that depends on time, and no surrogate can span all ages. "
            "Leave out surrogate=True, or let the time enter the limit state outside the black box."
        )
    if importlib.util.find_spec("sklearn") is None:
        raise ModelError(
            f"{what} needs scikit-learn for its surrogate. Install it with "
            "pip install 'rbo-models[surrogate]'."
        )


def latin_hypercube(width: int, count: int, seed: list[int]) -> np.ndarray:
    from scipy.stats import qmc

    random = np.random.default_rng(seed)
    return qmc.LatinHypercube(width, optimization="random-cd", seed=random).random(count)


def _first_points(operands: Sequence[Expression], count: int, seed: int) -> np.ndarray:
    ends = [x for x in formula_inputs(operands) if not isinstance(x, Constant)]
    shares = latin_hypercube(len(ends), count, [seed])
    known = {node: _spread(node, own) for node, own in zip(ends, shares.T, strict=True)}
    return np.column_stack([np.broadcast_to(x, count) for x in evaluate(operands, known)])


def _spread(node: Expression, shares: np.ndarray) -> Any:
    """Values of an input, from shares between zero and one."""
    if isinstance(node, UVariable):
        return REACH * (2 * shares - 1)
    if isinstance(node, Parameter):
        return node.value * (0.9 + 0.2 * shares)
    if not isinstance(node, Design):
        return 0.5 + shares
    start, low, high = node.default_start, node.lower, node.upper
    if math.isinf(high - low) or (low > 0 and high > 1e3 * low):
        size = abs(start) or 1.0
        low, high = max(low, start - 0.8 * size), min(high, start + 3 * size)
    return low * (high / low) ** shares if low > 0 else low + (high - low) * shares

"""Real runs that confirm what was found on the surrogates, or else improve them.

An answer is confirmed in three steps, each made only if the one before has passed. A run at each
design point that matters must agree with the surrogate. Runs beside it must give the same gradient.
Runs elsewhere on the sphere through it must show no failure that the surrogate has missed.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import starmap

import numpy as np

from ...form.function.batch import length, unit
from ..calls import Answer, Expand
from ..derivatives.expansion import Need, OutputExpansion, Request, Site
from ..function import BlackBoxFunction
from ..template import HeldPoint, MarginEvaluation
from .surrogate import APART, Surrogate

ACCURACY = 1e-3
"""By how many standard deviations a run at a design point may miss the surrogate."""

REPORTED_ACCURACY, MOST_CONFIRMED = 0.02, 6.0
"""The same for a limit state that does not govern, and the index up to which it is tested."""

_GRADIENT_ACCURACY, _REPORTED_GRADIENT_ACCURACY = 0.01, 0.05
_STEP = 0.1
_SAME_POINT, _SAME_GRADIENT, _SAME_PROBE = 2e-3, 0.25, 0.3  # in standard deviations
_NEARLY_ACTIVE = 0.3
_DOUBT = 0.05  # by so much the surface may come nearer within three deviations of the process
_SHARE_OF_MARGIN = 0.25  # by which a probe may differ from the surrogate
_HAS_LOST_RUNS = "it has no value at some points that matter"
_CANDIDATES = 100
_PROBE_RADIUS, _FARTHEST_PROBE = 4.0, 6.0
_RUNS_BEFORE_NOISE = 3


def _runs_within(reach: float) -> Expand:
    """Answers by runs. A run within the reach serves, with the surrogate's change from there."""

    def expand(function: BlackBoxFunction, request: Request) -> OutputExpansion:
        if (surrogate := function.surrogate) is None:
            return function.expand(request)
        nearest = np.array([surrogate.nearest_run(site) for site in request.sites])
        is_near = [x.distance(y) <= reach for x, y in zip(request.sites, nearest, strict=True)]
        points = np.where(np.array(is_near)[:, None], nearest, request.x)
        mean = surrogate.process(request.output).mean
        values = (
            surrogate.run(points, request.scales)[:, request.output]
            + mean(request.x)
            - mean(points)
        )
        return OutputExpansion.of_values(values, points.shape[1])

    return expand


@dataclass
class _Test:
    """The tests of one point. Each returns whether the surrogates have passed it."""

    point: HeldPoint

    @cached_property
    def predicted(self) -> MarginEvaluation:
        return self.point.evaluation(Need.GRADIENT)

    @property
    def slope(self) -> float:
        return float(self.predicted.gradient_norm[0])

    @cached_property
    def matters(self) -> bool:
        """Whether the point is a design point that is not remote, or is about to become one."""
        is_on_surface = self.predicted.g[0] < _NEARLY_ACTIVE * self.slope
        return bool(is_on_surface and self.point.u.any() and not self.point.is_remote)

    @property
    def _calls(self) -> list[tuple[Surrogate, Answer, float]]:
        """Each call of a surrogate, with the change of the index per unit of its output."""
        pairs = zip(self.predicted.answers, self.predicted.weights[0].tolist(), strict=True)
        return [
            (surrogate, answer, weight / self.slope if self.slope else 0.0)
            for answer, weight in pairs
            if (surrogate := answer.call.function.surrogate) is not None
        ]

    def _rows(self, u: np.ndarray) -> np.ndarray:
        rows = np.tile(self.point.row, (len(u), 1))
        rows[:, : u.shape[1]] = u
        return rows

    def _by_runs(self, u: np.ndarray, reach: float, needs_values: bool) -> np.ndarray:
        """g by real runs. A surrogate cannot show lost runs, so one that matters ends its use."""
        found = self.point.template.evaluation(self._rows(u), Need.VALUE, _runs_within(reach))
        for answer in (x for x in found.answers if x.is_lost.any()):
            function = answer.call.function
            if function.surrogate and (needs_values or function.undefined != "safe"):
                function.surrogate.give_up(_HAS_LOST_RUNS)
        return found.g

    def _noise(self) -> float:
        """The noise in standard deviations.

        It is measured once runs at one place keep disagreeing.
        """
        total = 0.0
        for surrogate, answer, weight in self._calls:
            site = next(answer.request.sites)
            if surrogate.runs_within(site, APART) > _RUNS_BEFORE_NOISE:
                noise = answer.call.function.differences.noise(site, answer.call.output, True)
                total += weight * noise.at_value(float(answer.expansion.value[0]))
        return total

    def value(self) -> bool:
        g = self._by_runs(self.point.u[None], _SAME_POINT, needs_values=True)[0]
        predicted = self.predicted.g[0]
        # Where the limit is far from being met, a rough agreement leads on just as well.
        accuracy = REPORTED_ACCURACY if self.point.is_only_reported else ACCURACY
        allowed = accuracy * self.slope + 0.02 * abs(predicted)
        miss = abs(g - predicted)
        return bool(miss <= allowed or miss <= allowed + 3 * self._noise() * self.slope)

    def gradient(self) -> bool:
        squares = 0.0
        for surrogate, answer, weight in self._calls:
            request, site = answer.request, next(answer.request.sites)
            centre = next(
                (x for x in surrogate.stencils if site.distance(x) < _SAME_GRADIENT), None
            )
            if centre is None:
                surrogate.stencils.append(centre := surrogate.nearest_run(site))
            points = _stencil(answer.call.function, Site(centre, site.scales), request.wanted)
            misses = surrogate.run(points, site.scales)[:, request.output]
            misses = misses - surrogate.process(request.output).mean(points)
            squares += np.nansum((weight * (misses[1:] - misses[0]) / _STEP) ** 2)
        miss, count = np.sqrt(squares), len(self.point.u)
        allowed = _REPORTED_GRADIENT_ACCURACY if self.point.is_only_reported else _GRADIENT_ACCURACY
        return bool(miss <= allowed or miss <= allowed + 4 * np.sqrt(count) * self._noise() / _STEP)

    def elsewhere(self) -> bool:
        """Probes along the axes and diagonals, at the point itself if it does not matter, and
        where the surrogates doubt their own sign.
        """
        u = self.point.u
        radius = min(float(length(u)) or _PROBE_RADIUS, _FARTHEST_PROBE)
        self._look_for_lost_runs(radius)
        # A little beyond the sphere, since another design point need not lie on one of these rays.
        points = np.floor(4 * radius + 2.01) / 4 * _rays(len(u))
        if not self.matters and u.any():
            points = np.vstack([points, radius * unit(u)])
        predicted = self.point.template.values(self._rows(points))[0][:, 0]
        misses = np.abs(self._by_runs(points, _SAME_PROBE, needs_values=False) - predicted)
        if np.any(misses > _SHARE_OF_MARGIN * np.abs(predicted) + _DOUBT * self.slope):
            return False
        doubtful = self._doubtful(radius)
        count = sum(len(x.runs) for x, _, _ in self._calls)
        if len(doubtful):
            self._by_runs(doubtful, 0.1, needs_values=False)
        return count == sum(len(x.runs) for x, _, _ in self._calls)

    def _look_for_lost_runs(self, radius: float) -> None:
        """Repeat each lost run at the present design, and probe farther out if there
        may be such.
        """
        for surrogate, (call, request, _), _ in self._calls:
            lost, meaning = surrogate.lost_points(call.output), call.function.undefined
            if meaning == "safe" or not (meaning or len(lost)):
                continue
            is_kept = request.random & ~request.is_size
            again = call.function.evaluator.values(np.where(is_kept, lost, request.x))
            if np.isnan(again[:, call.output]).any():
                surrogate.give_up(_HAS_LOST_RUNS)
            self._by_runs((1.5 * radius + 1.5) * _rays(len(self.point.u)), _SAME_PROBE, False)

    def _doubtful(self, radius: float) -> np.ndarray:
        """A few points of the sphere, well apart, at which the processes allow a failure."""
        size = len(self.point.u)
        points = radius * unit(
            np.random.default_rng(size).standard_normal((_CANDIDATES * size, size))
        )
        found = self.point.template.evaluation(self._rows(points), Need.VALUE)
        deviation = sum(
            weights * surrogate.process(answer.call.output).deviation(answer.request.x)
            for answer, weights in zip(found.answers, found.weights.T, strict=True)
            if (surrogate := answer.call.function.surrogate) is not None
        )
        doubt = np.nan_to_num(3 * deviation - np.abs(found.g) - _DOUBT * self.slope, nan=0.0)
        chosen: list[np.ndarray] = []
        while doubt.max() > 0 and len(chosen) < 1 + size // 3:
            chosen.append(points[doubt.argmax()])
            doubt[points @ chosen[-1] > 0.5 * radius**2] = 0
        return np.array(chosen)


def _rays(size: int) -> np.ndarray:
    """The axes, and diagonals on which any two variables take all four pairs of signs."""
    from scipy.linalg import hadamard

    diagonals = hadamard(2 ** size.bit_length())[:, 1 : size + 1]
    return np.unique(unit(np.vstack([np.eye(size), -np.eye(size), diagonals])), axis=0)


def _stencil(function: BlackBoxFunction, site: Site, wanted: np.ndarray) -> np.ndarray:
    """The point itself, and one step along each argument, within the bounds."""
    lower, upper = function.signature.bounds
    steps = np.fmin(_STEP * site.scales, (upper - lower) / 2)
    moves = np.diag(np.where(site.x + steps > upper, -steps, steps))[wanted]
    return np.vstack([site.x, site.x + moves])


def _all_pass(step: Callable[[_Test], bool], tests: Sequence[_Test]) -> bool:
    """All tests are made, so that the next fit has runs at every point."""
    return False not in [step(test) for test in tests]


def _passes(tests: Sequence[_Test]) -> bool:
    reported = [test for test in tests if test.point.is_only_reported]
    held = [test for test in tests if not test.point.is_only_reported]
    main = [test for test in held if test.matters]
    steps = [(_Test.value, main), (_Test.gradient, main), (_Test.elsewhere, held)]
    steps += [(_Test.value, reported), (_Test.gradient, reported)]
    return all(starmap(_all_pass, steps))


def refine(points: Sequence[HeldPoint]) -> bool:
    """Test the surrogates at the points of an answer.

    The result is true if they have changed or were given up, so that the answer must be found
    again.
    """
    tests = [_Test(x) for x in points if any(own.surrogate for own in x.template.functions)]
    surrogates = {y for x in tests for own in x.point.template.functions if (y := own.surrogate)}
    with np.errstate(all="ignore"):
        is_confirmed = _passes(tests)
    if is_confirmed and not any(x.why_given_up for x in surrogates):
        return False
    for surrogate in surrogates:
        surrogate.refit()
    return True


def given_up(function: BlackBoxFunction) -> str:
    return (
        f"The surrogate of the black box '{function.name}' was given up, since "
        f"{function.why_no_surrogate}."
    )

"""The renewal of the local models, after a solver has moved the design points on them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import starmap
from typing import NamedTuple

import numpy as np

from .calls import Expand
from .derivatives.expansion import Need, OutputExpansion, Request
from .function import BlackBoxFunction, in_mode
from .template import HeldPoint, MarginEvaluation

_NEARLY_ACTIVE = 1.0
_FAR_WORSE = 2.0
_SHARE_OF_MOVE = 0.5
_LEAST_REACH, _INACTIVE_REACH = 1e-3, 15.0


class Agreement(NamedTuple):
    """How the models have fared at the points that matter. All is in standard deviations."""

    miss: float
    """The largest difference between a model and a run."""
    noise: float
    has_moved: bool
    """Whether a point has moved so far that its gradient may have changed."""


_AGREED = Agreement(0.0, 0.0, False)


def _matters(point: HeldPoint, g: float, found: MarginEvaluation) -> bool:
    return bool(g < _NEARLY_ACTIVE * found.gradient_norm[0] and not point.is_remote)


def _is_far_worse(predicted: MarginEvaluation, g: float) -> bool:
    return bool(g < min(predicted.g[0], 0.0) - _FAR_WORSE * predicted.gradient_norm[0])


def renew_local_models(points: Sequence[HeldPoint], is_strict: bool = False) -> Agreement | None:
    """Fit the models to runs at the points.

    The models stay as they are, and the result is None, if a run has no value. If the test
    `is_strict`, that also happens where a run fails by far more than the models have predicted.

    A Jacobian serves all outputs. So a point needs runs for a new one only if none is known within
    a share of its last move, and a point far from failure hardly ever does.
    """
    predicted = [point.evaluation(Need.ROUGH) for point in points]
    _run_together(predicted)
    with in_mode(uses_local_models=False):
        actual = [float(point.template.values(point.row[None])[0][0, 0]) for point in points]
    pairs = zip(predicted, actual, strict=True)
    if not all(map(math.isfinite, actual)) or (is_strict and any(starmap(_is_far_worse, pairs))):
        return None
    found = list(map(_renew_at, points, predicted, actual))
    for function in {x for point in points for x in point.template.functions}:
        function.local_models.adopt()
    return Agreement(*map(max, zip(_AGREED, *found, strict=True)))


def _renew_at(point: HeldPoint, predicted: MarginEvaluation, g: float) -> Agreement:
    if not _matters(point, min(g, predicted.g[0]), predicted):
        point.evaluation(Need.ROUGH, _renewing(_INACTIVE_REACH))
        return _AGREED
    move, has_moved = 0.0, False
    for call, request, _ in (x for x in predicted.answers if not x.call.function.surrogate):
        own = call.function.local_models.move(request)
        resolution = call.function.differences.resolution(next(request.sites), call.output)
        move, has_moved = max(move, own), has_moved or own > max(10 * _LEAST_REACH, 2 * resolution)
    renewed = point.evaluation(Need.ROUGH, _renewing(max(_SHARE_OF_MOVE * move, _LEAST_REACH)))
    miss = abs(g - predicted.g[0]) / slope if (slope := predicted.gradient_norm[0]) else math.inf
    return Agreement(miss, renewed.errors[0, 0], has_moved)


def _run_together(evaluations: Sequence[MarginEvaluation]) -> None:
    """Make the runs of all points in one batch, so that an executor can take them at once."""
    waiting: dict[BlackBoxFunction, list[np.ndarray]] = {}
    for found in evaluations:
        # The arguments of later calls may still change with the outputs of the first.
        call, request, _ = found.answers[0]
        if call.function.surrogate is None:
            waiting.setdefault(call.function, []).append(request.x)
    for function, points in waiting.items():
        function.evaluator.values(np.concatenate(points))


def _renewing(reach: float) -> Expand:
    def expand(function: BlackBoxFunction, request: Request) -> OutputExpansion:
        if function.surrogate is not None:
            return function.expand(request)
        return function.local_models.renew(request, reach)

    return expand


def noise_at(points: Sequence[HeldPoint]) -> float:
    """The largest noise, in standard deviations, at those of the points that matter."""
    noise = 0.0
    for point in (x for x in points if x.template.is_expensive):
        found = point.evaluation(Need.ROUGH)
        if _matters(point, found.g[0], found):
            noise = max(noise, float(found.errors[0, 0]))
    return noise

"""The probability that one load fails a given structure, by line sampling.

Along a line through the space of the loads, the probability of failure follows exactly from the
roots of g. With a single load variable, one line is the whole space.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ...algebra.expression import Expression
from ...algebra.special import NORMAL_CDF, OWENS_T, from_scipy
from ...algebra.state import State, evaluate
from ...algebra.variables import UVariable, time
from ...numerics.bracketing import bisect
from ...numerics.floors import TINY
from ...reliability.black_box.margins import MarginFormulas
from ...reliability.form.limit_state import LimitState

_LINE = np.array([-6.0, -4.0, -2.0, -0.5, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.5, 9.0])
_USUAL = int(np.abs(_LINE).argmin())
_FARTHEST = 30.0

Margin = Callable[[Mapping[Expression, Any]], np.ndarray]
"""The values of g, for arrays of its coordinates and of `time` that broadcast."""


def exact_margin(mode: LimitState, state: State) -> Margin:
    formulas = MarginFormulas([mode.g])
    return lambda known: formulas.values(known, state)[0]


def expanded_margin(
    mode: LimitState, state: State, centre: Mapping[Expression, float], ages: np.ndarray
) -> Margin:
    """A quadratic in each random variable about the `centre`, at each of the ages.

    It takes few runs of a black box. The ages must lie along the second axis of the arguments.
    """
    variables, count = mode.variables, len(mode.variables)
    fixed = {**centre, time: ages[:, None]}
    middle = evaluate(variables, fixed, state)
    steps = [
        state.value(x, {**fixed, x.u_variable: centre[x.u_variable] + 0.5}) - at
        for x, at in zip(variables, middle, strict=True)
    ]
    moves = np.hstack([np.eye(count), -np.eye(count), np.zeros((count, 1))])
    stencil: dict[Expression, Any] = {
        x: at + step * row for x, at, step, row in zip(variables, middle, steps, moves, strict=True)
    }
    found = exact_margin(mode, state)({**fixed, **stencil})
    values = np.broadcast_to(found, (len(ages), 2 * count + 1)).T[:, :, None, None]

    def margin(known: Mapping[Expression, Any]) -> np.ndarray:
        total = values[-1]
        for place, value in enumerate(evaluate(variables, known, state)):
            if np.any(steps[place]):
                at, step = (np.reshape(x[place], (-1, 1, 1)) for x in (middle, steps))
                above, below, move = values[place], values[count + place], (value - at) / step
                # Far away, the square could turn the trend round, so it fades there.
                curved = (above + below - 2 * values[-1]) * move**2 / (1 + (move / 6) ** 2)
                total = total + ((above - below) * move + curved) / 2
        return total

    return margin


def load_direction(
    margin: Margin, fixed: Mapping[Expression, Any], loads: Sequence[UVariable], radius: float
) -> np.ndarray:
    """The unit vector of the loads along which g falls fastest, at that distance from
    the median.
    """
    count = len(loads)
    direction, moves = np.ones(count) / math.sqrt(count), np.hstack([np.eye(count), -np.eye(count)])
    for _ in range(1 if count == 1 else 6):
        points = radius * direction[:, None] + 0.1 * moves
        values = margin({**fixed, **dict(zip(loads, points, strict=True))})
        above, below = np.broadcast_to(np.ravel(values), 2 * count).reshape(2, count)
        falling = np.nan_to_num(below - above, posinf=0, neginf=0)
        if not falling.any():
            break
        direction = falling / np.linalg.norm(falling)
    return direction


def conditional_indices(
    margin: Margin,
    known: Mapping[Expression, np.ndarray],
    loads: Sequence[UVariable],
    direction: np.ndarray,
    offsets: np.ndarray,
    weights: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The index under one load for each structure and age, and whether g lacked a value for it.

    The axes of `known` are structures, ages, lines and places along a line. Each structure has its
    own lines, which pass through the `offsets` (structures, lines, loads) and have the `weights`.
    """

    def along(places: np.ndarray) -> np.ndarray:
        points: dict[Expression, Any] = {
            x: offsets[:, None, :, k, None] + direction[k] * places for k, x in enumerate(loads)
        }
        found = margin({**known, **points})
        shapes = [np.shape(x) for x in (*known.values(), *points.values())]
        return np.broadcast_to(found, np.broadcast_shapes(*shapes))

    values = along(_LINE)
    is_undefined = np.isnan(values[..., 2:-3]).any(axis=(1, 2, 3))
    values = np.clip(np.where(np.isnan(values), np.inf, values), -1e150, 1e150)
    # The safe stretch is that of a usual load, or else the first. A later one may lie past a pole.
    failed = values <= 0
    safe = np.where(failed[..., _USUAL], failed.argmin(axis=-1), _USUAL)
    is_later = np.arange(len(_LINE)) > safe[..., None]
    above, below = failed & is_later, failed & ~is_later
    is_safe_somewhere, last = ~failed.all(axis=-1), len(_LINE) - 1
    first = np.where(above.any(axis=-1), above.argmax(axis=-1), last)
    indices = _root(along, values, np.where(is_safe_somewhere, first, 1))
    is_ahead = np.arange(len(_LINE)) >= safe[..., None]
    indices = np.minimum(indices, _root_in_dip(along, _LINE, values, is_ahead))
    lower = -_root_in_dip(
        lambda x: along(-x), -_LINE[::-1], values[..., ::-1], ~is_ahead[..., ::-1]
    )
    if (is_two_sided := below.any(axis=-1) & is_safe_somewhere).any():
        behind = np.clip(len(_LINE) - below[..., ::-1].argmax(axis=-1), 1, last)
        lower = np.maximum(lower, np.where(is_two_sided, _root(along, values, behind), -np.inf))
    if np.all(lower == -np.inf) and indices.shape[2] == 1:
        return indices[:, :, 0], is_undefined
    probabilities = NORMAL_CDF.numeric(-indices) + NORMAL_CDF.numeric(lower)
    mean = np.sum(probabilities * weights[:, None], axis=2)
    return -from_scipy("ndtri")(np.clip(mean, TINY, 1 - 1e-15)), is_undefined


def _root(
    along: Callable[[np.ndarray], np.ndarray], values: np.ndarray, behind: np.ndarray
) -> np.ndarray:
    """The root before the place `behind` of each line, or its extrapolation beyond the line."""
    low, high = _LINE[behind - 1], _LINE[behind]
    at_low, at_high = (
        np.take_along_axis(values, x[..., None], -1)[..., 0] for x in (behind - 1, behind)
    )
    is_inside = (at_low > 0) != (at_high > 0)
    with np.errstate(all="ignore"):
        secant = low + (high - low) * at_low / (at_low - at_high)
        far = np.where(at_low > at_high, secant, np.where(at_low > 0, _FARTHEST, -_FARTHEST))
        guess = np.where(is_inside, secant, low)
        at_guess = along(guess[..., None])[..., 0]
        # Newton's step on the parabola through the three points.
        first, second = (at_guess - at_low) / (guess - low), (at_high - at_guess) / (high - guess)
        slope = (first * (high - guess) + second * (guess - low)) / (high - low)
        step = np.nan_to_num(at_guess / slope, posinf=0, neginf=0)
    return np.where(
        is_inside, np.clip(guess - step, low, high), np.clip(far, -_FARTHEST, _FARTHEST)
    )


def _root_in_dip(
    along: Callable[[np.ndarray], np.ndarray],
    line: np.ndarray,
    values: np.ndarray,
    is_searched: np.ndarray,
) -> Any:
    """The first root that hides between two safe places, as before a pole; or infinity."""
    middle = values[..., 1:-1]
    is_dip = is_searched[..., 1:-1] & (middle > 0) & (middle < values[..., :-2])
    is_dip &= middle <= values[..., 2:]
    if not is_dip.any():
        return np.inf
    first = is_dip.argmax(axis=-1)
    centre, reach = (line[first] + line[first + 2]) / 2, (line[first + 2] - line[first]) / 2
    for _ in range(5):
        places = centre[..., None] + reach[..., None] * np.linspace(-1, 1, 9)
        found = np.nan_to_num(along(places), nan=np.inf)
        centre = np.take_along_axis(places, found.argmin(axis=-1)[..., None], -1)[..., 0]
        reach = reach / 4
    root = bisect(lambda x: along(x[..., None])[..., 0] > 0, line[first], centre, 16)[1]
    return np.where(is_dip.any(axis=-1) & (found.min(axis=-1) <= 0), root, np.inf)


def union_index(indices: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """The index of a series system under one load, from those of its modes along the first axis.

    It is Ditlevsen's bound, which is exact for two modes, and for any number under one load.
    """
    if len(indices) == 1:
        return indices[0]
    singles = NORMAL_CDF.numeric(-indices)
    overlaps = np.zeros_like(singles)
    for one, other in itertools.combinations(range(len(indices)), 2):
        both = _both_fail(indices[one], indices[other], float(directions[one] @ directions[other]))
        is_first = indices[one] <= indices[other]
        overlaps[other] = np.maximum(overlaps[other], both * is_first)
        overlaps[one] = np.maximum(overlaps[one], both * ~is_first)
    total = np.maximum(singles - overlaps, 0.0).sum(axis=0)
    found = -from_scipy("ndtri")(np.clip(total, TINY, 1 - 1e-15))
    return np.minimum(found, indices.min(axis=0))


def _both_fail(one: np.ndarray, other: np.ndarray, rho: float) -> np.ndarray:
    """The bivariate normal integral, by Owen's T function."""
    first, second = NORMAL_CDF.numeric(-one), NORMAL_CDF.numeric(-other)
    if abs(rho) > 1 - 1e-9:
        return np.minimum(first, second) if rho > 0 else np.maximum(first + second - 1, 0.0)
    one, other, spread = one + 1e-12, other + 1e-12, math.sqrt(1 - rho**2)
    wedges = [OWENS_T.numeric(a, (b / a - rho) / spread) for a, b in ((one, other), (other, one))]
    both = (first + second - (one * other < 0)) / 2 - wedges[0] - wedges[1]
    return np.clip(both, 0.0, np.minimum(first, second))

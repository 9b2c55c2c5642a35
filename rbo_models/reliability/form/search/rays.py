"""A survey of standard normal space along rays, for starts that may lead to other design points."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..function.batch import FunctionBatch, dot, length, unit
from .thin_regions import RayMinima, failures_in_valleys, find_dips, towards_ridges

_OPEN_RADII = np.array([0.5, 1, 2, 3, 4, 5, 6.5, 8, 10, 13, 17, 22, 29, 37, 60, 150, 500, 1e4])
_FINE_RADII = np.union1d(np.arange(1, 17) / 2, _OPEN_RADII)
_EXPENSIVE_RADII = np.array([2.0, 4, 6, 9])
_SHARED_RADII = np.concatenate([np.arange(1, 177) / 32, [6, 7.5, 9]])
_MOST_STARTS = 5
_MOST_VALLEYS, _FARTHEST_VALLEY = 6, 8.0
_SAME_WAY = 0.9  # cosines: of two rays, and of two normals of the surface
_SAME_SHEET = 0.95


@dataclass(frozen=True)
class Survey:
    """What the rays have found. The `starts` belong to the functions `owners`, and the other arrays
    have an entry for each function.

    g changes its sign within the distance `sign_change`. `pole` says whether a denominator does so
    too.
    """

    owners: np.ndarray
    starts: np.ndarray
    sign_change: np.ndarray
    undefined: np.ndarray
    pole: np.ndarray
    sign_change_at_pole: np.ndarray
    """The least distance at which g and a denominator change their signs together."""
    points: np.ndarray
    """The samples, by function, ray and radius."""
    has_changed: np.ndarray
    """For each sample, whether g or a denominator has lost the sign that it has at the origin."""

    def brackets(self, row: int) -> np.ndarray:
        """For each ray of one function that has a change: the samples before and after it."""
        rays = np.flatnonzero(self.has_changed[row, :, 1:].any(axis=1))
        before = self.has_changed[row, rays, 1:].argmax(axis=1)
        return self.points[row, rays[:, None], before[:, None] + [0, 1]]


def survey(
    functions: FunctionBatch,
    which: np.ndarray,
    origin_sign: np.ndarray,
    known: np.ndarray,
    wide: bool,
    afresh: bool = False,
) -> Survey:
    """Follow rays from the origin, where g has the sign `origin_sign`, until that sign changes.

    `known` holds the nearest design point so far, or NaN; all are known or none is. Without
    `wide`, only the ray of steepest descent is followed. With `afresh`, the rays are spaced as if
    no point were known, and end beyond the known ones.
    """
    count, distance = len(which), length(known)
    is_open = afresh or bool(np.isnan(distance[0]))
    radii = _radii(functions, distance, is_open)
    directions = _directions(functions, which, origin_sign, np.where(is_open, 4.0, distance), wide)
    points = directions[:, :, None, :] * radii[:, None, :, None]
    g, signs = _along(functions, which, points)
    margin = origin_sign[:, None, None] * g

    failed = margin[:, :, 1:] <= 0
    first = failed.argmax(axis=2) + 1
    rows, rays = np.arange(count)[:, None], np.arange(directions.shape[1])
    inner, outer = radii[rows, first - 1], np.where(failed.any(axis=2), radii[rows, first], np.inf)
    before, after = margin[rows, rays, first - 1], margin[rows, rays, first]
    estimate = inner + (outer - inner) * np.clip(np.nan_to_num(before / (before - after)), 0.01, 1)

    dips = None
    if wide and not functions.is_expensive:
        dips = find_dips(functions, which, origin_sign, directions, radii, margin)
        # From the farthest to the nearest, so that the nearest one of a ray stays.
        for dip in sorted(np.flatnonzero(dips.margin <= 0), key=lambda x: -dips.floor[x]):
            own = dips.rows[dip], dips.rays[dip]
            inner[own], outer[own] = dips.inner[dip], dips.floor[dip]
            estimate[own] = dips.floor[dip]

    if not is_open:
        nearer = outer < distance[:, None]
        estimate[~nearer & _lead_to(functions, which, origin_sign, known, directions, estimate)] = (
            np.inf
        )
    owner, ray = _spread(directions, estimate, 2 if functions.is_expensive else _MOST_STARTS)
    starts, found = _narrow(
        functions,
        which[owner],
        origin_sign[owner],
        directions[owner, ray],
        inner[owner, ray],
        outer[owner, ray],
    )
    sign_change = outer.min(axis=1)
    np.minimum.at(sign_change, owner, found)
    is_past_pole, at_pole = signs != signs[:, :, :1], np.full(count, np.inf)
    pole = is_past_pole.any(axis=(1, 2))
    if pole.any() and len(owner):
        # Poles have a search of their own, and Newton's method only wanders off from one.
        stretch = found / length(starts)
        ends = [
            functions.values(which[owner], starts * x[:, None])[1] for x in (stretch, 2 - stretch)
        ]
        has_systems = np.array([functions.templates[x].has_linear_systems for x in which[owner]])
        is_left = (ends[0] != ends[1]) & (has_systems | (not is_open))
        np.minimum.at(at_pole, owner[is_left], found[is_left])
        owner, starts = owner[~is_left], starts[~is_left]
    if is_open and wide:
        # A small failure region between the rays may still be found from its neighbourhood.
        (missed,) = np.isinf(sign_change).nonzero()
        near = np.where(np.isnan(margin) | (radii[:, None, :] > 10), np.inf, margin)[missed]
        lowest = near.reshape(len(missed), margin[0].size).argmin(axis=1)
        owner = np.concatenate([owner, missed])
        starts = np.concatenate(
            [starts, points.reshape(count, -1, functions.dimension)[missed, lowest]]
        )
    if dips is not None and np.any(dips.margin > 0):
        reach = np.fmin(np.fmin(sign_change, distance), _FARTHEST_VALLEY)
        rows, failures = _through_valleys(functions, which, origin_sign, directions, dips, reach)
        np.minimum.at(sign_change, rows, length(failures))
        owner, starts = np.concatenate([owner, rows]), np.concatenate([starts, failures])
    undefined = np.where(np.isnan(margin), radii[:, None, :], np.inf).min(axis=(1, 2))
    has_changed = is_past_pole | ~(margin > 0)
    return Survey(owner, starts, sign_change, undefined, pole, at_pole, points, has_changed)


def _through_valleys(
    functions: FunctionBatch,
    which: np.ndarray,
    origin_sign: np.ndarray,
    directions: np.ndarray,
    dips: RayMinima,
    reach: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The failing points in the valleys that pass through the deepest safe minima along the rays,
    and their rows.
    """
    depth, radius = np.full(directions.shape[:2], np.inf), np.zeros(directions.shape[:2])
    for dip in sorted(np.flatnonzero(dips.margin > 0), key=lambda x: -dips.margin[x]):
        ray = dips.rows[dip], dips.rays[dip]
        depth[ray], radius[ray] = dips.margin[dip], dips.floor[dip]
    rows, rays = _spread(directions, depth, _MOST_VALLEYS)
    floors = directions[rows, rays] * radius[rows, rays, None]
    found, failures = failures_in_valleys(
        functions, which[rows], origin_sign[rows], floors, reach[rows]
    )
    return rows[found], failures


def _along(functions: FunctionBatch, which: np.ndarray, points: np.ndarray) -> np.ndarray:
    """g and its denominators' signs by function, ray and radius. All rays share the origin."""
    found, outer = np.empty((2, *points.shape[:3])), points[:, :, 1:]
    found[..., 0] = np.array(functions.values(which, points[:, 0, 0]))[:, :, None]
    owners = np.repeat(which, outer[0, ..., 0].size)
    values = functions.values(owners, outer.reshape(len(owners), -1))
    found[..., 1:] = np.reshape(values, (2, *outer.shape[:3]))
    return found


def _radii(functions: FunctionBatch, distance: np.ndarray, is_open: bool) -> np.ndarray:
    if is_open:
        coarse = _EXPENSIVE_RADII if functions.is_expensive else _OPEN_RADII
        steps = np.concatenate([[0], _FINE_RADII if functions.is_cheap else coarse])
        steps = steps[: np.searchsorted(steps, distance.max()) + 1]  # all of them for NaN
        return np.broadcast_to(steps, (len(distance), len(steps)))
    if functions.is_expensive:
        # Few radii are used, so that the limit states of one black box share their runs.
        inner = np.searchsorted(_SHARED_RADII[:-2], 0.999 * distance) - 1
        outer = np.searchsorted(_SHARED_RADII[:-1], np.floor(6 * distance + 6.5) / 4)
        before = np.where(inner < 0, 0.999 * distance, _SHARED_RADII[inner])
        return np.column_stack([0 * distance, before, _SHARED_RADII[outer]])
    factors, margins = np.array([[0, 0.35, 0.7, 0.999, 1.25, 1.6], [0, 0, 0, 0, 0.3, 1.5]])
    radii = distance[:, None] * factors + margins
    if functions.is_cheap:
        parts = np.diff(radii)[:, :, None] * np.arange(4) / 4 + radii[:, :-1, None]
        return np.column_stack([parts.reshape(len(radii), -1), radii[:, -1]])
    return radii


@cache
def _compass(size: int, dimension: int, is_expensive: bool) -> np.ndarray:
    """Directions both ways along each axis, and scattered ones.

    Their number does not depend on `size`, so that the functions of a batch have as many.
    """
    count = 2 * min(dimension, 200) + (24 if not is_expensive else 6 if dimension > 2 else 4)
    directions = np.zeros((count, dimension))
    if size == 2:
        angles = 2 * np.pi * np.arange(count) / count
        directions[:, 0], directions[:, 1] = np.cos(angles), np.sin(angles)
    else:
        directions[:, :size] = np.random.default_rng(size).standard_normal((count, size))
    if size <= 200:
        axes = np.concatenate([np.eye(size, dimension), -np.eye(size, dimension)])
        closest = [0, count // 4, count // 2, 3 * count // 4] if size == 2 else range(2 * size)
        directions[closest] = axes
    if is_expensive and size > 2:  # with few rays, these two find where many loads add up
        directions[-2:, :size] = [[1], [-1]]
    return unit(directions)


def _directions(
    functions: FunctionBatch,
    which: np.ndarray,
    origin_sign: np.ndarray,
    radius: np.ndarray,
    wide: bool,
) -> np.ndarray:
    origin = np.zeros((len(which), 1, functions.dimension))
    compass = np.array(
        [
            _compass(size, functions.dimension, functions.is_expensive)
            for size in functions.sizes[which]
        ]
    )
    steepest = _downhill(functions, which, origin_sign, origin, compass[:, :1])
    if not wide:
        return steepest
    directions = np.concatenate([steepest, _branches(functions, which, steepest), compass], axis=1)
    if functions.is_expensive:
        return directions
    directions = np.concatenate([directions, towards_ridges(functions, which, steepest)], axis=1)
    # Each turn moves a ray towards a least value of g on the sphere.
    turned = directions
    for _ in range(2):
        turned = _downhill(functions, which, origin_sign, turned * radius[:, None, None], turned)
    return np.concatenate([directions, turned], axis=1)


def _downhill(
    functions: FunctionBatch,
    which: np.ndarray,
    origin_sign: np.ndarray,
    points: np.ndarray,
    otherwise: np.ndarray,
) -> np.ndarray:
    owners = np.repeat(which, points.shape[1])
    gradients = functions.gradients(owners, points.reshape(len(owners), -1)).reshape(points.shape)
    directions = unit(gradients) * -origin_sign[:, None, None]
    return np.where(np.isnan(directions), otherwise, directions)


def _branches(functions: FunctionBatch, which: np.ndarray, filler: np.ndarray) -> np.ndarray:
    """Directions along the gradient of each side of a kink, since one side can hide the other."""
    most = max(functions.templates[index].kink_count for index in which)
    directions = np.repeat(filler, 4 * most, axis=1)
    for row, index in enumerate(which if most else ()):
        if functions.templates[index].kink_count:
            own = _along_sides(functions, index)
            directions[row, : len(own), : own.shape[1]] = own
    return directions


def _along_sides(functions: FunctionBatch, index: int) -> np.ndarray:
    template = functions.templates[index]
    # A kink that only clips a value is not worth the runs of a black box.
    kinks = template.switches | (not functions.is_expensive)
    if not kinks.any():
        return np.empty((0, template.u_count))
    gradients = np.concatenate(functions.sides(index, np.zeros(functions.dimension))[1][kinks])
    directions = unit(np.concatenate([gradients, -gradients]))
    return directions[~np.isnan(directions[:, 0])]


def _lead_to(
    functions: FunctionBatch,
    which: np.ndarray,
    origin_sign: np.ndarray,
    known: np.ndarray,
    directions: np.ndarray,
    estimate: np.ndarray,
) -> np.ndarray:
    """The rays that meet the surface near the known point, or where it faces the same way."""
    ahead = unit(known)[:, None, :]
    same = dot(directions, ahead) > _SAME_WAY
    if functions.is_expensive:
        # A gradient costs runs, and is not needed where the known tangent plane explains the ray.
        same |= estimate * dot(directions, ahead) > _SAME_WAY * length(known)[:, None]
    rows, rays = (~same & np.isfinite(estimate)).nonzero()
    points = directions[rows, rays] * estimate[rows, rays, None]
    normals = unit(functions.gradients(which[rows], points)) * -origin_sign[rows, None]
    same[rows, rays] = dot(normals, ahead[rows, 0]) > _SAME_SHEET
    return same


def _spread(directions: np.ndarray, estimate: np.ndarray, most: int) -> tuple[np.ndarray, ...]:
    """The rows and rays of the nearest sign changes of each function that lie well apart."""
    estimate, rows = estimate.copy(), np.arange(len(estimate))
    chosen = [np.empty((2, 0), dtype=int)]
    for _ in range(most):
        best = estimate.argmin(axis=1)
        found = np.isfinite(estimate[rows, best])
        if not found.any():
            break
        chosen.append(np.array([rows[found], best[found]]))
        estimate[dot(directions, directions[rows, best][:, None, :]) > _SAME_WAY] = np.inf
    return tuple(np.concatenate(chosen, axis=1))


def _narrow(
    functions: FunctionBatch,
    which: np.ndarray,
    origin_sign: np.ndarray,
    directions: np.ndarray,
    inner: np.ndarray,
    outer: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Points close to the sign changes, and distances at which the sign has changed."""
    parts = 2 if functions.is_expensive else 8
    fractions, rows = np.arange(1, parts) / parts, np.arange(len(which))
    for _ in range(2 if len(which) else 0):
        width = outer - inner
        points = directions[:, None, :] * (inner[:, None] + width[:, None] * fractions)[:, :, None]
        g, _ = functions.values(
            np.repeat(which, parts - 1), points.reshape(-1, functions.dimension)
        )
        failed = np.ones((len(rows), parts), dtype=bool)
        failed[:, :-1] = origin_sign[:, None] * g.reshape(len(rows), -1) <= 0
        inner = inner + width * failed.argmax(axis=1) / parts
        outer = inner + width / parts
    return directions * ((inner + outer) / 2)[:, None], outer

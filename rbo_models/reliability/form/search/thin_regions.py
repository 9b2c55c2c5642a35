"""Failure regions that are so thin that a ray steps over them, such as a band of resonance.

Two searches look for them. One finds the local minima (dips) of g along the rays, and follows the
valley of g that passes through each. The other samples the ball inside the nearest design point,
where nothing should fail.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..function.batch import FunctionBatch, dot, length, unit

_MOST_DIPS = 24  # of one function
_MOST_RIDGES, _FARTHEST_RIDGE = 6, 20.0
_FEW_VARIABLES = 3
_VALLEY_STEPS, _LONGEST_STEP, _BEYOND = 7, 2.0, 0.05
_ZOOMS = 6
_FRACTIONS = np.linspace(0, 1, 9)
_SAMPLES, _SAMPLES_OF_MANY, _COSTLY_SAMPLES = 1024, 256, 128
_MANY = 16  # functions that are searched together, such as the nodes of a time grid
_SAMPLED_TOGETHER = 6


class RayMinima(NamedTuple):
    """The dips of g. For each, the row of its function, its ray, and the radius and the margin at
    its lowest point (its floor).

    The margin is positive at the radius `inner`, which lies before the floor.
    """

    rows: np.ndarray
    rays: np.ndarray
    inner: np.ndarray
    floor: np.ndarray
    margin: np.ndarray


def towards_ridges(functions: FunctionBatch, which: np.ndarray, filler: np.ndarray) -> np.ndarray:
    """For each function, the directions of its nearest ridges. `filler` has one for each.

    Among many variables, no seeded ray would cross a ridge that depends on all of them.
    """
    found: dict[tuple[int, int], np.ndarray] = {}
    for row, index in enumerate(which):
        template = functions.templates[index]
        if template.u_count > _FEW_VARIABLES and (ridges := template.ridges) is not None:
            origin = np.concatenate([np.zeros(template.u_count), functions.deterministic[index]])
            values, gradients = ridges(origin[None])
            gradients = gradients.reshape(-1, template.u_count)
            feet = -values[0, :, None] * gradients / dot(gradients, gradients)[:, None]
            feet = feet[(length(feet) > 0) & (length(feet) < _FARTHEST_RIDGE)]
            for place, foot in enumerate(feet[length(feet).argsort()[:_MOST_RIDGES]]):
                found[row, place] = unit(foot)
    directions = np.repeat(filler, 1 + max((place for _, place in found), default=-1), axis=1)
    for (row, place), direction in found.items():
        directions[row, place] = functions.padded([direction])[0]
    return directions


def find_dips(
    functions: FunctionBatch,
    which: np.ndarray,
    origin_sign: np.ndarray,
    directions: np.ndarray,
    radii: np.ndarray,
    margin: np.ndarray,
) -> RayMinima:
    """The dips before each ray's first failure. `margin` is g by function, ray and radius."""
    rows, rays, places = _deepest(margin, _is_dip(radii, margin))
    inner, outer = radii[rows, places - 1], radii[rows, places + 1]
    ends = directions[rows, rays, None] * np.column_stack([inner, outer])[:, :, None]
    floors, least = _floors(functions, which[rows], origin_sign[rows], ends[:, 0], ends[:, 1])
    return RayMinima(rows, rays, inner, length(floors), least)


def _floors(
    functions: FunctionBatch,
    which: np.ndarray,
    origin_sign: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The point and the margin at the floor of the dip between each two points."""
    each, owners = np.arange(len(which)), np.repeat(which, len(_FRACTIONS))
    floors, least = first, np.zeros(len(which))
    for _ in range(_ZOOMS if len(which) else 0):
        points = first[:, None] + (last - first)[:, None] * _FRACTIONS[:, None]
        g = functions.values(owners, points.reshape(len(owners), -1))[0].reshape(points.shape[:2])
        values = np.nan_to_num(origin_sign[:, None] * g, nan=np.inf)
        # Where g has a trend, the floor of a dip is the place at which g lies farthest below the
        # chord.
        below = values - values[:, :1] - (values[:, -1:] - values[:, :1]) * _FRACTIONS
        best = np.nan_to_num(below[:, 1:-1], nan=np.inf).argmin(axis=1) + 1
        first, floors, last = (points[each, best + shift] for shift in (-1, 0, 1))
        least = values[each, best]
    return floors, least


def failures_in_valleys(
    functions: FunctionBatch,
    which: np.ndarray,
    origin_sign: np.ndarray,
    floors: np.ndarray,
    reach: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Follow narrow valleys downhill from their `floors`: the rows that fail, and where.

    Newton's method leaves such a valley at every step. So each step aims at the nearest failure
    along the valley alone, and the floor is then found again across it.
    """
    live, rows, failures = np.arange(len(which)), [np.empty(0, dtype=int)], [floors[:0]]
    for _ in range(_VALLEY_STEPS):
        aims, across, is_narrow = _aims(functions, which[live], origin_sign[live], floors)
        is_open = is_narrow & (length(aims) < 1.5 * reach[live] + 1)
        live, floors, steps = live[is_open], floors[is_open], (aims - floors)[is_open]
        aims = floors + steps * np.fmin(1, _LONGEST_STEP / length(steps))[:, None]
        window = across[is_open] * (0.05 + 0.3 * length(aims - floors))[:, None]
        floors, margin = _floors(
            functions, which[live], origin_sign[live], aims - window, aims + window
        )
        rows.append(live[margin <= 0])
        failures.append(floors[margin <= 0])
        live, floors = live[margin > 0], floors[margin > 0]
        if not len(live):
            break
    return np.concatenate(rows), np.concatenate(failures)


def _aims(
    functions: FunctionBatch, which: np.ndarray, origin_sign: np.ndarray, floors: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each valley: a point just beyond the nearest failure in its plane, the direction across
    it, and whether it is narrow."""
    g, gradients, hessians = functions.second_order(which, floors)
    curving = np.nan_to_num(hessians * origin_sign[:, None, None], nan=0, posinf=0, neginf=0)
    curvatures, axes = np.linalg.eigh(curving)
    across = axes[:, :, -1]
    along = origin_sign[:, None] * (gradients - dot(gradients, across)[:, None] * across)
    foot = dot(floors, across)[:, None] * across
    depth = np.fmax((origin_sign * g - dot(along, floors)) / length(along), 0)
    aims = foot - np.fmin(depth + _BEYOND, _FARTHEST_RIDGE)[:, None] * np.nan_to_num(unit(along))
    return aims, across, curvatures[:, -1] > length(along)


def _is_dip(radii: np.ndarray, margin: np.ndarray) -> np.ndarray:
    """For each inner radius, whether the second difference of g has a positive peak there, with
    negative values before and after it.
    """
    slopes = np.diff(margin, axis=2) / np.diff(radii)[:, None, :]
    curving, noise = np.diff(slopes, axis=2), 1e-9 * margin[:, :, :1]
    is_minimum = (slopes[:, :, :-1] < -noise) & (slopes[:, :, 1:] > noise)
    padded = np.pad(curving, [(0, 0), (0, 0), (2, 2)])
    far_before, before, _, after, far_after = (
        padded[:, :, shift : shift + curving.shape[2]] for shift in range(5)
    )
    is_notch = (curving > noise) & (curving >= np.fmax(before, after))
    is_notch &= np.fmax(np.fmin(before, far_before), np.fmin(after, far_after)) < -noise
    is_safe = np.logical_and.accumulate(margin > 0, axis=2)[:, :, 1:-1]
    return (is_minimum | is_notch) & is_safe


def _deepest(margin: np.ndarray, is_dip: np.ndarray) -> tuple[np.ndarray, ...]:
    """The rows, rays and places of the dips in which each function is lowest."""
    rows, rays, places = is_dip.nonzero()
    order = np.lexsort([margin[rows, rays, places + 1], rows])
    rank = np.arange(len(order)) - np.searchsorted(rows, rows[order])
    kept = order[rank < _MOST_DIPS]
    return rows[kept], rays[kept], places[kept] + 1


def sampled_failures(
    functions: FunctionBatch, which: np.ndarray, origin_sign: np.ndarray, radius: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The rows of the functions that fail within their `radius`, and the nearest such sample."""
    if not functions.is_cheap:
        count = _COSTLY_SAMPLES
    else:
        count = _SAMPLES if len(which) <= _MANY else _SAMPLES_OF_MANY
    balls = np.array([_ball(size, functions.dimension, count) for size in functions.sizes[which]])
    points = balls * radius[:, None, None]
    g, _ = functions.values(np.repeat(which, count), points.reshape(-1, functions.dimension))
    failed = origin_sign[:, None] * g.reshape(-1, count) < 0
    (rows,) = failed.any(axis=1).nonzero()
    return rows, points[rows, failed[rows].argmax(axis=1)]


@lru_cache(maxsize=32)
def _ball(size: int, dimension: int, count: int) -> np.ndarray:
    """Seeded points of the unit ball, the nearest first.

    Each lies in the space of a few variables. In many dimensions, a point that moves all of them
    would move none of them far.
    """
    random, together = np.random.default_rng(size), min(size, _SAMPLED_TOGETHER)
    inside = unit(random.standard_normal((count, together)))
    inside *= random.uniform(size=(count, 1)) ** (1 / together)
    columns = random.random((count, size)).argsort(axis=1)[:, :together]
    points = np.zeros((count, dimension))
    np.put_along_axis(points, columns, inside, axis=1)
    return points[length(points).argsort()]

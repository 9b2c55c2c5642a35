"""Inverse FORM: the points at which g is locally least on the sphere of the target index.

If g is not negative at the least of them, and no failure region lies wholly inside the sphere,
then the reliability index is at least the sphere's radius. This is the performance-measure
approach.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..form.function.batch import FunctionBatch, batches, dot, length, unit
from ..form.function.template import Precision, Template
from ..form.search.cuts import DEPTH, MOST_MARGIN, Cut, are_lost, cuts_at

_MOST_STEPS = 60
_MOST_POINTS = 8
_MOST_PIECES = 6  # changes of the smooth piece that one search follows
_SLOW = 0.2  # once a step leaves more than this share of the error, Newton's method takes over
_ROUGH = 1e-2
_SAME_POINT = 5 * _ROUGH
_FLAT = 0.05


@dataclass(frozen=True, eq=False)
class SpherePoint:
    """`template` is g, or the smooth piece of g that the point lies on.

    `margin` is that function's value over `scale`, which is the length of its gradient. So it
    estimates by how much the reliability index exceeds the radius.
    """

    template: Template
    direction: np.ndarray
    margin: float = np.nan
    scale: float = np.nan
    is_stationary: bool = False
    is_flat: bool = False
    """Whether the point is a saddle, or a minimum that is about to merge with one.

    Beyond such a merger its conditions have no solution, which a solver would take for a
    constraint.
    """
    noise: float = 0.0
    """The error that the noise of a black box causes in the margin."""
    has_conditions: bool = False
    """Whether the program holds its Kuhn-Tucker conditions. If not, the point is fixed there."""

    def holding(self, conditions: bool) -> SpherePoint:
        is_same = conditions == self.has_conditions
        return self if is_same else replace(self, has_conditions=conditions)


@dataclass(eq=False)
class Sphere:
    """One function to search, the points to start from, and then the points that were found."""

    template: Template
    deterministic: np.ndarray
    radius: float
    points: list[SpherePoint] = field(default_factory=list)
    cuts: Sequence[Cut] = ()
    """Cuts just inside the present and earlier minima, which are added once the sphere has shown
    several.
    """
    signature: float | None = None
    """The signs of the denominators of g at the origin, as `Template.values` gives them."""
    meets_pole: bool = False
    """Whether a denominator has changed its sign within the sphere, or since the last search."""

    @property
    def held(self) -> list[SpherePoint]:
        """All points that the program holds: the minima, and the cuts as fixed points."""
        cuts = [SpherePoint(x.template, DEPTH * x.direction, scale=x.scale) for x in self.cuts]
        return self.points + cuts

    def rows(self, directions: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
        u = self.radius * np.asarray(directions)
        return np.concatenate([u, np.tile(self.deterministic, (len(u), 1))], axis=1)

    def add(self, point: SpherePoint) -> None:
        for index, known in enumerate(self.points):
            is_near = length(known.direction - point.direction) < _SAME_POINT
            if known.template is point.template and is_near:
                self.points[index] = known.holding(known.has_conditions or point.has_conditions)
                return
        self.points.append(point)


class _SphereStart(NamedTuple):
    sphere: Sphere
    point: SpherePoint

    @property
    def template(self) -> Template:
        return self.point.template

    @property
    def deterministic(self) -> np.ndarray:
        return self.sphere.deterministic


def search_spheres(spheres: Sequence[Sphere], global_search: bool) -> None:
    """Move each sphere's points to local minima. With `global_search`, look at each side of each
    kink.

    A point is kept only if g is no greater there than its piece, so that each point that is
    found bounds the least value of g from above.
    """
    before = [sphere.points for sphere in spheres]
    with np.errstate(all="ignore"):
        starts = _first_starts(spheres, global_search)
        for sphere in spheres:
            sphere.points = []
        _descend_over_pieces(starts)
    for sphere, earlier in zip(spheres, before, strict=True):
        finite = [point for point in sphere.points if math.isfinite(point.margin)]
        lowest = sorted(finite, key=lambda point: point.margin)[:_MOST_POINTS]
        sphere.points = [point for point in finite if point in lowest]
        sphere.cuts = _cuts(sphere, earlier)
    _look_for_poles([x for x in spheres if x.template.has_denominators and x.points])


def _first_starts(spheres: Sequence[Sphere], global_search: bool) -> list[_SphereStart]:
    starts = [_SphereStart(x, point) for x in spheres for point in x.points]
    starts += _steepest([x for x in spheres if not x.points and not x.template.has_pieces])
    for sphere in spheres:
        starts += [_SphereStart(sphere, SpherePoint(x.template, x.direction)) for x in sphere.cuts]
        if sphere.template.has_pieces and (global_search or not sphere.points):
            starts += _on_other_pieces(sphere)
    return starts


def _descend_over_pieces(starts: list[_SphereStart]) -> None:
    """Add the minima to their spheres. A search goes on if it ends on another piece of g."""
    tried = {(x.sphere, x.template) for x in starts}
    for count in range(_MOST_PIECES):
        ends, starts = _minimized(starts), []
        for sphere, point in ends:
            actual = _keep(sphere, point)
            if actual is None:
                continue
            if (sphere, actual.template) not in tried and count + 1 < _MOST_PIECES:
                tried.add((sphere, actual.template))
                starts.append(_SphereStart(sphere, actual))
            elif not sphere.points:
                # Each piece is least where another one counts, so g is least on a corner.
                sphere.add(replace(actual, template=sphere.template))


def _cuts(sphere: Sphere, earlier: Sequence[SpherePoint]) -> list[Cut]:
    """The cuts of the sphere.

    There are none until a piece has had two minima, or a minimum has jumped to another failure
    region.
    """
    points, directions = sphere.points, [x.direction for x in sphere.cuts]
    now, before = [x.direction for x in points], [x.direction for x in earlier if x.is_stationary]
    if sphere.template.is_small and any(x.margin < 0 for x in points) and are_lost(before, now):
        directions += before
    if not directions and len({point.template for point in points}) == len(points):
        return []
    return cuts_at(sphere.template, sphere.deterministic, sphere.radius, directions + now)


def _look_for_poles(spheres: Sequence[Sphere]) -> None:
    for batch in batches(spheres):
        functions = FunctionBatch([x.template for x in batch], [x.deterministic for x in batch])
        which = np.arange(len(batch))
        lowest = [x.radius * min(x.points, key=lambda y: y.margin).direction for x in batch]
        u = functions.padded(lowest)
        centres, edges = (functions.values(which, at)[1].tolist() for at in (0 * u, u))
        for sphere, centre, edge in zip(batch, centres, edges, strict=True):
            sphere.meets_pole = edge != centre or sphere.signature not in (None, centre)
            sphere.signature = centre


def _keep(sphere: Sphere, point: SpherePoint) -> SpherePoint | None:
    """Add the point to the sphere, unless g is greater there than the point's piece.

    If another piece counts at that place, the same place is returned as a start on that piece.
    """
    whole = sphere.template
    piece = whole
    if whole.has_pieces:
        piece = whole.piece_at(sphere.radius * point.direction, sphere.deterministic)
    if piece is point.template:
        sphere.add(point)
        return None
    margin = float(whole.values(sphere.rows([point.direction]))[0][0, 0]) / point.scale
    if margin <= point.margin + 1e-9:
        sphere.add(point)
    return replace(point, template=piece, margin=margin, is_stationary=False)


def _steepest(spheres: Sequence[Sphere]) -> list[_SphereStart]:
    """Starts in the direction in which g falls fastest at the origin."""
    starts = []
    for batch in batches(spheres):
        functions = FunctionBatch([x.template for x in batch], [x.deterministic for x in batch])
        origin = np.zeros((len(batch), functions.dimension))
        for sphere, down in zip(
            batch, -functions.gradients(np.arange(len(batch)), origin), strict=True
        ):
            (direction,) = _directions(down[None, : sphere.template.u_count])[:1]
            starts.append(_SphereStart(sphere, SpherePoint(sphere.template, direction)))
    return starts


def _directions(vectors: np.ndarray) -> np.ndarray:
    """Unit vectors for those that have a direction, and then an oblique one."""
    units = unit(np.vstack([vectors, np.sqrt(np.arange(1.0, vectors.shape[1] + 1))]))
    return units[np.isfinite(units).all(axis=1)]


def _on_other_pieces(sphere: Sphere) -> list[_SphereStart]:
    """One start on each piece that counts somewhere on the sphere, and that has no point yet."""
    template = sphere.template
    origin = sphere.rows([np.zeros(template.u_count)])
    sides = template.sides(origin)[1].reshape(-1, template.u_count)
    gaps = sides[::2] - sides[1::2]
    downhill = [x.direction for x in sphere.points] or -template.first_order(origin)[1]
    directions = _directions(np.vstack([downhill, gaps, -gaps]))
    rows = sphere.rows(directions)
    values, choices = template.values(rows)[0][:, 0], template.choices(rows)
    known, starts = {point.template for point in sphere.points}, []
    for row in np.argsort(values).tolist():
        piece = template.piece(choices[row])
        if piece not in known:
            known.add(piece)
            starts.append(_SphereStart(sphere, SpherePoint(piece, directions[row])))
        if len(starts) == _MOST_PIECES:
            break
    return starts


def _minimized(starts: Sequence[_SphereStart]) -> list[_SphereStart]:
    """The same starts in the same order, each moved to a local minimum of its template."""
    moved: dict[_SphereStart, SpherePoint] = {}
    for batch in batches(starts):
        functions = FunctionBatch([x.template for x in batch], [x.deterministic for x in batch])
        radii = np.array([x.sphere.radius for x in batch])
        ends, converged = _descend(
            functions, radii, functions.padded([x.point.direction for x in batch])
        )
        scales = np.fmax(ends.gradient_norm, np.abs(ends.g) / MOST_MARGIN)
        scales[~(scales > 0)] = 1.0
        is_flat = _are_flat(batch, functions, ends)
        for row, start in enumerate(batch):
            moved[start] = replace(
                start.point,
                direction=ends.direction[row, : start.template.u_count],
                margin=float(ends.g[row] / scales[row]),
                scale=float(scales[row]),
                is_stationary=bool(converged[row]),
                is_flat=bool(is_flat[row]),
                noise=float(ends.noise[row, 0] + radii[row] * ends.noise[row, 1] ** 2),
            )
    return [_SphereStart(start.sphere, moved[start]) for start in starts]


class _Iterates(NamedTuple):
    """g and its gradient, which is `gradient_norm * normal`, at the points `radius * direction`."""

    direction: np.ndarray
    g: np.ndarray
    gradient_norm: np.ndarray
    normal: np.ndarray
    error: np.ndarray
    """The residual of the Kuhn-Tucker conditions, `direction + normal = 0`."""
    noise: np.ndarray
    """The errors that noise causes in g and in the normal. See `Template.errors`."""

    def needed(self, tolerance: np.ndarray) -> np.ndarray:
        """The error that is small enough. A point far from failure need not be placed exactly."""
        tolerance = np.fmax(tolerance, 3 * self.noise[:, 1])
        return np.fmax(tolerance, _ROUGH * np.fmin(np.abs(self.g / self.gradient_norm), 1.0))

    def rows(self, index: np.ndarray) -> _Iterates:
        return _Iterates(*[array[index] for array in self])


def _measure(
    functions: FunctionBatch, which: np.ndarray, radii: np.ndarray, at: np.ndarray
) -> _Iterates:
    g, gradient = functions.first_order(which, radii[:, None] * at)
    normal, noise = unit(gradient), functions.errors(which, radii[:, None] * at, Precision.ROUGH)
    return _Iterates(at, g, dot(gradient, normal), normal, length(at + normal) + 0 * g, noise)


def _descend(
    functions: FunctionBatch, radii: np.ndarray, starts: np.ndarray
) -> tuple[_Iterates, np.ndarray]:
    """Steps towards the direction of steepest descent, and Newton's steps where those are slow."""
    tolerance = np.maximum(functions.tolerance, 1e-9)
    ends = _measure(functions, np.arange(len(starts)), radii, starts)
    damping, is_slow = np.ones(len(starts)), np.zeros(len(starts), dtype=bool)
    for _ in range(_MOST_STEPS):
        (live,) = ((ends.error > ends.needed(tolerance)) & (damping > 1e-3)).nonzero()
        if not len(live):
            break
        at, slow = ends.rows(live), is_slow[live]
        step = -at.normal - at.direction
        if slow.any():
            step[slow] = _newton_step(functions, live[slow], radii[live[slow]], at.rows(slow))
        directions = unit(at.direction + damping[live, None] * step)
        trial = _measure(functions, live, radii[live], directions)
        change = (trial.g - at.g) / at.gradient_norm
        noise = 10 * tolerance[live] + 4 * at.noise[:, 0]
        better = (change < -noise) | ((change < noise) & (trial.error < 0.9 * at.error))
        better &= np.isfinite(trial.error)
        damping[live] = np.where(better, np.minimum(1, 2 * damping[live]), damping[live] / 4)
        becomes_slow = ~slow & ~(better & (trial.error < _SLOW * at.error))
        is_slow[live[becomes_slow]], damping[live[becomes_slow]] = True, 1.0
        for array, new in zip(ends, trial, strict=True):
            array[live[better]] = new[better]
    # If rounding stops the progress, the error of g is still only the square of the residual.
    return ends, ends.error <= ends.needed(1e-6 + 100 * tolerance)


def _are_flat(
    batch: Sequence[_SphereStart], functions: FunctionBatch, ends: _Iterates
) -> np.ndarray:
    """Which points are flat.

    Only points with conditions can be, and only small functions are examined, since that is cheap.
    """
    starts = [(x.point.has_conditions or x.point.is_flat) and x.template.is_small for x in batch]
    is_flat = np.array(starts)
    if is_flat.any():
        (rows,) = is_flat.nonzero()
        radii = np.array([batch[row].sphere.radius for row in rows.tolist()])
        is_flat[rows] = _curvatures(functions, rows, radii, ends.rows(rows))[0][:, 0] < _FLAT
    return is_flat


def _curvatures(
    functions: FunctionBatch, which: np.ndarray, radii: np.ndarray, at: _Iterates
) -> tuple[np.ndarray, np.ndarray]:
    """The curvatures of g along the sphere, the least first, and their axes.

    They are one if g is linear.
    """
    hessian = functions.second_order(which, radii[:, None] * at.direction, Precision.ROUGH)[2]
    identity = np.eye(functions.dimension)
    across = at.direction[:, :, None] * at.direction[:, None, :]
    outward = dot(at.normal, at.direction)
    curved = hessian * (radii / at.gradient_norm)[:, None, None] - outward[:, None, None] * identity
    reduced = (identity - across) @ curved @ (identity - across) + across
    return np.linalg.eigh(np.where(np.isfinite(reduced), reduced, identity))


def _newton_step(
    functions: FunctionBatch, which: np.ndarray, radii: np.ndarray, at: _Iterates
) -> np.ndarray:
    """Newton's step, with negative curvatures mirrored so that it leads downhill."""
    curvatures, axes = _curvatures(functions, which, radii, at)
    outward = dot(at.normal, at.direction)
    downhill = outward[:, None] * at.direction - at.normal
    along = (downhill[:, None, :] @ axes)[:, 0] / np.maximum(np.abs(curvatures), 1e-8)
    step = np.vecdot(axes, along[:, None, :])
    return step / np.maximum(1, 2 * length(step))[:, None]

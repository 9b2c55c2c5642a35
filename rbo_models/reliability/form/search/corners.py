"""Design points at which several smooth margins meet, and the branches on which they may lie."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from ...polyhedra import Polyhedron
from ..function.batch import length
from .corner_descent import End, descend_on_branch, descend_to_corner, is_on_surface
from .design_point import FLAT, Blend, Corner, DesignPoint
from .margins import FIRST, OPEN, Margins
from .search_state import SearchState

_MOST_BRANCHES = 48
_MOST_MARGINS = 16


def at_kinks(search: SearchState, point: DesignPoint | None, u: np.ndarray) -> DesignPoint | None:
    """The design point, given that a search for a smooth one has ended at `u` with `point`."""
    if point is None or (point.beta * search.origin_sign > 0 and _is_on_kink(search, u)):
        return _known_or_new(search, descend_to_corner(search.margins, u))
    return point


def _is_on_kink(search: SearchState, u: np.ndarray) -> bool:
    """By symmetry, a smooth search can stay on a kink, where it sees the mean of two gradients."""
    template = search.template
    if not template.switches.any():
        return False
    first, second = (
        template.side_values(np.concatenate([u, search.deterministic])[None]).reshape(-1, 2).T
    )
    return bool(np.any((first == second) & template.switches))


def search_branches(search: SearchState) -> None:
    """Where modes act both in series and in parallel, search each parallel system by itself."""
    if not (search.may_act(in_parallel=True) and search.may_act(in_parallel=False)):
        return
    start = search.points[0].u if search.points else np.zeros(search.template.u_count)
    margins = search.margins
    for end in _branch_ends(search, start):
        if any(point.is_near(end.u) for point in search.points + search.hidden):
            continue
        distance, is_hidden = float(length(end.u)), not is_on_surface(margins, end)
        if is_hidden and not margins.value(end.u) < 0:
            continue
        search.sign_change = min(search.sign_change, distance)
        point = _design_point(margins, end)
        if not is_hidden:
            search.add(point)
            continue
        search.hidden.append(point)
        if distance < search.distance and (nearer := at_kinks(search, None, end.u)):
            search.add(nearer)


def _known_or_new(search: SearchState, end: End) -> DesignPoint | None:
    if not end.is_design_point:
        return None
    known = (x for x in search.points if x.template is search.template and x.is_near(end.u))
    return next(known, None) or _design_point(search.margins, end)


def _design_point(margins: Margins, end: End) -> DesignPoint:
    """Its gradient and Hessian are those of a weighted mean of the margins that meet there."""
    at, origin_sign, multipliers = end.at, margins.origin_sign, end.multipliers
    distance, total = float(length(end.u)), float(np.sum(multipliers / at.gradient_norms))
    force = multipliers @ at.normals
    size = float(length(force))
    return DesignPoint(
        margins.template,
        end.u,
        origin_sign * distance,
        -origin_sign * force / size,
        size / total,
        origin_sign * np.tensordot(multipliers, at.scaled_hessians, 1) / size,
        end.flattest < FLAT,
        _blend(margins, end) if len(multipliers) > 1 else None,
        Corner(end.pieces, multipliers / multipliers.sum(), at.gradient_norms, origin_sign),
    )


def _blend(margins: Margins, end: End) -> Blend:
    """The weights of the kinks that give the same mean of the margins as the multipliers do."""
    template, u = margins.template, end.u
    shares = (end.multipliers / end.at.gradient_norms)[:, None] * margins.effects(u, end.pieces)
    total, first = shares.sum(axis=0), (shares * (end.pieces == FIRST)).sum(axis=0)
    weights = np.where(total != 0, first / total, margins.piece_at(u)[0] == FIRST).clip(0, 1)
    gradients = template.sides(np.concatenate([u, margins.deterministic])[None])[1].reshape(
        -1, 2, len(u)
    )
    gaps = np.nan_to_num(gradients[:, 0] - gradients[:, 1], nan=0, posinf=0, neginf=0)
    gradient_norms = np.where(length(gaps) > 0, length(gaps), 1.0)
    is_free, is_tied = total > 0, (weights > 0) & (weights < 1)
    # Of two kinks with the same gap, such as abs(x) written twice, one must keep its weight.
    ends, known = gaps / gradient_norms[:, None], np.empty((0, len(u)))
    for kink in np.flatnonzero(is_free & is_tied):
        is_repeat = np.any(np.abs(known @ ends[kink]) > 1 - 1e-12)
        is_free[kink], known = not is_repeat, np.vstack([known, ends[kink]])
    return Blend(weights, gradient_norms, is_free)


def _branch_ends(search: SearchState, start: np.ndarray) -> Iterator[End]:
    """The nearest point of each purely parallel branch of g, the nearest first.

    The failure region of such a branch may be a narrow wedge, which no ray meets. Each point splits
    the branches that are left at the kinks in series on which it depends.
    """
    order, margins = count(), search.margins
    waiting = [(0.0, next(order), margins.branch, start)]
    for _ in range(_MOST_BRANCHES):
        if not waiting:
            return
        *_, branch, u = heapq.heappop(waiting)
        end = descend_on_branch(replace(margins, branch=branch), u)
        if end.is_design_point:
            yield end
            u = end.u
        pieces = end.pieces if len(end.pieces) else margins.pieces_at(u, branch[None])
        in_series = (margins.effects(u, pieces) < 0) & margins.template.switches & (branch == OPEN)
        for kink in np.flatnonzero(in_series.any(axis=0))[::-1]:
            taken = pieces[in_series[:, kink].argmax(), kink]
            other, branch = branch.copy(), branch.copy()
            other[kink], branch[kink] = -taken, taken
            heapq.heappush(waiting, (float(length(u)), next(order), other, u))
    search.has_open_branches = bool(waiting)


def with_margins(search: SearchState, point: DesignPoint) -> DesignPoint:
    """The point with the margins that meet at it, and with those that may join them when the design
    moves.
    """
    margins, u, corner = search.margins, point.u, point.corner
    if corner is None:
        corner = Corner(
            margins.piece_at(u), np.ones(1), np.array([point.gradient_norm]), margins.origin_sign
        )
    pieces, gradient_norms, planes = (
        list(corner.pieces),
        list(corner.gradient_norms),
        np.empty((0, 1 + len(u))),
    )
    last = corner.pieces
    with np.errstate(all="ignore"):
        while len(last) and len(branches := _beside(margins, u, last)):
            others, count = margins.pieces_at(u, branches), len(pieces)
            at = margins.expansion(u, others)
            for row in np.argsort(-at.offsets):
                plane = np.append(at.offsets[row], at.normals[row])
                is_new = np.all(length(planes - plane) > 1e-9) and len(pieces) < _MOST_MARGINS
                # A further margin through the point itself would make the multipliers ambiguous.
                if is_new and -1e3 < plane[0] < -1e-7:
                    pieces.append(others[row])
                    gradient_norms.append(at.gradient_norms[row])
                    planes = np.vstack([planes, plane])
            last = np.array(pieces[count:])
    shares = np.append(corner.shares, np.zeros(len(pieces) - len(corner.shares)))
    return replace(
        point, corner=Corner(np.array(pieces), shares, np.array(gradient_norms), corner.origin_sign)
    )


def _beside(margins: Margins, u: np.ndarray, pieces: np.ndarray) -> np.ndarray:
    """The branches that differ from one of the pieces at one kink in parallel."""
    effects = margins.effects(u, pieces)
    rows, kinks = ((effects > 0) & margins.template.switches).nonzero()
    branches = np.where(effects == 0, OPEN, pieces)[rows]
    branches[np.arange(len(kinks)), kinks] *= -1
    return branches


def multinormal_probability(search: SearchState, point: DesignPoint) -> float:
    """The probability behind the tangent planes of the margins in parallel at the point."""
    # A black box is not run for margins that do not meet at the point.
    corner = point.corner if search.template.is_expensive else with_margins(search, point).corner
    if corner is None or len(corner.pieces) < 2:
        return math.nan
    with np.errstate(all="ignore"):
        at = search.margins.expansion(point.u, corner.pieces)
    limits, none = at.normals @ point.u - at.offsets, np.empty((0, len(point.u)))
    is_finite = np.isfinite(limits).all()
    return (
        Polyhedron(at.normals, limits, none, np.empty(0)).probability() if is_finite else math.nan
    )

"""Reliability indices at many designs at once, quickly and without verification."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...algebra.expression import Expression
from ...algebra.state import State
from .beta_points import BetaPoints
from .function.batch import FunctionBatch, batches, unit
from .function.template import Template
from .limit_state import LimitState
from .search.search import find
from .search.search_state import SearchState

_RADII = np.array([0, 0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4, 4.5, 5, 6, 7, 8.5, 11, 15, 22, 38])
_TURNING_RADIUS = 3.5
_TURNS, _TURNS_AT_CORNERS = 3, 10
_SECANT_STEPS = 3


class _EstimatedFunction(NamedTuple):
    template: Template
    deterministic: np.ndarray
    hint: np.ndarray
    """The direction of the nearest failure point at another design, or zeros."""


def estimated_measures(
    limit_states: Sequence[LimitState], state: State, designs: Mapping[Any, np.ndarray], exact: bool
) -> dict[Expression, np.ndarray]:
    """The index and the alphas of each limit state, where `designs` has an array for each design.

    An estimate is the distance at which the best of a few rays meets the failure region, so it
    errs on the high side. With `exact`, the full search for design points is made instead.
    """
    count = len(next(iter(designs.values())))
    functions: list[_EstimatedFunction] = []
    places = []
    for limit_state in limit_states:
        surface, known = limit_state.surface(), state.implicits.get(limit_state.source)
        is_known = isinstance(known, BetaPoints) and known.searches
        hint = (
            state.implicit(limit_state.source).alphas[0]
            if is_known
            else np.zeros(len(surface.u_variables))
        )
        # A limit state that depends on few of the designs often has the same values twice.
        rows, own = np.unique(
            surface.deterministic_values(state, designs, count), axis=0, return_inverse=True
        )
        places.append(len(functions) + own.ravel())
        functions += [
            _EstimatedFunction(surface.template, deterministic, hint) for deterministic in rows
        ]
    with np.errstate(all="ignore"):
        found = _searched(functions) if exact else _estimated(functions)
    measures = {}
    for limit_state, own in zip(limit_states, places, strict=True):
        betas, alphas = zip(*[found[place] for place in own], strict=True)
        measures[limit_state.beta] = np.array(betas)
        for u_variable, column in zip(limit_state.u_variables, np.transpose(alphas), strict=True):
            measures[limit_state.alpha(u_variable)] = column
    return measures


def _searched(functions: Sequence[_EstimatedFunction]) -> list[tuple[float, np.ndarray]]:
    searches = [SearchState(x.template, x.deterministic) for x in functions]
    find(searches, global_search=True)
    return [
        (
            x.origin_sign * min(x.distance, x.sign_change, _RADII[-1]),
            x.points[0].alpha if x.points else y.hint,
        )
        for x, y in zip(searches, functions, strict=True)
    ]


def _estimated(wanted: Sequence[_EstimatedFunction]) -> list[tuple[float, np.ndarray]]:
    found = {}
    for batch in batches(wanted):
        functions = FunctionBatch([x.template for x in batch], [x.deterministic for x in batch])
        origin = np.zeros((len(batch), functions.dimension))
        g, gradients = functions.first_order(np.arange(len(batch)), origin)
        origin_sign = np.where(g == 0, 1.0, np.sign(g))
        hints = functions.padded([x.hint for x in batch])
        starts = unit(np.stack([-gradients, hints], axis=1) * origin_sign[:, None, None])
        starts[np.isnan(starts[:, :, 0])] = np.eye(functions.dimension)[0]
        rays = _turned(functions, origin_sign, starts)
        distances = _sign_changes(functions, origin_sign, rays)
        alphas = origin_sign[:, None] * rays[np.arange(len(batch)), distances.argmin(axis=1)]
        for function, beta, alpha in zip(
            batch, origin_sign * distances.min(axis=1), alphas, strict=True
        ):
            found[id(function)] = beta, alpha[: function.template.u_count]
    return [found[id(function)] for function in wanted]


def _turned(functions: FunctionBatch, origin_sign: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Each direction, turned towards the least margin on a sphere."""
    owners = np.repeat(np.arange(len(starts)), starts.shape[1])
    pairs = zip(functions.templates, functions.deterministic, strict=True)
    has_corners = any(template.senses(deterministic) - {-1.0} for template, deterministic in pairs)
    directions = starts.reshape(len(owners), -1)
    best, least = directions.copy(), np.full(len(owners), np.inf)
    for turn in range(_TURNS_AT_CORNERS if has_corners else _TURNS):
        g, gradients = functions.first_order(owners, _TURNING_RADIUS * directions)
        is_lower = origin_sign[owners] * g < least
        best[is_lower], least[is_lower] = directions[is_lower], (origin_sign[owners] * g)[is_lower]
        # At a corner the normal jumps between two sides, and only their average leads to it.
        share = 1.0 if turn < _TURNS - 1 else 1 / turn
        normals = np.nan_to_num(unit(gradients)) * -origin_sign[owners, None]
        directions = unit(directions + share * (normals - directions))
    return best.reshape(starts.shape)


def _sign_changes(
    functions: FunctionBatch, origin_sign: np.ndarray, rays: np.ndarray
) -> np.ndarray:
    """For each function and ray, the distance at which g changes its sign."""
    owners = np.repeat(np.arange(len(rays)), rays.shape[1])
    directions, each = rays.reshape(len(owners), -1), np.arange(len(owners))

    def margins(radii: np.ndarray) -> np.ndarray:
        points = (directions[:, None] * radii[:, :, None]).reshape(-1, functions.dimension)
        g = functions.values(np.repeat(owners, radii.shape[1]), points)[0]
        return origin_sign[owners, None] * g.reshape(radii.shape)

    along = margins(np.tile(_RADII, (len(owners), 1)))
    failed = along[:, 1:] <= 0
    first = failed.argmax(axis=1)
    inner, outer = _RADII[first], _RADII[first + 1]
    before, after = along[each, first], along[each, first + 1]
    for step in range(_SECANT_STEPS + 1):
        middle = inner + (outer - inner) * np.nan_to_num(before / (before - after)).clip(0, 1)
        if step < _SECANT_STEPS:
            value = margins(middle[:, None])[:, 0]
            inner, before = np.where(value > 0, [middle, value], [inner, before])
            outer, after = np.where(value > 0, [outer, after], [middle, value])
    return np.where(failed.any(axis=1), middle, _RADII[-1]).reshape(rays.shape[:2])

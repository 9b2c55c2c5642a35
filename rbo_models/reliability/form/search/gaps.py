"""Starts for the search behind the gaps between the modes of a variable.

At a gap, g almost jumps. The failures behind it form a wedge in standard normal space, whose tip
rays and samples easily miss. But the place of each gap is known. So the variables are held just
behind their gaps, alone and together, and the nearest failure is found in the others.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ....numerics.bracketing import invert
from ....stochastic.piecewise import Piecewise
from ..function.template import Template, compiled
from .search_state import SearchState

_MOST_COMBINATIONS = 60
_STEPS = 8
_BEYOND = 0.0, 0.01  # how far behind a gap the starts lie


class _Gap(NamedTuple):
    """A gap of a variable, whose table jumps while its `argument` goes from `near` to `far`, as
    seen from the median.
    """

    argument: Template
    near: float
    far: float


_GAPS: WeakKeyDictionary[Template, list[_Gap]] = WeakKeyDictionary()


def starts_behind_gaps(search: SearchState) -> list[np.ndarray]:
    """Points on or near the limit state surface. There are none unless a variable has a gap."""
    starts = []
    if np.isfinite(search.origin_sign):
        for gaps in _combinations(_gaps(search.template), search.distance):
            found = (_start(search, gaps, beyond) for beyond in _BEYOND)
            starts += [u for u in found if np.linalg.norm(u) < search.distance + 0.5]
    return starts


def _gaps(template: Template) -> list[_Gap]:
    if template not in _GAPS:
        whole, gaps = template.structure, []
        for operation, (argument, *_) in whole.steps:
            table = operation.numeric
            if isinstance(table, Piecewise) and len(table.jumps):
                steps = whole.steps[: max(int(argument) + 1 - whole.first_step, 0)]
                part = compiled(replace(whole, steps=steps, output=int(argument)))
                for low, high in table.jumps.tolist():
                    gaps += [_Gap(part, low, high)] if high > 0 else []
                    gaps += [_Gap(part, high, low)] if low < 0 else []
        _GAPS[template] = sorted(gaps, key=lambda gap: abs(gap.far))
    return _GAPS[template]


def _combinations(gaps: Sequence[_Gap], distance: float) -> Iterator[tuple[_Gap, ...]]:
    """Gaps of different variables, the fewest and nearest first."""
    near = [gap for gap in gaps if abs(gap.near) < distance][:_MOST_COMBINATIONS]
    chosen = (
        group
        for count in range(1, min(len({gap.argument for gap in near}), 4) + 1)
        for group in itertools.combinations(near, count)
        if len({gap.argument for gap in group}) == count
    )
    return itertools.islice(chosen, _MOST_COMBINATIONS + len(near))


def _start(search: SearchState, gaps: Sequence[_Gap], beyond: float) -> np.ndarray:
    """The nearest point of the surface with the variables held behind these gaps, or NaN."""
    arguments = [gap.argument for gap in gaps]
    near, far = np.array([gap[1:] for gap in gaps]).T
    levels = far + np.sign(far - near) * beyond
    behind = _nearest(arguments, levels, search.deterministic, np.zeros(search.template.u_count))

    def margin(u: np.ndarray) -> float:
        return (
            search.origin_sign
            * search.template.values(np.r_[u, search.deterministic][None])[0][0, 0]
        )

    if margin(behind) > 0:
        return _nearest(
            [*arguments, search.template], np.r_[levels, 0.0], search.deterministic, behind
        )
    before = _nearest(arguments, near, search.deterministic, behind)
    if not margin(before) > 0:
        return np.full(len(behind), np.nan)
    # The jumps alone lead to failure, so the surface passes through the gaps themselves.
    share = invert(lambda t: np.array(-margin(before + t * (behind - before))), 0.0, 0.0, 1.0, 30)
    return before + share * (behind - before)


def _nearest(
    functions: Sequence[Template], levels: np.ndarray, deterministic: np.ndarray, u: np.ndarray
) -> np.ndarray:
    """The nearest point where the functions take the levels, or NaN (Rackwitz-Fiessler steps)."""
    for _ in range(_STEPS):
        found = [function.first_order(np.r_[u, deterministic][None]) for function in functions]
        values, gradients = (np.concatenate(parts) for parts in zip(*found, strict=True))
        lengths = np.linalg.norm(gradients, axis=1)
        normals, offsets = gradients / lengths[:, None], (values[:, 0] - levels) / lengths
        if not (np.isfinite(normals).all() and np.isfinite(offsets).all()):
            return np.full(len(u), np.nan)
        u, last = np.linalg.lstsq(normals, normals @ u - offsets, rcond=1e-13)[0], u
        if np.linalg.norm(u - last) < 1e-9:
            break
    return u if np.linalg.norm(u - last) < 0.1 else np.full(len(u), np.nan)

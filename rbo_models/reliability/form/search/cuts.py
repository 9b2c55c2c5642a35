"""Fixed directions in which a limit state with several design points must stay safe.

The conditions of one design point also hold at the others, so a solver can slide from one to the
next, and then move the design into a failure region that it no longer sees. A cut prevents that:
it requires g to be positive at a fixed point, just inside the sphere of the index.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..function.batch import length
from ..function.template import Template

DEPTH = 0.98
"""A cut's distance as a share of the index, so that it is never active at an optimum."""

MOST_MARGIN = 100.0
"""A margin is cut off here, since g may have no gradient at all, as in a bar without force."""

_MOST_CUTS = 16
_SAME, _ELSEWHERE = 0.15, 0.5  # distances between unit vectors


class Cut(NamedTuple):
    """`template` is the smooth piece of g at the cut, and `scale` the length of its gradient."""

    template: Template
    direction: np.ndarray
    scale: float


def are_lost(earlier: Sequence[np.ndarray], now: Sequence[np.ndarray]) -> bool:
    """Whether one of the earlier unit vectors lies far from all of the present ones."""
    return any(length(np.array(now) - direction).min() > _ELSEWHERE for direction in earlier)


def cuts_at(
    template: Template, deterministic: np.ndarray, radius: float, directions: Sequence[np.ndarray]
) -> list[Cut]:
    """The last few cuts that lie apart. Of two that are alike, the earlier one stays."""
    kept: list[np.ndarray] = []
    for new in directions:
        if all(length(new - known) > _SAME for known in kept):
            kept.append(new)
    cuts = []
    for direction in kept[-_MOST_CUTS:]:
        row = np.concatenate([DEPTH * radius * direction, deterministic])[None]
        g, gradient = (part[0] for part in template.first_order(row))
        scale = max(math.hypot(*gradient), abs(float(g[0])) / MOST_MARGIN)
        if math.isfinite(g[0]) and 0 < scale < math.inf:
            piece = template.piece(template.choices(row)[0]) if template.has_pieces else template
            cuts.append(Cut(piece, direction, scale))
    return cuts

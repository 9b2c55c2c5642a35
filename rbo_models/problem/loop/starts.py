"""Designs to start from, spread over the bounds."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...algebra.implicit import Source
from ...algebra.roles import Proposal
from ...algebra.state import State
from ...algebra.variables import Design, bounds_of

_SCATTERED = 12


class Start(NamedTuple):
    """A state before its inner solve.

    One that comes from an optimum has that optimum's `multipliers`.
    """

    label: str
    state: State
    multipliers: np.ndarray | None = None


def applied(proposal: Proposal, source: Source, state: State) -> State:
    """A copy of the state with a source's alternative in it."""
    inside = {
        design: min(max(float(value), design.lower), design.upper)
        for design, value in proposal.design.items()
    }
    state = state.copy(inside)
    state.implicits[source] = proposal.implicit
    return state


def latin_hypercube(count: int, size: int, seed: int = 0) -> np.ndarray:
    """`count` rows in the unit cube of `size` dimensions."""
    random = np.random.default_rng(seed)
    strata = random.permuted(np.tile(np.arange(count), (size, 1)), axis=1).T
    return (strata + random.uniform(size=strata.shape)) / count


def scattered(designs: Sequence[Design], count: int, seed: int = 0) -> np.ndarray:
    """A Latin hypercube of `count` rows. Bounds that lie decades apart are split by ratios."""
    shares = latin_hypercube(count, len(designs), seed)
    lower, upper, centre, size = ranges(designs)
    reach = 4 * size
    low = np.where(np.isfinite(lower), lower, centre - reach)
    high = np.where(np.isfinite(upper), upper, centre + reach)
    by_ratio = (low > 0) & (high > 100 * low)
    ratios = np.divide(high, low, out=np.ones(len(low)), where=by_ratio)
    return np.clip(np.where(by_ratio, low * ratios**shares, low + (high - low) * shares), low, high)


def spread(designs: Sequence[Design]) -> np.ndarray:
    """The rows that a solve tries when its own start was not enough."""
    rows = scattered(designs, _SCATTERED)
    # Where more of everything is safer, the safe side lies in a corner.
    return np.vstack([rows, rows.max(axis=0), rows.min(axis=0), far_out(designs)])


def far_out(designs: Sequence[Design]) -> np.ndarray:
    """Rows in which the designs that lack a bound go ever farther that way."""
    lower, upper, centre, size = ranges(designs)
    steps = np.outer(4.0 ** np.arange(2, 12), size)
    rows = [
        centre + way * steps * is_open
        for way, is_open in ((1, np.isinf(upper)), (-1, np.isinf(lower)))
        if is_open.any()
    ]
    return np.vstack([np.empty((0, len(designs))), *rows])


def ranges(designs: Sequence[Design]) -> tuple[np.ndarray, ...]:
    """The bounds, the default start, and a size to step by where a bound is missing."""
    lower, upper = bounds_of(designs)
    centre = np.array([x.default_start for x in designs])
    return lower, upper, centre, np.where(centre == 0, 1.0, np.abs(centre))

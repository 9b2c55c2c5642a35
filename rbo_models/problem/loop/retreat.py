"""The ways back from a design at which a solver has run into something that it could not see."""

from __future__ import annotations

import numpy as np

from ...algebra.state import State
from ..formulation.linearization import Linearization
from .analyzer import Analyzer

_LEAST_BISECTIONS, _MOST_BISECTIONS = 8, 30


def restated(analyzer: Analyzer, good: Linearization, bad: State) -> State | None:
    """The good design again, without the target spheres that proved unsuited at the bad one."""
    state, points_of = good.state.copy(), analyzer.model.sphere_points
    points_of(state).unsuited = points_of(bad).unsuited
    return state if analyzer.is_usable(state, analyzer.inner_solve(state)) else None


def retreat(analyzer: Analyzer, good: Linearization, bad: State) -> State | None:
    """A usable state between the two whose program shows the obstacle, found by bisection."""
    model = analyzer.model
    near, far = model.design_of(good.state), model.design_of(bad)
    best, saturated = None, analyzer.saturated(good.state)
    for count in range(_MOST_BISECTIONS):
        middle = (near + far) / 2
        state = model.moved(good.state, middle)
        values = analyzer.inner_solve(state)
        if not analyzer.is_usable(state, values) or analyzer.saturated(state) > saturated:
            far = middle
            continue
        near, best = middle, state
        is_in_view = count >= _LEAST_BISECTIONS and not good.assembly.fits(state)
        if is_in_view or not np.all(values.margins >= 0):
            break
    return best

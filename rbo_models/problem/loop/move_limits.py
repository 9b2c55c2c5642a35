"""A descent with move limits, which stays in the basin where it starts.

A program knows only the design points that were found so far. Without limits, a solver can follow
them through another failure region and never come back. Here each run may move the designs only a
little, and the model is verified before the next one.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass, field

import numpy as np

from ...algebra.state import State
from ..formulation.linearization import Linearization
from ..verification.verification import Verification
from .analyzer import Analyzer
from .method import Method, Run, total_of

_FIRST_LIMIT, _LEAST_LIMIT, _MOST_LIMIT = 0.2, 1e-4, 2.0  # as shares of a design's size
_MOST_STEPS = 50
_MOST_FREE_STEPS = 4  # those that touch no move limit
_MOST_VIOLATION = 0.4  # in reliability indices, or as a share of a limit


@dataclass(frozen=True)
class MoveLimited(Method):
    """The `inner` method, within limits that widen while it goes one way and narrow otherwise."""

    inner: Method = field(kw_only=True)

    def prepare(self, analyzer: Analyzer, state: State) -> None:
        self.inner.prepare(analyzer, state)

    def run(self, analyzer: Analyzer, at: Linearization, sizes: np.ndarray, warm: bool) -> Run:
        model, runs, free_steps = analyzer.model, [], 0
        here = analyzer.verify(at.state.copy())
        limits, last = np.full(len(sizes), _FIRST_LIMIT), np.zeros(len(sizes))
        while True:
            design, units = model.design_of(here.state), design_units(here.at)
            within = narrowed(here.at, units, limits)
            runs.append(run := self.inner.run(analyzer, within, units, True))
            there = analyzer.verify(run.state.copy(), run.multipliers)
            if not _is_acceptable(analyzer, here, there):
                # The design points that were found there are kept, so that the next run sees them.
                back = analyzer.verify(model.moved(there.state, design))
                here = back if _is_acceptable(analyzer, here, back) else here
                limits = limits / 3
            else:
                step = run.design - design
                is_cut = touches(within, here.at, run.design, units)
                limits = limits * np.where(step * last < 0, 0.5, np.where(is_cut, 1.6, 1.0))
                here, last, limits = there, step, np.fmin(limits, _MOST_LIMIT)
                free_steps += not is_cut.any()
            is_over = free_steps >= _MOST_FREE_STEPS or limits.max() < _LEAST_LIMIT
            if here.is_stationary or is_over or len(runs) >= _MOST_STEPS or analyzer.time_left <= 0:
                break
        multipliers = run.multipliers if here is there else None
        return Run(here.state, model.design_of(here.state), multipliers, total_of(runs))


def design_units(at: Linearization) -> np.ndarray:
    """The size of each design.

    For one that is near zero, it follows from the design's share of the cost.
    """
    design = at.model.design_of(at.state)
    sizes = at.model.sizes(design)
    by_cost = 0.1 * at.sizes_by_cost()
    has_sign = (at.model.lower >= 0) & (design > 0)
    least = np.fmin(by_cost, np.where(np.isfinite(at.model.upper), sizes, np.inf))
    least = np.where(has_sign | (least > 0), least, 0.1 * sizes)
    return np.fmin(np.fmax(np.abs(design), np.fmin(least, 10 * sizes)), sizes)


def narrowed(at: Linearization, units: np.ndarray, limits: np.ndarray) -> Linearization:
    """The bounds within the move limits.

    A limit of more than the design's own size divides the design by a ratio, so that it stays above
    zero.
    """
    within, own = copy.copy(at), slice(len(units))
    within.lower, within.upper = at.lower.copy(), at.upper.copy()
    within.lower[own] = np.fmax(at.lower[own], at.x[own] - units * limits / (1 + limits))
    within.upper[own] = np.fmin(at.upper[own], at.x[own] + units * limits)
    return within


def touches(
    within: Linearization, whole: Linearization, design: np.ndarray, units: np.ndarray
) -> np.ndarray:
    """Which designs lie on a move limit that is not their own bound."""
    own = slice(len(design))
    on_lower = (design <= within.lower[own] + 1e-6 * units) & (within.lower > whole.lower)[own]
    on_upper = (design >= within.upper[own] - 1e-6 * units) & (within.upper < whole.upper)[own]
    return on_lower | on_upper


def _is_acceptable(analyzer: Analyzer, here: Verification, there: Verification) -> bool:
    """Whether to accept a step.

    A small violation is acceptable, since the next program holds the design point that caused it.
    """
    before, after = (x.values.shortfalls.max(initial=0.0) for x in (here, there))
    is_near = after <= max(before * (1 + 1e-6), _MOST_VIOLATION)
    return bool(is_near) and analyzer.is_usable(there.state, there.values)

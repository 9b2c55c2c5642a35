"""Figures that can be sampled, in place of those inside integrals over age or over hazards."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ...algebra.expression import Constant, Expression, is_formula, walk
from ...algebra.implicit import Source
from ...algebra.roles import has_role
from ...algebra.special import from_scipy
from ...algebra.state import State
from ...algebra.substitute import substitute
from ...algebra.variables import time
from ...lifecycle.lifetimes.age_correction import AgeCorrection
from ...reliability.event import Event, first_order, modes_of
from ...reliability.form.beta_points import BetaPoints
from ...reliability.form.limit_state import LimitState
from ...reliability.form.nodes import FollowsAges
from ...reliability.risk.conditional import Conditional
from ...reliability.risk.expectation import Expectation, expectation

_TELLING_INDEX = 2.0  # failures around this index carry most of a discounted cost
_AGES = np.geomspace(1e-4, 1, 41)


def is_timed(event: Event) -> bool:
    return any(node is time for node in walk([mode.g for mode in modes_of(event)], is_formula))


def proxy_limit_states(
    nodes: Sequence[Expression], state: State
) -> Iterator[tuple[Event, str, float]]:
    """Events, each with a label and the index that the optimizer has used for it."""
    last_ages: dict[LimitState, float] = {}
    for source in (node for node in nodes if isinstance(node, Source)):
        if isinstance(source, Expectation) and _is_first_order(source):
            yield from _over_hazards(source, state)
        elif isinstance(source, AgeCorrection) and not source.is_rate:
            yield _corrected_at_one_age(source, state)
        elif has_role(implicit := state.implicit(source), FollowsAges):
            for mode, last in implicit.last_ages().items():
                if is_timed(mode):
                    last_ages[mode] = max(last, last_ages.get(mode, 0.0))
    for mode, last in last_ages.items():
        yield _at_one_age(mode, last, state)


def unchecked(nodes: Sequence[Expression]) -> list[str]:
    """The names of the risk integrals that have no proxy."""
    return [x.name for x in nodes if isinstance(x, Expectation) and not _is_first_order(x)]


def _is_first_order(source: Expectation) -> bool:
    return isinstance(source.integrand.conditional, Conditional)


def _over_hazards(source: Expectation, state: State) -> Iterator[tuple[LimitState, str, float]]:
    """The mean of a fragility is the probability of the limit state as a whole."""
    for mode in source.integrand.conditional.limit_states:
        held = [x for x in source.u_variables if x in set(mode.u_variables)]
        mean = expectation(mode.probability, held, tolerance=1e-3) if held else mode.probability
        state.inner_solve([[mode.source]], global_search=True)
        yield mode, f"{mode.name} (mean fragility)", -float(from_scipy("ndtri")(state.read(mean)))


def _at_one_age(mode: LimitState, last: float, state: State) -> tuple[LimitState, str, float]:
    found = BetaPoints(mode, {time: last * _AGES})
    found.inner_solve(state, global_search=False)
    age = float(f"{last * _AGES[np.argmin(np.abs(found.beta - _TELLING_INDEX))]:.3g}")
    aged = LimitState(f"{mode.name} at age {age:g}", substitute(mode.g, {time: age}))
    state.inner_solve([[aged.source]], global_search=True)
    return aged, aged.name, float(state.value(aged.beta))


def _corrected_at_one_age(correction: AgeCorrection, state: State) -> tuple[Event, str, float]:
    anchors = state.implicit(correction.anchors)
    age = float(f"{anchors.ages[np.argmin(np.abs(anchors.indices - _TELLING_INDEX))]:.3g}")
    event = correction.at_age(Constant(age))[0]
    first = first_order(event).beta
    state.solve_new_sources(walk([first]))
    return event, f"{event.name} at age {age:g}", float(state.value(first + correction.at(first)))

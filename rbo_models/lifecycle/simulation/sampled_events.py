"""Lifetimes whose probabilities and rates are sampled from the random variables.

Failures are too rare to play each shock or crossing of all histories. Importance sampling gives
their probability without FORM, and the lifetimes are then drawn from that.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...algebra.expression import walk
from ...algebra.graph import of_kind
from ...algebra.state import State
from ...errors import ModelError
from ...reliability.black_box.margins import black_boxes_in
from ...reliability.corrections.sampled import Sampled
from ...reliability.event import CompoundEvent, Event, first_order
from ...reliability.form.limit_state import LimitState
from ...reliability.outcrossing.crossings import Crossings
from ..causes import as_lifetime
from ..lifetimes.ageing import Ageing
from ..lifetimes.law import Law
from ..lifetimes.lifetime import Lifetime
from ..lifetimes.table import AgeTable
from ..timegrid.along import values_along
from ..timegrid.terms import AgeRange

_COV, _COV_OVER_AGE = 0.003, 0.01
_AGES = np.append(0.0, np.geomspace(1e-9, 1, 91))  # as shares of the horizon


class SampledLifetimes:
    """`cov` is the greatest error of the sampling so far, and `notes` say what was not sampled."""

    def __init__(self, state: State, seed: int, horizon: float) -> None:
        self._state, self._seed, self._horizon = state, seed, horizon
        self.cov = 0.0
        self.notes: list[str] = []

    def of(self, failures: Any, lifetime: Lifetime, age_range: AgeRange) -> Lifetime:
        """The lifetime of what a cause was given as its `failures`."""
        if black_boxes_in(nodes := walk(lifetime.law().expressions())):
            twin = self._twin(failures, lifetime, lambda event: event)
            return self._as_computed(
                lifetime, twin, "Sampling would take many runs of its black box."
            )
        cov = _COV_OVER_AGE if of_kind(AgeTable, nodes) and lifetime.recipe[0] != "shocks" else _COV

        def correct(event: Event) -> Event:
            return Sampled(first_order(event), cov=cov, seed=self._seed + 1, max_samples=2_000_000)

        try:
            twin = self._twin(failures, lifetime, correct)
            self._state.include(twin.law(age_range).expressions())
        except ModelError as error:
            return self._as_computed(lifetime, None, str(error))
        if twin is lifetime or self._confirms(twin.law(age_range), lifetime.law(age_range), cov):
            return lifetime
        self.cov = max(self.cov, cov)
        return twin

    def _confirms(self, sampled: Law, computed: Law, cov: float) -> bool:
        """Whether the two agree within the error of sampling, which would then only add noise."""
        self._state.include([computed.log_survival])
        formulas = [sampled.log_survival, computed.log_survival]
        one, other = -values_along(self._state, formulas, self._horizon * _AGES)
        counts = (other > 1e-4 * min(other[-1], 1.0)) & ((other < 2) | (_AGES == 0))
        return bool(np.all(np.abs(one - other)[counts] <= 3 * cov * other[counts]))

    def _as_computed(self, lifetime: Lifetime, twin: Lifetime | None, reason: str) -> Lifetime:
        if twin is not lifetime:
            self.notes.append(
                f"The probabilities of '{lifetime.name}' are taken as computed. {reason}"
            )
        return lifetime

    @staticmethod
    def _twin(failures: Any, lifetime: Lifetime, correct: Callable[[Event], Event]) -> Lifetime:
        if isinstance(lifetime, Ageing) or lifetime is failures:
            return lifetime.with_sampling(correct)
        if isinstance(failures, Crossings):
            return as_lifetime(Crossings(correct(failures.event), failures.form), lifetime.name)
        if isinstance(failures, LimitState | CompoundEvent):
            return as_lifetime(correct(failures), lifetime.name)
        return lifetime

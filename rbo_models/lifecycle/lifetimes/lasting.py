"""The lifetime under repeated loads of a structure that keeps its other random variables."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

from ...algebra.annotations import assuming
from ...algebra.expression import ONE, Constant, Expression, Operand, apply, is_formula, walk
from ...algebra.functions import maximum, normal_cdf
from ...algebra.special import LOG_NORMAL_CDF, NORMAL_LOGIT, SOFTPLUS
from ...algebra.state import evaluate
from ...algebra.variables import time
from ...errors import ModelError
from ...reliability.corrections.corrected import bounded
from ...reliability.event import (
    Event,
    Losses,
    evidence_of,
    is_general,
    modes_of,
    without_evidence,
)
from ...reliability.evidence import Evidence
from ...reliability.form.measures import FailureProbability, ReliabilityIndex
from ..lasting.first_failure import RepeatedLoads
from ..lasting.loading import Loading, PeriodicLoads
from ..timegrid.chebyshev import NEARLY_ZERO
from ..timegrid.clock import at_age, oscillates, varies
from ..timegrid.terms import AgeRange
from .evidence_correction import correction_over_age
from .index_table import IndexTable
from .law import Law, last_step
from .lifetime import Lifetime
from .lost_sections import on_remaining_poles, staying_failed
from .periodic import has_met_a_load, stepped_law

_LOG_NEVER = -25.0  # the logarithm of a probability that counts as zero


class LastingLifetime(Lifetime):
    """At a single age it has a design point and a sample of its own, and otherwise a table."""

    has_own_points = True

    def __init__(self, name: str, event: Event, loading: Loading) -> None:
        super().__init__(name)
        _check_event(name, event, loading)
        self._event = event
        self.repeated, self.loading = RepeatedLoads(staying_failed(event), loading), loading
        self._notes = on_remaining_poles(self.repeated.event)
        self.recipe = ("lasting", self.repeated)
        self._period = loading.period if isinstance(loading, PeriodicLoads) else None

    def given(self, *evidence: Any) -> Lifetime:
        return LastingLifetime(self.name, self._event.given(*evidence), self.loading)

    @property
    def evidence(self) -> Evidence | None:
        return self.repeated.evidence

    @cached_property
    def prior(self) -> Lifetime:
        if self.evidence is None:
            return self
        return LastingLifetime(self.name, without_evidence(self._event), self.loading)

    def _law(self, age_range: AgeRange) -> Law:
        event = self.repeated.equivalent
        if any(oscillates(mode.g) for mode in modes_of(event)):
            raise ModelError(
                f"'{self.name}' has lasting variables and oscillates with time, so it has a "
                "probability only at single ages. Average a seasonal load or rate over the year."
            )
        table = IndexTable.of(event, age_range)
        index = assuming(table.read()[0], self._notes)
        index = index + correction_over_age(event, table, self.repeated, index)
        smooth = Law.smooth(self._log_survival(index, time), ONE)
        smooth = replace(smooth, may_fail_at_once=self.loading.log_unloaded is None)
        if self._period is None:
            return smooth
        late = at_age(smooth.log_survival, maximum(time - self._period, 0))
        log_survival = late * has_met_a_load(time, self._period)
        return stepped_law(self.name, log_survival, self._period, smooth)

    def _log_survival(self, index: Expression, age: Expression) -> Expression:
        """From the index of failure by the age, given that there has been a load."""
        loaded, none = apply(LOG_NORMAL_CDF, index), self.loading.log_unloaded
        if none is None:
            return loaded
        return loaded + apply(SOFTPLUS, at_age(none, age) - apply(NORMAL_LOGIT, index))

    def log_survival(self, age: Operand) -> Expression:
        if (index := self._index(age)) is None:
            return super().log_survival(age)
        when, period = self._age(age), self._period
        value = self._log_survival(bounded(index), when)
        return value if period is None else value * has_met_a_load(when, period)

    def beta(self, age: Operand) -> Expression:
        if not self._has_surely_met_a_load(self._age(age)):
            return super().beta(age)
        return ReliabilityIndex(self._index(age), f"{self.name}.beta({age})", self.name)

    def cdf(self, age: Operand) -> Expression:
        if not self._has_surely_met_a_load(self._age(age)):
            return super().cdf(age)
        return FailureProbability(normal_cdf(-self.beta(age)), f"{self.name}.cdf({age})", self.name)

    def _has_surely_met_a_load(self, age: Expression) -> bool:
        """Whether the index needs no conversion, which keeps a limit on it simple."""
        none = self.loading.log_unloaded
        excess = age - self.loading.first if none is None else _LOG_NEVER - at_age(none, age)
        is_known = all(is_formula(x) or isinstance(x, Constant) for x in walk([excess]))
        return is_known and bool(evaluate([excess], {})[0] >= 0)

    def _index(self, age: Operand) -> Any:
        when = self._age(age)
        if varies(when):
            return None
        if self._period is not None:
            when = maximum(last_step(when, self._period) - self._period, 0)
        return assuming(self.repeated.by(when + NEARLY_ZERO, f" by {age}").beta, self._notes)

    def mean_loss(self, losses: Losses) -> Expression:
        raise ModelError(
            f"'{self.name}' has lasting variables, so it cannot have a loss for each mode. Give "
            "the greatest of the losses, or one cause for each mode."
        )

    def __repr__(self) -> str:
        return f"Lifetime({self.name!r}, with lasting variables)"


def _check_event(name: str, event: Event, loading: Loading) -> None:
    if is_general(without_evidence(event)):
        raise ModelError(
            f"'{name}' holds a parallel system or a complement, so it cannot have lasting "
            "variables under repeated loads. Use the greatest load of the whole period as one "
            "random variable, or leave loads= out."
        )
    evidence = evidence_of(event)
    observed = set(evidence.u_variables if evidence else ())
    for load in (x for x in loading.loads if x in observed):
        raise ModelError(
            f"The evidence on '{name}' holds the load '{load.name}', whose later values do not "
            "depend on the one that was seen. Write the load that was carried as a number, or as "
            "a random variable of its own."
        )

"""The lifetime of a structure whose limit state changes with time."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

from ...algebra.annotations import assuming
from ...algebra.expression import ONE, Expression, Operand, apply, as_expression
from ...algebra.functions import exp, maximum, normal_cdf
from ...algebra.implicit import Quantity
from ...algebra.program import Program
from ...algebra.special import LOG_NORMAL_CDF
from ...algebra.state import State
from ...arguments import as_flag, one_of
from ...errors import ModelError
from ...reliability.corrections.corrected import bounded
from ...reliability.event import (
    Event,
    Losses,
    as_event,
    evidence_of,
    first_order,
    is_corrected,
    loss_per_failure,
    losses_by_mode,
    modes_of,
    without_evidence,
)
from ...reliability.evidence import Evidence
from ...reliability.form.limit_state import LimitState
from ...reliability.form.measures import FailureProbability, ReliabilityIndex
from ...reliability.outcrossing.crossings import Crossings
from ...stochastic.processes import processes_in
from ..lasting.loading import LoadProcesses, lasting_variables
from ..timegrid.chebyshev import NEARLY_ZERO
from ..timegrid.clock import equals, varies
from ..timegrid.terms import AgeRange
from .age_correction import IndexShift, event_at
from .assumptions import on_crossings, on_single_load
from .evidence_correction import correction_over_age
from .first_crossing import law_of_crossings, mode_rates
from .index_table import IndexTable
from .lasting import LastingLifetime
from .law import Law
from .lifetime import Lifetime
from .lost_sections import staying_failed
from .mode_losses import loss_by_rates, loss_of_first_mode

FORMS = ("poisson", "bound")


class Ageing(Lifetime):
    """The age at which a limit state or a system that holds `time` first fails.

    Its g must never rise with time; then F(t) = Phi(-beta(t)). Each random variable has one value
    for the whole life.

    For loads that are processes, give `Crossings`. With their mean number N and the probability
    Pf(0) of failure under the first load, F(t) = 1 - (1 - Pf(0)) exp(-N(t)). `form="poisson"`
    leaves Pf(0) out, and `form="bound"` is the upper bound min(Pf(0) + N(t), 1). `drift=False`
    leaves out of N the crossings that the movement of the limit state itself causes.
    """

    def __init__(self, failures: Any, *, form: str | None = None, drift: bool = True) -> None:
        self.crossings = failures if isinstance(failures, Crossings) else None
        self.event = failures.event if self.crossings else as_event(failures, "Ageing")
        super().__init__(self.event.name)
        self.form, self.drift = form, as_flag(drift, "drift")
        self._lasting: Lifetime | None = None
        if self.crossings is None:
            self._check_monotone()
            self.recipe = ("first_failure", self.event)
            self._followed = staying_failed(self.event)
        elif self.crossings.lasting:
            self._keep_variables()
        elif form is not None:
            one_of(form, FORMS, f"'{self.name}' has no form")

    @property
    def modes(self) -> tuple[LimitState, ...]:
        return modes_of(self.event)

    def given(self, *evidence: Any) -> Lifetime:
        if self.crossings is None:
            return Ageing(self.event.given(*evidence))
        if self._lasting is None:
            raise ModelError(
                f"'{self.name}' has no lasting variables that evidence could bear on. Give its "
                "crossings lasting=True, so that each structure keeps its resistance."
            )
        return self._lasting.given(*evidence)

    @property
    def evidence(self) -> Evidence | None:
        return evidence_of(self.event)

    @cached_property
    def prior(self) -> Lifetime:
        return Ageing(without_evidence(self.event)) if self.evidence else self

    def _keep_variables(self) -> None:
        if self.form is not None or not self.drift:
            raise ModelError(
                f"'{self.name}' has lasting variables, so form= and drift= do not apply. Leave "
                "them out, or give the crossings lasting=False."
            )
        loading = LoadProcesses([mode.g for mode in self.modes])
        if lasting_variables(self.name, self.event, loading.loads):
            self._lasting = LastingLifetime(self.name, self.event, loading)
            self.recipe, self.has_own_points = self._lasting.recipe, True

    def _check_monotone(self) -> None:
        if processes_in(mode.g for mode in self.modes):
            raise ModelError(
                f"'{self.name}' holds a load process, so it can recover, and its probability at "
                "an age is not that of having failed by then. Use rbo.Ageing(rbo.Crossings(...))."
            )
        if not any(varies(mode.g) for mode in self.modes):
            raise ModelError(
                f"'{self.name}' does not hold rbo.time, so it does not age. Put rbo.time in its "
                "g, or use rbo.Shocks for repeated loadings."
            )
        if self.form is not None or not self.drift:
            raise ModelError(
                f"'{self.name}' has no crossings, so form= and drift= do not apply. Leave them out."
            )

    def _law(self, age_range: AgeRange) -> Law:
        if self._lasting is not None:
            return self._lasting.law(age_range)
        if self.crossings is not None:
            law = law_of_crossings(self.crossings, self.form, self.drift, age_range)
            return law.assuming(self._notes)
        table = IndexTable.of(self._followed, age_range)
        beta, derivative = table.read()
        if is_corrected(self.event):
            beta = beta + correction_over_age(
                self._followed, table, IndexShift(self._followed), beta
            )
            law = Law.smooth(apply(LOG_NORMAL_CDF, beta), ONE, may_fail_at_once=True)
            return law.assuming(self._notes)
        log_survival = apply(LOG_NORMAL_CDF, beta)
        ratio = exp(-(beta**2) / 2 - log_survival) / math.sqrt(2 * math.pi)
        law = Law(log_survival, maximum(-derivative, 0) * ratio, may_fail_at_once=True)
        return law.assuming(self._notes)

    @cached_property
    def _notes(self) -> list[str]:
        return on_crossings(self.crossings) if self.crossings else on_single_load(self.event)

    def with_sampling(self, correct: Callable[[Event], Event]) -> Lifetime:
        if self.crossings is None or self._lasting is not None:
            return self
        crossings = Crossings(correct(self.event), self.crossings.form)
        return Ageing(crossings, form=self.form, drift=self.drift)

    def mean_loss(self, losses: Losses) -> Expression:
        if self._lasting is not None:
            return self._lasting.mean_loss(losses)
        by_mode = losses_by_mode(self.event, losses)
        if self.crossings is None:
            return loss_of_first_mode(self._followed, by_mode)
        return loss_by_rates(self.name, mode_rates(self.crossings, self.drift), by_mode)

    def loss_at_once(self, losses: Losses) -> Expression:
        """The mean loss of a failure at age zero."""
        new = event_at(first_order(self.event), as_expression(NEARLY_ZERO), " when new")
        return loss_per_failure(new, losses_by_mode(self.event, losses), None)

    def beta(self, age: Operand) -> Expression:
        if self._lasting is not None:
            return self._lasting.beta(age)
        if not self._has_own_point(age):
            return super().beta(age)
        when = self._age(age)
        beta = event_at(self._followed, when + NEARLY_ZERO, f" at {age}").beta
        if not equals(when, 0):
            beta = _Checked(beta, self._checks(AgeRange(when)), f"{self.name}.beta({age})")
        return ReliabilityIndex(assuming(beta, self._notes), str(beta), self.name)

    def _checks(self, age_range: AgeRange) -> list[IndexTable]:
        """The tables that check that g never rises.

        A multinormal system is checked mode by mode, which spares an integral at each age.
        """
        tables = [IndexTable.of(self._followed, age_range)]
        if tables[0].dependence == "multinormal":
            modes = [mode for mode in modes_of(first_order(self._followed)) if varies(mode.g)]
            tables = [IndexTable.of(mode, age_range) for mode in modes]
        for table in tables:
            table.is_corrected = is_corrected(self.event)
        return tables

    def cdf(self, age: Operand) -> Expression:
        if self._lasting is not None:
            return self._lasting.cdf(age)
        if not self._has_own_point(age):
            return super().cdf(age)
        return FailureProbability(normal_cdf(-self.beta(age)), f"{self.name}.cdf({age})", self.name)

    def log_survival(self, age: Operand) -> Expression:
        if self._lasting is not None:
            return self._lasting.log_survival(age)
        if not self._has_own_point(age):
            return super().log_survival(age)
        return apply(LOG_NORMAL_CDF, bounded(self.beta(age)))

    def _has_own_point(self, age: Operand) -> bool:
        """At a single age, one design point is both cheaper and better than a grid."""
        return self.crossings is None and not varies(self._age(age))

    def __repr__(self) -> str:
        if self.crossings is None:
            return f"Ageing({self.name!r})"
        return f"Ageing({self.crossings!r}, form={self.form!r}, drift={self.drift})"


class _Checked(Quantity):
    """An index at one age, together with tables that check that g never rises.

    The tables stay out of the program.
    """

    def __init__(self, beta: Expression, tables: list[IndexTable], name: str) -> None:
        self.operands, self.name = (beta, *tables), name

    def symbolic(self, program: Program) -> Any:
        return program.lower(self.operands[0])

    def compute(self, state: State) -> Any:
        return state.value(self.operands[0])

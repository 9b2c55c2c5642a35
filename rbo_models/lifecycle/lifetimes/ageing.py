"""The lifetime of a structure whose limit state changes with time."""

from __future__ import annotations

import math
from typing import Any

from ...algebra.expression import ONE, ZERO, Expression, Operand, apply, as_expression
from ...algebra.functions import exp, maximum, normal_cdf
from ...algebra.implicit import Quantity
from ...algebra.program import Program
from ...algebra.special import LOG_NORMAL_CDF
from ...algebra.state import State
from ...arguments import as_flag, one_of
from ...errors import ModelError
from ...reliability.corrections.corrected import bounded
from ...reliability.event import as_event, is_corrected, modes_of, on_modes
from ...reliability.form.limit_state import LimitState
from ...reliability.form.measures import FailureProbability, ReliabilityIndex
from ...reliability.outcrossing.crossings import Crossings, crossing_rate
from ...reliability.systems.series import SeriesSystem
from ...stochastic.processes import processes_in
from ..timegrid.chebyshev import NEARLY_ZERO
from ..timegrid.clock import at_age, equals, varies
from ..timegrid.root import Root
from ..timegrid.terms import AgeRange
from .hazard_table import RateTable
from .index_table import IndexTable
from .law import Law, log_of_rest
from .lifetime import Lifetime

FORMS = ("poisson", "bound")


class Ageing(Lifetime):
    """The age at which a limit state or a series system that holds `time` first fails.

    Its g must never rise with time; then F(t) = Phi(-beta(t)). For loads that are processes,
    give `Crossings`: `form="poisson"` takes 1 - exp(-N(t)) from their mean number N, and
    `form="bound"` the upper bound min(Pf(0) + N(t), 1). `drift=False` leaves out of N the
    crossings that the movement of the limit state itself causes.
    """

    def __init__(self, failures: Any, *, form: str | None = None, drift: bool = True) -> None:
        self.crossings = failures if isinstance(failures, Crossings) else None
        self.event = failures.event if self.crossings else as_event(failures, "Ageing")
        super().__init__(self.event.name)
        self.modes, self.form, self.drift = modes_of(self.event), form, as_flag(drift, "drift")
        self._dependence = self.event.dependence if isinstance(self.event, SeriesSystem) else "sum"
        if is_corrected(self.event):
            raise ModelError(
                f"'{self.name}' cannot be followed over time, since ageing is computed to first "
                "order. Give the plain limit state, and check the result with .simulate()."
            )
        if self.crossings is None:
            self._check_monotone()
            self.recipe = ("first_failure", self.event)
        elif form is not None:
            one_of(form, FORMS, f"'{self.name}' has no form")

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
        if self.crossings is not None:
            return self._law_of_crossings(self.crossings.form, age_range)
        beta, derivative = self._indices(age_range).read()
        log_survival = apply(LOG_NORMAL_CDF, beta)
        ratio = exp(-(beta**2) / 2 - log_survival) / math.sqrt(2 * math.pi)
        return Law(log_survival, maximum(-derivative, 0) * ratio, may_fail_at_once=True)

    def _indices(self, age_range: AgeRange) -> IndexTable:
        return IndexTable(self.name, self.modes, self._dependence, age_range)

    def _law_of_crossings(self, form: str, age_range: AgeRange) -> Law:
        moved = [mode for mode in self.modes if processes_in([mode.g])]
        rate = as_expression(sum(crossing_rate(x, x.beta, x.alpha, form) for x in moved))
        failed = as_expression(sum(mode.probability for mode in self.modes))
        is_bound = self.form == "bound"
        table = RateTable(
            self.name, rate, age_range, failed if self.drift else ZERO, failed if is_bound else ZERO
        )
        count, derivative = table.read()
        count = maximum(count, 0)
        if not is_bound:
            return Law(-count, derivative)
        certain = Root(f"certain failure of '{self.name}'", lambda t: 1 - at_age(count, t), ONE)
        hazard = derivative / maximum(1 - count, 1e-12)
        return Law(log_of_rest(count), hazard, may_fail_at_once=True, corners=(certain.value(),))

    def beta(self, age: Operand) -> Expression:
        if not self._has_own_point(age):
            return super().beta(age)
        when = self._age(age)
        modes = [
            LimitState(f"{mode.name} at {age}", at_age(mode.g, when + NEARLY_ZERO))
            for mode in self.modes
        ]
        beta = on_modes(self.event, modes).beta
        if not equals(when, 0):
            beta = _Checked(beta, self._checks(AgeRange(when)), f"{self.name}.beta({age})")
        return ReliabilityIndex(beta, str(beta), self.name)

    def _checks(self, age_range: AgeRange) -> list[IndexTable]:
        """The tables that check that g never rises.

        A multinormal system is checked mode by mode, which spares an integral at each age.
        """
        if self._dependence != "multinormal":
            return [self._indices(age_range)]
        return [
            IndexTable(mode.name, [mode], "sum", age_range) for mode in self.modes if varies(mode.g)
        ]

    def cdf(self, age: Operand) -> Expression:
        if not self._has_own_point(age):
            return super().cdf(age)
        return FailureProbability(normal_cdf(-self.beta(age)), f"{self.name}.cdf({age})", self.name)

    def log_survival(self, age: Operand) -> Expression:
        if not self._has_own_point(age):
            return super().log_survival(age)
        return apply(LOG_NORMAL_CDF, bounded(self.beta(age)))

    def _has_own_point(self, age: Operand) -> bool:
        """At a single age, one design point is both cheaper and better than a grid."""
        return self.crossings is None and not varies(self._age(age))

    def __repr__(self) -> str:
        if self.crossings is None:
            return f"Ageing({self.name!r})"
        return f"Ageing({self.crossings!r}, form={self.form or 'poisson'!r}, drift={self.drift})"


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

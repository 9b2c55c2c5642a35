"""The law of a life that can end only at the end of each period, as under one load a year."""

from __future__ import annotations

from ...algebra import operation as op
from ...algebra.expression import ONE, Expression, apply
from ...algebra.functions import exp, maximum
from ...algebra.variables import time
from ...errors import ModelError
from ..timegrid.clock import at_age, equals, has_reached, oscillates
from ..timegrid.integrals import Integrals
from ..timegrid.pieces import Span
from ..timegrid.terms import AgeRange, IntegralTerm
from .by_rate import law_of_rate
from .input_errors import NEVER_FAILS
from .law import Law, Steps, annuity

_LAST_TERMS, _FIRST_TERMS = 4, 8  # so many terms of a sum are taken one by one


def law_of_periodic_rate(
    name: str, probability: Expression, period: Expression, age_range: AgeRange
) -> Law:
    """The law if each load fails the structure with a `probability` that changes with age.

    The sum over the loads comes from the integral, by the formula of Euler and Maclaurin.
    """
    if oscillates(probability):
        raise ModelError(
            f"'{name}' oscillates with time, but meets its loads at fixed times. Put in the value "
            "of the season at those times, or give the shocks a rate."
        )
    # A probability of one has no finite hazard, and a table needs a smooth one.
    smooth = law_of_rate(name, -apply(op.LOG1P, -(1 - 1e-9) * probability) / period, age_range)

    def term(age: Expression) -> Expression:
        return period * maximum(at_age(smooth.rate, maximum(age, period)), 0)

    def slope(age: Expression) -> Expression:
        return (term(age + period / 20) - term(age)) * 20

    def end_term(age: Expression) -> Expression:
        return slope(age) / 12 - at_age(smooth.log_survival, age)

    *singles, end = [time - count * period for count in range(_LAST_TERMS + 1)]
    head = term(period) / 2 - slope(period) / 12 + at_age(smooth.log_survival, period)
    rest = head + term(end) / 2 + end_term(maximum(end, period))
    hazard = (
        sum(has_met_a_load(x, period) * term(x) for x in singles)
        + has_met_a_load(end, period) * rest
    )
    return stepped_law(name, -hazard, period, smooth)


def stepped_law(name: str, log_survival: Expression, period: Expression, smooth: Law) -> Law:
    """`log_survival` is right at each multiple of the period, and `smooth` a similar law."""
    steps = Steps(period, log_survival, smooth)
    return Law.stepped(steps, _SumsOverPeriods(name, steps))


class _SumsOverPeriods:
    """The Laplace transforms of a stepped law. The later terms of each sum are an integral."""

    def __init__(self, name: str, steps: Steps) -> None:
        self._name, self._steps = name, steps

    def at(self, rate: Expression) -> tuple[Expression, Expression]:
        period, log_survival = self._steps.period, self._steps.log_survival
        one = annuity(rate, period)
        alive = self._sum(exp(log_survival - rate * time), NEVER_FAILS)
        if equals(rate, 0):
            return ONE, one * alive
        failed = self._sum(-apply(op.EXPM1, log_survival) * exp(-rate * time), None)
        return rate * one * failed, one * alive

    def _sum(self, term: Expression, if_endless: str | None) -> Expression:
        period = self._steps.period
        terms = [at_age(term, count * period) for count in range(_FIRST_TERMS + 1)]
        later = at_age(term, time + (_FIRST_TERMS - 0.5) * period)
        (rest,) = Integrals(
            self._name, [IntegralTerm(later, time)], Span(ONE), if_endless
        ).entries()
        return sum(terms[:-1]) + rest / period + (terms[-1] - terms[-2]) / 24


def has_met_a_load(age: Expression, period: Expression) -> Expression:
    """1 from the end of the first period on, and 0 before."""
    return has_reached(maximum(age, 0), period * (1 - 1e-9))

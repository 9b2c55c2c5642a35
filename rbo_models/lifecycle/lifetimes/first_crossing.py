"""The age at which load processes first cross a limit state that changes with time."""

from __future__ import annotations

from collections.abc import Sequence

from ...algebra.expression import ONE, ZERO, Expression, apply, as_expression
from ...algebra.functions import exp, log, maximum, normal_cdf, normal_pdf
from ...algebra.special import LOG_NORMAL_CDF
from ...numerics.floors import TINY
from ...reliability.corrections.corrected import bounded
from ...reliability.event import Event, first_order, is_corrected, modes_of, single_modes
from ...reliability.form.limit_state import LimitState
from ...reliability.outcrossing.crossings import Crossings, crossing_rate, rate_of, smooth_frequency
from ...reliability.outcrossing.motion import Motion
from ...stochastic.processes import processes_in
from ..timegrid.clock import at_age, varies
from ..timegrid.root import Root
from ..timegrid.terms import AgeRange
from .age_correction import AgeCorrection, event_at
from .hazard_table import RateTable
from .law import Law, log_of_rest
from .lost_sections import staying_failed
from .readings import IndexSlope


def law_of_crossings(
    crossings: Crossings, form: str | None, drift: bool, age_range: AgeRange
) -> Law:
    """The law from the mean number of crossings, which is summed over the modes of a system."""
    if (event := staying_failed(crossings.event)) is not crossings.event:
        crossings = Crossings(event, crossings.form)
    name, events = crossings.name, single_modes(crossings.event)
    factors: list[Expression] = [ONE] * len(events)
    table = _table(crossings, form, drift, age_range, factors)
    if is_corrected(crossings.event):
        factors = [_factor(event, crossings.form, table) for event in events]
        table = _table(crossings, form, drift, age_range, factors)
        table.is_corrected = True
    count, derivative = table.read()
    count = maximum(count, 0)
    if form != "bound":
        return Law(-count, derivative, may_fail_at_once=form is None)
    certain = Root(f"certain failure of '{name}'", lambda t: 1 - at_age(count, t), ONE)
    hazard = derivative / maximum(1 - count, 1e-12)
    return Law(log_of_rest(count), hazard, may_fail_at_once=True, corners=(certain.value(),))


def mode_rates(crossings: Crossings, drift: bool) -> list[Expression]:
    """The first-order rate of each mode, with the crossings that its own movement causes."""
    rates = []
    for mode in modes_of(crossings.event):
        rate, is_whole = _rate(mode, crossings.form, drift)
        falling = normal_pdf(mode.beta) * maximum(-IndexSlope(mode), 0)
        rates.append(rate if is_whole or not varies(mode.g) else rate + falling)
    return rates


def _table(
    crossings: Crossings,
    form: str | None,
    drift: bool,
    age_range: AgeRange,
    factors: Sequence[Expression],
) -> RateTable:
    rates, exposures, initial = [], [], []
    for mode, factor in zip(modes_of(crossings.event), factors, strict=True):
        rate, is_whole = _rate(mode, crossings.form, drift)
        rates.append(factor * rate)
        exposures += [] if is_whole else [factor * mode.probability]
        hazard = -apply(LOG_NORMAL_CDF, bounded(mode.beta))
        if form != "poisson":
            initial.append(factor * (mode.probability if form == "bound" else hazard))
    rate, exposure, first = (as_expression(sum(x)) for x in (rates, exposures, initial))
    return RateTable(crossings.name, rate, age_range, exposure, first)


def _rate(mode: LimitState, form: str, drift: bool) -> tuple[Expression, bool]:
    """The rate of one mode, and whether that is all of its crossings.

    Between two jumps, every structure that a falling limit state reaches fails. A smooth process
    may move away from it meanwhile, so that only about half of them do.
    """
    motion = Motion([mode.g])
    rate = crossing_rate(mode, mode.beta, mode.alpha, form) if motion.processes else ZERO
    if not drift or not varies(mode.g):
        return rate, True
    if not motion.smooth:
        return rate, False
    frequency = smooth_frequency(motion, motion.smooth, mode.alpha, form)
    speed = -IndexSlope(mode) / frequency
    more = normal_pdf(speed) + speed * normal_cdf(speed) - normal_pdf(0.0)
    return maximum(rate + normal_pdf(mode.beta) * frequency * more, 0), True


def _factor(event: Event, form: str, table: RateTable) -> Expression:
    if not is_corrected(event):
        return ONE
    correction = AgeCorrection(event, table, _LogFactor(event, form), is_rate=True)
    return exp(correction.at(first_order(event).beta))


class _LogFactor:
    """The logarithm of the corrected over the first-order rate of a mode, as an `AtAge`."""

    def __init__(self, event: Event, form: str) -> None:
        self._event, self._form = event, form

    def __call__(self, age: Expression) -> tuple[Event, Expression]:
        event = event_at(self._event, age)
        pair = event, first_order(event)
        if processes_in(mode.g for mode in modes_of(event)):
            figures = [rate_of(x, self._form) for x in pair]
        else:
            figures = [x.probability for x in pair]
        return event, log(figures[0] + TINY) - log(figures[1] + TINY)

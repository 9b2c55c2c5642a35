"""Discount rates that change with the calendar, as public bodies use them for long lives."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..algebra.annotations import non_negative
from ..algebra.expression import Constant, Expression, as_expression, as_number
from ..algebra.functions import log, maximum, minimum
from ..algebra.substitute import substitute
from ..algebra.variables import construction_date, time
from ..arguments import warn_of_per_cent
from ..errors import ModelError
from ..numerics.floors import NEGLIGIBLE
from .lifetimes.hazard_table import RateTable
from .timegrid.clock import at_age, has_age, steady, varies
from .timegrid.root import Root
from .timegrid.terms import AgeRange

FORGOTTEN = 25.0
"""A payment whose discount factor is below exp(-FORGOTTEN) has no present value."""


class DiscountSchedule:
    """A continuous rate, given as a formula of `calendar_time` or by the time from which each
    holds.

    `exponent` is its integral up to `time`. It is needed up to the `service_life`.
    """

    def __init__(
        self, given: Mapping[Any, Any] | Expression, service_life: Expression | None
    ) -> None:
        self.corners: tuple[Expression, ...] = ()
        if isinstance(given, Mapping):
            self._from_steps(given)
        else:
            self._from_formula(given, AgeRange(service_life))

    def _from_steps(self, given: Mapping[Any, Any]) -> None:
        what = "a time from which a discount rate holds"
        rates = {as_number(start, what): rate for start, rate in given.items()}
        if min(rates, default=None) != 0:
            raise ModelError(
                "The discount rates must start at the time 0, as in {0: 0.035, 30: 0.03}, where "
                "each key is the time from which its rate holds."
            )
        starts, terms = sorted(rates), []
        for start, end in zip(starts, [*starts[1:], None], strict=True):
            what = f"the discount rate from the time {start:g}"
            warn_of_per_cent(rates[start], what.capitalize(), least=1)
            span = maximum((time if end is None else minimum(time, end)) - start, 0)
            terms.append(non_negative(steady(rates[start], what), what) * span)
        self.exponent, self.first = as_expression(sum(terms)), as_expression(rates[0])
        self.corners = tuple(map(Constant, starts[1:]))
        self.text = ", ".join(f"{rates[start]} from the time {start:g}" for start in starts)

    def _from_formula(self, rate: Expression, times: AgeRange) -> None:
        if has_age(rate):
            raise ModelError(
                f"The discount rate '{rate}' holds rbo.time, which is the age and starts again "
                "after each renewal. Write it with rbo.calendar_time."
            )
        rate = substitute(rate, {construction_date: 0.0})
        self.exponent = RateTable(
            "discounting", non_negative(rate, "the discount rate at some time"), times
        ).read()[0]
        self.first, self.text = at_age(rate, 0.0), f"'{rate}'"


def as_schedule(discount: Any, service_life: Expression | None) -> DiscountSchedule | None:
    """None for a rate that stays the same."""
    changes = isinstance(discount, Expression) and varies(discount)
    return (
        DiscountSchedule(discount, service_life)
        if changes or isinstance(discount, Mapping)
        else None
    )


def fading_time(
    rate: Expression, schedule: DiscountSchedule | None, size: Expression
) -> Expression:
    """The time after which no payment has a present value.

    `size` is a formula of time that grows at least as fast as the payments per unit of time do.
    """
    plain = FORGOTTEN / (rate + NEGLIGIBLE)
    if schedule is None and not varies(size):
        return plain
    exponent = rate * time if schedule is None else schedule.exponent
    excess = FORGOTTEN - exponent + maximum(log(size / at_age(size, plain / FORGOTTEN)), 0)
    message = f"The present values of the life cycle are infinite. {GROWS}"
    end = Root("end of discounting", lambda t: at_age(excess, t), plain, message)
    return maximum(end.value(), NEGLIGIBLE)  # it is zero until its error is reported


GROWS = (
    "A benefit or loss grows as fast as it is discounted, the discount rate falls to zero, or "
    "nothing ends the service. Bound the amount with rbo.minimum, or give a service life."
)

"""Inspections whose outcome depends on the true damage."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from ...algebra.annotations import non_negative, positive
from ...algebra.expression import Constant, Expression, Operand, as_expression, walk
from ...algebra.functions import normal_cdf
from ...algebra.graph import of_kind
from ...algebra.variables import Design, UVariable
from ...errors import ModelError
from ...reliability.event import CompoundEvent
from ...reliability.form.limit_state import LimitState
from ..lifetimes.ageing import Ageing
from ..lifetimes.lifetime import Lifetime
from ..timegrid.clock import at_age, steady, varies

MOST_TIMES = 20


class Finding(LimitState):
    """The event that an inspection at the `age` has found nothing."""

    def __init__(self, name: str, g: Expression, age: Expression) -> None:
        super().__init__(name, g)
        self.age = age


class ConditionInspections:
    """Inspections for `cost` each, which see the damage. A find leads at once to a repair for
    `repair_cost`, after which the structure is as new.

    Give either their `times`, counted from today and in rising order, or their `interval`.
    `detection` is the probability of a find, as a formula of `time`, which is the age, and of the
    random variables of the failure. It may also be a limit state that holds `time`: the damage is
    then found for certain once that g is zero or less.
    """

    name, label = "inspection", "repairs"

    def __init__(
        self,
        *,
        times: Iterable[Operand] | None = None,
        interval: Operand | None = None,
        detection: Any,
        cost: Operand,
        repair_cost: Operand,
    ) -> None:
        if (times is None) == (interval is None):
            raise ModelError(
                "ConditionInspections need either times=, a list of the times of the "
                "inspections, or interval=. Give exactly one of them."
            )
        what = "the interval of the inspections"
        self.interval = None if interval is None else positive(steady(interval, what), what)
        self.times = () if times is None else _checked_times(times)
        self.detection = _checked_detection(detection)
        self.visit_cost = _amount(cost, "the cost of an inspection")
        self.renewal_cost = _amount(repair_cost, "the cost of a repair")
        self._findings: dict[str, LimitState] = {}

    def nothing_found(self, age: Operand, *, detection: Any = None) -> LimitState:
        """The event that an inspection at this age has found nothing, as evidence for `.given`.

        `detection` is that of the past inspection, if it differs from that of the planned ones.
        """
        when = _amount(age, "the age at an inspection")
        past = self.detection if detection is None else _checked_detection(detection)
        finding = _finding(past, when)
        # One inspection is one event, also if it is stated for two causes.
        return self._findings.setdefault(f"{when}: {finding.g}", finding)

    def assumptions(self, is_endless: bool) -> Iterator[str]:
        yield "Each find is repaired at once, which gives a new and independent structure."
        if not isinstance(self.detection, LimitState):
            yield "For a given damage, each inspection finds it independently of the others."
        if is_endless:
            yield "The interval of the inspections counts from today, and from each renewal."
        else:
            yield "The inspections keep their dates, whatever is repaired or rebuilt."

    def __repr__(self) -> str:
        when = f"times={list(self.times)}" if self.interval is None else f"interval={self.interval}"
        return (
            f"ConditionInspections({when}, detection={self.detection}, cost={self.visit_cost}, "
            f"repair_cost={self.renewal_cost})"
        )


def _finding(detection: Expression | LimitState, age: Expression) -> Finding:
    name = f"nothing found at {age}"
    formula = at_age(detection.g if isinstance(detection, LimitState) else detection, age)
    for design in of_kind(Design, walk([formula])):
        raise ModelError(
            f"The finding '{name}' holds the design '{design.name}', but no design can change an "
            "inspection that has been made. Give its probability of detection with the values of "
            "that time, as in nothing_found(age, detection=...)."
        )
    if isinstance(detection, LimitState):
        return Finding(name, -formula, age)
    outcome = UVariable(f"outcome of the inspection at {age} with the detection {formula}")
    return Finding(name, formula - normal_cdf(outcome), age)


def _amount(value: Operand, what: str) -> Expression:
    return non_negative(steady(value, what), what)


def _checked_times(times: Any) -> tuple[Expression, ...]:
    if isinstance(times, str) or not isinstance(times, Iterable):
        raise ModelError(
            f"The times of the inspections must be a list of numbers or designs, not '{times}'. "
            "For inspections at equal steps, give interval=."
        )
    listed = tuple(_amount(x, "the time of an inspection") for x in times)
    if len(listed) > MOST_TIMES:
        raise ModelError(
            f"There are {len(listed)} times of inspection, and the limit is {MOST_TIMES}. Give "
            "interval= in their place."
        )
    fixed = [x.value for x in listed if isinstance(x, Constant)]
    if fixed != sorted(fixed):
        raise ModelError(f"The times of the inspections, {list(listed)}, must rise. Sort them.")
    return listed


def _checked_detection(detection: Any) -> Expression | LimitState:
    if isinstance(detection, Ageing) and detection.crossings is None:
        detection = detection.event
    if isinstance(detection, CompoundEvent | Lifetime):
        raise ModelError(
            f"The detection of the inspections must be a formula or one limit state, not "
            f"'{detection.name}'. For a find in any of several places, give one limit state with "
            "the rbo.minimum of their g."
        )
    if isinstance(detection, LimitState):
        if not varies(detection.g):
            raise ModelError(
                f"The limit state of detection, '{detection.name}', does not hold rbo.time. Write "
                "it as the smallest damage that is found, less the damage at the age rbo.time."
            )
        return detection
    formula = as_expression(detection, "the probability of detection")
    if isinstance(formula, Constant) and not 0 <= formula.value <= 1:
        raise ModelError(
            f"The probability of detection is {formula.value:g}. Give a value from 0 to 1."
        )
    return formula

"""What happens in one cycle, as probabilities and amounts on a lattice of ages.

Events at fixed ages, such as inspections, keep their exact ages.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...algebra.expression import ZERO, Expression
from ...algebra.special import from_scipy
from ...algebra.state import State, evaluate
from ...algebra.variables import construction_date, time
from ...errors import ModelError
from ..cycle import CashFlow, Cycle, EventType, Occasion
from ..lifetimes.cohorts import CohortTable, log_survival_by_date
from ..renewal_equation.discretization import middles
from ..timegrid.clock import equals
from ..timegrid.terms import COINCIDENT

MOST_EVENTS = 5000
_CERTAIN = -700.0


class _FixedEvent(NamedTuple):
    age: float
    order: int
    """Among events of the same age: loads, fixed ends, late repairs, visits, and
    repairs at once.
    """
    event: Occasion
    periods: int = 0
    """How many intervals of the policy the age holds."""
    seen: float = 0.0
    """For a repair, the age at the inspection."""


@dataclass(frozen=True)
class Outcomes:
    """The second axis of each array runs over dates of construction, or has one entry for all.

    `spread` has an entry for each cell of the lattice, and `fixed` one for each fixed event. Along
    their first axis come the probabilities that a cause or a repair ends the cycle, the probability
    that the event takes place, and then the amount of each flow.
    """

    spread: np.ndarray
    fixed: np.ndarray


FAILED, REPAIRED, REACHED, FLOWS = 0, 1, 2, slice(3, None)


class CycleOnLattice:
    """A cycle on `count` cells of the length `step`. `tables` has the laws that need cohorts."""

    def __init__(
        self,
        cycle: Cycle,
        flows: Sequence[CashFlow],
        state: State,
        step: float,
        count: int,
        tables: Mapping[int, CohortTable],
    ) -> None:
        self._cycle, self._flows, self._state = cycle, flows, state
        lattice = step * np.arange(count + 1)
        self._events = _fixed_events(cycle, state, lattice[-1])
        self.ages = np.maximum.accumulate([0.0, *(event.age for event in self._events)])[1:]
        self.periods = np.array([event.periods for event in self._events], dtype=int)
        self.is_visit = np.array([isinstance(x.event, EventType) for x in self._events], dtype=bool)
        self.is_planned = np.array([event.order > 0 for event in self._events], dtype=bool)
        self._grid = np.union1d(lattice, self.ages)
        self._places = np.searchsorted(self._grid, self.ages)
        self._cells = np.searchsorted(self._grid, lattice)
        # A stepped law is read just after each step.
        self._logs = [
            log_survival_by_date(
                law.repaired or law,
                tables.get(place),
                state,
                self._grid * (1 + 1e-9 * law.is_stepped),
            )
            for place, law in enumerate(cycle.laws)
        ]

    def outcomes(self, dates: np.ndarray) -> Outcomes:
        """For structures that are new at these dates."""
        laws, widths = self._cycle.laws, np.diff(self._grid)
        logs = [
            np.maximum(own(dates), -1e12 if x.repaired else _CERTAIN)
            for own, x in zip(self._logs, laws, strict=True)
        ]
        hazards = [
            -np.diff(own) * (not law.is_stepped) for own, law in zip(logs, laws, strict=True)
        ]
        ending = np.zeros((len(dates), len(widths)))
        for own, law in zip(hazards, laws, strict=True):
            ending += 0.0 if law.repaired else own
        jumps = self._jumps(logs, dates)
        smooth, passed = (np.pad(np.cumsum(x, axis=1), ((0, 0), (1, 0))) for x in (-ending, jumps))
        before = np.searchsorted(self._places, np.arange(len(widths)), side="right")
        alive = np.exp(smooth[:, :-1] + passed[:, before]) * from_scipy("exprel")(-ending)
        reached = np.exp(smooth[:, self._places] + passed[:, :-1])
        ended = -reached * np.expm1(jumps)

        def of_kind(event: Occasion) -> np.ndarray:
            return np.array([x.event == event for x in self._events], dtype=bool)

        spread = np.zeros((3 + len(self._flows), len(dates), len(self._cells) - 1))
        spread[FAILED] = self._by_cell(alive * ending)
        fixed = [ended * ~self.is_visit, ended * self.is_visit, reached]
        for row, flow in zip(spread[FLOWS], self._flows, strict=True):
            if isinstance(flow.event, int) or flow.event is EventType.SERVICE:
                measure = hazards[flow.event] if isinstance(flow.event, int) else widths
                amounts = self._value(flow.amount, dates, middles(self._grid))
                row[:] = self._by_cell(alive * measure * amounts)
            chances = reached if flow.event is EventType.VISIT else ended
            is_own = of_kind(flow.event)
            amounts = self._value(flow.amount, dates, self.ages)
            if flow.at_once is not None:
                amounts = np.where(self.ages == 0, self._state.value(flow.at_once), amounts)
            fixed.append(np.where(is_own, chances * amounts, 0.0))
        return Outcomes(spread, np.array(fixed))

    def _by_cell(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values[:, : self._cells[-1]], self._cells[:-1], axis=1)

    def _value(self, formula: Expression, dates: np.ndarray, ages: np.ndarray) -> Any:
        known = {time: ages, construction_date: dates[:, None]}
        return self._state.value(self._cycle.of_age(formula), known)

    def _jumps(self, logs: Sequence[np.ndarray], dates: np.ndarray) -> np.ndarray:
        """The change of the logarithm of survival at each fixed event."""
        jumps, schedule = np.zeros((len(dates), len(self._events))), self._cycle.schedule
        for place, (law, own) in enumerate(zip(self._cycle.laws, logs, strict=True)):
            chosen = [i for i, x in enumerate(self._events) if x.event == place and x.order == 0]
            jumps[:, chosen] = np.diff(own[:, self._places[chosen]], prepend=0.0)
            if law.end is not None:
                jumps[:, [x.event == place and x.order == 1 for x in self._events]] = _CERTAIN
        repairs = [i for i, x in enumerate(self._events) if x.event is EventType.REPAIR]
        if schedule is not None and repairs:
            known = {
                time: np.array([self._events[i].seen for i in repairs]),
                construction_date: dates[:, None],
            }
            with np.errstate(divide="ignore"):
                logs_passing = np.log1p(-np.clip(self._state.value(schedule.chance, known), 0, 1))
            jumps[:, repairs] = np.maximum(logs_passing, _CERTAIN)
        return jumps


def _fixed_events(cycle: Cycle, state: State, last: float) -> list[_FixedEvent]:
    """In their order. The first visit after the `last` age is among them."""

    def times(first: float, period: float, last: float, what: str) -> list[float]:
        if not (count := (last - first) / period + 1e-9) < MOST_EVENTS:
            raise ModelError(
                f"More than {MOST_EVENTS:,} {what} count in '{cycle.name}'. Check the unit of "
                "time, make their interval longer, or give a shorter service_life."
            )
        return (first + period * np.arange(math.floor(count) + 1)).tolist()

    events = []
    for place, law in enumerate(cycle.laws):
        if law.steps is not None:
            period, offset = evaluate([law.steps.period, law.steps.offset], {}, state)
            first = period * (math.floor(offset / period * (1 + 1e-12)) + 1) - offset
            events += [_FixedEvent(x, 0, place) for x in times(first, period, last, "loads")]
        elif law.may_fail_at_once:
            events.append(_FixedEvent(0.0, 0, place))
        if law.end is not None and (end := state.value(law.end)) <= last * (1 + COINCIDENT):
            events.append(_FixedEvent(end, 1, place))
    if (schedule := cycle.schedule) is not None:
        first, period, delay = evaluate(
            [schedule.first, schedule.period, ZERO if schedule.delay is None else schedule.delay],
            {},
            state,
        )
        until = first if equals(schedule.chance, 1) else last + period
        for count, age in enumerate(times(first, period, until, "inspections"), int(first > 0)):
            events.append(_FixedEvent(age, 3, EventType.VISIT, count))
            events.append(_FixedEvent(age + delay, 2 if delay else 4, EventType.REPAIR, count, age))
    return sorted(events, key=lambda event: (float(f"{event.age:.11g}"), event.order))

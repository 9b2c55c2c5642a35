"""The present values over the whole service, on one lattice."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...algebra.expression import ONE, Expression
from ...algebra.graph import formula_inputs
from ...algebra.state import State
from ...errors import ModelError
from ..cycle import CashFlow, Cycle, EventType
from ..lifetimes.cohorts import CohortTable, DatedLaw, needs_cohorts
from ..lifetimes.law import Law
from ..timegrid.along import values_along
from ..timegrid.clock import has_age, has_calendar
from ..timegrid.terms import COINCIDENT
from .outcomes import MOST_EVENTS
from .sequence import MOST_CELLS, MOST_DATED_CELLS, CycleSequence, Payments

_DEPTH = 0.8  # the share of the horizon of discounting that an endless service is followed for
_LIKELY = 1e-7  # a less likely visit makes no jump in the totals that is worth a limit


class ServiceTotals(NamedTuple):
    values: np.ndarray
    late: np.ndarray
    """The part of the values that comes from the last tenth of the time."""
    edges: np.ndarray
    """For the last visit that takes place and the first that does not: how many intervals its time
    holds, and the rest of that time. The number is zero if there is no such visit."""
    visits: int


class Service:
    """Cycles up to the `horizon`. If it `is_endless`, that is where discounting ends all interest.

    `block` is the interval after which the structure is replaced whatever its age.
    """

    def __init__(
        self,
        cycle: Cycle,
        first: Cycle | None,
        flows: Sequence[CashFlow],
        rebuild: bool,
        pause: Law | None,
        horizon: Expression | None,
        block: Expression | None,
    ) -> None:
        self.cycle, self.flows, self.block, self.is_endless = cycle, flows, block, horizon is None
        self.horizon = _DEPTH * cycle.fading if horizon is None else horizon
        self.interval = cycle.schedule.period if cycle.schedule else block
        own, weights = zip(*map(_without_trend, flows), strict=True)
        self._weights = [cycle.discount_factor * weight for weight in weights]
        amounts = [x.amount for x in own] + ([cycle.schedule.chance] if cycle.schedule else [])
        self.formulas = [*amounts, *self._weights]
        _refuse_dated_lifetimes(self.formulas, cycle.name)
        laws = [law.repaired or law for law in cycle.laws]
        self.dated_laws = {i: DatedLaw(law) for i, law in enumerate(laws) if needs_cohorts(law)}
        is_dated = has_calendar([*amounts, *(law.log_survival for law in laws)])
        self._sequence = CycleSequence(cycle, first, own, rebuild, pause, is_dated)

    def expressions(self) -> list[Expression]:
        """All that the totals depend on."""
        parts = [self.cycle, self._sequence.first, self._sequence.pause]
        others = [self.horizon, self.block, *(flow.at_once for flow in self.flows)]
        return [
            *self.formulas,
            *(x for x in others if x is not None),
            *(x for part in parts if part is not None for x in part.expressions()),
        ]

    def is_affordable(self, state: State, fineness: int) -> bool:
        horizon, sequence = float(state.value(self.horizon)), self._sequence
        length = horizon if self.block is None else min(float(state.value(self.block)), horizon)
        count = len(sequence.lattice(state, length, fineness, self.is_endless)[1])
        if not sequence.is_dated:
            return count <= MOST_CELLS
        return count * math.sqrt(horizon / length) <= MOST_DATED_CELLS + 3

    def totals(
        self, state: State, fineness: int, tables: Mapping[int, CohortTable]
    ) -> ServiceTotals:
        horizon = float(state.value(self.horizon))
        times, amounts, events = [], [], []
        for start, count, found in self._stretches(state, horizon, fineness, tables):
            middles = found.step * (np.arange(found.spread.shape[1]) + 0.5)
            times += [start + middles, start + found.times[found.paid]]
            amounts += [found.spread, found.fixed[:, found.paid]]
            if self.block is None or start + state.value(self.block) >= horizon:
                events.append(
                    [start + found.times, count + found.periods, found.paid, found.reached]
                )
        if self.block is not None:
            periods = 1 + np.arange(count + 1)
            dates = periods * state.value(self.block)
            events.append([dates, periods, periods <= count, np.ones(count + 1)])
            times.append(dates[:-1])
            amounts.append(np.outer(self._replacement_costs(state), np.ones(count)))
        when = np.concatenate(times)
        weights = values_along(state, self._weights, np.append(when, horizon))
        # The last cells may reach beyond the end, where an amount need not be defined.
        weights = np.where(
            np.isnan(weights[:, :-1]) & (when > horizon), weights[:, -1:], weights[:, :-1]
        )
        values = np.hstack(amounts) * weights
        late = values[:, when > 0.9 * horizon].sum(axis=1)
        return ServiceTotals(
            values.sum(axis=1), late, *self._edges(state, horizon, *np.hstack(events))
        )

    def _replacement_costs(self, state: State) -> list[float]:
        flows = self._sequence.flows
        return [state.value(x.amount) if x.event is EventType.REPAIR else 0.0 for x in flows]

    def _stretches(
        self, state: State, horizon: float, fineness: int, tables: Mapping[int, CohortTable]
    ) -> Iterator[tuple[float, int, Payments]]:
        """The start of each block, its number and its payments. Without blocks there is one."""
        sequence = self._sequence
        if self.block is None:
            yield 0.0, 0, sequence.payments(state, 0.0, horizon, fineness, tables, self.is_endless)
            return
        block, whole = float(state.value(self.block)), None
        blocks = math.ceil(horizon / block * (1 - COINCIDENT))
        if blocks > MOST_EVENTS:
            raise ModelError(
                f"More than {MOST_EVENTS:,} block replacements count in '{self.cycle.name}'. Check "
                "the unit of time, make their interval longer, or give a shorter service_life."
            )
        for count in range(blocks):
            start = count * block
            length = block if count < blocks - 1 or self.is_endless else horizon - start
            found = whole if length == block else None
            if found is None:
                found = sequence.payments(state, start, length, fineness, tables)
            whole = found if count and not sequence.is_dated else None
            yield start, count, found

    def _edges(self, state: State, horizon: float, *events: np.ndarray) -> tuple[np.ndarray, int]:
        times, periods, paid, reached = events
        edges, counts = np.zeros((2, 2)), (periods > 0) & (reached > _LIKELY)
        if self.interval is None or self.is_endless:
            return edges, 0
        rests = times - periods * state.value(self.interval)
        apart = np.abs(times - horizon) / np.maximum(periods, 1)
        for row, side in zip(edges, (counts & (paid > 0), counts & (paid == 0)), strict=True):
            if side.any():
                nearest = np.flatnonzero(side)[np.argmin(apart[side])]
                row[:] = periods[nearest], rests[nearest]
        return edges, int(np.sum(counts & (paid > 0)))


def _without_trend(flow: CashFlow) -> tuple[CashFlow, Expression]:
    """An amount that depends on the calendar alone becomes a weight of time, as discounting is."""
    if has_calendar([flow.amount]) and not has_age(flow.amount) and flow.at_once is None:
        return replace(flow, amount=ONE), flow.amount
    return flow, ONE


def _refuse_dated_lifetimes(formulas: Sequence[Expression], name: str) -> None:
    for node in formula_inputs(formulas):
        if node.operands and has_calendar([node]):
            raise ModelError(
                f"In '{name}', an amount or a probability of repair holds '{node}', which depends "
                "on rbo.calendar_time. Only causes may do so through a lifetime or a limit state. "
                "Write it as a plain formula."
            )

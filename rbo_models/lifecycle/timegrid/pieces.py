"""A span of ages, cut wherever an integrand has a corner or a jump."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi
import numpy as np

from ...algebra.expression import Constant, Expression
from ...algebra.program import Program
from ...algebra.state import State, evaluate
from ...algebra.variables import time
from .along import values_along
from .clock import equals
from .lobatto import Panels
from .terms import COINCIDENT, Moment, Schedule

MOST_VISITS = 2000
_SCAN = np.append(0.0, 2.0 ** np.arange(-40, 80))

Integrands = Callable[[State, np.ndarray], tuple[np.ndarray, np.ndarray]]
BreakAge = tuple[int, int]
"""An age, given as the position of one of a span's `base_ages` and a number of periods after it."""

_ZERO, _FIRST, _PERIOD, _END, _CORNERS = range(5)


@dataclass(frozen=True, eq=False)
class Span:
    """The ages from zero to the `end`, if there is one.

    `envelope` is an upper bound of the share of the integrals that lies beyond each age.
    """

    envelope: Expression
    corners: tuple[Expression, ...] = ()
    end: Expression | None = None
    schedule: Schedule | None = None

    @cached_property
    def base_ages(self) -> list[Expression]:
        zero, schedule = Constant(0.0), self.schedule
        visits = [schedule.first, schedule.period] if schedule else [zero, zero]
        return [zero, *visits, zero if self.end is None else self.end, *self.corners]

    def expressions(self) -> list[Expression]:
        return self.base_ages + ([self.schedule.chance, self.envelope] if self.schedule else [])

    @property
    def ends_at_first_visit(self) -> bool:
        return self.schedule is not None and equals(self.schedule.chance, 1)

    def pieces(self, state: State, integrands: Integrands, before: Pieces | None) -> Pieces:
        """The pieces at a design.

        Their number stays as it was `before`, if that is still enough.
        """
        base_ages = np.array(evaluate(self.base_ages, {}, state), dtype=float)
        end = math.inf if self.end is None else base_ages[_END]
        passing, left_out = self._visits(state, base_ages, end, before)
        is_closed = len(passing) > 0 and self.ends_at_first_visit
        cuts = _cuts(base_ages, len(passing), base_ages[_FIRST] if is_closed else end)
        cuts += [(_END, 0)] * (self.end is not None and not is_closed)

        endless = np.zeros(len(integrands(state, np.empty(0))[0]), dtype=bool)
        kept = before.tail if before else 0.0
        if is_closed or self.end is not None:
            tail = 0.0
        elif self.schedule:
            # Nothing lies beyond the last visit now, but the tail keeps the sums complete if the
            # period shrinks.
            tail = 4 * _age(cuts[-1], base_ages)
            tail = tail and (kept or tail)
        else:
            tail, endless = _open_tail(*integrands(state, _SCAN), kept)
        return Pieces(self, tuple(cuts), base_ages, passing, tail, left_out, endless)

    def _visits(
        self, state: State, base_ages: np.ndarray, end: float, before: Pieces | None
    ) -> tuple[np.ndarray, float]:
        """The probability that the cycle goes on after each visit that counts, and the weight of
        all later visits.
        """
        if self.schedule is None:
            return np.empty(0), 0.0
        ages = base_ages[_FIRST] + base_ages[_PERIOD] * np.arange(MOST_VISITS)
        ages = ages[ages < end * (1 - COINCIDENT)][: 1 if self.ends_at_first_visit else None]
        for size in (32, MOST_VISITS):
            formulas = [self.schedule.chance, self.envelope]
            chance, envelope = values_along(state, formulas, ages[:size])
            with np.errstate(all="ignore"):
                left = np.cumprod(1 - np.clip(chance, 0, 1)) * envelope
            if len(ages) <= size or not left[-1] > 1e-14:
                break
        count = min(int(np.sum(left > 1e-14)) + 1, len(left))
        kept = len(before.passing) if before else 0
        if 0 < kept <= min(2 * count + 2, len(left)) and left[kept - 1] <= 1e-11:
            count = kept
        is_whole = count == len(ages) < MOST_VISITS
        return 1 - chance[:count], 0.0 if is_whole else float(left[count - 1])


@dataclass(frozen=True, eq=False)
class Pieces:
    """The pieces between `cuts`, and a last one of length `tail` if that is not zero.

    Where two cuts change places during a solve, a piece gets a negative length, and the
    integral over all of them stays right.
    """

    span: Span
    cuts: tuple[BreakAge, ...]
    base_ages: np.ndarray
    passing: np.ndarray
    tail: float
    left_out: float
    endless: np.ndarray
    """For each integral, whether it has no finite value."""

    def layout(self) -> Hashable:
        return self.cuts, bool(self.tail)

    @cached_property
    def edges(self) -> np.ndarray:
        ages = [_age(cut, self.base_ages) for cut in self.cuts]
        return np.array(ages + [ages[-1] + self.tail] * bool(self.tail))

    @cached_property
    def visits(self) -> list[int]:
        """Which edges are visits."""
        return [index for index, (base, _) in enumerate(self.cuts) if base == _FIRST]

    @cached_property
    def _passed(self) -> list[int]:
        """The number of visits up to and with each cut."""
        return np.cumsum([base == _FIRST for base, _ in self.cuts]).tolist()

    @cached_property
    def reached(self) -> np.ndarray:
        """The chance that no visit has ended the cycle by the start of each piece."""
        return np.cumprod(np.append(1.0, self.passing))[self._passed]

    def visits_reached(self) -> np.ndarray:
        ages, reached = self.moments().get(Moment.VISITS, (np.empty(0), np.empty(0)))
        return ages[reached > 1e-14]

    def first_counts(self) -> list[int]:
        """A number of panels for each piece to start from."""
        counts = [3] + [1] * (len(self.edges) - 2)
        if self.tail and not self.visits:
            counts[-1] = 40 if self.endless.any() else 5
        return counts

    def ages(self, panels: Panels) -> np.ndarray:
        starts, lengths = self.edges[panels.piece], np.diff(self.edges)[panels.piece]
        return starts[:, None] + lengths[:, None] * panels.fractions()

    def moments(self) -> dict[Moment, tuple[Any, Any]]:
        """For each kind of moment, its ages and the probabilities that no visit has ended the cycle
        before.
        """
        return self._moments(self.edges, self.reached)

    def _moments(self, edges: Any, reached: Any) -> dict[Moment, tuple[Any, Any]]:
        places = {Moment.START: ([0], [0])}
        if self.visits:
            places[Moment.VISITS] = (self.visits, [index - 1 for index in self.visits])
        if self.cuts[-1][0] == _END:
            places[Moment.END] = ([len(self.cuts) - 1], [len(self.cuts) - 1])
        return {moment: (edges[at], reached[piece]) for moment, (at, piece) in places.items()}

    def lower(self, program: Program, tail: casadi.SX) -> tuple[Any, Any, dict[Moment, Any]]:
        """The edges, `reached` and the moments in a program."""
        span = self.span
        used = {base for base, _ in self.cuts} | {_PERIOD}
        base_ages = {index: program.lower(span.base_ages[index]) for index in sorted(used)}
        ages = [_age(cut, base_ages) for cut in self.cuts]
        edges = casadi.vcat(ages + [ages[-1] + tail] * bool(self.tail))
        reached = [casadi.SX(1)]
        if span.schedule and self.visits:
            chances = program.lower(span.schedule.chance, {time: edges[self.visits]})
            for chance in casadi.vertsplit(chances * casadi.DM.ones(len(self.visits))):
                reached.append(reached[-1] * (1 - chance))
        by_piece = casadi.vcat(reached)[self._passed, 0]
        return edges, by_piece, self._moments(edges, by_piece)


def _age(cut: BreakAge, base_ages: Any) -> Any:
    base, periods = cut
    return base_ages[base] + periods * base_ages[_PERIOD] if periods else base_ages[base]


def _cuts(base_ages: np.ndarray, visits: int, last: float) -> list[BreakAge]:
    """Age zero, the visits, and the corners before the `last` age, in order."""
    cuts = [(_FIRST, index) for index in range(visits)]
    cuts += [(i, 0) for i in range(_CORNERS, len(base_ages)) if 0 < base_ages[i] < last]
    return [(_ZERO, 0), *sorted(cuts, key=lambda cut: _age(cut, base_ages))]


def _open_tail(weights: np.ndarray, measures: np.ndarray, kept: float) -> tuple[float, np.ndarray]:
    """The length of the last piece of a span without an end, and which integrals are infinite.

    The length `kept` from the last design stays while it is long enough, and not far too long.
    """
    needed, finite, endless = _reach(weights, measures)
    return kept if needed <= kept <= min(64 * needed, finite) else min(4 * needed, finite), endless


def _reach(weights: np.ndarray, measures: np.ndarray) -> tuple[float, float, np.ndarray]:
    """From a scan over all ages: the age beyond which nothing counts, the age up to which the
    numbers stay finite, and which integrals are infinite.
    """
    with np.errstate(all="ignore"):
        sizes, rises = np.abs(weights), np.abs(np.diff(measures))
        most = np.maximum(sizes[:, :-1], sizes[:, 1:]) * rises
        least = np.minimum(sizes[:, :-1], sizes[:, 1:]) * rises
        is_valid = np.logical_and.accumulate(np.isfinite(most), axis=1)
        total = np.where(is_valid, least, 0.0).sum(axis=1, keepdims=True)
        counts = is_valid & (most > 1e-10 * total + 1e-60)
    last = np.where(counts, np.arange(1, len(_SCAN)), 0).max(axis=1)
    # An integral is infinite if it still grows where the scan ends, or where the numbers overflow.
    at_last = np.take_along_axis(sizes, last[:, None], axis=1)[:, 0]
    has_grown = at_last > 1e6 * np.median(sizes[:, :8], axis=1)
    endless = (last == len(_SCAN) - 1) | ((last == is_valid.sum(axis=1)) & has_grown)
    needed, valid = last.max(initial=0), is_valid.sum(axis=1).min(initial=len(_SCAN) - 1)
    has_faded = valid > needed or np.all(least[:, valid - 1] <= 1e-10 * total[:, 0] + 1e-60)
    return float(_SCAN[needed] or 1.0), _SCAN[valid] if has_faded else math.inf, endless

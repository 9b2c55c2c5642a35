"""The index of a lifetime with evidence at all ages, as a shift of that of a simpler event.

Evidence can rule out failure up to some age, after which the probability sets in at once. So the
shift is interpolated over the age, between knots that crowd where it changes fast.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import casadi
import numpy as np

from ...algebra.blocks import Blocks
from ...algebra.entry import ColumnImplicit, Entry
from ...algebra.expression import Expression, as_expression
from ...algebra.functions import log, maximum, minimum
from ...algebra.program import Program
from ...algebra.roles import HoldsChoice
from ...algebra.special import from_scipy
from ...algebra.state import State, failed_checks
from ...algebra.variables import time
from ...numerics.beta_ranges import REMOTE_BETA, UNDERFLOW_BETA
from ...numerics.floors import HESSIAN_FLOOR
from ...reliability.corrections.correction import Correction, Measurement, Reiteration
from ...reliability.corrections.refit_tolerance import RefitTolerance
from ...reliability.event import Event, evidence_of
from ..timegrid.clock import OverTime
from .age_correction import AgeCorrection, AgeProbe, AtAge, general_notes, spread_ages, trouble_at
from .table import AgeTable

_KNOTS, _FIRST_KNOTS = 28, 12
_LEAST_INDEX, _MOST_INDEX = -4.0, 7.0  # the shift is held constant beyond these
_FLOOR = 1e-4  # this share of the simpler event's probability is added, to keep the shift finite
_KEPT = 0.25  # the knots stay while no index moves by more
_NOTICEABLE_ERROR, _MOST_ERROR = 0.05, 0.3  # in the logarithm of the probability


def correction_over_age(
    event: Event, table: AgeTable, at_age: AtAge, index: Expression
) -> Expression:
    """The shift of the table's `index` to that of the event, as a formula of `time`."""
    if evidence_of(event):
        return EvidenceCorrection(event, table, at_age).over_time()
    return AgeCorrection(event, table, at_age).at(index)


class _Knots(OverTime["_KnotAges"]):
    def __init__(self, table: AgeTable, probe: AgeProbe, uses: Sequence[Expression]) -> None:
        self.name, self.table, self.probe, self.operands = table.name, table, probe, (table, *uses)

    def begin(self) -> _KnotAges:
        return _KnotAges(self)


class _KnotAges(ColumnImplicit, HoldsChoice):
    """Its values are the logarithms of the `ages`. `states` are those in which they were chosen."""

    def __init__(self, source: _Knots) -> None:
        self.source, self.ages, self._chosen_at = source, np.empty(0), np.empty(0)
        self.states: list[State] = []

    def inner_solve(self, state: State, global_search: bool) -> None:
        table = state.implicit(self.source.table)
        places, ages = range(len(self.source.table.modes)), table.grid.ages
        indices = np.nan_to_num(table.least_indices(places), nan=UNDERFLOW_BETA)
        low = max(indices.min(), _LEAST_INDEX)
        high = min(max(indices.max(), low), max(_MOST_INDEX, low + 2))
        if len(self.ages):
            self.indices = np.interp(self.values, np.log(ages), indices)
            moved = np.abs(np.append(self.indices, [low, high]) - self._chosen_at).max()
            if not global_search or (moved <= _KEPT and self.states):
                return
        first = spread_ages(ages, indices, low, high, _FIRST_KNOTS if global_search else _KNOTS)
        self.ages, self.states = self._refined(first, state) if global_search else (first, [])
        self.values = np.log(self.ages)
        self.indices = np.interp(self.values, np.log(ages), indices)
        self._chosen_at = np.append(self.indices, [low, high])

    def _refined(self, first: np.ndarray, state: State) -> tuple[np.ndarray, list[State]]:
        probe, logs = self.source.probe, np.log(first)
        states = [probe.solved(state, age) for age in first]
        while len(logs) < _KNOTS:
            place = int(
                np.argmax(_errors(logs, *_measured(probe, states, logs)) + 1e-6 * np.diff(logs))
            )
            logs = np.insert(logs, place + 1, logs[place : place + 2].mean())
            states.insert(place + 1, probe.solved(state, float(np.exp(logs[place + 1]))))
        return np.exp(logs), states

    def choice(self) -> Hashable:
        return self.ages.tobytes()

    def blocks(self) -> Blocks:
        return {"knots": self.values}

    def lower(self, program: Program) -> casadi.SX:
        return program.constants("knots")


class EvidenceCorrection(Correction, OverTime[Reiteration]):
    """Its nodes are the shifts at the knots, and then their slopes by the logarithm of the age."""

    step, noise = 0.05, 1e-3
    refit = RefitTolerance(2e-3, 0.02)
    gradient_refit = RefitTolerance(0.01, 0.1)

    def __init__(self, event: Event, table: AgeTable, at_age: AtAge) -> None:
        evidence = evidence_of(event)
        assert evidence is not None
        self.at_age, self._probe = at_age, AgeProbe(at_age)
        self.anchors = _Knots(table, self._probe, evidence.formulas)
        super().__init__(event.name, [], [self.anchors])
        self.what = f"updating of '{event.name}' over age"
        table.is_corrected = True

    def over_time(self) -> Expression:
        """The piecewise cubic through the knots."""
        age, total = log(time + HESSIAN_FLOOR), as_expression(Entry(self, 0))
        knots = [Entry(self.anchors, place) for place in range(_KNOTS)]
        nodes = [Entry(self, place) for place in range(2 * _KNOTS)]
        for place in range(_KNOTS - 1):
            width = knots[place + 1] - knots[place]
            share = minimum(maximum((age - knots[place]) / width, 0.0), 1.0)
            rest, (before, after) = 1 - share, nodes[_KNOTS + place : _KNOTS + place + 2]
            rise = (nodes[place + 1] - nodes[place]) * share * (1 + 2 * rest)
            total = total + share * (rise + width * rest * (before * rest - after * share))
        return total

    def node_count(self, state: State) -> int:
        return 2 * _KNOTS

    def indices(self, state: State) -> np.ndarray:
        return state.implicit(self.anchors).indices[None]

    def measure(self, state: State) -> Measurement:
        knots = state.implicit(self.anchors)
        states = knots.states
        if any(states[0].values[x] != state.values[x] for x in self.inputs):
            states = [self._probe.solved(state, age) for age in knots.ages]
        for age, index, own in zip(knots.ages, knots.indices, states, strict=True):
            if trouble := trouble_at(age, index, failed_checks(own)):
                return Measurement(0.0, trouble=trouble)
        indices, shifts = _measured(self._probe, states, knots.values)
        error = float(_errors(knots.values, indices, shifts).max())
        uneven = (
            f"The {self.what} changes abruptly, so its probability may be off by {error:.0%} "
            "between the ages at which it was measured. If g holds several ways to fail, make them "
            "the modes of a system."
        )
        return Measurement(
            _with_slopes(knots.values, shifts),
            f"measured at {_KNOTS} ages, and interpolated to within {error:.1%}",
            trouble=uneven if error > _MOST_ERROR else None,
            notes=[uneven] * (error > _NOTICEABLE_ERROR) + general_notes(states[-1:]),
            details={"ages": _KNOTS, "misfit": error},
            has_derivatives=(indices + shifts).min() < REMOTE_BETA,
            setup=states,
        )

    def nearby(self, centre: State, measured: Measurement, states: Sequence[State]) -> np.ndarray:
        logs = centre.implicit(self.anchors).values
        found = [_measured(self._probe, measured.setup, logs, state)[1] for state in states]
        return np.array([_with_slopes(logs, shifts) for shifts in found])


def _measured(
    probe: AgeProbe, states: Sequence[State], logs: np.ndarray, nearby: State | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The simpler event's index at each knot, and the shift. Gaps are filled from both sides."""
    rows = [probe.read_nearby(x, nearby) if nearby else probe.read(x) for x in states]
    indices, shifts = np.transpose(rows)
    indices = np.nan_to_num(indices).clip(-UNDERFLOW_BETA, UNDERFLOW_BETA)
    log_cdf, updated = from_scipy("log_ndtr"), indices + shifts
    floored = np.logaddexp(log_cdf(-updated), np.log(_FLOOR) + log_cdf(-indices) + log_cdf(updated))
    shifts = np.where(updated > -3, -from_scipy("ndtri_exp")(floored) - indices, shifts)
    is_known = np.isfinite(shifts) & np.array([not failed_checks(own) for own in states])
    if not is_known.any():
        return indices, np.zeros(len(logs))
    return indices, np.interp(logs, logs[is_known], shifts[is_known])


def _errors(logs: np.ndarray, indices: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """For each interval, an estimate of the interpolation's error in the probability's logarithm.

    It counts less where the probability is still far below that of the simpler event.
    """
    widths, updated = np.diff(logs), indices + shifts
    bends = np.abs(np.diff(np.diff(shifts) / widths)) / (widths[1:] + widths[:-1])
    in_index = np.maximum(np.append(bends, 0.0), np.append(0.0, bends)) * widths**2 / 16
    in_index = np.minimum(in_index, np.abs(np.diff(updated)) / 2)
    log_cdf = from_scipy("log_ndtr")
    shares = np.exp(np.minimum(log_cdf(-updated) - log_cdf(-indices), 0.0))
    shares /= shares.max()
    weights = np.minimum(10 * shares[1:], 1.0) * (updated[1:] < _MOST_INDEX)
    return in_index * (1 + np.maximum(updated[1:], 0.0)) * weights


def _with_slopes(logs: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """The slopes are those of a cubic that does not overshoot between the knots."""
    from scipy.interpolate import PchipInterpolator

    return np.append(shifts, PchipInterpolator(logs, shifts)(logs, 1))

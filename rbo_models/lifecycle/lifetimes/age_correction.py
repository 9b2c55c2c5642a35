"""Corrections of a first-order figure over all ages, by SORM or by sampling.

The correction is measured at some ages, and a smooth function of the first-order index is fitted
to it. As a function of that index, it changes far less with the design than at a fixed age. The
fit also evens out the noise of sampling, which would spoil a density.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence

import casadi
import numpy as np

from ...algebra.blocks import Blocks
from ...algebra.entry import ColumnImplicit, Entry
from ...algebra.expression import Expression, as_expression, walk
from ...algebra.functions import exp, maximum, minimum
from ...algebra.graph import sources_by_depth
from ...algebra.implicit import Check
from ...algebra.program import Program
from ...algebra.roles import HoldsChoice
from ...algebra.state import State, evaluate, failed_checks
from ...algebra.variables import Parameter, time
from ...errors import ModelError
from ...numerics.beta_ranges import REMOTE_BETA, UNDERFLOW_BETA
from ...reliability.corrections.corrected import bounded
from ...reliability.corrections.correction import Correction, Measurement, Reiteration
from ...reliability.corrections.refit_tolerance import RefitTolerance
from ...reliability.corrections.sampled import shifting_first_order
from ...reliability.event import Event, first_order, is_corrected, modes_of, on_modes
from ...reliability.form.limit_state import LimitState
from ...stochastic.processes import processes_in
from ..timegrid.clock import OverTime, at_age, varies
from .table import AgeTable

_COEFFICIENTS, _AGES = 12, 15
_LEAST_INDEX, _MOST_INDEX = -3.0, 6.0  # the correction is held constant beyond these
_DECISIVE = (-1.5, 5.0)  # between these indices, a correction that cannot be measured is an error
_WIDTH = 0.7  # of a bell of the basis, in spacings
_SMOOTHING = 0.02
_NOTICEABLE_MISFIT, _MOST_MISFIT = 0.05, 0.3

AtAge = Callable[[Expression], tuple[Event, Expression]]
"""For an age: the corrected event, and the amount of the correction."""


class _Anchors(OverTime["_AnchorAges"]):
    """The ages at which a correction is measured, spread over the indices of a table's modes."""

    def __init__(self, table: AgeTable, modes: Sequence[LimitState]) -> None:
        self.name, self.table, self.operands = table.name, table, (table,)
        self.places = [table.modes.index(mode) for mode in modes]

    def begin(self) -> _AnchorAges:
        return _AnchorAges(self)


class _AnchorAges(ColumnImplicit, HoldsChoice):
    """Its values are the index at the first bell of the basis, and the spacing of the bells."""

    def __init__(self, source: _Anchors) -> None:
        self.source, self.ages, self._chosen_at = source, np.empty(0), np.empty(0)

    def inner_solve(self, state: State, global_search: bool) -> None:
        table = state.implicit(self.source.table)
        indices = table.least_indices(self.source.places)
        indices, logs = np.nan_to_num(indices, nan=UNDERFLOW_BETA), np.log(table.grid.ages)
        low = max(indices.min(), _LEAST_INDEX)
        high = min(max(indices.max(), low), max(_MOST_INDEX, low + 2))
        if len(self.ages):
            self.indices = np.interp(np.log(self.ages), logs, indices)
            moved = np.abs(np.append(self.indices, [low, high]) - self._chosen_at).max()
            if not global_search or moved <= self.values[1] / 2:
                return
        self.ages = spread_ages(table.grid.ages, indices, low, high, _AGES)
        self.indices = np.interp(np.log(self.ages), logs, indices)
        self._chosen_at = np.append(self.indices, [low, high])
        spacing = max((high - low) / (_COEFFICIENTS - 3), 0.2)
        self.values = np.array([(low + high - spacing * (_COEFFICIENTS - 1)) / 2, spacing])

    def choice(self) -> Hashable:
        return self.ages.tobytes()

    def blocks(self) -> Blocks:
        return {"basis": self.values}

    def lower(self, program: Program) -> casadi.SX:
        return program.constants("basis")


def spread_ages(
    ages: np.ndarray, indices: np.ndarray, low: float, high: float, count: int
) -> np.ndarray:
    """Ages that are equally spaced along the way that the index goes between `low` and `high`."""
    nodes = np.arange(len(ages))
    fine = np.linspace(0, nodes[-1], 64 * len(nodes))
    along = np.clip(np.interp(fine, nodes, indices), low, high)
    way = np.append(0.0, np.cumsum(np.abs(np.diff(along))))
    way = way if way[-1] > 1e-6 else fine
    return np.interp(
        np.interp(way[-1] * np.linspace(1e-4, 1 - 1e-4, count), way, fine), nodes, ages
    )


class AgeProbe:
    """Measures the first-order index and its correction at single ages, in states of their own."""

    def __init__(self, at_age: AtAge) -> None:
        self._age = Parameter("age", 1.0)
        corrected, self._amount = at_age(self._age)
        self._index = first_order(corrected).beta
        self._layers = sources_by_depth(walk([self._index, self._amount]))

    def solved(self, state: State, age: float) -> State:
        own = State({**state.values, self._age: age})
        own.inner_solve(self._layers, global_search=True)
        return own

    def read(self, own: State) -> list[float]:
        """The first-order index and the amount of the correction."""
        return evaluate([self._index, self._amount], {}, own)

    def read_nearby(self, own: State, state: State) -> list[float]:
        """The same at the age of `own` and at the design of `state`, which is close by."""
        moved = own.copy(state.values)
        moved.inner_solve(self._layers, global_search=False)
        return self.read(moved)


class AgeCorrection(Correction, OverTime[Reiteration]):
    """The correction of an `event`, whose modes the `table` follows, at all ages.

    Its nodes are the coefficients of a basis of bells, which is fitted with a penalty on curvature.
    """

    step, noise = 0.05, 1e-3
    refit = RefitTolerance(2e-3, 0.02)
    gradient_refit = RefitTolerance(0.01, 0.1)

    def __init__(self, event: Event, table: AgeTable, at_age: AtAge, is_rate: bool = False) -> None:
        self.anchors, self.at_age = _Anchors(table, modes_of(first_order(event))), at_age
        super().__init__(event.name, [], [self.anchors])
        self.what, self.is_rate = f"correction of '{event.name}' over age", is_rate
        self.safe_side = 1.0 if is_rate else -1.0
        self._probe = AgeProbe(at_age)
        table.is_corrected = True

    def at(self, index: Expression) -> Expression:
        """The correction where the first-order index has this value."""
        bells = _bells((index - Entry(self.anchors, 0)) / Entry(self.anchors, 1))
        weighted = sum(Entry(self, place) * bell for place, bell in enumerate(bells))
        return as_expression(weighted / sum(bells))

    def node_count(self, state: State) -> int:
        return _COEFFICIENTS

    def indices(self, state: State) -> np.ndarray:
        return state.implicit(self.anchors).indices[None]

    def measure(self, state: State) -> Measurement:
        anchors, states = state.implicit(self.anchors), []
        if anchors.indices.min() > REMOTE_BETA:
            return Measurement(0.0, "too far away to matter", has_derivatives=False)
        for age, index in zip(anchors.ages, anchors.indices, strict=True):
            own = self._probe.solved(state, age)
            failed = failed_checks(own)
            if trouble := trouble_at(age, index, failed):
                return Measurement(0.0, trouble=trouble)
            states += [own] * bool(not failed and np.isfinite(self._probe.read(own)).all())
        if not states:
            return Measurement(0.0, "too far away to matter", has_derivatives=False)
        return self._measurement(anchors.values, states)

    def _measurement(self, basis: np.ndarray, states: Sequence[State]) -> Measurement:
        indices, amounts = np.array([self._probe.read(own) for own in states]).T
        coefficients, misfits = _fitted(basis, indices, amounts)
        in_index = misfits / (1 + np.abs(indices)) if self.is_rate else misfits
        misfit = float(in_index[indices > _DECISIVE[0]].max(initial=0.0))
        what = "the logarithm of the rate" if self.is_rate else "the index"
        summary = (
            f"{what} changes by {amounts.min():.3g} to {amounts.max():.3g} at {len(states)} ages; "
            f"the smooth fit is within {misfit:.1g} of an index"
        )
        uneven = (
            f"The {self.what} changes abruptly, so its smooth fit misses the index by up to "
            f"{misfit:.2g}. If g holds several ways to fail, make them the modes of a system."
        )
        return Measurement(
            coefficients,
            summary,
            trouble=uneven if misfit > _MOST_MISFIT else None,
            notes=[uneven] * (misfit > _NOTICEABLE_MISFIT) + general_notes(states),
            details={"ages": len(states), "misfit": misfit},
            setup=states,
        )

    def nearby(self, centre: State, measured: Measurement, states: Sequence[State]) -> np.ndarray:
        basis, rows = centre.implicit(self.anchors).values, []
        for state in states:
            found = np.array([self._probe.read_nearby(own, state) for own in measured.setup])
            is_finite = np.isfinite(found).all()
            rows.append(_fitted(basis, *found.T)[0] if is_finite else [np.nan] * _COEFFICIENTS)
        return np.array(rows)


def trouble_at(age: float, index: float, failed: Sequence[Check]) -> str | None:
    """The first of the checks that have failed at an age, if that age matters."""
    matters = failed and _DECISIVE[0] < index < _DECISIVE[1]
    return f"At the age {age:.4g}: {failed[0].detail}" if matters else None


def general_notes(states: Sequence[State]) -> list[str]:
    """The notes of the corrections at the age whose index is in the middle of the range."""
    state = states[len(states) // 2]
    corrections = [x for x in state.implicits.values() if isinstance(x, Reiteration)]
    return [note for own in corrections for note in own.measured.notes]


def _bells(position: Expression) -> list[Expression]:
    # So far outside, the outermost bell has all the weight, and no value underflows yet.
    inside = minimum(maximum(position, -6.0), _COEFFICIENTS + 5.0)
    return [exp(-(((inside - place) / _WIDTH) ** 2) / 2) for place in range(_COEFFICIENTS)]


def _fitted(
    basis: np.ndarray, indices: np.ndarray, amounts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients, and by how much the fit misses each amount."""
    bells = np.array(evaluate(_bells(time), {time: (indices - basis[0]) / basis[1]})).T
    bells /= bells.sum(axis=1, keepdims=True)
    steps = [np.diff(np.eye(_COEFFICIENTS), order, axis=0) for order in (2, 1)]
    matrix = np.vstack([bells, _SMOOTHING * steps[0], _SMOOTHING / 100 * steps[1]])
    coefficients = np.linalg.lstsq(matrix, np.pad(amounts, (0, len(matrix) - len(amounts))))[0]
    return coefficients, np.abs(bells @ coefficients - amounts)


def event_at(event: Event, age: Expression, label: str = "") -> Event:
    """The event for a structure of that age."""
    modes = [LimitState(mode.name + label, at_age(mode.g, age)) for mode in modes_of(event)]
    for process in processes_in(mode.g for mode in modes):
        if varies(process.pace) and is_corrected(event):
            raise ModelError(
                f"'{event.name}' cannot be corrected, since the pace of the process "
                f"'{process.name}' changes with time. Give the plain event, or a constant pace."
            )
    return on_modes(event, modes)


class IndexShift:
    """The shift of the index of a corrected event, as an `AtAge`."""

    def __init__(self, event: Event) -> None:
        self._event = shifting_first_order(event)

    def __call__(self, age: Expression) -> tuple[Event, Expression]:
        event = event_at(self._event, age)
        return event, bounded(event.beta) - bounded(first_order(event).beta)

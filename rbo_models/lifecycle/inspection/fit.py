"""The factors that make the estimate agree with a measurement, in value and in gradient."""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import casadi
import numpy as np

from ...algebra.blocks import Blocks
from ...algebra.kernel import run_once
from ...algebra.linear_fit import LinearFit
from ...algebra.state import State
from ...algebra.variables import Design
from ...numerics.quadratic_model import quadratic_model
from .estimate import FLOOR, Classes, Shape, free_terms, packed
from .measurement import NEGLECTED, MeasuredValues
from .structures import StructureSample

if TYPE_CHECKING:
    from .source import InspectedTotals

_STEP = 0.015  # of the differences, in the coordinates
_BOUND, _LEAST = 15.0, 0.05  # of the logarithm of a factor; the least share that it falls to
_CURVED, _STEEPEST = 0.5, 100.0  # how far the second derivatives count, and their bound
_CONFIRMED_MOVE, _CONFIRMED_ERROR = 0.05, 5e-4
_MOST_DAMPING = 30.0
_HELD_BACK = 0.03  # the derivative of a logarithm that damping may hide at an answer
_KEPT_MOVE, _KEPT_CHANGE = 1e-3, 0.01  # within these, as shares, nothing is measured again
_JUMP = 2.0  # a greater change of a logarithm calls for a shorter step
_CONDENSED = 8192  # the structures that the classes are made of
_FEWEST_ENDLESS, _MOST_ENDLESS = 8, 64  # the inspections that the estimate follows


class _Secant(NamedTuple):
    """The derivatives of an earlier fit, and the `move` since then."""

    move: np.ndarray
    jacobian: np.ndarray
    hessians: np.ndarray


def corrected(logs: Any, log_factors: Any, linear: Any, hessians: Any, move: Any) -> Any:
    """The values, from the logarithms of their estimates. It takes numbers or symbols."""
    change = linear
    if move.numel():
        squares = casadi.vec(move @ move.T) / (2 + 2 * casadi.sumsqr(move) / _CURVED**2)
        change = linear + hessians @ squares
    # Far from the measurement the factor is bounded, above all on the unsafe side.
    factor = casadi.exp(_BOUND * casadi.tanh(change / (_BOUND * (1 - _LEAST))))
    return casadi.exp(logs + log_factors) * (_LEAST + (1 - _LEAST) * factor)


class FittedEstimate:
    """The estimate about one measurement. Its derivatives are computed on first use."""

    def __init__(
        self, source: InspectedTotals, measured: MeasuredValues, before: FittedEstimate | None
    ) -> None:
        self.source, self.measured, state = source, measured, measured.state
        self.sizes = source.coordinates.sizes(state)
        self.origin = source.coordinates.at(state, self.sizes)
        self.count = count = len(measured.dates.times)
        if source.subject.schedule.is_endless:
            count = int(
                np.clip(2 ** np.ceil(np.log2(count / 2 + 1)), _FEWEST_ENDLESS, _MOST_ENDLESS)
            )
        has_threshold = source.subject.model.threshold is not None
        self.shape = Shape(count, len(source.structural), len(measured.draws), has_threshold)
        self.latest, self._shifts = measured, np.zeros(len(measured.values))
        self._damping = 0.0 if before is None else before._damping_for(measured)
        self._secant = None if before is None else before._secant_for(self)

    def _damping_for(self, later: MeasuredValues) -> float:
        """The curvature that shortens the next step, if this one has led to more failures than
        foreseen. Otherwise it fades.
        """
        if not self._is_followed_by(later) or not (move := self._move_to(later.state)).any():
            return 0.0
        failures = later.places.failures
        foreseen = self._corrected(later.state, self._own_factors + self._shifts)
        excess = np.log(
            (later.values[failures].sum() + NEGLECTED) / (foreseen[failures].sum() + NEGLECTED)
        )
        if not excess > 10 * _CONFIRMED_ERROR or np.abs(move).max() > _CURVED:
            return self._damping / 4
        return min(self._damping + excess / (move @ move), _MOST_DAMPING)

    def _is_followed_by(self, later: MeasuredValues) -> bool:
        """Whether a solver has used this fit, and the two measurements can be compared."""
        return self.measured.is_fine and later.is_fine and "jacobian" in vars(self)

    def _is_held_back(self, state: State) -> bool:
        return bool(self._damping * np.linalg.norm(self._move_to(state)) > _HELD_BACK)

    def serves(self, state: State) -> bool:
        """Whether the design is so close to the latest measurement that it needs no other."""
        move = self._move_to(state) - self._move_to(self.latest.state)
        if np.abs(move).max() > _KEPT_MOVE or self._is_held_back(state):
            return False
        return self.latest.share(self.values(state) - self.latest.values) <= _KEPT_CHANGE

    def _secant_for(self, later: FittedEstimate) -> _Secant | None:
        """The derivatives that are known here, in the coordinates of a later fit close by."""
        if "jacobian" not in vars(self) or not self.measured.is_fine:
            return None
        coordinates = self.source.coordinates
        move = later.origin - coordinates.at(self.measured.state, later.sizes)
        if not 0 < np.abs(move).max(initial=0.0) < _CURVED:
            return None
        units = np.where(coordinates.is_log, 1.0, later.sizes / self.sizes)
        return _Secant(move, self.jacobian * units, self.hessians * np.outer(units, units))

    def _moved(self, move: np.ndarray) -> State | None:
        """The state after a move, or None if that leaves the range of a design."""
        source = self.source
        values = source.coordinates.values(self.origin + move, self.sizes)
        changes = {x: y for x, y, step in zip(source.inputs, values, move, strict=True) if step}
        for x, value in changes.items():
            if isinstance(x, Design) and x.lower < x.upper and not x.lower <= value <= x.upper:
                return None
        state = self.measured.state.copy(changes)
        state.inner_solve(source.layers, global_search=False)
        return state

    def _steps(self) -> np.ndarray:
        narrow = [
            min(np.log(x.upper / x.lower), 1.0) if isinstance(x, Design) and is_log else 1.0
            for x, is_log in zip(self.source.inputs, self.source.coordinates.is_log, strict=True)
        ]
        return _STEP * np.where(np.array(narrow) > 0, narrow, 1.0)

    @cached_property
    def data(self) -> np.ndarray:
        """The classes, and the derivatives of their features by the structure's inputs."""
        measured, places = self.measured, self.source.structural
        end, offset = measured.dates.end, measured.evaluator.smoothing.offset
        draws = [draw.part(slice(_CONDENSED)) for draw in measured.draws]

        def condensed(state: State) -> list[StructureSample]:
            return measured.subject.structures(draws, state, end)

        here = condensed(measured.state)
        classes = [Classes(x, offset, end) for x in here]
        features = [x.features(own) for x, own in zip(classes, here, strict=True)]
        slopes = np.zeros((len(here), len(features[0]), len(places)))
        for column, move in enumerate(np.diag(self._steps())[places]):
            for signed in (move, -move):
                if (state := self._moved(signed)) is not None:
                    moved = [x.features(y) for x, y in zip(classes, condensed(state), strict=True)]
                    slopes[..., column] = (np.array(moved) - features) / signed.sum()
                    break
        return np.hstack([packed(offset, *x) for x in zip(classes, features, slopes, strict=True)])

    def _logs(self, state: State, move: np.ndarray) -> np.ndarray:
        """The logarithms of the estimates of all values."""
        source, schedule = self.source, self.source.subject.schedule
        terms = schedule.numbers(state)[free_terms(schedule)]
        inputs = np.concatenate([terms, move[source.structural], self.data])
        return run_once(source.kernel(self.shape).value, inputs)[0][source.estimate_rows]

    def _log_ratios(self, state: State, move: np.ndarray) -> np.ndarray:
        measured, subject = self.measured, self.source.subject
        evaluator, dates = measured.for_derivatives, subject.schedule.dates(state, self.count)
        if move[self.source.structural].any():
            structures = subject.structures(measured.draws, state, measured.dates.end)
            evaluator = replace(evaluator, structures=structures, dates=dates)
        return _logarithms(evaluator.at(dates)) - self._logs(state, move)

    @cached_property
    def _own_factors(self) -> np.ndarray:
        return _logarithms(self.measured.values) - self._logs(self.measured.state, 0 * self.origin)

    @cached_property
    def jacobian(self) -> np.ndarray:
        """The derivatives of the logarithms of the factors, on the same sample."""
        here = self._log_ratios(self.measured.state, 0 * self.origin)

        counts = self.measured.counts

        def changes(move: np.ndarray) -> np.ndarray | None:
            if (state := self._moved(move)) is None:
                return None
            change = self._log_ratios(state, move) - here
            return None if np.abs(change[counts]).max(initial=0.0) > _JUMP else change

        jacobian = quadratic_model(changes, self._steps(), (), len(here))[0]
        return np.where(self.measured.values[:, None] > FLOOR, np.nan_to_num(jacobian), 0.0)

    @cached_property
    def hessians(self) -> np.ndarray:
        """The second derivatives, by Powell's symmetric Broyden update from the fit before.

        Without them, the design would swing where the estimate is flatter than the truth.
        """
        if self._secant is None:
            return np.zeros((*self.jacobian.shape, len(self.origin)))
        move, jacobian, hessians = self._secant
        misses, way = self.jacobian - jacobian - hessians @ move, move / (move @ move)
        change = (misses - np.outer(misses @ move / 2, way))[:, :, None] * way
        curvatures, axes = np.linalg.eigh(hessians + change + change.transpose(0, 2, 1))
        return (axes * curvatures.clip(0, _STEEPEST)[:, None]) @ axes.transpose(0, 2, 1)

    def confirmed_by(self, later: MeasuredValues, patience: float) -> FittedEstimate | None:
        """This fit with the values of a later measurement, if it has foreseen them.

        Its optimum is then that of the sample, to within the error of sampling. The `patience`
        grows with each round, so that noise cannot move the design to and fro for ever.
        """
        earlier = self.measured
        if not self._is_followed_by(later) or self._is_held_back(later.state):
            return None
        if later.mixtures is not earlier.mixtures or later.size != earlier.size:
            return None
        if np.abs(self._move_to(later.state)).max(initial=0.0) > patience * _CONFIRMED_MOVE:
            return None
        foreseen = self._corrected(later.state, self._own_factors)
        if not later.share(foreseen - later.values) <= patience * _CONFIRMED_ERROR:
            return None
        twin = copy.copy(self)
        twin.latest = later
        twin._shifts = _logarithms(later.values) - _logarithms(foreseen)
        return twin

    def _move_to(self, state: State) -> np.ndarray:
        return self.source.coordinates.at(state, self.sizes) - self.origin

    def _corrected(self, state: State, log_factors: np.ndarray) -> np.ndarray:
        move = self._move_to(state)
        numbers = self._logs(state, move), log_factors, self.jacobian @ move
        return corrected(*map(casadi.DM, (*numbers, self._flat_hessians(), move))).full().ravel()

    def values(self, state: State) -> np.ndarray:
        """The values at the latest measurement or close to it."""
        if all(state.values[x] == self.latest.state.values[x] for x in self.source.inputs):
            return np.maximum(self.latest.values, FLOOR)
        return self._corrected(state, self._own_factors + self._shifts)

    def _flat_hessians(self) -> np.ndarray:
        """With a damping that shortens the steps of a design that does not come to rest."""
        damped = self.hessians + self._damping * np.eye(len(self.origin))
        return damped.reshape(len(damped), -1)

    def blocks(self) -> Blocks:
        fit = LinearFit(self.origin, self.jacobian).blocks()
        factors = {
            "factors": self._own_factors + self._shifts,
            "fit": fit,
            "hessians": self._flat_hessians(),
        }
        return {"data": self.data, "sizes": self.sizes, **factors}


def _logarithms(values: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(values, FLOOR))

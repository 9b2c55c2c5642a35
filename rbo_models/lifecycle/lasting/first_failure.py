"""Failure by a given age under repeated loads, as an event that a program can hold.

The program holds the design point of an equivalent limit state, in which the structure of that age
meets the greatest of all its loads. The index of that limit state is corrected by sampling the
lasting variables. It is exact from the start for one load on a structure that does not age, apart
from the error of FORM.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import casadi
import numpy as np

from ...algebra.blocks import Blocks
from ...algebra.entry import ColumnImplicit, Entry
from ...algebra.expression import ZERO, Expression, apply, as_expression, walk
from ...algebra.functions import exp, log, sqrt
from ...algebra.graph import of_kind
from ...algebra.program import Program
from ...algebra.roles import HoldsChoice
from ...algebra.special import LOG_SOFTPLUS
from ...algebra.state import State, evaluate
from ...algebra.substitute import substitute
from ...algebra.variables import Input, UVariable, time
from ...numerics.beta_ranges import CORRECTABLE_BETA, MAX_BETA, REMOTE_BETA
from ...reliability.corrections.corrected import Corrected
from ...reliability.corrections.correction import Correction, Measurement
from ...reliability.corrections.refit_tolerance import RefitTolerance
from ...reliability.event import (
    Event,
    System,
    conditional_in,
    first_order,
    modes_of,
    on_modes,
    without_evidence,
)
from ...reliability.form.limit_state import LimitState
from ...reliability.updating.updated import UpdatedEvent
from ..timegrid.clock import OverTime, at_age
from .estimate import Effort, LastingEstimate, LastingSample, is_expensive
from .evidence import PosteriorWeights
from .lines import exact_margin, load_direction
from .loading import Loading, lasting_coordinates

_TARGET_COV, _MOST_COV, _MOST_UNDEFINED = 0.015, 0.05, 0.01
_MOST_STRUCTURES = 2**15
_TURN = 0.2  # by so much a direction of the loads may be off before it is changed


class LoadDirections(OverTime["_HeldDirections"]):
    """For each mode in turn, the unit vector of the loads in which it fails."""

    def __init__(self, name: str, modes: Sequence[LimitState], loads: Sequence[UVariable]) -> None:
        self.name, self.modes, self.loads = name, modes, loads
        self.operands = tuple(mode.g for mode in modes)

    def begin(self) -> _HeldDirections:
        return _HeldDirections(self)


class _HeldDirections(ColumnImplicit, HoldsChoice):
    def __init__(self, source: LoadDirections) -> None:
        self.source, self.values = source, np.empty(0)

    def inner_solve(self, state: State, global_search: bool) -> None:
        if len(self.values) and (not global_search or len(self.source.loads) == 1):
            return
        found = np.concatenate([self._direction(mode, state) for mode in self.source.modes])
        if not len(self.values) or np.abs(found - self.values).max() > _TURN:
            self.values = found

    def _direction(self, mode: LimitState, state: State) -> np.ndarray:
        fixed: dict[Expression, float] = {**dict.fromkeys(mode.u_variables, 0.0), time: 1e-6}
        return load_direction(exact_margin(mode, state), fixed, self.source.loads, 3.0)

    def choice(self) -> Hashable:
        return self.values.tobytes()

    def blocks(self) -> Blocks:
        return {"directions": self.values}

    def lower(self, program: Program) -> casadi.SX:
        return program.constants("directions")


class RepeatedLoads:
    """An `event` under a `loading`. `equivalent` is its equivalent event, which holds `time`.

    Called with an age, it is an `AtAge`.
    """

    def __init__(self, event: Event, loading: Loading) -> None:
        self.event, self.loading = first_order(without_evidence(event)), loading
        self.modes, loads = modes_of(event), loading.loads
        directions, modes = LoadDirections(event.name, self.modes, loads), []
        self._greatest: list[dict[Expression, Expression]] = []
        for place, mode in enumerate(self.modes):
            direction = [Entry(directions, place * len(loads) + k) for k in range(len(loads))]
            along = as_expression(sum(x * u for x, u in zip(direction, loads, strict=True)))
            size = _greatest_of(loading.count, along)
            self._greatest.append({u: x * size for x, u in zip(direction, loads, strict=True)})
            aged = mode.g if loading.first is ZERO else at_age(mode.g, loading.first + time)
            modes.append(LimitState(mode.name, substitute(aged, self._greatest[-1])))
        self.equivalent, self.evidence = on_modes(self.event, modes), None
        if conditional := conditional_in(event):
            self.equivalent = conditional.with_members([self.equivalent])
            self.evidence = conditional.evidence

    def __call__(self, age: Expression) -> tuple[Event, Expression]:
        event = self.by(age)
        if isinstance(event.event, UpdatedEvent):
            return event, event.correction.shift + event.event.correction.shift
        return event, event.correction.shift

    def by(self, age: Expression, label: str = "") -> FirstFailure:
        """Failure by that age, counted from the loading's first one, if there has been a load."""
        modes = [
            LimitState(f"{x.name}{label} (equivalent)", at_age(x.g, age))
            for x in modes_of(self.equivalent)
        ]
        equivalent = on_modes(self.equivalent, modes)
        if isinstance(equivalent, System):
            equivalent = equivalent.with_members(
                equivalent.members, f"{equivalent.name}{label} (equivalent)"
            )
        return FirstFailure(self.event.name + label, equivalent, self, age)

    def physical_point(
        self, place: int, point: dict[Expression, float], age: float, state: State
    ) -> dict[Expression, float]:
        """The coordinates of a mode under one load, at a design point of its equivalent one."""
        greatest = self._greatest[place]
        known = {**dict.fromkeys(greatest, 0.0), **point, time: age}
        return point | dict(
            zip(greatest, evaluate(list(greatest.values()), known, state), strict=True)
        )


def _greatest_of(count: Expression, standard: Expression) -> Expression:
    """About the greatest of so many standard normal values, at the probability of `standard`.

    The logit of the normal distribution is taken from a formula that has a simple inverse.
    """
    logit = standard * sqrt(2.55 + standard**2 / 4)
    log_hazard = apply(LOG_SOFTPLUS, -logit) - log(count)
    # That is -log(expm1(hazard)) for a small and for a large hazard, without an underflow.
    logit = -log_hazard - exp(log_hazard) / 2
    return logit * sqrt(2 / (2.55 + sqrt(2.55**2 + logit**2)))


class FirstFailure(Corrected):
    """The `equivalent` event of some repeated loads at an age, with its true index."""

    def __init__(
        self, name: str, equivalent: Event, repeated: RepeatedLoads, age: Expression
    ) -> None:
        super().__init__(equivalent, "lasting")
        self.name = name
        self.correction = _LastingCorrection(name, equivalent, repeated, age)
        self._set_index(equivalent.beta + self.correction.shift)

    def with_members(self, members: Sequence[Event]) -> FirstFailure:
        return FirstFailure(self.name, members[0], self.correction.repeated, self.correction.age)

    def resampled(self, state: State, seed: int, cov: float) -> tuple[LastingEstimate, int]:
        """The index from other random numbers and more ages, and the number of structures."""
        correction = self.correction
        effort = Effort(4096, 1, 64, seed + 1)
        if any(map(is_expensive, correction.repeated.modes)):
            effort = Effort(256, 0, 16, seed + 1, runs_black_boxes=True)
        sample, found = correction.sampled(state, effort, cov)
        return found, sample.size


class _LastingCorrection(Correction):
    step, noise = 0.02, 1e-3
    refit = RefitTolerance(3e-3, 0.02)
    gradient_refit = RefitTolerance(0.03, 0.3)

    def __init__(
        self, name: str, equivalent: Event, repeated: RepeatedLoads, age: Expression
    ) -> None:
        points = [mode.source for mode in modes_of(first_order(equivalent))]
        self.equivalent = equivalent
        super().__init__(name, points, [equivalent.beta, age])
        self.repeated, self.age, self.index = repeated, age, equivalent.beta
        self.what = f"sampling of the lasting variables of '{name}'"

    def sampled(
        self, state: State, effort: Effort, cov: float
    ) -> tuple[LastingSample, LastingEstimate]:
        """A sample that is large enough for the coefficient of variation, and its estimate."""
        repeated, age, posterior = self.repeated, float(state.value(self.age)), None
        found = self._design_points(state)
        if isinstance(event := self.equivalent, UpdatedEvent):
            found = [(place, beta, event.in_prior(u, state)) for place, beta, u in found]
            joint, likeliest = event.joint_points(state)
            if found:
                place, beta, _ = min(found, key=lambda point: point[1])
                found += [(place, beta, u) for u in joint]
            lasting = lasting_coordinates(
                [*repeated.modes, *event.evidence.modes], repeated.loading
            )
            posterior = PosteriorWeights(event.evidence, lasting, likeliest, state)
        points = [(k, beta, repeated.physical_point(k, u, age, state)) for k, beta, u in found]
        sample = LastingSample(repeated.modes, repeated.loading, points, effort, posterior)
        sample = sample.resolving(state, self.age)
        while True:
            estimate = sample.estimate(state, self.age)
            is_final = sample.effort.structures >= _MOST_STRUCTURES or effort.runs_black_boxes
            if estimate.cov <= cov or is_final or estimate.beta >= MAX_BETA:
                return sample, estimate
            sample = sample.enlarged(estimate).resolving(state, self.age)

    def _design_points(self, state: State) -> list[tuple[int, float, dict[Expression, float]]]:
        """Each with the place of its mode, and its index."""
        return [
            (place, point.beta, dict(zip(found.u_variables, point.u, strict=True)))
            for place, found in enumerate(map(state.implicit, self.points))
            for point in found.searches[0].points
        ]

    def measure(self, state: State) -> Measurement:
        assert self.index is not None
        first, repeated = float(state.value(self.index)), self.repeated
        if not np.isfinite(first) or (repeated.evidence and abs(first) > CORRECTABLE_BETA):
            return Measurement(0.0, "too far away to matter", has_derivatives=False)
        effort = Effort(2048, 0, 8 if len(repeated.loading.loads) <= 3 else 16)
        sample, found = self.sampled(state, effort, _TARGET_COV)
        # The equivalent limit state alone can be far off, so the sample must be remote too.
        trouble, is_remote = (
            self._trouble(found),
            min(abs(first), abs(found.beta)) > REMOTE_BETA - 1,
        )
        if is_remote and (trouble or first >= MAX_BETA):
            return Measurement(0.0, "too far away to matter", has_derivatives=False)
        summary = (
            f"beta {found.beta:.5g} from {sample.size} structures, with a cov of {found.cov:.1g}"
        )
        notes = [
            f"To sample the lasting variables of '{mode.name}', its black box is replaced by a "
            "quadratic about the design point. result.check() samples it by real runs."
            for mode in repeated.modes
            if is_expensive(mode)
        ]
        details = {"cov": float(found.cov), "samples": sample.size}
        shift = 0.0 if trouble else found.beta - first
        return Measurement(shift, summary, trouble, notes, details, setup=sample)

    def _trouble(self, found: LastingEstimate) -> str | None:
        if found.undefined > _MOST_UNDEFINED:
            return (
                f"'{self.name}' is not a number for some of the structures that matter. Look for a "
                "root or logarithm of a value that turns negative, and use rbo.maximum."
            )
        if not found.age_error <= _MOST_COV:
            return (
                f"'{self.name}' changes too fast with time for its lasting variables to be "
                "sampled. Average a seasonal load or rate over the year, and smooth a sudden "
                "change."
            )
        if not found.cov <= _MOST_COV:
            remedy = "If g holds several ways to fail, make them the modes of an rbo.SeriesSystem."
            if self.repeated.evidence:
                remedy += " State evidence of a narrow range as a measurement, with ==."
            return (
                f"The {self.what} ends with a coefficient of variation of {found.cov:.2g}. {remedy}"
            )
        return None

    def nearby(self, centre: State, measured: Measurement, states: Sequence[State]) -> np.ndarray:
        assert self.index is not None
        found = [measured.setup.estimate(x, self.age).beta - x.value(self.index) for x in states]
        if (evidence := self.repeated.evidence) is None:
            return np.array(found)
        # The weights hold only for this evidence. The first-order index follows a change of it.
        inputs = of_kind(Input, walk(evidence.formulas))
        is_same = [all(x.values[own] == centre.values[own] for own in inputs) for x in states]
        return np.where(is_same, found, np.nan)

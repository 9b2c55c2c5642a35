"""The greatest value that a rate takes at any time of a plan."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any

import casadi
import numpy as np

from ...algebra.blocks import Blocks
from ...algebra.entry import ColumnImplicit, Entry
from ...algebra.implicit import Source
from ...algebra.program import Program
from ...algebra.state import State
from ...lifecycle.timegrid.along import lower_along
from ...numerics.bracketing import maximize
from ...numerics.floors import HESSIAN_FLOOR, NEGLIGIBLE
from ..markov.whole_steps import nearest_whole
from .lowering import Lowered
from .trajectory import SKETCH, Rates, Trajectory

if TYPE_CHECKING:
    from ..source import PlanSource

Measure = Callable[[Any, Any, Any, Any], Any]
"""A function that gives a rate from survival, the density of failure, the benefit per unit of time
and the loss.
"""


def failure_rate(survival: Any, density: Any, benefit: Any, loss: Any) -> Any:
    return density / (survival + HESSIAN_FLOOR)


def net_loss_rate(survival: Any, density: Any, benefit: Any, loss: Any) -> Any:
    return loss * density - benefit


@np.errstate(all="ignore")
def measured(trajectory: Trajectory, measure: Measure, rates: Rates) -> np.ndarray:
    loss = trajectory.transitions.loss[:, None, None]
    return measure(rates.probabilities.sum(axis=-1), rates.density, rates.benefit, loss)


def greatest(trajectory: Trajectory, measure: Measure) -> tuple[np.ndarray, np.ndarray]:
    """The greatest value of the rate for each plan, and the place within each step where a maximum
    may lie.
    """
    period = trajectory.transitions.terms.chain.generator.period
    if period and measure is failure_rate:
        # Between two whole steps, a failure rate only rises or only falls.
        places, peaks = _at_whole_steps(trajectory, measure)
        return peaks.max(axis=-1), places
    values = measured(trajectory, measure, trajectory.sketch)
    before, inner, after = values[..., :-2], values[..., 1:-1], values[..., 2:]
    with np.errstate(invalid="ignore"):
        stands_out = inner - np.minimum(before, after) > 1e-9 * np.abs(inner)
    is_peak = (inner >= before) & (inner >= after) & stands_out
    index = np.where(is_peak, inner, -np.inf).argmax(axis=-1)
    has_peak, low, high = is_peak.any(axis=-1), SKETCH[index], SKETCH[index + 2]
    place, peak = low, np.full(has_peak.shape, -np.inf)
    if has_peak.any():
        place, found = maximize(
            lambda x: measured(trajectory, measure, trajectory.rates(x)),
            low,
            high,
            points=9,
            rounds=7,
        )
        peak = np.where(has_peak, found, peak)
    if period:
        corner, found = _at_whole_steps(trajectory, measure)
        place, peak = np.where(found >= peak, corner, place), np.maximum(found, peak)
        has_peak = peak > np.maximum(values[..., 0], values[..., -1])
    falls = (trajectory.transitions.mesh.low == 0) & (
        values[..., 0] > np.maximum(values[..., 1], peak)
    )
    places = np.where(falls, 1e-12, np.where(has_peak, place, 0.5))
    return np.maximum(values.max(axis=-1), peak).max(axis=-1), places


def _at_whole_steps(trajectory: Trajectory, measure: Measure) -> tuple[np.ndarray, np.ndarray]:
    """For each step of the mesh, the place and the value of the greatest rate at its ends and at
    the whole steps of a transition matrix. A search would only come near those corners.
    """
    generator = trajectory.transitions.terms.chain.generator
    ends = trajectory.transitions.clock(np.array([0.0, 1.0]))
    start, lengths = ends[..., :1], np.maximum(np.diff(ends), NEGLIGIBLE)
    period = generator.period or math.inf
    count = int(np.fmin(lengths.max(), 2 * generator.longest_step) / period) + 3
    times = (np.floor(start / period) + np.arange(count)) * period
    fractions = np.clip((times - start) / lengths, 0, 1)
    values = measured(trajectory, measure, trajectory.rates(fractions))
    best = values.argmax(axis=-1)[..., None]
    places = np.take_along_axis(np.broadcast_to(fractions, values.shape), best, -1)
    # The program looks at the end of each step in any case.
    return np.where(places < 1, places, 0.5)[..., 0], values.max(axis=-1)


class Peak(Entry):
    """The greatest value of a rate, for use in upper limits.

    In a program, it is an epigraph variable above the rate at a few times.
    """

    def __init__(self, plan: PlanSource, label: str, measure: Measure) -> None:
        super().__init__(_Probes(plan, f"{plan.name}.{label}", measure))
        self.measure = measure


class _Probes(Source[ColumnImplicit]):
    def __init__(self, plan: PlanSource, name: str, measure: Measure) -> None:
        self.plan_source, self.name, self.measure = plan, name, measure
        self.operands = (plan,)

    def begin(self) -> ColumnImplicit:
        return _Places(self)


class _Places(ColumnImplicit):
    """The times to look at: the end of each step, and one more place in it."""

    def __init__(self, source: _Probes) -> None:
        self.source = source

    def inner_solve(self, state: State, global_search: bool) -> None:
        trajectory = state.implicit(self.source.plan_source).trajectory
        self.values, (self._places,) = greatest(trajectory, self.source.measure)
        self._counts = trajectory.transitions.mesh.counts
        self._corners: Blocks = {}
        if period := trajectory.transitions.terms.chain.generator.period:
            steps = trajectory.transitions.clock(self._places[:, None])[0, :, 0] / period
            self._corners = {"corners": np.abs(steps - steps.round()) < 1e-9}
        if self.source.measure is failure_rate:
            self._size = 1e-4 * self.values[0] + NEGLIGIBLE
        else:
            self._size = trajectory.turnover / (trajectory.transitions.edges[0, -1] or 1.0)

    def layout(self) -> Hashable:
        return self._counts

    def blocks(self) -> Blocks:
        return {"places": self._places, "scale": self._size, **self._corners}

    def lower(self, program: Program) -> casadi.SX:
        source = self.source
        plan = program.part(source.plan_source)
        places, size = program.constants("places").T, program.constants("scale")
        inside = plan.start + (plan.end - plan.start) * places
        if period := source.plan_source.terms.chain.generator.period:
            # A peak at a whole step stays there when the interventions move.
            whole = period * nearest_whole(inside / period)
            is_inside = (whole > plan.start) * (whole < plan.end)
            inside = casadi.if_else(is_inside * program.constants("corners").T, whole, inside)
        pairs = zip(plan.until(inside), plan.step_probabilities, strict=True)
        probed = [
            plan.advance(coefficients, probabilities)[0] for coefficients, probabilities in pairs
        ]
        values = casadi.vertcat(
            self._rates(program, plan, plan.end, plan.results),
            self._rates(program, plan, inside, probed),
        )
        if source.measure is failure_rate:
            # A failure rate spans decades along a plan, and its logarithm is nearly straight.
            return (
                casadi.exp(-program.epigraph_variable(source.name, -casadi.log(values + size)))
                - size
            )
        return -size * program.epigraph_variable(source.name, -values / size)

    def _rates(
        self, program: Program, plan: Lowered, times: casadi.SX, step_probabilities: list[casadi.SX]
    ) -> casadi.SX:
        """The measure at one time in each step."""
        terms, columns = self.source.plan_source.terms, plan.columns
        clock = times[0, columns.step.tolist()]
        if terms.chain.generator.layers > 1:
            step_probabilities = list(map(casadi.sum2, step_probabilities))
        probabilities = casadi.hcat(step_probabilities).T
        fatal = lower_along(program, terms.chain.generator.fatal, (clock - plan.births).T)
        sums = [
            casadi.sum2(probabilities),
            casadi.sum2(probabilities * casadi.hcat(fatal)),
            0 * clock.T,
        ]
        if self.source.measure is not failure_rate:
            sums[2] = casadi.sum2(
                probabilities * casadi.hcat(lower_along(program, terms.benefits, clock.T))
            )
        by_step = casadi.sparsify(casadi.DM(np.eye(len(step_probabilities))[:, columns.step]))
        survival, density, benefit = (by_step @ column for column in sums)
        return self.source.measure(survival, density, benefit, program.lower(terms.loss))

"""What a plan tells a result: its checks, its figures, and what an engineer should know."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING

import numpy as np

from ..algebra.implicit import Check, Report
from ..lifecycle.timegrid.clock import equals, varies
from ..numerics.accuracy import PLAN_TOLERANCE
from .evaluation.extremes import failure_rate, greatest, measured, net_loss_rate
from .evaluation.interventions import interventions
from .evaluation.trajectory import Trajectory
from .search.induction import induced, money

if TYPE_CHECKING:
    from .source import PlanSource, RepairChoice

_FAINT = 1e-6  # survival times the discount factor

SELECTIVE_REPAIR = (
    "A chain from lifetimes has the same failure rate in every state, so an inspection says "
    "nothing about the risk. It follows the real damage only where every intervention renews "
    "all states (level 1), and can be far too pessimistic about selective repair."
)


def report(choice: RepairChoice) -> Report:
    source, trajectory = choice.source, choice.trajectory
    fault = trajectory.fault() or _held_back(source, trajectory)
    if fault:
        return Report([Check(f"{source.name}: data", False, f"In '{source.name}': {fault}")])
    is_accurate = bool(choice.error <= PLAN_TOLERANCE)
    steps = len(choice.mesh.interval)
    detail = f"estimated relative error {choice.error:.1g} with {steps} steps of time"
    if not is_accurate:
        detail = (
            f"The plan '{source.name}' cannot be computed accurately: {detail}. Smooth the rates "
            "and benefits over time, or merge states that are left very quickly."
        )
    checks = [
        Check(f"{source.name}: data", True, "rates and probabilities are valid all along"),
        Check(f"{source.name}: integration", is_accurate, detail),
    ]
    if not is_accurate:
        return Report(checks)
    rows = [asdict(row) for row in interventions(trajectory)]
    details = {
        "lifetime": float(trajectory.transitions.edges[0, -1]),
        "failure_probability": max(1 - float(trajectory.totals.survival[0, -1]), 0.0),
        "peak_failure_rate": float(greatest(trajectory, failure_rate)[0][0]),
        "interventions": [{key: x for key, x in row.items() if x is not None} for row in rows],
    }
    return Report(checks, [f"{source.name}: {note}" for note in notes(source, trajectory)], details)


def _weights(trajectory: Trajectory) -> np.ndarray:
    """Survival times the discount factor, at the end of each interval."""
    return trajectory.totals.survival[0] * np.exp(
        -trajectory.transitions.discount[0] * trajectory.transitions.edges[0, 1:]
    )


def _held_back(source: PlanSource, trajectory: Trajectory) -> str | None:
    """A message if an interval ends at the bound that the library has set for it, and not at an
    optimum.
    """
    timetable, values = source.timetable, trajectory.transitions.read.state.values
    if timetable.specification.lifetime is not None:
        return None
    for design, weight in zip(timetable.designs[::-1], _weights(trajectory)[::-1], strict=False):
        if values[design] >= design.upper * (1 - 1e-6) and weight > _FAINT:
            return (
                f"An interval has reached its bound of {design.upper:.4g}, which was set for the "
                "data as they were when the plan was made. Make the plan anew, or give it "
                "lifetime=rbo.Design(...) with bounds of your own."
            )
    return None


def is_timeless(source: PlanSource) -> bool:
    """Whether the lifetime is free, and nothing depends on calendar time, so that a renewed
    structure is in the same position as a new one.
    """
    terms, specification = source.terms, source.timetable.specification
    rates = () if terms.chain.generator.has_cohorts else terms.chain.generator.operands
    is_free = specification.lifetime is None and not specification.times
    return is_free and not any(map(varies, [*rates, *terms.benefits, *terms.visit]))


def notes(source: PlanSource, trajectory: Trajectory) -> Iterator[str]:
    terms, transitions = source.terms, trajectory.transitions
    rows, weights = interventions(trajectory), _weights(trajectory)
    if transitions.discount[0] >= 1:
        yield (
            f"The discount rate is {transitions.discount[0]:.4g} per unit of time. If per cent "
            "were meant, give a fraction: 0.05 for 5 %."
        )
    if terms.chain.generator.has_cohorts and rows and _is_selective(trajectory):
        yield SELECTIVE_REPAIR
    yield from _notes_on_steps(source, trajectory)

    if not all(equals(benefit, 0) for benefit in terms.benefits):
        yield from _notes_on_benefit(source, trajectory)
    if np.any(is_empty := trajectory.levels > terms.size):
        yield f"Nothing is repaired at {_named(is_empty)}."

    yield from _notes_on_remote_times(source, trajectory)
    if None in terms.levels:
        forgone = induced(trajectory, money(transitions))[1]
        if forgone > 1e-4 * trajectory.turnover:
            yield (
                "Repairing all states from a level on is not the best rule here. At these times, "
                f"a free choice of states would gain about {forgone:.2g} more."
            )
    has_end = weights[0] >= _FAINT and not np.any(is_empty)
    if rows and has_end and _renewal_pays(source, trajectory):
        yield (
            "More interventions always pay: nothing changes with time, and a renewed structure "
            "earns more than any repair costs. Only constraints can limit their number."
        )


def _notes_on_steps(source: PlanSource, trajectory: Trajectory) -> Iterator[str]:
    chain = trajectory.transitions.terms.chain
    yield from chain.notes
    if period := chain.generator.period:
        if source.timetable.designs:
            yield "The open intervals are whole steps of the transition matrix."
        steps = trajectory.transitions.edges[0] / period
        if np.abs(steps - steps.round()).max() > 1e-3:
            yield (
                "A time of the plan lies between two steps of the transition matrix. There, each "
                "structure is taken to make its one move of the step at a uniformly random moment."
            )


def _notes_on_benefit(source: PlanSource, trajectory: Trajectory) -> Iterator[str]:
    terms, transitions, rows = source.terms, trajectory.transitions, interventions(trajectory)
    small = 1e-6 * trajectory.turnover
    if trajectory.gain[0] < transitions.read([source.plan.cost])[0, 0]:
        yield "The net benefit is negative: the structure does not pay for itself."
    margins = np.array([row.margin for row in rows])
    if np.any(margins < -small):
        yield (
            f"Not every intervention pays for itself: at {_named(margins < -small)}, "
            f"the margin falls to {margins.min():.4g}."
        )
    excesses = measured(trajectory, net_loss_rate, trajectory.sketch)
    if period := terms.chain.generator.period:
        # The rate of a transition matrix looks one step ahead, and so beyond the end of the life.
        excesses = excesses[trajectory.sketch.time <= transitions.edges[0, -1] - period]
    excess = excesses.max(initial=-np.inf)
    if excess > 1e-3 * np.abs(transitions.read(terms.benefits, transitions.edges[:, -1:])).max():
        yield (
            "The failure rate exceeds the acceptable one for a time: the net benefit rate "
            f"falls to {-excess:.2g}."
        )


def _notes_on_remote_times(source: PlanSource, trajectory: Trajectory) -> Iterator[str]:
    faint = np.flatnonzero(_weights(trajectory) < _FAINT)
    if source.timetable.designs and faint.size:
        if faint[0] < len(trajectory.levels):
            yield (
                f"From intervention {faint[0] + 1} on, the plan lies so far ahead that it hardly "
                "changes the present value. The objective does not determine those times."
            )
        elif source.timetable.specification.lifetime is None:
            yield (
                "There is no best time to stop: the lifetime shown lies so far ahead that it "
                "hardly changes the present value."
            )


def _is_selective(trajectory: Trajectory) -> bool:
    """Whether some states may be repaired or detected while others are not."""
    terms, levels = trajectory.transitions.terms, trajectory.levels
    is_partial = np.any((levels > 1) & (levels <= terms.size))
    return bool(
        is_partial
        or None in terms.levels
        or np.ptp(trajectory.transitions.detection, axis=-1).any()
    )


def _named(is_meant: np.ndarray) -> str:
    numbers = np.flatnonzero(is_meant) + 1
    return f"intervention{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}"


def _renewal_pays(source: PlanSource, trajectory: Trajectory) -> bool:
    """Whether one more perfect renewal at the end would add to the net benefit of any plan."""
    transitions, totals = trajectory.transitions, trajectory.totals
    is_perfect = np.all(transitions.detection[..., 1:] == 1) and np.all(transitions.renewed == 1)
    is_new = transitions.start[0, 0] == 1 and equals(source.terms.chain.age, 0)
    if not (is_timeless(source) and is_perfect and is_new):
        return False
    dearest = transitions.inspection_cost[0, 0] + transitions.repair_costs[0, 0].max()
    earned = totals.benefit[0, 0] - transitions.loss[0] * totals.failure[0, 0]
    return bool(earned * np.exp(-transitions.discount[0] * transitions.edges[0, 1]) > dearest)

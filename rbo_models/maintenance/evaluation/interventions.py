"""What each intervention of a plan costs and earns."""

from __future__ import annotations

from dataclasses import dataclass

from .trajectory import Trajectory


@dataclass(frozen=True)
class Intervention:
    """States from `level` on are repaired. `outlay` and `margin` are present values.

    The margin is the net benefit until the next intervention, less the outlay.
    """

    time: float
    level: int
    quality: float | None
    outlay: float
    margin: float


def interventions(trajectory: Trajectory) -> tuple[Intervention, ...]:
    transitions, totals = trajectory.transitions, trajectory.totals
    outlays = (totals.inspection + totals.repair)[0]
    margins = (totals.benefit - transitions.loss[0] * totals.failure)[0, 1:] - outlays
    qualities = transitions.read(transitions.terms.qualities)[0].tolist() or [None] * len(outlays)
    times, levels = transitions.edges[0, 1:-1].tolist(), trajectory.levels.tolist()
    return tuple(map(Intervention, times, levels, qualities, outlays.tolist(), margins.tolist()))

"""What each intervention of a plan costs and earns."""

from __future__ import annotations

from dataclasses import dataclass

from .trajectory import Course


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


def interventions(course: Course) -> tuple[Intervention, ...]:
    passage, totals = course.passage, course.totals
    outlays = (totals.inspection + totals.repair)[0]
    margins = (totals.benefit - passage.loss[0] * totals.failure)[0, 1:] - outlays
    qualities = passage.read(passage.terms.qualities)[0].tolist() or [None] * len(outlays)
    times, levels = passage.edges[0, 1:-1].tolist(), course.levels.tolist()
    return tuple(map(Intervention, times, levels, qualities, outlays.tolist(), margins.tolist()))

"""A structure under inspections, and the present values that one sample of it gives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...algebra.expression import Expression, walk
from ...algebra.graph import of_kind
from ...algebra.state import State
from ...algebra.variables import Input
from .damage import DamageModel
from .placement import REPLICATES, ShiftedNormals, placed
from .renewals import Calendar, present_values
from .schedule import InspectionSchedule, VisitDates
from .structures import Draw, Origin, StructureSample
from .tables import LifeSmoothing, LifeTables


@dataclass(frozen=True, eq=False)
class Inspected:
    """A structure under a schedule of inspections."""

    model: DamageModel
    schedule: InspectionSchedule

    @cached_property
    def formulas(self) -> list[Expression]:
        """All that a sample of structures depends on."""
        return [*self.model.formulas, *self.model.findings.formulas, self.schedule.present_age]

    @cached_property
    def inputs(self) -> list[Input]:
        return of_kind(Input, walk(self.formulas))

    def origins(self, state: State) -> list[Origin]:
        """The present structure if it differs from a new one, and then a new one."""
        exists = self.schedule.age is not None or bool(self.model.findings.formulas)
        return [Origin(float(state.value(self.schedule.present_age)), True)] * exists + [Origin()]

    def mixtures(self, state: State, dates: VisitDates) -> list[ShiftedNormals]:
        """They suit evenly spaced inspections, so that one sample serves for all times."""
        even = replace(dates, times=np.linspace(0, dates.end, len(dates.times) + 2)[1:-1])
        return [placed(self.model, state, even, origin) for origin in self.origins(state)]

    def structures(self, draws: Sequence[Draw], state: State, end: float) -> list[StructureSample]:
        pairs = zip(draws, self.origins(state), strict=True)
        return [StructureSample(self.model, draw, state, origin, end) for draw, origin in pairs]


@dataclass(frozen=True, eq=False)
class ScheduleEvaluator:
    """The present values of any schedule for one sample, at one discount rate."""

    schedule: InspectionSchedule
    structures: Sequence[StructureSample]
    dates: VisitDates
    smoothing: LifeSmoothing
    cells: int = 1
    replicate: int | None = None

    @cached_property
    def tables(self) -> tuple[LifeTables, LifeTables]:
        tables, number = [], self.replicate
        for own in self.structures:
            size = len(own.lives) // REPLICATES
            rows = slice(None) if number is None else slice(number * size, (number + 1) * size)
            tables.append(LifeTables(own, self.smoothing, self.dates.rate, self.dates.end, rows))
        return tables[0], tables[-1]

    def at(self, dates: VisitDates) -> np.ndarray:
        if dates.rate != self.dates.rate:
            return replace(self, dates=dates).values
        return present_values(self.schedule, dates, *self.tables, self.cells)

    @cached_property
    def values(self) -> np.ndarray:
        return self.at(self.dates)

    def calendar(self) -> Calendar:
        return Calendar(self.dates, *self.tables, self.cells * self.schedule.rebuild)

    def standard_errors(self) -> np.ndarray:
        replicates = [replace(self, replicate=number).values for number in range(REPLICATES)]
        return np.std(replicates, axis=0, ddof=1) / np.sqrt(REPLICATES)

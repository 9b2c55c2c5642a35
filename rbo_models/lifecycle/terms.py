"""The integrals and sums over age that a cycle of service asks for."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from typing import Any

from ..algebra.expression import Expression
from ..algebra.implicit import Quantity, Source
from ..algebra.program import Program
from ..algebra.state import State

TOLERANCE = 1e-5
"""The relative error that no present value may exceed."""


class Moment(Enum):
    START = "at age zero"
    VISITS = "at each visit of a schedule"
    END = "at the deadline"


@dataclass(frozen=True, eq=False)
class Term:
    """The integral of `weight` by `measure`, both formulas of time, or its sum over moments."""

    weight: Expression
    measure: Expression | Moment


@dataclass(frozen=True, eq=False)
class Schedule:
    """Visits at the age `first` and then every `period`, each of which ends the cycle by `chance`."""

    first: Expression
    period: Expression
    chance: Expression


class Entry(Quantity):
    """One of the `values` of a source's implicit."""

    def __init__(self, source: Source, index: int = 0) -> None:
        self.operands = (source,)
        self.source, self.index = source, index
        self.name = source.name

    def symbolic(self, program: Program) -> Any:
        return program.part(self.source)[self.index]

    def compute(self, state: State) -> Any:
        return state.implicit(self.source).values[self.index]

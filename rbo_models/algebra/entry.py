"""Sources that give a column of numbers, and the quantity that reads one of them."""

from __future__ import annotations

import casadi
import numpy as np

from .expression import Expression
from .implicit import Implicit, Quantity, Source
from .program import Program
from .state import State


class ColumnImplicit(Implicit[casadi.SX]):
    """Its `inner_solve` sets `values`, and its `lower` returns the same numbers as a column."""

    values: np.ndarray

    def read(self, state: State) -> np.ndarray:
        """Override this if the values are worked out only when they are read."""
        return self.values


class Entry(Quantity):
    """One number from the column of a source."""

    def __init__(
        self, source: Source[ColumnImplicit], index: int = 0, name: str | None = None
    ) -> None:
        self.operands: tuple[Expression, ...] = (source,)
        self.source, self.index = source, index
        self.name = name or source.name

    def symbolic(self, program: Program) -> casadi.SX:
        return program.part(self.source)[self.index]

    def compute(self, state: State) -> float:
        return float(state.implicit(self.source).read(state)[self.index])

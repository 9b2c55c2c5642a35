"""One number of a source that gives several."""

from __future__ import annotations

from typing import Any

from .implicit import Quantity, Source
from .program import Program
from .state import State


class Entry(Quantity):
    """One of the `values` of a source's implicit, whose `lower` returns them as a column."""

    def __init__(self, source: Source, index: int = 0, name: str | None = None) -> None:
        self.operands = (source,)
        self.source, self.index = source, index
        self.name = name or source.name

    def symbolic(self, program: Program) -> Any:
        return program.part(self.source)[self.index]

    def compute(self, state: State) -> Any:
        return state.implicit(self.source).values[self.index]

"""Parallel systems: a redundant structure, which fails only when all of its modes do."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from ...algebra.expression import as_name
from ..event import Event, System
from .general import GeneralEvent, members_of, refuse_corrections


class ParallelSystem(GeneralEvent, System):
    """Fails when all of its `modes` do. They are limit states or systems, nested to any depth.

    Its probability is the multinormal integral over the tangent planes at the joint design point.
    """

    is_corrected = is_general = needs_all = True

    def __init__(self, name: str, modes: Iterable[Event]) -> None:
        self.name = as_name(name, "parallel system")
        self.members = tuple(members_of(name, modes))
        refuse_corrections(name, self.members)

    @staticmethod
    def fails(members: Sequence[np.ndarray]) -> np.ndarray:
        return np.all(members, axis=0)

    def with_members(self, members: Sequence[Event], name: str | None = None) -> ParallelSystem:
        return ParallelSystem(name or self.name, members)

    def __repr__(self) -> str:
        return f"ParallelSystem({self.name!r}, {len(self.modes)} modes)"

"""Named blocks of numbers, through which an implicit exchanges values with a program."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

Blocks: TypeAlias = Mapping[Any, "ArrayLike | Blocks"]
"""Each value is a number, a vector, a matrix, or a group of further blocks."""

BlockPath: TypeAlias = tuple[Hashable, ...]
"""The names of the groups that lead to a block, and then its own name."""


def block_at(blocks: Blocks, path: BlockPath) -> np.ndarray:
    found: Any = blocks
    for name in path:
        found = found[name]
    return np.asarray(found, dtype=float)


class SolvedBlocks:
    """A solver's values of one implicit's unknowns, with the names and shapes of their blocks."""

    def __init__(self) -> None:
        self._blocks: dict[Hashable, np.ndarray] = {}
        self._groups: dict[Hashable, SolvedBlocks] = {}

    def __getitem__(self, name: Hashable) -> np.ndarray:
        return self._blocks[name]

    def __bool__(self) -> bool:
        return bool(self._blocks or self._groups)

    def group(self, *names: Hashable) -> SolvedBlocks:
        """The blocks of a group. It is empty if the group has no unknowns."""
        found = self
        for name in names:
            found = found._groups.get(name) or SolvedBlocks()
        return found

    def add(self, path: BlockPath, values: np.ndarray) -> None:
        found = self
        for name in path[:-1]:
            found = found._groups.setdefault(name, SolvedBlocks())
        found._blocks[path[-1]] = values

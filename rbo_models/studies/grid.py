"""The points of a sweep, and which of them starts from which."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ..algebra.variables import Parameter
from ..errors import ModelError
from .collect import check_size

Index = tuple[int, ...]


class Grid:
    """Every combination of the values, with the last name running fastest."""

    def __init__(self, values: Mapping[Any, Iterable[Any]]) -> None:
        if not isinstance(values, Mapping) or not values:
            raise ModelError(
                f"A sweep needs values by name, as in {{'budget': [4000, 5000]}}; got {values!r}."
            )
        self.axes: dict[str, list[Any]] = {}
        for key, given in values.items():
            name = key.name if isinstance(key, Parameter) else str(getattr(key, "name", key))
            if name in self.axes:
                raise ModelError(f"'{name}' is swept twice. Keep one list of its values.")
            self.axes[name] = _axis(name, given)
        self.shape = tuple(map(len, self.axes.values()))
        self.size = math.prod(self.shape)
        check_size(self.size)
        self.first: Index = (0,) * len(self.shape)

    def place(self, index: Index) -> int:
        return int(np.ravel_multi_index(index, self.shape))

    def point(self, index: Index) -> dict[str, Any]:
        return {name: axis[at] for (name, axis), at in zip(self.axes.items(), index, strict=True)}

    def followers(self, index: Index) -> Iterator[Index]:
        """The points that start from this one's solution.

        Along an axis, 0 leads to 1, 2, 4, ...; 4 leads to 5 and 6; and 6 leads to 7. So half of
        the points start from their neighbour, and yet no chain is long. The tree is the same for
        any executor, which therefore cannot change the local optimum that a point ends at.
        """
        for axis in reversed(range(len(index))):
            at, stride = index[axis], 1
            while at + stride < self.shape[axis] and at % (2 * stride) == 0:
                yield (*index[:axis], at + stride, *index[axis + 1 :])
                stride *= 2
            if at:
                return


def _axis(name: str, given: Any) -> list[Any]:
    is_list = isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)
    has_values = is_list and getattr(given, "ndim", 1) > 0
    axis = list(itertools.islice(given, 1_000_000)) if has_values else []
    if not axis:
        raise ModelError(f"Give '{name}' a list of one or more values to sweep; got {given!r}.")
    return [value.item() if isinstance(value, np.generic) else value for value in axis]

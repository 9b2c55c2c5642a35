"""The first and second derivatives of values that may jump close by, from differences."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import numpy as np

_SHRINKINGS = 3

Changes = Callable[[np.ndarray], "np.ndarray | None"]
"""From a move to the changes of the values, or to None if a jump lies in between."""


def quadratic_model(
    function: Changes, steps: np.ndarray, curved: Sequence[int], size: int
) -> tuple[np.ndarray, np.ndarray]:
    """The Jacobian, and for each value its Hessian, which covers only the `curved` variables."""
    count = len(steps)
    jacobian, hessians = np.zeros((size, count)), np.zeros((size, count, count))
    nearest: dict[int, tuple[np.ndarray, np.ndarray]] = {}
    for index, move in enumerate(np.diag(steps)):
        if (found := _two_points(function, move)) is None:
            continue
        (a, at_a), (b, at_b) = ((x[index], y) for x, y in found)
        second = 2 * (at_b / b - at_a / a) / (b - a)
        jacobian[:, index] = at_a / a - second * a / 2
        if index in curved:
            hessians[:, index, index], nearest[index] = second, found[0]
    for (i, (one, at_one)), (j, (other, at_other)) in itertools.combinations(nearest.items(), 2):
        if (both := function(one + other)) is not None:
            hessians[:, i, j] = hessians[:, j, i] = (both - at_one - at_other) / (one[i] * other[j])
    return jacobian, hessians


def _two_points(function: Changes, move: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]] | None:
    """Moves to both sides if that is possible, and otherwise two to one side, with the changes."""
    for _ in range(_SHRINKINGS):
        found = [(x, y) for x in (move, -move) if (y := function(x)) is not None]
        if len(found) == 1 and (farther := function(2 * found[0][0])) is not None:
            found.append((2 * found[0][0], farther))
        if len(found) == 2:
            return found
        move = move / 10
    return None

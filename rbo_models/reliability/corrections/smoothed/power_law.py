"""A formula in place of a black box or a linear system, fitted at each sample.

It is a sum of powers of the inputs, which is exact for a stress that falls with one area.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import casadi
import numpy as np

from ....algebra.expression import Expression
from ....algebra.state import evaluate
from ....algebra.variables import Design

_STEP = 0.03
_MOST_POWER = 4.0


def power_law(inputs: Sequence[Expression], moves: casadi.SX, data: casadi.SX) -> casadi.SX:
    """The value at the inputs `moves`, from a row of `fitted_power_law`."""
    total, columns = data[0], casadi.reshape(data[1:], 3, len(inputs))
    for place, node in enumerate(inputs):
        origin, slope, power = casadi.vertsplit(columns[:, place])
        if _is_positive(node):
            total += slope * ((moves[place] / origin) ** power - 1) / power
        else:
            total += slope * (moves[place] - origin)
    return total


def power_law_size(inputs: Sequence[Expression]) -> int:
    return 1 + 3 * len(inputs)


def fitted_power_laws(
    nodes: Sequence[Expression],
    inputs: Sequence[Expression],
    known: Mapping[Expression, Any],
    count: int,
) -> list[np.ndarray]:
    """For each node, a row of data for each of the `count` samples in `known`."""

    def values(changes: Mapping[Expression, float]) -> np.ndarray:
        return np.array([np.broadcast_to(x, count) for x in evaluate(nodes, {**known, **changes})])

    if not nodes:
        return []
    here = values({})
    columns = [here]
    for node in inputs:
        origin, (steps, ends) = known[node], _steps(node, known[node])
        first, second = ((values({node: x}) - here) / h for h, x in zip(steps, ends, strict=True))
        bends = np.nan_to_num(2 * (first - second) / (steps[0] - steps[1]), posinf=0, neginf=0)
        slopes = np.nan_to_num(first - bends * steps[0] / 2, posinf=0, neginf=0)
        powers = np.sum(slopes * bends, axis=1) / np.fmax(np.sum(slopes**2, axis=1), 1e-300)
        powers = np.copysign(np.clip(np.abs(powers), 0.01, _MOST_POWER), powers)
        columns += [np.full(here.shape, origin), slopes, np.tile(powers[:, None], count)]
    return list(np.stack(columns, axis=2))


def _is_positive(node: Expression) -> bool:
    return isinstance(node, Design) and node.lower > 0


def _steps(node: Expression, value: float) -> tuple[np.ndarray, np.ndarray]:
    """Two steps, in logarithms for a positive design, and their ends. Those lie within the bounds
    if there is room.
    """
    low, high = (node.lower, node.upper) if isinstance(node, Design) else (-math.inf, math.inf)
    size = max(abs(value), (high - low) / 10 if high - low < math.inf else 0.0) or 1.0
    for pair in ((-1, 1), (1, 2), (-1, -2), (-0.01, 0.01)):
        steps = _STEP * np.array(pair) * (1.0 if _is_positive(node) else size)
        ends = value * np.exp(steps) if _is_positive(node) else value + steps
        if low <= ends.min() and ends.max() <= high:
            break
    return steps, ends

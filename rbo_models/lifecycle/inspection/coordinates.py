"""The designs and parameters in units in which a small step is a share of each value."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...algebra.state import State
from ...algebra.variables import Design, Input
from ...numerics.floors import NEGLIGIBLE
from ...reliability.corrections.shift_model import span_of


class Coordinates:
    """The inputs in units of their own size: those among the `scales` by their logarithms."""

    def __init__(self, inputs: Sequence[Input], scales: set[Any]) -> None:
        self.inputs = inputs
        self.is_log = [isinstance(x, Design) and x.lower > 0 and x in scales for x in inputs]

    def sizes(self, state: State) -> np.ndarray:
        return np.array([_size(x, state.values[x]) for x in self.inputs])

    def of(self, values: Sequence[Any], sizes: Any, log: Any = np.log) -> list[Any]:
        pairs = enumerate(zip(values, self.is_log, strict=True))
        return [log(x) if is_log else x / sizes[i] for i, (x, is_log) in pairs]

    def at(self, state: State, sizes: np.ndarray) -> np.ndarray:
        return np.array(self.of([state.values[x] for x in self.inputs], sizes))

    def values(self, point: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        return np.where(self.is_log, np.exp(np.where(self.is_log, point, 0.0)), point * sizes)


def _size(node: Input, value: float) -> float:
    if not isinstance(node, Design) or node.lower == node.upper:
        return abs(value) or 1.0
    span = span_of(node)
    return min(abs(value), span) if node.lower > 0 else max(abs(value), span / 10)


def position(inputs: Sequence[Input], state: State) -> np.ndarray:
    """The inputs in units that stay the same, to tell how far a design has moved."""
    return np.arcsinh([state.values[x] / _unit(x) for x in inputs])


def _unit(node: Input) -> float:
    """The size below which a change of the input counts as it is, and not by its ratio."""
    if not isinstance(node, Design):
        return NEGLIGIBLE
    return node.lower if node.lower > 0 else span_of(node) / 10

"""A positive number that is defined by an equation."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from typing import Any

import casadi
import numpy as np

from ...algebra.expression import Expression, walk
from ...algebra.implicit import Check, Implicit, Quantity, Report, Source
from ...algebra.program import Program
from ...algebra.state import State, sources_by_depth
from .clock import OverTime

_MOST_STEPS = 64


class Root(OverTime):
    """The nearest place to `start` where a formula falls through zero.

    Where there is none, the value is zero, and `missing` says why that is an error, if it is.
    """

    def __init__(
        self,
        name: str,
        formula_of: Callable[[Expression], Expression],
        start: Expression,
        missing: str | None = None,
    ) -> None:
        self.name, self.start, self.missing = name, start, missing
        trial = _Value(self, ())
        self.formula = formula_of(trial)
        # Sources that hang on the root are settled here, once for each trial.
        inner: set[Expression] = {trial}
        nodes = walk([self.formula])
        for node in nodes:
            if not inner.isdisjoint(node.operands):
                inner.add(node)
        layers = [[x for x in layer if x in inner] for layer in sources_by_depth(nodes)]
        self.layers: list[list[Source]] = [layer for layer in layers if layer]
        outer = [x for node in nodes if node in inner for x in node.operands if x not in inner]
        self.operands = (start, *dict.fromkeys(outer))

    def value(self) -> Expression:
        return _Value(self, (self,))

    def begin(self) -> Implicit:
        return _Search(self)


class _Value(Quantity):
    def __init__(self, root: Root, operands: tuple[Expression, ...]) -> None:
        self.root, self.name, self.operands = root, root.name, operands

    def symbolic(self, program: Program) -> Any:
        return program.part(self.root)

    def compute(self, state: State) -> float:
        return float(state.implicit(self.root).value)


class _Search(Implicit):
    def __init__(self, root: Root) -> None:
        self.root = root
        self.value, self._size = 0.0, 1.0

    def settle(self, state: State, thorough: bool) -> None:
        from scipy.optimize import brentq

        known = self.value

        def excess(value: float, thorough: bool = False) -> float:
            self.value = value
            state.settle(self.root.layers, thorough)
            return float(state.value(self.root.formula))

        if known and abs(excess(known, thorough)) <= 1e-11 * self._size:
            return
        near = float(state.value(self.root.start))
        at_near = excess(near)
        step = 2.0 if at_near > 0 else 0.7
        for _ in range(_MOST_STEPS):
            at_far = excess(far := near * step)
            if at_near * at_far <= 0:
                self._size = abs(at_far - at_near) or 1.0
                excess(brentq(excess, near, far, xtol=1e-13 * near), thorough)
                return
            near, at_near = far, at_far
        self.value = 0.0

    def layout(self) -> Hashable:
        return bool(self.value)

    def lower(self, program: Program) -> casadi.SX:
        if not self.value:
            return program.constants(1)
        names = [self.root.name]
        value, size = casadi.vertsplit(program.constants(2))
        # The formula reads the root, so the root must be known before the formula is lowered.
        program.parts[self.root] = root = value * casadi.exp(program.unknowns(names))
        program.equations(names, program.lower(self.root.formula) / size)
        return root

    def start(self) -> np.ndarray:
        return np.zeros(int(bool(self.value)))

    def data(self) -> np.ndarray:
        return np.array([self.value, self._size] if self.value else [0.0])

    def is_lost(self) -> bool:
        return self.needed and not self.value and self.root.missing is not None

    def report(self, state: State) -> Report:
        root = self.root
        if not self.value or math.isnan(self.value):
            return Report([Check(root.name, False, root.missing)] if root.missing else [])
        reports = [state.implicit(x).report(state) for layer in root.layers for x in layer]
        return Report([check for report in reports for check in report.checks])

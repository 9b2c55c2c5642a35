"""A positive number that is defined by an equation."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable

import casadi
import numpy as np

from ...algebra.blocks import Blocks
from ...algebra.entry import ColumnImplicit, Entry
from ...algebra.expression import Expression, walk
from ...algebra.graph import dependents, sources_that_depend_on
from ...algebra.implicit import Check, Report
from ...algebra.program import Program
from ...algebra.roles import GuidesRestarts
from ...algebra.state import State
from .clock import OverTime

_MOST_STEPS = 64


class Root(OverTime["_RootSearch"]):
    """The place nearest to `start` where a formula falls through zero.

    If there is no such place, the value is zero. That is an error if a message is given as
    `missing`.
    """

    def __init__(
        self,
        name: str,
        formula_of: Callable[[Expression], Expression],
        start: Expression,
        missing: str | None = None,
    ) -> None:
        self.name, self.start, self.missing = name, start, missing
        # The formula reads the root, which must not make the root depend on itself.
        self.trial = Entry(self)
        self.trial.operands = ()
        self.formula = formula_of(self.trial)
        nodes = walk([self.formula])
        # The sources that depend on the root are solved here, once for each trial value.
        self.layers = sources_that_depend_on([self.trial], nodes)
        inner = dependents(nodes, [self.trial])
        outer = [x for node in nodes if node in inner for x in node.operands if x not in inner]
        self.operands = (start, *dict.fromkeys(outer))

    def value(self) -> Expression:
        return Entry(self)

    def begin(self) -> _RootSearch:
        return _RootSearch(self)


class _RootSearch(ColumnImplicit, GuidesRestarts):
    def __init__(self, root: Root) -> None:
        self.root = root
        self.value, self._size = 0.0, 1.0

    def inner_solve(self, state: State, global_search: bool) -> None:
        from scipy.optimize import brentq

        known = self.value

        def excess(value: float, global_search: bool = False) -> float:
            self.value = value
            state.inner_solve(self.root.layers, global_search)
            return float(state.value(self.root.formula))

        if known and abs(excess(known, global_search)) <= 1e-11 * self._size:
            return
        near = float(state.value(self.root.start))
        at_near = excess(near)
        step = 2.0 if at_near > 0 else 0.7
        for _ in range(_MOST_STEPS):
            at_far = excess(far := near * step)
            if math.isinf(at_far):  # the root may lie before the overflow
                step = math.sqrt(step)
                continue
            if at_near * at_far <= 0:
                self._size = abs(at_far - at_near) or 1.0
                excess(brentq(excess, near, far, xtol=1e-13 * near), global_search)
                return
            near, at_near = far, at_far
        self.value = 0.0

    def layout(self) -> Hashable:
        return bool(self.value)

    def lower(self, program: Program) -> casadi.SX:
        value, names = program.constants("value"), [self.root.name]
        if not self.value:
            return value
        scale = program.constants("scale")
        root = value * casadi.exp(program.unknowns("log change", names))
        program.define(self.root.trial, root)
        program.equations(names, program.lower(self.root.formula) / scale)
        return root

    def blocks(self) -> Blocks:
        return {"value": self.value, "scale": self._size, "log change": 0.0}

    def read(self, state: State) -> np.ndarray:
        return np.array([self.value])

    def lacks_gradient(self) -> bool:
        return self.needed and not self.value and self.root.missing is not None

    def report(self, state: State) -> Report:
        root = self.root
        if not self.value or math.isnan(self.value):
            return Report([Check(root.name, False, root.missing)] if root.missing else [])
        reports = [state.implicit(x).report(state) for layer in root.layers for x in layer]
        return Report([check for report in reports for check in report.checks])

"""Reiteration: a figure that has no formula is written as a shift of one that has, such as the FORM
index.

The shift and its derivatives are measured at a design and held fixed during a solve, and measured
again at the answer. With the derivatives, the design at which this comes to rest is an optimum of
the corrected problem. With a fixed factor alone, as in Streicher & Rackwitz, it is not.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import casadi
import numpy as np

from ...algebra.blocks import Blocks
from ...algebra.entry import ColumnImplicit, Entry
from ...algebra.expression import Expression, walk
from ...algebra.graph import sources_by_depth
from ...algebra.implicit import Check, Report, Source
from ...algebra.linear_fit import LinearFit
from ...algebra.program import Program
from ...algebra.roles import HoldsChoice, has_role
from ...algebra.state import State
from ...algebra.variables import Design, Input, Parameter
from ...numerics.beta_ranges import MAX_BETA
from ..form.beta_points import BetaPoints
from ..form.diagnostics import tail
from .refit_tolerance import RefitTolerance
from .shift_model import RANK, ShiftModel, span_of


@dataclass(frozen=True)
class Measurement:
    """The shift at one design: one number, or one for each node.

    If the shift could not be measured, `trouble` says why.
    """

    shift: float | np.ndarray
    summary: str = ""
    trouble: str | None = None
    notes: Sequence[str] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    has_derivatives: bool = True
    samples: int = 0
    setup: Any = None
    """What `Correction.nearby` needs to repeat the measurement at another design."""
    error: float = 0.0
    """The standard deviation of a sampled shift of an index."""

    @property
    def is_smooth(self) -> bool:
        return self.has_derivatives and not self.trouble


class Correction(Source["Reiteration"]):
    """A shift for each node of the design `points`, which subclasses compute in `measure`.

    A plain limit state has one node, and `shift` is the expression for that case.
    """

    what: str
    """What is measured, in words."""
    step: float
    """The change of an index over which derivatives are taken."""
    refit: RefitTolerance
    """How far the design may move before the shift is measured again."""
    gradient_refit = RefitTolerance(0.0, 0.0)
    """The same for the gradient."""
    bound = 2.0
    """The most that the gradient can add, so that it is harmless far from the measurement."""
    safe_side = -1.0
    """The sign of a shift that makes a design look worse."""
    noise = 0.0
    """The least tolerance that an expectation over the corrected figure can reach."""
    index: Expression | None = None
    """The first-order index that is shifted, if the corrected quantity is one."""

    def __init__(
        self, name: str, points: Sequence[Source[BetaPoints]], uses: Sequence[Expression]
    ) -> None:
        self.name, self.points = name, points
        self.operands = (*uses, *points)
        nodes = walk(self.operands)
        self.inputs = [node for node in nodes if isinstance(node, Input)]
        self.layers = sources_by_depth(nodes)
        self.shift: Expression = Entry(self, name=f"{name}.shift")

    def begin(self) -> Reiteration:
        return Reiteration(self)

    def measure(self, state: State) -> Measurement:
        raise NotImplementedError

    def nearby(self, centre: State, measured: Measurement, states: Sequence[State]) -> np.ndarray:
        """A row of shifts for each state close to the measured one; NaN where there is none."""
        shifts = np.full((len(states), self.node_count(centre)), np.nan)
        for row, found in zip(shifts, map(self.measure, states), strict=True):
            row[:] = found.shift if found.is_smooth else np.nan
        return shifts

    def check_size(self) -> None:
        """Refuse to enter a program if the gradient would take too long."""

    def node_count(self, state: State) -> int:
        return state.implicit(self.points[0]).count

    def indices(self, state: State) -> np.ndarray:
        """The first-order indices, with a row for each limit state and a column for each node."""
        return np.array([state.implicit(source).true_beta for source in self.points])

    def position(self, state: State) -> np.ndarray:
        """The numbers whose change decides whether the shift is measured again."""
        indices = self.indices(state)
        near = [
            (state.implicit(own).alphas.T * (np.abs(beta) < MAX_BETA)).ravel()
            for own, beta in zip(self.points, indices, strict=False)
        ]
        designs = [state.values[x] / span_of(x) for x in self.inputs if isinstance(x, Design)]
        return np.concatenate(
            [np.clip(indices, -MAX_BETA, MAX_BETA).ravel(), *near, np.arcsinh(designs)]
        )


class Reiteration(ColumnImplicit):
    """The shifts of a correction during one solve. They are zero until they are first measured."""

    def __init__(self, source: Correction) -> None:
        self.source = source
        self._reset(0)

    def _reset(self, node_count: int) -> None:
        self.measured = Measurement(0.0)
        self._offsets = np.zeros(node_count)
        self._model: ShiftModel | None = None
        self._setting: Hashable = None
        self._refit, self._gradient_refit = self.source.refit, self.source.gradient_refit

    def inner_solve(self, state: State, global_search: bool) -> None:
        source = self.source
        if (node_count := source.node_count(state)) != len(self._offsets):
            self._reset(node_count)
        if not global_search:
            return
        point, setting = source.position(state), self._setting_of(state)
        is_alike = self._model is not None and setting == self._setting
        if is_alike and self._refit.holds(point):
            return
        before, self.measured = self.measured, source.measure(state)
        self._refit, self._setting = self._refit.moved(point), setting
        is_alike &= before.is_smooth and self.measured.is_smooth
        if not (is_alike and self._gradient_refit.holds(point)):
            self._gradient_refit = self._gradient_refit.moved(point)
            self._model = ShiftModel(
                source, state, self.measured, self._model if is_alike else None
            )
        self._offsets = self.measured.shift - self._changes(state)

    def read(self, state: State) -> np.ndarray:
        return self._offsets + self._changes(state)

    def _changes(self, state: State) -> np.ndarray:
        model, here = self._model, np.array([state.values[x] for x in self.source.inputs])
        # An analysis at one design needs no derivatives, so they are not asked for there.
        if model is None or np.array_equal(here, model.origin):
            return np.zeros(len(self._offsets))
        move = here - model.origin
        numbers = model.fit.jacobian @ move, move, np.hstack(model.hessian_factors)
        return self._formula(*map(casadi.DM, numbers)).full().ravel()

    def _formula(self, linear: Any, move: Any, factors: Any) -> Any:
        squares = casadi.reshape(casadi.mtimes(factors.T, move) ** 2, RANK, -1)
        quadratic = self.source.safe_side * casadi.sum1(squares).T / 2
        return self.source.bound * casadi.tanh((linear + quadratic) / self.source.bound)

    def _setting_of(self, state: State) -> Hashable:
        """What the shift depends on apart from the design."""
        parameters = [state.values[x] for x in self.source.inputs if isinstance(x, Parameter)]
        implicits = [state.implicit(source) for layer in self.source.layers for source in layer]
        return *parameters, *(x.choice() for x in implicits if has_role(x, HoldsChoice))

    def layout(self) -> Hashable:
        return len(self._offsets)

    def blocks(self) -> Blocks:
        nodes, inputs = len(self._offsets), len(self.source.inputs)
        fit = LinearFit(np.zeros(inputs), np.zeros((nodes, inputs)))
        factors = np.zeros((inputs, nodes * RANK))
        if self._model is not None:
            fit, factors = self._model.fit, np.hstack(self._model.hessian_factors)
        return {"offsets": self._offsets, "fit": fit.blocks(), "hessian factors": factors}

    def lower(self, program: Program) -> casadi.SX:
        self.source.check_size()
        offsets = program.constants("offsets")
        if not self.source.inputs:
            return offsets
        linear, move = LinearFit.lower(program, program.lower_all(self.source.inputs))
        return offsets + self._formula(linear, move, program.constants("hessian factors"))

    def report(self, state: State) -> Report:
        measured = self.measured
        check = Check(self.source.what, not measured.trouble, measured.trouble or measured.summary)
        details = dict(measured.details)
        if details and self.source.index is not None:
            # The measurement may be from a design close by, and the gradient leads on from there.
            beta = float(state.value(self.source.index) + self.read(state)[0])
            details |= {"beta": beta, "probability": tail(beta)}
        return Report([check], measured.notes, details)

    def frozen(self) -> Sequence[str]:
        shifts = ", ".join(f"{shift:.6g}" for shift in np.ravel(self.measured.shift))
        return [f"the {self.source.what}: a shift of {shifts}, and its derivatives"]

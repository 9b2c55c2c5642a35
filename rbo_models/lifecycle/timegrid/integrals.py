"""Integrals over one cycle of service, on panels that adapt to the design."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import Any

import casadi
import numpy as np

from ...algebra.blocks import Blocks
from ...algebra.entry import ColumnImplicit, Entry
from ...algebra.expression import ONE, Expression
from ...algebra.implicit import Check, Report
from ...algebra.program import Program
from ...algebra.state import State
from ...errors import ModelError
from ...numerics.accuracy import AGE_INTEGRALS, LIFE_CYCLE_TOLERANCE
from ...numerics.refinement import refine
from .along import check_along, lower_along, values_along
from .clock import OverTime
from .lobatto import POINTS, Panels, integrate, pad, panel_kernel, points
from .pieces import MOST_VISITS, Pieces, Span
from .terms import IntegralTerm, Moment


class Integrals(OverTime[ColumnImplicit]):
    """Integrals over a span of ages. They are computed only if the expression `when` is not zero.

    `if_endless` is the error message for an infinite integral. Without it, infinity is a valid
    value.
    """

    def __init__(
        self,
        name: str,
        terms: Sequence[IntegralTerm],
        span: Span,
        if_endless: str | None,
        when: Expression = ONE,
    ) -> None:
        self.name, self.terms, self.span = name, tuple(terms), span
        self.if_endless, self.when = if_endless, when
        self.spread = [i for i, term in enumerate(terms) if not isinstance(term.measure, Moment)]
        measures: list[Any] = [terms[index].measure for index in self.spread]
        self.formulas: list[Expression] = [term.weight for term in terms] + measures
        self.operands = (*self.formulas, *span.expressions(), when)

    def entries(self) -> list[Expression]:
        return [Entry(self, index) for index in range(len(self.terms))]

    def begin(self) -> ColumnImplicit:
        return _Quadrature(self)


class _Quadrature(ColumnImplicit):
    pieces: Pieces
    panels: Panels
    error: float

    def __init__(self, source: Integrals) -> None:
        self.source = source
        self._is_new = True

    def inner_solve(self, state: State, global_search: bool) -> None:
        source = self.source
        self.is_idle = not state.value(source.when)
        if self.is_idle:
            self.values = np.ones(len(source.terms))
            return
        before = None if self._is_new else self.pieces
        self.pieces = source.span.pieces(state, self._integrands, before)
        keeps_pieces = before is not None and before.layout() == self.pieces.layout()
        if keeps_pieces and self._measure(state) <= AGE_INTEGRALS.kept:
            return
        counts = self.pieces.first_counts()
        panels, _ = refine(
            Panels.graded(counts),
            lambda panels: self._spread(state, panels)[1],
            Panels.split,
            AGE_INTEGRALS.target,
            most_cells=120 + 2 * len(counts),
        )
        # Spare panels cost little, and save building the program again.
        spare = self.panels.counts() if keeps_pieces else panels.counts() * 5 // 4
        self.panels, self._is_new = pad(panels, spare), False
        self._measure(state)

    def _integrands(self, state: State, ages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weights and the measures of the terms that are spread over age."""
        source = self.source
        values = values_along(state, source.formulas, ages)
        return values[source.spread], values[len(source.terms) :]

    def _spread(self, state: State, panels: Panels) -> tuple[np.ndarray, np.ndarray]:
        """The integrals, and each panel's share of their worst relative error."""
        halves = panels.split(np.ones(len(panels), dtype=bool))
        ages = np.concatenate([self.pieces.ages(panels), self.pieces.ages(halves)])
        weights, measures = self._integrands(state, ages)
        weights = weights * self.pieces.reached[np.append(panels.piece, halves.piece), None]
        with np.errstate(all="ignore"):
            coarse, fine = np.split(integrate(weights, measures), [len(panels)], axis=1)
            rounding = 1e-6 * np.abs(weights * measures).max(axis=(1, 2))
            sizes = np.abs(fine).sum(axis=1) + rounding + 1e-40
            errors = np.abs(fine[:, ::2] + fine[:, 1::2] - coarse) / sizes[:, None]
        return coarse.sum(axis=1), errors[~self.pieces.endless].max(axis=0, initial=0.0)

    def _measure(self, state: State) -> float:
        source = self.source
        spread, errors = self._spread(state, self.panels)
        values = np.zeros(len(source.terms))
        values[source.spread] = np.where(self.pieces.endless, math.inf, spread)
        for moment, (ages, reached) in self.pieces.moments().items():
            if chosen := self._terms_at(moment):
                weights = [source.terms[index].weight for index in chosen]
                values[chosen] = values_along(state, weights, ages) @ reached
        self.values, self.error = values, float(errors.sum()) + self.pieces.left_out
        return float(errors.sum())

    def _terms_at(self, moment: Moment) -> list[int]:
        return [i for i, term in enumerate(self.source.terms) if term.measure is moment]

    def layout(self) -> Hashable:
        return self._is_new or (self.pieces.layout(), self.panels.counts().tobytes())

    def blocks(self) -> Blocks:
        return {"tail": self.pieces.tail, "low": self.panels.low, "high": self.panels.high}

    def lower(self, program: Program) -> casadi.SX:
        source, count = self.source, len(self.panels)
        tail, low, high = map(program.constants, ("tail", "low", "high"))
        edges, reached, moments = self.pieces.lower(program, tail)
        piece = self.panels.piece.tolist()
        starts, lengths = edges[piece, 0], (edges[1:] - edges[:-1])[piece, 0]
        shares = casadi.mtimes(casadi.DM(points()), (lengths * (high - low)).T)
        ages = casadi.vec(shares + casadi.repmat((starts + lengths * low).T, POINTS, 1))
        every_age = casadi.vertcat(ages, *(at for at, _ in moments.values()))
        columns = lower_along(program, source.formulas, every_age)

        totals: list[Any] = [0.0] * len(source.terms)
        for index, measure in zip(source.spread, columns[len(totals) :], strict=True):
            pair = [
                casadi.reshape(x[: ages.numel()], POINTS, count) for x in (columns[index], measure)
            ]
            by_panel = program.call(panel_kernel(), casadi.vcat(pair))
            totals[index] = casadi.dot(by_panel.T, reached[piece, 0])
        first = ages.numel()
        for moment, (at, chances) in moments.items():
            for index in self._terms_at(moment):
                totals[index] = casadi.dot(columns[index][first : first + at.numel()], chances)
            first += at.numel()
        return program.staged(casadi.SX(casadi.vcat(totals)))

    def report(self, state: State) -> Report:
        if self.is_idle:
            return Report()
        source, pieces = self.source, self.pieces
        self._check_data(state)
        passed = self.error <= LIFE_CYCLE_TOLERANCE
        detail = f"{len(self.panels)} panels; estimated relative error {self.error:.1e}."
        if pieces.left_out > LIFE_CYCLE_TOLERANCE:
            detail = (
                f"More than {MOST_VISITS} inspections of one cycle count in '{source.name}'. "
                "Raise the lower bound of the interval, or the chance of repair."
            )
        elif not passed:
            detail = (
                f"The integrals over age of '{source.name}' did not converge: {detail} "
                "Look for a rate, benefit or loss that jumps or oscillates with time."
            )
        if pieces.endless.any() and source.if_endless:
            passed, detail = False, f"'{source.name}' is infinite. {source.if_endless}"
        details = {"panels": len(self.panels), "visits": len(pieces.visits), "error": self.error}
        return Report([Check(f"quadrature of {source.name}", passed, detail)], (), details)

    def _check_data(self, state: State) -> None:
        source = self.source
        spread = [source.formulas[index] for index in source.spread]
        spread += source.formulas[len(source.terms) :]
        check_along(state, spread, self.pieces.ages(self.panels))
        if schedule := source.span.schedule:
            check_along(state, [schedule.chance], self.pieces.visits_reached())
        if np.isnan(self.values).any():
            raise ModelError(
                f"'{source.name}' is not a number at some age. Look for a root or logarithm of "
                "a value that turns negative with time, and bound it with rbo.maximum."
            )

"""Risk integrals: the expectation of an expression over hazards and slow parameters."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import casadi
import numpy as np

from ...algebra.annotations import within
from ...algebra.blocks import Blocks, SolvedBlocks
from ...algebra.entry import ColumnImplicit, Entry
from ...algebra.expression import (
    Alias,
    Expression,
    Operand,
    as_expression,
    as_name,
    as_number,
    is_formula,
    walk,
)
from ...algebra.graph import of_kind
from ...algebra.implicit import Check, Report
from ...algebra.program import Program
from ...algebra.roles import GuidesRestarts
from ...algebra.state import State, evaluate
from ...algebra.variables import UVariable
from ...errors import ModelError
from ..corrections.correction import Correction
from ..corrections.sampled import Sampled
from ..event import Index, conditional_in
from ..evidence import Observed
from ..form.measures import FailureProbability
from ..outcrossing.crossings import Rate
from .compression import IntensityPanels
from .integrand import Binder, Integrand, table_corners, variables_of
from .smoothing import BALANCED, ONE_SIDED
from .trapezoid import LARGEST_RADIUS, Errors, Lattice

_CHUNK = 1_000
_HOPELESS = 1e-3
_NOISE = 0.02  # the least tolerance with sampling
_COMPRESSION = 0.005  # the share of the tolerance that the compression may use


def expectation(
    expression: Operand,
    over: Expression | Iterable[Expression] = (),
    *,
    tolerance: float = 1e-5,
    name: str | None = None,
) -> Expression:
    """The mean of `expression` over the variables `over`, and over all random variables that appear
    in it outside a limit state.

    Limit states in it are conditional on those variables, so their `.probability` is a fragility.
    The quadrature adapts until its estimated relative error is below `tolerance`.
    """
    formula = as_expression(expression, "the expression of an expectation")
    u_variables = variables_of(formula, over)
    what = "the tolerance of an expectation"
    allowed = float(within(as_number(tolerance, what), what, low=1e-12, high=0.1, closed=True))
    if not u_variables:
        return formula
    _refuse_evidence(formula, u_variables)
    if allowed < _NOISE:
        _refuse_noise(formula, u_variables, allowed)
    if name is not None and not isinstance(name, str):
        raise ModelError(f"The name of an expectation must be text, not {name!r}.")
    label = f"expectation({str(formula)[:40]}{'...' * (len(str(formula)) > 40)})"
    if name is not None:
        label = as_name(name, "risk integral")
    value = Entry(Expectation(label, formula, u_variables, allowed))
    if isinstance(formula, FailureProbability):
        return FailureProbability(value, label, formula.subject, log_scaled=formula.log_scaled)
    return Alias(value, label, log_scaled=formula.log_scaled)


def _refuse_evidence(formula: Expression, u_variables: Sequence[UVariable]) -> None:
    """The weights of the nodes are those of the prior, so such evidence would be lost."""
    nodes = walk([formula])
    events = [conditional_in(node.event) for node in of_kind(Index, nodes)]
    formulas = [*nodes, *(x for event in events if event for x in event.evidence.formulas)]
    for observed in of_kind(Observed, formulas):
        held = set(walk([observed], is_formula))
        for shared in (x for x in u_variables if x in held):
            raise ModelError(
                f"An expectation cannot be taken over '{shared.name}', since the evidence "
                f"'{observed.name}' changes its distribution. Leave it out of over=: the "
                "probability of the event with evidence is already the mean over it."
            )


def _refuse_noise(formula: Expression, u_variables: Sequence[UVariable], allowed: float) -> None:
    for node in walk([formula]):
        is_noisy = isinstance(node, Correction) and node.noise > allowed
        if is_noisy and not set(u_variables).isdisjoint(walk([node])):
            assert isinstance(node, Correction)
            raise ModelError(
                f"The {node.what} is repeated at each node of the expectation, and allows no "
                f"finer tolerance than {node.noise:g}. Pass tolerance={node.noise:g}. A variable "
                "that is not among the loads of shocks lasts without an expectation."
            )
        event = node.event if isinstance(node, Index | Rate) else None
        if isinstance(event, Sampled) and not set(u_variables).isdisjoint(walk([node])):
            raise ModelError(
                f"'{event.name}' is sampled anew at each node of the expectation, and its noise "
                f"allows no finer tolerance. Pass tolerance={_NOISE}, or use rbo.SecondOrder."
            )


class Expectation(Binder):
    def __init__(
        self, name: str, formula: Expression, u_variables: tuple[UVariable, ...], tolerance: float
    ) -> None:
        self.name, self.formula, self.u_variables, self.tolerance = (
            name,
            formula,
            u_variables,
            tolerance,
        )
        self.operands = self.integrand.operands

    @cached_property
    def integrand(self) -> Integrand:
        return Integrand(self.formula, self.u_variables)

    @cached_property
    def smoothed(self) -> Integrand:
        return Integrand(self.formula, self.u_variables, smooths_all=True)

    def __getstate__(self) -> dict[str, Any]:
        # An integrand knows parts of the formula by their identity, which a pickle loses.
        return {
            name: value for name, value in vars(self).items() if not isinstance(value, Integrand)
        }

    def begin(self) -> ColumnImplicit:
        return _Cubature(self)


class _Cubature(ColumnImplicit, GuidesRestarts):
    errors: Errors

    def __init__(self, source: Expectation) -> None:
        self.source, self.conditional = source, source.integrand.conditional
        self.lattice = Lattice.coarse([np.empty(0)] * len(source.u_variables))
        self._has_unknowns, self._most = self.conditional.has_unknowns, self.conditional.most_nodes
        self._points = np.empty((0, 0))
        self._overshoot, self._panels = BALANCED, IntensityPanels()
        self._smooths_all = False
        self._verified: dict[Expression, float] | None = None

    @property
    def integrand(self) -> Integrand:
        return self.source.smoothed if self._smooths_all else self.source.integrand

    def inner_solve(self, state: State, global_search: bool) -> None:
        inputs = self._inputs = self.integrand.inputs(state)
        if inputs != self._verified and (global_search or not len(self._points)):
            self._adapt(state)
        self._verified = inputs if global_search or inputs == self._verified else None
        self._measure(state, global_search)

    def _adapt(self, state: State) -> None:
        """Refine the lattice to the tolerance.

        It never gets coarser, so that solving and refining come to an end.
        """
        # A lattice is made better than it must stay, so that it outlasts a step of the design.
        slack = 10.0 if len(self._points) else 1.0
        while True:
            points, weights = self.lattice.rule()
            values = self._estimate(state, points)
            finer = self._finer_lattice(min(slack * self._goal(), 0.9 * self._tolerance))
            is_hopeless = weights[np.isnan(values)].sum() > _HOPELESS
            if finer is None or is_hopeless:
                break
            self.lattice, slack = finer, 1.0
        kept = ~np.isnan(values) | is_hopeless
        self._undefined = points[np.isnan(values)], float(weights[np.isnan(values)].sum())
        points, weights = points[kept], weights[kept] / weights.sum()
        if self.integrand.intensity is not None and not is_hopeless:
            weights = self._compress(points, weights, values[kept], slack)
        self._place(state, points[weights > 0])
        self._weights = weights[weights > 0]

    def _finer_lattice(self, goal: float) -> Lattice | None:
        """The next lattice to try, or None if the goal is met or no finer one is affordable."""
        finer = self.lattice.refined(self.errors, goal)
        is_done = self.errors.total - self.errors.undefined <= goal
        is_done &= not self.errors.is_blind or self.lattice.radius >= 12
        if not is_done and finer.count > self._most / 4 and self._has_sharp_corners():
            self._smooths_all, finer = True, Lattice.coarse(self.lattice.corners)
        has_failed = finer.count > self._most and self.errors.total > self._tolerance
        if has_failed and (split := self._split_lattice()):
            self._smooths_all, finer = False, split
        is_too_large = finer.count > self._most or finer.radius > LARGEST_RADIUS
        return None if is_done or is_too_large else finer

    def _split_lattice(self) -> Lattice | None:
        """A new lattice, split at the places where a variable almost jumps, as it does between
        distant modes.
        """
        corners = table_corners(self.source.formula, self.source.u_variables)
        if any(map(len, self.lattice.corners)) or not any(map(len, corners)):
            return None
        return Lattice.coarse(corners)

    def _has_sharp_corners(self) -> bool:
        """Whether the integrand has kinks.

        Smoothing them speeds convergence, but rules out compression.
        """
        return len(self.source.smoothed.smoothing.node_inputs) > len(
            self.integrand.smoothing.node_inputs
        )

    def _compress(
        self, points: np.ndarray, weights: np.ndarray, values: np.ndarray, slack: float
    ) -> np.ndarray:
        assert self.integrand.intensity is not None
        (intensity,) = evaluate([self.integrand.intensity], self._nodes(points))
        if not np.isfinite(intensity).all():
            return weights
        errors = self.errors
        allowed = _COMPRESSION * slack * self.source.tolerance * errors.size
        self._panels, change = self._panels.fitted(intensity, weights, values, allowed)
        self.errors = replace(errors, compression=change / errors.size)
        return self._panels.compress(intensity, weights)

    def _estimate(self, state: State, points: np.ndarray) -> np.ndarray:
        """Sets the lattice's errors, and returns the values at its points."""
        self._place(state, points)
        known = self.conditional.values()

        def smoothed(widening: float = 1.0) -> np.ndarray:
            return self.integrand.at(state, self._given(points, widening) | known)

        values = wider = smoothed()
        if self.integrand.smoothing.node_inputs:
            if self._overshoot == BALANCED and (np.isnan(values) > np.isnan(smoothed(0.0))).any():
                self._overshoot = ONE_SIDED
                values = smoothed()
            wider = smoothed(1.4)  # this about doubles the error even of a one-sided smoothing
        probe = partial(self._probe, state)
        self.errors = self.lattice.errors(values, wider, probe)
        if not self._has_unknowns and self.errors.total <= self.source.tolerance:
            self.errors = self.lattice.scanned(self.errors, values, probe)
        return values

    def _goal(self) -> float:
        """The error to aim at. It is far below the tolerance as long as nodes are cheap."""
        share = min(max((10 * self.lattice.count / self._most) ** 2, 0.01), 0.5)
        return max(share * self.source.tolerance, self.conditional.noise)

    @property
    def _tolerance(self) -> float:
        return max(self.source.tolerance, 3 * self.conditional.noise)

    def _place(self, state: State, points: np.ndarray) -> None:
        if np.array_equal(points, self._points):
            self.conditional = self.conditional.again(state, global_search=True)
        else:
            self._points, self.conditional = points, self.conditional.at(self._nodes(points), state)

    def _nodes(self, points: np.ndarray) -> dict[Any, np.ndarray]:
        return dict(zip(self.source.u_variables, points.T, strict=True))

    def _given(self, points: np.ndarray, widening: float = 1.0) -> dict[Any, Any]:
        nodes, steps = self._nodes(points), widening * self.lattice.steps
        return nodes | self.integrand.smoothing.at(self._inputs, nodes, steps, self._overshoot)

    def _known(self, state: State, points: np.ndarray) -> dict[Any, Any]:
        return self._given(points) | self.conditional.at(self._nodes(points), state).values()

    def _probe(self, state: State, points: np.ndarray) -> np.ndarray:
        chunks = np.array_split(points, len(points) // _CHUNK + 1 if self._has_unknowns else 1)
        return np.concatenate([self.integrand.at(state, self._known(state, x)) for x in chunks])

    def _measure(self, state: State, global_search: bool) -> None:
        self.conditional = self.conditional.again(state, global_search)
        known = self._given(self._points) | self.conditional.values()
        terms = self._weights * self.integrand.at(state, known, guarded=False)
        self.values = np.array([terms.sum()])
        # A sum of one sign may change by many orders of magnitude, and is followed on a log scale.
        size, is_signed = np.abs(terms).sum(), terms.min() < 0 < terms.max()
        self._unit = (size if 1e-60 < size < math.inf else 1.0) * (1.0 if is_signed else 1e-8)

    def layout(self) -> Hashable:
        return len(self._points), self._smooths_all, self.conditional.layout()

    def blocks(self) -> Blocks:
        return {
            "measures": self.conditional.blocks(),
            "nodes": np.array([*self.integrand.data(self._given(self._points)), self._weights]),
            "unit": self._unit,
            "scaled sum": np.arcsinh(self.values / self._unit),
        }

    def adopt(self, solved: SolvedBlocks) -> None:
        self.conditional = self.conditional.adopted(solved.group("measures"))

    def lower(self, program: Program) -> casadi.SX:
        with program.group("measures"):
            columns = self.conditional.lower(program, self.source.name)
        total = self.integrand.weighted_sum(program, columns, program.constants("nodes"))
        if not self._has_unknowns:
            return program.staged(total)
        # Making the sum an unknown keeps the Hessian of the program sparse.
        names, unit = [self.source.name], program.constants("unit")
        level = program.unknowns("scaled sum", names)
        program.equations(names, total / (unit * casadi.cosh(level)) - casadi.tanh(level))
        return unit * casadi.sinh(level)

    def lacks_gradient(self) -> bool:
        return self.needed and self.conditional.always_fails()

    def is_saturated(self) -> bool:
        return self.conditional.is_saturated(self._weights)

    def frozen(self) -> Sequence[str]:
        return [
            f"the {len(self._points)} nodes of '{self.source.name}'",
            *self.conditional.frozen(),
        ]

    def report(self, state: State) -> Report:
        name, errors, (outside, share) = self.source.name, self.errors, self._undefined
        passed = errors.total <= self._tolerance and share <= _HOPELESS
        detail = f"{len(self._points)} nodes; estimated relative error {errors.total:.1e}"
        notes = []
        if len(outside):
            nearest = outside[np.argmin(np.sum(outside**2, axis=1))]
            cause = self.integrand.complaint(state, self._known(state, nearest[None]))
            notes = [f"'{name}' is undefined with a probability of {share:.1g}, which is left out."]
        if not passed and (share > _HOPELESS or errors.undefined > errors.total / 2):
            detail = f"'{name}' is undefined with a probability of {share:.2g}. {cause}"
        elif not passed and errors.tail > errors.total / 2:
            detail = (
                f"The tails of '{name}' do not die out, so it may be infinite ({detail}). "
                "Truncate the hazard, or bound the loss with rbo.minimum."
            )
        elif not passed:
            detail = (
                f"'{name}' did not converge ({detail}). Look for a jump or a corner in it, run "
                "over fewer variables, or allow more with tolerance=."
            )
        checks = [Check(f"quadrature of {name}", passed, detail), *self.conditional.checks(state)]
        details = {
            "value": float(self.values[0]),
            "nodes": len(self._points),
            "error": errors.total,
        }
        return Report(checks, notes, details)

"""The second-order reliability method (SORM): the failure surface as a paraboloid."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...algebra.expression import Expression, is_formula, walk
from ...algebra.implicit import Source
from ...algebra.special import from_scipy
from ...algebra.state import State
from ...arguments import one_of
from ...cautions import cautions_first
from ...errors import ModelError
from ...numerics.beta_ranges import MAX_BETA
from ..black_box.margins import black_boxes_in
from ..event import Event, System, is_corrected, loss_per_failure
from ..form.beta_points import BetaPoints
from ..form.diagnostics import tail
from ..form.function.template import Precision
from ..form.limit_state import LimitState
from ..form.search.design_point import DesignPoint
from ..form.search.search_state import SearchState
from ..sampling.importance_density import principal_curvatures
from .corrected import Corrected
from .correction import Correction, Measurement
from .refit_tolerance import RefitTolerance

if TYPE_CHECKING:
    from ..systems.series import SystemAnalysis

FORMULAS = {"breitung": "Breitung's", "hohenbichler-rackwitz": "Hohenbichler and Rackwitz's"}

# Each curvature divides the probability by the root of a term 1 + beta * curvature.
_LEAST_TERM = 0.02
_DOUBTFUL_TERM = 0.25
_DOUBTFUL_FACTOR = 10.0
_NOTICEABLE_ERROR, _MOST_ERROR = 0.005, 0.25  # of the factor, through noise


@dataclass(frozen=True)
class SecondOrderAnalysis:
    """SORM's answer. A positive curvature bends the surface into the failure region."""

    name: str
    beta: float
    probability: float
    factor: float
    """The probability over that of FORM."""
    curvatures: tuple[float, ...]
    notes: tuple[str, ...]


class SecondOrder(Corrected):
    """A limit state, or each mode of a system, with the curvatures of its surface counted.

    `formula` is `"breitung"` or `"hohenbichler-rackwitz"`. It can stand wherever a limit state
    can; an outcrossing rate takes the same factor as the probability.
    """

    def __init__(self, event: Event, formula: str = "breitung") -> None:
        super().__init__(event, "SORM")
        self.formula = one_of(formula, FORMULAS, f"SORM of '{event.name}' has no formula")
        if self.is_general:
            raise ModelError(
                f"SORM is not available for '{event.name}', since it holds an intersection of "
                "events or evidence. Use rbo.Sampled."
            )
        if is_corrected(event):
            raise ModelError(f"'{event.name}' is corrected already. Use SORM on the plain event.")
        self._system: System | None = None
        if isinstance(event, System):
            members = [SecondOrder(member, formula) for member in event.members]
            self._system = event.with_members(members, self.name)
            self._set_index(self._system.beta)
        else:
            (mode,) = self.modes
            self._source = CurvatureCorrection(self.name, mode, mode.source, formula)
            self._set_index(event.beta + self._source.shift)

    def analyze(
        self, design: Mapping[Any, float] | None = None
    ) -> SecondOrderAnalysis | SystemAnalysis:
        """SORM at a design (name to value), with no optimization."""
        if self._system is not None:
            return self._system.analyze(design)
        state = State.at([self.beta], design)
        beta, factor = state.read(self.beta), state.read(self.factor)
        curvatures = state.implicit(self._source).measured.details.get("curvatures", ())
        notes = [note for own in state.implicits.values() for note in own.report(state).notes]
        return SecondOrderAnalysis(
            self.name, beta, tail(beta), factor, tuple(curvatures), cautions_first(notes)
        )

    def crossing_rate(self, form: str) -> Expression:
        return self._system.crossing_rate(form) if self._system else super().crossing_rate(form)

    def loss_per_failure(self, losses: Sequence[Expression], form: str | None) -> Expression:
        return loss_per_failure(self._system or self.event, losses, form)

    def with_members(self, members: Sequence[Event]) -> SecondOrder:
        return SecondOrder(members[0], self.formula)


class CurvatureCorrection(Correction):
    """SORM's shift of the index, at each node of the design points of one limit state."""

    def __init__(
        self, name: str, limit_state: LimitState, points: Source[BetaPoints], formula: str
    ) -> None:
        super().__init__(name, [points], [])
        self.limit_state, self.formula = limit_state, formula
        self.index = limit_state.beta if points is limit_state.source else None
        self.what = f"SORM correction of '{limit_state.name}'"
        # The curvatures of a black box come from differences, and are too rough for short steps.
        is_rough = bool(black_boxes_in(walk([limit_state.g], is_formula)))
        self.step, self.refit = (
            (0.1, RefitTolerance(2e-3)) if is_rough else (2e-3, RefitTolerance(5e-5))
        )

    def measure(self, state: State) -> Measurement:
        searches = state.implicit(self.points[0]).searches
        found = [_measure(self.limit_state.name, search, self.formula) for search in searches]
        return replace(
            next((x for x in found if x.trouble), found[0]),
            shift=np.array([x.shift for x in found]),
            notes=[note for x in found for note in x.notes],
            has_derivatives=any(x.has_derivatives for x in found),
        )


def _measure(name: str, search: SearchState, formula: str) -> Measurement:
    if not search.points:
        return Measurement(0.0, "no failure point, so nothing to correct", has_derivatives=False)
    (point, curvature_error), log_cdf = _with_curvatures(search), from_scipy("log_ndtr")
    # If the medians fail, the formulas give the probability of survival.
    origin_sign, distance = math.copysign(1.0, point.beta), abs(point.beta)
    log_tail = float(log_cdf(-distance))
    hazard = math.exp(-(distance**2) / 2 - log_tail) / math.sqrt(2 * math.pi)
    curvatures, _ = principal_curvatures(point)
    terms = 1 + origin_sign * (distance if formula == "breitung" else hazard) * curvatures
    error = _error_of_factor(distance, terms, curvature_error)
    if reason := _too_noisy(error) or _invalid(point, curvatures, terms, log_tail):
        if distance > MAX_BETA:
            return Measurement(0.0, "too far away to matter", has_derivatives=False)
        return Measurement(
            0.0,
            trouble=f"{FORMULAS[formula]} formula (SORM) is not valid for '{name}': {reason}. "
            "Use rbo.Sampled or rbo.sample instead.",
        )
    log_factor = -float(np.log(terms).sum()) / 2
    beta = -origin_sign * float(from_scipy("ndtri_exp")(log_tail + log_factor))
    notes = _on_noise(name, error)
    is_doubtful = terms.min(initial=1) < _DOUBTFUL_TERM or abs(log_factor) > math.log(
        _DOUBTFUL_FACTOR
    )
    if is_doubtful and distance < MAX_BETA:
        notes.append(
            f"The surface of '{name}' is so curved that SORM, which takes beta from "
            f"{point.beta:.4g} to {beta:.4g}, may be far off too. Check it by sampling."
        )
    details = {"curvatures": curvatures.tolist()}
    summary = f"{FORMULAS[formula]} formula takes beta from {point.beta:.6g} to {beta:.6g}"
    return Measurement(beta - point.beta, summary, notes=notes, details=details)


def _with_curvatures(search: SearchState) -> tuple[DesignPoint, float]:
    """The nearest point with a Hessian that is fit for SORM, and the error of its entries."""
    point = search.points[0]
    template, size = point.template, len(point.u)
    if not template.is_expensive or point.weights is not None or search.distance > MAX_BETA:
        return point, 0.0
    row = np.concatenate([point.u, search.deterministic])[None]
    hessian = template.second_order_to(Precision.CURVATURE)(row)[2].reshape(size, size)
    if not np.isfinite(hessian).all():  # runs beside the point have no value
        return point, math.inf
    error = float(template.errors(row, Precision.CURVATURE)[0, 2])
    return replace(point, scaled_hessian=hessian / point.gradient_norm), error


def _error_of_factor(distance: float, terms: np.ndarray, curvature_error: float) -> float:
    """Three standard deviations of the logarithm of the factor.

    The run at the design point itself enters every curvature, so a part of their errors adds up.
    """
    weights = max(distance, 1.0) / np.fmax(terms, _DOUBTFUL_TERM)
    return curvature_error * float(1.2 * weights.sum() + 0.9 * np.linalg.norm(weights))


def _too_noisy(error: float) -> str | None:
    if math.isinf(error):
        return "its black box has no value at the points that the curvatures need"
    if error > _MOST_ERROR:
        return (
            "the noise of its black box, or a kink in it, hides the curvatures, and could change "
            f"the probability by a factor of {math.exp(min(error, 10)):.2g}"
        )
    return None


def _on_noise(name: str, error: float) -> list[str]:
    note = (
        f"The curvatures of '{name}' come from differences of a black box, so SORM's factor is "
        f"uncertain by up to {100 * error:.2g} %."
    )
    return [note] if error > _NOTICEABLE_ERROR else []


def _invalid(
    point: DesignPoint, curvatures: np.ndarray, terms: np.ndarray, log_tail: float
) -> str | None:
    if point.weights is not None:
        return "its design point lies on a corner, which has no curvature"
    if terms.min(initial=1) < _LEAST_TERM:
        return (
            f"at beta {point.beta:.4g}, the curvature {curvatures[terms.argmin()]:.4g} bends the "
            "surface around the origin about as much as a sphere, where the formula has a pole"
        )
    if log_tail - np.log(terms).sum() / 2 >= 0:
        return f"at beta {point.beta:.4g}, its curvatures give a probability outside 0 to 1"
    return None

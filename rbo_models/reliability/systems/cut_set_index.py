"""The multinormal index of an event with intersections, as a shift of a simpler index."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...algebra.expression import Expression
from ...algebra.special import from_scipy
from ...algebra.state import State, evaluate
from ...errors import ModelError
from ...numerics.beta_ranges import CORRECTABLE_BETA, REMOTE_BETA, UNDERFLOW_BETA
from ..corrections.correction import Correction, Measurement
from ..corrections.refit_tolerance import RefitTolerance
from ..event import Event, modes_of
from ..intersections.cut_sets import CutSet, cut_sets
from ..intersections.integral import CutSetIntegral, design_points

MOST_WORK = 5000  # designs and parameters, times cut sets
_LOG_LIKELY = math.log(0.9)  # above it, the probability of survival is integrated
_ROUNDING, _MISMATCH = 1e-12, 0.03


@dataclass(frozen=True)
class Ratio:
    """The probability of an event, or if it `is_survival` that of its complement.

    It is the `part` over the `whole`, which is the integral over the evidence if there is any.
    """

    part: CutSetIntegral
    whole: CutSetIntegral | None = None
    is_survival: bool = False

    @cached_property
    def log_whole(self) -> float:
        return self.whole.log_probability() if self.whole else 0.0

    @cached_property
    def log_value(self) -> float:
        return min(self.part.log_probability() - self.log_whole, -_ROUNDING)

    @property
    def beta(self) -> float:
        beta = min(-float(from_scipy("ndtri_exp")(self.log_value)), UNDERFLOW_BETA)
        return -beta if self.is_survival else beta

    def followed(self, state: State) -> Ratio | None:
        part, whole = (x and x.followed(state) for x in (self.part, self.whole))
        is_lost = part is None or (self.whole and whole is None)
        return None if part is None or is_lost else Ratio(part, whole, self.is_survival)


class MultinormalCorrection(Correction):
    """Shifts the index of the `base` to that of the multinormal integral over the `cut_sets`.

    Here the modes of the base are the corners of the cut sets.
    """

    step = 0.02
    refit = RefitTolerance(2e-4, 0.01)
    gradient_refit = RefitTolerance(2e-3, 0.05)

    def __init__(
        self, event: Event, base: Event, own: Sequence[CutSet], uses: Sequence[Expression] = ()
    ) -> None:
        super().__init__(event.name, [x.source for x in modes_of(base)], [base.beta, *uses])
        self.event, self.cut_sets, self.index = event, own, base.beta
        self.u_variables = tuple(dict.fromkeys(x for y in modes_of(event) for x in y.u_variables))
        self.what = f"multinormal integral of '{event.name}'"

    def check_size(self) -> None:
        if len(self.inputs) * len(self.cut_sets) > MOST_WORK:
            raise ModelError(
                f"'{self.name}' has {len(self.cut_sets)} cut sets, and {len(self.inputs)} designs "
                f"and parameters. In a problem, their product may be {MOST_WORK} at most. Let like "
                "members share a design, or leave out cut sets that are very unlikely."
            )

    def measure(self, state: State) -> Measurement:
        assert self.index is not None
        first = float(state.value(self.index))
        ratio = self._ratio(state) if math.isfinite(first) else None
        if isinstance(ratio, str):
            return Measurement(0.0, trouble=ratio)
        if ratio is None or (abs(first) > CORRECTABLE_BETA and first * ratio.beta > 0):
            details = {"cut_sets": {}}
            return Measurement(
                0.0, "too far away to matter", details=details, has_derivatives=False
            )
        survival = self._survival(ratio, state) if ratio.log_value > _LOG_LIKELY else None
        beta = (survival or ratio).beta
        shares = self._probabilities(ratio)
        summary = f"beta {beta:.6g}, from the joint design point of each cut set"
        return Measurement(
            beta - first,
            summary,
            notes=self._notes(),
            details={"cut_sets": shares, **self._joint_point(ratio, state)},
            has_derivatives=abs(beta) < CORRECTABLE_BETA,
            setup=survival or ratio,
        )

    def nearby(self, centre: State, measured: Measurement, states: Sequence[State]) -> np.ndarray:
        assert self.index is not None
        ratios = [measured.setup.followed(state) for state in states]
        betas = [x.beta if x and abs(x.beta) < UNDERFLOW_BETA else math.nan for x in ratios]
        return np.array(betas) - [state.value(self.index) for state in states]

    def _ratio(self, state: State) -> Ratio | str:
        """The probability of failure, or the reason why it cannot be found."""
        starts = [(x, design_points(x.corner, self.u_variables, state)) for x in self.cut_sets]
        part, missing = CutSetIntegral(self.u_variables, ()).found(starts, state)
        for cut_set in missing:
            if abs(state.value(cut_set.corner.beta)) < REMOTE_BETA:
                return without_planes(self.name, cut_set)
        return Ratio(part)

    def _survival(self, failure: Ratio, state: State) -> Ratio | None:
        """The probability of survival, which is more accurate where it is the smaller one."""
        if self._path_sets is None:
            return None
        starts = [failure.part.joint_points[0].u]
        part, _ = failure.part.found([(x, starts) for x in self._path_sets], state)
        survival = Ratio(part, failure.whole, is_survival=True)
        # The search is only local, so the two must agree.
        total = math.exp(survival.log_value) + math.exp(failure.log_value)
        return survival if abs(total - 1) < _MISMATCH else None

    @cached_property
    def _path_sets(self) -> list[CutSet] | None:
        try:
            return cut_sets(self._survival_event())
        except ModelError:  # there are too many, so the probability of failure must serve
            return None

    def _survival_event(self) -> Event:
        return ~self.event

    def _notes(self) -> list[str]:
        return []

    def _joint_point(self, ratio: Ratio, state: State) -> dict[str, dict[str, float]]:
        """The likeliest joint design point in the variables' own units, and its direction."""
        if not ratio.part.joint_points or not (u := ratio.part.joint_points[0].u).any():
            return {}
        known: dict[Expression, float] = dict(zip(self.u_variables, u.tolist(), strict=True))
        variables = [x for mode in modes_of(self.event) for x in mode.variables]
        values = evaluate(variables, known, state)
        return {
            "point": {x.name: float(value) for x, value in zip(variables, values, strict=True)},
            "alphas": {x.name: known[x] / math.hypot(*u) + 0.0 for x in self.u_variables},
        }

    @staticmethod
    def _probabilities(ratio: Ratio) -> dict[str, float]:
        """Those of the cut sets that matter, the greatest first."""
        found: dict[str, float] = {}
        for point in ratio.part.joint_points:
            own = math.exp(point.log_probability() - ratio.log_whole)
            found[point.cut_set.name] = min(found.get(point.cut_set.name, 0.0) + own, 1.0)
        return dict(sorted(found.items(), key=lambda item: -item[1]))


def without_planes(name: str, cut_set: CutSet) -> str:
    return (
        f"The cut set '{cut_set.name}' of '{name}' can occur, but has no joint design point with "
        "tangent planes. Look for a jump, a pole or a cusp in its limit states, or use rbo.Sampled "
        'with method="subset".'
    )

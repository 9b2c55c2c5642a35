"""The multinormal index of an event with intersections, as a shift of a simpler index."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...algebra.expression import Expression
from ...algebra.special import NORMAL_FROM_LOGIT
from ...algebra.state import State, evaluate
from ...errors import ModelError
from ...numerics.beta_ranges import CORRECTABLE_BETA, REMOTE_BETA, UNDERFLOW_BETA
from ..corrections.correction import Correction, Measurement
from ..corrections.refit_tolerance import RefitTolerance
from ..event import Event, modes_of
from ..intersections.cut_sets import CutSet, cut_sets
from ..intersections.integral import CutSetIntegral, design_points

MOST_WORK = 5000  # designs and parameters, times cut sets
_LIKELY = (0.4, 0.7)  # between these probabilities, the integral over survival takes over
_CERTAIN, _ROUNDING = 0.99, 1e-12


@dataclass(frozen=True)
class Ratio:
    """The probability of an event: its integral `part` over the `whole` of the evidence, if any.

    If the event is likely, `rest` is the integral over its complement. That is more accurate where
    it is the smaller one, so it gradually takes the place of one minus the probability.
    """

    part: CutSetIntegral
    whole: CutSetIntegral | None = None
    rest: CutSetIntegral | None = None

    @cached_property
    def log_whole(self) -> float:
        return self.whole.log_probability() if self.whole else 0.0

    @cached_property
    def log_value(self) -> float:
        return self.part.log_probability() - self.log_whole

    @property
    def is_likely(self) -> bool:
        return self.log_value > math.log(_LIKELY[0])

    @property
    def beta(self) -> float:
        value = math.exp(min(self.log_value, 1.0))
        rest = max(1 - value, _ROUNDING)
        if self.rest is not None:
            share = float(np.interp(value, _LIKELY, (0, 1)))
            rest = (1 - share) * rest + share * math.exp(
                self.rest.log_probability() - self.log_whole
            )
        logit = (math.log(rest) if rest else -math.inf) - self.log_value
        return float(np.clip(NORMAL_FROM_LOGIT.numeric(logit), -UNDERFLOW_BETA, UNDERFLOW_BETA))

    def followed(self, state: State) -> Ratio | None:
        """The same at a design close by, or None if a joint design point is lost."""
        integrals = self.part, self.whole, self.rest
        part, *others = moved = [x and x.followed(state) for x in integrals]
        is_lost = any(old and not new for old, new in zip(integrals, moved, strict=True))
        return None if part is None or is_lost else Ratio(part, *others)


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
            details: dict[str, dict[str, float]] = {"cut_sets": {}}
            return Measurement(
                0.0, "too far away to matter", details=details, has_derivatives=False
            )
        ratio = self._with_rest(ratio, state)
        beta, shares = ratio.beta, self._probabilities(ratio)
        summary = f"beta {beta:.6g}, from the joint design point of each cut set"
        return Measurement(
            beta - first,
            summary,
            notes=self._notes(ratio),
            details={"cut_sets": shares, **self._joint_point(ratio, state)},
            has_derivatives=abs(beta) < CORRECTABLE_BETA,
            setup=ratio,
        )

    def nearby(self, centre: State, measured: Measurement, states: Sequence[State]) -> np.ndarray:
        assert self.index is not None
        ratios = [measured.setup.followed(state) for state in states]
        betas = [x.beta if x and abs(x.beta) < UNDERFLOW_BETA else math.nan for x in ratios]
        return np.array(betas) - [state.value(self.index) for state in states]

    def _ratio(self, state: State) -> Ratio | str:
        """The probability of failure, or the reason why it cannot be found."""
        starts = [(x, design_points(x.corner, self.u_variables, state)) for x in self.cut_sets]
        part = CutSetIntegral(self.u_variables).found(starts, state)
        for cut_set in part.missing:
            if abs(state.value(cut_set.corner.beta)) < REMOTE_BETA:
                return without_planes(self.name, cut_set)
        return Ratio(part)

    def _with_rest(self, ratio: Ratio, state: State) -> Ratio:
        if not ratio.is_likely or self._path_sets is None:
            return ratio
        starts = [ratio.part.joint_points[0].u]
        rest = ratio.part.found([(x, starts) for x in self._path_sets], state)
        # The search is only local, so to find nothing proves nothing.
        is_certain = ratio.log_value > math.log(_CERTAIN)
        return replace(ratio, rest=rest) if rest.joint_points or is_certain else ratio

    @cached_property
    def _path_sets(self) -> list[CutSet] | None:
        try:
            return self._cut_sets_of_survival()
        except ModelError:  # there are too many, so the probability of failure must serve
            return None

    def _cut_sets_of_survival(self) -> list[CutSet]:
        return cut_sets(~self.event)

    def _notes(self, ratio: Ratio) -> list[str]:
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

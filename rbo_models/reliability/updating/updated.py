"""An event whose probability is conditional on evidence: P(event and evidence) / P(evidence).

Both are multinormal integrals at their joint design points (Madsen, 1987). The program holds the
design point of the event under a normal approximation of the posterior, and a shift of its index.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ...algebra.expression import Expression
from ...algebra.state import State, evaluate
from ...algebra.substitute import substitute
from ...numerics.beta_ranges import REMOTE_BETA
from ..corrections.corrected import Corrected
from ..event import ConditionalEvent, Event, first_order, modes_of
from ..evidence import Evidence
from ..form.limit_state import AuxiliaryLimitState
from ..intersections.cut_sets import CutSet, cut_sets
from ..intersections.integral import CutSetIntegral, design_points
from ..systems.cut_set_index import MultinormalCorrection, Ratio, without_planes
from ..systems.general import GeneralEvent, refuse_corrections
from ..systems.parallel import ParallelSystem
from ..systems.series import SeriesSystem
from .cases import in_each_case
from .posterior import NormalPosterior, Posterior, corner_points
from .statements import as_evidence

_MOST_STARTS = 4

Point = dict[Expression, float]


def updated(event: Event, given: Iterable[Any]) -> Event:
    """See `EventOperators.given`."""
    if isinstance(event, Corrected):
        return event.with_members([updated(event.event, given)])
    if isinstance(event, UpdatedEvent):
        return UpdatedEvent(
            event.event, as_evidence(event.event.name, given, event.evidence.statements)
        )
    return UpdatedEvent(event, as_evidence(event.name, given))


class _Updating:
    """What all events with the same evidence share. It is worked out on first use."""

    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence

    @cached_property
    def posterior(self) -> Posterior:
        return Posterior(self._evidence)

    @cached_property
    def transform(self) -> dict[Expression, Expression]:
        """The prior serves where the posterior would change with the design."""
        return {} if self._evidence.depends_on_design else NormalPosterior(self.posterior).transform


class UpdatedEvent(GeneralEvent, ConditionalEvent):
    """The result of `event.given(...)`."""

    is_corrected = is_general = True

    def __init__(self, event: Event, evidence: Evidence, shared: _Updating | None = None) -> None:
        self.event, self.evidence, self.members = event, evidence, (event,)
        self.name = f"{event.name} given {evidence.name}"
        refuse_corrections(self.name, [event])
        self.updating = shared or _Updating(evidence)

    def cut_sets_with_evidence(self, event: Event) -> list[CutSet]:
        observed = self.evidence.observed
        joint = event if observed is None else ParallelSystem(self.name, [event, observed])
        return in_each_case(cut_sets(joint), self.updating.posterior.cases)

    @cached_property
    def cut_sets(self) -> list[CutSet]:
        return self.cut_sets_with_evidence(self.event)

    @cached_property
    def correction(self) -> MultinormalCorrection:
        return _UpdatingCorrection(self)

    @cached_property
    def _approximation(self) -> Event:
        prior, transform = first_order(self.event), self.updating.transform
        modes = [
            AuxiliaryLimitState(f"{x.name} (normal posterior)", substitute(x.g, transform))
            for x in modes_of(prior)
        ]
        if len(modes) == 1:
            return modes[0]
        return SeriesSystem(f"{self.event.name} (normal posterior)", modes, "independent")

    def uncorrected(self) -> Event:
        return self._approximation

    def in_prior(self, point: Mapping[Expression, float], state: State) -> dict[Expression, float]:
        """A point of the event under the normal posterior, in the u-variables of the prior."""
        transform = self.updating.transform
        known = {**dict.fromkeys(transform, 0.0), **point}
        moved = evaluate(list(transform.values()), known, state)
        return known | dict(zip(transform, moved, strict=True))

    def joint_points(self, state: State) -> tuple[list[Point], list[Point]]:
        """The joint design points of the event with the evidence, and those of the evidence."""
        ratio = state.implicit(self.correction).measured.setup
        own = self.correction.u_variables
        if ratio is None:
            return [], [dict.fromkeys(own, 0.0)]
        part, whole = (
            [dict(zip(own, point.u, strict=True)) for point in integral.joint_points]
            for integral in (ratio.part, ratio.whole)
        )
        return part[:_MOST_STARTS], whole[:_MOST_STARTS]  # type: ignore[return-value]

    @staticmethod
    def fails(members: Sequence[np.ndarray]) -> np.ndarray:
        return members[0]

    def with_members(self, members: Sequence[Event]) -> UpdatedEvent:
        return UpdatedEvent(members[0], self.evidence, self.updating)

    def __repr__(self) -> str:
        return f"{self.event!r}.given({self.evidence.name})"


class _UpdatingCorrection(MultinormalCorrection):
    event: UpdatedEvent

    def __init__(self, event: UpdatedEvent) -> None:
        evidence = event.evidence
        uses = [*evidence.formulas, *event.updating.transform.values()]
        super().__init__(event, event.uncorrected(), event.cut_sets, uses)
        self._is_informative = not set(self.u_variables).isdisjoint(evidence.u_variables)
        self.u_variables = tuple(dict.fromkeys([*self.u_variables, *evidence.u_variables]))

    def _ratio(self, state: State) -> Ratio | str:
        whole = self.event.updating.posterior.integral(self.u_variables, state)
        if isinstance(whole, str):
            return whole
        cases = {
            x.measurements for x in self.event.updating.posterior.cut_sets if x not in whole.missing
        }
        possible = [x for x in self.cut_sets if x.measurements in cases]
        corners = corner_points(possible, self.u_variables, state)
        # The corners leave the measurements out, so the search needs further starts on those.
        further = self._approximate_points(state)
        on_case = {x.cut_set.measurements: [x.u] for x in reversed(whole.joint_points)}
        starts = []
        for cut_set, own in zip(possible, corners, strict=True):
            more = [*further, *on_case.get(cut_set.measurements, [])]
            starts.append((cut_set, own + more if cut_set.measurements or not own else own))
        part = CutSetIntegral(self.u_variables).found(starts, state)
        lost = self._lost(part.missing, dict(zip(possible, corners, strict=True)), state)
        return without_planes(self.name, lost[0]) if lost else Ratio(part, whole)

    def _lost(
        self, missing: Sequence[CutSet], corners: Mapping[CutSet, list[np.ndarray]], state: State
    ) -> Sequence[CutSet]:
        """Those of the cut sets without a joint design point that seem to be possible."""
        evidence = self.event.evidence
        if not evidence.measurements:
            return [x for x in missing if any(u @ u < REMOTE_BETA**2 for u in corners[x])]
        # A cut set may be impossible on the measurements. If all are, the simpler index must agree.
        is_near = state.value(self.event.uncorrected().beta) < REMOTE_BETA
        are_all = len(missing) == len(corners)
        return missing if is_near and are_all and evidence.observed is None else []

    def _approximate_points(self, state: State) -> list[np.ndarray]:
        """The nearest design points under the normal posterior, in the prior's u-variables."""
        own, modes = self.u_variables, modes_of(self.event.uncorrected())
        points = [u for mode in modes for u in design_points(mode, own, state)]
        nearest = sorted(points, key=np.linalg.norm)[:_MOST_STARTS]
        moved = [self.event.in_prior(dict(zip(own, u, strict=True)), state) for u in nearest]
        return [np.array([point[x] for x in own]) for point in moved]

    def _cut_sets_of_survival(self) -> list[CutSet]:
        return self.event.cut_sets_with_evidence(~self.event.event)

    def _notes(self, ratio: Ratio) -> list[str]:
        evidence, name = self.event.evidence.name, self.event.event.name
        if not self._is_informative:
            return [
                f"The evidence '{evidence}' shares no random variable with '{name}', so it does "
                "not change the probability."
            ]
        ruled_out = f"The evidence '{evidence}' rules '{name}' out: no point satisfies both."
        return [] if ratio.part.joint_points else [ruled_out]

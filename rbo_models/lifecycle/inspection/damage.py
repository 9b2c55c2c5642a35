"""The formulas that say when a structure fails, and when an inspection finds its damage."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...algebra.expression import Expression, is_formula, walk
from ...algebra.graph import of_kind
from ...algebra.state import State, evaluate
from ...algebra.variables import UVariable, time
from ...errors import ModelError
from ...reliability.black_box.margins import black_boxes_in
from ...reliability.event import Event, FaultTree, losses_by_mode, modes_of, without_evidence
from ...reliability.form.limit_state import LimitState
from ...stochastic.processes import processes_in
from ..causes import Cause
from ..lifetimes.ageing import Ageing
from ..lifetimes.lost_sections import staying_failed
from ..timegrid.along import timeless_parts
from .findings import Findings

MOST_VARIABLES, MOST_MODES = 30, 12


class Loss(NamedTuple):
    """The loss of a cause, or of one of its modes. `modes` are places among those of all causes."""

    cause: Cause
    amount: Expression
    modes: range


class DamageModel:
    """The ways to fail and the detection, as formulas of the same `u_variables` and of the age.

    `threshold` is the g of a detection that is certain, and `chance` the probability of any other.
    """

    def __init__(self, causes: Sequence[Cause], detection: Expression | LimitState) -> None:
        stated = [_event_of(cause) for cause in causes]
        self.findings = Findings(stated)
        priors = [without_evidence(event) for event in stated]
        self.name = " or ".join(f"'{cause.name}'" for cause in causes)
        self.modes = [mode for event in priors for mode in modes_of(staying_failed(event))]
        self.margins = [mode.g for mode in self.modes]
        self.losses: list[Loss] = []
        self._trees: list[tuple[FaultTree, slice]] = []
        for cause, event in zip(causes, priors, strict=True):
            self._add(cause, event)
        self.threshold: Expression | None = None
        self.chance: Expression | None = None
        if isinstance(detection, LimitState):
            self.threshold = modes_of(staying_failed(detection))[0].g
        else:
            self.chance = detection
        seen = [x for x in (self.threshold, self.chance) if x is not None]
        self.formulas = [*self.margins, *seen]
        nodes = walk([*self.formulas, *self.findings.formulas], is_formula)
        self.u_variables = of_kind(UVariable, nodes)
        self._check_size(nodes)
        self.timeless = timeless_parts(self.formulas)

    def _add(self, cause: Cause, event: Event) -> None:
        first = self._trees[-1][1].stop if self._trees else 0
        places = range(first, first + len(modes_of(event)))
        self._trees.append((FaultTree(event), slice(places.start, places.stop)))
        if cause.losses is None:
            self.losses.append(Loss(cause, cause.loss, places))
            return
        for place, amount in zip(places, losses_by_mode(event, cause.losses), strict=True):
            self.losses.append(Loss(cause, amount, range(place, place + 1)))

    def _check_size(self, nodes: Sequence[Expression]) -> None:
        start = f"ConditionInspections cannot follow {self.name}"
        if boxes := black_boxes_in(nodes):
            raise ModelError(
                f"{start}: they would need millions of runs of the black box '{boxes[0].name}'. "
                "Write the damage as a formula."
            )
        if processes_in(self.formulas):
            raise ModelError(
                f"{start} with a load process. Use one random variable for the greatest load."
            )
        if len(self.u_variables) > MOST_VARIABLES:
            raise ModelError(
                f"{start} with {len(self.u_variables)} random variables, since the limit is "
                f"{MOST_VARIABLES}. Fix those that matter least."
            )
        if len(self.modes) > MOST_MODES:
            raise ModelError(
                f"{start} with {len(self.modes)} limit states, since the limit is {MOST_MODES}. "
                "Give parts that are repaired separately a life cycle each."
            )

    def margin(self, rows: np.ndarray) -> np.ndarray:
        """A value that is zero or less where the structure has failed, from a row for each mode."""
        return np.min([tree.margin(rows[own]) for tree, own in self._trees], axis=0)

    def loss_of(self, before: np.ndarray, after: np.ndarray, state: State) -> np.ndarray:
        """The place of the loss of each failure, from the margins just before and just after it.

        If several modes fail at the same moment, the greatest loss counts.
        """
        counts = (before <= 0) != (after <= 0)
        for tree, own in self._trees:
            counts[own] &= tree.margin(after[own]) <= 0
        order = np.argsort([-state.value(x.amount) for x in self.losses], kind="stable")
        return order[np.argmax([counts[self.losses[i].modes].any(axis=0) for i in order], axis=0)]


class Realizations:
    """The formulas of a damage model, for structures with the rows `u` as their variables."""

    def __init__(self, model: DamageModel, u: np.ndarray, state: State) -> None:
        self.model, self.state, self.count = model, state, len(u)
        drawn: dict[Expression, Any] = dict(zip(model.u_variables, u.T.copy(), strict=True))
        self._known = dict(zip(model.timeless, evaluate(model.timeless, drawn, state), strict=True))

    def part(self, rows: slice) -> Realizations:
        twin = copy.copy(self)
        twin.count = len(range(self.count)[rows])
        twin._known = {x: y[rows] if np.ndim(y) else y for x, y in self._known.items()}
        return twin

    def values(self, formulas: Sequence[Expression], ages: Any) -> np.ndarray:
        rows = np.empty((len(formulas), self.count))
        for index, value in enumerate(evaluate(formulas, {**self._known, time: ages}, self.state)):
            rows[index] = value
        return rows

    def margins(self, formulas: Sequence[Expression], ages: Any) -> np.ndarray:
        """As `values`. A g without a value, as that of a crack beyond its pole, has failed."""
        return np.fmax(self.values(formulas, ages), -np.inf)


def _event_of(cause: Cause) -> Event:
    lifetime = cause.lifetime
    if isinstance(lifetime, Ageing) and lifetime.crossings is None:
        return lifetime.event
    if lifetime.recipe[0] == "variable" and cause.is_failure:
        return LimitState(cause.name, lifetime.recipe[1] - time)
    if lifetime.recipe[0] == "after":
        raise ModelError(
            f"ConditionInspections need the whole lifetime of '{cause.name}', not what remains of "
            "it. Give the LifeCycle its present age=."
        )
    raise ModelError(
        f"ConditionInspections cannot follow '{cause.name}', since it is not a limit state or a "
        "system that holds rbo.time. Write it as one. If inspections do not affect it, give it a "
        "life cycle of its own with cost=0, and add the two total costs."
    )

"""Measurements with kinks, as smooth ones that each hold on their own sides of the kinks."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from ...algebra.expression import is_formula, walk
from ...algebra.graph import of_kind
from ...algebra.variables import UVariable
from ...errors import ModelError
from ..evidence import Evidence
from ..form.limit_state import AuxiliaryLimitState, LimitState
from ..gates import cases_of, random_kinks
from ..intersections.cut_sets import MOST_CUT_SETS, CutSet

_MOST_KINKS = 4  # each of them doubles the cut sets


class SmoothCase(NamedTuple):
    """The `measurements` take this smooth form where all the `conditions` occur."""

    measurements: tuple[LimitState, ...]
    conditions: tuple[LimitState, ...]


def smooth_cases(evidence: Evidence) -> list[SmoothCase]:
    """The cases exclude each other. There is just one if no measurement has a kink."""
    if sum(len(random_kinks(x.g, x, any)) for x in evidence.measurements) > _MOST_KINKS:
        raise ModelError(
            f"The measurements in '{evidence.name}' hold more than {_MOST_KINKS} of minimum, "
            "maximum and abs, which is the limit for a first-order analysis. Use rbo.sample or "
            "rbo.Sampled."
        )
    return [
        SmoothCase(tuple(x for x, _ in chosen), tuple(y for _, own in chosen for y in own))
        for chosen in itertools.product(*map(_cases, evidence.measurements))
    ]


def _cases(measurement: LimitState) -> list[tuple[LimitState, list[LimitState]]]:
    found: list[tuple[LimitState, list[LimitState]]] = []
    for g, pieces in cases_of(measurement.g, measurement, any):
        formulas = [g, *(-x.g if x.is_negated else x.g for x in pieces)]
        # Where the value that is read is not random, it has no density.
        if of_kind(UVariable, walk([g], is_formula)):
            smooth, *conditions = (AuxiliaryLimitState(measurement.name, x) for x in formulas)
            found.append((smooth, [*conditions]))
    return found


def in_each_case(own: Sequence[CutSet], cases: Sequence[SmoothCase]) -> list[CutSet]:
    if len(own) * len(cases) > MOST_CUT_SETS:
        raise ModelError(
            f"With the kinks of its measurements, '{own[0].owner}' has more than {MOST_CUT_SETS} "
            "cut sets, which is the limit for a first-order analysis. Use rbo.sample or "
            "rbo.Sampled."
        )
    return [
        CutSet(x.owner, [*x.members, *case.conditions], case.measurements, x.name)
        for x in own
        for case in cases
    ]

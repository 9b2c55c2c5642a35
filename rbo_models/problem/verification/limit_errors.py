"""Limits on reliability that do not ask for safety.

A limit is tried out from certain failure to great safety, so the way it is written does not matter.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ...algebra.expression import Constant, Expression, is_formula, walk
from ...algebra.graph import operation_of
from ...algebra.special import NORMAL_CDF
from ...algebra.state import State, evaluate
from ...algebra.variables import Parameter
from ...reliability.form.limit_state import FirstOrderIndex
from ...reliability.form.measures import FailureProbability, ReliabilityIndex
from ..formulation.canonical import Row

# From failure to safety.
_INDICES = np.array([-40.0, -3.0, 0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 8.0, 40.0])
_PROBABILITIES = np.array([1.0, 0.9, 0.5, 0.1, 1e-2, 1e-3, 1e-4, 1e-6, 1e-12, 1e-300])
_RATES = np.array([1e30, 1e3, *_PROBABILITIES[2:]])
_USUAL = 5  # the place of the level at which a measure is held while another one is tried
_MOST_GROUPS = 16  # more measures than this in one limit are tried in groups


class Mistake(Enum):
    NO_LIMIT = auto()
    REVERSED = auto()
    PROBABILITY_AS_INDEX = auto()


class _SafetyMeasure(NamedTuple):
    subject: str | None
    """What may fail. None for a probability that need not be one of failure."""
    levels: np.ndarray


class _Limit(NamedTuple):
    row: Row
    subjects: set[str | None]
    mistake: Mistake | None


def mistakes_in_limits(rows: Sequence[Row], state: State) -> dict[Mistake, list[str]]:
    """The constraints that show each kind of mistake, as text."""
    limits = [limit for row in rows if (limit := _limit(row, state))]
    protected = {name for limit in limits if limit.mistake is None for name in limit.subjects}
    found = defaultdict(list)
    for row, subjects, mistake in limits:
        is_one_of_a_pair = mistake is Mistake.REVERSED and subjects <= protected
        if mistake is not None and not is_one_of_a_pair:
            found[mistake].append(f"'{row.constraint}'")
    return found


def _measure(node: Expression) -> _SafetyMeasure | None:
    if isinstance(node, FailureProbability):
        return _SafetyMeasure(node.subject, _PROBABILITIES)
    if isinstance(node, ReliabilityIndex):
        return _SafetyMeasure(node.subject, _INDICES)
    if isinstance(node, FirstOrderIndex):
        return _SafetyMeasure(node.limit_state.name, _INDICES)
    return _SafetyMeasure(str(node), _RATES) if node.log_scaled else None


def _measures(sides: Sequence[Expression]) -> dict[Expression, _SafetyMeasure]:
    """The measures of safety in a constraint.

    There are none if anything else in it depends on the design, since it then is no plain limit.
    """
    nodes = walk(sides, lambda node: is_formula(node) and _measure(node) is None)
    found = {node: measure for node in nodes if (measure := _measure(node))}
    if not found:
        chances = [node for node in nodes if operation_of(node) is NORMAL_CDF]
        found = dict.fromkeys(chances, _SafetyMeasure(None, _PROBABILITIES))
        nodes = walk(sides, lambda node: is_formula(node) and node not in found)
    others = (node for node in nodes if node not in found and not is_formula(node))
    return found if all(isinstance(node, Constant | Parameter) for node in others) else {}


def _limit(row: Row, state: State) -> _Limit | None:
    measures = _measures([row.value, row.limit])
    if not measures:
        return None
    subjects = {measure.subject for measure in measures.values()}
    margins = _margins(row, measures, state)
    with np.errstate(invalid="ignore"):
        changes = np.diff(margins[1:])
    falls = bool((changes < 0).any() and not (changes > 0).any())
    rises = bool((changes > 0).any())
    mistake = None
    if falls and not row.is_equation and None not in subjects:
        mistake = Mistake.REVERSED
    elif rises and (margins >= 0).all():
        mistake = Mistake.NO_LIMIT
    elif row.value in measures and measures[row.value].levels is _INDICES:
        mistake = _mistake_in_target(row, measures, state)
    return _Limit(row, subjects, mistake)


def _margins(row: Row, measures: dict[Expression, _SafetyMeasure], state: State) -> np.ndarray:
    """The margin at each level of safety.

    The first row has all measures at that level, and each further row varies one measure alone.
    """
    groups = min(len(measures), _MOST_GROUPS)
    known = {}
    for place, (node, measure) in enumerate(measures.items()):
        known[node] = np.full((1 + groups, len(_INDICES)), measure.levels[_USUAL])
        known[node][[0, 1 + place % groups]] = measure.levels
    value, limit = evaluate([row.value, row.limit], known, state)
    with np.errstate(invalid="ignore"):
        return row.sign * (value - limit)


def _mistake_in_target(
    row: Row, measures: dict[Expression, _SafetyMeasure], state: State
) -> Mistake | None:
    """A failure probability, or its complement, may have been given as the target index."""
    if len(measures) > 1 or row.limit is row.value:
        return None
    target = float(state.value(row.limit, {row.value: 0.0}))
    return Mistake.PROBABILITY_AS_INDEX if 0 < target <= 0.05 or 0.99 <= target < 1 else None

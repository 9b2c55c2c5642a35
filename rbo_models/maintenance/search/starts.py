"""First guesses of the times: each intervention comes shortly before the expected loss overtakes
the benefit.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...algebra.expression import Expression, walk
from ...algebra.variables import Input
from ...numerics.refinement import Accuracy
from ..evaluation.mesh import Mesh
from ..evaluation.trajectory import MOST_STEPS, Trajectory, TransitionMaps, resolved
from ..markov.formulas import FormulaReader
from ..terms import PlanTerms
from ..timetable import ScheduleSpecification
from .induction import induced, money

_NEGLIGIBLE_WEIGHT = 1e-9
"""Survival times the discount factor, below which the rest of a life does not count."""

_ROUGH = Accuracy(target=1e-3, kept=1e-3)
_EARLY = 0.88
_ENDLESS = 2.0**44
_LEEWAY = 10.0


class Outlook(NamedTuple):
    """Guesses of the times, the best first, and the longest interval that could matter."""

    guesses: list[np.ndarray]
    longest: float


def lowest_levels(terms: PlanTerms) -> np.ndarray:
    """Levels that repair all that a repair can improve."""
    least = 1 if terms.chain.generator.has_cohorts else min(2, terms.size + 1)
    return np.array([least if level is None else level for level in terms.levels], dtype=int)


def highest_levels(terms: PlanTerms) -> np.ndarray:
    """Levels that repair nothing, where they are not given."""
    return np.array([terms.size + 1 if x is None else x for x in terms.levels], dtype=int)


def horizon(terms: PlanTerms) -> float:
    """The longest time that a mesh is sure to cover."""
    return min(_ENDLESS, MOST_STEPS / 2 * terms.chain.generator.longest_step)


def outlook(terms: PlanTerms, specification: ScheduleSpecification, read: FormulaReader) -> Outlook:
    given = read(specification.expressions())[0]
    reach, longest = _reach(terms, read)
    edges = np.append(0.0, [] if specification.times is None else given[: specification.count])
    if not math.isfinite(reach):
        if specification.lifetime is None:
            return Outlook([], math.inf)
        reach = given[-1] or 1.0
    while len(edges) < specification.count + 2:
        early = _EARLY if len(edges) <= specification.count else 1.0
        edges = np.append(edges, edges[-1] + early * _useful_life(terms, read, edges, reach))
    if specification.lifetime is None:
        return Outlook([edges], longest)

    life = given[-1]
    even = np.linspace(0, life, len(edges))
    # What does not fit into the life is bunched at its end.
    bunched = np.append(np.minimum(edges, 0.9 * life + 0.1 * even)[:-1], life)
    guesses = [edges * (life / edges[-1]), bunched, even]
    return Outlook(sorted(guesses, key=lambda guess: -_gain(terms, read, guess)), longest)


def best_trajectory(terms: PlanTerms, read: FormulaReader, edges: np.ndarray) -> Trajectory:
    """The trajectory at these times, with the levels that give the most net benefit."""
    transitions = TransitionMaps(terms, read, edges[None], Mesh.whole(len(edges) - 1))
    trajectory, _ = resolved(Trajectory(transitions, lowest_levels(terms)))
    return induced(trajectory, money(trajectory.transitions))[0]


def _gain(terms: PlanTerms, read: FormulaReader, edges: np.ndarray) -> float:
    return float(best_trajectory(terms, read, edges).gain[0])


def _ahead(
    terms: PlanTerms, read: FormulaReader, edges: np.ndarray, spans: np.ndarray
) -> Trajectory:
    """The trajectory if nothing is done after the last edge, with steps that end at `spans`."""
    cuts = (*Mesh.whole(len(edges) - 1).cuts, np.append(0.0, spans / spans[-1]))
    transitions = TransitionMaps(
        terms, read, np.append(edges, edges[-1] + spans[-1])[None], Mesh(cuts)
    )
    return Trajectory(transitions, lowest_levels(terms)[: len(edges) - 1])


@np.errstate(all="ignore")
def _reach(terms: PlanTerms, read: FormulaReader) -> tuple[float, float]:
    """The time after which a structure without repairs no longer matters, and an upper bound of
    that time.

    The bound leaves room for other values of the designs and parameters.
    """
    rate = read([terms.discount])[0, 0]
    faded = -math.log(_NEGLIGIBLE_WEIGHT) / rate if rate > 0 else math.inf
    spans = min(faded, horizon(terms)) * 2.0 ** -np.arange(16 if faded < 1e4 else 64)[::-1]
    trajectory = _ahead(terms, read, np.zeros(1), spans)
    alive = np.array([probabilities.sum() for probabilities in trajectory.step_probabilities])
    # The data may become invalid long after any plan has ended, so they are used only as far as
    # they are valid.
    is_sound = np.isfinite(alive) & (np.diff(alive, prepend=1.0) <= 1e-6)
    sound = int(np.append(is_sound, False).argmin())
    spans = spans[: max(sound - 1, 1)] if sound < len(alive) else spans
    trajectory, _ = resolved(_ahead(terms, read, np.zeros(1), spans), _ROUGH)

    alive = np.append(
        [probabilities.sum() for probabilities in trajectory.step_probabilities[1:]],
        trajectory.totals.survival[0, -1],
    )
    ends = trajectory.transitions.clock(np.ones(1)).ravel()
    dead = ends[alive < _NEGLIGIBLE_WEIGHT].min(initial=math.inf)
    if sound < len(is_sound):
        dead = min(dead, ends[-1])
    # A repair gives an existing structure a longer life than it has left.
    is_new = read(terms.chain.start[:1])[0, 0] == 1 and not read([terms.chain.age])[0, 0]
    fixed = is_new and not _has_inputs(*terms.chain.generator.operands)
    bounds = (
        dead * (1 if fixed else _LEEWAY),
        faded * (_LEEWAY if _has_inputs(terms.discount) else 1),
    )
    return min(dead * (1 if is_new else 3), faded), min(bounds)


def _has_inputs(*expressions: Expression) -> bool:
    return any(isinstance(node, Input) for node in walk(expressions))


@np.errstate(all="ignore")
def _useful_life(terms: PlanTerms, read: FormulaReader, edges: np.ndarray, reach: float) -> float:
    """How long after the last edge the benefit outweighs the loss."""
    spans = reach * 1.35 ** -np.arange(20.0)[::-1]
    trajectory = _ahead(terms, read, edges, spans)
    benefit, failure = trajectory.yields[0, -len(spans) :].T
    loss = trajectory.transitions.loss[0] * failure
    middles = spans / math.sqrt(1.35)
    first = int(np.append(~(loss <= benefit), True).argmax())
    if first == 0:
        return float(spans[0])
    if first < len(spans):
        ratios = np.log(loss[first - 1 : first + 1] / benefit[first - 1 : first + 1])
        if np.isfinite(ratios).all():
            return float(np.interp(0.0, ratios, middles[first - 1 : first + 1]))
        return float(middles[first - 1])
    # The benefit always outweighs the loss, so take the time by which half of it has been earned.
    return float(np.interp(benefit.sum() / 2, np.cumsum(benefit), spans))

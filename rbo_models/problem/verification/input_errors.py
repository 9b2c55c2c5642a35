"""Notes on what looks like a mistake in the statement of a problem.

Each kind of mistake gives one note, however often it occurs. None is refused, since each may be
meant.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import compress

import numpy as np

from ...algebra import operation as op
from ...algebra.expression import Apply, Expression, is_formula, walk
from ...algebra.graph import dependents, of_kind
from ...algebra.state import evaluate
from ...algebra.variables import BoundVariable, Design, UVariable
from ...errors import ModelError
from ...lifecycle.lifetimes.lifetime import FailureDensity
from ...reliability.event import Index
from ...reliability.form.limit_state import BetaPoint, FirstOrderIndex, LimitState
from ...reliability.form.measures import FailureProbability
from ..formulation.model import Model
from .limit_errors import Mistake, mistakes_in_limits
from .verification import Verification

_NAMED = 3
_ROUNDING = 1e-4  # an index that is held at zero may end slightly below it
_STEP = 1e-3  # of a design's own size

_CONVENTION = "A limit state fails where g is zero or less, so write it as resistance - load."
_ON_LIMITS = {
    Mistake.NO_LIMIT: (
        "A limit holds even if failure is certain, so it has no effect: {}. A probability is at "
        "most 1. If a reliability index was meant, write it as .beta >= target."
    ),
    Mistake.REVERSED: (
        "A limit forbids safe designs and allows unsafe ones: {}. To ask for safety, write "
        ".beta >= target, or an upper limit on the probability or rate of failure."
    ),
    Mistake.PROBABILITY_AS_INDEX: (
        "The limit on a reliability index looks like a probability: {}. Usual indices lie between "
        "1 and 5. To limit the failure probability, write .probability <= limit."
    ),
}


def notes_on_mistakes(verification: Verification) -> list[str]:
    in_limits = mistakes_in_limits(verification.model.canonical.rows, verification.state)
    notes = [_ON_LIMITS[mistake].format(_listed(texts)) for mistake, texts in in_limits.items()]
    if negative := _negative_indices(verification):
        texts = [f"{index} = {value:.3g}" for index, value in negative.items()]
        notes.append(
            "A reliability index is negative at this design, so failure is more likely than not: "
            f"{_listed(texts)}. Check the limits, the bounds and the sign of g. {_CONVENTION}"
        )
    if failed := _limits_met_by_failure(verification):
        notes.append(
            "A limit holds only because the structure has probably failed before the age that it "
            f"speaks of: {_listed(failed)}. Limit the probability given survival instead, as in "
            ".after(24).cdf(1) or .hazard_rate(25), or limit .cdf(age) as well."
        )
    if inverted := _inverted_limit_states(verification):
        notes.append(
            "The margin of a limit state falls as the design becomes costlier, so the cheapest "
            f"design seems the safest: {_listed([repr(x.name) for x in inverted])}. Check the "
            f"sign of g. {_CONVENTION}"
        )
    return notes


def _listed(texts: Sequence[str]) -> str:
    more = len(texts) - _NAMED
    return "; ".join(texts[:_NAMED]) + f"; and {more:,} more" * (more > 0)


def _negative_indices(verification: Verification) -> dict[Expression, float]:
    """The negative indices of the events in the objective and the constraints, the lowest first.

    A member of a parallel system may always fail, as long as another one holds.
    """
    roots = verification.model.roots
    nodes = walk(roots, lambda node: is_formula(node) and not _is_index_of_event(node))
    indices = [node for node in nodes if _is_index_of_event(node)]
    values = dict(zip(indices, map(float, evaluate(indices, {}, verification.state)), strict=True))
    negative = {index for index, value in values.items() if value < -_ROUNDING}
    if not negative:
        return {}
    holding = dependents(nodes, values.keys() - negative)
    uncertain = dependents(nodes, values)
    probable = dependents(nodes, [node for node in nodes if node.log_scaled])

    def is_entered(node: Expression) -> bool:
        if isinstance(node, Apply) and node in holding and uncertain.issuperset(node.operands):
            parallel = (op.MULTIPLY, op.MINIMUM) if node in probable else (op.MAXIMUM,)
            return node.operation not in parallel
        return is_formula(node) and node not in values

    counted = [node for node in walk(roots, is_entered) if node in negative]
    return {index: values[index] for index in sorted(counted, key=values.__getitem__)}


def _limits_met_by_failure(verification: Verification) -> list[str]:
    """The constraints on a density, or on a difference of probabilities, at an age that most
    structures do not reach.
    """
    texts, state = [], verification.state
    for row in verification.model.canonical.rows:
        nodes = walk(
            [row.value, row.limit],
            lambda x: is_formula(x) and not isinstance(x, FailureProbability | FailureDensity),
        )
        failed: dict[Expression, Expression] = {x: x.failed for x in of_kind(FailureDensity, nodes)}
        probabilities = of_kind(FailureProbability, nodes)
        subjects = Counter(x.subject for x in probabilities)
        failed |= {x: x for x in probabilities if subjects[x.subject] > 1}
        if not failed or (least := min(evaluate(list(failed.values()), {}, state))) <= 0.5:
            continue
        certain: dict[Expression, float] = {
            x: 0.0 if isinstance(x, FailureDensity) else 1.0 for x in failed
        }
        value, limit = evaluate([row.value, row.limit], certain, state)
        if row.sign * (value - limit) >= 0:
            texts.append(
                f"'{row.constraint}', where it has failed with the probability {least:.3g}"
            )
    return texts


def _is_index_of_event(node: Expression) -> bool:
    """Whether the node is the index of an event.

    That of a lifetime does not count, since it is rightly negative at a great age.
    """
    return isinstance(node, Index | FirstOrderIndex)


def _inverted_limit_states(verification: Verification) -> list[LimitState]:
    """The limit states whose margin at the medians falls as their designs become costlier.

    With g written as load - resistance, the weakest design seems the safest, and its index is large
    and positive. If another limit state on the same design gains margin, it is a trade-off, as
    between strength and self-weight.
    """
    model = verification.model
    # A solve that was cut short by its time limit must not run a black box once more.
    if not verification.at.is_finite or (model.black_boxes and not verification.is_stationary):
        return []
    sources, suspects = _time_invariant(model), _suspects(verification)
    try:
        falling = _with_trend(verification, [x for x in sources if x in suspects], -1)
        if not falling:
            return []
        designs = of_kind(Design, walk(falling))
        related = dependents(model.nodes, designs).difference(falling)
        rising = _with_trend(verification, [x for x in sources if x in related], 1)
    except ModelError:  # a black box may refuse a design that the solve did not need
        return []
    traded = dependents(model.nodes, of_kind(Design, walk(rising)))
    return [source.limit_state for source in falling if source not in traded]


def _time_invariant(model: Model) -> list[BetaPoint]:
    """The design points of those limit states that depend on nothing but random variables."""
    bound = [x for x in of_kind(BoundVariable, model.nodes) if not isinstance(x, UVariable)]
    varying = dependents(model.nodes, bound)
    return [x for x in of_kind(BetaPoint, model.sources) if x not in varying]


def _with_trend(
    verification: Verification, sources: Sequence[BetaPoint], sign: int
) -> list[BetaPoint]:
    """The sources whose margin at the medians rises (1) or falls (-1) as the design becomes
    costlier.
    """
    if not sources:
        return []
    model, state = verification.model, verification.state
    design = model.design_of(state)
    steps = _STEP * np.fmin(model.sizes(design), np.where(design == 0, math.inf, np.abs(design)))
    costlier = model.moved(state, design + steps * np.sign(verification.at.gradient[: len(design)]))
    margins = [source.limit_state.g for source in sources]
    medians: dict[Expression, float] = {
        x: 0.0 for own in sources for x in own.limit_state.u_variables
    }
    here, there = np.array([evaluate(margins, medians, x) for x in (state, costlier)])
    return list(compress(sources, sign * (there - here) > 1e-9 * np.abs(here)))


def _suspects(verification: Verification) -> set[Expression]:
    """The sources that stand in the way of a feasible design, or whose designs nothing protects.

    Elsewhere a margin that falls is no sign of a mistake: a heavier member does load its support
    more.
    """
    model = verification.model
    if verification.broken:
        rows = [
            model.canonical.rows[index] for index in (*verification.broken, *verification.active)
        ]
        return {*model.sources_of(row.margin for row in rows)}
    decided = dependents(model.nodes, _decided_by_reliability(verification))
    return dependents(model.nodes, model.designs) - decided


def _decided_by_reliability(verification: Verification) -> set[Expression]:
    """The designs under an active limit on reliability, or between their bounds under a risk."""
    model, values = verification.model, verification.state.values

    def designs_under(roots: Iterable[Expression]) -> list[Design]:
        return [node for node in walk(model.sources_of(roots)) if isinstance(node, Design)]

    def is_inside(design: Design) -> bool:
        bounds = design.lower, design.upper
        return not any(math.isclose(values[design], x, rel_tol=1e-6) for x in bounds)

    limited = designs_under(model.canonical.rows[index].margin for index in verification.active)
    return {*limited, *filter(is_inside, designs_under([model.objective]))}

"""Which constraints are plain limits on the reliability of one limit state."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from ...algebra import operation as op
from ...algebra.expression import Apply, Constant, Expression, apply, is_formula, walk
from ...algebra.functions import log, normal_cdf, normal_pdf
from ...algebra.graph import formula_inputs, unwrapped
from ...algebra.implicit import Source
from ...algebra.special import NORMAL_CDF, NORMAL_FROM_LOGIT
from ...algebra.variables import Parameter
from ...reliability.form.limit_state import BetaPoint, FirstOrderIndex, LimitState
from ...reliability.form.selection import CornerForm
from .canonical import CanonicalForm, Row


class IndexLimit(NamedTuple):
    """A constraint that means `limit_state.beta >= target`, where no design moves the target."""

    limit_state: LimitState
    target: Expression


def index_limits(
    objective: Expression, rows: Sequence[Row], sources: Sequence[Source]
) -> dict[int, IndexLimit]:
    """By row, the limits on those limit states that the problem uses for nothing else."""
    limits = {index: found for index, row in enumerate(rows) if (found := _index_limit(row))}
    if not limits:
        return {}
    others = [row.margin for index, row in enumerate(rows) if index not in limits]
    inner = [x for source in sources if not isinstance(source, BetaPoint) for x in source.operands]
    inner += [source.limit_state.g for source in sources if isinstance(source, BetaPoint)]
    used = set(walk([objective, *others, *inner]))
    counts = Counter(limit.limit_state for limit in limits.values())
    return {
        index: limit
        for index, limit in limits.items()
        if counts[limit.limit_state] == 1 and limit.limit_state.source not in used
    }


def forms(canonical: CanonicalForm, sources: Sequence[Source]) -> dict[LimitState, CornerForm]:
    """The form in which a solve may hold the design points of each limit state."""
    states = [source.limit_state for source in sources if isinstance(source, BetaPoint)]
    inner = [x for source in sources for x in source.operands]
    doubtful = set(walk(inner))
    for root, wanted in canonical.goals:
        for node, is_wanted in canonical.wanted_large(root, wanted).items():
            if not is_formula(node) and not (is_wanted and isinstance(node, FirstOrderIndex)):
                doubtful.update(walk([node]))
    return {x: CornerForm.MARGINS if x.source in doubtful else CornerForm.RIVALS for x in states}


def _index_limit(row: Row) -> IndexLimit | None:
    ends = formula_inputs([row.limit])
    if row.is_equation or not all(isinstance(x, Constant | Parameter) for x in ends):
        return None
    if row.sign > 0:
        limit_state = _owner(row.value)
        return IndexLimit(limit_state, row.limit) if limit_state else None
    limit_state = _owner(_argument(_argument(row.value, NORMAL_CDF), op.NEGATE))
    # A row stays in units of probability if its limit is not known to be positive.
    if not limit_state or row.scale == "plain":
        return None
    if isinstance(row.limit, Constant) and row.limit.value >= 1:
        return None
    return IndexLimit(limit_state, apply(NORMAL_FROM_LOGIT, log(1 - row.limit) - log(row.limit)))


def _argument(node: Expression | None, operation: op.Operation) -> Expression | None:
    inner = None if node is None else unwrapped(node)
    return inner.operands[0] if isinstance(inner, Apply) and inner.operation is operation else None


def _owner(node: Expression | None) -> LimitState | None:
    """The limit state whose index the node is."""
    inner = None if node is None else unwrapped(node)
    return inner.limit_state if isinstance(inner, FirstOrderIndex) else None


def margin_per_index(row: Row, target: Expression) -> Expression:
    """The derivative of the row's margin by the index, where the index equals its target."""
    return normal_pdf(target) / normal_cdf(-target) if row.scale == "log" else Constant(1.0)

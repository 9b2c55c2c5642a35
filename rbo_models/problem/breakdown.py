"""The parts of an objective, for a result to list."""

from __future__ import annotations

from ..algebra import operation as op
from ..algebra.annotations import Itemized
from ..algebra.expression import Apply, Expression, is_formula, walk
from ..algebra.state import State, evaluate
from ..algebra.text import text

_MOST_TERMS = 12


def breakdown(objective: Expression, state: State) -> dict[str, float]:
    """The items of the totals that it holds; or else its terms, if it is a short sum."""
    nodes = walk([objective], lambda node: is_formula(node) and not isinstance(node, Itemized))
    totals = [node for node in nodes if isinstance(node, Itemized)]
    parts = [
        (f"{total.name}: {label}" if totals[1:] else label, part)
        for total in totals
        for label, part in total.parts.items()
    ] or _terms(objective)
    state.include([part for _, part in parts])
    listed: dict[str, float] = {}
    for (label, _), value in zip(parts, evaluate([x for _, x in parts], {}, state), strict=True):
        listed[label] = listed.get(label, 0.0) + float(value)
    return listed


def _terms(objective: Expression) -> list[tuple[str, Expression]]:
    terms: list[Expression] = []
    waiting = [(objective, False)]
    while waiting and len(terms) + len(waiting) <= _MOST_TERMS:
        node, negated = waiting.pop()
        if isinstance(node, Apply) and node.operation in (op.ADD, op.SUBTRACT):
            first, second = node.operands
            waiting += [(second, negated != (node.operation is op.SUBTRACT)), (first, negated)]
        else:
            terms.append(-node if negated else node)
    return [] if waiting or len(terms) < 2 else [(text(term, 60), term) for term in terms]

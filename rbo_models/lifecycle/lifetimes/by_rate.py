"""The law of a lifetime whose hazard rate changes with time."""

from __future__ import annotations

from typing import TypeGuard

from ...algebra.expression import Expression, is_formula, walk
from ...algebra.functions import maximum
from ...algebra.substitute import substitute
from ...reliability.event import Index, first_order, is_corrected
from ..timegrid.clock import has_age, varies
from ..timegrid.terms import AgeRange
from .age_correction import IndexShift
from .evidence_correction import correction_over_age
from .hazard_table import RateTable
from .law import Law


def law_of_rate(name: str, rate: Expression, age_range: AgeRange) -> Law:
    """`rate` is a formula of time, and of the indices and probabilities of events."""
    nodes = walk([rate], lambda node: is_formula(node) and not _is_corrected_index(node))
    indices = [node for node in nodes if _is_corrected_index(node) and varies(node)]
    plain: dict[Expression, Expression] = {x: first_order(x.event).beta for x in indices}
    table = RateTable(name, substitute(rate, plain), age_range)
    if indices:
        corrected: dict[Expression, Expression] = {
            x: plain[x] + correction_over_age(x.event, table, IndexShift(x.event), plain[x])
            for x in indices
        }
        table = RateTable(name, substitute(rate, corrected), age_range)
        table.is_corrected = True
    count, derivative = table.read()
    return Law(-maximum(count, 0), derivative, is_memoryless=not has_age(rate))


def _is_corrected_index(node: Expression) -> TypeGuard[Index]:
    return isinstance(node, Index) and is_corrected(node.event)

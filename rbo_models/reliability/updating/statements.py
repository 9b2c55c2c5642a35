"""The evidence that a user gives, checked and sorted into events and measurements."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from ...algebra import operation as op
from ...algebra.annotations import assuming
from ...algebra.expression import Constraint, Expression, is_formula, walk
from ...algebra.graph import operation_of
from ...algebra.variables import UVariable, time
from ...errors import ModelError
from ...stochastic.processes import processes_in
from ..event import CompoundEvent, Event, conditional_in, modes_of
from ..evidence import Evidence
from ..form.limit_state import LimitState
from ..systems.general import refuse_corrections
from ..systems.parallel import ParallelSystem

MOST_STATEMENTS = 40


class Measured(LimitState):
    """An equality. Its g is known to be zero."""


def as_evidence(name: str, given: Iterable[Any], earlier: Sequence[Event] = ()) -> Evidence:
    """The evidence on the event or lifetime of that name, together with `earlier` statements."""
    new = [_statement(name, item) for item in _flattened(given)]
    if not new:
        raise ModelError(
            f"'{name}' is given no evidence. Write what is known, as in .given(strength >= 1000)."
        )
    statements = list(dict.fromkeys([*earlier, *new]))
    if len(statements) > MOST_STATEMENTS:
        raise ModelError(
            f"'{name}' is given {len(statements)} pieces of evidence, and the limit is "
            f"{MOST_STATEMENTS}. Replace repeated measurements of one value by their mean, whose "
            "error is that of one measurement over the root of their number."
        )
    events = [x for x in statements if not isinstance(x, Measured)]
    observed = events[0] if events else None
    if len(events) > 1:
        observed = ParallelSystem(" and ".join(event.name for event in events), events)
    evidence = Evidence(statements, observed, [x for x in statements if isinstance(x, Measured)])
    refuse_corrections(f"{name} given {evidence.name}", events)
    return evidence


def _flattened(items: Iterable[Any]) -> Iterator[Any]:
    for item in items:
        is_list = isinstance(item, Iterable) and not isinstance(item, str | dict)
        is_list &= getattr(item, "ndim", 1) > 0
        yield from _flattened(item) if is_list else [item]


def _statement(name: str, item: Any) -> Event:
    if isinstance(item, Constraint):
        event: Event = _of_constraint(item)
    elif isinstance(item, LimitState | CompoundEvent) and not conditional_in(item):
        event = item
    else:
        raise ModelError(
            f"Evidence on '{name}' must be an inequality such as strength >= 1000, an equality "
            f"such as strength + error == 1200, or a limit state or system; not '{item}'."
        )
    formulas = [mode.g for mode in modes_of(event)]
    if any(node is time for node in walk(formulas, is_formula)):
        raise ModelError(
            f"The evidence '{event.name}' holds rbo.time, but an observation is made at one age. "
            "Write its formula with that age as a number."
        )
    for process in processes_in(formulas):
        raise ModelError(
            f"The evidence '{event.name}' holds the process '{process.name}', whose later values "
            "do not depend on the one that was seen. Give that value a random variable of its own."
        )
    return event


def _of_constraint(constraint: Constraint) -> LimitState:
    left, right = constraint.left, constraint.right
    g: Expression = right - left if constraint.sense == ">=" else left - right
    if not _is_random(g):
        raise ModelError(
            f"The evidence '{constraint}' holds no random variable, so it tells nothing. Write "
            "it with the variables of the limit state."
        )
    if constraint.sense != "==":
        return LimitState(str(constraint), g)
    if not (_adds_reading(left) or _adds_reading(right)):
        note = (
            f"The measurement '{constraint}' is taken to mean that the difference of its sides was "
            "read as zero. If a number in it is the reading, the result is different: put that "
            "number alone on one side, as in strength * error == 1200."
        )
        g = assuming(g, [note])
    return Measured(str(constraint), g)


def _adds_reading(side: Expression) -> bool:
    """Whether the side is a number, or a sum that has one as a term."""
    is_sum = operation_of(side) in (op.ADD, op.SUBTRACT)
    return any(map(_adds_reading, side.operands)) if is_sum else not _is_random(side)


def _is_random(formula: Expression) -> bool:
    return any(isinstance(node, UVariable) for node in walk([formula], is_formula))

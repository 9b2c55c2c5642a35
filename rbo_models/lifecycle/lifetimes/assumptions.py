"""Notes on what a model of failure takes for granted, where the user may have meant otherwise."""

from __future__ import annotations

from collections.abc import Sequence

from ...algebra import operation as op
from ...algebra.expression import Expression, is_formula, walk
from ...algebra.graph import dependents, of_kind, operation_of
from ...algebra.variables import CalendarTime, Design, time
from ...reliability.event import Event, modes_of
from ...reliability.outcrossing.crossings import Crossings
from ...stochastic.bounded_below import Frechet
from ...stochastic.location_scale import Gumbel
from ...stochastic.processes import Process, processes_in, variables_in
from ...stochastic.truncated import Truncated
from ...stochastic.variable import RandomVariable

_NAMED = 3


def on_shocks(event: Event) -> list[str]:
    """For shocks whose `loads` are not given."""
    variables = variables_in(mode.g for mode in modes_of(event))
    if len(variables) < 2:
        return []
    return [
        f"Each shock of '{event.name}' draws all its random variables anew ({_listed(variables)}). "
        "For a resistance that stays the same, this overstates the probability of failure, often "
        "many times. Name the variables that change from shock to shock with Shocks(event, "
        "loads=[...])."
    ]


def on_crossings(crossings: Crossings) -> list[str]:
    formulas = [mode.g for mode in modes_of(crossings.event)]
    moving = {process.variable.u_variable for process in processes_in(formulas)}
    lasting = [x for x in variables_in(formulas) if x.u_variable not in moving]
    if crossings.lasting is not None or not lasting:
        return []
    return [
        f"The crossings of '{crossings.name}' count as independent events, as if the variables "
        f"that are no processes ({_listed(lasting)}) were drawn anew for each. This overstates the "
        "probability of failure. Give Crossings(lasting=True) to keep their values for the whole "
        "life, or lasting=False to confirm the assumption."
    ]


def on_single_load(event: Event) -> list[str]:
    """For an ageing limit state that holds what looks like a yearly maximum."""
    maxima = [x for x in variables_in(mode.g for mode in modes_of(event)) if _is_maximum(x)]
    if not maxima:
        return []
    return [
        f"In '{event.name}', each variable is drawn once for the whole life, also "
        f"{_listed(maxima)}. If that is the greatest load of one year, the result is unsafe: use "
        "Shocks(event, arrivals=rbo.Lifetime.fixed(1), loads=[...]) for a new load in each year."
    ]


def may_be_rising_hazard(formula: Expression, has_repeated_loads: bool) -> bool:
    """Whether `time` acts on the side of the loads in g, and not on the structure.

    That is taken to be so where a part that holds no design holds both `time` and a load. Under
    repeated loads, it is also so where such a part is added to the rest of g.
    """
    nodes = walk([formula], lambda x: is_formula(x) and not isinstance(x, CalendarTime))
    aged, designed = dependents(nodes, [time]), dependents(nodes, of_kind(Design, nodes))
    loads = dependents(nodes, [x for x in nodes if isinstance(x, Process) or _is_maximum(x)])
    terms = [x for x in walk([formula], _is_sum) if not _is_sum(x)]
    suspects = [x for x in nodes if x in loads and not _is_sum(x)] + terms * has_repeated_loads
    return any(x in aged and x not in designed for x in suspects)


def _is_sum(node: Expression) -> bool:
    return operation_of(node) in (op.ADD, op.SUBTRACT, op.NEGATE)


def _is_maximum(node: Expression) -> bool:
    return isinstance(node.parent if isinstance(node, Truncated) else node, Gumbel | Frechet)


def _listed(variables: Sequence[RandomVariable]) -> str:
    names = ", ".join(repr(variable.name) for variable in variables[:_NAMED])
    return names + f" and {len(variables) - _NAMED} more" * (len(variables) > _NAMED)

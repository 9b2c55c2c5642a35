"""Notes on what a life cycle takes for granted, where the user may have meant otherwise."""

from __future__ import annotations

from ..algebra.expression import walk
from ..algebra.graph import formula_inputs, of_kind
from ..algebra.variables import time
from ..reliability.form.limit_state import BetaPoint
from ..stochastic.processes import processes_in
from .lifetimes.ageing import Ageing
from .lifetimes.assumptions import may_be_rising_hazard
from .lifetimes.lifetime import Lifetime
from .lifetimes.shocks import Shocks
from .setting import LifeCycleInputs
from .timegrid.clock import has_age, has_calendar


def notes_on(setting: LifeCycleInputs) -> list[str]:
    renews = setting.rebuild or setting.policy is not None or setting.inspections is not None
    causes = [cause for cause in setting.causes if cause.is_failure] if renews else []
    notes = [
        f"In '{cause.name}', rbo.time is the age, so each renewal sets it back to zero. That is "
        "right for wear, but unsafe for a hazard that goes on rising whatever is rebuilt, such as "
        "the sea level or the traffic. Write such a trend with rbo.calendar_time, or confirm the "
        "age with Cause(wear=True)."
        for cause in causes
        if not cause.wear
        and _may_rise(cause.lifetime)
        and not has_calendar(cause.lifetime.law().expressions())
    ]
    notes += [
        f"Each rebuilt structure is taken to be as old as the survivor of '{cause.name}'. If only "
        "the present one is old, give the whole lifetime, and LifeCycle(age=...)."
        for cause in causes
        if cause.lifetime.renewed is not cause.lifetime.prior
    ]
    if shared := setting.shared_with_repairs():
        notes.append(
            f"Inspections lead to repair at random, and independently of the damage, although the "
            f"probability of repair shares '{shared[0].name}' with a cause of failure. So they do "
            "not pick out the structures that are about to fail. Use rbo.ConditionInspections, "
            "which see the damage."
        )
    return notes


def _may_rise(lifetime: Lifetime) -> bool:
    """Whether the age may stand for a trend of the hazard."""
    if isinstance(lifetime, Ageing):
        is_repeated = lifetime.crossings is not None
        paces = [x.pace for x in processes_in(mode.g for mode in lifetime.modes)]
        rises = any(may_be_rising_hazard(mode.g, is_repeated) for mode in lifetime.modes)
        return rises or any(map(has_age, paces))
    if isinstance(lifetime, Shocks):
        formulas = [x for x in (lifetime.probability, lifetime.shock_rate) if x is not None]
    else:
        formulas = list(lifetime.recipe[1:]) if lifetime.recipe[0] == "rate" else []
    margins = [source.limit_state.g for source in of_kind(BetaPoint, walk(formulas))]
    is_plain = any(node is time for node in formula_inputs(formulas))
    return is_plain or any(may_be_rising_hazard(g, True) for g in margins)

"""The data of life cycles, plans and criteria, as the user gave them, by label."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ..acceptance.criterion import Acceptance, criteria_in
from ..algebra.expression import Constant, Expression
from ..lifecycle.causes import Cause, Serviceability
from ..lifecycle.life_cycle import LifeCycle, life_cycles_in
from ..maintenance.plan import Plan, plans_in
from ..problem.display import summary

if TYPE_CHECKING:
    from ..problem.result import Result

Statement = dict[str, Expression | str]


def statements(result: Result) -> Iterator[tuple[str, Statement]]:
    """The data of each life cycle, plan and criterion, with a title."""
    for life in life_cycles_in(summary.expressions(result)):
        yield "Life cycle", _life_cycle(life)
    for plan in plans_in(result):
        yield f"Maintenance plan '{plan.name}'", _plan(plan)
        yield f"Deterioration under '{plan.name}'", dict(plan.source.terms.chain.statement)
    for criterion in criteria_in(result.problem.constraints):
        yield f"Acceptance criterion '{criterion.name}'", _criterion(criterion)


def _life_cycle(life: LifeCycle) -> Statement:
    setting = life.setting
    has_own_cost = setting.rebuild and setting.rebuilding_cost is not setting.cost
    rate = setting.discounts.text if setting.discounts else setting.discount
    given: dict[str, Expression | str | None] = {
        "cost of construction": setting.cost,
        "cost of rebuilding": setting.rebuilding_cost if has_own_cost else None,
        "time of rebuilding": None if setting.pause is None else repr(setting.pause),
        "benefit per unit of time": setting.benefit,
        "discount rate": None if setting.is_timeless else rate,
        "service life": setting.service_life,
        "present age": setting.age,
        "policy": None if life.policy is None else repr(life.policy),
    }
    causes: list[Cause | Serviceability] = [*setting.causes, *setting.interruptions]
    names = Counter(cause.name for cause in causes)
    for index, cause in enumerate(causes, start=1):
        name = cause.name if names[cause.name] == 1 else f"{cause.name} ({index})"
        given |= {f"{name}: lifetime": repr(cause.lifetime), f"{name}: loss": cause.loss}
        if isinstance(cause, Serviceability):
            given[f"{name}: downtime"] = repr(cause.downtime)
    return {label: item for label, item in given.items() if item is not None}


def _plan(plan: Plan) -> Statement:
    terms = plan.source.terms
    given: Statement = {
        "states, with failure": Constant(terms.chain.states),
        "cost of construction": plan.cost,
        "loss in a failure": terms.loss,
        "discount rate": terms.discount,
        "cost of an inspection": terms.inspection_cost,
    }
    by_state = {
        "benefit per unit of time": terms.benefits,
        "cost of a repair": terms.repair_costs,
        "probability of detection": terms.detection,
        "probability that a repair renews": terms.renewed,
    }
    for label, values in by_state.items():
        if len(set(map(str, values))) == 1:
            given[label] = values[0]
        else:
            given[f"{label}, in state 1"] = values[0]
            given[f"{label}, in state {len(values)}"] = values[-1]
    return given


def _criterion(criterion: Acceptance) -> Statement:
    return {
        "cost": criterion.cost,
        "failure rate": criterion.rate,
        "fatalities": criterion.fatalities,
        "risk to life, in money": criterion.societal_cost.parts["risk to life"],  # type: ignore[attr-defined]
    }

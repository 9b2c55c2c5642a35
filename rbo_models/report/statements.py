"""The data of life cycles, plans and criteria, as the user gave them, by label."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from ..acceptance.criterion import Acceptance, criteria_in
from ..algebra.expression import Constant, Expression
from ..lifecycle.ageing import Ageing
from ..lifecycle.life_cycle import LifeCycle, life_cycles_in
from ..lifecycle.lifetime import Lifetime
from ..lifecycle.policies import Inspections
from ..maintenance.plan import Plan, plans_in
from . import summary

if TYPE_CHECKING:
    from ..problem.result import Result

Statement = dict[str, Expression | str | None]

_PARAMETERS = {
    "fixed": ["fixed age"],
    "at_once": ["probability of failure on completion"],
    "exponential": ["constant rate"],
    "rate": ["rate at each age"],
    "uniform": ["least age of a uniform law", "greatest age"],
    "weibull": ["scale of a Weibull law", "shape"],
    "gamma": ["shape of a gamma law", "scale"],
    "lognormal": ["mean of a lognormal law", "deviation"],
    "normal": ["mean of a normal law", "deviation"],
    "inverse_normal": ["mean of an inverse normal law", "deviation"],
    "variable": ["age"],
    "shocks": ["probability of failure in a shock", "time between shocks"],
    "after": ["whole life", "age reached"],
}


def statements(result: Result) -> Iterator[tuple[str, Statement]]:
    """Each with its title. An item that does not apply is None."""
    for life in life_cycles_in(summary.expressions(result)):
        yield "Life cycle", _life_cycle(life)
    for plan in plans_in(result):
        yield f"Maintenance plan '{plan.name}'", _plan(plan)
        yield f"Deterioration under '{plan.name}'", dict(plan.source.terms.chain.statement)
    for criterion in criteria_in(result.problem.constraints):
        yield f"Acceptance criterion '{criterion.name}'", _criterion(criterion)


def _life_cycle(life: LifeCycle) -> Statement:
    setting, policy = life.setting, life.policy
    is_own = setting.rebuild and setting.rebuilding_cost is not setting.cost
    given: Statement = {
        "cost of construction": setting.cost,
        "cost of rebuilding": setting.rebuilding_cost if is_own else None,
        "benefit per unit of time": setting.benefit,
        "discount rate": None if setting.is_timeless else setting.discount,
        "service life": setting.service_life,
        "present age": setting.age,
    }
    if setting.pause is not None:
        given |= _lifetime("rebuilding time", setting.pause)
    if policy is not None:
        given[f"{policy.name}: interval"] = policy.interval
        if isinstance(policy, Inspections):
            given[f"{policy.name}: cost"] = policy.visit_cost
            given[f"{policy.name}: probability of repair"] = policy.chance
        given[f"{policy.name}: cost of the {policy.label}"] = policy.renewal_cost
    causes = [*setting.causes, *setting.interruptions]
    names = [cause.name for cause in causes]
    for index, cause in enumerate(causes, start=1):
        name = cause.name if names.count(cause.name) == 1 else f"{cause.name} ({index})"
        given |= {f"{name}: loss": cause.loss} | _lifetime(name, cause.lifetime)
    for own in setting.interruptions:
        given[f"{own.name}: mean downtime"] = own.downtime.mean
    return given


def _lifetime(name: str, life: Lifetime) -> Statement:
    if isinstance(life, Ageing):
        kind = "first failure" if life.crossings is None else "first crossing"
        return {f"{name}: lifetime": f"the {kind} of '{life.name}', which ages"}
    given: Statement = {}
    for label, value in zip(_PARAMETERS.get(life.recipe[0], ()), life.recipe[1:], strict=False):
        is_nested = isinstance(value, Lifetime)
        given |= _lifetime(f"{name}: {label}", value) if is_nested else {f"{name}: {label}": value}
    return given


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
        "cost and risk to life": criterion.societal_cost.operands[0],
    }

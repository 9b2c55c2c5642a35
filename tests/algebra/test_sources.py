"""Every kind of source obeys the rules of `conformance`. A new one needs a problem here."""

import importlib
import pkgutil
from functools import cache

import casadi
import numpy as np
import pytest
from conformance import RULES, Trial

import rbo_models as rbo
from rbo_models.algebra.entry import ColumnImplicit, Entry
from rbo_models.algebra.implicit import Source
from rbo_models.algebra.roles import ProposesAlternatives

t = rbo.time


def member(size, name="member", load=None):
    load = rbo.Gumbel(f"{name}.load", mean=1, std=0.2) if load is None else load
    return rbo.LimitState(name, size * rbo.Lognormal(f"{name}.strength", mean=1, cov=0.15) - load)


def pair(size, load, dependence):
    modes = [member(size, "first", load), member(1.1 * size, "second", load)]
    return rbo.SeriesSystem("pair", modes, dependence)


def wind():
    return rbo.Gumbel("wind", mean=1, std=0.2)


def gusts():
    return rbo.JumpProcess(wind(), rate=2)


def wear(size):
    return rbo.Lifetime.weibull(scale=15 * size, shape=3)


def life(size, **options):
    causes = [rbo.Cause(wear(size), loss=5)]
    return rbo.LifeCycle(size, causes=causes, benefit=0.4, discount=0.05, **options)


def least(objective, *constraints):
    return rbo.Problem(minimize=objective, subject_to=constraints)


def inspections(size):
    depth = rbo.Lognormal("rust", mean=0.1, cov=0.5) * t
    policy = rbo.ConditionInspections(
        times=[4 * size], detection=1 - rbo.exp(-depth), cost=0.01, repair_cost=0.1
    )
    causes = [rbo.Cause(rbo.LimitState("leak", size - depth), loss=50)]
    return least(
        rbo.LifeCycle(0, causes=causes, discount=0.05, service_life=25, policy=policy).total_cost
    )


def risk(size):
    load = wind()
    return least(rbo.expectation(member(size, load=load).probability, [load]))


def risk_by_copies(size):
    load = wind()
    return least(rbo.expectation(rbo.SecondOrder(member(size, load=load)).probability, [load]))


def plan(size):
    chain = rbo.Deterioration([[-0.2 / size, 0, 0], [0.2 / size, -0.1, 0], [0, 0.1, 0]])
    made = rbo.Plan(
        chain, times=[5 * size], lifetime=30, benefit=1, loss=20, discount=0.04, repair_cost=1
    )
    return least(-made.net_benefit, made.peak_failure_rate <= 0.1)


def lasting(size):
    load = wind()
    return least(-rbo.Shocks(member(size, load=load), rate=2, loads=[load]).beta(50))


def losses_by_mode(size):
    modes = [member(size * rbo.exp(-t / 40), "first"), member(3 * rbo.exp(-t / 50), "second")]
    cause = rbo.Cause(rbo.SeriesSystem("pair", modes, "independent"), {"first": 9, "second": 1})
    return least(rbo.LifeCycle(0, causes=[cause], discount=0.05).damage)


def criterion(size):
    accepted = rbo.Acceptance(size, member(size).probability, willingness_to_pay=100)
    return least(accepted.societal_cost, *accepted.constraints)


def measured(size, ageing=1.0):
    strength = rbo.Lognormal("strength", mean=1, cov=0.15)
    failure = rbo.LimitState("member", size * ageing * strength - wind())
    return failure.given(strength + rbo.Normal("error", mean=0, std=0.1) == 0.9)


PROBLEMS = {
    "evidence": lambda size: least(-measured(size).beta),
    "evidence over age": lambda size: least(
        -rbo.Ageing(measured(size, rbo.exp(-t / 40))).laplace(0.05)
    ),
    "parallel system": lambda size: least(
        -rbo.ParallelSystem("both", pair(size, wind(), "sum").modes).beta
    ),
    "design point": lambda size: least(member(size).probability),
    "target sphere": lambda size: least(
        size, rbo.LimitState("tie", size - rbo.Normal("pull", mean=1, std=0.3)).beta >= 3
    ),
    "second order": lambda size: least(-rbo.SecondOrder(member(size)).beta),
    "sampled index": lambda size: least(-rbo.Sampled(member(size), cov=0.01).beta),
    "smoothed samples": lambda size: least(
        -rbo.Sampled(
            rbo.ParallelSystem(
                "both",
                [
                    member(size),
                    rbo.LimitState("tie", size / 2 - rbo.Normal("pull", mean=1, std=0.3)),
                ],
            )
        ).beta
    ),
    "sampled rate": lambda size: least(
        rbo.Crossings(rbo.Sampled(member(size, load=gusts()), cov=0.01)).rate
    ),
    "system": lambda size: least(-pair(size, wind(), "ditlevsen").beta),
    "multinormal system": lambda size: least(-pair(size, wind(), "multinormal").beta),
    "system rate": lambda size: least(rbo.Crossings(pair(size, gusts(), "multinormal")).rate),
    "risk integral": risk,
    "risk integral by copies": risk_by_copies,
    "index table": lambda size: least(-rbo.Ageing(member(size * (1 - t / 100))).mean),
    "rate table": lambda size: least(-rbo.Lifetime.from_rate(1e-3 * t / size).mean),
    "shock table": lambda size: least(
        rbo.Shocks(0.5 / size, arrivals=rbo.Lifetime.gamma(shape=3, rate=0.2)).cdf(30)
    ),
    "renewal equation": lambda size: least(wear(size).peak_failure_rate),
    "root": lambda size: least(-life(size).largest_discount),
    "policy": lambda size: least(
        life(size, policy=rbo.AgeReplacement(8 * size, cost=1)).total_cost
    ),
    "lasting variables": lasting,
    "correction over age": lambda size: least(
        -rbo.Ageing(rbo.SecondOrder(member(size * rbo.exp(-t / 40)))).laplace(0.05)
    ),
    "losses by mode": losses_by_mode,
    "calendar time": lambda size: least(
        life(size, service_life=70, policy=rbo.AgeReplacement(15, cost=1)).total_cost
    ),
    "inspections": inspections,
    "plan": plan,
    "criterion": criterion,
}


def size():
    return rbo.Design("size", lower=1, upper=5, start=2.5)


@cache
def trial(name):
    return Trial(PROBLEMS[name](size()))


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule.__name__)
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_rules_hold(name, rule):
    rule(trial(name))


def kinds_below(kind):
    """The library's classes that inherit from it and have no subclass of their own."""
    children = [x for x in kind.__subclasses__() if x.__module__.startswith("rbo_models.")]
    return {leaf for child in children for leaf in kinds_below(child)} or {kind}


def test_every_kind_of_source_has_a_problem():
    for module in pkgutil.walk_packages(rbo.__path__, "rbo_models."):
        if not module.name.startswith(("rbo_models.__main__", "rbo_models.solvers")):
            importlib.import_module(module.name)
    tried = {type(source) for name in PROBLEMS for source in trial(name).state.implicits}
    assert kinds_below(Source) - tried == set()


class Square(Source):
    """The square of a design, with one fault that a rule must find."""

    def __init__(self, design, fault):
        self.name, self.operands, self.fault = "square", (design,), fault

    def begin(self):
        return SquareValue(self)


class SquareValue(ColumnImplicit):
    def __init__(self, source):
        self.source, self.values = source, np.zeros(1)

    def inner_solve(self, state, global_search):
        square = state.value(self.source.operands[0]) ** 2
        if self.source.fault == "changes in place":
            self.values[0] = square
        else:
            drift = 1e-9 * self.values if self.source.fault == "drifts" else 0.0
            self.values = np.array([square]) + drift

    def blocks(self):
        return {"square": self.values}

    def lower(self, program):
        if self.source.fault == "has no derivative":
            return program.constants("square")
        if self.source.fault == "has no layout" and self.values[0] < 9:
            return casadi.fmin(program.lower(self.source.operands[0]) ** 2, 9)
        square = program.unknowns(
            "cube" if self.source.fault == "no block" else "square", ["square"]
        )
        if self.source.fault == "no equation":
            return square
        offset = 0.1 if self.source.fault == "wrong equation" else 0.0
        program.equations(["square"], square - program.lower(self.source.operands[0]) ** 2 + offset)
        return 2 * square if self.source.fault == "wrong value" else square


@pytest.mark.parametrize(
    ("fault", "rule"),
    [
        ("wrong value", RULES[0]),
        ("wrong equation", RULES[1]),
        ("has no derivative", RULES[2]),
        ("drifts", RULES[3]),
        ("changes in place", RULES[4]),
        ("has no layout", RULES[8]),
    ],
)
def test_the_rules_find_faults(fault, rule):
    rule(Trial(least(Entry(Square(size(), None)))))
    with pytest.raises(AssertionError):
        rule(Trial(least(Entry(Square(size(), fault)))))


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("no block", "'square' lowers the block 'cube'"),
        ("no equation", "1 unknowns and 0 equations"),
    ],
)
def test_a_wrong_declaration_names_the_source(fault, words):
    with pytest.raises(TypeError, match=words):
        Trial(least(Entry(Square(size(), fault))))


def test_a_role_needs_its_methods():
    class Forgetful(SquareValue, ProposesAlternatives):
        pass

    with pytest.raises(TypeError, match="proposals"):
        Forgetful(Square(size(), None))

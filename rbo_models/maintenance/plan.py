"""A plan of inspections and repairs, as expressions for a problem."""

from __future__ import annotations

import math
import operator
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from ..algebra.annotations import Itemized, non_negative
from ..algebra.expression import (
    Alias,
    Constraint,
    Expression,
    Operand,
    as_expression,
    as_name,
    walk,
)
from ..algebra.functions import exp, maximum
from ..algebra.state import SolvedProblem, State
from ..algebra.variables import Design, Input, name_of
from ..arguments import whole_number
from ..errors import ModelError
from ..lifecycle.timegrid.clock import varies
from ..numerics.floors import NEGLIGIBLE
from ..reliability.form.measures import FailureProbability
from . import inputs
from .analysis import PlanAnalysis, analyze
from .diagnostics import SELECTIVE_REPAIR
from .inputs import ByState
from .markov.deterioration import Deterioration
from .markov.formulas import FormulaReader
from .search import starts
from .simulation import MOST_HISTORIES, PlanSimulation, simulate
from .source import PlanSource
from .terms import PlanTerms, read_detection, read_inspection_cost, read_repair
from .timetable import FirstGuess, ScheduleSpecification, SteppedTimetable, Timetable

MOST_INTERVENTIONS = 60
_MOST_COHORT_STATES = 12_000  # over all intervals


class Plan:
    """Each intervention inspects the structure, and repairs it if it finds a state at or above
    the intervention's level. A structure that fails is not rebuilt.

    `times`, `levels` and the `lifetime` are chosen by the optimizer unless they are given.
    `benefit`, `repair_cost` and `detection` take one value, one for each state but failure, or a
    function of the state's number. With a `quality`, one for all interventions or one for each,
    `detection` is a function of (state, quality) and `inspection_cost` may be one of quality.
    `repair` is the probability that a repair leads to state 1, or a matrix [to, from].
    """

    def __init__(
        self,
        deterioration: Deterioration,
        *,
        interventions: int | None = None,
        times: Iterable[Operand] | None = None,
        levels: int | Iterable[int | None] | None = None,
        lifetime: Operand | None = None,
        cost: Operand = 0.0,
        benefit: ByState = 0.0,
        loss: Operand,
        discount: Operand,
        inspection_cost: Operand | Callable[[Expression], Operand] = 0.0,
        repair_cost: ByState = 0.0,
        quality: Operand | Iterable[Operand] | None = None,
        detection: Any = None,
        repair: Any = 1.0,
        name: str = "plan",
    ) -> None:
        self.name = as_name(name, "plan")
        if not isinstance(deterioration, Deterioration):
            raise ModelError(
                f"A plan starts from a Deterioration, not from a {type(deterioration).__name__}. "
                "Make one, as in rbo.Deterioration(rates)."
            )
        specification, size = (
            _specification(interventions, times, lifetime),
            deterioration.states - 1,
        )
        count, has_quality = specification.count, quality is not None
        if deterioration.generator.has_cohorts:
            _check_cohorts(count, size)
        self.cost = inputs.certain(cost, "the cost of construction")
        _refuse_varying_discount(discount, self.name)
        loss, discount = (
            non_negative(inputs.certain(value, what), what)
            for value, what in ((loss, "the loss"), (discount, "the discount rate"))
        )
        self.qualities = [
            non_negative(inputs.certain(x, "an inspection quality"), "an inspection quality")
            for x in (
                inputs.listed(quality, count, "the quality", "intervention") if has_quality else ()
            )
        ]
        terms = PlanTerms(
            deterioration,
            inputs.by_state(benefit, size, "the benefit", timed=True),
            loss,
            discount,
            read_detection(detection, size, has_quality),
            inputs.by_state(repair_cost, size, "the repair cost", timed=True),
            read_inspection_cost(inspection_cost, has_quality),
            *read_repair(repair, size),
            self.qualities,
            [
                None if x is None else whole_number(x, "A repair level", 1, size + 1)
                for x in inputs.listed(levels, count, "the levels", "intervention")
            ],
        )
        if deterioration.generator.has_cohorts and any(1 < (x or 1) <= size for x in terms.levels):
            warnings.warn(SELECTIVE_REPAIR, stacklevel=2)
        timetable = _timetable(terms, specification, self.name)
        if period := deterioration.generator.period:
            horizon = starts.horizon(terms)
            timetable = SteppedTimetable.like(timetable, self.name, period, horizon)
        self.source = PlanSource(self, terms, timetable)
        self._express(self.source, loss)

    def _express(self, source: PlanSource, loss: Expression) -> None:
        def named(label: str, values: Iterable[Any]) -> list[Expression]:
            return [Alias(x, f"{self.name}.{label}[{j}]") for j, x in enumerate(values)]

        totals, edges = source.totals, source.timetable.edges
        self.times = named("times", edges[1:-1])
        self.lifetime: Expression = Alias(edges[-1], f"{self.name}.lifetime")
        self.levels: list[Expression] = list(source.levels)
        self.outlays = named(
            "outlays", map(sum, zip(totals.inspection, totals.repair, strict=True))
        )
        earned = [b - loss * f for b, f in zip(totals.benefit, totals.failure, strict=True)]
        pairs = zip(earned[1:], self.outlays, strict=True)
        self.margins = named("margins", [gain - outlay for gain, outlay in pairs])
        # The present value of a margin also tends to zero if the structure fails first, or if the
        # intervention is put off for ever. Dividing by both factors removes those false solutions.
        factors = [
            exp(source.terms.discount * when) / (alive + NEGLIGIBLE)
            for when, alive in zip(self.times, totals.survival, strict=False)
        ]
        current = named("current_margins", map(operator.mul, self.margins, factors))
        self.each_pays: list[Constraint] = [margin >= 0 for margin in current]

        costs = {
            "construction": self.cost,
            "inspection": as_expression(sum(totals.inspection)),
            "repair": as_expression(sum(totals.repair)),
            "failure": loss * sum(totals.failure),
        }
        self.benefit: Expression = Alias(sum(totals.benefit), f"{self.name}.benefit")
        self.total_cost = Itemized(sum(costs.values()), f"{self.name}.total_cost", costs)
        signed = {"benefit": self.benefit} | {label: -part for label, part in costs.items()}
        self.net_benefit = Itemized(sum(signed.values()), f"{self.name}.net_benefit", signed)

        failed = maximum(1 - totals.survival[-1], 0.0)
        self.failure_probability: Expression = FailureProbability(
            failed, f"{self.name}.failure_probability", self.name, log_scaled=False
        )
        peak = source.peak_failure_rate
        self.peak_failure_rate: Expression = Alias(peak, peak.name, log_scaled=True)
        self.least_net_benefit_rate: Expression = Alias(
            -source.peak_net_loss_rate, f"{self.name}.least_net_benefit_rate"
        )

    def analyze(self, design: Any = None, *, at: Iterable[float] | None = None) -> PlanAnalysis:
        """The plan at a result, or at a design (name to value), with its history.

        The history is given `at` those times, or all along. Without a result, levels that were left
        open are those with the most net benefit.
        """
        return analyze(self.source, self._state(design), at)

    def simulate(
        self, design: Any = None, *, histories: int = 100_000, seed: int = 0
    ) -> PlanSimulation:
        """Simulate single structures under the plan, at a result or a design as in `analyze`."""
        histories = whole_number(histories, "The number of histories", 2, MOST_HISTORIES)
        seed = whole_number(seed, "The seed", 0, 2**63)
        state = self._state(design)
        state.read(self.net_benefit)
        return simulate(
            state.implicit(self.source).trajectory, state.read(self.cost), histories, seed
        )

    def _state(self, design: Any) -> State:
        if isinstance(design, SolvedProblem):
            return design.state.copy()
        if not isinstance(design, Mapping | None):
            raise ModelError(f"Give the plan a result or a dict of designs, not {design!r}.")
        given = set(map(name_of, design or {}))
        if any(own.name not in given for own in self.source.timetable.designs):
            raise ModelError(
                f"The plan '{self.name}' leaves its times or its lifetime to the optimizer. Pass "
                "the result of a solve, or make the plan with times= and lifetime=."
            )
        # The design of a larger problem may have further names. They are a likely misspelling only
        # if one of ours is missing.
        ours = {x.name: x for x in walk([self.net_benefit]) if isinstance(x, Input)}
        missing = [name for name, x in ours.items() if isinstance(x, Design) and name not in given]
        if missing and (unknown := given - set(ours)):
            raise ModelError(
                f"The plan '{self.name}' has no design {min(map(repr, unknown))}, and was given "
                f"no value for '{missing[0]}'. Check the names."
            )
        return State.at([self.net_benefit], design)

    def __repr__(self) -> str:
        return f"Plan({self.name!r}, {len(self.times)} interventions)"


def plans_in(result: Any) -> list[Plan]:
    """The plans that the problem of a result holds."""
    return [source.plan for source in result.state.implicits if isinstance(source, PlanSource)]


def _refuse_varying_discount(discount: Any, name: str) -> None:
    if isinstance(discount, Mapping) or (isinstance(discount, Expression) and varies(discount)):
        raise ModelError(
            f"The discount rate of '{name}' changes with time, but a plan takes one constant "
            "rate. Give a number. To bracket a declining rate, solve with its highest and its "
            "lowest value."
        )


def _check_cohorts(count: int, size: int) -> None:
    most = max(n for n in range(count + 1) if size * math.comb(n + 2, 2) <= _MOST_COHORT_STATES)
    if count > most:
        raise ModelError(
            f"Each intervention begins a cohort, so a chain from {size} lifetimes can have at most "
            f"{most} interventions, not {count}. Take fewer, or merge states."
        )


def _specification(interventions: Any, times: Any, lifetime: Any) -> ScheduleSpecification:
    if times is not None and not inputs.is_sequence(times):
        raise ModelError(f"Give the times as a list, one for each intervention, not as {times!r}.")
    if times is None and interventions is None:
        raise ModelError("Give the plan a number of interventions, or their times.")
    times = None if times is None else list(times)
    count = len(times or ()) if interventions is None else interventions
    count = whole_number(count, "The number of interventions", 0, MOST_INTERVENTIONS)
    if times is not None:
        times = inputs.listed(times, count, "the times", "intervention")
    return ScheduleSpecification.read(count, times, lifetime)


def _timetable(terms: PlanTerms, specification: ScheduleSpecification, name: str) -> Timetable:
    """The timetable with its designs.

    The data are evaluated once at the default start, to check them and to find a time scale.
    """
    is_moving = specification.is_open or any(
        isinstance(x, Design) for x in walk(specification.expressions())
    )
    if is_moving and terms.chain.generator.sudden:
        raise ModelError(
            f"The lifetime '{terms.chain.generator.sudden[0]}' ends at a fixed age, so the "
            f"net benefit of '{name}' jumps there and has no best time. Give it a law with some "
            "scatter, or give the plan its times and its lifetime."
        )
    if not specification.is_open:
        return Timetable.given(specification)
    roots = [*terms.expressions(), *specification.expressions()]
    designs = [node for node in walk(roots) if isinstance(node, Design)]
    state = State({x: x.default_start for x in designs})
    state.include(roots)
    guesses, longest = starts.outlook(terms, specification, read := FormulaReader(state))
    if not math.isfinite(longest) and specification.lifetime is None:
        raise ModelError(
            f"The plan '{name}' has no discounting, and its structure may last for ever, so "
            "its net benefit has no limit. Give it a lifetime, or a discount rate."
        )
    trajectory = starts.best_trajectory(terms, read, guesses[0])
    if not designs and (fault := trajectory.fault()):
        raise ModelError(fault)
    first = FirstGuess(np.nan_to_num(guesses[0]), float(trajectory.gain[0]), state.values)
    return Timetable.open(specification, name, first, longest)

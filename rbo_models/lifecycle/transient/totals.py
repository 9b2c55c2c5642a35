"""The present values of a `Service` as expressions.

The program holds an estimate that is a formula, times a factor that makes it exact. The logarithm
of that factor is a quadratic in the designs, which is measured again at each answer.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import casadi
import numpy as np

from ...algebra.blocks import Blocks
from ...algebra.entry import ColumnImplicit, Entry
from ...algebra.expression import ZERO, Expression, is_formula, walk
from ...algebra.graph import of_kind, sources_by_depth
from ...algebra.implicit import Check, Report
from ...algebra.linear_fit import LinearFit
from ...algebra.program import Program
from ...algebra.roles import Binding, ProblemView, Proposal, ProposesAlternatives, roots_of
from ...algebra.state import State, evaluate
from ...algebra.variables import Design, Input
from ...numerics.accuracy import COHORTS, NOISY_COHORTS, TRANSIENT
from ...numerics.bracketing import bisect
from ...numerics.differences import step_at
from ...numerics.floors import NEGLIGIBLE
from ...numerics.quadratic_model import quadratic_model
from ...numerics.refinement import Accuracy
from ...reliability.corrections.shift_model import span_of
from ..discounting import GROWS
from ..lifetimes.cohorts import CohortTable, cohort_dates
from ..policies.choice import PolicyChoice
from ..policies.scan import IntervalScan, JumpsWithInterval
from ..renewal_equation.discretization import extrapolated
from ..timegrid.along import check_along
from ..timegrid.clock import OverTime
from .outcomes import MOST_EVENTS
from .service import Service, ServiceTotals

_STEP = 2e-3  # of the differences, as a share of each input
_ROUGH = 1e-3  # the error of the lattice on which the differences are taken
_MOST_CURVED, _MOST_COHORTS = 6, 33
_BOUND = 2.0  # of the change in a logarithm, so that it is harmless far from where it was measured
_CLEARANCE = 1e-5  # the last visit stays so far before the end, as a share of the service life
_FLOOR = 1e-12


class TransientTotals(OverTime["_MeasuredTotals"], JumpsWithInterval):
    """It is computed only `when` that expression is not zero.

    The totals jump where a change of the interval moves a visit past the end of service. The two
    `overshoots` are negative as long as the program stays between the nearest such jumps.
    """

    def __init__(self, service: Service, estimates: Sequence[Expression], when: Expression) -> None:
        self.name, self.service = f"{service.cycle.name} in calendar time", service
        self.estimates, self.when = list(estimates), when
        self.operands = (*estimates, *service.expressions(), when)
        nodes = walk(self.operands)
        self.inputs, self.layers = of_kind(Input, nodes), sources_by_depth(nodes)

    def entries(self) -> list[Expression]:
        return [Entry(self, index) for index in range(len(self.estimates))]

    @cached_property
    def timing(self) -> list[Design]:
        """The designs that move the visits against the end of service."""
        service = self.service
        if service.interval is None or service.is_endless:
            return []
        designs = of_kind(Design, walk([service.interval, service.horizon], is_formula))
        return [x for x in designs if x.lower < x.upper]

    def overshoots(self) -> list[Expression]:
        return [Entry(self, len(self.estimates) + side) for side in range(2 * bool(self.timing))]

    def jumps(self, design: Design, state: State) -> tuple[np.ndarray, bool]:
        service, here = self.service, state.values[design]
        low, high = max(design.lower, here / 1e3), min(design.upper, here * 1e3)
        if design not in set(self.timing) or service.interval is None or not low > 0:
            return np.empty(0), True
        edges, times = state.implicit(self).edges, [service.interval, service.horizon]
        rests = np.unique([0.0, *edges[edges[:, 0] > 0, 1]])[:, None]

        def visits(values: np.ndarray) -> np.ndarray:
            """The number of intervals up to the end, for each rest of the time of a visit."""
            interval, horizon = evaluate(times, {design: values}, state)
            return (horizon - rests) / interval

        ends = visits(np.array([low, high]))
        counts = np.arange(max(math.ceil(ends.min()), 1), min(ends.max(), MOST_EVENTS))
        has_fewer = bool(ends[0, 1] < ends[0, 0])
        fewer, more = np.full(
            (2, len(rests), len(counts)),
            np.log([high, low] if has_fewer else [low, high])[:, None, None],
        )
        found = np.exp(bisect(lambda x: visits(np.exp(x)) <= counts, fewer, more, 50)[0])
        return np.clip(found[np.abs(visits(found) - counts) < 1e-6], low, high), has_fewer

    def begin(self) -> _MeasuredTotals:
        return _MeasuredTotals(self)


class _MeasuredTotals(ColumnImplicit, ProposesAlternatives):
    def __init__(self, source: TransientTotals) -> None:
        self.source, count = source, len(source.estimates)
        self.values, self.edges = np.append(np.ones(count), [-1.0, -1.0]), np.zeros((2, 2))
        self._tables = {i: CohortTable(law) for i, law in source.service.dated_laws.items()}
        self._cohorts, self._fineness, self._cohort_error = 5, 2, 0.0
        self.error, self._late = 0.0, 0.0
        self._solved_at: np.ndarray | None = None
        self._is_global = False
        self._numbers: Blocks = {}

    def inner_solve(self, state: State, global_search: bool) -> None:
        source = self.source
        self.is_idle = not state.value(source.when)
        if self.is_idle:
            return
        here = np.array(evaluate([*source.inputs, *source.estimates], {}, state), dtype=float)
        is_known = self._solved_at is not None and np.array_equal(
            here, self._solved_at, equal_nan=True
        )
        if is_known and (self._is_global or not global_search):
            return
        self._solved_at, self._is_global = here, global_search
        with np.errstate(all="ignore"):
            self._tables = self._tables_at(state, global_search)
            if global_search:
                self._add_cohorts(state)
            totals = self._refined(state, TRANSIENT.target if global_search else _ROUGH)
            self._fit(state, totals, global_search)
        self.edges, self._late = (
            totals.edges,
            _apart(totals.values - totals.late, totals.values, 1e-4),
        )
        overshoots = np.minimum(
            self._overshoots(*evaluate(self._times(), {}, state), *self.edges.T), 0
        )
        self.values = np.append(totals.values, overshoots)

    def _times(self) -> list[Expression]:
        service = self.source.service
        return [ZERO if service.interval is None else service.interval, service.horizon]

    @staticmethod
    def _overshoots(interval: Any, horizon: Any, periods: Any, rests: Any) -> list[Any]:
        last, after = ((periods[side] * interval + rests[side]) / horizon - 1 for side in (0, 1))
        return [last + _CLEARANCE, -after - 2 * (periods[1] == 0)]

    def _tables_at(self, state: State, global_search: bool) -> dict[int, CohortTable]:
        service = self.source.service
        dates = cohort_dates(float(state.value(service.horizon)), self._cohorts, service.is_endless)
        return {i: table.solved(state, dates, global_search) for i, table in self._tables.items()}

    def _cohort_accuracy(self) -> Accuracy:
        is_noisy = any(table.law.is_noisy for table in self._tables.values())
        return NOISY_COHORTS if is_noisy else COHORTS

    def _add_cohorts(self, state: State) -> None:
        service, self._cohort_error = self.source.service, 0.0
        while self._tables:
            thinned = {i: table.thinned() for i, table in self._tables.items()}
            rough, fine = (service.totals(state, 2, x).values for x in (thinned, self._tables))
            self._cohort_error = _apart(rough, fine) / 8
            if (
                not self._cohort_error > self._cohort_accuracy().target
                or self._cohorts == _MOST_COHORTS
            ):
                return
            self._cohorts = 2 * self._cohorts - 1
            self._tables = self._tables_at(state, global_search=True)

    def _refined(self, state: State, target: float) -> ServiceTotals:
        """The extrapolated totals of a lattice that is halved until they meet the target."""
        service = self.source.service
        coarse, fine = (service.totals(state, x, self._tables) for x in (1, 2))
        values, fineness, rough = extrapolated(fine.values, coarse.values), 2, None
        self.error = _apart(fine.values, values)
        while self.error > target and service.is_affordable(state, 2 * fineness):
            rough = rough or (fineness if self.error <= _ROUGH else None)
            fineness, coarse, before = 2 * fineness, fine, values
            fine = service.totals(state, fineness, self._tables)
            values = extrapolated(fine.values, coarse.values)
            self.error = _apart(before, values)
        self._fineness = rough or fineness
        return fine._replace(values=values)

    def _fit(self, state: State, totals: ServiceTotals, global_search: bool) -> None:
        source, count = self.source, len(self.source.inputs)
        assert self._solved_at is not None
        origin, estimates = np.split(self._solved_at, [count])
        factors = np.nan_to_num(totals.values / estimates, nan=0.0, posinf=0.0, neginf=0.0)
        factors = np.where((factors > 0) & (np.abs(estimates) > NEGLIGIBLE), factors, 0.0)
        offsets = np.where(factors > 0, 0.0, totals.values)
        size = len(factors) + 2
        jacobian, hessians = np.zeros((size, count)), np.zeros((size, count, count))

        def measured(at: State, tables: Mapping[int, CohortTable]) -> tuple[np.ndarray, Hashable]:
            coarse, fine = (
                source.service.totals(at, x, tables) for x in (self._fineness // 2, self._fineness)
            )
            held = factors * np.array(evaluate(source.estimates, {}, at)) + offsets
            logs = np.log(extrapolated(fine.values, coarse.values) / held)
            logs = np.where(np.abs(totals.values) > NEGLIGIBLE, logs, 0.0)
            return np.append(logs, fine.edges[:, 1]), (*fine.edges[:, 0], fine.visits)

        def changes(move: np.ndarray) -> np.ndarray | None:
            values = dict(zip(source.inputs, origin + move, strict=True))
            if any(_is_outside(x, values[x]) for x, step in zip(values, move, strict=True) if step):
                return None
            moved = state.copy(values)
            moved.inner_solve(source.layers, global_search=False)
            found, visits = measured(moved, self._tables_at(moved, global_search=False))
            return found - here if visits == own_visits and np.isfinite(found).all() else None

        if global_search and count:
            here, own_visits = measured(state, self._tables)
            curved = [i for i, x in enumerate(source.inputs) if isinstance(x, Design)][
                :_MOST_CURVED
            ]
            steps = np.array(
                [_step(x, value) for x, value in zip(source.inputs, origin, strict=True)]
            )
            jacobian, hessians = quadratic_model(changes, steps, curved, size)
        self._numbers = {
            "factors": factors,
            "offsets": offsets,
            "fit": LinearFit(origin, jacobian).blocks(),
            "hessians": dict(enumerate(hessians[:-2])),
            "periods": totals.edges[:, 0],
            "rests": totals.edges[:, 1],
        }

    def proposals(
        self, state: State, problem: ProblemView, active: Sequence[Binding] | None
    ) -> Iterator[Proposal]:
        """Other stretches, along the designs that the policy does not scan itself."""
        scanned = {x.design for x in of_kind(PolicyChoice, walk(roots_of(problem)))}
        for design in [] if self.is_idle else [x for x in self.source.timing if x not in scanned]:
            for value in IntervalScan(state, problem, design, {}).starts(active is not None, True):
                yield Proposal(self.copy(), {design: value})

    def blocks(self) -> Blocks:
        return self._numbers

    def lower(self, program: Program) -> casadi.SX:
        source, size = self.source, len(self.source.estimates)
        estimates = casadi.vcat(program.lower_all(source.estimates))
        values = program.constants("factors") * estimates + program.constants("offsets")
        rests = program.constants("rests")
        if source.inputs:
            linear, move = LinearFit.lower(program, program.lower_all(source.inputs))
            with program.group("hessians"):
                squares = [casadi.bilin(program.constants(x), move, move) for x in range(size)]
            change = linear[:size] + casadi.vcat(squares) / 2
            values, rests = (
                values * casadi.exp(_BOUND * casadi.tanh(change / _BOUND)),
                rests + linear[size:],
            )
        interval, horizon = program.lower_all(self._times())
        overshoots = self._overshoots(interval, horizon, program.constants("periods"), rests)
        return casadi.vertcat(program.staged(values), *overshoots)

    def frozen(self) -> Sequence[str]:
        return [
            f"the factors that make the totals of the {self.source.name} exact, with their first "
            "and second derivatives, and the number of visits"
        ]

    def report(self, state: State) -> Report:
        source, service = self.source, self.source.service
        if self.is_idle:
            return Report()
        horizon = float(state.value(service.horizon))
        check_along(state, service.formulas, np.linspace(horizon / 256, horizon, 256))
        trouble = self._trouble(horizon)
        detail = trouble or f"estimated relative error {self.error + self._cohort_error:.1e}"
        checks = [x for table in self._tables.values() for x in table.failed_checks()]
        details = {"error": self.error + self._cohort_error}
        details |= {"cohorts": self._cohorts} if self._tables else {}
        return Report(
            [*checks, Check(f"renewals of the {source.name}", not trouble, detail)],
            self._notes(),
            details,
        )

    def _notes(self) -> list[str]:
        if not self.source.timing or self.values[-1] < -1e-4:
            return []
        return [
            "At this design, the next inspection or replacement would fall on the very end of the "
            "service life, and does not take place. A slightly shorter interval would have to pay "
            "for it, so round the interval up and not down."
        ]

    def _trouble(self, horizon: float) -> str | None:
        name = self.source.service.cycle.name
        if np.isnan(self.values).any():
            return (
                f"'{name}' is not a number at some time. Look for a root or logarithm of a value "
                "that turns negative with time, and bound it with rbo.maximum."
            )
        if self.source.service.is_endless and self._late > TRANSIENT.kept:
            return f"'{name}' is infinite. {GROWS}"
        if not self.error <= max(TRANSIENT.kept, self._cohort_accuracy().target):
            return (
                f"The renewals of '{name}' are not resolved up to the time {horizon:.4g} "
                f"(estimated relative error {self.error:.1e}), which holds too many lives or "
                "visits. Give a service_life that is shorter than that time, or visit less often."
            )
        if not self._cohort_error <= self._cohort_accuracy().kept:
            return (
                f"The lifetimes in '{name}' change too abruptly with the date of construction. "
                "Look for a jump or an oscillation in rbo.calendar_time, and smooth it."
            )
        return None


def _apart(rough: np.ndarray, values: np.ndarray, floor: float = _FLOOR) -> float:
    return float(np.max(np.abs(rough - values) / (np.abs(values) + floor)))


def _is_outside(node: Input, value: float) -> bool:
    return (
        isinstance(node, Design)
        and node.lower < node.upper
        and not node.lower <= value <= node.upper
    )


def _step(node: Input, value: float) -> float:
    """A share of the value, or of the range of a design that is narrower or that passes zero."""
    if not isinstance(node, Design):
        return step_at(value, _STEP)
    span = span_of(node)
    return _STEP * (min(abs(value), span) if node.lower > 0 else max(abs(value), span / 10))

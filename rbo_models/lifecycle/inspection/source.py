"""The present values under inspections, as a source of the model."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence

import casadi
import numpy as np

from ...algebra.blocks import Blocks
from ...algebra.entry import ColumnImplicit, Entry
from ...algebra.expression import Expression, is_formula, walk
from ...algebra.graph import of_kind, sources_by_depth
from ...algebra.implicit import Report
from ...algebra.kernel import Kernel
from ...algebra.linear_fit import LinearFit
from ...algebra.program import Program
from ...algebra.roles import Binding, GuidesRestarts, ProblemView, Proposal, ProposesAlternatives
from ...algebra.state import State, evaluate
from ...algebra.variables import Design, Input, Parameter
from ...errors import ModelError
from ...numerics.bracketing import bisect
from ..policies.scan import IntervalScan, JumpsWithInterval
from ..timegrid.clock import OverTime
from .alternatives import Start, without_idle_visit
from .checks import report_on
from .coordinates import Coordinates
from .estimate import Shape, estimate_kernel, free_terms
from .evaluator import Inspected
from .fit import FittedEstimate, corrected
from .measurement import MeasuredValues
from .schedule import MOST_VISITS

MOST_STRUCTURAL = 12
_MOST_PATIENCE = 12.0


class InspectedTotals(OverTime["_FittedTotals"], JumpsWithInterval):
    """Its column holds the `MeasuredValues`, and then the overshoots of the schedule."""

    def __init__(self, subject: Inspected) -> None:
        model, schedule = subject.model, subject.schedule
        self.name, self.subject = f"inspections of {model.name}", subject
        self.operands = (*subject.formulas, *schedule.terms, *model.findings.ages)
        self.inputs = of_kind(Input, walk(self.operands))
        self.operands += tuple(x.amount for x in model.losses)
        self.layers = sources_by_depth(walk(self.operands))
        own = set(subject.inputs)
        self.structural = [place for place, x in enumerate(self.inputs) if x in own]
        if len(self.structural) > MOST_STRUCTURAL:
            raise ModelError(
                f"The damage and the detection of {model.name} hold {len(self.structural)} designs "
                f"and parameters, and the limit is {MOST_STRUCTURAL}. Make some of them numbers."
            )
        intervals = [] if schedule.interval is None else [schedule.interval]
        self.coordinates = Coordinates(self.inputs, own | set(walk(intervals)))
        peaks = range(3, 3 + len(schedule.peak_groups(len(schedule.times))))
        self.estimate_rows = [*[0] * len(model.losses), 1, 2, 0, *peaks]
        self._kernels: dict[Shape, Kernel] = {}

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_kernels": {}}

    def kernel(self, shape: Shape) -> Kernel:
        if shape not in self._kernels:
            self._kernels[shape] = estimate_kernel(self.subject.schedule, shape)
        return self._kernels[shape]

    def entries(self) -> list[Expression]:
        return [Entry(self, index) for index in range(len(self.estimate_rows))]

    def overshoots(self) -> list[Expression]:
        schedule = self.subject.schedule
        count = len(schedule.overshoots(schedule.terms, 0)) if self.timing else 0
        return [Entry(self, len(self.estimate_rows) + index) for index in range(count)]

    @property
    def timing(self) -> list[Design]:
        """The designs that move the inspections against each other or the end of service."""
        designs = of_kind(Design, walk(self.subject.schedule.terms[1:], is_formula))
        return [x for x in designs if x.lower < x.upper]

    @property
    def has_jumps(self) -> bool:
        schedule = self.subject.schedule
        return schedule.interval is not None and not schedule.is_endless

    def jumps(self, design: Design, state: State) -> tuple[np.ndarray, bool]:
        here = state.values[design]
        low, high = max(design.lower, here / 1e3), min(design.upper, here * 1e3)
        if not self.has_jumps or design not in set(self.timing) or not low > 0:
            return np.empty(0), True

        def spans(values: np.ndarray) -> np.ndarray:
            _, end, interval = evaluate(self.subject.schedule.terms, {design: values}, state)
            return end / interval

        ends = spans(np.array([low, high]))
        counts = np.arange(np.ceil(ends.min()), min(ends.max(), MOST_VISITS + 1) + 1e-9)
        has_fewer = bool(ends[1] < ends[0])
        fewer, more = np.outer([high, low] if has_fewer else [low, high], np.ones(len(counts)))
        return bisect(lambda x: spans(x) <= counts, fewer, more, 60)[0], has_fewer

    def begin(self) -> _FittedTotals:
        return _FittedTotals(self)


class _FittedTotals(ColumnImplicit, GuidesRestarts, ProposesAlternatives):
    def __init__(self, source: InspectedTotals) -> None:
        self.source, self._rounds = source, 0
        self._fit: FittedEstimate | None = None

    @property
    def fit(self) -> FittedEstimate:
        assert self._fit is not None
        return self._fit

    def inner_solve(self, state: State, global_search: bool) -> None:
        schedule = self.source.subject.schedule
        with np.errstate(all="ignore"):
            if not self._holds(state, schedule.count(state), global_search):
                self._measure(state, global_search)
            overshoots = schedule.overshoots(evaluate(schedule.terms, {}, state), self.fit.count)
            self.values = np.append(self.fit.values(state), overshoots)

    def _measure(self, state: State, is_fine: bool) -> None:
        source, before, own = self.source, self._fit, State(state.values)
        own.implicits = {x: state.implicit(x).copy() for layer in source.layers for x in layer}
        is_alike = self._is_alike(state, source.subject.schedule.count(state))
        measured = MeasuredValues(source.subject, own, is_fine, before.latest if before else None)
        is_near = before is not None and measured.mixtures is before.latest.mixtures
        self._rounds = self._rounds + 1 if is_fine and is_alike and is_near else 0
        patience = min(1.4**self._rounds, _MOST_PATIENCE)
        kept = before.confirmed_by(measured, patience) if before and is_alike else None
        self._fit = kept or FittedEstimate(source, measured, before)

    def _moved(self, state: State) -> list[Input]:
        known = self.fit.latest.state.values
        return [x for x in self.source.inputs if state.values[x] != known[x]]

    def _is_alike(self, state: State, count: int) -> bool:
        """Whether only designs have changed since a fine measurement, and not the count."""
        if self._fit is None or not self._fit.latest.is_fine:
            return False
        is_counted = self.source.subject.schedule.is_endless or count == self._fit.count
        return is_counted and not of_kind(Parameter, self._moved(state))

    def _holds(self, state: State, count: int, global_search: bool) -> bool:
        """Whether the latest measurement still serves."""
        if self._fit is not None and not self._moved(state):
            return self._fit.latest.is_fine or not global_search
        return self._is_alike(state, count) and self.fit.serves(state)

    def is_saturated(self) -> bool:
        evaluator = self.fit.latest.evaluator
        present = evaluator.structures[0]
        return bool(present.weights @ (present.lives < evaluator.smoothing.offset) > 0.5)

    def has_branches(self) -> bool:
        """A sharp threshold gives a valley for each inspection that the damage can be found by."""
        return self.source.subject.model.threshold is not None and bool(self.source.timing)

    def proposals(
        self, state: State, problem: ProblemView, active: Sequence[Binding] | None
    ) -> Iterator[Proposal]:
        source, schedule = self.source, self.source.subject.schedule
        starts: list[Start] = []
        with np.errstate(all="ignore"):
            if schedule.interval is None and source.timing:
                starts += without_idle_visit(self.fit.latest)
        for design in source.timing if source.has_jumps else ():
            scan = IntervalScan(state, problem, design, {})
            starts += [{design: value} for value in scan.starts(active is not None, True)]
        return (Proposal(self.copy(), start) for start in starts if start)

    def layout(self) -> Hashable:
        return self.fit.shape

    def blocks(self) -> Blocks:
        with np.errstate(all="ignore"):
            return self.fit.blocks()

    def lower(self, program: Program) -> casadi.SX:
        source, schedule, shape = self.source, self.source.subject.schedule, self.fit.shape
        terms, inputs = program.lower_all(schedule.terms), program.lower_all(source.inputs)
        point = source.coordinates.of(inputs, program.constants("sizes"), casadi.log)
        change, move = LinearFit.lower(program, point)
        variables = [terms[x] for x in free_terms(schedule)] + [move[x] for x in source.structural]
        arguments = casadi.vertcat(*variables, program.constants("data"))
        logs = program.call(source.kernel(shape), arguments)[source.estimate_rows]
        values = corrected(
            logs, program.constants("factors"), change, program.constants("hessians"), move
        )
        return casadi.vertcat(values, *schedule.overshoots(terms, shape.visits))

    def frozen(self) -> Sequence[str]:
        return [
            f"the classes of structures in the {self.source.name}, the factors that make their "
            "totals agree with the sample, the derivatives of both, and the number of inspections"
        ]

    def report(self, state: State) -> Report:
        with np.errstate(all="ignore"):
            return report_on(self.source.name, self.fit.latest, state, self.has_branches())

"""One method from one start: solve, analyse, and solve again until the answer stands.

This is the one loop that adds design points, moves SORA's points, refines grids and updates
correction factors. `progress.decide` says when it ends.
"""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...algebra.state import State
from ...solvers.nlp import Solution
from ..formulation.linearization import Linearization
from ..formulation.scaling import finer_sizes, first_sizes
from ..records import Attempt
from ..verification.verification import Verification
from .analyzer import Analyzer
from .continuation import continued
from .method import Method, Run
from .outcome import Outcome, judge
from .progress import Decision, Round, decide, decide_without_retreat
from .retreat import restated, retreat

_RUNAWAY = 1e12  # times a design's size at the start


@dataclass(frozen=True)
class _Position:
    """Where the next run of the solver begins, and how it is scaled."""

    at: Linearization
    sizes: np.ndarray
    is_warm: bool = False


def attempt(analyzer: Analyzer, method: Method, state: State, start: str) -> Outcome:
    """The outcome of one method from one start.

    `state` must be prepared for the method, analysed and usable. `start` says where it comes from.
    """
    began, position = time.perf_counter(), _position_at(analyzer, state, method)
    model, count = analyzer.model, len(position.sizes)
    if np.array_equal(position.at.lower[:count], position.at.upper[:count]):
        return conclude(analyzer, method.name, start, analyzer.verify(state.copy()), [], began)
    bounds = _RUNAWAY * model.sizes(model.design_of(state))
    units, retreats = position.sizes, 0
    rounds: list[Round] = []
    solutions: list[Solution] = []
    while True:
        run = method.run(analyzer, position.at, position.sizes, position.is_warm)
        verification = analyzer.examine(run.state, run.multipliers)
        if verification.is_stationary:
            verification = analyzer.complete(verification)
        solutions.append(run.solution)
        rounds.append(_round(analyzer, position, run, verification, units, bounds))
        decision = decide(rounds, retreats)
        if decision in (Decision.RETREAT, Decision.REPEAT):
            retreats += decision is Decision.RETREAT
            way_back = retreat if decision is Decision.RETREAT else restated
            if (earlier := way_back(analyzer, position.at, verification.state)) is not None:
                position = _position_at(analyzer, earlier, method)
                continue
            decision = decide_without_retreat(rounds)
        if decision is Decision.STOP:
            runaway = np.abs(run.design) / bounds if rounds[-1].has_run_away else None
            found = conclude(analyzer, method.name, start, verification, solutions, began, runaway)
            return method.explained(found, run.solution)
        position = _position_after(position, run, verification)


def _position_at(analyzer: Analyzer, state: State, method: Method) -> _Position:
    model = analyzer.model
    with method.evaluating():
        at = analyzer.linearize(state)
    return _Position(at, first_sizes(model, model.design_of(state)), method.is_cautious)


def _position_after(last: _Position, run: Run, verification: Verification) -> _Position:
    """A warm start pays unless another source than the target spheres has changed the program."""
    model, before, after = (
        verification.model,
        last.at.assembly.layouts,
        verification.at.assembly.layouts,
    )
    if {**before, model.spheres: None} != {**after, model.spheres: None}:
        return _Position(verification.at, last.sizes)
    sizes = finer_sizes(model, last.sizes, run.design)
    return _Position(verification.at, sizes, run.solution.status == "converged")


def _round(
    analyzer: Analyzer,
    position: _Position,
    run: Run,
    verification: Verification,
    units: np.ndarray,
    bounds: np.ndarray,
) -> Round:
    def unsuited(state: State) -> frozenset[object]:
        return analyzer.model.sphere_points(state).unsuited

    before, after = position.at, verification.state
    return Round(
        run.solution.status,
        run.design / units,
        step=float(np.abs((run.design - before.x[: len(units)]) / position.sizes).max()),
        violation=float(verification.values.shortfalls[verification.broken].sum()),
        gain=verification.optimality.gain if verification.optimality else math.inf,
        is_stationary=verification.is_stationary,
        is_usable=analyzer.is_usable(after, verification.values),
        has_new_program=verification.at.assembly is not before.assembly,
        was_misstated=unsuited(after) > unsuited(before.state),
        has_new_plateau=analyzer.saturated(after) > analyzer.saturated(before.state),
        has_run_away=bool(np.any(np.abs(run.design) > bounds)),
        is_out_of_time=analyzer.time_left <= 0,
        cost=verification.values.cost,
    )


def follow_parameters(
    analyzer: Analyzer, multipliers: np.ndarray, state: State, start: str
) -> Outcome | None:
    """The optimum for the state's parameters, if Newton's method reaches it from the last optimum
    and its multipliers.
    """
    began, at = time.perf_counter(), analyzer.linearize(state)
    solution = continued(at, multipliers, analyzer.settings)
    if solution is None or solution.multipliers is None:
        return None
    reached = at.assembly.adopt(state, solution.x)
    verification = analyzer.verify(reached, solution.multipliers[: at.limits] / at.row_scales)
    return conclude(analyzer, "newton", start, verification, [solution], began)


def conclude(
    analyzer: Analyzer,
    solver: str,
    start: str,
    verification: Verification,
    solutions: Sequence[Solution],
    began: float,
    runaway: np.ndarray | None = None,
) -> Outcome:
    """The outcome of the runs that began at the time `began`, by a complete verification."""
    verification, last = analyzer.complete(verification), solutions[-1] if solutions else None
    status, message = judge(verification, last, analyzer.time_left <= 0, runaway)
    objective = verification.values.objective
    record = Attempt(
        solver,
        start,
        status.value,
        message,
        objective if math.isfinite(objective) else None,
        sum(solution.iterations for solution in solutions),
        sum(solution.evaluations for solution in solutions),
        time.perf_counter() - began,
    )
    return Outcome(record, verification)


def assess(analyzer: Analyzer, solver: str, start: str, state: State) -> Outcome:
    """The outcome for a design as it stands."""
    began = time.perf_counter()
    return conclude(analyzer, solver, start, analyzer.verify(state), [], began)

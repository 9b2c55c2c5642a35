"""One solver from one start: solve, settle, verify, and solve again until the answer stands.

This is the one loop that adds beta-points, refines grids and updates correction factors.
"""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import solvers
from ..algebra.implicit import Source
from ..algebra.state import State
from ..solvers.nlp import Settings, Solution
from .continuation import continued
from .linearization import Linearization
from .model import Model
from .nested import solve_nested
from .records import Attempt
from .scaling import Scaled, finer_sizes, first_sizes
from .verdict import Values, Verdict

TOLERANCE = 1e-7
_MOST_ROUNDS = 40
_LEAST_BISECTIONS = 8
_RUNAWAY = 1e12
_LIMITS = ("iteration_limit", "time_limit")


@dataclass(frozen=True)
class Outcome:
    attempt: Attempt
    verdict: Verdict

    @property
    def is_optimal(self) -> bool:
        return self.attempt.status == "optimal"

    def beats(self, other: Outcome) -> bool:
        return self.verdict.values.cost < other.verdict.values.cost

    @property
    def rank(self) -> tuple[Any, ...]:
        """Lower is better."""
        values = self.verdict.values
        shortfall = float(f"{values.shortfalls[self.verdict.broken].sum():.5g}")
        cost = math.inf if math.isnan(values.cost) else values.cost
        is_undecided = shortfall > 0 and self.attempt.status in _LIMITS
        return not self.is_optimal, not values.is_defined, shortfall, is_undecided, cost


class Rounds:
    """Runs attempts on one model, and remembers which sources have turned out to matter."""

    def __init__(self, model: Model, settings: Settings, tolerance: float = TOLERANCE) -> None:
        self.model, self.settings = model, settings
        self.tolerance = max([tolerance, *(10 * box.tolerance for box in model.black_boxes)])
        self._at_first = self._counts()
        self._verifying: Counter[tuple[str, str]] = Counter()
        self.attempts: list[Attempt] = []
        self.leader: Outcome | None = None
        """The best admissible design that any attempt has ended at, optimal or not."""
        self._needed = model.sources_of([model.objective])
        self._last: Linearization | None = None
        self._deadline = time.monotonic() + (settings.time_limit or math.inf)

    @property
    def time_left(self) -> float:
        return self._deadline - time.monotonic()

    def settle(self, state: State, thorough: bool = False) -> Values:
        while True:
            for source in self._needed:
                if source not in state.implicits:
                    state.implicits[source] = source.begin()
                state.implicit(source).needed = True
            state.values.update(self.model.idle(state).items())
            state.settle(self.model.layers, thorough)
            values = Values(self.model, state)
            tight = np.flatnonzero(~(values.margins > 1e-4 * values.sizes))
            found = self.model.sources_of(self.model.statement.rows[i].margin for i in tight)
            if found <= self._needed:
                return values
            self._needed |= found

    def is_usable(self, state: State, values: Values) -> bool:
        """Whether a solver can set out from a settled state."""
        if not values.is_defined or any(state.implicit(x).is_lost() for x in self._needed):
            return False
        return self._linearize(state).is_finite

    def _linearize(self, state: State) -> Linearization:
        last = self._last
        if last is None or last.state is not state or not last.assembly.fits(state):
            last = self._last = Linearization(self.model, state)
        return last

    def verify(self, state: State, hint: np.ndarray | None = None) -> Verdict:
        before = self._counts()
        values = self.settle(state, thorough=True)
        self._last = at = Linearization(self.model, state)
        fits = hint is not None and len(hint) == at.limits
        verdict = Verdict(at, values, hint if fits else None, self.tolerance)
        self._verifying += self._counts() - before
        return verdict

    def _counts(self) -> Counter[tuple[str, str]]:
        boxes = self.model.black_boxes
        return Counter({(x.name, kind): n for x in boxes for kind, n in x.function.counts.items()})

    def calls(self) -> dict[str, dict[str, int]]:
        """How often each black box was run, in all and for verification alone."""
        calls: dict[str, dict[str, int]] = {}
        for key, count in self._counts().items():
            name, kind = key
            own = {kind: count - self._at_first[key], f"verification_{kind}": self._verifying[key]}
            calls.setdefault(name, {}).update(own)
        return calls

    def attempt(
        self, solver: str, state: State, start: str, options: Mapping[str, Any], warm: bool = False
    ) -> Outcome:
        """`state` is settled and usable. `start` says where it comes from."""
        began, model = time.perf_counter(), self.model
        if solver == "nested":
            self._needed |= set(model.sources)
            self.settle(state := state.copy())
        at = self._linearize(state)
        if np.array_equal(at.lower[: len(model.designs)], at.upper[: len(model.designs)]):
            return self.conclude(solver, start, self.verify(state.copy()), [], began)
        sizes = first_sizes(model, model.design_of(state))
        runaway = _RUNAWAY * model.sizes(model.design_of(state))
        solutions: list[Solution] = []
        visited: list[np.ndarray] = []
        stalls, retreats, distance, step = 0.0, 0, math.inf, math.inf
        for _ in range(_MOST_ROUNDS):
            state, design, hint, solution = self._solve(solver, at, sizes, options, warm)
            solutions.append(solution)
            verdict = self.verify(state, hint)
            if np.any(np.abs(design) > runaway):
                return self.conclude(solver, start, verdict, solutions, began, runaway)
            if solution.status in _LIMITS or self.time_left <= 0:
                break
            is_same = verdict.at.assembly is at.assembly
            is_lost = not self.is_usable(state, verdict.values)
            has_fallen = self._saturated(state) > self._saturated(at.state)
            if verdict.is_stationary and not (is_lost and has_fallen):
                break
            # Two programs that each lead to where only the other holds.
            is_cycle = not is_same and _is_back(design, visited, sizes)
            visited.append(design)
            if is_lost or is_cycle or (has_fallen and not is_same and not retreats):
                between = self._retreat(at, state) if retreats < 4 else None
                retreats += 1
                if between is not None:
                    at, warm = self._linearize(between), False
                    sizes = first_sizes(model, model.design_of(between))
                    continue
                if is_lost or is_cycle:
                    break
            was, distance = distance, _distance(verdict)
            last_step, step = step, np.abs((design - at.x[: len(design)]) / sizes).max()
            warm = solution.status == "converged" and is_same
            if solution.status == "failed" and step > 1e-3:
                stalls += 0.5  # scaled anew, a solver often gets on from where it broke down
            elif solution.status != "converged":
                stalls += 2 if is_same else 1
            elif is_same and distance > 0.9 * was and not 1e-10 < step < 0.8 * last_step:
                stalls += 1
            if stalls > 2:
                break
            at, sizes = verdict.at, finer_sizes(model, sizes, design) if is_same else sizes
        return self.conclude(solver, start, verdict, solutions, began)

    def continue_from(self, multipliers: np.ndarray, state: State, start: str) -> Outcome | None:
        """From an optimum and its multipliers to that for the state's parameters, if it is easy."""
        began, at = time.perf_counter(), self._linearize(state)
        solution = continued(at, multipliers, self.settings)
        if solution is None or solution.multipliers is None:
            return None
        verdict = self.verify(
            at.assembly.adopt(state, solution.x), solution.multipliers[: at.limits]
        )
        outcome = self.conclude("newton", start, verdict, [solution], began)
        return outcome if outcome.is_optimal else None

    def _solve(
        self,
        solver: str,
        at: Linearization,
        sizes: np.ndarray,
        options: Mapping[str, Any],
        warm: bool,
    ) -> tuple[State, np.ndarray, np.ndarray | None, Solution]:
        """The state reached, its design as the solver left it, and the multipliers."""
        limit = None if math.isinf(self.time_left) else max(self.time_left, 1e-9)
        if solver == "joint5" and at.assembly.opaque:
            options = {"hessian": "frozen", "tolerance": self.tolerance / 10, **options}
        settings = replace(self.settings, options=options, time_limit=limit)
        if solver == "nested":
            state, solution = solve_nested(at, sizes, settings, self.settle)
            return state, self.model.design_of(state), None, solution
        scaled = Scaled(at, sizes, warm)
        try:
            solution = solvers.solve(solver, scaled.nlp, settings)
        finally:
            at.assembly.raise_failure()
        x = scaled.variables(solution.x)
        return scaled.state(x), x[: len(sizes)], scaled.multipliers(solution.multipliers), solution

    def _saturated(self, state: State) -> set[Source]:
        return {source for source in self._needed if state.implicit(source).is_saturated()}

    def _retreat(self, good: Linearization, bad: State) -> State | None:
        """A state between the two that shows a solver what it has run into, by bisection."""
        near, far = self.model.design_of(good.state), self.model.design_of(bad)
        best, saturated = None, self._saturated(good.state)
        for count in range(30):
            middle = (near + far) / 2
            state = self.model.moved(good.state, middle)
            values = self.settle(state)
            if not self.is_usable(state, values) or self._saturated(state) > saturated:
                far = middle
                continue
            near, best = middle, state
            is_in_view = count >= _LEAST_BISECTIONS and not good.assembly.fits(state)
            if is_in_view or not np.all(values.margins >= 0):
                break
        return best

    def conclude(
        self,
        solver: str,
        start: str,
        verdict: Verdict,
        solutions: list[Solution],
        began: float,
        runaway: np.ndarray | None = None,
    ) -> Outcome:
        status, message = self._status(verdict, solutions[-1] if solutions else None, runaway)
        objective = verdict.values.objective
        attempt = Attempt(
            solver,
            start,
            status,
            message,
            objective if math.isfinite(objective) else None,
            sum(solution.iterations for solution in solutions),
            sum(solution.evaluations for solution in solutions),
            time.perf_counter() - began,
        )
        self.attempts.append(attempt)
        outcome = Outcome(attempt, verdict)
        if verdict.is_admissible and (self.leader is None or outcome.beats(self.leader)):
            self.leader = outcome
        return outcome

    def _status(
        self, verdict: Verdict, last: Solution | None, runaway: np.ndarray | None
    ) -> tuple[str, str]:
        model = self.model
        if runaway is not None and not verdict.broken:
            design = model.designs[np.argmax(np.abs(model.design_of(verdict.state)) / runaway)]
            return "unbounded", (
                f"The objective keeps improving as design '{design.name}' runs off to "
                f"{verdict.state.values[design]:.3g}. Give it bounds, or add a constraint."
            )
        if verdict.values.cost == -math.inf and not verdict.broken:
            return "unbounded", (
                f"The objective '{model.objective}' is infinite at an allowed design, as the "
                "index of a limit state that cannot fail is. Limit the designs or the cost."
            )
        failure = verdict.failure
        if failure is None:
            return "optimal", "verified optimum"
        if last is not None and (last.status in _LIMITS or self.time_left <= 0):
            status = last.status if last.status in _LIMITS else "time_limit"
            name = "max_iterations" if status == "iteration_limit" else "time_limit"
            return status, f"The solver stopped at its limit; raise {name}. {failure.detail}"
        if failure.name == "bounds and constraints":
            return "infeasible", failure.detail
        if last is not None and last.status != "converged" and not verdict.is_stationary:
            return "failed", f"{failure.detail} ({last.message})"
        return "unverified", failure.detail


def _is_back(design: np.ndarray, visited: list[np.ndarray], sizes: np.ndarray) -> bool:
    """Whether the design was reached before, and left in between."""
    apart = [np.abs((design - earlier) / sizes).max() for earlier in visited]
    return len(apart) > 1 and apart[-1] > 1e-3 and min(apart) < 1e-7


def _distance(verdict: Verdict) -> float:
    """A measure of how far a design is from passing, to tell progress from a standstill."""
    if verdict.optimality is None:
        return 1e100 * float(verdict.values.shortfalls.sum())
    return verdict.optimality.gain

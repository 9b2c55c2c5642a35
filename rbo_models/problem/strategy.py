"""Which solvers are tried from which starts, and which of their answers is taken."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .. import solvers
from ..algebra.expression import Expression
from ..algebra.functions import minimum
from ..algebra.implicit import Proposal, Source
from ..algebra.state import State
from ..errors import ModelError
from ..solvers.nlp import Settings, Solution
from .model import Model
from .prices import bindings
from .rounds import Outcome, Rounds
from .starts import Start, far_out, scattered
from .verdict import Values

_SCATTERED = 12
_OTHER_STARTS = 3
_MOST_IMPROVEMENTS = 200


class Strategy:
    def __init__(self, problem: Any, model: Model, solver: str, settings: Settings) -> None:
        self.problem, self.model, self.solver = problem, model, solver
        self.rounds = Rounds(model, settings)
        self.notes: list[str] = []
        self._options = settings.options

    def solve(self, starts: Sequence[Start]) -> Outcome:
        """The first of the starts that works is used."""
        rounds, best = self.rounds, None
        self._origin = starts[-1].state.copy()
        self._choose_solvers()
        for label, state, multipliers in starts:
            values = rounds.settle(state)
            if self._searcher is not None:
                label, state = f"the result of {self.solver}", self._search(self._searcher, state)
                values = rounds.settle(state)
            if rounds.is_usable(state, values):
                found = None
                if multipliers is not None and self.solver == "auto" and not self._options:
                    found = rounds.continue_from(multipliers, state, label)
                best = self._best(best, found or self._attempt(state, label))
                if best.is_optimal:
                    self._record_start(state, values, label, best)
            if best is not None and best.is_optimal:
                break
        if best is None:
            best = self._from_other_starts(None) or self._give_up(state)
        elif not best.is_optimal and self.solver == "auto":
            best = self._recover(best)
        best = self._improve(best)
        if best.is_optimal and self._is_in_doubt(best, values):
            best = self._improve(self._from_other_starts(best) or best)
        best = self._unless_beaten(best)
        if best.is_optimal and (names := [x.name for x in self._saturated(best)]):
            self.notes.append(
                f"Failure of '{names[0]}' is so likely at this optimum that its cost hardly "
                "changes with the design. No safer start did better. Check the losses and the "
                "bounds, or limit its probability."
            )
        return best

    def _record_start(self, state: State, values: Values, label: str, found: Outcome) -> None:
        """A start that is better than what a solver made of it must not be forgotten."""
        is_lost = not found.verdict.is_admissible or _is_clearly_below(values.cost, found)
        if is_lost and np.all(values.margins >= 0) and values.cost < self._least_cost:
            began, verdict = time.perf_counter(), self.rounds.verify(state.copy())
            self.rounds.conclude("none", label, verdict, [], began)

    @property
    def _least_cost(self) -> float:
        leader = self.rounds.leader
        return math.inf if leader is None else leader.verdict.values.cost

    def _rival(self, best: Outcome) -> Outcome | None:
        """An admissible design that is clearly better than the optimum, if one was seen."""
        is_beaten = best.is_optimal and _is_clearly_below(self._least_cost, best)
        return self.rounds.leader if is_beaten else None

    def _unless_beaten(self, best: Outcome) -> Outcome:
        """An optimum is no answer while an admissible design is known to be better."""
        for solve in (self._attempt, self._careful):
            if leader := self._rival(best):
                state = leader.verdict.state.copy()
                if self.rounds.is_usable(state, self.rounds.settle(state)):
                    found = solve(state, "the best design seen")
                    best = self._improve(found) if found.is_optimal and found.beats(best) else best
        leader = self._rival(best)
        if leader is None:
            return best
        if leader.is_optimal:
            return leader
        message = (
            f"There is a local optimum of {best.verdict.values.objective:.7g}, but this design "
            f"is better. {leader.attempt.message}"
        )
        return replace(leader, attempt=replace(leader.attempt, message=message))

    def _choose_solvers(self) -> None:
        """`_searcher` is the source, if any, that offers the solver as a method of its own."""
        self._searcher: Source | None = None
        is_pyomo = isinstance(self.solver, str) and self.solver.startswith("pyomo:")
        if not is_pyomo and self.solver not in ("auto", "nested", *solvers.NAMES):
            if self.solver not in self.model.solver_names:
                names = ", ".join(self.model.solver_names)
                raise ModelError(
                    f"This problem has no solver {self.solver!r}. Choose {names} or pyomo:NAME."
                )
            self._searcher = self.model.searchers[self.solver]
        if self._searcher is not None:
            self._solvers, self._options = ["ipopt", "joint5"], {}
        elif self.solver == "auto":
            # IPOPT asks for second derivatives at every step, which a black box makes dear.
            self._solvers = ["joint5", "ipopt"] if self.model.black_boxes else ["ipopt", "joint5"]
        else:
            self._solvers = [self.solver]
            if self.solver != "nested":
                solvers.require(self.solver)
            if is_pyomo:
                self.model.refuse_black_boxes()

    def _search(self, source: Source, state: State) -> State:
        """A method that only one kind of model offers. It proves nothing, so a solver follows."""
        began, steps = time.perf_counter(), []

        def count(progress: Any) -> None:
            steps.append(progress)
            if settings.callback is not None:
                settings.callback(progress)

        settings = self.rounds.settings
        counted = replace(settings, callback=count)
        proposal = state.implicit(source).search(self.solver, state, self.problem, counted)
        state = _applied(proposal, source, state)
        solution = Solution("converged", "", np.empty(0), None, len(steps), len(steps))
        verdict = self.rounds.verify(state.copy())
        self.rounds.conclude(self.solver, "its own", verdict, [solution], began)
        self.notes.append(
            f"'{self.solver}' by itself reached {verdict.values.objective:.9g}. A gradient "
            "solver went on from there, so that the answer could be verified."
        )
        return state

    def _attempt(self, state: State, label: str) -> Outcome:
        """Each solver in turn, until one gives an optimum."""
        best = None
        for index, solver in enumerate(self._solvers):
            options = {} if index else self._options
            best = self._best(best, self.rounds.attempt(solver, state, label, options))
            if best.is_optimal or self._is_over(best):
                break
        assert best is not None
        return best

    def _is_over(self, outcome: Outcome) -> bool:
        is_fixed = np.array_equal(self.model.lower, self.model.upper)
        return is_fixed or self.rounds.time_left <= 0 or outcome.attempt.status == "unbounded"

    @staticmethod
    def _best(known: Outcome | None, new: Outcome) -> Outcome:
        if known is None or (new.attempt.status == "unbounded" and not known.is_optimal):
            return new
        if known.is_optimal and new.is_optimal:
            assert known.verdict.optimality is not None
            lead = known.verdict.values.cost - new.verdict.values.cost
            return new if lead > known.verdict.optimality.allowed else known
        return min(known, new, key=lambda outcome: outcome.rank)

    def _recover(self, best: Outcome) -> Outcome:
        """After a failure: other starts, and a search for any design that meets the limits."""
        if self._is_over(best):
            return best
        if best.attempt.status == "infeasible":
            best = self._seek_feasible(best)
        return best if best.is_optimal else self._from_other_starts(best) or best

    def _seek_feasible(self, best: Outcome) -> Outcome:
        """Make the worst broken constraint as good as it gets, while the others hold."""
        verdict, rows = best.verdict, self.model.statement.rows
        broken = set(verdict.broken)
        margins: list[Expression] = [
            (-abs(rows[i].margin) if rows[i].is_equation else rows[i].margin)
            / float(verdict.values.sizes[i])
            for i in verdict.broken
        ]
        kept = [row.constraint for index, row in enumerate(rows) if index not in broken]
        model = Model(minimum(0.05, *margins), True, kept)
        if not model.designs:
            return best
        model.begin()
        limit = None if math.isinf(self.rounds.time_left) else self.rounds.time_left
        rounds = Rounds(model, replace(self.rounds.settings, time_limit=limit, callback=None))
        began, state = time.perf_counter(), verdict.state.copy()
        if not rounds.is_usable(state, rounds.settle(state)):
            return best
        state = rounds.attempt(self._solvers[0], state, "", {}).verdict.state.copy()
        verdict, label = self.rounds.verify(state), "the design nearest to meeting the constraints"
        if verdict.broken or not self.rounds.is_usable(state, verdict.values):
            return self._best(
                best, self.rounds.conclude(self._solvers[0], label, verdict, [], began)
            )
        return self._best(best, self._attempt(state, label))

    def _is_in_doubt(self, best: Outcome, at_start: Values) -> bool:
        """Whether there is a sign that the optimum is only a local one."""
        if np.all(at_start.margins >= 0) and _is_clearly_below(at_start.cost, best):
            self._scattered.insert(0, ("the first start again", self._origin))
            return True
        implicits = best.verdict.state.implicits.values()
        return bool(self._saturated(best)) or any(x.has_branches() for x in implicits)

    def _saturated(self, outcome: Outcome) -> list[Source]:
        """The sources of the objective whose failure is all but certain."""
        own, state = self.model.sources_of([self.model.objective]), outcome.verdict.state
        return [x for x in self.model.sources if x in own and state.implicit(x).is_saturated()]

    @cached_property
    def _scattered(self) -> list[tuple[str, State]]:
        """Seeded designs over the whole of the bounds, the most promising first."""
        model = self.model
        if np.array_equal(model.lower, model.upper):
            return []
        designs = scattered(model.designs, _SCATTERED)
        # Where more of everything is safer, the safe side lies in a corner.
        designs = np.vstack([designs, designs.max(axis=0), designs.min(axis=0)])
        designs = np.vstack([designs, far_out(model.designs)])
        ranked = []
        for index, row in enumerate(designs):
            if self.rounds.time_left > 0:
                values = self.rounds.settle(state := model.moved(self._origin, row))
                if values.is_defined:
                    ranked.append((values.shortfalls.sum(), values.cost, index, state))
        return [(f"other start {n}", x[-1]) for n, x in enumerate(sorted(ranked), start=1)]

    def _from_other_starts(self, best: Outcome | None) -> Outcome | None:
        """Until there is an optimum; or, if there was one, from a few that may beat it."""
        had_optimum, tried = best is not None and best.is_optimal, 0
        for label, state in self._scattered:
            if tried == _OTHER_STARTS or (best is not None and self._is_over(best)):
                break
            state = state.copy()
            if not self.rounds.is_usable(state, self.rounds.settle(state)):
                continue
            if had_optimum and any(x.is_saturated() for x in state.implicits.values()):
                continue
            # Short steps keep a solver in the valley where it starts.
            found = self._careful(state, label) if had_optimum else self._attempt(state, label)
            best, tried = self._best(best, found), tried + 1
            if best.is_optimal and not had_optimum:
                break
        return best

    def _careful(self, state: State, label: str) -> Outcome:
        solver = "joint5" if self.solver == "auto" else self._solvers[0]
        options = self._options if solver == self._solvers[0] else {}
        return self.rounds.attempt(solver, state, label, options, warm=True)

    def _give_up(self, state: State) -> Outcome:
        """No start gave a solver anything to follow."""
        began, verdict = time.perf_counter(), self.rounds.verify(state)
        if not verdict.values.is_defined or not verdict.broken:
            own = [x for report in verdict.reports.values() for x in report.checks if not x.passed]
            undefined = [f"The constraint '{self.model.constraints[i]}'" for i in verdict.broken]
            raise ModelError(
                own[0].detail
                if own
                else f"{[*undefined, f'The objective {self.model.objective!r}'][0]} has no finite "
                "value or slope at any start that was tried. Look for a root or logarithm of a "
                "negative value, or a division by zero, and give the designs bounds or a start."
            )
        return self.rounds.conclude(self._solvers[0], "the first start", verdict, [], began)

    def _improve(self, best: Outcome) -> Outcome:
        """Take the first alternative that is better, and ask again."""
        for _ in range(_MOST_IMPROVEMENTS):
            for label, state, is_preferred in self._alternatives(best):
                if self.rounds.time_left <= 0:
                    return _cut_short(best, "time_limit")
                found = self._try(state, label, best)
                if found is None or not found.is_optimal:
                    continue
                first, second = (found, best) if is_preferred else (best, found)
                if self._best(first, second) is found:
                    best = found
                    break
            else:
                return best
        return _cut_short(best, "iteration_limit")

    def _try(self, state: State, label: str, best: Outcome) -> Outcome | None:
        """Beside an optimum, one solver is enough to tell whether an alternative pays."""
        if not self.rounds.is_usable(state, values := self.rounds.settle(state)):
            return None
        if not best.is_optimal:
            return self._attempt(state, label)
        solver = best.attempt.solver if best.attempt.solver in self._solvers else self._solvers[0]
        options = self._options if solver == self._solvers[0] else {}
        found = self.rounds.attempt(solver, state, label, options)
        self._record_start(state, values, label, found)
        return found

    def _alternatives(self, best: Outcome) -> Iterator[tuple[str, State, bool]]:
        verdict, model = best.verdict, self.model
        if verdict.optimality is not None and verdict.optimality.escape is not None:
            for way in (0.05, -0.05):
                design = model.design_of(verdict.state) + way * verdict.optimality.escape
                yield "beside a saddle", model.moved(verdict.state, design), False
        active = bindings(verdict) if best.is_optimal else None
        for source in model.sources if best.attempt.status != "time_limit" else ():
            implicit, label = verdict.state.implicit(source), f"an alternative for '{source.name}'"
            for proposal in implicit.proposals(verdict.state, self.problem, active):
                yield label, _applied(proposal, source, verdict.state), proposal.preferred


def _is_clearly_below(cost: float, outcome: Outcome) -> bool:
    found = outcome.verdict.optimality
    return cost < outcome.verdict.values.cost - (100 * found.allowed if found else 0.0)


def _cut_short(best: Outcome, status: str) -> Outcome:
    message = "The limit was reached before all alternatives were tried."
    return replace(best, attempt=replace(best.attempt, status=status, message=message))


def _applied(proposal: Proposal, source: Source, state: State) -> State:
    inside = {
        design: min(max(float(value), design.lower), design.upper)
        for design, value in proposal.design.items()
    }
    state = state.copy(inside)
    state.implicits[source] = proposal.implicit
    return state

"""The state of a whole solve, which the driver updates and the restart rules read."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...algebra.implicit import Source
from ...algebra.state import State
from ..formulation.model import Model
from ..records import Attempt
from .analyzer import Analyzer, guides
from .method import Method
from .methods import Portfolio
from .outcome import Outcome, Status, better, is_same_optimum
from .poles import Poles
from .starts import Start, spread

if TYPE_CHECKING:
    from ..problem import Problem


class Restart(NamedTuple):
    """A start, and the methods to try from it in turn until one gives an optimum."""

    start: Start
    methods: Sequence[Method]
    is_preferred: bool = False
    """Whether its optimum is taken also if it is only as good as the best one so far."""
    needs_optimum: bool = False
    """Whether anything less than an optimum is no answer, however bad the best one so far is."""
    continues: bool = False
    """Whether it goes on from an earlier outcome, and so does not count as a new start."""


@dataclass
class Search:
    problem: Problem
    analyzer: Analyzer
    portfolio: Portfolio
    starts: Sequence[Start]
    """The user's start or the default one comes last; the last optimum may stand before it."""
    wanted_starts: int | None = None
    """How many starts the user has asked for. By default, the rules decide."""
    start_count: int = 0
    screened: int = 0
    """How many designs have been rated in the search for other starts."""
    optima: list[Outcome] = field(default_factory=list)
    """The distinct local optima that the starts have led to."""
    best: Outcome | None = None
    """The answer so far."""
    leader: Outcome | None = None
    """The admissible design of least cost that has been verified, optimal or not."""
    explored: Outcome | None = None
    """The last answer whose neighbours have all been tried."""
    screened_around: Outcome | None = None
    """The outcome that the last screening has tried to beat."""
    descended: Outcome | None = None
    """The last leader from which a descent with move limits has set out."""
    attempts: list[Attempt] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def model(self) -> Model:
        return self.analyzer.model

    @property
    def has_optimum(self) -> bool:
        return self.best is not None and self.best.is_optimal

    def is_conclusive(self, outcome: Outcome | None) -> bool:
        """Whether no other method or start could change the outcome, or there is no time left."""
        is_fixed = np.array_equal(self.model.lower, self.model.upper)
        is_unbounded = any(
            x is not None and x.status is Status.UNBOUNDED for x in (outcome, self.rival)
        )
        return is_fixed or is_unbounded or self.analyzer.time_left <= 0

    def may_start(self, by_default: float = math.inf) -> bool:
        """Whether there is time for another start, and the user allows one."""
        return self.start_count < (self.wanted_starts or by_default) and self.analyzer.time_left > 0

    def add_optimum(self, outcome: Outcome, replaces: Outcome | None = None) -> None:
        self.optima = [known for known in self.optima if known is not replaces]
        if not any(is_same_optimum(known, outcome) for known in self.optima):
            self.optima.append(outcome)

    def record(self, outcome: Outcome) -> Outcome:
        self.attempts.append(outcome.attempt)
        is_cheaper = self.leader is None or outcome.cost < self.leader.cost
        if is_cheaper and outcome.verification.is_admissible:
            self.leader = outcome
        return outcome

    def offer(self, outcome: Outcome, is_preferred: bool = False) -> None:
        """Make the outcome the answer, if it is better."""
        if is_preferred and self.best is not None:
            self.best = better(outcome, self.best)
        else:
            self.best = better(self.best, outcome)

    @property
    def rival(self) -> Outcome | None:
        """An admissible design that shows that the answer is no optimum, or that the problem is not
        infeasible.
        """
        best, leader = self.best, self.leader
        if best is None or leader is None:
            return None
        is_beaten = best.is_optimal and best.is_clearly_above(leader.cost)
        return leader if is_beaten or best.status is Status.INFEASIBLE else None

    def saturated(self, outcome: Outcome) -> list[Source]:
        """The sources of the objective whose failure is almost certain."""
        own = self.model.sources_of([self.model.objective])
        found = self.analyzer.saturated(outcome.verification.state, own)
        return [source for source in self.model.sources if source in found]

    def has_branches(self, outcome: Outcome) -> bool:
        """Whether a limit state can be made safe in several ways, each with its own optimum."""
        return any(
            x.has_branches()
            for x in guides(outcome.verification.state, self.model.sources).values()
        )

    def fresh(self, state: State) -> State:
        """A copy of the state, prepared for the first method. It still needs its inner solve."""
        self.portfolio.methods[0].prepare(self.analyzer, state := state.copy())
        return state

    @cached_property
    def poles(self) -> Poles:
        return Poles(self.model)

    @cached_property
    def scattered(self) -> list[Start]:
        """Seeded designs over the whole of the bounds, the most promising first."""
        model, analyzer, origin = self.model, self.analyzer, self.fresh(self.starts[-1].state)
        ranked = []
        for index, design in enumerate(spread(model.designs)):
            if analyzer.time_left > 0:
                values = analyzer.inner_solve(state := model.moved(origin, design))
                if values.is_defined:
                    ranked.append((values.shortfalls.sum(), values.cost, index, state))
        return [Start(f"other start {n}", x[-1]) for n, x in enumerate(sorted(ranked), start=1)]

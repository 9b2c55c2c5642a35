"""Whether a policy pays at all, and at which local optimum its best interval lies."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import casadi
import numpy as np

from ...algebra.entry import ColumnImplicit
from ...algebra.expression import Expression, walk
from ...algebra.implicit import Quantity, Report, Source
from ...algebra.program import Program
from ...algebra.roles import Binding, ProblemView, Proposal, ProposesAlternatives, roots_of
from ...algebra.state import State
from ...algebra.variables import Design
from .scan import IntervalScan


class PolicyChoice(Source["_PolicyDecision"]):
    """Its value is 1 while the policy applies, and 0 if the structure runs to failure."""

    def __init__(self, name: str, interval: Expression, optional: bool) -> None:
        self.name, self.interval, self.operands = name, interval, (interval,)
        free = [x for x in walk([interval]) if isinstance(x, Design) and x.lower < x.upper]
        self.is_free, self.is_optional = bool(free), optional and bool(free)
        self.design = free[0] if len(free) == 1 else None

    def begin(self) -> _PolicyDecision:
        return _PolicyDecision(self, applies=True)


class Either(Quantity):
    """A value with the policy or without it. A program holds only the one that is chosen."""

    def __init__(
        self, choice: PolicyChoice, used: Expression, unused: Expression, name: str
    ) -> None:
        self.choice, self.name, self.operands = choice, name, (choice, used, unused)

    def symbolic(self, program: Program) -> Any:
        return program.lower(self.operands[1 if program.part(self.choice)[0].is_one() else 2])

    def compute(self, state: State) -> Any:
        return state.value(self.operands[1 if state.implicit(self.choice).applies else 2])


class _PolicyDecision(ColumnImplicit, ProposesAlternatives):
    def __init__(self, choice: PolicyChoice, applies: bool, held: float | None = None) -> None:
        self.choice, self.applies, self._held = choice, applies, held
        self.values = np.array([float(applies)])

    def layout(self) -> Hashable:
        return self.applies

    def lower(self, program: Program) -> Any:
        return casadi.SX(self.values)

    def idle_designs(self) -> Mapping[Design, float]:
        design = self.choice.design
        return {} if design is None or self._held is None else {design: self._held}

    def frozen(self) -> Sequence[str]:
        if not self.choice.is_optional:
            return ()
        return [f"that {self.choice.name} {'is used' if self.applies else 'is not used'}"]

    def report(self, state: State) -> Report:
        if self.applies:
            return Report(details={"policy": "used", "interval": state.value(self.choice.interval)})
        note = (
            f"No allowed interval of {self.choice.name} pays: run to failure. The objective is "
            "that without the policy, and the interval has no meaning."
        )
        return Report(notes=[note], details={"policy": "run to failure"})

    def proposals(
        self, state: State, problem: ProblemView, active: Sequence[Binding] | None
    ) -> Iterator[Proposal]:
        choice, design = self.choice, self.choice.design
        used = _PolicyDecision(choice, applies=True)
        if design is not None:
            scan = IntervalScan(state, problem, design, {choice: used})
            for value in scan.starts(is_solved=active is not None, applies=self.applies):
                yield Proposal(used, {design: value})
        elif not self.applies and active is None:
            yield Proposal(used)
        if self.applies and choice.is_optional:
            held = None
            if design is not None and not self._matters_without(problem):
                held = design.upper if math.isfinite(design.upper) else state.values[design]
            yield Proposal(_PolicyDecision(choice, False, held), preferred=True)

    def _matters_without(self, problem: ProblemView) -> bool:
        """Whether the design variable of the interval is also used outside the policy."""

        def enter(node: Expression) -> bool:
            return self.choice is not (node.choice if isinstance(node, Either) else node)

        found = walk(roots_of(problem), enter)
        others = [x.operands[2] for x in found if isinstance(x, Either) and not enter(x)]
        return any(node is self.choice.design for node in found + walk(others, enter))

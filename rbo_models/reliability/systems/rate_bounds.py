"""An upper bound of a system's failure rate, added up mode by mode so that no failure is missed and
few count twice.

Failures come from load processes: a single loading, the jumps of one process, or smooth movement.
Each mode has a term for each process that acts on it. A failure of several modes at once is
assigned to the one with the greatest loss.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import casadi
import numpy as np

from ...algebra import special
from ...algebra.entry import ColumnImplicit, Entry
from ...algebra.expression import (
    ONE,
    Apply,
    Expression,
    apply,
    as_expression,
    is_formula,
    walk,
)
from ...algebra.functions import exp
from ...algebra.implicit import Quantity, Source
from ...algebra.program import Program
from ...algebra.roles import HoldsChoice
from ...algebra.state import State, evaluate
from ..outcrossing.motion import Jump
from .union_kernels import FAILS_ALONE, SURVIVES_CROSSING, pair_kernel

if TYPE_CHECKING:
    from .series import SeriesSystem

Partners = tuple[tuple[int, int], ...]


@dataclass(frozen=True, eq=False)
class LoadProcess:
    """One way in which a system is loaded. `terms` are the modes' own probabilities or rates, by
    their places in the system.

    `draws` is how often the process loads the system, or None for smooth movement. If `jump` is
    given, only its jumps from a safe state count.
    """

    terms: Mapping[int, Expression]
    draws: Expression | None
    jump: Jump | None = None


@dataclass(frozen=True)
class Numbers:
    """The inputs of a rate bound at one design. `terms` has a row for each load process."""

    betas: np.ndarray
    alphas: np.ndarray
    losses: np.ndarray
    terms: np.ndarray


class Staged(Quantity):
    """A long sum, as one value of the program."""

    def __init__(self, total: Expression, name: str) -> None:
        self.operands, self.name = (total,), name

    def symbolic(self, program: Program) -> Any:
        return program.staged(program.lower(self.operands[0]))

    def compute(self, state: State) -> Any:
        return state.value(self.operands[0])


class SystemRateBound(Source[ColumnImplicit]):
    """`total` is the sum of loss times failures, for independent modes or as an upper bound."""

    def __init__(
        self,
        system: SeriesSystem,
        processes: Sequence[LoadProcess],
        losses: Sequence[Expression] | None,
        name: str,
    ) -> None:
        self.system, self.processes, self.name = system, processes, name
        self.losses = losses or [ONE] * len(system.modes)
        self.betas = [member.beta for member in system.members]
        terms = [term for process in processes for term in process.terms.values()]
        self.operands = (*terms, *self.betas, *self.losses)
        self.total: Expression = Entry(self)

    def begin(self) -> Pairing:
        return Pairing(self)

    def numbers(self, state: State) -> Numbers:
        terms = np.zeros((len(self.processes), len(self.betas)))
        for row, process in zip(terms, self.processes, strict=True):
            row[list(process.terms)] = evaluate(list(process.terms.values()), {}, state)
        betas, alphas = self.system.planes(state)
        return Numbers(betas, alphas, np.array(evaluate(self.losses, {}, state), float), terms)

    def independent(self, order: Sequence[int]) -> Expression:
        logs = [apply(special.LOG_NORMAL_CDF, beta) for beta in self.system.bounded_indices]
        total: Any = 0
        all_safe = Staged(as_expression(sum(logs)), f"{self.name}.log_survival")
        for process in self.processes:
            is_crossing = process.draws is None or process.jump is not None
            earlier_safe: Any = 0.0
            for mode in (mode for mode in order if mode in process.terms):
                share = exp(all_safe - logs[mode] if is_crossing else earlier_safe)
                total += self.losses[mode] * process.terms[mode] * share
                earlier_safe += logs[mode]
        return as_expression(total)

    def bound(self, partners: Sequence[Partners]) -> Expression:
        """A mode that has a partner counts only while that partner is safe."""
        total: Any = 0
        for process, pairs in zip(self.processes, partners, strict=True):
            terms = dict(process.terms)
            for mode, other in pairs:
                pair = self.betas[mode], self.betas[other], self.system.correlation(mode, other)
                if process.draws is None:
                    terms[mode] = terms[mode] * apply(SURVIVES_CROSSING, *pair)
                else:
                    terms[mode] = process.draws * apply(FAILS_ALONE, *pair)
            total += sum(self.losses[mode] * term for mode, term in terms.items())
        return as_expression(total)


class Pairing(ColumnImplicit, HoldsChoice):
    """The order of the modes, and the partner of each.

    Every choice gives a valid bound, so it can stay fixed during a solve.
    """

    def __init__(self, rate_bound: SystemRateBound) -> None:
        self.rate_bound = rate_bound
        self._choice: Hashable = None
        self._losses = np.empty(0)

    def inner_solve(self, state: State, global_search: bool) -> None:
        if self._choice is not None and not global_search:
            return
        rate_bound, numbers = self.rate_bound, self.rate_bound.numbers(state)
        if rate_bound.system.dependence == "independent":
            self._choice = order = tuple(np.argsort(-numbers.losses, kind="stable").tolist())
            self.formula = rate_bound.independent(order)
            return
        partners = tuple(
            _partners(numbers, terms, list(process.terms), _draws(process, state))
            for process, terms in zip(rate_bound.processes, numbers.terms, strict=True)
        )
        formula, ranks = (
            rate_bound.bound(partners),
            np.sign(numbers.losses[:, None] - numbers.losses),
        )
        is_valid = np.array_equal(ranks, np.sign(self._losses[:, None] - self._losses))
        if not is_valid or state.value(formula) < (1 - 1e-7) * state.value(self.formula):
            self._choice, self.formula, self._losses = partners, formula, numbers.losses

    def read(self, state: State) -> np.ndarray:
        return np.array([state.value(self.formula)])

    def choice(self) -> Hashable:
        return self._choice

    def layout(self) -> Hashable:
        return self._choice

    def lower(self, program: Program) -> Any:
        # As calls, the pairs' integrals are differentiated once and not once for each pair.
        nodes = walk([self.formula], is_formula)
        called: dict[Expression, Any] = {}
        for operation in (FAILS_ALONE, SURVIVES_CROSSING):
            if pairs := [x for x in nodes if isinstance(x, Apply) and x.operation is operation]:
                inputs = casadi.hcat([casadi.vcat(program.lower_all(x.operands)) for x in pairs])
                values = casadi.horzsplit(program.call(pair_kernel(operation), inputs))
                called |= dict(zip(pairs, values, strict=True))
        terms = self.rate_bound.operands
        called |= zip(terms, program.lower_all(terms), strict=True)
        return program.staged(program.lower(self.formula, called))

    def frozen(self) -> Sequence[str]:
        return [f"the order and the pairs of the modes in '{self.rate_bound.name}'"]


def _draws(process: LoadProcess, state: State) -> float | None:
    return None if process.draws is None else float(state.value(process.draws))


def _partners(
    numbers: Numbers, terms: np.ndarray, modes: list[int], draws: float | None
) -> Partners:
    betas, correlations = numbers.betas, numbers.alphas[modes] @ numbers.alphas.T
    terms = np.minimum(terms[modes], 1e300)  # infinite for a mode that always fails
    least_gain = 1e-9 * terms.sum()
    if draws is None:
        gains = terms[:, None] * (
            1 - SURVIVES_CROSSING.numeric(betas[modes, None], betas, correlations)
        )
        gains[range(len(modes)), modes] = 0.0
        best = zip(modes, gains.argmax(axis=1).tolist(), gains.max(axis=1), strict=True)
        return tuple((mode, other) for mode, other, gain in best if gain > least_gain)
    alone = FAILS_ALONE.numeric(betas[modes, None], betas[modes], correlations[:, modes])
    gains = terms[:, None] - draws * alone
    # Prim's algorithm, with the greatest losses first: a partner comes before its mode.
    losses, waiting = numbers.losses[modes], set(range(len(modes)))
    gain, partner, pairs = np.full(len(modes), least_gain), np.full(len(modes), -1), []
    while waiting:
        row = max(waiting, key=lambda x: (losses[x], gain[x], terms[x], -x))
        waiting.remove(row)
        if partner[row] >= 0:
            pairs.append((modes[row], modes[partner[row]]))
        partner[gains[:, row] > gain] = row
        gain = np.maximum(gain, gains[:, row])
    return tuple(sorted(pairs))

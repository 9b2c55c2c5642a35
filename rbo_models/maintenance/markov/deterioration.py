"""Deterioration as a Markov chain."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from ...algebra.annotations import non_negative
from ...algebra.expression import Constant, Expression, Operand, walk
from ...algebra.variables import construction_date
from ...errors import ModelError
from ...lifecycle.causes import as_lifetime
from ...lifecycle.lifetimes.lifetime import Lifetime
from ...lifecycle.timegrid.clock import equals, varies
from ...reliability.event import CompoundEvent
from ...reliability.form.limit_state import LimitState
from ...reliability.outcrossing.crossings import Crossings
from ...stochastic.variable import RandomVariable
from .. import inputs
from . import magnus, transition_matrix
from .cohorts import Cohorts
from .formulas import FormulaReader, factored
from .generator import Generator
from .stepwise import Stepwise
from .uniformization import Uniformized

_STIFF = 100.0  # the fastest state's rate over the slowest's
_LAWS = (Lifetime, RandomVariable, LimitState, CompoundEvent, Crossings)


class Deterioration:
    """A chain from state 1, which is new, to the last state, which is failure.

    `rates[to, from]` leads from a column to a row, so each column sums to zero. Entries, and the
    `intensity` that multiplies them all, may be formulas of designs, parameters and calendar
    `time`. `start` is a state's number, or the probability of each state.
    """

    _given: Mapping[str, Expression | str]
    notes: Sequence[str] = ()
    """How the data were read, where that was not as they stood."""

    def __init__(
        self, rates: Any, *, intensity: Operand = 1.0, start: int | Iterable[Operand] = 1
    ) -> None:
        self._from_matrix(rates, 0, "the rate matrix", intensity, start)

    @classmethod
    def from_shocks(
        cls, matrix: Any, *, intensity: Operand, start: int | Iterable[Operand] = 1
    ) -> Self:
        """Shocks arrive at the rate `intensity`, which may vary with `time`.

        `matrix[to, from]` is the probability of a move in one shock, so each column sums to one.
        """
        chain = cls.__new__(cls)
        chain._from_matrix(matrix, 1, "the shock matrix", intensity, start)
        return chain

    @classmethod
    def from_transitions(
        cls,
        matrix: Any,
        step: float = 1,
        *,
        intensity: Operand = 1.0,
        start: int | Iterable[Operand] = 1,
    ) -> Self:
        """`matrix[from, to]` is the probability of a move in one `step` of time, so each row sums
        to one.

        `intensity` multiplies every probability of leaving a state. It and the entries may be
        formulas of designs and parameters. Within a step, a move comes at a random moment.
        """
        period = transition_matrix.read_step(step)
        factor = transition_matrix.read_intensity(intensity)
        states, entries, notes = transition_matrix.read(matrix, factor)
        chain = cls.__new__(cls)
        chain._entries, chain._intensity, chain.notes = {}, factor, notes
        chain._given = {"step of the transition matrix": Constant(period)} | {
            f"probability in a step from state {row + 1} to {column + 1}": value
            for (row, column), value in entries.items()
            if row != column
        }
        chain._begin(Stepwise(states, entries, factor, period), start, Constant(0.0))
        return chain

    @classmethod
    def from_lifetimes(
        cls,
        lifetimes: Iterable[Any],
        *,
        start: int | Iterable[Operand] = 1,
        age: Operand = 0.0,
    ) -> Self:
        """The k-th lifetime is the age at which the damage passes state k; the last is failure.

        Each is a `Lifetime`, a random variable, or a limit state that holds `time`.
        A repair to state 1 restarts the age. An existing structure starts at `age`.
        """
        given = list(lifetimes) if inputs.is_sequence(lifetimes) else [None]
        if not all(isinstance(law, _LAWS) for law in given):
            raise ModelError(
                "Give a list with one law for leaving each state but failure: a lifetime such as "
                "rbo.Lifetime.weibull(...), a random variable, or a limit state that holds time."
            )
        inputs.check_size(len(given) + 1, "the list of lifetimes")
        laws = [as_lifetime(law) for law in given]
        chain = cls.__new__(cls)
        chain._entries, chain._intensity = {}, Constant(1.0)
        chain._given = {f"time to pass state {k}": repr(law) for k, law in enumerate(laws, start=1)}
        what = "the age at the start"
        chain._begin(_cohorts(laws), start, non_negative(inputs.certain(age, what), what))
        return chain

    def _from_matrix(self, matrix: Any, total: int, what: str, intensity: Any, start: Any) -> None:
        states, entries = inputs.square(matrix, what)
        numbers = inputs.as_array(states, entries)
        jumps = {at: rate for at, rate in entries.items() if at[0] != at[1] and not equals(rate, 0)}
        try:
            if numbers is not None:
                inputs.check_columns(numbers, total, what)
            inputs.check_failure(jumps, states, what)
        except ModelError as error:
            raise ModelError(f"{error}{transition_matrix.hint(states, entries, total)}") from None
        self._entries = entries if numbers is None else {}
        self._total, self._what = total, what
        intensity = inputs.certain(intensity, "the intensity", timed=True)
        self._intensity = (
            intensity if varies(intensity) else non_negative(intensity, "the intensity")
        )
        kind = "probability in a shock" if total else "rate"
        self._given = {
            f"{kind} from state {column + 1} to {row + 1}": jumps[row, column]
            for row, column in sorted(jumps, key=lambda place: place[::-1])
        }
        self._begin(_generator(states, jumps, intensity, what), start, Constant(0.0))

    def _begin(self, generator: Generator, start: Any, age: Expression) -> None:
        self.generator, self.age = generator, age
        self.states = generator.size + 1
        self.start = inputs.distribution(start, self.states)

    @property
    def statement(self) -> dict[str, Expression | str]:
        """The data as they were given, by labels for a report."""
        start = {
            f"probability of state {state} at the start": share
            for state, share in enumerate(self.start, start=1)
            if not equals(share, 0)
        }
        age = {} if equals(self.age, 0) else {"age at the start": self.age}
        intensity = {} if equals(self._intensity, 1) else {"intensity": self._intensity}
        return {**start, **age, **intensity, **self._given}

    def expressions(self) -> Sequence[Expression]:
        own = [*self._entries.values(), self._intensity, self.age, *self.start]
        return [*self.generator.operands, *own]

    def check(self, read: FormulaReader, clock: np.ndarray) -> None:
        """Raise a ModelError unless this is a Markov chain at the sorted times."""
        inputs.check_distribution(read(self.start)[0])
        intensity = read([self._intensity], clock[None])[0, :, 0]
        for index in np.flatnonzero(~(np.isfinite(intensity) & (intensity >= 0))):
            raise ModelError(
                f"The intensity '{self._intensity}' is {intensity[index]:.6g} at time "
                f"{clock[index]:.6g}, but must be finite and not negative. Correct it, "
                "or give the plan a shorter lifetime."
            )
        if self._entries:
            formulas = list(self._entries.values())
            is_timed = any(map(varies, formulas))
            clock = clock if is_timed else clock[:1]
            matrix, places = np.zeros((self.states, self.states)), np.transpose(list(self._entries))
            for moment, values in zip(clock, read(formulas, clock[None])[0], strict=True):
                matrix[tuple(places)] = values
                when = f" at time {moment:.6g}" * is_timed
                inputs.check_columns(matrix, self._total, self._what, when)
        self.generator.check(read, clock)

    def __repr__(self) -> str:
        return f"Deterioration({self.states} states)"


def _cohorts(laws: Sequence[Lifetime]) -> Cohorts:
    cohorts = Cohorts(laws)
    for law, formula in zip(laws, cohorts.logs, strict=True):
        if any(node is construction_date for node in walk([formula])):
            raise ModelError(
                f"The lifetime '{law.name}' holds calendar_time, but a chain from lifetimes knows "
                "only the age, which a repair sets back. Use rbo.time for the age, or give rates "
                "that hold calendar_time to rbo.Deterioration(rates)."
            )
    return cohorts


def _generator(
    states: int, jumps: inputs.MatrixEntries, intensity: Expression, what: str
) -> Generator:
    profiles, factors = factored(list(jumps.values()))
    if len(profiles) == 1 and factors.min() > 0:
        rates = np.zeros((states, states))
        rates[tuple(np.transpose(list(jumps)))] = factors[0]
        leaving = rates.sum(axis=0)
        is_stiff = leaving.max() > _STIFF * leaving[leaving > 0].min()
        if not is_stiff or states > magnus.MOST_STATES:
            return Uniformized(rates - np.diag(leaving), profiles[0] * intensity)
    return magnus.Exponentiated(states, {at: intensity * x for at, x in jumps.items()}, what)

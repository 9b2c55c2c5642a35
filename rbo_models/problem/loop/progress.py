"""When an attempt goes on, retreats or ends. The rules read plain records of its rounds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from ...solvers.nlp import Status as SolverStatus

MOST_ROUNDS = 40
MOST_RETREATS = 4
MOST_IDLE_ROUNDS = 3
_CHEAPER = 1e-5  # a share of the cost


class Decision(Enum):
    CONTINUE = auto()
    """Run the solver again, from the design that it has reached."""
    RETREAT = auto()
    """Run it again from a design between the start of the last round and its end."""
    REPEAT = auto()
    """Run it again from the start of the last round, with the limits stated as they are now."""
    STOP = auto()


@dataclass(frozen=True)
class Round:
    """What came of one run of a solver, once the model was analysed at its answer."""

    status: SolverStatus
    design: np.ndarray
    """The design that the solver has reached, in units of the designs' sizes."""
    step: float
    """The largest move of a design during the run, in the units that the solver worked in."""
    violation: float
    """How far the constraints are broken; zero if they hold."""
    gain: float
    """How much the objective may still improve; infinite if the constraints do not hold."""
    is_stationary: bool = False
    """Whether the constraints and the Kuhn-Tucker conditions hold."""
    is_usable: bool = True
    """Whether a solver can set out from the design."""
    has_new_program: bool = False
    """Whether the analysis has changed the program, as a new design point or a finer grid does."""
    was_misstated: bool = False
    """Whether a limit state has turned out to be unsuited to its target sphere."""
    has_new_plateau: bool = False
    """Whether a failure has become so likely that the design hardly affects it."""
    has_run_away: bool = False
    is_out_of_time: bool = False
    cost: float = math.inf


def decide(rounds: Sequence[Round], retreats: int) -> Decision:
    """What follows the last of the rounds, when the attempt has made `retreats` so far."""
    last = rounds[-1]
    if len(rounds) >= MOST_ROUNDS or last.is_out_of_time:
        return Decision.STOP
    if last.was_misstated:
        return Decision.REPEAT
    if is_final(last):
        return Decision.STOP
    if (is_trapped(rounds) and retreats < MOST_RETREATS) or (has_overshot(last) and not retreats):
        return Decision.RETREAT
    return decide_without_retreat(rounds)


def decide_without_retreat(rounds: Sequence[Round]) -> Decision:
    return Decision.STOP if is_trapped(rounds) or has_stalled(rounds) else Decision.CONTINUE


def is_final(last: Round) -> bool:
    """Whether there is an answer, or a limit has been reached."""
    if last.has_run_away or last.status in ("iteration_limit", "time_limit"):
        return True
    # A design at which failure has become certain is stationary only for lack of a gradient.
    return last.is_stationary and (last.is_usable or not last.has_new_plateau)


def is_trapped(rounds: Sequence[Round]) -> bool:
    """Whether going on from the last design is impossible, or would repeat earlier rounds."""
    return not rounds[-1].is_usable or is_cycling(rounds)


def is_cycling(rounds: Sequence[Round]) -> bool:
    """Whether two programs each lead to a design at which only the other one holds."""
    *earlier, last = rounds
    apart = [np.abs(last.design - own.design).max(initial=0.0) for own in earlier]
    return last.has_new_program and len(apart) > 1 and apart[-1] > 1e-3 and min(apart) < 1e-7


def has_overshot(last: Round) -> bool:
    """Whether the solver has run deep into a failure that its program did not hold."""
    return last.has_new_plateau and last.has_new_program


def has_stalled(rounds: Sequence[Round]) -> bool:
    before = [None, *rounds[:-1]]
    return sum(not has_progressed(*pair) for pair in zip(before, rounds, strict=True)) >= (
        MOST_IDLE_ROUNDS
    )


def has_progressed(before: Round | None, last: Round) -> bool:
    """A round counts if it comes nearer to an optimum, or solves a program that is then refined."""
    if last.was_misstated:
        return True
    has_converged = last.status == "converged"
    if before is None or (has_converged and last.has_new_program):
        return has_converged
    # A cautious model leads from one safe design to a cheaper one, and meets no limit on the way.
    is_cheaper = last.cost < before.cost - _CHEAPER * abs(last.cost)
    if has_converged and is_cheaper and last.violation <= before.violation:
        return True
    if last.violation < 0.9 * before.violation or last.gain < 0.9 * before.gain:
        return True
    return has_converged and 1e-10 < last.step < 0.8 * before.step

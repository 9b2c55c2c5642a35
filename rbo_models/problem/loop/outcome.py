"""How an attempt has ended, and which of two outcomes is the better answer."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from typing import Any

import numpy as np

from ...solvers.nlp import Solution
from ..records import Attempt
from ..verification.verification import FEASIBILITY, Verification
from .sampling_noise import sampling_noise


class Status(StrEnum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    UNVERIFIED = "unverified"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    FAILED = "failed"


LIMITS = {Status.ITERATION_LIMIT: "max_iterations", Status.TIME_LIMIT: "time_limit"}
"""The statuses of a solver that was stopped, and the keyword of `solve` that sets each limit."""


@dataclass(frozen=True)
class Outcome:
    attempt: Attempt
    verification: Verification
    is_settled: bool = False
    """Whether other methods would end the same way from this start, so that they are not tried."""

    @property
    def status(self) -> Status:
        return Status(self.attempt.status)

    @property
    def is_optimal(self) -> bool:
        return self.status is Status.OPTIMAL

    @property
    def cost(self) -> float:
        return self.verification.values.cost

    @property
    def cost_scale(self) -> float:
        """The size of the cost's terms, against which a difference of costs is large or small."""
        found = self.verification.optimality
        return found.allowed / self.verification.objective_tolerance if found else abs(self.cost)

    @cached_property
    def noise(self) -> float:
        return sampling_noise(self.verification)

    def is_clearly_above(self, cost: float) -> bool:
        """Whether the cost is lower than this one by more than the accuracy of a solve."""
        found = self.verification.optimality
        return cost < self.cost - (100 * found.allowed if found else 0.0) - self.noise

    def restated(self, status: Status, message: str) -> Outcome:
        return replace(self, attempt=replace(self.attempt, status=status.value, message=message))


def better(known: Outcome | None, new: Outcome) -> Outcome:
    """The better answer. Of two that are equally good, the known one stays."""
    if known is None or (new.status is Status.UNBOUNDED and not known.is_optimal):
        return new
    if known.is_optimal and new.is_optimal:
        assert known.verification.optimality is not None
        least_gain = known.verification.optimality.allowed + known.noise
        return new if known.cost - new.cost > least_gain else known
    return min(known, new, key=_rank)


def is_same_optimum(first: Outcome, second: Outcome) -> bool:
    """Whether neither the costs nor the designs differ by more than a flat optimum explains."""
    model = first.verification.model
    one, other = (model.design_of(x.verification.state) for x in (first, second))
    allowed = 0.02 * np.fmax(np.abs(one), np.abs(other)) + 1e-4 * model.sizes(one)
    is_level = not (first.is_clearly_above(second.cost) or second.is_clearly_above(first.cost))
    return is_level and bool(np.all(np.abs(one - other) <= allowed))


def _rank(outcome: Outcome) -> tuple[Any, ...]:
    values = outcome.verification.values
    shortfall = float(f"{values.shortfalls[outcome.verification.broken].sum():.5g}")
    cost = math.inf if math.isnan(values.cost) else values.cost
    is_undecided = shortfall > 0 and outcome.status in LIMITS
    return not outcome.is_optimal, not values.is_defined, shortfall, is_undecided, cost


def judge(
    verification: Verification,
    last: Solution | None,
    is_out_of_time: bool,
    runaway: np.ndarray | None,
) -> tuple[Status, str]:
    """The status and its message.

    If a design has run off towards infinity, `runaway` tells for each design how far.
    """
    if not verification.broken and (message := _unbounded(verification, runaway)):
        return Status.UNBOUNDED, message
    failure = verification.failure
    if failure is None:
        return Status.OPTIMAL, "verified optimum"
    if last is not None and (last.status in LIMITS or is_out_of_time):
        status = Status(last.status) if last.status in LIMITS else Status.TIME_LIMIT
        return status, f"The solver stopped at its limit; raise {LIMITS[status]}. {failure.detail}"
    if last is not None and last.status == "failed" and not last.evaluations:
        return Status.FAILED, f"The solver gave no answer: {last.message.rstrip('.')}."
    if failure.name == FEASIBILITY:
        return Status.INFEASIBLE, failure.detail
    if last is not None and last.status != "converged" and not verification.is_stationary:
        return Status.FAILED, f"{failure.detail} ({last.message})"
    return Status.UNVERIFIED, failure.detail


def _unbounded(verification: Verification, runaway: np.ndarray | None) -> str | None:
    model = verification.model
    if runaway is not None:
        design = model.designs[np.argmax(runaway)]
        return (
            f"The objective keeps improving as design '{design.name}' runs off to "
            f"{verification.state.values[design]:.3g}. Give it bounds, or add a constraint."
        )
    if verification.values.cost == -math.inf:
        return (
            f"The objective '{model.objective}' is infinite at an allowed design, as the "
            "index of a limit state that cannot fail is. Limit the designs or the cost."
        )
    return None

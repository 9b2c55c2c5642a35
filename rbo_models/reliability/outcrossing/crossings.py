"""Mean outcrossing rates of stationary processes, to first order."""

from __future__ import annotations

import math
from functools import reduce

from ...algebra import special
from ...algebra.expression import Alias, Expression, apply, as_expression
from ...algebra.functions import maximum, minimum, normal_cdf, normal_pdf, sqrt
from ...algebra.state import State
from ...arguments import HasMeasures, as_flag, one_of
from ...errors import ModelError
from ...stochastic.processes import DifferentiableProcess, processes_in
from ..event import (
    CompoundEvent,
    Event,
    Losses,
    as_event,
    loss_per_failure,
    losses_by_mode,
    modes_of,
)
from ..form.limit_state import LimitState
from .motion import ROUNDING, Alpha, Jump, Motion

FORMS = ("weighted", "simple")
LEAST_INDEX = 0.5  # below it, a rate is continued so that it keeps rising


class Rate(Alias):
    """The mean rate at which the processes enter an event."""

    def __init__(self, value: Expression, event: Event, form: str) -> None:
        super().__init__(value, f"{event.name}.rate", log_scaled=True)
        self.event, self.form = event, form

    def notes(self, state: State) -> list[str]:
        """A warning for each mode whose index is so low that the rate is only a continuation."""
        return [
            f"'{mode.name}' is in the failed state with a probability of "
            f"{float(state.value(mode.probability)):.2g}. Below an index of {LEAST_INDEX}, "
            "crossings do not measure failure, and the rate shown is no true one. Limit its .beta "
            "as well."
            for mode in modes_of(self.event)
            if mode.source in state.implicits and state.value(mode.beta) < LEAST_INDEX - 1e-3
        ]


class Crossings(HasMeasures):
    """The failures of a limit state or a system under jump and differentiable processes.

    `rate` is their mean number per unit of time, as an expression. The `"weighted"` form counts
    only jumps that start from a safe state, and weights each frequency by its process's alpha.
    The `"simple"` form does neither.

    `lasting` says what a lifetime or a life cycle makes of the variables that are no processes. If
    it is true, each structure keeps its values of them. Otherwise the crossings are taken as
    independent events at their mean rate, which is on the safe side.
    """

    _measures = ".rate"

    def __init__(
        self, event: Event, form: str = "weighted", *, lasting: bool | None = None
    ) -> None:
        self.lasting = None if lasting is None else as_flag(lasting, "lasting")
        self.event = as_event(event, "Crossings")
        self.name = event.name
        self.form = one_of(form, FORMS, f"The crossings of '{self.name}' have no form")
        if not processes_in(mode.g for mode in modes_of(event)):
            raise _no_process(self.name)
        self.rate: Expression = Rate(rate_of(self.event, form), self.event, form)

    def mean_loss(self, losses: Losses) -> Expression:
        """The mean loss of one crossing, from a loss for each mode (or for its name).

        Where a jump fails several modes, the greatest of their losses counts.
        """
        return loss_per_failure(self.event, losses_by_mode(self.event, losses), self.form)

    def __repr__(self) -> str:
        lasting = "" if self.lasting is None else f", lasting={self.lasting}"
        return f"Crossings({self.name!r}, form={self.form!r}{lasting})"


def rate_of(event: Event, form: str) -> Expression:
    if isinstance(event, CompoundEvent):
        return event.crossing_rate(form)
    return crossing_rate(event, event.beta, event.alpha, form)


def crossing_rate(
    limit_state: LimitState, beta: Expression, alpha: Alpha, form: str = "weighted"
) -> Expression:
    """The rate of a limit state with the given index and alphas, as a plain formula of them."""
    motion = Motion([limit_state.g])
    if not motion.processes:
        raise _no_process(limit_state.name)
    terms = [jump_rate(jump, beta, alpha, form) for jump in motion.jumps]
    if motion.smooth:
        terms.append(smooth_rate(motion, motion.smooth, beta, alpha, form))
    return as_expression(sum(terms))


def jump_rate(jump: Jump, beta: Expression, alpha: Alpha, form: str) -> Expression:
    if form == "simple":
        return jump.rate * normal_cdf(-beta)
    return jump.rate * jump_into_failure(beta, jump.share(alpha))


def smooth_rate(
    motion: Motion,
    processes: list[DifferentiableProcess],
    beta: Expression,
    alpha: Alpha,
    form: str,
) -> Expression:
    """The crossings by those of the motion's differentiable processes that a limit state holds."""
    return rice_rate(beta, smooth_frequency(motion, processes, alpha, form))


def smooth_frequency(
    motion: Motion, processes: list[DifferentiableProcess], alpha: Alpha, form: str
) -> Expression:
    """The standard deviation of the speed at which those processes move towards failure."""
    if form == "simple":
        return reduce(maximum, [process.omega for process in processes])
    return motion.frequency(alpha, processes)


def jump_into_failure(beta: Expression, share: Expression) -> Expression:
    """P(safe before a jump, failed after it) = Phi2(beta, -beta; share^2 - 1)."""
    square = share**2 + ROUNDING**2
    # A solver's trial point may have an alpha that is not yet of unit length.
    slope = sqrt(square / (2 - minimum(square, 1.5)))
    return 2 * apply(special.OWENS_T, maximum(beta, 0), slope) * _continuation(beta)


def rice_rate(beta: Expression, frequency: Expression) -> Expression:
    """Upcrossings of the level beta by a standard Gaussian process."""
    return frequency / math.sqrt(2 * math.pi) * normal_pdf(maximum(beta, 0)) * _continuation(beta)


def _continuation(beta: Expression) -> Expression:
    # A structure that has always failed has no crossings, so without this continuation an optimizer
    # would choose it.
    return 1 + maximum(LEAST_INDEX - beta, 0) ** 3


def _no_process(name: str) -> ModelError:
    return ModelError(
        f"'{name}' holds no process, so nothing crosses it. Make a load an rbo.JumpProcess or "
        "an rbo.DifferentiableProcess, or use .probability for a single loading."
    )

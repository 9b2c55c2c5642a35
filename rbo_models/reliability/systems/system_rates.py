"""The outcrossing rate of a series system, and the mean loss of one of its failures."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ...algebra.expression import ONE, Expression, as_expression
from ...algebra.functions import exp, maximum, minimum
from ...numerics.floors import DERIVATIVE_FLOOR
from ...stochastic.processes import variables_in
from ..corrections.corrected import Corrected
from ..event import MeanLoss
from ..outcrossing.crossings import LEAST_INDEX, jump_rate, smooth_rate
from ..outcrossing.motion import Motion
from .rate_bounds import LoadProcess, Staged, SystemRateBound
from .rate_multinormal import MultinormalRate

if TYPE_CHECKING:
    from .series import SeriesSystem


def system_rate(
    system: SeriesSystem, form: str, losses: Sequence[Expression] | None = None
) -> Expression:
    """The mean rate of crossings, or of their losses."""
    processes = _load_processes(system, form)
    plain = _plain_sum(processes, losses)
    name = f"{system.name}.{'loss_rate' if losses else 'rate'}"
    if system.dependence == "sum":
        return plain
    rate = _tallied(SystemRateBound(system, processes, losses, name), LEAST_INDEX - 1)
    # A system that has mostly failed has few crossings, so without this continuation an optimizer
    # would choose it.
    unsafe = minimum(maximum(LEAST_INDEX - system.beta, 0), 1)
    weight = unsafe**3 * (10 - 15 * unsafe + 6 * unsafe**2)
    return rate + weight * (Staged(plain, f"{name}.sum") - rate)


def mean_loss(system: SeriesSystem, losses: Sequence[Expression], form: str | None) -> Expression:
    if form is not None:
        weighted, total = system_rate(system, form, losses), system.crossing_rate(form)
    else:
        terms = {place: member.probability for place, member in enumerate(system.members)}
        processes = [LoadProcess(terms, ONE)]
        if system.dependence == "sum":
            weighted, total = _plain_sum(processes, losses), _plain_sum(processes, None)
        else:
            rate_bound = SystemRateBound(system, processes, losses, f"{system.name}.expected_loss")
            weighted, total = _tallied(rate_bound, -math.inf), system.probability
    mean = (weighted + DERIVATIVE_FLOOR * sum(losses) / len(losses)) / (total + DERIVATIVE_FLOOR)
    return MeanLoss(mean, f"{system.name}.mean_loss")


def _tallied(rate_bound: SystemRateBound, least_index: float) -> Expression:
    if rate_bound.system.dependence != "multinormal":
        return rate_bound.total
    return rate_bound.total * exp(MultinormalRate(rate_bound, least_index).shift)


def _plain_sum(processes: Sequence[LoadProcess], losses: Sequence[Expression] | None) -> Expression:
    terms = [item for process in processes for item in process.terms.items()]
    return as_expression(sum(losses[mode] * term if losses else term for mode, term in terms))


def _load_processes(system: SeriesSystem, form: str) -> list[LoadProcess]:
    motion = Motion([mode.g for mode in system.modes])
    jumps: dict[Any, dict[int, Expression]] = {jump: {} for jump in motion.jumps}
    smooth: dict[int, Expression] = {}
    for place, (member, mode) in enumerate(zip(system.members, system.modes, strict=True)):
        own = {variable.u_variable for variable in variables_in([mode.g])}
        factor = member.factor if isinstance(member, Corrected) else ONE
        for jump in (jump for jump in jumps if jump.u_variable in own):
            jumps[jump][place] = factor * jump_rate(jump, mode.beta, mode.alpha, form)
        if moving := [process for process in motion.smooth if process.variable.u_variable in own]:
            smooth[place] = factor * smooth_rate(motion, moving, mode.beta, mode.alpha, form)
    is_weighted = form == "weighted"
    processes = [
        LoadProcess(terms, x.rate, x if is_weighted else None) for x, terms in jumps.items()
    ]
    return [*processes, LoadProcess(smooth, None)] if smooth else processes

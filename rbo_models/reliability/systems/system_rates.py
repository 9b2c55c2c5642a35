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
from .rate_bounds import Channel, Staged, Tally
from .rate_multinormal import ExactTally

if TYPE_CHECKING:
    from .series import SeriesSystem


def system_rate(
    system: SeriesSystem, form: str, losses: Sequence[Expression] | None = None
) -> Expression:
    """The mean rate of crossings, or of their losses."""
    channels = _channels(system, form)
    plain = _plain_sum(channels, losses)
    name = f"{system.name}.{'loss_rate' if losses else 'rate'}"
    if system.dependence == "sum":
        return plain
    rate = _tallied(Tally(system, channels, losses, name), LEAST_INDEX - 1)
    # A system that has mostly failed has few crossings, and an optimizer would choose it.
    unsafe = minimum(maximum(LEAST_INDEX - system.beta, 0), 1)
    weight = unsafe**3 * (10 - 15 * unsafe + 6 * unsafe**2)
    return rate + weight * (Staged(plain, f"{name}.sum") - rate)


def mean_loss(system: SeriesSystem, losses: Sequence[Expression], form: str | None) -> Expression:
    if form is not None:
        weighted, total = system_rate(system, form, losses), system.crossing_rate(form)
    else:
        terms = {place: member.probability for place, member in enumerate(system.members)}
        channels = [Channel(terms, ONE)]
        if system.dependence == "sum":
            weighted, total = _plain_sum(channels, losses), _plain_sum(channels, None)
        else:
            tally = Tally(system, channels, losses, f"{system.name}.expected_loss")
            weighted, total = _tallied(tally, -math.inf), system.probability
    mean = (weighted + DERIVATIVE_FLOOR * sum(losses) / len(losses)) / (total + DERIVATIVE_FLOOR)
    return MeanLoss(mean, f"{system.name}.mean_loss")


def _tallied(tally: Tally, least_index: float) -> Expression:
    if tally.system.dependence != "multinormal":
        return tally.total
    return tally.total * exp(ExactTally(tally, least_index).shift)


def _plain_sum(channels: Sequence[Channel], losses: Sequence[Expression] | None) -> Expression:
    terms = [item for channel in channels for item in channel.terms.items()]
    return as_expression(sum(losses[mode] * term if losses else term for mode, term in terms))


def _channels(system: SeriesSystem, form: str) -> list[Channel]:
    motion = Motion([mode.g for mode in system.modes])
    jumps: dict[Any, dict[int, Expression]] = {jump: {} for jump in motion.jumps}
    smooth: dict[int, Expression] = {}
    for place, (member, mode) in enumerate(zip(system.members, system.modes, strict=True)):
        own = {variable.leaf for variable in variables_in([mode.g])}
        factor = member.factor if isinstance(member, Corrected) else ONE
        for jump in (jump for jump in jumps if jump.leaf in own):
            jumps[jump][place] = factor * jump_rate(jump, mode.beta, mode.alpha, form)
        if moving := [process for process in motion.smooth if process.variable.leaf in own]:
            smooth[place] = factor * smooth_rate(motion, moving, mode.beta, mode.alpha, form)
    is_weighted = form == "weighted"
    channels = [Channel(terms, x.rate, x if is_weighted else None) for x, terms in jumps.items()]
    return [*channels, Channel(smooth, None)] if smooth else channels

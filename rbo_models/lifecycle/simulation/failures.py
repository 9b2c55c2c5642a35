"""The ways to fail that a simulation plays, each with its lifetime and its loss."""

from __future__ import annotations

from typing import NamedTuple

from ...algebra.expression import Constant, Expression
from ...reliability.event import losses_by_mode, modes_of
from ...reliability.form.limit_state import LimitState
from ..causes import Cause
from ..lifetimes.lifetime import Lifetime
from ..setting import LifeCycleInputs
from ..timegrid.terms import ALL_AGES, AgeRange
from .draws import Draws
from .sampled_events import SampledLifetimes


class PlayedFailure(NamedTuple):
    cause: Cause
    lifetime: Lifetime
    loss: Expression


def played_failures(
    setting: LifeCycleInputs, draws: Draws, sampled: SampledLifetimes | None
) -> list[PlayedFailure]:
    """One for each cause, or for each mode of an ageing system whose modes have their
    own losses.
    """
    played = []
    last = Constant(draws.horizon + (0.0 if setting.age is None else draws.number(setting.age)))
    for cause in setting.causes:
        is_counted = cause.minimal_repair or cause.lifetime.law().is_memoryless
        lifetime, ages = cause.lifetime, AgeRange(last, counted=is_counted)
        ages = ALL_AGES if setting.in_equilibrium and not is_counted else ages
        if (
            sampled is not None
            and cause.losses is not None
            and lifetime.recipe[0] == "first_failure"
        ):
            event = lifetime.recipe[1]
            pairs = zip(modes_of(event), losses_by_mode(event, cause.losses), strict=True)
            # Of the modes that fail at the same moment, the first in the list counts.
            for mode, loss in sorted(pairs, key=lambda pair: -draws.number(pair[1])):
                played.append(PlayedFailure(cause, _OfMode(mode), loss))
            continue
        if sampled is not None and lifetime.recipe[0] not in ("first_failure", "lasting"):
            lifetime = sampled.of(cause.failures, lifetime, ages)
        draws.ranges[lifetime] = draws.ranges[lifetime.prior] = ages
        played.append(PlayedFailure(cause, lifetime, cause.loss))
    return played


class _OfMode(Lifetime):
    """The age at which one mode fails, which need not depend on time."""

    def __init__(self, mode: LimitState) -> None:
        super().__init__(mode.name)
        self.recipe = ("first_failure", mode)

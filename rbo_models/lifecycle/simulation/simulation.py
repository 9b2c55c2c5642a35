"""The check of a life cycle by simulation."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from ...algebra.state import State
from ...arguments import whole_number
from ..inspection.accounts import InspectionAccounts
from ..lifetimes.lifetime import state_for
from ..setting import LifeCycleInputs
from .discounter import Discounter
from .draws import Draws
from .failures import played_failures
from .histories import Histories, PresentValues
from .inspected import InspectedHistories
from .sampled_events import SampledLifetimes

if TYPE_CHECKING:
    from ..life_cycle import LifeCycle

MOST_HISTORIES = 2_000_000
_BATCH = 10_000
_DEVIATIONS = 4.0

_Played = tuple[list[PresentValues], float, list[str]]
"""The books of the batches, the relative error of the sampled probabilities, and the notes."""


@dataclass(frozen=True)
class SimulatedMean:
    """A simulated mean and its standard error, beside the value that the model computes."""

    mean: float
    standard_error: float
    computed: float

    @property
    def agrees(self) -> bool:
        """Whether the two are within four standard errors, or within the model's accuracy."""
        allowed = _DEVIATIONS * self.standard_error + 1e-5 * abs(self.computed)
        return abs(self.mean - self.computed) <= allowed


@dataclass(frozen=True)
class Simulation:
    """Present values over so many `histories`, of which `failed` had a failure that counts."""

    benefit: SimulatedMean
    damage: SimulatedMean
    total_cost: SimulatedMean
    net_benefit: SimulatedMean
    discounted_failures: SimulatedMean
    histories: int
    failed: int
    notes: tuple[str, ...] = ()

    def _estimates(self) -> dict[str, SimulatedMean]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, SimulatedMean)}

    @property
    def agrees(self) -> bool:
        """Whether all estimates agree with the model."""
        return all(estimate.agrees for estimate in self._estimates().values())

    def __str__(self) -> str:
        lines = [f"{f'{self.histories} histories':<20}{'computed':>13}{'simulated':>13}  error"]
        for name, x in self._estimates().items():
            numbers = f"{x.computed:13.6g}{x.mean:13.6g}  {x.standard_error:.2g}"
            lines.append(f"{name.replace('_', ' '):<20}{numbers}{'' if x.agrees else '  differs'}")
        if self.failed < 30 and self.discounted_failures.computed > 0:
            lines.append(f"Only {self.failed} had a failure: too few to judge. Ask for more.")
        return "\n".join([*lines, *self.notes])


def simulate(
    life: LifeCycle, design: Any, histories: int, seed: int, first_order: bool
) -> Simulation:
    histories = whole_number(histories, "The number of histories", 2, MOST_HISTORIES)
    seed = whole_number(seed, "The seed", 0, 2**63)
    totals = [life.benefit, life.damage, life.total_cost, life.net_benefit]
    totals.append(life.discounted_failures)
    state = state_for([*totals, *([] if life.inspected else life.setting.expressions())], design)
    counts = [min(_BATCH, histories - first) for first in range(0, histories, _BATCH)]
    if life.inspected is None:
        books, cov, notes = _by_age(life.setting, state, counts, seed, first_order)
    else:
        books, cov, notes = _by_condition(life.setting, life.inspected, state, counts, seed)
    benefit = np.concatenate([book.benefit for book in books])
    damage = np.concatenate([book.damage for book in books])
    failures = np.concatenate([book.failures for book in books])
    cost = state.read(life.cost) + damage
    # Sampled probabilities have an error of their own, which acts on the damage and the failures.
    errors = cov * np.array([0.0, *[damage.mean()] * 3, failures.mean()])
    estimates = [
        SimulatedMean(
            float(x.mean()),
            math.hypot(x.std(ddof=1) / math.sqrt(histories), error),
            state.read(total),
        )
        for x, total, error in zip(
            [benefit, damage, cost, benefit - cost, failures], totals, errors, strict=True
        )
    ]
    benefits, damages, costs, nets, numbers = estimates
    failed = int(np.sum(failures > 0.01))
    return Simulation(benefits, damages, costs, nets, numbers, histories, failed, tuple(notes))


def _by_age(
    setting: LifeCycleInputs, state: State, counts: list[int], seed: int, first_order: bool
) -> _Played:
    policy = setting.policy
    if policy is not None and not state.read(policy.applies):
        policy = None
    draws, books = Draws(state, np.random.default_rng(seed), first_order), []
    draws.horizon = Discounter(setting, draws).horizon
    sampled = SampledLifetimes(state, seed, draws.horizon)
    played = played_failures(setting, draws, None if first_order else sampled)
    for count in counts:
        draws.drawn = 0
        books.append(Histories(setting, policy, played, draws, count).play())
    return books, sampled.cov, sampled.notes


def _by_condition(
    setting: LifeCycleInputs,
    accounts: InspectionAccounts,
    state: State,
    counts: list[int],
    seed: int,
) -> _Played:
    source, random = accounts.source, np.random.default_rng(seed)
    histories = InspectedHistories(setting, source.subject.model, state, random)
    with np.errstate(all="ignore"):
        books = [histories.play(count) for count in counts]
    return books, accounts.measurement(state).error, []

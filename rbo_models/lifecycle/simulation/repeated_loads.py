"""Lives under repeated loads, for structures that keep their other random variables."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...algebra.expression import Expression
from ...algebra.state import State
from ...algebra.variables import time
from ...errors import ModelError
from ...numerics.floors import NEGLIGIBLE, TINY
from ...reliability.black_box.margins import MarginFormulas
from ...reliability.event import FaultTree
from ..lasting.estimate import Effort, Structures
from ..lasting.first_failure import RepeatedLoads
from ..lasting.loading import LoadProcesses, PeriodicLoads, PoissonShocks
from ..timegrid.clock import varies

MOST_LOADS = 400_000_000
_CHUNK = 500_000
_STAGES = 20


class LoadHistories:
    """Plays the loads of many structures, whose lasting variables and dates are `known`."""

    def __init__(self, repeated: RepeatedLoads, state: State, random: np.random.Generator) -> None:
        self._repeated, self._loading = repeated, repeated.loading
        self._state, self._random = state, random
        self._margins = MarginFormulas([mode.g for mode in repeated.modes])
        self._tree = FaultTree(repeated.event)

    def lives(self, known: Mapping[Expression, np.ndarray], until: np.ndarray) -> np.ndarray:
        """The age at the first load that fails each, or infinity if none does `until` its age."""
        if isinstance(self._loading, LoadProcesses):
            return self._first_crossings(known, until)
        lives, rows, loads = np.full(len(until), np.inf), np.flatnonzero(until > 0), 0
        ages = np.zeros(len(rows))
        while len(rows):
            given = {node: values[rows, None] for node, values in known.items()}
            times, is_load = self._next_times(given, ages, until[rows])
            shape = times.shape
            drawn: dict[Expression, Any] = {
                x: self._random.standard_normal(shape) for x in self._loading.loads
            }
            margins = self._margins.values({**given, **drawn, time: times}, self._state)
            failed = self._tree.fails(np.array([np.broadcast_to(g <= 0, shape) for g in margins]))
            first = np.where(failed & is_load, times, np.inf).min(axis=1)
            lives[rows] = first
            goes_on = np.isinf(first) & (times[:, -1] < until[rows])
            rows, ages, loads = rows[goes_on], times[goes_on, -1], loads + times.size
            if loads > MOST_LOADS:
                raise ModelError(
                    f"A batch of histories meets more than {MOST_LOADS:,} loads of "
                    f"'{self._repeated.event.name}'. Ask for fewer histories, or give a "
                    "service_life."
                )
        return lives

    def _next_times(
        self, given: Mapping[Expression, np.ndarray], ages: np.ndarray, until: np.ndarray
    ) -> tuple[np.ndarray, Any]:
        """Some further times for each structure, and which of them bring a load."""
        shape = len(ages), min(max(_CHUNK // len(ages), 8), 2000)
        if isinstance(self._loading, PeriodicLoads):
            period = self._state.value(self._loading.period)
            return period * (np.round(ages / period)[:, None] + 1 + np.arange(shape[1])), True
        assert isinstance(self._loading, PoissonShocks)
        # A rate that changes is thinned from its greatest value.
        probes = {**given, time: np.linspace(ages, until, 33, axis=1) + NEGLIGIBLE}
        rates = np.broadcast_to(self._state.value(self._loading.rate, probes), (len(ages), 33))
        most = rates.max(axis=1, keepdims=True) * (1 + 0.2 * varies(self._loading.rate)) + TINY
        times = ages[:, None] + np.cumsum(self._random.exponential(size=shape), axis=1) / most
        if not varies(self._loading.rate):
            return times, True
        rate = self._state.value(self._loading.rate, {**given, time: times})
        return times, self._random.random(shape) * most < rate

    def _first_crossings(
        self, known: Mapping[Expression, np.ndarray], until: np.ndarray
    ) -> np.ndarray:
        """The path of a process is not stated, so each structure gets its own crossing rate."""
        modes, effort = self._repeated.modes, Effort(0, 0, 16)
        medians: dict[Expression, float] = {x: 0.0 for mode in modes for x in mode.u_variables}
        wanted = np.log(self._random.exponential(size=len(until)))
        hazards: dict[float, np.ndarray] = {}

        def lives_with(stages: np.ndarray) -> np.ndarray:
            for age in stages:
                structures = Structures(modes, self._loading, effort, self._state, age)
                hazards[age] = structures.hazards(known, [medians] * len(modes), self._random)[0]
            ages = sorted(hazards)
            logs = np.log(np.maximum.accumulate([hazards[x] for x in ages]).T + TINY)
            lives = np.exp(first_passage(np.log(ages), logs, wanted))
            return np.where(wanted <= logs[:, 0], 0.0, lives)

        shares = np.linspace(0, 1, _STAGES + 1)[1:]
        rough = lives_with(max(until.max(), NEGLIGIBLE) * np.append(1e-9, shares**3))
        # A second round puts its stages where the structures fail.
        failures = rough[(rough > 0) & (rough < np.inf)]
        return lives_with(np.quantile(failures, shares)) if len(failures) else rough


def first_passage(ages: np.ndarray, rows: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Where each rising row reaches its level, by linear interpolation; or infinity."""
    behind = np.clip(np.sum(rows < levels[:, None], axis=1), 1, len(ages) - 1)
    low, high = (rows[np.arange(len(rows)), x] for x in (behind - 1, behind))
    share = np.clip((levels - low) / (high - low + TINY), 0, 1)
    return np.where(levels > high, np.inf, ages[behind - 1] + share * np.diff(ages)[behind - 1])

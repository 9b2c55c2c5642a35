"""The analysis of a model at the designs that a solve visits."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from ...algebra.implicit import Source
from ...algebra.roles import GuidesRestarts, has_role
from ...algebra.state import State
from ...reliability.black_box.approximation import noise_at
from ...solvers.nlp import Settings
from ..formulation.linearization import Linearization
from ..formulation.model import Model
from ..verification.verification import Values, Verification

TOLERANCE = 1e-7


class Analyzer:
    """Runs the inner solves and the verifications, and remembers which sources have turned out to
    matter.
    """

    def __init__(self, model: Model, settings: Settings, tolerance: float = TOLERANCE) -> None:
        self.model, self.settings = model, settings
        self._tolerance = tolerance
        self.noise = 0.0
        """That of the black boxes at the last design examined, in standard deviations."""
        self.least_noise = 0.0
        """The noise that verification allows for in any case."""
        self._at_first = self._counts()
        self._verifying: Counter[tuple[str, str]] = Counter()
        self._needed = model.sources_of([model.objective])
        self._last: Linearization | None = None
        self.last_examined: State | None = None
        """The last design that a solver has reached."""
        self._deadline = time.monotonic() + (settings.time_limit or math.inf)

    @property
    def tolerance(self) -> float:
        return max([self._tolerance, *(10 * x.tolerance for x in self.model.functions)])

    @property
    def time_left(self) -> float:
        return self._deadline - time.monotonic()

    @property
    def time_limit(self) -> float | None:
        """For the settings of whatever runs next."""
        return None if math.isinf(self.time_left) else max(self.time_left, 1e-9)

    def need_all_sources(self) -> None:
        """Keep every limit state in the program from now on, however remote its failure is."""
        self._needed |= set(self.model.sources)

    def inner_solve(self, state: State, global_search: bool = False) -> Values:
        """Solve all sources, and evaluate the problem.

        A limit state on its target sphere counts with its estimated index.
        """
        model = self.model
        while True:
            for source in self._needed:
                state.begun(source).needed = True
            state.values.update(model.idle(state).items())
            model.inner_solve(state, global_search)
            values = Values(model, state, model.sphere_points(state).estimates())
            tight = np.flatnonzero(~(values.margins > 1e-4 * values.sizes))
            found = model.sources_of(model.canonical.rows[i].margin for i in tight)
            if found <= self._needed:
                return values
            self._needed |= found

    def is_usable(self, state: State, values: Values) -> bool:
        """Whether a solver can set out from an analysed state."""
        needed = self._off_spheres(state, self._needed)
        if not values.is_defined or any(x.lacks_gradient() for x in guides(state, needed).values()):
            return False
        return self.linearize(state).is_finite

    def saturated(self, state: State, among: Iterable[Source] | None = None) -> set[Source]:
        """The sources whose failure is almost certain. By default, among those that matter."""
        sources = self._off_spheres(state, self._needed if among is None else among)
        return {source for source, x in guides(state, sources).items() if x.is_saturated()}

    def _off_spheres(self, state: State, sources: Iterable[Source]) -> set[Source]:
        return set(sources) - {x.source for x in self.model.sphere_points(state).spheres}

    def linearize(self, state: State) -> Linearization:
        last = self._last
        if last is None or last.state is not state or not last.assembly.fits(state):
            last = self._last = Linearization(self.model, state)
        return last

    def verify(self, state: State, hint: np.ndarray | None = None) -> Verification:
        """The complete verification.

        `hint` holds a solver's multipliers, divided by the `row_scales` of its program.
        """
        return self.complete(self.examine(state, hint))

    def examine(self, state: State, hint: np.ndarray | None = None) -> Verification:
        """The verification of the program alone, which tells whether a solver has more to do."""
        self.last_examined = state
        with self.verifying():
            values = self.inner_solve(state, global_search=True)
            self._last = at = Linearization(self.model, state)
            measured = noise_at(at.held_points()) if self.model.black_boxes else 0.0
            self.noise = max(measured, self.least_noise)
        is_complete = not self.model.sphere_points(state).spheres
        return Verification(at, values, hint, self.tolerance, self.noise, is_complete)

    def complete(self, verification: Verification) -> Verification:
        """The verification with the true index of each limit state, from its nearest
        failure point.
        """
        if verification.is_complete:
            return verification
        state, points = verification.state, self.model.sphere_points(verification.state)
        with self.verifying():
            points.find_nearest_points(state)
            has_changed = points.take_up_missed_failures(state)
        if has_changed:
            verification = self.examine(state)
        return verification.completed(Values(self.model, state, points.contradictions(state)))

    @contextmanager
    def verifying(self) -> Iterator[None]:
        """The runs within this context count as those of verification."""
        before = self._counts()
        yield
        self._verifying += self._counts() - before

    def _counts(self) -> Counter[tuple[str, str]]:
        counts: Counter[tuple[str, str]] = Counter()
        for function in self.model.functions:
            counts.update({(function.name, kind): n for kind, n in function.counts.items()})
        return counts

    def calls(self) -> dict[str, dict[str, int]]:
        """The runs of each black box: in all, for verification, and those that lacked a value."""
        calls: dict[str, dict[str, int]] = {}
        for key, count in self._counts().items():
            (name, kind), own = key, count - self._at_first[key]
            counts = calls.setdefault(name, {})
            if kind != "lost_runs":
                counts |= {kind: own, f"verification_{kind}": self._verifying[key]}
            elif own:
                counts[kind] = own
        return calls


def guides(state: State, sources: Iterable[Source]) -> dict[Source, GuidesRestarts]:
    """The implicits of those sources that can tell when a restart is needed."""
    implicits = {source: state.implicit(source) for source in sources}
    return {source: x for source, x in implicits.items() if has_role(x, GuidesRestarts)}

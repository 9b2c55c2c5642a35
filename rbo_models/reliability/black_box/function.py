"""A black box as a function, which answers from runs, from local models or from its surrogate."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...scope import current_scope
from .boundary import Boundary, Outputs
from .derivatives.differences import Differences
from .derivatives.expansion import OutputExpansion, Request
from .derivatives.local_models import LocalModels
from .runs.runner import PointFunction, Runner

if TYPE_CHECKING:
    from .surrogate.surrogate import Surrogate


@dataclass
class Mode:
    """How the black boxes of the running computation answer."""

    uses_local_models: bool = False
    keeps_surrogates: bool = False
    """Whether a search leaves the surrogates as they are, since a solve refines them itself."""
    avoids_surrogates: bool = False
    held_points: list[Any] | None = None
    """If it is a list, a program adds each point at which it evaluates a limit state."""


def current_mode() -> Mode:
    return current_scope().part(Mode, Mode)


@contextmanager
def in_mode(**changes: Any) -> Iterator[Mode]:
    mode = current_mode()
    before = dict(vars(mode))
    vars(mode).update(changes)
    try:
        yield mode
    finally:
        vars(mode).update(before)


class BlackBoxFunction:
    """`undefined` is what a run without a value means: "failure", "safe", or None if the user has
    not said.
    """

    def __init__(
        self,
        evaluator: PointFunction,
        step: float,
        undefined: str | None = None,
        surrogate: Surrogate | None = None,
    ) -> None:
        self.evaluator, self.signature = evaluator, evaluator.signature
        self.name, self.step, self.undefined = self.signature.name, step, undefined
        self._surrogate = surrogate
        self._boundaries: dict[tuple[Outputs, int, int], BlackBoxFunction] = {}

    @property
    def counts(self) -> Mapping[str, int]:
        return self.evaluator.counts if isinstance(self.evaluator, Runner) else {}

    @property
    def surrogate(self) -> Surrogate | None:
        """The surrogate, unless there is none or it is not in use."""
        own = self._surrogate
        if own is None or own.why_given_up or current_mode().avoids_surrogates:
            return None
        return own

    @property
    def why_no_surrogate(self) -> str | None:
        return self._surrogate.why_given_up if self._surrogate else None

    @property
    def tolerance(self) -> float:
        """How exactly a design point can be found if there is no noise."""
        return 1e-6 if self.surrogate else max(1e-7, self.step**2)

    @property
    def differences(self) -> Differences:
        return current_scope().part(
            (Differences, self), lambda: Differences(self.evaluator, self.step)
        )

    @property
    def local_models(self) -> LocalModels:
        return current_scope().part((LocalModels, self), lambda: LocalModels(self.differences))

    def boundary(self, outputs: Outputs, argument: int, direction: int) -> BlackBoxFunction:
        """The distance to the runs without a value, as a black box. See `Boundary`."""
        key = outputs, argument, direction
        function = BlackBoxFunction(Boundary(self.evaluator, *key), self.step, "safe")
        return self._boundaries.setdefault(key, function)

    def values(self, points: np.ndarray, output: int) -> np.ndarray:
        """The values for formulas. An infinity of unknown meaning is passed on as it is."""
        if (surrogate := self.fitted_surrogate()) is not None:
            return surrogate.process(output).mean(points)
        if self.undefined is None and isinstance(self.evaluator, Runner):
            return self.evaluator.returned_values(points)[:, output]
        return self.evaluator.values(points)[:, output]

    def expand(self, request: Request) -> OutputExpansion:
        if (surrogate := self.fitted_surrogate()) is not None:
            return surrogate.process(request.output).expand(request)
        if current_mode().uses_local_models:
            return self.local_models.expand(request)
        return self.differences.expand(request)

    def fitted_surrogate(self) -> Surrogate | None:
        if self.surrogate is not None:
            self.surrogate.begin()  # which may give it up
        return self.surrogate

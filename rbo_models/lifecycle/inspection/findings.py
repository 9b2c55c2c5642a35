"""What is known about the existing structure. It does not hold for a repaired or a rebuilt one."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...algebra.expression import Expression
from ...algebra.state import State, evaluate
from ...algebra.variables import UVariable
from ...reliability.event import Event, FaultTree, conditional_in, modes_of
from ...reliability.sampling.projection import Projection
from ..policies.condition import Finding


class Findings:
    """The evidence of all these events together. `ages` are those of the inspections in it."""

    def __init__(self, events: Sequence[Event]) -> None:
        conditionals = [x for x in map(conditional_in, events) if x is not None]
        self.evidence = list(dict.fromkeys(x.evidence for x in conditionals))
        self.observed = [x.observed for x in self.evidence if x.observed is not None]
        self.measurements = list(dict.fromkeys(y for x in self.evidence for y in x.measurements))
        modes = [mode for evidence in self.evidence for mode in evidence.modes]
        self.formulas = [mode.g for mode in modes]
        self.ages = [mode.age for mode in modes if isinstance(mode, Finding)]


class Conditioning:
    """The findings at one design, for rows of the `variables`."""

    def __init__(self, findings: Findings, variables: Sequence[UVariable], state: State) -> None:
        self._findings, self._variables, self._state = findings, variables, state
        self._projection = Projection.of(findings.measurements, variables, state)

    def __call__(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows moved onto the measurements, their log-likelihoods, and margins that are zero
        or less where all that was observed has occurred.
        """
        u, likelihoods = self._projection.moved(u, self._state)
        known: dict[Expression, Any] = dict(zip(self._variables, u.T, strict=True))
        margins = np.full(len(u), -np.inf)
        for event in self._findings.observed:
            rows = np.array(evaluate([mode.g for mode in modes_of(event)], known, self._state))
            margins = np.maximum(margins, FaultTree(event).margin(np.fmax(rows, -np.inf)))
        return u, likelihoods, margins

"""Samples of the prior distribution, turned into weighted samples of the posterior."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...algebra.expression import Expression
from ...algebra.state import State
from ...algebra.variables import UVariable
from ..black_box.margins import MarginFormulas
from ..event import FaultTree, modes_of
from ..evidence import Evidence
from ..sampling.projection import Projection


class Likelihood:
    """The likelihood of the evidence at one design. The `u_variables` must include its own."""

    def __init__(self, evidence: Evidence, u_variables: Sequence[UVariable], state: State) -> None:
        self._observed, self._u_variables, self._state = evidence.observed, u_variables, state
        self._projection = Projection.of(evidence.measurements, u_variables, state)

    def free(self, u: np.ndarray) -> np.ndarray:
        """The rows without their parts that the measurements decide, on which nothing depends."""
        normals = self._projection.normals
        return u - u @ normals.T @ normals

    def moved(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows on the measurements, and their log-likelihoods."""
        u, logs = self._projection.moved(u, self._state)
        if self._observed is None:
            return u, logs
        known: dict[Expression, np.ndarray] = dict(zip(self._u_variables, u.T, strict=True))
        margins = MarginFormulas([x.g for x in modes_of(self._observed)]).values(known, self._state)
        return u, np.where(FaultTree(self._observed).fails(np.array(margins) <= 0), logs, -np.inf)

"""Samples of the prior distribution, turned into samples of the posterior."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...algebra.expression import Expression
from ...algebra.graph import equivalence_classes
from ...algebra.special import from_scipy
from ...algebra.state import State
from ...algebra.variables import UVariable
from ...errors import ModelError
from ..black_box.margins import MarginFormulas
from ..event import FaultTree, modes_of
from ..evidence import Evidence
from ..sampling.projection import Projection

_POOL = 10  # samples for each one that is picked by the likelihood of a measurement


class Likelihood:
    """All the `evidence` together at one design. The `u_variables` must include its own."""

    def __init__(
        self, evidence: Sequence[Evidence], u_variables: Sequence[UVariable], state: State
    ) -> None:
        self._observed = [x.observed for x in evidence if x.observed is not None]
        stated = [y for x in evidence for y in x.measurements]
        classes = equivalence_classes([x.g for x in stated], {})
        self._measurements = list({classes[x.g]: x for x in stated}.values())
        self._u_variables, self._state = u_variables, state
        self._projection = Projection.of(self._measurements, u_variables, state)
        centre = self._projection.centre
        for own in (x for x in evidence if x.measurements):
            unusual = float(from_scipy("chdtrc")(len(self._measurements), centre @ centre))
            if not own.depends_on_design and (refusal := own.refusal(unusual)):
                raise ModelError(refusal)

    def __call__(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows moved onto the measurements, their log-likelihoods, and margins that are zero
        or less where all that was observed has occurred.
        """
        u, logs = self._projection.moved(u, self._state)
        known: dict[Expression, np.ndarray] = dict(zip(self._u_variables, u.T, strict=True))
        margins = np.full(len(u), -np.inf)
        for event in self._observed:
            rows = MarginFormulas([mode.g for mode in modes_of(event)]).values(known, self._state)
            margins = np.maximum(margins, np.fmin(FaultTree(event).margin(np.array(rows)), np.inf))
        return u, logs, margins

    def weighted(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The moved rows, and the logarithms of their weights in the posterior."""
        u, logs, margins = self(u)
        return u, np.where(margins <= 0, logs, -np.inf)

    def free(self, u: np.ndarray) -> np.ndarray:
        """The rows without their parts that the measurements decide, on which nothing depends."""
        normals = self._projection.normals
        return u - u @ normals.T @ normals

    def drawn(self, tries: int, random: np.random.Generator) -> np.ndarray:
        """Rows of equal weight from the posterior: those of the tries that meet the evidence."""
        size = tries * (_POOL if self._measurements else 1)
        u, logs, margins = self(random.standard_normal((size, len(self._u_variables))))
        if self._measurements:
            chances = np.exp(logs - logs.max())
            rows = random.choice(size, tries, p=chances / chances.sum())
            u, margins = u[rows], margins[rows]
        return u[margins <= 0]

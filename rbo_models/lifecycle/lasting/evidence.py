"""The weights that evidence gives to sampled structures."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ...algebra.expression import Expression
from ...algebra.special import from_scipy
from ...algebra.state import State
from ...algebra.variables import UVariable
from ...reliability.evidence import Evidence
from ...reliability.updating.likelihood import Likelihood
from .lattices import lattices_around

_POINTS = 2**16  # for the mean likelihood, which needs no history of loads


class PosteriorWeights:
    """`likeliest` are the points of the `lasting` variables that explain the evidence best."""

    def __init__(
        self,
        evidence: Evidence,
        lasting: Sequence[UVariable],
        likeliest: Sequence[Mapping[Expression, float]],
        state: State,
    ) -> None:
        self.lasting, self._likelihood = lasting, Likelihood([evidence], lasting, state)
        own = set(evidence.u_variables)
        centres = np.array(
            [[point[x] if x in own else 0.0 for x in lasting] for point in likeliest]
        )
        u, weights = lattices_around(self._likelihood.free(centres), _POINTS, seed=0)
        logs = self._likelihood.weighted(u.reshape(weights.size, -1))[1]
        self._log_mean = from_scipy("logsumexp")(logs + np.log(weights.ravel() / weights.size))

    def around(self, centres: np.ndarray, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """As `lattices_around`, for the posterior distribution."""
        u, weights = lattices_around(self._likelihood.free(centres), count, seed)
        moved, logs = self._likelihood.weighted(u.reshape(weights.size, -1))
        return moved.reshape(u.shape), weights * np.exp(logs - self._log_mean).reshape(
            weights.shape
        )

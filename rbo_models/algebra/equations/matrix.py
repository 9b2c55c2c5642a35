"""A sparse square matrix whose entries are combinations of terms."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import casadi
import numpy as np

from ...errors import ModelError
from ..checkpoint import checkpoint
from .band import Band, BandFactors, Factors
from .cholesky import CholeskyFactors, are_symmetric
from .terms import Combinations

_BATCH_NUMBERS = 150_000  # larger batches no longer fit the processor's cache
_ILL_CONDITIONED = 1e9

T = TypeVar("T")


class LastCall(Generic[T]):
    """Keeps the result for the last array that was asked for. It is not pickled."""

    def __init__(self) -> None:
        self._last: tuple[np.ndarray, T] | None = None

    def get(self, array: np.ndarray, compute: Callable[[np.ndarray], T]) -> T:
        last = self._last
        if last is None or not np.array_equal(last[0], array):
            last = self._last = array, compute(array)
        return last[1]

    def __reduce__(self) -> tuple[Any, ...]:
        return LastCall, ()


@dataclass(frozen=True)
class Wording:
    """The words that error messages use for a system.

    `singular` has a place `{}` for one of the `unknowns`.
    """

    name: str
    singular: str
    unknowns: Sequence[str]


class Matrix:
    """A matrix of terms. It keeps its last factorization, which all its right sides share.

    `typical` has a column of terms for each of a few usual points. The matrix is refused if it is
    singular at all of them.
    """

    def __init__(
        self, band: Band, entries: Combinations, wording: Wording, typical: np.ndarray
    ) -> None:
        self.band, self.entries, self.wording = band, entries, wording
        self._factors: LastCall[Factors] = LastCall()
        trials = entries.numeric(typical)
        factors = BandFactors(band, trials, examine=True)
        if factors.is_singular.all():
            raise ModelError(self._singularity(factors))
        is_regular = np.isfinite(factors.conditions) & ~factors.is_singular
        self.condition = float(min(factors.conditions[is_regular], default=1.0))
        """An estimate of the condition number at the usual points, after scaling."""
        # Formulas that are equal may be written differently, so the values count as well.
        self._is_known_symmetric = entries.is_unchanged_by(band.mirrored)
        self._seems_symmetric = are_symmetric(band, trials[is_regular]).all()
        self.is_positive_definite = bool(
            is_regular.any()
            and self._is_known_symmetric
            and not CholeskyFactors(band, trials[is_regular]).signatures.any()
        )
        """Whether it is symmetric everywhere, and positive definite at the usual points."""

    @property
    def batch_size(self) -> int:
        """How many matrices are factorized at once."""
        return max(1, _BATCH_NUMBERS // self.band.storage)

    def factorize(self, entries: np.ndarray) -> Factors:
        checkpoint()
        return self._factors.get(entries, self._factorized)

    def _factorized(self, entries: np.ndarray) -> Factors:
        if self._is_known_symmetric or self._seems_symmetric:
            return CholeskyFactors(self.band, entries, self._is_known_symmetric)
        return BandFactors(self.band, entries)

    def singularity(self, terms: np.ndarray) -> str | None:
        """The message for a user, if the matrix is singular for one column of terms."""
        factors = BandFactors(self.band, self.entries.numeric(terms))
        return self._singularity(factors) if factors.is_singular[0] else None

    def ill_conditioning(self, condition: float) -> str | None:
        """The message for a user, if that condition number is too high."""
        if not condition > _ILL_CONDITIONED:
            return None
        return (
            f"The matrix of {self.wording.name} is ill-conditioned: its condition number is about "
            f"{condition:.0e}, so rounding may keep a solve from reaching its accuracy. Use less "
            "extreme ratios of stiffness, or fewer and longer elements."
        )

    def _singularity(self, factors: BandFactors) -> str:
        return self.wording.singular.format(self.wording.unknowns[factors.undetermined(0)])

    def filled(self, entries: casadi.SX) -> casadi.SX:
        """As a sparse matrix of CasADi."""
        band = self.band
        transposed = casadi.Sparsity.triplet(
            band.size, band.size, band.columns.tolist(), band.rows.tolist()
        )
        return casadi.SX(transposed, entries).T

"""A limit state function with kinks, seen as the smooth margins that it is made of.

A piece takes one side of every kink, and is smooth. A branch takes one side of some kinks, and
leaves the others open. Both are arrays with an entry for each kink.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..function.batch import dot, unit
from ..function.template import Precision, Template

FIRST, SECOND, OPEN = 1, -1, 0

_SHUT = -1e200
_OTHER_SIDE = np.array([SECOND, FIRST])


def gates(pieces: np.ndarray) -> np.ndarray:
    """The further deterministic inputs of `Template.gated`, for each row of pieces or branches."""
    return _SHUT * (pieces[:, :, None] == _OTHER_SIDE).reshape(len(pieces), -1)


class MarginExpansion(NamedTuple):
    """Some margins near one point.

    Each one's value and Hessian are divided by its `gradient_norm`.
    """

    offsets: np.ndarray
    gradient_norms: np.ndarray
    normals: np.ndarray
    scaled_hessians: np.ndarray

    def rows(self, index: np.ndarray) -> MarginExpansion:
        return MarginExpansion(*[array[index] for array in self])


@dataclass(frozen=True, eq=False)
class Margins:
    """The pieces of one `branch` of g, times `origin_sign`, which is the sign of g at
    the origin.
    """

    template: Template
    deterministic: np.ndarray
    origin_sign: float
    branch: np.ndarray

    @classmethod
    def of(cls, template: Template, deterministic: np.ndarray, origin_sign: float) -> Margins:
        return cls(template, deterministic, origin_sign, np.full(template.kink_count, OPEN))

    def may_act(self, in_parallel: bool) -> bool:
        """Whether modes of g may act so. If the origin fails, series and parallel trade places."""
        sense = self.origin_sign if in_parallel else -self.origin_sign
        return bool(self.template.senses(self.deterministic) - {-sense})

    def _rows(self, u: np.ndarray, pieces: np.ndarray) -> np.ndarray:
        given = np.concatenate([u, self.deterministic])
        rows = np.empty((len(pieces), len(given) + 2 * pieces.shape[1]))
        rows[:, : len(given)], rows[:, len(given) :] = given, gates(pieces)
        return rows

    def values(self, u: np.ndarray, pieces: np.ndarray) -> tuple[float, np.ndarray]:
        """The value of the branch, and the values of its pieces."""
        rows = self._rows(u, np.concatenate([self.branch[None], pieces]))
        values = self.origin_sign * self.template.gated.values(rows)[0][:, 0]
        return float(values[0]), values[1:]

    def tolerance(self, u: np.ndarray) -> float:
        """How exactly a corner near `u` can be found."""
        row = np.concatenate([u, self.deterministic])[None]
        noise = self.template.errors(row, Precision.NEARBY)[0]
        return max(self.template.tolerance, 3 * float(noise[0] + noise[1]))

    def value(self, u: np.ndarray) -> float:
        return self.values(u, np.empty((0, len(self.branch))))[0]

    def expansion(self, u: np.ndarray, pieces: np.ndarray, exact: bool = False) -> MarginExpansion:
        gated = self.template.gated
        function = gated.second_order_to(Precision.EXACT if exact else Precision.NEARBY)
        values, gradients, hessians = function(self._rows(u, pieces))
        normals = unit(gradients)
        gradient_norms = dot(gradients, normals)
        factors = self.origin_sign / gradient_norms
        scaled_hessians = factors[:, None, None] * hessians.reshape(-1, len(u), len(u))
        return MarginExpansion(
            factors * values[:, 0], gradient_norms, self.origin_sign * normals, scaled_hessians
        )

    def pieces_at(self, u: np.ndarray, branches: np.ndarray) -> np.ndarray:
        """For each of the branches, its piece that counts at `u`."""
        sides = self.template.gated.side_values(self._rows(u, branches))
        takes_first = (sides[:, ::2] >= sides[:, 1::2]) | np.isnan(sides[:, 1::2])
        return np.where(branches == OPEN, np.where(takes_first, FIRST, SECOND), branches)

    def piece_at(self, u: np.ndarray) -> np.ndarray:
        return self.pieces_at(u, self.branch[None])

    def effects(self, u: np.ndarray, pieces: np.ndarray) -> np.ndarray:
        """The derivative of each piece by the side that it takes of each kink.

        It is positive where the modes of a kink act in parallel, negative where they act in
        series, and zero where the piece does not depend on the kink.
        """
        count = len(pieces)
        rows = np.hstack(
            [np.tile(u, (count, 1)), gates(pieces), np.tile(self.deterministic, (count, 1))]
        )
        by_gates = self.template.by_gates.first_order(rows)[1][:, len(u) :]
        return self.origin_sign * np.nan_to_num(by_gates[:, ::2] + by_gates[:, 1::2])

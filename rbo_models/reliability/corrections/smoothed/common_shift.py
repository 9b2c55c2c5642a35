"""How the model follows an intersection whose members move by different amounts.

The samples lie along the way on which all members move together. Beside it there are none, so a
solver would find designs there that only seem safe. The members' own shifts are therefore replaced
by the common shift that has the same effect to first order. For plane limit states that errs on the
safe side, since the logarithm of the probability is concave in their shifts (Prékopa 1973).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ....algebra.expression import Expression
from ....numerics.floors import TINY
from ...gates import LogicGate, pieces_of


def member_signs(gate: LogicGate, formulas: Sequence[Expression]) -> np.ndarray:
    """A column for each member: the way in which each formula moves when its margin rises."""
    signs = np.zeros((len(formulas), len(gate.members)))
    rows = {g: row for row, g in enumerate(formulas)}
    for place, member in enumerate(gate.members):
        for piece in pieces_of(member):
            if not signs[row := rows[piece.g]].any():
                signs[row, place] = -1.0 if piece.is_negated else 1.0
    return signs


def offset_matrix(signs: np.ndarray, units: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The matrix from the mean change of each formula to the offset of each member's margin.

    `slopes` are the derivatives of the probability by those offsets. The levels have moved all
    formulas together, each in its own `units`.
    """
    shifts = signs.T / units / np.fmax(np.count_nonzero(signs, axis=0), 1)[:, None]
    weights = np.fmax(-slopes, 0.0) + TINY
    return weights / weights.sum() @ shifts - shifts

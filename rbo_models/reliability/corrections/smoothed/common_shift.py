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
from ...sampling.gates import Gate, pieces_of


def offset_matrix(
    gate: Gate, formulas: Sequence[Expression], scales: np.ndarray, slopes: np.ndarray
) -> np.ndarray:
    """The matrix from the mean change of each formula to the offset that is added to it.

    `slopes` are the derivatives of the probability by those offsets, and `scales` are the units in
    which the levels have moved the formulas together.
    """
    # A column for each member: the changes of the formulas when its margin rises by one.
    rises = np.zeros((len(formulas), len(gate.members)))
    rows = {g: row for row, g in enumerate(formulas)}
    for place, member in enumerate(gate.members):
        for piece in pieces_of(member):
            if not rises[row := rows[piece.g]].any():
                rises[row, place] = -scales[row] if piece.is_negated else scales[row]
    shifts = np.sign(rises).T / scales / np.fmax(np.count_nonzero(rises, axis=0), 1)[:, None]
    weights = np.fmax(-slopes @ rises, 0.0) + 1e-300
    return rises @ (weights / weights.sum() @ shifts - shifts)

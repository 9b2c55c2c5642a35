"""By how much the errors of sampling alone can change the cost of an optimum."""

from __future__ import annotations

import numpy as np

from ...algebra.expression import Expression
from ...reliability.corrections.correction import Correction
from ..verification.verification import Values, Verification

_DEVIATIONS = 4.0  # of one estimate, which makes about three of the difference of two


def sampling_errors(verification: Verification) -> dict[Expression, float]:
    """The standard deviation of each sampled shift of an index."""
    corrections = [x for x in verification.model.sources if isinstance(x, Correction)]
    errors = {x.shift: verification.state.implicit(x).measured.error for x in corrections}
    return {shift: error for shift, error in errors.items() if error}


def sampling_noise(verification: Verification) -> float:
    """Two optima whose costs differ by less may be the same one, sampled twice.

    Taking the cheaper of them would favour the one whose probability was underestimated.
    """
    model, state = verification.model, verification.state
    errors = sampling_errors(verification)
    shifts = {shift: state.value(shift) - _DEVIATIONS * error for shift, error in errors.items()}
    if not shifts or verification.optimality is None:
        return 0.0
    known = model.sphere_points(state).estimates()
    here, there = (Values(model, state, {**known, **x}) for x in ({}, shifts))
    with np.errstate(invalid="ignore"):
        changes = np.nan_to_num(np.abs(there.margins - here.margins), posinf=0)
    return abs(there.cost - here.cost) + float(np.abs(verification.multipliers) @ changes)

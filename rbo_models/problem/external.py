"""The verification of a solution that another solver has found for an exported NL file."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

import numpy as np

from ..errors import ModelError
from ..export.nl import SolutionFile
from ..export.program import FlatProgram
from .formulation.linearization import Linearization
from .loop.analyzer import Analyzer
from .loop.attempt import assess
from .loop.outcome import Outcome


def verify_solution(
    analyzer: Analyzer, exported: Linearization, flat: FlatProgram, path: Path
) -> Outcome:
    """The outcome of a stored solution. `flat` is the program that `exported` gives.

    If the solution does not fit that program, its designs alone are verified: the design points and
    grids of an export can differ from one release to the next.
    """
    solution, whole = SolutionFile(flat, path), None
    if solution.mismatch is None:
        x = np.clip(solution.variables(), exported.lower, exported.upper)
        whole = assess(analyzer, "external", str(path), exported.assembly.adopt(exported.state, x))
        if whole.is_optimal:
            return whole
    for design in solution.designs():
        # A guess at the places of the designs may hit values at which the model is not valid.
        with suppress(ModelError):
            state = analyzer.model.moved(exported.state, design)
            if (outcome := assess(analyzer, "external", str(path), state)).is_optimal:
                return outcome
    if whole is None:
        raise ModelError(solution.mismatch)
    return whole

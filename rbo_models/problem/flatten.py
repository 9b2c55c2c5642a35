"""The program at a verdict, as the one function in the user's units that exports start from."""

from __future__ import annotations

import casadi
import numpy as np

from ..export.program import FlatProgram
from .verdict import Verdict


def flatten(verdict: Verdict) -> FlatProgram:
    at, statement = verdict.at, verdict.model.statement
    assembly = at.assembly
    x = casadi.SX.sym("x", len(at.x))
    cost, rows = assembly.functions.values(x, at.parameters)
    objective = statement.sign * cost
    if statement.is_logarithmic:
        objective = casadi.exp(objective)
    row_upper = np.zeros(len(at.rows))
    row_upper[: at.limits][~at.is_equation] = np.inf
    implicits = [verdict.state.implicit(source) for source in verdict.model.sources]
    return FlatProgram(
        casadi.Function("program", [x], [objective, rows]),
        verdict.model.maximize,
        at.x,
        at.lower,
        at.upper,
        np.zeros(len(at.rows)),
        row_upper,
        assembly.variable_names,
        [str(row.constraint) for row in statement.rows] + assembly.own_row_names,
        len(assembly.designs),
        [text for implicit in implicits for text in implicit.frozen()],
    )

"""The program at a verified design, as one function in the user's units, from which all exports
start.
"""

from __future__ import annotations

import casadi
import numpy as np

from ..export.program import FlatProgram
from .formulation.linearization import Linearization
from .verification.verification import Verification


def flatten(verification: Verification) -> FlatProgram:
    at, canonical = verification.at, verification.model.canonical
    assembly = at.assembly
    x = casadi.SX.sym("x", len(at.x))
    cost, rows = assembly.functions.formulas(x, at.parameters)
    objective = canonical.sign * cost
    if canonical.is_logarithmic:
        objective = casadi.exp(objective)
    row_upper = np.zeros(len(at.rows))
    row_upper[: at.limits][~at.is_equation] = np.inf
    implicits = [verification.state.implicit(source) for source in verification.model.sources]
    frozen = [text for implicit in implicits for text in implicit.frozen()]
    frozen += [
        f"the black box '{x.name}', as the mean of its surrogate, which runs confirm only near "
        "this design"
        for x in verification.model.surrogates
    ]
    frozen += [
        f"the constraint '{row.constraint}', which no small change of the design affects"
        for index, row in enumerate(canonical.rows)
        if rows[index].is_constant()
    ]
    return FlatProgram(
        casadi.Function("program", [x], [objective, rows * _magnifications(at)]),
        verification.model.maximize,
        at.x,
        at.lower,
        at.upper,
        np.zeros(len(at.rows)),
        row_upper,
        assembly.variable_names,
        [str(row.constraint) for row in canonical.rows] + assembly.own_row_names,
        len(assembly.designs),
        frozen,
    )


def _magnifications(at: Linearization) -> np.ndarray:
    """Powers of ten for the limits with small terms, since solvers' tolerances are absolute."""
    sizes = np.fmax(at.jacobian.row_sums(np.abs(at.x)), np.abs(at.rows))
    is_small = (sizes > 1e-100) & (sizes < 1) & (np.arange(len(sizes)) < at.limits)
    return 10.0 ** -np.floor(np.log10(np.where(is_small, sizes, 1.0)))

"""The program in CasADi's own terms."""

from __future__ import annotations

from dataclasses import dataclass

import casadi
import numpy as np

from .names import distinct_lines
from .program import FlatProgram


@dataclass(frozen=True)
class CasadiProgram:
    """What `casadi.nlpsol` needs: `nlpsol("solver", "ipopt", program.nlp)(**program.arguments)`.

    `nlp` holds the SX columns `x`, `f` and `g`, and `arguments` the start and the limits. CasADi
    minimizes, so `f` is minus `objective` when the problem maximizes. `variables` maps names to
    the entries of `x`, the designs first. `frozen` says what is held at fixed values.
    """

    nlp: dict[str, casadi.SX]
    arguments: dict[str, np.ndarray]
    objective: casadi.SX
    maximize: bool
    variables: dict[str, casadi.SX]
    row_names: tuple[str, ...]
    frozen: tuple[str, ...]


def to_casadi(flat: FlatProgram) -> CasadiProgram:
    variables = {name: casadi.SX.sym(name) for name in distinct_lines(flat.variable_names)}
    x = casadi.vertcat(casadi.SX(0, 1), *variables.values())
    objective, rows = map(casadi.densify, flat.function.call([x]))
    arguments = {
        "x0": flat.start,
        "lbx": flat.lower,
        "ubx": flat.upper,
        "lbg": flat.row_lower,
        "ubg": flat.row_upper,
    }
    return CasadiProgram(
        nlp={"x": x, "f": -objective if flat.maximize else objective, "g": rows},
        arguments={name: np.array(values) for name, values in arguments.items()},
        objective=objective,
        maximize=flat.maximize,
        variables=variables,
        row_names=tuple(distinct_lines(flat.row_names)),
        frozen=tuple(flat.frozen),
    )

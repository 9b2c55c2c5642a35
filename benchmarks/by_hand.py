"""The same programs, written by hand in CasADi: no search for a start, and no verification."""

import math
from typing import Any

import casadi
import numpy as np
from statements import STATEMENTS, frame_cost, number

_QUIET = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-9}}


def _lognormal(mean: Any, cov: float, u: Any) -> Any:
    square = math.log1p(cov**2)
    return mean * casadi.exp(math.sqrt(square) * u - square / 2)


def _conditions(g: Any, u: Any, beta: Any, scale: float) -> Any:
    gradient = casadi.gradient(g, u)
    return casadi.vertcat(g / scale, u + beta * gradient / casadi.norm_2(gradient))


def frame() -> float:
    statement = STATEMENTS["two-bay-frame"]
    design = {name: casadi.SX.sym(name) for name in statement.bounds}
    unknowns, rows, betas, start = list(design.values()), [], {}, [42.5, 42.5]
    for name, text in statement.limit_states.items():
        names = statement.variables_of(name)
        u, betas[name] = casadi.SX.sym("u", len(names)), casadi.SX.sym("beta")
        values = {}
        for place, variable in enumerate(names):
            family, mean, std = statement.random[variable]
            if family == "normal":
                values[variable] = mean + std * u[place]
            else:
                values[variable] = _lognormal(design[mean], 0.1, u[place])
        rows.append(_conditions(number(text, values), u, betas[name], 20))
        unknowns += [u, betas[name]]
        start += [0] * len(names) + [4]
    (cost,) = frame_cost(design, betas, lambda x: (1 - casadi.erf(x / 2**0.5)) / 2, casadi.exp)
    program = {"x": casadi.vcat(unknowns), "f": cost, "g": casadi.vcat(rows)}
    free = np.full(len(start) - 2, np.inf)
    solver = casadi.nlpsol("frame", "ipopt", program, _QUIET)
    return float(solver(x0=start, lbx=[5, 5, *-free], ubx=[80, 80, *free], lbg=0, ubg=0)["f"])


def members(loads: np.ndarray, target: float) -> float:
    """One block of conditions in SX, mapped over the members in MX."""
    own, load = casadi.SX.sym("own", 7), casadi.SX.sym("load")
    area, u, beta = own[0], own[1:6], own[6]
    effect = _lognormal(1, 0.1, u[1]) * (1 + 0.1 * u[2] + _lognormal(load, 0.3, u[3]) + 0.2 * u[4])
    g = area * _lognormal(1, 0.1, u[0]) - effect
    block = casadi.Function("block", [own, load], [_conditions(g, u, beta, 1)])
    count = len(loads)
    x = casadi.MX.sym("x", 7, count)
    rows = casadi.vec(block.map(count)(x, loads[None]))
    program = {"x": casadi.vec(x), "f": casadi.sum2(x[0, :]), "g": rows}
    found = casadi.nlpsol("members", "ipopt", program, _QUIET)(
        x0=np.tile([10.5, 0, 0, 0, 0, 0, target], count),
        lbx=np.tile([1, *[-np.inf] * 5, target], count),
        ubx=np.tile([20, *[np.inf] * 6], count),
        lbg=0,
        ubg=0,
    )
    return float(found["f"])

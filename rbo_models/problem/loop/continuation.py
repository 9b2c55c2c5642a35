"""From the optimum of other parameter values to the new one, by Newton's method.

It keeps the constraints and bounds that were active, and gives up as soon as that seems wrong.
"""

from __future__ import annotations

import numpy as np

from ...algebra.kernel import run_once
from ...algebra.linear import Sparse
from ...solvers.buffered import dense
from ...solvers.monitor import Monitor
from ...solvers.nlp import Settings, Solution
from ..formulation.linearization import Linearization

_MOST_VARIABLES = 200
_MOST_STEPS = 8
_LONGEST = 0.5  # a longer step, in units of the variables' sizes, might leave the basin


def continued(at: Linearization, multipliers: np.ndarray, settings: Settings) -> Solution | None:
    """The solution by Newton's method.

    `multipliers` are those of the old optimum, and the solution's have the same sign.
    """
    if len(at.x) > _MOST_VARIABLES or at.assembly.opaque or len(multipliers) != len(at.rows):
        return None
    sizes = at.sizes(at.model.sizes(at.x[: len(at.model.designs)]))
    sizes[at.free :] = 4.0
    is_limit = np.zeros(len(at.rows), dtype=bool)
    is_limit[: at.limits] = ~at.is_equation
    active, loose = ~is_limit | (multipliers > 0), (at.lower < at.x) & (at.x < at.upper)
    x, multipliers = at.x.copy(), multipliers * active
    with Monitor(settings) as monitor, np.errstate(all="ignore"):
        for count in range(1, _MOST_STEPS + 1):
            cost, rows, gradient, jacobian, hessian = _derivatives(at, x, multipliers)
            if not monitor.proceed(cost, np.abs(rows[active]).max(initial=0.0)):
                return None
            normals = jacobian[active][:, loose]
            corner = np.zeros((len(normals),) * 2)
            matrix = np.block([[hessian[loose][:, loose], -normals.T], [normals, corner]])
            try:
                found = np.linalg.solve(matrix, -np.concatenate([gradient[loose], rows[active]]))
            except np.linalg.LinAlgError:
                return None
            step, multipliers[active] = np.split(found, [normals.shape[1]])
            x[loose] += step
            length = np.abs(step / sizes[loose]).max(initial=0.0)
            if not (length < _LONGEST and np.all((at.lower <= x) & (x <= at.upper))):
                return None
            if length < 1e-6:
                holds = np.all(rows[~active] > 0) and np.all(multipliers[is_limit] >= 0)
                return monitor.solution("converged", "", x, multipliers, count) if holds else None
    return None


def _derivatives(
    at: Linearization, x: np.ndarray, multipliers: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    first, second = at.assembly.functions.jacobian, at.assembly.functions.hessian
    cost, rows, gradient, nonzeros = run_once(first, x, at.parameters)
    (curvatures,) = run_once(second, x, at.parameters, np.ones(1), -multipliers)
    jacobian = dense(Sparse(first.sparsity_out(3), nonzeros).matrix)
    upper = dense(Sparse(second.sparsity_out(0), curvatures).matrix)
    return cost[0], rows, gradient, jacobian, upper + np.triu(upper, 1).T

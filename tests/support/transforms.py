"""A random variable's transform in both of its forms, and exact quantiles to hold them against."""

import casadi
import mpmath
import numpy as np

from rbo_models.algebra.expression import walk
from rbo_models.algebra.program import lower_formulas
from rbo_models.algebra.state import evaluate
from rbo_models.algebra.variables import Input

CORE = np.array([-8, -6.5, -4, -2.2, -0.7, 0, 0.3, 1.5, 3, 5, 7, 8.0])
FAR = np.linspace(-37, 37, 149)


def inputs_of(expression, design):
    return {
        node: (design or {}).get(node.name, getattr(node, "value", None))
        for node in walk([expression])
        if isinstance(node, Input)
    }


def by_numpy(variable, u, design=None):
    return evaluate(
        [variable], {variable.u_variable: np.asarray(u, float)} | inputs_of(variable, design)
    )[0]


def by_casadi(variable, u, design=None, derivatives=0):
    """The values, or with `derivatives` a row for each order from zero on."""
    symbol = casadi.SX.sym("u")
    known = {node: casadi.SX(value) for node, value in inputs_of(variable, design).items()}
    orders = lower_formulas([variable], known | {variable.u_variable: symbol})
    for _ in range(derivatives):
        orders.append(casadi.jacobian(orders[-1], symbol))
    rows = np.array(casadi.Function("f", [symbol], [casadi.vertcat(*orders)])(np.atleast_2d(u)))
    return rows if derivatives else rows[0]


def assert_quantiles(cdf, values, u, scale, tolerance=1e-8):
    """Each true quantile lies within the tolerance, relative to |x| + scale, of its value."""
    with mpmath.workdps(50):
        for x, standard in zip(values, u, strict=True):
            x = mpmath.mpf(float(x))
            margin = tolerance * (abs(x) + scale)
            assert cdf(x - margin) <= mpmath.ncdf(standard) <= cdf(x + margin), (standard, x)


def assert_sound(variable, design=None):
    """Finite and increasing out to the end of the normal tails, with finite derivatives."""
    for values in by_numpy(variable, FAR, design), by_casadi(variable, FAR, design):
        assert np.isfinite(values).all()
        assert (np.diff(values) >= -1e-10 * np.abs(values[1:])).all()
    assert np.isfinite(by_casadi(variable, CORE, design, derivatives=3)).all()

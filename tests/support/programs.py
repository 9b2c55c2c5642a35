"""Plain nonlinear programs with known solutions, for testing the solvers alone."""

from functools import cached_property
from math import inf, pi, sqrt

import casadi
import numpy as np
from casadi import cos, exp, log, sin

from rbo_models.solvers.nlp import Functions, Nlp


def program(formulas, start, lower=-inf, upper=inf):
    """`formulas` maps the variables to the objective, rows >= 0, and rows == 0."""
    x = casadi.SX.sym("x", len(start))
    objective, positive, zero = formulas(*casadi.vertsplit(x))
    rows = casadi.vertcat(casadi.SX(0, 1), *positive, *zero)
    outputs = [casadi.densify(casadi.SX(objective)), casadi.densify(rows)]
    return Nlp(
        Functions(casadi.Function("values", [x, casadi.SX.sym("p", 0)], outputs)),
        np.array(start, dtype=float),
        np.full(len(start), lower, dtype=float),
        np.full(len(start), upper, dtype=float),
        np.zeros(rows.numel()),
        np.array([inf] * len(positive) + [0.0] * len(zero)),
    )


def objective_and_violation(nlp, x):
    objective, rows = nlp.functions.values(x, nlp.parameters)
    return float(objective), nlp.infeasibility(rows.full().ravel())


def rosenbrock(a, b):
    return 100 * (b - a**2) ** 2 + (1 - a) ** 2


def _wood(a, b, c, d):
    coupling = 10.1 * ((b - 1) ** 2 + (d - 1) ** 2) + 19.8 * (b - 1) * (d - 1)
    return rosenbrock(a, b) + 90 * (d - c**2) ** 2 + (1 - c) ** 2 + coupling, [], []


def _hs43(a, b, c, d):
    return (
        a**2 + b**2 + 2 * c**2 + d**2 - 5 * a - 5 * b - 21 * c + 7 * d,
        [
            8 - a**2 - b**2 - c**2 - d**2 - a + b - c + d,
            10 - a**2 - 2 * b**2 - c**2 - 2 * d**2 + a + d,
            5 - 2 * a**2 - b**2 - c**2 - 2 * a + b + d,
        ],
        [],
    )


def _hs74(a, b, c, d):
    return (
        3 * a + 1e-6 * a**3 + 2 * b + 2e-6 / 3 * b**3,
        [d - c + 0.55, c - d + 0.55],
        [
            1000 * sin(-c - 0.25) + 1000 * sin(-d - 0.25) + 894.8 - a,
            1000 * sin(c - 0.25) + 1000 * sin(c - d - 0.25) + 894.8 - b,
            1000 * sin(d - 0.25) + 1000 * sin(d - c - 0.25) + 1294.8,
        ],
    )


def _hs77(a, b, c, d, e):
    return (
        (a - 1) ** 2 + (a - b) ** 2 + (c - 1) ** 2 + (d - 1) ** 4 + (e - 1) ** 6,
        [],
        [a**2 * d + sin(d - e) - 2 * sqrt(2), b + c**4 * d**2 - 8 - sqrt(2)],
    )


def _hs78_rows(a, b, c, d, e):
    return [a**2 + b**2 + c**2 + d**2 + e**2 - 10, b * c - 5 * d * e, a**3 + b**3 + 1]


def _hs100(a, b, c, d, e, f, g):
    first = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6
    return (
        first + 7 * f**2 + g**4 - 4 * f * g - 10 * f - 8 * g,
        [
            127 - 2 * a**2 - 3 * b**4 - c - 4 * d**2 - 5 * e,
            282 - 7 * a - 3 * b - 10 * c**2 - d + e,
            196 - 23 * a - b**2 - 6 * f**2 + 8 * g,
            -4 * a**2 - b**2 + 3 * a * b - 2 * c**2 - 5 * f + 11 * g,
        ],
        [],
    )


def _hs106(a, b, c, d, e, f, g, h):
    return (
        a + b + c,
        [
            1 - 0.0025 * (d + f),
            1 - 0.0025 * (e + g - d),
            1 - 0.01 * (h - e),
            a * f - 833.33252 * d - 100 * a + 83333.333,
            b * g - 1250 * e - b * d + 1250 * d,
            c * h - 1250000 - c * e + 2500 * e,
        ],
        [],
    )


# Hock and Schittkowski (1981), by their numbers: the least objective, and the program.
# fmt: off
HOCK_SCHITTKOWSKI = {
    1: (0, lambda a, b: (rosenbrock(a, b), [], []), [-2, 1], [-inf, -1.5]),
    3: (0, lambda a, b: (b + 1e-5 * (b - a) ** 2, [], []), [10, 1], [-inf, 0]),
    5: (-sqrt(3) / 2 - pi / 3,
        lambda a, b: (sin(a + b) + (a - b) ** 2 - 1.5 * a + 2.5 * b + 1, [], []),
        [0, 0], [-1.5, -3], [4, 3]),
    6: (0, lambda a, b: ((1 - a) ** 2, [], [10 * (b - a**2)]), [-1.2, 1]),
    7: (-sqrt(3), lambda a, b: (log(1 + a**2) - b, [], [(1 + a**2) ** 2 + b**2 - 4]), [2, 2]),
    8: (-1, lambda a, b: (-1, [], [a**2 + b**2 - 25, a * b - 9]), [2, 1]),
    9: (-0.5, lambda a, b: (sin(pi * a / 12) * cos(pi * b / 16), [], [4 * a - 3 * b]), [0, 0]),
    10: (-1, lambda a, b: (a - b, [-3 * a**2 + 2 * a * b - b**2 + 1], []), [-10, 10]),
    11: (-8.498464223, lambda a, b: ((a - 5) ** 2 + b**2 - 25, [b - a**2], []), [4.9, 0.1]),
    12: (-30, lambda a, b: (a**2 / 2 + b**2 - a * b - 7 * a - 7 * b, [25 - 4 * a**2 - b**2], []),
         [0, 0]),
    14: (9 - 2.875 * sqrt(7),
         lambda a, b: ((a - 2) ** 2 + (b - 1) ** 2, [1 - a**2 / 4 - b**2], [a - 2 * b + 1]),
         [2, 2]),
    18: (5, lambda a, b: (0.01 * a**2 + b**2, [a * b - 25, a**2 + b**2 - 25], []),
         [2, 2], [2, 0], 50),
    19: (-6961.81381,
         lambda a, b: ((a - 10) ** 3 + (b - 20) ** 3,
                       [(a - 5) ** 2 + (b - 5) ** 2 - 100, 82.81 - (b - 5) ** 2 - (a - 6) ** 2],
                       []),
         [20.1, 5.84], [13, 0], 100),
    26: (0, lambda a, b, c: ((a - b) ** 2 + (b - c) ** 4, [], [(1 + b**2) * a + c**4 - 3]),
         [-2.6, 2, 2]),
    27: (0.04, lambda a, b, c: (0.01 * (a - 1) ** 2 + (b - a**2) ** 2, [], [a + c**2 + 1]),
         [2, 2, 2]),
    29: (-16 * sqrt(2), lambda a, b, c: (-a * b * c, [48 - a**2 - 2 * b**2 - 4 * c**2], []),
         [1, 1, 1]),
    34: (-log(log(10)), lambda a, b, c: (-a, [b - exp(a), c - exp(b)], []),
         [0, 1.05, 2.9], 0, [100, 100, 10]),
    38: (0, _wood, [-3, -1, -3, -1], -10, 10),
    39: (-1, lambda a, b, c, d: (-a, [], [b - a**3 - c**2, a**2 - b - d**2]), [2, 2, 2, 2]),
    40: (-0.25, lambda a, b, c, d: (-a * b * c * d, [], [a**3 + b**2 - 1, a**2 * d - c, d**2 - b]),
         [0.8] * 4),
    43: (-44, _hs43, [0] * 4),
    64: (6299.842428,
         lambda a, b, c: (5 * a + 50000 / a + 20 * b + 72000 / b + 10 * c + 144000 / c,
                          [1 - 4 / a - 32 / b - 120 / c], []),
         [1, 1, 1], 1e-5),
    65: (0.9535288567,
         lambda a, b, c: ((a - b) ** 2 + (a + b - 10) ** 2 / 9 + (c - 5) ** 2,
                          [48 - a**2 - b**2 - c**2], []),
         [-5, 5, 0], [-4.5, -4.5, -5], [4.5, 4.5, 5]),
    71: (17.0140173,
         lambda a, b, c, d: (a * d * (a + b + c) + c, [a * b * c * d - 25],
                             [a**2 + b**2 + c**2 + d**2 - 40]),
         [1, 5, 5, 1], 1, 5),
    74: (5126.4981, _hs74, [0] * 4, [0, 0, -0.55, -0.55], [1200, 1200, 0.55, 0.55]),
    77: (0.24150513, _hs77, [2] * 5),
    78: (-2.91970041, lambda *x: (np.prod(x), [], _hs78_rows(*x)), [-2, 1.5, 2, -1, -1]),
    80: (0.0539498478, lambda *x: (exp(np.prod(x)), [], _hs78_rows(*x)),
         [-2, 2, 2, -1, -1], [-2.3, -2.3, -3.2, -3.2, -3.2], [2.3, 2.3, 3.2, 3.2, 3.2]),
    100: (680.6300573, _hs100, [1, 2, 0, 4, 0, 1, 1]),
    # The book prints 7049.330923, which later work lowered.
    106: (7049.248021, _hs106, [5000, 5000, 5000, 200, 350, 150, 225, 425],
          [100, 1000, 1000] + [10] * 5, [10000] * 3 + [1000] * 5),
}
# fmt: on


def hock_schittkowski(number):
    least, *definition = HOCK_SCHITTKOWSKI[number]
    return program(*definition), least


class BetaPointFunctions(Functions):
    """A program over designs and one beta-point, with the Hessian of g as its curvature."""

    def __init__(self, g, formulas, designs, randoms):
        d, u, beta = casadi.SX.sym("d", designs), casadi.SX.sym("u", randoms), casadi.SX.sym("b")
        slope = casadi.SX.sym("slope", randoms)
        self._x, self._p = casadi.vertcat(d, u, beta), casadi.SX.sym("p", 0)
        self._slope, self._true_slope = slope, casadi.gradient(g(d, u), u)
        alpha = -slope / casadi.norm_2(slope)
        objective, rows = formulas(d, beta, alpha)
        self._all = casadi.vertcat(objective, *rows, g(d, u), u - beta * alpha)
        values = casadi.substitute(self._all, slope, self._true_slope)
        super().__init__(casadi.Function("values", [self._x, self._p], [values[0], values[1:]]))

    @cached_property
    def curvature(self):
        hessian = casadi.densify(casadi.jacobian(self._true_slope, self._x))
        return casadi.Function("curvature", [self._x, self._p], [casadi.vec(hessian)])

    @cached_property
    def frozen_jacobian(self):
        held = casadi.SX.sym("held", self._slope.numel(), self._x.numel())
        total = casadi.jacobian(self._all, self._x) + casadi.jacobian(self._all, self._slope) @ held
        outputs = [self._all[0], self._all[1:], casadi.densify(total[0, :].T), total[1:, :]]
        outputs = casadi.substitute(outputs, [self._slope], [self._true_slope])
        return casadi.Function("frozen", [self._x, self._p, casadi.vec(held)], outputs)


def beta_point_program(g, formulas, design, lower, upper, point):
    """`formulas` maps designs, beta and alpha to the objective and rows >= 0."""
    functions = BetaPointFunctions(g, formulas, len(design), len(point))
    count = len(point) + 1
    rows = functions.values.numel_out(1)
    return Nlp(
        functions,
        np.array([*design, *point, np.linalg.norm(point)]),
        np.array([*lower, *[-inf] * count]),
        np.array([*upper, *[inf] * count]),
        np.zeros(rows),
        np.array([inf] * (rows - count) + [0.0] * count),
        dependent_count=count,
    )

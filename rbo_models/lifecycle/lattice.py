"""The renewal equation on equidistant ages, by the trapezoidal rule for integrals w dF.

Its error goes with the square of the step, which Richardson's extrapolation takes out. The
functions work on arrays and on SX columns alike, except for the two that solve the equation.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import casadi
import numpy as np

from ..algebra.kernel import Kernel
from ..algebra.program import Program


def extrapolated(fine: Any, coarse: Any) -> Any:
    return (4 * fine - coarse) / 3


def rises(values: Any) -> Any:
    return values[1:] - values[:-1]


def middles(values: Any) -> Any:
    return (values[1:] + values[:-1]) / 2


def accumulated(weight: Any, measure: Any) -> Any:
    """The integral of `weight` by `measure`, from the first age to each."""
    steps = middles(weight) * rises(measure)
    if isinstance(steps, np.ndarray):
        return np.cumsum(np.append(0.0, steps))
    return casadi.cumsum(casadi.vertcat(0, steps))


def folded(first: Any, second: Any) -> Any:
    """The sum of products, with one of the two reversed."""
    if isinstance(first, np.ndarray):
        return first @ second[::-1]
    return casadi.dot(first, second[::-1])


def convolved(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """`folded` for the leading entries, of each length."""
    size = 2 * len(first)
    spectrum = np.fft.rfft(first, size) * np.fft.rfft(second[: len(first)], size)
    return np.fft.irfft(spectrum, size)[: len(first)]


def renewals(first: np.ndarray, later: np.ndarray) -> np.ndarray:
    """The H with H(t) = first(t) + the integral of H(t - s) d later(s) from 0 to t."""
    at_once, given, shares = _equation(first, later)
    series = np.append(1.0, np.zeros(len(shares) - 1)) - shares
    inverse = 1 / series[:1]
    while len(inverse) < len(series):
        # Newton's method doubles the number of right coefficients.
        inverse = np.pad(inverse, (0, min(len(inverse), len(series) - len(inverse))))
        inverse = 2 * inverse - convolved(inverse, convolved(inverse, series))
    inverse[0] -= 1  # the term that is left out keeps the digits of a small value
    return at_once + np.append(0.0, given + convolved(given, inverse))


def lower_renewals(program: Program, name: str, first: casadi.SX, later: casadi.SX) -> casadi.SX:
    """`renewals` in a program, with an unknown for each age."""
    at_once, given, shares = _equation(first, later)
    count = given.numel()
    names = [f"{name}.renewals[{step}/{count}]" for step in range(1, count + 1)]
    unknowns = program.solved(names)
    ages, earlier = np.tril_indices(count)
    pairs = casadi.hcat([shares[(ages - earlier).tolist()], unknowns[earlier.tolist()]])
    by_age = casadi.Sparsity.triplet(count, len(ages), ages.tolist(), list(range(len(ages))))
    sums = casadi.mtimes(casadi.DM(by_age, 1.0), program.call(_product(), pairs.T).T)
    program.solved_by(names, unknowns - given - sums)
    return at_once + casadi.vertcat(0, unknowns)


def _equation(first: Any, later: Any) -> tuple[Any, Any, Any]:
    """H(0), and for the rest of H less that: Y = given + the convolution of Y with shares."""
    at_once = first[0] / (1 - later[0])
    steps = rises(later)
    join = np.append if isinstance(steps, np.ndarray) else casadi.vertcat
    shares = join(later[0] + steps[0] / 2, middles(steps))
    return at_once, first[1:] + at_once * (later[1:] - 1), shares


@cache
def _product() -> Kernel:
    pair = casadi.SX.sym("pair", 2)
    return Kernel(pair, pair[0] * pair[1])

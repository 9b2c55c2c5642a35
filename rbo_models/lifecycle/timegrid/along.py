"""Formulas of `time` at many ages at once."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import casadi
import numpy as np

from ...algebra.annotations import Guard
from ...algebra.expression import Apply, Constant, Expression, is_formula, walk
from ...algebra.graph import dependent_formulas
from ...algebra.kernel import Kernel
from ...algebra.program import Program, lower_formulas
from ...algebra.state import State, evaluate
from ...algebra.variables import UVariable, time
from .chebyshev import DERIVATIVE, INTERPOLATE


def values_along(state: State, formulas: Sequence[Expression], ages: np.ndarray) -> np.ndarray:
    """One array like `ages` for each formula."""
    values = np.empty((len(formulas), *np.shape(ages)))
    for index, value in enumerate(evaluate(formulas, {time: ages}, state)):
        values[index] = value
    return values


def lower_along(
    program: Program,
    formulas: Sequence[Expression],
    ages: casadi.SX,
    columns: Mapping[Expression, casadi.SX] | None = None,
) -> list[casadi.SX]:
    """One column like `ages` for each formula, from one kernel that is differentiated once.

    `columns` gives further nodes a value at each age.
    """
    bound = {time: ages, **(columns or {})}
    moving = dependent_formulas(formulas, bound)

    def is_inside(node: Expression) -> bool:
        reads_table = isinstance(node, Apply) and node.operation in (INTERPOLATE, DERIVATIVE)
        return node in moving and node not in bound and not reads_table

    inputs = [
        node
        for node in walk(formulas, is_inside)
        if not is_inside(node) and not isinstance(node, Constant)
    ]
    symbols = casadi.SX.sym("input", len(inputs))
    outputs = lower_formulas(formulas, dict(zip(inputs, casadi.vertsplit(symbols), strict=False)))
    rows = [
        program.lower(node, bound).T
        if node in moving
        else casadi.repmat(program.lower(node), 1, ages.numel())
        for node in inputs
    ]
    if not rows:
        return [casadi.repmat(output, ages.numel(), 1) for output in outputs]
    kernel = Kernel(symbols, casadi.vcat(outputs))
    return casadi.horzsplit(program.call(kernel, casadi.vcat(rows)).T)


def check_along(state: State, formulas: Sequence[Expression], ages: np.ndarray) -> None:
    """Check the guards whose value varies with age, and is not random."""
    u_variables = [node for node in walk(formulas, is_formula) if isinstance(node, UVariable)]
    certain = dependent_formulas(formulas, [time]) - dependent_formulas(formulas, u_variables)
    guards = [node for node in certain if isinstance(node, Guard)]
    if guards and ages.size:
        for guard, values in zip(guards, values_along(state, guards, ages), strict=True):
            guard.check(float(values.min()))
            guard.check(float(values.max()))


def timeless_parts(formulas: Sequence[Expression]) -> list[Expression]:
    """The largest subexpressions that do not depend on time, but on a design, a parameter or
    another quantity.
    """
    moving = dependent_formulas(formulas, [time])
    parts = [x for x in walk(formulas, moving.__contains__) if x not in moving]
    return [x for x in parts if not all(is_formula(y) or type(y) is Constant for y in walk([x]))]

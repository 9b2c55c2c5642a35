"""Correlated variables by the Nataf model: the marginals, joined by a normal copula."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any, TypeVar

import numpy as np

from ..algebra import operation as op
from ..algebra.annotations import positive, within
from ..algebra.expression import ONE, ZERO, Constant, Expression, apply, as_expression, walk
from ..algebra.functions import minimum, sqrt
from ..algebra.special import horner
from ..algebra.variables import UVariable
from ..errors import ModelError
from ..numerics.bracketing import invert
from . import hermite
from .bounded_below import Lognormal
from .location_scale import Normal
from .variable import RandomVariable, affine

MOST_VARIABLES = 300
_MOST_MOVING = 30
_NEWTON_STEPS = 7

Variable = TypeVar("Variable", bound=RandomVariable)
Pairs = dict[tuple[int, int], Expression]


def correlated(variables: Iterable[Variable], matrix: Any) -> tuple[Variable, ...]:
    """The variables again, now with the Pearson correlation `matrix`. Use these from here on.

    A single number in place of the matrix is the correlation of every pair. Entries, like the
    variables' moments, may be expressions.
    """
    group = _checked_group(variables)
    pearson = _pairs(group, matrix)
    for index in {index for pair in pearson for index in pair}:
        group[index].std  # noqa: B018 (refuses a variable that has no finite deviation)
    factor = _cholesky(group, _normal_correlations(group, pearson))
    # With new u-variables, a model that mixes these variables with the originals fails on the
    # repeated name.
    u_variables = [UVariable(variable.name) for variable in group]
    dependent = []
    for variable, u_variable, row in zip(group, u_variables, factor, strict=True):
        terms = [affine(ZERO, weight, u_variables[column]) for column, weight in row.items()]
        twin = variable._changed(variable.marginal, sum(terms[1:], terms[0]))
        twin.u_variable = u_variable
        twin._weights = {u_variables[column]: weight for column, weight in row.items()}
        dependent.append(twin)
    for twin in dependent:
        twin.correlations = {}
    for (first, second), value in pearson.items():
        dependent[first].correlations[group[second].name] = value
        dependent[second].correlations[group[first].name] = value
    return tuple(dependent)


def _checked_group(variables: Iterable[Variable]) -> list[Variable]:
    if not isinstance(variables, Iterable):
        raise ModelError("correlated needs a list of random variables, and then their matrix.")
    group = list(variables)
    if not 1 <= len(group) <= MOST_VARIABLES:
        raise ModelError(f"correlated takes 1 to {MOST_VARIABLES} variables, not {len(group)}.")
    for variable in group:
        if not isinstance(variable, RandomVariable):
            raise ModelError(
                f"'{variable}' is not a random variable. Correlate the variables first, then "
                "build formulas and processes from them."
            )
        if variable.standard is not variable.u_variable:
            raise ModelError(
                f"'{variable.name}' is correlated already. Put all variables that depend on each "
                "other into one call."
            )
    names = [variable.name for variable in group]
    if len(set(names)) < len(names):
        raise ModelError(f"'{max(names, key=names.count)}' stands twice among the correlated.")
    u_variables = {variable.u_variable for variable in group}
    for variable in group:
        for node in walk([variable]):
            if node in u_variables and node is not variable.u_variable:
                raise ModelError(
                    f"'{variable.name}' is conditional on '{node}', which already sets their "
                    "dependence. Leave one of the two out of correlated."
                )
    return group


def _what(group: Sequence[RandomVariable], pair: tuple[int, int]) -> str:
    first, second = sorted(pair)
    return f"the correlation of '{group[first].name}' and '{group[second].name}'"


def _pairs(group: Sequence[RandomVariable], matrix: Any) -> Pairs:
    """The entries below the diagonal that are not zero."""
    size = len(group)
    entries = np.array(matrix, dtype=object)
    if entries.ndim == 0:
        entries = np.where(np.eye(size, dtype=bool), 1.0, entries)
    if entries.shape != (size, size):
        raise ModelError(
            f"{size} correlated variables need a {size} x {size} matrix, or one number for all "
            f"pairs; got the shape {entries.shape}."
        )
    pairs = {}
    for row, column in itertools.combinations_with_replacement(range(size), 2):
        what = _what(group, (row, column))
        upper = as_expression(entries[row, column], what)
        lower = as_expression(entries[column, row], what) if row != column else ONE
        if not _agree(upper, lower):
            raise ModelError(
                f"The correlation matrix has {upper} and {lower} for {what}. It must be symmetric "
                "with ones on its diagonal: give correlations, not covariances."
            )
        if row != column and not _agree(upper, ZERO):
            remedy = "For two variables that move as one, use one variable."
            pairs[column, row] = within(upper, what, remedy, low=-1.0, high=1.0)
    return pairs


def _agree(first: Expression, second: Expression) -> bool:
    if isinstance(first, Constant) and isinstance(second, Constant):
        return abs(first.value - second.value) < 1e-12
    return first is second or repr(first) == repr(second)


def _normal_correlations(group: Sequence[RandomVariable], pearson: Pairs) -> Pairs:
    """The correlations of the standard normal variables that give the Pearson ones."""
    fixed = {
        pair: value.value
        for pair, value in pearson.items()
        if isinstance(value, Constant) and all(hermite.has_fixed_shape(group[i]) for i in pair)
    }
    normal = _fixed_correlations(group, fixed) if fixed else {}
    if len(fixed) < len(pearson) and len(group) > _MOST_MOVING:
        raise ModelError(
            f"At most {_MOST_MOVING} variables can be correlated while a correlation or a shape "
            "depends on designs or parameters. Give numbers for the correlations and each cov."
        )
    series = cache(lambda index: hermite.coefficients(group[index]))
    for pair in pearson.keys() - fixed.keys():
        first, second = (group[index] for index in pair)
        if isinstance(first, Normal | Lognormal) and isinstance(second, Normal | Lognormal):
            normal[pair] = _closed_form(first, second, pearson[pair], _what(group, pair))
        else:
            products = [a * b for a, b in zip(series(pair[0]), series(pair[1]), strict=False)]
            normal[pair] = _inverted(products, pearson[pair], _what(group, pair))
    return dict(sorted(normal.items()))


def _fixed_correlations(group: Sequence[RandomVariable], pearson: dict[Any, float]) -> Pairs:
    series = np.zeros((hermite.FIXED_TERMS, len(group)))
    for index in {index for pair in pearson for index in pair}:
        series[:, index] = hermite.fixed_coefficients(group[index])
    series = series[: np.flatnonzero(np.abs(series).max(axis=1) > 1e-9)[-1] + 1][::-1]
    rows, columns = np.array(list(pearson)).T
    products = series[:, rows] * series[:, columns]
    limits = zip(pearson.items(), -horner(products, -1.0), horner(products, 1.0), strict=True)
    for (pair, value), low, high in limits:
        if not low < value < high:
            raise ModelError(
                f"With their distributions, {_what(group, pair)} must lie between {low:.6g} and "
                f"{high:.6g}, but it is {value:g}. Weaken it, or change a distribution."
            )
    targets = np.array(list(pearson.values()))
    roots = invert(lambda r: r * horner(products, r), targets, -1.0, 1.0, 52)
    return {pair: Constant(float(root)) for pair, root in zip(pearson, roots, strict=True)}


def _attainable(value: Expression, low: Expression, high: Expression, what: str) -> Expression:
    remedy = "Their distributions cannot reach it: weaken it."
    value = low + positive(value - low, f"{what} less its lower limit", remedy)
    return high - positive(high - value, f"the upper limit of {what} less its value", remedy)


def _closed_form(
    first: RandomVariable, second: RandomVariable, pearson: Expression, what: str
) -> Expression:
    spreads = [x.marginal.shapes[0] for x in (first, second) if isinstance(x, Lognormal)]
    value = pearson
    for spread in spreads:
        value = value * sqrt(apply(op.EXPM1, spread * spread))
    if len(spreads) == 2:
        product = spreads[0] * spreads[1]
        value = _attainable(value, apply(op.EXPM1, -product), apply(op.EXPM1, product), what)
        return apply(op.LOG1P, value) / product
    return _attainable(value / spreads[0], -ONE, ONE, what) if spreads else value


def _inverted(products: list[Expression], pearson: Expression, what: str) -> Expression:
    """The root r of sum(products[k] r^(k + 1)) = pearson, by Newton's method from r = pearson."""
    values = products[::-1]
    derivatives = [(order + 1) * term for order, term in enumerate(products)][::-1]
    root = target = _attainable(pearson, -horner(values, -1.0), horner(values, 1.0), what)
    for _ in range(_NEWTON_STEPS):
        root = minimum(
            root - (root * horner(values, root) - target) / horner(derivatives, root), 1.0
        )
    return root


def _cholesky(group: Sequence[RandomVariable], normal: Pairs) -> list[dict[int, Expression]]:
    """The nonzero entries of each row of the factor."""
    if not all(isinstance(value, Constant) for value in normal.values()):
        return _moving_cholesky(group, normal)
    matrix = np.eye(len(group))
    for pair, value in normal.items():
        matrix[pair] = matrix[pair[::-1]] = float(value)
    if (least := np.linalg.eigvalsh(matrix)[0]) < 1e-12:
        names = ", ".join(f"'{variable.name}'" for variable in group[:6])
        raise ModelError(
            f"The correlations of {names}{', ...' * (len(group) > 6)} contradict each other: in "
            f"normal space their matrix is not positive definite (least eigenvalue {least:.3g}). "
            "Weaken them."
        )
    return [
        {int(column): Constant(float(row[column])) for column in np.flatnonzero(abs(row) > 1e-14)}
        for row in np.linalg.cholesky(matrix)
    ]


def _moving_cholesky(group: Sequence[RandomVariable], normal: Pairs) -> list[dict[int, Expression]]:
    rows: list[dict[int, Expression]] = []
    for index, variable in enumerate(group):
        row: dict[int, Expression] = {}
        for column, other in enumerate(rows):
            shared = [row[k] * other[k] for k in row if k in other]
            if shared or (index, column) in normal:
                row[column] = (normal.get((index, column), ZERO) - sum(shared)) / other[column]
        what = f"the variance that the other correlations leave to '{variable.name}'"
        remedy = "They contradict each other (not positive definite): weaken them."
        row[index] = sqrt(positive(1 - sum(x * x for x in row.values()), what, remedy))
        rows.append(row)
    return rows

"""`solve_linear`: from a user's matrix and right side to the expressions of the solution."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ...errors import ModelError
from ..expression import Alias, Apply, Constant, Expression, as_expression, is_formula, walk
from ..operation import Component
from ..state import evaluate
from ..variables import Design, Parameter, UVariable
from .band import Band
from .matrix import Matrix, Wording
from .system import LinearSystem
from .terms import combinations

MOST_UNKNOWNS = 5000
_MOST_BAND_STORAGE = 5_000_000
_TRIALS = 4
_ZERO = Constant(0.0)


def solve_linear(matrix: Any, right_side: Any) -> np.ndarray:
    """The solution x of `matrix @ x = right_side`, as an array of expressions.

    Both arguments are arrays or lists whose entries are numbers or expressions. The matrix is
    square, and may also be a sparse matrix of SciPy. A right side with several columns, such as
    load cases, gives a solution with as many columns. The solution can stand in limit states,
    constraints and objectives.
    """
    size, entries = _matrix_entries(matrix)
    right = _array(right_side, "right side")
    if right.ndim not in (1, 2) or len(right) != size or not right.size:
        raise ModelError(
            f"The right side of solve_linear has the shape {right.shape}, but the matrix has "
            f"{size} rows. Give {size} values, or {size} rows with a column for each load case."
        )
    wording = Wording(
        "solve_linear",
        "The matrix of solve_linear is singular: its equations do not determine the unknown {}. "
        "If it is a stiffness matrix, leave out the rows and columns of the supported degrees "
        "of freedom, and look for a missing support or a member without stiffness. A matrix "
        "whose condition number exceeds 1e13 counts as singular too.",
        [f"x[{index}]" for index in range(size)],
    )
    solver = LinearSolver(size, entries, wording)
    solution = np.empty(right.shape, dtype=object)
    for column in np.ndindex(right.shape[1:]):
        places = [(row, *column) for row in range(size)]
        values = solver.solve([_entry(right[at], "right side", at) for at in places])
        for at, value in zip(places, values, strict=True):
            solution[at] = value if isinstance(value, Constant) else Alias(value, f"x{list(at)}")
    return solution


class LinearSolver:
    """One matrix, given by its entries that are not zero, for any number of right sides.

    A matrix that is singular whatever the designs and random variables are is refused at once.
    """

    def __init__(
        self, size: int, entries: Mapping[tuple[int, int], Expression], wording: Wording
    ) -> None:
        _check_size(size, wording.name)
        # The pattern is kept symmetric, since the band and the symbolic factors are.
        places = sorted({*entries, *((j, i) for i, j in entries), *((i, i) for i in range(size))})
        self._terms, combined = combinations([entries.get(at, _ZERO) for at in places])
        band = Band(size, *np.array(places).T)
        if band.storage > _MOST_BAND_STORAGE:
            raise ModelError(
                f"The factors of {wording.name} would hold {band.storage:,} numbers, and the limit "
                f"is {_MOST_BAND_STORAGE:,}: its {size:,} equations have a bandwidth of "
                f"{band.width:,}. Use a coarser model, or a rbo.BlackBox around another program."
            )
        with np.errstate(all="ignore"):
            self._matrix = Matrix(band, combined, wording, _typical_values(self._terms))
        if message := self._matrix.ill_conditioning(self._matrix.condition):
            warnings.warn(message, stacklevel=2)

    def solve(self, right_side: Sequence[Expression]) -> list[Expression]:
        terms, combined = combinations(right_side)
        system: Any = LinearSystem(self._matrix, combined)
        if not self._terms and not terms:
            return [as_expression(x, f"the solution of {system.name}") for x in system.numeric()]
        # Under an alias, all entries still share one node after pickling.
        vector = Alias(Apply(system, (*self._terms, *terms)), system.name)
        components: list[Any] = [Component(index) for index in range(system.size)]
        return [Apply(component, (vector,)) for component in components]


def _check_size(size: int, name: str) -> None:
    if size > MOST_UNKNOWNS:
        raise ModelError(
            f"There are {size:,} equations in {name}, and the limit is {MOST_UNKNOWNS:,}. Use a "
            "coarser model, or a rbo.BlackBox around another program."
        )


def _array(given: Any, what: str) -> np.ndarray:
    if isinstance(given, np.ndarray):
        return np.asarray(given)
    if sparse.issparse(given):
        return given.toarray()
    if not isinstance(given, Sequence) and not hasattr(given, "__array__"):
        raise ModelError(f"The {what} of solve_linear must be a list or an array, not {given!r}.")
    if isinstance(given, Sequence) and len({_length(row) for row in given}) > 1:
        raise ModelError(f"The rows of the {what} of solve_linear differ in length.")
    return np.array(given, dtype=object)


def _length(row: Any) -> int | None:
    return len(row) if isinstance(row, list | tuple) or getattr(row, "ndim", 0) > 0 else None


def _entry(value: Any, what: str, place: Sequence[int]) -> Expression:
    return as_expression(value, f"entry {list(place)} of the {what} of solve_linear")


def _matrix_entries(given: Any) -> tuple[int, dict[tuple[int, int], Expression]]:
    matrix: Any = given if sparse.issparse(given) else _array(given, "matrix")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise ModelError(
            f"The matrix of solve_linear must be square, but has the shape {matrix.shape}. Give "
            "n rows of n numbers or expressions each."
        )
    size = matrix.shape[0]
    _check_size(size, "solve_linear")
    if sparse.issparse(matrix):
        values = dict(matrix.todok().items())
    elif matrix.dtype.kind in "iuf":
        values = {(i, j): matrix[i, j] for i, j in np.argwhere(matrix).tolist()}
    else:
        values = {
            (i, j): value
            for i, row in enumerate(matrix.tolist())
            for j, value in enumerate(row)
            if type(value) not in (int, float) or value
        }
    entries = {(int(i), int(j)): _entry(x, "matrix", (i, j)) for (i, j), x in values.items()}
    # Products of arrays leave many entries such as 0 * x, which would widen the band.
    combined = combinations(list(entries.values()))[1]
    is_kept = (np.diff(combined.factors.indptr) > 0) | (combined.constants != 0)
    return size, {at: x for (at, x), kept in zip(entries.items(), is_kept, strict=True) if kept}


def _typical_values(formulas: Sequence[Expression]) -> np.ndarray:
    """A row for each formula, with its values at a few seeded points near the default start."""
    random = np.random.default_rng(0)
    known = {}
    for node in walk(formulas, is_formula):
        if not is_formula(node) and not isinstance(node, Constant):
            known[node] = _near(node, random.uniform(-0.25, 0.25, _TRIALS))
    rows = [np.broadcast_to(value, _TRIALS) for value in evaluate(formulas, known)]
    return np.reshape(rows, (len(formulas), _TRIALS))


def _near(node: Expression, shifts: np.ndarray) -> np.ndarray:
    if isinstance(node, UVariable):
        return shifts
    if isinstance(node, Parameter):
        return node.value + shifts * (abs(node.value) or 1.0)
    if isinstance(node, Design):
        centre = node.default_start
        span = node.upper - node.lower
        reach = min(abs(centre) or (span if span < math.inf else 1.0), span)
        return np.clip(centre + shifts * reach, node.lower, node.upper)
    return 1 + shifts

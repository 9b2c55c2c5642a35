"""Reading what users give: matrices, distributions, and values by state or by intervention.

States are numbered from 1, as condition ratings are. `matrix[to, from]` is indexed from 0.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from ..algebra.expression import Constant, Expression, Operand, as_expression, is_formula, walk
from ..algebra.variables import UVariable, time
from ..arguments import whole_number
from ..errors import ModelError

MOST_STATES = 200
ROUNDING = 1e-9

ByState: TypeAlias = "Operand | Iterable[Operand] | Callable[[int], Operand]"
MatrixEntries: TypeAlias = dict[tuple[int, int], Expression]


def is_sequence(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping | set)


def certain(value: Any, what: str, *, timed: bool = False) -> Expression:
    """An expression that holds no random variable, and `time` only if it is `timed`."""
    expression = as_expression(value, what)
    for node in walk([expression], is_formula):
        if node is time and not timed:
            raise ModelError(f"'time' stands in {what}, which cannot vary with time. Remove it.")
        if isinstance(node, UVariable):
            node.refuse()
    return expression


def listed(value: Any, count: int, what: str, each: str) -> list[Any]:
    """One value for all, or a sequence of `count`, as a list."""
    if not is_sequence(value):
        return [value] * count
    values = list(value)
    if len(values) != count:
        raise ModelError(f"Got {len(values)} values for {what}. Give {count}: one for each {each}.")
    return values


def called(function: Callable[..., Any], what: str, **arguments: Any) -> Any:
    """Call a user's function with the arguments in order.

    The function may name them as it likes.
    """
    try:
        inspect.signature(function).bind(*arguments.values())
    except TypeError:
        raise ModelError(f"The function for {what} must take ({', '.join(arguments)}).") from None
    except ValueError:
        pass  # some built-in functions have no signature
    return function(*arguments.values())


def by_state(value: Any, count: int, what: str, *, timed: bool = False) -> list[Expression]:
    """One value for all operable states, a sequence, or a function of the state's number."""
    if callable(value):
        value = [called(value, what, state=state) for state in range(1, count + 1)]
    values = listed(value, count, what, "state but the last, which is failure")
    return [certain(x, f"{what} in state {k + 1}", timed=timed) for k, x in enumerate(values)]


def check_size(states: int, what: str) -> None:
    if not 2 <= states <= MOST_STATES:
        raise ModelError(
            f"A chain needs from 2 to {MOST_STATES} states, failure included, but {what} "
            f"gives {states}."
        )


def entry(row: int, column: int, what: str) -> str:
    return f"Entry [{row}, {column}] of {what} (from state {column + 1} to state {row + 1})"


def square(matrix: Any, what: str) -> tuple[int, MatrixEntries]:
    """The size of a square matrix, and those of its entries that are not zero."""
    if hasattr(matrix, "shape"):
        check_size(matrix.shape[0] if matrix.shape else 0, what)
        matrix = np.asarray(matrix.toarray() if hasattr(matrix, "toarray") else matrix).tolist()
    rows = list(matrix) if is_sequence(matrix) else []
    if not rows or not all(is_sequence(row) and len(row) == len(rows) for row in rows):
        raise ModelError(f"Give {what} as a square array, or as n lists of n entries each.")
    check_size(len(rows), what)
    entries = {
        (row, column): certain(value, f"entry [{row}, {column}] of {what}", timed=True)
        for row, values in enumerate(rows)
        for column, value in enumerate(values)
        if not (isinstance(value, float | int) and value == 0)
    }
    return len(rows), entries


def as_array(size: int, entries: MatrixEntries) -> np.ndarray | None:
    """The matrix, if all its entries are numbers."""
    matrix = np.zeros((size, size))
    for place, value in entries.items():
        if not isinstance(value, Constant):
            return None
        matrix[place] = value.value
    return matrix


def check_columns(matrix: np.ndarray, total: int, what: str, when: str = "") -> None:
    """Check a matrix of rates (columns sum to 0) or of probabilities (they sum to 1)."""
    signed = matrix if total else matrix - np.diag(np.diag(matrix))
    for row, column in np.argwhere(~(np.isfinite(matrix) & (signed >= 0))):
        raise ModelError(
            f"{entry(row, column, what)} is {matrix[row, column]:.6g}{when}, but a "
            f"{'probability' if total else 'rate'} must be finite and not negative. Correct it."
        )
    misses = [
        np.abs(matrix.sum(axis) - total) > ROUNDING * np.abs(matrix).sum(axis) for axis in (0, 1)
    ]
    for column in np.flatnonzero(misses[0]):
        found = matrix[:, column].sum()
        if misses[1].any():
            wanted = total - found + matrix[column, column]
            remedy = f"With the other entries as they are, entry [{column}, {column}] must be "
            raise ModelError(
                f"Column {column} of {what} (from state {column + 1}) sums to {found:.10g}{when}, "
                f"not to {total}. {remedy}{wanted:.10g}. Entry [to, from] leads from a column "
                "to a row."
            )
        row, column = np.argwhere(np.abs(matrix - matrix.T) * (matrix > matrix.T) > 0)[0]
        raise ModelError(
            f"The rows of {what} sum to {total}, but its columns must: entry [to, from] leads "
            f"from a column to a row. {entry(row, column, what)} is {matrix[row, column]:.6g}"
            f"{when}. Transpose the matrix."
        )


def check_failure(pattern: Iterable[tuple[int, int]], size: int, what: str) -> None:
    """Check that the last state can be entered, and cannot be left."""
    jumps = [(row, column) for row, column in pattern if row != column]
    last = size - 1
    for row, column in jumps:
        if column == last:
            raise ModelError(
                f"{entry(row, column, what)} is not zero, but the last state is failure and "
                "is never left. Set it to zero, or transpose the matrix if its rows are the "
                "states left."
            )
    if all(row != last for row, _ in jumps):
        raise ModelError(
            f"No entry of {what} leads to the last state, which is failure. Put the rates or "
            f"probabilities of failure in row {last}."
        )


def distribution(start: Any, size: int) -> list[Expression]:
    """The probabilities of all states, from a state's number or from a sequence."""
    if not is_sequence(start):
        first = whole_number(start, "The state at the start", 1, size - 1)
        start = [float(state == first) for state in range(1, size + 1)]
    values = listed(start, size, "the start", "state, failure included")
    shares = [certain(x, f"the start's probability of state {k + 1}") for k, x in enumerate(values)]
    if all(isinstance(share, Constant) for share in shares):
        check_distribution(np.array([float(share) for share in shares]))
    return shares


def check_distribution(shares: np.ndarray) -> None:
    for state in np.flatnonzero(~(shares >= -ROUNDING)):
        raise ModelError(
            f"The start's probability of state {state + 1} is {shares[state]:.6g}. It must not "
            "be negative."
        )
    if abs(shares.sum() - 1) > ROUNDING:
        raise ModelError(
            f"The start's probabilities sum to {shares.sum():.10g}, not to 1. Divide them by "
            "their sum."
        )
    if not shares[:-1].sum() > 0:
        raise ModelError("The structure has failed at the start. Start it in an operable state.")

"""Reading and checking a matrix of transition probabilities by rows, as agencies keep them."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...algebra.expression import ZERO, Constant, Expression, as_number
from ...errors import ModelError
from ...lifecycle.timegrid.clock import equals, varies
from .. import inputs
from .formulas import without_zeros

MOST_STATES = 60
MOST_STATES_WITH_FORMULAS = 25

_WHAT = "the transition matrix"
_EXACT = 1e-6  # single precision misses a sum by less
_MOST_ROUNDING = 0.02
_NO_TIME = (
    "varies with time, but a transition matrix is the same in every step. For deterioration "
    "that changes with time, give rates to rbo.Deterioration(rates)."
)


def read_step(step: Any) -> float:
    if isinstance(step, Expression) and not isinstance(step, Constant):
        raise ModelError(
            f"The step of {_WHAT} must be a number, not '{step}'. To let a design or a parameter "
            "change the speed of deterioration, put it in intensity= or in the entries."
        )
    period = as_number(step, f"the step of {_WHAT}")
    if period <= 0:
        raise ModelError(
            f"The step of {_WHAT} is {period:g}, but must be above 0. Give the time for which its "
            "probabilities hold."
        )
    return period


def read_intensity(intensity: Any) -> Expression:
    factor = inputs.certain(intensity, f"the intensity of {_WHAT}", timed=True)
    if varies(factor):
        raise ModelError(f"The intensity '{factor}' {_NO_TIME}")
    return factor


def read(matrix: Any, intensity: Expression) -> tuple[int, inputs.MatrixEntries, list[str]]:
    """The number of states, the entries [from, to] as fractions, and notes on their reading."""
    states, entries = inputs.square(_table(matrix), _WHAT)
    entries = {place: without_zeros(x) for place, x in entries.items()}
    entries = {place: x for place, x in entries.items() if not equals(x, 0)}
    for (row, column), value in entries.items():
        if varies(value):
            raise ModelError(f"{_entry(row, column)} {_NO_TIME}")
    _check_size(states, all(isinstance(x, Constant) for x in (intensity, *entries.values())))
    # A formula is NaN here, so that all tests of its row wait until it has a value.
    numbers = np.zeros((states, states))
    for place, value in entries.items():
        numbers[place] = value.value if isinstance(value, Constant) else np.nan
    _check_signs(numbers)
    _check_direction(numbers)
    _check_last_state(numbers)
    total = 100.0 if _sum_to(numbers, 100).any() and not _sum_to(numbers[:-1], 1).any() else 1.0
    sums = np.array([_row_sum(numbers, row, total) for row in range(states)])
    notes = ["The transition matrix was read as percentages."] * (total == 100)
    if (miss := np.abs(sums / total - 1).max()) > _EXACT:
        notes.append(
            f"Rows of the transition matrix miss their total by up to {100 * miss:.2g} %, which "
            "was taken as rounding. Each was divided by its sum."
        )
    scaled = {at: x if sums[at[0]] == 1 else x / float(sums[at[0]]) for at, x in entries.items()}
    return states, scaled, notes


def check(matrix: np.ndarray, intensity: float) -> None:
    """Raise a ModelError unless the values of the formulas make a transition matrix."""
    for row, column in np.argwhere(~(np.isfinite(matrix) & (matrix >= -_EXACT))):
        raise ModelError(
            f"{_entry(row, column)} is {matrix[row, column]:.6g}, but a probability must be from "
            "0 to 1. Correct its formula, or bound the designs in it."
        )
    for row in np.flatnonzero(np.abs(matrix.sum(axis=1) - 1) > _EXACT):
        raise ModelError(
            f"Row {row} of {_WHAT} (from state {row + 1}) sums to {matrix[row].sum():.10g}, not "
            "to 1. Write its diagonal entry as 1 less the others."
        )
    leaving = 1 - matrix.diagonal()
    if not (intensity >= 0 and intensity * leaving.max() <= 1 + _EXACT):
        raise ModelError(
            f"The intensity of {_WHAT} is {intensity:.6g}, so state {leaving.argmax() + 1} would "
            f"be left with the probability {intensity * leaving.max():.6g} in a step. Keep the "
            f"intensity from 0 to {1 / max(leaving.max(), _EXACT):.6g}."
        )


def hint(states: int, entries: inputs.MatrixEntries, total: int) -> str:
    """A sentence for the error about a matrix of rates (`total` 0) or of shocks (1), if that matrix
    looks like one of transition probabilities.
    """
    last, numbers = states - 1, inputs.as_array(states, entries)
    corner = entries.get((last, last), ZERO)
    is_absorbing = equals(corner, 1) or equals(corner, 100)
    is_by_rows = is_absorbing and any(row < column == last for row, column in entries)
    if numbers is not None:
        if numbers.min() < 0:
            return ""
        is_by_rows = any(_sum_to(numbers, whole).all() for whole in (1, 100))
    if not (is_by_rows or (is_absorbing and not total)):
        return ""
    return (
        " But if it holds the probabilities of a move in a fixed time, such as a year, give it to "
        f"rbo.Deterioration.from_transitions{' as it is' if is_by_rows else ', transposed'}."
    )


def _entry(row: int, column: int) -> str:
    return f"Entry [{row}, {column}] of {_WHAT} (from state {row + 1} to state {column + 1})"


def _table(matrix: Any) -> Any:
    """The matrix, with the columns of a DataFrame in the order of its rows."""
    if hasattr(matrix, "columns") and hasattr(matrix, "iloc"):
        rows, columns = list(map(str, matrix.index)), list(map(str, matrix.columns))
        if sorted(rows) == sorted(columns) and len(set(rows)) == len(rows):
            matrix = matrix.iloc[:, list(map(columns.index, rows))]
    try:
        numbers = np.asarray(matrix.toarray() if hasattr(matrix, "toarray") else matrix, object)
    except ValueError:
        return matrix
    if numbers.ndim != 2:
        return matrix
    if numbers.shape[0] != numbers.shape[1]:
        raise ModelError(
            f"The transition matrix has {numbers.shape[0]} rows and {numbers.shape[1]} columns, "
            "but must be square. Give a row and a column for each state, failure included, and "
            "leave out any labels."
        )
    for (row, column), value in np.ndenumerate(numbers):
        if isinstance(value, float | np.floating) and np.isnan(value):
            raise ModelError(
                f"{_entry(row, column)} is NaN. If empty cells mean that there is no such move, "
                "fill them with 0."
            )
    return numbers


def _check_size(states: int, is_fixed: bool) -> None:
    most = MOST_STATES if is_fixed else MOST_STATES_WITH_FORMULAS
    if states > most:
        raise ModelError(
            f"A transition matrix{' with formulas' * (not is_fixed)} may have at most {most} "
            f"states, not {states}. Merge states, or give rates to rbo.Deterioration(rates)."
        )


def _sum_to(numbers: np.ndarray, total: float) -> np.ndarray:
    return np.abs(numbers.sum(axis=1) / total - 1) <= _MOST_ROUNDING + _EXACT


def _check_signs(numbers: np.ndarray) -> None:
    for row, column in np.argwhere(numbers < -inputs.ROUNDING):
        has_rates = any(np.allclose(numbers.sum(axis), 0) for axis in (0, 1))
        remedy = (
            "Its sums are 0, so it holds rates: give it to rbo.Deterioration(rates), by columns."
            if has_rates
            else "Correct it."
        )
        raise ModelError(
            f"{_entry(row, column)} is {numbers[row, column]:.6g}, but a probability cannot be "
            f"negative. {remedy}"
        )


def _check_direction(numbers: np.ndarray) -> None:
    # A rarely left state hardly shows in the sums, and formulas have none, so the zeros count too.
    is_turned = numbers[-1, :-1].any() and not numbers[:-1, -1].any()
    is_turned &= bool(np.isclose(numbers[-1, -1], (1, 100)).any())
    by_sums = (_sum_to(numbers.T, x).all() and not _sum_to(numbers, x).all() for x in (1, 100))
    if is_turned or any(by_sums):
        raise ModelError(
            "The transition matrix is given by columns, but from_transitions reads it by rows: "
            "entry [from, to] leads from a row to a column. Transpose the matrix."
        )


def _check_last_state(numbers: np.ndarray) -> None:
    last = len(numbers) - 1
    for column in np.flatnonzero(numbers[last, :-1]):
        remedy = (
            "Its first state is never left, so the order may be from worst to best: reverse the "
            "rows and the columns."
            if not numbers[0, 1:].any()
            else "Make its row 0, ..., 0, 1 and leave repairs to the plan, or add a state for "
            "failure."
        )
        raise ModelError(
            f"{_entry(last, int(column))} is not zero, but the last state is failure and is never "
            f"left. {remedy}"
        )
    if not numbers[last, last]:
        raise ModelError(
            "The last row of the transition matrix is all zero. The last state is failure and is "
            "never left, so end that row with 1, or with 100 among percentages."
        )
    if not numbers[:-1, last].any():
        raise ModelError(
            f"No entry of {_WHAT} leads to the last state, which is failure. Put the "
            f"probabilities of failure in column {last}."
        )


def _row_sum(numbers: np.ndarray, row: int, total: float) -> float:
    """The sum of a row, if the rounding of its entries can explain why it misses the total."""
    shares = numbers[row] / total
    found = float(shares.sum())
    if np.isnan(found):
        return total
    if row == len(numbers) - 1 and numbers[row, row] == 1:
        return 1.0  # often written so among percentages too
    exact = (n for n in range(2, 7) if np.abs(shares - shares.round(n)).max() < 1e-7)
    rounding = np.count_nonzero(shares) * 10.0 ** -next(exact, 7) / 2
    if abs(found - 1) > min(rounding, _MOST_ROUNDING) + _EXACT:
        are_counts = found > 1.5 and np.array_equal(numbers, numbers.round())
        raise ModelError(
            f"Row {row} of {_WHAT} (from state {row + 1}) sums to {found * total:.10g}, not to "
            f"{total:g}, which is more than rounding explains. "
            + ("If it holds counts, divide each row by its sum." if are_counts else "Correct it.")
        )
    return float(numbers[row].sum())

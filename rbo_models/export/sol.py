"""The text form of AMPL's solution files."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..errors import ModelError


def read_variables(path: Path) -> tuple[np.ndarray, int]:
    """The values of the variables, and the number of constraints.

    The solver's status is not read: the values are verified whatever it was.
    """
    try:
        lines = [line.strip() for line in path.read_text("utf-8", "replace").splitlines()]
    except OSError as error:
        raise ModelError(f"Cannot read {path}: {error.strerror}.") from None
    try:
        values, count, row_count = _parse(lines[lines.index("Options") + 1 :])
    except (ValueError, IndexError):
        raise ModelError(
            f"{path} is not a solution file in AMPL's text format. "
            "A solver writes one when it is run as: SOLVER FILE.nl -AMPL"
        ) from None
    if len(values) != count or not np.isfinite(values).all():
        raise ModelError(
            f"{path} does not give a number for each of its {count} variables. The file is cut "
            "short, or the solver failed: see the message in its first lines."
        )
    return values, row_count


def _parse(lines: list[str]) -> tuple[np.ndarray, int, int]:
    option_count = int(lines[0])
    # A second option of 3 announces a tolerance after the counts, which counts as two options.
    has_tolerance = option_count > 4 and int(lines[2]) == 3
    counts = 1 + option_count - 2 * has_tolerance
    row_count, dual_count, count, value_count = map(int, lines[counts : counts + 4])
    first = counts + 4 + has_tolerance + dual_count
    return np.array(lines[first : first + value_count], dtype=float), count, row_count

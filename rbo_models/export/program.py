"""The program that every export starts from."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import casadi
import numpy as np

from ..errors import ModelError
from ..solvers import SolverSetupError


@dataclass(frozen=True)
class FlatProgram:
    """One algebraic program, with nothing left to look up.

    `function` is an SX function from x to the objective, in the user's sense and units, and the
    rows. The first `design_count` entries of x are the designs, in the user's units. `start` is
    the verified optimum, or the best point reached. `frozen` says in words what is held fixed.
    """

    function: casadi.Function
    maximize: bool
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    variable_names: Sequence[str]
    row_names: Sequence[str]
    design_count: int
    frozen: Sequence[str] = ()


@contextmanager
def exportable() -> Iterator[None]:
    """Raise a ModelError if the program has an operation that the format lacks."""
    try:
        yield
    except SolverSetupError as error:
        raise ModelError(f"The problem cannot be exported: {error} Use to_casadi().") from None

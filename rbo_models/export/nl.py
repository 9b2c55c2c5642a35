"""AMPL's NL files, and the solutions that solvers write for them."""

from __future__ import annotations

import io
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import ModelError
from ..files import check_writable, write_file
from .program import FlatProgram
from .pyomo_model import to_pyomo, variables_of
from .sol import read_variables

_NAME_LENGTHS_LINE = 8


@dataclass(frozen=True)
class _NlFile:
    """The format orders variables by their kind. `positions` are theirs in the flat program."""

    text: str
    rows: list[str]
    columns: list[str]
    positions: list[int]


def write_nl(flat: FlatProgram, path: str | os.PathLike[str]) -> None:
    """Write FILE.nl, and the names of its rows and columns in FILE.row and FILE.col."""
    nl, row, col = map(check_writable, nl_paths(path))
    file = _render(flat)
    write_file(row, "".join(f"{name}\n" for name in file.rows))
    write_file(col, "".join(f"{name}\n" for name in file.columns))
    write_file(nl, file.text)


def nl_paths(path: str | os.PathLike[str]) -> list[Path]:
    """The three files of an export. Solvers find them by these suffixes alone."""
    path = Path(path)
    if path.suffix != ".nl":
        raise ModelError(f"Cannot write {path}: the name of an NL file must end in '.nl'.")
    return [path.with_suffix(suffix) for suffix in (".nl", ".row", ".col")]


def read_sol(flat: FlatProgram, path: str | os.PathLike[str]) -> np.ndarray:
    """The variables of the flat program, from a solution of its NL file."""
    values, row_count = read_variables(Path(path))
    file = _render(flat)
    expected = len(file.columns), len(file.rows) - 1
    if (len(values), row_count) != expected:
        raise ModelError(
            f"{path} is the solution of another program: it has {len(values)} variables and "
            f"{row_count} constraints, and this problem's NL file has {expected[0]} and "
            f"{expected[1]}. Export the problem again and solve that file."
        )
    x = np.array(flat.start, dtype=float)
    x[file.positions] = values
    return x


def _render(flat: FlatProgram) -> _NlFile:
    from pyomo.repn.plugins.nl_writer import NLWriter

    model, stream = to_pyomo(flat), io.StringIO()
    written = NLWriter().write(
        model, stream, linear_presolve=False, scale_model=False, skip_trivial_constraints=False
    )
    rows = [*(constraint.index() for constraint in written.constraints), "objective"]
    columns = [variable.index() for variable in written.variables]
    position = {id(variable): index for index, variable in enumerate(variables_of(model))}

    # Pyomo's own labels would be quoted, and would put names into the NL file as comments.
    lines = stream.getvalue().split("\n", _NAME_LENGTHS_LINE + 1)
    lines[_NAME_LENGTHS_LINE] = f" {_longest(rows)} {_longest(columns)}\t# max name lengths"
    positions = [position[id(variable)] for variable in written.variables]
    return _NlFile("\n".join(lines), rows, columns, positions)


def _longest(names: Iterable[str]) -> int:
    return max((len(name.encode()) for name in names), default=0)

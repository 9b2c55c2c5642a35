"""AMPL's NL files, and the solutions that solvers write for them."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np

from ..errors import ModelError
from ..files import as_path, check_writable, write_file
from .nl_text import NlFile
from .program import FlatProgram, exportable
from .sol import read_variables


def write_nl(flat: FlatProgram, path: str | os.PathLike[str]) -> None:
    """Write FILE.nl, and the names of its rows and columns in FILE.row and FILE.col."""
    nl, row, col = map(check_writable, nl_paths(path))
    with exportable():
        file = NlFile(flat)
    text = file.text()
    write_file(row, "".join(f"{name}\n" for name in file.row_names))
    write_file(col, "".join(f"{name}\n" for name in file.column_names))
    write_file(nl, text)


def nl_paths(path: str | os.PathLike[str]) -> list[Path]:
    """The three files of an export. Solvers find them by these suffixes alone."""
    path = as_path(path)
    if path.suffix != ".nl":
        raise ModelError(f"Cannot write {path}: the name of an NL file must end in '.nl'.")
    return [path.with_suffix(suffix) for suffix in (".nl", ".row", ".col")]


def read_sol(flat: FlatProgram, path: str | os.PathLike[str]) -> np.ndarray:
    """The variables of the flat program, from a solution of its NL file."""
    values, row_count = read_variables(as_path(path))
    with exportable():
        file = NlFile(flat)
    expected = len(file.columns), len(file.rows)
    if (len(values), row_count) != expected:
        raise ModelError(
            f"{path} is the solution of another program: it has {len(values)} variables and "
            f"{row_count} constraints, and this problem's NL file has {expected[0]} and "
            f"{expected[1]}. Export the problem again and solve that file."
        )
    x = np.array(flat.start, dtype=float)
    x[file.columns] = values
    return x

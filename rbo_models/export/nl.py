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


class SolutionFile:
    """A solver's solution, seen beside the NL file that the flat program gives today.

    The solution may be that of another release's export, with other rows and columns. FILE.col
    tells which, if it lies beside the solution.
    """

    def __init__(self, flat: FlatProgram, path: Path) -> None:
        self._flat, self._path = flat, path
        self._values, self._row_count = read_variables(path)
        with exportable():
            self._file = NlFile(flat)
        names = _column_names(path)
        self._names = names if len(names) == len(self._values) else None

    @property
    def mismatch(self) -> str | None:
        """A message, if the solution is not that of today's NL file."""
        found = len(self._values), self._row_count
        expected = len(self._file.columns), len(self._file.rows)
        if found != expected:
            reason = (
                f"it has {found[0]} variables and {found[1]} constraints, and this problem's NL "
                f"file has {expected[0]} and {expected[1]}"
            )
        elif self._names not in (None, self._file.column_names):
            reason = "the .col file beside it names other variables than this problem's NL file has"
        else:
            return None
        return (
            f"{self._path} is the solution of another program: {reason}. Export the problem "
            "again and solve that file."
        )

    def variables(self) -> np.ndarray:
        """All variables of the flat program. There must be no `mismatch`."""
        x = np.array(self._flat.start, dtype=float)
        x[self._file.columns] = self._values
        return x

    def designs(self) -> list[np.ndarray]:
        """The designs alone, by their names. Without names, the likely candidates for them.

        A design that no formula uses is not in the file, and keeps its value.
        """
        count, columns = self._flat.design_count, np.array(self._file.columns, dtype=int)
        today = np.flatnonzero(columns < count)
        today = today[np.argsort(columns[today])]
        candidates = []
        for places in self._places(today):
            design = np.array(self._flat.start[:count], dtype=float)
            design[columns[today]] = self._values[places]
            candidates.append(design)
        return candidates

    def _places(self, today: np.ndarray) -> list[np.ndarray]:
        """Where the solution may have the designs that stand in these columns of today's file."""
        if self._names is not None:
            wanted = [self._file.column_names[place] for place in today]
            is_named = set(wanted) <= set(self._names)
            return [np.array([self._names.index(x) for x in wanted], dtype=int)] if is_named else []
        if self.mismatch is None:
            return [today]
        size, width = len(self._values), len(self._file.columns)
        # Designs stand before the unknowns, unless the program is linear in them.
        is_last = today > max(np.setdiff1d(np.arange(width), today), default=width)
        guesses = [today + is_last * (size - width), np.arange(len(today))]
        return [x for x in guesses if np.all((x >= 0) & (x < size))]


def _column_names(solution: Path) -> list[str]:
    try:
        return solution.with_suffix(".col").read_text(encoding="utf-8").splitlines()
    except (OSError, UnicodeDecodeError):
        return []

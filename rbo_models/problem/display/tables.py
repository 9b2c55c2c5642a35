"""Tables of plain values, which the terminal and the HTML page both show."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any


@dataclass(frozen=True)
class Table:
    """Cells are text, numbers or None. A table without a `header` is a list of facts."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    caption: str = ""

    def cells(self) -> list[list[str]]:
        return [[cell(value) for value in row] for row in self.rows]

    def numeric_columns(self) -> list[bool]:
        """Which columns to align on the right."""
        columns = zip(*self.rows, strict=True)
        return [bool(self.header) and any(map(is_number, column)) for column in columns]

    def without_empty_columns(self) -> Table:
        kept = [i for i in range(len(self.header)) if any(row[i] is not None for row in self.rows)]
        rows = [[row[i] for i in kept] for row in self.rows]
        return Table(self.title, [self.header[i] for i in kept], rows, self.caption)

    def shortened(self, most: int | None, rest: str = "") -> Table:
        """At most `most` rows, with a caption that says how many are left out."""
        if most is None or len(self.rows) <= most:
            return self
        caption = f"{self.caption} Not shown: {len(self.rows) - most} more{rest}.".strip()
        return Table(self.title, self.header, self.rows[:most], caption)


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def number(value: float, digits: int = 6) -> str:
    if isinstance(value, int):
        return str(value)
    if math.isnan(value):
        return "undefined"
    # Failure rates are compared by their exponents, so they get one sooner than the format "g"
    # would give it.
    if 0 < abs(value) < 1e-3:
        mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
        return f"{mantissa.rstrip('0').rstrip('.')}e{exponent}"
    return f"{value + 0.0:.{digits}g}"


def cell(value: Any) -> str:
    """Any plain value as text, free of the control characters that a terminal would obey."""
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if is_number(value):
        return number(value)
    if isinstance(value, Mapping):
        return ", ".join(f"{cell(key)} {cell(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(map(cell, value))
    return "".join(x if x.isprintable() or x == "\n" else " " for x in str(value))

"""The rows of a sweep or a comparison."""

from __future__ import annotations

import csv
import html
import io
import json
import os
from collections.abc import Iterable, Sequence
from typing import Any

from ..files import write_file
from ..plain import plain

Row = dict[str, Any]

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_MOST_SHOWN = 60


class Study(list[Row]):
    """A list of flat records with the same keys, as `pandas.DataFrame` takes them.

    `swept` names the columns that a sweep varied. `interrupted` is true if Ctrl-C ended the
    study, which then has only the rows that were finished.
    """

    def __init__(
        self, rows: Iterable[Row] = (), swept: Sequence[str] = (), interrupted: bool = False
    ) -> None:
        rows = list(rows)
        columns = _merged(dict.fromkeys(tuple(row) for row in rows))
        super().__init__({column: row.get(column) for column in columns} for row in rows)
        self.swept, self.interrupted = tuple(swept), interrupted

    @property
    def columns(self) -> list[str]:
        return list(self[0]) if self else []

    def to_json(self) -> str:
        """A list of objects. JSON has no infinity, so an infinite beta is null."""
        return json.dumps(plain(self), indent=2, allow_nan=False, default=str) + "\n"

    def to_csv(self) -> str:
        """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
        stream = io.StringIO()
        lines = [self.columns, *(row.values() for row in self)] if self else []
        csv.writer(stream).writerows(map(_as_text, line) for line in lines)
        return stream.getvalue()

    def write_json(self, path: str | os.PathLike[str]) -> None:
        write_file(path, self.to_json())

    def write_csv(self, path: str | os.PathLike[str]) -> None:
        write_file(path, self.to_csv())

    def _repr_html_(self) -> str:
        lines = [_html_row("th", self.columns)]
        lines += [_html_row("td", row.values()) for row in self[:_MOST_SHOWN]]
        caption = f"{len(lines) - 1} of {len(self)} rows" + ", interrupted" * self.interrupted
        return f"<table><caption>{caption}</caption>{''.join(lines)}</table>"


def _merged(orders: Iterable[Sequence[str]]) -> list[str]:
    """All columns. One that earlier rows lack comes before the column that follows it."""
    columns: list[str] = []
    for order in orders:
        known, place = set(columns), len(columns)
        for column in reversed(order):
            if column in known:
                place = columns.index(column)
            else:
                columns.insert(place, column)
    return columns


def _as_text(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def _html_row(tag: str, values: Iterable[Any]) -> str:
    texts = ("" if x is None else f"{x:.6g}" if isinstance(x, float) else str(x) for x in values)
    return f"<tr>{''.join(f'<{tag}>{html.escape(text)}</{tag}>' for text in texts)}</tr>"

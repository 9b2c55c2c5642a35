"""A result as text. Rich lays it out, and is imported only when it is needed."""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import TYPE_CHECKING

from . import summary
from .tables import Table, cell

if TYPE_CHECKING:
    from rich.console import RenderableType

    from ..result import Result
    from ..sampling_check.audit import Audit

WIDTH = 100
_MOST_ROWS = 20


def as_text(result: Result) -> str:
    return plain(result_view(result))


def plain(view: RenderableType) -> str:
    """Without colours, and at a width that does not depend on any terminal."""
    from rich.console import Console

    stream = io.StringIO()
    Console(file=stream, width=WIDTH, color_system=None, force_jupyter=False).print(view)
    return "\n".join(line.rstrip() for line in stream.getvalue().splitlines()).strip("\n")


def result_view(result: Result) -> RenderableType:
    from rich.console import Group
    from rich.text import Text

    solved = result.status == "optimal"
    tables = [*summary.findings(result, _MOST_ROWS), summary.brief_checks(result)]
    # Alternatives that fail after a first optimum are routine, and would bury the result.
    if not solved or any(attempt.status != "optimal" for attempt in result.attempts[:1]):
        tables.append(summary.attempts(result).shortened(_MOST_ROWS))
    return Group(
        Text(summary.headline(result), style="bold green" if solved else "bold red"),
        Text(summary.effort(result)),
        *(table_view(table) for table in [*tables, _notes(result.notes)] if table.rows),
    )


def audit_view(audit: Audit) -> RenderableType:
    from rich.console import Group
    from rich.text import Text

    tables = [table_view(x) for x in (summary.sampling(audit), _notes(audit.notes)) if x.rows]
    return Group(*tables, Text(), *map(warning_view, audit.warnings))


def warning_view(message: str) -> RenderableType:
    from rich.text import Text

    return Text.assemble(("Warning: ", "bold yellow"), cell(message))


def _notes(notes: Sequence[str]) -> Table:
    return Table("Notes", [], [("-", note) for note in notes]).shortened(_MOST_ROWS)


def table_view(table: Table) -> RenderableType:
    """Every cell is `Text`, so that brackets in a user's names are not read as markup."""
    from rich.console import Group
    from rich.padding import Padding
    from rich.table import Table as Grid
    from rich.text import Text

    grid = Grid(box=None, show_header=bool(table.header), header_style="dim", pad_edge=False)
    for index, numeric in enumerate(table.numeric_columns()):
        grid.add_column(
            Text(cell(table.header[index]) if table.header else ""),
            justify="right" if numeric else "left",
            overflow="fold",
        )
    for row in table.cells():
        grid.add_row(*map(Text, row))
    body = Group(grid, Text(table.caption, style="dim")) if table.caption else grid
    title = Text(f"\n{cell(table.title)}", style="bold")
    return Group(title, Padding(body, (0, 0, 0, 2), expand=False))

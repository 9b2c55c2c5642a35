"""Where the command's output goes: results to standard output, all else to standard error."""

from __future__ import annotations

import ctypes
import json
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import (
    contextmanager,
    redirect_stdout,
    suppress,
)
from typing import Any

from rich.console import Console, RenderableType
from rich.text import Text

from ..problem.display.tables import Table
from ..problem.display.text import plain, table_view, warning_view

NOT_SOLVED, WRONG_INPUT, INTERRUPTED = 1, 2, 130


def show(view: Table | RenderableType) -> None:
    """Print to standard output: in colour on a terminal, and as plain text elsewhere."""
    view = table_view(view) if isinstance(view, Table) else view
    console = Console()
    if console.is_terminal:
        console.print(view)
    else:
        print(plain(view), end="\n\n")


def errors() -> Console:
    """The console for progress and messages."""
    return Console(stderr=True, markup=False, highlight=False, emoji=False)


def print_error(message: object) -> None:
    errors().print(Text.assemble(("Error: ", "bold red"), str(message)), soft_wrap=True)


def print_warnings(messages: Iterable[str]) -> None:
    for message in messages:
        errors().print(warning_view(message), soft_wrap=True)


@contextmanager
def working(activity: str, shown: bool = True) -> Iterator[None]:
    """A spinner while the work lasts, on a terminal only. It shows the runs of black boxes too."""
    console = errors()
    if not (shown and console.is_terminal):
        yield
        return
    from rich.text import Text

    from ..reliability.black_box.runs.progress import progress_shown_by

    with (
        console.status(activity) as status,
        progress_shown_by(lambda runs: status.update(Text(f"{activity}: {runs}"))),
    ):
        yield


def print_json(data: Any) -> None:
    print(json.dumps(data, indent=2, allow_nan=False))


@contextmanager
def quiet_stdout() -> Iterator[None]:
    """Send to standard error whatever is printed, also by compiled code and child processes."""
    _flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        _flush()
        os.dup2(saved, 1)
        os.close(saved)


def _flush() -> None:
    sys.stdout.flush()
    # C keeps its own buffer. Windows has no such handle to the running process.
    with suppress(OSError, TypeError, AttributeError):
        ctypes.CDLL(None).fflush(None)

"""Gathering rows as they finish, so that an interruption loses none of them."""

from __future__ import annotations

import os
import time
import warnings
from collections.abc import Iterable, Sequence
from contextlib import closing
from typing import Any

from ..errors import ModelError
from ..files import check_writable
from .progress import progress_bar
from .study import Row, Study
from .tasks import Task, finished

_MOST_ROWS = 100_000


class InterruptedStudy(UserWarning):
    """Ctrl-C has ended a study, which returns its finished rows."""


def check_size(count: int) -> None:
    if count > _MOST_ROWS:
        raise ModelError(
            f"The study would have {count:,} rows, and the limit is {_MOST_ROWS:,}. Split it up."
        )


def collect(
    tasks: Iterable[Task],
    total: int,
    *,
    blank: Row,
    swept: Sequence[str] = (),
    executor: Any,
    progress: bool | None,
    csv: str | os.PathLike[str] | None,
) -> Study:
    """Run the tasks, and gather their rows.

    `blank` has the columns that a row gets even if it was not solved.
    """
    path = None if csv is None else check_writable(csv)
    if path and path.suffix.lower() == ".py":  # as when `--csv` swallows the name of a model
        raise ModelError(f"Cannot write the rows to {path}, a Python file. Give a name in '.csv'.")
    if progress not in (None, True, False):
        raise ModelError(f"progress= takes True, False or None, not {progress!r}.")
    rows: dict[int, Row] = {}
    interrupted, next_save = False, 0.0

    def study() -> Study:
        return Study([rows[place] for place in sorted(rows)], swept, interrupted)

    try:
        with progress_bar(total, progress) as advance, closing(finished(tasks, executor)) as done:
            for task, results in done:
                is_solved = results["status"] == "optimal"
                rows[task.place] = task.label | (results if is_solved else blank | results)
                began = time.monotonic()
                if path and began >= next_save:
                    # The file is written whole, so a long one is written less often.
                    study().write_csv(path)
                    spent = time.monotonic() - began
                    next_save = began + (20 * spent if len(rows) > 100 else 0)
                advance(f"{_in_words(task.label)}: {results['status']}")
    except KeyboardInterrupt:
        interrupted = True
    finally:
        if path and rows:
            study().write_csv(path)
    if interrupted:
        message = f"Interrupted: {len(rows)} of {total} rows are finished."
        warnings.warn(message, InterruptedStudy, stacklevel=3)
    return study()


def _in_words(label: Row) -> str:
    return ", ".join(
        f"{name} {value:g}" if isinstance(value, float) else f"{name} {value}"
        for name, value in label.items()
    )

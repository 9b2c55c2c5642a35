"""The count of runs during long work, on standard error."""

from __future__ import annotations

import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

from ....scope import current_scope

_FIRST_LIVE, _BETWEEN_LIVE = 2.0, 0.2  # seconds
_FIRST_LOGGED, _MOST_BETWEEN_LOGGED = 5.0, 60.0

_DISPLAY: ContextVar[Callable[[str], object] | None] = ContextVar("display", default=None)


@contextmanager
def progress_shown_by(display: Callable[[str], object]) -> Iterator[None]:
    """Within this context the count goes to `display`, for callers with a status line."""
    token = _DISPLAY.set(display)
    try:
        yield
    finally:
        _DISPLAY.reset(token)


def run_progress() -> RunProgress:
    return current_scope().part(RunProgress, RunProgress)


class RunProgress:
    """A terminal or a notebook gets one line that is renewed. A log gets a line now and then."""

    def __init__(self) -> None:
        self._display = _DISPLAY.get()
        self._is_live = self._display is not None or _can_renew_line()
        self._began, self._width = time.monotonic(), 0
        self._due = _FIRST_LIVE if self._is_live else _FIRST_LOGGED
        self._counts: Counter[str] = Counter()

    def advance(self, name: str, runs: int) -> None:
        self._counts[name] += runs
        if (seconds := time.monotonic() - self._began) < self._due:
            return
        pause = _BETWEEN_LIVE if self._is_live else min(seconds, _MOST_BETWEEN_LOGGED)
        self._due = seconds + pause
        counts = ", ".join(f"{count:,} runs of {x!r}" for x, count in self._counts.items())
        self._show(f"{counts} after {seconds:.0f} s")

    def _show(self, text: str) -> None:
        if self._display is not None:
            self._display(text)
        elif not self._is_live:
            _write(text + "\n")
        else:
            if not self._width:
                current_scope().at_exit(self._clear)
            self._width = max(self._width, len(text))
            _write("\r" + text.ljust(self._width))

    def _clear(self) -> None:
        _write("\r" + " " * self._width + "\r")
        self._width = 0


def _can_renew_line() -> bool:
    with suppress(AttributeError, ValueError):
        return sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")
    return False


def _write(text: str) -> None:
    # A closed or missing stream must not end hours of work.
    with suppress(AttributeError, OSError, ValueError):
        sys.stderr.write(text)
        sys.stderr.flush()

"""The progress of a study, on standard error."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(total: int, wanted: bool | None) -> Iterator[Callable[[str], None]]:
    """Gives the function to call for each finished row, with a few words about it.

    A terminal or a notebook gets a bar, unless `wanted` is false. A log gets a line for each
    row, if `wanted` is true.
    """
    if wanted is False:
        yield lambda words: None
        return

    from rich import progress
    from rich.console import Console

    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    is_live = console.is_terminal or console.is_jupyter
    bar = progress.Progress(
        progress.BarColumn(bar_width=24),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
        progress.TextColumn("{task.description}", markup=False),
        console=console,
        auto_refresh=False,  # Its thread would disturb timings, and pools that fork.
        transient=True,
        redirect_stdout=False,
    )
    task = bar.add_task("", total=total)

    def advance(words: str) -> None:
        words = "".join(letter if letter.isprintable() else " " for letter in words)
        bar.update(task, advance=1, description=words, refresh=is_live)
        if wanted and not is_live:
            console.print(f"[{bar.tasks[0].completed}/{total}] {words}", soft_wrap=True)

    if is_live:
        with bar:
            yield advance
    else:
        yield advance

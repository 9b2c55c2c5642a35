"""Names fit for files and indices."""

from __future__ import annotations

from collections.abc import Iterable


def distinct_lines(names: Iterable[str]) -> list[str]:
    """Each name on one line, and a repeated one with a number. Spaces and accents stay."""
    taken: dict[str, None] = {}
    counts: dict[str, int] = {}
    for name in names:
        line = unique = "".join(letter if letter.isprintable() else " " for letter in name)
        while unique in taken:
            counts[line] = counts.get(line, 1) + 1
            unique = f"{line} ({counts[line]})"
        taken[unique] = None
    return list(taken)

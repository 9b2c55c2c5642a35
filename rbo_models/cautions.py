"""Notes which say that a result may be unsafe."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterable


class Caution(str):
    """A note that comes before all others, is issued as a warning, and fails `result.check()`."""

    __slots__ = ()


def cautions_in(notes: Iterable[str]) -> list[str]:
    return [note for note in notes if isinstance(note, Caution)]


def cautions_first(notes: Iterable[str]) -> tuple[str, ...]:
    """The distinct notes."""
    return tuple(sorted(dict.fromkeys(notes), key=lambda note: not isinstance(note, Caution)))


def warn_of_cautions(notes: Iterable[str]) -> None:
    """Warn of the first one. Further ones mostly have the same cause."""
    for caution in cautions_in(notes)[:1]:
        warnings.warn(str(caution), stacklevel=_users_level())


def _users_level() -> int:
    """The depth of the user's own line, as seen from the caller."""
    level, frame = 1, sys._getframe(1)
    while frame.f_back is not None and frame.f_globals.get("__name__", "").startswith(__package__):
        level, frame = level + 1, frame.f_back
    return level

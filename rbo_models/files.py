"""Files that are written whole or not at all."""

from __future__ import annotations

import os
import uuid
from contextlib import suppress
from pathlib import Path

from .errors import ModelError


def as_path(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise ModelError(f"The name of a file must be text or a path, not {path!r}.")
    return Path(path)


def check_writable(path: str | os.PathLike[str]) -> Path:
    """Refuse a path that cannot be written, before long work is spent on its contents."""
    path = as_path(path)
    # Unlike Path's methods, these do not raise for a name that the system cannot have.
    if os.path.isdir(path):
        raise ModelError(f"Cannot write {path}: it is a folder. Give the name of a file.")
    if not os.path.isdir(path.parent):
        raise ModelError(f"Cannot write {path}: the folder {path.parent} does not exist.")
    if not os.access(path if os.path.exists(path) else path.parent, os.W_OK):
        raise ModelError(f"Cannot write {path}: there is no permission. Choose another place.")
    return path


def write_file(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 text. If that fails, an earlier file of the name is left as it was."""
    path = check_writable(path)
    final = Path(os.path.realpath(path))
    # A pipe or a device cannot be replaced.
    in_place = os.path.exists(path) and not path.is_file()
    draft = path if in_place else final.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        draft.write_text(text, encoding="utf-8", newline="")
        if not in_place:
            draft.replace(final)
    except OSError as error:
        raise ModelError(f"Cannot write {path}: {error.strerror}.") from None
    finally:
        if not in_place:
            with suppress(OSError):
                draft.unlink()

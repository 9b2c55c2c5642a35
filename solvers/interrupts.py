"""Exceptions that CasADi would swallow or print, kept until they can be raised.

That happens to an error in a Python callback, and to Ctrl-C while CasADi runs or converts its
arguments. Each thread keeps its own exception, so nothing stays behind in a shared model.
"""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any, TypeVar

import casadi

T = TypeVar("T")


class _Kept(threading.local):
    error: BaseException | None = None


_KEPT = _Kept()


def call_keeping_errors(function: Callable[..., T], *arguments: Any) -> T | None:
    """Call a function from within a callback.

    The result is None if it raises, or if an earlier exception is still kept.
    """
    if _KEPT.error is None:
        try:
            return function(*arguments)
        except BaseException as error:
            _KEPT.error = error
    return None


def has_kept_error() -> bool:
    return _KEPT.error is not None


def raise_kept_error() -> None:
    if (error := _KEPT.error) is not None:
        _KEPT.error = None
        raise error from error.__cause__


@contextmanager
def keeping_interrupts() -> Iterator[None]:
    """Within this context Ctrl-C cannot get lost. Whatever is kept at its end is raised."""
    is_main = threading.current_thread() is threading.main_thread()
    previous = signal.getsignal(signal.SIGINT) if is_main else None
    handler = previous if callable(previous) and not isinstance(previous, _Handler) else None
    try:
        if handler is not None:
            signal.signal(signal.SIGINT, _Handler(handler))
        yield
    finally:
        try:
            if handler is not None:
                signal.signal(signal.SIGINT, handler)
        finally:
            raise_kept_error()


class _Handler:
    """Keeps what the usual handler raises, and raises it at once where that is safe."""

    def __init__(self, usual: Callable[[int, FrameType | None], Any]) -> None:
        self._usual = usual

    def __call__(self, number: int, frame: FrameType | None) -> None:
        try:
            self._usual(number, frame)
        except BaseException as error:
            is_repeated, _KEPT.error = has_kept_error(), error
            if is_repeated or frame is None or not _returns_into_casadi(frame):
                raise


def _returns_into_casadi(frame: FrameType) -> bool:
    return (
        frame.f_code is call_keeping_errors.__code__
        or str(frame.f_globals.get("__name__")).partition(".")[0] == "casadi"
        or isinstance(frame.f_locals.get("self"), casadi.Callback)
    )

"""How long computations are stopped by the time limit of a solve, or by Ctrl-C."""

from __future__ import annotations

from concurrent.futures import Future
from contextlib import suppress
from typing import TypeVar

from ..deadline import check_deadline
from ..solvers.interrupts import raise_kept_error

T = TypeVar("T")

_POLL_SECONDS = 0.05


def checkpoint() -> None:
    """Raise a Ctrl-C that came while CasADi was running, or `OutOfTime` after the deadline."""
    raise_kept_error()
    check_deadline()


def wait_for(future: Future[T]) -> T:
    """Wait for a worker's result, and check the deadline meanwhile, since the worker cannot."""
    while not future.done():
        checkpoint()
        with suppress(TimeoutError):
            future.result(_POLL_SECONDS)
    return future.result()

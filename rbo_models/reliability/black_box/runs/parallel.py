"""Calls of a function on an executor."""

from __future__ import annotations

import copy
import pickle
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cached_property, partial
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple, TypeVar

from ....algebra.checkpoint import checkpoint
from ....errors import ModelError
from ....executors import pickled
from ....scope import call_outside_scope

T = TypeVar("T")

_IN_FLIGHT = 256
_POLL_SECONDS = 0.05

_EXECUTOR: ContextVar[Executor | None] = ContextVar("executor", default=None)


@contextmanager
def runs_on(executor: Executor | None) -> Iterator[None]:
    """Within this context, the executor takes the runs of every black box."""
    token = _EXECUTOR.set(executor)
    try:
        yield
    finally:
        _EXECUTOR.reset(token)


def chosen_executor(own: Executor | None) -> Executor | None:
    return _EXECUTOR.get() or own


class Returned(NamedTuple):
    """The end of one call. The function's own errors are told apart from those of an executor."""

    value: Any
    error: Exception | None
    seconds: float


class UserFunction:
    """A function that returns its errors, and that reaches other processes also if it is a
    lambda.
    """

    def __init__(self, name: str, function: Callable[..., Any]) -> None:
        self.name, self.function = name, function

    def __call__(self, calls: Sequence[Sequence[Any]]) -> list[Returned]:
        """Call it with each list of arguments, up to the first error."""
        ends: list[Returned] = []
        for arguments in calls:
            began, value, error = time.perf_counter(), None, None
            try:
                value = call_outside_scope(self.function, *arguments)
                # A function may fill the same array in each call.
                value = copy.deepcopy(value) if len(calls) > 1 else value
            except Exception as raised:
                error = raised
            ends.append(Returned(value, error, time.perf_counter() - began))
            if error is not None:
                break
        return ends

    @cached_property
    def _bytes(self) -> bytes:
        return pickled(self.function, f"The function of the black box '{self.name}'")

    def __reduce__(self) -> tuple[Any, ...]:
        return _PickledFunction, (self.name, self._bytes)


class _PickledFunction:
    """A `UserFunction` in a worker. It is loaded inside the task, where a failure is reported."""

    def __init__(self, name: str, data: bytes) -> None:
        self._name, self._data = name, data

    def __call__(self, calls: Sequence[Sequence[Any]]) -> list[Returned]:
        *ends, last = UserFunction(self._name, pickle.loads(self._data))(calls)
        try:
            pickle.loads(pickle.dumps(last.error))
        except Exception:  # an error that cannot travel back would break the pool
            last = last._replace(error=RuntimeError(f"{type(last.error).__name__}: {last.error}"))
        return [*ends, last]


def run_all(
    executor: Executor,
    function: UserFunction,
    tasks: Iterable[tuple[T, Sequence[Sequence[Any]]]],
    finish: Callable[[T, list[Returned]], None],
) -> None:
    """Call the function with the calls of each task, and `finish` as each task ends.

    After an error or at the time limit, waiting calls are cancelled. Those that are running are
    not waited for, but are still finished when they end.
    """
    waiting = iter(tasks)
    pending: dict[Future[list[Returned]], T] = {}
    done: SimpleQueue[Future[list[Returned]]] = SimpleQueue()
    try:
        while True:
            checkpoint()
            for key, arguments in islice(waiting, _IN_FLIGHT - len(pending)):
                future = _from_executor(function, partial(executor.submit, function, arguments))
                pending[future] = key
                future.add_done_callback(done.put)
            if not pending:
                return
            try:
                future = done.get(timeout=_POLL_SECONDS)
            except Empty:
                continue
            finish(pending.pop(future), _from_executor(function, future.result))
    finally:
        for future, key in pending.items():
            if not future.cancel():
                future.add_done_callback(partial(_finish_late, finish, key))


def _from_executor(function: UserFunction, action: Callable[[], T]) -> T:
    try:
        return action()
    except ModelError:
        raise
    except Exception as error:
        _ = function._bytes  # raises a clearer error, if the function cannot be sent
        raise ModelError(
            f"The executor could not run the black box '{function.name}' "
            f"({type(error).__name__}: {error}). Keep the executor open until the work has ended, "
            "and check that its workers are alive and can import what the function needs."
        ) from error


def _finish_late(
    finish: Callable[[T, list[Returned]], None], key: T, future: Future[list[Returned]]
) -> None:
    with suppress(Exception):  # the caller has left with an error of its own
        finish(key, future.result())

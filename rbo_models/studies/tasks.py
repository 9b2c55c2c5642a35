"""Running a study's solves, here or on an executor. A solve may make others ready."""

from __future__ import annotations

import heapq
import pickle
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from ..errors import ModelError, SolveError
from ..executors import as_executor, pickled
from .study import Row

if TYPE_CHECKING:
    from concurrent.futures import Executor

Outcome = tuple[Row, Any]
"""A row's results, and what the tasks that follow may start from."""


@dataclass(order=True, frozen=True)
class Task:
    """`place` is that of its row, and `label` holds the columns that are known beforehand.

    `following` gets the second part of the outcome, or None if the work raised.
    """

    place: int
    label: Row = field(compare=False)
    work: Callable[[], Outcome] = field(compare=False)
    following: Callable[[Any], Iterable[Task]] = field(compare=False, default=lambda _: ())


def finished(tasks: Iterable[Task], executor: Any) -> Generator[tuple[Task, Row], None, None]:
    """Each task with its results. With no executor, they come in the order of their places."""
    return _here(tasks) if executor is None else _elsewhere(tasks, as_executor(executor, "a study"))


def failure(error: BaseException) -> Row:
    """The results of a solve that gave no verified optimum."""
    status = error.result.status if isinstance(error, SolveError) else "failed"
    kind = "" if isinstance(error, ModelError | SolveError) else f"{type(error).__name__}: "
    words = " ".join([f"{kind}{error}", *getattr(error, "__notes__", [])])
    return {"status": status, "message": " ".join(words.split())}


def _attempt(work: Callable[[], Outcome]) -> Outcome:
    try:
        return work()
    except Exception as error:  # A user's black box may raise anything.
        return failure(error), None


def _here(tasks: Iterable[Task]) -> Generator[tuple[Task, Row], None, None]:
    ready = sorted(tasks)
    while ready:
        task = heapq.heappop(ready)
        row, found = _attempt(task.work)
        yield task, row
        for following in task.following(found):
            heapq.heappush(ready, following)


def _elsewhere(
    tasks: Iterable[Task], executor: Executor
) -> Generator[tuple[Task, Row], None, None]:
    from concurrent.futures import Future
    from queue import SimpleQueue

    pending: dict[Future[bytes], Task] = {}
    done: SimpleQueue[Future[bytes]] = SimpleQueue()

    def submit(task: Task) -> None:
        packed = _pack(task.work)
        try:
            future = executor.submit(_run_packed, packed)
        except RuntimeError as error:  # The pool is broken or shut down.
            future = Future()
            future.set_exception(error)
        pending[future] = task
        future.add_done_callback(done.put)

    try:
        for task in tasks:
            submit(task)
        while pending:
            future = done.get()
            task = pending.pop(future)
            row, found = _attempt(lambda: pickle.loads(future.result()))  # noqa: B023
            yield task, row
            for following in task.following(found):
                submit(following)
    finally:
        for future in pending:
            future.cancel()


def _run_packed(packed: bytes) -> bytes:
    return _pack(_attempt(pickle.loads(packed)))


def _pack(thing: Any) -> bytes:
    """The pickled work.

    Threads get a copy too, since a solve sets the parameters of its problem.
    """
    return pickled(thing, "The model")

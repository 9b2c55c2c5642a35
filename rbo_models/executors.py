"""The executors that users give for parallel work."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .errors import ModelError

if TYPE_CHECKING:
    from concurrent.futures import Executor


def as_executor(executor: Any, user: str) -> Executor:
    """An executor of `concurrent.futures`, or an error that names its `user`."""
    if not isinstance(executor, type):
        if hasattr(executor, "get_executor"):  # a Dask client, which would merge equal tasks
            return executor.get_executor(pure=False)
        if callable(getattr(executor, "submit", None)):
            return executor
    raise ModelError(
        f"The executor of {user} must be a concurrent.futures executor, such as "
        f"ProcessPoolExecutor(), or a Dask client; got {executor!r}."
    )


def pickled(thing: Any, what: str) -> bytes:
    """The bytes that take a model or a function to a worker. Lambdas can travel this way."""
    import cloudpickle

    try:
        return cloudpickle.dumps(thing)
    except Exception as error:
        raise ModelError(
            f"{what} cannot be sent to an executor: {error}. Let a black box open its files "
            "and connections inside its function, or do the work with no executor."
        ) from None

"""The two errors of the library."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .problem.result import Result


class ModelError(ValueError):
    """The model is wrong. The message names the object, the cause and the remedy."""


class SolveError(RuntimeError):
    """The answer is not a verified optimum. `result` holds the best design reached."""

    def __init__(self, message: str, result: Result) -> None:
        super().__init__(message)
        self.result = result

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.result)

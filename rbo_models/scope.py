"""Memory that lasts for one solve, analysis or sampling, and is not shared between threads.

What a computation learns on its way, such as the noise of a black box, is kept here and not in the
model. So the same computation always takes the same steps, whatever was computed before it.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")


class Scope:
    def __init__(self) -> None:
        self._parts: dict[Hashable, Any] = {}
        self._at_exit: list[Callable[[], None]] = []

    def part(self, key: Hashable, make: Callable[[], T]) -> T:
        """What is kept under the key. It is made on first use."""
        if key not in self._parts:
            self._parts[key] = make()
        return self._parts[key]

    def at_exit(self, action: Callable[[], None]) -> None:
        self._at_exit.append(action)

    @contextmanager
    def entered(self) -> Iterator[None]:
        is_outermost = _CURRENT.get() is not self
        token = _CURRENT.set(self)
        try:
            yield
        finally:
            _CURRENT.reset(token)
            while is_outermost and self._at_exit:
                self._at_exit.pop()()


_CURRENT: ContextVar[Scope | None] = ContextVar("scope", default=None)


def current_scope() -> Scope:
    """The scope of the running computation, or an empty one if none is running."""
    return _CURRENT.get() or Scope()


def in_scope() -> AbstractContextManager[None]:
    """A context with the scope of the running computation, or else with a new one."""
    return Scope().entered() if _CURRENT.get() is None else nullcontext()


def call_outside_scope(function: Callable[..., T], *arguments: Any) -> T:
    """Call a user's function, which may start computations of its own."""
    token = _CURRENT.set(None)
    try:
        return function(*arguments)
    finally:
        _CURRENT.reset(token)

"""Pickles and deep copies of graphs of any depth.

`pickle` and `copy.deepcopy` follow references by recursion, so a long formula would exceed the
recursion limit. They do not enter an object twice, however. So the state of a node begins with
all nodes below it that are still to be written, operands first. Each of those then finds its
own operands written already. Nodes keep their identity, and the size grows linearly.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from ..errors import ModelError


class _WrittenNodes(threading.local):
    """The ids of the nodes that this thread's current pickler has begun to write.

    They decide the order of writing alone, and never what is written.
    """

    def __init__(self) -> None:
        self.begun: set[int] = set()

    def __reduce__(self) -> tuple[Any, ...]:
        # Each pickler reduces an object once, so this call means that a new one has started.
        self.begun = set()
        return tuple, ()


_PROGRESS = _WrittenNodes()


class _Below:
    """A placeholder that is pickled as the list of all nodes below one node that are not written
    yet.
    """

    def __init__(self, node: Any, walk: Callable[..., Sequence[Any]]) -> None:
        self._node, self._walk = node, walk

    def __reduce__(self) -> tuple[Any, ...]:
        begun = _PROGRESS.begun
        begun.add(id(self._node))
        below = self._walk(self._node.operands, lambda node: id(node) not in begun)
        return tuple, ([node for node in below if node.operands and id(node) not in begun],)


def ordered_state(node: Any, walk: Callable[..., Sequence[Any]]) -> tuple[Any, ...]:
    """A state for `__reduce__`. Its last entry holds the node's own attributes."""
    own = node.__getstate__() or {}
    return (_PROGRESS, _Below(node, walk), own) if node.operands else (own,)


class OtherVersion:
    """Replaces a name that only the pickles of other versions hold, and refuses to load them."""

    def __new__(cls, *_: Any) -> NoReturn:
        raise ModelError(
            "This pickle was written by another version of rbo-models. Build the model again from "
            "its script, and keep results as JSON, with result.to_dict()."
        )


def own_attributes(state: Any) -> Any:
    """The node's own attributes from an `ordered_state`."""
    return state[-1] if isinstance(state, tuple) else OtherVersion()

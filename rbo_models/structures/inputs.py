"""Checks of the nodes, members, supports and loads that a user gives."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Iterator, Mapping, Set
from typing import Any, TypeAlias

import numpy as np

from ..algebra.annotations import non_negative, positive
from ..algebra.expression import Constant, Expression, as_expression
from ..errors import ModelError

Value: TypeAlias = "Expression | float"


def as_value(given: Any, what: str) -> Value:
    """A float where possible, since arithmetic on it builds no formula."""
    node = as_expression(given, what)
    return node.value if isinstance(node, Constant) else node


def is_list(given: Any) -> bool:
    if isinstance(given, np.ndarray):
        return given.ndim > 0
    return isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping | Set)


def as_list(given: Any, what: str, example: str) -> list[Any]:
    if not is_list(given) or not (entries := list(given)):
        raise ModelError(f"{what} must be a list such as {example}, not {given!r}.")
    return entries


def position(given: Any, count: int, kind: str, where: str) -> int:
    """The position of a node or a member.

    Negative ones are refused, as they are mostly mistakes.
    """
    is_number = isinstance(given, numbers.Real) and not isinstance(given, bool)
    if not (is_number and 0 <= given < count and given % 1 == 0):
        raise ModelError(
            f"{where} names {kind} {given!r}, but the {kind}s are numbered from 0 to {count - 1}, "
            "by their position in the list."
        )
    return int(given)


def coordinates(nodes: Any, dimensions: tuple[int, ...], kind: str) -> list[list[Value]]:
    listed = as_list(nodes, f"The nodes of a {kind}", "[(0, 0), (4, 0), (4, 3)]")
    rows = [as_list(node, f"Node {index}", "(4, 3)") for index, node in enumerate(listed)]
    for index, row in enumerate(rows):
        if len(row) not in dimensions or len(row) != len(rows[0]):
            allowed = " or all need ".join(map(str, dimensions))
            raise ModelError(
                f"Node {index} has {len(row)} coordinates. In a {kind}, all nodes need {allowed}."
            )
    return [[as_value(x, f"a coordinate of node {i}") for x in row] for i, row in enumerate(rows)]


def connections(members: Any, node_count: int, kind: str) -> list[tuple[int, int]]:
    ends = []
    for index, member in enumerate(as_list(members, f"The {kind}s", "[(0, 1), (1, 2)]")):
        name = f"{kind.capitalize()} {index}"
        nodes = [position(x, node_count, "node", name) for x in as_list(member, name, "(0, 1)")]
        if len(nodes) != 2 or nodes[0] == nodes[1]:
            raise ModelError(f"{name} must join two different nodes, not {tuple(nodes)}.")
        ends.append((nodes[0], nodes[1]))
    return ends


def entries_by_position(
    given: Any, count: int, kind: str, keyword: str, example: str
) -> Iterator[tuple[int, Any]]:
    if not isinstance(given, Mapping):
        raise ModelError(
            f"'{keyword}' must be a dictionary by {kind}, such as {example}, not {given!r}."
        )
    return ((position(key, count, kind, f"'{keyword}'"), x) for key, x in given.items())


def supported(supports: Any, node_count: int, axes: str) -> np.ndarray:
    """Whether each node is held along each axis."""
    is_held = np.zeros((node_count, len(axes)), dtype=bool)
    example = f"{{0: '{axes}', 5: 'y'}}"
    for node, held in entries_by_position(supports, node_count, "node", "supports", example):
        if not isinstance(held, str) or not set(held.lower()) <= set(axes):
            raise ModelError(
                f"The support of node {node} is {held!r}. Give the directions in which it holds "
                f"the node as letters out of '{axes}'."
            )
        is_held[node] = [axis in held.lower() for axis in axes]
    return is_held


def by_member(given: Any, count: int, kind: str, quantity: str) -> list[Value]:
    """A positive property, given once for all members or once for each."""
    if isinstance(given, Mapping | Set):
        raise ModelError(f"Give the {quantity} as one value, or as a list in the {kind}s' order.")
    if not is_list(given):
        return [_positive(given, f"the {quantity} of the {kind}s")] * count
    values = list(given)
    if len(values) != count:
        raise ModelError(
            f"There are {count} {kind}s, but {len(values)} values of the {quantity}. Give one "
            f"value for each {kind}, or a single value for them all."
        )
    return [_positive(x, f"the {quantity} of {kind} {index}") for index, x in enumerate(values)]


def _positive(given: Any, what: str) -> Value:
    # A design may end at zero, where the optimizer has found a member to be needless.
    is_number = isinstance(as_value(given, what), float)
    return as_value((positive if is_number else non_negative)(given, what), what)


def components(given: Any, sizes: tuple[int, ...], what: str, names: str) -> list[Value]:
    """The components of a load, filled up with zeros to the greatest of the allowed sizes."""
    values = list(given) if is_list(given) else [given]
    if len(values) not in sizes:
        raise ModelError(f"{what.capitalize()} must be given as {names}, not as {given!r}.")
    return [as_value(x, what) for x in values] + [0.0] * (max(sizes) - len(values))

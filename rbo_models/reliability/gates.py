"""An event as unions and intersections of smooth pieces, for methods that follow the value of g.

A limit state that is written with `minimum`, `maximum` or `abs` is taken apart like a system. Each
piece can then have a scale of its own, and each branch of a union can be sampled by itself.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import TypeAlias

import numpy as np

from ..algebra import operation as op
from ..algebra.expression import Alias, Apply, Expression, is_formula, walk
from ..algebra.graph import dependents, operation_of
from ..algebra.signs import known_signs
from ..algebra.substitute import substitute
from ..numerics.floors import TINY
from ..stochastic.variable import RandomVariable
from .black_box.margins import black_boxes_in
from .event import CompoundEvent, Event
from .form.limit_state import LimitState

Node: TypeAlias = "LogicGate | Piece"
KinkRule: TypeAlias = Callable[[Iterable[bool]], bool]

_MOST_PRODUCTS = 24  # an intersection of unions is multiplied out if that gives no more branches
_MOST_CASES = 3  # kinks of one piece, each of which doubles it


@dataclass(frozen=True, eq=False)
class Piece:
    """Occurs where `g` is zero or less, or where it is positive if the piece `is_negated`."""

    g: Expression
    is_negated: bool = False


@dataclass(frozen=True, eq=False)
class LogicGate:
    is_intersection: bool
    members: tuple[Node, ...]
    is_case: bool = False
    """Whether it only picks the side of a kink that counts, and so joins no modes."""


def gates_of(event: Event) -> Node:
    if not isinstance(event, CompoundEvent):
        return _kept(event, "_cases", lambda: _by_cases(taken_apart(event), event))
    members = [gates_of(member) for member in event.members]
    node = members[0] if len(members) == 1 else joined(event.needs_all, members)
    return negated(node) if event.negates else node


def joined(is_intersection: bool, members: Iterable[Node]) -> LogicGate:
    flat: list[Node] = []
    for x in members:
        flat += (
            x.members if isinstance(x, LogicGate) and x.is_intersection == is_intersection else [x]
        )
    return LogicGate(is_intersection, tuple(flat))


def negated(node: Node) -> Node:
    if isinstance(node, Piece):
        return Piece(node.g, not node.is_negated)
    return LogicGate(not node.is_intersection, tuple(map(negated, node.members)), node.is_case)


def branches(node: Node) -> tuple[Node, ...]:
    """Events whose union the node is. They hold no further unions, unless those are too many."""
    if isinstance(node, Piece):
        return (node,)
    parts = [branches(member) for member in node.members]
    if not node.is_intersection:
        found = tuple(branch for part in parts for branch in part)
        return found if len(found) <= 2 * _MOST_PRODUCTS else node.members
    if not 1 < math.prod(map(len, parts)) <= _MOST_PRODUCTS:
        return (node,)
    return tuple(joined(True, chosen) for chosen in itertools.product(*parts))


def hides_union(node: Node) -> bool:
    """Whether some branch of the node can still occur in several ways."""
    inner = (x for branch in branches(node) for x in _nodes(branch))
    return any(isinstance(x, LogicGate) and not x.is_intersection for x in inner)


def has_intersection(node: Node) -> bool:
    """Whether modes act in parallel."""
    return any(
        isinstance(x, LogicGate) and x.is_intersection and not x.is_case for x in _nodes(node)
    )


def pieces_of(node: Node) -> list[Piece]:
    return [x for x in _nodes(node) if isinstance(x, Piece)]


def formulas_of(*nodes: Node | None) -> list[Expression]:
    return list(dict.fromkeys(x.g for node in nodes if node for x in pieces_of(node)))


def margin(node: Node, values: Mapping[Expression, np.ndarray]) -> np.ndarray:
    """A number that is zero or less where the node occurs, from the values of its formulas.

    It is NaN where the outcome depends on a formula that has no value.
    """
    if isinstance(node, Piece):
        return TINY - values[node.g] if node.is_negated else values[node.g]
    margins = [margin(member, values) for member in node.members]
    known = reduce(np.fmax if node.is_intersection else np.fmin, margins)
    is_decided = known > 0 if node.is_intersection else known <= 0
    return np.where(is_decided | ~reduce(np.logical_or, map(np.isnan, margins)), known, np.nan)


def _nodes(node: Node) -> Iterator[Node]:
    yield node
    for member in node.members if isinstance(node, LogicGate) else ():
        yield from _nodes(member)


def taken_apart(mode: LimitState) -> Node:
    """The limit state as gates of its smooth pieces, none of which is negated."""
    return _kept(mode, "_pieces", lambda: _split(mode))


def _kept(mode: LimitState, key: str, make: Callable[[], Node]) -> Node:
    """Pieces are recognized by their identity, so all users of a limit state get the same ones."""
    return vars(mode).get(key) or vars(mode).setdefault(key, make())


def _by_cases(node: Node, mode: LimitState) -> Node:
    """Each piece that still holds kinks, as a union over the sides of those.

    Unlike `taken_apart`, this needs no signs, since each case states which side counts.
    """
    if isinstance(node, LogicGate):
        return joined(node.is_intersection, [_by_cases(x, mode) for x in node.members])
    count = len(random_kinks(node.g, mode, all))
    if not 0 < count <= _MOST_CASES or black_boxes_in(walk([node.g], is_formula)):
        return node
    found = cases_of(node.g, mode, all)
    return joined(False, [LogicGate(True, (Piece(g), *own), is_case=True) for g, own in found])


def cases_of(
    g: Expression, mode: LimitState, rule: KinkRule
) -> Iterator[tuple[Expression, tuple[Piece, ...]]]:
    """g for each choice of the sides of its `random_kinks`, with the conditions of that choice."""
    if not (kinks := random_kinks(g, mode, rule)):
        yield g, ()
        return
    kink, (first, *others) = kinks[0], kinks[0].operands
    second = others[0] if others else -first
    gap = first - second if operation_of(kink) is op.MINIMUM else second - first
    for side, is_second in ((first, False), (second, True)):
        for smooth, conditions in cases_of(substitute(g, {kink: side}), mode, rule):
            yield smooth, (Piece(gap, is_second), *conditions)


def random_kinks(g: Expression, mode: LimitState, rule: KinkRule) -> list[Expression]:
    """Those with `all` or with `any` of their sides random, outside the variables' transforms."""
    random = dependents(walk([g], is_formula), mode.u_variables, is_formula)
    outer = walk([g], lambda x: is_formula(x) and not isinstance(x, RandomVariable))
    kinks = [x for x in outer if operation_of(x) in op.KINKS]
    return [x for x in kinks if rule(side in random for side in x.operands)]


def _split(mode: LimitState) -> Node:
    nodes = walk([mode.g], is_formula)
    if black_boxes_in(nodes):  # the meaning of a lost run belongs to the whole of g
        return Piece(mode.g)
    random = dependents(nodes, mode.u_variables, is_formula)
    found: dict[Expression, Node] = {}
    signs = known_signs(nodes)
    for node in (x for x in nodes if x in random and not isinstance(x, RandomVariable)):
        operands = [found.get(x) or Piece(x) for x in node.operands]
        if isinstance(
            gate := _as_gate(node, operands, random.issuperset(node.operands), signs), LogicGate
        ):
            found[node] = gate
    return found.get(mode.g) or Piece(mode.g)


def _as_gate(
    node: Expression, operands: Sequence[Node], are_random: bool, signs: Mapping[Expression, float]
) -> Node | None:
    if not isinstance(node, Apply):
        return operands[0] if isinstance(node, Alias) else None
    if node.operation is op.ABSOLUTE:
        return joined(True, [operands[0], _mapped(operands[0], lambda g: -g, True)])
    if node.operation in op.KINKS:
        return joined(node.operation is op.MAXIMUM, operands) if are_random else None
    return _moved_inside(node, operands, [signs[x] for x in node.operands])


def _moved_inside(node: Apply, operands: Sequence[Node], signs: Sequence[float]) -> Node | None:
    """The operation applied to each piece of its one gate, if it keeps or reverses their order."""
    places = [k for k, x in enumerate(operands) if isinstance(x, LogicGate)]
    if len(places) != 1:
        return None
    place, before, after = places[0], node.operands[: places[0]], node.operands[places[0] + 1 :]
    sign = op.derivative_signs(node.operation, signs)[place]
    if not sign or node.operation not in (op.ADD, op.SUBTRACT, op.NEGATE, op.MULTIPLY, op.DIVIDE):
        return None
    if node.operation is op.DIVIDE and place:
        return None
    return _mapped(operands[place], lambda g: Apply(node.operation, (*before, g, *after)), sign < 0)


def _mapped(node: Node, change: Callable[[Expression], Expression], reverses: bool) -> Node:
    if isinstance(node, Piece):
        return Piece(change(node.g))
    members = tuple(_mapped(member, change, reverses) for member in node.members)
    return LogicGate(node.is_intersection != reverses, members)

"""Passes over the expression graph that several layers share."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

from .expression import Alias, Apply, Constant, Expression, is_formula, walk
from .implicit import Source
from .operation import BaseOperation

_Node = TypeVar("_Node")


def dependents(
    nodes: Iterable[Expression],
    seeds: Iterable[Expression],
    through: Callable[[Expression], bool] | None = None,
) -> set[Expression]:
    """The seeds, and those nodes of a walk that depend on any of them.

    With `through`, a dependence is passed on only to the nodes that this function accepts.
    """
    found = set(seeds)
    for node in nodes:
        if not found.isdisjoint(node.operands) and (through is None or through(node)):
            found.add(node)
    return found


def dependent_formulas(roots: Iterable[Expression], seeds: Iterable[Expression]) -> set[Expression]:
    """The seeds, and the formulas below the roots that depend on them.

    A dependence is not followed through a quantity.
    """
    given = set(seeds)
    return dependents(walk(roots, lambda x: is_formula(x) and x not in given), given, is_formula)


def sources_that_depend_on(
    seeds: Iterable[Expression], nodes: Sequence[Expression]
) -> list[list[Source[Any]]]:
    """The sources of a walk that must be solved again if the seeds change, in layers."""
    changed = dependents(nodes, seeds)
    layers = [[x for x in layer if x in changed] for layer in sources_by_depth(nodes)]
    return [layer for layer in layers if layer]


def formula_inputs(formulas: Iterable[Expression]) -> list[Expression]:
    """The constants, variables and quantities that the formulas are made of."""
    return [node for node in walk(formulas, is_formula) if not is_formula(node)]


def equivalence_classes(
    formulas: Iterable[Expression],
    numbers: dict[Hashable, int],
    labels: Mapping[Expression, Hashable] | None = None,
) -> dict[Expression, int]:
    """A number for each node, which is the same for formulas that were written twice.

    Inputs with equal `labels` count as the same. Calls that share `numbers` can be compared.
    """
    classes: dict[Expression, int] = {}
    for node in walk(formulas, is_formula):
        if isinstance(node, Alias):
            classes[node] = classes[node.operands[0]]
            continue
        key: Hashable = ("node", id(node))
        if labels and node in labels:
            key = ("label", labels[node])
        elif isinstance(node, Constant):
            key = ("number", node.value)
        elif isinstance(node, Apply):
            key = (node.operation, *(classes[operand] for operand in node.operands))
        classes[node] = numbers.setdefault(key, len(numbers))
    return classes


def of_kind(kind: type[_Node], nodes: Iterable[Expression]) -> list[_Node]:
    return [node for node in nodes if isinstance(node, kind)]


def operation_of(node: Expression) -> BaseOperation | None:
    return node.operation if isinstance(node, Apply) else None


def unwrapped(node: Expression) -> Expression:
    """The node without the aliases around it."""
    while isinstance(node, Alias):
        node = node.operands[0]
    return node


def sources_by_depth(nodes: Sequence[Expression]) -> list[list[Source]]:
    """The sources of a walk, in layers that depend on earlier layers only."""
    depth: dict[Expression, int] = {}
    layers: dict[int, list[Source]] = defaultdict(list)
    for node in nodes:
        below = max(map(depth.__getitem__, node.operands)) if node.operands else 0
        if isinstance(node, Source):
            layers[below].append(node)
            below += 1
        depth[node] = below
    return [layers[index] for index in sorted(layers)]

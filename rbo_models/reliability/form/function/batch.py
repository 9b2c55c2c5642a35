"""Many limit state functions behind one array interface, so that a search treats them at once."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Protocol, TypeVar

import numpy as np

from ....algebra.operation import VectorOperation
from .template import Precision, Template

_PADDED_SIZE = 16  # functions of up to so many variables are searched side by side
_BATCH_ENTRIES = 4e6
_FEW_UNKNOWNS = 6


class Function(Protocol):
    @property
    def template(self) -> Template: ...

    @property
    def deterministic(self) -> np.ndarray: ...


F = TypeVar("F", bound=Function)


def batches(functions: Sequence[F]) -> list[list[F]]:
    """Groups that are alike enough, and small enough, to be searched as one `FunctionBatch`."""
    groups: dict[tuple[int, bool, bool], list[F]] = defaultdict(list)
    for function in functions:
        template = function.template
        size = template.u_count if template.u_count > _PADDED_SIZE else 0
        groups[size, template.is_expensive, is_cheap(template)].append(function)
    found = []
    for group in groups.values():
        size = max(function.template.u_count for function in group)
        width = size + max(len(function.deterministic) for function in group)
        count = max(1, int(_BATCH_ENTRIES / (20 * (4 * size + 50) * width)))
        found += [group[first : first + count] for first in range(0, len(group), count)]
    return found


def is_cheap(template: Template) -> bool:
    """Whether a thousand values cost about as much as one step of a search."""
    if not template.has_linear_systems:
        return not template.is_expensive
    systems = [x for x, _ in template.structure.steps if isinstance(x, VectorOperation)]
    return sum(system.size for system in systems) <= _FEW_UNKNOWNS


class FunctionBatch:
    """Many limit state functions. Function i is `templates[i]` with the inputs `deterministic[i]`.
    Points are padded to one dimension.

    Each method takes the index of a function for each point.
    """

    def __init__(self, templates: Sequence[Template], deterministic: Sequence[np.ndarray]) -> None:
        self.templates, self.deterministic = templates, deterministic
        self.sizes = np.array([template.u_count for template in templates])
        self.dimension = int(self.sizes.max())
        self.tolerance = np.array([template.tolerance for template in templates])
        self.is_expensive = any(template.is_expensive for template in templates)
        members: dict[Template, list[int]] = {}
        for index, template in enumerate(templates):
            members.setdefault(template, []).append(index)
        self._group = np.empty(len(templates), dtype=int)
        self._place = np.empty(len(templates), dtype=int)
        self._tables = []
        for group, (template, indices) in enumerate(members.items()):
            self._group[indices], self._place[indices] = group, range(len(indices))
            self._tables.append((template, np.array([deterministic[index] for index in indices])))

    @cached_property
    def is_cheap(self) -> bool:
        return all(is_cheap(template) for template, _ in self._tables)

    def padded(self, points: Sequence[np.ndarray]) -> np.ndarray:
        padded = np.zeros((len(points), self.dimension))
        for row, point in zip(padded, points, strict=True):
            row[: len(point)] = point
        return padded

    def values(self, which: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """g, and the signature of its denominators' signs."""
        g, signature = np.empty(len(u)), np.empty(len(u))
        for template, rows, inputs in self._inputs(which, u):
            value, signs = template.values(inputs)
            g[rows], signature[rows] = value[:, 0], signs[:, 0]
        return g, signature

    def gradients(self, which: np.ndarray, u: np.ndarray) -> np.ndarray:
        return self.first_order(which, u)[1]

    def first_order(self, which: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """g and its gradient, as exactly as it takes to steer a search."""
        g, gradients = np.empty(len(u)), np.zeros(u.shape)
        for template, rows, inputs in self._inputs(which, u):
            value, gradients[rows, : template.u_count] = template.rough_first_order(inputs)
            g[rows] = value[:, 0]
        return g, gradients

    def second_order(
        self, which: np.ndarray, u: np.ndarray, precision: Precision = Precision.NEARBY
    ) -> tuple[np.ndarray, ...]:
        """g, its gradient and its Hessian."""
        g, gradients = np.empty(len(u)), np.zeros(u.shape)
        hessians = np.zeros((*u.shape, self.dimension))
        for template, rows, inputs in self._inputs(which, u):
            size = template.u_count
            value, gradients[rows, :size], hessian = template.second_order_to(precision)(inputs)
            g[rows], hessians[rows, :size, :size] = value[:, 0], hessian.reshape(-1, size, size)
        return g, gradients, hessians

    def errors(self, which: np.ndarray, u: np.ndarray, precision: Precision) -> np.ndarray:
        """See `Template.errors`."""
        errors = np.zeros((len(u), 3))
        for template, rows, inputs in self._inputs(which, u) if self.is_expensive else ():
            errors[rows] = template.errors(inputs, precision)
        return errors

    def sides(self, index: int, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The two sides of each kink of one function at one point, and their gradients."""
        template = self.templates[index]
        inputs = np.concatenate([u[: template.u_count], self.deterministic[index]])
        values, gradients = template.sides(inputs[None])
        return values.reshape(-1, 2), gradients.reshape(-1, 2, template.u_count)

    def _inputs(
        self, which: np.ndarray, u: np.ndarray
    ) -> Iterator[tuple[Template, np.ndarray | slice, np.ndarray]]:
        groups, places = self._group[which], self._place[which]
        for group, (template, table) in enumerate(self._tables):
            is_own = groups == group
            if is_own.any():
                rows = slice(None) if is_own.all() else is_own.nonzero()[0]
                parts = (u[rows, : template.u_count], table[places[rows]])
                yield template, rows, np.concatenate(parts, axis=1)


def length(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(dot(vectors, vectors))


def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.vecdot(first, second)


def unit(vectors: np.ndarray) -> np.ndarray:
    """Vectors of length one, or NaN where there is no direction."""
    scaled = vectors / np.abs(vectors).max(axis=-1, keepdims=True)
    return scaled / length(scaled)[..., None]

"""Many limit state functions behind one array interface, so that a search treats them at once."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from .template import Template


class Field:
    """Function i is `templates[i]` with `slots[i]`. Points are padded to one dimension.

    Each method takes the index of a function for each point.
    """

    def __init__(self, templates: Sequence[Template], slots: Sequence[np.ndarray]) -> None:
        self.templates, self.slots = templates, slots
        self.sizes = np.array([template.leaf_count for template in templates])
        self.dimension = int(self.sizes.max())
        self.tolerance = np.array([template.tolerance for template in templates])
        self.frugal = any(template.frugal for template in templates)
        members: dict[Template, list[int]] = {}
        for index, template in enumerate(templates):
            members.setdefault(template, []).append(index)
        self._group = np.empty(len(templates), dtype=int)
        self._place = np.empty(len(templates), dtype=int)
        self._tables = []
        for group, (template, indices) in enumerate(members.items()):
            self._group[indices], self._place[indices] = group, range(len(indices))
            self._tables.append((template, np.array([slots[index] for index in indices])))

    def values(self, which: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """g, and the signature of its denominators' signs."""
        g, signature = np.empty(len(u)), np.empty(len(u))
        for template, rows, inputs in self._inputs(which, u):
            value, signs = template.values(inputs)
            g[rows], signature[rows] = value[:, 0], signs[:, 0]
        return g, signature

    def gradients(self, which: np.ndarray, u: np.ndarray) -> np.ndarray:
        gradients = np.zeros(u.shape)
        for template, rows, inputs in self._inputs(which, u):
            gradients[rows, : template.leaf_count] = template.first_order(inputs)[1]
        return gradients

    def second_order(self, which: np.ndarray, u: np.ndarray, exact: bool) -> tuple[np.ndarray, ...]:
        """g, its gradient and its Hessian."""
        g, gradients = np.empty(len(u)), np.zeros(u.shape)
        hessians = np.zeros((*u.shape, self.dimension))
        for template, rows, inputs in self._inputs(which, u):
            size = template.leaf_count
            function = template.exact_second_order if exact else template.second_order
            value, gradients[rows, :size], hessian = function(inputs)
            g[rows], hessians[rows, :size, :size] = value[:, 0], hessian.reshape(-1, size, size)
        return g, gradients, hessians

    def sides(self, index: int, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The two sides of each kink of one function at one point, and their gradients."""
        template = self.templates[index]
        inputs = np.concatenate([u[: template.leaf_count], self.slots[index]])
        values, gradients = template.sides(inputs[None])
        return values.reshape(-1, 2), gradients.reshape(-1, 2, template.leaf_count)

    def _inputs(
        self, which: np.ndarray, u: np.ndarray
    ) -> Iterator[tuple[Template, np.ndarray | slice, np.ndarray]]:
        groups, places = self._group[which], self._place[which]
        for group, (template, table) in enumerate(self._tables):
            is_own = groups == group
            if is_own.any():
                rows = slice(None) if is_own.all() else is_own.nonzero()[0]
                parts = (u[rows, : template.leaf_count], table[places[rows]])
                yield template, rows, np.concatenate(parts, axis=1)


def length(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(dot(vectors, vectors))


def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.vecdot(first, second)


def unit(vectors: np.ndarray) -> np.ndarray:
    """Vectors of length one, or NaN where there is no direction."""
    scaled = vectors / np.abs(vectors).max(axis=-1, keepdims=True)
    return scaled / length(scaled)[..., None]

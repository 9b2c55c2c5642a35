"""Adaptive refinement: split the cells of a mesh where the estimated error is largest.

Time grids, quadrature panels and the steps of a plan all use this one loop. Each brings its own
error estimate and its own way to split a cell.

Other meshes do not fit this loop. The lattices of the renewal equation and of risk integrals must
stay equidistant. The tables of distributions accept each piece on its own, and never revisit it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

Mesh = TypeVar("Mesh")

_WORTH_SPLITTING = 1e-3  # of the largest error; smaller ones often shrink once that is mended


@dataclass(frozen=True)
class Accuracy:
    """A mesh is refined to the `target`, and is then kept until its error exceeds `kept`.

    With that gap, a mesh outlasts a step of the design, and the program need not be built again.
    """

    target: float
    kept: float


def refine(
    mesh: Mesh,
    errors_of: Callable[[Mesh], np.ndarray],
    split: Callable[[Mesh, np.ndarray], Mesh | None],
    target: float,
    most_cells: float = math.inf,
    *,
    errors_add: bool = True,
) -> tuple[Mesh, np.ndarray]:
    """The refined mesh and the error of each of its cells, which the caller must still check.

    `split` gets a mask of the cells to split, and returns None if it can split none of them. If
    `errors_add`, as in an integral, their sum must meet the target; otherwise the largest must.
    The last round may pass `most_cells`, since a round that is cut short seldom meets the target.
    """
    while True:
        errors = errors_of(mesh)
        total = errors.sum() if errors_add else errors.max()
        if not total > target or len(errors) >= most_cells:
            return mesh, errors
        share = target / len(errors) if errors_add else target
        chosen = errors >= max(share, _WORTH_SPLITTING * errors.max())
        finer = split(mesh, chosen)
        if finer is None:
            return mesh, errors
        mesh = finer

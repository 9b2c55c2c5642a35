"""The Kuhn-Tucker conditions of design points, as unknowns and equations of a program.

    g(u) / scale = 0        u + beta * grad g / |grad g| = 0

Unlike the conditions in u alone, these have no false solutions with a wrong sign or at u = 0.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import casadi
import numpy as np

from ...algebra.blocks import Blocks, SolvedBlocks
from ...algebra.kernel import Kernel
from ...algebra.program import Program
from .function.surface import Surface
from .search.design_point import Blend, DesignPoint


@lru_cache(maxsize=64)
def _conditions(size: int) -> Kernel:
    """The kernel of the residuals and the alphas.

    Its variables are u, beta, g and the gradient of g, and its data is the scale.
    """
    u, gradient = casadi.SX.sym("u", size), casadi.SX.sym("gradient", size)
    beta, g, scale = casadi.SX.sym("beta"), casadi.SX.sym("g"), casadi.SX.sym("scale")
    alpha = -(gradient / scale) / casadi.norm_2(gradient / scale)
    outputs = casadi.vertcat(u - beta * alpha, g / scale, alpha)
    return Kernel(casadi.vertcat(u, beta, g, gradient), outputs, scale)


@dataclass(frozen=True)
class KktGroup:
    """Design points of one kind, each at a node. The unknowns of one are its weights (at a
    corner), u and beta."""

    nodes: Sequence[int]
    points: Sequence[DesignPoint]

    @property
    def is_corner(self) -> bool:
        return self.points[0].weights is not None

    @property
    def weight_count(self) -> int:
        return self.points[0].template.kink_count if self.is_corner else 0

    @property
    def width(self) -> int:
        return self.weight_count + len(self.points[0].u) + 1

    def layout(self) -> tuple[Hashable, ...]:
        return self.points[0].template, self.weight_count, tuple(self.nodes)

    def blocks(self, fixed: np.ndarray, nodes: Sequence[np.ndarray]) -> Blocks:
        """A column for each point.

        `fixed` has a row, and each of `nodes` an entry, for each node.
        """
        own = list(self.nodes)
        return {
            "points": np.array(self._unknowns()).T,
            "fixed inputs": fixed[own].T,
            "nodes": np.array([values[own] for values in nodes]).T,
            "scales": np.array(self._scales()).T,
        }

    def solved_points(self, solved: SolvedBlocks) -> np.ndarray:
        """A solver's u of each point, as rows."""
        return solved["points"][self.weight_count : -1].T

    def _unknowns(self) -> list[np.ndarray]:
        return [
            np.concatenate([[] if x.weights is None else x.weights, x.u, [x.beta]])
            for x in self.points
        ]

    def _scales(self) -> list[list[float]]:
        return [[x.gradient_norm, *_of_kinks(x.blend)] for x in self.points]

    def _names(
        self,
        surfaces: Sequence[Surface],
        labels: Sequence[str],
        first: str,
        u_variable: str,
        last: str,
    ) -> list[str]:
        return [
            f"{label}.{name}"
            for label, own in zip(labels, surfaces, strict=True)
            for name in (
                *(f"{first}[{index}]" for index in range(self.weight_count)),
                *(f"{u_variable}[{x.name}]" for x in own.u_variables),
                last,
            )
        ]

    def _deterministic(
        self, program: Program, surfaces: Sequence[Surface], held: Sequence[Any]
    ) -> list[casadi.SX]:
        """The rows of the deterministic inputs, with a column for each point."""
        surface, count, fixed = surfaces[0], len(self.points), program.constants("fixed inputs")
        if held:
            bound = dict(zip(held, casadi.horzsplit(program.constants("nodes")), strict=True))
            return [*_rows(program, surface.moving, bound, count), fixed]
        deterministic = program.lower_all([formula for x in surfaces for formula in x.moving])
        moving = (
            [casadi.vcat(deterministic).reshape((len(surface.moving), count))]
            if deterministic
            else []
        )
        return [*moving, fixed]

    def lower(
        self,
        program: Program,
        surfaces: Sequence[Surface],
        held: Sequence[Any],
        labels: Sequence[str],
    ) -> tuple[casadi.SX, casadi.SX]:
        """A row of betas, and a column of alphas for each point.

        Each point has a surface and a label. If u-variables are `held`, all have the same surface.
        """
        kinks, size = self.weight_count, len(surfaces[0].u_variables)
        names = self._names(surfaces, labels, "weight", "u", "beta")
        unknowns = program.unknowns("points", names)
        weights, u, beta = casadi.vertsplit(unknowns, [0, kinks, kinks + size, self.width])
        deterministic, own = (
            self._deterministic(program, surfaces, held),
            program.constants("scales"),
        )
        scale, of_kinks = casadi.vertsplit(own, [0, 1, own.size1()])

        template = self.points[0].template
        kernel = template.corner_kernel if self.is_corner else template.kernel
        values = program.call(kernel, casadi.vcat([weights, u, *deterministic]))
        gaps, values = casadi.vertsplit(values, [0, kinks, kernel.output_count])
        outputs = program.call(_conditions(size), casadi.vcat([u, beta, values, scale]))
        residuals, alphas = casadi.vertsplit(outputs, [0, size + 1, 2 * size + 1])
        if self.is_corner:
            # Either the two sides are equal, or the greater one has all the weight.
            gap_gradient_norms, least, most = casadi.vertsplit(of_kinks, kinks)
            wanted = casadi.fmin(casadi.fmax(weights + gaps / gap_gradient_norms, least), most)
            residuals = casadi.vertcat(weights - wanted, residuals)
        names = self._names(surfaces, labels, "corner", "parallel", "on_surface")
        program.equations(names, residuals)
        return beta, alphas


def _of_kinks(blend: Blend | None) -> list[float]:
    """The scales of the gaps, and the bounds of the weights.

    A weight that is not free would jump where its sides cross, so it is held.
    """
    if blend is None:
        return []
    bounds = [np.where(blend.is_free, bound, blend.weights) for bound in (0.0, 1.0)]
    return np.concatenate([blend.gap_gradient_norms, *bounds]).tolist()


def _rows(
    program: Program, deterministic: Sequence[Any], bound: Mapping[Any, casadi.SX], count: int
) -> list[casadi.SX]:
    columns = program.lower_all(deterministic, bound)
    if count == 1:
        return columns
    return [x.T if x.numel() == count else casadi.repmat(x, 1, count) for x in columns]

"""The Kuhn-Tucker conditions of corners, with one multiplier for each smooth margin.

    u + beta * n / |n| = 0,  where n = sum of share_i * grad g_i / scale_i
    sum of share_i = 1
    share_i >= 0,  g_i <= 0,  and one of the two is zero

The last line is one equation, by the function of Fischer and Burmeister. So a margin can join the
corner or leave it while a solver moves the design. If the origin fails, g_i >= 0 takes its place.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import lru_cache
from typing import Any

import casadi
import numpy as np

from ...algebra.kernel import Kernel
from ...algebra.program import Program
from .function.surface import Surface
from .kkt import KktGroup
from .search.design_point import Corner
from .search.margins import gates

_SMOOTHING = 1e-20  # keeps the derivatives finite where a share and its margin are both zero


@lru_cache(maxsize=64)
def _conditions(count: int, size: int) -> Kernel:
    """The kernel of the residuals and the alphas.

    Its variables are the shares, u, beta, the margins and the normal n. Its data are the scales
    and the sign of g at the origin.
    """
    shares, u, beta = (casadi.SX.sym("unknown", length) for length in (count, size, 1))
    values, normal = casadi.SX.sym("values", count), casadi.SX.sym("normal", size)
    scales, origin_sign = casadi.SX.sym("scales", count), casadi.SX.sym("side")
    slack = -origin_sign * values / scales
    complementary = shares + slack - casadi.sqrt(shares**2 + slack**2 + _SMOOTHING)
    alpha = -normal / casadi.norm_2(normal)
    outputs = casadi.vertcat(complementary, u - beta * alpha, casadi.sum1(shares) - 1, alpha)
    variables = casadi.vertcat(shares, u, beta, values, normal)
    return Kernel(variables, outputs, casadi.vertcat(scales, origin_sign))


class CornerKktGroup(KktGroup):
    """Design points with equally many margins. The unknowns of one are its shares, u and beta."""

    @property
    def corners(self) -> list[Corner]:
        return [point.corner for point in self.points if point.corner is not None]

    @property
    def weight_count(self) -> int:
        return len(self.corners[0].shares)

    def layout(self) -> tuple[Hashable, ...]:
        return CornerKktGroup.__name__, *super().layout()

    def _unknowns(self) -> list[np.ndarray]:
        pairs = zip(self.corners, self.points, strict=True)
        return [np.concatenate([own.shares, x.u, [x.beta]]) for own, x in pairs]

    def _scales(self) -> list[list[float]]:
        return [
            [*own.gradient_norms, own.origin_sign, *gates(own.pieces).ravel()]
            for own in self.corners
        ]

    def lower(
        self,
        program: Program,
        surfaces: Sequence[Surface],
        held: Sequence[Any],
        labels: Sequence[str],
    ) -> tuple[casadi.SX, casadi.SX]:
        template, margins = self.points[0].template, self.weight_count
        size, count = template.u_count, len(self.points)
        names = self._names(surfaces, labels, "share", "u", "beta")
        unknowns = program.unknowns("points", names)
        deterministic, own = (
            self._deterministic(program, surfaces, held),
            program.constants("scales"),
        )
        scales, all_gates = casadi.vertsplit(own, [0, margins + 1, own.size1()])

        given = casadi.vcat([unknowns[margins : margins + size, :], *deterministic])
        repeated = casadi.repmat(given, margins, 1).reshape((given.size1(), margins * count))
        own_gates = all_gates.reshape((2 * template.kink_count, margins * count))
        values = program.call(template.gated.kernel, casadi.vertcat(repeated, own_gates))
        # Inside the kernel, the normal would give it a dense Hessian by all the margins' gradients.
        weights = casadi.horzsplit(unknowns[:margins, :] / scales[:margins, :])
        gradients = casadi.horzsplit(values[1:, :], margins)
        normals = casadi.hcat([x @ y for x, y in zip(gradients, weights, strict=True)])
        inputs = casadi.vertcat(unknowns, values[0, :].reshape((margins, count)), normals, scales)
        outputs = program.call(_conditions(margins, size), inputs)
        residuals, alphas = casadi.vertsplit(outputs, [0, self.width, self.width + size])
        program.equations(self._names(surfaces, labels, "margin", "parallel", "shares"), residuals)
        return unknowns[-1, :], alphas

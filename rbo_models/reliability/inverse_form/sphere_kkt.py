"""Points on target spheres, as unknowns and equations of a program.

    u + radius * grad g / |grad g| = 0

A point without these conditions is fixed at `radius * direction`. Either way, the program gets
the margin g(u) / scale, which a limit on the index requires to be zero or more.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import casadi
import numpy as np

from ...algebra.blocks import Blocks, SolvedBlocks
from ...algebra.expression import Expression
from ...algebra.kernel import Kernel
from ...algebra.program import Program
from ..form.function.batch import unit
from ..form.limit_state import LimitState
from .sphere_search import Sphere, SpherePoint


class Member(NamedTuple):
    """One point of one limit state. `radius` is the expression of its target index."""

    limit_state: LimitState
    radius: Expression
    sphere: Sphere
    point: SpherePoint

    @property
    def moving(self) -> Sequence[Expression]:
        return self.limit_state.surface().moving

    @property
    def constants(self) -> np.ndarray:
        """The direction of a fixed point, then the deterministic inputs that no design moves."""
        direction = np.empty(0) if self.point.has_conditions else self.point.direction
        return np.concatenate([direction, self.sphere.deterministic[len(self.moving) :]])


class PointGroup:
    """Points that one kernel evaluates together."""

    def __init__(self, members: Sequence[Member]) -> None:
        self.members, self.template = members, members[0].point.template

    def layout(self) -> Hashable:
        return type(self), *((x.limit_state, x.point.template) for x in self.members)

    def solved_points(self, solved: SolvedBlocks) -> dict[SpherePoint, SpherePoint]:
        """Each point that a solver has moved, and where it is now."""
        return {}

    def blocks(self) -> Blocks:
        return {
            "scales": [member.point.scale for member in self.members],
            "constants": np.concatenate([member.constants for member in self.members]),
        }

    def lower(self, program: Program) -> casadi.SX:
        """A row of margins."""
        scales, constants = program.constants("scales").T, program.constants("constants")
        radii = casadi.hcat(program.lower_all([member.radius for member in self.members]))
        return self._values(program, constants, radii, scales) / scales

    def _values(
        self, program: Program, constants: casadi.SX, radii: casadi.SX, scales: casadi.SX
    ) -> casadi.SX:
        raise NotImplementedError

    def _columns(self, entries: casadi.SX) -> casadi.SX:
        count = len(self.members)
        return entries.reshape((entries.numel() // count, count))

    def _moving(self, program: Program) -> casadi.SX:
        deterministic = program.lower_all(
            [formula for member in self.members for formula in member.moving]
        )
        return self._columns(casadi.vcat(deterministic))


class _WithConditions(PointGroup):
    def blocks(self) -> Blocks:
        points = np.array([x.sphere.radius * x.point.direction for x in self.members])
        return {**super().blocks(), "u": points.T}

    def solved_points(self, solved: SolvedBlocks) -> dict[SpherePoint, SpherePoint]:
        pairs = zip(self.members, solved["u"].T, strict=True)
        return {x.point: replace(x.point, direction=unit(u)) for x, u in pairs if u.any()}

    def _values(
        self, program: Program, constants: casadi.SX, radii: casadi.SX, scales: casadi.SX
    ) -> casadi.SX:
        def names(kind: str) -> list[str]:
            states = [member.limit_state for member in self.members]
            return [
                f"{x.name}.{kind}[{u_variable.name}]"
                for x in states
                for u_variable in x.u_variables
            ]

        u = program.unknowns("u", names("u"))
        inputs = casadi.vertcat(u, self._moving(program), self._columns(constants))
        values = program.call(self.template.kernel, inputs)
        g, gradient = casadi.vertsplit(values, [0, 1, values.size1()])
        offsets = program.call(_offset(u.size1()), casadi.vertcat(gradient, radii, scales))
        program.equations(names("on_sphere"), u + offsets)
        return g


@lru_cache(maxsize=64)
def _offset(size: int) -> Kernel:
    """The kernel that maps the gradient to the radius times the unit normal.

    Its data are the radius and the scale.
    """
    gradient = casadi.SX.sym("gradient", size)
    radius, scale = casadi.SX.sym("radius"), casadi.SX.sym("scale")
    offset = gradient / scale * (radius / casadi.norm_2(gradient / scale))
    return Kernel(gradient, offset, casadi.vertcat(radius, scale))


class _Fixed(PointGroup):
    def _values(
        self, program: Program, constants: casadi.SX, radii: casadi.SX, scales: casadi.SX
    ) -> casadi.SX:
        size, columns = self.template.u_count, self._columns(constants)
        directions, fixed = casadi.vertsplit(columns, [0, size, columns.size1()])
        u = directions * casadi.repmat(radii, size, 1)
        inputs = casadi.vertcat(self._moving(program), u, fixed)
        return program.call(self.template.fixed_point_kernel, inputs)


class _FixedWithLinearSystems(PointGroup):
    """Fixed points of limit states with linear systems.

    Their templates differ, but they share most of their deterministic inputs.
    """

    def _values(
        self, program: Program, constants: casadi.SX, radii: casadi.SX, scales: casadi.SX
    ) -> casadi.SX:
        from ..form.function.linear_template import FixedPointsKernel

        shared: dict[Expression, int] = {}
        places, data = [], []
        ends = np.cumsum([0, *(len(member.constants) for member in self.members)]).tolist()
        for index, own in enumerate(casadi.vertsplit(constants, ends)):
            member = self.members[index]
            places.append(np.array([shared.setdefault(x, len(shared)) for x in member.moving]))
            size = member.point.template.u_count
            direction, fixed = casadi.vertsplit(own, [0, size, own.numel()])
            data += [radii[index] * direction, fixed]
        templates: list[Any] = [member.point.template for member in self.members]
        kernel = FixedPointsKernel(templates, places)
        return program.call(kernel, casadi.vcat([*program.lower_all(list(shared)), *data])).T


def grouped(members: Iterable[Member]) -> list[PointGroup]:
    groups: dict[tuple[type[PointGroup], Hashable], list[Member]] = {}
    for member in members:
        template = member.point.template
        key: tuple[type[PointGroup], Hashable] = _Fixed, template
        if member.point.has_conditions:
            key = _WithConditions, template
        elif template.has_linear_systems:
            key = _FixedWithLinearSystems, None
        groups.setdefault(key, []).append(member)
    return [kind(own) for (kind, _), own in groups.items()]

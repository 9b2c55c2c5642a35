"""Total derivatives inside a program, by implicit differentiation of its equations.

If the equations E(y, p) = 0 define the unknowns y, the derivative of f(y, p) by the designs p is
that of f + m'E, where the multipliers m make the derivative of that sum by y vanish. The
multipliers are further unknowns, so the result has exact derivatives of its own.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np

from ..errors import ModelError
from .expression import Alias, Expression, walk
from .program import Call, Column, Program
from .stages import depths, stack
from .variables import Design


@dataclass(frozen=True)
class _DefinedUnknowns:
    """Unknowns, and as many equations that define them."""

    names: list[str]
    unknowns: casadi.SX
    residuals: casadi.SX


class Cornered(Alias):
    """A value in which the model has corners, so that a derivative through it would mislead."""

    def __init__(self, value: Expression, cause: str) -> None:
        super().__init__(value)
        self.cause = cause


def refuse_corners(value: Expression, designs: Sequence[Design]) -> None:
    """Raise a ModelError if one of the designs reaches the value through a `Cornered` one."""
    for node in (x for x in walk([value]) if isinstance(x, Cornered)):
        inside = set(walk([node]))
        for design in (x for x in designs if x in inside):
            raise ModelError(
                f"There is no derivative by '{design.name}', since {node.cause}. List the other "
                "safety measures in designs=, or minimize the cost plus the risk to life."
            )


def total_gradient(
    program: Program, name: str, value: casadi.SX, designs: Sequence[Design]
) -> casadi.SX:
    """The derivatives of a value by the designs, while the unknowns follow the designs.

    The value must be scaled to about one.
    """
    symbols = [program.symbol(design) for design in designs]
    systems, calls = _behind(value, _systems(program), program.calls)
    names = [f"{name}.adjoint[{label}]" for system in systems for label in system.names]
    if names:
        value += casadi.dot(program.solved(names), stack([x.residuals for x in systems]))
    value = _reverse_pass(program, value, calls)
    derivatives = casadi.gradient(value, stack([*symbols, *(x.unknowns for x in systems)]))
    by_design, by_unknown = casadi.vertsplit(derivatives, [0, len(designs), derivatives.numel()])
    if names:
        program.solved_by(names, casadi.densify(by_unknown))
    if not calls:
        return casadi.densify(by_design)
    # Each derivative is a long sum. Making it an unknown keeps the Hessian of the program sparse.
    labels = [f"{name}.slope[{design.name}]" for design in designs]
    lifted, sizes = program.solved(labels), casadi.DM([size_of(design) for design in designs])
    program.solved_by(labels, lifted - sizes * by_design)
    return lifted / sizes


def _reverse_pass(program: Program, value: casadi.SX, calls: Sequence[Call]) -> casadi.SX:
    """A formula with the gradient of the value, in which the outputs of calls count as
    constants.
    """
    levels = depths(calls)
    for level in sorted(set(levels), reverse=True):
        stage = [call for call, own in zip(calls, levels, strict=True) if own == level]
        ends = np.cumsum([0, *(call.outputs.numel() for call in stage)]).tolist()
        seeds = casadi.densify(casadi.gradient(value, stack([call.outputs for call in stage])))
        for call, own in zip(stage, casadi.vertsplit(seeds, ends), strict=True):
            value += _pulled_back(program, call, casadi.reshape(own, *call.outputs.shape))
    return value


def size_of(design: Design) -> float:
    """The distance between the bounds of the design, or a typical value if it lacks a bound."""
    width = design.upper - design.lower
    return width if 0 < width < math.inf else abs(design.start or design.centre) or 1.0


def _systems(program: Program) -> list[_DefinedUnknowns]:
    owned: dict[Any, tuple[list[Column], list[Column]]] = {}
    for side, columns in enumerate([program.unknown_columns, program.equation_columns]):
        for column in columns:
            owned.setdefault(column.source, ([], []))[side].append(column)
    solved = zip(program.solved_columns, program.solved_equations, strict=False)
    systems = [
        _DefinedUnknowns(
            [name for column in unknowns for name in column.names],
            stack([column.entries for column in unknowns]),
            stack([column.entries for column in equations]),
        )
        for unknowns, equations in [*owned.values(), *(([a], [b]) for a, b in solved)]
    ]
    return systems + [
        _DefinedUnknowns(
            list(least.names), least.entries, least.entries - casadi.mmin(values.entries)
        )
        for least, values in program.epigraphs
    ]


def _behind(
    value: casadi.SX, systems: Sequence[_DefinedUnknowns], calls: Sequence[Call]
) -> tuple[list[_DefinedUnknowns], list[Call]]:
    """The systems and calls that the value depends on."""
    symbols = [x.unknowns for x in systems] + [call.outputs for call in calls]
    formulas = [x.residuals for x in systems] + [call.inputs for call in calls] + [value]
    if not symbols:
        return [], []
    rows, columns = casadi.jacobian_sparsity(stack(formulas), stack(symbols)).get_triplet()
    readers = np.repeat(range(len(formulas)), [x.numel() for x in formulas])[rows]
    writers = np.repeat(range(len(symbols)), [x.numel() for x in symbols])[columns]
    reached = np.arange(len(formulas)) == len(symbols)
    while not reached[writers[reached[readers]]].all():
        reached[writers[reached[readers]]] = True
    return (
        [x for x, is_reached in zip(systems, reached, strict=False) if is_reached],
        [x for x, is_reached in zip(calls, reached[len(systems) :], strict=False) if is_reached],
    )


def _pulled_back(program: Program, call: Call, seeds: casadi.SX) -> casadi.SX:
    """A term whose gradient is that of the call's outputs, weighted by the seeds."""
    kernel = call.kernel
    if kernel.opaque:
        raise ModelError(
            f"The black box '{kernel.opaque}' is a Python function, so a constraint cannot hold "
            "its derivatives. Replace it by an expression, such as a response surface, or find "
            "the acceptability limit by itself and use that as a bound."
        )
    variables, data = casadi.vertsplit(call.inputs, [0, kernel.variable_count, call.inputs.size1()])
    reverse = kernel.in_formulas().reverse
    weights = program.call(reverse, casadi.vertcat(variables, seeds, data))
    return casadi.dot(weights, variables)

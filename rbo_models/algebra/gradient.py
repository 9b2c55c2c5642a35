"""The total derivatives of any expression by designs, as expressions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import casadi
import numpy as np

from ..numerics.floors import DERIVATIVE_FLOOR
from .adjoint import refuse_corners, size_of, total_gradient
from .assembly import Assembly
from .blocks import Blocks
from .entry import ColumnImplicit, Entry
from .expression import Expression, walk
from .functions import log
from .implicit import Source
from .kernel import run_once
from .linear import Sparse
from .program import Program
from .state import State
from .variables import Design


def gradient_of(value: Expression, designs: Sequence[Design], name: str) -> list[Expression]:
    """The derivative by each design."""
    refuse_corners(value, designs)
    source = Gradient(value, designs, name)
    return [Entry(source, index, f"d({name})/d({x.name})") for index, x in enumerate(designs)]


def log_scaled_gradient(
    value: Expression, designs: Sequence[Design], name: str
) -> list[Expression]:
    """The gradient of a positive value that spans many orders of magnitude, through its
    logarithm.
    """
    floored = value + DERIVATIVE_FLOOR
    return [
        floored * derivative for derivative in gradient_of(log(floored), designs, f"log {name}")
    ]


class Gradient(Source[ColumnImplicit]):
    """The total derivatives of a value by the `designs`.

    For `at`, the designs may include parameters. It gives NaN for a parameter whose derivative is
    not available.
    """

    def __init__(self, value: Expression, designs: Sequence[Any], name: str) -> None:
        self.value, self.designs, self.name = value, tuple(designs), name
        self.operands = (value, *designs)
        # This is only a cache. It is replaced whole, and is used only in states that it fits.
        self._assembly: Assembly | None = None

    def begin(self) -> ColumnImplicit:
        return _GradientValues(self)

    def at(self, state: State) -> np.ndarray:
        """The derivatives as numbers, from the first derivatives of the value's own program."""
        assembly = self._assembly
        if assembly is None or not assembly.fits(state):
            others = {x for x in walk([self.value]) if isinstance(x, Design)} - set(self.designs)
            designs = [*self.designs, *sorted(others, key=lambda design: design.name)]
            program = Program(state)
            assembly = self._assembly = Assembly(program, program.lower(self.value), (), designs)
        derivatives = _reduced_gradient(assembly, state)
        if not all(isinstance(x, Design) for x in self.designs):
            derivatives = np.where(assembly.has_derivatives(), derivatives, np.nan)
        return derivatives[: len(self.designs)]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_assembly": None}


class _GradientValues(ColumnImplicit):
    def __init__(self, source: Gradient) -> None:
        self.source = source

    def inner_solve(self, state: State, global_search: bool) -> None:
        self.values = self.source.at(state)

    def lower(self, program: Program) -> casadi.SX:
        source, unit = self.source, program.constants("unit")
        value = program.lower(source.value)
        return unit * total_gradient(program, source.name, value / unit, source.designs)

    def blocks(self) -> Blocks:
        """The unit is how much the value changes over the range of a design."""
        change = np.abs(self.values * [size_of(design) for design in self.source.designs]).max()
        return {"unit": max(change, 1.0) if np.isfinite(change) else 1.0}


def _reduced_gradient(assembly: Assembly, state: State) -> np.ndarray:
    x, data = assembly.point(state)
    function = assembly.functions.jacobian
    _, rows, gradient, nonzeros = run_once(function, x, assembly.scaled(data))
    jacobian = Sparse(function.sparsity_out(3), nonzeros)
    with np.errstate(all="ignore"):
        return assembly.total_derivatives(rows, jacobian, gradient[None])[0]

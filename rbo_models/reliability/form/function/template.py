"""The compiled form of a limit state function, shared by all limit states of one structure."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from enum import Enum, auto
from functools import cached_property
from typing import TYPE_CHECKING, Any
from weakref import WeakValueDictionary

import casadi
import numpy as np

from ....algebra import operation as op
from ....algebra.building import stoppable
from ....algebra.kernel import Batched, Kernel
from ....algebra.operation import KINKS
from .structure import Structure

if TYPE_CHECKING:
    from ..search.search_state import SearchState

_FEW_VARIABLES = 8

OfRows = Callable[[np.ndarray], list[np.ndarray]]


class Precision(Enum):
    """How much a template may spend on derivatives that are not formulas."""

    ROUGH = auto()
    """A one-sided gradient, and a Hessian that is estimated from earlier gradients."""
    NEARBY = auto()
    """An exact gradient, and the Hessian of a point nearby."""
    EXACT = auto()
    CURVATURE = auto()
    """A Hessian that is reliable enough for SORM."""


class Template:
    """A compiled g.

    It evaluates rows of inputs, which are the u-variables followed by the deterministic inputs.
    """

    tolerance = 1e-10
    """How exactly a design point can be found."""

    is_expensive = False
    """Whether evaluations are so costly that a search should make few."""

    is_provisional = False
    """Whether its values come from local models, which differ a little from point to point."""

    has_linear_systems = False

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        self.u_count = structure.u_count
        self.kink_count = sum(operation in KINKS for operation, _ in structure.steps)
        self._pieces: dict[tuple[bool, ...], Template] = {}
        self._senses: dict[bytes, set[float]] = {}
        self._u = casadi.SX.sym("u", structure.u_count)
        self._moving = casadi.SX.sym("moving", structure.moving_count)
        fixed_count = structure.deterministic_count - structure.moving_count
        self._fixed = casadi.SX.sym("fixed", fixed_count)
        self._inputs = casadi.vertcat(self._u, self._moving, self._fixed)

    def _trace(self, weights: casadi.SX | None = None) -> tuple[list[Any], list[tuple[Any, Any]]]:
        """All registers, and the two sides of each kink, ordered so that the greater counts.

        `weights` blend the two sides in place of choosing one.
        """
        registers = casadi.vertsplit(self._inputs)
        sides: list[tuple[Any, Any]] = []
        for operation, operands in self.structure.steps:
            values = [registers[x] if isinstance(x, int) else casadi.SX(x) for x in operands]
            if operation not in KINKS:
                registers.append(self._apply(operation, values, len(registers)))
                continue
            sign = -1 if operation is op.MINIMUM else 1
            first, second = sign * values[0], sign * values[1] if values[1:] else -values[0]
            if weights is not None:
                greater = second + weights[len(sides)] * (first - second)
            else:
                greater = casadi.fmax(first, second)
            sides.append((first, second))
            registers.append(sign * greater)
        return registers, sides

    def _apply(
        self, operation: op.BaseOperation, values: list[casadi.SX], register: int
    ) -> casadi.SX:
        return operation.symbolic(*values)

    def _compile(self, outputs: list[casadi.SX], order: int) -> Any:
        """A function of rows, whose outputs hold derivatives up to the `order`."""
        dense = list(map(casadi.densify, outputs))
        return Batched(stoppable(lambda: casadi.Function("rows", [self._inputs], dense), dense[0]))

    def _kernel(
        self,
        variables: casadi.SX,
        outputs: casadi.SX,
        data: casadi.SX,
        weights: casadi.SX | None = None,
    ) -> Kernel:
        """The outputs end with the gradient of g, unless they are g alone."""
        return Kernel(variables, outputs, data, self.u_count * (outputs.numel() > 1))

    @cached_property
    def _traced(self) -> tuple[list[Any], list[tuple[Any, Any]]]:
        return self._trace()

    @cached_property
    def _g(self) -> tuple[casadi.SX, casadi.SX]:
        g = self._traced[0][self.structure.output]
        return g, casadi.gradient(g, self._u)

    def _g_and_signature(self) -> list[casadi.SX]:
        registers, signature = self._traced[0], casadi.SX(0)
        for index, register in enumerate(self.structure.denominators()):
            signature += (registers[register] < 0) * np.sqrt(index + 2)
        return [registers[self.structure.output], signature]

    @cached_property
    def values(self) -> OfRows:
        """g, and a number that changes where a denominator changes its sign."""
        return self._compile(self._g_and_signature(), 0)

    @cached_property
    def first_order(self) -> OfRows:
        """g and its gradient."""
        return self._compile(list(self._g), 1)

    @cached_property
    def second_order(self) -> OfRows:
        """g, its gradient and its Hessian."""
        g, gradient = self._g
        symmetric = {"symmetric": True}
        hessian = stoppable(lambda: casadi.jacobian(gradient, self._u, symmetric), gradient)
        return self._compile([g, gradient, hessian], 2)

    def rough_first_order(self, rows: np.ndarray) -> list[np.ndarray]:
        """As `first_order`, but only as exactly as it takes to steer a search."""
        return self.first_order(rows)

    def second_order_to(self, precision: Precision) -> OfRows:
        """As `second_order`. Formulas are always exact."""
        return self.second_order

    def errors(self, rows: np.ndarray, precision: Precision) -> np.ndarray:
        """For each row, the errors of g, of its gradient and of an entry of its Hessian.

        They are caused by noise, and are divided by the length of the gradient.
        """
        return np.zeros((len(rows), 3))

    def finish_search(self, search: SearchState, global_search: bool) -> None:
        """Add to a search what only this kind of template can know."""

    @classmethod
    def refine(cls, searches: Sequence[SearchState]) -> bool:
        """Whether g has been improved at the points of global searches, which must be repeated."""
        return False

    @cached_property
    def sides(self) -> OfRows:
        """The two sides of each kink, and their gradients."""
        values = casadi.vcat([side for pair in self._traced[1] for side in pair])
        return self._compile([values, casadi.jacobian(values, self._u).T], 1)

    @cached_property
    def ridges(self) -> OfRows | None:
        """The values near whose zeros g can have a narrow ridge, and their gradients."""
        registers = [] if self.has_linear_systems else self.structure.ridges()
        if not registers:
            return None
        values = casadi.vcat([self._traced[0][register] for register in registers])
        return self._compile([values, casadi.jacobian(values, self._u).T], 1)

    def side_values(self, rows: np.ndarray) -> np.ndarray:
        return self.sides(rows)[0]

    @cached_property
    def kernel(self) -> Kernel:
        """The kernel of g and its gradient.

        Its variables are u and the inputs that depend on the design, and its data are the other
        inputs.
        """
        variables = casadi.vertcat(self._u, self._moving)
        return self._kernel(variables, casadi.vertcat(*self._g), self._fixed)

    @cached_property
    def fixed_point_kernel(self) -> Kernel:
        """The kernel of g alone.

        Its variables are the inputs that depend on the design, and its data are u and the other
        inputs.
        """
        g = self._traced[0][self.structure.output]
        return self._kernel(self._moving, g, casadi.vertcat(self._u, self._fixed))

    @cached_property
    def corner_kernel(self) -> Kernel:
        """As `kernel`, with the kinks' weights as first inputs and their gaps as first outputs."""
        weights = casadi.SX.sym("weights", self.kink_count)
        registers, sides = self._trace(weights)
        g = registers[self.structure.output]
        gaps = [first - second for first, second in sides]
        outputs = casadi.vertcat(*gaps, g, casadi.gradient(g, self._u))
        variables = casadi.vertcat(weights, self._u, self._moving)
        return self._kernel(variables, outputs, self._fixed, weights)

    @cached_property
    def gated(self) -> Template:
        """Any piece or branch of g, chosen by further deterministic inputs.

        See `Structure.gated`.
        """
        return compiled(self.structure.gated(as_u_variables=False))

    @cached_property
    def by_gates(self) -> Template:
        """As `gated`, with the gates as further u-variables."""
        return compiled(self.structure.gated(as_u_variables=True))

    @cached_property
    def switches(self) -> np.ndarray:
        return self.structure.switches()

    def senses(self, deterministic: np.ndarray) -> set[float]:
        """The senses of the kinks that choose between modes. See `Structure.senses`."""
        if not self.switches.any():
            return set()
        signs = np.sign(deterministic).tobytes()
        if signs not in self._senses:
            self._senses[signs] = set(self.structure.senses(deterministic)[self.switches].tolist())
        return self._senses[signs]

    @property
    def has_pieces(self) -> bool:
        """Whether it has kinks, and is cheap enough to follow each smooth piece by itself."""
        return self.kink_count > 0 and not self.is_expensive

    def piece_at(self, u: np.ndarray, deterministic: np.ndarray) -> Template:
        """The smooth function that takes, at each kink, the side which counts at `u`."""
        return self.piece(self.choices(np.concatenate([u, deterministic])[None])[0])

    def choices(self, rows: np.ndarray) -> list[tuple[bool, ...]]:
        """For each row, whether the first side counts at each kink."""
        sides = self.side_values(rows)
        return list(map(tuple, (sides[:, ::2] >= sides[:, 1::2]).tolist()))

    def piece(self, choices: tuple[bool, ...]) -> Template:
        if choices not in self._pieces:
            steps, is_first = [], iter(choices)
            for operation, operands in self.structure.steps:
                if operation in KINKS:
                    takes_first = next(is_first)
                    is_negated = operation is op.ABSOLUTE and not takes_first
                    operation = op.NEGATE if is_negated else op.IDENTITY
                    operands = operands[:1] if takes_first else operands[-1:]
                steps.append((operation, operands))
            self._pieces[choices] = compiled(replace(self.structure, steps=tuple(steps)))
        return self._pieces[choices]

    @cached_property
    def has_denominators(self) -> bool:
        return bool(self.structure.denominators())

    @property
    def is_small(self) -> bool:
        """Whether its design points are cheap enough to search for many of them."""
        return self.u_count <= _FEW_VARIABLES and not self.has_linear_systems

    def is_made_of(self, other: Template) -> bool:
        return any(piece is other for piece in self._pieces.values())

    @cached_property
    def poles(self) -> list[Template]:
        """The denominators, as functions of the same inputs."""
        whole = self.structure
        return [
            compiled(
                replace(whole, steps=whole.steps[: max(x + 1 - whole.first_step, 0)], output=x)
            )
            for x in whole.denominators()
        ]

    def __reduce__(self) -> tuple[Any, ...]:
        return compiled, (self.structure,)


class ExternalOperation(op.BaseOperation):
    """An operation that has no formula. A limit state that holds one is evaluated by `template`."""

    template: type[Template]


# Like members are compiled once. An entry lives only as long as a model uses it.
_COMPILED: WeakValueDictionary[Structure, Template] = WeakValueDictionary()


def compiled(structure: Structure) -> Template:
    template = _COMPILED.get(structure)
    if template is None:
        template = _COMPILED.setdefault(structure, _kind(structure)(structure))
    return template


def _kind(structure: Structure) -> type[Template]:
    """The class of template for a structure.

    A black box names its own, which treats any linear systems beside it as formulas.
    """
    operations = [operation for operation, _ in structure.steps]
    for operation in operations:
        if isinstance(operation, ExternalOperation):
            return operation.template
    if any(isinstance(operation, op.VectorOperation) for operation in operations):
        from .linear_template import LinearSystemTemplate  # imports SciPy, which takes time

        return LinearSystemTemplate
    return Template

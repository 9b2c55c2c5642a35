"""The compiled form of a limit state function, shared by all limit states of one structure."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

import casadi
import numpy as np

from ..algebra import operation as op
from ..algebra.kernel import Batched, Kernel

KINKS = (op.MINIMUM, op.MAXIMUM, op.ABSOLUTE)


@dataclass(frozen=True)
class Structure:
    """A formula over registers: the standard normal variables, the slots, then the steps.

    Slots stand for all that is not random. The first `moving_count` depend on the design.
    A step is an operation and its operands: registers (int), or exponents (float).
    """

    leaf_count: int
    moving_count: int
    slot_count: int
    steps: tuple[tuple[op.Operation, tuple[int | float, ...]], ...]
    output: int

    @property
    def first_step(self) -> int:
        return self.leaf_count + self.slot_count

    def denominators(self) -> list[int]:
        """The random factors that something is divided by: a square would hide its zero."""
        waiting = [
            operands[1] if operation is op.DIVIDE else operands[0]
            for operation, operands in self.steps
            if operation is op.DIVIDE
            or (operation is op.POWER and isinstance(operands[1], float) and operands[1] < 0)
        ]
        seen, factors = set(range(self.leaf_count, self.first_step)), []
        while waiting:
            register = waiting.pop()
            if isinstance(register, float) or register in seen:
                continue
            seen.add(register)
            is_step = register >= self.first_step
            operation, operands = self.steps[register - self.first_step] if is_step else (None, ())
            if operation is op.MULTIPLY:
                waiting += operands
            elif operation in (op.POWER, op.DIVIDE, op.ABSOLUTE):
                waiting.append(operands[0])
            elif operation is not op.EXP:
                factors.append(register)
        return factors


class Template:
    """Evaluates rows of inputs: the standard normal variables followed by the slots.

    With `rounded`, each kink is rounded off over a width that is one more slot.
    """

    tolerance = 1e-10
    """How exactly a design point can be found."""

    frugal = False
    """Whether evaluations are so costly that a search should make few."""

    def __init__(self, structure: Structure, rounded: bool = False) -> None:
        self.structure = structure
        self.leaf_count = structure.leaf_count
        self.kink_count = sum(operation in KINKS for operation, _ in structure.steps)
        self._rounded = rounded
        self._pieces: dict[tuple[bool, ...], Template] = {}
        self._u = casadi.SX.sym("u", structure.leaf_count)
        self._moving = casadi.SX.sym("moving", structure.moving_count)
        fixed_count = structure.slot_count - structure.moving_count
        self._fixed = casadi.SX.sym("fixed", fixed_count + rounded * self.kink_count)
        self._inputs = casadi.vertcat(self._u, self._moving, self._fixed)

    def _trace(self, weights: casadi.SX | None = None) -> tuple[list[Any], list[tuple[Any, Any]]]:
        """All registers, and the two sides of each kink, ordered so that the greater counts.

        `weights` blend the two sides in place of choosing one.
        """
        entries = casadi.vertsplit(self._inputs)
        first_step = self.structure.first_step
        registers, widths = entries[:first_step], entries[first_step:]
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
            elif self._rounded:
                spread = casadi.sqrt((first - second) ** 2 + widths[len(sides)] ** 2)
                greater = (first + second + spread) / 2
            else:
                greater = casadi.fmax(first, second)
            sides.append((first, second))
            registers.append(sign * greater)
        return registers, sides

    def _apply(self, operation: op.Operation, values: list[casadi.SX], register: int) -> casadi.SX:
        return operation.symbolic(*values)

    def _compile(self, outputs: list[casadi.SX], order: int) -> Any:
        """A function of rows, whose outputs hold derivatives up to the `order`."""
        return Batched(casadi.Function("rows", [self._inputs], list(map(casadi.densify, outputs))))

    def _kernel(
        self, variables: casadi.SX, outputs: casadi.SX, weights: casadi.SX | None = None
    ) -> Kernel:
        return Kernel(variables, outputs, self._fixed, gradient_rows=self.leaf_count)

    @cached_property
    def _traced(self) -> tuple[list[Any], list[tuple[Any, Any]]]:
        return self._trace()

    @cached_property
    def _g(self) -> tuple[casadi.SX, casadi.SX]:
        g = self._traced[0][self.structure.output]
        return g, casadi.gradient(g, self._u)

    @cached_property
    def values(self) -> Batched:
        """g, and a number that changes where a denominator changes its sign."""
        registers, signature = self._traced[0], casadi.SX(0)
        for index, register in enumerate(self.structure.denominators()):
            signature += (registers[register] < 0) * np.sqrt(index + 2)
        return self._compile([registers[self.structure.output], signature], 0)

    @cached_property
    def first_order(self) -> Batched:
        """g and its gradient."""
        return self._compile(list(self._g), 1)

    @cached_property
    def second_order(self) -> Batched:
        """g, its gradient and its Hessian."""
        hessian = casadi.jacobian(self._g[1], self._u, {"symmetric": True})
        return self._compile([*self._g, hessian], 2)

    def exact_second_order(self, rows: np.ndarray) -> list[np.ndarray]:
        """Differs from `second_order` where that saves evaluations by an older Hessian."""
        return self.second_order(rows)

    @cached_property
    def sides(self) -> Batched:
        """The two sides of each kink, and their gradients."""
        values = casadi.vcat([side for pair in self._traced[1] for side in pair])
        return self._compile([values, casadi.jacobian(values, self._u).T], 1)

    @cached_property
    def kernel(self) -> Kernel:
        """The variables and moving slots, then the other slots, to g and its gradient."""
        return self._kernel(casadi.vertcat(self._u, self._moving), casadi.vertcat(*self._g))

    @cached_property
    def corner_kernel(self) -> Kernel:
        """As `kernel`, with the kinks' weights as first inputs and their gaps as first outputs."""
        weights = casadi.SX.sym("weights", self.kink_count)
        registers, sides = self._trace(weights)
        g = registers[self.structure.output]
        gaps = [first - second for first, second in sides]
        outputs = casadi.vertcat(*gaps, g, casadi.gradient(g, self._u))
        return self._kernel(casadi.vertcat(weights, self._u, self._moving), outputs, weights)

    @cached_property
    def rounded(self) -> Template:
        return type(self)(self.structure, rounded=True)

    @property
    def has_pieces(self) -> bool:
        """Whether it has kinks, and is cheap enough to follow each smooth piece by itself."""
        return self.kink_count > 0 and not self.frugal

    def piece_at(self, u: np.ndarray, slots: np.ndarray) -> Template:
        """The smooth function that takes, at each kink, the side which counts at `u`."""
        first, second = self.sides(np.concatenate([u, slots])[None])[0].reshape(-1, 2).T
        choices = tuple((first >= second).tolist())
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


# Like members are compiled once. An entry lives only as long as a model uses it.
_COMPILED: WeakValueDictionary[Structure, Template] = WeakValueDictionary()


def compiled(structure: Structure) -> Template:
    """An operation that is no formula names the kind of template that it needs."""
    template = _COMPILED.get(structure)
    if template is None:
        kinds = [x.template for x, _ in structure.steps if hasattr(x, "template")]
        template = _COMPILED[structure] = (kinds[0] if kinds else Template)(structure)
    return template

"""The formula of a limit state function without its numbers, and what follows from it alone."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ....algebra import operation as op
from ....algebra.operation import KINKS


@dataclass(frozen=True)
class Structure:
    """A formula over numbered registers: the u-variables, the deterministic inputs, and then the
    steps.

    The deterministic inputs stand for all that is not random. The first `moving_count` of them
    depend on the design. A step is an operation and its operands, which are registers (int) or
    exponents (float).
    """

    u_count: int
    moving_count: int
    deterministic_count: int
    steps: tuple[tuple[op.BaseOperation, tuple[int | float, ...]], ...]
    output: int

    @property
    def first_fixed(self) -> int:
        return self.u_count + self.moving_count

    @property
    def first_step(self) -> int:
        return self.u_count + self.deterministic_count

    def denominators(self) -> list[int]:
        """The random factors that something is divided by.

        They are listed singly, since a square does not change its sign at zero.
        """
        waiting = [
            operands[1] if operation is op.DIVIDE else operands[0]
            for operation, operands in self.steps
            if operation is op.DIVIDE
            or (operation is op.POWER and isinstance(operands[1], float) and operands[1] < 0)
        ]
        seen, factors = set(range(self.u_count, self.first_step)), []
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

    def ridges(self) -> list[int]:
        """The random values that something is divided by, or that are squared."""
        squared = [
            int(operands[0])
            for operation, operands in self.steps
            if (operation is op.POWER and operands[1] % 2 == 0 and isinstance(operands[1], float))
            or (operation is op.MULTIPLY and operands[0] == operands[1])
        ]
        return [x for x in dict.fromkeys(self.denominators() + squared) if x >= self.first_step]

    def switches(self) -> np.ndarray:
        """For each kink, whether it chooses between modes, and does not only clip at a constant.

        Most distributions clip some value, far out in their tails.
        """
        fixed = range(self.first_fixed, self.first_step)
        kinks = [operands for operation, operands in self.steps if operation in KINKS]
        return np.array([not any(x in fixed for x in operands) for operands in kinks], dtype=bool)

    def senses(self, deterministic: np.ndarray) -> np.ndarray:
        """For each kink: 1 if g takes the greater of its two values there, as a parallel system
        does, -1 if it takes the lesser, and 0 if the formula does not tell."""
        signs: dict[int | float, float] = defaultdict(float)
        signs.update(enumerate(np.sign(deterministic).tolist(), self.u_count))
        effects: dict[int | float, set[float]] = defaultdict(set, {self.output: {1.0}})
        senses = []
        for register in reversed(range(self.first_step, self.first_step + len(self.steps))):
            operation, operands = self.steps[register - self.first_step]
            own = effects[register]
            if operation in KINKS:
                sense = next(iter(own)) if len(own) == 1 else 0.0
                senses.append(-sense if operation is op.MINIMUM else sense)
            derivative_signs = op.derivative_signs(operation, [signs[x] for x in operands])
            for operand, sign in zip(operands, derivative_signs, strict=True):
                effects[operand] |= {effect * sign for effect in own}
        return np.array(senses[::-1])

    def gated(self, as_u_variables: bool) -> Structure:
        """The same formula with a gate, which is a number, added to each side of each kink.

        A gate of zero changes nothing, and a very low one leaves the other side alone. The gates
        follow the deterministic inputs, or else the u-variables, so that there are derivatives by
        them.
        """
        count = 2 * sum(operation in KINKS for operation, _ in self.steps)
        gate = self.u_count if as_u_variables else self.first_step
        moved = {x: x + count * (x >= gate) for x in range(self.first_step)}
        steps: list[tuple[op.BaseOperation, tuple[int | float, ...]]] = []

        def step(operation: op.BaseOperation, *operands: int | float) -> int:
            steps.append((operation, operands))
            return self.first_step + count + len(steps) - 1

        for register, (operation, operands) in enumerate(self.steps, self.first_step):
            own = [moved[x] if isinstance(x, int) else x for x in operands]
            if operation is op.ABSOLUTE:
                operation, own = op.MAXIMUM, [own[0], step(op.NEGATE, own[0])]
            if operation in KINKS:
                shift = op.ADD if operation is op.MAXIMUM else op.SUBTRACT
                own, gate = [step(shift, own[0], gate), step(shift, own[1], gate + 1)], gate + 2
            moved[register] = step(operation, *own)
        u_variables, deterministic = (
            self.u_count + count * as_u_variables,
            self.deterministic_count + count * (not as_u_variables),
        )
        return Structure(
            u_variables, self.moving_count, deterministic, tuple(steps), moved[self.output]
        )

"""Stationary random processes: random variables that also say how fast they change."""

from __future__ import annotations

from collections.abc import Iterable

from ..algebra.annotations import positive
from ..algebra.expression import Alias, Expression, Operand, walk
from ..algebra.implicit import Source
from ..algebra.variables import UVariable
from ..errors import ModelError
from .variable import RandomVariable


class Process(Alias):
    """Stands in a formula for the value of the process at an arbitrary point in time."""

    name: str
    pace: Expression

    def __init__(self, variable: RandomVariable) -> None:
        if not isinstance(variable, RandomVariable):
            raise ModelError(
                f"A {type(self).__name__} is made from one random variable, such as "
                f"rbo.Normal('load', mean=2, std=0.5), not from '{variable}'. "
                "Make the process first, and use it in formulas afterwards."
            )
        super().__init__(variable, variable.name)

    @property
    def variable(self) -> RandomVariable:
        """The distribution at an arbitrary point in time."""
        return self.operands[0]  # type: ignore[return-value]

    def _pace(self, value: Operand, word: str) -> Expression:
        what = f"the {word} of process '{self.name}'"
        pace = positive(value, what, "For a value that never changes, use the variable itself.")
        for node in _outside_sources([pace]):
            if isinstance(node, UVariable):
                raise ModelError(
                    f"The {word} of process '{self.name}' depends on the random variable "
                    f"'{node.name}'. Give a number, or a formula of designs and parameters."
                )
        return pace


class JumpProcess(Process):
    """A rectangular wave: `variable` is drawn anew `rate` times per unit of time, on average."""

    def __init__(self, variable: RandomVariable, rate: Operand) -> None:
        super().__init__(variable)
        self.rate = self.pace = self._pace(rate, "rate")


class DifferentiableProcess(Process):
    """A smooth process: a standard Gaussian one, mapped to the distribution of `variable`.

    `omega` is the standard deviation of that Gaussian process's time derivative, or its central
    frequency in radians per unit of time. An autocorrelation exp(-a t^2) has omega = sqrt(2 a).
    """

    def __init__(self, variable: RandomVariable, omega: Operand) -> None:
        super().__init__(variable)
        self.omega = self.pace = self._pace(omega, "omega")


def processes_in(formulas: Iterable[Expression]) -> list[Process]:
    """The processes of the formulas, each once."""
    found: dict[UVariable, Process] = {}
    for node in _outside_sources(formulas):
        if (
            isinstance(node, Process)
            and found.setdefault(node.variable.u_variable, node) is not node
        ):
            raise ModelError(
                f"The random variable '{node.name}' was made into two processes. Create the "
                "process once and use that object in both places, or give each its own variable."
            )
    return list(found.values())


def variables_in(formulas: Iterable[Expression]) -> list[RandomVariable]:
    """The random variables of the formulas, one for each standard normal variable."""
    nodes = _outside_sources(formulas)
    return list(
        {node.u_variable: node for node in nodes if isinstance(node, RandomVariable)}.values()
    )


def _outside_sources(formulas: Iterable[Expression]) -> list[Expression]:
    return walk(formulas, lambda node: not isinstance(node, Source))

"""What ends or interrupts the service of a structure, and what that costs."""

from __future__ import annotations

from typing import Any

from ..algebra.annotations import non_negative
from ..algebra.expression import Expression, Operand, as_expression
from .lifetime import Lifetime


class Cause:
    """One way to fail, and the `loss` that it brings apart from the cost of rebuilding."""

    def __init__(self, failures: Any, loss: Operand = 0.0, *, name: str | None = None) -> None:
        self.name = name or getattr(failures, "name", None) or "failure"
        self.loss = as_expression(loss, f"the loss of '{self.name}'")
        self.rate: Expression | None = None
        self.probability: Expression | None = None
        if isinstance(failures, Lifetime):
            self.rate = failures.hazard
        elif hasattr(failures, "rate"):
            self.rate = failures.rate
        elif hasattr(failures, "probability"):
            self.probability = failures.probability
        else:
            self.rate = non_negative(failures, f"the failure rate of '{self.name}'")

"""What a small step towards safety costs, and what it saves."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..algebra.expression import Expression
from ..algebra.gradient import gradient_of, log_scaled_gradient
from ..algebra.state import State, evaluate
from ..algebra.variables import Design


class Tradeoff:
    """The `cost` of the safety measures `designs`, against the value of the `risk` to life."""

    def __init__(self, cost: Expression, risk: Expression, designs: Sequence[Design], name: str):
        self.cost, self.risk, self.designs = cost, risk, designs
        self.marginal_costs = gradient_of(cost, designs, f"{name} cost")
        self.marginal_savings = [-x for x in log_scaled_gradient(risk, designs, f"{name} risk")]
        self.operands = (*self.marginal_costs, *self.marginal_savings)

    def marginals(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """For each design, the cost of raising it and the value of the lives that this saves."""
        costs, savings = np.array(evaluate(self.operands, {}, state), dtype=float).reshape(2, -1)
        return costs, savings

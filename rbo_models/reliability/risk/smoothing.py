"""Kinks of an integrand, smoothed over one step of the lattice.

If a kink moves with the design, the sum over the nodes has a kink for each node, which a smooth
solver cannot pass. The smoothing adds as much as it cuts off, so its error falls with the sixth
power of the step.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ...algebra import operation as op
from ...algebra.expression import Apply, Expression, is_formula, walk
from ...algebra.functions import minimum, normal_cdf, normal_pdf
from ...algebra.operation import KINKS
from ...algebra.state import evaluate
from ...algebra.substitute import substitute
from ...stochastic.variable import RandomVariable

BALANCED, ONE_SIDED = 1.0, 0.0
"""Only a one-sided smoothing of maximum(x, 0) stays positive, which a square root of it needs."""

_MOST_WIDTHS = 20.0  # in widths; what is left of the smoothing there must be far below any risk


class NodeInput(Expression):
    """A number for each node, which the lattice supplies."""


class Smoothing:
    """`formula` is the given one with its kinks smoothed, if they are among the `candidates`."""

    def __init__(self, formula: Expression, candidates: Collection[Expression]) -> None:
        # The corners inside a random variable only keep it within its range.
        nodes = walk([formula], lambda x: is_formula(x) and not isinstance(x, RandomVariable))
        kinks = [x for x in nodes if isinstance(x, Apply) and x.operation in KINKS]
        self._gaps: dict[NodeInput, Expression] = {}
        self._overshoot = NodeInput()
        smoothed: dict[Expression, Expression] = {}
        for kink in (x for x in kinks if x in candidates):
            first = kink.operands[0]
            second = -first if kink.operation is op.ABSOLUTE else kink.operands[1]
            self._gaps[width := NodeInput()] = first - second
            z = minimum(abs(substitute(first - second, smoothed)) / width, _MOST_WIDTHS)
            bulge = 1 + self._overshoot * (z * z - 5) / 8
            rise = width * (bulge * normal_pdf(z) - z * normal_cdf(-z))
            sharp = substitute(kink, smoothed)
            smoothed[kink] = sharp - rise if kink.operation is op.MINIMUM else sharp + rise
        self.formula = substitute(formula, smoothed)
        self.node_inputs = [*self._gaps, self._overshoot] if smoothed else []

    def at(
        self,
        inputs: Mapping[Any, float],
        nodes: Mapping[Any, Any],
        steps: np.ndarray,
        overshoot: float,
    ) -> dict[Any, np.ndarray]:
        """The widths at the nodes.

        Each is the change of the gap between the two sides of a kink over one step.
        """
        if not self._gaps:
            return {}
        gaps, squares = list(self._gaps.values()), 0.0
        for u_variable, step in zip(nodes, steps, strict=True):
            sides = (
                {**inputs, **nodes, u_variable: nodes[u_variable] + side * step / 2}
                for side in (1, -1)
            )
            above, below = (np.array(evaluate(gaps, side)) for side in sides)
            with np.errstate(all="ignore"):
                squares = squares + np.nan_to_num(above - below, posinf=0, neginf=0) ** 2
        widths = np.sqrt(squares) + 1e-40
        given: dict[Any, np.ndarray] = dict(zip(self._gaps, widths, strict=True))
        return given | {self._overshoot: np.full(widths.shape[1], overshoot)}

"""Poles of a model's formulas that lie between two designs, with all variables at their medians.

A formula such as M / (1 - P / Pe) turns harmless again once its denominator is negative, although
the member has buckled. A search of the whole box must not mistake such designs for safe ones.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...algebra import operation as op
from ...algebra.expression import Apply, Constant, Expression, is_formula, walk
from ...algebra.graph import operation_of
from ...algebra.implicit import Quantity
from ...algebra.operation import VectorOperation
from ...algebra.state import State, evaluate
from ...numerics.bracketing import bisect
from ...reliability.form.limit_state import BetaPoint
from ..formulation.model import Model

_BISECTIONS = 30


class Poles:
    """Finds the poles on the straight lines from one design, which `seen_from` sets, to each row of
    an array of designs.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        limit_states = [x.operands[0] for x in model.nodes if isinstance(x, BetaPoint)]
        formulas = [model.canonical.cost, *(row.margin for row in model.canonical.rows)]
        plain = [x for x in formulas if not _reads_quantities(x)]
        margins = [-x if x is formulas[0] else x for x in plain] + limit_states
        self._margins = [] if model.functions else margins
        nodes = walk(self._margins, is_formula)
        self._denominators = list({x: None for x in map(_denominator, nodes) if x is not None})
        self._systems = [x for x in nodes if isinstance(operation_of(x), VectorOperation)]

    def seen_from(self, state: State) -> Poles:
        """A copy whose lines begin at the design of an analysed state."""
        twin = copy.copy(self)
        twin._place_at(state)
        return twin

    def _place_at(self, state: State) -> None:
        self._state, self._start = state, self._model.design_of(state)
        self._signs = self._at(self._denominators, self._start[None]) < 0
        self._signatures = self._signatures_at(self._start[None])

    def are_crossed(self, designs: np.ndarray) -> np.ndarray:
        """Whether a denominator, or the determinant of a linear system, has another sign there."""
        has_turned = (self._at(self._denominators, designs) < 0) != self._signs
        return has_turned.any(axis=0) | (self._signatures_at(designs) != self._signatures).any(0)

    def hide_failure(self, designs: np.ndarray) -> np.ndarray:
        """Whether a margin jumps from failure to safety at the first pole on the way there.

        A symmetric matrix that is no longer positive definite always counts: it has buckled.
        """
        hides = self.are_crossed(designs)
        if hides.any():
            before, behind = np.tile(self._start, (hides.sum(), 1)), designs[hides]
            before, behind = bisect(
                lambda x: ~self.are_crossed(x)[:, None], before, behind, _BISECTIONS
            )
            gap = behind - before  # keeps both sides clear of the pole itself
            first, second = (self._at(self._margins, x) for x in (before - gap, behind + gap))
            # Where another margin fails instead, as at a resonance, nothing is hidden.
            is_handed_on = ((first > 0) & (second < 0)).any(axis=0)
            hides[hides] = ((first < 0) & (second > 0)).any(axis=0) & ~is_handed_on
        has_buckled = (self._signatures == 0) & (self._signatures_at(designs) >= 2)
        return hides | has_buckled.any(axis=0)

    def _signatures_at(self, designs: np.ndarray) -> np.ndarray:
        systems: list[Any] = self._systems
        with np.errstate(all="ignore"):
            found = [x.operation.signatures(*self._at(x.operands, designs)) for x in systems]
        return np.reshape([np.broadcast_to(x, len(designs)) for x in found], (-1, len(designs)))

    def _at(self, roots: Sequence[Any], designs: np.ndarray) -> np.ndarray:
        known: dict[Any, Any] = dict(zip(self._model.designs, designs.T, strict=True))
        found = evaluate(roots, known | self._model.medians, self._state)
        return np.reshape([np.broadcast_to(x, len(designs)) for x in found], (-1, len(designs)))


def _reads_quantities(formula: Expression) -> bool:
    return any(isinstance(node, Quantity) for node in walk([formula], is_formula))


def _denominator(node: Expression) -> Expression | None:
    if not isinstance(node, Apply):
        return None
    if node.operation is op.DIVIDE:
        return node.operands[1]
    exponent = node.operands[1] if node.operation is op.POWER else None
    return node.operands[0] if isinstance(exponent, Constant) and exponent.value < 0 else None

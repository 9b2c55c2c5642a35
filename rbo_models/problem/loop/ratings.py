"""The cost and the violation of many designs, for as little work as the model allows."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...algebra.expression import Expression, is_formula, walk
from ...algebra.implicit import Quantity
from ...algebra.state import evaluate
from ...errors import ModelError
from ...reliability.form.estimates import estimated_measures
from ...reliability.form.function.batch import is_cheap
from ...reliability.form.limit_state import BetaPoint, FirstOrderMeasure
from ..formulation.model import Model
from ..verification.verification import Verification, shortfalls
from .analyzer import Analyzer

_FEWEST_DESIGNS, _ANALYSED_DESIGNS, MOST_DESIGNS = 6, 8, 36
_MOST_WORK = 200  # designs times small limit states
_LARGEST_MODEL = 300  # small limit states
_MOST_LINES = 24
_COSTLY = 20  # a limit state with a large linear system counts as so many small ones


class Ratings(NamedTuple):
    """The `cost` of each design, and the worst `violation` of an inequality.

    Both are infinite where the model is undefined.
    """

    cost: np.ndarray
    violation: np.ndarray


class Rater:
    """Rates designs. Plain limit states are estimated for all designs together, and other models
    are analysed one design at a time.

    The searches set out from the design of the `verification`. No sample meets an equation, so the
    cost of a sample includes what it would take to meet it, by the multipliers of that design.
    """

    def __init__(self, analyzer: Analyzer, verification: Verification) -> None:
        self._analyzer, self._state, self._model = analyzer, verification.state, analyzer.model
        model, self._cost = self._model, analyzer.model.canonical.cost
        if verification.is_stationary:
            for row, multiplier in zip(
                model.canonical.rows, verification.multipliers.tolist(), strict=True
            ):
                self._cost = self._cost - multiplier * row.margin if row.is_equation else self._cost
        self._limit_states = [x.limit_state for x in model.sources if isinstance(x, BetaPoint)]
        self.is_batched = (
            len(self._limit_states) == len(model.sources)
            and len(model.layers) < 2
            and not model.black_boxes
            and all(isinstance(x, FirstOrderMeasure) for x in _quantities(model.roots))
        )
        self.has_plain_cost = not model.black_boxes and not _quantities([self._cost])

    @property
    def affordable_count(self) -> int:
        """How many designs can be rated in a part of the time that one solve takes."""
        if not self.is_batched:
            return _ANALYSED_DESIGNS
        return int(np.clip(_MOST_WORK // max(_work(self._model), 1), _FEWEST_DESIGNS, MOST_DESIGNS))

    @property
    def can_scan_lines(self) -> bool:
        """Whether it is worthwhile, and affordable, to vary each design alone."""
        is_small = all(is_cheap(x.surface().template) for x in self._limit_states)
        return self.is_batched and is_small and 2 < len(self._model.designs) <= _MOST_LINES

    def plain_costs(self, designs: np.ndarray) -> np.ndarray:
        known = dict(zip(self._model.designs, designs.T, strict=True))
        (costs,) = self._columns([self._cost], known, len(designs))
        return np.where(np.isnan(costs), np.inf, costs)

    def rate(self, designs: np.ndarray, exact: bool = False) -> Ratings:
        """The ratings of the designs.

        With `exact`, the design points come from a global search, as in a verification.
        """
        rows = [row for row in self._model.canonical.rows if not row.is_equation]
        roots = [self._cost, *(x for row in rows for x in (row.margin, row.limit))]
        if self.is_batched and len(designs):
            known: dict[Any, np.ndarray] = dict(zip(self._model.designs, designs.T, strict=True))
            known |= estimated_measures(self._limit_states, self._state, known, exact)
            numbers = self._columns(roots, known, len(designs)).T
        else:
            numbers = np.reshape([self._analysed(roots, x) for x in designs], (-1, len(roots)))
        is_plain = np.array([row.scale == "plain" for row in rows], dtype=bool)
        violation = shortfalls(numbers[:, 1::2], numbers[:, 2::2], is_plain).max(axis=1, initial=0)
        is_defined = np.isfinite(numbers[:, 0]) & np.isfinite(violation)
        return Ratings(*np.where(is_defined, [numbers[:, 0], violation], np.inf))

    def _columns(self, roots: list[Expression], known: dict[Any, Any], count: int) -> np.ndarray:
        found = evaluate(roots, known, self._state)
        return np.array([np.broadcast_to(values, count) for values in found], dtype=float)

    def _analysed(self, roots: list[Expression], design: np.ndarray) -> list[float]:
        state = self._model.moved(self._state, design)
        try:
            self._analyzer.inner_solve(state)
            state.check_guards(self._model.guarded)
        except ModelError:  # the box may reach beyond what the model allows
            return [np.nan] * len(roots)
        return evaluate(roots, self._model.sphere_points(state).estimates(), state)


def is_affordable(model: Model) -> bool:
    """Whether to screen by default. In a large model, a few samples cost much and tell nothing."""
    return not model.functions and _work(model) <= _LARGEST_MODEL


def _work(model: Model) -> int:
    templates = (
        x.limit_state.surface().template for x in model.sources if isinstance(x, BetaPoint)
    )
    return sum(1 if is_cheap(template) else _COSTLY for template in templates)


def _quantities(roots: list[Expression]) -> list[Expression]:
    return [node for node in walk(roots, is_formula) if isinstance(node, Quantity)]

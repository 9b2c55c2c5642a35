"""The values of limit state functions at samples, with lost runs as the user has declared them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...algebra.expression import Expression, is_formula, walk
from ...algebra.graph import operation_of
from ...algebra.state import State, evaluate
from .function import BlackBoxFunction
from .template import BlackBoxCall


def _calls(nodes: Sequence[Expression]) -> dict[Expression, BlackBoxFunction]:
    operations = {node: operation_of(node) for node in nodes}
    return {node: x.function for node, x in operations.items() if isinstance(x, BlackBoxCall)}


def black_boxes_in(nodes: Sequence[Expression]) -> list[BlackBoxFunction]:
    """The black boxes of a walk."""
    return list(dict.fromkeys(_calls(nodes).values()))


class MarginFormulas:
    """Limit state functions, with the meaning that the user has given to lost runs."""

    def __init__(self, formulas: Sequence[Expression]) -> None:
        self.formulas = formulas
        self._calls = [_calls(walk([formula], is_formula)) for formula in formulas]
        self.black_boxes = list(dict.fromkeys(x for own in self._calls for x in own.values()))

    @property
    def are_lost_runs_safe(self) -> bool:
        """Whether the user has declared that the runs without a value are no failures."""
        meanings = {function.undefined for function in self.black_boxes}
        return "safe" in meanings and None not in meanings

    @property
    def roots(self) -> list[Expression]:
        """All that `values` evaluates."""
        return [*self.formulas, *_with_arguments(self._calls)]

    def values(
        self,
        known: Mapping[Expression, Any],
        state: State | None = None,
        places: Sequence[int] | None = None,
    ) -> list[Any]:
        """The values of all functions, or of those at the given `places`."""
        places = range(len(self.formulas)) if places is None else places
        calls = [self._calls[place] for place in places]
        roots = [self.formulas[place] for place in places]
        extra = _with_arguments(calls)
        found = evaluate(roots + extra, known, state)
        by_node = dict(zip(extra, found[len(roots) :], strict=True))
        return [_as_declared(g, own, by_node) for g, own in zip(found, calls, strict=False)]


def _with_arguments(calls: Sequence[Mapping[Expression, BlackBoxFunction]]) -> list[Expression]:
    return list(dict.fromkeys(x for own in calls for call in own for x in (call, *call.operands)))


def _as_declared(
    g: Any, calls: Mapping[Expression, BlackBoxFunction], values: Mapping[Expression, Any]
) -> Any:
    for call, function in calls.items():
        if function.undefined == "failure":
            has_arguments = np.all(
                np.isfinite(np.broadcast_arrays(*(values[x] for x in call.operands))), axis=0
            )
            g = np.where(np.isnan(values[call]) & has_arguments, -np.inf, g)
        else:  # an infinity that makes g fail is a failure, and any other one has no value
            g = np.where(np.isinf(values[call]) & (g > 0), np.nan, g)
    return g

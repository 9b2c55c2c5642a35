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
    """Limit state functions. One is minus infinity where a run is lost that counts as failure."""

    def __init__(self, formulas: Sequence[Expression]) -> None:
        self.formulas = formulas
        calls = [_calls(walk([formula], is_formula)) for formula in formulas]
        self.black_boxes = list(dict.fromkeys(x for own in calls for x in own.values()))
        self.failing_calls = [[x for x in own if own[x].undefined == "failure"] for own in calls]

    @property
    def are_gaps_safe(self) -> bool:
        """Whether the user has declared that the runs without a value are no failures."""
        meanings = {function.undefined for function in self.black_boxes}
        return "safe" in meanings and None not in meanings

    def values(
        self,
        known: Mapping[Expression, Any],
        state: State | None = None,
        places: Sequence[int] | None = None,
    ) -> list[Any]:
        """The values of all functions, or of those at the given `places`."""
        places = range(len(self.formulas)) if places is None else places
        calls = [self.failing_calls[place] for place in places]
        roots = [self.formulas[place] for place in places]
        extra = list(
            dict.fromkeys(x for own in calls for call in own for x in (call, *call.operands))
        )
        found = evaluate(roots + extra, known, state)
        by_node = dict(zip(extra, found[len(roots) :], strict=True))
        for index, own in enumerate(calls):
            for call in own:
                is_lost = np.isnan(by_node[call]) & np.isfinite(
                    sum(by_node[x] for x in call.operands)
                )
                found[index] = np.where(is_lost, -np.inf, found[index])
        return found[: len(roots)]

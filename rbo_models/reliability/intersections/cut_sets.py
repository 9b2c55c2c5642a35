"""The minimal cut sets of an event: the smallest sets of limit states that fail it together.

A `minimum`, `maximum` or `abs` that joins terms of a limit state counts as a gate too, since each
of its sides has a tangent plane of its own.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property, reduce
from typing import NoReturn

from ...algebra import operation as op
from ...algebra.expression import Expression
from ...algebra.functions import maximum
from ...algebra.graph import equivalence_classes, operation_of
from ...errors import ModelError
from ..event import CompoundEvent, Event
from ..form.limit_state import AuxiliaryLimitState, LimitState
from ..gates import LogicGate, Node, taken_apart

MOST_CUT_SETS, MOST_MEMBERS = 200, 50
_MOST_PRODUCTS = 20_000  # of two lists of cut sets, before those that are not minimal are dropped


class CutSet:
    """Limit states that must all fail. The design point of `corner` is their joint one.

    Its probability is taken where the g of each of the `measurements` is zero.
    """

    def __init__(
        self,
        owner: str,
        members: Sequence[LimitState],
        measurements: tuple[LimitState, ...] = (),
        name: str | None = None,
    ) -> None:
        self.owner, self.members, self.measurements = owner, tuple(members), measurements
        self.name = " and ".join(member.name for member in members) if name is None else name

    @cached_property
    def corner(self) -> LimitState:
        g = reduce(maximum, [member.g for member in self.members])
        return AuxiliaryLimitState(f"{self.owner}: {self.name}", g)


def cut_sets(event: Event) -> list[CutSet]:
    """The minimal cut sets of the event. There may be none."""
    finder = _CutSetFinder(event.name)
    found = sorted(map(sorted, finder.of_event(event, negated=False)))
    return [CutSet(event.name, [finder.limit_states[key] for key in keys]) for keys in found]


class _CutSetFinder:
    """A limit state is an even number here, and its complement is the next odd one."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.limit_states: dict[int, LimitState] = {}
        self._classes: dict[Hashable, int] = {}
        self._known: dict[tuple[Event, bool], list[frozenset[int]]] = {}

    def of_event(self, event: Event, negated: bool) -> list[frozenset[int]]:
        if (event, negated) not in self._known:
            self._known[event, negated] = self._expand(event, negated)
        return self._known[event, negated]

    def _expand(self, event: Event, negated: bool) -> list[frozenset[int]]:
        if isinstance(event, LimitState):
            mode = ~event if negated else event
            assert isinstance(mode, LimitState)
            return self._of_gate(taken_apart(mode), mode, [])
        assert isinstance(event, CompoundEvent)
        parts = (self.of_event(x, negated != event.negates) for x in event.members)
        return self._joined(parts, event.needs_all != negated)

    def _of_gate(
        self, gate: Node, mode: LimitState, sides: list[Expression]
    ) -> list[frozenset[int]]:
        if isinstance(gate, LogicGate):
            return self._joined(
                (self._of_gate(x, mode, sides) for x in gate.members), gate.is_intersection
            )
        sides.append(gate.g)
        g, is_negated = gate.g, False
        while operation_of(g) is op.NEGATE:
            g, is_negated = g.operands[0], not is_negated
        key = 2 * equivalence_classes([g], self._classes)[g] + is_negated
        if key not in self.limit_states:
            name = f"{mode.name}[{len(sides) - 1}]"
            self.limit_states[key] = mode if gate.g is mode.g else AuxiliaryLimitState(name, gate.g)
        return [frozenset([key])]

    def _joined(
        self, parts: Iterable[list[frozenset[int]]], needs_all: bool
    ) -> list[frozenset[int]]:
        found: list[frozenset[int]] = [frozenset()] if needs_all else []
        for part in parts:
            if needs_all and len(found) * len(part) > _MOST_PRODUCTS:
                self._refuse()
            found = _minimal([x | y for x in found for y in part]) if needs_all else found + part
            if len(found) > 10 * MOST_CUT_SETS:
                self._refuse()
        found = _minimal(found)
        if len(found) > MOST_CUT_SETS:
            self._refuse()
        if any(len(own) > MOST_MEMBERS for own in found):
            self._refuse(f"a cut set of more than {MOST_MEMBERS} limit states")
        return found

    def _refuse(self, finding: str = f"more than {MOST_CUT_SETS} cut sets") -> NoReturn:
        raise ModelError(
            f"'{self.name}' has {finding}, which is the limit for a first-order analysis. Use "
            'rbo.sample or rbo.Sampled with method="subset".'
        )


def _minimal(sets: Iterable[frozenset[int]]) -> list[frozenset[int]]:
    """Without those that hold a smaller one, or a limit state together with its complement."""
    kept: list[frozenset[int]] = []
    for own in sorted(set(sets), key=len):
        if not any(key ^ 1 in own for key in own) and not any(x <= own for x in kept):
            kept.append(own)
        if len(kept) > 10 * MOST_CUT_SETS:
            break
    return kept

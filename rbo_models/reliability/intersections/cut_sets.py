"""The minimal cut sets of an event: the smallest sets of limit states that fail it together.

A `minimum`, `maximum` or `abs` that joins terms of a limit state counts as a gate too, since each
of its sides has a tangent plane of its own.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property, reduce
from typing import NamedTuple, NoReturn

from ...algebra import operation as op
from ...algebra.expression import Alias, Apply, Constant, Expression, is_formula, walk
from ...algebra.functions import maximum
from ...algebra.graph import dependents, equivalence_classes, operation_of
from ...errors import ModelError
from ...stochastic.variable import RandomVariable
from ..event import CompoundEvent, Event
from ..form.limit_state import AuxiliaryLimitState, LimitState

MOST_CUT_SETS, MOST_MEMBERS = 200, 50
_MOST_PRODUCTS = 20_000  # of two lists of cut sets, before those that are not minimal are dropped
_DEEPEST = 60  # a kink below so many sums stays inside its limit state
_SPLIT = (op.ADD, op.SUBTRACT, op.NEGATE, op.MULTIPLY, op.DIVIDE, *op.KINKS)


class Gate(NamedTuple):
    """It fails if all of its `inputs` do, or else if any does. An input is a gate, or a g."""

    needs_all: bool
    inputs: Sequence[Gate | Expression]


class CutSet:
    """Limit states that must all fail. The design point of `corner` is their joint one."""

    def __init__(self, owner: str, members: Sequence[LimitState]) -> None:
        self.owner, self.members = owner, tuple(members)
        self.name = " and ".join(member.name for member in members)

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
            random = dependents(walk([mode.g], is_formula), mode.u_variables, is_formula)
            return self._of_gate(_as_gate(mode.g, random, 0), mode, [])
        assert isinstance(event, CompoundEvent)
        parts = (self.of_event(x, negated != event.negates) for x in event.members)
        return self._joined(parts, event.needs_all != negated)

    def _of_gate(
        self, gate: Gate | Expression, mode: LimitState, sides: list[Expression]
    ) -> list[frozenset[int]]:
        if isinstance(gate, Gate):
            return self._joined(
                (self._of_gate(x, mode, sides) for x in gate.inputs), gate.needs_all
            )
        sides.append(gate)
        g, is_negated = gate, False
        while operation_of(g) is op.NEGATE:
            g, is_negated = g.operands[0], not is_negated
        key = 2 * equivalence_classes([g], self._classes)[g] + is_negated
        if key not in self.limit_states:
            name = f"{mode.name}[{len(sides) - 1}]"
            self.limit_states[key] = mode if gate is mode.g else AuxiliaryLimitState(name, gate)
        return [frozenset([key])]

    def _joined(
        self, parts: Iterable[list[frozenset[int]]], needs_all: bool
    ) -> list[frozenset[int]]:
        found: list[frozenset[int]] = [frozenset()] if needs_all else []
        for part in parts:
            if needs_all and len(found) * len(part) > _MOST_PRODUCTS:
                self._refuse(f"more than {MOST_CUT_SETS} cut sets")
            found = _minimal([x | y for x in found for y in part]) if needs_all else found + part
            if len(found) > 10 * MOST_CUT_SETS:
                self._refuse(f"more than {MOST_CUT_SETS} cut sets")
        found = _minimal(found)
        if len(found) > MOST_CUT_SETS:
            self._refuse(f"more than {MOST_CUT_SETS} cut sets")
        if any(len(own) > MOST_MEMBERS for own in found):
            self._refuse(f"a cut set of more than {MOST_MEMBERS} limit states")
        return found

    def _refuse(self, finding: str) -> NoReturn:
        raise ModelError(
            f"'{self.name}' has {finding}, which is the limit for a first-order analysis. Use "
            'rbo.sample or rbo.Sampled with method="subset".'
        )


def _as_gate(g: Expression, random: set[Expression], depth: int) -> Gate | Expression:
    """g as the greatest or the least of its sides, or g itself if it has no such form."""
    operation = operation_of(g)
    is_open = operation in _SPLIT or (isinstance(g, Alias) and not isinstance(g, RandomVariable))
    if not is_open or g not in random or depth > _DEEPEST:
        return g
    parts = [_as_gate(x, random, depth + 1) for x in g.operands]
    if operation is op.ABSOLUTE:
        return Gate(True, [parts[0], _mapped(parts[0], op.NEGATE, [None], -1.0)])
    if operation in (op.MAXIMUM, op.MINIMUM):
        return Gate(operation is op.MAXIMUM, parts) if random.issuperset(g.operands) else g
    return _passed_on(g, parts)


def _passed_on(g: Expression, parts: Sequence[Gate | Expression]) -> Gate | Expression:
    """g as a gate, if one of its operands is a gate and g is known to be monotone in that one."""
    places = [place for place, part in enumerate(parts) if isinstance(part, Gate)]
    if len(places) != 1:
        return g
    if (operation := operation_of(g)) is None:
        return parts[0]
    signs = [x.value if isinstance(x, Constant) else 0.0 for x in g.operands]
    sign = op.derivative_signs(operation, signs)[places[0]]
    is_denominator = operation is op.DIVIDE and places[0] == 1
    others = [None if place == places[0] else x for place, x in enumerate(g.operands)]
    return _mapped(parts[places[0]], operation, others, sign) if sign and not is_denominator else g


def _mapped(
    gate: Gate | Expression,
    operation: op.BaseOperation,
    operands: Sequence[Expression | None],
    sign: float,
) -> Gate | Expression:
    """A monotone operation on each side of a gate, which takes the place of the missing operand."""
    if isinstance(gate, Gate):
        inputs = [_mapped(x, operation, operands, sign) for x in gate.inputs]
        return Gate(gate.needs_all == (sign > 0), inputs)
    return Apply(operation, tuple(gate if x is None else x for x in operands))


def _minimal(sets: Iterable[frozenset[int]]) -> list[frozenset[int]]:
    """Without those that hold a smaller one, or a limit state together with its complement."""
    kept: list[frozenset[int]] = []
    for own in sorted(set(sets), key=len):
        if not any(key ^ 1 in own for key in own) and not any(x <= own for x in kept):
            kept.append(own)
        if len(kept) > 10 * MOST_CUT_SETS:
            break
    return kept

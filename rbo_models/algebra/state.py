"""The numbers of a model at one design."""

from __future__ import annotations

import math
import threading
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Protocol, Self, cast, runtime_checkable

import numpy as np

from ..cautions import warn_of_cautions
from ..errors import ModelError
from ..scope import in_scope
from ..solvers.interrupts import keeping_interrupts
from .annotations import Guard
from .checkpoint import checkpoint
from .expression import Alias, Apply, Expression, as_number, is_formula, walk
from .graph import dependents, sources_by_depth
from .implicit import Check, Implicit, OwnImplicit, Source
from .operation import VectorOperation
from .variables import BoundVariable, Design, Input, Parameter, UVariable, name_of, time

UNDEFINED_HINT = "Look for a root or logarithm of a negative value, or a division of zero by zero."

_COMMIT = threading.Lock()  # one for all states, so that they can be pickled


def evaluate(
    roots: Sequence[Expression], known: Mapping[Expression, Any], state: State | None = None
) -> list[Any]:
    """Formulas on NumPy arrays. `known` overrides any node; other leaves come from `state`."""
    checkpoint()
    values = dict(known)
    with np.errstate(all="ignore"):
        for node in walk(
            roots, (lambda x: is_formula(x) and x not in known) if known else is_formula
        ):
            if node in values:
                continue
            if isinstance(node, Apply):
                values[node] = node.operation.numeric(*[values[x] for x in node.operands])
            elif isinstance(node, Alias):
                values[node] = values[node.operands[0]]
            else:
                values[node] = node.compute(state)  # type: ignore[arg-type]
    return [values[root] for root in roots]


def why_undefined(
    roots: Sequence[Expression], known: Mapping[Expression, Any], state: State
) -> str | None:
    """The message of an operation that can tell why it has no value, such as a singular system."""
    for node in walk(roots, lambda node: is_formula(node) and node not in known):
        if isinstance(node, Apply) and isinstance(operation := node.operation, VectorOperation):
            with np.errstate(all="ignore"):
                if cause := operation.why_undefined(*evaluate(node.operands, known, state)):
                    return cause + _zero_designs(node, state)
    return None


def _zero_designs(node: Expression, state: State) -> str:
    designs = [x for x in walk([node], is_formula) if isinstance(x, Design)]
    names = ", ".join([repr(x.name) for x in designs if state.values.get(x) == 0][:5])
    remedy = f" These designs are zero here: {names}. Give them a small positive lower bound."
    return remedy if names else ""


def check_names(nodes: Iterable[Expression]) -> None:
    seen: dict[str, Expression] = {}
    named = Input, UVariable, type(time)
    for node in nodes:
        if isinstance(node, named) and seen.setdefault(node.name, node) is not node:
            raise ModelError(
                f"Two different variables are named '{node.name}'. Rename one of them, "
                "or create it once and use that object in both places."
            )


def design_values(nodes: Iterable[Expression], given: Mapping[Any, Any]) -> dict[Input, float]:
    """The `given` values, which are keyed by name or by variable, as checked numbers keyed by
    variable.
    """
    inputs = {node.name: node for node in nodes if isinstance(node, Input)}
    values = {}
    for key, value in given.items():
        if (name := name_of(key)) in inputs:
            values[inputs[name]] = as_number(value, f"the value of '{name}'")
    return values


def _unknown_names(nodes: Iterable[Expression], given: Mapping[Any, Any]) -> list[str]:
    names = {node.name for node in nodes if isinstance(node, Input)}
    return [key for key in given if isinstance(key, str) and key not in names]


@runtime_checkable
class SolvedProblem(Protocol):
    """A result, which users can give wherever a design is asked for."""

    @property
    def design(self) -> Mapping[str, float]: ...

    @property
    def parameters(self) -> Mapping[str, float]: ...

    @property
    def state(self) -> State: ...


class State:
    """The values of the designs and parameters, and the implicits that have been solved at those
    values.
    """

    def __init__(self, values: Mapping[Input, float]) -> None:
        self.values = dict(values)
        self.implicits: dict[Source, Implicit] = {}

    @classmethod
    def at(cls, roots: Sequence[Expression], design: Any) -> Self:
        """The state at a design or result that a user gives.

        A design that is left out takes its start value.
        """
        nodes = walk(roots)
        check_names(nodes)
        if isinstance(design, SolvedProblem):
            design = {**design.parameters, **design.design}
        if design is not None and not isinstance(design, Mapping):
            raise ModelError(f"Give the design as values by name, or as a result, not {design!r}.")
        values = design_values(nodes, design or {})
        for node in nodes:
            if isinstance(node, Design) and node not in values:
                if node.start is None:
                    raise ModelError(
                        f"Design '{node.name}' has no value. Pass one, as in "
                        f"{{'{node.name}': {node.centre:g}}}, or give the design a start."
                    )
                if unknown := _unknown_names(nodes, design or {}):
                    raise ModelError(
                        f"Design '{node.name}' has no value, and nothing here is named "
                        f"{unknown[0]!r}. Check the spelling, or give both a value."
                    )
                values[node] = node.start
        return cls(values)

    @classmethod
    def of(cls, roots: Sequence[Expression], design: Any) -> State:
        """Like `at`, but a result's state is kept with its choices, such as repair levels."""
        return design.state.copy() if isinstance(design, SolvedProblem) else cls.at(roots, design)

    def copy(self, changes: Mapping[Any, float] | None = None) -> State:
        """An independent copy. If there are `changes`, it needs a new inner solve."""
        with _COMMIT:
            values, implicits = self.values, self.implicits
        twin = State(values | dict(changes or {}))
        twin.implicits = {source: own.copy() for source, own in implicits.items()}
        return twin

    def implicit(self, source: Source[OwnImplicit]) -> OwnImplicit:
        return cast(OwnImplicit, self.implicits[source])

    def begun(self, source: Source[OwnImplicit]) -> OwnImplicit:
        """The source's implicit, which is made first if this state has none."""
        if source not in self.implicits:
            self.implicits[source] = source.begin()
        return self.implicit(source)

    def inner_solve(self, layers: Sequence[Sequence[Source]], global_search: bool) -> None:
        for layer in layers:
            kinds: dict[type[Implicit], list[Implicit]] = defaultdict(list)
            for source in layer:
                implicit = self.begun(source)
                kinds[type(implicit)].append(implicit)
            for kind, implicits in kinds.items():
                checkpoint()
                kind.inner_solve_all(implicits, self, global_search)

    def solve_new_sources(self, nodes: Sequence[Expression]) -> list[Source]:
        """Solve those sources of a walk that have no implicit yet, and return them."""
        layers = [
            [x for x in layer if x not in self.implicits] for layer in sources_by_depth(nodes)
        ]
        self.inner_solve(layers, global_search=True)
        return [source for layer in layers for source in layer]

    def include(self, roots: Sequence[Expression]) -> None:
        """Solve the sources of `roots` that are new to this state, and check their data.

        If that fails or is interrupted, the state stays as it was. Threads may call it at once.
        """
        with self._transaction(roots) as draft:
            draft._include(roots)

    @contextmanager
    def _transaction(self, roots: Sequence[Expression]) -> Iterator[State]:
        """A state to work on, whose additions this one takes over if no exception is raised."""
        if all(map(self._knows, walk(roots))):
            with keeping_interrupts():
                yield self
            return
        with _COMMIT:
            draft = State(self.values)
            draft.implicits = dict(self.implicits)
        sizes = len(draft.values), len(draft.implicits)
        with keeping_interrupts(), in_scope():
            yield draft
        if sizes != (len(draft.values), len(draft.implicits)):
            # New dictionaries, since another thread may be going through the old ones.
            with _COMMIT:
                self.values = self.values | draft.values | self.values
                self.implicits = self.implicits | draft.implicits | self.implicits

    def _knows(self, node: Expression) -> bool:
        if isinstance(node, Source):
            return node in self.implicits
        return not isinstance(node, Input) or node in self.values

    def _include(self, roots: Sequence[Expression]) -> None:
        nodes = walk(roots)
        for node in nodes:
            if isinstance(node, Parameter):
                self.values.setdefault(node, node.value)
            elif isinstance(node, Design) and node not in self.values:
                raise ModelError(
                    f"Design '{node.name}' is not part of the solved problem, so it has no value."
                )
        self.check_guards(nodes, unknown=(BoundVariable, Source))
        for source in self.solve_new_sources(nodes):
            report = self.implicits[source].report(self)
            for check in report.checks:
                if not check.passed:
                    raise ModelError(check.detail)
            warn_of_cautions(report.cautions)
        self.check_guards(nodes)

    def check_guards(
        self, nodes: Sequence[Expression], unknown: tuple[type, ...] = (BoundVariable,)
    ) -> None:
        """Check each guard of a walk, except those whose value depends on a node of an `unknown`
        kind.
        """
        if not any(isinstance(node, Guard) for node in nodes):
            return
        # A source binds its random variables and time, but not its designs.
        through = is_formula if unknown == (BoundVariable,) else None
        open_nodes = dependents(nodes, (x for x in nodes if isinstance(x, unknown)), through)
        guards = [node for node in nodes if isinstance(node, Guard) and node not in open_nodes]
        for guard, value in zip(guards, evaluate(guards, {}, self), strict=True):
            guard.check(float(value))

    def value(self, expression: Expression, known: Mapping[Expression, Any] | None = None) -> Any:
        """The value of an expression whose sources have been solved.

        `known` may give nodes arrays of values.
        """
        return evaluate([expression], known or {}, self)[0]

    def read(self, expression: Expression) -> float:
        """The value of any expression, for a user: never NaN."""
        if isinstance(expression, Input) and expression in self.values:
            return float(self.values[expression])
        with self._transaction([expression]) as draft:
            draft._include([expression])
            value = float(draft.value(expression))
            if math.isnan(value):
                cause = why_undefined([expression], {}, draft) or UNDEFINED_HINT
                raise ModelError(f"'{expression}' is not a number at this design. {cause}")
        return value


def failed_checks(state: State) -> list[Check]:
    """Those of all sources that have been solved in the state."""
    checks = [x for implicit in state.implicits.values() for x in implicit.report(state).checks]
    return [check for check in checks if not check.passed]

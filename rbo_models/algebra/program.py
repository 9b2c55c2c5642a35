"""Lowering: expressions become SX, and implicit quantities become unknowns and equations."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping, MutableMapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NoReturn

import casadi

from ..errors import ModelError
from .blocks import BlockPath, Blocks, block_at
from .checkpoint import checkpoint
from .expression import Alias, Apply, Constant, Expression, is_formula, walk
from .implicit import Implicit, Part, Quantity, Source
from .kernel import Kernel, identity
from .operation import VectorOperation
from .roles import LowersTogether, has_role
from .variables import Input

if TYPE_CHECKING:
    from .state import State


@dataclass(frozen=True)
class Column:
    """Entries of the program with their `names`, and the block of a source that has
    their values.
    """

    source: Source[Any] | None
    names: Sequence[str]
    entries: casadi.SX
    path: BlockPath = ()
    shape: tuple[int, ...] = ()


@dataclass
class _Lowering:
    """The sources that are being lowered, and the group of their blocks that is being read."""

    sources: Sequence[Source[Any]]
    blocks: Blocks
    path: BlockPath = ()


@dataclass(frozen=True)
class Call:
    kernel: Kernel
    inputs: casadi.SX
    outputs: casadi.SX


def lower_formulas(
    roots: Sequence[Expression],
    known: MutableMapping[Expression, Any],
    program: Program | None = None,
) -> list[casadi.SX]:
    """Formulas as SX. `known` overrides any node, and gains every node that is lowered."""
    for node in walk(roots, lambda node: is_formula(node) and node not in known):
        if node in known:
            continue
        checkpoint()
        if isinstance(node, Apply):
            operation, operands = node.operation, [known[x] for x in node.operands]
            if program and isinstance(operation, VectorOperation):
                known[node] = operation.lowered(program, operands)
            else:
                known[node] = operation.symbolic(*operands)
        elif isinstance(node, Alias):
            known[node] = known[node.operands[0]]
        elif isinstance(node, Constant):
            known[node] = casadi.SX(node.value)
        else:
            known[node] = program.leaf(node) if program else node.symbolic(None)  # type: ignore[arg-type]
    return [known[root] for root in roots]


def refuse_black_box(name: str) -> NoReturn:
    raise ModelError(
        f"The black box '{name}' is a Python function, which cannot be written as a formula. "
        "To export the program, give the black box surrogate=True, or replace it by an expression."
    )


class Program:
    """Collects one algebraic program. Everything that it hands out is SX.

    Each unknown has one equation that defines it, so that at a fixed design the unknowns are
    functions of the design. The one exception is `epigraph_variable`.
    """

    is_copy = False
    """Whether it is one of many copies of a model, so that sparsity is worth further unknowns."""

    def __init__(self, state: State) -> None:
        self.state = state
        self.symbols: dict[Input, casadi.SX] = {}
        self.unknown_columns: list[Column] = []
        self.solved_columns: list[Column] = []
        self.constant_columns: list[Column] = []
        self.equation_columns: list[Column] = []
        self.solved_equations: list[Column] = []
        self.epigraphs: list[tuple[Column, Column]] = []
        self.calls: list[Call] = []
        self._parts: dict[Source[Any], Any] = {}
        self._leaves: dict[Expression, casadi.SX] = {}
        self._lowered: dict[Expression, casadi.SX] = {}
        self._scopes: list[_Lowering] = []

    def lower(
        self, expression: Expression, bound: Mapping[Expression, Any] | None = None
    ) -> casadi.SX:
        """The expression as SX. `bound` overrides any node, also with columns of one length."""
        return self.lower_all([expression], bound)[0]

    def lower_all(
        self, expressions: Sequence[Expression], bound: Mapping[Expression, Any] | None = None
    ) -> list[casadi.SX]:
        """As `lower`, with what the expressions share lowered once."""
        if not bound:
            return lower_formulas(expressions, self._lowered, self)
        given = {node: casadi.SX(value) for node, value in bound.items()}
        return lower_formulas(expressions, given, self)

    def leaf(self, node: Expression) -> casadi.SX:
        if node not in self._leaves:
            self._leaves[node] = node.symbolic(self)
        return self._leaves[node]

    def define(self, quantity: Quantity, value: casadi.SX) -> None:
        """Give a quantity its value in advance, for a source whose own formulas read it."""
        self._leaves[quantity] = value

    def symbol(self, variable: Input) -> casadi.SX:
        if variable not in self.symbols:
            self.symbols[variable] = casadi.SX.sym("input")
        return self.symbols[variable]

    def part(self, source: Source[Implicit[Part]]) -> Part:
        """What the source's implicit returned from `lower`, which runs once."""
        if source not in self._parts:
            checkpoint()
            with self._lowering([source]):
                self._parts[source] = self.state.implicit(source).lower(self)
        return self._parts[source]

    @property
    def sources(self) -> list[Source[Any]]:
        """The sources that have been lowered."""
        return list(self._parts)

    def lower_alike(self, sources: Iterable[Source[Any]]) -> None:
        """Lower those sources together whose implicits allow it, which is faster."""
        groups: dict[Hashable, dict[Source[Any], LowersTogether]] = {}
        for source in sources:
            implicit = self.state.implicit(source)
            if has_role(implicit, LowersTogether) and (key := implicit.lowering_key()) is not None:
                groups.setdefault(key, {})[source] = implicit
        for group in groups.values():
            implicits = list(group.values())
            with self._lowering(list(group)):
                parts = implicits[0].lower_many(implicits, self)
            self._parts.update(zip(group, parts, strict=True))

    @contextmanager
    def _lowering(self, sources: Sequence[Source[Any]]) -> Iterator[None]:
        self._scopes.append(_Lowering(sources, self.state.implicit(sources[0]).blocks()))
        first_unknown, first_equation = len(self.unknown_columns), len(self.equation_columns)
        yield
        self._scopes.pop()
        unknowns, equations = (
            sum(column.entries.numel() for column in columns if column.source is sources[0])
            for columns in (
                self.unknown_columns[first_unknown:],
                self.equation_columns[first_equation:],
            )
        )
        if unknowns != equations:
            raise TypeError(
                f"The source '{sources[0].name}' adds {unknowns} unknowns and {equations} "
                "equations to the program. Its `lower` must add one for each unknown."
            )

    @contextmanager
    def group(self, *names: Hashable) -> Iterator[None]:
        """Within this context, `unknowns` and `constants` read the blocks of that group."""
        scope = self._scopes[-1]
        self._scopes.append(replace(scope, path=(*scope.path, *names)))
        yield
        self._scopes.pop()

    def _columns(
        self,
        names: Sequence[str],
        entries: casadi.SX,
        path: BlockPath = (),
        shape: tuple[int, ...] = (),
    ) -> list[Column]:
        """The entries, shared evenly among the sources that are being lowered."""
        sources, size = self._scopes[-1].sources, entries.numel() // len(self._scopes[-1].sources)
        if not size:
            return []
        shares = casadi.vertsplit(entries, size) if len(sources) > 1 else [entries]
        return [
            Column(source, names[index * size : (index + 1) * size], share, path, shape)
            for index, (source, share) in enumerate(zip(sources, shares, strict=True))
        ]

    def _symbols(self, block: Hashable, names: Sequence[str], columns: list[Column]) -> casadi.SX:
        scope = self._scopes[-1]
        path = (*scope.path, block)
        try:
            shape = block_at(scope.blocks, path).shape
        except KeyError:
            raise TypeError(
                f"The source '{scope.sources[0].name}' lowers the block "
                f"{'/'.join(map(str, path))!r}, but its `blocks` gives only {list(scope.blocks)}."
            ) from None
        height, width = (*shape, 1, 1)[:2]
        symbols = casadi.SX.sym("block", height, width * len(scope.sources))
        columns += self._columns(names, casadi.vec(symbols), path, shape)
        return symbols

    def unknowns(self, block: Hashable, names: Sequence[str]) -> casadi.SX:
        """Unknowns of order one, which have the shape of the named block and start at its values.

        `names` are for exports, and run through a matrix column by column.
        """
        symbols = self._symbols(block, names, self.unknown_columns)
        assert symbols.numel() == len(names), f"the block {block!r} needs one name for each entry"
        return symbols

    def equations(self, names: Sequence[str], residuals: casadi.SX) -> None:
        """Residuals of order one that must vanish, as many as the implicit has unknowns."""
        self.equation_columns += self._columns(names, casadi.vec(residuals))

    def constants(self, block: Hashable) -> casadi.SX:
        """The named block, as numbers that can change without a new build of the program."""
        return self._symbols(block, (), self.constant_columns)

    def solved(self, names: Sequence[str]) -> casadi.SX:
        """Unknowns that need no start values: Newton's method finds them from zero.

        Define them with `solved_by`, by equations that are linear in them.
        """
        column = Column(None, names, casadi.SX.sym("solved", len(names)))
        self.solved_columns.append(column)
        return column.entries

    def solved_by(self, names: Sequence[str], residuals: casadi.SX) -> None:
        self.solved_equations.append(Column(None, names, casadi.vec(residuals)))

    def epigraph_variable(self, name: str, values: casadi.SX) -> casadi.SX:
        """An unknown that equals the least of `values`, provided that the optimizer wants it large.

        It is constrained to lie below each value. Unlike a minimum, this is smooth where two values
        are equal.
        """
        unknown = Column(None, [name], casadi.SX.sym("least"))
        names = [f"{name}.below[{index}]" for index in range(values.numel())]
        self.epigraphs.append((unknown, Column(None, names, values)))
        return unknown.entries

    def call(self, kernel: Kernel, inputs: casadi.SX) -> casadi.SX:
        """The kernel on each column of `inputs`, as one column of outputs for each.

        The outputs are symbols that stand for the values; they add no unknowns. Calls keep
        the build small, since the chain rule is applied to matrices and not to formulas.
        """
        checkpoint()
        outputs = casadi.SX.sym("output", kernel.output_count, inputs.size2())
        self.calls.append(Call(kernel, inputs, outputs))
        return outputs

    def staged(self, values: casadi.SX) -> casadi.SX:
        """The same column, as the outputs of a call.

        A function of a long sum has a dense Hessian, which is slow to derive as a formula. Behind
        a call, the chain rule on matrices supplies it.
        """
        return self.call(identity(), values.T).T

    @contextmanager
    def submodel(
        self, state: State, symbols: Mapping[Input, casadi.SX], prefix: str
    ) -> Iterator[Program]:
        """A program for the sources of another state, which joins this one when the context ends.

        The current group must hold the blocks of each of those sources, with the source as its
        name.
        """
        inner, scope = Program(state), self._scopes[-1]
        inner.symbols, inner.is_copy = dict(symbols), True
        yield inner

        def joined(column: Column) -> Column:
            renamed = replace(column, names=[prefix + name for name in column.names])
            if column.source is None:
                return renamed
            path = (*scope.path, column.source, *column.path)
            return replace(renamed, source=scope.sources[0], path=path)

        self.unknown_columns += map(joined, inner.unknown_columns)
        self.equation_columns += map(joined, inner.equation_columns)
        self.constant_columns += map(joined, inner.constant_columns)
        self.solved_columns += map(joined, inner.solved_columns)
        self.solved_equations += map(joined, inner.solved_equations)
        self.epigraphs += [(joined(least), joined(values)) for least, values in inner.epigraphs]
        self.calls += inner.calls

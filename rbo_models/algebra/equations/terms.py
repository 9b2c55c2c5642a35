"""Many expressions as linear combinations of a few terms.

The entries of a stiffness matrix are sums of the members' stiffnesses times constants. With the
constants in a sparse matrix, a model holds one term for each member in place of all those sums.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np
from scipy import sparse

from .. import operation as op
from ..expression import Apply, Constant, Expression, walk

_Form = dict[Expression | None, float]  # the factor of each term; None stands for the number 1


@dataclass(frozen=True)
class Combinations:
    """Row i gives `constants[i] + factors[i] @ terms`."""

    constants: np.ndarray
    factors: sparse.csr_array

    @property
    def term_count(self) -> int:
        return int(self.factors.shape[1])

    def is_unchanged_by(self, order: np.ndarray) -> bool:
        """Whether the rows in that order are the same combinations, but for rounding."""
        table = sparse.hstack([self.factors, self.constants[:, None]], format="csr")
        excess = abs(table - table[order]) - 1e-12 * (abs(table) + abs(table[order]))
        return bool(excess.max() <= 0)

    def numeric(self, terms: np.ndarray) -> np.ndarray:
        """From one column of terms for each point, to one row of values for each."""
        return (self.factors @ terms).T + self.constants

    def symbolic(self, terms: casadi.SX) -> casadi.SX:
        factors = casadi.DM(sparse.csc_matrix(self.factors))
        return casadi.densify(casadi.mtimes(factors, terms) + self.constants)


def combinations(entries: Sequence[Expression]) -> tuple[list[Expression], Combinations]:
    """The distinct terms of the entries, and how each entry is made of them."""
    reader = _LinearFormReader()
    for node in walk(entries, lambda node: isinstance(node, Apply)):
        reader.read(node)
    forms = [reader.forms[entry] for entry in entries]
    places: dict[Expression, int] = {}
    triplets = [
        (row, places.setdefault(term, len(places)), factor)
        for row, form in enumerate(forms)
        for term, factor in form.items()
        if term is not None
    ]
    rows, columns, factors = np.reshape(triplets, (-1, 3)).T
    indices = rows.astype(int), columns.astype(int)
    matrix = sparse.csr_array((factors, indices), shape=(len(entries), len(places)))
    return list(places), Combinations(np.array([form.get(None, 0.0) for form in forms]), matrix)


class _LinearFormReader:
    """Finds the linear form of each node, and merges terms that were written more than once."""

    def __init__(self) -> None:
        self.forms: dict[Expression, _Form] = {}
        self._terms: dict[Hashable, Expression] = {}

    def read(self, node: Expression) -> None:
        if isinstance(node, Constant):
            form: _Form = {None: node.value}
        elif isinstance(node, Apply):
            form = self._applied(node, [self.forms[operand] for operand in node.operands])
        else:
            form = {node: 1.0}
        self.forms[node] = {term: factor for term, factor in form.items() if factor}

    def _applied(self, node: Apply, operands: list[_Form]) -> _Form:
        operation, first, last = node.operation, operands[0], operands[-1]
        if operation is op.NEGATE:
            return _scaled(first, -1.0)
        if operation in (op.ADD, op.SUBTRACT):
            sign = 1.0 if operation is op.ADD else -1.0
            return first | {term: first.get(term, 0.0) + sign * x for term, x in last.items()}
        if (
            operation in (op.MULTIPLY, op.DIVIDE)
            and (form := self._product(operation, first, last)) is not None
        ):
            return form
        keys = [tuple((id(term), x) for term, x in form.items()) for form in operands]
        return {self._term((operation, *keys), node): 1.0}

    def _product(self, operation: op.BaseOperation, first: _Form, last: _Form) -> _Form | None:
        """The form of a product or quotient, unless a sum would have to be multiplied out."""
        if operation is op.MULTIPLY and first.keys() <= {None}:
            return _scaled(last, first.get(None, 0.0))
        if operation is op.MULTIPLY and last.keys() <= {None}:
            return _scaled(first, last.get(None, 0.0))
        if operation is op.DIVIDE and last.keys() == {None}:
            return _scaled(first, 1 / last[None])
        if len(first) == len(last) == 1:
            ((left, a),), ((right, b),) = first.items(), last.items()
            parts: Any = (Constant(1.0) if left is None else left, right)
            key = (id(left), id(right)) if operation is op.DIVIDE else sorted((id(left), id(right)))
            term = self._term((operation, *key), Apply(operation, parts))
            return {term: float(operation.numeric(a, b))}
        return None

    def _term(self, key: Hashable, node: Expression) -> Expression:
        return self._terms.setdefault(key, node)


def _scaled(form: _Form, factor: float) -> _Form:
    return {term: factor * own for term, own in form.items()}

"""The coefficients of one step of time: one kernel, for arrays and for programs alike."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import casadi
import numpy as np

from ...algebra.expression import Apply, Constant, Expression, walk
from ...algebra.graph import dependent_formulas, formula_inputs
from ...algebra.kernel import Batched, Kernel, MatrixKernel
from ...algebra.program import Program, lower_formulas
from ...algebra.variables import Parameter, time
from ...lifecycle.timegrid.along import lower_along
from ...lifecycle.timegrid.chebyshev import DERIVATIVE, INTERPOLATE
from .formulas import FormulaReader

Weigh = Callable[[Any, Any, Any], Any]
"""A function that gives a column of coefficients from the times of the nodes, the length of the
step, and the values by node and formula.
"""


class Rule:
    """A quadrature rule for one step. It applies `weigh` to the values of formulas at `fractions`
    of the step.

    The `calendar` formulas come first, and then the `aged` ones, which depend on the age of a
    cohort. The latter count as zero at the first node of a step in which the cohort is born. `kind`
    is SX, or MX if `weigh` multiplies matrices. If the same step often `repeats` among many plans,
    it is computed once.
    """

    def __init__(
        self,
        fractions: np.ndarray,
        weigh: Weigh,
        calendar: Sequence[Expression],
        aged: Sequence[Expression] = (),
        kind: Any = casadi.SX,
        repeats: bool = False,
    ) -> None:
        self.fractions, self._repeats = fractions, repeats
        # With the formulas inside it, the kernel has few variables. Tables cannot be evaluated
        # there.
        self.tables = _inputs(calendar)[0], _inputs(aged)[0]
        _, self.parts, self.data = _inputs([*calendar, *aged])
        self._marks = 3 if aged else 2
        nodes, sampled = len(fractions), sum(map(len, self.tables))
        sizes = [0, self._marks, len(self.parts), nodes * sampled, len(self.data), 1]
        ends = np.cumsum(sizes).tolist()

        inputs = casadi.SX.sym("step", ends[-1])
        marks, parts, samples, data, is_born = casadi.vertsplit(inputs, ends)
        start, end = marks[0], marks[1]
        times = start + (end - start) * casadi.DM(fractions)
        columns = iter(casadi.horzsplit(casadi.reshape(samples, nodes, sampled)) if sampled else [])
        scalars = casadi.vertsplit(casadi.vertcat(parts, data))
        known = dict(zip(self.parts + self.data, scalars, strict=False))
        of_time, of_age = (
            lower_formulas(formulas, known | {time: clock} | {x: next(columns) for x in tables})
            for formulas, clock, tables in zip(
                (calendar, aged), (times, times - marks[-1]), self.tables, strict=True
            )
        )
        counts = 1 - is_born * casadi.DM((fractions == 0).astype(float))
        values = as_columns(of_time + [counts * column for column in of_age], nodes)

        variables, given = casadi.vertsplit(inputs, [0, ends[3], ends[-1]])
        arguments = [times, end - start, values]
        if kind is casadi.MX:
            formulas = casadi.Function("formulas", [variables, given], arguments)
            variables, given = formulas.mx_in()
            arguments = formulas(variables, given)
        self.kernel = (Kernel if kind is casadi.SX else MatrixKernel)(
            variables, weigh(*arguments), given
        )
        self._batched = Batched(self.kernel.value)

    def values(
        self,
        read: FormulaReader,
        start: np.ndarray,
        end: np.ndarray,
        birth: np.ndarray,
        is_born: Any,
    ) -> np.ndarray:
        """The coefficients, by plan and step."""
        times = start[..., None] + (end - start)[..., None] * self.fractions
        samples = list(map(read, self.tables, (times, times - birth[..., None])))
        timeless = read(self.parts + self.data, start)
        columns = [
            np.stack(np.broadcast_arrays(start, end, birth)[: self._marks], axis=-1),
            timeless[..., : len(self.parts)],
            np.concatenate(samples, axis=-1).swapaxes(-1, -2).reshape(*start.shape, -1),
            timeless[..., len(self.parts) :],
            np.broadcast_to(is_born, start.shape)[..., None],
        ]
        rows = np.concatenate(columns, axis=-1).reshape(start.size, -1)
        if not self._repeats:
            return self._batched(rows)[0].reshape(*start.shape, -1)
        keys = np.ascontiguousarray(rows).view(f"V{rows[0].nbytes}").ravel()
        _, first, places = np.unique(keys, return_index=True, return_inverse=True)
        return self._batched(rows[first])[0][places].reshape(*start.shape, -1)

    def lower(
        self, program: Program, start: casadi.SX, end: casadi.SX, birth: casadi.SX, is_born: Any
    ) -> casadi.SX:
        """The coefficients, in a column for each entry of the rows that are given."""
        nodes, count = len(self.fractions), start.numel()
        times = casadi.repmat(start, nodes) + casadi.DM(self.fractions) @ (end - start)
        ages = times - casadi.repmat(birth, nodes)
        samples = [
            casadi.reshape(column, nodes, count)
            for formulas, clock in zip(self.tables, (times, ages), strict=True)
            if formulas
            for column in lower_along(program, formulas, casadi.vec(clock))
        ]
        parts, data = (
            [casadi.repmat(value, 1, count) for value in program.lower_all(formulas)]
            for formulas in (self.parts, self.data)
        )
        born = casadi.DM(np.asarray(is_born, dtype=float)).T
        marks = [start, end, birth][: self._marks]
        return program.call(self.kernel, casadi.vertcat(*marks, *parts, *samples, *data, born))


def as_columns(values: Sequence[casadi.SX], length: int) -> casadi.SX:
    """Scalars and columns side by side."""
    return casadi.hcat([x if x.numel() == length else casadi.repmat(x, length) for x in values])


def _inputs(formulas: Sequence[Expression]) -> tuple[list[Expression], ...]:
    """The inputs of the formulas besides time, in three lists: tables over time, parts that depend
    on the design, and fixed data.
    """
    moving = [x for x in formula_inputs(formulas) if not isinstance(x, Constant | Parameter)]
    timed, variable = dependent_formulas(formulas, [time]), dependent_formulas(formulas, moving)

    def is_inside(node: Expression) -> bool:
        is_table = isinstance(node, Apply) and node.operation in (INTERPOLATE, DERIVATIVE)
        return node in timed and not is_table

    leaves = [x for x in walk(formulas, is_inside) if not (is_inside(x) or isinstance(x, Constant))]
    timeless = [leaf for leaf in leaves if leaf not in timed]
    return (
        [leaf for leaf in leaves if leaf in timed],
        [leaf for leaf in timeless if leaf in variable],
        [leaf for leaf in timeless if leaf not in variable],
    )

"""Exact sparse derivatives of a program, by the chain rule between its formulas and kernels."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import casadi

from ..solvers.nlp import Functions
from .building import hessian_function, stoppable
from .checkpoint import checkpoint
from .program import Call
from .stages import Batch, BatchJacobian, arrange, stack

_TINY_VARIABLES, _TINY_STEPS = 20, 300


@dataclass(frozen=True)
class _StageJacobians:
    """The Jacobians of one stage.

    They are those of the kernels' variables by the earlier results and by x, and that of the
    stage's outputs by the kernels' variables.
    """

    by_known: casadi.MX
    by_x: casadi.MX
    kernels: casadi.MX


class Chain(Functions):
    """The objective and the rows of a program, with their first and second derivatives.

    The first of `results` is the objective, and the rest are groups of rows. The parameters of each
    function are the data, then an offset and a size for each variable, and then a weight for each
    result. So the program can be scaled anew without a new build.
    """

    def __init__(
        self,
        variables: casadi.SX,
        data: casadi.SX,
        results: Sequence[casadi.SX],
        calls: Sequence[Call],
    ) -> None:
        self._stages = arrange(calls, variables, data)
        self._symbols = [stack([variables] + [stage.outputs for stage in self._stages]), data]
        self._groups = [casadi.densify(group) for group in results if group.numel()]
        self._results = casadi.vcat(self._groups)

        count, known = variables.numel(), data.numel()
        ends = [0, known, known + count, known + 2 * count]
        ends.append(ends[-1] + self._results.numel())
        self._x, self._p = casadi.MX.sym("x", count), casadi.MX.sym("p", ends[-1])
        self._data, offset, self._size, self._weights = casadi.vertsplit(self._p, ends)
        self._unscaled = offset + self._size * self._x
        self._known, self._inputs, self._values = self._evaluate(lambda batch: batch)
        super().__init__(casadi.Function("values", [self._x, self._p], self._values))

    def _evaluate(
        self, form: Callable[[Batch], Batch]
    ) -> tuple[list[casadi.MX], list[list[casadi.MX]], list[casadi.MX]]:
        """What is known before each stage and at the end, each stage's inputs, and the results."""
        known, inputs = [self._unscaled], []
        for stage in self._stages:
            inputs.append(stage.inputs.call([known[-1], self._data]))
            pairs = zip(stage.batches, inputs[-1], strict=True)
            outputs = [form(batch).run("value", given) for batch, given in pairs]
            known.append(casadi.veccat(known[-1], *outputs))
        checkpoint()
        function = casadi.Function("results", self._symbols, [self._results])
        (results,) = function.call([known[-1], self._data])
        return known, inputs, self._split(self._weights * results)

    @cached_property
    def formulas(self) -> casadi.Function:
        return casadi.Function("values", [self._x, self._p], self._evaluate(Batch.in_formulas)[2])

    def _split(self, results: casadi.MX) -> list[casadi.MX]:
        return casadi.vertsplit(results, [0, 1, self._results.numel()])

    @cached_property
    def _stage_jacobians(self) -> list[casadi.MX]:
        pairs = zip(self._stages, self._known, strict=False)
        return [stage.input_jacobian.call([known, self._data])[0] for stage, known in pairs]

    @cached_property
    def _result_jacobian(self) -> casadi.MX:
        # Group by group, since one dense row would spoil the colouring of all the others.
        def build() -> casadi.Function:
            groups = [casadi.jacobian(group, self._symbols[0]) for group in self._groups]
            return casadi.Function("result_jacobian", self._symbols, [casadi.vcat(groups)])

        (jacobians,) = stoppable(build, self._results).call([self._known[-1], self._data])
        return casadi.mtimes(casadi.diag(self._weights), jacobians)

    def _forward(self, of_batch: BatchJacobian) -> tuple[casadi.MX, list[_StageJacobians]]:
        """The Jacobian by x of all that is known at the end, and the steps that led to it."""
        tangents, steps = casadi.diag(self._size), []
        for stage, inputs, jacobians in zip(
            self._stages, self._inputs, self._stage_jacobians, strict=True
        ):
            kernels = casadi.dcat(list(map(of_batch, stage.batches, inputs)))
            steps.append(_StageJacobians(jacobians, casadi.mtimes(jacobians, tangents), kernels))
            tangents = casadi.vertcat(tangents, casadi.mtimes(kernels, steps[-1].by_x))
        return tangents, steps

    @cached_property
    def _exact(self) -> tuple[casadi.MX, list[_StageJacobians]]:
        return self._forward(Batch.jacobian)

    def _first_order(self, tangents: casadi.MX) -> list[casadi.MX]:
        gradient, jacobian = self._split(casadi.mtimes(self._result_jacobian, tangents))
        return [*self._values, casadi.densify(gradient.T), jacobian]

    @cached_property
    def _is_tiny(self) -> bool:
        """Whether to differentiate it all at once, which then takes less time than the chain."""
        batches = [batch for stage in self._stages for batch in stage.batches]
        if self._x.numel() > _TINY_VARIABLES or not all(x.kernel.is_formula for x in batches):
            return False
        steps = sum(x.kernel.value.n_instructions() * x.inputs.size2() for x in batches)
        return steps + casadi.n_nodes(self._results) < _TINY_STEPS

    @cached_property
    def jacobian(self) -> casadi.Function:
        if self._is_tiny:
            return super().jacobian
        return casadi.Function("jacobian", [self._x, self._p], self._first_order(self._exact[0]))

    @cached_property
    def hessian(self) -> casadi.Function:
        if self._is_tiny:
            return super().hessian
        tangents, steps = self._exact
        weight = casadi.MX.sym("weight")
        multipliers = casadi.MX.sym("multipliers", self._results.numel() - 1)
        seeds = casadi.vertcat(weight, multipliers)
        adjoints = casadi.mtimes(self._result_jacobian.T, seeds)
        terms, all_seeds = [], [self._weights * seeds]
        for index in reversed(range(len(steps))):
            stage, step = self._stages[index], steps[index]
            ends = [0, self._known[index].numel(), adjoints.numel()]
            adjoints, of_outputs = casadi.vertsplit(casadi.densify(adjoints), ends)
            blocks = map(Batch.hessian, stage.batches, self._inputs[index], stage.split(of_outputs))
            terms.append(_congruent(casadi.dcat(list(blocks)), step.by_x))
            all_seeds.append(casadi.mtimes(step.kernels.T, of_outputs))
            adjoints = adjoints + casadi.mtimes(step.by_known.T, all_seeds[-1])
        formulas = self._formula_hessian().call(
            [self._known[-1], self._data, casadi.vcat(all_seeds)]
        )[0]
        total = casadi.triu(sum(terms, _congruent(formulas, tangents)))
        return casadi.Function("hessian", [self._x, self._p, weight, multipliers], [total])

    def _formula_hessian(self) -> casadi.Function:
        """The Hessian of the weighted sum of the results and of the kernels' variables, with the
        last stage first.
        """
        formulas = stack([self._results] + [stage.variables for stage in reversed(self._stages)])
        seeds = casadi.SX.sym("seeds", formulas.numel())
        total = casadi.dot(seeds, formulas)
        return hessian_function("formulas", [*self._symbols, seeds], total, self._symbols[0])

    @cached_property
    def curvature(self) -> casadi.Function:
        columns = [
            batch.curvature(given)
            for stage, inputs in zip(self._stages, self._inputs, strict=True)
            for batch, given in zip(stage.batches, inputs, strict=True)
            if batch.kernel.gradient_rows
        ]
        column = casadi.vertcat(casadi.MX(0, 1), *columns)
        return casadi.Function("curvature", [self._x, self._p], [column])

    @cached_property
    def frozen_jacobian(self) -> casadi.Function:
        symbols = []

        def of_batch(batch: Batch, inputs: casadi.MX) -> casadi.MX:
            if not batch.kernel.gradient_rows:
                return batch.jacobian(inputs)
            symbol, jacobian = batch.frozen_jacobian(inputs)
            symbols.append(symbol)
            return jacobian

        outputs = self._first_order(self._forward(of_batch)[0])
        curvature = casadi.vcat(symbols) if symbols else casadi.MX.sym("curvature", 0)
        return casadi.Function("frozen_jacobian", [self._x, self._p, curvature], outputs)


def _congruent(matrix: casadi.MX, basis: casadi.MX) -> casadi.MX:
    return casadi.mtimes(basis.T, casadi.mtimes(matrix, basis))

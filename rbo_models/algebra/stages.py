"""The calls of a program, sorted into stages that depend on earlier stages only."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import casadi
import numpy as np

from .building import jacobian_function
from .kernel import Kernel
from .program import Call


def stack(columns: Sequence[casadi.SX]) -> casadi.SX:
    """The entries of all the matrices as one column, which may be empty."""
    return casadi.veccat(*columns) if columns else casadi.SX(0, 1)


@dataclass(frozen=True)
class Batch:
    """All calls of one kernel in one stage, side by side."""

    kernel: Kernel
    inputs: casadi.SX
    outputs: casadi.SX

    def run(self, name: str, *arguments: casadi.MX) -> casadi.MX:
        """One of the kernel's functions on all calls."""
        return self.kernel.mapped(name, self.inputs.size2()).call(list(arguments))[0]

    def pattern(self, name: str) -> casadi.Sparsity:
        """The sparsity pattern of that function's output for one call."""
        return self.kernel.mapped(name, 1).sparsity_out(0)

    def in_formulas(self) -> Batch:
        return replace(self, kernel=self.kernel.in_formulas())

    def diagonal(self, blocks: casadi.MX, pattern: casadi.Sparsity) -> casadi.MX:
        """The Jacobians of the single calls, which are given side by side, as one block-diagonal
        matrix.
        """
        count = self.inputs.size2()
        if count == 1:
            return blocks
        return casadi.sparsity_cast(blocks, casadi.kron(casadi.Sparsity.diag(count), pattern))

    def jacobian(self, inputs: casadi.MX) -> casadi.MX:
        return self.diagonal(self.run("jacobian", inputs), self.pattern("jacobian"))

    def hessian(self, inputs: casadi.MX, weights: casadi.MX) -> casadi.MX:
        blocks = self.run("hessian", inputs, casadi.reshape(weights, *self.outputs.shape))
        return self.diagonal(blocks, self.pattern("hessian"))

    def curvature(self, inputs: casadi.MX) -> casadi.MX:
        """The nonzeros of the Jacobian of the kernel's gradient rows."""
        rows = self.run("jacobian", inputs)[-self.kernel.gradient_rows :, :]
        return casadi.sparsity_cast(rows, casadi.Sparsity.dense(rows.nnz()))

    def frozen_jacobian(self, inputs: casadi.MX) -> tuple[casadi.MX, casadi.MX]:
        """A symbol that stands for `curvature`, and the Jacobian that is made from it."""
        upper = self.pattern("value_jacobian")
        lower = casadi.DM(self.pattern("jacobian"), 1)[-self.kernel.gradient_rows :, :].sparsity()
        wide = casadi.repmat(lower, 1, self.inputs.size2())
        symbol = casadi.MX.sym("curvature", wide.nnz())
        blocks = casadi.vertcat(
            self.run("value_jacobian", inputs), casadi.sparsity_cast(symbol, wide)
        )
        return symbol, self.diagonal(blocks, casadi.vertcat(upper, lower))


class Stage:
    """Batches, and the formulas that give their inputs from all that is `known` before."""

    def __init__(self, batches: list[Batch], known: casadi.SX, data: casadi.SX) -> None:
        self.batches = batches
        self._arguments = [known, data]
        self.inputs = casadi.Function("inputs", self._arguments, [b.inputs for b in batches])
        self.outputs = stack([batch.outputs for batch in batches])

    @cached_property
    def variables(self) -> casadi.SX:
        return stack([b.inputs[: b.kernel.variable_count, :] for b in self.batches])

    @cached_property
    def input_jacobian(self) -> casadi.Function:
        """The Jacobian of the kernels' variables by what is known."""
        return jacobian_function(
            "input_jacobian", self._arguments, self.variables, self._arguments[0]
        )

    def split(self, weights: casadi.MX) -> list[casadi.MX]:
        """A column over the stage's outputs, by batch."""
        sizes = [0] + [batch.outputs.numel() for batch in self.batches]
        return casadi.vertsplit(weights, np.cumsum(sizes).tolist())


BatchJacobian = Callable[[Batch, casadi.MX], casadi.MX]


def arrange(calls: Sequence[Call], variables: casadi.SX, data: casadi.SX) -> list[Stage]:
    groups: dict[int, dict[Kernel, list[Call]]] = defaultdict(lambda: defaultdict(list))
    for call, depth in zip(calls, depths(calls), strict=True):
        groups[depth][call.kernel].append(call)
    stages = []
    for depth in sorted(groups):
        batches = [
            Batch(
                kernel,
                casadi.densify(casadi.hcat([call.inputs for call in alike])),
                casadi.hcat([call.outputs for call in alike]),
            )
            for kernel, alike in groups[depth].items()
        ]
        stages.append(Stage(batches, variables, data))
        variables = casadi.vertcat(variables, stages[-1].outputs)
    return stages


def depths(calls: Sequence[Call]) -> list[int]:
    levels = [0] * len(calls)
    if len(calls) < 2:
        return levels
    inputs, outputs = [call.inputs for call in calls], [call.outputs for call in calls]
    rows, columns = casadi.jacobian_sparsity(stack(inputs), stack(outputs)).get_triplet()
    readers = np.repeat(range(len(calls)), [matrix.numel() for matrix in inputs])[rows]
    writers = np.repeat(range(len(calls)), [matrix.numel() for matrix in outputs])[columns]
    # A call can read only from calls that were made before it.
    for reader, writer in sorted(set(zip(readers.tolist(), writers.tolist(), strict=True))):
        levels[reader] = max(levels[reader], levels[writer] + 1)
    return levels

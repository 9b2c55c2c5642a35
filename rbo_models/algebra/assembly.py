"""A finished program: its variables and rows in order, and their values in a state."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import casadi
import numpy as np

from ..errors import ModelError
from ..solvers.buffered import dense
from .blocks import Blocks, SolvedBlocks, block_at
from .chain import Chain
from .kernel import run_once
from .linear import Sparse
from .program import Column, Program
from .stages import stack
from .state import State
from .variables import Design, Input

MOST_DENSE_ENTRIES = 12_000_000  # about 2 GB


class Assembly:
    """A complete program, with its variables and rows in a fixed order.

    The variables are the designs, the epigraph variables and the unknowns. The rows are the given
    constraints, the epigraph constraints, which must not be negative, and the equations that define
    the unknowns. `owners` gives the constraint of each given row, since a constraint with several
    design points may have a row for each.
    """

    def __init__(
        self,
        program: Program,
        objective: casadi.SX,
        rows: Sequence[casadi.SX] = (),
        designs: Sequence[Design] | None = None,
        owners: Sequence[int] = (),
    ) -> None:
        _check_size(program)
        self.designs, self.parameters = _inputs(program, designs)
        self.opaque = list({x.kernel: None for x in program.calls if x.kernel.opaque})
        self.layouts = {x: program.state.implicit(x).layout() for x in program.sources}
        epigraph_columns = [unknown for unknown, _ in program.epigraphs]
        unknowns = program.unknown_columns + program.solved_columns
        equations = program.equation_columns + program.solved_equations
        self._unknowns, self._constant_columns = program.unknown_columns, program.constant_columns
        self._owners = {
            x.source for x in (*self._unknowns, *self._constant_columns) if x.source is not None
        }
        self.epigraph_sizes = [len(values.names) for _, values in program.epigraphs]
        self._solved_count = len(_names(program.solved_columns))

        self.variable_names = [design.name for design in self.designs] + _names(
            epigraph_columns + unknowns
        )
        self.own_row_names = _names([values for _, values in program.epigraphs] + equations)
        self.row_count, self.owners = len(rows), np.array(owners, dtype=int)
        self.free_count = len(self.designs) + len(epigraph_columns)
        self.dependent_count = len(self.variable_names) - self.free_count

        epigraph_rows = [values.entries - unknown.entries for unknown, values in program.epigraphs]
        self._variables = stack(
            [*map(program.symbol, self.designs), *_entries(epigraph_columns + unknowns)]
        )
        self._given = stack(list(map(program.symbol, self.parameters)))
        self._constants = stack(_entries(program.constant_columns))
        self._results = [objective, stack(rows), stack(epigraph_rows + _entries(equations))]
        self._calls = list(program.calls)
        data = casadi.vertcat(self._given, self._constants)
        self.functions = Chain(self._variables, data, self._results, self._calls)

    def fits(self, state: State) -> bool:
        """Whether the program is still the one that the state would lower to."""
        return all(state.implicit(s).layout() == layout for s, layout in self.layouts.items())

    def point(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """The variables and the data in an analysed state, with no scaling."""
        blocks = {source: state.implicit(source).blocks() for source in self._owners}
        x = np.concatenate(
            [
                [state.values[design] for design in self.designs],
                np.zeros(len(self.epigraph_sizes)),
                *_gathered(self._unknowns, blocks),
                np.zeros(self._solved_count),
            ]
        )
        given = [state.values[parameter] for parameter in self.parameters]
        data = np.concatenate([given, *_gathered(self._constant_columns, blocks)])
        # Epigraph variables and unknowns without start values may depend on each other.
        for _ in range(4 if self.epigraph_sizes and self._solved_count else 1):
            before = x.copy()
            self._fill_epigraph_variables(x, self.scaled(data))
            self._fill_solved(x, self.scaled(data))
            if np.allclose(x, before, rtol=1e-12, atol=0):
                break
        return x, data

    def scaled(
        self, data: np.ndarray, offset: Any = 0.0, size: Any = 1.0, weights: Any = 1.0
    ) -> np.ndarray:
        """The functions' parameters, for variables offset + size * x and weighted results."""
        ones = np.ones(len(self.variable_names))
        results = np.ones(1 + self.row_count + len(self.own_row_names))
        return np.concatenate([data, offset * ones, size * ones, weights * results])

    def values(self, x: np.ndarray, data: np.ndarray) -> np.ndarray:
        """The objective and then the rows."""
        results = run_once(self.functions.values, x, self.scaled(data))
        return np.concatenate(results)

    def by_parameters(self, x: np.ndarray, data: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The exact derivatives of the weighted `values` by the parameters, with x held.

        NaN marks a parameter for which the chain rule gives none.
        """
        if not self.parameters:
            return np.empty(0)
        if all(call.kernel.is_formula for call in self._calls):
            (derivatives,) = run_once(self._parameter_gradient, x, self.scaled(data), weights)
        else:
            derivatives = self._through_kernels(x, data, weights)
        return np.where(np.isfinite(derivatives), derivatives, np.nan)

    @cached_property
    def _parameter_gradient(self) -> casadi.Function:
        x, p = self.functions.values.mx_in()
        values = casadi.vcat(self.functions.values.call([x, p]))
        weights = casadi.MX.sym("weights", values.numel())
        derivatives = casadi.gradient(casadi.dot(weights, values), p)[: len(self.parameters)]
        return casadi.Function("by_parameters", [x, p, weights], [casadi.densify(derivatives)])

    def _through_kernels(self, x: np.ndarray, data: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """CasADi cannot differentiate Python code, so the kernels' own Jacobians are joined."""
        count, function = len(self.parameters), self._parameter_chain.jacobian
        inputs = np.concatenate([x, data[count:], np.zeros(count), np.ones(count), weights])
        _, _, gradient, nonzeros = run_once(function, data[:count], inputs)
        rows, columns = map(np.array, function.sparsity_out(3).get_triplet(), (int, int))
        is_weighted = weights[1:][rows] != 0
        derivatives = gradient + np.bincount(columns[is_weighted], nonzeros[is_weighted], count)
        return np.where(self._is_kernel_data(self._given), np.nan, derivatives)

    @cached_property
    def _parameter_chain(self) -> Chain:
        """The same program, with the parameters as its variables."""
        held = casadi.vertcat(self._variables, self._constants)
        return Chain(self._given, held, self._results, self._calls)

    def has_derivatives(self) -> np.ndarray:
        """For each design, whether the Jacobian holds all of its effect."""
        return ~self._is_kernel_data(self._variables[: len(self.designs)])

    def _is_kernel_data(self, symbols: casadi.SX) -> np.ndarray:
        """Which of the symbols reach inputs of a kernel by which it gives no derivatives."""
        data = stack([call.inputs[call.kernel.variable_count :, :] for call in self._calls])
        if not data.numel():
            return np.zeros(symbols.numel(), dtype=bool)
        if casadi.depends_on(data, stack([x.outputs for x in self._calls])):
            return np.ones(symbols.numel(), dtype=bool)
        return np.array(casadi.which_depends(data, symbols, 1, False), dtype=bool)

    def adopt(self, state: State, x: np.ndarray) -> State:
        """A copy of the state at a solver's variables. It still needs its inner solve."""
        moved = state.copy(dict(zip(self.designs, x.tolist(), strict=False)))
        solved: dict[Any, SolvedBlocks] = defaultdict(SolvedBlocks)
        first = self.free_count
        for column in self._unknowns:
            values = x[first : (first := first + len(column.names))].copy()
            solved[column.source].add(column.path, values.reshape(column.shape, order="F"))
        for source, blocks in solved.items():
            moved.implicit(source).adopt(blocks)
        return moved

    def total_derivatives(
        self, rows: np.ndarray, jacobian: Sparse, partials: np.ndarray
    ) -> np.ndarray:
        """The derivatives of some functions by the designs, while all other variables follow them.

        `partials` has each function's derivatives by all variables in a row. `rows` and `jacobian`
        are those of the program at the same point.
        """
        free, limits = self.free_count, len(rows) - self.dependent_count

        def by_free_variables(partials: np.ndarray) -> np.ndarray:
            adjoints = jacobian.solve_corner(partials[:, free:].T, transposed=True)
            return partials[:, :free] - (jacobian.matrix[limits:, :free].T @ adjoints).T

        totals, end = by_free_variables(partials), limits
        # An epigraph variable follows its active constraint, which may hold earlier such variables.
        for place, size in reversed(list(enumerate(self.epigraph_sizes, start=len(self.designs)))):
            end -= size
            active = end + int(rows[end : end + size].argmin())
            totals += totals[:, [place]] * by_free_variables(dense(jacobian.matrix[[active], :]))
        return totals[:, : len(self.designs)]

    def _fill_epigraph_variables(self, x: np.ndarray, parameters: np.ndarray) -> None:
        first = self.row_count
        for index, size in enumerate(self.epigraph_sizes):
            _, rows = run_once(self.functions.values, x, parameters)
            excess = rows[first : first + size].min()
            x[len(self.designs) + index] += excess if np.isfinite(excess) else 0.0
            first += size

    def _fill_solved(self, x: np.ndarray, parameters: np.ndarray) -> None:
        count = self._solved_count
        for _ in range(8 if count else 0):
            _, rows, _, nonzeros = run_once(self.functions.jacobian, x, parameters)
            jacobian = Sparse(self.functions.jacobian.sparsity_out(3), nonzeros)
            step = jacobian.solve_corner(rows[-count:])
            x[-count:] -= step
            if not np.any(np.abs(step) > 1e-10 * np.abs(x[-count:]).max()):
                break


def _inputs(program: Program, designs: Sequence[Design] | None) -> tuple[list[Design], list[Input]]:
    """The inputs that are variables of the program, and those that are its parameters."""
    if designs is None:
        designs = [x for x in program.symbols if isinstance(x, Design)]
    moving = set(designs)
    return list(designs), [x for x in program.symbols if not (isinstance(x, Design) or x in moving)]


def _check_size(program: Program) -> None:
    entries = sum(call.kernel.dense_entries * call.inputs.size2() for call in program.calls)
    if entries > MOST_DENSE_ENTRIES:
        raise ModelError(
            f"The program would hold {entries:,} derivatives of the solutions of linear systems, "
            f"and the limit is {MOST_DENSE_ENTRIES:,}. Let like members share a design and a "
            "random variable. Plain limits such as limit_state.beta >= 3.8 under the default "
            "solver need far fewer derivatives than systems, lifetimes, failure costs or exports."
        )


def _gathered(columns: Sequence[Column], blocks: Mapping[Any, Blocks]) -> list[np.ndarray]:
    """The current values of the columns, from the blocks of their sources."""
    values = [block_at(blocks[column.source], column.path) for column in columns]
    for column, own in zip(columns, values, strict=True):
        assert own.shape == column.shape, f"the block {column.path} has changed without its layout"
    return [own.ravel(order="F") for own in values]


def _names(columns: Sequence[Column]) -> list[str]:
    return [name for column in columns for name in column.names]


def _entries(columns: Sequence[Column]) -> list[casadi.SX]:
    return [column.entries for column in columns]

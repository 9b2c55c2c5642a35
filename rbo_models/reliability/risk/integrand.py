"""The expression under an expectation, at many nodes: on arrays, and as one kernel."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import casadi
import numpy as np

from ...algebra.annotations import Guard
from ...algebra.entry import ColumnImplicit
from ...algebra.expression import Constant, Expression, is_formula, walk
from ...algebra.graph import dependents, formula_inputs
from ...algebra.implicit import Quantity, Source
from ...algebra.kernel import Kernel
from ...algebra.program import Program, lower_formulas
from ...algebra.state import State, evaluate
from ...algebra.substitute import substitute
from ...algebra.variables import UVariable
from ...errors import ModelError
from ...stochastic.processes import processes_in, variables_in
from ...stochastic.variable import RandomVariable
from ..form.limit_state import BetaPoint, LimitState
from .compression import intensity_of
from .conditional import Conditional, ConditionalMeasures, first_order_event
from .replicas import Replicas
from .smoothing import Smoothing

MOST_VARIABLES = 5


class Binder(Source[ColumnImplicit]):
    """A source that integrates over its `u_variables`, so that its value no longer
    depends on them.
    """

    u_variables: tuple[UVariable, ...]


def variables_of(formula: Expression, over: Any) -> tuple[UVariable, ...]:
    """The standard normal variables that an expectation runs over."""
    u_variables, present = _bare([formula]), _free([formula])
    for variable in over if isinstance(over, Iterable) and not isinstance(over, str) else [over]:
        if not isinstance(variable, Expression) or not (own := _bare([variable])):
            raise ModelError(f"over= takes random variables or formulas of them, not '{variable}'.")
        if present.isdisjoint(own):
            raise ModelError(
                f"The expression of the expectation does not hold '{variable}'. After "
                "rbo.correlated or rbo.Truncated, use the variable that they return."
            )
        u_variables += [x for x in own if x in present]
    if present and not u_variables:
        raise ModelError(
            f"All random variables of '{formula}' are inside limit states. Name those that the "
            "expectation runs over, as in over=[hazard]."
        )
    distinct = tuple(dict.fromkeys(u_variables))
    if len(distinct) > MOST_VARIABLES:
        raise ModelError(
            f"An expectation runs over at most {MOST_VARIABLES} random variables, not "
            f"{len(distinct)}. Take the terms of a sum one by one, replace independent factors "
            "by their .mean, or leave variables to the limit state."
        )
    return distinct


def table_corners(formula: Expression, u_variables: Sequence[UVariable]) -> list[np.ndarray]:
    """For each u-variable, the places where the table of its variable has corners, if it has a
    table.
    """
    variables = [node for node in walk([formula]) if isinstance(node, RandomVariable)]
    corners = {x.standard: x._corners for x in variables if len(x._corners)}
    return [np.asarray(corners.get(x, ())) for x in u_variables]


def _bare(formulas: Iterable[Expression]) -> list[UVariable]:
    return [node for node in walk(formulas, is_formula) if isinstance(node, UVariable)]


def _ends(formulas: Iterable[Expression]) -> list[Expression]:
    """The designs, parameters and quantities that the formulas are made of."""
    return [x for x in formula_inputs(formulas) if not isinstance(x, Constant | UVariable)]


def _free(roots: Iterable[Expression]) -> set[Expression]:
    """The u-variables, also those inside limit states, that no expectation integrates over."""
    u_variables: set[Expression] = set()
    for node in walk(roots, lambda node: not isinstance(node, Binder)):
        if isinstance(node, Binder):
            u_variables |= _free(node.operands) - set(node.u_variables)
        elif isinstance(node, UVariable):
            u_variables.add(node)
    return u_variables


class _TableValue(Quantity):
    """A number that an operation reads from a whole function, such as a table over age."""

    def __init__(self, operation: Expression) -> None:
        self.name, self.operands = str(operation), (operation,)

    def symbolic(self, program: Program) -> Any:
        return program.lower(self.operands[0])

    def compute(self, state: State) -> Any:
        return state.value(self.operands[0])


def _with_scalar_quantities(formula: Expression) -> Expression:
    nodes = walk([formula], is_formula)
    functions = {x for x in nodes if isinstance(x, Quantity) and not x.is_scalar}
    readings = [x for x in nodes if is_formula(x) and not functions.isdisjoint(x.operands)]
    return substitute(formula, {node: _TableValue(node) for node in readings})


class Integrand:
    """The expression under an expectation.

    Its kinks are smoothed if they move with the design, and with `smooths_all` in any case.
    """

    def __init__(
        self, formula: Expression, u_variables: tuple[UVariable, ...], smooths_all: bool = False
    ) -> None:
        self.u_variables, held = u_variables, set(u_variables)
        formula = _with_scalar_quantities(formula)
        nodes, ends = walk([formula], is_formula), _ends([formula])
        self._quantities = [x for x in ends if not held.isdisjoint(_free([x]))]
        self.conditional = _conditional(self._quantities, u_variables)
        conditional = dependents(nodes, self._quantities, is_formula)
        # A limit state's own source is left out, or it would also be searched as a whole.
        plain = walk([formula], lambda x: is_formula(x) and x in conditional)
        self.operands = (*(x for x in plain if x not in conditional), *self.conditional.operands)

        corners = dependents(nodes, u_variables, is_formula) - conditional
        moving = dependents(nodes, ends, is_formula)
        self.smoothing = Smoothing(formula, corners if smooths_all else corners & moving)
        self.formula = self.smoothing.formula
        # A smoothed corner has a width of its own at each node.
        can_compress = len(u_variables) > 1 and not self.smoothing.node_inputs
        roots = [formula, *self.conditional.formulas]
        self.intensity = intensity_of(roots, u_variables) if can_compress else None
        self._sort_parts(ends)

    def _sort_parts(self, ends: Sequence[Expression]) -> None:
        """Split the formula.

        Only the parts that vary over the nodes and also depend on the design go into the kernel.
        """
        nodes = walk([self.formula], is_formula)
        seeds = [*self.u_variables, *self._quantities, *self.smoothing.node_inputs]
        varying, moving = dependents(nodes, seeds, is_formula), dependents(nodes, ends, is_formula)
        parts = walk([self.formula], lambda x: is_formula(x) and x in varying and x in moving)
        self._shared = [x for x in parts if x in moving and x not in varying]
        self._data = [x for x in parts if x in varying and x not in moving]
        self._guards = [x for x in nodes if isinstance(x, Guard) and x in varying]

    def inputs(self, state: State) -> dict[Expression, float]:
        """All that the value depends on, as numbers."""
        ends = _ends(self.operands)
        return dict(zip(ends, map(float, evaluate(ends, {}, state)), strict=True))

    def at(self, state: State, known: Mapping[Any, Any], guarded: bool = True) -> np.ndarray:
        """The values at the nodes.

        They are NaN where not finite and, if `guarded`, where a value is out of its range.
        """
        guards = self._guards if guarded else []
        value, *others = evaluate([self.formula, *guards], known, state)
        is_valid = np.isfinite(value)
        for guard, own in zip(guards, others, strict=True):
            is_valid &= (guard.low <= own) & (own <= guard.high)
        return np.where(is_valid, value, np.nan)

    def complaint(self, state: State, known: Mapping[Any, np.ndarray]) -> str:
        """A message that says why the integrand is undefined at one node."""
        variables = [x for x in variables_in(self.operands) if set(_bare([x])) <= set(known)]
        pairs = zip(variables, evaluate(variables, known, state), strict=True)
        where = "For example at " + ", ".join(f"{x.name} = {value[0]:.4g}" for x, value in pairs)
        values = evaluate(self._guards, known, state)
        try:
            for guard, value in zip(self._guards, values, strict=True):
                guard.check(float(value[0]))
        except ModelError as error:
            return f"{where}: {error}"
        return (
            f"{where}. Look for a root or logarithm of a negative value, and truncate the "
            "variable or bound it with rbo.maximum."
        )

    def data(self, nodes: Mapping[Any, np.ndarray]) -> list[np.ndarray]:
        """The columns that do not move with the design."""
        return evaluate(self._data, nodes)

    def weighted_sum(
        self, program: Program, columns: Mapping[Expression, casadi.SX], data: casadi.SX
    ) -> casadi.SX:
        """`data` has a column for each node, with its `data` and then its weight."""
        rows = [casadi.repmat(value, 1, data.size2()) for value in program.lower_all(self._shared)]
        rows += [columns[quantity].T for quantity in self._quantities]
        return casadi.sum2(program.call(self._kernel, casadi.vertcat(*rows, data)))

    @cached_property
    def _kernel(self) -> Kernel:
        moving = [*self._shared, *self._quantities]
        variables = casadi.SX.sym("variables", len(moving))
        data = casadi.SX.sym("data", len(self._data) + 1)
        symbols = casadi.vertsplit(casadi.vertcat(variables, data))
        (value,) = lower_formulas(
            [self.formula], dict(zip(moving + self._data, symbols, strict=False))
        )
        return Kernel(variables, data[-1] * value, data)


def _conditional(
    quantities: Sequence[Expression], u_variables: Sequence[UVariable]
) -> ConditionalMeasures:
    """What evaluates the quantities at given values of the u-variables."""
    held, nodes = set(u_variables), walk(quantities)
    limit_states = [node.limit_state for node in nodes if isinstance(node, BetaPoint)]
    _check_conditioning(nodes, limit_states, held)
    inner = _ends(limit_state.g for limit_state in limit_states)
    if all(map(first_order_event, quantities)) and held.isdisjoint(_free(inner)):
        return Conditional(quantities)
    return Replicas(quantities, u_variables)


def _check_conditioning(
    nodes: Sequence[Expression], limit_states: Sequence[LimitState], held: set[UVariable]
) -> None:
    for node in nodes:
        if isinstance(node, Binder) and not held.isdisjoint(walk([node])):
            raise ModelError(
                f"'{node.name}' holds a variable of the expectation around it. List all "
                "variables in one call of rbo.expectation."
            )
    for limit_state in limit_states:
        if held.issuperset(limit_state.u_variables):
            raise ModelError(
                f"The expectation runs over every random variable of '{limit_state.name}', "
                "which leaves its fragility a step. Give the resistance some scatter, or use "
                ".probability outside the expectation."
            )
    formulas = [x for node in nodes if isinstance(node, Source) for x in node.operands]
    for process in processes_in(formulas):
        if process.variable.u_variable in held:
            raise ModelError(
                f"The expectation holds the process '{process.name}' fixed, so it has no "
                "crossings. Run over variables that do not change in time; in rbo.correlated, "
                "list those before the processes' variables."
            )

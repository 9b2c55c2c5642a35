"""The model behind a result, as tables and sentences for a checking engineer."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, TypeVar

from ..algebra.annotations import Itemized
from ..algebra.expression import Constant, Expression, is_formula, walk
from ..algebra.graph import of_kind
from ..algebra.text import text
from ..algebra.variables import BoundVariable, Input
from ..errors import ModelError
from ..lifecycle.lifetimes.table import AgeTable
from ..problem.display import summary
from ..problem.display.tables import Table, cell
from ..reliability.form.limit_state import BetaPoint, LimitState
from ..reliability.risk.expectation import Expectation
from ..stochastic.processes import JumpProcess, Process
from ..stochastic.variable import RandomVariable
from .statements import Statement, statements

if TYPE_CHECKING:
    from ..problem.result import Result

_FORMULA_WIDTH = 1000
_MOST_ITEMS = 200
_FRACTILE = 1.6448536269514722  # of the standard normal distribution, at 95 %
_Node = TypeVar("_Node")


class ModelDescription:
    """What the solved problem is made of. Numbers are those at the result's design."""

    def __init__(self, result: Result) -> None:
        self.result = result
        self.nodes = walk(summary.expressions(result))

    def of(self, kind: type[_Node]) -> list[_Node]:
        return of_kind(kind, self.nodes)

    @cached_property
    def limit_states(self) -> list[LimitState]:
        held = [source.limit_state for source in self.of(BetaPoint)]
        held += [mode for table in self.of(AgeTable) for mode in table.modes]
        return list({x.name: x for x in held}.values())

    @cached_property
    def variables(self) -> list[RandomVariable]:
        return list({x.name: x for x in self.nodes if isinstance(x, RandomVariable)}.values())

    @cached_property
    def processes(self) -> list[Process]:
        return list({x.name: x for x in self.nodes if isinstance(x, Process)}.values())

    def tables(self) -> list[Table]:
        limit_states = [(x.name, _formula(x.g)) for x in self.limit_states]
        tables = [
            self._objective(),
            self._constraints(),
            *(self._data(title, given) for title, given in statements(self.result)),
            Table("Limit states", ["name", "g, which fails at zero or less"], limit_states),
            self._variables(),
            self._correlations(),
            self._processes(),
        ]
        return [table for table in tables if table.rows]

    def _objective(self) -> Table:
        problem = self.result.problem
        rows = [("maximize" if problem.maximize else "minimize", _formula(problem.objective))]
        for node in walk([problem.objective], is_formula):
            if isinstance(node, Itemized):
                rows.append((cell(node.name), "the sum of: " + ", ".join(node.parts)))
        for mean in self.of(Expectation):
            rows.append((mean.name, f"the mean of {_formula(mean.integrand.formula)}"))
        return Table("Objective", [], rows)

    def _data(self, title: str, given: Statement) -> Table:
        """Each item as it was given, and its value if that is one number."""
        rows: list[tuple[str, str | None, float | None]] = []
        for label, item in given.items():
            if isinstance(item, Constant):
                rows.append((label, None, item.value))
            elif isinstance(item, Expression):
                rows.append((label, _formula(item), self._number(item)))
            else:
                rows.append((label, item, None))
        table = Table(title, ["item", "given as", "value"], rows)
        return table.without_empty_columns().shortened(_MOST_ITEMS)

    def _constraints(self) -> Table:
        rows = [
            (f"{_formula(x.left)} {x.sense} {_formula(x.right)}", *map(self._at, (x.left, x.right)))
            for x in self.result.problem.constraints
        ]
        return Table("Constraints", ["constraint", "left side", "right side"], rows)

    def _variables(self) -> Table:
        rows = []
        for variable in self.variables:
            moments = variable.marginal.mean, variable.marginal.std
            nodes = walk([x for x in moments if x is not None], is_formula)
            given = [x for x in nodes if not x.operands]
            names = [x.name for x in given if isinstance(x, Input | BoundVariable)]
            fractiles = [self._number(variable.transform(u)) for u in (-_FRACTILE, _FRACTILE)]
            family = type(variable).__name__
            rows.append((variable.name, family, *map(self._at, moments), *fractiles, names or None))
        header = ["name", "distribution", "mean", "deviation", "5 %", "95 %", "depends on"]
        return Table("Random variables", header, rows).without_empty_columns()

    def _correlations(self) -> Table:
        pairs = {
            tuple(sorted((variable.name, other))): value
            for variable in self.variables
            for other, value in variable.correlations.items()
        }
        rows = [(*names, self._at(value)) for names, value in pairs.items()]
        return Table("Correlations", ["variable", "with", "Pearson coefficient"], rows)

    def _processes(self) -> Table:
        rows = [
            (x.name, "rectangular wave", self._at(x.rate), None)
            if isinstance(x, JumpProcess)
            else (x.name, "differentiable", None, self._at(x.omega))  # type: ignore[attr-defined]
            for x in self.processes
        ]
        header = ["name", "kind", "rate of jumps", "frequency omega"]
        return Table("Processes", header, rows).without_empty_columns()

    def _at(self, expression: Expression | None) -> float | str | None:
        """The value, or the formula if it has no single value, as with a conditional mean."""
        if expression is None:
            return None
        value = self._number(expression)
        return _formula(expression) if value is None else value

    def _number(self, expression: Expression) -> float | None:
        try:
            return float(self.result.state.value(expression))
        except (ModelError, KeyError):
            return None

    def design_points(self) -> list[Table]:
        tables = []
        for name, own in summary.design_points(self.result).items():
            rows = [(x, own["point"].get(x), round(a, 4)) for x, a in own["alphas"].items()]
            title = f"Design point of {name}, at beta {cell(own['beta'])}"
            tables.append(Table(title, ["variable", "value", "alpha"], rows))
        return tables


def _formula(expression: Expression) -> str:
    return text(expression, _FORMULA_WIDTH)

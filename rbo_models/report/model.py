"""The model behind a result, as tables and sentences for a checking engineer."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ..algebra.annotations import Itemized
from ..algebra.expression import Expression, is_formula, walk
from ..algebra.text import text
from ..algebra.variables import RandomLeaf
from ..errors import ModelError
from ..reliability.limit_state import LimitState
from ..stochastic.processes import JumpProcess, Process
from ..stochastic.variable import RandomVariable
from . import summary
from .tables import Table, cell

if TYPE_CHECKING:
    from ..problem.result import Result

_FORMULA_WIDTH = 1000


class Model:
    """What the solved problem is made of. Numbers are those at the result's design."""

    def __init__(self, result: Result) -> None:
        self.result = result
        problem = result.problem
        sides = [side for own in problem.constraints for side in (own.left, own.right)]
        self.nodes = walk([problem.objective, *sides])

    def holding(self, attribute: str, kind: type) -> list[Any]:
        """The objects of a kind that nodes keep, alone or in a tuple, under an attribute."""
        held = [getattr(node, attribute, None) for node in self.nodes]
        flat = [x for own in held for x in (own if isinstance(own, tuple | list) else [own])]
        return list({id(x): x for x in flat if isinstance(x, kind)}.values())

    @cached_property
    def variables(self) -> list[RandomVariable]:
        return list({x.name: x for x in self.nodes if isinstance(x, RandomVariable)}.values())

    @cached_property
    def processes(self) -> list[Process]:
        return list({x.name: x for x in self.nodes if isinstance(x, Process)}.values())

    def tables(self) -> list[Table]:
        limit_states = [(x.name, _formula(x.g)) for x in self.holding("limit_state", LimitState)]
        tables = [
            self._objective(),
            self._constraints(),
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
        return Table("Objective", [], rows)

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
            given = [x for x in walk(filter(_exists, moments), is_formula) if not x.operands]
            names = [x.name for x in given if hasattr(x, "name")]
            rows.append(
                (variable.name, type(variable).__name__, *map(self._at, moments), names or None)
            )
        header = ["name", "distribution", "mean", "standard deviation", "these depend on"]
        return Table("Random variables", header, rows)

    def _correlations(self) -> Table:
        pairs = {
            tuple(sorted((variable.name, other))): value
            for variable in self.variables
            for other, value in getattr(variable, "correlations", {}).items()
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
        return Table("Processes", ["name", "kind", "rate of jumps", "frequency omega"], rows)

    def _at(self, expression: Expression | None) -> float | str | None:
        """The value, or the formula where it has none, as a conditional mean has not."""
        if expression is None:
            return None
        try:
            return float(self.result.state.value(expression))
        except (ModelError, KeyError):
            return _formula(expression)

    def assumptions(self) -> list[str]:
        stated = [line for node in self.nodes for line in getattr(node, "assumptions", ())]
        return list(dict.fromkeys([*self._general_assumptions(), *stated]))

    def _general_assumptions(self) -> Iterator[str]:
        yield "All numbers are in the units of the model's data. The library converts none."
        if self.holding("limit_state", LimitState):
            yield (
                "A limit state's index beta is of first order (FORM): the distance of the nearest "
                "failure point in standard normal space. Its probability is exact only for a "
                "plane failure surface."
            )
        if sum(isinstance(node, RandomLeaf) for node in self.nodes) > 1:
            yield (
                "Random variables are independent, unless one depends on another in the table "
                "above or a correlation is listed. Correlated ones have a normal copula (Nataf)."
            )
        if self.processes:
            yield (
                "Failures under processes are counted by the mean rate of crossings into the "
                "failure domain, and taken as a Poisson stream."
            )
        yield "The optimum is a local one. No check proves that there is no better design far away."

    def design_points(self) -> list[Table]:
        tables = []
        for name, own in summary.design_points(self.result).items():
            rows = [(x, own["point"].get(x), round(a, 4)) for x, a in own["alphas"].items()]
            title = f"Design point of {name}, at beta {cell(own['beta'])}"
            tables.append(Table(title, ["variable", "value", "alpha"], rows))
        return tables


def _exists(value: Any) -> bool:
    return value is not None


def _formula(expression: Expression) -> str:
    return text(expression, _FORMULA_WIDTH)

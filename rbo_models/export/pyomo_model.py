"""The program as an ordinary Pyomo model."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .names import distinct_lines
from .program import FlatProgram, exportable

if TYPE_CHECKING:
    from pyomo.environ import ConcreteModel


def to_pyomo(flat: FlatProgram) -> ConcreteModel:
    """A model with `design[name]`, `unknown[name]`, `constraint[name]` and `objective`."""
    import pyomo.environ as pyo

    from ..solvers.pyomo_formulas import formulas, limits, relation

    held = "; ".join(flat.frozen)
    model = pyo.ConcreteModel("rbo", doc=f"Held at fixed values: {held}" if held else None)
    names = distinct_lines(flat.variable_names)
    model.design = pyo.Var(names[: flat.design_count])
    model.unknown = pyo.Var(names[flat.design_count :])
    variables = [*model.design.values(), *model.unknown.values()]
    for variable, start, *ends in zip(variables, flat.start, flat.lower, flat.upper, strict=True):
        variable.bounds = limits(*ends)
        variable.set_value(float(start), skip_validation=True)

    with exportable():
        objective, *rows = formulas(flat.function, variables, model)
    model.objective = pyo.Objective(
        expr=objective, sense=pyo.maximize if flat.maximize else pyo.minimize
    )
    names = distinct_lines(flat.row_names)
    model.constraint = pyo.Constraint(names)
    for name, *row in zip(names, rows, flat.row_lower, flat.row_upper, strict=True):
        model.constraint[name] = relation(*row)
    return model

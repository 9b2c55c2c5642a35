"""First-order measures of events that change with time, at the nodes of a table."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import casadi
import numpy as np

from ...algebra.expression import Expression
from ...algebra.graph import formula_inputs
from ...algebra.program import Program
from ...algebra.substitute import substitute
from ...algebra.variables import BoundVariable, time
from ...errors import ModelError
from ...reliability.event import modes_of
from ...reliability.form.beta_points import BetaPoints, Indices
from ...reliability.form.limit_state import FirstOrderAlpha, FirstOrderMeasure, LimitState
from ...reliability.risk.conditional import first_order_event
from ...reliability.systems.series import SeriesSystem
from ...reliability.systems.unions import Union, union_of
from ..timegrid.chebyshev import AgeGrid
from ..timegrid.clock import varies


class IndexSlope(FirstOrderMeasure):
    """The derivative of a limit state's index by the age. It has a value only in a table."""

    def __init__(self, limit_state: LimitState) -> None:
        super().__init__(limit_state.source, "slope")


class _Reading(BoundVariable):
    """A placeholder for a measure of the `modes` of a table, which are given by their positions."""

    def __init__(self, measure: Expression, modes: Sequence[int]) -> None:
        self.name, self.modes = str(measure), modes
        self.place = measure.place if isinstance(measure, FirstOrderAlpha) else None
        self.is_slope = isinstance(measure, IndexSlope)
        event = first_order_event(measure)
        self.dependence = event.dependence if isinstance(event, SeriesSystem) else None


class Readings:
    """The `formulas`, with a placeholder for each measure that depends on time.

    Those are the indices, alphas and slopes of the limit states `modes`, and the indices of their
    series systems.
    """

    def __init__(
        self, name: str, formulas: Sequence[Expression], modes: Sequence[LimitState] = ()
    ) -> None:
        places = {mode: place for place, mode in enumerate(modes)}
        readings: dict[Expression, _Reading] = {}
        for node in formula_inputs(formulas):
            is_of_modes = isinstance(node, FirstOrderMeasure) and node.limit_state in modes
            if node is time or not (is_of_modes or varies(node)):
                continue
            if (event := first_order_event(node)) is None:
                raise ModelError(
                    f"The rate of '{name}' holds '{node}', which cannot be followed over time. "
                    "Write the rate with rbo.time and the .beta or .probability of events, or use "
                    "rbo.Ageing(rbo.Crossings(...)) for load processes."
                )
            own = [places.setdefault(mode, len(places)) for mode in modes_of(event)]
            readings[node] = _Reading(node, own)
        self.modes = list(modes or places)
        self.formulas = [substitute(formula, readings) for formula in formulas]
        self._readings = list(readings.values())

    def unions(self, name: str) -> dict[Expression, Union]:
        """A new union for each system."""
        return {
            x: union_of(x.dependence, [self.modes[place].u_variables for place in x.modes], name)
            for x in self._readings
            if x.dependence is not None
        }

    def with_modes(
        self, unions: Mapping[Expression, Union], points: Sequence[BetaPoints], global_search: bool
    ) -> dict[Expression, Union]:
        """The unions at the design points of each mode."""
        found: dict[Expression, Union] = {}
        for reading in (x for x in self._readings if x in unions):
            own = [points[place] for place in reading.modes]
            betas, alphas = [x.beta for x in own], [x.alphas for x in own]
            found[reading] = unions[reading].with_modes(betas, alphas, global_search)
        return found

    def values(
        self,
        points: Sequence[BetaPoints],
        unions: Mapping[Expression, Union],
        slope_of: Callable[[np.ndarray], np.ndarray],
    ) -> dict[Expression, np.ndarray]:
        """An array over the nodes for each placeholder."""
        known: dict[Expression, np.ndarray] = {}
        for reading in self._readings:
            own = points[reading.modes[0]]
            if reading in unions:
                known[reading] = unions[reading].beta
            elif reading.place is not None:
                known[reading] = own.alphas[:, reading.place]
            else:
                known[reading] = slope_of(own.beta) if reading.is_slope else own.beta
        return known

    def lower(
        self,
        program: Program,
        parts: Sequence[Indices],
        unions: Mapping[Expression, Union],
        slope_of: Callable[[casadi.SX], casadi.SX],
    ) -> dict[Expression, casadi.SX]:
        """A column for each placeholder. The table gives each union's blocks as a group."""
        columns: dict[Expression, casadi.SX] = {}
        for reading in self._readings:
            own = [parts[place] for place in reading.modes]
            if reading in unions:
                with program.group(reading):
                    betas = unions[reading].lower(
                        program, [x.beta for x in own], [x.alphas for x in own]
                    )
                columns[reading] = lifted(program, reading.name, betas)
            elif reading.place is not None:
                columns[reading] = own[0].alphas[reading.place, :].T
            else:
                columns[reading] = slope_of(own[0].beta) if reading.is_slope else own[0].beta
        return columns


def lifted(program: Program, name: str, betas: casadi.SX) -> casadi.SX:
    """The indices as unknowns of their own.

    The Hessian then has no entries between the modes at different nodes.
    """
    names = [f"{name}.beta[{node}]" for node in range(betas.numel())]
    unknowns = program.solved(names)
    program.solved_by(names, unknowns - betas)
    return unknowns


def slopes_on(grid: AgeGrid, values: np.ndarray) -> np.ndarray:
    """The derivative by age at each node."""
    return grid.differences() @ values / grid.node_widths


def lowered_slopes_on(grid: AgeGrid, program: Program, values: casadi.SX) -> casadi.SX:
    """The same in a program. The table must give the block "node widths"."""
    differences = casadi.sparsify(casadi.DM(grid.differences())) @ values
    return program.staged(differences) / program.constants("node widths")

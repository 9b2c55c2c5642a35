"""The mean loss of a failure at each age, if each mode of a system has a loss of its own."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import reduce

import casadi
import numpy as np

from ...algebra.expression import ZERO, Constant, Expression, as_expression
from ...algebra.functions import maximum, minimum, normal_cdf, normal_pdf, sqrt
from ...algebra.program import Program
from ...algebra.special import NORMAL_CDF
from ...algebra.state import State, evaluate
from ...errors import ModelError
from ...numerics.floors import DERIVATIVE_FLOOR, HESSIAN_FLOOR, NEGLIGIBLE, TINY
from ...reliability.event import Event, first_order, modes_of
from ...reliability.form.beta_points import Indices
from ...reliability.systems.series import SeriesSystem
from ..timegrid.along import lower_along
from ..timegrid.chebyshev import AgeGrid, Interpolant
from ..timegrid.clock import steady, varies
from ..timegrid.terms import ALL_AGES
from .hazard_table import RateTable
from .index_table import IndexTable, IndicesOverAge
from .readings import IndexSlope, Readings, lifted
from .table import Tabulation

_LEAST_SPREAD = 1e-3  # keeps the change from one mode to a parallel one smooth
_LOSS_ERROR = 0.01  # how much an error in the loss counts, against one in the probability


def loss_of_first_mode(event: Event, losses: Sequence[Expression]) -> Expression:
    """For a system of ageing limit states (Streicher & Rackwitz, eq. 6.11)."""
    if len(losses) == 1:
        return losses[0]
    table = _FirstModeTable(first_order(event), _steady(losses, event.name))
    return _between(table.read()[0], losses)


def loss_by_rates(
    name: str, rates: Sequence[Expression], losses: Sequence[Expression]
) -> Expression:
    """For modes that fail independently of each other at these rates, which may hold time."""
    losses = _steady(losses, name)
    total = as_expression(sum(losses)) + NEGLIGIBLE
    weighted = sum(rate * loss / total for rate, loss in zip(rates, losses, strict=True))
    dear, every = (
        RateTable(f"{name} ({label})", as_expression(x), ALL_AGES).read()[1]
        for label, x in (("losses", weighted), ("failures", sum(rates)))
    )
    return _between(total * dear / (abs(every) + HESSIAN_FLOOR), losses)


def loss_in_shocks(event: Event, rate: Expression, losses: Sequence[Expression]) -> Expression:
    """For shocks, of which the greatest loss counts where several modes fail together."""
    system, modes = first_order(event), modes_of(event)
    if not isinstance(system, SeriesSystem):
        return losses[0]
    if system.dependence == "sum":
        return loss_by_rates(event.name, [rate * mode.probability for mode in modes], losses)
    if not all(isinstance(loss, Constant) for loss in losses):
        raise ModelError(
            f"The losses of the modes of '{event.name}' must be numbers, since the system ages and "
            "their order must be known. Give numbers, or give the system dependence='sum'."
        )
    order = sorted(range(len(modes)), key=lambda place: -float(losses[place]))
    unions = [ZERO, modes[order[0]].probability] + [
        system.with_members(
            [modes[x] for x in order[:count]], f"{system.name}[{count}]"
        ).probability
        for count in range(2, len(modes) + 1)
    ]
    rates = [rate * (more - fewer) for fewer, more in itertools.pairwise(unions)]
    return loss_by_rates(event.name, rates, [losses[place] for place in order])


def _steady(losses: Sequence[Expression], name: str) -> list[Expression]:
    return [steady(loss, f"the loss of a mode of the ageing system '{name}'") for loss in losses]


def _between(loss: Expression, losses: Sequence[Expression]) -> Expression:
    """Bounds the loss at ages where no table has values, since failure does not happen there."""
    low, high = reduce(minimum, losses), reduce(maximum, losses)
    return minimum(maximum(loss, 2 * low - high), 2 * high - low)


class _FirstModeTable(IndexTable):
    """It has the grid of the system's index, but its values are the mean loss."""

    def __init__(self, event: Event, losses: Sequence[Expression]) -> None:
        assert isinstance(event, SeriesSystem)
        super().__init__(f"{event.name} (losses)", event.modes, event.dependence, ALL_AGES)
        weights = [_first_to_fail(event, place) for place in range(len(losses))]
        mean = sum(x * loss for x, loss in zip(weights, losses, strict=True)) / sum(weights)
        self.readings = Readings(self.name, [as_expression(mean)], event.modes)
        self.operands = (*self.operands, *losses)

    def begin(self) -> Tabulation:
        return _LossesOverAge(self, self.moving_modes)


def _first_to_fail(system: SeriesSystem, place: int) -> Expression:
    """The density of failures in which this mode is the first, apart from a common factor."""
    mode = system.modes[place]
    if not varies(mode.g):
        return ZERO
    # Only the ratios of the slopes count, so they are taken along the grid and not along the age.
    weight = normal_pdf(mode.beta) * maximum(-IndexSlope(mode), 0) + DERIVATIVE_FLOOR
    for other_place, other in enumerate(system.modes):
        if other_place == place:
            continue
        is_correlated = system.dependence not in ("sum", "independent")
        rho = system.correlation(place, other_place) if is_correlated else ZERO
        spread = sqrt(maximum(1 - rho**2, 0) + (_LEAST_SPREAD * rho**4) ** 2)
        if system.dependence != "sum":
            weight = weight * (normal_cdf((other.beta - rho * mode.beta) / spread) + NEGLIGIBLE)
    return weight


class _LossesOverAge(IndicesOverAge):
    table: _FirstModeTable

    def _measure(self, state: State, global_search: bool) -> None:
        super()._measure(state, global_search)
        grid, readings = self.grid, self.table.readings
        known = readings.values(self.modes.by_mode, {}, lambda x: grid.differences() @ x)
        (losses,) = evaluate(readings.formulas, known, state)
        self._losses = np.broadcast_to(losses, grid.ages.shape)
        shares = np.ptp(grid.by_panel(NORMAL_CDF.numeric(-self.values)), axis=1)
        of_loss = grid.errors(self._losses) / (np.abs(self._losses).max() + TINY)
        self.errors = np.maximum(self.errors, _LOSS_ERROR * of_loss * np.sqrt(shares))

    def _joined(self, allowed: float) -> AgeGrid:
        return self.grid

    def inner_solve(self, state: State, global_search: bool) -> None:
        super().inner_solve(state, global_search)
        self.interpolant = Interpolant(self.grid, self._losses)

    def _lower_nodes(self, program: Program, parts: Sequence[Indices]) -> casadi.SX:
        matrix, readings = casadi.sparsify(casadi.DM(self.grid.differences())), self.table.readings
        columns = readings.lower(program, parts, {}, lambda x: program.staged(matrix @ x))
        ages = casadi.SX.zeros(len(self.grid.ages))
        return lifted(
            program, self.table.name, lower_along(program, readings.formulas, ages, columns)[0]
        )

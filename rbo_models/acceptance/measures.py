"""The constraints that the acceptance criterion puts into a program, and its final check."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import casadi
import numpy as np

from ..algebra.blocks import Blocks
from ..algebra.entry import ColumnImplicit
from ..algebra.implicit import Check, Quantity, Report, Source
from ..algebra.program import Program
from ..algebra.roles import Binding, ProblemView, Proposal, ProposesAlternatives
from ..algebra.state import State
from ..algebra.variables import Design
from ..errors import ModelError
from ..numerics.floors import DERIVATIVE_FLOOR, HESSIAN_FLOOR
from .steps import SafetyStep, paying_step, room, value_at

if TYPE_CHECKING:
    from .criterion import Acceptance

_UP, _DOWN = 1, -1
# a row is the logarithm of cost over saving, for savings down to this share of the cost
_LOG_DEPTH = 1e-6
_BOUND_SLOPE = 100.0
_AT_BOUND = 1e-7
_MOST_BOUNDS_TRIED = 3


class SafetyMeasures(Source[ColumnImplicit]):
    """Has one row for each design, or one for the norms. No row may be negative."""

    def __init__(self, criterion: Acceptance) -> None:
        self.criterion, self.name = criterion, criterion.name
        self.operands = criterion.tradeoff.operands

    def begin(self) -> ColumnImplicit:
        return _Rows(self)


class Margin(Quantity):
    def __init__(self, criterion: Acceptance) -> None:
        self.criterion, self.name = criterion, f"{criterion.name}.margin"
        self.operands = criterion.tradeoff.operands

    def compute(self, state: State) -> float:
        return _margin(self.criterion, state)[0]

    def symbolic(self, program: Program) -> Any:
        raise ModelError(
            f"'{self.name}' is for reading, and is infinite at a bound. In a problem, use the "
            "criterion's .constraints; for a margin of 20 %, raise its willingness to pay by 20 %."
        )


def _margins(criterion: Acceptance, state: State) -> np.ndarray:
    """For each design, the relative amount by which a small step towards safety costs more than it
    saves.
    """
    costs, savings = criterion.tradeoff.marginals(state)
    sides = np.sign(savings)
    is_free = [
        room(x, side, state.values[x]) > 2 * _AT_BOUND for x, side in _pairs(criterion, sides)
    ]
    with np.errstate(all="ignore"):
        return np.where(is_free & (savings != 0) | np.isnan(savings), costs / savings - 1, math.inf)


def _margin(criterion: Acceptance, state: State) -> tuple[float, SafetyStep | None]:
    """The margin of the criterion.

    If a long step has a smaller margin than the small steps, that step is returned too.
    """
    margins, (costs, savings) = _margins(criterion, state), criterion.tradeoff.marginals(state)
    margin = float(margins.min())
    if criterion.form == "norm":
        with np.errstate(all="ignore"):
            margin = float(np.linalg.norm(costs) / np.linalg.norm(savings) - 1)
    passed = [x for x, own in zip(criterion.designs, margins, strict=True) if own > -1e-4]
    step = paying_step(criterion.tradeoff, state, passed)
    return (step.margin, step) if step and step.margin < margin else (margin, None)


def _pairs(criterion: Acceptance, values: Any) -> Iterator[tuple[Design, Any]]:
    return zip(criterion.designs, values, strict=True)


class _Rows(ColumnImplicit, ProposesAlternatives):
    """The rows of the criterion.

    A design has a row for each direction in which a step has been seen to make the structure safer.
    """

    def __init__(self, source: SafetyMeasures) -> None:
        self.criterion = source.criterion
        self._sides: tuple[tuple[int, ...], ...] = ((),) * len(self.criterion.designs)
        self._most_risk: float | None = None

    def inner_solve(self, state: State, global_search: bool) -> None:
        criterion = self.criterion
        costs, savings = criterion.tradeoff.marginals(state)
        rows = zip(self._sides, costs, savings, strict=True)
        self._sides = tuple(_with_side(*row) for row in rows)
        if criterion.form == "norm":
            sizes = np.array([np.linalg.norm(costs) or np.linalg.norm(savings)])
        else:
            # Where the saving changes its sign, a logarithm would be too sharp.
            sharpness = [1 / _LOG_DEPTH if len(sides) > 1 else 1.0 for sides in self._sides]
            sizes = np.where(costs != 0, np.abs(costs), np.abs(savings)) * sharpness
        self._units = _LOG_DEPTH * np.where(sizes > HESSIAN_FLOOR, sizes, 1.0)
        designs = [state.values[design] for design in criterion.designs]
        numbers = [
            costs,
            savings,
            designs,
            [state.value(criterion.tradeoff.risk)],
            self._units,
            [self._most_risk or 0.0],
        ]
        self.values = self._rows(*map(casadi.DM, numbers)).full().ravel()

    def layout(self) -> Hashable:
        return self._sides, self._most_risk is None

    def blocks(self) -> Blocks:
        return {"units": self._units, "most risk": self._most_risk or 0.0}

    def lower(self, program: Program) -> casadi.SX:
        criterion = self.criterion
        groups = (
            criterion.tradeoff.marginal_costs,
            criterion.tradeoff.marginal_savings,
            criterion.designs,
        )
        costs, savings, designs = (casadi.vcat(program.lower_all(group)) for group in groups)
        risk = program.lower(criterion.tradeoff.risk)
        units, most_risk = program.constants("units"), program.constants("most risk")
        return self._rows(costs, savings, designs, risk, units, most_risk)

    def _rows(
        self, costs: Any, savings: Any, designs: Any, risk: Any, units: Any, most_risk: Any
    ) -> Any:
        if self.criterion.form == "norm":
            cost, saving = (casadi.sqrt(casadi.sumsqr(x / units[0]) + 1) for x in (costs, savings))
            rows = casadi.log(cost / saving)
        else:
            rows = casadi.vcat(
                [
                    _row(design, designs[i], sides, costs[i] / units[i], savings[i] / units[i])
                    for i, (design, sides) in enumerate(_pairs(self.criterion, self._sides))
                ]
            )
        if self._most_risk:
            return casadi.fmin(rows, casadi.log(most_risk) - casadi.log(risk + DERIVATIVE_FLOOR))
        return rows

    def report(self, state: State) -> Report:
        criterion = self.criterion
        margin, step = _margin(criterion, state)
        margins = dict(_pairs(criterion, _margins(criterion, state).tolist()))
        detail = f"margin {margin:.4g}; no long step towards safety pays either"
        if step:
            detail = (
                f"The design does not meet '{criterion.name}': small steps save little, but "
                f"{step}. Start from a safer design, or tighten the bounds."
            )
        elif is_barred := self._is_barred(state):
            detail = (
                f"The design is safer than '{criterion.name}' asks, held there by a limit that was "
                "set to leave designs that are sure to fail. Solve again with start=result.design."
            )
        details = {
            "margin": margin if math.isfinite(margin) else None,
            "margins": {x.name: own for x, own in margins.items() if math.isfinite(own)},
        }
        passed = step is None and not is_barred
        check = Check(f"acceptance criterion '{criterion.name}'", passed, detail)
        return Report([check], list(self._notes(state)), details)

    def _is_barred(self, state: State) -> bool:
        return state.value(self.criterion.tradeoff.risk) > 0.999 * (self._most_risk or math.inf)

    def _notes(self, state: State) -> Iterator[str]:
        criterion = self.criterion
        costs, savings = criterion.tradeoff.marginals(state)
        for index, (design, margin) in enumerate(_pairs(criterion, _margins(criterion, state))):
            would_pay = savings[index] * (savings[index] - costs[index]) > 0
            if would_pay and math.isinf(margin) and criterion.form == "each":
                yield (
                    f"'{criterion.name}' asks for more safety than the bound of '{design.name}' "
                    "allows, so the bound counts as meeting it. Check that the bound is real."
                )

    def proposals(
        self, state: State, problem: ProblemView, active: Sequence[Binding] | None
    ) -> Iterator[Proposal]:
        if active is None:
            if step := _margin(self.criterion, state)[1]:
                # No acceptable design along that step has a higher risk than this.
                twin = self.copy()
                twin._most_risk = float(state.value(self.criterion.tradeoff.risk)) - step.gain
                yield Proposal(twin, step.design)
        elif len(self.values) > 1:
            yield from self._at_bounds(state)

    def _at_bounds(self, state: State) -> Iterator[Proposal]:
        """Starts with one safety measure at its bound.

        The other measures may then have so little left to save that the whole design is cheaper.
        """
        criterion = self.criterion
        sides = {design: own[0] for design, own in _pairs(criterion, self._sides)}
        least = {x: end for x, side in sides.items() if math.isfinite(end := _end(x, -side))}
        found = []
        for (design, side), row in zip(sides.items(), self.values, strict=True):
            if row < 1e-4 and 1e-3 < room(design, side, state.values[design]) < math.inf:
                utmost = {design: _end(design, side)}
                cheapest = value_at(criterion.cost, state.copy(least | utmost))
                if len(least) < len(sides) or not cheapest >= state.value(criterion.cost):
                    found.append((cheapest, utmost))
        for _, utmost in sorted(found, key=lambda pair: pair[0])[:_MOST_BOUNDS_TRIED]:
            yield Proposal(self.copy(), utmost)


def _end(design: Design, side: int) -> float:
    return design.upper if side == _UP else design.lower


def _with_side(sides: tuple[int, ...], cost: float, saving: float) -> tuple[int, ...]:
    """The directions that are checked so far, with the opposite one added if a step in it would
    pay.
    """
    side = _DOWN if saving < 0 or (saving == 0 and cost < 0) else _UP
    pays = saving * (saving - cost) > 0 and abs(saving) > 1e-9 * abs(cost)
    return (*sides, side) if side not in sides and (pays or not sides) else sides


def _row(design: Design, value: Any, sides: Sequence[int], cost: Any, saving: Any) -> Any:
    rows = []
    for side in sides:
        row = casadi.asinh(casadi.fmax(side * cost, 0)) - casadi.asinh(side * saving)
        if math.isfinite(_end(design, side)):
            row = casadi.fmax(row, _BOUND_SLOPE * (_AT_BOUND - room(design, side, value)))
        rows.append(row)
    return casadi.mmin(casadi.vcat(rows))

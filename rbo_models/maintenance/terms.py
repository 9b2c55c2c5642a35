"""All that a plan takes as given: benefit and loss, and what an intervention does and costs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from ..algebra import operation as op
from ..algebra.annotations import within
from ..algebra.expression import Constant, Expression, apply, is_formula, walk
from ..algebra.variables import BoundVariable
from ..errors import ModelError
from ..lifecycle.timegrid.along import check_along
from . import inputs
from .markov.deterioration import Deterioration
from .markov.formulas import FormulaReader
from .markov.generator import Stepper

_REPAIR = "the repair matrix"


class _Quality(BoundVariable):
    name = "inspection quality"

    def refuse(self) -> NoReturn:
        raise ModelError("The inspection quality has a value only inside a plan's functions.")

    def __reduce__(self) -> str:
        return "QUALITY"


QUALITY = _Quality()


@dataclass(frozen=True, eq=False)
class PlanTerms:
    """The data of a plan. Sequences run over the operable states, but `qualities` and `levels` run
    over the interventions.

    A repair leads to state 1 as new with the probability `renewed`, and to another state at the
    same age with the probability `moved[to, from]`. A level is None where it is to be chosen.
    """

    chain: Deterioration
    benefits: list[Expression]
    loss: Expression
    discount: Expression
    detection: list[Expression]
    repair_costs: list[Expression]
    inspection_cost: Expression
    renewed: list[Expression]
    moved: inputs.MatrixEntries
    qualities: list[Expression]
    levels: list[int | None]

    @property
    def size(self) -> int:
        return self.chain.generator.size

    @property
    def visit(self) -> list[Expression]:
        """The formulas of an intervention, which may hold its quality and its time."""
        return [*self.detection, *self.repair_costs, self.inspection_cost]

    @cached_property
    def stepper(self) -> Stepper:
        return self.chain.generator.stepper(self.benefits, self.discount)

    def expressions(self) -> list[Expression]:
        repair = [*self.renewed, *self.moved.values()]
        money = [*self.benefits, self.loss, self.discount]
        return [*self.chain.expressions(), *money, *self.visit, *repair, *self.qualities]

    def repair(self, read: FormulaReader) -> tuple[np.ndarray, np.ndarray]:
        """`renewed` and `moved`, by plan."""
        values = read([*self.renewed, *self.moved.values()])
        moved = np.zeros((len(values), self.size, self.size))
        rows, columns = np.array(list(self.moved), dtype=int).reshape(-1, 2).T
        moved[:, rows, columns] = values[:, self.size :]
        return values[:, : self.size], moved

    def visits(self, read: FormulaReader, times: np.ndarray) -> np.ndarray:
        """The values of `visit`, by plan and intervention, for the first few interventions."""
        return read(self.visit, times, {QUALITY: read(self.qualities[: times.shape[1]])})

    def check(self, read: FormulaReader, clock: np.ndarray, times: np.ndarray) -> None:
        """Raise a ModelError for data that are invalid at one of the given times, or at an
        intervention.
        """
        self.chain.check(read, clock)
        check_along(read.state, [*self.chain.expressions(), *self.benefits], clock)
        benefits = read(self.benefits, clock[None])[0]
        for index, state in np.argwhere(~np.isfinite(benefits)):
            raise ModelError(
                f"The benefit in state {state + 1} is {benefits[index, state]} at time "
                f"{clock[index]:.6g}. Correct its formula, or give the plan a shorter lifetime."
            )
        renewed, moved = self.repair(read)
        moved[0, 0] += renewed[0]
        inputs.check_columns(moved[0], 1, _REPAIR)
        values = self.visits(read, times[None])[0]
        is_chance = np.arange(len(self.visit)) < self.size
        is_wrong = ~np.isfinite(values) | (is_chance & ((values < 0) | (values > 1)))
        for visit, index in np.argwhere(is_wrong):
            kind, state = divmod(int(index), self.size)
            what = ("probability of detection", "repair cost", "inspection cost")[kind]
            raise ModelError(
                f"The {what}{f' in state {state + 1}' * (kind < 2)} is {values[visit, index]:.6g} "
                f"at intervention {visit + 1}, but must be "
                f"{'finite' if kind else 'from 0 to 1'}. Correct it."
            )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "stepper"}


def read_detection(detection: Any, size: int, has_quality: bool) -> list[Expression]:
    """The probability that an inspection finds each state."""
    what = "the probability of detection"
    if detection is None and has_quality:
        return [-apply(op.EXPM1, -((QUALITY * (state / size)) ** 2)) for state in range(size)]
    if callable(detection):
        arguments = {"quality": QUALITY} if has_quality else {}
        detection = [inputs.called(detection, what, state=k + 1, **arguments) for k in range(size)]
    chances = inputs.by_state(1.0 if detection is None else detection, size, what, timed=True)
    for state, chance in enumerate(chances):
        if isinstance(chance, Constant):
            within(chance, f"{what} in state {state + 1}", low=0, high=1, closed=True)
    if has_quality and not any(node is QUALITY for node in walk(chances, is_formula)):
        raise ModelError(
            f"The plan has an inspection quality, but {what} does not depend on it. Give "
            "detection as a function of (state, quality), or leave one of the two out."
        )
    return chances


def read_inspection_cost(cost: Any, has_quality: bool) -> Expression:
    what = "the inspection cost"
    if callable(cost):
        if not has_quality:
            raise ModelError(
                "The inspection cost is a function of the quality, but the plan has no quality. "
                "Give one, or give the cost as a value."
            )
        cost = inputs.called(cost, what, quality=QUALITY)
    return inputs.certain(cost, what, timed=True)


def read_repair(repair: Any, size: int) -> tuple[list[Expression], inputs.MatrixEntries]:
    """`renewed` and `moved`, from the probability of success or from a matrix."""
    if not (inputs.is_sequence(repair) or hasattr(repair, "toarray")):
        what = "the probability that a repair succeeds"
        success = within(inputs.certain(repair, what), what, low=0, high=1, closed=True)
        failure = 1 - success
        return [success] * size, {(state, state): failure for state in range(size)}
    states, entries = inputs.square(repair, _REPAIR)
    if states != size + 1:
        raise ModelError(
            f"The repair matrix has {states} rows, but the chain has {size + 1} states. Give a "
            "row and a column for each, failure included."
        )
    numbers = inputs.as_array(states, entries)
    if numbers is not None:
        if np.allclose(numbers.sum(axis=0), 0) and numbers.diagonal().min() < 0:
            raise ModelError(
                "The columns of the repair matrix sum to 0, so it holds changes. Add the "
                "identity matrix, to give the probabilities of the states after a repair."
            )
        inputs.check_columns(numbers, 1, _REPAIR)
    for (row, column), value in entries.items():
        inputs.certain(value, _REPAIR)
        if (row == size) != (column == size):
            raise ModelError(
                f"{inputs.entry(row, column, _REPAIR)} is not zero, but a repair neither causes "
                "failure nor undoes it. Set it to zero."
            )
    renewed = [entries.get((0, state), Constant(0.0)) for state in range(size)]
    return renewed, {place: value for place, value in entries.items() if 0 < place[0] < size}

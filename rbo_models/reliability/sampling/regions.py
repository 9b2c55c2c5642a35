"""An event and its evidence at one design, as margins that subset simulation can follow."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...algebra.expression import Constant, Expression
from ...algebra.graph import formula_inputs
from ...algebra.state import State, why_undefined
from ...algebra.variables import UVariable
from ...errors import ModelError
from ..black_box.margins import MarginFormulas
from ..event import Event, evidence_of, modes_of
from ..form.limit_state import LimitState
from ..gates import Node, formulas_of, gates_of, margin
from .chains import Evaluate
from .projection import Projection


def limit_states_of(event: Event) -> tuple[LimitState, ...]:
    """The modes of the event, and then those of its evidence."""
    evidence = evidence_of(event)
    return (*modes_of(event), *(evidence.modes if evidence else ()))


def is_expensive(event: Event) -> bool:
    """Whether each sample takes a run of a black box."""
    return any(mode.surface().template.is_expensive for mode in limit_states_of(event))


def inputs_of(formulas: Sequence[Expression]) -> list[Expression]:
    """The designs, parameters and quantities that the formulas read."""
    return [x for x in formula_inputs(formulas) if not isinstance(x, Constant | UVariable)]


@dataclass(frozen=True)
class Region:
    """`known` has the values of the inputs, and `scales` the spread of each piece of the event."""

    failure: Node
    observed: Node | None
    u_variables: Sequence[UVariable]
    projection: Projection
    is_expensive: bool
    known: Mapping[Expression, float]
    state: State | None = None
    """Only measurements need it, and it is slow to send to other processes."""
    scales: Mapping[Expression, float] = field(default_factory=dict)

    @classmethod
    def of(cls, event: Event, state: State) -> Region:
        modes, evidence = limit_states_of(event), evidence_of(event)
        formulas = [mode.g for mode in modes]
        u_variables = list(dict.fromkeys(x for mode in modes for x in mode.u_variables))
        if cause := why_undefined(formulas, dict.fromkeys(u_variables, 0.0), state):
            raise ModelError(f"'{modes[0].name}' cannot be sampled at this design. {cause}")
        return cls(
            gates_of(event),
            gates_of(evidence.observed) if evidence and evidence.observed else None,
            u_variables,
            Projection.of(evidence.measurements if evidence else (), u_variables, state),
            is_expensive(event),
            dict.fromkeys(inputs_of(formulas), 0.0),
        ).at(state)

    def at(self, state: State) -> Region:
        known = {node: float(state.value(node)) for node in self.known}
        return replace(self, known=known, state=state.copy() if self.is_measured else None)

    @property
    def is_measured(self) -> bool:
        return bool(self.projection.formulas)

    @property
    def has_evidence(self) -> bool:
        return self.is_measured or self.observed is not None

    def moved(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The samples on the measurements, and their log-likelihoods."""
        return (u, np.zeros(len(u))) if self.state is None else self.projection.moved(u, self.state)

    def inputs(self, u: np.ndarray) -> dict[Expression, np.ndarray | float]:
        columns = zip(self.u_variables, np.ascontiguousarray(u.T), strict=True)
        return {**self.known, **dict(columns)}

    def pieces(self, u: np.ndarray, margins: MarginFormulas) -> dict[Expression, np.ndarray]:
        """The values of some formulas, at samples that lie on the measurements."""
        values = dict(zip(margins.formulas, margins.values(self.inputs(u)), strict=True))
        if margins.are_lost_runs_safe:
            return {g: np.where(np.isnan(x), np.inf, x) for g, x in values.items()}
        return values

    def scaled_at(self, u: np.ndarray, keeps_observed: bool = False) -> Region:
        """The region with the spreads among these samples, so that units do not matter."""
        margins = MarginFormulas(formulas_of(self.failure, self.observed))
        scales = {g: spread(x) for g, x in self.pieces(self.moved(u)[0], margins).items()}
        kept = {g: self.scales[g] for g in formulas_of(self.observed)} if keeps_observed else {}
        return replace(self, scales=scales | kept)

    def evaluator(self, node: Node | None) -> Evaluate:
        """The function from samples to their values, in the columns that `chains` names."""
        margins = MarginFormulas(formulas_of(node, self.observed))

        def evaluate(u: np.ndarray) -> np.ndarray:
            u, log_likelihoods = self.moved(u)
            pieces = {g: x / self.scales[g] for g, x in self.pieces(u, margins).items()}
            observed, own = (
                np.zeros(len(u)) if x is None else margin(x, pieces) for x in (self.observed, node)
            )
            # The chains also enter where g has no value, so that its probability can be told.
            return np.column_stack([log_likelihoods, _or(observed, np.inf), _or(own, -np.inf)])

        return evaluate

    def values(self, u: np.ndarray, node: Node | None) -> np.ndarray:
        return self.evaluator(node)(u)


def spread(values: np.ndarray) -> float:
    """A standard deviation that outliers do not spoil. For equal values it is their size."""
    finite = values[np.isfinite(values)]
    if not len(finite):
        return 1.0
    low, high = np.quantile(finite, [0.16, 0.84])
    return float((high - low) / 2 or np.ptp(finite) / 4 or abs(low) or 1.0)


def _or(values: np.ndarray, default: float) -> np.ndarray:
    return np.where(np.isnan(values), default, values)

"""Limit states that hold black boxes, and the operation that calls one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn

import casadi
import numpy as np

from ...algebra.kernel import Batched, Kernel
from ...algebra.operation import BaseOperation
from ...algebra.program import refuse_black_box
from ...errors import ModelError
from ...numerics.beta_ranges import REMOTE_BETA
from ...scope import current_scope, in_scope
from ..form.function.structure import Structure
from ..form.function.template import ExternalOperation, OfRows, Precision, Template, compiled
from .calls import Answer, Coefficients, Expand, OutputCall, Symbols
from .derivatives.expansion import Need
from .function import BlackBoxFunction, current_mode
from .kernel import CallingKernel

if TYPE_CHECKING:
    from ..form.search.search_state import SearchState

_NEEDS = {
    Precision.ROUGH: Need.ROUGH,
    Precision.NEARBY: Need.NEARBY_HESSIAN,
    Precision.EXACT: Need.HESSIAN,
    Precision.CURVATURE: Need.CURVATURE,
}
_KEPT_LOST_POINTS = 12


class MarginEvaluation(NamedTuple):
    """A limit state at some rows. `weights` are the sizes of its derivatives by the calls."""

    g: np.ndarray
    gradient_norm: np.ndarray
    weights: np.ndarray
    answers: Sequence[Answer]

    @property
    def errors(self) -> np.ndarray:
        """The errors of g, of its gradient and of its Hessian, over the length of the gradient."""
        errors = np.array([answer.expansion.errors for answer in self.answers])
        with np.errstate(all="ignore"):
            found = np.einsum("rc,cre->re", self.weights, errors) / self.gradient_norm[:, None]
        return np.nan_to_num(found, nan=0.0, posinf=0.0)


class BlackBoxTemplate(Template):
    def __init__(self, structure: Structure) -> None:
        super().__init__(structure)
        self.calls = {
            register: OutputCall.of(operation.function, operation.output, register)
            for register, (operation, _) in enumerate(structure.steps, structure.first_step)
            if isinstance(operation, BlackBoxCall)
        }
        self.functions = list(dict.fromkeys(call.function for call in self.calls.values()))

    @property
    def tolerance(self) -> float:  # type: ignore[override]
        return max(function.tolerance for function in self.functions)

    @property
    def is_expensive(self) -> bool:  # type: ignore[override]
        return any(function.surrogate is None for function in self.functions)

    @property
    def is_provisional(self) -> bool:  # type: ignore[override]
        return self.is_expensive and current_mode().uses_local_models

    def _apply(self, operation: BaseOperation, values: list[casadi.SX], register: int) -> casadi.SX:
        if register not in self.calls:
            return operation.symbolic(*values)
        return self.calls[register].quadratic(casadi.vcat(values))

    def _coefficients_for(
        self, inputs: casadi.SX, variables: casadi.SX, weights: casadi.SX | None = None
    ) -> Coefficients:
        structure = self.structure
        registers = (self._traced if weights is None else self._trace(weights))[0]
        operands = [structure.steps[x - structure.first_step][1] for x in self.calls]
        arguments = [casadi.vcat([registers[int(x)] for x in own]) for own in operands]
        symbols = Symbols(inputs, variables, self._u, self._moving, self._fixed)
        return Coefficients(list(self.calls.values()), arguments, symbols)

    @cached_property
    def _by_u(self) -> Coefficients:
        return self._coefficients_for(self._inputs, self._u)

    @cached_property
    def _by_u_and_design(self) -> Coefficients:
        return self._coefficients_for(self._inputs, casadi.vertcat(self._u, self._moving))

    def _formula(self, outputs: list[casadi.SX]) -> Batched:
        dense = list(map(casadi.densify, outputs))
        return Batched(casadi.Function("rows", [self._inputs, self._by_u.symbols], dense))

    def _compile(self, outputs: list[casadi.SX], order: int) -> Any:
        formula, usual = self._formula(outputs), (Need.VALUE, Need.GRADIENT, Need.NEARBY_HESSIAN)

        def function(rows: np.ndarray, need: Need = usual[order]) -> list[np.ndarray]:
            with in_scope():
                numbers, answers = self._by_u.at(rows, need, self)
                if not current_mode().uses_local_models:
                    self._note_lost_runs(rows, answers)
            return formula(rows, numbers)

        return function

    def rough_first_order(self, rows: np.ndarray) -> list[np.ndarray]:
        first_order: Any = self.first_order
        return first_order(rows, Need.ROUGH if self.is_expensive else Need.GRADIENT)

    def second_order_to(self, precision: Precision) -> OfRows:
        return partial(self.second_order, need=_NEEDS[precision])  # type: ignore[call-arg]

    def errors(self, rows: np.ndarray, precision: Precision) -> np.ndarray:
        if not self.is_expensive:
            return np.zeros((len(rows), 3))
        return self.evaluation(rows, _NEEDS[precision]).errors

    @cached_property
    def _side_values(self) -> Any:
        return self._compile([casadi.vcat([x for pair in self._traced[1] for x in pair])], 0)

    def side_values(self, rows: np.ndarray) -> np.ndarray:
        return self._side_values(rows)[0]

    @cached_property
    def _with_weights(self) -> Batched:
        g, gradient = self._g
        values = casadi.vcat([call.value for call in self.calls.values()])
        return self._formula([g, casadi.norm_2(gradient), casadi.fabs(casadi.gradient(g, values))])

    def evaluation(
        self, rows: np.ndarray, need: Need, expand: Expand | None = None, by_design: bool = False
    ) -> MarginEvaluation:
        """With `by_design`, the requests also want the arguments that only the design moves."""
        with in_scope():
            coefficients = self._by_u_and_design if by_design else self._by_u
            numbers, answers = coefficients.at(rows, need, self, expand)
        g, gradient_norm, weights = self._with_weights(rows, numbers)
        return MarginEvaluation(g[:, 0], gradient_norm[:, 0], weights, answers)

    def _note_lost_runs(self, rows: np.ndarray, answers: Sequence[Answer]) -> None:
        for row in rows[np.any([answer.is_lost for answer in answers], axis=0)]:
            u = row[: self.u_count].copy()
            self._lost_points.pop(u.tobytes(), None)  # so that it becomes the latest
            self._lost_points[u.tobytes()] = u

    @property
    def _lost_points(self) -> dict[bytes, np.ndarray]:
        return current_scope().part((self, "lost points"), dict)

    def lost_points(self) -> np.ndarray:
        """Points u at which the running computation has met a lost run, at whatever design.

        They are the latest ones and the nearest ones, in the order of their distances.
        """
        points = np.reshape(list(self._lost_points.values()), (-1, self.u_count))
        order = np.argsort(np.linalg.norm(points, axis=1), kind="stable")
        is_kept = (np.arange(len(order)) < _KEPT_LOST_POINTS) | (
            order >= len(order) - _KEPT_LOST_POINTS
        )
        return points[order[is_kept]]

    def finish_search(self, search: SearchState, global_search: bool) -> None:
        from .findings import finish_search

        finish_search(self, search, global_search)

    @classmethod
    def refine(cls, searches: Sequence[SearchState]) -> bool:
        from .surrogate.refits import refine_for_analysis

        return refine_for_analysis(searches)

    def _kernel(
        self,
        variables: casadi.SX,
        outputs: casadi.SX,
        data: casadi.SX,
        weights: casadi.SX | None = None,
    ) -> Kernel:
        inputs = casadi.vertcat(variables, data)
        coefficients = self._coefficients_for(inputs, variables, weights)
        formulas = super()._kernel(variables, outputs, casadi.vertcat(data, coefficients.symbols))
        name = "corner_kernel" if weights is not None else "kernel"
        name = "fixed_point_kernel" if outputs.numel() == 1 else name

        def fetch(rows: np.ndarray, need: Need) -> np.ndarray:
            with in_scope():
                if (held := current_mode().held_points) is not None:
                    held += [HeldPoint(self, row) for row in coefficients.in_standard_order(rows)]
                return coefficients.at(rows, need, self)[0]

        def as_formulas() -> Kernel:
            return getattr(self._with_surrogates_as_formulas(), name)

        return CallingKernel(self.functions[0].name, formulas, inputs.numel(), fetch, as_formulas)

    def _with_surrogates_as_formulas(self) -> Template:
        steps = list(self.structure.steps)
        for register, call in self.calls.items():
            if (surrogate := call.function.surrogate) is None:
                refuse_black_box(call.function.name)
            index = register - self.structure.first_step
            steps[index] = surrogate.process(call.output), steps[index][1]
        return compiled(replace(self.structure, steps=tuple(steps)))


class HeldPoint(NamedTuple):
    """A point at which a program evaluates a limit state with black boxes."""

    template: BlackBoxTemplate
    row: np.ndarray
    is_needed: bool = False
    """Whether the answer depends on it, however remote it is."""
    is_only_reported: bool = False
    """Whether it is the design point of a limit state that does not govern the design."""

    @classmethod
    def of_search(cls, search: SearchState) -> list[HeldPoint]:
        """The nearest design points, or the medians if there is none."""
        if not isinstance(template := search.template, BlackBoxTemplate):
            return []
        places = [x.u for x in search.points[:3]] or [np.zeros(template.u_count)]
        return [cls(template, np.concatenate([u, search.deterministic])) for u in places]

    @property
    def u(self) -> np.ndarray:
        return self.row[: self.template.u_count]

    @property
    def is_remote(self) -> bool:
        return not (self.is_needed or np.linalg.norm(self.u) < REMOTE_BETA)

    def belongs_to(self, template: Template, deterministic: np.ndarray) -> bool:
        """Whether the point lies on that limit state, or on one of its smooth pieces."""
        if not (self.template is template or template.is_made_of(self.template)):
            return False
        return np.allclose(self.row[template.u_count :], deterministic, atol=0)

    def evaluation(self, need: Need, expand: Expand | None = None) -> MarginEvaluation:
        return self.template.evaluation(self.row[None], need, expand, by_design=True)


@dataclass(frozen=True)
class BlackBoxCall(ExternalOperation):
    """The operation that gives one output of a black box."""

    function: BlackBoxFunction
    output: int = 0

    template = BlackBoxTemplate

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.function.signature.output_name(self.output)

    def numeric(self, *arguments: Any) -> Any:
        points = np.stack(np.broadcast_arrays(*arguments), axis=-1).astype(float)
        values = self.function.values(points.reshape(-1, len(arguments)), self.output)
        return values.reshape(points.shape[:-1])[()]

    def symbolic(self, *arguments: Any) -> NoReturn:
        raise ModelError(
            f"The black box '{self.function.name}' is a Python function, and can stand only in a "
            "limit state, with a random argument that is not integrated over. Write it as a "
            "formula."
        )

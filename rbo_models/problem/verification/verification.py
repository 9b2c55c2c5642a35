"""Whether an analysed design is an optimum, judged in the user's own terms."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ...algebra.expression import Apply, Expression
from ...algebra.implicit import Check, Report, Source
from ...algebra.operation import VectorOperation
from ...algebra.state import State, evaluate, why_undefined
from ...errors import ModelError
from ..formulation.linearization import Linearization
from ..formulation.model import Model
from .optimality import Optimality, optimality

FEASIBILITY = "bounds and constraints"

_AGREEMENT = 100  # times the tolerance
_CONDITIONS = "Kuhn-Tucker conditions"
_UNDERFLOW = 1e-290
_NOISE_IN_INDEX, _NOISE_IN_OBJECTIVE = 5.0, 3.0  # times the noise of a black box


def shortfalls(margins: np.ndarray, limits: np.ndarray, is_plain: np.ndarray) -> np.ndarray:
    """How far each constraint is broken, on a scale that is the same at every design."""
    sizes = np.where(is_plain & (limits != 0), np.abs(limits), 1.0)
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(np.maximum(-margins, 0.0) / sizes, nan=np.inf, posinf=np.inf)


class Values:
    """The objective and the constraints, evaluated from the model and not from the program.

    `known` has the values of indices whose nearest failure points are not to be read.
    """

    def __init__(self, model: Model, state: State, known: Mapping[Expression, float]) -> None:
        rows = model.canonical.rows
        roots = [model.objective, model.canonical.cost]
        roots += [node for row in rows for node in (row.value, row.limit, row.margin)]
        numbers = np.array(evaluate(roots, known, state), dtype=float)
        self.objective, self.cost = numbers[:2].tolist()
        self.values, self.limits, margins = numbers[2:].reshape(-1, 3).T
        self.margins = np.where([row.is_equation for row in rows], -np.abs(margins), margins)
        self.is_plain = np.array([row.scale == "plain" for row in rows], dtype=bool)
        finite = [np.nan_to_num(x, posinf=0, neginf=0) for x in (self.values, self.limits)]
        sizes = np.fmax(*np.abs(finite))
        self.sizes = np.where(self.is_plain & (sizes > 0), sizes, 1.0)

    @property
    def shortfalls(self) -> np.ndarray:
        return shortfalls(self.margins, self.limits, self.is_plain)

    @property
    def is_defined(self) -> bool:
        return not (math.isnan(self.cost) or np.isnan(self.margins).any())


class Verification:
    """The check of one design: its constraints, the Kuhn-Tucker conditions, and the checks of its
    sources.

    `hint` holds a solver's multipliers, divided by the `row_scales` of its program. `tolerance` is
    relative, and `noise` is that of the black boxes, in standard deviations. Unless the
    verification `is_complete`, the values hold estimates from target spheres in the place of some
    indices. It can then steer a solve, but has no reports or checks.
    """

    def __init__(
        self,
        at: Linearization,
        values: Values,
        hint: np.ndarray | None,
        tolerance: float,
        noise: float = 0.0,
        is_complete: bool = True,
    ) -> None:
        self.at, self.values = at, values
        self._hint = hint
        self.model, self.state = at.model, at.state
        self.tolerance, self.noise, self.is_complete = tolerance, noise, is_complete

    def completed(self, values: Values) -> Verification:
        """The verification on the same program with the true values."""
        twin = Verification(self.at, values, self._hint, self.tolerance, self.noise)
        if not twin.broken and self.optimality is not None:
            twin.optimality = self.optimality
        return twin

    @cached_property
    def _terms(self) -> np.ndarray:
        """The size of the terms of each constraint, which gives a scale even if they cancel."""
        at, count = self.at, len(self.model.designs)
        sizes = at.sizes(self.model.sizes(at.x[:count]))
        amounts = np.fmax(np.abs(at.x), sizes)
        amounts[:count] = np.fmax(np.abs(at.x[:count]), 1e-7 * sizes[:count])
        terms = at.jacobian.row_sums(amounts)[: len(self.values.margins)]
        # The terms of g say nothing of the accuracy that is asked of an index.
        for index, limit_state in self.model.rows_on_spheres(self.state).items():
            terms[index] = max(self.model.sphere_points(self.state).spheres[limit_state].radius, 1)
        return np.nan_to_num(terms, posinf=0)

    @property
    def objective_tolerance(self) -> float:
        return max(self.tolerance, _NOISE_IN_OBJECTIVE * self.noise)

    @property
    def index_tolerance(self) -> float:
        """By how much noise alone can make an index miss its limit."""
        return _NOISE_IN_INDEX * self.noise

    @cached_property
    def _blur(self) -> np.ndarray:
        """For each constraint, the change of its margin that noise alone can cause."""
        if not self.noise:
            return np.zeros(len(self.values.margins))
        # The logarithm of a probability changes by up to five per unit of the index.
        is_log = np.array([row.scale == "log" for row in self.model.canonical.rows], dtype=bool)
        per_index = np.where(self.values.is_plain, self.values.sizes / 3, np.where(is_log, 5, 1))
        return self.index_tolerance * per_index * self.model.noisy_rows

    @property
    def objective_accuracy(self) -> float:
        """By how much the objective of an optimum can be off, through noise and tolerances."""
        assert self.optimality is not None
        unit = abs(self.values.objective) if self.model.canonical.is_logarithmic else 1.0
        return unit * (self.optimality.allowed + float(np.abs(self.multipliers) @ self._blur))

    @cached_property
    def broken(self) -> list[int]:
        """The constraints that do not hold, the worst first."""
        values = self.values
        allowed = self.tolerance * self._terms + 1e-13 * values.sizes
        of_limit = np.where(values.is_plain, np.abs(values.limits), 1.0)
        is_clear = of_limit > 1e-3 * allowed
        allowed = np.where(is_clear, np.fmin(allowed, 10 * self.tolerance * of_limit), allowed)
        (rows,) = (~(values.margins >= -allowed - self._blur)).nonzero()
        return rows[np.argsort(-values.shortfalls[rows], kind="stable")].tolist()

    @cached_property
    def optimality(self) -> Optimality | None:
        """The check of the Kuhn-Tucker conditions, or None if the design is infeasible or its
        values are not finite.
        """
        if self.broken or not self.at.is_finite or not math.isfinite(self.values.objective):
            return None
        at, hint = self.at, self._hint
        fitting = hint * at.row_scales if hint is not None and len(hint) == at.limits else None
        return optimality(at, fitting, self.objective_tolerance)

    @property
    def is_stationary(self) -> bool:
        return self.optimality is not None and self.optimality.passed

    @cached_property
    def multipliers(self) -> np.ndarray:
        """One for each constraint, at a design that has an `optimality`."""
        assert self.optimality is not None
        owners = self.at.assembly.owners
        return np.bincount(owners, self.optimality.multipliers[: len(owners)])

    @cached_property
    def active(self) -> list[int]:
        """The constraints that hold with no margin."""
        values = self.values
        sizes = np.where(values.is_plain & (values.limits == 0), self._terms, values.sizes)
        touching = np.abs(values.margins) <= 1e-6 * sizes + 2 * self._blur
        if self.optimality is not None:
            slack = np.abs(self.at.rows[: len(touching)])
            worth = np.abs(self.multipliers) * sizes
            touching |= (worth > 100 * self.optimality.allowed) & (slack < math.inf)
        return np.flatnonzero(touching).tolist()

    @cached_property
    def reports(self) -> dict[Source, Report]:
        assert self.is_complete
        return {x: self.state.implicit(x).report(self.state) for x in self.model.sources}

    @cached_property
    def checks(self) -> list[Check]:
        own = [check for report in self.reports.values() for check in report.checks]
        return [*self._ranges(), *own, self._feasibility(), *self._optimum()]

    @property
    def is_admissible(self) -> bool:
        """Whether the design is allowed and its objective can be trusted, optimal or not."""
        checks = [check for check in self.checks if check.name != _CONDITIONS]
        return math.isfinite(self.values.cost) and all(check.passed for check in checks)

    @property
    def failure(self) -> Check | None:
        return next((check for check in self.checks if not check.passed), None)

    def _ranges(self) -> list[Check]:
        if not self.model.guarded:
            return []
        try:
            self.state.check_guards(self.model.guarded)
        except ModelError as error:
            if np.array_equal(self.model.lower, self.model.upper):
                raise
            remedy = "Narrow the bounds of the designs, or add a constraint."
            return [Check("valid ranges", False, f"At the design reached: {error} {remedy}")]
        return [Check("valid ranges", True, "every value of the model lies in its range")]

    def _feasibility(self) -> Check:
        name = FEASIBILITY
        if not self.broken:
            return Check(name, True, "all hold, evaluated from the model in its own units")
        texts = []
        for index in self.broken[:3]:
            row = self.model.canonical.rows[index]
            value, limit = self.values.values[index], self.values.limits[index]
            reached = f"the best value reached is {value:.7g}, against {limit:.7g}"
            is_defined = not math.isnan(self.values.margins[index])
            outcome = reached if is_defined else "it is not a number there"
            texts.append(f"The constraint '{row.constraint}' is not met: {outcome}.")
        if len(self.broken) > 3:
            texts.append(f"{len(self.broken) - 3} more are not met.")
        worst = self.model.canonical.rows[self.broken[0]].margin
        if cause := why_undefined([worst], {}, self.state):
            texts.append(cause)
        return Check(name, False, " ".join(texts))

    def _why_inexact(self) -> str | None:
        """The message of a linear system that is ill-conditioned at this design and the medians."""
        for node in self.model.nodes:
            if isinstance(node, Apply) and isinstance(operation := node.operation, VectorOperation):
                with np.errstate(all="ignore"):
                    cause = operation.why_inexact(
                        *evaluate(node.operands, self.model.medians, self.state)
                    )
                if cause:
                    return cause
        return None

    def _optimum(self) -> list[Check]:
        found, name = self.optimality, _CONDITIONS
        if self.broken:
            return []
        if found is None:
            cause = why_undefined(self.model.roots, {}, self.state) or (
                "Keep the designs away from a root, logarithm or division at zero by their bounds."
            )
            detail = f"The objective or a derivative is not finite at the design reached. {cause}"
            return [Check(name, False, detail)]
        unit = abs(self.values.objective) if self.model.canonical.is_logarithmic else 1.0
        if not found.passed:
            cause = self._why_inexact() or (
                "Look for a kink or a jump there, give every design bounds, or try another start."
            )
            detail = (
                f"The design reached is not an optimum: the objective may still improve by "
                f"{found.gain * unit:.2g}. {cause}"
            )
            return [Check(name, False, detail)]
        negligible = found.allowed * unit
        detail = f"no small change of the design improves the objective by {negligible:.1g}"
        apart = abs(self.values.cost - self.at.cost)
        agrees = apart <= _AGREEMENT * found.allowed or unit < _UNDERFLOW
        comparison = f"the model and the solved program differ by {apart * unit:.1g}"
        if not agrees:
            comparison = f"The objective cannot be computed reliably here: {comparison}."
        return [Check(name, True, detail), Check("objective", agrees, comparison)]

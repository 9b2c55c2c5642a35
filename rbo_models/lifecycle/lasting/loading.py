"""How loads repeat: as Poisson shocks, once in each period, or as random processes."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...algebra import operation as op
from ...algebra.expression import ZERO, Constant, Expression, apply, as_expression, is_formula, walk
from ...algebra.graph import of_kind
from ...algebra.special import LOG_NORMAL_CDF, NORMAL_CDF, NORMAL_PDF, OWENS_T
from ...algebra.state import State
from ...algebra.variables import UVariable, time
from ...errors import ModelError
from ...numerics.beta_ranges import REMOTE_BETA
from ...numerics.floors import HESSIAN_FLOOR, NEGLIGIBLE
from ...numerics.quadrature import gauss_legendre
from ...reliability.event import Event, modes_of
from ...reliability.form.limit_state import LimitState
from ...reliability.outcrossing.motion import Motion
from ...stochastic.processes import processes_in, variables_in
from ...stochastic.variable import RandomVariable
from ..timegrid.clock import at_age, varies

_PANELS = np.array([0.0, 0.3, 0.55, 0.75, 0.88, 0.96, 1.0])
"""On the axis sqrt(age / last age). An ageing structure fails mostly near the last age."""
_SINGLE_PERIODS = 24  # so many of the last loads are summed one by one

_MOST_PERIODS = 1000  # more than any number of ages at which g is looked at

Interpolation = Callable[[np.ndarray], np.ndarray]
"""From ages to conditional indices, with a row for each structure."""


class AgeSpan(NamedTuple):
    """The ages from zero to the `last`, with each panel cut into `fineness` parts."""

    last: float
    fineness: int

    def rule(self) -> tuple[np.ndarray, np.ndarray]:
        """The ages and the weights of a quadrature."""
        nodes, weights = gauss_legendre(4)
        places = np.arange((len(_PANELS) - 1) * self.fineness + 1) / self.fineness
        edges = np.interp(places, np.arange(len(_PANELS)), _PANELS)
        widths = np.diff(edges)[:, None]
        roots = (edges[:-1, None] + widths * nodes).ravel()
        return self.last * roots**2, 2 * self.last * roots * (widths * weights).ravel()


class Loading(ABC):
    """The repetition of the `loads`, which are coordinates of standard normal space.

    Formulas count `time` from the age `first`, at which the first load can come.
    """

    first: Expression = ZERO
    has_shocks = True
    """Whether the modes meet each load together, so that their union counts."""

    def __init__(self, loads: Sequence[UVariable]) -> None:
        self.loads = tuple(loads)

    @property
    @abstractmethod
    def count(self) -> Expression:
        """About how many independent loads a structure has met, given that it has met one."""

    @property
    def log_unloaded(self) -> Expression | None:
        """The logarithm of the probability that it has met none, unless that is zero."""
        return None

    def load_ages(self, state: State, last: float) -> np.ndarray:
        """The ages of all loads up to `last`, if those are fixed."""
        return np.empty(0)

    @abstractmethod
    def expressions(self) -> list[Expression]: ...

    @abstractmethod
    def hazard(
        self,
        state: State,
        span: AgeSpan,
        indices: Interpolation,
        mode: LimitState,
        alpha: np.ndarray,
    ) -> np.ndarray:
        """The negative logarithm of each structure's probability of surviving the span.

        `alpha` is the direction of the loads in which the mode fails.
        """


class PoissonShocks(Loading):
    def __init__(self, loads: Sequence[UVariable], rate: Expression) -> None:
        super().__init__(loads)
        self.rate = rate + NEGLIGIBLE  # so that a load can come, even at a rate of zero
        self._mean = _integral(self.rate) + HESSIAN_FLOOR

    @property
    def count(self) -> Expression:
        return -self._mean / apply(op.EXPM1, -self._mean)

    @property
    def log_unloaded(self) -> Expression:
        return -self._mean

    def expressions(self) -> list[Expression]:
        return [self.rate]

    def hazard(
        self,
        state: State,
        span: AgeSpan,
        indices: Interpolation,
        mode: LimitState,
        alpha: np.ndarray,
    ) -> np.ndarray:
        ages, weights = span.rule()
        weights = weights * state.value(self.rate, {time: ages})
        return _weighted(NORMAL_CDF.numeric(-indices(ages)), weights)


class PeriodicLoads(Loading):
    """One load at the end of each `period`."""

    def __init__(self, loads: Sequence[UVariable], period: Expression) -> None:
        super().__init__(loads)
        self.period = self.first = period

    @property
    def count(self) -> Expression:
        return 1 + time / self.period

    def expressions(self) -> list[Expression]:
        return [self.period]

    def load_ages(self, state: State, last: float) -> np.ndarray:
        period = float(state.value(self.period))
        before = np.arange(min(math.ceil(last / period * (1 - 1e-9)), _MOST_PERIODS), -1, -1)
        return np.maximum(last - period * before, 0.0)

    def hazard(
        self,
        state: State,
        span: AgeSpan,
        indices: Interpolation,
        mode: LimitState,
        alpha: np.ndarray,
    ) -> np.ndarray:
        # Between two loads, the earliest one counts in part, which keeps the value continuous.
        period, last = float(state.value(self.period)), span.last
        count, singles = 1 + last / period, _SINGLE_PERIODS * span.fineness
        before = np.arange(min(math.ceil(count), singles))
        ages, weights = np.maximum(last - period * before, 0.0), np.minimum(count - before, 1.0)
        if count > singles:
            earlier, shares = span._replace(last=(count - singles) * period).rule()
            ages = np.append(ages, np.maximum(earlier - period / 2, 0.0))
            weights = np.append(weights, shares / period)
        return _weighted(-LOG_NORMAL_CDF.numeric(indices(ages)), weights)


class LoadProcesses(Loading):
    """For given lasting variables, crossings are taken as independent events."""

    has_shocks = False

    def __init__(self, formulas: Sequence[Expression]) -> None:
        self._motion = Motion(formulas)
        super().__init__([process.variable.u_variable for process in self._motion.processes])

    @property
    def count(self) -> Expression:
        return 1 + _integral(as_expression(sum(self.expressions())))

    def expressions(self) -> list[Expression]:
        return [process.pace for process in self._motion.processes]

    def hazard(
        self,
        state: State,
        span: AgeSpan,
        indices: Interpolation,
        mode: LimitState,
        alpha: np.ndarray,
    ) -> np.ndarray:
        shares = {x: Constant(share) for x, share in zip(self.loads, alpha, strict=True)}
        motion, (ages, weights) = Motion([mode.g]), span.rule()

        def along(formula: Expression) -> np.ndarray:
            return state.value(formula, {time: ages})

        def alpha_of(u_variable: UVariable) -> Expression:
            return shares.get(u_variable, ZERO)

        index, step = np.maximum(indices(ages), -REMOTE_BETA), 1e-4 * ages
        safe, falling = (
            NORMAL_CDF.numeric(index),
            (indices(ages - step) - indices(ages + step)) / (2 * step),
        )
        speed = np.maximum(falling, 0.0)
        if motion.smooth:
            frequency = along(motion.frequency(alpha_of, motion.smooth))
            ratio = falling / frequency
            speed = frequency * NORMAL_PDF.numeric(ratio) + falling * NORMAL_CDF.numeric(ratio)
        rate = NORMAL_PDF.numeric(index) * speed
        for jump in motion.jumps:
            square = min(float(state.value(jump.share(alpha_of))) ** 2, 1.0)
            changes = 2 * OWENS_T.numeric(index, math.sqrt(square / (2 - square)))
            rate = rate + along(jump.rate) * changes
        return _weighted(rate / safe, weights) - LOG_NORMAL_CDF.numeric(indices(np.zeros(1))[:, 0])


def _weighted(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The sum over the ages. Values that do not change with age have a single column."""
    return values[:, 0] * weights.sum() if values.shape[1] == 1 else values @ weights


def _integral(rate: Expression) -> Expression:
    """The integral of a smooth rate from zero to `time`."""
    if not varies(rate):
        return rate * time
    nodes, weights = gauss_legendre(8)
    return time * sum(w * at_age(rate, x * time) for x, w in zip(nodes, weights, strict=True))


def shock_loads(name: str, event: Event, given: Any) -> list[UVariable]:
    """The coordinates of the variables that a user has given as `loads`."""
    formulas, variables = [mode.g for mode in modes_of(event)], _listed_variables(name, given)
    held = {x for mode in modes_of(event) for x in mode.u_variables}
    for variable in variables:
        if variable.u_variable not in held:
            raise ModelError(
                f"'{name}' does not hold the load '{variable.name}'. After rbo.correlated or "
                "rbo.Truncated, use the variable that they return."
            )
    loads = dict.fromkeys(variable.u_variable for variable in variables)
    for process in (x for x in processes_in(formulas) if x.variable.u_variable not in loads):
        raise ModelError(
            f"'{process.name}' is a process, so it cannot keep its value from one shock of "
            f"'{name}' to the next. List it in loads= too."
        )
    return list(loads)


def _listed_variables(name: str, given: Any) -> list[RandomVariable]:
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    variables = []
    for load in listed:
        nodes = walk([load], _is_open_formula) if isinstance(load, Expression) else []
        if not (own := of_kind(RandomVariable, nodes)):
            raise ModelError(
                f"The loads of '{name}' must be random variables, not '{load}'. Give the variables "
                "that each shock draws anew, as in loads=[traffic]."
            )
        variables += own
    if not variables:
        raise ModelError(
            f"The loads of '{name}' are empty, so no shock differs from the last. List the "
            "variables that each shock draws anew."
        )
    return variables


def _is_open_formula(node: Expression) -> bool:
    return is_formula(node) and not isinstance(node, RandomVariable)


def lasting_variables(name: str, event: Event, loads: Sequence[UVariable]) -> list[RandomVariable]:
    """The variables that are no loads. None of them may depend on a load."""
    changing = set(loads)
    variables = variables_in(mode.g for mode in modes_of(event))
    lasting = [x for x in variables if x.u_variable not in changing]
    for variable in lasting:
        for node in changing.intersection(walk([variable], is_formula)):
            raise ModelError(
                f"In '{name}', '{variable.name}' cannot keep its value, since it depends on the "
                f"load '{node.name}'. Make it a load too; or, in rbo.correlated, list the lasting "
                "variables before the loads."
            )
    return lasting


def lasting_coordinates(modes: Iterable[LimitState], loading: Loading) -> list[UVariable]:
    """The u-variables of the modes that are no loads."""
    loads = set(loading.loads)
    return list(dict.fromkeys(x for mode in modes for x in mode.u_variables if x not in loads))

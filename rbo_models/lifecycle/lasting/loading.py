"""How loads repeat: as Poisson shocks, once in each period, or as random processes."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ...algebra import operation as op
from ...algebra.expression import ZERO, Constant, Expression, apply, as_expression, is_formula, walk
from ...algebra.graph import of_kind
from ...algebra.special import LOG_NORMAL_CDF, NORMAL_CDF, NORMAL_PDF, OWENS_T
from ...algebra.state import State
from ...algebra.variables import UVariable, time
from ...errors import ModelError
from ...numerics.beta_ranges import REMOTE_BETA
from ...numerics.floors import DERIVATIVE_FLOOR
from ...numerics.quadrature import gauss_legendre
from ...reliability.event import Event, modes_of
from ...reliability.form.limit_state import LimitState
from ...reliability.outcrossing.motion import Motion
from ...stochastic.processes import variables_in
from ...stochastic.variable import RandomVariable
from ..timegrid.clock import at_age, varies

_PANELS = np.array([0.0, 0.3, 0.55, 0.75, 0.88, 0.96, 1.0])
"""On the axis sqrt(age / last age). An ageing structure fails mostly near the last age."""
_SINGLE_PERIODS = 24  # so many of the last loads are summed one by one

Interpolation = Callable[[np.ndarray], np.ndarray]
"""From ages to conditional indices, with a row for each structure."""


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

    @abstractmethod
    def expressions(self) -> list[Expression]: ...

    @abstractmethod
    def hazard(
        self, state: State, last: float, indices: Interpolation, mode: LimitState, alpha: np.ndarray
    ) -> np.ndarray:
        """The negative logarithm of each structure's probability of surviving up to `last`.

        `alpha` is the direction of the loads in which the mode fails.
        """


def _rule(last: float) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = gauss_legendre(4)
    widths = np.diff(_PANELS)[:, None]
    roots = (_PANELS[:-1, None] + widths * nodes).ravel()
    return last * roots**2, 2 * last * roots * (widths * weights).ravel()


class PoissonShocks(Loading):
    def __init__(self, loads: Sequence[UVariable], rate: Expression) -> None:
        super().__init__(loads)
        self.rate = rate
        self._mean = _integral(rate) + DERIVATIVE_FLOOR

    @property
    def count(self) -> Expression:
        return -self._mean / apply(op.EXPM1, -self._mean)

    @property
    def log_unloaded(self) -> Expression:
        return -self._mean

    def expressions(self) -> list[Expression]:
        return [self.rate]

    def hazard(
        self, state: State, last: float, indices: Interpolation, mode: LimitState, alpha: np.ndarray
    ) -> np.ndarray:
        ages, weights = _rule(last)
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

    def hazard(
        self, state: State, last: float, indices: Interpolation, mode: LimitState, alpha: np.ndarray
    ) -> np.ndarray:
        # Between two loads, the earliest one counts in part, which keeps the value continuous.
        period = float(state.value(self.period))
        count = 1 + last / period
        before = np.arange(min(math.ceil(count), _SINGLE_PERIODS))
        ages, weights = np.maximum(last - period * before, 0.0), np.minimum(count - before, 1.0)
        if count > _SINGLE_PERIODS:
            earlier, shares = _rule((count - _SINGLE_PERIODS) * period)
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
        self, state: State, last: float, indices: Interpolation, mode: LimitState, alpha: np.ndarray
    ) -> np.ndarray:
        shares = {x: Constant(share) for x, share in zip(self.loads, alpha, strict=True)}
        motion, (ages, weights) = Motion([mode.g]), _rule(last)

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
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    held = {x for mode in modes_of(event) for x in mode.u_variables}
    variables = []
    for load in listed:
        nodes = walk([load], _is_open_formula) if isinstance(load, Expression) else []
        if not (own := of_kind(RandomVariable, nodes)):
            raise ModelError(
                f"The loads of '{name}' must be random variables, not '{load}'. Give the variables "
                "that each shock draws anew, as in loads=[traffic]."
            )
        variables += own
    for variable in variables:
        if variable.u_variable not in held:
            raise ModelError(
                f"'{name}' does not hold the load '{variable.name}'. After rbo.correlated or "
                "rbo.Truncated, use the variable that they return."
            )
    if not variables:
        raise ModelError(
            f"The loads of '{name}' are empty, so no shock differs from the last. List the "
            "variables that each shock draws anew."
        )
    return list(dict.fromkeys(variable.u_variable for variable in variables))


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

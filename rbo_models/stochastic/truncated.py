"""A random variable, given that it lies between two values."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from numbers import Real

import numpy as np

from ..algebra import special
from ..algebra.annotations import positive, within
from ..algebra.expression import ONE, ZERO, Constant, Expression, Operand, apply, as_expression
from ..algebra.functions import exp, log, maximum, minimum, sqrt
from ..algebra.state import evaluate
from ..errors import ModelError
from ..numerics.beta_ranges import UNDERFLOW_BETA
from ..numerics.quadrature import gauss_hermite, gauss_legendre
from .moments import moments_by_rule, normal_rule
from .piecewise import RESOLUTION
from .variable import Marginal, RandomVariable, inside

_FARTHEST = 30.0
_MOMENT_NODES = 48


class Truncated(RandomVariable):
    """`variable`, given that it lies above `lower` and below `upper`. One of them is enough.

    It takes over the variable's name. Its `mean` and `std` are those after the truncation.
    """

    def __init__(
        self, variable: RandomVariable, lower: Operand | None = None, upper: Operand | None = None
    ) -> None:
        self.parent = _checked_parent(variable, lower, upper)
        self.is_only_positive = upper is None and isinstance(lower, Real) and lower == 0
        """Whether the truncation only keeps the variable from being negative."""
        self._lower, self._upper = _ends(variable, lower, upper)
        self._window = _window(variable, self._lower, self._upper)
        parent = variable.marginal
        given = [end for end in (self._lower, self._upper) if end is not None]
        shapes = (parent.location, parent.scale, *parent.shapes, *given)
        super().__init__(variable.name, Marginal(ZERO, ONE, shapes, None, None))
        is_fixed = all(isinstance(shape, Constant) for shape in shapes)
        if is_fixed:
            self._corners = self._inherited_corners()
        moments = self._fixed_moments() if is_fixed else self._moving_moments()
        self.marginal = Marginal(ZERO, ONE, shapes, *moments)

    def _unit(self, u: Expression, *shapes: Expression) -> Expression:
        low, high = self._window
        logit = apply(special.NORMAL_LOGIT, u)
        # The odds of the parent are (Phi(low) + Phi(high) e^logit) / (the same for -low, -high).
        below = logit + _log_cdf(high)
        if low is not None:
            below = _log_sum(_log_cdf(low), below)
        above = _log_cdf(None if low is None else -low)
        if high is not None:
            above = _log_sum(above, logit + _log_cdf(-high))
        value = self.parent.transform(apply(special.NORMAL_FROM_LOGIT, below - above))
        value = value if self._lower is None else maximum(value, self._lower)
        return value if self._upper is None else minimum(value, self._upper)

    def _standard(self, unit: Expression, *shapes: Expression) -> Expression:
        return self._from_parent(self.parent.standardize(unit))

    def _from_parent(self, u: Expression) -> Expression:
        """The own standard normal value that belongs to one of the parent's."""
        low, high = self._window
        logit = _log_between(low, u) - _log_between(u, high)
        return apply(special.NORMAL_FROM_LOGIT, logit)

    def _inherited_corners(self) -> np.ndarray:
        ends = zip(self._window, (-np.inf, np.inf), strict=True)
        low, high = (missing if end is None else float(end) for end, missing in ends)
        inside_window = np.array([u for u in self.parent._corners if low < u < high])
        (corners,) = evaluate(
            [self._from_parent(self.u_variable)], {self.u_variable: inside_window}
        )
        return corners[np.abs(corners) < UNDERFLOW_BETA]

    def _fixed_moments(self) -> Iterable[Expression | None]:
        u, weights = normal_rule(self._corners)
        moments = moments_by_rule(evaluate([self], {self.u_variable: u})[0], weights)
        return [None if moment is None else Constant(moment) for moment in moments]

    def _moving_moments(self) -> Iterable[Expression | None]:
        if self._upper is None and not self.parent.has_moments:
            return None, None
        has_gap = (np.diff(self.parent._corners) < 100 * RESOLUTION).any()
        terms = self._terms_by_panels() if has_gap else self._smooth_terms()
        mean = sum((weight * value for weight, value in terms), ZERO)
        return mean, sqrt(sum(weight * (value - mean) ** 2 for weight, value in terms))

    def _smooth_terms(self) -> list[tuple[Operand, Expression]]:
        """The weights and the values of a quadrature rule."""
        pairs = zip(*gauss_hermite(_MOMENT_NODES), strict=True)
        return [(weight, self._unit(Constant(u))) for u, weight in pairs if weight > 1e-20]

    def _terms_by_panels(self) -> list[tuple[Operand, Expression]]:
        """The same between the parent's corners, since one rule would step across its gaps."""
        low, high = self._window
        edges = [Constant(u) for u in np.union1d(self.parent._corners, np.arange(-9.0, 10.0))]
        clipped = [x if low is None else maximum(x, low) for x in edges]
        clipped = [x if high is None else minimum(x, high) for x in clipped]
        terms = []
        for start, end in itertools.pairwise(clipped):
            for node, weight in zip(*gauss_legendre(6), strict=True):
                u = start + node * (end - start)
                terms.append((weight * (end - start) * exp(-u * u / 2), self.parent.transform(u)))
        total = sum(weight for weight, _ in terms)
        return [(weight / total, value) for weight, value in terms]


def _checked_parent(variable: object, lower: object, upper: object) -> RandomVariable:
    if not isinstance(variable, RandomVariable):
        raise ModelError(
            f"Truncated needs a random variable, such as rbo.Normal(...), not '{variable}'."
        )
    if variable.standard is not variable.u_variable:
        raise ModelError(f"'{variable.name}' is correlated. Truncate it first, then correlate it.")
    if lower is None and upper is None:
        raise ModelError(f"To truncate '{variable.name}', give lower=, upper= or both.")
    return variable


def _ends(
    variable: RandomVariable, lower: Operand | None, upper: Operand | None
) -> tuple[Expression | None, Expression | None]:
    """The ends as expressions; None for one that is missing or cuts nothing off."""

    def end(value: Operand | None, side: str, open_end: float) -> Expression | None:
        if value is None or (isinstance(value, float) and value == open_end):
            return None
        return as_expression(value, f"the {side} end of '{variable.name}'")

    low, high = end(lower, "lower", -float("inf")), end(upper, "upper", float("inf"))
    if low is not None and high is not None:
        width = positive(high - low, f"upper - lower of '{variable.name}'", "Swap the two.")
        high = high if isinstance(width, Constant) else low + width
    origin = variable.marginal.location
    starts_at_origin = variable._unit_range[0] == 0 and isinstance(origin, Constant)
    if starts_at_origin and isinstance(low, Constant) and low.value <= float(origin):
        low = None
    return low, high


def _window(
    variable: RandomVariable, lower: Expression | None, upper: Expression | None
) -> tuple[Expression | None, Expression | None]:
    """The ends in the parent's standard normal space."""

    def place(end: Expression | None, side: int) -> Expression | None:
        if end is None:
            return None
        what = f"the reliability index of the range that '{variable.name}' is truncated to"
        remedy = "The variable practically never lies there: check the ends and their units."
        return side * within(side * variable.standardize(end), what, remedy, high=_FARTHEST)

    return place(lower, 1), place(upper, -1)


def _log_cdf(u: Expression | None) -> Expression:
    return ZERO if u is None else apply(special.LOG_NORMAL_CDF, u)


def _log_sum(first: Expression, second: Expression) -> Expression:
    return first + apply(special.SOFTPLUS, second - first)


def _log_between(low: Expression | None, high: Expression | None) -> Expression:
    """log(Phi(high) - Phi(low)), as log(Phi(high) Phi(-low) - Phi(low) Phi(-high))."""
    outer = _log_cdf(high) + _log_cdf(None if low is None else -low)
    if low is None or high is None:
        return outer
    inner = _log_cdf(low) + _log_cdf(-high)
    return outer + log(inside(1 - exp(minimum(inner - outer, 0.0))))

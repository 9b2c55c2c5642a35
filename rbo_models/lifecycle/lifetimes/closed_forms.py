"""Lifetimes with a formula: table 1 of Streicher & Rackwitz, Weibull's law and the lognormal."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

from ...algebra import operation as op
from ...algebra.annotations import non_negative, positive, within
from ...algebra.expression import ZERO, Expression, Operand, apply, is_formula, walk
from ...algebra.functions import exp, log, maximum, minimum, sqrt
from ...algebra.special import LOG_NORMAL_CDF, SOFTPLUS
from ...algebra.variables import BoundVariable, UVariable, time
from ...errors import ModelError
from ...numerics.floors import HESSIAN_FLOOR, RATE_FLOOR
from ...stochastic.bounded_below import Lognormal
from ...stochastic.gamma_beta import Gamma
from ...stochastic.operations import LOG_GAMMA
from ...stochastic.variable import RandomVariable
from ..timegrid.clock import steady
from .law import Law, log_age, log_of_rest

_ROUNDING = 3e-7


class _LaplaceRate(BoundVariable):
    name = "rate"

    def __reduce__(self) -> str:
        return "RATE"


RATE = _LaplaceRate()


@dataclass(frozen=True, eq=False)
class ClosedForm:
    """A law and its closed forms. `laplace` is a formula of `RATE`.

    `recipe` names the family and gives its parameters, for a simulation.
    """

    law: Law
    recipe: tuple[Any, ...]
    mean: Expression | None = None
    variance: Expression | None = None
    laplace: Expression | None = None


def _positive(value: Operand, what: str, name: str) -> Expression:
    return positive(steady(value, f"the {what} of '{name}'"), f"the {what} of '{name}'")


def _log_cdf(x: Expression) -> Expression:
    return apply(LOG_NORMAL_CDF, x)


def _log_mills(x: Expression) -> Expression:
    """log(Phi(-x)) + x^2 / 2, by its asymptotic series where the two terms would cancel."""

    def series(y: Any) -> Expression:
        return log((1 - (1 - (3 - 15 / y**2) / y**2) / y**2) / y)

    near = minimum(x, 30.0)
    return _log_cdf(-near) + near**2 / 2 + series(maximum(x, 30.0)) - series(30.0)


def fixed(name: str, age: Operand) -> ClosedForm:
    end = _positive(age, "age", name)
    return ClosedForm(Law(ZERO, ZERO, ZERO, end=end), ("fixed", end), end, ZERO, exp(-RATE * end))


def at_once(name: str, probability: Operand) -> ClosedForm:
    what = f"the probability of '{name}'"
    chance = within(steady(probability, what), what, low=0, high=1, closed=True)
    law = Law(log_of_rest(chance), ZERO, ZERO, may_fail_at_once=True, at_once=chance)
    return ClosedForm(law, ("at_once", chance), laplace=chance)


def exponential(name: str, rate: Operand) -> ClosedForm:
    what = f"the failure rate of '{name}'"
    hazard = non_negative(steady(rate, what), what)
    mean = 1 / (hazard + RATE_FLOOR)
    return ClosedForm(
        Law.steady(hazard), ("exponential", hazard), mean, mean**2, hazard / (hazard + RATE)
    )


def uniform(name: str, lower: Operand, upper: Operand) -> ClosedForm:
    what = f"the lower end of '{name}'"
    first = non_negative(steady(lower, what), what)
    width = _positive(upper - first, "upper less the lower end", name)
    # The best age of replacement is often the lower end itself, so that corner is rounded.
    rounding = _ROUNDING * (first + 1e-9 * width)
    share = rounding * apply(SOFTPLUS, (time - first) / rounding) / width
    law = Law.smooth(log_of_rest(share), width, corners=(first, first + width))
    spread = RATE * width + HESSIAN_FLOOR
    laplace = -exp(-RATE * first) * apply(op.EXPM1, -spread) / spread
    return ClosedForm(
        law, ("uniform", first, first + width), first + width / 2, width**2 / 12, laplace
    )


def weibull(name: str, scale: Operand, shape: Operand) -> ClosedForm:
    size, power = _positive(scale, "scale", name), _positive(shape, "shape", name)
    log_hazard = minimum(power * log_age(size), 200.0)
    law = Law(-exp(log_hazard), power / size * exp(minimum((power - 1) * log_age(size), 200.0)))
    first, second = (apply(LOG_GAMMA, 1 + order / power) for order in (1, 2))
    mean = size * exp(first)
    return ClosedForm(
        law, ("weibull", size, power), mean, mean**2 * apply(op.EXPM1, second - 2 * first)
    )


def rayleigh(name: str, scale: Operand) -> ClosedForm:
    known = weibull(name, scale, 2.0)
    half = RATE * known.recipe[1] / math.sqrt(2)
    return replace(known, laplace=1 - math.sqrt(2 * math.pi) * half * exp(_log_mills(half)))


def gamma(name: str, shape: Operand, rate: Operand) -> ClosedForm:
    order, decay = _positive(shape, "shape", name), _positive(rate, "rate", name)
    scale = 1 / decay
    law = _law_of(Gamma.from_parameters(name, shape=order, scale=scale))
    laplace = exp(-order * apply(op.LOG1P, RATE * scale))
    return ClosedForm(law, ("gamma", order, decay), order * scale, order * scale**2, laplace)


def lognormal(name: str, mean: Operand, std: Operand) -> ClosedForm:
    centre, spread = _positive(mean, "mean", name), _positive(std, "standard deviation", name)
    law = _law_of(Lognormal(name, mean=centre, std=spread))
    return ClosedForm(law, ("lognormal", centre, spread), centre, spread**2)


def normal(name: str, mean: Operand, std: Operand) -> ClosedForm:
    centre, spread = _positive(mean, "mean", name), _positive(std, "standard deviation", name)
    ratio = centre / spread
    law = Law.smooth(_log_cdf((centre - time) / spread) - _log_cdf(ratio), spread)
    shift = exp(-(ratio**2) / 2 - _log_cdf(ratio)) / math.sqrt(2 * math.pi)
    laplace = exp(_log_mills(RATE * spread - ratio) - _log_mills(-ratio))
    variance = spread**2 * (1 - shift * (shift + ratio))
    return ClosedForm(law, ("normal", centre, spread), centre + spread * shift, variance, laplace)


def inverse_normal(name: str, mean: Operand, std: Operand) -> ClosedForm:
    centre, spread = _positive(mean, "mean", name), _positive(std, "standard deviation", name)
    shape = (centre / spread) ** 2
    root = sqrt(maximum(time / centre, 1e-12))
    near, far = (sqrt(shape) * (root + sign / root) for sign in (-1, 1))
    mirrored = exp(minimum(_log_mills(far) - _log_mills(near), -1e-12))
    law = Law.smooth(_log_cdf(-near) + apply(op.LOG1P, -mirrored), spread)
    laplace = exp(-2 * RATE * centre / (1 + sqrt(1 + 2 * RATE * centre / shape)))
    return ClosedForm(law, ("inverse_normal", centre, spread), centre, spread**2, laplace)


def of_variable(variable: RandomVariable) -> ClosedForm:
    if not isinstance(variable, RandomVariable):
        raise ModelError(
            f"Lifetime.of needs a random variable, such as rbo.Weibull, not {variable!r}."
        )
    standard = variable.standardize(steady(variable.transform(0.0), "the law of a lifetime"))
    if any(isinstance(node, UVariable) for node in walk([standard], is_formula)):
        raise ModelError(
            f"The lifetime '{variable.name}' is conditional on another random variable. Write "
            f"it as rbo.Ageing(rbo.LimitState(name, {variable.name} - rbo.time))."
        )
    # The density may jump near the ends of the range, so these ages count as corners.
    corners = (variable.transform(-7.0), variable.transform(7.0))
    law = replace(_law_of(variable), may_fail_at_once=True, corners=corners)
    return ClosedForm(law, ("variable", variable))


def _law_of(variable: RandomVariable) -> Law:
    typical = variable.transform(1.0) - variable.transform(-1.0)
    return Law.smooth(_log_cdf(-variable.standardize(time)), typical)

"""The interface of all times to failure."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ...algebra import operation as op
from ...algebra.annotations import non_negative
from ...algebra.entry import Entry
from ...algebra.expression import (
    ONE,
    ZERO,
    Alias,
    Expression,
    Operand,
    apply,
    as_expression,
    as_name,
)
from ...algebra.functions import exp, log, maximum, minimum
from ...algebra.special import NORMAL_FROM_LOGIT
from ...algebra.state import State
from ...algebra.substitute import substitute
from ...algebra.variables import construction_date, time
from ...errors import ModelError
from ...numerics.floors import NEGLIGIBLE, TINY
from ...reliability.event import Event, Losses
from ...reliability.evidence import Evidence
from ...reliability.form.limit_state import LimitState
from ...reliability.form.measures import FailureProbability, ReliabilityIndex
from ...stochastic.variable import RandomVariable
from ..renewal_equation.peak import PeakAge, RenewalCurves
from ..renewal_equation.renewals import Amount, Renewals
from ..timegrid.along import values_along
from ..timegrid.clock import at_age, built_at, has_calendar, has_reached, steady, varies
from ..timegrid.integrals import Integrals
from ..timegrid.pieces import Span
from ..timegrid.terms import ALL_AGES, AgeRange, IntegralTerm, Moment
from . import closed_forms
from .by_rate import law_of_rate
from .closed_forms import RATE, ClosedForm
from .input_errors import NEVER_FAILS, refuse_index
from .law import Law, survival_until

_CERTAIN = 700.0  # the negative logarithm of a probability that counts as zero


_WRITTEN = {
    "fixed": ("fixed", "age"),
    "at_once": ("at_once", "probability"),
    "exponential": ("exponential", "rate"),
    "uniform": ("uniform", "lower", "upper"),
    "weibull": ("weibull", "scale", "shape"),
    "gamma": ("gamma", "shape", "rate"),
    "normal": ("normal", "mean", "std"),
    "lognormal": ("lognormal", "mean", "std"),
    "inverse_normal": ("inverse_normal", "mean", "std"),
    "variable": ("of", "variable"),
    "rate": ("from_rate", "rate"),
}


class Lifetime:
    """The random age at which a structure fails. Everything it gives is an expression.

    Make one by the constructors below, or as `Ageing` or `Shocks`. The parameters of a law may
    be expressions of designs and parameters.
    """

    closed_form: ClosedForm | None = None
    recipe: tuple[Any, ...] = ("law",)
    """How a simulation draws it: the name of a family, and its parameters."""
    has_own_points = False
    """Whether `log_survival` at a single age is more accurate than the law."""

    def __init__(self, name: str) -> None:
        if type(self) is Lifetime:
            raise ModelError(
                "Make a lifetime by its law, as in rbo.Lifetime.weibull(scale=40, shape=3), or "
                "from a limit state, as in rbo.Ageing(limit_state)."
            )
        self.name = as_name(name, "lifetime")

    @staticmethod
    def fixed(age: Operand, *, name: str = "lifetime") -> Lifetime:
        """It ends at a known age."""
        return ClosedFormLifetime(name, closed_forms.fixed(name, age))

    @staticmethod
    def at_once(probability: Operand, *, name: str = "lifetime") -> Lifetime:
        """It fails on completion with a `probability`, or never."""
        return ClosedFormLifetime(name, closed_forms.at_once(name, probability))

    @staticmethod
    def uniform(*, lower: Operand, upper: Operand, name: str = "lifetime") -> Lifetime:
        """Any age between `lower` and `upper` is as likely."""
        return ClosedFormLifetime(name, closed_forms.uniform(name, lower, upper))

    @staticmethod
    def exponential(*, rate: Operand, name: str = "lifetime") -> Lifetime:
        """F(t) = 1 - exp(-rate t)."""
        return ClosedFormLifetime(name, closed_forms.exponential(name, rate))

    @staticmethod
    def gamma(*, shape: Operand, rate: Operand, name: str = "lifetime") -> Lifetime:
        """The density is proportional to t^(shape - 1) exp(-rate t)."""
        return ClosedFormLifetime(name, closed_forms.gamma(name, shape, rate))

    @staticmethod
    def rayleigh(*, scale: Operand, name: str = "lifetime") -> Lifetime:
        """F(t) = 1 - exp(-(t / scale)^2)."""
        return ClosedFormLifetime(name, closed_forms.rayleigh(name, scale))

    @staticmethod
    def weibull(*, scale: Operand, shape: Operand, name: str = "lifetime") -> Lifetime:
        """F(t) = 1 - exp(-(t / scale)^shape)."""
        return ClosedFormLifetime(name, closed_forms.weibull(name, scale, shape))

    @staticmethod
    def normal(*, mean: Operand, std: Operand, name: str = "lifetime") -> Lifetime:
        """A normal law, cut off at age zero. `mean` and `std` are those before the cut."""
        return ClosedFormLifetime(name, closed_forms.normal(name, mean, std))

    @staticmethod
    def inverse_normal(*, mean: Operand, std: Operand, name: str = "lifetime") -> Lifetime:
        """The time that damage, which grows as a Wiener process, takes to reach a level."""
        return ClosedFormLifetime(name, closed_forms.inverse_normal(name, mean, std))

    @staticmethod
    def lognormal(*, mean: Operand, std: Operand, name: str = "lifetime") -> Lifetime:
        """A lognormal law, by the `mean` and the `std` of the lifetime itself."""
        return ClosedFormLifetime(name, closed_forms.lognormal(name, mean, std))

    @staticmethod
    def of(variable: RandomVariable) -> Lifetime:
        """The law of any random variable. A negative value is a failure at age zero."""
        closed_form = closed_forms.of_variable(variable)
        return ClosedFormLifetime(variable.name, closed_form)

    @staticmethod
    def from_rate(rate: Operand, *, name: str = "lifetime") -> Lifetime:
        """By its hazard rate: a formula of `time`, and of limit states that hold `time`."""
        formula = as_expression(rate, f"the failure rate of '{name}'")
        refuse_index(formula, "a failure rate")
        if varies(formula):
            return _ByRate(name, formula)
        return Lifetime.exponential(rate=formula, name=name)

    def _law(self, age_range: AgeRange) -> Law:
        """The distribution, which is the one method that a new kind of lifetime must write.

        Only a law that is tabulated needs the `age_range`, to know where it must be accurate.
        """
        raise NotImplementedError

    @cached_property
    def _laws(self) -> dict[AgeRange, Law]:
        return {}

    def law(self, age_range: AgeRange = ALL_AGES) -> Law:
        """The formulas of the distribution, which are made once for each range of ages."""
        if age_range not in self._laws:
            self._laws.setdefault(age_range, self._law(age_range))
        return self._laws[age_range]

    @property
    def hazard(self) -> Expression | None:
        """The failure rate, if the lifetime is exponential."""
        law = self.law()
        return None if law.may_fail_at_once or law.end is not None else law.hazard

    def log_survival(self, age: Operand) -> Expression:
        """The logarithm of the probability of outliving `age`."""
        law, when = self.law(), self._age(age)
        value = at_age(law.log_survival, when)
        return value if law.end is None else value - _CERTAIN * has_reached(when, law.end)

    def cdf(self, age: Operand) -> Expression:
        """The probability of failure at or before `age`."""
        probability = -apply(op.EXPM1, self.log_survival(age))
        return FailureProbability(probability, f"{self.name}.cdf({age})", self.name)

    def beta(self, age: Operand) -> Expression:
        """The reliability index that belongs to `cdf`."""
        hazard = minimum(maximum(-self.log_survival(age), TINY), _CERTAIN)
        logit = -hazard - log(-apply(op.EXPM1, -hazard))
        return ReliabilityIndex(
            apply(NORMAL_FROM_LOGIT, logit), f"{self.name}.beta({age})", self.name
        )

    def hazard_rate(self, age: Operand) -> Expression:
        """The rate of failure at `age`, given survival until then."""
        rate = at_age(self.law().rate, self._age(age))
        return Alias(rate, f"{self.name}.hazard_rate({age})", log_scaled=True)

    def density(self, age: Operand) -> Expression:
        """The derivative of `cdf`, without its jumps."""
        return FailureDensity(
            self._density(age),
            at_age(self.law().cdf, self._age(age)),
            f"{self.name}.density({age})",
        )

    def after(self, age: Operand) -> Lifetime:
        """What is left of the life of a structure that has outlived `age`."""
        return _Remaining(self, self._age(steady(age, f"the age of '{self.name}'")))

    def given(self, *evidence: Any) -> Lifetime:
        """The life of a structure of which the `evidence` is known, as in `LimitState.given`.

        A structure that replaces it is new, and nothing is known of that one.
        """
        family, *arguments = self.recipe
        if family != "variable":
            raise ModelError(
                f"'{self.name}' has no lasting random variables that evidence could bear on. Make "
                "the lifetime from a limit state or a random variable, or state survival up to an "
                "age with .after(age)."
            )
        from .ageing import Ageing

        return Ageing(LimitState(self.name, arguments[0] - time)).given(*evidence)

    @property
    def evidence(self) -> Evidence | None:
        """What is known of this structure."""
        return None

    @property
    def prior(self) -> Lifetime:
        """The same lifetime without evidence."""
        return self

    @property
    def renewed(self) -> Lifetime:
        """The life of a structure that replaces this one."""
        return self.prior

    def with_sampling(self, correct: Callable[[Event], Event]) -> Lifetime:
        """The same lifetime with each first-order event corrected, for a simulation."""
        return self

    def mean_loss(self, losses: Losses) -> Expression:
        """The mean loss of a failure, from a loss for each mode. It may depend on the age."""
        raise ModelError(
            f"'{self.name}' has no modes, so it cannot have a loss for each mode. Give one loss."
        )

    @cached_property
    def mean(self) -> Expression:
        """The mean life. It is infinite if the structure may never fail."""
        if self.closed_form and self.closed_form.mean is not None:
            return Alias(self.closed_form.mean, f"{self.name}.mean")
        return Alias(self._service(ZERO, "mean", None), f"{self.name}.mean")

    @cached_property
    def variance(self) -> Expression:
        """The variance of the life."""
        if self.closed_form and self.closed_form.variance is not None:
            return self.closed_form.variance
        alive = exp(self.law().log_survival)
        first, second = self._integrals(
            "variance", [IntegralTerm(alive, time), IntegralTerm(alive, time**2)]
        )
        return Alias(second - first**2, f"{self.name}.variance")

    @cached_property
    def failure_rate(self) -> Expression:
        """Failures per unit of time in the long run, if each is followed by a renewal: 1 / mean."""
        rate = self.hazard
        self._refuse_calendar()
        return Alias(
            1 / self.renewed._finite_mean if rate is None else rate,
            f"{self.name}.failure_rate",
            log_scaled=True,
        )

    def laplace(self, rate: Operand) -> Expression:
        """The mean of exp(-rate T): the present value of one unit that is paid at the failure."""
        what = "the rate of a Laplace transform"
        discount = non_negative(steady(rate, what), what)
        if self.closed_form and self.closed_form.laplace is not None:
            return substitute(self.closed_form.laplace, {RATE: discount})
        law = self.law()
        if law.transform is not None:
            return law.transform.at(discount)[0]
        discount_factor = exp(-discount * time)
        terms = [IntegralTerm(discount_factor, law.cdf), IntegralTerm(law.cdf, Moment.START)]
        terms += [IntegralTerm(discount_factor * exp(law.log_survival), Moment.END)] * (
            law.end is not None
        )
        first, *others = self._integrals("laplace", terms)
        return Alias(sum(others, first), f"{self.name}.laplace({rate})", log_scaled=True)

    def service(self, rate: Expression) -> Expression:
        """The present value of a payment of one unit per unit of time, which lasts until the
        failure.
        """
        return self._service(rate, "service", NEVER_FAILS)

    def renewal_function(self, until: Operand) -> Expression:
        """H(t): the mean number of failures `until` a time, if each is followed by a renewal."""
        horizon, name = self._horizon(until), f"{self.name}.renewal_function({until})"
        if self.hazard is not None:
            return Alias(self.hazard * horizon, name, log_scaled=True)
        ends = self._ends()
        return Alias(Renewals(name, ends, [ends], horizon).entries()[0], name, log_scaled=True)

    def renewal_density(self, at: Operand) -> Expression:
        """h(t): the rate of failures `at` a time, if each is followed by a renewal."""
        horizon, name = self._horizon(at), f"{self.name}.renewal_density({at})"
        if self.hazard is not None:
            return Alias(self.hazard, name, log_scaled=True)
        (overlap,) = Renewals(name, self._ends(), [], horizon + NEGLIGIBLE).entries()
        first, stands = self.law(), exp(self.renewed.law().log_stands)
        at_once = -apply(op.EXPM1, first.log_stands) / stands
        rate = self._density(horizon) + at_once * self.renewed._density(horizon) + overlap
        return Alias(rate / stands, name, log_scaled=True)

    @cached_property
    def peak_failure_rate(self) -> Expression:
        """The highest value that the renewal density reaches."""
        name = f"{self.name}.peak_failure_rate"
        if self.hazard is not None:
            return Alias(self.hazard, name, log_scaled=True)
        law = self.law()
        mean = self.renewed._finite_mean
        peak = PeakAge(name, self._curve_formulas(), mean, law.corners)
        return Alias(
            maximum(self.renewal_density(Entry(peak)) * mean, 1) / mean, name, log_scaled=True
        )

    def curves(
        self, ages: Any, design: Any = None, *, renewals: bool = True
    ) -> dict[str, np.ndarray]:
        """Arrays over `ages` for a picture, at a result or at a design (name to value).

        They are "beta", "cdf", "density" and "hazard_rate"; and, with `renewals`,
        "renewal_function" and "renewal_density".
        """
        try:
            ages = np.asarray(ages, dtype=float)
        except (TypeError, ValueError):
            ages = np.empty(0)
        if ages.ndim != 1 or not len(ages) or not np.all((ages >= 0) & (ages < np.inf)):
            raise ModelError(
                f"The curves of '{self.name}' need a list of finite ages, none of them negative."
            )
        names = ["beta", "cdf", "density", "hazard_rate"]
        formulas = [self.beta(time), self.cdf(time), self.density(time), self.hazard_rate(time)]
        state = state_for([*formulas, *self._curve_formulas()], design)
        curves = dict(zip(names, values_along(state, formulas, ages), strict=True))
        if renewals:
            self._ends()  # refuses a law that has no renewal density
            found = RenewalCurves(state, self._curve_formulas(), ages.max() or 1.0, 2**14)
            curves["renewal_function"], curves["renewal_density"] = found.at(ages)
        return curves

    @cached_property
    def _finite_mean(self) -> Expression:
        if self.closed_form and self.closed_form.mean is not None:
            return self.closed_form.mean
        return self._service(ZERO, "mean", NEVER_FAILS)

    def _service(self, rate: Expression, what: str, if_endless: str | None) -> Expression:
        law = self.law()
        if law.transform is not None:
            return law.transform.at(rate)[1]
        term = IntegralTerm(exp(law.log_survival - rate * time), time)
        return self._integrals(what, [term], if_endless)[0]

    def _integrals(
        self, what: str, terms: list[IntegralTerm], if_endless: str | None = NEVER_FAILS
    ) -> list[Expression]:
        law = self.law()
        if law.is_stepped:
            raise ModelError(
                f"The .{what} of '{self.name}' is not available, since it meets its loads at fixed "
                "times. Give the shocks a rate."
            )
        span = Span(exp(law.log_survival), law.corners, law.end)
        return Integrals(f"{self.name}.{what}", terms, span, if_endless).entries()

    def _ends(self) -> Amount:
        law = self.law()
        if law.end is not None or law.is_stepped:
            raise ModelError(
                f"'{self.name}' ends at fixed ages, so its renewals have no density. Give it a "
                "law with some scatter."
            )
        self._refuse_calendar()
        terms = {
            x: [IntegralTerm(ONE, cdf := x.law().cdf), IntegralTerm(cdf, Moment.START)]
            for x in (self, self.renewed)
        }
        return Amount(terms[self], terms[self.renewed])

    def _refuse_calendar(self) -> None:
        if has_calendar(self.law().expressions()):
            raise ModelError(
                f"'{self.name}' depends on rbo.calendar_time, so its renewals differ from one "
                "another. Put it in an rbo.LifeCycle with a service_life, and read "
                ".mean_failure_rate there."
            )

    def _density(self, age: Operand) -> Expression:
        return self.hazard_rate(age) * exp(self.log_survival(age))

    def _curve_formulas(self) -> list[Expression]:
        """The distribution and the density of this life, and then those of each later one."""
        return [y for x in (self, self.renewed) for y in (x.law().cdf, x._density(time))]

    def _age(self, age: Operand) -> Expression:
        return non_negative(age, f"an age of '{self.name}'")

    def _horizon(self, value: Operand) -> Expression:
        return self._age(steady(value, f"the time of the renewals of '{self.name}'"))

    def __repr__(self) -> str:
        family, *given = self.recipe
        if family == "after":
            return f"{given[0]!r}.after({given[1]})"
        if family not in _WRITTEN:
            return f"{type(self).__name__}({self.name!r})"
        maker, *labels = _WRITTEN[family]
        arguments = [f"{label}={value}" for label, value in zip(labels, given, strict=True)]
        return f"Lifetime.{maker}({', '.join(arguments)})"


class FailureDensity(Alias):
    """The density at an age, at which the structure has `failed` with some probability."""

    def __init__(self, value: Expression, failed: Expression, name: str) -> None:
        super().__init__(value, name)
        self.failed = failed


class ClosedFormLifetime(Lifetime):
    closed_form: ClosedForm

    def __init__(self, name: str, closed_form: ClosedForm) -> None:
        super().__init__(name)
        self.closed_form, self.recipe = closed_form, closed_form.recipe

    def _law(self, age_range: AgeRange) -> Law:
        return self.closed_form.law


class _ByRate(Lifetime):
    def __init__(self, name: str, rate: Expression) -> None:
        super().__init__(name)
        self._rate, self.recipe = rate, ("rate", rate)
        self.law()  # refuses a rate that cannot be followed

    def _law(self, age_range: AgeRange) -> Law:
        return law_of_rate(self.name, self._rate, age_range)


class _Remaining(Lifetime):
    def __init__(self, whole: Lifetime, age: Expression) -> None:
        super().__init__(whole.name)
        self.whole, self.age, self.recipe = whole, age, ("after", whole, age)

    @property
    def renewed(self) -> Lifetime:
        return self.whole.renewed

    def given(self, *evidence: Any) -> Lifetime:
        return _Remaining(self.whole.given(*evidence), self.age)

    @property
    def evidence(self) -> Evidence | None:
        return self.whole.evidence

    @cached_property
    def prior(self) -> Lifetime:
        return _Remaining(self.whole.prior, self.age) if self.evidence else self

    def with_sampling(self, correct: Callable[[Event], Event]) -> Lifetime:
        whole = self.whole.with_sampling(correct)
        return self if whole is self.whole else _Remaining(whole, self.age)

    def log_survival(self, age: Operand) -> Expression:
        when, whole = self._age(age), self.whole
        if not whole.has_own_points or varies(when):
            return super().log_survival(age)
        spent = whole.log_survival(self.age)
        value = whole.log_survival(self.age + when) - survival_until(spent, self.name)
        return built_at(value, [value], construction_date - self.age)

    def _law(self, age_range: AgeRange) -> Law:
        horizon = None if age_range.horizon is None else self.age + age_range.horizon
        survived = self.age if age_range.survived is None else self.age + age_range.survived
        return self.whole.law(AgeRange(horizon, survived, age_range.counted)).after(
            self.age, self.name
        )


def state_for(expressions: list[Expression], design: Any) -> State:
    """The state of a result or at a design, in which the expressions can be evaluated."""
    state = State.of(expressions, design)
    state.include(expressions)
    return state

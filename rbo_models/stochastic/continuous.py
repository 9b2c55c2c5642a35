"""Any continuous distribution of SciPy, as a table of its quantiles."""

from __future__ import annotations

import warnings
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from ..algebra.expression import Constant, Expression, apply, as_name, as_number
from ..errors import ModelError
from .density import Density, table_from_cdf
from .moments import moments_by_rule, normal_rule
from .piecewise import MOST_PIECES, NotSmoothError, Piecewise
from .support import Support
from .variable import Marginal, RandomVariable


class Continuous(RandomVariable):
    """A variable with any continuous SciPy distribution, such as `scipy.stats.t(4, scale=2)`.

    A distribution of your own is a subclass of `scipy.stats.rv_continuous` with `_pdf` or `_cdf`.
    """

    def __init__(self, name: str, distribution: Any) -> None:
        unit, location, scale = _standardized(as_name(name, "random variable"), distribution)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            # The tails are probed far beyond the range that SciPy's formulas are made for.
            warnings.simplefilter("ignore")
            self._support, self._table = _tabulate(name, unit)
        self._unit_range = self._support.lower, self._support.upper
        mean, std = self._unit_moments()
        marginal = Marginal(
            Constant(location),
            Constant(scale),
            (),
            None if mean is None else Constant(location + scale * mean),
            None if std is None else Constant(scale * std),
        )
        super().__init__(name, marginal)

    def _unit(self, u: Expression, *shapes: Expression) -> Expression:
        return self._support.variable(apply(self._table.operation, u))

    def _standard(self, unit: Expression, *shapes: Expression) -> Expression:
        return apply(self._table.inverse.operation, self._support.line(unit))

    def _unit_moments(self) -> tuple[float | None, float | None]:
        u, weights = normal_rule(self._table.breaks)
        return moments_by_rule(self._support.values(self._table(u)), weights)


def _standardized(name: str, distribution: Any) -> tuple[Any, float, float]:
    """The distribution without its location and scale, which would cost digits, and those two."""
    from scipy.stats import rv_continuous

    if isinstance(distribution, rv_continuous) and not distribution.numargs:
        distribution = distribution()
    family = getattr(distribution, "dist", None)
    if isinstance(family, rv_continuous):
        names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
        given = dict(zip(names, distribution.args, strict=False)) | distribution.kwds
        values = {key: as_number(value, f"the {key} of '{name}'") for key, value in given.items()}
        location, scale = values.pop("loc", 0.0), values.pop("scale", 1.0)
        if scale <= 0:
            raise ModelError(f"The scale of '{name}' is {scale:g}, but must be above 0.")
        return family(**values), location, scale
    is_discrete = any("Discrete" in kind.__name__ for kind in type(distribution).__mro__)
    if hasattr(distribution, "icdf") and not is_discrete and not isinstance(distribution, type):
        return distribution, 0.0, 1.0
    raise ModelError(
        f"'{name}' needs a continuous SciPy distribution with its parameters filled in, such as "
        f"scipy.stats.gamma(2, scale=3); got a {type(distribution).__name__}."
    )


def _tabulate(name: str, distribution: Any) -> tuple[Support, Piecewise]:
    ends = np.array(distribution.support(), dtype=float)
    if ends.shape != (2,) or not ends[0] < ends[1]:
        raise ModelError(
            f"The distribution of '{name}' has parameters that SciPy does not accept, or arrays "
            "of them. Give one valid number for each."
        )
    quantile = distribution.icdf if hasattr(distribution, "icdf") else distribution.ppf
    try:
        quartiles = [float(quantile(p)) for p in (0.25, 0.5, 0.75)]
    except (ValueError, RuntimeError) as error:
        raise ModelError(
            f"SciPy cannot find the quartiles of '{name}' ({error}). Check that its density "
            "integrates to 1 between the ends a and b."
        ) from None
    if ends[0] <= quartiles[0] < quartiles[2] <= ends[1]:
        support = Support(float(ends[0]), float(ends[1]), quartiles[1], quartiles[2] - quartiles[0])
        low, centre, high = (float(support.line(Constant(x))) for x in quartiles)
        width = (high - low) / 2
        with suppress(NotSmoothError):
            table = _table(name, distribution, support, centre, width)
            is_narrow = np.diff(table.breaks) < 1e-9
            if not (np.diff(table(table.breaks))[is_narrow] > 1e-3 * width).any():
                return support, table
    raise ModelError(
        f"The distribution of '{name}' has no smooth quantile function: it has a gap, an atom, "
        f"noise, or too many corners for {MOST_PIECES} polynomials. Fit a smooth distribution."
    )


def _table(
    name: str, distribution: Any, support: Support, centre: float, width: float
) -> Piecewise:
    log_density, mass = support.log_density(distribution.logpdf), 1.0
    # The second try spares a density whose formula loses its digits in the far tails.
    for depth, precision in [(735.0, 1e-13), (60.0, 1e-11)] if _has_density(distribution) else []:
        with suppress(NotSmoothError):
            blur = partial(support.blur, precision=precision)
            density = Density(log_density, centre, width, blur, depth)
            if abs((mass := density.mass) - 1) < 1e-8:
                return density.table()
    if abs(mass - 1) > 1e-3:
        raise ModelError(
            f"The density of '{name}' integrates to {mass:.6g}, not to 1. Normalize it, and give "
            "the distribution its ends a and b."
        )
    return table_from_cdf(lambda y: distribution.cdf(support.values(y)), centre, width)


def _has_density(distribution: Any) -> bool:
    """Given a user's distribution function alone, SciPy makes a noisy density by differences."""
    from scipy.stats import rv_continuous

    family = type(getattr(distribution, "dist", None))
    return any(
        getattr(family, method, None) is not getattr(rv_continuous, method)
        for method in ("_pdf", "_logpdf")
    )

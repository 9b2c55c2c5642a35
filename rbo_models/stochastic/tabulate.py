"""From a SciPy distribution to the table of its quantiles, or to the reason why it has none."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from ..algebra.special import from_scipy
from ..errors import ModelError
from ..numerics.bracketing import invert
from .density import LOG_UNDERFLOW, ArrayFunction, Density, table_from_cdf
from .noise import Noise, noises
from .piecewise import NotSmoothError, Piecewise
from .scan import Scan
from .scipy_calls import ScipyCalls
from .support import Support

Table = tuple[Support, Piecewise]

_MOST_SURPLUS = 1e-3  # of mass, as from a constant that is rounded up
_MOST_NOISE = 1e-3  # the relative error of a density at which its table ends
_ATOM = "it has an atom, a single value with a probability of its own, at x = {:.6g}"


def tabulate(name: str, distribution: Any) -> Table:
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # The tails are probed far beyond the range that SciPy's formulas are made for.
        warnings.simplefilter("ignore")
        reader = _Tabulator(name, distribution)
        table = reader.table()
    if reader.total != 1:
        warnings.warn(
            f"The density of '{name}' integrates to {reader.total:.9g}, and was divided by that. "
            "A peak too narrow to find would go unnoticed beside this surplus. Write its "
            "constants with all their digits.",
            stacklevel=3,
        )
    return table


def _peaks(support: Support, log_density: ArrayFunction, modes: np.ndarray) -> np.ndarray:
    """The modes as values of y. Mass that is piled against an end has a mode in y alone."""
    peaks = support.places(modes)
    if math.isfinite(support.lower) or math.isfinite(support.upper):
        y = np.arange(-130.0, 130.0, 0.5)
        y = y[support.resolves(y)]
        rises = np.diff(np.nan_to_num(log_density(y), nan=-1e9, posinf=-1e9, neginf=-1e9)) > 0
        peaks = np.r_[peaks, y[1:-1][rises[:-1] & ~rises[1:]]]
    return peaks[support.resolves(peaks)]


class _Tabulator:
    """Makes the table of a distribution.

    It tries the density first, since that keeps its digits in both tails.
    """

    def __init__(self, name: str, distribution: Any) -> None:
        self._name, self._distribution = name, distribution
        self._calls = ScipyCalls(name, distribution)
        ends = np.array(distribution.support(), dtype=float)
        if ends.shape != (2,) or not ends[0] < ends[1]:
            raise ModelError(
                f"The distribution of '{name}' has parameters that SciPy does not accept, or "
                "arrays of them. Give one valid number for each."
            )
        self._ends = float(ends[0]), float(ends[1])
        self._has_density = self._calls.defines("_pdf", "_logpdf")
        self._has_cdf = self._calls.defines("_cdf")
        self.total = 1.0
        """The mass that is taken for the whole."""
        # What the tries so far have shown, for the message if all fail.
        self._mass: float | None = None
        self._bulk: Sequence[float] = ()
        self._cause = ""

    def table(self) -> Table:
        if not (self._has_density or self._has_cdf):
            raise ModelError(f"The distribution of '{self._name}' needs a method _pdf or _cdf.")
        is_custom = self._has_density and not self._calls.is_named_family
        if is_custom and (table := self._from_custom_density()):
            return table
        quartiles = self._quartiles()
        if self._has_density and (table := self._from_density(self._ends, quartiles)):
            return table
        if self._has_cdf and (table := self._from_cdf(quartiles)):
            return table
        raise self._refusal()

    def _from_custom_density(self) -> Table | None:
        """For a density that a user has written.

        None if its distribution function may do better.
        """
        if table := self._from_scans():
            return table
        if not self._has_cdf and self._mass in (None, 1) and (table := self._from_quadrature()):
            return table
        if not self._has_cdf or (self._mass or 0.0) > 1 + _MOST_SURPLUS:
            raise self._refusal()
        return None

    def _from_scans(self) -> Table | None:
        for scan in self._scans():
            if table := self._from_density(scan.ends(), scan.quartiles(), scan.modes):
                return table
        # Only now is a surplus taken for a rounded constant, since it may hide a mode.
        if not self._has_cdf and 1 < (mass := self._mass or 0.0) < 1 + _MOST_SURPLUS:
            self.total = mass
            return self._from_density(scan.ends(), scan.quartiles(), scan.modes)
        return None

    def _scans(self) -> Iterator[Scan]:
        """The scan, and again whenever it finds a new mode while the mass differs from 1."""
        scan = Scan(self._calls.log_pdf, *self._ends)
        for part in getattr(self._distribution, "components", ()):
            scan.add(part.icdf(np.linspace(0.01, 0.99, 25)))
        if not scan.is_empty:
            yield scan
        mass = 1.0 if self._mass is None else self._mass
        if scan.is_empty or (mass != 1 and mass < 1 + _MOST_SURPLUS):
            yield from (scan for _ in scan.refinements())
        if scan.is_empty:
            self._mass = 0.0

    def _quartiles(self) -> list[float]:
        distribution = self._distribution
        quantile = distribution.icdf if self._calls.family is None else distribution.ppf
        try:
            quartiles = [float(quantile(p)) for p in (0.25, 0.5, 0.75)]
        except (ValueError, RuntimeError, TypeError, ArithmeticError):
            quartiles = [math.nan] * 3
        if 0 <= quartiles[2] - quartiles[0] < 1e-10 and abs(quartiles[1]) < 1e-10:
            # SciPy's root finder has an absolute tolerance, so bisect on a logarithmic scale.
            cdf, targets = self._calls.cdf, np.array([0.25, 0.5, 0.75])
            powers = invert(lambda t: cdf(1e-100 * np.sinh(t)), targets, -210.0, 210.0)
            quartiles = (1e-100 * np.sinh(powers)).tolist()
        if not np.isfinite(quartiles).all():
            remedy = "Check that its distribution function rises from 0 to 1 between its ends."
            if self._calls.is_named_family:
                remedy = "Its formulas fail for these parameters. Choose less extreme ones."
            raise ModelError(f"SciPy cannot find the quartiles of '{self._name}'. {remedy}")
        return quartiles

    def _frame(
        self, ends: Sequence[float], quartiles: Sequence[float]
    ) -> tuple[Support, float, float]:
        """The map onto the range, and the centre and the width of the bulk before that map."""
        low, median, high = quartiles
        if not ends[0] <= low < high <= ends[1]:
            raise NotSmoothError(_ATOM.format(median))
        lower, upper = ends
        # Measured from a remote end that the density never nears, x would lose its digits.
        far = 1e3 * (abs(median) + high - low)
        if self._has_density:
            is_void = ~(self._calls.log_pdf(median + np.array([-far, far])) > LOG_UNDERFLOW)
            lower = -math.inf if is_void[0] and lower < median - far else lower
            upper = math.inf if is_void[1] and upper > median + far else upper
        support = Support(lower, upper, median, high - low)
        first, centre, third = support.places(np.array(quartiles)).tolist()
        return support, centre, (third - first) / 2

    def _from_density(
        self, ends: Sequence[float], quartiles: Sequence[float], modes: np.ndarray | None = None
    ) -> Table | None:
        self._bulk = quartiles
        # Later tries are more lenient with a formula that loses its digits in the far tails, or
        # near its zeros.
        tries: list[tuple[float, float, Noise | None]] = [(735.0, 1e-13, None), (60.0, 1e-11, None)]
        if not self._calls.is_named_family:
            tries += [(60.0, 1e-11, noise) for noise in noises(ends, quartiles)]
        is_mass_wrong = False
        for depth, precision, noise in tries:
            if noise and is_mass_wrong:
                break
            try:
                support, density = self._integrated(ends, quartiles, modes, depth, precision, noise)
                self._mass = density.mass
                # Mass that is missing may lie in a mode that decides the reliability.
                is_mass_wrong = not abs(density.mass - self.total) < 1e-8 + density.mass_error
                if not is_mass_wrong:
                    self._mass = 1.0
                    return support, density.table(_MOST_NOISE if noise else math.inf)
            except NotSmoothError as error:
                self._cause = error.cause
        return None

    def _integrated(
        self,
        ends: Sequence[float],
        quartiles: Sequence[float],
        modes: np.ndarray | None,
        depth: float,
        precision: float,
        noise: Noise | None,
    ) -> tuple[Support, Density]:
        log_pdf = self._calls.log_pdf
        if noise:
            # Such a formula is rounded to zero a little before a stated end.
            is_near = np.abs(np.subtract(ends, self._ends)) < 0.1 * (quartiles[2] - quartiles[0])
            ends = np.where(is_near, self._ends, ends).tolist()
        support, centre, width = self._frame(ends, quartiles)

        def blur(y: np.ndarray) -> np.ndarray:
            own = noise.error(log_pdf, support.values(y)) if noise else 0.0
            return support.blur(y, precision) + own

        log_density = support.log_density(noise.faded(log_pdf) if noise else log_pdf)
        peaks = () if modes is None else _peaks(support, log_density, modes)
        return support, Density(log_density, centre, width, blur, depth, peaks)

    def _from_quadrature(self) -> Table | None:
        """The last resort for a density alone: SciPy's integral of it, which is slow."""
        with suppress(ModelError):
            if table := self._from_cdf(self._bulk):
                support, quantiles = table
                # SciPy does not check the mass, and a surplus would cut the upper tail off.
                if self._calls.cdf(support.values(quantiles(np.array([7.0])) + 1))[0] < 1 + 1e-8:
                    return table
        return None

    def _from_cdf(self, quartiles: Sequence[float]) -> Table | None:
        try:
            support, centre, width = self._frame(self._ends, quartiles)
            blur = partial(support.blur, precision=1e-14)
            table = table_from_cdf(
                lambda y: self._calls.cdf(support.values(y)), centre, width, blur
            )
            self._refuse_atoms(support, table)
        except NotSmoothError as error:
            self._cause = error.cause
            return None
        return support, table

    def _refuse_atoms(self, support: Support, table: Piecewise) -> None:
        """Refuse a distribution with a point mass.

        There the quantile stands still, and F jumps past the probability asked for.
        """
        u = np.union1d(np.linspace(-5, 5, 201), (table.breaks[1:] + table.breaks[:-1]) / 2)
        x = support.values(table(u))
        targets, is_inside = from_scipy("ndtr")(u), (support.lower < x) & (x < support.upper)
        fits = np.abs(self._calls.cdf(x) - targets) < np.where(is_inside, 1e-4, 1e-3)
        if not fits.all():
            place = x[~fits][(~fits).sum() // 2]
            if abs(place) < 1e100:
                raise NotSmoothError(_ATOM.format(place))
            raise NotSmoothError("its distribution function does not rise from 0 to 1")

    def _refusal(self) -> ModelError:
        name, mass = self._name, self._mass
        if self._has_density and self._bulk:
            low, median, high = self._bulk
            x = median + (high - low) * np.sinh(np.linspace(-5, 5, 201))
            calls = ScipyCalls(name, self._distribution)  # the tries may have used their time up
            if (heights := np.nan_to_num(calls.pdf(x))).min() < -1e-9 * heights.max():
                return ModelError(
                    f"The density of '{name}' is negative at x = {x[heights.argmin()]:.6g}. Mend "
                    "its formula, or give the distribution its ends a and b."
                )
        if mass is None or abs(mass - 1) < (1e-3 if self._has_cdf else 1e-8):
            return ModelError(
                f"The distribution of '{name}' has no smooth quantile function: {self._cause}. "
                "Fit a smooth distribution."
            )
        if self._calls.is_named_family:
            return ModelError(
                f"With these parameters, SciPy's density of '{name}' integrates to {mass:.6g}, "
                "not to 1. Choose less extreme ones."
            )
        if mass > 1:
            amount = f"{mass:.6g}" if mass < 1e30 else "infinity"
            return ModelError(
                f"The density of '{name}' integrates to {amount}, not to 1. Normalize it, and "
                "give the distribution its ends a and b."
            )
        return ModelError(
            f"The density of '{name}' integrates to {mass:.9g}, not to 1, as far as its mass was "
            "found. Normalize it. If it is normalized, the rest lies in a peak too narrow to find: "
            "give ends a and b close to the mass, or a method _cdf too, or use scipy.stats.Mixture."
        )

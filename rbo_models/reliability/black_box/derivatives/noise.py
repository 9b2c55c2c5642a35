"""The noise of an output: what is left of its values along a short line after a smooth fit.

The idea is that of Moré & Wild (2011), with a least-squares polynomial in the place of their table
of differences. The points are unevenly spaced, so that rounding cannot look like a straight line.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import polynomial

from ..runs.runner import PointFunction
from .expansion import Site
from .scattered import ScatteredLosses

_PLACES = np.array([0, 0.093, 0.229, 0.382, 0.472, 0.618, 0.787, 0.901, 1])
_DEGREE = 4
_LENGTH = 0.04  # of the line, in the units of the site
_MOST_RIPPLE = 0.02  # of the slope
_NEGLIGIBLE = 1e-10
_GRADIENT_TEST = 1e-3
_ROUNDING = np.finfo(float).eps


@dataclass(frozen=True)
class OutputNoise:
    """The standard deviations of the errors of an output, and of a gradient that the user gives.

    `slope` is about the length of the gradient, and `size` that plus the value. All derivatives are
    per unit of the site's scales.
    """

    value: float
    slope: float
    size: float
    gradient: float = 0.0
    level: float = 0.0
    """The size of the values at which it was measured."""
    is_gradient_confirmed: bool = False
    """Whether the user's gradient is known to agree with the values."""

    @property
    def is_negligible(self) -> bool:
        return max(self.value, self.gradient) <= _NEGLIGIBLE * self.size

    def at_value(self, value: float) -> float:
        """The noise of a value of another size, which has as many correct digits."""
        growth = max(abs(value) / self.size, 1.0) if self.size else 1.0
        if 0 < self.level < 10 ** math.floor(math.log10(abs(value) or 1e-300)):
            growth = max(growth, 10.0)  # past a power of ten, the last printed digit is coarser
        return max(self.value * growth, _ROUNDING * abs(value))

    def pooled_with(self, other: OutputNoise) -> OutputNoise:
        value, slope, gradient = (
            math.hypot(getattr(self, name), getattr(other, name)) / math.sqrt(2)
            for name in ("value", "slope", "gradient")
        )
        return replace(self, value=value, slope=slope, gradient=gradient)


_UNKNOWN = OutputNoise(0.0, 0.0, 0.0)  # where too many runs have no value


class NoiseMeter:
    """Measures the noise at few sites. All outputs share the runs of a site."""

    def __init__(self, evaluator: PointFunction) -> None:
        self._evaluator, self._signature = evaluator, evaluator.signature
        self._sites: list[Site] = []
        self._points = np.empty((0, len(self._signature.arguments)))
        self._found: dict[tuple[int, int], OutputNoise | None] = {}

    def near(self, site: Site, output: int, reach: float) -> OutputNoise:
        """The noise at the nearest site within `reach`. If there is none, it is measured here."""
        if (known := self._evaluator.known_noise) is not None:
            return known
        distances = site.distance(self._points)
        indices = np.argsort(distances)[: np.count_nonzero(distances <= reach)].tolist()
        for found in filter(None, (self._at(index, output) for index in indices)):
            return found
        if np.any(distances == 0):
            return _UNKNOWN
        self._sites.append(site)
        self._points = np.vstack([self._points, site.x])
        return self._at(len(self._sites) - 1, output) or _UNKNOWN

    @property
    def has_met_noise(self) -> bool:
        return any(x and x.value > 1e-7 * x.slope > 0 for x in self._found.values())

    def _at(self, index: int, output: int) -> OutputNoise | None:
        if (index, output) not in self._found:
            self._found[index, output] = self._measured(self._sites[index], output)
        return self._found[index, output]

    def _measured(self, site: Site, output: int) -> OutputNoise | None:
        if not np.isfinite(self._evaluator.values(site.x[None])[0, output]):
            return None
        if self._evaluator.has_gradient and (exact := self._if_consistent(site, output)):
            return exact
        first, is_sharp = self._on_short_line(site, output, 0)
        if first is not None and first.is_negligible and not is_sharp:
            return first
        return self._with_second_line(site, output, first, is_sharp)

    def _with_second_line(
        self, site: Site, output: int, first: OutputNoise | None, is_sharp: bool
    ) -> OutputNoise | None:
        # A kink on one line looks like noise, but is hardly ever on a second one too.
        second, is_sharp_too = self._on_short_line(site, output, 1)
        if first is None or second is None or not (first.slope and second.slope):
            return max(filter(None, (first, second)), key=lambda x: x.slope, default=None)
        low, high = sorted([first, second], key=lambda x: x.value)
        is_unequal = high.value > 100 * low.value and high.gradient >= low.gradient
        if is_sharp or is_sharp_too or is_unequal:
            return self._if_rippling(site, output) or low
        return high.pooled_with(low)

    def _on_short_line(
        self, site: Site, output: int, number: int
    ) -> tuple[OutputNoise | None, bool]:
        """The noise, and whether the output bends so sharply that a shorter line was needed."""
        points, values = self._line(site, output, number, _LENGTH)
        found, levels = self._fitted(site, output, points, values), len(np.unique(values))
        if found is not None and levels <= _DEGREE:  # few digits hardly differ on a short line
            return self._on_line(site, output, number, 20 * _LENGTH), False
        if found is None or found.is_negligible or levels < len(values) or np.isnan(values).any():
            return found, False
        # Unlike noise, a sharp but smooth peak is fitted far better by a higher degree.
        if _residual(_PLACES, values, _DEGREE + 2) < found.value / 20:
            return self._on_line(site, output, number, _LENGTH / 20), True
        return found, False

    def _if_rippling(self, site: Site, output: int) -> OutputNoise | None:
        """Small waves count as noise. Unlike a peak, they leave as much on any longer line."""
        short, long = (self._on_line(site, output, 1, x * _LENGTH) for x in (5, 20))
        if short is None or long is None or short.is_negligible:
            return None
        is_level = short.value / 5 < long.value < min(5 * short.value, _MOST_RIPPLE * long.slope)
        return max(short, long, key=lambda x: x.value) if is_level else None

    def _if_consistent(self, site: Site, output: int) -> OutputNoise | None:
        """One more run shows that there is no noise, if the gradients predict its value."""
        move = self._direction(site, 0, _GRADIENT_TEST) * _GRADIENT_TEST
        ends = np.array([site.x, site.x + move])
        values = self._evaluator.values(ends)[:, output]
        gradients = self._evaluator.jacobians(ends)[:, output]
        slope = float(np.linalg.norm((gradients[0] * site.scales)[self._signature.varies]))
        miss = abs(values[1] - values[0] - gradients.mean(axis=0) @ (ends[1] - ends[0]))
        size = abs(values[0]) + slope
        is_consistent = miss <= 1e-9 * slope + 1e-13 * size
        return OutputNoise(0.0, slope, size, is_gradient_confirmed=True) if is_consistent else None

    def _on_line(self, site: Site, output: int, number: int, length: float) -> OutputNoise | None:
        return self._fitted(site, output, *self._line(site, output, number, length))

    def _line(
        self, site: Site, output: int, number: int, length: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The points and their values. The line 0 begins at the site, and the line 1 beside it."""
        direction = self._direction(site, number, 2 * length)
        points = site.x + np.outer(length * (_PLACES + number), direction)
        values = self._evaluator.values(points)[:, output]
        ScatteredLosses.of(self._evaluator).note(site.x, points, np.isnan(values), output)
        return points, values

    def _fitted(
        self, site: Site, output: int, points: np.ndarray, values: np.ndarray
    ) -> OutputNoise | None:
        is_defined, varies = np.isfinite(values), self._signature.varies
        if is_defined.sum() < _DEGREE + 3:
            return None
        places, levels = _PLACES[is_defined], np.unique(values[is_defined])
        noise, of_gradient = _residual(places, values[is_defined], _DEGREE), 0.0
        if 1 < len(levels) < len(places):
            noise = max(noise, float(np.diff(levels).min()) / math.sqrt(12))
        if self._evaluator.has_gradient:
            gradients = self._evaluator.jacobians(points[is_defined])[:, output] * site.scales
            of_gradient = _residual(places, np.nan_to_num(gradients[:, varies]), _DEGREE)
        length = float(np.linalg.norm((points[-1] - points[0]) / site.scales))
        slope, level = (
            float(np.ptp(levels)) / length * math.sqrt(varies.sum()),
            np.abs(levels).max(),
        )
        return OutputNoise(noise, slope, float(level) + slope, of_gradient, float(level))

    def _direction(self, site: Site, number: int, length: float) -> np.ndarray:
        """A move of one unit in all arguments together, which stays within the bounds."""
        random = np.random.default_rng(number)
        shares = random.uniform(0.5, 1, len(site.x)) * random.choice([-1, 1], len(site.x))
        shares *= self._signature.varies
        move = shares / np.linalg.norm(shares) * site.scales
        lower, upper = self._signature.bounds
        ahead, behind = (
            (lower <= end) & (end <= upper) for end in site.x + np.outer([length, -length], move)
        )
        return move * np.where(ahead, 1, np.where(behind, -1, 0))


def _residual(places: np.ndarray, values: np.ndarray, degree: int) -> float:
    """The standard deviation about a polynomial. That of several columns is their total."""
    changes = values - values[0]
    fitted = polynomial.polyval(places, polynomial.polyfit(places, changes, degree)).T
    return math.sqrt(np.sum((changes - fitted) ** 2) / (len(places) - degree - 1))

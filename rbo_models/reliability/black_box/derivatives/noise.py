"""The noise of an output: what is left of its values along a short line after a smooth fit.

The idea is that of Moré & Wild (2011), with a least-squares polynomial in the place of their table
of differences. The points are unevenly spaced, so that rounding cannot look like a straight line.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from ..runs.runner import Evaluator
from .expansion import Site

_PLACES = np.array([0, 0.093, 0.229, 0.382, 0.472, 0.618, 0.787, 0.901, 1])
_DEGREE = 4
_LENGTH = 0.04  # of the line, in the units of the site
_NEGLIGIBLE = 1e-10
_GRADIENT_TEST = 1e-3
_ROUNDING = np.finfo(float).eps


@dataclass(frozen=True)
class Noise:
    """The standard deviations of the errors of an output, and of a gradient that the user gives.

    `slope` is about the length of the gradient, and `size` that plus the value. All derivatives are
    per unit of the site's scales.
    """

    value: float
    slope: float
    size: float
    gradient: float = 0.0
    is_gradient_confirmed: bool = False
    """Whether the user's gradient is known to agree with the values."""

    @property
    def is_negligible(self) -> bool:
        return max(self.value, self.gradient) <= _NEGLIGIBLE * self.size

    def at_value(self, value: float) -> float:
        """The noise of a value of another size, which has as many correct digits."""
        growth = abs(value) / self.size if self.size else 1.0
        return max(self.value * max(growth, 1.0), _ROUNDING * abs(value))


class NoiseMeter:
    """Measures the noise at few sites. All outputs share the runs of a site."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, self._signature = evaluator, evaluator.signature
        self._sites: list[Site] = []
        self._found: dict[tuple[int, int], Noise] = {}

    def near(self, site: Site, output: int, reach: float) -> Noise:
        """The noise at the nearest site within `reach`. If there is none, it is measured here."""
        if (known := self._evaluator.known_noise) is not None:
            return known
        distances = site.distance(np.reshape([x.x for x in self._sites], (-1, len(site.x))))
        for index in np.argsort(distances).tolist():
            if distances[index] <= reach and math.isfinite(
                (found := self._at(index, output)).value
            ):
                return found
        if not np.any(distances == 0):
            self._sites.append(site)
            if math.isfinite((found := self._at(len(self._sites) - 1, output)).value):
                return found
        return Noise(0.0, 0.0, 0.0)  # too many runs around the site have no value

    def _at(self, index: int, output: int) -> Noise:
        if (index, output) not in self._found:
            self._found[index, output] = self._measured(self._sites[index], output)
        return self._found[index, output]

    def _measured(self, site: Site, output: int) -> Noise:
        if not np.isfinite(self._evaluator.values(site.x[None])[0, output]):
            return Noise(math.nan, 0.0, 0.0)
        if self._evaluator.has_gradient and (exact := self._if_consistent(site, output)):
            return exact
        first = self._on_line(site, output, 0)
        if first.is_negligible:
            return first
        # A kink on one line looks like noise, but is hardly ever on a second one too.
        second = self._on_line(site, output, 1)
        low, high = sorted([first, second], key=lambda x: np.nan_to_num(x.value, nan=math.inf))
        if low.slope and not high.value < 100 * low.value and not low.gradient > high.gradient:
            return low
        if not low.slope or math.isnan(high.value):
            return high if math.isfinite(high.value) else low
        value, slope, gradient = (
            math.hypot(getattr(first, x), getattr(second, x)) / math.sqrt(2)
            for x in ("value", "slope", "gradient")
        )
        return Noise(value, slope, max(first.size, second.size), gradient)

    def _if_consistent(self, site: Site, output: int) -> Noise | None:
        """One more run shows that there is no noise, if the gradients predict its value."""
        move = self._direction(site, 0, _GRADIENT_TEST) * _GRADIENT_TEST
        ends = np.array([site.x, site.x + move])
        values = self._evaluator.values(ends)[:, output]
        gradients = self._evaluator.jacobians(ends)[:, output]
        slope = float(np.linalg.norm((gradients[0] * site.scales)[self._signature.varies]))
        miss = abs(values[1] - values[0] - gradients.mean(axis=0) @ (ends[1] - ends[0]))
        size = abs(values[0]) + slope
        is_consistent = miss <= 1e-9 * slope + 1e-13 * size
        return Noise(0.0, slope, size, is_gradient_confirmed=True) if is_consistent else None

    def _on_line(self, site: Site, output: int, number: int, length: float = _LENGTH) -> Noise:
        direction = self._direction(site, number, 2 * length)
        points = site.x + np.outer(length * (_PLACES + number), direction)
        values = self._evaluator.values(points)[:, output]
        is_defined = np.isfinite(values)
        if is_defined.sum() < _DEGREE + 3:
            return Noise(math.nan, 0.0, 0.0)
        places, values, levels = (
            _PLACES[is_defined],
            values[is_defined],
            np.unique(values[is_defined]),
        )
        noise = _residual(places, values, _DEGREE)
        slope = float(np.ptp(levels)) / length * math.sqrt(self._signature.varies.sum())
        size = float(np.abs(levels).max()) + slope
        if length == _LENGTH and len(levels) <= _DEGREE:  # few digits hardly differ on a short line
            return self._on_line(site, output, number, 20 * length)
        is_doubtful = len(levels) == len(_PLACES) and noise > _NEGLIGIBLE * size
        # Unlike noise, a sharp but smooth peak is fitted far better by a higher degree.
        if (
            length == _LENGTH
            and is_doubtful
            and _residual(places, values, _DEGREE + 2) < noise / 20
        ):
            return self._on_line(site, output, number, length / 20)
        if 1 < len(levels) < len(places):
            noise = max(noise, float(np.diff(levels).min()) / math.sqrt(12))
        if not self._evaluator.has_gradient:
            return Noise(noise, slope, size)
        gradients = self._evaluator.jacobians(points[is_defined])[:, output] * site.scales
        gradients = np.nan_to_num(gradients[:, self._signature.varies])
        return Noise(noise, slope, size, _residual(places, gradients, _DEGREE))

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
